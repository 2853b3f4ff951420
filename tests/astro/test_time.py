from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lt_jax.astro import time
from lt_jax.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
BEFORE_LEAP = datetime(2016, 12, 31, 23, 59, 59, tzinfo=UTC)


def seconds_after(date, julian_day):
    return ((date[0] - julian_day) + date[1]) * 86400


@pytest.mark.parametrize(("year", "day", "lead"), [(2018, 2458119.5, 37), (2000, 2451544.5, 32)])
def test_tt_leads_utc_by_the_leap_seconds(year, day, lead):
    moscow = datetime(year, 1, 1, 3, tzinfo=timezone(timedelta(hours=3)))
    assert seconds_after(time.tt(moscow), day) == pytest.approx(lead + 32.184, abs=1e-6)


def test_clock_reads_sixty_in_a_leap_second():
    assert time.utc_strings(BEFORE_LEAP, [0.5, 1.5, 1.9999999, 2.000001, 86402]) == [
        "2016-12-31T23:59:59.500000",
        "2016-12-31T23:59:60.500000",
        "2017-01-01T00:00:00.000000",
        "2017-01-01T00:00:00.000001",
        "2017-01-02T00:00:00.000000",
    ]
    assert time.utc_strings(BEFORE_LEAP, 1, decimals=0) == ["2016-12-31T23:59:60"]


def test_ut1_runs_on_through_a_leap_second():
    date = time.ut1(BEFORE_LEAP, 2 / 86400, ut1_minus_utc_s=-0.4)
    assert seconds_after(date, 2457754.5) == pytest.approx(0.6, abs=1e-6)


dates = st.datetimes(datetime(1972, 1, 1), datetime(2099, 12, 31), timezones=st.just(UTC))


@given(dates, dates)
def test_elapsed_seconds_lead_back_to_the_date(epoch, later):
    (text,) = time.utc_strings(epoch, time.seconds_between(epoch, later))
    assert abs(datetime.fromisoformat(text + "Z") - later) <= timedelta(microseconds=1)


@pytest.mark.parametrize(
    ("epoch", "days", "cause"),
    [
        (datetime(2018, 1, 1), 0, "time zone"),
        (datetime(1950, 1, 1, tzinfo=UTC), 0, "the epoch 1950-01-01 is outside"),
        (datetime(2099, 1, 1, tzinfo=UTC), [0, 400], "day 400 after"),
        (BEFORE_LEAP, float("nan"), "day nan"),
    ],
)
def test_dates_that_are_not_covered_are_refused(epoch, days, cause):
    with pytest.raises(InputError, match=cause):
        time.tt(epoch, days)
