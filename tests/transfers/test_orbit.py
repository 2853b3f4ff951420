"""Transfers about a point-mass Earth, which all share one compiled problem."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lt_jax as lt
from tests.transfers.flight import fly

MU = 398600.4418
ENGINE = {"mass_kg": 1000, "thrust_n": 1.0, "isp_s": 2000}


def solve(initial, target, **sections):
    tables = {"spacecraft": ENGINE, "initial": initial, "target": target} | sections
    return lt.Mission.from_dict(tables).solve()


def circle(radius, inclination=0):
    return {"semi_major_axis_km": radius, "eccentricity": 0, "inclination_deg": inclination}


@pytest.fixture(scope="module")
def short():
    return lt.Mission.load("geo-short").solve()


def test_a_transfer_of_one_revolution_flown_by_scipy():
    result = lt.Mission.load(
        "gto-geo", {"spacecraft.thrust_n": 100, "transfer.revolutions": "free"}
    ).solve()
    assert result.revolutions < 2
    assert fly(result) < 0.01


@pytest.mark.parametrize(
    ("first", "last"),
    [
        (circle(8000), circle(12000)),
        (circle(12000), circle(8000)),
        (circle(8000, 90), circle(12000, 90)),
        (circle(8000, 180), circle(12000, 180)),
        (circle(8000, 98), circle(12000, 103)),
        (circle(8000, 175), circle(12000, 170)),
        (circle(8000, 0), circle(12000, 5)),
        (circle(9000, 5), circle(9000, 0)),
    ],
)
def test_spirals_cost_what_edelbaum_says(first, last):
    v0, v1 = (np.sqrt(MU / end["semi_major_axis_km"]) for end in (first, last))
    turn = np.pi / 2 * np.radians(last["inclination_deg"] - first["inclination_deg"])
    result = solve(first, last)
    # Edelbaum holds the yaw through each half revolution, so the optimum is a little cheaper.
    edelbaum = np.sqrt(v0**2 + v1**2 - 2 * v0 * v1 * np.cos(turn))
    assert (0.97 if turn else 0.999) < result.delta_v_km_s / edelbaum < 1.001
    assert {key: result.final_orbit[key] for key in last} == pytest.approx(last, abs=1e-4)


@pytest.mark.parametrize(
    "target",
    [
        {"semi_major_axis_km": 30000},
        {"periapsis_radius_km": 20000},
        {"apoapsis_radius_km": 45000},
        {"eccentricity": 0.5},
        {"inclination_deg": 30},
        {"raan_deg": 60},
        {"argp_deg": 100, "eccentricity": 0.3},
        {"semi_major_axis_km": 30000, "eccentricity": 0.4, "inclination_deg": 1, "argp_deg": 90},
        *({"semi_major_axis_km": 30000, "true_anomaly_deg": x} for x in (20, 110, 200, 290)),
        circle(30000, 15) | {"raan_deg": 50, "true_anomaly_deg": 10},
    ],
)
def test_any_subset_of_elements(target):
    start = {"semi_major_axis_km": 20000, "eccentricity": 0.3, "inclination_deg": 20}
    result = solve(start | {"raan_deg": 40, "argp_deg": 70}, target)
    assert {key: result.final_orbit[key] for key in target} == pytest.approx(target, abs=1e-4)


@pytest.mark.parametrize("thrust", [0.1, 0.13, 0.16])
def test_lowering_an_eccentric_orbit_beats_thrust_against_the_velocity(thrust):
    def braking(t, y):
        push = thrust / 1e3 / (1000 - thrust * t / (9.80665 * 2000))
        return np.r_[y[2:], -MU * y[:2] / np.hypot(*y[:2]) ** 3 - push * y[2:] / np.hypot(*y[2:])]

    def arrived(t, y):
        return 2 / np.hypot(*y[:2]) - y[2:] @ y[2:] / MU - 1 / 26500

    arrived.terminal = True
    perigee = np.array([16200, 0, 0, np.sqrt(MU * 1.56 / 16200)])
    simple = solve_ivp(braking, (0, 1e8), perigee, "DOP853", events=arrived, rtol=1e-8).t[-1]
    start = {"periapsis_radius_km": 16200, "eccentricity": 0.56, "inclination_deg": 10}
    result = solve(start, {"semi_major_axis_km": 26500}, spacecraft=ENGINE | {"thrust_n": thrust})
    assert 0.95 < result.duration_days * 86400 / simple < 1


def test_fewer_constraints_never_cost_more():
    targets = [{"periapsis_radius_km": 12000}, circle(12000)]
    free, fixed = (solve(circle(8000), target).duration_days for target in targets)
    assert free <= fixed + 1e-8


def test_a_retrograde_transfer_mirrors_the_prograde_one():
    start = {"semi_major_axis_km": 20000, "eccentricity": 0.3, "argp_deg": 30}
    prograde = solve(start | {"inclination_deg": 10}, circle(25000, 0))
    retrograde = solve(start | {"inclination_deg": 170}, circle(25000, 180))
    assert retrograde.duration_days == pytest.approx(prograde.duration_days, abs=1e-7)
    assert fly(retrograde) < 0.5


def test_free_revolutions_beat_every_fraction(short):
    free = short.mission.set({"transfer.revolutions": "free"}).solve()
    for revolutions in np.arange(64.2, 66, 0.3):
        fixed = short.mission.set({"transfer.revolutions": revolutions}).solve()
        assert fixed.revolutions == revolutions
        assert fixed.propellant_kg >= free.propellant_kg


@pytest.mark.parametrize(("low", "high"), [(7000, 7200), (6778, 6900)])
def test_the_best_whole_plane_spiral_is_the_first_that_is_long_enough(low, high):
    ends, craft = (circle(low), circle(high)), {"mass_kg": 1500, "thrust_n": 0.9, "isp_s": 1900}
    free = solve(*ends, spacecraft=craft)
    whole = solve(*ends, spacecraft=craft, transfer={"revolutions": "best-whole"})
    assert whole.revolutions == np.ceil(free.revolutions)


def test_a_free_start_beats_every_fixed_one(short):
    mission = short.mission.set({"transfer.revolutions": "free"})
    free = mission.set({"initial.true_anomaly_deg": "free"}).solve()
    for anomaly in (0, 90, free.initial_true_anomaly_deg - 3, free.initial_true_anomaly_deg + 3):
        assert (
            mission.set({"initial.true_anomaly_deg": anomaly}).solve().propellant_kg
            > free.propellant_kg
        )


def test_extremals_are_a_revolution_apart_and_ranked(short):
    found = short.mission.extremals()
    assert [each.revolutions for each in found[:1]] == [65]
    assert sorted(each.revolutions for each in found) == [65, 66, 67, 68]
    assert np.all(np.diff([each.propellant_kg for each in found]) > 0)


def test_three_thousand_revolutions():
    result = lt.Mission.load("leo-geo", {"spacecraft.thrust_n": 0.14}).solve()
    assert result.revolutions > 3000
    assert result.duration_days == pytest.approx(179.866 * 0.4017 / 0.14, rel=1e-3)


def test_a_target_equal_to_the_start():
    result = solve(circle(42164.17), {"orbit": "geo"})
    assert (result.duration_days, result.propellant_kg, result.burn_arcs) == (0, 0, 0)


def test_another_thrust_orbit_or_target_compiles_nothing(short, compilations):
    changes = {
        "spacecraft.thrust_n": 0.3,
        "initial.inclination_deg": 9,
        "target.inclination_deg": 2,
    }
    with compilations() as count:
        short.mission.set(changes).solve()
    assert count == [0]


def test_gradient_matches_solving_again(short):
    keys = [
        "spacecraft.thrust_n",
        "spacecraft.isp_s",
        "initial.apoapsis_radius_km",
        "initial.inclination_deg",
    ]
    point = dict(zip(keys, [0.548, 1790.0, 61971.0, 4.0], strict=True))
    gradient = jax.grad(lambda values: short.vary(values).propellant_kg)(point)
    mission = short.mission.set({"transfer.revolutions": 65})
    for key, value in point.items():
        up, down = (mission.set({key: value * k}).solve().propellant_kg for k in (1.00002, 0.99998))
        assert gradient[key] == pytest.approx(
            (up - down) / (0.00004 * value), rel=1e-3, abs=1e-3 / value
        )


def test_too_few_revolutions_are_named(short):
    with pytest.raises(lt.NoSolutionError, match=r"the quickest takes 6\d\."):
        short.mission.set({"transfer.revolutions": 40}).solve()


@pytest.mark.slow
def test_a_path_that_would_go_through_the_earth_is_bent_over_it():
    start = {"periapsis_altitude_km": 5, "apoapsis_altitude_km": 20000, "inclination_deg": 10}
    result = solve(start, {"eccentricity": 0.7})
    assert 0 <= result.min_altitude_km < 100 and 0 < result.limit_loss_bound < 0.01
    assert result.final_orbit["eccentricity"] == pytest.approx(0.7)
