"""The target of a transfer as constraints on equinoctial elements.

Which elements are fixed is data, not structure: every target about a body compiles once.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.astro.elements import safe_atan2, safe_hypot
from lt_jax.transfers.orbit.spec import Orbit


def wrap(angle: Any) -> Any:
    """The same angle in [−π, π)."""
    return (angle + math.pi) % math.tau - math.pi


class Polar(NamedTuple):
    """A constraint on the eccentricity vector or the node vector. Flags are 0.0 or 1.0."""

    length: Any = 0.0
    angle: Any = 0.0
    fix_length: Any = 0.0
    fix_angle: Any = 0.0
    fix_vector: Any = 0.0
    """Fix both components instead, which is regular at zero length."""

    def miss(self, x: Array, y: Array, origin: Any = 0.0) -> list[Array]:
        """Two rows that vanish on the constraint, with the angle counted from `origin`."""
        angle = origin + self.angle
        radial = self.fix_length * (safe_hypot(x, y) - self.length)
        around = self.fix_angle * wrap(safe_atan2(y, x) - angle) * safe_hypot(x, y)
        return [
            jnp.where(self.fix_vector, x - self.length * jnp.cos(angle), radial),
            jnp.where(self.fix_vector, y - self.length * jnp.sin(angle), around),
        ]

    def direction(self, x: Array, y: Array, origin: Any = 0.0) -> Array:
        """The angle of the vector, which at zero length is the one that was stated."""
        return jnp.where(self.fix_vector, origin + self.angle, safe_atan2(y, x))


class Target(NamedTuple):
    """The size is fixed as (1 + linear e + quadratic e²)/p = inverse_size.

    That is 1/periapsis, 1/apoapsis or 1/a, according to the two coefficients.
    """

    inverse_size: Any
    linear: Any
    quadratic: Any
    fix_size: Any
    shape: Polar
    plane: Polar
    anomaly: Any
    fix_anomaly: Any
    node_follows: Any
    """Whether the node is counted back from the periapsis, not the periapsis on from the node.

    With the node free and the argument of periapsis fixed, the shorter vector follows the longer.
    """
    slack: Any = np.zeros(6)
    """A miss that is allowed, for continuation from a nearer target."""

    def miss(self, longitude: Any, x: Array) -> Array:
        """Six rows: size, two of shape, two of plane, phase. A free one is the constant zero."""
        v, f, g, h, k = x[:5]
        shape = 1 + self.linear * safe_hypot(f, g) + self.quadratic * (f**2 + g**2)
        node = self.plane.direction(h, k)
        phase = wrap(longitude - self.shape.direction(f, g, node) - self.anomaly)
        size = self.fix_size * (shape * v**2 - self.inverse_size)
        rows = [
            size,
            *self.shape.miss(f, g, node),
            *self.plane.miss(h, k, self.node_follows * safe_atan2(g, f)),
        ]
        return jnp.stack([*rows, self.fix_anomaly * phase]) - self.slack

    @property
    def longitude(self) -> Any:
        """The true longitude of arrival, where the angles and the anomaly are all fixed."""
        return self.plane.angle + self.shape.angle + self.anomaly


def axis_and_eccentricity(orbit: Orbit) -> tuple[Any, Any]:
    """From any two elements of size and shape; with fewer, None for what they leave free."""
    low, high, axis, eccentricity = orbit[:4]
    if low is not None and high is not None:
        return (low + high) / 2, (high - low) / (high + low)
    radius, side = (low, -1) if low is not None else (high, 1)
    if radius is not None and axis is not None:
        return axis, side * (radius / axis - 1)
    if radius is not None and eccentricity is not None:
        return radius / (1 + side * eccentricity), eccentricity
    return axis, eccentricity


def mirrored(orbit: Orbit) -> Orbit:
    """The same orbit in axes given half a turn about x."""
    inclination, raan, argp = orbit[4:7]
    return orbit._replace(
        inclination_deg=None if inclination is None else 180 - inclination,
        raan_deg=None if raan is None else 180 - raan,
        argp_deg=None if argp is None else argp + 180,
    )


def is_circular(orbit: Orbit) -> bool:
    """Whether the orbit is stated to have no eccentricity."""
    eccentricity = axis_and_eccentricity(orbit)[1]
    return eccentricity is not None and bool(abs(eccentricity) < 1e-12)


def stated_angles(orbit: Orbit) -> Orbit:
    """Take as zero an angle that has no meaning, since others are counted from it."""
    if orbit.inclination_deg in (0, 180) and orbit.raan_deg is None:
        orbit = orbit._replace(raan_deg=0.0)
    return orbit._replace(argp_deg=0.0) if is_circular(orbit) and orbit.argp_deg is None else orbit


def from_orbit(orbit: Orbit, length_km: float) -> Target:
    """The constraints for an orbit whose angles have been through `stated_angles`."""
    axis, eccentricity = axis_and_eccentricity(orbit)
    sizes: list[tuple[Any, float, float]] = [
        (axis, 0.0, -1.0),
        (orbit[0], 1.0, 0.0),
        (orbit[1], -1.0, 0.0),
        (math.inf, 0.0, 0.0),
    ]
    size, linear, quadratic = next(row for row in sizes if row[0] is not None)
    tilt, node, argp, anomaly = (None if a is None else a * (math.pi / 180) for a in orbit[4:])
    shape = _polar(eccentricity, argp)
    plane = _polar(None if tilt is None else jnp.tan(tilt / 2), node)
    follows: Any = 0.0
    if shape.fix_vector and plane.fix_length and not plane.fix_angle:
        follows = jnp.where(plane.length < shape.length, 1.0, 0.0)
        plane = plane._replace(angle=-shape.angle, fix_vector=follows)
        shape = shape._replace(fix_vector=1 - follows, fix_angle=1 - follows)
    sized, phased = float(bool(linear or quadratic)), float(anomaly is not None)
    phase = 0.0 if anomaly is None else anomaly
    return Target(length_km / size, linear, quadratic, sized, shape, plane, phase, phased, follows)


def _polar(length: Any, angle: Any) -> Polar:
    sized, aimed = float(length is not None), float(angle is not None)
    return Polar(
        length * 1.0 if sized else 0.0, angle * 1.0 if aimed else 0.0, sized, aimed, sized * aimed
    )
