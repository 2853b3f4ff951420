"""Missions of several legs, against EMTG's, SciPy's flights and single legs."""

import csv
import math
import warnings
from itertools import pairwise

import jax
import numpy as np
import pytest
from oem import OrbitEphemerisMessage

import lt_jax as lt
from benchmarks.planted import tours
from lt_jax.transfers.tour import check
from lt_jax.transfers.verify import textbook
from tests.validation.references import EARTH_ASSIST

EARTH_MU, EARTH_RADIUS_KM = 398600.4418, 6378.14
UNCERTIFIED = {"search.certify": False}


@pytest.fixture(scope="module")
def assist():
    return lt.Mission.from_dict(EARTH_ASSIST).solve()


def near(result, changes):
    with warnings.catch_warnings(action="error"):  # a search afresh would warn
        return lt.Mission.from_dict(EARTH_ASSIST).set(UNCERTIFIED | changes).solve(guess=result)


def excess_velocities(result):
    data, spec = result.dataset, result.mission.model.spec()
    k = int(data["visit_sample"][1])
    place, velocity = textbook.body(spec, "earth", float(data["time_days"][k]))
    assert np.linalg.norm(data["position_km"].values[k] - place) < 1
    return data["velocity_km_s"].values[[k, k + 1]] - velocity


def test_an_assist_is_a_hyperbola_and_has_its_coasts(assist):
    (stop,), (before, after) = assist.stops, excess_velocities(assist)
    speed = np.linalg.norm(before)
    turn = math.acos(before @ after / speed**2)
    assert np.linalg.norm(after) == pytest.approx(speed, abs=1e-6)
    assert (stop["v_inf_km_s"], stop["turn_deg"]) == pytest.approx((speed, math.degrees(turn)))
    eccentricity = 1 + (EARTH_RADIUS_KM + stop["altitude_km"]) * speed**2 / EARTH_MU
    assert math.sin(turn / 2) == pytest.approx(1 / eccentricity, rel=1e-6)
    since = assist.dataset["time_days"].values - stop["day"]
    assert not assist.dataset["throttle"].values[(since > -29.999) & (since < 6.999)].any()
    assert assist.optimality["status"] == "certified" and stop["gain_kg"] > 10


def test_the_day_of_an_assist_is_where_the_mass_is_stationary(assist):
    day = assist.stops[0]["day"]
    early, late = (near(assist, {"stops.1.day": day + k}).final_mass_kg for k in (-0.1, 0.1))
    assert max(early, late) < assist.final_mass_kg
    assert abs(late - early) < 0.05 * (2 * assist.final_mass_kg - early - late)


def test_a_bound_that_is_pressed_is_met_and_one_that_is_not_changes_nothing(assist):
    high = near(assist, {"stops.1.min_altitude_km": 2000})
    assert high.stops[0]["altitude_km"] == pytest.approx(2000, abs=1e-2)
    assert high.final_mass_kg < assist.final_mass_kg
    loose = near(assist, {"stops.1.day": [400, 500], "stops.1.max_v_inf_km_s": 9})
    assert loose.final_mass_kg == pytest.approx(assist.final_mass_kg, rel=1e-9)


def test_the_check_sees_a_wrong_assist(assist):
    outcome = assist.solution
    first, stop, last = outcome.passages
    faster = stop._replace(excesses_km_s=stop.excesses_km_s * [[1], [1.00001]])
    assert "excess speed changes" in check.fault(outcome.spec, [first, faster, last])
    turned = stop._replace(excesses_km_s=stop.excesses_km_s[[0, 0]] * [[1, 1, 1], [-1, -1, 1]])
    assert "needs an altitude of -" in check.fault(outcome.spec, [first, turned, last])
    aside = stop._replace(offsets_km=stop.offsets_km + 100)
    assert "173 km from the body" in check.fault(outcome.spec, [first, aside, last])


def test_a_tour_is_stored_printed_drawn_and_exported(assist, tmp_path):
    assist.save(tmp_path / "a.nc")
    stored = lt.load(tmp_path / "a.nc")
    assert stored.stops == assist.stops and stored.mission == assist.mission
    assert "gravity-assist" in repr(stored) and "2025-11-15" in stored._repr_html_()
    assert "Earth\n2025-11-15" in [text.get_text() for text in stored.plot().axes[0].texts]
    for name in ("a.oem", "a.bsp", "a.aem", "a.thrust", "a.csv"):
        stored.export(tmp_path / name)
    blocks = [list(each.states) for each in OrbitEphemerisMessage.open(tmp_path / "a.oem")]
    jumps = [
        np.linalg.norm(right[0].velocity - left[-1].velocity) for left, right in pairwise(blocks)
    ]
    change = np.linalg.norm(np.diff(excess_velocities(assist), axis=0))
    assert sorted(jumps)[-2:] == pytest.approx([0, change], abs=1e-6)


def test_a_sweep_counts_the_stops_from_one(assist):
    mission = lt.Mission.from_dict(EARTH_ASSIST)
    sweep = lt.sweep(mission, {"stops.1.day": [465, 470, 475]}, guess=assist, workers=1)
    assert sweep["converged"].all() and sweep["cost"].argmin("stops.1.day") == 1
    assert lt.cell(sweep).stops[0]["altitude_km"] == pytest.approx(sweep["stops.1.altitude_km"][1])


def test_vary_gives_the_slope_of_the_mass(assist):
    def mass_kg(newtons):
        return assist.vary({"spacecraft.thrust_n": newtons}).final_mass_kg

    thrust = EARTH_ASSIST["spacecraft"]["thrust_n"]
    less, more = (near(assist, {"spacecraft.thrust_n": k * thrust}) for k in (0.995, 1.005))
    slope = (more.final_mass_kg - less.final_mass_kg) / (0.01 * thrust)
    assert float(jax.grad(mass_kg)(thrust)) == pytest.approx(slope, rel=2e-3)
    assert float(mass_kg(1.005 * thrust)) == pytest.approx(more.final_mass_kg, rel=1e-9)
    masses, slopes = jax.jit(jax.vmap(jax.value_and_grad(mass_kg)))(
        thrust * np.array([0.995, 1.005])
    )
    assert masses == pytest.approx([less.final_mass_kg, more.final_mass_kg], rel=1e-9)
    assert float(slopes.mean()) == pytest.approx(slope, rel=2e-3)
    with pytest.raises(lt.InputError, match="first derivatives only"):
        jax.hessian(mass_kg)(thrust)


def test_a_flyby_that_drops_mass_is_flown_again_by_scipy(tmp_path):
    planted = tours.flybys(1)
    mission = lt.Mission.from_dict(planted.tables).set(UNCERTIFIED)
    assert tours.judged(planted, mission.solve()) == "right"
    result = mission.set({"stops.1.mass_change_kg": -100}).solve()
    assert tours.largest_miss_km(planted, result) < 1
    assert result.final_mass_kg == pytest.approx(1400 - result.propellant_kg)
    result.export(tmp_path / "burns.csv", "burns")
    with open(tmp_path / "burns.csv") as rows:
        burnt = sum(float(row["propellant_kg"]) for row in csv.DictReader(rows))
    assert burnt == pytest.approx(result.propellant_kg)


def test_a_stop_on_the_way_of_a_single_leg_costs_nothing():
    single = lt.Mission.load("earth-mars", UNCERTIFIED).solve()
    point = single.dataset.isel(sample=single.dataset.sizes["sample"] // 2)
    stop = {key: point[key].values.tolist() for key in ("position_km", "velocity_km_s")}
    stop |= {"action": "flyby", "day": float(point["time_days"])}
    tour = single.mission.set({"stops": [stop]}).solve()
    assert tour.final_mass_kg == pytest.approx(single.final_mass_kg, rel=1e-8)


def test_dates_that_cannot_be_flown_end_in_advice():
    weak = lt.Mission.from_dict(EARTH_ASSIST).set(
        {"spacecraft.thrust_n": 0.002, "search.starts": 2}
    )
    with pytest.raises(lt.NoSolutionError, match=r"there may be none.*raise the thrust"):
        weak.solve()


@pytest.mark.slow
@pytest.mark.longest
def test_a_launch_keeps_to_its_declination():
    result = lt.Mission.load("sample-return", {"initial.max_declination_deg": 28.5}).solve()
    assert result.departure_declination_deg == pytest.approx(28.5, abs=1e-4)
    assert result.launch_mass_kg == pytest.approx(
        np.polyval([0.35, -65, 3000], result.departure_c3_km2_s2)
    )


@pytest.mark.slow
@pytest.mark.longest
def test_a_tour_ends_on_an_orbit_with_free_elements():
    target = {"semi_major_axis_au": 1.3, "inclination_deg": 15}
    changes = {"target": target, "transfer.duration_days": 1200}
    orbit = lt.Mission.from_dict(EARTH_ASSIST).set(UNCERTIFIED | changes).solve().final_orbit
    assert orbit["semi_major_axis_km"] == pytest.approx(1.3 * 149597870.7)
    assert orbit["inclination_deg"] == pytest.approx(15)


@pytest.mark.slow
@pytest.mark.longest
@pytest.mark.parametrize(
    "planted",
    [
        pytest.param(lambda: tours.flybys(50), id="fifty flybys"),
        pytest.param(lambda: tours.plant(0, 4), id="free dates"),
        pytest.param(lambda: tours.plant(0, 32), id="scheduled burns"),
        pytest.param(lambda: tours.plant(0, 57), id="a ballistic rendezvous"),
        pytest.param(lambda: tours.plant(101, 4), id="a burn from a zero primer"),
    ],
)
def test_planted_tours(planted):
    planted = planted()
    result = lt.Mission.from_dict(planted.tables).set(UNCERTIFIED).solve()
    assert tours.judged(planted, result) == "right"


@pytest.mark.slow
@pytest.mark.longest
def test_a_servicer_meets_each_satellite_and_stays_with_it():
    result = lt.Mission.load("debris-tour").solve()
    data, stops = result.dataset, result.mission.model.spec().itinerary.stops
    for stop, k in zip(stops, data["visit_sample"].values[1:], strict=False):
        assert math.dist(data["position_km"][k], stop.place.position_km) < 0.1
        assert data["mass_kg"][k + 1] - data["mass_kg"][k] == pytest.approx(-25)
        since = data["time_days"].values - stop.days[0]
        assert not data["throttle"].values[(since > 1e-6) & (since < 1 - 1e-6)].any()


@pytest.mark.slow
@pytest.mark.longest
def test_a_servicer_shares_its_days_between_two_drifts_as_the_closed_form_does(tmp_path):
    """Two impulses that shift a longitude by θ in a time t cost 2 a θ / (3 t) together. So the
    times of two shifts go as the roots of their angles, which here are as 1 to 2."""
    mission = lt.Mission.load(
        "geo-slot",
        {
            "initial.longitude_deg": 0,
            "stops": [{"orbit": "geo", "longitude_deg": 4, "stay_days": [2, 5]}],
            "target.longitude_deg": 20,
            "spacecraft.thrust_n": 0.5,
            "transfer.duration_days": 26,
        },
    )
    result = mission.solve()
    (stop,) = result.stops
    assert stop["stay_days"] == 2 and stop["day"] == pytest.approx(8, abs=1)
    impulses = 2 / 3 * 42164.17 * np.radians(4 / 8 + 16 / 16) / 86400
    assert impulses < result.delta_v_km_s < 1.1 * impulses
    assert result.optimality["status"] == "inconclusive"
    result.save(tmp_path / "tour.nc")
    again = lt.load(tmp_path / "tour.nc")
    assert again.mission.model.stops[0].day == stop["day"]
    assert again.solution.cost == pytest.approx(result.propellant_kg, rel=1e-6)
