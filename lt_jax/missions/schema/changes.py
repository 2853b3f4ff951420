"""Changing a mission by dotted keys: `--set`, `Mission.set` and `Result.vary`."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TypeVar, cast, get_origin

from lt_jax.missions.schema.base import BadKey, Section, Table
from lt_jax.missions.schema.validation import is_list_of_tables, model_class, tidy_keys, unknown_key

_Model = TypeVar("_Model", bound=Section)


def changed(data: Mapping[str, object], changes: Mapping[str, object]) -> dict[str, object]:
    """A copy of the tables with the dotted keys set, or removed where the value is `None`.

    An old key that would contradict a change is dropped. One change never drops another.
    """
    changes = tidy_keys(changes)
    model = model_class({**data, **changes})[1]
    sections = model.sections()
    top: dict[str, object] = {}
    within: dict[str, dict[str, object]] = {}
    for key, value in changes.items():
        name, _, inner = key.partition(".")
        if inner and name not in sections:
            raise BadKey(key, unknown_key(model, key))
        (within.setdefault(name, {}) if inner else top)[inner or name] = value
    tables = _updated(model, _without_conflicts(model, data, changes), top)
    for name, values in within.items():
        table = tables.get(name, {})
        if get_origin(model.model_fields[name].annotation) is tuple:
            tables[name] = _each_changed(name, sections[name], table or [], values)
        elif isinstance(table, Mapping):  # else validation refuses it
            section = sections[name]
            tables[name] = _updated(section, _without_conflicts(section, table, values), values)
    return tables


def _each_changed(
    name: str, section: type[Section], tables: object, changes: Mapping[str, object]
) -> object:
    """Apply changes such as `2.day` to a repeated section, whose tables count from 1.

    A number one past the last adds a table, and a bare number replaces or removes one.
    """
    if tables and not is_list_of_tables(tables):  # validation refuses it
        return tables
    numbered: dict[int, object] = dict(enumerate(tables, 1) if is_list_of_tables(tables) else ())
    within: dict[int, dict[str, object]] = {}
    for key, value in changes.items():
        number, _, inner = key.partition(".")
        if not number.isdecimal():
            raise BadKey(f"{name}.{key}", f"needs the number of one, as in {name}.1.{key}")
        within.setdefault(int(number), {})[inner] = value
    for index, values in sorted(within.items()):
        if not 1 <= index <= len(numbered) + 1:
            cause = f"the mission has {len(numbered)} [[{name}]], which are counted from 1"
            raise BadKey(f"{name}.{index}", cause)
        table = values.pop("", numbered.get(index, {}))
        if isinstance(table, Mapping):
            table = _without_conflicts(section, tidy_keys(table, f"{name}.{index}."), values)
            table = _updated(section, table, values)
        numbered[index] = table
    return [table for table in numbered.values() if table is not None]


def _without_conflicts(
    model: type[Section], table: Mapping[str, object], changes: Mapping[str, object]
) -> dict[str, object]:
    kept = {key: v for key, v in table.items() if changes.get(key, v) is not None}
    copy = {key: dict(v) if isinstance(v, Mapping) else v for key, v in kept.items()}
    return model.without_conflicts(
        copy, [key for key, value in changes.items() if value is not None]
    )


def _updated(
    model: type[Section], table: dict[str, object], changes: Mapping[str, object]
) -> dict[str, object]:
    # An unknown key stays even when it is being removed, so that validation names it.
    return {
        key: value
        for key, value in {**table, **changes}.items()
        if value is not None or key not in model.model_fields
    }


def with_traced(model: _Model, changes: Mapping[str, object]) -> _Model:
    """A validated model with dotted keys set to values that are not checked, such as tracers."""
    tables = model.model_dump(exclude_unset=True, exclude_none=True)
    return unvalidated(type(model), changed(tables, changes))


def unvalidated(model: type[_Model], tables: Mapping[str, object]) -> _Model:
    """A model built with no check of its values, which may then be JAX tracers."""
    sections = model.sections()
    values = dict(tables)
    for name in sections.keys() & tables.keys():
        build = partial(unvalidated, sections[name])
        own = cast("Table | Sequence[Table]", tables[name])
        values[name] = build(own) if isinstance(own, Mapping) else tuple(map(build, own))
    return model.model_construct(set(values), **values)
