"""Carry a table over to a sharper throttle, so that it burns about as much as before.

The switching function may stay near zero for most of a flight. With the same costates, a sharper
throttle would then burn quite another amount.
"""

import numpy as np
from scipy.signal import find_peaks

from lt_jax.control.direct.costates.flight import MOST_SWITCHES, Table
from lt_jax.physics.coordinates.equinoctial import MASS
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.search.direct.stage import Stage

_LEAST_BURN = 1e-3
"""A segment or a hump that burns under this share of the whole is left to coast."""
_DIP = 0.1
"""The throttle falls by at least this share between two humps."""


def _throttle(stage: Stage, leg: Leg, shift: np.ndarray | float = 0.0) -> np.ndarray:
    """The throttle of `leg` at each sample of a stage, with the switching function shifted."""
    history = stage.history
    first = stage.flight.mesh.times[0] / leg.coordinates.scale
    wave = np.cos(2 * (first + 2 * np.pi * history["revolution"]))
    value = _strength(stage) * (history["switching_function"] + shift) + (leg.burn_bias or 0) * wave
    return (1 + value / np.hypot(value, (leg.smoothing or 0) + 1e-300)) / 2


def _strength(stage: Stage) -> np.ndarray:
    """The full thrust at each sample, as a share of the nominal thrust."""
    nominal = stage.model.spec.spacecraft.thrust_n
    return stage.history.get("thrust_n", nominal) / nominal


def burning_alike(stage: Stage, leg: Leg) -> Table:
    """The stage's table for a leg with another smoothing or burn bias, in which each segment burns
    as much as before. A change in the costate of mass shifts the switching function, and leaves the
    steering as it is."""
    flight, history, units = stage.flight, stage.history, stage.model.coordinates
    segments, count = np.searchsorted(flight.last_steps, history["step"]), len(flight.last_steps)
    let_through = history["throttle"] / np.maximum(_throttle(stage, stage.leg), 1e-30)
    weights = np.gradient(history["time_days"]) * _strength(stage) * let_through

    def burns(leg: Leg, shifts: np.ndarray) -> np.ndarray:
        return np.bincount(segments, weights * _throttle(stage, leg, shifts[segments]), count)

    low, high = np.outer([-0.5, 0.5], np.ones(count))
    wanted, found = burns(stage.leg, 0 * low), burns(leg, 0 * low)
    for _ in range(30):
        short = burns(leg, middle := (low + high) / 2) < wanted
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    speeds = np.full(count, units.exhaust_speed)
    if "exhaust_speed_km_s" in history:
        speeds = history["exhaust_speed_km_s"][np.searchsorted(segments, range(count))]
        speeds = speeds / units.speed_km_s
    costates = flight.table.costates.copy()
    costates[:, MASS] -= speeds * high * (np.abs(found - wanted) > _LEAST_BURN * wanted.sum())
    return flight.table._replace(costates=costates)


def scheduled(stage: Stage) -> Table | None:
    """The stage's table, with a burn in place of each hump of its throttle, as long and with the
    same middle. None if they are too many."""
    history, table = stage.history, stage.flight.table
    days, throttle = history["time_days"], _throttle(stage, stage.leg)
    cuts = find_peaks(-np.log(throttle + 1e-12), prominence=_DIP)[0]
    humps = np.searchsorted(cuts, range(len(days)))
    burnt = np.gradient(days) * throttle
    burnt[[0, -1]] /= 2
    lengths = np.bincount(humps, burnt)
    middles = np.bincount(humps, burnt * days) / np.maximum(lengths, 1e-300)
    bounds = days[np.r_[0, cuts, -1]]
    ons = np.clip(middles - lengths / 2, bounds[:-1], bounds[1:] - lengths)
    kept = lengths > _LEAST_BURN * lengths.max()
    if 2 * kept.sum() > MOST_SWITCHES:
        return None
    times = stage.flight.mesh.times[0] + history["revolution"] * stage.leg.coordinates.revolution
    burns = np.interp(np.column_stack([ons, ons + lengths])[kept], days, times)
    return table._replace(burns=burns)
