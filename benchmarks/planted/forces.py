"""The forces, the shadow and the engine of a planted flight, in km, seconds and kilograms.

They repeat `lt_jax.transfers.verify.textbook` in JAX, which is quick enough for thousands of
revolutions. What a mission lacks has a strength of zero, so that one program flies nearly all.
"""

from typing import Any, NamedTuple

import erfa
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import factorial

from lt_jax.astro import rotation
from lt_jax.astro.atmosphere import Exponential, Msis
from lt_jax.astro.bodies import AU_KM, BODIES, DAY_S, SUNLIGHT_N_M2
from lt_jax.astro.thrusters import Curve, Plant
from lt_jax.astro.time import tt, ut1
from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.verify import textbook

MAX_DEGREE = 4
_KNOT_DAYS, _KNOTS = 0.25, 2**14
MAX_SKY_DAYS = _KNOT_DAYS * (_KNOTS - 4)
"""The longest flight for which the Sun, the Moon and the body's axes can be tabulated."""
_EARTH_SPIN_RAD_S = 2 * np.pi / 86164.0989
_NEIGHBOUR = {"earth": "moon", "moon": "earth"}
_TABLE_ROWS = 5


class World(NamedTuple):
    """All that acts on the spacecraft, as arrays whose shapes do not depend on the mission."""

    mu: float
    radius: float
    shadow: float
    """0 for none, 1 for a cylinder and 2 for a cone."""
    sky: np.ndarray
    """A row at each knot, from the one before launch: the Sun, the neighbouring body, and the
    matrix to the body's axes less their steady spin."""
    spin_rad_s: float
    third_mu: np.ndarray
    field_mu: float
    field_radius: float
    harmonics: np.ndarray
    """C and S by degree and order, not normalised."""
    air: Exponential | Msis
    drag_area_m2: float
    radiation_area_m2: float
    plant: Plant
    angles: np.ndarray
    """In radians, the least and the largest from the Sun, and the largest from the track."""


def world_of(spec: OrbitTransfer, limits: dict, days: float) -> World:
    """The surroundings of a mission with these `[limits]`, for so many days."""
    stated, body = spec.environment, spec.central_body
    harmonics, field = np.zeros((2, MAX_DEGREE + 1, MAX_DEGREE + 1)), stated.gravity
    if field is not None:
        n, m = np.tril_indices(field.degree + 1)
        norm = np.sqrt((2 - (m == 0)) * (2 * n + 1) * factorial(n - m) / factorial(n + m))
        harmonics[:, n, m] = norm * field.c[n, m], norm * field.s[n, m]
    spin = _EARTH_SPIN_RAD_S if body == "earth" else 0.0
    if body in ("moon", "mars"):
        spin = np.radians(rotation.DEG_A_DAY[body]) / DAY_S
    pulling = "sun", _NEIGHBOUR.get(body)
    world = World(
        mu=spec.mu_km3_s2,
        radius=spec.body_radius_km,
        shadow=("none", "cylinder", "cone").index(stated.shadow),
        sky=_sky(spec, days, spin),
        spin_rad_s=spin,
        third_mu=np.array(
            [BODIES[b].mu_km3_s2 if b in stated.third_bodies else 0 for b in pulling]
        ),
        field_mu=field.mu_km3_s2 if field else 0.0,
        field_radius=field.radius_km if field else 1.0,
        harmonics=harmonics,
        air=stated.air or Exponential(0.0, 0.0, 1.0),
        drag_area_m2=stated.drag_area_m2,
        radiation_area_m2=stated.radiation_area_m2 or 0.0,
        plant=_padded_plant(spec),
        angles=np.radians(
            [*limits.get("sun_angle_deg", (0, 180)), limits.get("max_off_track_deg", 90)]
        ),
    )
    return jax.tree.map(lambda leaf: jax.device_put(np.asarray(leaf, float)), world)


def _sky(spec: OrbitTransfer, days: float, spin_rad_s: float) -> np.ndarray:
    table, body = np.zeros((_KNOTS, 15)), spec.central_body
    if body == "sun":
        return table
    knots = _KNOT_DAYS * np.arange(-1, min(days, MAX_SKY_DAYS) / _KNOT_DAYS + 3)
    rows = table[: len(knots)]
    rows[:, :3] = textbook.sun(spec, knots)
    if _NEIGHBOUR.get(body) in spec.environment.third_bodies:
        rows[:, 3:6] = textbook.body(spec, _NEIGHBOUR[body], knots)[0]
    if spec.environment.gravity is not None:
        dates = sum(tt(spec.epoch)) - erfa.DJ00 + knots
        if body == "earth":
            fixed = erfa.c2t06a(erfa.DJ00, dates, *ut1(spec.epoch, knots, 0.0), 0, 0)
            equator = erfa.pnm06a(erfa.DJ00, dates[1])
        else:
            fixed, equator = rotation.body_fixed(body, dates), rotation.equator(body, dates[1])
        fixed = fixed if spec.frame == "gcrs" else fixed @ equator.T
        rows[:, 6:] = erfa.rz(-spin_rad_s * DAY_S * knots, fixed).reshape(-1, 9)
    return table


def _padded_plant(spec: OrbitTransfer) -> Plant:
    """Any engine as a plant with both polynomials and a table, of which one gives nothing.

    Its `law` is the exponent of the distance from the Sun.
    """
    _, thrust_n, speed = spec.spacecraft
    steady = Curve(0.5, 2.0, (1e3 * thrust_n, 0, 0, 0, 0), (1e3 * thrust_n / speed, 0, 0, 0, 0))
    plant = spec.plant or Plant(1.0, (), 0.0, 0.0, steady, 1, 1.0, 1.0)
    least, most, thrust, flow, rows = plant.curve
    rows = np.array(rows or [(1.0, 0.0, 1.0)])
    rows = np.pad(rows, [(0, _TABLE_ROWS - len(rows)), (0, 0)], "edge")
    curve = Curve(least, most, np.array(thrust or [0] * 5), np.array(flow or [0] * 5), rows)
    return plant._replace(law=2.0 * bool(plant.law), curve=curve)


def _length(vector: Array) -> Array:
    return jnp.sqrt(jnp.sum(vector**2))


def _sky_at(world: World, days: Array) -> Array:
    """A row of the table, by Lagrange's cubic."""
    index = jnp.floor(days / _KNOT_DAYS)
    u = days / _KNOT_DAYS - index
    a, b, c, d = jax.lax.dynamic_slice_in_dim(world.sky, index.astype(int), 4)
    outer, inner = (u + 1) * d - (u - 2) * a, (u - 1) * b - u * c
    return u * (u - 1) * outer / 6 + (u + 1) * (u - 2) * inner / 2


def _light(world: World, position: Array, sun: Array) -> Array:
    """The share of the Sun in sight."""
    sight = jnp.where(world.shadow == 2, sun - position, sun)
    apart = jnp.arctan2(_length(jnp.cross(position, sight)), -jnp.sum(position * sight))
    body = jnp.arcsin(jnp.minimum(world.radius / _length(position), 1))
    disc = jnp.where(world.shadow == 2, jnp.arcsin(BODIES["sun"].radius_km / _length(sight)), 0)
    c, b = apart / disc, body / disc
    chord = (c**2 + 1 - b**2) / (2 * c)
    for_sun, for_body = (jnp.arccos(jnp.clip(x, -1, 1)) for x in (chord, (c - chord) / b))
    partial = 1 - (for_sun + b**2 * for_body - c * jnp.sin(for_sun)) / jnp.pi
    return jnp.where(jnp.abs(apart - body) < disc, partial, apart > body)


def _harmonic_pull(world: World, position: Array, axes: Array, seconds: Array) -> Array:
    """The gradient of the harmonics, whose potential comes from Cunningham's recursion."""

    def potential(position: Array) -> Array:
        x, y, z = jnp.sum(axes * position[None], axis=1) / world.field_radius
        cos, sin = jnp.cos(world.spin_rad_s * seconds), jnp.sin(world.spin_rad_s * seconds)
        x, y, inverse = cos * x + sin * y, cos * y - sin * x, 1 / (x * x + y * y + z * z)
        v, w, total = jnp.sqrt(inverse), 0.0, 0.0
        for m in range(MAX_DEGREE + 1):
            before, last = 0.0, 1.0
            for n in range(m, MAX_DEGREE + 1):
                total += last * (world.harmonics[0, n, m] * v + world.harmonics[1, n, m] * w)
                following = ((2 * n + 1) * z * last - (n + m) * before) * inverse / (n + 1 - m)
                before, last = last, following
            v, w = ((2 * m + 1) * inverse * part for part in (x * v - y * w, x * w + y * v))
        return world.field_mu / world.field_radius * total

    return jax.grad(potential)(position)


def _engine(plant: Plant, distance_au: Array, days: Array) -> tuple[Array, Array]:
    """The full thrust in N and flow in kg/s."""
    curve: Any = plant.curve
    power = plant.array_kw * (1 - plant.loss_per_year) ** (days / 365.25) / distance_au**plant.law
    power -= plant.bus_kw
    running = jnp.minimum(jnp.ceil(power / curve.max_kw), jnp.floor(power / curve.min_kw))
    running = jnp.clip(running, 0, plant.thrusters)
    each = jnp.clip(power / jnp.maximum(running, 1), curve.min_kw, curve.max_kw)
    powers, *columns = curve.table.T
    shares = jnp.clip((each - powers[:-1]) / (jnp.diff(powers) + 1e-30), 0, 1)
    tabled, isp = (column[0] + jnp.sum(shares * jnp.diff(column)) for column in columns)
    terms = jnp.stack([each**k for k in range(5)])
    thrust = tabled + jnp.sum(terms * curve.thrust_mn)
    flow = 1e3 * tabled / (isp * plant.g0_m_s2) + jnp.sum(terms * curve.flow_mg_s)
    return plant.duty_cycle * running * thrust / 1e3, plant.duty_cycle * running * flow / 1e6


def _within(direction: Array, axis: Array, least: Array, most: Array) -> Array:
    """The nearest direction whose angle from an axis is in a range. Zero stays zero."""
    axis = axis / _length(axis)
    along = jnp.sum(direction * axis)
    across = direction - along * axis
    angle = jnp.clip(jnp.arctan2(_length(across), along), least, most)
    across /= _length(across) + 1e-300
    return _length(direction) * (jnp.cos(angle) * axis + jnp.sin(angle) * across)


def allowed(world: World, position: Array, velocity: Array, seconds: Array, wish: Array) -> Array:
    """A direction of the thrust, bent to the limits on it. A mission has at most one of them."""
    least, most, off_track = world.angles
    track = jnp.where(jnp.sum(wish * velocity) < 0, -velocity, velocity)
    sun = _sky_at(world, seconds / DAY_S)[:3] - position
    return _within(_within(wish, track, jnp.zeros(()), off_track), sun, least, most)


def push(
    world: World, position: Array, velocity: Array, mass: Array, seconds: Array, control: Array
) -> tuple[Array, Array]:
    """All accelerations but the central point mass, and the flow of propellant.

    `control` is the direction of the thrust, or zero in a coast.
    """
    days = seconds / DAY_S
    sky = _sky_at(world, days)
    sun, axes = sky[:3], sky[6:].reshape(3, 3)
    light = jax.lax.cond(world.shadow > 0, lambda: _light(world, position, sun), lambda: 1.0)
    distance = _length(position - sun)
    thrust_n, flow = _engine(world.plant, distance / AU_KM, days)
    newtons = light * thrust_n * control
    pressure = SUNLIGHT_N_M2 * (AU_KM / distance) ** 2
    newtons += light * pressure * world.radiation_area_m2 * (position - sun) / distance
    wind = 1e3 * (velocity - _EARTH_SPIN_RAD_S * jnp.stack([-position[1], position[0], 0.0]))
    density = world.air.density(position, days, jnp)
    newtons -= density * world.drag_area_m2 * _length(wind) * wind / 2
    total = newtons / (1e3 * mass)
    for mu, place in zip(world.third_mu, (sun, sky[3:6]), strict=True):
        tide = (place - position) / _length(place - position) ** 3 - place / _length(place) ** 3
        total += jnp.where(mu > 0, mu * tide, 0)
    total += jax.lax.cond(
        world.field_mu > 0,
        lambda: _harmonic_pull(world, position, axes, seconds),
        lambda: jnp.zeros(3),
    )
    return total, light * flow * _length(control)
