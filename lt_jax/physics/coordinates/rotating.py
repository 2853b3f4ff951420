"""Position and velocity in the rotating frame of two bodies, with the time as the phase."""

import jax.numpy as jnp
from jaxtyping import Array

from lt_jax.astro import three_body
from lt_jax.astro.bodies import DAY_S
from lt_jax.physics.coordinates import Coordinates, Optimum, World
from lt_jax.physics.craft import Craft, Number, Scalar, Vector

SPENT = 6
"""The index of the share of the mass that is spent, which follows position and velocity."""


class Rotating(Coordinates):
    """Cartesian coordinates from the barycentre of two bodies, in their rotating frame.

    The bodies' distance, total mass and angular rate are 1, and so is `scale`.
    """

    mass_ratio: Number
    radii: Array
    burn_time: Number
    """The time in which the engine would spend the spacecraft's whole mass."""

    @property
    def world(self) -> World:
        ratio = self.mass_ratio
        return World(((1 - ratio, -ratio), (ratio, 1 - ratio)), 1.0)

    def worth(self, x: Array) -> Scalar:
        return -self.burn_time * x[SPENT]

    def craft(self, s: Scalar, x: Array) -> Craft:
        vectors = self.length_km * x[:3], self.speed_km_s * x[3:6]
        return Craft(s * self.clock_days, *vectors, (1 - x[SPENT]) * self.mass_kg, x[:7], s)

    def locate(
        self,
        days: Scalar,
        position_km: Vector,
        velocity_km_s: Vector,
        mass_kg: Scalar,
        *own: Scalar,
    ) -> Craft:
        vectors = position_km / self.length_km, velocity_km_s / self.speed_km_s
        x = jnp.hstack([*vectors, 1 - mass_kg / self.mass_kg])
        return Craft(days, position_km, velocity_km_s, mass_kg, x, days * DAY_S / self.time_s)

    def steering_axes(self, craft: Craft) -> Array:
        """The radial, transverse and normal unit vectors, one to a row.

        The first two lie in the bodies' orbital plane, and the radius starts at the first body.
        """
        x, y = craft.state[0] + self.mass_ratio, craft.state[1]
        cos, sin = jnp.stack([x, y]) / jnp.sqrt(x**2 + y**2)
        return jnp.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])

    def rates(self, x: Array, push_km_s2: Vector | None, flow_kg_s: Number) -> Array:
        """dx/dt, where `push_km_s2` is every acceleration but the gravity of the two bodies."""
        acceleration = three_body.acceleration(x[:3], x[3:6], self.mass_ratio, self.radii)
        if push_km_s2 is not None:
            acceleration += push_km_s2 * (self.time_s / self.speed_km_s)
        return jnp.hstack([x[3:6], acceleration, flow_kg_s * (self.time_s / self.mass_kg)])

    def maximise(
        self,
        s: Scalar,
        x: Array,
        costate: Array,
        thrust_n: Scalar,
        flow_kg_s: Scalar,
        push_km_s2: Vector | None,
    ) -> Optimum:
        """Maximise H over the thrust direction. The primer vector is the velocity's costate."""
        craft, primer = self.craft(s, x), costate[3:6]
        acceleration = thrust_n / craft.mass_kg * (self.time_s / self.speed_km_s / 1e3)
        coasting = costate @ self.rates(x, push_km_s2, flow_kg_s)
        return Optimum(
            coasting + acceleration * jnp.sqrt(primer @ primer), self.steering_axes(craft) @ primer
        )
