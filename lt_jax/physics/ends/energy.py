"""A start that is only an energy."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from lt_jax.physics.coordinates import Coordinates
from lt_jax.physics.craft import Number, Scalar
from lt_jax.physics.ends import Start


class Approach(Start):
    """At an energy, in the plane of `state`.

    The parameters are the logarithm of the distance, the flight-path angle, and the change of the
    phase. That counts only if it `turns`: towards an orbit with no set periapsis all are alike.
    """

    inverse_axis: Number
    """1/a in the coordinates' unit: 0 on a parabola, and negative on a hyperbola."""
    turns: Number
    freedoms: ClassVar = 3

    def moved(self, parameters: Array, coordinates: Coordinates) -> tuple[Scalar, Array]:
        radius, climb = jnp.exp(parameters[0]), parameters[1]
        p = radius * (2 - radius * self.inverse_axis) * jnp.cos(climb) ** 2
        e_cos, e_sin = p / radius - 1, p / radius * jnp.tan(climb)
        phase = self.phase + self.turns * parameters[2]
        cos, sin = jnp.cos(phase), jnp.sin(phase)
        shape = [p**-0.5, e_cos * cos + e_sin * sin, e_cos * sin - e_sin * cos]
        return phase, jnp.hstack([*shape, self.state[3:]])
