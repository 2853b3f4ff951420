"""Search a transfer of few revolutions, where averaging says little, from many guesses."""

import dataclasses
import math

import equinox as eqx
import numpy as np

from lt_jax.control.batch import in_threads, solve_batch
from lt_jax.control.collocation import Collocation
from lt_jax.control.extremal import bind
from lt_jax.control.multistart import distinct
from lt_jax.control.solution import Guess, Solution
from lt_jax.transfers.orbit import angular_range, averaged, refine
from lt_jax.transfers.orbit.case import CLOCK, MASS, Case, idle_revolutions
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.orbit.problem import case_of, end_of, pose, shoot
from lt_jax.transfers.outcome import Progress, silent

_MOST_FINISHED = 96
_ROUND = 64
_REPEATS = 5
"""Unless the mission sets the number of starts, the search ends once the extremals have been
reached this many times each, on average."""


def revolution_range(model: Model, case: Case, natural: float) -> tuple[float, float]:
    """Where to look: about the estimate, or between what the two orbits fly in the duration."""
    low, high = 0.4 * natural, 1.4 * natural + 1
    if case.fix_duration:
        flown = idle_revolutions(case)
        low, high = 0.9 * min(flown), 1.1 * max(flown)
    fewest, most = model.allowed_revolutions
    return min(max(low, fewest), most), max(min(high, most), fewest)


def _placed(
    model: Model, case: Case, span: tuple[float, float], random: np.random.Generator
) -> Case:
    """The case on a random number of revolutions, and from a random point if the start is free.

    In a fixed duration, shooting succeeds three times as often with the revolutions fixed, so they
    are freed later. Otherwise too few of them are infeasible, so half the cases start free.
    """
    case = case._replace(
        start_longitude=case.start_longitude + model.free_start * random.uniform(0, math.tau)
    )
    margin = 0 if model.free_end else 0.5
    count = refine.nearest_revolutions(
        model, case, random.uniform(span[0] - margin, span[1] + margin)
    )
    fixed = model.spec.revolutions != "free" or not (model.meets_planet or case.target.fix_anomaly)
    if model.free_end and not case.fix_duration:
        fixed &= random.random() < 0.5
    return case._replace(revolutions=count, fix_revolutions=float(fixed))


def _guess(case: Case, centre: np.ndarray, random: np.random.Generator) -> Guess:
    """Costates scattered about those of least time, with a primer of about unit length."""
    costate, spread = centre.copy(), 10 ** random.uniform(-1, 0.3)
    costate[:MASS] += spread * random.normal(size=MASS) * np.array([1, 0.5, 0.5, 1, 1])
    costate[:MASS] /= math.hypot(1, spread)
    if case.mass_weight:
        costate[MASS], costate[CLOCK] = costate[MASS] + case.exhaust_speed, 0
        costate[:MASS] *= 1 if case.smoothing is None else random.uniform(0.5, 1.5)
    departure = [random.uniform(-math.pi, math.pi), random.normal(0, 0.4)]
    return Guess(costate, end_of(case), departure)


def survey(
    model: Model, case: Case, costate: np.ndarray, natural: float, starts: int, progress: Progress
) -> list[Solution]:
    """The distinct finished extremals, best first, from guesses about an estimate."""
    span = revolution_range(model, case, natural)
    options, random = (
        model.options(span[1]),
        np.random.default_rng([model.spec.selection.seed, starts]),
    )
    rough = dataclasses.replace(
        options,
        tolerance=1e-6,
        step_tolerance=1e-7,
        min_step=1e-4 * case.units.revolution,
        max_iterations=60,
        solver=Collocation(atol=1e-8),
        jacobian_solver=eqx.tree_at(lambda s: s.rtol, options.jacobian_solver, np.float64(3e-3)),
    )
    easy = case._replace(
        smoothing=None if case.smoothing is None else averaged.SMOOTHING,
        strength=0.0,
        depth=0.0,
        grazing=refine.searching(model, case).grazing,
    )
    found: list[Solution] = []
    hits = 0
    for tried in range(0, starts, _ROUND):
        cases = [_placed(model, easy, span, random) for _ in range(min(_ROUND, starts - tried))]
        members = [(bind(*pose(each)), _guess(each, costate, random)) for each in cases]
        new = [solution for solution in solve_batch(members, rough) if solution.converged]
        if model.free_end:
            # The worse part is seldom near a good optimum, unless the mission rejects the best.
            new.sort(key=lambda solution: -float(solution.payoff))
            new = new[: max(8, len(new) // (1 if model.selective else 3))]
            new = [s for s in in_threads(angular_range.climb_end, new) if s.converged]
        found, hits = distinct(found + new, 1e-3), hits + len(new)
        progress(f"{tried + len(cases)} guesses have reached {len(found)} extremals")
        if model.spec.selection.starts is None and hits >= _REPEATS * (len(found) + 1):
            break

    def finish(solution: Solution) -> Solution:
        solution = shoot(case_of(solution), solution.guess, options)
        return refine.polish(model, averaged.with_surroundings(solution), silent)

    progress(f"finishing {min(len(found), _MOST_FINISHED)} extremals")
    found = distinct(in_threads(finish, found[:_MOST_FINISHED]))
    if found and model.spec.revolutions == "best-whole":
        walked = angular_range.walk(found[0], model.allowed_revolutions)
        found = distinct([*found, refine.polish(model, walked, silent)])
    return found
