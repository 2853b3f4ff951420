"""Engines."""

from abc import abstractmethod

import equinox as eqx

from lt_jax.physics.craft import Craft, Number


class Engine(eqx.Module):
    """A thruster that may point anywhere."""

    @abstractmethod
    def output(self, craft: Craft) -> tuple[Number, Number]:
        """The thrust in N and the flow in kg/s, at full throttle. Both must be smooth."""
