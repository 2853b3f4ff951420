import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from lt_jax.astro import elements

ANGLE = st.floats(0, 6.28)
ORBITS = st.tuples(st.floats(0.1, 10), st.floats(0, 0.95), st.floats(0, 3), ANGLE, ANGLE, ANGLE)


@jax.jit
def cartesian(orbit):
    return elements.to_cartesian(*elements.from_classical(elements.Classical(*orbit)))


@jax.jit
def classical(position, velocity):
    return jnp.stack(elements.to_classical(*elements.from_cartesian(position, velocity)))


@given(ORBITS)
def test_state_is_the_perifocal_one_turned_by_the_three_angles(orbit):
    a, e, inclination, raan, argp, anomaly = orbit
    p, cos, sin = a * (1 - e**2), np.cos(anomaly), np.sin(anomaly)
    perifocal = [p / (1 + e * cos) * np.array([cos, sin, 0]), np.array([-sin, e + cos, 0]) / p**0.5]
    wanted = Rotation.from_euler("ZXZ", [raan, inclination, argp]).apply(perifocal)
    np.testing.assert_allclose(cartesian(jnp.array(orbit)), wanted, atol=1e-11)


@given(ORBITS)
def test_round_trip(orbit):
    state = cartesian(jnp.array(orbit))
    np.testing.assert_allclose(cartesian(classical(*state)), state, atol=1e-8)


def test_a_circular_equatorial_orbit_has_finite_derivatives():
    state = jnp.array([1.0, 0, 0]), jnp.array([0, 1.0, 0])
    assert classical(*state).tolist() == [1, 0, 0, 0, 0, 0]
    assert np.isfinite(jax.jit(jax.jacrev(classical, (0, 1)))(*state)).all()
