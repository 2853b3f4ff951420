"""Choose the route to the extremals of a transfer: from nothing, or from a neighbour's seed."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from lt_jax.control.multistart import distinct
from lt_jax.control.solution import Guess, Solution
from lt_jax.transfers.orbit import angular_range, averaged, refine, seeds
from lt_jax.transfers.orbit.case import CLOCK, MASS, Case
from lt_jax.transfers.orbit.few_revolutions import revolution_range, survey
from lt_jax.transfers.orbit.many_revolutions import from_averaged
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.orbit.problem import case_of, shoot, shoot_briefly
from lt_jax.transfers.orbit.target import wrap
from lt_jax.transfers.outcome import Progress

FEW_REVOLUTIONS = 12
"""Below this, guesses are scattered; above it, the averaged problem gives the guess."""


def variants(case: Case) -> list[Case]:
    """The problems among whose optima the best lies."""
    return [case, seeds.circularised(case)] if case.target.linear else [case]


def from_nothing(
    model: Model, case: Case, progress: Progress, *, every: bool = False
) -> Iterator[Solution]:
    """Extremals with no guess, the likeliest to be best first, found as they are asked for.

    With `every`, the aim is to list the local optima, not to try each route to the best.
    """
    costate, natural = averaged.estimate(case)
    fastest: list[Solution] = []
    if (
        model.spec.central_body != "sun"
        or revolution_range(model, case, natural)[0] > FEW_REVOLUTIONS
    ):
        progress("solving the averaged transfer")
        fastest = averaged.extremals(case)
    if fastest:
        costate, natural = np.asarray(fastest[0].guess.costate), case_of(fastest[0]).revolutions
    flown = np.mean(revolution_range(model, case, natural)) if case.fix_duration else natural
    starts = model.spec.selection.starts or (512 if case.fix_duration or every else 64)
    routes = [from_averaged(model, case, mean, progress) for mean in fastest]
    found: list[Solution] = []
    if flown <= FEW_REVOLUTIONS or (not fastest and flown <= 3 * FEW_REVOLUTIONS):
        found = survey(model, case, costate, natural, starts, progress)
        found = distinct([*found, *islice(routes[0] if routes and flown > 4 else (), 1)])
        yield from found
    for route in routes:
        for solution in route:
            yield solution
            if solution.converged:
                found.append(solution)
                if every:
                    yield from _neighbours(model, solution, progress)
                break
    if flown <= 3 * FEW_REVOLUTIONS and not found and model.spec.selection.starts is None:
        yield from survey(model, case, costate, natural, 256, progress)


def _neighbours(model: Model, solution: Solution, progress: Progress) -> Iterator[Solution]:
    """The local optima up to three whole revolutions either side."""
    for step in (1, -1) if isinstance(model.spec.revolutions, str) else ():
        near = solution
        for _ in range(3):
            if not (near := angular_range.shifted(near, step)).converged:
                break
            yield refine.polish(model, near, progress)


def from_seed(model: Model, case: Case, seed: np.ndarray, progress: Progress) -> Iterator[Solution]:
    """From the exact problem to softer ones, which converge from further away."""
    case, guess = seeds.unpack(model, case, seed)
    options, sturdy = model.options(case.revolutions), refine.searching(model, case)
    fragile = (case.grazing, case.tesserals) != (sturdy.grazing, sturdy.tesserals)
    softer = [case, sturdy] if fragile else [case]
    if model.has_tesserals and (isinstance(model.spec.revolutions, str) or model.free_start):
        softer = [sturdy]
    if model.free_end and case.fix_revolutions:
        softer.append(sturdy._replace(fix_revolutions=0.0))
    if case.smoothing is not None:
        softer += [sturdy._replace(smoothing=value) for value in (0.01, averaged.SMOOTHING)]
    for attempt in softer:
        solution = (shoot_briefly if fragile and attempt is case else shoot)(
            attempt, guess, options
        )
        if not solution.converged:
            continue
        if attempt.fix_revolutions and case.revolutions > FEW_REVOLUTIONS:
            solution = refine.choose_range(model, solution, progress, afresh=False)
        elif model.free_end and solution.search.evaluations > 1:
            # The nearest peak may be narrower than a step of the climb.
            near = angular_range.release(solution)
            stays = abs(case_of(near).revolutions - attempt.revolutions) < 0.1
            solution = angular_range.climb_end(near if stays else solution)
        yield refine.polish(model, solution, progress)


def is_on_target(model: Model, case: Case) -> bool:
    """Whether doing nothing is optimal."""
    if (
        model.meets_planet
        or case.excess_speed is not None
        or not isinstance(model.spec.revolutions, str)
    ):
        return False
    if case.fix_duration and (
        case.surroundings.perturbed or model.ends[1].true_anomaly_deg is not None
    ):
        return False
    late = wrap(float(case.target.longitude - case.start_longitude)) * model.rendezvous
    miss = np.append(case.target.miss(case.start_longitude, case.start), late)
    return bool(np.max(np.abs(miss)) < 1e-11)


def idle(model: Model, case: Case) -> Solution:
    """The transfer that does nothing: of no length, or a coast for the given duration."""
    costate = np.zeros(7)
    costate[MASS], costate[CLOCK] = case.mass_weight * case.exhaust_speed, -case.time_weight
    if not case.fix_duration:
        return shoot(case._replace(fix_revolutions=1.0), Guess(costate), model.options(1))
    revolutions = float(np.mean(revolution_range(model, case, 0)))
    return shoot(case._replace(revolutions=revolutions), Guess(costate), model.options(revolutions))
