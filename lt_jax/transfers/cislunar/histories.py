"""The arrays that a result keeps of a flight in segments."""

import numpy as np

from lt_jax.astro.three_body import centres
from lt_jax.transfers.cislunar.check import Flight
from lt_jax.transfers.cislunar.samples import POINTS
from lt_jax.transfers.outcome import Variable
from lt_jax.transfers.three_body import tables
from lt_jax.transfers.three_body.model import track
from lt_jax.transfers.three_body.outcome import along
from lt_jax.transfers.three_body.spec import PRIMARIES, OnOrbit

_STORED = (0, 2, 4)
"""The points of each piece that the histories keep."""


def turn_of(flight: Flight, positions: np.ndarray) -> np.ndarray:
    """The angle through which positions go about the Earth, in the Moon's plane at the start."""
    x, y, _ = flight.axes[0] @ positions.T
    bearing = np.unwrap(np.arctan2(y, x))
    return bearing - bearing[0]


def variables(flight: Flight, coasts: dict[str, Flight]) -> dict[str, Variable]:
    """The histories, the bodies, and the periodic orbit and the coast of each end that has them."""
    system, kept = flight.transfer.system, _kept(flight)
    bodies = centres(system.mass_ratio) * system.distance_km
    rows = _rotating(flight, bodies[0]) | _inertial(flight)
    found = along("sample", {name: (values[kept], *rest) for name, (values, *rest) in rows.items()})  # type: ignore[misc]
    found |= along("body", {"body": (np.array(PRIMARIES), "1", "name")})
    found |= along("body", {"body_position_km": (bodies, "km", "rotating frame")})
    for name in ("initial", "target"):
        if isinstance(end := getattr(flight.transfer, name), OnOrbit):
            orbit = track(end, system)[:, :3] * system.distance_km
            found |= along("phase", {f"{name}_orbit_km": (orbit, "km", "rotating frame")})
    for name, coast in coasts.items():
        rows = {
            f"{name}_coast_days": (coast.days[::POINTS], "days", "time since departure"),
            f"{name}_coast_position_km": (coast.position[::POINTS], "km", "from the Earth, ICRS"),
            f"{name}_coast_velocity_km_s": (coast.velocity[::POINTS], "km/s", "ICRS"),
        }
        found |= along(f"{name}_coast", rows)
    return found


def _rotating(flight: Flight, earth_km: np.ndarray) -> dict[str, tuple[np.ndarray, str, str]]:
    """The histories that a flight in one piece has too."""
    system, samples, states = flight.transfer.system, flight.rows, flight.rotating
    position, direction = states[:, :3] * system.distance_km, flight.turned(samples.direction)
    x, y, _ = (position - earth_km).T
    level = (direction[:, 0] + 1j * direction[:, 1]) * (x - 1j * y) / np.hypot(x, y)
    local = np.column_stack([level.real, level.imag, direction[:, 2]])
    angle, elevation = np.degrees(tables.local_angles(local)).T
    days = np.maximum.accumulate(flight.days)
    for k in np.flatnonzero(np.diff(days) < 1e-9):  # both sides of a join get one time
        days[k + 1] = days[k]
    rows = {
        "time_days": (days, "days", "time since departure"),
        "position_km": (position, "km", "from the barycentre, rotating frame"),
        "velocity_km_s": (states[:, 3:] * system.speed_km_s, "km/s", "rotating frame"),
        "mass_kg": (flight.mass_kg, "kg", "mass"),
        "throttle": (samples.throttle.round(9).clip(0, 1), "1", "share of the full thrust"),
        "thrust_direction": (direction, "1", "rotating frame"),
        "angle_deg": (angle, "deg", "of the thrust from the radius vector"),
        "elevation_deg": (elevation, "deg", "of the thrust above the Moon's orbital plane"),
        "lit_fraction": (samples.light.clip(0, 1), "1", "share of the Sun's disc that is seen"),
        "revolution": (turn_of(flight, flight.position) / (2 * np.pi), "1", "about the Earth"),
        "frame_angle_deg": (np.degrees(turn_of(flight, flight.moon)), "deg", "turn of the frame"),
        "inertial_position_km": (
            (flight.position - system.mass_ratio * flight.moon) @ flight.axes[0].T,
            "km",
            "from the barycentre, in the axes of the rotating frame at departure",
        ),
    }
    if np.isfinite(flight.sun).all():
        rows["sun_position_km"] = flight.turned(flight.sun) + earth_km, "km", "rotating frame"
    return rows


def _inertial(flight: Flight) -> dict[str, tuple[np.ndarray, str, str]]:
    axes = "ICRS" if flight.transfer.ephemeris else "axes of the rotating frame at departure"
    return {
        "thrust_n": (flight.engine()[0], "N", "thrust at full throttle"),
        "geocentric_position_km": (flight.position, "km", axes),
        "geocentric_velocity_km_s": (flight.velocity, "km/s", axes),
        "geocentric_thrust_direction": (flight.rows.direction, "1", axes),
        "moon_position_km": (flight.moon, "km", f"from the Earth, {axes}"),
    }


def _kept(flight: Flight) -> np.ndarray:
    """The samples that are stored. A time is there twice where the throttle jumps or fades."""
    throttle, light = (
        each.reshape(-1, POINTS) for each in (flight.rows.throttle, flight.rows.light)
    )
    kept, fading = np.zeros(throttle.shape, bool), np.ptp(light, axis=1) > 1e-9
    kept[:, _STORED], kept[-1, -1] = True, True
    kept[:-1, -1] = (np.abs(throttle[1:, 0] - throttle[:-1, -1]) > 1e-4) | np.diff(fading)
    return kept.ravel()
