"""Models of the shadow in which the engine loses its thrust."""

import functools
from abc import abstractmethod
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.astro import shadow
from lt_jax.astro.bodies import AU_KM, BODIES
from lt_jax.astro.ephemeris import View
from lt_jax.control.runtime.rewriting.fusion import fused
from lt_jax.physics.coordinates.equinoctial import Equinoctial, slow_elements
from lt_jax.physics.craft import Craft, Number, Scalar, Vector

_SUN_RADIUS_KM = BODIES["sun"].radius_km
_X = np.array([1.0, 0.0, 0.0])
_EDGE_KM = 100.0
_BLUR_RAD = 0.003


class Shadow(eqx.Module):
    """The shadow of one body or two. `strength` is the share of the thrust that it removes."""

    radii_km: tuple[Number, ...]
    places_km: tuple[Number, ...] = (0.0,)
    """The place of each body on the mission's x axis."""
    strength: Number = 1.0
    jumps: Number = 1.0
    grazing: Number = 0.0
    """The threshold `Gate.grazing`, per radian of phase. A central pass has a rate of about 1."""
    soft: ClassVar[bool] = True
    """Whether the light fades across a penumbra, so that the costates do not jump."""
    edge_unit: ClassVar[float] = 1.0
    """The angle, in radians, that one unit of `edge` stands for."""

    @abstractmethod
    def edge_of(self, position_km: Vector, sun_km: Vector, radius_km: Number) -> Scalar:
        """The event function of one body's shadow, for positions from that body's centre.

        It is negative where there is no light, and a penumbra ends at 1.
        """

    @abstractmethod
    def light(self, craft: Craft) -> Scalar:
        """The share of the Sun's disc that is in sight."""

    def edge(self, craft: Craft) -> Scalar:
        """The event function of the shadow: the least `edge_of` over the bodies."""
        return functools.reduce(jnp.minimum, (self.edge_of(*view) for view in self._views(craft)))

    @fused
    def geometry(
        self, coordinates: Equinoctial, x: Array, sky: View, outer: bool = False
    ) -> tuple[Array, Vector, Scalar]:
        """The first three arguments of `dark_arc`, for the orbit `x`.

        They describe the region in which the central body hides the Sun's centre, or if `outer` any
        part of the Sun.
        """
        sun_km, radius_km = sky.bodies["sun"] * coordinates.axes, self.radii_km[0]
        inverse = 1 / jnp.sqrt(jnp.sum(sun_km**2))
        p, *others = slow_elements(x)
        elements = jnp.stack([p * coordinates.length_km / radius_km, *others])
        flare = (radius_km + outer * _SUN_RADIUS_KM) * inverse if self.soft else jnp.zeros(())
        return elements, sun_km * inverse, flare

    def as_cylinder(self) -> "Shadow":
        """The cylindrical shadow of the same bodies."""
        return Cylinder(self.radii_km, self.places_km, self.strength, self.jumps, self.grazing)

    def _views(self, craft: Craft) -> list[tuple[Vector, Vector, Number]]:
        assert craft.sky is not None
        return [
            (craft.position_km - place * _X, craft.sky.bodies["sun"] - place * _X, radius)
            for place, radius in zip(self.places_km, self.radii_km, strict=True)
        ]


class Cylinder(Shadow):
    """A cylindrical shadow with a sharp edge, as if the Sun were a point at infinity."""

    soft: ClassVar = False

    def edge_of(self, position_km: Vector, sun_km: Vector, radius_km: Number) -> Scalar:
        return shadow.cylinder_gate(position_km, sun_km, radius_km)

    def light(self, craft: Craft) -> Scalar:
        return 1.0 * (self.edge(craft) > 0)


class BlurredCylinder(Cylinder):
    """A cylindrical shadow with a smooth edge, which removes as much light as the sharp one.

    It serves a force, for which no edge is located.
    """

    def light(self, craft: Craft) -> Scalar:
        return (1 + jnp.tanh(self.edge(craft) / (2 * _BLUR_RAD))) / 2


class SpreadCylinder(Shadow):
    """A cylindrical shadow with a soft edge, which gives gradients to a flow with no events.

    A search may make that edge e^`blur` times as wide.
    """

    blur: Number = 0.0

    def edge_of(self, position_km: Vector, sun_km: Vector, radius_km: Number) -> Scalar:
        angle = shadow.cylinder_gate(position_km, sun_km, radius_km)
        return 0.5 + angle * jnp.linalg.norm(position_km) / (_EDGE_KM * jnp.exp(self.blur))

    def light(self, craft: Craft) -> Scalar:
        share = jnp.clip(self.edge(craft), 0, 1)
        return share**2 * (3 - 2 * share)


class Cone(Shadow):
    """A conical shadow, with umbra and penumbra.

    A search may widen the penumbra, by a Sun that is e^`blur` times as large.
    """

    blur: Number = 0.0
    edge_unit: ClassVar = 2 * _SUN_RADIUS_KM / AU_KM

    @property
    def _sun_radius_km(self) -> Scalar:
        return _SUN_RADIUS_KM * jnp.exp(self.blur)

    def edge_of(self, position_km: Vector, sun_km: Vector, radius_km: Number) -> Scalar:
        return shadow.cone_coordinate(position_km, sun_km, radius_km, self._sun_radius_km)

    def light(self, craft: Craft) -> Scalar:
        (position, sun, radius), *others = self._views(craft)
        if not others:
            return shadow.lit_fraction(position, sun, radius, self._sun_radius_km)
        centres = jnp.stack([(place - self.places_km[0]) * _X for place in self.places_km])
        radii = jnp.array(self.radii_km)
        return shadow.lit_fraction_behind_two(position, sun, centres, radii, self._sun_radius_km)
