"""An orbit to arrive on, in mean elements."""

from dataclasses import fields

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from lt_jax.astro.oblateness import Bulge
from lt_jax.physics.coordinates import Coordinates
from lt_jax.physics.craft import Craft, Scalar
from lt_jax.physics.ends.orbit import OrbitEnd


class MeanOrbitEnd(OrbitEnd):
    """It is met once the short-period terms of J2 are taken out."""

    bulge: Bulge = eqx.field(kw_only=True)
    coordinates: Coordinates = eqx.field(kw_only=True)

    def miss(self, craft: Craft) -> Array:
        return super().miss(self._mean(craft))

    def swing(self, s: Scalar, x: Array) -> Array:
        """The rate of the state at which the mean elements stay as they are."""

        def mean(s: Scalar, x: Array) -> Array:
            return self._mean(self.coordinates.craft(s, x)).state

        rate = jnp.zeros_like(x)
        for _ in range(2):  # each round gains a factor of J2
            rate -= jax.jvp(mean, (s, x), (jnp.ones_like(s), rate))[1]
        return rate

    def _mean(self, craft: Craft) -> Craft:
        state = self.bulge.mean(craft.position_km, craft.velocity_km_s)
        return self.coordinates.locate(craft.days, *state, craft.mass_kg)

    def secular(self) -> OrbitEnd:
        return OrbitEnd(**{field.name: getattr(self, field.name) for field in fields(OrbitEnd)})
