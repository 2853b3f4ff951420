"""From a three-body mission to the sky, the forces and the engine of its `World`."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from lt_jax.astro import three_body
from lt_jax.astro.bodies import BODIES
from lt_jax.astro.ephemeris import Sky, View, sky_about
from lt_jax.astro.frames import equator_of
from lt_jax.astro.gravity import third_body_acceleration
from lt_jax.astro.tables import Table
from lt_jax.astro.time import FIRST_DATE, days_left
from lt_jax.physics.craft import Craft, Number, Scalar, Vector
from lt_jax.physics.forces import Force
from lt_jax.physics.forces.third_body import ThirdBody
from lt_jax.physics.shadows import Cone, SpreadCylinder
from lt_jax.transfers.cislunar.world import World
from lt_jax.transfers.orbit.surroundings import engine_of, forces_of
from lt_jax.transfers.three_body.spec import PRIMARIES, RADII_KM, ThreeBodyTransfer, seen_from

_EARLY_DAYS, _LATE_DAYS = 500.0, 2000.0
"""The sky reaches so far before and after the start. A guess is also flown back from its target."""


class CircularSky(eqx.Module):
    """The Moon on its circle, and the Sun where it really is relative to the Moon."""

    distance_km: Number
    radians_a_day: Number
    launch_day: Number
    sun: Table | None

    def __call__(self, days: Scalar) -> View:
        cos, sin = jnp.cos(self.radians_a_day * days), jnp.sin(self.radians_a_day * days)
        bodies = {"moon": self.distance_km * jnp.stack([cos, sin, 0 * cos])}
        if self.sun is not None:
            x, y, z = self.sun(self.launch_day + days)
            bodies["sun"] = jnp.stack([cos * x - sin * y, sin * x + cos * y, z])
        return View(bodies, ())


class RealSky(eqx.Module):
    """The sky about one body in the axes of the ICRS, so many days after the start."""

    sky: Sky
    launch_day: Number

    def __call__(self, days: Scalar) -> View:
        return self.sky(self.launch_day + days)


class BarycentricTide(Force):
    """The Sun's tide about the barycentre, as the circular model holds both bodies on circles."""

    mass_ratio: Number

    def acceleration(self, craft: Craft) -> Vector:
        assert craft.sky is not None
        centre, sun = self.mass_ratio * craft.sky.bodies["moon"], craft.sky.bodies["sun"]
        return third_body_acceleration(
            craft.position_km - centre, sun - centre, BODIES["sun"].mu_km3_s2
        )


class LunarField(Force):
    """A part of the Moon's gravity field, which is stated about the Moon and under its sky."""

    field: Force
    sky: RealSky

    def acceleration(self, craft: Craft) -> Vector:
        assert craft.sky is not None
        position = craft.position_km - craft.sky.bodies["moon"]
        return self.field.acceleration(
            craft._replace(position_km=position, sky=self.sky(craft.days))
        )


def world_of(transfer: ThreeBodyTransfer, lowest_km: np.ndarray) -> World:
    """The model of a mission. Its ends come as near as `lowest_km` to the Earth and the Moon."""
    system, least = transfer.system, np.add(RADII_KM, transfer.min_altitude_km)
    sky, forces = _circular(transfer) if transfer.ephemeris is None else _real(transfer)
    onset = np.clip(least + 0.8 * (lowest_km - least), least + 1, 1.05 * least)
    kind = Cone if transfer.shadow == "cone" else SpreadCylinder
    return World(
        sky,
        engine_of(seen_from(transfer, "earth")),
        mass_ratio=float(system.mass_ratio),
        length_km=float(system.distance_km),
        speed_km_s=system.speed_km_s,
        time_days=system.time_days,
        mass_kg=float(transfer.spacecraft.mass_kg),
        floors=np.column_stack([least, onset]) / system.distance_km,
        forces=forces,
        shadows=tuple(kind((radius,)) for radius in RADII_KM if transfer.shadow != "none"),
    )


def axes_of(transfer: ThreeBodyTransfer) -> dict[str, np.ndarray]:
    """For each body, the rotation from the world's axes to those from which its angles count."""
    if transfer.ephemeris is None:
        return dict.fromkeys(PRIMARIES, np.eye(3))
    assert transfer.epoch is not None
    return {name: equator_of(name, transfer.epoch, transfer.launch_day) for name in PRIMARIES}


def _span(transfer: ThreeBodyTransfer) -> tuple[float, float]:
    assert transfer.epoch is not None
    day, earliest = transfer.launch_day, (FIRST_DATE - transfer.epoch).days + 1.0
    return min(day, max(day - _EARLY_DAYS, earliest)), day + min(
        _LATE_DAYS, days_left(transfer.epoch, day)
    )


def _circular(transfer: ThreeBodyTransfer) -> tuple[CircularSky, tuple[Force, ...]]:
    system, sun = transfer.system, None
    if transfer.epoch is not None and transfer.needs_sun:
        sun = three_body.sun_table(transfer.epoch, *_span(transfer))
    sky = CircularSky(
        system.distance_km * 1.0, 1 / system.time_days, transfer.launch_day * 1.0, sun
    )
    return sky, (BarycentricTide(system.mass_ratio),) * transfer.sun_gravity


def _real(transfer: ThreeBodyTransfer) -> tuple[RealSky, tuple[Force, ...]]:
    assert transfer.ephemeris is not None and transfer.epoch is not None
    (stated, lunar, sources), dates = transfer.ephemeris, (transfer.epoch, *_span(transfer))
    earth = sky_about(
        "earth",
        *dates,
        ut1_minus_utc_s=stated.ut1_minus_utc_s,
        polar_motion_arcsec=stated.polar_motion_arcsec,
        sources=sources,
    )

    def own(body: str) -> list[Force]:
        return [x for x in forces_of(seen_from(transfer, body)) if not isinstance(x, ThirdBody)]

    forces = [ThirdBody("sun", BODIES["sun"].mu_km3_s2), *own("earth")]
    if lunar is not None:
        sky = RealSky(sky_about("moon", *dates), transfer.launch_day * 1.0)
        forces += [LunarField(field, sky) for field in own("moon")]
    return RealSky(earth, transfer.launch_day * 1.0), tuple(forces)
