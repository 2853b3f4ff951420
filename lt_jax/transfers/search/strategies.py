"""A mission's rungs of the ladder, in the order in which they are tried."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lt_jax.control.ladder import Found, Rung
from lt_jax.physics.ends.orbit import OrbitEnd
from lt_jax.physics.ends.planet import BoundedLaunch, Encounter
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.orbit.spec import Energy
from lt_jax.transfers.outcome import Progress
from lt_jax.transfers.search import (
    averaged,
    correction,
    escape,
    few_revolutions,
    many_revolutions,
    moved_target,
    refine,
    tuning,
)
from lt_jax.transfers.search.moves import leg_of
from lt_jax.transfers.search.task import Task

SURVEY = Rung("scattered", few_revolutions.first_survey)
MOVED_TARGET = Rung("moved-target", moved_target.by_moved_target)
CAPTURE = Rung("braking", escape.captured)
FROM_AVERAGED = (
    Rung("corrected", correction.corrected),
    Rung("averaged", many_revolutions.directly),
    Rung("wide-penumbra", many_revolutions.by_wide_penumbra),
    Rung("free-end", many_revolutions.by_free_end),
    Rung("faded", many_revolutions.by_fading),
    Rung("homotopy", many_revolutions.by_homotopy),
    Rung("other-cut", many_revolutions.by_other_cuts),
    Rung("halved-costate", many_revolutions.by_halved_costate),
)
"""For each averaged extremal, these are tried until one converges."""
LAST_SURVEY = Rung("scattered-wide", few_revolutions.last_survey)


def variants(model: Model, leg: Leg) -> list[Leg]:
    """The problems among whose optima the best lies. Each bound on a speed is met, or is not."""
    starts, ends = [leg.start], [leg.end]
    if isinstance(leg.start, BoundedLaunch):
        starts.append(replace(leg.start, inside=1.0))
    if isinstance(leg.end, Encounter) and getattr(model.spec.target, "at_most", False):
        ends.append(replace(leg.end, inside=1.0))
    if isinstance(leg.end, OrbitEnd) and leg.end.linear:
        ends.append(leg.end.circularised())
    return [leg._replace(start=start, end=end) for start in starts for end in ends]


def from_nothing(
    model: Model, leg: Leg, progress: Progress, *, every: bool = False
) -> Iterator[Found]:
    """Extremals with no guess, found as they are asked for."""
    if isinstance(model.spec.target, Energy) and not model.own_end:
        for name, bound in _searched(model, leg._replace(end=model.aim()), progress, every):
            if bound.converged:
                yield Found(name, escape.opened(model, bound, leg, progress))
    elif isinstance(model.spec.initial, Energy):
        yield from CAPTURE.tried(Task(model, leg, progress, None, averaged.estimate(model, leg)))
    else:
        yield from _searched(model, leg, progress, every)


def _searched(model: Model, leg: Leg, progress: Progress, every: bool) -> Iterator[Found]:
    task = Task(model, leg, progress, None, averaged.estimate(model, leg), every)
    few = refine.revolution_range(model, leg, task.estimate[1])[0] <= tuning.FEW_REVOLUTIONS
    tasks = []
    if model.drifts and task.has_mean:
        tasks.append(task)
    elif model.spec.central_body != "sun" or not few:
        progress("solving the averaged transfer")
        for fastest in averaged.extremals(model, leg, task.estimate):
            estimate = np.asarray(fastest.guess.costate), float(leg_of(fastest).revolutions)
            tasks.append(replace(task, fastest=fastest, estimate=estimate))
    task, spirals = (*tasks, task)[0], [_from_averaged(each) for each in tasks]
    found = list(MOVED_TARGET.tried(task))
    if found and model.spec.drift:
        spirals = []
    if not found or task.every or (task.flown < tuning.MOVED_ALONE and not model.spec.drift):
        found += SURVEY.tried(task)
    if found and spirals and task.flown > tuning.FEW_REVOLUTIONS / 3:
        found += (each for each in spirals[0] if each.solution.converged)
    yield from sorted(found, key=lambda each: -float(each.solution.payoff))
    for spiral in spirals:
        for each in spiral:
            found += [each] * bool(each.solution.converged)
            yield each
    if not found:
        yield from LAST_SURVEY.tried(task)


def _from_averaged(task: Task) -> Iterator[Found]:
    floor = -np.inf
    for strategy in FROM_AVERAGED if task.has_mean else ():
        for name, first in strategy.tried(task):
            solution, floor = many_revolutions.finish(task, first, floor)
            if solution is not None:
                yield Found(name, solution)
                if solution.converged:
                    near = many_revolutions.neighbours(task, solution) if task.every else ()
                    yield from (Found(name, each) for each in near)
                    return
