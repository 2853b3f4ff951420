"""Solve a transfer of many revolutions from its averaged problem."""

from collections.abc import Iterator

import numpy as np

from lt_jax.control.options import Options
from lt_jax.control.smoothing import sharpen
from lt_jax.control.solution import Guess, Solution
from lt_jax.control.solve import solve
from lt_jax.transfers.orbit import averaged, refine
from lt_jax.transfers.orbit.case import CLOCK, Case, idle_revolutions
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.orbit.problem import case_of, morph, pose, shoot
from lt_jax.transfers.outcome import Progress


def from_averaged(
    model: Model, case: Case, fastest: Solution, progress: Progress
) -> Iterator[Solution]:
    """Finished extremals near one averaged extremal of least time, by routes of rising cost."""
    mean = averaged.for_case(fastest, case)
    if case.fix_duration and not mean.converged:
        return
    floor = -np.inf
    for solution in _routes(model, case, fastest, mean, progress):
        if solution.converged and case.smoothing is not None:
            progress("sharpening the switches")
            smooth = float(solution.payoff)
            if not (solution := sharpen(solution)).converged:
                if model.free_end and not case.target.fix_anomaly:
                    # A part throttle is feasible too, so whatever needs clearly more is no optimum.
                    floor = max(floor, smooth - 0.01 * (case.exhaust_speed - smooth))
                yield solution
        if solution.converged:
            solution = refine.choose_range(model, solution, progress, afresh=True)
            solution = refine.polish(model, refine.on_phase(model, solution, case), progress)
            if not solution.payoff < floor:
                yield solution


def _routes(
    model: Model, case: Case, fastest: Solution, mean: Solution, progress: Progress
) -> Iterator[Solution]:
    """Attempts at a first extremal of the unaveraged problem."""
    natural = case_of(mean if mean.converged else fastest).revolutions
    case = refine.searching(model, case)._replace(
        target=case.target._replace(fix_anomaly=0.0),
        revolutions=refine.nearest_revolutions(model, case, natural),
        fix_revolutions=1.0,
        smoothing=None if case.smoothing is None else averaged.SMOOTHING,
    )
    options = model.options(max(natural, case.revolutions))
    shaded, perturbed = case.surroundings.shadow != "none", case.surroundings.perturbed
    # The averaged costates feel the shadow's edges, which those without jumps do not.
    incomplete = case.surroundings.shadow == "cylinder" and not case.jumps

    if not incomplete:
        progress(f"solving {case.revolutions:.6g} revolutions from the averaged transfer")
        yield _unaveraged(mean, case, options)
        yield from _by_free_end(model, mean, case, options)
    if shaded or perturbed:
        progress("switching on the surroundings by continuation")
        bare = averaged.for_case(fastest, case, bare=True)
        first = case_of(bare).revolutions if bare.converged else natural
        first = case.revolutions - round(case.revolutions - first) * (
            abs(first / natural - 1) > 0.04
        )
        start = _unaveraged(
            bare, case._replace(strength=0.0, depth=0.0, revolutions=first), options
        )
        goal = {"strength": 1.0, "depth": 1.0, "revolutions": case.revolutions}
        yield morph(start, min_step=0.004, **goal)
        if perturbed and start.converged:
            progress("shooting backwards from the target")
            yield solve(*pose(case), guess=start, backward=True, throw=False)
    # With time to spare the free problem is singular; at the revolutions of a coast it is not.
    idle = idle_revolutions(case) if case.fix_duration and model.free_end else []
    near = [count - case.revolutions for count in idle if abs(count - case.revolutions) < 0.5]
    for offset in (*near, 0.5, -0.25, 0.25, 1.0):
        progress("cutting the last revolution elsewhere, to move its end from there")
        other = _unaveraged(mean, case._replace(revolutions=case.revolutions + offset), options)
        if model.free_end:
            yield other
        else:
            yield morph(other, revolutions=case.revolutions, min_step=0.004)
    if model.free_end and mean.converged:
        # On an eccentric spiral the size of the final costate varies with the point of arrival.
        for offset in (0.125, 0.25, -0.125, -0.25, 0.5):
            loose = case._replace(revolutions=natural + offset, fix_revolutions=0.0)
            yield shoot(loose, Guess(mean.guess.costate.at[:CLOCK].divide(2)), options)


def _by_free_end(model: Model, mean: Solution, case: Case, options: Options) -> Iterator[Solution]:
    """For a plane spiral, whose best revolutions are also the fewest possible.

    Fixing them there makes the problem singular, and fewer make it infeasible.
    """
    if not mean.converged:
        return
    loose = case._replace(revolutions=case_of(mean).revolutions, fix_revolutions=0.0)
    free = shoot(loose, Guess(mean.guess.costate), options)
    if model.free_end:
        yield free
        return
    more = refine.nearest_revolutions(model, case, loose.revolutions + 0.5)
    for revolutions in dict.fromkeys([more, case.revolutions]):
        yield morph(
            free, fix_revolutions=1.0, revolutions=revolutions, first_step=0.1, min_step=1e-3
        )
        for seed in range(6):
            guess = averaged.scattered(mean.guess.costate, 0.3, np.random.default_rng(seed))
            yield shoot(case._replace(revolutions=revolutions), Guess(guess), options)


def _unaveraged(mean: Solution, case: Case, options: Options) -> Solution:
    """Solve a case from the averaged costates for its number of revolutions."""
    mean = morph(mean, fix_revolutions=1.0, revolutions=case.revolutions, min_step=0.002)
    if not mean.converged:
        return mean
    guess = Guess(mean.guess.costate)
    solution = shoot(case, guess, options)
    if solution.converged or not case.grazing:
        return solution
    return morph(shoot(case._replace(grazing=1.0), guess, options), grazing=case.grazing)
