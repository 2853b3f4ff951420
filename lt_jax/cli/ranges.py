"""Ranges on the command line: `A:B:STEP`, one number, or a comma list."""

import math
from decimal import Decimal, InvalidOperation

from lt_jax.errors import InputError

MAX_VALUES = 100_000


def parse_range(text: str, option: str) -> list[float]:
    """The values of a range; `option` names it in messages.

    B is included when the step lands on it. The arithmetic is decimal, so `0:0.3:0.1` ends on
    0.3 exactly.
    """
    if ":" not in text:
        values = [float(_decimal(item, text, option)) for item in text.strip(" []").split(",")]
    elif "," in text or text.count(":") != 2:
        hint = " (write decimals with a point)" if "," in text else ""
        raise InputError(f"{option}: a range is A:B:STEP, got {text}{hint}")
    else:
        first, last, step = (_decimal(part, text, option) for part in text.split(":"))
        if float(step) == 0 or (last - first) / step < 0:
            raise InputError(f"{option}: the step of {text} does not lead from A to B")
        # A step rounded up in its last digit, such as 0.6666666666666667, also lands on B.
        count = math.floor((last - first) / step + Decimal("1e-9")) + 1
        if count > MAX_VALUES:
            raise InputError(f"{option}: {text} has more than the limit of {MAX_VALUES:,} values")
        values = [float(first + index * step) for index in range(count)]
    if len(set(values)) < len(values):
        raise InputError(f"{option}: {text} gives a value twice")
    return values


def _decimal(part: str, text: str, option: str) -> Decimal:
    try:
        number = Decimal(part.replace("−", "-"))
        if number.is_finite() and math.isfinite(number):
            return number
    except InvalidOperation:
        pass
    raise InputError(f"{option}: expected A:B:STEP, a number or a comma list, got {text!r}")
