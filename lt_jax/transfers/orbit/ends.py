"""From the ends as a mission states them to elements, and on to the parts of a leg."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.astro import elements
from lt_jax.astro.tables import Table
from lt_jax.control.runtime.kernel import Kernel, is_tracing, on_host
from lt_jax.physics.coordinates import Coordinates
from lt_jax.physics.coordinates.equinoctial import MASS, MIRROR, state_of
from lt_jax.physics.craft import Number
from lt_jax.physics.ends.orbit import OrbitEnd, Polar
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.orbit.spec import Orbit, State, axis_and_eccentricity

_PROJECTION_STEPS = 60


def mirrored(orbit: Orbit) -> Orbit:
    """The same orbit in axes given half a turn about x."""
    inclination, raan, argp = orbit[4:7]
    return orbit._replace(
        inclination_deg=None if inclination is None else 180 - inclination,
        raan_deg=None if raan is None else 180 - raan,
        argp_deg=None if argp is None else argp + 180,
    )


def end_of(orbit: Orbit, length_km: Number) -> OrbitEnd:
    """The constraints for an orbit whose angles have been through `stated_angles`."""
    xp = jnp if is_tracing() else np
    axis, eccentricity = axis_and_eccentricity(orbit)
    sizes: list[tuple[Any, float, float]] = [
        (axis, 0.0, -1.0),
        (orbit[0], 1.0, 0.0),
        (orbit[1], -1.0, 0.0),
        (math.inf, 0.0, 0.0),
    ]
    size, linear, quadratic = next(row for row in sizes if row[0] is not None)
    tilt, node, argp, anomaly = (None if a is None else a * (math.pi / 180) for a in orbit[4:])
    shape = _polar(eccentricity, argp)
    plane = _polar(None if tilt is None else xp.tan(tilt / 2), node)
    follows: Any = 0.0
    if shape.fix_vector and plane.fix_length and not plane.fix_angle:
        follows = 1.0 * (plane.length < shape.length)
        plane = plane._replace(angle=-shape.angle, fix_vector=follows)
        shape = shape._replace(fix_vector=1 - follows, fix_angle=1 - follows)
    sized, phased = float(bool(linear or quadratic)), float(anomaly is not None)
    phase = 0.0 if anomaly is None else anomaly
    return OrbitEnd(
        length_km / size, linear, quadratic, sized, shape, plane, phase, phased, follows
    )


def _polar(length: Any, angle: Any) -> Polar:
    sized, aimed = float(length is not None), float(angle is not None)
    return Polar(
        length * 1.0 if sized else 0.0, angle * 1.0 if aimed else 0.0, sized, aimed, sized * aimed
    )


def start_of(orbit: Orbit, length_km: Number) -> tuple[Array, Any]:
    """The state and the true longitude. A true anomaly that is free starts at zero."""
    axis, eccentricity = axis_and_eccentricity(orbit)
    angles = [0.0 if angle is None else angle * (math.pi / 180) for angle in orbit[4:]]
    return on_host(_start(axis / length_km, eccentricity * 1.0, *angles))


def orbit_of(state: State, mu_km3_s2: Number) -> Orbit:
    """The elements of a state."""
    return Orbit(
        None, None, *on_host(_classical(*jax.tree.map(lambda x: x * 1.0, (state, mu_km3_s2))))
    )


def planet_on(table: Table, day: Number) -> State:
    """Where a planet is."""
    x, y, z, *velocity = on_host(_row(table, day * 1.0))
    return State((x, y, z), (velocity[0], velocity[1], velocity[2]))


def nearest_orbit(leg: Leg) -> Orbit:
    """An orbit near the leg's start that meets its end; not finite if none is found."""
    units = leg.coordinates
    orbit = orbit_of(State(*on_host(_project(leg))), units.length_km**3 / units.time_s**2)
    return orbit._replace(true_anomaly_deg=None)


@Kernel
def _start(*classical: Array) -> tuple[Array, Array]:
    slow, longitude = elements.from_classical(elements.Classical(*classical))
    return state_of(slow), longitude


@Kernel
def state_at(coordinates: Coordinates, s: Number, x: Array) -> tuple[Any, Any]:
    """The position in km and the velocity in km/s."""
    craft = coordinates.craft(jnp.asarray(s), x)
    return craft.position_km, craft.velocity_km_s


@Kernel
def _row(table: Table, day: Array) -> Array:
    return table(day)


@Kernel
def _classical(state: State, mu: Array) -> tuple[Array, ...]:
    """In km and degrees, by way of the axes in which the state is prograde."""
    position, velocity = map(jnp.asarray, state)
    turned = jnp.cross(position, velocity)[2] < 0
    axes = jnp.where(turned, MIRROR, 1)
    orbit = elements.to_classical(*elements.from_cartesian(axes * position, axes * velocity, mu))
    plain = Orbit(None, None, *orbit[:2], *map(jnp.degrees, orbit[2:]))
    both: Any = zip(mirrored(plain)[2:], plain[2:], strict=True)
    return tuple(jnp.where(turned, a, b) for a, b in both)


@Kernel
def _project(leg: Leg) -> tuple[Any, Any]:
    """Short Gauss-Newton steps, in elements weighted by the delta-v that they cost."""
    weights, s, x = np.array([1, 1.5, 1.5, 0.3, 0.3]), jnp.asarray(leg.span[0]), leg.start.state

    def miss(x: Array) -> Array:
        return leg.miss(leg.craft(s, x))

    def step(_: Array, x: Array) -> Array:
        change = (
            weights * jnp.linalg.lstsq(jax.jacfwd(miss)(x)[:, :MASS] * weights[None], miss(x))[0]
        )
        return x.at[:MASS].add(-change / jnp.maximum(1, 20 * jnp.linalg.norm(change)))

    # Off the origin, so that a free node or periapsis gets a direction.
    x = jax.lax.fori_loop(0, _PROJECTION_STEPS, step, x.at[1:4:2].add(1e-4))
    craft = leg.craft(s, jnp.where(jnp.linalg.norm(miss(x)) < 1e-3, x, jnp.nan))
    return craft.position_km, craft.velocity_km_s
