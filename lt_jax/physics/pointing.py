"""Limits on the direction of the thrust, within which the Hamiltonian is maximised exactly.

The best direction is the free one, or lies on the rim of a cone, or where two rims meet. Each
choice between those is a kink of the Hamiltonian, which a flow locates as an event.
"""

from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from lt_jax.physics.craft import Craft, Number, Scalar, Vector
from lt_jax.physics.steering import SPHERE, Face, Steered, Steering, circle, corners, on_face

Choice = TypeVar("Choice")


class Bearings(NamedTuple):
    """Unit vectors along the radial, transverse and normal axes."""

    sun: Vector | None
    track: Vector


class Pointing(eqx.Module):
    """A range of angles from the Sun, a cone about the velocity or its opposite, or both.

    A search relaxes them in two ways. `strength` mixes the limited Hamiltonian with the free one,
    and `blur` smooths the jumps of the direction over about that angle.
    """

    sun_angles: tuple[Number, Number] | None = None
    """The least and the greatest angle from the Sun, in radians."""
    off_track: Number | None = None
    """The half-angle of the two cones, in radians."""
    strength: Number = 1.0
    blur: Number = 0.0

    def bearings(self, craft: Craft, axes: Array) -> Bearings:
        """The directions of the Sun, if it matters, and of the velocity, along rows of `axes`."""

        def unit(vector: Vector) -> Vector:
            return axes @ vector / jnp.sqrt(vector @ vector)

        sight = (craft.sky.bodies["sun"] if craft.sky else 0.0) - craft.position_km
        return Bearings(None if self.sun_angles is None else unit(sight), unit(craft.velocity_km_s))

    def best(self, steering: Steering, full: Steering, bearings: Bearings) -> Steered:
        """The best direction that is allowed, with the length of the free primer.

        The face is chosen for the `full` thrust, since a kink must not depend on the throttle.
        """
        free = steering.best_on(SPHERE, self.blur)
        if self.off_track is None:
            face = self._in_band(full, bearings)
            gain = (found := steering.best_on(face, self.blur)).gain
        else:
            faces = [self._in_cone(full, bearings, sense * bearings.track) for sense in (1, -1)]
            fore, aft = (steering.best_on(each, self.blur) for each in faces)
            leads = full.best_on(faces[0], self.blur).gain > full.best_on(faces[1], self.blur).gain
            face, found = _either(leads, (faces[0], fore), (faces[1], aft))
            width = jnp.where(self.blur > 0, self.blur, 1) * free.gain
            soft = (fore.gain + aft.gain + jnp.sqrt((fore.gain - aft.gain) ** 2 + width**2)) / 2
            gain = jnp.where(self.blur > 0, soft, found.gain)
        gain += (1 - self.strength) * (free.gain - gain)
        return Steered(gain, on_face(face, found.direction), free.length)

    def _broken_angle(self, steered: Steered, sun: Vector) -> tuple[Array, Scalar]:
        """Whether a direction is outside the range of angles from the Sun, and the bound passed."""
        assert self.sun_angles is not None
        (least, most), cosine = self.sun_angles, steered.direction @ sun
        # A bound of 0 or 180 degrees is put out of reach, so that no flow touches its kink.
        # So are two equal bounds, one of which is always passed.
        highest = jnp.where(least < most, jnp.where(least > 0, jnp.cos(least), 2), -2)
        lowest = jnp.where((least < most) & (most < jnp.pi), jnp.cos(most), -2)
        near, far = steered.length * (cosine - highest) > 0, steered.length * (cosine - lowest) < 0
        return near | far, jnp.where(near, least, most)

    def _in_band(self, full: Steering, bearings: Bearings) -> Face:
        """The face of the best direction within the range of angles from the Sun."""
        assert bearings.sun is not None
        broken, angle = self._broken_angle(full.best_on(SPHERE, self.blur), bearings.sun)
        return _either(broken, circle(bearings.sun, angle), SPHERE)

    def _in_cone(self, full: Steering, bearings: Bearings, axis: Vector) -> Face:
        """The face of the best direction within one cone, and within any range from the Sun.

        If the best direction under either limit keeps the other, it is the best under both.
        Otherwise both bind.
        """
        assert self.off_track is not None
        cosine = jnp.cos(self.off_track)

        def is_inside(face: Face) -> Array:
            steered = full.best_on(face, self.blur)
            return steered.length * (steered.direction @ axis - cosine) > 0

        face = _either(is_inside(SPHERE), SPHERE, circle(axis, self.off_track))
        if bearings.sun is None:
            return face
        broken, angle = self._broken_angle(full.best_on(face, self.blur), bearings.sun)
        band, both = (
            self._in_band(full, bearings),
            corners(bearings.sun, jnp.cos(angle), axis, cosine),
        )
        return _either(broken, _either(is_inside(band), band, both), face)


def _either(first_holds: Array, first: Choice, second: Choice) -> Choice:
    return jax.tree.map(lambda a, b: jnp.where(first_holds, a, b), first, second)
