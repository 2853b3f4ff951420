"""The generator of planted missions in `benchmarks/planted`, and the harness that solves them."""

from functools import partial
from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import lt_jax as lt
from benchmarks.planted import features, judging, kepler, relations, report, running, trial
from benchmarks.planted.planting import plant
from lt_jax.transfers.verify import textbook

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
USUAL = {axis: next(iter(values)) for axis, values in features.AXES.items()}
TROUBLED = """
import os, time

def trial(outline):
    if outline.index == 0:
        os._exit(3)
    time.sleep(600 * (outline.index == 2))
    answer = {"objective": "time", "cost": 2, "planted_cost": 1, "dearer": True, "faults": []}
    yield answer | {"method": "direct", "strategy": "any", "optimality": None, "seconds": 1}
"""


def outline(revolutions, index=0, **unusual):
    return features.Outline(0, index, USUAL | unusual, revolutions)


def as_result(planted):
    """The planted flight, in the form of an answer."""
    states, mass, days, directions = planted.flight
    histories = {
        "position_km": (("sample", "axis"), states[:, :3]),
        "velocity_km_s": (("sample", "axis"), states[:, 3:]),
        "mass_kg": ("sample", mass),
        "time_days": ("sample", days),
        "thrust_direction": (("sample", "axis"), directions),
        "throttle": ("sample", directions.any(axis=1).astype(float)),
        "revolution": ("sample", np.zeros(len(days))),
    }
    return SimpleNamespace(dataset=xr.Dataset(histories), summary={})


def cartesian_flight(planted):
    """The last position, velocity and mass, by SciPy and the textbook's forces."""
    spec, seconds = planted.setting.spec, planted.flight.days * 86400

    def rates(t, y, control):
        r, v, days = y[None, :3], y[None, 3:6], np.array([t / 86400])
        (thrust,), (flow,), light = *textbook.engine(spec, r, days), 1.0
        if spec.environment.shadow != "none":
            (light,) = textbook.light(*textbook.discs(spec, r, textbook.sun(spec, days)))
        normal = np.cross(y[:3], y[3:6])
        axes = np.array([y[:3], np.cross(normal, y[:3]), normal])
        newtons = light * thrust * (control / textbook.length(axes)) @ axes
        newtons += textbook.surface_forces(spec, r, v, days)[0][0]
        pull = textbook.perturbation(spec, r, days) - spec.mu_km3_s2 * r / textbook.length(r) ** 3
        return np.r_[v[0], pull[0] + newtons / 1e3 / y[6], -light * flow * control.any()]

    y = np.r_[planted.setting.state, planted.setting.mass_kg]
    for first, last, control in zip(seconds, seconds[1:], planted.programme.controls, strict=False):
        step = {"first_step": last - first, "rtol": 1e-10, "atol": 1e-12}
        y = solve_ivp(rates, (first, last), y, args=(control,), **step).y[:, -1]
    return y


@pytest.mark.parametrize("seed", range(3))
def test_every_compatible_pair_occurs_in_300_missions(seed):
    drawn = features.outlines(seed, 300)
    met = set().union(*(features.pairs_of(each.features) for each in drawn))
    assert met == features.compatible_pairs()
    assert {choice for pair in met for choice in pair} == {
        (axis, value) for axis, values in features.AXES.items() for value in values
    }
    assert drawn[:20] == features.outlines(seed, 20)
    revolutions = np.array([each.revolutions for each in drawn])
    assert 0.05 <= revolutions.min() < 0.1 and 1000 < revolutions.max() <= 3000
    assert np.mean(revolutions > 300) < 0.1


def test_pairs_that_exclude_each_other_by_way_of_a_third_are_left_out():
    assert {("elements", "mean"), ("start", "launcher")} not in features.compatible_pairs()
    assert {("elements", "mean"), ("start", "free")} in features.compatible_pairs()


@pytest.mark.parametrize(
    "unusual",
    [
        {"gravity": "field", "shadow": "cone", "third_bodies": "some", "drag": "exponential"},
        {"body": "sun", "engine": "named", "duty_cycle": "some", "goal": "duration"},
    ],
)
def test_the_planted_flight_is_that_of_scipy_in_cartesian_coordinates(unusual):
    planted = plant(outline(1.2, light_pressure="some", **unusual))
    found, (states, mass, *_) = cartesian_flight(planted), planted.flight
    assert 0 < planted.thrust_share < 1
    miss = textbook.length((found[:6] - states[-1]).reshape(2, 3))
    assert np.all(miss < 1e-7 * textbook.length(states[-1].reshape(2, 3)))
    assert mass[0] - found[6] == pytest.approx(mass[0] - mass[-1], rel=1e-6)


@pytest.mark.parametrize(("e", "tilt"), [(0, 0), (0.3, 0), (0, 100), (0.3, 100)])
def test_elements_give_back_their_state_even_where_an_angle_has_no_meaning(e, tilt):
    orbit = dict(zip(kepler.SIZES[2:] + kepler.ANGLES, (2, e, tilt, 40, 130, 250), strict=True))
    state = kepler.state_of(orbit, 1.0)
    assert kepler.state_of(kepler.elements_of(state, 1.0), 1.0) == pytest.approx(state, abs=1e-12)


def test_drawn_missions_are_valid_and_their_planted_flights_fulfil_them(tmp_path):
    short = [each for each in features.outlines(0, 60) if each.revolutions < 10]
    for each in (each for each in short if each.features["drag"] != "msis00"):
        planted = plant(each)
        (tmp_path / "mission.toml").write_text(planted.toml())
        mission = lt.Mission.load(tmp_path / "mission.toml")
        assert mission.to_dict() == lt.Mission.from_dict(planted.mission).to_dict()
        flown, random = as_result(planted), np.random.default_rng(0)
        assert judging.faults(planted, planted.mission, flown) == []
        for related in relations.relations_of(planted.mission, flown, planted.cost, random):
            lt.Mission.from_dict(related.mission)
            assert related.is_restart or not judging.faults(planted, related.mission, flown)
    assert plant(short[0]).mission == plant(short[0]).mission


@pytest.mark.parametrize(
    ("section", "key", "factor"),
    [
        ("initial", "semi_major_axis_km", 1.0001),
        ("target", "inclination_deg", 1.001),
        ("transfer", "duration_days", 1.0001),
        ("transfer", "initial_coast_days", 20),
        ("limits", "max_distance_km", 0.7),
        ("spacecraft", "mass_kg", 0.999),
    ],
)
def test_an_answer_to_another_mission_is_wrong(section, key, factor):
    unusual = {"target": "orbit", "goal": "duration", "forced_coast": "initial", "limit": "ceiling"}
    planted = plant(outline(2.0, 1, **unusual))
    assert planted.thrust_share > 0
    planted.mission[section][key] *= factor
    assert judging.faults(planted, planted.mission, as_result(planted))


@pytest.mark.parametrize(
    ("kind", "tighter"),
    [
        ("sun_angle", {"sun_angle_deg": [89, 91]}),
        ("off_track", {"max_off_track_deg": 5}),
        ("slew", {"max_slew_deg_h": 1e-3}),
        ("burns", {"min_burn_minutes": 1e6}),
    ],
)
def test_a_planted_flight_keeps_its_limit_on_the_thrust_and_no_far_tighter_one(kind, tighter):
    planted = plant(outline(4.0, 1, goal="duration", thrust_limit=kind))
    assert tighter.keys() <= planted.mission["limits"].keys()
    assert not judging.faults(planted, planted.mission, as_result(planted))
    found = judging.faults(planted, planted.mission | {"limits": tighter}, as_result(planted))
    assert found == [f"it breaks {key}" for key in tighter]


def test_a_run_outlives_its_worker_and_resumes_from_its_journal(tmp_path, monkeypatch):
    (tmp_path / "troubled.py").write_text(TROUBLED)
    monkeypatch.syspath_prepend(tmp_path)
    troubled = import_module("troubled").trial
    drawn, journal = [outline(1.0, index) for index in range(3)], tmp_path / "journal"
    first = list(running.run(drawn[:2], troubled, journal, 60))
    assert first[0]["failure"] == "the worker died with status 3" and first[1]["cost"] == 2
    journal.write_text(journal.read_text() + '{"seed": 0, "ind')
    records = list(running.run(drawn, troubled, journal, 0.2))
    assert records[:2] == first and records[2]["failure"] == "stopped after 0.2 s"
    assert list(running.read_journal(journal).values()) == records
    words = report.summary(records)
    assert "direct answers: 1 of 3" in words and "failures: 2 of 3" in words and "DEARER" in words


@pytest.mark.slow
def test_a_small_sample_is_solved(tmp_path):
    drawn = [outline(3.0, 0, target="orbit"), outline(2.0, 1, target="orbit")]
    tried = partial(trial.trial, with_relations=False)
    outcomes = report.tally(list(running.run(drawn, tried, tmp_path / "journal", 600)))
    assert outcomes["answers"] == [0, 1]
    assert outcomes["dearer than planted"] == outcomes["wrong answers"] == []
