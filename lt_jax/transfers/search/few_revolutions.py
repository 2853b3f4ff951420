"""Search a transfer of few revolutions, where averaging says little, from many guesses."""

import dataclasses
import math
from collections.abc import Iterator

import equinox as eqx
import numpy as np

from lt_jax.control.flow.gauss import Collocation
from lt_jax.control.runtime.threads import in_threads
from lt_jax.control.search.multistart import alike, distinct
from lt_jax.control.shooting.batch import solve_batch
from lt_jax.control.shooting.solution import Guess, Solution
from lt_jax.physics.coordinates.equinoctial import CLOCK, MASS
from lt_jax.physics.ends.planet import Launch
from lt_jax.transfers.leg import Leg, pose
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.outcome import silent
from lt_jax.transfers.search import angular_range, averaged, refine, tuning
from lt_jax.transfers.search.moves import along_primer, cost_of, leg_of, payoff_of, shoot
from lt_jax.transfers.search.task import Task


def first_survey(task: Task) -> Iterator[Solution]:
    """The extremals from random guesses, if the revolutions are few enough for that."""
    most = (
        tuning.SURVEYED_REVOLUTIONS
        if task.fastest is None and not task.has_mean
        else tuning.FEW_REVOLUTIONS
    )
    if task.flown <= most:
        usual = tuning.MANY_STARTS if task.leg.fix_duration or task.every else tuning.STARTS
        yield from survey(task, task.model.spec.selection.starts or usual)


def _placed(model: Model, leg: Leg, span: tuple[float, float], random: np.random.Generator) -> Leg:
    """The leg with a random number of revolutions, and from a random point if the start is free.

    In a fixed duration, shooting succeeds three times as often with the revolutions fixed, so they
    are freed later. Otherwise too few of them are infeasible, so half the legs start free.
    """
    leg = leg.starting_at(leg.start.phase + model.free_start * random.uniform(0, math.tau))
    margin = 0 if model.free_end or (model.free_start and model.rendezvous) else 0.5
    leg = refine.spanning(model, leg, random.uniform(span[0] - margin, span[1] + margin))
    fixed = model.spec.revolutions != "free" or not (model.meets_planet or refine.has_phase(leg))
    if model.free_end and not leg.fix_duration:
        fixed &= random.random() < 0.5
    return leg._replace(fix_revolutions=float(fixed))


def _guess(leg: Leg, centre: np.ndarray, random: np.random.Generator) -> Guess:
    """Costates scattered about those of least time, with a primer of about unit length."""
    costate, spread = centre.copy(), 10 ** random.uniform(-1, 0.3)
    costate[:MASS] += spread * random.normal(size=MASS) * np.array([1, 0.5, 0.5, 1, 1])
    costate[:MASS] /= math.hypot(1, spread)
    if leg.mass_weight:
        costate[MASS], costate[CLOCK] = costate[MASS] + refine.full_worth(leg), 0
        costate[:MASS] *= 1 if leg.smoothing is None else random.uniform(0.5, 1.5)
    departure = [random.uniform(-math.pi, math.pi), random.normal(0, 0.4)]
    departure += [random.uniform(-0.9, 0)] if leg.start.freedoms > 2 else []
    return Guess(costate, leg.span[1], departure)


def survey(task: Task, starts: int) -> list[Solution]:
    """The distinct finished extremals, best first, from guesses about the estimate."""
    model, leg, progress, (costate, natural) = task.model, task.leg, task.progress, task.estimate
    span = refine.revolution_range(model, leg, natural)
    options, random = (
        model.options(span[1]),
        np.random.default_rng([model.spec.selection.seed, starts]),
    )
    rough = dataclasses.replace(
        options,
        tolerance=tuning.SCATTERED,
        step_tolerance=tuning.SCATTERED / 10,
        min_step=1e-4 * leg.coordinates.revolution,
        max_iterations=60,
        solver=Collocation(atol=tuning.SCATTERED / 100),
        jacobian_solver=eqx.tree_at(lambda s: s.rtol, options.jacobian_solver, np.float64(3e-3)),
    )
    easy = refine.searching(model, leg).scaled(0.0).smoothed(tuning.SMOOTHING)

    def finish(solution: Solution) -> Solution:
        solution = shoot(leg_of(solution), solution.guess, options)
        return refine.polish(model, averaged.with_surroundings(solution), silent)

    reached: list[Solution] = []
    finished: list[tuple[Solution, Solution]] = []
    lost: list[tuple[Solution, Solution]] = []  # the best of each round whose end was not freed
    stated = model.spec.selection.starts is not None
    most = starts if stated else max(starts, tuning.LAST_STARTS)
    for tried in range(0, most, tuning.ROUND):
        legs = [_placed(model, easy, span, random) for _ in range(min(tuning.ROUND, most - tried))]
        guesses = [_guess(each, costate, random) for each in legs]
        if model.meets_planet and isinstance(leg.start, Launch):
            guesses = [along_primer(*pair) for pair in zip(legs, guesses, strict=True)]
        members = list(zip(map(pose, legs), guesses, strict=True))
        new = angular_range.ranked(s for s in solve_batch(members, rough) if s.converged)
        if model.free_end:
            # The worse two thirds are seldom near a good optimum, unless the mission rejects the
            # best.
            new = new[: max(8, len(new) // (1 if model.selective else 3))]
            climbed = list(zip(new, in_threads(angular_range.climb_end, new), strict=True))
            lost += [pair for pair in climbed if not pair[1].converged][:1]
            new = [s for _, s in climbed if s.converged]
        reached += new
        new = [
            s
            for s in distinct(new, tuning.SAME)
            if not any(alike(s, old, tuning.SAME) for old, _ in finished)
        ]
        finished += zip(new, in_threads(finish, new[: tuning.MOST_FINISHED]), strict=False)
        progress(f"{tried + len(legs)} guesses tried, extremals found: {len(finished)}")
        if len(reached) < (tried + len(legs)) // tuning.FRUITLESS and not stated:
            break
        enough = tried + len(legs) >= starts
        if finished and not stated:
            origin, best = max(finished, key=lambda pair: payoff_of(pair[1]))
            at_best = _as_good(reached, origin)
            # A best that was reached once, among several, suggests that there are more.
            enough &= at_best > 1 or len(finished) < 3
            at_best *= bool(best.converged) and not (task.every or model.selective)
            if (
                len(reached) >= tuning.REPEATS * (len(finished) + 1)
                or at_best >= tuning.BEST_REPEATS
            ):
                break
        if enough:
            break
    found = distinct(exact for _, exact in finished)
    task.leads.extend(_leads(reached, finished + lost))
    if found and model.spec.revolutions == "best-whole":
        walked = angular_range.walk(found[0], model.allowed_revolutions)
        found = distinct([*found, refine.best_polished(model, walked, silent)])
    return found


def _leads(reached: list[Solution], finished: list[tuple[Solution, Solution]]) -> list[Solution]:
    """The `Task.leads` of a survey. `finished` pairs a rough extremal with what it became."""
    if not finished:
        return []
    origin, best = max(finished, key=lambda pair: payoff_of(pair[1]))
    exact = [each for _, each in finished]
    if not best.converged or max(_as_good(reached, origin), _as_good(exact, best)) < 2:
        return [rough for rough, _ in finished]
    floor = max(payoff_of(rough) for rough, each in finished if each.converged)
    return [s for s, _ in finished if payoff_of(s) - tuning.PROMISE * cost_of(s) > floor]


def _as_good(solutions: list[Solution], one: Solution) -> int:
    """How many of the solutions have about the payoff of `one`. Its mirror images count too."""
    return sum(abs(payoff_of(each) - payoff_of(one)) < tuning.AS_GOOD for each in solutions)
