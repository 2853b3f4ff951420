"""What every section and every kind of mission file is built from."""

from abc import abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping
from difflib import get_close_matches
from typing import Annotated, ClassVar, Literal, Self, get_args, get_origin

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from lt_jax._types import Json
from lt_jax.errors import InputError
from lt_jax.missions.schema.values import keyword, listed, one_line, plain
from lt_jax.transfers.battery.spec import BatteryTransfer
from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.three_body.spec import ThreeBodyTransfer

LIKELY_TYPO = 0.7
"""The least similarity, by `difflib`, at which one word is offered for another.

"vesta" and "venus" have 0.6.
"""
Table = dict[str, object]
"""The keys of a mission file, or of one of its sections, with values not yet validated."""
Spec = OrbitTransfer | ThreeBodyTransfer | BatteryTransfer
"""A mission of any kind in its solver's terms."""


class BadKey(InputError):
    """A refusal of one key, named by its dotted path from the table being validated."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(key, cause)
        self.key, self.cause = key, cause

    def __str__(self) -> str:
        return f"{self.key}: {self.cause}"


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """The end of a refusal: the choice that `word` probably misspells, or else all of them."""
    choices = list(choices)
    nearest = get_close_matches(word, choices, n=1, cutoff=LIKELY_TYPO)
    return f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(choices)}"


def members(annotation: object) -> Iterator[object]:
    """An annotation and every type nested in it."""
    yield annotation
    if get_origin(annotation) is not Literal:
        for argument in get_args(annotation):
            yield from members(argument)


class Section(BaseModel):
    """One table of a mission file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    later_keys: ClassVar[tuple[str, ...]] = ()
    """The keys that were added after format 1 of stored files. A dump omits them at their default.

    A stored sweep is matched to its mission by a digest of the dump, so one more key in the dump
    would keep every stored sweep from resuming.
    """

    @classmethod
    def sections(cls) -> dict[str, type["Section"]]:
        """The tables within this one, by name."""
        return {
            name: member
            for name, field in cls.model_fields.items()
            for member in members(field.annotation)
            if isinstance(member, type) and issubclass(member, Section)
        }

    @classmethod
    def words(cls, key: str) -> list[str]:
        """The fixed words that a key may take."""
        nested = members(cls.model_fields[key].annotation)
        return [word for m in nested if get_origin(m) is Literal for word in get_args(m)]

    @model_validator(mode="before")
    @classmethod
    def _normalised(cls, table: object) -> object:
        """Convert NumPy values to Python's, and respell fixed words, before validation."""
        if not isinstance(table, Mapping):
            return table
        tidy: dict[str, object] = {}
        for key, value in table.items():
            try:
                tidy[key] = cls._respelt(key, plain(value)) if key in cls.model_fields else value
            except InputError as error:
                raise BadKey(key, str(error)) from None
        return tidy

    @model_serializer(mode="wrap")
    def _without_unused_later_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, object]:
        fields = type(self).model_fields
        unused = [key for key in self.later_keys if getattr(self, key) == fields[key].default]
        return {key: value for key, value in dump(self).items() if key not in unused}

    @classmethod
    def _respelt(cls, key: str, value: object) -> object:
        words = {keyword(word): word for word in cls.words(key)}
        if words and get_origin(cls.model_fields[key].annotation) is tuple:
            value = listed(value)
            return [cls._word(v, words) for v in value] if isinstance(value, list) else value
        return cls._word(value, words)

    @staticmethod
    def _word(value: object, words: dict[str, str]) -> object:
        return words.get(keyword(value), value) if isinstance(value, str) else value

    @classmethod
    def without_conflicts(cls, table: Table, keys: Collection[str]) -> Table:
        """The table without the keys that would contradict `keys`, which are about to be set.

        `--set` calls this on the whole file (where `keys` are dotted) and on each table that it
        changes, so that a new `state` replaces an old `point` and does not contradict it.
        """
        return table


class MissionFile(Section):
    """A whole mission file. A kind's model adds its sections and defines `spec`."""

    kind: str = "orbit-transfer"
    name: Annotated[str, Field(max_length=200), BeforeValidator(one_line)] = "mission"
    description: str = ""
    traceable: ClassVar[tuple[str, ...]] = ("",)
    """The prefixes of the keys that `Result.vary` may be given as JAX tracers."""

    @abstractmethod
    def spec(self) -> Spec:
        """The mission in its solver's terms: the argument of that kind's `solve`.

        For `Result.vary`, numbers of the model may be JAX tracers: use plain arithmetic only.
        """

    @property
    def is_tour(self) -> bool:
        """Whether the mission goes to the solver of tours, as one with `[[stops]]` does."""
        return False

    def warnings(self) -> list[str]:
        """What is legal but probably not meant, one line each."""
        return []

    def estimate(self) -> dict[str, float]:
        """Rough figures of the answer, from closed forms; empty if there are none."""
        return {}

    def ranges(self) -> dict[str, tuple[float, float]]:
        """The least and the most of each number that the solver is to choose, by its name."""
        return {}

    def settled(self, summary: Json) -> Self:
        """The mission with each range replaced by the value that the solver chose in `summary`."""
        return self

    def pinned(self) -> Self:
        """The mission with the states that it read from tracking files written into it.

        A result stores this form, as such files are often replaced.
        """
        return self

    def tables(self) -> Json:
        """The keys that were given, as JSON values."""
        return self.model_dump(mode="json", exclude_unset=True, exclude_none=True)
