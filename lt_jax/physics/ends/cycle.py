"""A periodic orbit as an end, on which the point is free."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lt_jax.astro.periodic import SAMPLES, Periodic, states_at
from lt_jax.physics.coordinates import Coordinates
from lt_jax.physics.craft import Craft, Number, Scalar
from lt_jax.physics.ends import End, Start

_NODES = np.polynomial.chebyshev.chebpts2(8)
_SEGMENTS = SAMPLES // len(_NODES)


class Cycle(eqx.Module):
    """A periodic orbit's state against its phase, which runs evenly in time from 0 to 1."""

    coefficients: Float[np.ndarray, "segment power 6"]

    @classmethod
    def of(cls, orbit: Periodic, mass_ratio: float) -> "Cycle":
        """Fit a periodic orbit with piecewise polynomials that are continuous at their joins."""
        shares = (np.arange(_SEGMENTS)[:, None] + (_NODES + 1) / 2) / _SEGMENTS
        states = states_at(np.array(orbit.state), orbit.period, mass_ratio, shares.ravel())
        rows = np.reshape(states, (*shares.shape, 6))
        return cls(np.linalg.solve(np.vander(_NODES, increasing=True), rows))

    @classmethod
    def at_rest(cls, state: np.ndarray) -> "Cycle":
        """The same state at every phase."""
        coefficients = np.zeros((_SEGMENTS, len(_NODES), 6))
        coefficients[:, 0] = state
        return cls(coefficients)

    def __call__(self, phase: Number) -> Array:
        """The state at a phase. It is computed by NumPy if the phase is a float, else by JAX."""
        xp = np if isinstance(phase, float) else jnp
        place = phase * _SEGMENTS
        segment = xp.floor(place)
        row = xp.asarray(self.coefficients)[segment.astype(int) % _SEGMENTS]
        value, x = row[-1], 2 * (place - segment) - 1
        for power in reversed(range(len(_NODES) - 1)):
            value = value * x + row[power]
        return value


class FromCycle(Start):
    """A departure from a periodic orbit, at the optimal phase near `place`."""

    cycle: Cycle
    place: Number
    freedoms: ClassVar = 1

    def moved(self, parameters: Array, coordinates: Coordinates) -> tuple[Number, Array]:
        return self.phase, jnp.append(self.cycle(self.place + parameters[0]), self.state[6:])


class ToCycle(End):
    """An arrival on a periodic orbit, at any phase near `place`."""

    cycle: Cycle
    place: Number
    axes: np.ndarray
    """Six orthonormal rows in state space: one along the orbit at `place`, and five across it."""

    @classmethod
    def near(cls, cycle: Cycle, place: float) -> "ToCycle":
        """The end near the phase `place`, with its `axes` computed there."""
        along = cycle(place + 1e-4) - cycle(place - 1e-4)
        return cls(cycle, place, np.linalg.svd(along[None])[2])

    def phase_of(self, state: Array) -> Scalar:
        """The phase at which the orbit is level with `state` along the first of the `axes`."""

        def newton(phase: Scalar, _: None) -> tuple[Scalar, None]:
            ahead, slope = jax.value_and_grad(lambda p: (self.cycle(p) - state) @ self.axes[0])(
                phase
            )
            return phase - ahead / slope, None

        return jax.lax.scan(newton, jnp.asarray(self.place), length=6)[0]

    def miss(self, craft: Craft) -> Array:
        return self.axes[1:] @ (craft.state[:6] - self.cycle(self.phase_of(craft.state[:6])))
