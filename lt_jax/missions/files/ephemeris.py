"""A stored transfer as blocks of inertial states, within each of which it is smooth."""

import json
from bisect import bisect
from datetime import date, datetime
from itertools import pairwise
from typing import NamedTuple

import erfa
import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from lt_jax._types import Json
from lt_jax.astro.bodies import DAY_S
from lt_jax.astro.frames import mission_axes
from lt_jax.astro.time import tt
from lt_jax.errors import InputError
from lt_jax.missions.schema.values import instant

_DEGREE = 7
_LEAST_GAP_S, _LEAST_GAP_SHARE = 1e-3, 0.02
_LEAST_BLOCK_S = 0.1
_THREE_BODY = (
    "Circular restricted three-body model: the Earth and the Moon move on circles.",
    "Its axes are those of the real Moon's direction and orbital plane at the start.",
    "It is not a trajectory in a real ephemeris.",
)


class Block(NamedTuple):
    """States in km and km/s, at rising seconds after the epoch."""

    seconds: np.ndarray
    states: np.ndarray

    @property
    def degree(self) -> int:
        """The degree of the Hermite polynomials that interpolate the block."""
        return min(_DEGREE, 2 * len(self.seconds) - 1)

    def later(self, seconds: np.ndarray) -> np.ndarray:
        """The states advanced by tiny `seconds`, to make up for the rounding of their dates."""
        return self.states + np.pad(self.states[:, 3:] * seconds[:, None], [(0, 0), (0, 3)])


class Ephemeris(NamedTuple):
    """The states of a transfer about the body `centre`, in the axes of the ICRS."""

    epoch: datetime
    centre: str
    blocks: list[Block]
    comments: tuple[str, ...]


def ephemeris_of(dataset: xr.Dataset, epoch: date | str | None) -> Ephemeris:
    """The ephemeris of a stored transfer. `epoch` dates a mission that has none."""
    if (kind := dataset.attrs["kind"]) not in ("orbit-transfer", "three-body"):
        raise InputError(f"a {kind} result has no ephemeris in an inertial frame: export CSV")
    mission = json.loads(dataset.attrs["mission"])
    start, launch_day = epoch_of(mission, epoch), mission.get("launch_day", 0.0)
    centre, seconds = mission.get("central_body", "earth"), dataset["time_days"].values * DAY_S
    vectors = np.stack([dataset[name].values for name in ("position_km", "velocity_km_s")], axis=1)
    circular = kind == "three-body" and not in_real_sky(mission)
    if in_real_sky(mission):
        names = ("geocentric_position_km", "geocentric_velocity_km_s")
        vectors = np.stack([dataset[name].values for name in names], axis=1)
    else:
        vectors = (_about_the_earth(dataset, vectors) if circular else vectors) @ axes_of(
            dataset, epoch
        )
    blocks = []
    for first, last in pairwise(_switches(dataset, seconds)):
        first += first in _stops(dataset)  # the craft leaves an assist at another velocity
        kept = first + np.array(well_spaced(seconds[first : last + 1]))
        blocks.append(Block(launch_day * DAY_S + seconds[kept], vectors[kept].reshape(-1, 6)))
    return Ephemeris(start, centre, blocks, _THREE_BODY * circular)


def in_real_sky(mission: Json) -> bool:
    """Whether a mission's tables ask for the ephemeris model of a three-body mission."""
    return mission.get("environment", {}).get("model") == "ephemeris"


def epoch_of(mission: Json, epoch: date | str | None) -> datetime:
    """The mission's epoch, or else `epoch`. Exactly one of the two must be given."""
    if ("epoch" in mission) == (epoch is not None):
        raise InputError(
            "this format needs a date and the mission has none: give one, by --epoch or `epoch=`"
            if epoch is None
            else f"the mission was solved for its own epoch, {mission['epoch']}"
        )
    return instant(mission.get("epoch", epoch))


def axes_of(dataset: xr.Dataset, epoch: date | str | None) -> np.ndarray:
    """The rotation from the ICRS to a result's axes; in a three-body result, one per sample."""
    mission = json.loads(dataset.attrs["mission"])
    start, launch_day = epoch_of(mission, epoch), mission.get("launch_day", 0.0)
    if dataset.attrs["kind"] != "three-body":
        centre = mission.get("central_body", "earth")
        day = mission.get("frame_day", launch_day)
        return mission_axes(centre, mission.get("frame", "gcrs"), start, day)
    moon = erfa.moon98(*tt(start, launch_day))
    x, z = erfa.pn(moon["p"])[1], erfa.pn(np.cross(moon["p"], moon["v"]))[1]
    return erfa.rz(np.radians(dataset["frame_angle_deg"].values), np.array([x, np.cross(z, x), z]))


def _about_the_earth(dataset: xr.Dataset, vectors: np.ndarray) -> np.ndarray:
    """Positions and inertial velocities about the Earth, still along the rotating axes."""
    angle = np.radians(dataset["frame_angle_deg"].values)
    spin = angle[-1] / (dataset["time_days"].values[-1] * DAY_S)
    position = vectors[:, 0] - dataset["body_position_km"].values[0]
    return np.stack([position, vectors[:, 1] + np.cross([0, 0, spin], position)], axis=1)


def _switches(dataset: xr.Dataset, seconds: np.ndarray) -> list[int]:
    """The samples that bound the blocks: both ends, each stop, and each jump or kink of thrust."""
    throttle = dataset["throttle"].values
    size = throttle * (dataset["thrust_n"].values if "thrust_n" in dataset else 1)
    thrust = size[:, None] * dataset["thrust_direction"].values
    jumps = np.abs(np.diff(thrust, axis=0)).max(axis=1, initial=0) > 1e-6 * size.max()
    fades = np.ptp(sliding_window_view(np.pad(size, (1, 2), "edge"), 4), axis=1)[:-1] > 0
    found = [0, *_stops(dataset), len(seconds) - 1]
    for k in np.flatnonzero((np.diff(seconds) == 0) & (jumps | fades)).tolist():
        place = bisect(found, k)
        before, after = seconds[found[place - 1 : place + 1]]
        if min(seconds[k] - before, after - seconds[k]) >= _LEAST_BLOCK_S:
            found.insert(place, k)
    return found


def _stops(dataset: xr.Dataset) -> list[int]:
    """The sample of the arrival at each stop of a tour."""
    return dataset["visit_sample"].values[1:-1].tolist() if "visit_sample" in dataset else []


def well_spaced(seconds: np.ndarray) -> list[int]:
    """The indices of the samples to write: both ends, and those that are not crowded together.

    Times must rise strictly, and two samples side by side would ruin a reader's interpolation.
    """
    gaps = np.pad(np.diff(seconds), 3)
    least = np.maximum(_LEAST_GAP_S, _LEAST_GAP_SHARE * sliding_window_view(gaps, 6).max(axis=1))
    kept = [0]
    for index in range(1, len(seconds)):
        if min(seconds[index] - seconds[kept[-1]], seconds[-1] - seconds[index]) >= least[index]:
            kept.append(index)
    return [*kept, len(seconds) - 1] if seconds[-1] - seconds[0] >= _LEAST_GAP_S else kept
