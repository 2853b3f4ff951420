"""What every kind of mission file is built from, and the registry of kinds.

A kind is a `MissionFile` whose tables are `Section`s, with the value types of `values.py`
(`Real`, `Positive`, `Count`, ...). Letter case of keys and of `Literal` values, NumPy scalars and
unknown keys are dealt with for it. A validator refuses with `InputError`, or with `BadKey` to
point at one key's line. Nothing that validation reaches may import JAX.
"""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from difflib import get_close_matches
from pkgutil import resolve_name
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from lt_jax.astro.bodies import G0_M_S2
from lt_jax.errors import InputError
from lt_jax.missions.values import Epoch, Positive, Real, keyword, listed, one_line, plain


class BadKey(InputError):
    """A refusal of one key, named by its dotted path from the table being validated."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(key, cause)
        self.key, self.cause = key, cause

    def __str__(self) -> str:
        return f"{self.key}: {self.cause}"


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """The end of a refusal: the nearest of the choices, or else all of them."""
    choices = list(choices)
    nearest = get_close_matches(word, choices, n=1)
    return f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(choices)}"


def members(annotation: Any) -> Iterator[Any]:
    """An annotation and every type nested in it."""
    yield annotation
    if get_origin(annotation) is not Literal:
        for argument in get_args(annotation):
            yield from members(argument)


class Section(BaseModel):
    """One table of a mission file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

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
    def _as_typed(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        tidy: dict[str, Any] = {}
        for key, value in table.items():
            try:
                tidy[key] = cls._respelt(key, plain(value)) if key in cls.model_fields else value
            except InputError as error:
                raise BadKey(key, str(error)) from None
        return tidy

    @classmethod
    def _respelt(cls, key: str, value: Any) -> Any:
        words = {keyword(word): word for word in cls.words(key)}
        if words and get_origin(cls.model_fields[key].annotation) is tuple:
            value = listed(value)
            return [cls._word(v, words) for v in value] if isinstance(value, list) else value
        return cls._word(value, words)

    @staticmethod
    def _word(value: Any, words: dict[str, str]) -> Any:
        return words.get(keyword(value), value) if isinstance(value, str) else value

    @classmethod
    def make_room(cls, table: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
        """The table without whatever states in another way what `keys` are about to set.

        `--set` calls this on the whole file (where `keys` are dotted) and on each table that it
        changes, so that a new `state` replaces an old `point` and does not contradict it.
        """
        return table


class Spacecraft(Section):
    """`[spacecraft]`: one engine of constant thrust."""

    mass_kg: Positive
    thrust_n: Positive
    isp_s: Positive


class Constants(Section):
    """`[constants]`: overrides of physical constants. A kind adds its own in a subclass."""

    g0_m_s2: Annotated[Real, Field(gt=9, lt=11)] = G0_M_S2


def engine_warnings(mass_kg: float, thrust_n: float, isp_s: float) -> list[str]:
    """Legal values that are more probably slips of unit."""
    found = []
    if thrust_n / mass_kg > 0.1:
        found.append(
            f"spacecraft.thrust_n: {thrust_n:g} N on {mass_kg:g} kg is not low thrust; is it in mN?"
        )
    if isp_s < 50:
        found.append(f"spacecraft.isp_s: {isp_s:g} s is very low; is it an exhaust speed in km/s?")
    if isp_s > 15000:
        found.append(f"spacecraft.isp_s: {isp_s:g} s is very high; is it an exhaust speed in m/s?")
    return found


class MissionFile(Section):
    """A whole mission file. A kind's model adds its sections and defines `spec`."""

    kind: str = "orbit-transfer"
    name: Annotated[str, Field(max_length=200), BeforeValidator(one_line)] = "mission"
    description: str = ""

    @abstractmethod
    def spec(self) -> Any:
        """The argument of the family's `solve`.

        For `Result.vary`, numbers of the model may be JAX tracers: use plain arithmetic only.
        """

    def warnings(self) -> list[str]:
        """What is legal but probably not meant, one line each."""
        return []


class DatedMissionFile(MissionFile):
    """A mission that may depend on the date."""

    epoch: Epoch | None = None
    launch_day: Real = 0.0


class Kind(NamedTuple):
    """Where the parts of one kind of mission are, as `module:name`; each loads on first use.

    model: its `MissionFile`.
    solve: `solve(spec, *, guess=None, progress=silent) -> Outcome`.
    extremals: `extremals(spec, *, progress=silent) -> list[Outcome]`, best first, or `None`.

    Figures are found by the same kind in `lt_jax.plot`. Export writes the outcome's variables
    on the dimension "sample" as the CSV history, and those on "step" as the control table.
    """

    model: str
    solve: str
    extremals: str | None = None

    def load(self, part: Literal["model", "solve", "extremals"]) -> Callable[..., Any]:
        """Import one part."""
        return resolve_name(f"lt_jax.{getattr(self, part)}")


KINDS = {
    "orbit-transfer": Kind(
        "missions.orbit:OrbitMission",
        "transfers.orbit.solve:solve",
        "transfers.orbit.extremals:extremals",
    ),
    "three-body": Kind(
        "missions.three_body:ThreeBodyMission",
        "transfers.three_body.solve:solve",
        "transfers.three_body.solve:extremals",
    ),
    "battery": Kind("missions.battery:BatteryMission", "transfers.battery.solve:solve"),
}
