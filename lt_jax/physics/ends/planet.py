"""Leave a planet, or meet one."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from lt_jax.astro.tables import Table
from lt_jax.physics.coordinates import Coordinates
from lt_jax.physics.coordinates.equinoctial import MASS
from lt_jax.physics.craft import Craft, Number, Scalar
from lt_jax.physics.ends import End, Start, wrap


class Launch(Start):
    """With an excess speed in the best direction, which two angles give."""

    excess_speed_km_s: Number
    freedoms: ClassVar = 2

    def moved(self, parameters: Array, coordinates: Coordinates) -> tuple[Scalar, Array]:
        """The angles' pole is the radial direction, which is seldom the best."""
        craft = coordinates.craft(jnp.asarray(coordinates.scale * self.phase), self.state)
        (radial, transverse, normal), (azimuth, elevation) = (
            coordinates.steering_axes(craft),
            parameters,
        )
        across = jnp.cos(azimuth) * transverse + jnp.sin(azimuth) * normal
        direction = jnp.cos(elevation) * across + jnp.sin(elevation) * radial
        velocity = craft.velocity_km_s + self.excess_speed_km_s * direction
        away = coordinates.locate(craft.days, craft.position_km, velocity, craft.mass_kg)
        return self.phase + wrap(away.phase - self.phase), away.state


class Rendezvous(End):
    """With a planet, wherever it is on arrival."""

    orbit: Table
    launch_day: Number
    coordinates: Coordinates

    def miss(self, craft: Craft) -> Array:
        row = self.orbit(self.launch_day + craft.days)
        planet = self.coordinates.locate(craft.days, row[:3], row[3:], craft.mass_kg)
        return jnp.append((craft.state - planet.state)[:MASS], wrap(craft.phase - planet.phase))
