"""The pieces of the limits on the thrust, each against a search that knows nothing of it."""

from dataclasses import replace
from itertools import product

import jax
import numpy as np
import pytest
from scipy.optimize import minimize

import lt_jax as lt
from lt_jax.physics.pointing import Bearings, Pointing
from lt_jax.physics.programmes import Lead, Timetable
from lt_jax.physics.steering import Steering
from lt_jax.transfers.orbit.spec import Operating
from lt_jax.transfers.search.slewing import best_directions
from lt_jax.transfers.search.timetable import Shortest, best_burns


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def angle_deg(vectors, axis):
    return np.degrees(np.arccos(np.clip(np.sum(vectors * axis, axis=-1), -1, 1)))


@pytest.mark.parametrize(
    ("sun_angles", "cone"), [((50, 100), None), ((100, 180), None), (None, 25), ((35, 150), 40)]
)
def test_the_closed_form_is_the_greatest_hamiltonian_of_the_allowed_directions(sun_angles, cone):
    """The thrust is a third of gravity here, so that the rate of longitude depends on it."""
    random = np.random.default_rng(0)
    pointing = Pointing(sun_angles and tuple(np.radians(sun_angles)), cone and np.radians(cone))
    grid = unit(random.normal(size=(100_000, 3)))

    @jax.jit
    def best(primer, sun, track):
        steering = Steering(0.7, 1.2, tuple(primer), 0.6, 0.4)
        found = pointing.best(steering, steering, Bearings(sun if sun_angles else None, track))
        return steering.hamiltonian(found.gain), found.direction

    for primer, sun, track in unit(random.normal(size=(80, 3, 3))):
        value, direction = map(np.asarray, best(primer, sun, track))
        directions = np.vstack([direction, grid])
        from_sun, off_track = angle_deg(directions, sun), angle_deg(directions, track)
        allowed = np.abs(from_sun - np.clip(from_sun, *(sun_angles or (0, 180)))) < 1e-6
        allowed &= np.minimum(off_track, 180 - off_track) < (cone or 90) + 1e-6
        values = (0.7 + 0.4 * directions @ primer) / (1.2 + 0.4 * 0.6 * directions[:, 2])
        assert allowed[0] and values[0] == pytest.approx(value, abs=1e-9)
        assert value - 0.02 < values[1:][allowed[1:]].max() <= value + 1e-9


@pytest.mark.parametrize("seed", range(6))
def test_the_best_burns_are_the_best_of_all_schedules(seed):
    random = np.random.default_rng(seed)
    edges, worth = np.cumsum(random.uniform(0.5, 1.5, 12)), random.normal(0.3, 1, 11)
    dark, shortest = random.random(11) < 0.1, Shortest(*random.uniform(0, 3, 2))

    def earned(on):
        switches = edges[np.diff(on, prepend=False, append=False)]
        spans = np.diff(switches)
        long = (spans[::2] >= shortest.burn).all() and (spans[1::2] >= shortest.coast).all()
        return (worth * np.diff(edges)) @ on if long and not (on & dark).any() else -np.inf

    found = np.searchsorted(best_burns(edges, worth, dark, shortest).ravel(), range(11), "right")
    most = max(earned(np.array(on)) for on in product([False, True], repeat=11))
    assert earned(found % 2 == 1) == pytest.approx(most)


def test_the_best_directions_match_a_general_optimiser_in_a_plane():
    aims = np.pi / 2 * np.tanh(np.linspace(-8, 8, 41))
    weights, most = np.linspace(1, 3, 41), np.full(40, 0.15)
    vectors = np.column_stack([np.cos(aims), np.sin(aims), 0 * aims])
    found = best_directions(vectors, weights, most, vectors)
    reference = minimize(
        lambda angles: -weights @ np.cos(angles - aims),
        0 * aims,
        constraints={"type": "ineq", "fun": lambda angles: most**2 - np.diff(angles) ** 2},
        options={"ftol": 1e-12, "maxiter": 500},
    )
    assert np.arctan2(found[:, 1], found[:, 0]) == pytest.approx(reference.x, abs=2e-3)


def test_a_timetable_lets_the_switching_function_act_only_within_its_windows():
    windows, places = np.array([[1.0, 2], [3, 3], [5, 6], [8, 9]]), np.arange(0.25, 10, 0.5)
    decide = jax.jit(jax.vmap(Timetable.of(windows, eager=False).decision, (None, 0, None)))
    for switching, switches in ((1.0, [1, 3, 5, 9]), (-1.0, [2, 3, 6, 8])):
        assert ((decide(switching, places, 1.0) > 0) == np.searchsorted(switches, places) % 2).all()


def test_a_lead_passes_through_smooth_values():
    def values(s):
        return np.sin(s[:, None] * np.arange(1, 5) / 2)

    lead, between = (
        Lead.of(1.0, 0.02, Lead.through(values(1 + 0.02 * np.arange(101)))),
        np.r_[1.2:2.8:37j],
    )
    assert jax.jit(jax.vmap(lead.at))(between) == pytest.approx(values(between), abs=1e-6)


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("gto-geo", {"limits.sun_angle_deg": [120, 60]}, "A <= B"),
        ("gto-geo", {"limits.sun_angle_deg": [60]}, "sun_angle_deg"),
        ("gto-geo", {"limits.max_off_track_deg": 90}, "below 90"),
        ("gto-geo", {"limits.max_slew_deg_h": 0}, "max_slew_deg_h"),
        ("pointing", {"epoch": None}, "epoch"),
        ("pointing", {"limits.max_off_track_deg": 30}, "whole cone"),
        ("pointing", {"transfer.model": "averaged"}, "cannot keep to limits.sun_angle_deg"),
        ("gto-geo", {"limits.max_off_track_deg": 30, "limits.max_slew_deg_h": 60}, "reverses"),
        ("earth-mars", {"limits.min_burn_minutes": 1e6}, "longer than"),
        ("mars-assist", {"limits.min_coast_minutes": 10}, "for a single leg"),
        ("gto-geo", {"design": {"limits.max_slew_deg_h": [30, 60]}}, "sweep it"),
        (
            "gto-geo",
            {"limits.min_burn_minutes": 9, "transfer.coast": True, "spacecraft.dry_mass_kg": 1800},
            "spare its tank",
        ),
    ],
)
def test_limits_that_cannot_be_kept_are_refused(name, changes, words):
    with pytest.raises(lt.InputError, match=words):
        lt.Mission.load(name, changes)


def test_the_check_finds_each_limit_that_the_free_optimum_breaks():
    """It flies for 137 days without a rest, and turns at over 200 deg/h."""
    free = lt.Mission.load("gto-geo").solve().solution
    broken = (60, 120), 30, 60, 2e5, None
    kept = (0, 180), 90, 1e5, 1e5, 1e5
    for key, tight, loose in zip(Operating._fields, broken, kept, strict=True):
        for value, word in ((tight, key), (loose, None))[tight is None :]:
            spec = free.model.spec._replace(operating=Operating(**{key: value}))
            fault = replace(free, model=free.model._replace(spec=spec)).fault()
            assert word in fault if word else fault is None
