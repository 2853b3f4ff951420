"""The check: the thrust of the linear model, flown in the nonlinear two-body problem."""

from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.control.runtime.kernel import Kernel
from lt_jax.transfers.battery.linear import Steering
from lt_jax.transfers.battery.schedule import PERIOD, Schedule

_SAMPLES = 400
"""The number of samples. It is the same for every schedule, so that the flight compiles once."""


class Flight(NamedTuple):
    """Samples of the revolution. Each edge of the schedule is there twice: before and after."""

    time: np.ndarray
    piece: np.ndarray
    position: np.ndarray
    velocity: np.ndarray

    def miss(self, delta_r: float, delta_i: float) -> tuple[float, float]:
        """The errors in final position and velocity, from the target orbit with the flown node."""
        position, velocity = self.position[-1], self.velocity[-1]
        momentum = np.cross(position, velocity)
        node = np.arctan2(momentum[0], -momentum[1])
        tilt = np.sin(abs(delta_i))
        pole = np.array([tilt * np.sin(node), -tilt * np.cos(node), np.cos(delta_i)])
        forward = np.cross(pole, position)
        forward /= np.linalg.norm(forward)
        radius = 1 + delta_r
        return (
            float(np.linalg.norm(position - radius * np.cross(forward, pole))),
            float(np.linalg.norm(velocity - forward / np.sqrt(radius))),
        )


def fly(schedule: Schedule, steering: Steering) -> Flight:
    """Fly from the unit circle, with the thrust as a function of time in the orbital frame."""
    lengths = np.diff(schedule.edges)
    counts = 2 + (lengths / PERIOD * (_SAMPLES - 2 * lengths.size)).astype(int)
    counts[lengths.argmax()] += _SAMPLES - counts.sum()
    time = np.hstack(list(map(np.linspace, schedule.edges[:-1], schedule.edges[1:], counts)))
    piece = np.repeat(np.arange(lengths.size), counts)
    states = np.asarray(_integrate(time, schedule.throttle[piece], steering))
    return Flight(time, piece, states[:, :3], states[:, 3:])


@Kernel
def _integrate(time: Array, throttle: Array, steering: Steering) -> Array:
    """The states at these times.

    Samples are a degree apart, so one eighth-order step between each two leaves only rounding
    error.
    """

    def rate(t: Array, state: Array, throttle: Array) -> Array:
        position, velocity = state[:3], state[3:]
        radius, momentum = jnp.linalg.norm(position), jnp.cross(position, velocity)
        radial, normal = position / radius, momentum / jnp.linalg.norm(momentum)
        frame = jnp.stack([radial, jnp.cross(normal, radial), normal])
        return jnp.append(
            velocity, throttle * steering.acceleration(t) @ frame - radial / radius**2
        )

    term, solver = diffrax.ODETerm(rate), diffrax.Dopri8()  # type: ignore[arg-type]

    def step(state: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        t0, t1, throttle = row
        memory = solver.init(term, t0, t1, state, throttle)
        state = solver.step(term, t0, t1, state, throttle, memory, made_jump=True)[0]
        return state, state

    start = jnp.array([1.0, 0, 0, 0, 1, 0])
    return jnp.vstack([start, jax.lax.scan(step, start, (time[:-1], time[1:], throttle[1:]))[1]])
