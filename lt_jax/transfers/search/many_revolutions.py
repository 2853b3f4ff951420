"""Strategies for a transfer of many revolutions, which start from its averaged problem."""

from collections.abc import Iterator

import numpy as np

from lt_jax.control.shooting.solution import Guess, Solution
from lt_jax.physics.shadows import Cone
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.search import angular_range, averaged, free_angles, refine, tuning
from lt_jax.transfers.search.moves import leg_of, morph, shoot
from lt_jax.transfers.search.task import Task


def directly(task: Task) -> Iterator[Solution]:
    """Shoot from the averaged costates."""
    if task.averaging_holds:
        task.progress(
            f"solving {task.first.revolutions:.6g} revolutions from the averaged transfer"
        )
        yield _unaveraged(task, task.mean, task.first)


def by_free_end(task: Task) -> Iterator[Solution]:
    """Shoot with free revolutions, for a plane spiral whose best are also the fewest possible.

    Fixing them there makes the problem singular, and fewer make it infeasible.
    """
    model, leg, mean = task.model, task.first, task.mean
    if not (task.averaging_holds and mean.converged):
        return
    loose = leg._replace(revolutions=task.natural, fix_revolutions=0.0)
    free = _shoot(task, loose, mean.guess.costate)
    if model.free_end:
        yield free
        return
    more = refine.nearest_revolutions(model, task.leg, task.natural + 0.5)
    for revolutions in dict.fromkeys([more, leg.revolutions]):
        yield morph(
            free, fix_revolutions=1.0, revolutions=revolutions, first_step=0.1, min_step=1e-3
        )
        for seed in range(6):
            guess = averaged.scattered(mean.guess.costate, 0.3, np.random.default_rng(seed))
            yield _shoot(task, leg._replace(revolutions=revolutions), guess)


def by_homotopy(task: Task) -> Iterator[Solution]:
    """Raise the strength of the forces and of a shadow that has no jumps, from none at all."""
    drifts = task.fastest is None or task.model.spec.drift
    if not (task.averaging_holds or drifts or task.first.penalties):
        task.progress("switching on the surroundings by continuation")
        yield morph(_bare(task), task.first, min_step=0.004)


def by_wide_penumbra(task: Task) -> Iterator[Solution]:
    """Narrow the penumbra of a larger Sun, in which no pass comes or goes suddenly."""
    if isinstance(task.leg.shadow, Cone):
        task.progress("narrowing a wide penumbra")
        wide = _unaveraged(task, task.mean, task.first.shaded(blur=tuning.BLUR))
        yield morph(wide, task.first, first_step=0.2, min_step=0.04)


def by_regularising(task: Task) -> Iterator[Solution]:
    """Shoot with grazing passes regularised, for an optimum that rides along a penumbra.

    Single shooting cannot follow such a path exactly.
    """
    if isinstance(task.leg.shadow, Cone):
        task.progress("regularising grazing eclipses")
        yield _unaveraged(task, task.mean, task.first.shaded(grazing=tuning.GRAZING))


def finish(task: Task, solution: Solution, floor: float) -> tuple[Solution | None, float]:
    """Refine a first solution into the mission's extremal, and update the least payoff `floor`.

    The solution returned is None if it is no use, and unconverged if its failure is informative.
    """
    model, leg, progress = task.model, task.leg, task.progress
    if not solution.converged:
        return None, floor
    solution = free_angles.aimed(solution, leg)
    if leg.smoothing is not None:
        smooth = float(solution.payoff)
        solution = refine.sharpened(model, solution, progress)
        if not solution.converged:
            if model.free_end and not refine.has_phase(leg):
                # A partial throttle is feasible too, so whatever needs clearly more is no optimum.
                floor = max(floor, smooth - 0.01 * (refine.full_worth(leg) - smooth))
            return solution, floor
    rivals = refine.choose_range(model, solution, progress, afresh=True)
    if refine.has_phase(leg):
        rivals = [refine.on_phase(model, rivals[0], leg)]
    solution = free_angles.freed(refine.best_polished(model, rivals, progress), leg)
    return None if float(solution.payoff) < floor else solution, floor


def neighbours(task: Task, solution: Solution) -> Iterator[Solution]:
    """The local optima up to three whole revolutions either side."""
    for step in (1, -1) if isinstance(task.model.spec.revolutions, str) else ():
        near = solution
        for _ in range(3):
            if not (near := angular_range.shifted(near, step)).converged:
                break
            yield refine.polish(task.model, near, task.progress)


def _shoot(task: Task, leg: Leg, costate: object) -> Solution:
    return shoot(leg, Guess(costate), task.options)


def _bare(task: Task) -> Solution:
    assert task.fastest is not None
    mean, revolutions = averaged.for_leg(task.fastest, task.leg, bare=True), task.first.revolutions
    own = leg_of(mean).revolutions if mean.converged else task.natural
    revolutions -= round(revolutions - own) * (abs(own / task.natural - 1) > 0.04)
    end = free_angles.held_like(refine.without_phase(task.leg), mean).end
    return _unaveraged(
        task, mean, task.first.scaled(0.0)._replace(revolutions=revolutions, end=end)
    )


def _unaveraged(task: Task, mean: Solution, leg: Leg) -> Solution:
    """Solve a leg from the averaged costates for its number of revolutions."""
    mean = morph(mean, fix_revolutions=1.0, revolutions=leg.revolutions, min_step=0.002)
    if not mean.converged:
        return mean
    solution = _shoot(task, leg, mean.guess.costate)
    if solution.converged or not refine.grazing(leg):
        return solution
    return morph(_shoot(task, leg.shaded(grazing=1.0), mean.guess.costate), leg)
