"""The numbers of one boundary-value problem: the `args` of the orbit Hamiltonian."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.astro import elements
from lt_jax.astro.tables import Table
from lt_jax.transfers.orbit.surroundings import Surroundings
from lt_jax.transfers.orbit.target import Target
from lt_jax.transfers.orbit.units import Units

MASS, CLOCK = 5, 6
"""The state is (√(μ/p), f, g, h, k, mass, clock); the first is linear in delta-v on a spiral."""


class Case(NamedTuple):
    """Non-dimensional, in `units`. Flags are 0.0 or 1.0, so that changing one compiles nothing."""

    units: Units
    mass_kg: Any
    thrust: Any
    exhaust_speed: Any
    start: Any
    """The initial state."""
    start_longitude: Any
    excess_speed: Any
    """An impulse at the start, in the best direction; or None."""
    target: Target
    planet: Table | None
    """A planet to meet at a free time, in place of `target`."""
    revolutions: Any
    fix_revolutions: Any
    duration: Any
    fix_duration: Any
    mass_weight: Any
    time_weight: Any
    smoothing: Any
    """Of the throttle; None if the engine is never off by choice."""
    surroundings: Surroundings
    strength: Any = 1.0
    """A factor on all perturbing forces."""
    tesserals: Any = 1.0
    """A factor on the part of the geopotential that turns with the Earth."""
    depth: Any = 1.0
    jumps: Any = 1.0
    grazing: Any = 0.0
    """As in `Gate`, per radian of longitude: a pass through the shadow's axis has about 1."""

    def to_physical(self, s: Array, x: Array) -> tuple[Array, Array]:
        """Position and velocity in km and km/s, in the user's axes."""
        position, velocity = elements.to_cartesian(slow_elements(x), s / self.units.scale)
        axes = self.units.axes
        return axes * self.units.length_km * position, axes * self.units.speed_km_s * velocity

    def days(self, x: Array) -> Array:
        """The time since launch."""
        return x[CLOCK] * self.units.clock_days


def slow_elements(x: Array) -> Array:
    """The equinoctial elements (p, f, g, h, k) of a state."""
    return jnp.stack([x[0] ** -2, x[1], x[2], x[3], x[4]])


def fresh_state(slow: Array) -> Array:
    """The state at launch on the orbit with these equinoctial elements."""
    return jnp.concatenate([slow[:1] ** -0.5, slow[1:], jnp.array([1.0, 0.0])])


def idle_revolutions(case: Case) -> list[float]:
    """What a coast flies in the duration: on the initial orbit, and on a target of given size."""
    v, f, g = np.asarray(case.start)[:3]
    sizes = [v**2 * (1 - f**2 - g**2)] + [case.target.inverse_size] * int(case.target.fix_size)
    return [case.duration * float(size) ** 1.5 / case.units.revolution for size in sizes]
