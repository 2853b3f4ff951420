"""Ranges on the command line: `A:B:STEP`, one number, or a comma list."""

import math
from decimal import Decimal, InvalidOperation

from lt_jax.errors import InputError

MAX_VALUES = 100_000


def parse_range(text: str, option: str) -> list[float]:
    """The values of a range; `option` names it in messages.

    B is included when the step lands on it. The arithmetic is decimal, so `0:0.3:0.1` ends on
    0.3 exactly. The items of a comma list may be ranges themselves.
    """
    if ":" in text and any(item.count(":") == 1 for item in text.split(",")):
        hint = " (write decimals with a point)" if "," in text else ""
        raise InputError(f"{option}: a range is A:B:STEP, got {text}{hint}")
    values: list[float] = []
    for item in text.strip().strip("[]").split(","):
        numbers = [_decimal(part, text, option) for part in item.split(":")]
        if len(numbers) not in (1, 3):
            raise InputError(f"{option}: a range is A:B:STEP, got {item}")
        first, last, step = numbers if len(numbers) == 3 else (*numbers, *numbers, Decimal(1))
        if float(step) == 0 or (last - first) / step < 0:
            raise InputError(f"{option}: the step of {item} does not lead from A to B")
        # A step typed to full precision, such as 0.3333333333333333, also lands on B.
        count = math.floor((last - first) / step + Decimal("1e-9")) + 1
        if len(values) + count > MAX_VALUES:
            raise InputError(f"{option}: {text} has more than the limit of {MAX_VALUES:,} values")
        values += [float(first + index * step) for index in range(count)]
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
