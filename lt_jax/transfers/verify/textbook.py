"""An independent statement of an orbit transfer's physics, in NumPy, in km and seconds.

It reads the mission, its data on air, bodies and engine, and pyerfa's series, and none of the
solver's parts, tables or scales.
 Arrays have a point a row, in the mission's axes, and `days` count from launch.
"""

from functools import lru_cache

import erfa
import numpy as np
from scipy.special import gammaln, lpmv

from lt_jax.astro import rotation
from lt_jax.astro.bodies import AU_KM, BODIES, DAY_S, SUNLIGHT_N_M2
from lt_jax.astro.kepler import mean_anomaly, true_anomaly
from lt_jax.astro.time import tt, ut1
from lt_jax.transfers.orbit.spec import Drift, Orbit, OrbitTransfer, Planet, axis_and_eccentricity

_PLANETS = ("mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune")
_KNOT_DAYS = 2.0
"""The spacing of the knots through which the Sun is interpolated, to 1e-6 of its distance."""


def length(vectors: np.ndarray) -> np.ndarray:
    """The Euclidean norm of each row."""
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def _angle(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    cosine = np.einsum("...i,...i", first, second) / (length(first) * length(second))
    return np.arccos(np.clip(cosine, -1, 1))


def _since_j2000(spec: OrbitTransfer, days: np.ndarray | float) -> np.ndarray:
    assert spec.epoch is not None
    whole, part = tt(spec.epoch)
    return whole - erfa.DJ00 + part + spec.launch_day + days


def _axes(spec: OrbitTransfer) -> np.ndarray:
    """The rotation from the axes of the ICRS to the mission's."""
    if spec.central_body == "sun":
        return erfa.rx(np.radians(84381.448 / 3600), np.eye(3))
    return np.eye(3) if spec.frame == "gcrs" else equator_of(spec)


def equator_of(spec: OrbitTransfer) -> np.ndarray:
    """The rotation from the axes of the ICRS to those of the central body's equator."""
    body, date = spec.central_body, _since_j2000(spec, spec.axes_day - spec.launch_day)
    return erfa.pnm06a(erfa.DJ00, date) if body == "earth" else rotation.equator(body, date)


def _about_sun(name: str, dates: np.ndarray | float) -> np.ndarray:
    """A body's heliocentric position in km and velocity in km a day."""
    if name == "sun":
        return np.zeros((*np.shape(dates), 6))
    if name in ("earth", "moon"):
        state = erfa.ufunc.epv00(erfa.DJ00, dates)[0]
        state = erfa.pvppv(state, erfa.moon98(erfa.DJ00, dates)) if name == "moon" else state
    else:
        state = erfa.ufunc.plan94(erfa.DJ00, dates, _PLANETS.index(name) + 1)[0]
    return AU_KM * np.concatenate([state["p"], state["v"]], axis=-1)


def body(spec: OrbitTransfer, name: str, days: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """A named body's position and velocity about the central body."""
    dates, axes = _since_j2000(spec, days), _axes(spec)
    state = _about_sun(name, dates) - _about_sun(spec.central_body, dates)
    return state[..., :3] @ axes.T, state[..., 3:] @ axes.T / DAY_S


def planet(spec: OrbitTransfer, end: Planet, days: float) -> tuple[np.ndarray, np.ndarray]:
    """The position and velocity of the body at an end, from its own ephemeris if it has one."""
    if end.source is None:
        return body(spec, end.name, days)
    (state,) = end.source(np.atleast_1d(_since_j2000(spec, days)))
    return state[:3], state[3:]


def drifted(
    drift: Drift, orbit: Orbit, days: float, state: np.ndarray
) -> tuple[Orbit, tuple[np.ndarray, ...]]:
    """An orbit so many days after launch, and a state, both in axes that follow its node."""
    if orbit.argp_deg is not None or orbit.true_anomaly_deg is not None:
        orbit = orbit._replace(argp_deg=(orbit.argp_deg or 0) + drift.periapsis * days)
    if orbit.true_anomaly_deg is not None:
        e = axis_and_eccentricity(orbit)[1]
        mean = mean_anomaly(np.radians(orbit.true_anomaly_deg), e) + np.radians(drift.motion * days)
        orbit = orbit._replace(true_anomaly_deg=np.degrees(true_anomaly(mean, e)))
    return orbit, tuple(state @ erfa.rv2m(np.radians(drift.node * days) * np.array(drift.pole)).T)


def longitude_deg(spec: OrbitTransfer, position: np.ndarray, day: float) -> float:
    """The east longitude of a position, from −180 to 180, on a day after the epoch."""
    assert spec.epoch is not None
    turn = ut1(spec.epoch, day, spec.environment.ut1_minus_utc_s)
    x, y, _ = erfa.c2t00b(*tt(spec.epoch, day), *turn, 0, 0) @ (position @ _axes(spec))
    return float(np.degrees(np.arctan2(y, x)))


def power_kw(spec: OrbitTransfer, position: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The power that the array leaves for the thrusters."""
    assert spec.plant is not None
    place = sun(spec, days) if spec.plant.law and spec.central_body != "sun" else 0
    return spec.plant.available_kw(length(position - place) / AU_KM, days)


def engine(
    spec: OrbitTransfer, position: np.ndarray, days: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The full thrust in N and flow in kg/s."""
    if spec.plant is not None:
        return spec.plant.output(power_kw(spec, position, days))
    thrust_n = np.full(len(days), spec.spacecraft.thrust_n)
    return thrust_n, thrust_n / 1e3 / spec.spacecraft.exhaust_speed_km_s


@lru_cache(2**14)
def _knot(central_body: str, index: int) -> np.ndarray:
    return -_about_sun(central_body, index * _KNOT_DAYS)


def sun(spec: OrbitTransfer, days: np.ndarray) -> np.ndarray:
    """The Sun's position about the central body, interpolated so as to be quick for many dates."""
    index, u = np.divmod(_since_j2000(spec, days) / _KNOT_DAYS, 1)
    first = int(index.min())
    knots = np.array([_knot(spec.central_body, i) for i in range(first, int(index.max()) + 2)])
    axes = _axes(spec)
    place, speed = axes @ knots[:, :3].T, axes @ knots[:, 3:].T * _KNOT_DAYS
    chord = np.diff(place)
    terms = np.array([place[:, :-1], chord, speed[:, :-1] - chord, speed[:, 1:] - chord])
    start, across, early, late = terms.take(index.astype(int) - first, axis=-1)
    return (start + u * (across + (1 - u) * (early * (1 - u) - late * u))).T


def discs(spec: OrbitTransfer, position: np.ndarray, sun_km: np.ndarray) -> tuple[np.ndarray, ...]:
    """The angle between the Sun and the body from the spacecraft, and their angular radii."""
    radius = np.arcsin(np.minimum(spec.body_radius_km / length(position), 1))
    if spec.environment.shadow == "cylinder":
        return _angle(-position, sun_km), 0 * radius, radius
    sight = sun_km - position
    return _angle(-position, sight), np.arcsin(BODIES["sun"].radius_km / length(sight)), radius


def light(apart: np.ndarray, sun_radius: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """The share of the Sun in sight, from `discs`."""
    share = 1.0 * (apart > radius)
    partly = (apart < radius + sun_radius) & (apart > radius - sun_radius)
    c, b = (np.maximum(angle[partly] / sun_radius[partly], 1e-9) for angle in (apart, radius))
    chord = (c**2 + 1 - b**2) / (2 * c)
    for_sun, for_body = (np.arccos(np.clip(x, -1, 1)) for x in (chord, (c - chord) / b))
    hidden = for_sun + b**2 * for_body - c * np.sin(for_sun)
    share[partly] = 1 - hidden / np.pi
    return share


def perturbation(spec: OrbitTransfer, position: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The acceleration by third bodies and by the harmonics of gravity, in km/s²."""
    stated, total = spec.environment, np.zeros(position.shape)
    for name in stated.third_bodies:
        place = body(spec, name, days)[0]
        for sense, offset in ((1, place - position), (-1, place)):
            total += sense * BODIES[name].mu_km3_s2 * offset / length(offset)[:, None] ** 3
    if stated.gravity is not None:
        assert spec.epoch is not None
        turn = ut1(spec.epoch, spec.launch_day + days, stated.ut1_minus_utc_s)
        pole = np.radians(np.array(stated.polar_motion_arcsec) / 3600)
        fixed = erfa.c2t06a(erfa.DJ00, _since_j2000(spec, days), *turn, *pole)
        if spec.central_body != "earth":
            fixed = rotation.body_fixed(spec.central_body, _since_j2000(spec, days))
        fixed = fixed @ _axes(spec).T
        steps = np.stack([np.eye(3), -np.eye(3)]) / 10
        above, below = np.moveaxis(
            _potential(spec, (position[:, None, None] + steps) @ fixed.mT[:, None]), 1, 0
        )
        total += (above - below) * 5
    return total


def surface_forces(
    spec: OrbitTransfer, position: np.ndarray, velocity: np.ndarray, days: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Drag and light pressure in N, and by how much they may be off near a shadow's edge."""
    stated, total, doubt = spec.environment, np.zeros(position.shape), np.zeros(len(position))
    if stated.air is not None:
        flow = 1e3 * (velocity - np.cross([0, 0, 2 * np.pi / 86164.0989], position))
        per_speed = stated.air.density(position.T, days) * stated.drag_area_m2 * length(flow) / 2
        total -= per_speed[:, None] * flow
    if stated.radiation_area_m2 is not None:
        place = 0 * position if spec.central_body == "sun" else sun(spec, days)
        distance = length(position - place)
        newtons = SUNLIGHT_N_M2 * stated.radiation_area_m2 * (AU_KM / distance) ** 2
        if stated.shadow != "none":
            apart, *radii = discs(spec, position, place)
            width = 0.03 if stated.shadow == "cylinder" else 1e-5
            doubt = newtons * (light(apart + width, *radii) - light(apart - width, *radii))
            newtons = newtons * light(apart, *radii)
        total += (newtons / distance)[:, None] * (position - place)
    return total, doubt


def mean_state(spec: OrbitTransfer, position: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """One point less the short-period terms of J2, by differences of Brouwer's function."""
    mu, equator = spec.mu_km3_s2, equator_of(spec) @ _axes(spec).T

    def brouwer(states: np.ndarray) -> np.ndarray:
        r, v = np.moveaxis(states @ equator.T, -2, 0)
        h, out = np.cross(r, v), r / length(r)[:, None]
        p, normal = length(h) ** 2 / mu, h / length(h)[:, None]
        # These are e exp(if), and sin i exp(iu).
        shape = p / length(r) - 1 + 1j * np.sum(r * v, axis=1) * np.sqrt(p / mu) / length(r)
        tilt, e, f = np.cross(normal, out)[:, 2] + 1j * out[:, 2], np.abs(shape), np.angle(shape)
        centre = f - mean_anomaly(f, e)
        terms = (3 * normal[:, 2] ** 2 - 1) * (centre + shape.imag)
        terms += (tilt**2 * (3 + 3 * shape.conj() + shape)).imag / 2
        return -spec.environment.j2_km2 * length(h) / (4 * p**2) * terms

    def change(state: np.ndarray) -> np.ndarray:
        sizes = 1e-6 * length(state)[:, None]
        steps = np.eye(6).reshape(6, 2, 3) * sizes
        slopes = (brouwer(state + steps) - brouwer(state - steps)).reshape(2, 3) / (2 * sizes)
        return np.array([-slopes[1], slopes[0]])

    state = np.array([position, velocity])
    return state + change(state + change(state) / 2)


def _potential(spec: OrbitTransfer, position: np.ndarray) -> np.ndarray:
    """The potential of the harmonics, at body-fixed points."""
    model = spec.environment.gravity
    assert model is not None
    n, m = np.nonzero(np.hypot(model.c, model.s))
    (x, y, z), r = np.moveaxis(position[..., None], -2, 0), length(position)[..., None]
    norm = np.sqrt((2 - (m == 0)) * (2 * n + 1)) * np.exp(
        (gammaln(n - m + 1) - gammaln(n + m + 1)) / 2
    )
    east = m * np.arctan2(y, x)
    waves = model.c[n, m] * np.cos(east) + model.s[n, m] * np.sin(east)
    terms = (model.radius_km / r) ** n * (-1.0) ** m * norm * lpmv(m, n, z / r) * waves
    return np.sum(model.mu_km3_s2 / r * terms, axis=-1)
