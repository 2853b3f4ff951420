"""A start that is only an energy."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from lt_jax.astro.elements import turned
from lt_jax.physics.coordinates import Coordinates
from lt_jax.physics.craft import Number, Scalar
from lt_jax.physics.ends import Start


class Approach(Start):
    """Anywhere at an energy. `state` is on the orbit to be reached, and lends its plane.

    The parameters are the logarithm of the distance, the flight-path angle, and the changes of the
    phase and of the plane.
    """

    inverse_axis: Number
    """1/a in the coordinates' unit: 0 on a parabola, and negative on a hyperbola."""
    free_tilt: Number
    free_node: Number
    freedoms: ClassVar = 5

    def moved(self, parameters: Array, coordinates: Coordinates) -> tuple[Scalar, Array]:
        radius, climb, phase = jnp.exp(parameters[0]), parameters[1], self.phase + parameters[2]
        speed_squared = 2 / radius - self.inverse_axis
        p = radius**2 * speed_squared * jnp.cos(climb) ** 2
        e_cos, e_sin = p / radius - 1, p / radius * jnp.tan(climb)
        cos, sin = jnp.cos(phase), jnp.sin(phase)
        shape = [p**-0.5, e_cos * cos + e_sin * sin, e_cos * sin - e_sin * cos]
        plane = self.state[3:5] + self.free_tilt * parameters[3:]
        plane = turned(
            jnp.append(plane, 0), jnp.eye(3)[2], (self.free_node - self.free_tilt) * parameters[3]
        )
        return phase, jnp.hstack([*shape, plane[:2], self.state[5:]])
