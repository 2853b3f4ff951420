"""A tour about the Sun as one boundary-value problem.

A leg is a phase in which the engine may run, with a phase before and after it for each forced coast
at its stops. The vector of *points* holds the first and the last point of each phase, and then the
non-dimensional launch date. A *row* is one constraint on that vector, with two bounds.
"""

from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array
from scipy import sparse

from lt_jax._cached import cached_property
from lt_jax.astro.launchers import Launcher
from lt_jax.control.flow.gauss import Collocation
from lt_jax.control.runtime.kernel import Kernel
from lt_jax.control.shooting.linked import Linked, Rows, Ties, Unknowns
from lt_jax.errors import GuessError
from lt_jax.physics.coordinates.equinoctial import CLOCK, MASS, Equinoctial
from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.tour import smoothing
from lt_jax.transfers.tour.linear_tour import Guess
from lt_jax.transfers.tour.setting import Setting
from lt_jax.transfers.tour.visits import Aim, Visit

STATES = 7
_POINT = STATES + 1
"""The length of a point, which is the state and then the independent variable s."""
_BARRIER = 3e-5
"""The weight of the barrier on the inequalities is this times the square of the smoothing."""
_ELEMENT_CURVATURE, _DATE_CURVATURE = 10.0, 0.1
"""Typical second derivatives of the cost, by an element and by a date, which scale the steps.

The date is in radians of a circular orbit at 1 au.
"""
_LOOSE = 1e-6
"""The tolerance of a smoothed problem. It is loose, as the solution only starts the next one."""
_ARC_DAYS = [1e-4, np.inf]
"""The range of the length of a burn or a coast that is a phase of its own."""
_HEADER = 3
"""A seed begins with its numbers of legs, of phases and of states."""


class Phase(NamedTuple):
    """A part of a leg that is integrated in one piece."""

    burns: bool | None = None
    """Whether the engine runs throughout or not at all; None if the switching function decides."""
    days: float = 0.0
    """The length of a forced coast; 0 for any other phase, whose length is free."""


@dataclass(frozen=True)
class Tour:
    """The phases of a tour, and what ties them together."""

    setting: Setting
    schedule: list[list[Phase]] | None = None
    """The phases of each leg, if every burn and coast is a phase of its own: see `scheduled`."""

    @cached_property
    def phases(self) -> list[list[Phase]]:
        """The phases of each leg."""

        def coast(days: float) -> list[Phase]:
            return [Phase(False, days)] if days else []

        return self.schedule or [
            [*coast(left.coast_after_days), Phase(), *coast(right.coast_before_days)]
            for left, right in pairwise(self.setting.visits.calendar.visits)
        ]

    @cached_property
    def firsts(self) -> list[int]:
        """The index of each leg's first phase, and then the number of phases."""
        return [0, *accumulate(map(len, self.phases))]

    @cached_property
    def places(self) -> np.ndarray:
        """For each visit, the indices in the points of its arrival, its departure and the launch
        day.

        At the start and at the target, the arrival and the departure are the same point.
        """
        size = 2 * _POINT * self.firsts[-1]
        departures = 2 * _POINT * np.array(self.firsts)
        starts = np.clip([departures - _POINT, departures], 0, size - _POINT).T
        both = (starts[..., None] + np.arange(_POINT)).reshape(len(starts), -1)
        return np.column_stack([both, np.full(len(both), size)])

    def system(self, smoothed: float, boost: float = 1.0) -> Linked:
        """The boundary-value problem with the smoothing `smoothed` and `boost` times the thrust."""
        kinds = {x: self.setting.dynamics(smoothed, boost, x) for x in (None, False, True)}
        phases, options = [kinds[x.burns] for leg in self.phases for x in leg], self.setting.options
        if smoothed:
            solver, step = Collocation(atol=1e-4 * _LOOSE), 1e-3 * _LOOSE
            options = replace(options, tolerance=_LOOSE, step_tolerance=step, solver=solver)
        return Linked(phases, options, self._ties, _BARRIER * smoothed**2)

    def final_mass_kg(self, unknowns: Unknowns) -> float:
        """The mass on arrival at the target, which the tour maximises."""
        return float(unknowns.points[self.places[-1, MASS]] * self.setting.units.mass_kg)

    def spec_at(self, unknowns: Unknowns) -> OrbitTransfer:
        """The mission with the launch day of a solution."""
        day = unknowns.points[-1] * self.setting.units.clock_days
        day = np.clip(day, *self.setting.visits.calendar.launch)
        return self.setting.spec._replace(launch_day=float(day))

    def start(self, guess: Guess, smoothed: float, boost: float) -> tuple[np.ndarray, np.ndarray]:
        """A first guess of the points and the costates, from the paths of the linear model."""
        units, points, costates = self.setting.units, [], []
        for k, phases in enumerate(self.phases):
            elements, longitudes, clocks, _ = (each[k] for each in guess.crossings)
            ends = np.column_stack([units.scale * longitudes, elements, guess.masses[k], clocks])
            nodes = guess.paths[k]
            path = np.vstack(
                [
                    np.append(ends[0], nodes[0, _POINT:]),
                    nodes,
                    np.append(ends[1], nodes[-1, _POINT:]),
                ]
            )
            lengths = np.array([phase.days for phase in phases]) / units.clock_days
            lengths[phases.index(Phase())] = np.ptp(clocks) - lengths.sum()
            times = clocks[0] + np.append(0, np.cumsum(lengths))
            rows = np.column_stack([np.interp(times, path[:, 1 + CLOCK], x) for x in path.T])
            rows[:, 1 + MASS] = guess.masses[k][1 * (np.arange(len(rows)) > phases.index(Phase()))]
            points += [np.roll(row[:_POINT], -1) for pair in pairwise(rows) for row in pair]
            own = (
                rows[:-1, _POINT:]
                * guess.masses[k].mean() ** 2
                / boost**2
                / smoothing.gain(smoothed)
            )
            own[:, MASS] = units.exhaust_speed
            costates.append(own)
        return np.append(points, guess.parameters[0] * units.scale), np.vstack(costates)

    def seed(self, unknowns: Unknowns) -> np.ndarray:
        """The points and the costates, in units that a neighbouring mission shares."""
        header = len(self.phases), *unknowns.costates.shape
        return np.hstack([header, unknowns.points / self._seed_units, unknowns.costates.ravel()])

    def unpacked(self, seed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points and the costates of a `seed`."""
        shape, size = (self.firsts[-1], STATES), len(self._seed_units)
        length = _HEADER + size + shape[0] * shape[1]
        if len(seed) < length or list(seed[:_HEADER]) != [len(self.phases), *shape]:
            raise GuessError("the guess is not of a tour with these stops and coasts")
        points, costates = np.split(seed[_HEADER:length], [size])
        return points * self._seed_units, costates.reshape(shape)

    @cached_property
    def _seed_units(self) -> np.ndarray:
        scale = self.setting.units.scale
        return np.append(np.tile([1] * CLOCK + [scale] * 2, 2 * self.firsts[-1]), scale)

    @cached_property
    def _linear(self) -> tuple[sparse.csr_array, np.ndarray]:
        """The rows that are linear in the points, and their bounds: the dates, the masses at the
        stops, the lengths of the phases, and the joins of a leg's phases."""
        units, calendar, places = self.setting.units, self.setting.visits.calendar, self.places
        axes = sparse.eye_array(places[0, -1] + 1, format="csr")
        matrix, days = calendar.rows()
        dates = np.append(places[0, -1], places[:, [CLOCK, _POINT + CLOCK]])
        differences = [
            (place[_POINT + MASS], place[MASS], *[stop.mass_change_kg / units.mass_kg] * 2)
            for place, stop in zip(places[1:-1], calendar.visits[1:-1], strict=True)
        ]
        for k, phase in enumerate(phase for leg in self.phases for phase in leg):
            first, length = 2 * _POINT * k, [phase.days] * 2 if phase.days else _ARC_DAYS
            if phase.burns is not None:
                clocks = np.divide(length, units.clock_days)
                differences += [(first + _POINT + CLOCK, first + CLOCK, *clocks)]
            if k not in self.firsts:
                differences += [(first + i, first - _POINT + i, 0.0, 0.0) for i in range(_POINT)]
        later, earlier, *values = np.array(differences, float).reshape(-1, 4).T
        rows = [
            sparse.csr_array(matrix) @ axes[dates],
            axes[later.astype(int)] - axes[earlier.astype(int)],
        ]
        bounds = [days / units.clock_days, np.column_stack(values)]
        return sparse.vstack(rows, format="csr"), np.vstack(bounds)

    @cached_property
    def _ties(self) -> Ties:
        units, visits = self.setting.units, self.setting.visits
        payoff, metric = np.zeros((2, self.places[0, -1] + 1))
        payoff[self.places[-1, MASS]] = units.exhaust_speed
        for first in (0, _POINT):
            metric[self.places[:, first : first + MASS]] = _ELEMENT_CURVATURE
            metric[self.places[:, [first + CLOCK, -1]]] = _DATE_CURVATURE / units.scale**2
        if self.schedule:
            metric[CLOCK::_POINT] = _DATE_CURVATURE / units.scale**2
        bounds = np.vstack([*map(visits.bounds, range(len(self.places))), self._linear[1]])
        return Ties(self._rows, bounds, payoff, metric)

    def _rows(self, points: np.ndarray, multipliers: np.ndarray) -> Rows:
        setting, places, linear = self.setting, self.places, self._linear[0]
        shares = multipliers[: -linear.shape[0]].reshape(len(places), -1)
        found = [
            _rows_to_second_order(visit, setting.units, setting.spec.stage, points[own], share)
            for visit, own, share in zip(setting.visits.conditions, places, shares, strict=True)
        ]
        values, slopes, curvatures = map(np.array, zip(*found, strict=True))
        rows = np.arange(values.size).reshape(values.shape)

        def assembled(blocks: np.ndarray, rows: np.ndarray, count: int) -> sparse.csr_array:
            indices = tuple(map(np.ravel, np.broadcast_arrays(rows[:, :, None], places[:, None])))
            return sparse.csr_array((blocks.ravel(), indices), (count, points.size))

        jacobian = sparse.vstack([assembled(slopes, rows, values.size), linear], format="csr")
        return Rows(
            np.append(values, linear @ points), jacobian, assembled(curvatures, places, points.size)
        )


@Kernel
def _rows_to_second_order(
    visit: Visit | Aim,
    units: Equinoctial,
    launcher: Launcher | None,
    points: Array,
    multipliers: Array,
) -> tuple[Array, Array, Array]:
    """A visit's rows, their Jacobian, and the Hessian of their sum with the multipliers."""

    def slopes(points: Array) -> tuple[Array, Array]:
        values, backwards = jax.vjp(lambda points: visit.rows(units, launcher, points), points)
        return values, backwards(multipliers)[0]

    (values, _), forwards = jax.linearize(slopes, points)
    return values, *jax.vmap(forwards, out_axes=1)(np.eye(points.size))
