"""Fly a table of controls by Gauss's equations, with none of the solver's dynamics.

The true longitude is the independent variable. Within each interval of the table, Dormand and
Prince's pair shortens its steps at the edges of a shadow and at the switches of a thruster.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.integrate import RK45

from lt_jax.astro.bodies import DAY_S

from .forces import World, allowed, push
from .kepler import equinoctial_of

BLOCK = 256
"""Intervals that one call flies. A table has a whole number of blocks."""
_TOLERANCE = 1e-11
_MOST_STEPS = 2000
"""In one interval. A flight that needs more is lost."""
_STAGES = np.vstack([np.pad(RK45.A, [(0, 0), (0, 2)]), np.append(RK45.B, 0)])
_NODES = np.append(RK45.C, 1)


class Flight(NamedTuple):
    """The start of a flight, and the end of each interval."""

    states: np.ndarray
    """Position in km and velocity in km/s."""
    mass_kg: np.ndarray
    days: np.ndarray
    directions: np.ndarray
    """Of the thrust at the end of each interval; zero in a coast and at the start."""


def fly(
    world: World,
    state: np.ndarray,
    mass_kg: float,
    revolutions: float,
    controls: np.ndarray,
    goes_on: Callable[[Flight], bool] = lambda _: True,
) -> Flight | None:
    """Fly equal intervals of longitude; None as soon as a block is lost or `goes_on` says no.

    A row of `controls` is the radial, transverse and normal parts of a unit vector, or zeros.
    """
    elements, first = equinoctial_of(state, float(world.mu))
    y, width = np.r_[elements, mass_kg, 0.0], 2 * np.pi * revolutions / len(controls)
    longitudes = first + width * np.arange(len(controls))
    rows = [np.r_[state, mass_kg, np.zeros(4)][None]]
    for k in range(0, len(controls), BLOCK):
        y, block = _block(world, y, longitudes[k : k + BLOCK], controls[k : k + BLOCK], width)
        y, block = np.asarray(y), np.asarray(block)
        if not (np.isfinite(block).all() and goes_on(_flight(block))):
            return None
        rows.append(block)
    return _flight(np.vstack(rows))


def _flight(rows: np.ndarray) -> Flight:
    return Flight(rows[:, :6], rows[:, 6], rows[:, 7] / DAY_S, rows[:, 8:])


def _cartesian(mu: Array, y: Array, longitude: Array) -> tuple[Array, Array, Array]:
    """The position, the velocity, and as rows the radial, transverse and normal directions."""
    p, f, g, h, k = y[:5]
    cos, sin, scale = jnp.cos(longitude), jnp.sin(longitude), 1 + h * h + k * k
    first = jnp.stack([1 + h * h - k * k, 2 * h * k, -2 * k]) / scale
    second = jnp.stack([2 * h * k, 1 - h * h + k * k, 2 * h]) / scale
    normal = jnp.stack([2 * k, -2 * h, 1 - h * h - k * k]) / scale
    axes = jnp.stack([cos * first + sin * second, cos * second - sin * first, normal])
    velocity = jnp.sqrt(mu / p) * ((cos + f) * second - (sin + g) * first)
    return p / (1 + f * cos + g * sin) * axes[0], velocity, axes


def _rates(world: World, y: Array, longitude: Array, control: Array) -> Array:
    """The derivatives of p, f, g, h, k, the mass and the time by the true longitude."""
    p, f, g, h, k, mass, seconds = y
    position, velocity, axes = _cartesian(world.mu, y, longitude)
    direction = allowed(world, position, velocity, seconds, control @ axes)
    acceleration, flow = push(world, position, velocity, mass, seconds, direction)
    cos, sin = jnp.cos(longitude), jnp.sin(longitude)
    w = 1 + f * cos + g * sin
    radial, along, normal = jnp.sum(axes * acceleration[None], axis=1) * jnp.sqrt(p / world.mu) / w
    turn, tilt = (h * sin - k * cos) * normal, (1 + h * h + k * k) * normal / 2
    in_time = [
        2 * p * along,
        w * sin * radial + ((w + 1) * cos + f) * along - g * turn,
        -w * cos * radial + ((w + 1) * sin + g) * along + f * turn,
        tilt * cos,
        tilt * sin,
        -flow,
        1.0,
    ]
    advance = jnp.sqrt(world.mu * p) * (w / p) ** 2 + turn
    return jnp.stack(in_time) / jnp.where((advance > 0) & (w > 0), advance, jnp.nan)


def _interval(world: World, y: Array, longitude: Array, control: Array, width: Array) -> Array:
    """The variables at the end of one interval; NaN if it is not reached."""
    sizes = jnp.stack([y[0], 1.0, 1.0, 1.0, 1.0, y[5], jnp.sqrt(y[0] ** 3 / world.mu)])

    def attempt(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        y, left, step, count = carry
        step = jnp.minimum(step, left)

        def stage(i: Array, slopes: Array) -> Array:
            here = y + step * jnp.sum(jnp.asarray(_STAGES)[i][:, None] * slopes, axis=0)
            at = longitude + width - left + step * jnp.asarray(_NODES)[i]
            return slopes.at[i].set(_rates(world, here, at, control))

        slopes = jax.lax.fori_loop(0, 7, stage, jnp.zeros((7, 7)))
        change, error = (step * jnp.sum(b[:, None] * slopes, axis=0) for b in (_STAGES[6], RK45.E))
        error = jnp.max(jnp.abs(error) / sizes) / _TOLERANCE
        following = step * jnp.clip(0.9 * error**-0.2, 0.2, 5)
        good = error <= 1
        return jnp.where(good, y + change, y), left - good * step, following, count + 1

    def unfinished(carry: tuple[Array, ...]) -> Array:
        _, left, step, count = carry
        return (left > 0) & (step > 0) & (count < _MOST_STEPS)

    y, left, *_ = jax.lax.while_loop(unfinished, attempt, (y, width, width, 0))
    return jnp.where(left == 0, y, jnp.nan)


@jax.jit
def _block(
    world: World, y: Array, longitudes: Array, controls: Array, width: Array
) -> tuple[Array, Array]:
    def advance(y: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        y = _interval(world, y, *row, width)
        position, velocity, axes = _cartesian(world.mu, y, row[0] + width)
        direction = allowed(world, position, velocity, y[6], row[1] @ axes)
        return y, jnp.concatenate([position, velocity, y[5:], direction])

    return jax.lax.scan(advance, y, (longitudes, controls))
