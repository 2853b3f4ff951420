"""Gravity models, and the ICGEM `.gfc` files that hold them. This module imports no JAX."""

import math
import re
from collections.abc import Iterator
from fractions import Fraction
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from lt_jax._text import read_text
from lt_jax.errors import InputError

MAX_DEGREE = 120
MAX_FILE_BYTES = 300_000_000
EGM2008_DEGREE = 20
"""How much of EGM2008 is shipped."""

_TIME_VARIABLE = {"gfct", "trnd", "dot", "acos", "asin"}
# Fortran writes D for E, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+)|([+-]\d{3}))?")

_Line = tuple[int, list[str]]
"""A line's number and its words, in lower case."""


class GravityModel(NamedTuple):
    """Fully normalised coefficients: square arrays indexed [degree, order].

    The point mass is not among them: `c[0, 0]` is 0.
    """

    mu_km3_s2: float
    radius_km: float
    c: np.ndarray
    s: np.ndarray

    @property
    def degree(self) -> int:
        return len(self.c) - 1

    def cut(self, degree: int, order: int | None = None) -> Self:
        """The terms up to a degree and an order, which defaults to the degree."""
        order = _checked_order(degree, order)
        if degree > self.degree:
            raise InputError(f"gravity degree {degree} is more than the model's {self.degree}")
        kept = np.arange(degree + 1) <= order
        c, s = (np.where(kept, terms[: degree + 1, : degree + 1], 0) for terms in (self.c, self.s))
        return self._replace(c=c, s=s)


def egm2008(degree: int, order: int | None = None) -> GravityModel:
    """The Earth's field, from the shipped part of EGM2008."""
    _checked_order(degree, order)
    if degree > EGM2008_DEGREE:
        raise InputError(
            f"gravity degree {degree} is more than the {EGM2008_DEGREE} of the built-in EGM2008; "
            "for more, give an ICGEM .gfc file as gravity_file"
        )
    return read_gfc(Path(__file__).with_name("egm2008.gfc"), degree, order)


def read_gfc(path: str | PathLike[str], degree: int, order: int | None = None) -> GravityModel:
    """Read a static gravity field up to a degree and an order, which defaults to the degree.

    Rows may come in any order, and missing ones are zero. Raises `InputError`, naming the line.
    """
    order = _checked_order(degree, order)
    lines = _lines(read_text(path, max_bytes=MAX_FILE_BYTES))
    try:
        head = _head(lines)
        _choice(head, "product_type", "gravity_field")
        norm = _choice(head, "norm", "fully_normalized", "unnormalized")
        mu, radius = _positive(head, "gravity_constant"), _positive(head, "radius")
        c, s = _coefficients(lines, degree, order, normalised=norm == "fully_normalized")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return GravityModel(mu / 1e9, radius / 1e3, c, s)


def _checked_order(degree: int, order: int | None) -> int:
    order = degree if order is None else order
    if not isinstance(degree, Integral) or not 0 <= degree <= MAX_DEGREE:
        raise InputError(f"gravity degree {degree} is not a whole number from 0 to {MAX_DEGREE}")
    if not isinstance(order, Integral) or not 0 <= order <= degree:
        raise InputError(f"gravity order {order} is not a whole number from 0 to degree {degree}")
    return order


def _lines(text: str) -> Iterator[_Line]:
    for number, match in enumerate(re.finditer(r"^.*", text, re.MULTILINE), start=1):
        words = match[0].lower().split()
        if words and words[0][0] not in "#%!":
            yield number, words


def _head(lines: Iterator[_Line]) -> dict[str, _Line]:
    """The header's lines by keyword. Free text comes first, so the last of a name counts."""
    head: dict[str, _Line] = {}
    for number, (key, *values) in lines:
        if key.startswith("end_of_head"):
            return head
        if key.startswith("begin_of_head"):
            head.clear()
        elif values:
            name = "gravity_constant" if key.endswith("gravity_constant") else key
            head[name] = number, values
    raise InputError("no end_of_head line, so this is not an ICGEM .gfc file")


def _choice(head: dict[str, _Line], key: str, *choices: str) -> str:
    """A keyword's value; the first choice is the default."""
    number, (value, *_) = head.get(key, (0, [choices[0]]))
    value = value.replace("normalised", "normalized")
    if value not in choices:
        raise InputError(f"line {number}: {key} is {value!r}; supported: {', '.join(choices)}")
    return value


def _positive(head: dict[str, _Line], key: str) -> float:
    if key not in head:
        raise InputError(f"the header gives no {key}")
    number, (word, *rest) = head[key]
    if rest and re.match(r"\d|km", rest[0]):
        raise InputError(f"line {number}: {key} must be one number, in metres and seconds")
    value = _number(word, number)
    if value <= 0:
        raise InputError(f"line {number}: {key} is {word}, which is not positive")
    return value


def _number(word: str, line: int) -> float:
    match = _NUMBER.fullmatch(word.replace("−", "-"))
    value = float(f"{match[1]}e{match[2] or match[3] or 0}") if match else math.nan
    if not math.isfinite(value):
        hint = "; write a decimal point, and no commas" if "," in word else ""
        raise InputError(f"line {line}: {word[:40]!r} is not a finite number{hint}")
    return value


def _coefficients(
    lines: Iterator[_Line], degree: int, order: int, *, normalised: bool
) -> np.ndarray:
    terms = np.zeros((2, degree + 1, degree + 1))
    seen: dict[tuple[int, int], tuple[int, list[float]]] = {}
    highest = -1
    for number, words in lines:
        n, m = _indices(words, number)
        highest = max(highest, n)
        if not 0 < n <= degree or m > order:
            continue
        if words[0] in _TIME_VARIABLE:
            raise InputError(
                f"line {number}: time-variable terms ({words[0]}) are not supported; "
                "use a static model, whose rows all start with gfc"
            )
        values = [_number(word, number) for word in words[3:5]]
        first, earlier = seen.setdefault((n, m), (number, values))
        if earlier != values:
            raise InputError(f"lines {first} and {number} differ on degree {n}, order {m}")
        terms[:, n, m] = np.divide(values, 1.0 if normalised else _normalisation(n, m))
        if np.abs(terms[:, n, m]).max() > 1:
            raise InputError(
                f"line {number}: a normalised coefficient over 1 is not physical; "
                "is the line cut short, or the header's norm wrong?"
            )
    if highest < 0:
        raise InputError("no coefficients follow end_of_head")
    if highest < degree:
        raise InputError(f"gravity degree {degree} is more than the file's {highest}")
    return terms


def _indices(words: list[str], line: int) -> tuple[int, int]:
    """A row's degree and order."""
    known = words[0] == "gfc" or words[0] in _TIME_VARIABLE
    if not (known and len(words) >= 5 and re.fullmatch(r"\d{1,6} \d{1,6}", " ".join(words[1:3]))):
        found = " ".join(words)[:60]
        raise InputError(f"line {line}: expected 'gfc degree order C S', found {found!r}")
    n, m = int(words[1]), int(words[2])
    if m > n:
        raise InputError(f"line {line}: order {m} is more than degree {n}")
    return n, m


def _normalisation(n: int, m: int) -> float:
    """√((2 − δ)(2n + 1)(n − m)!/(n + m)!), scaled on the way since its square can underflow."""
    square = Fraction((2 if m else 1) * (2 * n + 1) * 100**m, math.perm(n + m, 2 * m))
    return math.sqrt(square) / 10.0**m
