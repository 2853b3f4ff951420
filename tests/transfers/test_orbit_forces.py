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
@pytest.mark.longest
def test_the_moon_saves_propellant_at_node_230():
    changes = {"environment.third_bodies": ["moon"], "launch_day": 8, "initial.raan_deg": 230}
    result = lt.Mission.load("geo-very-long", changes).solve()
    assert result.propellant_kg < 927.3 - 3
    # A programme in time drifts in phase over 281 revolutions; with no Moon it misses by 86,000 km.
    assert fly(result, lambda days, position: moon(days + 8, position)) < 200


def oblateness(days, position):
    radius = np.linalg.norm(position)
    size = 1.5 * 1.0826262e-3 * 398600.4415 * 6378.1363**2 / radius**5
    return size * position * (5 * (position[2] / radius) ** 2 - np.array([1, 1, 3]))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gto-geo", pytest.param("leo-geo", marks=pytest.mark.longest)])
def test_everything_at_once(name):
    result = lt.Mission.load(name, {"environment": EVERYTHING, "frame": "of-date"}).solve()
    assert result.shadow_days > 1
    # J2 explains all but a little of the departure from a flight about a point mass.
    assert fly(result, oblateness, days=1) < 0.05 * fly(result, days=1)


def in_j2(epoch, spacecraft, initial, target):
    environment = {"gravity_degree": 2, "gravity_order": 0, "shadow": "cylinder"}
    spacecraft = dict(zip(("mass_kg", "thrust_n", "isp_s"), spacecraft, strict=True))
    tables = {"spacecraft": spacecraft, "initial": initial, "target": target}
    return lt.Mission.from_dict(tables | {"epoch": epoch, "environment": environment}).solve()


def circular(altitude_km, inclination_deg):
    return dict(periapsis_altitude_km=altitude_km, eccentricity=0, inclination_deg=inclination_deg)


@pytest.mark.slow
def test_transfers_in_j2_through_a_cylinder():
    axis = 11359.07 / (1 - 0.7306**2)
    start = {"semi_major_axis_km": axis, "eccentricity": 0.7306, "inclination_deg": 28.5}
    to_geo = in_j2("2000-03-22", (1200, 0.31158, 1800), start, {"orbit": "geo"})
    # Published solutions take 118.29 to 121.22 days.
    assert to_geo.duration_days == pytest.approx(118.394, abs=1e-3)
    low = in_j2("2027-03-01", (300, 0.07, 1600), circular(350, 53), circular(550, 53))
    assert low.duration_days == pytest.approx(12.732, abs=1e-3)
    assert low.strategy == "corrected"


@pytest.mark.slow
def test_gto_real_and_then_another_mix_of_its_forces_with_no_compiling(compilations):
    result = lt.Mission.load("gto-real").solve()
    assert (result.duration_days, result.propellant_kg) == pytest.approx((138.62974, 210.1046))
    with compilations() as count:
        other = result.mission.set({"environment.third_bodies": ["moon"]}).solve()
    assert count == [0]
    assert abs(other.duration_days - result.duration_days) > 1e-3


@pytest.mark.slow
def test_a_low_raise_where_the_tesserals_are_worth_revolutions():
    changes = {"initial": circular(400, 80), "target": circular(700, 79), "spacecraft.thrust_n": 1}
    changes |= {"environment": EVERYTHING, "transfer.revolutions": "free"}
    result = lt.Mission.load("leo-geo", changes).solve()
    first, last = np.sqrt(398600.4418 / np.array([6778.14, 7078.14]))
    edelbaum = np.sqrt(first**2 + last**2 - 2 * first * last * np.cos(np.pi / 2 * np.radians(1)))
    assert 0.9 < result.delta_v_km_s / edelbaum < 1.3
    assert result.strategy == "corrected"


@pytest.mark.slow
@pytest.mark.parametrize("day", [0, 3])
@pytest.mark.longest
def test_an_optimum_that_skirts_the_penumbra_at_an_equinox(day, tmp_path):
    start = {"periapsis_altitude_km": 400, "apoapsis_altitude_km": 42000, "inclination_deg": 18}
    changes = {
        "epoch": "2027-09-10T06:00:00Z",
        "launch_day": day,
        "spacecraft": {"mass_kg": 1400, "thrust_n": 1.1, "isp_s": 1750},
        "initial": start | {"raan_deg": 40, "argp_deg": 178},
    }
    result = lt.Mission.load("gto-real", changes).solve()
    # Launches 10 days before day 0 and 5 after take 33.69 and 32.25 days.
    assert 32.25 < result.duration_days < 33.69
    # Whether it is an exact extremal hangs on rounding, and so on the processor.
    assert result.summary.get("gap_estimate", 0) < 2e-4
    result.save(tmp_path / "r.nc")
    assert lt.load(tmp_path / "r.nc").solution.cost == pytest.approx(result.duration_days, 1e-5)
