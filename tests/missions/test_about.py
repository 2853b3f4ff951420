"""The keys of a flight between the Earth and the Moon."""

import pytest

import lt_jax as lt
from lt_jax.transfers.three_body.spec import About

REAL = {"epoch": "2027-03-01", "environment.model": "ephemeris"}


def test_a_start_has_zero_angles_and_a_target_free_ones():
    spec = lt.Mission.load("gto-moon", {"initial.argp_deg": "free"}).model.spec()
    assert isinstance(spec.initial, About) and spec.initial.body == "earth"
    assert spec.initial.orbit[4:] == (7, 0, None, 0)
    assert spec.target.orbit[4:] == (90, None, None, None)
    assert spec.target.orbit.periapsis_radius_km == pytest.approx(1737.4 + 450)


def test_set_replaces_one_form_of_an_end_by_another():
    mission = lt.Mission.load("gto-moon", {"target.orbit": "nrho"})
    assert mission.to_dict()["target"] == {"orbit": "nrho"}
    back = mission.set({"target.about": "moon", "target.semi_major_axis_km": 5000})
    assert back.to_dict()["target"] == {"about": "moon", "semi_major_axis_km": 5000}
    higher = lt.Mission.load("gto-moon", {"target.periapsis_radius_km": 3000}).to_dict()["target"]
    assert "periapsis_altitude_km" not in higher and higher["apoapsis_altitude_km"] == 2900


def test_an_array_and_a_thruster_give_the_engine():
    engine = {"power.array_kw": 10, "thruster.efficiency": 0.5, "thruster.isp_s": 2000}
    craft = lt.Mission.load("gto-nrho", {"epoch": "2027-03-01", **engine}).model.spec().spacecraft
    assert craft.thrust_n == pytest.approx(2 * 0.5 * 10e3 / (2000 * 9.80665))


def test_the_estimate_of_a_spiral_is_near_the_optimum():
    assert lt.Mission.load("gto-moon").model.estimate()["duration_days"] == pytest.approx(220, 0.15)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"target.periapsis_altitude_km": -5}, "must be above the surface"),
        ({"target.apoapsis_altitude_km": 1e5}, "the Moon holds an orbit"),
        ({"target.apoapsis_altitude_km": 100}, "below the periapsis"),
        ({"spacecraft.isp_s": 20}, "over 90 %"),
        ({"spacecraft.thrust_n": 1e-4}, "over the limit of 1,500"),
        ({**REAL, "epoch": "2099-12-28"}, "2100"),
        ({"target.altitude_km": 100}, "for a circle"),
        ({"target.about": "earth"}, "orbit-transfer"),
        ({"target.phase": 0.5}, "contradicts about"),
        ({"target.periapsis_altitude_km": "free", "target.apoapsis_altitude_km": "free"}, "a size"),
        ({"transfer.min_altitude_km": 500}, "below min_altitude_km"),
        ({"transfer.segments": 20}, "does not go with an end about a body"),
        ({"design.exhaust_speed_km_s": [10, 20]}, "does not go with an end about a body"),
        ({"environment.model": "ephemeris"}, "needs a date"),
        ({"epoch": "2027-03-01", "environment.gravity_degree": 2}, 'model = "ephemeris"'),
        ({**REAL, "environment.lunar_gravity_degree": 2}, "needs a lunar_gravity_file"),
        ({**REAL, "environment.atmosphere": "msis00"}, "is not modelled"),
        ({"epoch": "2027-03-01", "power.array_kw": 3}, r"needs the section \[thruster\]"),
    ],
)
def test_bad_keys_are_refused_by_their_cause(changes, message):
    with pytest.raises(lt.InputError, match=message):
        lt.Mission.load("gto-moon", changes)


def test_elements_need_a_body():
    with pytest.raises(lt.InputError, match="needs about"):
        lt.Mission.load("l1-l2", {"target.eccentricity": 0.1})
