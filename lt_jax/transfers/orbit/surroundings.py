"""What acts on the spacecraft besides its engine and the central point mass."""

from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.astro import shadow
from lt_jax.astro.bodies import BODIES, DAY_S
from lt_jax.astro.ephemeris import Sky, sky_about
from lt_jax.astro.gravity import Geopotential, geopotential, third_body_acceleration
from lt_jax.transfers.orbit.spec import OrbitTransfer

_SUN_RADIUS_KM = BODIES["sun"].radius_km


class Oblateness(eqx.Module):
    """The potential of J2 about a fixed pole: the part of a geopotential with a lasting effect."""

    strength: Any
    """μ J2 R² / 2."""
    pole: Array

    def __call__(self, position: Array) -> Array:
        inverse = jax.lax.rsqrt(position @ position)
        return self.strength * inverse**3 * (1 - 3 * (inverse * (position @ self.pole)) ** 2)


class Surroundings(eqx.Module):
    """Forces and the shadow, in km, s and kg, in the user's axes, by days since launch."""

    sky: Sky | None
    launch_day: Any
    body_radius_km: Any
    gravity: Geopotential | Oblateness | None
    zonal: Geopotential | None
    oblateness: Oblateness | None
    shadow: str = eqx.field(static=True)
    third_bodies: tuple[str, ...] = eqx.field(static=True)
    accelerations: tuple[Callable[..., Any], ...]

    @property
    def perturbed(self) -> bool:
        """Whether there is any force."""
        return bool(self.gravity is not None or self.third_bodies or self.accelerations)

    def secular(self) -> Self:
        """For the averaged problem, in which the Earth must not turn."""
        if self.gravity is None:
            return self
        return eqx.tree_at(lambda s: s.gravity, self, self.oblateness)

    def with_tesserals(self, share: Any) -> Self:
        """With the terms of the geopotential that depend on longitude scaled by `share`."""
        if not isinstance(self.gravity, Geopotential):
            return self
        gravity = jax.tree.map(lambda a, b: b + (1 - share) * (a - b), self.zonal, self.gravity)
        return eqx.tree_at(lambda s: s.gravity, self, gravity)

    def acceleration(self, days: Array, position: Array, velocity: Array, mass: Array) -> Array:
        """The sum of the perturbing accelerations."""
        total = jnp.zeros(3)
        for force in self.accelerations:
            total += jnp.asarray(force(days * DAY_S, position, velocity, mass))
        if self.sky is None:
            return total
        view = self.sky(self.launch_day + days)
        if isinstance(gravity := self.gravity, Oblateness):
            total += jax.grad(gravity)(position)
        elif gravity is not None:
            total += jax.grad(lambda r: gravity(view.earth_fixed(r)))(position)
        for name in self.third_bodies:
            total += third_body_acceleration(position, view.bodies[name], BODIES[name].mu_km3_s2)
        return total

    def sun(self, days: Array) -> Array:
        """The Sun's position."""
        assert self.sky is not None
        return self.sky(self.launch_day + days).bodies["sun"]

    def cylinder(self, days: Array, position: Array) -> Array:
        """The angle from the edge of the cylindrical shadow; negative inside."""
        return shadow.cylinder_gate(position, self.sun(days), self.body_radius_km)

    def cone(self, days: Array, position: Array) -> Array:
        """0 at the edge of the umbra and 1 at that of the penumbra."""
        return shadow.cone_coordinate(position, self.sun(days), self.body_radius_km, _SUN_RADIUS_KM)

    def lit_fraction(self, days: Array, position: Array) -> Array:
        """The share of the Sun's disc that is in sight."""
        return shadow.lit_fraction(position, self.sun(days), self.body_radius_km, _SUN_RADIUS_KM)


def sky_of(spec: OrbitTransfer, dates: tuple[float, float]) -> Sky:
    """The sky in the axes of the mission, between two days after its epoch."""
    assert spec.epoch is not None
    sky = sky_about(
        spec.central_body,
        spec.epoch,
        *dates,
        ut1_minus_utc_s=spec.environment.ut1_minus_utc_s,
        polar_motion_arcsec=spec.environment.polar_motion_arcsec,
    )
    return sky.of_date(spec.launch_day) if spec.frame == "of-date" else sky


def surroundings_of(spec: OrbitTransfer, dates: tuple[float, float]) -> Surroundings:
    """The surroundings of a mission, between two days after its epoch."""
    stated = spec.environment
    dated = stated.shadow != "none" or stated.gravity is not None or stated.third_bodies
    model, sky = stated.gravity, sky_of(spec, dates) if dated else None
    gravity = zonal = oblateness = None
    if model is not None and sky is not None:
        gravity, first = geopotential(model), np.arange(model.degree + 1) == 0
        zonal = geopotential(model._replace(c=model.c * first, s=model.s * first))
        j2 = -(5**0.5) * model.c[2, 0] if model.degree >= 2 else 0.0
        pole = _pole(sky, jnp.asarray(spec.launch_day * 1.0))
        oblateness = Oblateness(model.mu_km3_s2 * j2 * model.radius_km**2 / 2, pole)
    return Surroundings(
        sky,
        spec.launch_day * 1.0,
        spec.body_radius_km * 1.0,
        gravity,
        zonal,
        oblateness,
        stated.shadow,
        tuple(sorted(stated.third_bodies)),
        stated.accelerations,
    )


@eqx.filter_jit
def _pole(sky: Sky, day: Array) -> Array:
    return jax.vmap(sky(day).earth_fixed)(jnp.eye(3))[:, 2]
