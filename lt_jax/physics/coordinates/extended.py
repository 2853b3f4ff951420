"""Equinoctial coordinates, followed in the state by those that a user's parts add."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.control.runtime.kernel import is_tracing
from lt_jax.physics.coordinates.equinoctial import CLOCK, Equinoctial
from lt_jax.physics.craft import Craft, Scalar, Vector
from lt_jax.physics.states import State

_FIRST = CLOCK + 1
"""The index in the state of the first added one."""


class Extended(Equinoctial):
    """Each added state is held in units of its `scale`."""

    added: tuple[State, ...]
    """In the order of their names, which is that of a history."""

    @property
    def states(self) -> tuple[State, ...]:
        return self.added

    def at_launch(self, x: Array) -> Array:
        xp = jnp if is_tracing() else np
        return xp.hstack([x, *(each.initial / each.scale for each in self.added)])

    def craft(self, s: Scalar, x: Array) -> Craft:
        values = {each.name: x[k] * each.scale for k, each in enumerate(self.added, _FIRST)}
        return super().craft(s, x)._replace(states=values)

    def locate(
        self,
        days: Scalar,
        position_km: Vector,
        velocity_km_s: Vector,
        mass_kg: Scalar,
        *own: Scalar,
    ) -> Craft:
        craft = super().locate(days, position_km, velocity_km_s, mass_kg)
        given = zip(self.added, own or [each.initial for each in self.added], strict=True)
        values = {each.name: jnp.asarray(value) for each, value in given}
        x = jnp.hstack([craft.state, *(values[each.name] / each.scale for each in self.added)])
        return craft._replace(state=x, states=values)

    def priced(self, costate: Array, craft: Craft) -> Array:
        worth = sum(
            costate[k] * each.rate(craft) * (self.clock_days / each.scale)
            for k, each in enumerate(self.added, _FIRST)
        )
        return jnp.append(costate[:CLOCK], costate[CLOCK] + worth)
