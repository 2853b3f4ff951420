"""The ends of a mission under J2: between mean and osculating, and carried to another date."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.astro import elements
from lt_jax.astro.bodies import DAY_S
from lt_jax.astro.frames import from_icrs
from lt_jax.astro.kepler import mean_anomaly, true_anomaly
from lt_jax.astro.oblateness import Bulge
from lt_jax.control.kernel import Kernel, on_host
from lt_jax.physics.coordinates import Coordinates
from lt_jax.physics.ends import Start
from lt_jax.physics.ends.mean_orbit import on_mean_orbit
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.orbit import ends
from lt_jax.transfers.orbit.spec import Orbit, OrbitTransfer, State, axis_and_eccentricity


def bulge_of(spec: OrbitTransfer) -> Bulge:
    """About the pole of the epoch, in the mission's axes."""
    tilted = spec.frame == "gcrs" and spec.central_body == "earth"
    pole = from_icrs("TOD", spec.epoch)[2] if spec.epoch and tilted else np.array([0, 0, 1.0])
    return Bulge(spec.mu_km3_s2 * 1.0, spec.environment.j2_km2, pole)


def osculating(spec: OrbitTransfer, mean: Orbit) -> Orbit:
    """Of mean elements, none of which is free."""
    angles: tuple = mean[4:]
    given = *axis_and_eccentricity(mean), *(angle * (np.pi / 180) for angle in angles)
    state = on_host(_osculating(bulge_of(spec), *(each * 1.0 for each in given)))
    return ends.orbit_of(State(*map(tuple, state)), spec.mu_km3_s2)


def averaged_start(spec: OrbitTransfer, leg: Leg) -> Start:
    """In mean elements where the swing of J2 would mislead: beside a mean end, or through drag."""
    stated, state = spec.environment, leg.start.state
    if stated.j2_km2 and (any(spec.mean_ends) or stated.air is not None):
        state = on_host(_mean_state(bulge_of(spec), leg.coordinates, leg.span[0], state))
    return Start(state, leg.start.phase)


def carried(spec: OrbitTransfer, state: State, days: float) -> State:
    """By Kepler's laws, and by the secular and short-period terms of J2."""
    later = on_host(_carried(bulge_of(spec), *np.array(state), days * DAY_S))
    return State(*(tuple(vector.tolist()) for vector in later))


def _turned(vector: Array, axis: Array, angle: Array) -> Array:
    along = (vector @ axis) * axis
    return along + jnp.cos(angle) * (vector - along) + jnp.sin(angle) * jnp.cross(axis, vector)


@Kernel
def _osculating(bulge: Bulge, axis: Array, e: Array, *angles: Array) -> tuple[Array, Array]:
    (tilt, node, argp, anomaly), (x, _, z) = angles, jnp.eye(3)
    flat = elements.from_classical(elements.Classical(axis, e, 0 * e, 0 * e, argp, anomaly))
    state = elements.to_cartesian(*flat, bulge.mu_km3_s2)
    return bulge.osculating(*(_turned(_turned(each, x, tilt), z, node) for each in state))


@Kernel
def _mean_state(bulge: Bulge, coordinates: Coordinates, s: Array, x: Array) -> Array:
    return on_mean_orbit(bulge, coordinates, coordinates.craft(s, x)).state


@Kernel
def _carried(bulge: Bulge, r: Array, v: Array, seconds: Array) -> tuple[Array, Array]:
    (r, v), mu = bulge.mean(r, v), bulge.mu_km3_s2
    h, radius = jnp.cross(r, v), jnp.linalg.norm(r)
    momentum = jnp.linalg.norm(h)
    e_cos, e_sin = momentum**2 / mu / radius - 1, r @ v * momentum / mu / radius
    e, first = jnp.hypot(e_cos, e_sin), jnp.arctan2(e_sin, e_cos)

    def energy(actions: Array) -> Array:
        """The mean of it, by Delaunay's momenta."""
        size, whole, polar = actions
        tilted = mu**4 * bulge.j2_km2 * (1 - 3 * (polar / whole) ** 2) / (4 * (size * whole) ** 3)
        return tilted - mu**2 / (2 * size**2)

    actions = jnp.array([momentum / jnp.sqrt(1 - e**2), momentum, h @ bulge.pole])
    along, around, west = seconds * jax.grad(energy)(actions)
    last = true_anomaly(mean_anomaly(first, e, jnp) + along, e, jnp)
    out = _turned(r / radius, h / momentum, last - first + around)
    lever, ahead = 1 + e * jnp.cos(last), jnp.cross(h / momentum, out)
    state = (
        momentum**2 / mu / lever * out,
        mu / momentum * (e * jnp.sin(last) * out + lever * ahead),
    )
    return bulge.osculating(*(_turned(each, bulge.pole, west) for each in state))
