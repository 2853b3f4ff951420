"""From tables of values to a validated model, or to a message that names key and cause."""

import re
from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from typing import TYPE_CHECKING, TypeGuard

from pydantic import ValidationError

from lt_jax.errors import InputError
from lt_jax.missions.schema.base import (
    LIKELY_TYPO,
    BadKey,
    MissionFile,
    Section,
    did_you_mean,
    members,
)
from lt_jax.missions.schema.kinds import KINDS
from lt_jax.missions.schema.values import key_name, keyword

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

_MAX_MESSAGES = 8
_SMALL_BODY = (
    "For an asteroid or a comet, leave out planet and give its six heliocentric elements with "
    "their epoch, as `lt-jax examples asteroid` does; or give spk_file and naif_id"
)
_TO_THE_MOON = 'For the Moon, use central_body = "moon" or kind = "three-body"'

# Words of the field that are too far from ours for a spelling match to find.
_SYNONYMS = {
    r"peri(gee|helion|cent(er|re))": "periapsis",
    r"apo(gee|cent(er|re))|aphelion": "apoapsis",
    r"^(sma|a)(_km)?$": "semi_major_axis_km",
    r"^(ecc|e)$": "eccentricity",
    r"^(inc|i)(_deg)?$": "inclination_deg",
    r"^(node|lan|.*ascending_node)(_deg)?$": "raan_deg",
    r"^(aop|arg.*peri.*)$": "argp_deg",
    r"^specific_impulse.*": "isp_s",
    r"^(launch_|start_)?date$": "epoch",
    r"^(tof|time_of_flight).*": "duration_days",
    r"^eclipses?$": "shadow",
    r"^(final|arrival)$": "target",
    r"^(start|departure)$": "initial",
}


def tidy_keys(table: Mapping[str, object], prefix: str = "") -> dict[str, object]:
    """A copy of nested tables with every key in its standard spelling."""
    tidy: dict[str, object] = {}
    for typed, value in table.items():
        key = key_name(typed)
        if key in tidy:
            raise BadKey(prefix + key, "is given twice")
        if not prefix and isinstance(value, Mapping):
            value = tidy_keys(value, f"{key}.")
        elif not prefix and is_list_of_tables(value):
            value = [tidy_keys(each, f"{key}.{k}.") for k, each in enumerate(value, start=1)]
        tidy[key] = value
    return tidy


def is_list_of_tables(value: object) -> TypeGuard[Sequence[dict[str, object]]]:
    """Whether a value is a repeated section, such as `[[stops]]`, which keys count from 1."""
    listed = isinstance(value, list | tuple) and bool(value)
    return listed and all(isinstance(each, Mapping) for each in value)  # type: ignore[attr-defined]


def model_class(data: Mapping[str, object]) -> tuple[str, type[MissionFile]]:
    """The kind of a mission, and the class of its model."""
    kind = keyword(str(data.get("kind", "orbit-transfer")))
    if kind not in KINDS:
        raise BadKey("kind", f"there is no kind {kind}; {did_you_mean(kind, KINDS)}")
    return kind, KINDS[kind].model


def validate(data: Mapping[str, object], place: Callable[[str], str]) -> MissionFile:
    """Validate tables that have been through `tidy_keys`, or raise `InputError`.

    `place(key)` gives the start of the message about a key, such as its file and line.
    """
    kind, model = model_class(data)
    try:
        return model.model_validate({**data, "kind": kind})
    except ValidationError as failure:
        errors = failure.errors()
    # A misspelt key is also a missing one, and a union reports each of its members.
    if any(error["type"] == "extra_forbidden" for error in errors):
        errors = [error for error in errors if error["type"] != "missing"]
    errors.sort(key=lambda error: error["type"] == "literal_error")
    causes: dict[str, str] = {}
    for error in errors:
        causes.setdefault(*_describe(model, error))
    lines = [f"{place(key)}{key}: {cause}" if key else cause for key, cause in causes.items()]
    raise InputError("\n".join(lines[:_MAX_MESSAGES]))


def all_keys(model: type[Section]) -> dict[str, object]:
    """The annotation of every section and dotted key."""
    keys: dict[str, object] = {name: field.annotation for name, field in model.model_fields.items()}
    for name, section in model.sections().items():
        keys |= {f"{name}.{key}": annotation for key, annotation in all_keys(section).items()}
    return keys


def require_numeric(model: type[Section], key: str) -> None:
    """Refuse a dotted key that is unknown or takes no number."""
    keys = all_keys(model)
    if _uncounted(key) not in keys:
        raise BadKey(key, unknown_key(model, key))
    if not any(member in (float, int) for member in members(keys[_uncounted(key)])):
        raise BadKey(key, "is not a number")


def _uncounted(key: str) -> str:
    """A dotted key without the number of a repeated section: `stops.day` for `stops.2.day`."""
    return re.sub(r"\.\d+(?=\.)", "", key)


def unknown_key(model: type[Section], key: str) -> str:
    """Why a dotted key is refused, with the nearest right one in its own section or any other."""
    counted, (section, _, name) = key.rpartition(".")[0], _uncounted(key).rpartition(".")
    if section in model.sections() and (kinds := _kinds_with(_uncounted(key))):
        return f"unknown key in this kind of mission; it is for {' and '.join(kinds)} missions"
    if name in ("altitude_km", "radius_km") and f"{section}.periapsis_{name}" in all_keys(model):
        return f"unknown key; for a circle, give periapsis_{name} and eccentricity = 0"
    for synonym, ours in _SYNONYMS.items():
        name = re.sub(synonym, ours, name)
    keys = list(all_keys(model))
    near = [counted + x[len(section) :] for x in keys if x.rpartition(".")[0] == section]
    rounds = (near, 0.8 if section else 0.9), (keys, 0.9), (near, 0.6), (keys, LIKELY_TYPO)
    for candidates, cutoff in rounds:
        # A least value is no likely slip for a greatest one.
        opposite = {"min_": "max_", "max_": "min_"}.get(name[:4], ".")
        candidates = [x for x in candidates if not x.rpartition(".")[2].startswith(opposite)]
        names = [other.rpartition(".")[2] for other in candidates]
        longer = [other for other in names if other.startswith(f"{name}_")]
        if match := get_close_matches(name, names, n=1, cutoff=cutoff) or longer:
            return f"unknown key; did you mean {candidates[names.index(match[0])]}?"
    return f"unknown key; choose from {', '.join(near or model.sections())}"


def _kinds_with(key: str) -> list[str]:
    return [name for name, kind in KINDS.items() if key in all_keys(kind.model)]


def _describe(model: type[Section], error: "ErrorDetails") -> tuple[str, str]:
    """The dotted key and the cause of one of pydantic's errors."""
    if error["type"] == "extra_forbidden":
        key = ".".join(str(x + 1 if isinstance(x, int) else x) for x in error["loc"])
        return key, unknown_key(model, key)
    path: list[str] = []
    words: list[str] = []
    section: type[Section] | None = model
    for part in error["loc"]:
        if isinstance(part, int) and section is not None:  # one of a repeated section
            path.append(str(part + 1))
            continue
        if section is None or isinstance(part, int) or part not in section.model_fields:
            break
        path.append(part)
        words, section = section.words(part), section.sections().get(part)
    raised = error.get("ctx", {}).get("error")
    if isinstance(raised, BadKey):
        return ".".join([*path, raised.key]), raised.cause
    if error["type"] == "tuple_type" and section is not None:
        return path[-1], f"is a list of sections: begin each with [[{path[-1]}]], in two brackets"
    if error["type"] == "missing" and section is not None:
        return ".".join(path), f"the section [{path[-1]}] is missing"
    cause = str(raised) if raised else _cause(error, words)
    if path[-1:] == ["planet"] and not cause.endswith("?"):
        is_moon = keyword(error["input"]) == "moon"
        cause += f". {_TO_THE_MOON if is_moon else _SMALL_BODY}"
    return ".".join(path), cause


def _cause(error: "ErrorDetails", words: list[str]) -> str:
    kind, value, limits = error["type"], error["input"], error.get("ctx", {})
    got = repr(value)[:60]
    if kind == "missing":
        return "is missing"
    if kind == "literal_error":
        return f"{got} is not known; {did_you_mean(str(keyword(value)), words)}"
    if kind in ("too_long", "too_short"):
        if isinstance(value, str):
            return f"is longer than the limit of {limits['max_length']} characters"
        count = limits.get("max_length", limits.get("min_length"))
        if kind == "too_long" and all(isinstance(row, list | tuple | dict) for row in value):
            return f"takes at most {count:,} rows, got {len(value):,}"
        hint = " (decimal commas?)" if kind == "too_long" else ""
        return f"needs {count} values, got {len(value)}{hint}"
    if kind == "model_type":
        return f"must be a section with keys of its own, got {got}"
    if kind in ("float_parsing", "float_type"):
        return f"must be {' or '.join(['a number', *map(repr, words)])}, got {got}"
    wanted = {"bool": "true or false", "int": "a whole number", "tuple": "a list in brackets"}
    if expected := wanted.get(kind.partition("_")[0]):
        return f"must be {expected}, got {got}"
    return f"{re.sub(r'^(Input|String) should', 'must', error['msg'])}, got {got}"
