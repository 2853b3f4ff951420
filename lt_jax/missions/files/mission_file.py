"""From a mission file, or the name of an example, to a validated model."""

import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from lt_jax._text import read_text
from lt_jax.errors import InputError
from lt_jax.missions.examples import example_path, examples
from lt_jax.missions.files import toml
from lt_jax.missions.schema.base import BadKey, MissionFile, did_you_mean
from lt_jax.missions.schema.changes import changed
from lt_jax.missions.schema.validation import is_list_of_tables, tidy_keys, validate
from lt_jax.missions.schema.values import key_name, keyword


def read_mission(source: str | PathLike[str], changes: Mapping[str, object]) -> MissionFile:
    """Read and validate a mission, with dotted keys changed. An error names the line at fault."""
    path = _locate(source)
    guessed: set[int] = set()
    text = read_text(path, max_bytes=toml.MAX_FILE_BYTES, guessed=guessed)
    lines, overridden = toml.key_lines(text), set(map(key_name, changes))
    dropped: set[str] = set()

    def place(key: str) -> str:
        if any(f"{other}.".startswith(f"{key}.") for other in overridden):
            return ""
        if key in dropped:
            return f"a change has dropped this key of {source}, so set it too: "
        line = toml.line_of(key, lines)
        return f"{source}, line {line}: " if line else f"{source}: "

    try:
        data = {"name": path.stem[:200], **tidy_keys(toml.parse(text, str(source)))}
        _anchor_files(data, path.parent)
        for key in ("name", "description"):
            value = str(data.get(key, ""))
            rows = guessed & {
                lines.get(key, 0) + k for k in range(value.count("\n") + 2 * ("\n" in value) or 1)
            }
            if key in lines and rows and not value.isascii():
                cause = (
                    "is not UTF-8 and was read as Windows-1252: if it is garbled, save it as UTF-8"
                )
                warnings.warn(f"{source}, line {min(rows)}: {key} {cause}", stacklevel=3)
        tables = changed(data, changes)
        dropped = _inner_keys(data) - _inner_keys(tables)
        return validate(tables, place)
    except BadKey as error:
        raise InputError(f"{place(error.key)}{error}") from None


def _inner_keys(tables: Mapping[str, object]) -> set[str]:
    sections = ((name, table) for name, table in tables.items() if isinstance(table, Mapping))
    return {f"{name}.{key}" for name, table in sections for key in table}


def _locate(source: str | PathLike[str]) -> Path:
    path = Path(source).expanduser()
    name = keyword(str(source))
    try:
        if name in examples() and not path.is_file():
            return example_path(name)
        absent = not path.exists()
    except OSError:  # reading it gives the reason
        return path
    if absent:
        hint = f"; {did_you_mean(name, examples())}" if path.name == path.stem == source else ""
        raise InputError(f"there is no file or example named {source}{hint}")
    if path.suffix == ".nc":
        raise InputError(f"{source} is a stored result, not a mission file")
    return path


def _anchor_files(data: dict[str, object], folder: Path) -> None:
    """Make the relative paths in a mission's tables relative to the mission file's `folder`."""
    repeated = [each for value in data.values() if is_list_of_tables(value) for each in value]
    for table in [*data.values(), *repeated]:
        if not isinstance(table, dict):
            continue
        for key, value in table.items():
            if key.endswith("file") and isinstance(value, str) and not value.startswith("~"):
                table[key] = str(folder / value)
