"""The keys and values of CCSDS messages: in key-value notation, XML, JSON or CSV."""

import csv
import json
import re
from collections.abc import Iterable
from xml.etree import ElementTree

from lt_jax.errors import InputError

Fields = dict[str, str]
"""By upper-case key. A unit follows its value in brackets."""
_PAIR = re.compile(r"\s*(\w+)\s*=(.*)")
_REPEATED = ("COMMENT", "MAN_", "USER_DEFINED")


def messages(text: str) -> list[Fields]:
    """Those of a file; none if it is in no such notation."""
    text = text.strip()
    if text.startswith("<"):
        return _xml(text)
    if re.match(r"\{|\[\s*[{\]]", text):
        return _json(text)
    lines = text.split("\n")
    pairs = [(match[1], match[2]) for match in map(_PAIR.match, lines) if match]
    return _grouped(pairs) if any(key.upper() == "EPOCH" for key, _ in pairs) else _csv(lines)


def _grouped(pairs: Iterable[tuple[str, str]]) -> list[Fields]:
    """A message ends where the head of another begins."""
    found: list[Fields] = [{}]
    for typed, value in pairs:
        key, value = typed.strip().upper(), value.strip()
        if re.fullmatch(r"CCSDS_\w+_VERS|OBJECT_NAME", key) and "EPOCH" in found[-1]:
            found.append({})
        if found[-1].setdefault(key, value) != value and not key.startswith(_REPEATED):
            raise InputError(f"{key} is given twice, as {found[-1][key]} and as {value}")
    return [fields for fields in found if "EPOCH" in fields]


def _xml(text: str) -> list[Fields]:
    if "<!ENTITY" in text:
        raise InputError("its XML defines entities, which no CCSDS message does")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"its XML is broken: {error}") from None

    def pair(leaf: ElementTree.Element) -> tuple[str, str]:
        unit = f" [{leaf.get('units')}]" * bool(leaf.get("units"))
        return leaf.tag.rpartition("}")[2], (leaf.text or "").strip() + unit

    segments = root.iterfind(".//{*}segment")
    return [x for s in segments for x in _grouped(pair(leaf) for leaf in s.iter() if not len(leaf))]


def _json(text: str) -> list[Fields]:
    try:
        whole = json.loads(text, object_pairs_hook=tuple)
    except (ValueError, RecursionError) as error:
        raise InputError(f"its JSON is broken: {error}") from None
    rows = [
        row for row in (whole if isinstance(whole, list) else [whole]) if isinstance(row, tuple)
    ]
    return [x for row in rows for x in _row((k, "" if v is None else str(v)) for k, v in row)]


def _csv(lines: list[str]) -> list[Fields]:
    for k, line in enumerate(lines):
        if re.search(r"\bEPOCH\b", line, re.I) and re.search(r"\bMEAN_MOTION\b", line, re.I):
            mark = max(",;\t|", key=line.count)
            try:
                head, *rows = csv.reader(lines[k:], delimiter=mark, skipinitialspace=True)
            except csv.Error as error:
                raise InputError(f"its CSV is broken: {error}") from None
            rows = [row for row in rows if sum(map(bool, row)) > 1 and row != head]
            if any(any(row[len(head) :]) for row in rows):
                raise InputError("a row has more values than the heading has names")
            return [x for row in rows for x in _row(zip(head, row, strict=False))]
    return []


def _row(pairs: Iterable[tuple[str, str]]) -> list[Fields]:
    """One message, whatever the order of its keys."""
    named = (pair for pair in pairs if pair[0].strip())
    return _grouped(sorted(named, key=lambda pair: pair[0].strip().upper() == "EPOCH"))
