"""The rough size, shape and plane of a mission's two ends, for validation and estimates."""

import math
from typing import NamedTuple

import erfa
import numpy as np

from lt_jax.astro.bodies import AU_KM
from lt_jax.astro.time import tt
from lt_jax.transfers.orbit.spec import Endpoint, Energy, Orbit, OrbitTransfer, Planet, State

_ESCAPE = 30.0
"""An escape or a capture is estimated as a spiral to an orbit this many times larger."""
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


class Ellipse(NamedTuple):
    """An orbit as far as a rough estimate needs it; angles in radians."""

    axis_km: float
    eccentricity: float
    inclination: float
    node: float | None


def ellipses_of(transfer: OrbitTransfer) -> tuple[Ellipse, Ellipse]:
    """The rough orbits of the start and the target.

    An end that is stated by its energy is taken as the other end's orbit, scaled by `_ESCAPE`.
    """
    first, last = (
        place_of(end, transfer) if isinstance(end, Planet) and end.source else end
        for end in (transfer.initial, transfer.target)
    )
    if isinstance(first, Energy):
        end = _ellipse_of(last, transfer.mu_km3_s2, Ellipse(transfer.body_radius_km, 0, 0, None))
        return _ellipse_of(first, transfer.mu_km3_s2, end), end
    start = _ellipse_of(first, transfer.mu_km3_s2, None)
    return start, _ellipse_of(last, transfer.mu_km3_s2, start)


def place_of(body: Planet, transfer: OrbitTransfer) -> State:
    """The state of a body at the epoch, or on the nearest day that its ephemeris covers."""
    assert body.source is not None and transfer.epoch is not None
    day = np.clip(sum(tt(transfer.epoch)) - erfa.DJ00, *body.source.span)
    return State(*map(tuple, body.source(np.array([day])).reshape(2, 3).tolist()))


def _ellipse_of(stated: Endpoint, mu: float, start: Ellipse | None) -> Ellipse:
    """The rough orbit of an end. Elements that it leaves free are taken from `start`."""
    if isinstance(stated, Energy):
        assert start is not None
        return start._replace(axis_km=_ESCAPE * start.axis_km)
    if isinstance(stated, State):
        return osculating(stated, mu)
    if isinstance(stated, Planet):
        return Ellipse(_PLANET_DISTANCES_AU[stated.name] * AU_KM, 0.0, 0.0, None)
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
    return Ellipse(
        (low + high) / 2,
        (high - low) / (high + low),
        inclination if stated.inclination_deg is None else math.radians(stated.inclination_deg),
        None if stated.raan_deg is None else math.radians(stated.raan_deg),
    )


def osculating(state: State, mu: float) -> Ellipse:
    """The osculating orbit of a state. Its semi-major axis is negative for a hyperbola."""
    x, y, z = np.cross(*state).tolist()
    axis = 1 / (2 / math.hypot(*state.position_km) - math.hypot(*state.velocity_km_s) ** 2 / mu)
    eccentricity = math.sqrt(max(0.0, 1 - (x**2 + y**2 + z**2) / (mu * axis)))
    return Ellipse(axis, eccentricity, math.atan2(math.hypot(x, y), z), math.atan2(x, -y))


def apsides(orbit: Orbit) -> tuple[float, float] | None:
    """The periapsis and apoapsis radii in km, if two elements fix them. Needs e < 1."""
    low, high, axis, eccentricity = orbit[:4]
    if sum(size is not None for size in orbit[:4]) < 2:
        return None
    if eccentricity is not None and axis is None:
        axis = (low or 0) / (1 - eccentricity) + (high or 0) / (1 + eccentricity)
    if axis is None:
        axis = math.fsum(radius or 0 for radius in (low, high)) / 2
    if low is None:
        low = axis * (1 - eccentricity) if eccentricity is not None else 2 * axis - (high or 0)
    return low, 2 * axis - low if high is None else high
