"""Reading TOML as people type it, and finding the line of each key."""

import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from itertools import count

from lt_jax.errors import InputError
from lt_jax.missions.schema.values import key_name

MAX_FILE_BYTES = 1_000_000
_MAX_REPAIRS = 100

# What word processors and web pages put in place of spaces, quotes and minus signs.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u00a0\u2009\u202f\u3000\f", " ")
    | dict.fromkeys("\u200b\ufeff", "")
    | dict.fromkeys("“”„", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("−–", "-")
)
_ASSIGNMENT = re.compile(r"""\s*([\w.\- "']+)=(.*)""")
_HEADER = re.compile(r"""\s*\[(\[?)([\w.\- "']+)\]\]?\s*(#.*)?""")


def parse(text: str, source: str) -> dict[str, object]:
    """The tables of a mission file, called `source` in messages.

    A value that is not TOML (`geo`, `True`, `.5`, `0,548`) is taken as a string, which leaves it
    to the key's own type to read it or to say why it cannot.
    """
    if not text.strip():
        raise InputError(
            f"{source} is empty; `lt-jax examples geo-medium` prints one to start from"
        )
    lines = text.split("\n")
    for _ in range(_MAX_REPAIRS):
        try:
            return tomllib.loads("\n".join(lines) + "\n")
        except tomllib.TOMLDecodeError as error:
            cause, _, place = str(error).rpartition(" (at ")
        except (RecursionError, ValueError):
            break
        if not (found := re.match(r"line (\d+)", place)):
            raise InputError(f"{source}: a quote or a bracket is never closed")
        index = min(int(found[1]), len(lines)) - 1
        repaired = _repaired(lines[index])
        if repaired == lines[index]:
            raise InputError(f"{source}, line {index + 1}: {_explained(cause, lines[index])}")
        lines[index] = repaired
    raise InputError(f"{source} is not a TOML mission file")


def parse_value(text: str) -> object:
    """One TOML value; anything else is a string."""
    try:
        table = tomllib.loads(f"value = {text}")
    except (RecursionError, ValueError):
        return text.strip()
    return table["value"] if len(table) == 1 else text


def parse_settings(settings: Iterable[str]) -> dict[str, object]:
    """Read `section.key=VALUE` settings. The last of a key wins; the word `unset` removes it."""
    changes = {}
    for setting in settings:
        key, _, value = setting.partition("=")
        if not key.strip() or not value.strip():
            raise InputError(f"--set takes section.key=VALUE, got {setting!r}")
        changes[key_name(key)] = None if value.strip().lower() == "unset" else parse_value(value)
    return changes


def _repaired(line: str) -> str:
    """A line that is not TOML, rewritten as it was probably meant; unchanged if that is unclear."""
    # A Windows path, or text in a legacy code page, has backslashes that are no escapes.
    quoted = re.fullmatch(r'([^"#=]*=\s*)("[^"]*")\s*(#.*)?', line)
    if quoted and parse_value(quoted[2]) == quoted[2]:
        return quoted[1] + json.dumps(quoted[2][1:-1], ensure_ascii=False)
    if (typed := line.translate(_TYPOGRAPHY)) != line:
        return typed
    if not (assignment := _ASSIGNMENT.fullmatch(line)):
        return line
    key, value = assignment[1].strip(), assignment[2].strip()
    if parse_value(value) != value:
        return line
    value = value.partition("#")[0].strip().rstrip(",;")
    if not value or value[0] in "\"'{" or "=" in value or value.count("[") != value.count("]"):
        return line
    return f"{key} = {json.dumps(value, ensure_ascii=False)}"


def _explained(cause: str, line: str) -> str:
    if cause.startswith(("Cannot overwrite", "Cannot declare")):
        cause = "this is given twice"
    elif cause.startswith(("Expected '='", "Invalid statement")):
        cause = "expected `key = value`, `[section]` or `# comment`"
    return f"{cause[0].lower()}{cause[1:]}: {line.strip()[:80]}"


def key_lines(text: str) -> dict[str, int]:
    """The line, counted from 1, of each section and dotted key."""
    found: dict[str, int] = {}
    prefix = ""
    for number, line in enumerate(text.translate(_TYPOGRAPHY).split("\n"), start=1):
        if header := _HEADER.fullmatch(line):
            prefix = _unquoted(header[2]) + "."
            if header[1]:  # a repeated section, of which the first is number 1
                found.setdefault(prefix[:-1], number)
                prefix += next(f"{k}." for k in count(1) if f"{prefix}{k}" not in found)
            found[prefix[:-1]] = number
        elif assignment := _ASSIGNMENT.fullmatch(line):
            found[prefix + _unquoted(assignment[1])] = number
    return found


def _unquoted(key: str) -> str:
    return key_name(re.sub("[\"']", "", key))


def line_of(key: str, lines: Mapping[str, int]) -> int | None:
    """The line of a key, or else of the nearest table around it."""
    while key and key not in lines:
        key = key.rpartition(".")[0]
    return lines.get(key)
