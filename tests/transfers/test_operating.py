"""Transfers under limits on the thrust, judged by their stored histories and by SciPy's flight."""

import erfa
import numpy as np
import pytest

import lt_jax as lt
from tests.transfers.flight import fly

pytestmark = pytest.mark.slow
COASTING = {"transfer.coast": True, "transfer.duration_days": 90, "transfer.revolutions": "free"}


def angle_deg(first, second):
    sines = np.linalg.norm(np.cross(first, second), axis=1)
    return np.degrees(np.arctan2(sines, np.sum(first * second, axis=1)))


def burning(result):
    return result.dataset.isel(sample=result.dataset["throttle"].values > 0)


def from_the_sun_deg(result):
    """For a flight about the Earth whose epoch is the start of 2018."""
    data = burning(result)
    days = result.launch_day + data["time_days"].values + 69.184 / 86400
    sun = -erfa.epv00(2458119.5, days)[0]["p"] * 149597870.7
    return angle_deg(data["thrust_direction"].values, sun - data["position_km"].values)


def off_track_deg(result):
    data = burning(result)
    return 90 - abs(90 - angle_deg(data["thrust_direction"].values, data["velocity_km_s"].values))


def shortest_minutes(result, folder):
    """The shortest burn and the shortest coast in the exported table of burns."""
    result.export(folder / "burns.csv", format="burns")
    table = np.genfromtxt(folder / "burns.csv", delimiter=",", names=True)
    coasts = table["start_days"][1:] - table["end_days"][:-1]
    return table["duration_s"].min() / 60, coasts.min() * 1440


def fastest_deg_h(result):
    """Between the samples of the burns, and so across each coast too."""
    data = burning(result)
    directions, hours = data["thrust_direction"].values, 24 * np.diff(data["time_days"].values)
    return (angle_deg(directions[:-1], directions[1:]) / (hours + 1e-6)).max()


def test_the_example_keeps_its_angles_from_the_sun_and_says_what_they_cost():
    result, free = (lt.Mission.load(name).solve() for name in ("pointing", "gto-geo"))
    angles = from_the_sun_deg(result)
    assert [angles.min(), angles.max()] == pytest.approx([60, 120], abs=1e-3)
    assert result.method == "indirect" and result.optimality["status"] == "certified"
    assert result.limits_cost_days == pytest.approx(result.duration_days - free.duration_days)
    assert result.limits_cost_share == pytest.approx(result.limits_cost_days / free.duration_days)
    assert "limits_cost_share" not in free.summary


@pytest.mark.longest
def test_the_example_is_stored_planned_again_and_varied(tmp_path):
    result = lt.Mission.load("pointing").solve()
    result.save(tmp_path / "plan.nc")
    rest = lt.load(tmp_path / "plan.nc").replan(60)
    assert rest.duration_days == pytest.approx(result.duration_days - 60, abs=1e-5)
    assert from_the_sun_deg(rest).min() == pytest.approx(60, abs=1e-3)

    wider = {"limits.sun_angle_deg": [59.9, 120]}
    assert result.vary(wider).duration_days < result.duration_days


@pytest.mark.longest
def test_short_burns_and_coasts_are_gone_at_little_cost(tmp_path):
    free = lt.Mission.load("geo-short", COASTING).solve()
    limits = {"limits.min_burn_minutes": 400, "limits.min_coast_minutes": 200}
    result = free.mission.set(limits).solve()
    assert shortest_minutes(free, tmp_path)[0] < 200
    burn, coast = shortest_minutes(result, tmp_path)
    assert 400 <= burn < 402 and coast >= 200
    assert result.limits_cost_kg == pytest.approx(result.propellant_kg - free.propellant_kg)
    assert 0 < result.limits_cost_share < 0.004 and result.method == "direct"
    assert fly(result) < 5
    with pytest.raises(lt.InputError, match="planned to meet"):
        result.vary({"spacecraft.thrust_n": 0.55})

    loose = free.mission.set({"limits.min_burn_minutes": 0.001}).solve()
    assert loose.method == "indirect" and loose.limits_cost_kg == 0


def test_the_thrust_turns_no_faster_than_its_limit():
    result = lt.Mission.load("geo-short", {"limits.max_slew_deg_h": 8}).solve()
    assert 7.8 < fastest_deg_h(result) <= result.max_slew_deg_h + 1e-3 <= 8.001
    assert 0 < result.limits_cost_share < 0.006
    assert fly(result) < 5


@pytest.mark.longest
def test_limits_that_leave_two_burns_a_revolution_no_room_are_met(tmp_path):
    limits = {"limits.min_burn_minutes": 400, "limits.min_coast_minutes": 300}
    result = lt.Mission.load("geo-short", COASTING | limits).solve()
    assert np.greater_equal(shortest_minutes(result, tmp_path), [400, 300]).all()
    assert result.limits_cost_share < 0.04


@pytest.mark.longest
def test_a_coast_leaves_time_to_turn(tmp_path):
    limits = {"limits.max_slew_deg_h": 8, "limits.min_burn_minutes": 300}
    result = lt.Mission.load("geo-short", COASTING | limits).solve()
    assert fastest_deg_h(result) <= 8 and shortest_minutes(result, tmp_path)[0] >= 300


@pytest.mark.longest
def test_short_eclipses_become_longer_coasts(tmp_path):
    limits = {"environment.shadow": "cylinder", "limits.min_coast_minutes": 45}
    result = lt.Mission.load("geo-medium", limits).solve()
    assert shortest_minutes(result, tmp_path)[1] == pytest.approx(45.4, rel=0.01)


@pytest.mark.longest
def test_a_cone_about_the_track_is_kept_through_reversals():
    result = lt.Mission.load("earth-mars", {"limits.max_off_track_deg": 45}).solve()
    assert off_track_deg(result).max() == pytest.approx(45, abs=1e-4)
    assert result.thrust_reversals == 2 and result.optimality["status"] == "certified"
    assert fly(result) < 50


@pytest.mark.longest
def test_both_limits_on_the_direction_hold_together():
    limits = {"limits.sun_angle_deg": [25, 155], "limits.max_off_track_deg": 40}
    result = lt.Mission.load("gto-geo", limits).solve()
    assert off_track_deg(result).max() == pytest.approx(40, abs=1e-4)
    assert from_the_sun_deg(result).min() == pytest.approx(25, abs=1e-3)
