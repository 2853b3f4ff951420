"""Limits on the direction of the thrust, within which the Hamiltonian is maximised exactly.

The best direction is the free one, or lies on the rim of a cone, or where two rims meet. Each
choice between those is a kink of the Hamiltonian, which a flow locates as an event.
"""

from typing import NamedTuple, TypeVar, cast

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


class _Band(NamedTuple):
    """Whether a direction is outside the range of angles from the Sun, and the bound it passes."""

    sun: Vector
    broken: Array
    angle: Scalar

    @property
    def face(self) -> Face:
        """The face of the best direction within the range, if this is of the free direction."""
        return _either(self.broken, circle(self.sun, self.angle), SPHERE)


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
        free, fullest = (each.best_on(SPHERE, self.blur) for each in (steering, full))
        band = self._band(fullest, bearings.sun)
        if self.off_track is None:
            face = band.face if band else SPHERE
            gain = (found := steering.best_on(face, self.blur)).gain
        else:
            cones = [self._in_cone(full, fullest, band, way * bearings.track) for way in (1, -1)]
            gains = [full.best_on(each, self.blur).gain for each, _ in cones]
            (face, is_corner), most = _either(gains[0] > gains[1], *zip(cones, gains, strict=True))
            if band:
                point = _nearer_corner(face, full.primer_for(most), band.sun, bearings.track)
                face = _either(is_corner & (self.blur == 0), point, face)
            found = steering.best_on(face, self.blur)
            fore, aft = (steering.best_on(each, self.blur).gain for each, _ in cones)
            width = jnp.where(self.blur > 0, self.blur, 1) * free.gain
            soft = (fore + aft + jnp.sqrt((fore - aft) ** 2 + width**2)) / 2
            gain = jnp.where(self.blur > 0, soft, found.gain)
        gain += (1 - self.strength) * (free.gain - gain)
        return Steered(gain, on_face(face, found.direction), free.length)

    def _band(
        self, steered: Steered, sun: Vector | None, wanted: Array | bool = True
    ) -> _Band | None:
        """How a direction stands to the range of angles from the Sun, if there is one."""
        if self.sun_angles is None or sun is None:
            return None
        (least, most), cosine = self.sun_angles, steered.direction @ sun
        # A bound of 0 or 180 degrees is put out of reach, so that no flow touches its kink.
        # So are two equal bounds, one of which is always passed.
        highest = jnp.where(least < most, jnp.where(least > 0, jnp.cos(least), 2), -2)
        lowest = jnp.where((least < most) & (most < jnp.pi), jnp.cos(most), -2)
        near = _is_positive(steered.length * (cosine - highest), wanted)
        far = _is_positive(steered.length * (lowest - cosine), wanted)
        return _Band(sun, near | far, jnp.where(near, least, most))

    def _in_cone(
        self, full: Steering, free: Steered, band: _Band | None, axis: Vector
    ) -> tuple[Face, Array | bool]:
        """The face of the best direction within one cone, and within any range from the Sun.

        If the best direction under either limit keeps the other, it is the best under both.
        Otherwise both bind, and the second value is true.
        """
        assert self.off_track is not None
        cosine, rim = jnp.cos(self.off_track), circle(axis, self.off_track)

        def is_inside(steered: Steered, wanted: Array | bool = True) -> Array:
            return _is_positive(steered.length * (steered.direction @ axis - cosine), wanted)

        inside = is_inside(free)
        if band is None:
            return _either(inside, SPHERE, rim), False
        of_rim = self._band(full.best_on(rim, self.blur), band.sun, ~inside)
        _, broken, angle = _either(inside, band, cast(_Band, of_rim))
        suffices = is_inside(full.best_on(band.face, self.blur), band.broken)
        both = corners(band.sun, jnp.cos(angle), axis, cosine)
        face = _either(broken, _either(suffices, band.face, both), _either(inside, SPHERE, rim))
        return face, broken & ~suffices


def _nearer_corner(face: Face, primer: Vector, sun: Vector, track: Vector) -> Face:
    """Of a face of two corners, the one on the primer's side. A tie goes to one of them."""
    normal = jnp.cross(sun, track)
    side = jnp.where(primer @ normal + 1e-9 > 0, 1.0, -1.0) / jnp.sqrt(normal @ normal + 1e-20)
    return Face(face.centre + side * face.radius * normal, 0.0, face.projector)


def _is_positive(value: Scalar, wanted: Array | bool) -> Array:
    """A test that is false unless it is `wanted`, so that no two kinks lie in one place."""
    return jnp.where(wanted, value, -1.0) > 0


def _either(first_holds: Array | bool, first: Choice, second: Choice) -> Choice:
    return jax.tree.map(lambda a, b: jnp.where(first_holds, a, b), first, second)
