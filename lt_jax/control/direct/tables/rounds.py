"""From rough tables to fine ones, for a batch of problems at once.

A *round* is a search from a tidied table, with the scales taken anew. So a duration or a control
that is far from its start is reached in a few rounds, and the verdict never rests on the scales of
a wild guess.
"""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from lt_jax._types import Numeric
from lt_jax.control.direct.tables.arcs import Arc, arcs_of, tidied
from lt_jax.control.direct.tables.curvature import CurvedProgramming
from lt_jax.control.direct.tables.drafts import ROUGH_STARTS, refined, rough
from lt_jax.control.direct.tables.phased import PhasedFlight
from lt_jax.control.direct.tables.problem import ControlTable
from lt_jax.control.direct.tables.search import DirectResult, Goal, Search
from lt_jax.control.direct.tables.setting import PhasedProblem, Setting
from lt_jax.control.direct.tables.transcription import FiniteProblem

_ROUGH_STEPS = 16
_ROUGH = Goal(tolerance=1e-3, feasibility=1e-6, iterations=240)
_CHECK = 80
"""A round is checked after this many iterations, and ends if it has outgrown its scales."""
_MOVING = 2 * _CHECK
"""The iterations in which the steps' times may move: enough to place every switch.

Under a smooth control the times would creep on, and gain little.
"""
_NO_NEARER = 0.98
"""A round that leaves this share of the violation has failed to meet the constraints."""
_TIDYING = 1e-6
"""Tidying changes a flight by less than this, unless both sides of an `abs` were in use at once."""


class Found(NamedTuple):
    """Where one start ended, as arrays."""

    code: Numeric
    payoff: Numeric
    violation: Numeric
    optimality: Numeric
    draft: ControlTable
    multipliers: Numeric
    unit: Numeric
    """The largest scale of the payoff so far, which its gradient at an optimum may not show."""
    arcs: tuple[Arc, ...]


class Start(NamedTuple):
    """A problem, and a table of it."""

    flight: PhasedFlight
    setting: Setting
    draft: ControlTable
    unit: float = 0.0


def rough_optima(
    problems: Sequence[tuple[PhasedFlight, Setting]], steps: int, kept: int
) -> list[list[Start]]:
    """For each problem the best few tables that rough starts lead to, cut into so many steps."""
    starts = [
        Start(flight, setting, rough(setting, min(steps, _ROUGH_STEPS), number))
        for flight, setting in problems
        for number in range(ROUGH_STARTS)
    ]
    ended = iter(improved(starts, _ROUGH, moving=0))

    def rank(found: Found) -> tuple[float, float]:
        if not np.isfinite(found.payoff + found.violation):
            return np.inf, 0.0
        return max(found.violation, _ROUGH.feasibility), -found.payoff

    return [
        [
            Start(flight, setting, refined(found.draft, len(flight.phases), steps), found.unit)
            for found in sorted(islice(ended, ROUGH_STARTS), key=rank)[:kept]
        ]
        for flight, setting in problems
    ]


def improved(starts: Sequence[Start], goal: Goal, moving: int = _MOVING) -> list[Found]:
    """Optimise each start, in order. Success is judged on the tidied table, which is returned.

    The times of the steps are optimised in the first `moving` iterations, and then held.
    """
    spent, active = np.zeros(len(starts), int), np.arange(len(starts))
    searches = list(firsts := _begun(starts, goal, spent < moving))
    while len(active := active[[searches[k].result is None for k in active]]):
        ran = [searches[k] for k in active]
        counts = np.array([len(search.history) for search in ran])
        CurvedProgramming.run(ran, min(_CHECK, goal.iterations - spent[active].max()))
        spent[active] += [len(search.history) for search in ran] - counts
        following = _begun([_next_start(search) for search in ran], goal, spent[active] < moving)
        for k, before, after in zip(active, ran, following, strict=True):
            if before.result is not None or _outgrown(before.model, after.model):
                after.multipliers = before.stationarity()[0]
                after.result = after.result or _verdict(before, after, first=before is firsts[k])
                searches[k] = after
            if spent[k] >= goal.iterations:
                searches[k].result = searches[k].result or DirectResult.max_iterations
    return [_found(search) for search in searches]


def _begun(starts: Sequence[Start], goal: Goal, moving: np.ndarray) -> list[CurvedProgramming]:
    pairs = zip(starts, moving, strict=True)
    return CurvedProgramming.begin([PhasedProblem(*s, free_times=m) for s, m in pairs], goal)


def _outgrown(old: FiniteProblem, new: FiniteProblem) -> bool:
    """Whether the scales differ so much that it pays to give up the curvature that was learnt."""
    return bool(np.any(np.maximum(old.scale, new.scale) > 2 * np.minimum(old.scale, new.scale)))


def _verdict(before: Search, after: Search, *, first: bool) -> DirectResult | None:
    """The result of a round, given the start of the next; None if that one should be run.

    The `first` round did not start from a tidied table, so its coasts may have pointed anywhere,
    and its scales were those of a guess. If it has gained much, another round follows.
    """
    payoffs, violations, _ = np.transpose(before.history)
    gain, loss = payoffs[-1] - payoffs[0], payoffs[-1] - after.point.values[0]
    enough = before.tolerance * before.unit
    if before.result is DirectResult.infeasible:
        return None if first or violations[-1] <= _NO_NEARER * violations[0] else before.result
    if before.result not in (DirectResult.successful, DirectResult.stalled):
        return before.result
    if (
        loss > enough + _TIDYING * before.unit
        or after.point.violation > after.feasibility + _TIDYING
    ):
        return DirectResult.chattering
    if after.point.violation <= after.feasibility and after.stationary:
        return None if first and abs(gain) > enough else DirectResult.successful
    return before.result if before.result is DirectResult.stalled and abs(gain) <= enough else None


def _next_start(search: Search) -> Start:
    found, model = _found(search), search.model
    assert isinstance(model, PhasedProblem)
    draft = refined(tidied(found.draft, found.arcs), len(found.arcs), len(found.arcs[0].rows))
    return Start(model.flight, model.setting, draft, found.unit)


def _found(search: Search) -> Found:
    model, point = search.model, search.point
    assert isinstance(model, PhasedProblem)
    multipliers, optimality = search.stationarity()
    adjoints = np.tensordot(np.append(1.0, multipliers), point.adjoints, 1)
    draft = model.table(point.unknowns)
    return Found(
        np.int64((search.result or DirectResult.max_iterations).code),
        point.values[0],
        np.float64(point.violation),
        np.float64(optimality),
        draft,
        multipliers,
        np.fmax(search.first_unit, model.unit),
        arcs_of(model.flight, draft, point.states, adjoints),
    )
