"""Transfers in a perturbed field."""

import erfa
import jax.numpy as jnp
import numpy as np
import pytest

import lt_jax as lt
from tests.transfers.flight import fly

FAST = {"spacecraft.thrust_n": 2.0, "transfer.revolutions": 18}
EVERYTHING = {"gravity_degree": 4, "third_bodies": ["sun", "moon"], "shadow": "cone"}


def sunlight(seconds, position, velocity, mass):
    return jnp.array([2e-5, 0, 1e-5]) / mass


def moon(days, position):
    there = erfa.moon98(2458119.5, days + 69.184 / 86400)["p"] * erfa.DAU / 1e3
    pulls = [offset / np.linalg.norm(offset) ** 3 for offset in (there - position, there)]
    return 4902.800066 * (pulls[0] - pulls[1])


def test_a_users_own_force():
    mission = lt.Mission.load("geo-short", FAST)
    result = mission.solve(accelerations=[sunlight])
    data = result.dataset

    def extra(days, position):
        return np.array([2e-5, 0, 1e-5]) / np.interp(days, data["time_days"], data["mass_kg"])

    assert fly(result, extra) < 0.5
    assert fly(result) > 20


@pytest.mark.slow
def test_the_moon_against_pyerfa_and_the_miss_without_it():
    mission = lt.Mission.load("geo-short", FAST | {"environment.third_bodies": ["moon"]})

    assert fly(mission.solve(), moon) < 0.5
    miss = lt.unperturbed_miss(mission, [0, 0.01, 0.02])["apoapsis_miss_km"].values
    assert miss[0] == 0 and abs(miss[1]) > 1e-3
    assert miss[2] == pytest.approx(2 * miss[1], rel=0.05)


@pytest.mark.slow
def test_the_moon_saves_propellant_at_node_230():
    changes = {"environment.third_bodies": ["moon"], "launch_day": 8, "initial.raan_deg": 230}
    result = lt.Mission.load("geo-very-long", changes).solve()
    assert result.propellant_kg < 927.3 - 3
    # A programme in time drifts in phase over 281 revolutions; with no Moon it misses by 86,000 km.
    assert fly(result, lambda days, position: moon(days + 8, position)) < 200


@pytest.mark.slow
@pytest.mark.parametrize(("name", "unperturbed_kg"), [("gto-geo", 211.9), ("leo-geo", 192.9)])
def test_everything_at_once(name, unperturbed_kg):
    result = lt.Mission.load(name, {"environment": EVERYTHING, "frame": "of-date"}).solve()
    assert result.check["position_miss_km"] < 0.05
    assert result.shadow_days > 1
    assert result.propellant_kg == pytest.approx(unperturbed_kg, rel=0.03)
