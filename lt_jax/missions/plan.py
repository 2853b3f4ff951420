"""A solved orbit transfer as a plan, which can be solved again from any of its days."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lt_jax._cached import cached_property
from lt_jax.astro.bodies import DAY_S
from lt_jax.astro.interpolation import lagrange
from lt_jax.astro.orbit_files import read_object
from lt_jax.astro.time import seconds_between
from lt_jax.errors import InputError
from lt_jax.missions.files.ephemeris import well_spaced
from lt_jax.missions.schema.base import MissionFile
from lt_jax.missions.schema.changes import changed
from lt_jax.missions.schema.kinds.orbit import OrbitMission
from lt_jax.missions.schema.remainder import hurried, interrupted, remaining
from lt_jax.missions.schema.validation import tidy_keys, validate
from lt_jax.missions.schema.values import plain
from lt_jax.physics.delayed import delayed
from lt_jax.physics.parts import Part
from lt_jax.transfers.orbit.outcome import OrbitOutcome
from lt_jax.transfers.orbit.recovery import Recoveries, Recovery, Setback
from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.orbit.waypoint import Waypoint, onward_seeds, waypoints
from lt_jax.transfers.outcome import burning_intervals

if TYPE_CHECKING:
    from xarray import Dataset

_SAME_PATH = 1e-7
"""A result that is solved again repeats its stored path if the states agree to this share."""
_STORED_POINTS = 10
"""The number of stored samples through which a state is interpolated."""
_OUTAGE_STEPS = 32
"""The continuation in the length of an outage takes no step below that length over this."""


def plannable(model: MissionFile, use: str) -> OrbitMission:
    """Return the mission if it is a single leg in the exact model, or else raise `InputError`.

    `use` names the caller in the message, as in "replan".
    """
    if not isinstance(model, OrbitMission):
        raise InputError(f"{use} takes an orbit transfer, and this is a {model.kind} mission")
    if model.is_tour:
        raise InputError(f"{use} takes no tour, with [[stops]] or a bound on its declination")
    if model.transfer.model == "averaged":
        raise InputError(
            f"{use} needs a path that can be flown, and an averaged result has none: solve the "
            'mission with transfer.model = "exact", and this as the guess'
        )
    return model


def non_negative(name: str, value: object) -> float:
    """An argument as a finite number of 0 or more, or an `InputError` that names it."""
    value = plain(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < math.inf:
        raise InputError(f"{name} must be a finite number, 0 or more, got {value!r}")
    return float(value)


class Remainder(NamedTuple):
    """What is left of a plan on one of its days."""

    model: OrbitMission
    parts: tuple[Part, ...]
    """The user's own parts, shifted in time so that they count from that day."""
    start: Recovery
    """The plan's own solution from that day on. It holds for any outage that ends by its next burn.
    """

    def spec(self, setback: Setback) -> OrbitTransfer:
        """The remaining transfer after an outage and a delay, in the solver's terms."""
        return interrupted(self.model, *setback).spec()._replace(parts=self.parts)

    def seed_after(self, outage_days: float) -> np.ndarray:
        """A guess for the transfer after an outage, by continuation in the outage's length.

        If that stops short, the guess is the seed of the longest outage that it reached.
        """
        if outage_days <= self.start.setback.outage_days or self.model.ranges():
            return self.start.seed
        way = Recoveries(self.spec, outage_days / _OUTAGE_STEPS)
        return way.unchecked(self.start, Setback(outage_days)).seed


@dataclass(frozen=True)
class Plan:
    """A mission with its solution."""

    model: OrbitMission
    solved: Callable[[], OrbitOutcome]
    """Gives the solution. A loaded result is solved again for it, so bad arguments go first."""
    parts: tuple[Part, ...]
    summary: Mapping[str, float]
    stored: "Dataset | None"
    """The histories of a result that was loaded, and whose `outcome` was therefore solved again."""

    @cached_property
    def outcome(self) -> OrbitOutcome:
        """The solution."""
        return self.solved()

    def points(self, days: np.ndarray) -> list[Waypoint]:
        """The points of the flight on a vector of days since launch."""
        last = self.summary["duration_days"]
        if (outside := days[(days < 0) | (days >= last * (1 - 1e-9))]).size:
            raise InputError(
                f"day {outside[0]:g} is outside the flight, which lasts from day 0 to {last:.8g}"
            )
        found = waypoints(self.outcome, days)
        return found if self.stored is None else [_as_stored(self.stored, p) for p in found]

    @cached_property
    def burns(self) -> np.ndarray:
        """Rows with the first and the last day of each burn."""
        history = self.outcome.history if self.stored is None else self.stored
        days, throttle = (np.asarray(history[key]) for key in ("time_days", "throttle"))
        intervals, burning = burning_intervals(days, throttle)
        first, last = np.flatnonzero(np.diff(burning, prepend=False, append=False)).reshape(-1, 2).T
        return np.column_stack([days[intervals[first]], days[intervals[last - 1] + 1]])

    def idle_days(self, day: float) -> float:
        """The time from a day until the plan next thrusts, or else until it arrives."""
        starts = self.burns[self.burns[:, 1] > day, 0]
        return max(float(min(starts, default=self.summary["duration_days"])) - day, 0.0)

    def burning_days(self, day: float) -> float:
        """The time for which the plan thrusts after a day."""
        return float(np.ptp(np.maximum(self.burns, day), axis=1).sum())

    def day_of(self, file: str, name: str | None) -> float:
        """The day since launch of the state in a tracking file; for an OEM, of its last state."""
        if self.model.epoch is None:
            raise InputError(f"the plan has no epoch, so the date of {file} is no day of it")
        date = read_object(file, name, None).epoch
        day = seconds_between(self.model.epoch, date) / DAY_S - self.model.launch_day
        if not -1e-9 < day < (last := self.summary["duration_days"]):
            raise InputError(
                f"{file} gives a state of {date:%F %T}, which is day {day:.6g} of a flight from "
                f"day 0 to {last:.6g}"
            )
        return max(day, 0.0)

    def mission(
        self, point: Waypoint, changes: Mapping[str, object], *, on_course: bool
    ) -> OrbitMission:
        """The mission that remains from a point, with dotted keys changed.

        A count of revolutions that the solver chose is kept only while the flight is `on_course`.
        """
        tables = remaining(self.model, point, self.summary["revolutions"])
        if self.model.transfer.revolutions == "best-whole" and not on_course:
            tables = changed(tables, {"transfer.revolutions": "free"})
        own = tidy_keys(changes)
        if own.get("transfer.duration_days", 0) is None:  # the quickest way on is asked for
            tables = changed(tables, {"objective": "time", "transfer.revolutions": "free"})

        def place(key: str) -> str:
            return "" if key in own else f"in the mission that remains on day {point.day:g}, "

        model = validate(changed(tables, own), place)
        return plannable(model, "replan")

    def remainder(self, point: Waypoint, model: OrbitMission) -> Remainder:
        """The parts and the seed for `model`, a mission that remains from a point."""
        parts = tuple(delayed(part, point.day) for part in self.parts)
        seed, later = onward_seeds(self.outcome, point, model.spec()._replace(parts=parts))
        start = Recovery(Setback(self.idle_days(point.day)), seed, outage_seed=later)
        return Remainder(model, parts, start)

    def quickest(
        self, point: Waypoint, model: OrbitMission, outage_days: float, most_delay_days: float
    ) -> Recovery | None:
        """The recovery of least time after an outage, if it arrives later than the fixed duration.

        Returns None otherwise. None is sought where a final coast needs the fixed duration, nor for
        a target that is a fixed state, which once missed is a revolution away.
        """
        target, days = model.target, model.transfer.duration_days
        still = target.position_km is not None and target.epoch is None
        if days is None or model.transfer.final_coast_days or still:
            return None
        rest = self.remainder(point, hurried(model))
        assert rest.start.outage_seed is not None
        way = Recoveries(rest.spec, outage_days, days + most_delay_days)
        found = way.solved(Setback(outage_days), rest.start.outage_seed)
        if found is None or found.outcome is None or found.outcome.cost < days:
            return None
        return found._replace(setback=Setback(outage_days, found.outcome.cost - days))


def _as_stored(dataset: "Dataset", point: Waypoint) -> Waypoint:
    """The `point` if it lies on the stored path, or else the stored state of the same day.

    Solving again does not exactly repeat an answer of the direct method, and the stored path is the
    one that is flown.
    """
    days = dataset["time_days"].values
    switches = np.flatnonzero(np.diff(days) == 0)
    first = max(switches[days[switches] <= point.day] + 1, default=0)
    last = min(switches[days[switches] > point.day], default=len(days) - 1)
    middle = int(np.searchsorted(days, point.day))
    near = np.arange(max(first, middle - 64), min(last, middle + 64) + 1)
    near = near[well_spaced(days[near] * DAY_S)]
    names = "position_km", "velocity_km_s", "mass_kg", "revolution"
    rows = np.column_stack([dataset[name].values[near] for name in names])
    (row,) = lagrange(days[near], rows, np.array([point.day]), min(_STORED_POINTS, len(near)))
    pairs = (row[:3], point.position_km), (row[3:6], point.velocity_km_s), (row[6], point.mass_kg)
    if all(np.linalg.norm(a - b) <= _SAME_PATH * np.linalg.norm(a) for a, b in pairs):
        return point
    return Waypoint(point.day, float(row[7]), row[:3], row[3:6], float(row[6]))
