"""From the engine and the environment of a mission to the parts of its leg."""

import jax
import numpy as np

from lt_jax.astro.bodies import BODIES
from lt_jax.astro.ephemeris import SEEN_FROM, PlanetSky, Sky, planet_table, sky_about
from lt_jax.astro.gravity import geopotential
from lt_jax.astro.icgem import GravityModel
from lt_jax.errors import InputError
from lt_jax.physics.engines import Engine
from lt_jax.physics.engines.constant import ConstantEngine
from lt_jax.physics.engines.solar_electric import SolarElectric
from lt_jax.physics.forces import Force
from lt_jax.physics.forces.drag import Drag
from lt_jax.physics.forces.geopotential import Harmonics, Oblateness
from lt_jax.physics.forces.sunlight import Sunlight
from lt_jax.physics.forces.third_body import ThirdBody
from lt_jax.physics.parts import reads_craft
from lt_jax.physics.pointing import Pointing
from lt_jax.physics.shadows import BlurredCylinder, Cone, Cylinder, Shadow
from lt_jax.transfers.orbit.spec import OrbitTransfer

_SHARED_DEGREE = 4
"""Every mix of third bodies and harmonics up to this degree is one compiled program."""


def engine_of(spec: OrbitTransfer) -> Engine:
    """The built-in one."""
    if (plant := spec.plant) is None:
        return ConstantEngine(*(value * 1.0 for value in spec.spacecraft[1:]))
    least, most = plant.curve[:2]
    if plant.thrusters > 1 and isinstance(least + most, jax.Array):
        raise InputError("with several thrusters, `vary` needs min_kw and max_kw given and held")
    gaps = sum((k + 1) * least > k * most for k in range(1, plant.thrusters))
    return SolarElectric(plant, int(gaps))


def forces_of(spec: OrbitTransfer) -> tuple[Force, ...]:
    """The built-in forces."""
    stated, forces = spec.environment, _gravity(spec)
    if stated.air is not None:
        forces += (Drag(stated.air, stated.drag_area_m2 * 1.0),)
    if stated.radiation_area_m2 is not None:
        kind = {"cylinder": BlurredCylinder, "cone": Cone}.get(stated.shadow)
        shadow = None if kind is None else kind((spec.body_radius_km * 1.0,))
        forces += (Sunlight(stated.radiation_area_m2 * 1.0, shadow),)
    return forces


def _gravity(spec: OrbitTransfer) -> tuple[Force, ...]:
    """The terms that a mission lacks are there with no mass, unless it has none
    or only J2: an idle force costs a fifth of a warm solve, and a new program ten times that."""
    stated = spec.environment
    if stated.gravity is None and not stated.third_bodies:
        return ()
    tides = tuple(
        ThirdBody(name, BODIES[name].mu_km3_s2 * (name in stated.third_bodies))
        for name in SEEN_FROM.get(spec.central_body, stated.third_bodies)
    )
    if spec.central_body != "earth" and stated.gravity is None:
        return tides
    model = stated.gravity or GravityModel(0.0, 0.0, np.zeros((1, 1)), np.zeros((1, 1)))
    c, s = (
        np.pad(terms, (0, max(0, _SHARED_DEGREE - model.degree))) for terms in (model.c, model.s)
    )
    oblateness = Oblateness(-(5**0.5) * c[2, 0] * model.mu_km3_s2 * model.radius_km**2 / 2)
    if not (stated.third_bodies or has_harmonics(spec)):
        return (oblateness,)
    return oblateness, *tides, Harmonics(geopotential(model._replace(c=c, s=s)), oblateness)


def has_harmonics(spec: OrbitTransfer) -> bool:
    """Whether the geopotential is more than J2 about the axis of rotation."""
    model, wobble = spec.environment.gravity, spec.environment.polar_motion_arcsec
    if model is None:
        return False
    others = {*zip(*np.nonzero(np.hypot(model.c, model.s)), strict=True)} - {(0, 0), (2, 0)}
    return bool(others) or not all(isinstance(angle, float) and angle == 0 for angle in wobble)


def shadow_of(spec: OrbitTransfer) -> Shadow | None:
    """The central body's."""
    kind = {"cylinder": Cylinder, "cone": Cone}.get(spec.environment.shadow)
    jumps = float(spec.environment.shadow_jumps)
    return None if kind is None else kind((spec.body_radius_km * 1.0,), jumps=jumps)


def pointing_of(spec: OrbitTransfer) -> Pointing | None:
    """The limits on the direction of the thrust, if the mission has any."""
    (sun, cone, *_), degree = spec.operating, np.pi / 180
    if sun is None and cone is None:
        return None
    angles = None if sun is None else (sun[0] * degree, sun[1] * degree)
    return Pointing(angles, None if cone is None else cone * degree)


def sky_of(spec: OrbitTransfer, dates: tuple[float, float]) -> Sky | PlanetSky | None:
    """The sky in the mission's axes between two days after its epoch, if any part may read it."""
    stated = spec.environment
    if spec.central_body == "sun" and stated.third_bodies and spec.epoch is not None:
        names = stated.third_bodies
        return PlanetSky({name: planet_table(name, spec.epoch, *dates) for name in names})
    own = any(map(reads_craft, spec.parts))
    if (
        not (spec.needs_sky or own)
        or spec.epoch is None
        or spec.central_body not in SEEN_FROM
        or dates[0] > dates[1]
    ):
        return None
    sky = sky_about(
        spec.central_body,
        spec.epoch,
        *dates,
        ut1_minus_utc_s=stated.ut1_minus_utc_s,
        polar_motion_arcsec=stated.polar_motion_arcsec,
    )
    return sky.of_date(spec.axes_day) if spec.frame != "gcrs" else sky
