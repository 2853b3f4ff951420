"""The types of a mission's values, which accept what people type and refuse what is ambiguous."""

import os
import re
import unicodedata
from datetime import UTC, date, datetime, time
from typing import Annotated, TypeVar

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, PlainSerializer, Tag

from lt_jax.astro.iso_dates import parse_date
from lt_jax.astro.time import iso_string
from lt_jax.errors import InputError

_Value = TypeVar("_Value")
_LARGEST = 1e30  # far from any real value, and from overflow in the checks that follow
_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"


def plain(value: object) -> object:
    """Turn NumPy and JAX values into Python's own.

    A float32 is promoted through its shortest decimal form, so that 0.548 stays 0.548.
    """
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if not hasattr(value, "dtype"):
        return value
    import numpy as np

    try:
        array = np.asarray(value)
    except TypeError:
        raise InputError("is traced by JAX: differentiate with `result.vary({...})`") from None
    if array.dtype.kind == "M":
        return array.astype("datetime64[us]").tolist()
    if array.dtype.kind == "f" and array.dtype.itemsize < 8:
        array = array.astype(str).astype(float)
    return array.tolist()


def is_some(value: object) -> bool:
    """Whether a number is given and may be non-zero, as a JAX tracer always may."""
    return value is not None and not (isinstance(value, float) and value == 0)


def is_traced(value: object) -> bool:
    """Whether nested tuples hold a JAX array, as they do under `vary`."""
    if isinstance(value, tuple):
        return any(map(is_traced, value))
    return type(value).__module__.startswith("jax")


def number(value: _Value) -> _Value | str:
    """Read a number that may be in quotes; name the cause if it cannot be read."""
    if isinstance(value, bool):
        raise InputError(f"expected a number, got {str(value).lower()}")
    if isinstance(value, str | time) and re.fullmatch(r"\d\d?(:\d\d){1,2}", str(value).strip()):
        raise InputError(f"{value} is a clock time: write a decimal number, as 10.5 for 10:30")
    if not isinstance(value, str):
        return value
    text = re.sub(r"(?<=[\d.])[dD](?=[+-]?\d+$)", "e", value.strip().replace("−", "-"))
    if re.fullmatch(r"[+-]?[\d.]+(,[\d.]+)+([eE][+-]?\d+)?", text):
        raise InputError(
            f"the comma in {text} is ambiguous: write a decimal point and no thousands separator"
        )
    if unit := re.fullmatch(rf"{_NUMBER}\s*(?![eE][+-]?\d)([^\W\d_]|[°%])[^\s]*", text):
        raise InputError(f"write {unit[0]} as a bare number, in the unit that ends the key's name")
    return text


def instant(value: object) -> datetime:
    """Read a date, or a date and time, as an instant in UTC. No offset means UTC."""
    if isinstance(value, str):
        value = _parse_instant(one_line(value))
    if isinstance(value, date) and not isinstance(value, datetime):
        value = datetime(value.year, value.month, value.day)
    if not isinstance(value, datetime):
        raise InputError(f"expected a date such as 2018-01-01T00:00:00Z, got {value}")
    try:
        return value.replace(tzinfo=UTC) if value.tzinfo is None else value.astimezone(UTC)
    except OverflowError:
        raise InputError(f"{value} is out of range") from None


def _parse_instant(text: str) -> datetime:
    if re.match(r"\d{1,2}([/.-])\d{1,2}\1\d{2,4}", text):
        raise InputError(f"the order of day and month in {text} is ambiguous: write YYYY-MM-DD")
    if re.match(r"\d{4}\.\d\d?\.\d\d?\.\d+(?![\d:])", text):
        raise InputError(f"the last point in {text} is ambiguous: write YYYY-MM-DDThh:mm:ss")
    try:
        return parse_date(re.sub(r"^(\d{4})[/.-](\d\d?)[/.-](\d\d?)", _padded_date, text))
    except ValueError as error:
        cause = f" ({error})" * bool(str(error))
        raise InputError(
            f"expected a UTC date such as 2018-01-01T00:00:00Z, got {text}{cause}"
        ) from None


def _padded_date(match: re.Match[str]) -> str:
    return f"{match[1]}-{match[2]:0>2}-{match[3]:0>2}"


def keyword(value: _Value) -> _Value | str:
    """The form in which two spellings of a word are compared."""
    if not isinstance(value, str):
        return value
    return re.sub(r"[\s_-]+", "-", unicodedata.normalize("NFKC", value).strip().lower())


def key_name(key: object) -> str:
    """The form in which keys are compared: `Thrust-N` is `thrust_n`."""
    return ".".join(keyword(part).replace("-", "_") for part in str(key).split("."))


def one_line(value: object) -> str:
    """Any value as printable text on one line."""
    return " ".join("".join(c if c.isprintable() else " " for c in str(value)).split())


def listed(value: _Value) -> _Value | list[str]:
    """Accept "sun", "[sun, moon]", "1 2 3" or "none" where a list is expected."""
    if not isinstance(value, str):
        return value
    return [] if keyword(value) == "none" else re.findall(r"[^\s,;\[\]()'\"]+", value)


def _not_huge(value: float) -> float:
    if abs(value) > _LARGEST:
        raise InputError(f"{value:g} is out of range")
    return value


def _not_tiny(value: float) -> float:
    if value < 1 / _LARGEST:
        raise InputError(f"{value:g} is too close to zero")
    return value


def _absolute(path: object) -> object:
    """Make a path absolute, so that a stored mission finds its file from any working folder."""
    if not isinstance(path, str | os.PathLike):
        return path
    return os.path.abspath(os.path.expanduser(path))


def number_or_range(value: object) -> str:
    """Classify a value as "number" or "range".

    Only brackets make a range, so that a decimal comma is never taken for one.
    """
    is_range = isinstance(value, list | tuple) or str(value).lstrip().startswith("[")
    return "range" if is_range else "number"


_BOUNDED, _TYPED = AfterValidator(_not_huge), BeforeValidator(number)
Real = Annotated[float, _BOUNDED, _TYPED]
Positive = Annotated[float, Field(gt=0), AfterValidator(_not_tiny), _BOUNDED, _TYPED]
NonNegative = Annotated[float, Field(ge=0), _BOUNDED, _TYPED]
Count = Annotated[int, Field(ge=0), _TYPED]
Vector = Annotated[tuple[Real, ...], Field(min_length=3, max_length=3), BeforeValidator(listed)]
_Range = Annotated[
    tuple[NonNegative, ...], Field(min_length=2, max_length=2), BeforeValidator(listed)
]
NumberOrRange = Annotated[
    Annotated[NonNegative, Tag("number")] | Annotated[_Range, Tag("range")],
    Discriminator(number_or_range),
]
File = Annotated[str, BeforeValidator(_absolute)]
Epoch = Annotated[datetime, BeforeValidator(instant), PlainSerializer(iso_string, when_used="json")]
