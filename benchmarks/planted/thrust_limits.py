"""Draw the limits on the thrust that a planted flight keeps, and test an answer against them."""

from collections.abc import Iterator

import numpy as np

from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.verify import textbook

from .features import Features
from .flight import Flight
from .setting import slack

_DEG = 0.01
"""By so much an answer may pass an angle."""


def _degrees(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    across = textbook.length(np.cross(first, second))
    return np.degrees(np.arctan2(across, np.sum(first * second, axis=-1)))


def _turns_deg_h(days: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The mean rate of turn from each sample with thrust to the next."""
    on = directions.any(axis=1)
    turned = _degrees(directions[on][:-1], directions[on][1:]) - _DEG
    return turned / np.maximum(24 * np.diff(days[on]), 1e-9)


def kept_by(features: Features, flight: Flight, random: np.random.Generator) -> dict:
    """The keys of `[limits]` that follow from the flight. Angles are drawn before it is flown."""
    if features["thrust_limit"] == "slew":
        # The steering is steady, so the thrust turns no faster than the orbit's own axes.
        radial, normal = flight.states[:, :3], np.cross(flight.states[:, :3], flight.states[:, 3:])
        turned = np.hypot(*(_degrees(axis[:-1], axis[1:]) for axis in (radial, normal)))
        fastest = np.max(turned / np.diff(flight.days)) / 24
        return {"max_slew_deg_h": float(fastest * (1.03 + slack(random)))}
    if features["thrust_limit"] != "burns":
        return {}
    on = flight.directions[1:].any(axis=1)
    edges = np.r_[0, np.flatnonzero(np.diff(on)) + 1, len(on)]
    minutes, burning = 1440 * np.diff(flight.days[edges]), on[edges[:-1]]
    arcs = {"min_burn_minutes": minutes[burning], "min_coast_minutes": minutes[~burning]}
    whole = 1440 * flight.days[-1]
    return {
        key: float(lengths.min(initial=whole / 2) / (1 + slack(random)))
        for key, lengths in arcs.items()
    }


def faults(spec: OrbitTransfer, limits: dict, history: dict[str, np.ndarray]) -> Iterator[str]:
    """The limits that the samples of an answer break."""
    days, on = history["time_days"], history["throttle"] > 1e-6
    directions = np.where(on[:, None], history["thrust_direction"], 0)
    if "sun_angle_deg" in limits:
        sun = 0 if spec.central_body == "sun" else textbook.sun(spec, days)
        angles = _degrees(directions, sun - history["position_km"])[on]
        if np.any(np.abs(angles - angles.clip(*limits["sun_angle_deg"])) > _DEG):
            yield "it breaks sun_angle_deg"
    off_track = 90 - np.abs(90 - _degrees(directions, history["velocity_km_s"])[on])
    if np.any(off_track > limits.get("max_off_track_deg", 90) + _DEG):
        yield "it breaks max_off_track_deg"
    if np.any(_turns_deg_h(days, directions) > limits.get("max_slew_deg_h", np.inf)):
        yield "it breaks max_slew_deg_h"
    # An arc lasts at most from the sample before it to the sample after it.
    edges = np.r_[0, np.flatnonzero(np.diff(on)) + 1, len(on)]
    minutes = 1440 * (days[edges[1:].clip(max=len(on) - 1)] - days[(edges[:-1] - 1).clip(0)])
    burning = on[edges[:-1]]
    between = ~burning & (edges[:-1] > 0) & (edges[1:] < len(on))
    for key, arcs in (("min_burn_minutes", burning), ("min_coast_minutes", between)):
        if np.any(minutes[arcs] < limits.get(key, 0) * (1 - 1e-6)):
            yield f"it breaks {key}"
