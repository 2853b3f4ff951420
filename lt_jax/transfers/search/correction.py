"""Correct the averaged transfer by what averaging misses.

In a low orbit the short-period terms of J2 are worth many revolutions of thrust, so the averaged
costates lead to the wrong orbit, and at most phases of arrival to none that can be mended. Both
problems are flown from the same costates; the averaged target is moved by the difference of their
misses, and solved for again. That difference hardly changes, so two or three rounds settle it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lt_jax.control.shooting.solution import Guess, Solution
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.search import angular_range, tuning
from lt_jax.transfers.search.moves import (
    arrival,
    cost_of,
    flown,
    leg_of,
    miss_of,
    morph,
    shoot,
)
from lt_jax.transfers.search.task import Task


def corrected(task: Task) -> Iterator[Solution]:
    """Shoot from the corrected averaged costates, where forces act or the engine pauses."""
    model, leg, mean = task.model, task.first, task.mean
    if not ((leg.forces or leg.pauses) and mean.converged and task.averaging_holds):
        return
    task.progress(f"correcting the averaged transfer of {leg.revolutions:.0f} revolutions")
    options = task.options
    follows = isinstance(model.spec.revolutions, str) and not leg.fix_duration
    first = flown(leg, mean.guess.costate, options)
    _, x, prices = arrival(first)
    if model.has_short_periods:
        whole = leg.scaled(1.0, short_period=True)
        shift = prices @ (arrival(flown(whole, mean.guess.costate, options))[1] - x)
        leg = (
            whole
            if abs(shift) > tuning.STRONG_SHORT_PERIOD * cost_of(mean) / leg.revolutions
            else leg
        )
    if model.free_end and np.isfinite(x).all():
        leg = leg._replace(revolutions=leg.revolutions + angular_range.best_end(first))
    if not follows:
        mean = morph(mean, fix_revolutions=1.0, revolutions=leg.revolutions, min_step=0.002)
    for _ in range(tuning.MOST_CORRECTIONS):
        if not mean.converged:
            return
        goal, costate = leg_of(mean), mean.guess.costate
        more = math.ceil(goal.revolutions - leg.revolutions - 1e-9)
        more = min(more, math.floor(model.allowed_revolutions[1] - leg.revolutions))
        leg = leg._replace(revolutions=leg.revolutions + follows * more)
        averaged = flown(goal._replace(revolutions=leg.revolutions), costate, mean.options, True)
        defect = _shortfall(leg._replace(end=leg.end.secular()), averaged)
        defect -= _shortfall(leg, flown(leg, costate, options))
        if not np.isfinite(defect).all():
            return
        change = np.max(np.abs(defect[:-1] - goal.end.slack))
        late = model.drifts * abs(leg.duration + defect[-1] - goal.duration) / leg.coordinates.scale
        way = np.max(np.abs(miss_of(leg, leg.span[0], leg.start.state)))
        if (
            change < tuning.SETTLED * (cost_of(mean) if model.drifts else way)
            and late < tuning.SETTLED * 10
        ):
            break
        end, duration = replace(goal.end, slack=defect[:-1]), leg.duration + defect[-1]
        mean = morph(mean, end=end, duration=duration)
    if model.level_end:
        loose = leg._replace(revolutions=goal.revolutions, fix_revolutions=0.0)
        yield shoot(loose, Guess(costate), options)
    yield shoot(leg, Guess(costate), options)


def _shortfall(leg: Leg, flow: Solution) -> np.ndarray:
    """The terminal constraints at the end of a flow, followed by its final clock."""
    s, x, _ = arrival(flow)
    return np.append(miss_of(leg, s, x), leg.coordinates.clock(s, x))
