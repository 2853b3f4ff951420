"""The direct method of an orbit transfer, and the missions that only it solves."""

import numpy as np
import pytest

import lt_jax as lt
from lt_jax.control.direct.costates import flight, model
from lt_jax.transfers.leg import pose
from lt_jax.transfers.orbit.solve import solve
from lt_jax.transfers.search.moves import leg_of
from tests.transfers.flight import fly

DIRECT = {"transfer.method": "direct"}


@pytest.fixture(scope="module")
def to_mars():
    return lt.Mission.load("earth-mars", DIRECT).solve()


def leg(mass_kg, days, initial, target):
    """One of a tour of asteroids, from the 12th global trajectory optimisation competition."""
    ends = [{"position_km": r, "velocity_km_s": v} for r, v in (initial, target)]
    return lt.Mission.from_dict(
        {
            "central_body": "sun",
            "spacecraft": {"mass_kg": mass_kg, "thrust_n": 0.6, "isp_s": 4000},
            "initial": ends[0],
            "target": ends[1],
            "transfer": {"coast": True, "duration_days": days},
            "search": {"starts": 8},
        }
    )


def test_it_reaches_the_published_mass_and_scipy_flies_it(to_mars):
    assert (to_mars.method, to_mars.burn_arcs) == ("direct", 3)
    assert to_mars.final_mass_kg == pytest.approx(603.935, abs=0.01)
    assert 0 <= to_mars.gap_estimate < 1e-5
    assert set(np.unique(to_mars.dataset["throttle"])) == {0, 1}
    assert fly(to_mars) < 50


def test_its_costates_are_those_of_the_extremal(to_mars):
    exact = lt.Mission.load("earth-mars", {"search.certify": False}).solve()
    found, wanted = (np.asarray(r.solution.solution.guess.costate) for r in (to_mars, exact))
    assert found == pytest.approx(wanted, abs=2e-3)


def test_it_compares_whole_revolutions():
    result = lt.Mission.load("earth-dionysus", DIRECT).solve()
    assert result.final_mass_kg == pytest.approx(2718.33, abs=0.05)


def test_a_stored_answer_is_a_guess_and_vary_refuses_it(to_mars, tmp_path):
    to_mars.save(tmp_path / "a.nc")
    stored = lt.load(tmp_path / "a.nc")
    assert stored.summary == to_mars.summary
    longer = stored.mission.set({"transfer.duration_days": 355, "transfer.method": "auto"})
    near, afresh = longer.solve(guess=stored), longer.solve()
    assert (near.strategy, near.method) == ("guess", "indirect")
    assert near.final_mass_kg == pytest.approx(afresh.final_mass_kg, abs=1e-4)
    with pytest.raises(lt.InputError, match="an answer of the direct method"):
        stored.vary({"spacecraft.thrust_n": 0.51})


def test_the_averaged_model_has_no_direct_answer():
    with pytest.raises(lt.InputError, match=r"transfer\.method"):
        lt.Mission.load("geo-short", DIRECT | {"transfer.model": "averaged"})


def test_the_slope_by_the_duration_is_that_of_two_solves(to_mars):
    spec = to_mars.mission.model.spec()

    def longer(days):
        return spec._replace(duration_days=spec.duration_days + days)

    expected = solve(longer(0.5)).cost - solve(longer(-0.5)).cost
    assert solve(spec).slope(longer) == pytest.approx(expected, rel=2e-3)


def test_the_model_of_a_table_has_the_derivatives_of_its_flight(to_mars):
    """Away from the optimum, where the costate jumps and the burns are misplaced."""
    solution, random = solve(to_mars.mission.model.spec()).solution, np.random.default_rng(0)
    dynamics, options, table = pose(leg_of(solution)), solution.options, solution.guess.path
    size = table.costates.size + table.switches.size + 3
    table = model.moved(table, 1e-2 * random.normal(size=size) * (np.arange(size) < size - 3))
    here = flight.fly(dynamics, options, table)
    found = model.model_of(here, flight.pieces(dynamics, options, here), np.ones(7), np.inf)
    for direction in random.normal(size=(3, size)) * (np.arange(size) < size - 1):
        ahead, behind = (
            flight.fly(dynamics, options, model.moved(table, by * direction))
            for by in (1e-6, -1e-6)
        )
        slope = (ahead.payoff - behind.payoff) / 2e-6
        assert found.gradient @ direction == pytest.approx(slope, rel=1e-3)
        change = (ahead.miss - behind.miss) / 2e-6  # the matrices are the cheaper solver's
        assert np.linalg.norm(found.normals @ direction - change) < 1e-3 * np.linalg.norm(change)


def test_burns_that_cross_or_leave_the_flight_are_tidied():
    burns = np.array([[-1, 1], [0.5, 2], [3, 2.9], [4, 5], [9, 11], [12, 13.0]])
    table = flight.Table(np.array([-1, 5, 11.0]), np.eye(4), 10.0, np.zeros(0), burns=burns)
    tidy = table.within(0.0)
    assert tidy.burns.tolist() == [[-np.inf, 2], [4, 5], [9, np.inf]]
    assert (tidy.nodes.tolist(), tidy.costates.argmax(axis=1).tolist()) == ([5], [0, 2])


def test_a_leg_that_thrusts_for_a_hundredth_of_its_time_beats_the_tour():
    result = leg(
        1211.1325930712537,
        1569.7987073105032,
        (
            [373033560.74453264, -138621084.5766168, 2563861.063945188],
            [7.075297799686193, 17.15499442916327, 1.1877248813420063],
        ),
        (
            [288139988.4522098, -293999498.2197577, -12313186.275793962],
            [12.657683277239057, 12.75422425296942, 1.1046383461068328],
        ),
    ).solve()
    assert result.final_mass_kg > 1189.959
    assert fly(result) < 50


def test_a_leg_that_needs_no_thrust_has_none():
    result = leg(
        1287.08085041835,
        1101.0887255024281,
        (
            [352219600.97407943, 185088188.4861346, -16785108.11662565],
            [-9.230513007930751, 16.250159634622914, -1.2307317634750143],
        ),
        (
            [-83292570.65101197, -434782882.3917988, 34927170.04953936],
            [16.560201164828133, -2.7852625565802747, 0.12032342417178274],
        ),
    ).solve()
    assert result.propellant_kg < 1e-6


@pytest.mark.slow
def test_a_spiral_agrees_with_shooting():
    direct, shot = (
        lt.Mission.load("geo-short", {"transfer.method": each}).solve()
        for each in ("direct", "indirect")
    )
    assert (direct.method, shot.method) == ("direct", "indirect")
    assert direct.duration_days == pytest.approx(shot.duration_days, rel=1e-6)


@pytest.mark.slow
def test_a_refuted_extremal_gives_way_to_a_better_one():
    """Shooting alone ends on a saddle of 12.95 days; with a fixed periapsis, 11.67 are enough."""
    angles = {"inclination_deg": 51.502, "raan_deg": 55.606, "argp_deg": 96.336}
    result = lt.Mission.from_dict(
        {
            "spacecraft": {"mass_kg": 1000, "thrust_n": 1.853, "isp_s": 2000},
            "initial": {"semi_major_axis_km": 27695.363, "eccentricity": 0.003}
            | {"true_anomaly_deg": 316.92, **angles},
            "target": {"semi_major_axis_km": 33176.235, "eccentricity": 0.601}
            | {"inclination_deg": 64.252, "raan_deg": 70.112},
        }
    ).solve()
    assert result.duration_days < 11.67
    assert result.optimality["status"] == "certified"


@pytest.mark.slow
@pytest.mark.longest
@pytest.mark.parametrize("cap_km_s", [2, 3, 6])
def test_a_cap_on_the_launch_speed_that_is_not_reached_costs_nothing(cap_km_s):
    stage = {"mass_kg": 4500, "parking_radius_km": 6571, "isp_s": 333, "dropped_mass_kg": 700}
    result = lt.Mission.from_dict(
        {
            "central_body": "sun",
            "epoch": "2028-08-01",
            "launch_day": 90,
            "launcher": stage,
            "power": {"array_kw": 14, "bus_kw": 0.7},
            "thruster": {"model": "next", "count": 2},
            "initial": {"planet": "earth", "max_v_inf_km_s": cap_km_s},
            "target": {"planet": "mars"},
            "transfer": {"coast": True, "duration_days": 420},
        }
    ).solve()
    assert result.final_mass_kg == pytest.approx(851.4, abs=0.05)
    assert result.departure_v_inf_km_s == pytest.approx(0.549, abs=0.01)


@pytest.mark.slow
@pytest.mark.longest
def test_a_deorbit_of_900_revolutions_under_j2():
    """A burn at each apoapsis needs 82 m/s without J2, whose swing is worth up to 20 km of 290."""
    orbit = {"periapsis_altitude_km": 590, "apoapsis_altitude_km": 590, "inclination_deg": 97.75}
    result = lt.Mission.from_dict(
        {
            "epoch": "2032-10-15",
            "spacecraft": {"mass_kg": 175, "thrust_n": 0.018, "isp_s": 1350},
            "initial": orbit,
            "target": {"periapsis_altitude_km": 300},
            "transfer": {"coast": True, "duration_days": 60},
            "environment": {"gravity_degree": 2, "gravity_order": 0},
        }
    ).solve()
    assert 0.070 < result.delta_v_km_s < 0.082
