"""Fly a control again, to check it and to sample it.

The equations are Newton's in an inertial frame, in NumPy, integrated by SciPy: neither method's
dynamics, frame or integrator is used. Only the Sun's place and light are shared with them.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.integrate import solve_ivp

from lt_jax.errors import NoSolutionError
from lt_jax.transfers.three_body.model import SPENT, Model

_TOLERANCE = 1e-13
_SHADOW_STEP = 1.5e-3
"""About ten minutes: the longest step where an eclipse might be met."""
_SAMPLES = 800


class Arc(NamedTuple):
    """A stretch over which the control is smooth."""

    start: float
    end: float
    throttle: float
    direction: Callable[[float], np.ndarray]
    """Radial, transverse and normal components at a time, to any scale."""


class Flight(NamedTuple):
    """Samples in the rotating frame and the model's units.

    The closest approaches to both bodies are among them. A time is there twice where the control
    jumps, once for each side.
    """

    times: np.ndarray
    states: np.ndarray
    throttle: np.ndarray
    """As commanded, before the shadow."""
    direction: np.ndarray
    """Radial, transverse and normal."""
    sun: np.ndarray
    light: np.ndarray
    edges: np.ndarray
    """For the Earth and the Moon: below 1 in its shadow."""


def turned(vectors: np.ndarray, angle: Any) -> np.ndarray:
    """Vectors turned about z: by the time from the rotating frame to the inertial, or back."""
    x, y, z = vectors.T
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([cos * x - sin * y, sin * x + cos * y, z]).T


def carried(positions: np.ndarray) -> np.ndarray:
    """The velocity of points that are at rest in the rotating frame."""
    return np.cross([0, 0, 1], positions)


def fly(model: Model, design: np.ndarray, arcs: Sequence[Arc]) -> Flight:
    """Fly the arcs from the model's initial state."""
    newton = _Newton(model, design)
    position, velocity = np.reshape(model.initial, (2, 3))
    state = np.hstack([position, velocity + carried(position), 0])
    grid, rows = np.linspace(0, arcs[-1].end, _SAMPLES), []
    for arc in arcs:
        flown = solve_ivp(
            newton.rate,
            (arc.start, arc.end),
            state,
            "DOP853",
            dense_output=True,
            events=[newton.recession(body) for body in range(2)],
            args=(arc,),
            rtol=_TOLERANCE,
            atol=_TOLERANCE / 100,
            max_step=np.inf if model.shadow == "none" else _SHADOW_STEP,
        )
        if not flown.success:
            raise NoSolutionError(f"the control cannot be flown again: {flown.message}")
        state = flown.y[:, -1]
        inner = grid[(grid > arc.start) & (grid < arc.end)]
        times = np.unique(np.concatenate([flown.t, inner, *flown.t_events]))
        direction = np.array([_unit(arc.direction(t)) for t in times])
        rows.append((times, flown.sol(times).T, np.full(len(times), arc.throttle), direction))
    times, states, throttle, direction = map(np.concatenate, zip(*rows, strict=True))
    jumps = np.abs(np.diff(np.column_stack([throttle, direction]), axis=0)).max(axis=1) > 1e-6
    kept = np.append(True, (np.diff(times) > 0) | jumps)
    times, states = times[kept], states[kept]
    position = turned(states[:, :3], -times)
    velocity = turned(states[:, 3:6], -times) - carried(position)
    sky = np.array([newton.sky(t, place) for t, place in zip(times, position, strict=True)])
    return Flight(
        times,
        np.column_stack([position, velocity, states[:, SPENT]]),
        throttle[kept],
        direction[kept],
        sky[:, :3],
        sky[:, 3],
        sky[:, 4:],
    )


class _Newton:
    """Barycentric and inertial; the axes are those of the rotating frame at the start."""

    def __init__(self, model: Model, design: np.ndarray) -> None:
        self.model, self.design = model, design
        ratio = float(model.mass_ratio)
        self.masses, self.offsets = (1 - ratio, ratio), (-ratio, 1 - ratio)
        self.sun_mass = 0.0 if model.sun is None else float(model.sun.mass)

    def sky(self, t: float, position: np.ndarray) -> np.ndarray:
        """The Sun, the lit fraction and the shadows' edge functions, in the rotating frame."""
        if self.model.sun is None:
            return np.array([np.nan, np.nan, np.nan, 1.0, 2.0, 2.0])
        return np.asarray(_sky(self.model, np.append(t, position)))

    def rate(self, t: float, state: np.ndarray, arc: Arc) -> np.ndarray:
        position, (acceleration, exhaust_speed) = state[:3], self.design
        line = np.array([np.cos(t), np.sin(t), 0])
        earth, moon = (offset * line - position for offset in self.offsets)
        force = self.masses[0] * _pull(earth) + self.masses[1] * _pull(moon)
        sky = self.sky(t, turned(position, -t))
        if self.sun_mass:
            sun = turned(sky[:3], t)
            force += self.sun_mass * (_pull(sun - position) - _pull(sun))
        thrust = arc.throttle * sky[3] * acceleration
        direction = turned(_unit(arc.direction(t)), np.arctan2(-earth[1], -earth[0]))
        force += thrust / (1 - state[SPENT]) * direction
        return np.concatenate([state[3:6], force, [thrust / exhaust_speed]])

    def recession(self, body: int) -> Callable[..., float]:
        """A function that is zero where the distance from a body is stationary."""

        def event(t: float, state: np.ndarray, _: Arc) -> float:
            centre = self.offsets[body] * np.array([np.cos(t), np.sin(t), 0])
            # The offset keeps a start from rest, where this is zero to round-off, off a root.
            return (state[:3] - centre) @ (state[3:6] - carried(centre)) + 1e-12

        return event


@jax.jit
def _sky(model: Model, event: Array) -> Array:
    t, position = event[0], event[1:]
    edges = [2.0, 2.0] if model.shadow == "none" else model.shadow_edges(t, position)
    return jnp.hstack([model.sun_position(t), model.light(t, position), *edges])


def _pull(offset: np.ndarray) -> np.ndarray:
    return offset / (offset @ offset) ** 1.5


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.sqrt(vector @ vector)
