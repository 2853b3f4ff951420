"""`[design]`: the numbers that are optimised together with the path."""

import math
from collections.abc import Collection, Mapping
from typing import Annotated, Literal, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from lt_jax.errors import InputError
from lt_jax.missions.schema.base import BadKey, Section, Table, did_you_mean
from lt_jax.missions.schema.values import Positive, key_name, listed, number, plain

MOST_KEYS = 8
_NOT_DESIGNED = ("search", "design")
"""The sections whose keys cannot be designed, as they steer the solver and not the flight."""
_Model = TypeVar("_Model", bound=Section)


def _in_order(pair: tuple[float, ...]) -> tuple[float, ...]:
    if pair[0] > pair[1]:
        raise InputError("is [least, greatest], but the first is the greater")
    return pair


_Bounds = Annotated[
    tuple[Positive, ...],
    Field(min_length=2, max_length=2),
    BeforeValidator(listed),
    AfterValidator(_in_order),
]


class Design(Section):
    """`[design]` of a three-body mission: bounds that replace the spacecraft's own values."""

    acceleration_m_s2: _Bounds | None = None
    exhaust_speed_km_s: _Bounds | None = None


class OrbitDesign(Section):
    """`[design]` of an orbit transfer: dotted keys of the mission, each with its range."""

    model_config = ConfigDict(extra="allow")

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The least and the greatest value of each key."""
        return {key: (low, high) for key, (low, high) in (self.model_extra or {}).items()}

    @classmethod
    def without_conflicts(cls, table: Table, keys: Collection[str]) -> Table:
        """Flatten nested tables to dotted keys, so that a change replaces a key in either form."""
        return dotted(table)

    @model_validator(mode="before")
    @classmethod
    def _as_ranges(cls, table: object) -> object:
        if not isinstance(table, Mapping):
            return table
        return {key: _range(key, v) for key, v in dotted(table).items() if v is not None}


def dotted(table: Mapping[str, object], prefix: str = "") -> dict[str, object]:
    """Nested tables as one, with dotted keys in their standard spelling."""
    flat: dict[str, object] = {}
    for name, value in table.items():
        key = prefix + key_name(name)
        inner = dotted(value, f"{key}.") if isinstance(value, Mapping) else {key: value}
        if twice := flat.keys() & inner.keys():
            raise BadKey(min(twice), "is given twice")
        flat |= inner
    return flat


def _range(key: str, value: object) -> tuple[float, float]:
    try:
        pair = listed(plain(value)) if not isinstance(value, str) or "[" in value else None
        low, high = (float(number(end)) for end in (pair if isinstance(pair, list) else ()))
    except InputError as error:
        raise BadKey(key, str(error)) from None
    except (TypeError, ValueError):
        raise BadKey(key, f"must be a range [least, greatest], got {value!r:.60}") from None
    if not (low < high and math.isfinite(high - low)):
        raise BadKey(key, f"[{low:g}, {high:g}] is no range: give [least, greatest]")
    return low, high


def with_starts(model: type[Section], tables: Mapping[str, object]) -> Mapping[str, object]:
    """The tables of a mission, in which a designed key with no value has its range's middle.

    A key that cannot be designed is refused.
    """
    if not isinstance(design := tables.get("design"), Mapping):
        return tables
    try:
        ranges = {key: _range(key, v) for key, v in dotted(design).items() if v is not None}
        for key in ranges:
            _check_key(model, key)
    except BadKey as error:
        raise BadKey(f"design.{error.key}", error.cause) from None
    if len(ranges) > MOST_KEYS:
        raise BadKey("design", f"takes at most {MOST_KEYS} keys, got {len(ranges)}")
    filled = dict(tables)
    for key, (low, high) in ranges.items():
        section, _, name = key.rpartition(".")
        table = filled.get(section, {}) if section else filled
        if isinstance(table, Mapping) and table.get(name) is None:
            start = {name: (low + high) / 2}
            filled |= {section: {**table, **start}} if section else start
    return filled


def _check_key(model: type[Section], key: str) -> None:
    """Refuse a key that is unknown, or that does not take one real number."""
    fields = dict(model.model_fields)
    for name, section in model.sections().items():
        fields |= {f"{name}.{inner}": field for inner, field in section.model_fields.items()}
    real = [
        name
        for name, field in fields.items()
        if name.partition(".")[0] not in _NOT_DESIGNED and _takes_a_real(field.annotation)
    ]
    if key in real:
        return
    if key in fields:
        raise BadKey(key, "cannot be designed, as it is no real number of the transfer: sweep it")
    if key in Design.model_fields:
        raise BadKey(key, 'is for three-body missions; name a key, as in "spacecraft.thrust_n"')
    longer = [name for name in real if name.rpartition(".")[2] == key]
    raise BadKey(key, f"unknown key; {did_you_mean(longer[0] if longer else key, real)}")


def _takes_a_real(annotation: object) -> bool:
    """Whether a type annotation accepts a single float, and not only a list of them."""
    if get_origin(annotation) in (tuple, Literal):
        return False
    if get_origin(annotation) is Annotated:
        return _takes_a_real(get_args(annotation)[0])
    return annotation is float or any(map(_takes_a_real, get_args(annotation)))


def check_bounds(mission: Section, ranges: Mapping[str, tuple[float, float]]) -> None:
    """Refuse a range with an end that its key may not take."""
    for key, ends in ranges.items():
        section, _, name = key.rpartition(".")
        field = type(getattr(mission, section) if section else mission).model_fields[name]
        values = TypeAdapter(field.rebuild_annotation())
        for end in ends:
            try:
                values.validate_python(end)
            except ValidationError as failure:
                cause = failure.errors()[0]["msg"].replace("Input should", "must")
                cause = cause.removeprefix("Value error, ")
                raise BadKey(f"design.{key}", f"its end {end:g} is refused: {cause}") from None


def value_of(mission: Section, key: str) -> object:
    """The value of a dotted key."""
    section, _, name = key.rpartition(".")
    return getattr(getattr(mission, section) if section else mission, name)


def with_values(mission: _Model, values: Mapping[str, float]) -> _Model:
    """A copy with other numbers for dotted keys. They are not checked."""
    for key, value in values.items():
        section, _, name = key.rpartition(".")
        update: dict[str, object] = {name: float(value)}
        if section:
            update = {section: getattr(mission, section).model_copy(update=update)}
        mission = mission.model_copy(update=update)
    return mission
