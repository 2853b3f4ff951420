"""One descent of a table of costates, for one leg."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import ArrayLike

from lt_jax._cached import cached_property
from lt_jax._types import Numeric
from lt_jax.control.direct.costates.descent import SEGMENTS, Descent, descend
from lt_jax.control.direct.costates.flight import Flight, Table, fly
from lt_jax.control.direct.costates.local import Setting
from lt_jax.control.direct.costates.model import multipliers
from lt_jax.control.flow.integration import Mesh
from lt_jax.control.flow.options import Options
from lt_jax.control.results import RESULTS
from lt_jax.control.runtime.kernel import on_host
from lt_jax.control.search.strategy import log
from lt_jax.control.shooting.solution import Guess, Solution
from lt_jax.physics.coordinates.equinoctial import MASS
from lt_jax.physics.ends.planet import BoundedLaunch
from lt_jax.physics.limits import History
from lt_jax.transfers.leg import Leg, pose
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.search import averaged, bending, refine, tuning
from lt_jax.transfers.search.moves import rough

_ROUGH = 1e-4
"""The share of the cost that the descent of an early stage may leave to gain."""
_FINE = 1e-7
"""The share of the cost that the descent of the last stage may leave to gain."""
_THROWN = 0.2
"""A continuation step is refused if its first miss, or what it leaves to gain, exceeds this share
of the cost."""
_STEPS = (25, 80)
"""The bounds on a descent's limit of steps."""
_LONG = 8000
"""Within `_STEPS`, a descent's limit of steps is this number divided by the revolutions."""


@dataclass(frozen=True)
class Stage:
    """A leg, averaged or not, and the best table that was found for it."""

    model: Model
    leg: Leg
    descent: Descent
    options: Options
    averaged: bool
    last: bool
    """Whether it was solved to the mission's own tolerance."""

    @property
    def flight(self) -> Flight:
        """The path that the best table flies."""
        return self.descent.flight

    @property
    def cost(self) -> float:
        """The time and the propellant that the flight takes, in the payoff's units."""
        return _cost(self.leg, self.flight)

    @property
    def revolutions(self) -> float:
        """The number of revolutions that the flight makes."""
        return self.flight.span / self.leg.coordinates.revolution

    @cached_property
    def solution(self) -> Solution:
        """The flight as a `Solution`. Unlike an extremal's, its costate jumps at the nodes."""
        flight, table, model = self.flight, self.flight.table, self.model
        leg = self.leg.starting_at(self.leg.start.phase + table.delay / self.leg.coordinates.scale)
        revolutions = (table.final_time - leg.span[0]) / leg.coordinates.revolution
        if held := not (model.free_end or self.averaged):
            revolutions = refine.nearest_revolutions(model, leg, revolutions)
        leg = leg._replace(revolutions=revolutions, fix_revolutions=float(held))
        result = RESULTS.successful if self.descent.feasible else RESULTS.stalled
        path = table._replace(delay=0.0)
        guess = Guess(table.costates[0], table.final_time, table.departure, path=path)
        end = flight.ends.arrival.value[0], table.final_time, *np.split(flight.arrivals[-1], 2)
        dynamics = pose(leg, averaged=self.averaged)
        return Solution.of(dynamics, self.options, result, *end, guess, flight.mesh, None)

    @cached_property
    def history(self) -> History:
        """The samples of the path on which its limits are measured."""
        return bending.sampled(self.solution)

    def is_twin(self, other: "Stage") -> bool:
        """Whether another stage is about the same flight, with the same smoothing."""
        first, second = (
            [float(each.leg.smoothing or 0), each.cost, each.revolutions] for each in (self, other)
        )
        return bool(np.allclose(first, second, rtol=tuning.SAME, atol=0))

    def then(self, leg: Leg, *tables: Table, **settings: bool) -> "Stage | None":
        """Descend on a nearby `leg`, from this stage's table unless others are given.

        Returns None unless the result meets the target and is near an optimum.
        """
        # A path that a penalty has thrown far off comes back on a poor branch.
        reach = _THROWN * self.cost if leg.penalties else np.inf
        tables = tables or (self.flight.table,)
        stage = improved(self.model, leg, *tables, averaged=self.averaged, reach=reach, **settings)
        if stage is None or not stage.descent.feasible:
            return None
        return stage if stage.descent.gain < _THROWN * max(stage.cost, self.cost) else None


def _cost(leg: Leg, flight: Flight) -> float:
    spent = leg.mass_weight * leg.coordinates.worth(flight.mesh.points[0])
    return max(float(spent - flight.ends.arrival.value[0]), 1e-9 * flight.span)


def _weights(leg: Leg, span: float) -> np.ndarray:
    """Weights that make the costates of mass and clock comparable to those of the elements."""
    return np.array(
        [*[1] * MASS, 1 / refine.full_worth(leg), span, *[1] * len(leg.coordinates.states)]
    )


def priced_payoff(solution: Solution, leg: Leg) -> float:
    """To first order, the best payoff of a leg very near that of a direct answer: what the same
    table earns, less the price of its miss. NaN if it cannot be flown."""
    table = solution.guess.path
    table = table._replace(final_time=leg.span[1]) if leg.fix_revolutions else table
    if (flight := fly(pose(leg), solution.options, table)) is None:
        return np.nan
    return flight.payoff + multipliers(flight, _weights(leg, flight.span)) @ flight.miss


def _options(model: Model, leg: Leg, revolutions: float, *, mean: bool, last: bool) -> Options:
    if mean:
        fine = averaged.fine_options(leg._replace(revolutions=revolutions))
        # Where a primer passes near zero at a node of the quadrature, the rates all but jump.
        return (
            fine
            if model.drifts
            else replace(fine, step_tolerance=fine.tolerance / 3, solver=tuning.AVERAGED.solver)
        )
    options = model.options(1.2 * revolutions)
    least = 1e-9 * leg.coordinates.revolution * min(1, revolutions)
    return replace(options if last else rough(options), min_step=least)


def improved(
    model: Model,
    leg: Leg,
    *tables: Table,
    averaged: bool = False,
    last: bool = False,
    laps: bool = True,
    reach: float = np.inf,
) -> Stage | None:
    """One descent, from the table that comes nearest to the target; None if none can be flown,
    or none comes within `reach`. The `last` is to the mission's own tolerance. With `laps`, the
    whole number of revolutions may change."""
    first, period = leg.span[0], leg.coordinates.revolution
    span, counted = tables[0].final_time - first, not isinstance(model.spec.revolutions, str)
    options = _options(model, leg, span / period, mean=averaged, last=last)
    lapped = tuning.LAPPED if model.free_end else tuning.FEW_REVOLUTIONS
    bounds = np.full((2, leg.start.freedoms), np.inf) * [[-1], [1]]
    if isinstance(leg.start, BoundedLaunch):
        bounds[:, 2] = -1 + 1e-6, 0
    setting = Setting(
        pose(leg, averaged=averaged),
        options,
        _weights(leg, span),
        cost=span,
        period=np.inf if averaged else period,
        free_start=model.free_start and not averaged,
        end_follows=not model.end_is_held,
        free_end=not counted if averaged else model.free_end,
        free_laps=not (counted or averaged) and span > lapped * period and laps,
        final_times=tuple(first + period * count for count in model.allowed_revolutions),  # type: ignore[arg-type]
        departures=(bounds[0], bounds[1]),
    )
    if not (flights := list(filter(None, map(setting.fly, tables)))):
        return None
    flight = min(flights, key=lambda flight: float(np.linalg.norm(flight.miss)))
    if np.linalg.norm(flight.miss[:MASS]) > reach:
        return None
    setting = setting._replace(cost=_cost(leg, flight))
    steps = _STEPS[1] if averaged else int(np.clip(_LONG * period / span, *_STEPS))
    precision = (_FINE if last else _ROUGH) * (_STEPS[1] / steps) ** 2
    if (descent := descend(setting, flight.table, precision, steps)) is None:
        return None
    stage = Stage(model, leg, descent, options, averaged, last)
    log.debug(
        "%s stage of %.6g revolutions, smoothing %s: cost %.8g, miss %.1e, left to gain %.1e",
        *("averaged" if averaged else "true", stage.revolutions, leg.smoothing, stage.cost),
        *(np.abs(descent.flight.miss).max(), descent.gain / setting.cost),
    )
    return stage


def table_of(
    leg: Leg,
    revolutions: float,
    costates: np.ndarray,
    times: Numeric = (0,),
    departure: ArrayLike | None = None,
) -> Table:
    """A table of equal segments, interpolated from `costates` at `times` from start to end."""
    first, shares = leg.span[0], np.arange(SEGMENTS) / SEGMENTS
    span, times = revolutions * leg.coordinates.revolution, np.subtract(times, times[0])
    rows = [np.interp(shares * times[-1], times, column) for column in np.atleast_2d(costates).T]
    departure = np.zeros(leg.start.freedoms) if departure is None else np.asarray(departure)
    return Table(first + span * shares[1:], np.column_stack(rows), first + span, departure)


def table_along(
    leg: Leg, revolutions: float, mesh: Mesh, departure: ArrayLike | None = None
) -> Table:
    """A table of the costates along the `mesh` of a path, averaged or exact."""
    mesh = on_host(mesh)
    times, points = mesh.times[: mesh.count + 1], mesh.points[: mesh.count + 1]
    return table_of(leg, revolutions, np.split(points, 2, 1)[1], times, departure)
