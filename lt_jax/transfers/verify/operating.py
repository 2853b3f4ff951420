"""Test the limits on the thrust along the check's own flight, in NumPy and by their definitions."""

from typing import NamedTuple

import numpy as np

from lt_jax.transfers.leg import Leg
from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.verify import textbook
from lt_jax.transfers.verify.flight import Point, Programme, control_at, fly
from lt_jax.transfers.verify.textbook import length

_PIECES = 8
"""The flight stops this many times in each arc of a programme."""
_ANGLE_LIMIT_DEG = 1e-3
"""The error allowed in a direction."""
_TIME_LIMIT = 1e-6
"""The error allowed in the length of a burn or a coast, as a share of its limit."""
_INSTANT_DAYS = 1e-9
"""A shorter span lies between two events that coincide, and is neither a burn nor a coast."""


class _Thrust(NamedTuple):
    """Samples of a flight at which the engine runs, in order."""

    days: np.ndarray
    position_km: np.ndarray
    velocity_km_s: np.ndarray
    direction: np.ndarray


def fault(spec: OrbitTransfer, leg: Leg, start: Point, programme: Programme) -> str | None:
    """The first limit on the thrust that a programme breaks when it is flown, or None."""
    limits, arcs = spec.operating, np.arange(len(programme))
    pieces = _PIECES if limits.pointing.given or limits.max_slew_deg_h else 1
    stops = np.arange(pieces * len(arcs) + 1) / pieces
    points = np.vstack([start, fly(leg, start, programme, stops).points])
    if not np.isfinite(points).all():
        return "its control could not be flown again to test the limits on the thrust"
    days = points[::pieces, 7]
    lasting, burning = np.diff(days) > _INSTANT_DAYS, programme[:, :, 1].max(axis=1) > 0
    if not (arcs := arcs[lasting & burning]).size:
        return None
    places = np.tile(np.linspace(0, 1, pieces + 1), (len(arcs), 1))
    steering = control_at(programme, arcs, places)[..., 1:].reshape(-1, 3)
    thrust = _thrust(points[(pieces * arcs[:, None] + np.arange(pieces + 1)).ravel()], steering)
    spans = days[:-1][lasting], days[1:][lasting], burning[lasting]
    return _pointing_fault(spec, thrust) or _slew_fault(spec, thrust) or _span_fault(spec, *spans)


def _thrust(points: np.ndarray, steering: np.ndarray) -> _Thrust:
    """The direction of thrust in the mission's axes, from radial, transverse and normal parts."""
    position, velocity = points[:, :3], points[:, 3:6]
    radial, normal = (v / length(v)[:, None] for v in (position, np.cross(position, velocity)))
    axes = np.stack([radial, np.cross(normal, radial), normal], axis=1)
    return _Thrust(points[:, 7], position, velocity, np.einsum("ki,kij->kj", steering, axes))


def _angle_deg(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.degrees(np.arctan2(length(np.cross(first, second)), np.sum(first * second, axis=1)))


def _pointing_fault(spec: OrbitTransfer, thrust: _Thrust) -> str | None:
    days, limits = thrust.days, spec.operating
    if limits.sun_angle_deg is not None:
        sun = 0.0 if spec.central_body == "sun" else textbook.sun(spec, days)
        angle = _angle_deg(thrust.direction, sun - thrust.position_km)
        excess = np.abs(angle - np.clip(angle, *limits.sun_angle_deg))
        if not excess[k := np.argmax(excess)] <= _ANGLE_LIMIT_DEG:
            return _broken("sun_angle_deg", days[k], f"thrusts {angle[k]:.6g} deg from the Sun")
    if limits.max_off_track_deg is not None:
        angle = 90 - np.abs(90 - _angle_deg(thrust.direction, thrust.velocity_km_s))
        if not angle[k := np.argmax(angle)] <= limits.max_off_track_deg + _ANGLE_LIMIT_DEG:
            return _broken("max_off_track_deg", days[k], f"thrusts {angle[k]:.6g} deg off track")
    return None


def _slew_fault(spec: OrbitTransfer, thrust: _Thrust) -> str | None:
    """Two samples in a row may lie in one burn, on the two sides of a jump, or about a coast."""
    if (most := spec.operating.max_slew_deg_h) is None:
        return None
    turn, hours = _angle_deg(thrust.direction[:-1], thrust.direction[1:]), 24 * np.diff(thrust.days)
    if (excess := turn - most * hours)[k := np.argmax(excess)] <= _ANGLE_LIMIT_DEG:
        return None
    found = f"turns by {turn[k]:.4g} deg in {3600 * max(hours[k], 0):.4g} s"
    found += f", which is {turn[k] / hours[k]:.4g} deg/h" if hours[k] > 1e-6 else ""
    return _broken("max_slew_deg_h", thrust.days[k], found)


def _span_fault(
    spec: OrbitTransfer, starts: np.ndarray, ends: np.ndarray, burning: np.ndarray
) -> str | None:
    """A coast lies between two burns: the time before the first and after the last is free."""
    first, last = np.flatnonzero(np.diff(burning, prepend=False, append=False)).reshape(-1, 2).T
    ons, offs, limits = starts[first], ends[last - 1], spec.operating
    for verb, least, begun, over in (
        ("burn", limits.min_burn_minutes, ons, offs),
        ("coast", limits.min_coast_minutes, offs[:-1], ons[1:]),
    ):
        minutes = 1440 * (over - begun)
        if least and minutes.size and minutes[k := np.argmin(minutes)] < least * (1 - _TIME_LIMIT):
            return _broken(f"min_{verb}_minutes", begun[k], f"{verb}s for {minutes[k]:.6g} minutes")
    return None


def _broken(key: str, day: float, found: str) -> str:
    return f"it breaks limits.{key}: on day {day:.6g} it {found}"
