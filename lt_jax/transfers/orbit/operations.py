"""The figures of a summary that operations are planned by: dates, launch, eclipses and slews."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from lt_jax.astro.bodies import DAY_S
from lt_jax.astro.frames import ICRS_TO_ECLIPTIC, pole_of
from lt_jax.astro.time import utc_strings
from lt_jax.errors import InputError
from lt_jax.transfers.orbit.spec import OrbitTransfer, Planet
from lt_jax.transfers.outcome import burning_intervals
from lt_jax.transfers.sampling import WIDTH, Samples
from lt_jax.transfers.verify import textbook

Sampler = Callable[[np.ndarray], Samples]
"""Samples of a trajectory, at a vector of fractional revolutions since its start."""
_FASTEST_INTERVALS, LIMITED_INTERVALS = 8, 4096
"""The intervals between samples that are sampled again, in search of the fastest slew.

Under a limit on the rate of turn, many intervals are about as fast as the fastest.
"""
_INSIDE = np.linspace(1e-4, 1 - 1e-4, WIDTH)
"""The places of those samples. They keep off the ends, where the direction may jump."""
_LEAST_INTERVAL_H = 1e-8
"""Over a shorter time, a turn is lost in rounding."""
_LEAST_SPEED_KM_S = 1e-5
"""A smaller excess velocity is the error of an ephemeris, and has no direction."""


def summary(
    spec: OrbitTransfer, history: Samples, eclipses: np.ndarray, sampler: Sampler
) -> dict[str, Any]:
    """These keys of the summary. `eclipses` holds the first and last sample of each pass."""
    days = history["time_days"]
    count = LIMITED_INTERVALS if spec.operating.max_slew_deg_h else _FASTEST_INTERVALS
    coned = spec.operating.max_off_track_deg is not None
    return {
        **dates(spec, float(days[-1])),
        **departure(spec, history["velocity_km_s"][0]),
        "longest_eclipse_minutes": float(np.diff(days[eclipses]).max(initial=0) * DAY_S / 60),
        "max_slew_deg_h": max_slew_deg_h(history, sampler, count),
        **({"thrust_reversals": reversals(history)} if coned else {}),
    }


def dates(spec: OrbitTransfer, duration_days: float) -> dict[str, str]:
    """The launch and the arrival in UTC, to the second, of a mission with an epoch."""
    found: dict[str, str] = {}
    if spec.epoch is not None:
        for key, days in (("launch_utc", 0.0), ("arrival_utc", duration_days)):
            with contextlib.suppress(InputError):  # outside the dates for which UTC is defined
                found[key] = utc_strings(spec.epoch, (spec.launch_day + days) * DAY_S, 0)[0] + "Z"
    return found


def departure(spec: OrbitTransfer, velocity_km_s: np.ndarray) -> dict[str, float]:
    """The C3 of a launch from a body, and the declination of its asymptote from a planet."""
    if not isinstance(spec.initial, Planet):
        return {}
    assert spec.epoch is not None
    excess = velocity_km_s - textbook.planet(spec, spec.initial, 0.0)[1]
    speed = float(np.linalg.norm(excess))
    found = {"departure_c3_km2_s2": round(speed**2, 6)}
    pole = pole_of(spec.initial.name, spec.epoch, spec.launch_day)
    if pole is not None and speed > _LEAST_SPEED_KM_S and spec.initial.v_inf_km_s:
        sine = np.clip(excess @ ICRS_TO_ECLIPTIC @ pole / speed, -1, 1)
        found["departure_declination_deg"] = float(np.degrees(np.arcsin(sine)))
    return found


def reversals(history: Samples) -> int:
    """How often the running engine changes between pushing along the velocity and against it."""
    intervals, burning = burning_intervals(history["time_days"], history["throttle"])
    along = np.sum(history["thrust_direction"] * history["velocity_km_s"], axis=1)[intervals] > 0
    return int(np.sum(burning[:-1] & burning[1:] & (along[:-1] != along[1:])))


def max_slew_deg_h(history: Samples, sampler: Sampler, count: int = _FASTEST_INTERVALS) -> float:
    """The greatest rate of turn of the thrust's direction in inertial axes, while the engine runs.

    Where the primer vector passes near zero, the thrust turns within far less than the interval
    between two samples. So the `count` fastest intervals are sampled again.
    """
    intervals, burning = burning_intervals(history["time_days"], history["throttle"])
    if not (intervals := intervals[burning]).size:
        return 0.0
    fastest = intervals[np.argsort(_slews_deg_h(history)[intervals])[-count:]]
    first, last = (history["revolution"][fastest + side, None] for side in (0, 1))
    slews = _slews_deg_h(sampler((first + (last - first) * _INSIDE).ravel()))
    within = np.arange(1, len(slews) + 1) % WIDTH > 0
    return float(slews[within].max())


def _slews_deg_h(samples: Samples) -> np.ndarray:
    """The greatest rate of turn between each two samples, if the primer p moves in a line.

    The rate is |p × ṗ| / |p|², whose numerator is then constant: it peaks where p is shortest.
    """
    primer = samples["thrust_direction"] * textbook.length(samples["primer"])[:, None]
    start, change, hours = primer[:-1], np.diff(primer, axis=0), 24 * np.diff(samples["time_days"])
    share = -np.einsum("ij,ij->i", start, change) / (textbook.length(change) ** 2 + 1e-300)
    shortest = textbook.length(start + np.clip(share, 0, 1)[:, None] * change)
    turn = textbook.length(np.cross(start, change)) / (shortest**2 + 1e-300)
    return np.degrees(turn) / np.where(hours > _LEAST_INTERVAL_H, hours, np.inf)
