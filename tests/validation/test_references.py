import pytest

from tests.validation.references import QUICK, SLOW


@pytest.mark.parametrize(
    "group", [*QUICK, *(pytest.param(g, marks=pytest.mark.slow) for g in SLOW)]
)
def test_reference_values(group):
    rows = list(group())
    assert rows
    assert [row for row in rows if not row.agrees] == []
