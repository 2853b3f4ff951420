"""Refusing an impossible or oversized orbit transfer in microseconds, before any solver runs."""

import math
from typing import NamedTuple

import numpy as np

from lt_jax.astro.bodies import AU_KM, DAY_S
from lt_jax.missions.orbit_ends import SIZE_KEYS, End, apsides
from lt_jax.missions.schema import BadKey
from lt_jax.transfers.orbit.spec import Orbit, OrbitTransfer, Planet, State

MAX_REVOLUTIONS = 10_000
_LEAST_MASS_FRACTION = 1e-3

# Beyond these distances a body holds no orbit: its Hill radius, or for the Sun, 500 au.
_REACH_KM = {"earth": 1.5e6, "moon": 6.2e4, "mars": 1.1e6, "sun": 500 * AU_KM}
_PLANET_DISTANCES_AU = {
    "mercury": 0.39,
    "venus": 0.72,
    "earth": 1.0,
    "mars": 1.52,
    "jupiter": 5.2,
    "saturn": 9.6,
    "uranus": 19.2,
    "neptune": 30.1,
}


class _Ellipse(NamedTuple):
    """An orbit as far as a rough estimate needs it; angles in radians."""

    axis_km: float
    eccentricity: float
    inclination: float
    node: float | None


def check_end(section: str, end: End, transfer: OrbitTransfer) -> None:
    """Refuse a start or target that is no closed orbit clear of the central body."""
    stated = getattr(transfer, section)
    body = transfer.central_body
    if end.orbit is not None and body != "earth":
        raise BadKey(f"{section}.orbit", f"geo is an orbit of the Earth, not of {_the(body)}")
    if isinstance(stated, Planet):
        _check_planet(section, stated, body)
    elif isinstance(stated, State):
        _check_state(section, stated, transfer)
    else:
        _check_elements(section, end, stated, transfer)


def _check_planet(section: str, planet: Planet, body: str) -> None:
    if body != "sun":
        raise BadKey(f"{section}.planet", 'needs central_body = "sun"')
    if section == "target" and planet.v_inf_km_s:
        raise BadKey("target.v_inf_km_s", "must be 0: a planet is met at its own velocity")
    if planet.v_inf_km_s > 30:
        raise BadKey(f"{section}.v_inf_km_s", f"{planet.v_inf_km_s:g} km/s is too fast (m/s?)")


def _check_state(section: str, state: State, transfer: OrbitTransfer) -> None:
    distance, speed = map(lambda vector: math.hypot(*vector), state)
    _check_distance(f"{section}.position_km", distance, transfer)
    key, escape = f"{section}.velocity_km_s", math.sqrt(2 * transfer.mu_km3_s2 / distance)
    if speed >= escape:
        hint = " (m/s?)" if speed > 100 * escape else ""
        raise BadKey(key, f"{speed:g} km/s is not below the escape speed, {escape:.4g} km/s{hint}")
    ellipse = _osculating(state, transfer.mu_km3_s2)
    if (low := ellipse.axis_km * (1 - ellipse.eccentricity)) <= transfer.body_radius_km:
        body = _the(transfer.central_body)
        raise BadKey(key, f"gives a periapsis radius of {low:.0f} km, inside {body}")


def _check_elements(section: str, end: End, orbit: Orbit, transfer: OrbitTransfer) -> None:
    keys = {
        element: f"{section}.{key}"
        for element, same in SIZE_KEYS.items()
        for key in end.fixed(same)
    }
    if orbit.eccentricity is not None and orbit.eccentricity >= 1:
        raise BadKey(keys["eccentricity"], f"must be below 1, got {orbit.eccentricity:g}")
    for element, key in keys.items():
        if element != "eccentricity":
            _check_distance(key, getattr(orbit, element), transfer)
    if not keys or (radii := apsides(orbit)) is None:
        return
    (low, high), (first, second) = radii, keys.values()
    other = f"with {first.partition('.')[2]}, puts"
    if high < low * (1 - 1e-12):
        raise BadKey(second, f"{other} the apoapsis ({high:g} km) below the periapsis ({low:g} km)")
    body = _the(transfer.central_body)
    if low <= transfer.body_radius_km:
        raise BadKey(second, f"{other} the periapsis at a radius of {low:g} km, inside {body}")
    if high > _REACH_KM[transfer.central_body]:
        raise BadKey(second, f"{other} the apoapsis at {high:g} km, where {body} holds no orbit")


def _check_distance(key: str, distance_km: float, transfer: OrbitTransfer) -> None:
    body, radius = transfer.central_body, transfer.body_radius_km
    if distance_km <= radius:
        if "altitude" in key:
            raise BadKey(key, f"must be above the surface, got {distance_km - radius:g}")
        hint = "in au" if body == "sun" else "an altitude"
        raise BadKey(
            key,
            f"{distance_km:.10g} km is inside {_the(body)}, whose radius is {radius:g} km"
            + ("" if key.endswith("_au") else f"; is it {hint}?"),
        )
    if distance_km > _REACH_KM[body]:
        hint = "is it in km?" if key.endswith("_au") else "is it in metres?"
        if body != "sun":
            hint += ' Or set central_body = "sun".' if distance_km > 0.3 * AU_KM else ""
        shown = distance_km - radius if "altitude" in key else distance_km
        raise BadKey(
            key,
            f"{shown:.10g} km is beyond the {_REACH_KM[body]:,.0f} km within which "
            f"{_the(body)} holds an orbit; {hint}",
        )


def check_size(transfer: OrbitTransfer) -> None:
    """Refuse a transfer that no spacecraft has the mass for, or of too many revolutions.

    The delta-v is Edelbaum's between circular orbits, with ⅔ v Δ(arcsin e) in quadrature for the
    change of shape. It is rough, so the limit on mass is far out.
    """
    start = _ellipse(transfer.initial, transfer.mu_km3_s2, None)
    end = _ellipse(transfer.target, transfer.mu_km3_s2, start)
    v0, v1 = (math.sqrt(transfer.mu_km3_s2 / orbit.axis_km) for orbit in (start, end))
    turn = min(math.pi / 2 * _angle_between(start, end), math.pi)
    shape = 2 / 3 * min(v0, v1) * (math.asin(end.eccentricity) - math.asin(start.eccentricity))
    delta_v = math.hypot(v0 - v1 * math.cos(turn), v1 * math.sin(turn), shape)
    if isinstance(transfer.initial, Planet):
        delta_v = max(0.0, delta_v - 2 * transfer.initial.v_inf_km_s)
    mass, thrust, exhaust_speed = transfer.spacecraft
    left = math.exp(-delta_v / exhaust_speed)
    if left < _LEAST_MASS_FRACTION:
        raise BadKey(
            "spacecraft.isp_s",
            f"not enough mass for the transfer: about {delta_v:.2g} km/s of delta-v at an exhaust "
            f"speed of {exhaust_speed:.2g} km/s would burn all of the {mass:g} kg",
        )
    burn_s = -mass * math.expm1(-delta_v / exhaust_speed) * exhaust_speed * 1e3 / thrust
    key, seconds = "spacecraft.thrust_n", burn_s
    if transfer.duration_days is not None:
        key, seconds = "transfer.duration_days", transfer.duration_days * DAY_S
    # The mean of v³/μ as the speed goes evenly from v0 to v1.
    mean_motion = (v0 + v1) * (v0**2 + v1**2) / 4 / transfer.mu_km3_s2
    if not (revolutions := seconds * mean_motion / math.tau) <= MAX_REVOLUTIONS:
        raise BadKey(
            key,
            f"the transfer would take about {revolutions:.2g} revolutions in "
            f"{seconds / DAY_S:.3g} days, over the limit of {MAX_REVOLUTIONS:,} revolutions",
        )


def _ellipse(stated: Orbit | State | Planet, mu: float, start: _Ellipse | None) -> _Ellipse:
    """The orbit, taking from `start` what is free."""
    if isinstance(stated, State):
        return _osculating(stated, mu)
    if isinstance(stated, Planet):
        return _Ellipse(_PLANET_DISTANCES_AU[stated.name] * AU_KM, 0.0, 0.0, None)
    axis, eccentricity, inclination, _ = start or (0.0, 0.0, 0.0, None)
    if radii := apsides(stated):
        low, high = radii
    elif stated.periapsis_radius_km is not None:
        low, high = sorted([stated.periapsis_radius_km, axis * (1 + eccentricity)])
    elif stated.apoapsis_radius_km is not None:
        low, high = sorted([stated.apoapsis_radius_km, axis * (1 - eccentricity)])
    else:
        axis = stated.semi_major_axis_km or axis
        eccentricity = eccentricity if stated.eccentricity is None else stated.eccentricity
        low, high = axis * (1 - eccentricity), axis * (1 + eccentricity)
    return _Ellipse(
        (low + high) / 2,
        (high - low) / (high + low),
        inclination if stated.inclination_deg is None else math.radians(stated.inclination_deg),
        None if stated.raan_deg is None else math.radians(stated.raan_deg),
    )


def _osculating(state: State, mu: float) -> _Ellipse:
    x, y, z = np.cross(*state).tolist()
    axis = 1 / (2 / math.hypot(*state.position_km) - math.hypot(*state.velocity_km_s) ** 2 / mu)
    eccentricity = math.sqrt(max(0.0, 1 - (x**2 + y**2 + z**2) / (mu * axis)))
    return _Ellipse(axis, eccentricity, math.atan2(math.hypot(x, y), z), math.atan2(x, -y))


def _angle_between(start: _Ellipse, end: _Ellipse) -> float:
    """The angle between two planes, by the haversine formula."""
    apart = 0.0 if start.node is None or end.node is None else end.node - start.node
    haversine = math.sin((end.inclination - start.inclination) / 2) ** 2
    haversine += math.sin(start.inclination) * math.sin(end.inclination) * math.sin(apart / 2) ** 2
    return 2 * math.asin(math.sqrt(min(1.0, haversine)))


def _the(body: str) -> str:
    return "Mars" if body == "mars" else f"the {body.capitalize()}"
