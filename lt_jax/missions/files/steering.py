"""The burns of a stored transfer, each with a thrust direction that is smooth in time."""

import json
from collections.abc import Callable
from datetime import date, datetime
from math import factorial
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.interpolate import PPoly, make_interp_spline

from lt_jax.astro.bodies import DAY_S
from lt_jax.missions.files.ephemeris import axes_of, in_real_sky, well_spaced
from lt_jax.transfers.outcome import burning_intervals

JUMP = 1e-6
"""The least change at one instant that counts as a jump, in a unit vector or a relative thrust."""
_DEGREE = 5
_MOST_HALVINGS = 40


class Burn(NamedTuple):
    """An arc in which the engine runs and the thrust does not jump."""

    samples: np.ndarray
    """The indices of the result's samples on the arc, in order of time."""
    seconds: np.ndarray
    """The times of those samples, in seconds after the epoch."""
    direction: PPoly
    """The thrust direction in the ICRS against seconds. Between samples its length is only near 1.
    """


def burns_of(dataset: xr.Dataset, epoch: date | str | None, launch_s: float) -> list[Burn]:
    """The burns of a transfer that starts `launch_s` after its epoch, cut at each jump."""
    days, throttle = dataset["time_days"].values, dataset["throttle"].values
    seconds = launch_s + days * DAY_S
    direction = np.einsum("...i,...ij", dataset["thrust_direction"].values, axes_of(dataset, epoch))
    if in_real_sky(json.loads(dataset.attrs["mission"])):
        direction = dataset["geocentric_thrust_direction"].values
    size = throttle * (dataset["thrust_n"].values if "thrust_n" in dataset else 1)
    lasting, burning = burning_intervals(days, throttle)
    if not (starts := lasting[burning]).size:
        return []
    ends, nexts = starts[:-1] + 1, starts[1:]
    cut = np.diff(np.flatnonzero(burning)) > 1
    cut |= np.abs(size[nexts] - size[ends]) > JUMP * size.max()
    cut |= np.abs(direction[nexts] - direction[ends]).max(axis=1) > JUMP
    burns = []
    for intervals in np.split(starts, np.flatnonzero(cut) + 1):
        samples = np.append(intervals, intervals[-1] + 1)
        if len(knots := samples[well_spaced(seconds[samples])]) > 1:
            burns.append(Burn(samples, seconds[samples], spline(seconds[knots], direction[knots])))
    return burns


def spline(seconds: np.ndarray, vectors: np.ndarray) -> PPoly:
    """A quintic spline through vectors, or the polynomial through fewer than six of them."""
    fitted = make_interp_spline(seconds, vectors, min(_DEGREE, len(seconds) - 1))
    terms = [fitted(seconds[:-1], order) / factorial(order) for order in range(_DEGREE, -1, -1)]
    return PPoly(np.array(terms), seconds)


def unit(vectors: np.ndarray) -> np.ndarray:
    """Each row scaled to unit length. A row of zeros stays zero."""
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300)


def on_the_clock(seconds: np.ndarray, epoch: datetime, decimals: int) -> np.ndarray:
    """Round seconds after an epoch, so that their dates have at most `decimals` decimals."""
    fraction = epoch.microsecond / 1e6
    return (seconds + fraction).round(decimals) - fraction


def halved(
    seconds: np.ndarray, too_long: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> np.ndarray:
    """Rising times, with the middle added to each step for which `too_long(starts, ends)` holds.

    Added times are whole microseconds, and no step is cut to less than about a millisecond.
    """
    found, starts, ends = [seconds], seconds[:-1], seconds[1:]
    for _ in range(_MOST_HALVINGS):
        if not starts.size:
            break
        cut = too_long(starts, ends) & (ends - starts > 2e-3)
        found.append(middles := ((starts[cut] + ends[cut]) / 2).round(6))
        starts, ends = np.append(starts[cut], middles), np.append(middles, ends[cut])
    return np.sort(np.concatenate(found))
