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

_MOST_ROUNDS = 24
_LEAST_STEP = 1 / 32
"""The least step of the continuation in the tightness of the limits."""
_SURPLUSES = (0.0, 0.02, 0.08)
"""The shares of further burn with which a timetable is planned, until one reaches the target.

A coast at its limit lets no burn grow, and so the plan must burn enough by itself.
"""
_CHEAP = 0.01
"""No other way is tried once the limits cost under this share."""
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
            for flight, fault in _rounds(model, optimum, _Aim(timetable.Manner(loyalty))):
                found += [flight] * (fault is None)
            if found and _excess(min(found, key=lambda each: each.cost), optimum) < _CHEAP:
                break
    if found:
        return min(found, key=lambda each: each.cost)
    raise NoSolutionError(
        "a transfer was found, but none that keeps the limits on the thrust. Of the last that was "
        f"tried, {fault}. Loosen the limits: only flights near the optimum without them are tried"
    )


def _excess(flight: OrbitOutcome, other: OrbitOutcome) -> float:
    """The share of its cost by which a flight is dearer than another."""
    return float(other.solution.payoff - flight.solution.payoff) / cost_of(flight.solution)


def _shortest(limits: Operating) -> timetable.Shortest | None:
    minutes = limits.min_burn_minutes or 0.0, limits.min_coast_minutes or 0.0
    return timetable.Shortest(*minutes).times(1 / 1440) if any(minutes) else None


class _Aim(NamedTuple):
    """How the next round is planned."""

    manner: timetable.Manner
    rate_margin: float = 5e-3
    """The share by which the plan keeps below the rate of turn."""
    share: float = 1.0
    """The tightness of the limits: a factor on the shortest arcs, and a divisor of the rate."""
    mending: bool = False
    """Whether the last flight broke a limit, and is to be changed as little as can be."""
    too_fast: float = 0.0
    """The share by which that flight turned too fast."""

    def timing(self, **changes: float | None) -> "_Aim":
        """The aim with fields of its timetable's manner replaced."""
        return self._replace(manner=self.manner._replace(**changes))  # type: ignore[arg-type]

    def after(self, flight: OrbitOutcome, fault: str | None) -> "_Aim":
        """A fault is mostly the change of the flight. One that persists needs a wider margin."""
        if fault is None:
            return _Aim(self.manner, self.rate_margin).timing(loyalty=None)
        aim = self._replace(mending=True).timing(loyalty=1.0)
        if self.mending and "_minutes" in fault:
            aim = aim.timing(margin=1.5 * self.manner.margin, reach=self.manner.reach / 2)
        if most := flight.model.spec.operating.max_slew_deg_h:
            sampled = flight.history, flight.at_revolutions, operations.LIMITED_INTERVALS
            over = operations.max_slew_deg_h(*sampled) / most - 1
            wider = min(max(over, self.rate_margin / 2), 0.05) * (over > self.too_fast / 3 > 0)
            aim = aim._replace(rate_margin=self.rate_margin + wider, too_fast=over)
        return aim


def _rounds(
    model: Model, optimum: OrbitOutcome, aim: _Aim
) -> Iterator[tuple[OrbitOutcome, str | None]]:
    """The flight of each round under the whole limits, with its fault."""
    best, here = None, _approached(model, optimum, aim)
    for _ in range(_MOST_ROUNDS):
        if here is not None:
            fault = here.fault()
            log.info("a plan costs %.3g more, and its fault is: %s", _excess(here, optimum), fault)
            yield here, fault
            saved = _excess(best, here) if best else _excess(here, optimum)
            if fault is None and (saved > 0 or best is None):
                best = here
            if fault is None and abs(saved) < _WORTH_A_ROUND:
                return
            aim = aim.after(here, fault)
        if best and (here is None or _excess(best, here) < 0):  # the plan changed too much
            if (inertia := aim.manner.inertia) >= 1 or _excess(best, optimum) < _CHEAP:
                return
            here, aim = best, aim.after(best, None).timing(inertia=4 * inertia or 1 / 64)
        if here is None:
            return
        here = _next(model, here, aim, optimum, thorough=best is None)


def _approached(model: Model, optimum: OrbitOutcome, aim: _Aim) -> OrbitOutcome | None:
    """A first flight that is planned for the whole limits, by continuation in their tightness."""
    here, reached, step = optimum, 0.0, 1.0
    while reached < 1:
        share, least = min(reached + step, 1.0), step <= _LEAST_STEP
        if found := _next(model, here, aim._replace(share=share), optimum, thorough=least):
            log.info("%.3g of the limits cost %.3g more", share, _excess(found, optimum))
            here, reached, step = found, share, step * (1 + least)
        elif least:
            return None
        else:
            step = (share - reached) / 2
    return here


def _next(
    model: Model, here: OrbitOutcome, aim: _Aim, optimum: OrbitOutcome, *, thorough: bool
) -> OrbitOutcome | None:
    """The flight under a timetable and a lead that are planned along this one."""
    leg, spec = here.leg, model.spec
    if most := spec.operating.max_slew_deg_h:
        rate = most * (1 - aim.rate_margin) / aim.share
        leg = leg._replace(lead=slewing.planned(spec, here.solution, rate, mending=aim.mending))
    shortest = _shortest(spec.operating)
    chooses = shortest and spec.coast and aim.manner.loyalty is None
    for surplus in _SURPLUSES if chooses else (0.0,):
        if shortest:
            given = shortest.times(aim.share), aim.manner._replace(surplus=surplus)
            table = timetable.planned(here.solution, here.history, *given, eager=not spec.coast)
            leg = leg._replace(timetable=table, smoothing=0.0)
        last = surplus == _SURPLUSES[-1] or not chooses
        solution = _solved(model, leg, here.solution, thorough=thorough and last)
        if solution is not None:
            known = optimum.strategy, optimum.estimate_excess
            return ProgrammedOutcome(model, solution, *known, optimum=optimum)
    return None


def _solved(model: Model, leg: Leg, near: Solution, *, thorough: bool) -> Solution | None:
    """The leg solved from a nearby flight: by shooting, or else by the direct method.

    That takes far longer, so it runs only if asked to be `thorough`, or if it gave the flight.
    """
    options = replace(model.options(leg.revolutions), max_iterations=3 * tuning.BRIEF_EVALUATIONS)
    solution = shoot(leg, replace(near.guess, jacobian=None), options)
    if not solution.converged:
        if not (thorough or is_direct(near)):
            return None
        log.info("shooting did not reach the plan, so the direct method follows")
        departure = np.asarray(near.guess.departure)
        table = Table(np.zeros(0), np.array([near.guess.costate]), leg.span[1], departure)
        table = near.guess.path._replace(burns=None) if is_direct(near) else table
        stage = improved(model, leg, table, last=True)
        return stage.solution if stage and stage.descent.feasible else None
    if leg_of(solution).penalties and (bent := bending.bent(model, solution)).converged:
        return bent
    return solution
