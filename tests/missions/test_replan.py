"""The mission that remains from a day of a plan, and its solution."""

import json

import jax.numpy as jnp
import numpy as np
import pytest

import lt_jax as lt
from lt_jax.astro.frames import ICRS_TO_ECLIPTIC
from lt_jax.cli import main
from lt_jax.missions.mission import plan_of
from lt_jax.missions.schema.remainder import interrupted, remaining
from lt_jax.physics.craft import Craft
from lt_jax.physics.delayed import delayed
from lt_jax.physics.forces.function import FunctionForce
from lt_jax.transfers.orbit.waypoint import Waypoint
from tests.transfers.test_deep_space import to_mars
from tests.transfers.test_earth_orbits import raising
from tests.transfers.test_moving_targets import UNCERTIFIED, lasting

OPM = """CCSDS_OPM_VERS = 2.0
OBJECT_NAME = PROBE
CENTER_NAME = SUN
REF_FRAME = ICRF
TIME_SYSTEM = UTC
EPOCH = {}
X = {}\nY = {}\nZ = {}\nX_DOT = {}\nY_DOT = {}\nZ_DOT = {}
"""


@pytest.fixture(scope="module")
def plan():
    return lt.Mission.load("earth-mars", UNCERTIFIED).solve()


def rest_of(mission, day, revolution=0.3):
    """From a made-up point, so that nothing is solved."""
    far = mission.model.central_body == "sun"
    position, speed = ([1.6e8, 0, 0], 29.0) if far else ([42e3, 0, 0], 3.07)
    point = Waypoint(day, revolution, np.array(position), np.array([0, speed, 0]), 900.0)
    return lt.Mission.from_dict(remaining(mission.model, point, 5.0))


def assert_repeats(plan, day, days=1e-6, kg=1e-6):
    rest = plan.replan(day)
    assert rest.strategy == "guess"
    assert day + rest.duration_days == pytest.approx(plan.duration_days, abs=days)
    assert rest.final_mass_kg == pytest.approx(plan.final_mass_kg, abs=kg)
    return rest


@pytest.mark.parametrize("day", [0, 30, 60, 200, 345])
def test_with_no_outage_the_old_costate_is_the_answer(plan, day):
    rest = assert_repeats(plan, day)
    assert int(rest.solution.solution.search.evaluations) <= 2


def test_the_remaining_mission_solves_to_the_same_with_no_guess(plan):
    mission = plan.mission_from(100)
    assert (mission.model.launch_day, mission.model.spacecraft.age_days) == (100, 100)
    assert mission.solve().final_mass_kg == pytest.approx(plan.final_mass_kg, abs=1e-6)


def test_a_spiral_keeps_its_whole_revolutions():
    plan = lt.Mission.load("geo-short", UNCERTIFIED).solve()
    rest = assert_repeats(plan, 20.0)
    again = assert_repeats(rest, 20.0)
    flown = np.interp(40, plan.dataset["time_days"], plan.dataset["revolution"])
    assert flown + again.revolutions == pytest.approx(plan.revolutions, abs=1e-3)


def test_an_outage_costs_what_a_fresh_solve_with_that_coast_does(plan):
    rest = plan.replan(100, outage_days=30)
    fresh = plan.mission.set({"transfer.no_thrust_days": [[100, 130]]}).solve(guess=plan)
    single = plan.mission_from(100).set({"transfer.initial_coast_days": 30}).solve()
    assert rest.mission == single.mission and rest.strategy == "guess"
    assert rest.final_mass_kg == pytest.approx(single.final_mass_kg, abs=1e-6)
    # A plan that knows of the outage from launch on does better.
    assert rest.final_mass_kg < fresh.final_mass_kg < plan.final_mass_kg


def test_unsetting_the_duration_asks_for_the_least_time(plan):
    rest = plan_of(plan, "replan")
    (point,) = rest.points(np.array([330.0]))
    spec = rest.mission(point, {"transfer.duration_days": None}, on_course=False).spec()
    assert (spec.objective, spec.duration_days) == ("time", None)


def test_the_command_replans_a_stored_result_and_a_tracked_state(plan, tmp_path, capsys):
    plan.save(stored := tmp_path / "plan.nc")
    assert main(["replan", str(stored), "--day", "50", "--json"]) == 0
    exact = json.loads(capsys.readouterr().out)
    assert exact["final_mass_kg"] == pytest.approx(plan.final_mass_kg, abs=1e-6)
    assert exact["arrival_utc"] == plan.arrival_utc

    start = plan.mission_from(50).model.initial
    state = np.array([start.position_km, start.velocity_km_s])
    state[1] *= 1 - 1e-4
    (opm := tmp_path / "now.opm").write_text(
        OPM.format("2007-05-30T00:00:00", *(state @ ICRS_TO_ECLIPTIC).ravel())
    )
    assert main(["replan", str(stored), "--state", str(opm), "--json"]) == 0
    tracked = json.loads(capsys.readouterr().out)
    by_hand = plan.mission_from(50).set({"initial.velocity_km_s": state[1]}).solve()
    assert tracked["launch_day"] == pytest.approx(50) and tracked["strategy"] == "guess"
    assert tracked["final_mass_kg"] == pytest.approx(by_hand.final_mass_kg, abs=1e-5)
    assert abs(tracked["final_mass_kg"] - plan.final_mass_kg) > 1e-3

    opm.write_text(opm.read_text().replace("2007-05-30", "2009-05-30"))
    assert main(["replan", str(stored), "--state", str(opm)]) == 2
    assert "is day 781 of a flight" in capsys.readouterr().err
    assert main(["replan", str(stored)]) == 2


def test_a_stored_path_that_is_not_found_again_gives_the_start(plan):
    dataset = plan.dataset.copy(deep=True)
    dataset["position_km"] += np.array([0, 0, 500.0])
    moved, true = (each.mission_from(77).model for each in (lt.Result.from_dataset(dataset), plan))
    offset = np.subtract(moved.initial.position_km, true.initial.position_km)
    np.testing.assert_allclose(offset, [0, 0, 500], atol=1e-3)
    assert moved.spacecraft.mass_kg == pytest.approx(true.spacecraft.mass_kg, abs=1e-8)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "needs a day, or a file"),
        ({"day": -1}, "the day must be a finite number, 0 or more"),
        ({"day": "soon"}, "the day must be a finite number"),
        ({"day": 348.795}, "day 348.795 is outside the flight"),
        ({"day": 1, "outage_days": np.nan}, "the outage must be a finite number"),
        ({"day": 300, "outage_days": 50}, "leaves no time to thrust in the 48.795 days"),
        ({"day": 1, "changes": {"spacecraft.mas_kg": 1}}, "did you mean spacecraft.mass_kg"),
    ],
)
def test_bad_arguments_are_refused(plan, arguments, cause):
    with pytest.raises(lt.InputError, match=cause):
        plan.replan(**arguments)


@pytest.mark.parametrize(
    ("mission", "cause"),
    [
        (lambda: lt.Mission.load("battery"), "takes an orbit transfer, and this is a battery"),
        (lambda: lt.Mission.load("gto-geo", {"transfer.model": "averaged"}), "an averaged result"),
    ],
)
def test_other_results_are_refused(mission, cause):
    result = lt.Result({})
    result.mission = mission()
    for call in (result.mission_from, result.replan, lambda _: lt.margins(result)):
        with pytest.raises(lt.InputError, match=cause):
            call(1)


def test_the_array_ages_on_and_the_launcher_is_gone():
    engine = {"power.array_kw": 10, "power.loss_per_year": 0.1, "power.kg_per_kw": 20}
    engine |= {"thruster.efficiency": 0.6, "thruster.isp_s": 3000, "spacecraft.age_days": 365.25}
    changes = engine | {"launch_day": 20, "objective": "net-mass", "spacecraft.dry_mass_kg": 500}
    mission = lt.Mission.load("mars-window", changes)
    old, new = mission.model.spec(), rest_of(mission, 100.0).model.spec()
    assert old.plant.available_kw(1.0, 0.0) == pytest.approx(9)
    assert new.plant.available_kw(1.3, 50.0) == pytest.approx(old.plant.available_kw(1.3, 150.0))
    assert new.plant.curve == old.plant.curve
    assert (new.stage, new.net, new.spacecraft.mass_kg, new.dry_mass_kg) == (None, None, 900, 500)
    assert (new.launch_day, new.duration_days, new.objective) == (120, 300, "propellant")


@pytest.mark.parametrize(
    ("day", "outage", "pauses"),
    [
        (5, 0, [(0, 5), (45, 55), (95, 105)]),
        (20, 0, [(30, 40), (80, 90)]),
        (55, 0, [(0, 5), (45, 55)]),
        (20, 30, [(0, 40), (80, 90)]),
        (5, 2, [(0, 5), (45, 55), (95, 105)]),
        (110, 3, [(0, 3)]),
    ],
)
def test_forced_coasts_keep_their_dates_and_join_an_outage(day, outage, pauses):
    coasts = {"transfer.initial_coast_days": 10, "transfer.no_thrust_days": [[100, 110], [50, 60]]}
    mission = to_mars(lasting(400) | coasts | {"transfer.final_coast_days": 20})
    spec = interrupted(rest_of(mission, float(day)).model, outage).spec()
    assert sorted(spec.pauses_days) == [*pauses, (380 - day, 420 - day)]
    with pytest.raises(lt.InputError, match="day 390 is in the final coast"):
        rest_of(mission, 390.0)


def test_a_slot_and_its_axes_stay_where_they_were():
    counts = {"search.min_revolutions": 10, "search.max_revolutions": 30}
    mission = lt.Mission.load("geo-slot", counts)
    rest = rest_of(rest_of(mission, 5.0, 5.0), 7.0, 7.0).model
    assert (rest.launch_day, rest.frame_day) == (12, 0)
    assert (rest.search.min_revolutions, rest.search.max_revolutions) == (0, 18)
    assert rest.spec().target[4:] == pytest.approx(mission.model.spec().target[4:], abs=1e-9)
    with pytest.raises(lt.InputError, match='frame_day: needs frame = "of-date"'):
        raising({"frame_day": 1})


def test_the_clocks_of_own_parts_run_on():
    class Fading(lt.Engine):
        def output(self, craft):
            return 1 / craft.days, 1.0

    class Chasing(lt.End):
        def miss(self, craft):
            return craft.days

    class Curfew(lt.Limit):
        def fault(self, history):
            return f"day {history['time_days'][0]:g}"

    now = Craft(1.0, *[None] * 5)
    assert delayed(delayed(Fading(), 2.0), 1.0).output(now)[0] == 0.25
    assert delayed(FunctionForce(lambda seconds, *_: seconds), 2.0).acceleration(now) == 3 * 86400
    assert delayed(Chasing(), 2.0).miss(now) == 3
    limit = delayed(Curfew(), 2.0)
    assert limit.fault({"time_days": np.ones(1)}) == "day 3" and not limit.defines("clearance")


@pytest.mark.slow
@pytest.mark.longest
def test_a_force_that_changes_with_time_is_carried_over():
    def gust(seconds, position, velocity, mass):
        return jnp.array([0, 0, 2e-8]) * jnp.sin(seconds / 5e6)

    assert_repeats(lt.Mission.load("earth-mars", UNCERTIFIED).solve(accelerations=[gust]), 120.0)


@pytest.mark.slow
def test_the_last_burn_of_a_move_in_a_frame_of_date_is_repeated():
    assert_repeats(lt.Mission.load("geo-slot", UNCERTIFIED).solve(), 19.8, kg=1e-9)
