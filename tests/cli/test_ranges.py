from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lt_jax import InputError
from lt_jax.cli.ranges import parse_range


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("0:10:4", [0, 4, 8]),
        ("10:-10:-10", [10, 0, -10]),
        ("5:5:1", [5]),
        (" 285 ", [285]),
        ("3, 1,2e1", [3, 1, 20]),
    ],
)
def test_ranges(text, values):
    assert parse_range(text, "--days") == values


@given(st.integers(-1000, 1000), st.integers(1, 999), st.integers(0, 50), st.integers(0, 6))
def test_a_step_that_lands_on_the_end_includes_it(start, step, count, digits):
    first, last, stride = (Decimal(n).scaleb(-digits) for n in (start, start + count * step, step))
    values = parse_range(f"{first}:{last}:{stride}", "--days")
    assert (len(values), values[-1]) == (count + 1, float(last))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0:10", "A:B:STEP"),
        ("0:1:2:3", "A:B:STEP"),
        ("0,5:1,5:0,1", "point"),
        ("0:10:2,5", "point"),
        ("0:10:0", "step"),
        ("0:10:-1", "step"),
        ("0:1e300:1e-300", "limit"),
        ("nan", "expected"),
        ("1e999", "expected"),
        ("", "expected"),
        ("1,1", "twice"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=f"--days: .*{cause}"):
        parse_range(text, "--days")
