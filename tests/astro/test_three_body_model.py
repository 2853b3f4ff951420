"""The restricted problem and the Sun in its frame."""

from datetime import UTC, datetime

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lt_jax.astro import three_body
from lt_jax.astro.ephemeris import sky_about

MU, RADII = 0.012150585, np.array([0.0166, 0.0045])
acceleration = jax.jit(three_body.acceleration)


@given(st.sampled_from(["L1", "L2", "L3", "L4", "L5"]), st.floats(1e-3, 0.5))
def test_nothing_moves_at_a_libration_point(name, mass_ratio):
    point = three_body.libration_point(name, mass_ratio)
    np.testing.assert_allclose(acceleration(point, np.zeros(3), mass_ratio, RADII), 0, atol=1e-13)


def test_the_collinear_points_of_the_earth_and_the_moon():
    found = [three_body.libration_point(name, MU)[0] for name in ("L1", "L2", "L3")]
    assert found == pytest.approx([0.836915, 1.155682, -1.005063], abs=1e-6)


@given(st.lists(st.floats(-1, 1), min_size=6, max_size=6))
def test_the_path_mirrored_and_reversed_is_a_path(state):
    position, velocity = np.reshape(state, (2, 3))
    mirror = np.array([1, -1, 1])
    there = acceleration(mirror * position, -mirror * velocity, MU, RADII)
    np.testing.assert_allclose(there, mirror * acceleration(position, velocity, MU, RADII))


def test_the_sun_is_opposite_the_moon_at_a_real_eclipse():
    # The total lunar eclipse of 2018-07-27 was greatest at 20:22 UTC, 0.1 deg from central.
    epoch = datetime(2018, 7, 27, 20, 22, tzinfo=UTC)
    table, sky = three_body.sun_table(epoch, 0, 9), sky_about("earth", epoch, 0, 9)
    x, y, z = table(0.0)
    assert x < 0
    assert abs(np.degrees(y / x)) < 0.02 < abs(np.degrees(z / x)) < 0.12
    assert table(0.1)[1] > y, "the Sun turns clockwise in the rotating frame"
    sun, moon = (np.asarray(sky(5.3).bodies[name]) for name in ("sun", "moon"))
    assert table(5.3)[0] == pytest.approx(sun @ moon / np.linalg.norm(moon), rel=1e-6)
