"""Shadows: the gates that cut the thrust."""

from abc import abstractmethod
from typing import ClassVar

import equinox as eqx

from lt_jax.astro import shadow
from lt_jax.astro.bodies import BODIES
from lt_jax.physics.craft import Craft, Number, Scalar, Vector

_SUN_RADIUS_KM = BODIES["sun"].radius_km


class Shadow(eqx.Module):
    """The shadow of the central body. `strength` is the share of the thrust that it takes."""

    radius_km: Number
    strength: Number = 1.0
    jumps: Number = 1.0
    grazing: Number = 0.0
    """As in `Gate`, per radian of phase: a pass through the shadow's axis has about 1."""
    soft: ClassVar[bool]
    """Whether the light fades across a penumbra, so that the costates do not jump."""

    @abstractmethod
    def edge(self, craft: Craft) -> Scalar:
        """Negative where there is no light. A penumbra ends where it is 1."""

    @abstractmethod
    def light(self, craft: Craft) -> Scalar:
        """The share of the Sun's disc that is in sight."""

    def secular(self) -> "Shadow":
        """The shadow of the averaged problem."""
        return Cylinder(self.radius_km, self.strength, self.jumps, self.grazing)


class Cylinder(Shadow):
    """With a sharp edge, as if the Sun were a point at infinity."""

    soft: ClassVar = False

    def edge(self, craft: Craft) -> Scalar:
        return shadow.cylinder_gate(craft.position_km, _sun(craft), self.radius_km)

    def light(self, craft: Craft) -> Scalar:
        return 1.0 * (self.edge(craft) > 0)


class Cone(Shadow):
    """With an umbra and a penumbra."""

    soft: ClassVar = True

    def edge(self, craft: Craft) -> Scalar:
        return shadow.cone_coordinate(
            craft.position_km, _sun(craft), self.radius_km, _SUN_RADIUS_KM
        )

    def light(self, craft: Craft) -> Scalar:
        return shadow.lit_fraction(craft.position_km, _sun(craft), self.radius_km, _SUN_RADIUS_KM)


def _sun(craft: Craft) -> Vector:
    assert craft.sky is not None
    return craft.sky.bodies["sun"]
