"""Flights out of one end under a feedback law with weights, as a batch, for the first guess."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax._types import Numeric
from lt_jax.control.runtime import budget
from lt_jax.control.runtime.kernel import Kernel
from lt_jax.control.runtime.rewriting.fusion import fused
from lt_jax.transfers.cislunar import charts
from lt_jax.transfers.cislunar.blocks import by_blocks
from lt_jax.transfers.cislunar.segments import Task
from lt_jax.transfers.cislunar.world import MASS, SIZE, TIME, World

SPACING = 0.2
"""Of the samples, in Sundman's variable. There are two steps of Runge and Kutta between them."""
_SAMPLES, _MOST_TURNS = 128, 5000
"""The samples of one call; and the revolutions after which a flight ends."""
_FARTHEST, _SPHERE = 1.5, 0.17
"""A flight ends at the first distance from the Earth, and orbits the Moon within the second."""


class Law(NamedTuple):
    """The weights of the steering. The defaults are those of a spiral along the velocity."""

    throttle: Numeric = 1.0
    cutoff: Numeric = -1.0
    """The engine is off where v² r/μ is below this, which keeps the thrust near periapsis."""
    along: Numeric = 1.0
    """Near the flight's own body: the weight of the direction of the velocity."""
    rounding: Numeric = 0.0
    levelling: Numeric = 0.0
    """There too, the weights of lessening the eccentricity, and the tilt to the Moon's plane."""
    apse: Numeric = (0.0, 0.0, 0.0)
    pole: Numeric = (0.0, 0.0, 0.0)
    """There too, the ways in which the eccentricity vector and the orbit's pole are pushed."""
    onward: Numeric = 0.0
    aside: Numeric = (0.0, 0.0, 0.0)
    """Far from the Moon, in the rotating frame: the velocity's weight, and a fixed vector."""

    @classmethod
    def of(cls, weights: Numeric) -> "Law":
        """From the numbers of `np.hstack(law)`."""
        return cls._make([*weights[:5], weights[5:8], weights[8:11], weights[11], weights[12:]])


def _unit(vector: Array) -> Array:
    return vector * jax.lax.rsqrt(vector @ vector + 1e-12)


def _steering(world: World, x: Array, law: Law, body: Array) -> tuple[Array, Array]:
    """The throttle, and the direction in which the flight is pushed."""
    origin, mu = charts.centre(world, body, x[TIME])
    position, velocity = x[:3] - origin[:3], x[3:6] - origin[3:]
    moon, motion = world.moon_state(x[TIME])
    north, circular = _unit(jnp.cross(moon, motion)), mu / jnp.linalg.norm(position)

    def shape(velocity: Array) -> Array:
        momentum = jnp.cross(position, velocity)
        e, pole = jnp.cross(velocity, momentum) / mu - _unit(position), _unit(momentum)
        size, tilt = jnp.sqrt(e @ e + 0.003), jnp.sqrt((pole - north) @ (pole - north) + 0.01)
        return law.apse @ e + law.pole @ pole - law.rounding * size - law.levelling * tilt

    near = law.along * _unit(velocity) + jnp.sqrt(circular) * jax.grad(shape)(velocity)
    axes = _unit(moon), jnp.cross(north, _unit(moon)), north
    far = law.onward * _unit(x[3:6] - jnp.cross(north, x[:3]))
    far += sum(weight * axis for weight, axis in zip(law.aside, axes, strict=True))
    is_near = (body == charts.EARTH) | (position @ position < _SPHERE**2)
    on = jnp.clip(0.5 + 4 * (velocity @ velocity / circular - law.cutoff), 0, 1)
    return law.throttle * jnp.where(is_near, on, 1.0), _unit(jnp.where(is_near, near, far))


@fused
def _rate(world: World, x: Array, weights: Array, body: Array, sign: Array) -> Array:
    (rates, pace, _), (acceleration, flow) = world.coasting(x), world.output(x)
    throttle, direction = _steering(world, x, Law.of(weights), body)
    throttle *= world.light(x) if world.shadows else 1.0
    thrust = jnp.hstack([jnp.zeros(3), sign * acceleration * direction, 0.0, -flow])
    return sign * pace * (rates + throttle * thrust)


@fused
def _seen(world: World, x: Array) -> tuple[Array, Array]:
    _, pace, penalty = world.coasting(x)
    x = jnp.where((penalty < 1e-2) & (x[:3] @ x[:3] < _FARTHEST**2) & (x[MASS] > 0.1), x, jnp.nan)
    return x, jnp.append(charts.to_rotating(world, x), pace)


@Kernel
def _advanced(given: tuple[World, Array, Array], states: Array, laws: Array) -> tuple:
    """The next samples of a batch of flights, by the classical Runge-Kutta rule."""
    world, body, sign = given

    def stage(carry: tuple[Array, Array, Array], weights: Array) -> tuple[tuple, None]:
        start, x, total = carry
        rate = jax.vmap(_rate, (None, 1, 1, None, None), 1)(world, x, laws.T, body, sign)
        return (start, start + weights[0] * rate, total + weights[1] * rate), None

    def step(_: int, x: Array) -> Array:
        rule = SPACING / 2 * np.array([[1 / 2, 1 / 6], [1 / 2, 1 / 3], [1, 1 / 3], [0, 1 / 6]])
        return jax.lax.scan(stage, (x, x, x), rule)[0][2]

    def sample(x: Array, _: None) -> tuple[Array, tuple]:
        x, turning = jax.vmap(_seen, (None, 1), 1)(world, jax.lax.fori_loop(0, 2, step, x))
        return x, (x, turning)

    return tuple(
        each.transpose(2, 0, 1) for each in jax.lax.scan(sample, states.T, length=_SAMPLES)[1]
    )


def flights(
    task: Task, states: np.ndarray, laws: np.ndarray, body: int, sign: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Fly from each of the `states`, backwards if `sign` is −1, until all have ended.

    It yields blocks (flight, sample, number) of the states; and of those in the rotating frame,
    each followed by the time for a radian of Sundman's variable. A flight that has ended has NaN.
    """
    given, first = (task.world, np.int64(body), np.float64(sign)), states[:, TIME, None]
    allowed = np.full((len(states), 1), task.duration or np.inf)
    for _ in range(int(2 * np.pi * _MOST_TURNS / SPACING / _SAMPLES)):
        budget.affordable(1)
        if not (alive := np.flatnonzero(np.isfinite(states[:, 0]))).size:
            return
        samples, turning = (np.full((len(states), _SAMPLES, n), np.nan) for n in (SIZE, SIZE + 1))
        samples[alive], turning[alive] = by_blocks(
            _advanced, given, states[alive], laws[alive], rows=32, costly=True
        )
        spent = sign * (samples[..., TIME] - first)
        # In least time, a flight that has left its spiral goes on until it has had 1 km/s more.
        out = np.where((turning[..., -1] > 1 / 3) & np.isfinite(spent), spent, np.inf)
        if task.duration is None:
            allowed = np.minimum(
                allowed, out.min(axis=1, keepdims=True) + 4 + 1 / task.acceleration
            )
        samples[~(spent <= allowed)] = turning[~(spent <= allowed)] = np.nan
        yield samples, turning
        states = samples[:, -1]
