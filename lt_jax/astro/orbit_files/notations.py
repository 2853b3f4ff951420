"""The keys and values of CCSDS messages: in key-value notation, XML, JSON or CSV."""

import csv
import json
import re
from collections.abc import Iterable, Iterator
from xml.etree import ElementTree

from lt_jax.errors import InputError

Fields = dict[str, str]
"""One message's values by upper-case key.

A unit follows its value in brackets. The keys of a manoeuvre end in its number, as in "MAN_DURATION
2".
"""
_PAIR = re.compile(r"\s*(\w+)\s*=(.*)")
_REPEATED = ("COMMENT", "USER_DEFINED")
_MANOEUVRE_KEYS = ("MAN_EPOCH_IGNITION", "MAN_DURATION")
_NULLS = ("", "null", "none", "nan", "\\n")


def messages(text: str) -> list[Fields]:
    """The messages in a file's text; none if it is in no such notation."""
    text = text.strip()
    if text.startswith("<"):
        return [fields for each in xml_segments(text) for fields in _grouped(xml_pairs(each))]
    if re.match(r"\{|\[\s*([{\]]|null\b)", text):
        return _json(text)
    lines = text.split("\n")
    pairs = [(match[1], match[2]) for match in map(_PAIR.match, lines) if match]
    if any(
        re.fullmatch(r"\s*\[\w+\]\s*", line) for line in lines
    ):  # a mission file has an epoch too
        return []
    return _grouped(pairs) if any(key.upper() == "EPOCH" for key, _ in pairs) else _csv(lines)


def add_once(fields: Fields, key: str, value: str) -> None:
    """Add a key to a message, and refuse a second value for it."""
    if fields.setdefault(key, value) != value and not key.startswith(_REPEATED):
        raise InputError(f"{key} is given twice, as {fields[key]} and as {value}")


def xml_segments(text: str) -> Iterator[ElementTree.Element]:
    """The `segment` elements of a CCSDS message in XML."""
    if "<!ENTITY" in text:
        raise InputError("its XML defines entities, which no CCSDS message does")
    try:
        return ElementTree.fromstring(text.strip()).iterfind(".//{*}segment")
    except ElementTree.ParseError as error:
        raise InputError(f"its XML is broken: {error}") from None


def xml_pairs(element: ElementTree.Element) -> Iterator[tuple[str, str]]:
    """The key and the value of each innermost element."""
    for leaf in element.iter():
        if not len(leaf):
            unit = f" [{leaf.get('units')}]" * bool(leaf.get("units"))
            yield leaf.tag.rpartition("}")[2].upper(), (leaf.text or "").strip() + unit


def _grouped(pairs: Iterable[tuple[str, str]]) -> list[Fields]:
    """The messages among keys and values. One ends where the head of another begins."""
    found: list[Fields] = [{}]
    counts = dict.fromkeys(_MANOEUVRE_KEYS, 0)
    for typed, value in pairs:
        key, value = typed.strip().upper(), value.strip()
        if re.fullmatch(r"CCSDS_\w+_VERS|OBJECT_NAME", key) and "EPOCH" in found[-1]:
            found.append({})
            counts = dict.fromkeys(_MANOEUVRE_KEYS, 0)
        if key in counts:
            counts[key] += 1
            found[-1][f"{key} {counts[key]}"] = value
        elif not key.startswith("MAN_"):
            add_once(found[-1], key, value)
    return [fields for fields in found if "EPOCH" in fields]


def _json(text: str) -> list[Fields]:
    try:
        whole = json.loads(text, object_pairs_hook=tuple)
    except (ValueError, RecursionError) as error:
        raise InputError(f"its JSON is broken: {error}") from None
    rows = [
        row for row in (whole if isinstance(whole, list) else [whole]) if isinstance(row, tuple)
    ]
    return [x for row in rows for x in _row((k, str(v)) for k, v in row)]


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
    """The message of one record of a catalogue, or none if the record holds no orbit."""
    named = ((k, "" if v.strip().lower() in _NULLS else v) for k, v in pairs if k.strip())
    found = _grouped(sorted(named, key=lambda pair: pair[0].strip().upper() == "EPOCH"))
    return [fields for fields in found if any(map(fields.get, ("EPOCH", "MEAN_MOTION", "X")))]
