"""A mission's strategies, in the order in which they are tried."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from lt_jax.control.search.strategy import Found, Strategy
from lt_jax.control.shooting.solution import Solution
from lt_jax.physics.ends.orbit import OrbitEnd
from lt_jax.physics.ends.planet import BoundedLaunch, Encounter
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.orbit import trajectory
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.orbit.spec import Energy
from lt_jax.transfers.outcome import Progress, silent
from lt_jax.transfers.search import (
    averaged,
    bending,
    correction,
    escape,
    few_revolutions,
    many_revolutions,
    moved_target,
    planets,
    seeds,
    tuning,
    weaker,
)
from lt_jax.transfers.search.moves import leg_of
from lt_jax.transfers.search.task import Task


def _quietly(model: Model, leg: Leg) -> Iterator[Found]:
    return _searched(Task.of(model, leg, silent))


SURVEY = Strategy("scattered", few_revolutions.first_survey)
MOVED_TARGET = Strategy("moved-target", moved_target.by_moved_target)
ESCAPE = Strategy("spiral-out", partial(escape.escapes, search=_quietly))
CAPTURE = Strategy("mirrored-escape", partial(escape.captures, search=_quietly))
TO_A_BODY = (
    Strategy("free-phase", partial(planets.by_free_phase, search=_quietly)),
    Strategy("catching-up", planets.after_a_wait),
)
"""Strategies for meeting a body, tried until a solution leaves along the primer vector.

Beyond a few revolutions, the first is always tried.
"""
FROM_AVERAGED = (
    Strategy("corrected", correction.corrected),
    Strategy("averaged", many_revolutions.directly),
    Strategy("wide-penumbra", many_revolutions.by_wide_penumbra),
    Strategy("free-end", many_revolutions.by_free_end),
    Strategy("faded", many_revolutions.by_regularising),
    Strategy("homotopy", many_revolutions.by_homotopy),
)
"""For each averaged extremal, these are tried until one converges."""
WEAKER = Strategy("weaker-engine", partial(weaker.by_weaker_engine, search=_quietly))


def variants(model: Model, leg: Leg) -> list[Leg]:
    """The problems among whose optima the best lies. Each bound on a speed is met, or is not."""
    starts, ends = [leg.start], [leg.end]
    if isinstance(leg.start, BoundedLaunch):
        starts.append(replace(leg.start, inside=1.0))
    if isinstance(leg.end, Encounter) and getattr(model.spec.target, "at_most", False):
        ends.append(replace(leg.end, inside=1.0))
    if isinstance(leg.end, OrbitEnd) and leg.end.linear and _may_end_round(leg, leg.end):
        ends.append(leg.end.circularised())
    return [leg._replace(start=start, end=end) for start in starts for end in ends]


def _may_end_round(leg: Leg, end: OrbitEnd) -> bool:
    """Whether the optimum to a target of one apsis may end on a circle.

    It does not where a periapsis is lowered or an apoapsis raised, as the other apsis need not
    follow.
    """
    v, f, g = np.asarray(leg.start.state)[:3]
    return bool(end.linear * (v**2 * (1 + end.linear * np.hypot(f, g)) - end.inverse_size) >= 0)


def from_nothing(task: Task) -> Iterator[Found]:
    """Yield extremals with no guess. Each is searched for only when it is asked for."""
    model, leg = task.model, task.leg
    if isinstance(model.spec.initial, Energy):
        yield from CAPTURE.tried(task)
    elif isinstance(model.spec.target, Energy) and not model.own_end:
        yield from ESCAPE.tried(task)
    elif isinstance(leg.end, Encounter):
        yield from _encounters(task, leg.end)
    else:
        yield from _searched(task)


def from_averaged_seed(
    model: Model, leg: Leg, seed: np.ndarray, progress: Progress
) -> Iterator[Found]:
    """Extremals on the branch of an averaged result."""
    mean = averaged.near(model, *seeds.unpack(model, leg, seed))
    if mean.converged:
        rough = np.asarray(mean.guess.costate), leg_of(mean).revolutions
        yield from _from_averaged(
            Task(model, leg, progress, None, rough, drifting=bending.bent(model, mean))
        )


def averaged_extremals(model: Model, leg: Leg, progress: Progress) -> list[Solution]:
    """The extremals of the averaged problem that are found with no guess, with free revolutions."""
    tasks = Task.of(model, leg, progress).branches
    return [task.mean for task in tasks if task.mean.converged]


def _encounters(task: Task, end: Encounter) -> Iterator[Found]:
    """Extremals to an excess speed at arrival, by way of flybys at any speed.

    Random guesses reach those far more often.
    """
    if end.inside:  # those within the bound have come with the other variant
        return
    passing = replace(task, leg=task.leg._replace(end=replace(end, inside=1.0)))
    flybys = [each.solution for each in SURVEY.tried(passing) if each.solution.converged]
    strategy: Strategy[Task] = Strategy(
        "slowed-flyby", lambda task: planets.slowed(task, flybys[:6])
    )
    found = [each for each in strategy.tried(task) if each.solution.converged]
    yield from sorted(found, key=lambda each: -float(each.solution.payoff))
    if not found and (flybys or task.flown > tuning.FEW_REVOLUTIONS):
        yield from _searched(task)


def _searched(task: Task) -> Iterator[Found]:
    model, tasks = task.model, task.branches
    task, spirals = (*tasks, task)[0], [_from_averaged(each) for each in tasks]
    found = list(MOVED_TARGET.tried(task))
    if found and model.spec.drift:
        spirals = []
    elif not found or task.every or task.flown < tuning.MOVED_ALONE:
        found += SURVEY.tried(task)
    for strategy in TO_A_BODY:
        doubtful = all(trajectory.leaves_against_primer(each.solution) for each in found)
        if doubtful or (strategy is TO_A_BODY[0] and task.flown > tuning.MOVED_ALONE):
            found += (each for each in strategy.tried(task) if each.solution.converged)
    if found and spirals and task.flown > tuning.FEW_REVOLUTIONS / 3:
        found += (each for each in spirals[0] if each.solution.converged)
    yield from sorted(found, key=lambda each: -float(each.solution.payoff))
    for each in chain(*spirals):
        found += [each] * bool(each.solution.converged)
        yield each
    if not found:
        yield from WEAKER.tried(task)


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
