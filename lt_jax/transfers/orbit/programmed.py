"""Impose a shortest burn, a shortest coast and a greatest rate of turn on an optimum.

Each round plans a `Timetable` and a `Lead` along the last flight, and solves the transfer again
under them. The plan is for a flight that is then a little different, so the rounds go on until the
limits hold, and then for as long as the cost falls.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lt_jax._cached import cached_property
from lt_jax._types import Json
from lt_jax.control.certificate.verdict import Certificate, inconclusive
from lt_jax.control.direct.costates.flight import Table
from lt_jax.control.runtime import budget
from lt_jax.control.search.strategy import log
from lt_jax.control.shooting.solution import Solution
from lt_jax.errors import InputError, NoSolutionError
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.orbit import operations
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.orbit.outcome import Figures, OrbitOutcome
from lt_jax.transfers.orbit.spec import Operating, OrbitTransfer
from lt_jax.transfers.outcome import Progress
from lt_jax.transfers.search import bending, slewing, timetable, tuning
from lt_jax.transfers.search.direct.stage import improved
from lt_jax.transfers.search.moves import cost_of, is_direct, leg_of, shoot

_MOST_ROUNDS = 12
_WORTH_A_ROUND = 1e-4
"""Another round follows one that has saved this share of the cost."""
_KEEP_EVERY_BURN = 1e3
"""The loyalty of a timetable that lengthens each short burn, and drops none that it can keep."""


@dataclass(frozen=True, eq=False)
class ProgrammedOutcome(OrbitOutcome):
    """A flight under a timetable or a lead. It is no extremal of the mission."""

    optimum: OrbitOutcome = field(kw_only=True)
    """The optimum under the limits on the direction alone, from which it was made."""

    @cached_property
    def certificate(self) -> Certificate | None:
        reason = "its burns or its turns are planned to meet a limit: see gap_estimate"
        return inconclusive(reason) if self.model.spec.selection.certify else None

    @property
    def seed(self) -> np.ndarray:
        """That of the `optimum`, on which the limits are imposed again."""
        return self.optimum.seed

    def summary(self) -> Json:
        """The gap is measured to the `optimum`, below which no flight on its branch can go."""
        own, cost = self.optimum.summary(), cost_of(self.solution)
        losses = sum(value for key, value in own.items() if key.endswith("_loss_bound"))
        more = max(float(self.optimum.solution.payoff - self.solution.payoff), 0.0) / cost
        gap = more + own.get("gap_estimate", losses)
        found = {"method": "direct", "gap_estimate": gap, "transversality_met": True}
        return {**super().summary(), **found, "schedule_loss_bound": own["schedule_loss_bound"]}

    def vary(self, spec: OrbitTransfer) -> Figures:
        raise InputError(
            "vary follows an exact extremal, and this flight is planned to meet a shortest burn or "
            "coast, or a rate of turn: solve each mission with this result as its guess"
        )


def imposed(optimum: OrbitOutcome, limits: Operating, progress: Progress) -> OrbitOutcome:
    """The cheapest flight that is found near an optimum, within limits that it may break."""
    if limits == limits.pointing:
        return optimum
    model = optimum.model._replace(spec=optimum.model.spec._replace(operating=limits))
    if (fault := (as_it_is := replace(optimum, model=model)).fault()) is None:
        return as_it_is
    progress("planning the burns and the turns to meet their limits")
    size = max(1, optimum.leg.revolutions / tuning.REVOLUTIONS_IN_SECONDS)
    found: list[OrbitOutcome] = []
    with (
        contextlib.suppress(budget.OutOfTime),
        budget.time_limit(model.spec.selection.max_seconds or tuning.SECONDS * size),
    ):
        for loyalty in (None, _KEEP_EVERY_BURN)[: 1 + bool(_shortest(limits) and model.spec.coast)]:
            for flight, fault in _rounds(model, optimum, _Aim(loyalty)):
                found += [flight] * (fault is None)
            if found and _excess(min(found, key=lambda each: each.cost), optimum) < 0.01:
                break
    if found:
        return min(found, key=lambda each: each.cost)
    raise NoSolutionError(
        "a transfer was found, but none that keeps the limits on the thrust. Of the last that was "
        f"tried, {fault}. Loosen that limit, or give the transfer more time"
    )


def _excess(flight: OrbitOutcome, other: OrbitOutcome) -> float:
    """The share of its cost by which a flight is dearer than another."""
    return float(other.solution.payoff - flight.solution.payoff) / cost_of(flight.solution)


def _shortest(limits: Operating) -> timetable.Shortest | None:
    minutes = limits.min_burn_minutes or 0.0, limits.min_coast_minutes or 0.0
    return timetable.Shortest(*minutes).times(1 / 1440) if any(minutes) else None


class _Aim(NamedTuple):
    """How the next round is planned."""

    loyalty: float | None
    """That of its timetable; None for the best burns."""
    span_margin: float = 1e-3
    rate_margin: float = 5e-3
    """The shares by which the plan keeps clear of the shortest arcs, and of the rate of turn."""
    reach: float = 0.3
    """The share of a burn or a coast by which a switch may move into it."""
    mending: bool = False
    """Whether the last flight broke a limit, and is to be changed as little as can be."""
    too_fast: float = 0.0
    """The share by which that flight turned too fast."""

    def after(self, flight: OrbitOutcome, fault: str | None) -> "_Aim":
        """A fault is mostly the change of the flight. One that persists needs a wider margin."""
        if fault is None:
            return _Aim(None, self.span_margin, self.rate_margin, self.reach)
        aim = self._replace(loyalty=1.0, mending=True)
        if self.mending and "_minutes" in fault:
            aim = aim._replace(span_margin=1.5 * self.span_margin, reach=self.reach / 2)
        if most := flight.model.spec.operating.max_slew_deg_h:
            sampled = flight.history, flight.at_revolutions, operations.LIMITED_INTERVALS
            over = operations.max_slew_deg_h(*sampled) / most - 1
            wider = min(max(over, self.rate_margin / 2), 0.05) * (over > self.too_fast / 3 > 0)
            aim = aim._replace(rate_margin=self.rate_margin + wider, too_fast=over)
        return aim


def _rounds(
    model: Model, optimum: OrbitOutcome, aim: _Aim
) -> Iterator[tuple[OrbitOutcome, str | None]]:
    """The flight of each round, with its fault."""
    here, best = optimum, None
    for _ in range(_MOST_ROUNDS):
        if (solution := _solved(model, _planned(model, here, aim), here.solution)) is None:
            return
        here = ProgrammedOutcome(
            model, solution, optimum.strategy, optimum.estimate_excess, optimum=optimum
        )
        fault = here.fault()
        log.info("a plan costs %.3g more, and its fault is: %s", _excess(here, optimum), fault)
        yield here, fault
        if fault is None:
            if (_excess(best, here) if best else _excess(here, optimum)) < _WORTH_A_ROUND:
                return
            best = here
        aim = aim.after(here, fault)


def _planned(model: Model, here: OrbitOutcome, aim: _Aim) -> Leg:
    """The leg of a flight, with a timetable and a lead that are planned along it."""
    leg, spec = here.leg, model.spec
    if shortest := _shortest(spec.operating):
        table = timetable.planned(
            here.solution,
            here.history,
            shortest,
            margin=aim.span_margin,
            reach=aim.reach,
            eager=not spec.coast,
            loyalty=aim.loyalty,
        )
        leg = leg._replace(timetable=table, smoothing=0.0)
    if most := spec.operating.max_slew_deg_h:
        rate = most * (1 - aim.rate_margin)
        leg = leg._replace(lead=slewing.planned(spec, here.solution, rate, mending=aim.mending))
    return leg


def _solved(model: Model, leg: Leg, near: Solution) -> Solution | None:
    """The leg solved from a nearby flight: by shooting, or else by the direct method."""
    options = replace(model.options(leg.revolutions), max_iterations=3 * tuning.BRIEF_EVALUATIONS)
    solution = shoot(leg, replace(near.guess, jacobian=None), options)
    if not solution.converged:
        log.info("shooting did not reach the plan, so the direct method follows")
        departure = np.asarray(near.guess.departure)
        table = Table(np.zeros(0), np.array([near.guess.costate]), leg.span[1], departure)
        table = near.guess.path._replace(burns=None) if is_direct(near) else table
        stage = improved(model, leg, table, last=True)
        return stage.solution if stage and stage.descent.feasible else None
    if leg_of(solution).walls and (bent := bending.bent(model, solution)).converged:
        return bent
    return solution
