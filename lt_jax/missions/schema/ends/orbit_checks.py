"""Refusing an end of an orbit transfer that is no closed orbit clear of the central body."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np

from lt_jax.astro.bodies import AU_KM
from lt_jax.missions.schema.base import BadKey
from lt_jax.missions.schema.ends.ellipse import apsides, osculating, place_of
from lt_jax.missions.schema.ends.orbit import SIZE_KEYS, OrbitEnd
from lt_jax.transfers.orbit.spec import Energy, Number, Orbit, OrbitTransfer, Planet, State

# Beyond these distances a body holds no orbit: its Hill radius, or for the Sun, 500 au.
REACH_KM = {"earth": 1.5e6, "moon": 6.2e4, "mars": 1.1e6, "sun": 500 * AU_KM}
_J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
_DEEPEST = 0.75
"""The lowest periapsis of a target, as a share of the body's radius.

One below the surface may be a disposal, but a deeper one is taken for a mistake.
"""


def check_body(section: str, end: OrbitEnd, transfer: OrbitTransfer) -> None:
    """Refuse a body that cannot be met on its date, and an excess speed with no body."""
    if isinstance(stated := getattr(transfer, section), Planet):
        _check_planet(section, end, stated, transfer)
    elif speeds := end.given(("v_inf_km_s", "max_v_inf_km_s")):
        raise BadKey(f"{section}.{speeds[0]}", "needs a body about the Sun, with an anomaly")


def check_end(section: str, end: OrbitEnd, transfer: OrbitTransfer) -> None:
    """Refuse a start or target that is no closed orbit clear of the central body."""
    stated = getattr(transfer, section)
    body = transfer.central_body
    if end.orbit is not None and body != "earth":
        raise BadKey(
            f"{section}.orbit", f"geo is an orbit of the Earth, not of {_with_article(body)}"
        )
    if isinstance(stated, Planet):
        if body != "sun":
            raise BadKey(f"{section}.{end.dated_keys()[0]}", 'needs central_body = "sun"')
    elif isinstance(stated, Energy):
        if isinstance(transfer.initial, Energy) and not isinstance(transfer.target, Orbit):
            raise BadKey("initial.c3_km2_s2", "needs a target orbit that is stated by elements")
        if stated.raan_deg is not None and stated.inclination_deg is None:
            raise BadKey(f"{section}.raan_deg", "needs inclination_deg beside c3_km2_s2")
    elif isinstance(stated, State):
        try:
            _check_state(section, stated, transfer)
        except BadKey as error:
            if end.file is None:
                raise
            raise BadKey(f"{section}.file", f"its state: {error.cause}") from None
    else:
        check_elements(section, end, stated, body, transfer.body_radius_km, section == "target")


def _check_planet(section: str, end: OrbitEnd, planet: Planet, transfer: OrbitTransfer) -> None:
    key = f"{section}.{end.dated_keys()[0]}"
    if planet.v_inf_km_s > 30:
        key = f"{section}.{'max_' * planet.at_most}v_inf_km_s"
        raise BadKey(key, f"{planet.v_inf_km_s:g} km/s is too fast (m/s?)")
    if planet.source is None or transfer.epoch is None:
        return
    days = transfer.launch_day + (section == "target") * (transfer.duration_days or 0)
    first, last = (_J2000 + timedelta(np.clip(day, -7e5, 2e6)) for day in planet.source.span)
    if not first <= (date := transfer.epoch + timedelta(days)) <= last:
        cause = f"{date:%F} is outside the span of its SPK file, {first:%F} to {last:%F}"
        raise BadKey("environment.ephemeris_file" if end.planet else key, cause)
    if osculating(place_of(planet, transfer), transfer.mu_km3_s2).axis_km <= 0:
        raise BadKey(key, "the body is on no closed orbit about the Sun")


def _check_state(section: str, state: State, transfer: OrbitTransfer) -> None:
    distance, speed = map(lambda vector: math.hypot(*vector), state)
    _check_distance(
        f"{section}.position_km", distance, transfer.central_body, transfer.body_radius_km
    )
    key, escape = f"{section}.velocity_km_s", math.sqrt(2 * transfer.mu_km3_s2 / distance)
    if speed >= escape:
        hint = " (m/s?)" if speed > 100 * escape else ""
        raise BadKey(key, f"{speed:g} km/s is not below the escape speed, {escape:.4g} km/s{hint}")
    ellipse = osculating(state, transfer.mu_km3_s2)
    if (low := ellipse.axis_km * (1 - ellipse.eccentricity)) <= transfer.body_radius_km:
        body = _with_article(transfer.central_body)
        raise BadKey(key, f"gives a periapsis radius of {low:.0f} km, inside {body}")


def check_elements(
    section: str, end: OrbitEnd, orbit: Orbit, body: str, radius_km: Number, disposal: bool
) -> None:
    """Refuse elements of no closed orbit clear of a body. A `disposal` may dip into it."""
    keys = {
        element: f"{section}.{key}"
        for element, same in SIZE_KEYS.items()
        for key in end.fixed(same)
    }
    if orbit.eccentricity is not None and orbit.eccentricity >= 1:
        raise BadKey(keys["eccentricity"], f"must be below 1, got {orbit.eccentricity:g}")
    lowest = radius_km * (_DEEPEST if disposal else 1)
    for element, key in keys.items():
        radius = getattr(orbit, element)
        dips = element == "periapsis_radius_km" and lowest < radius <= radius_km
        if element != "eccentricity" and not dips:
            _check_distance(key, radius, body, radius_km)
    if not keys or (radii := apsides(orbit)) is None:
        return
    (low, high), (first, second) = radii, keys.values()
    other = f"with {first.partition('.')[2]}, puts"
    if high < low * (1 - 1e-12):
        raise BadKey(second, f"{other} the apoapsis ({high:g} km) below the periapsis ({low:g} km)")
    named = _with_article(body)
    if low <= lowest:
        raise BadKey(second, f"{other} the periapsis at a radius of {low:g} km, inside {named}")
    if high > REACH_KM[body]:
        raise BadKey(second, f"{other} the apoapsis at {high:g} km, where {named} holds no orbit")


def _check_distance(key: str, distance_km: float, body: str, radius: Number) -> None:
    if distance_km <= radius:
        if "altitude" in key:
            raise BadKey(key, f"must be above the surface, got {distance_km - radius:g}")
        hint = "in au" if body == "sun" else "an altitude"
        raise BadKey(
            key,
            f"{distance_km:.10g} km is inside {_with_article(body)}, whose radius is {radius:g} km"
            + ("" if key.endswith("_au") else f"; is it {hint}?"),
        )
    if distance_km > REACH_KM[body]:
        hint = "is it in km?" if key.endswith("_au") else "is it in metres?"
        if body != "sun":
            hint += ' Or set central_body = "sun".' if distance_km > 0.3 * AU_KM else ""
        shown = distance_km - radius if "altitude" in key else distance_km
        raise BadKey(
            key,
            f"{shown:.10g} km is beyond the {REACH_KM[body]:,.0f} km within which "
            f"{_with_article(body)} holds an orbit; {hint}",
        )


def _with_article(body: str) -> str:
    return "Mars" if body == "mars" else f"the {body.capitalize()}"
