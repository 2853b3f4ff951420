"""The planets as third bodies about the Sun, against SciPy with pyerfa's positions."""

import erfa
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lt_jax as lt
from tests.transfers.flight import fly
from tests.validation.references import EARTH_ASSIST

MU = {2: 324858.592, 5: 126686531.9}
TO_ECLIPTIC = erfa.rx(np.radians(84381.448 / 3600), np.eye(3))
PULLED = {"environment.third_bodies": ["venus", "jupiter"]}


def tides(julian_date, position):
    total = np.zeros(3)
    for number, mu in MU.items():
        there = TO_ECLIPTIC @ erfa.plan94(julian_date, 0.0, number)["p"] * erfa.DAU / 1e3
        pulls = [offset / np.linalg.norm(offset) ** 3 for offset in (there - position, there)]
        total += mu * (pulls[0] - pulls[1])
    return total


@pytest.mark.parametrize(
    ("example", "changes", "message"),
    [
        ("mars-window", {"environment.third_bodies": ["mars"]}, "cannot hold mars"),
        ("mars-assist", {"environment.third_bodies": ["mars"]}, "cannot hold mars"),
        ("earth-mars", {"environment.third_bodies": ["moon"]}, "choose from mercury"),
        ("gto-geo", PULLED, "choose from sun, moon"),
        ("sample-return", PULLED, "launch_day: must be one number"),
    ],
)
def test_what_cannot_pull_is_refused(example, changes, message):
    with pytest.raises(lt.InputError, match=message):
        lt.Mission.load(example, changes)


@pytest.mark.slow
def test_one_leg_under_venus_and_jupiter():
    result = lt.Mission.load("earth-mars", PULLED).solve()
    launch = 2454200.5 + 65.184 / 86400
    assert fly(result, lambda days, position: tides(launch + days, position)) < 20
    assert fly(result) > 2000


@pytest.mark.slow
@pytest.mark.longest
def test_the_coast_after_an_assist_feels_the_planets_of_its_own_dates():
    changes = PULLED | {"search.certify": False, "stops.1.coast_after_days": 60}
    result = lt.Mission.from_dict(EARTH_ASSIST).set(changes).solve()
    data, first = result.dataset, int(result.dataset["visit_sample"][1]) + 1
    days = data["time_days"].values
    rows = [first, np.searchsorted(days, days[first] + 59) - 1]
    states = np.hstack([data["position_km"], data["velocity_km_s"]])[rows]

    def miss_km(share):
        def rates(t, y):
            pull = -132712440018.0 * y[:3] / np.linalg.norm(y[:3]) ** 3
            return [*y[3:], *(pull + share * tides(2460525.17179446 + t / 86400, y[:3]))]

        flown = solve_ivp(rates, 86400 * days[rows], states[0], "DOP853", rtol=1e-12)
        return np.linalg.norm(flown.y[:3, -1] - states[1, :3])

    assert miss_km(1) < 1 and miss_km(0) > 100
