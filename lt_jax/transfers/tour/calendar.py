"""The dates of a tour, and the linear bounds on them. This module imports no JAX.

A tour's *visits* are its start, its stops and its target. Its *dates* are one vector: the launch
day after the epoch, and then for each visit its arrival and its departure, in days since launch.
"""

import math
from typing import NamedTuple, Self

import erfa
import numpy as np

from lt_jax.astro.time import tt
from lt_jax.transfers.orbit.spec import (
    Endpoint,
    Energy,
    Orbit,
    OrbitTransfer,
    Planet,
    axis_and_eccentricity,
    stated_angles,
)
from lt_jax.transfers.tour.spec import Range, Stop

_LEAST_LEG_DAYS = 0.01
"""The least duration of a leg, not counting the forced coasts at its two ends."""
_ANY = (-math.inf, math.inf)


class ImpossibleDates(Exception):
    """No dates meet all the bounds. The arguments are the key to blame and the cause."""


def visits_of(spec: OrbitTransfer) -> list[Stop]:
    """The stops, with the start before them and the target after them as stops too."""
    assert spec.itinerary is not None and spec.duration_days is not None
    ranges = spec.window.ranges if spec.window else {}
    days = ranges.get("duration_days", (spec.duration_days, spec.duration_days))
    first, last = spec.itinerary.coasts_days
    return [
        _as_stop(spec.initial)._replace(
            days=(0.0, 0.0), coast_after_days=first, is_mean=spec.mean_ends[0]
        ),
        *spec.itinerary.stops,
        _as_stop(spec.target)._replace(
            days=days, coast_before_days=last, is_mean=spec.mean_ends[1]
        ),
    ]


def is_a_point(place: Endpoint) -> bool:
    """Whether an end has one position and one velocity on each day, with no free element."""
    if isinstance(place, Orbit):
        return None not in (*axis_and_eccentricity(place), *stated_angles(place)[4:])
    return not isinstance(place, Energy)


def _as_stop(end: Endpoint) -> Stop:
    if not isinstance(end, Planet):
        return Stop(end)
    speeds = (0.0 if end.at_most else end.v_inf_km_s, end.v_inf_km_s)
    name = end.name if end.source is None or end.name != "the body" else ""
    return Stop(end, "flyby" if end.v_inf_km_s else "rendezvous", speeds_km_s=speeds, name=name)


class Calendar(NamedTuple):
    """The bounds on a tour's dates, in days."""

    launch: Range
    visits: list[Stop]
    spans: list[Range]
    """For each visit, the days after the epoch for which its body's position is known."""

    @classmethod
    def of(cls, spec: OrbitTransfer) -> Self:
        """The bounds on the dates of a transfer that has an itinerary."""
        ranges, visits = spec.window.ranges if spec.window else {}, visits_of(spec)
        launch = ranges.get("launch_day", (spec.launch_day, spec.launch_day))
        return cls(launch, visits, [_span(spec, visit.place) for visit in visits])

    def least_days(self, leg: int) -> float:
        """The shortest duration of a leg, counted from 0."""
        before, after = self.visits[leg : leg + 2]
        return before.coast_after_days + after.coast_before_days + _LEAST_LEG_DAYS

    def rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The linear constraints on the dates: a matrix A, and the bounds on each row of A @ dates.

        The first row is the launch day. Each visit then has five: its day of arrival, its stay, the
        duration of the leg before it, and the two ends of its ephemeris. The start has no arrival
        and the target no departure, so the rows that need those are unbounded.
        """
        launch, *days = np.eye(1 + 2 * len(self.visits))
        rows, last = [(launch, self.launch)], len(self.visits) - 1
        for k, (visit, (first, final)) in enumerate(zip(self.visits, self.spans, strict=True)):
            arrival = days[2 * k + (k == 0)]
            departure = days[2 * k + (k < last)]
            rows += [
                (arrival, visit.days if visit.days[1] < math.inf else _ANY),
                (departure - arrival, visit.stay_days if 0 < k < last else _ANY),
                (arrival - days[2 * k - 1], (self.least_days(k - 1), math.inf) if k else _ANY),
                (launch + arrival, (first, math.inf)),
                (launch + departure, (-math.inf, final)),
            ]
        matrix, bounds = zip(*rows, strict=True)
        return np.array(matrix), np.array(bounds)

    def extremes(self) -> np.ndarray:
        """The earliest and the latest day, since launch, of each visit's arrival and departure.

        The array is (visit, arrival or departure, earliest or latest).
        """
        found, reached = np.zeros((len(self.visits), 2, 2)), np.zeros(2)
        for k, (visit, (first, final)) in enumerate(zip(self.visits, self.spans, strict=True)):
            soonest = reached[0] + self.least_days(k - 1) if k else 0.0
            name = f"stops.{k}" if k < len(self.visits) - 1 else "target"
            if soonest > visit.days[1]:
                key = "transfer.duration_days" if name == "target" else f"{name}.day"
                before = f"stops.{k - 1}, with its stay and the coasts," if k > 1 else "the coasts"
                cause = f"{before} must come first, until day {soonest:.6g}"
                raise ImpossibleDates(key, f"is too early: {cause}")
            arrival = (
                max(soonest, visit.days[0], first - self.launch[1]),
                min(visit.days[1], self.visits[-1].days[1], final - self.launch[0]),
            )
            if arrival[0] + visit.stay_days[0] > final - self.launch[0] or (
                first - self.launch[1] > arrival[1]
            ):
                raise ImpossibleDates(name if k else "initial", "its SPK file covers no such day")
            reached = np.add(arrival, visit.stay_days)
            found[k] = arrival, reached
        for k in reversed(range(len(self.visits) - 1)):
            found[k, 1, 1] = min(found[k, 1, 1], found[k + 1, 0, 1] - self.least_days(k))
            found[k, 0, 1] = min(found[k, 0, 1], found[k, 1, 1] - self.visits[k].stay_days[0])
        return found

    def scattered(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Rows of random dates within the bounds, biased to long flights, which cost less."""
        extremes, legs = self.extremes(), len(self.visits) - 1
        stays = np.column_stack([random.uniform(*each.stay_days, count) for each in self.visits])
        shortest, longest = extremes[-1, 0]
        flown = shortest + (longest - shortest) * random.uniform(size=count) ** 0.4 - stays.sum(1)
        shares = random.dirichlet(np.full(legs, 3.0), count)
        dates = [random.uniform(*self.launch, count), np.zeros(count), np.zeros(count)]
        for k in range(1, legs + 1):
            wanted = dates[-1] + np.maximum(shares[:, k - 1] * flown, self.least_days(k - 1))
            arrival = np.clip(wanted, *extremes[k, 0])
            if self.visits[k].days[1] < math.inf and k < legs:
                soonest = np.maximum(extremes[k, 0, 0], dates[-1] + self.least_days(k - 1))
                arrival = soonest + (extremes[k, 0, 1] - soonest) * random.uniform(size=count)
            dates += [arrival, np.minimum(arrival + stays[:, k], extremes[k, 1, 1])]
        return np.column_stack(dates)


def _span(spec: OrbitTransfer, place: Endpoint) -> Range:
    """The days after the epoch that a body's SPK file covers; unbounded for any other end."""
    if not isinstance(place, Planet) or place.source is None or spec.epoch is None:
        return _ANY
    first, last = np.array(place.source.span) - (sum(tt(spec.epoch)) - erfa.DJ00)
    return float(first), float(last)
