"""Missed thrust: how long the engine may stop on each day of a plan, and what an outage costs."""

import json
import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from lt_jax.control.runtime.devices import placed
from lt_jax.errors import InputError
from lt_jax.missions.files.storage import new_dataset
from lt_jax.missions.mission import Result, plan_of
from lt_jax.missions.plan import Plan, Remainder, non_negative
from lt_jax.studies.axes import axis_values
from lt_jax.studies.sweep.threads import threads
from lt_jax.transfers.orbit.outcome import figures
from lt_jax.transfers.orbit.recovery import Recoveries, Recovery, Setback
from lt_jax.transfers.orbit.waypoint import Waypoint
from lt_jax.transfers.outcome import Progress, Variable, silent

_DAYS = 100
"""By default so many days are spread evenly over the flight."""
_OUTAGE_SHARES = (0.005, 0.02)
"""The default outages, as shares of the duration before they are rounded to one digit."""
_RESOLUTION = 1e-3
"""The default resolution, as a share of the duration."""
_FIRST_STEP = 0.05
"""The first step in search of a margin, as a share of the days that remain."""
_REPORTS = 10
"""The lines of progress in one run."""
_MOST_DELAY = 0.5
"""A fixed arrival is put off by at most this share of the plan's duration."""


class _Terms(NamedTuple):
    """What is asked of every day."""

    outages: np.ndarray
    """In rising order."""
    late_days: float
    dry_mass_kg: float
    resolution_days: float


class _Finding(NamedTuple):
    """The margin of one day, and the cost of each outage there. NaN is for no recovery."""

    margin_days: float
    extra_propellant_kg: np.ndarray
    delay_days: np.ndarray
    refusal: str = ""
    """Why no mission can start on that day, if none can."""


class _Day(NamedTuple):
    """The work for one day, in the form that a sweep's threads and lanes take."""

    cell: tuple[int]
    plan: Plan
    point: Waypoint
    terms: _Terms

    @property
    def left_days(self) -> float:
        """The time until the plan's arrival."""
        return self.plan.summary["duration_days"] - self.point.day

    @property
    def has_slack(self) -> bool:
        """Whether the plan coasts again after its next burn begins. An extremal that does not
        is on the edge of what can be reached in its time, and can make up for no lost thrust."""
        day = self.point.day
        return self.plan.idle_days(day) + self.plan.burning_days(day) < self.left_days * (1 - 1e-9)

    @property
    def changes(self) -> dict[str, float]:
        return {"day": self.point.day}

    def run(self, progress: Progress) -> _Finding:
        progress(f"day {self.point.day:g}")
        plan, point, terms = self.plan, self.point, self.terms
        left, idle = self.left_days, plan.idle_days(point.day)
        costs = np.zeros((2, len(terms.outages)))
        if not plan.burning_days(point.day):
            return _Finding(left, *costs)
        try:
            tank = {"spacecraft.dry_mass_kg": terms.dry_mass_kg}
            rest = plan.remainder(point, plan.mission(point, tank, on_course=False))
        except InputError as error:
            costs[:, terms.outages > idle] = np.nan
            return _Finding(math.nan, costs[0], costs[1], str(error))
        harmful = np.flatnonzero(terms.outages > idle)
        way, outages = Recoveries(rest.spec, terms.resolution_days), terms.outages[harmful].tolist()
        fixed = plan.model.transfer.duration_days is not None
        margin, found = (self._by_a_date if fixed else self._at_any_time)(way, rest, outages)
        for k, each in zip(harmful, found, strict=True):
            costs[:, k] = np.nan if each is None else self._costs(each)
        return _Finding(margin, *costs)

    def _by_a_date(
        self, way: Recoveries, rest: Remainder, outages: list[float]
    ) -> tuple[float, list[Recovery | None]]:
        """The margin and each outage's recovery, where the duration is fixed."""
        found: list[Recovery | None] = []
        here, late, left = rest.start, self.terms.late_days, self.left_days
        if self.has_slack:
            for outage in outages:
                if (here := way.towards(here, Setback(outage))).setback.outage_days < outage:
                    break
                found.append(here)
            else:
                here = way.towards(here, Setback(left), _FIRST_STEP * left)
        margin = here.setback.outage_days
        if late:
            later = way.unchecked(here, Setback(margin, late))
            furthest = way.towards(later, Setback(left + late, later.setback.delay_days), late)
            margin = furthest.setback.outage_days
        most = _MOST_DELAY * self.plan.summary["duration_days"]
        followed = True
        for outage in outages[len(found) :]:
            delayed = way.with_least_delay(here, outage, most) if followed else None
            here, followed = delayed or here, delayed is not None
            delayed = delayed or self.plan.quickest(self.point, rest.model, outage, most)
            if delayed is None:
                break
            found.append(delayed)
            margin = max(margin, outage) if delayed.setback.delay_days <= late else margin
        return margin, found + [None] * (len(outages) - len(found))

    def _at_any_time(
        self, way: Recoveries, rest: Remainder, outages: list[float]
    ) -> tuple[float, list[Recovery | None]]:
        """The margin and each outage's recovery, where the duration is free."""
        found: list[Recovery | None] = []
        here, late, left = rest.start, self.terms.late_days, self.left_days
        for outage in outages:
            here = way.towards(here, Setback(outage))
            found.append(here if here.setback.outage_days == outage else None)
        on_time = [each for each in found if each and self._costs(each)[1] <= late]
        best = [rest.start, *on_time][-1]
        if late:
            best = replace(way, longest_days=left + late).towards(best, Setback(left + late), late)
        return best.setback.outage_days, found

    def _costs(self, found: Recovery) -> tuple[float, float]:
        """The extra propellant in kg, and the delay in days."""
        assert found.outcome is not None
        numbers = figures(found.outcome.solution, found.outcome.leg, np)
        extra = self.plan.summary["final_mass_kg"] - float(numbers.final_mass_kg)
        if self.plan.model.transfer.duration_days is not None:
            return extra, found.setback.delay_days
        return extra, float(numbers.duration_days) - self.left_days


def margins(
    result: Result,
    *,
    days: Iterable[float] | float | None = None,
    outage_days: Iterable[float] | float | None = None,
    spare_kg: float | None = None,
    late_days: float = 0.0,
    resolution_days: float | None = None,
    batch: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """The margin against missed thrust along an orbit transfer, and the cost of given outages.

    `margin_days(day)` is the longest outage from that day on after which a checked transfer was
    found that meets the target on time with the propellant on board. It therefore errs on the safe
    side. `extra_propellant_kg(day, outage_days)` and `delay_days(day, outage_days)` belong to the
    best recovery that was found: on time if the duration is fixed and that is possible, or else
    with the least delay. They are NaN where none was found.

    Args:
        result: a transfer of one leg, fresh or loaded.
        days: since launch; by default 100, spread evenly over the flight.
        outage_days: by default about 0.5 % and 2 % of the duration. An empty list asks for none.
        spare_kg: the propellant on board beyond the plan's; by default all above `dry_mass_kg`.
        late_days: an arrival so much after the plan's still counts as on time.
        resolution_days: of a margin and of a least delay; by default 0.1 % of the duration.
        batch: the days that share one vmapped call, as in `sweep`.
        progress: called with one line as days are finished.
    """
    late = non_negative("late_days", late_days)
    if batch is not None and (type(batch) is not int or batch < 1):
        raise InputError(f"batch must be a whole number, 1 or more, got {batch!r}")
    plan, progress = plan_of(result, "margins"), progress or silent
    duration, dry = plan.summary["duration_days"], plan.model.spacecraft.dry_mass_kg
    if spare_kg is not None:
        dry = max(plan.summary["final_mass_kg"] - non_negative("spare_kg", spare_kg), 0.0)
    resolution = _RESOLUTION * duration if resolution_days is None else resolution_days
    along = np.arange(_DAYS) * (duration / _DAYS) if days is None else axis_values(days, "days")
    with placed():
        points = plan.points(np.sort(along))
    if not non_negative("resolution_days", resolution) > 0:
        raise InputError("resolution_days must be greater than 0")
    terms = _Terms(_outages(outage_days, duration), late, dry, float(resolution))
    jobs = [_Day((k,), plan, point, terms) for k, point in enumerate(points)]
    found: dict[tuple[int, ...], _Finding] = {}
    with threads(None, batch) as crew:
        for index, finding in crew(jobs, len(jobs)):
            found[index] = finding
            if len(found) % math.ceil(len(jobs) / _REPORTS) == 0:
                progress(f"{len(found)} of {len(jobs)} days")
    findings = [found[job.cell] for job in jobs]
    if refusals := [each.refusal for each in findings if each.refusal]:
        message = f"{len(refusals)} days have no margin, as no mission can start there"
        warnings.warn(f"{message}: {refusals[0]}", stacklevel=2)
    return _dataset(plan, np.sort(along), terms, findings)


def _outages(given: Iterable[float] | float | None, duration: float) -> np.ndarray:
    if given is None:
        return np.array([float(f"{share * duration:.1g}") for share in _OUTAGE_SHARES])
    if isinstance(given, list | tuple) and not given:
        return np.zeros(0)
    if (outages := np.sort(axis_values(given, "outage_days")))[0] < 0:
        raise InputError(f"outage_days must be 0 or more, got {outages[0]:g}")
    return outages


def _dataset(plan: Plan, days: np.ndarray, terms: _Terms, findings: list[_Finding]) -> xr.Dataset:
    table = ("day", "outage_days")
    margin, extra, delay = (np.array([each[k] for each in findings]) for k in range(3))
    idle = np.array([plan.idle_days(day) for day in days])
    variables = {
        "day": Variable(table[:1], days, "day", "start of the outage, since launch"),
        "outage_days": Variable(table[1:], terms.outages, "day", "length of the outage"),
        "margin_days": Variable(table[:1], margin, "day", "longest outage shown to be recoverable"),
        "coast_days": Variable(table[:1], idle, "day", "time until the plan's next thrust"),
        "extra_propellant_kg": Variable(table, extra, "kg", "propellant beyond the plan's"),
        "delay_days": Variable(table, delay, "day", "arrival after the plan's"),
    }
    return new_dataset(
        "margins",
        plan.model.pinned(),
        variables,
        summary=json.dumps(plan.summary),
        late_days=terms.late_days,
        spare_kg=plan.summary["final_mass_kg"] - terms.dry_mass_kg,
        resolution_days=terms.resolution_days,
    )
