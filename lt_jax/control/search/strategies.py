"""The strategies that need no knowledge of the problem, in the order that `solve` tries them."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

from lt_jax.control.continuation.smoothing import sharpen, smoothed
from lt_jax.control.direct.radau.polish import from_nothing
from lt_jax.control.flow.options import Options
from lt_jax.control.flow.phases import Phases
from lt_jax.control.results import RESULTS
from lt_jax.control.search.descent import unrefuted
from lt_jax.control.search.multistart import STARTS, distinct, random_guesses
from lt_jax.control.search.strategy import Strategy
from lt_jax.control.shooting.batch import solve_batch
from lt_jax.control.shooting.solution import Solution

Task = tuple[Phases, Options]
_TELLING = (RESULTS.singular_arc, RESULTS.unbalanced)


def _scattered(count: int, seed: int, task: Task) -> list[Solution]:
    (dynamics,), options = task
    switching = dynamics.problem.switching
    wanted = 1.0 if switching is None else float(switching.smoothing)
    # With exact switches, most guesses never light the engine and so have no gradient.
    easy = dynamics if wanted >= 0.1 else smoothed(dynamics, 0.1 if seed == 0 else 1.0)
    guesses = random_guesses(dynamics, count, seed, longer=10.0 if seed == 2 else 1.0)
    tried = list(solve_batch([(easy, guess) for guess in guesses], options))
    found = distinct(tried)
    if wanted < 0.1:
        found = [sharpen(solution, wanted) for solution in found[:8]]
    misses = [np.nan_to_num(np.abs(each.search.residual), nan=1e300).max() for each in tried]
    return found or [tried[np.argmin(misses)]]


def is_collocated_first(phases: Phases) -> bool:
    """Whether the search starts with collocation: it does unless the problem is a bare throttle."""
    problem = phases[0].problem
    return len(phases) > 1 or problem.controls is not None or problem.is_constrained


def _strategies(phases: Phases) -> Iterator[Strategy[Task]]:
    problem = phases[0].problem
    collocation = Strategy[Task]("collocation", lambda task: from_nothing(*task))
    if first := is_collocated_first(phases):
        yield collocation
    if len(phases) > 1 or problem.is_constrained:
        return
    yield Strategy("scattered", partial(_scattered, STARTS, 0))
    yield Strategy("scattered-wide", partial(_scattered, 7 * STARTS, 1))
    if not first and not problem.gates:
        yield collocation
    if np.isnan(problem.end(phases[0].args)):
        yield Strategy("scattered-long", partial(_scattered, 2 * STARTS, 2))


def search_without_guess(phases: Phases, options: Options) -> Solution:
    """The best extremal of the first strategy that has one, or else the most telling failure."""
    tried: list[Solution] = []
    for strategy in _strategies(phases):
        found = [solution for _, solution in strategy.tried((phases, options))]
        if (best := unrefuted(distinct(found))) is not None:
            return best
        tried += found
    if refuted := distinct(tried):
        reason = refuted[0].certificate.reason
        warnings.warn(f"Only an extremal that is no optimum was found: {reason}.", stacklevel=4)
        return refuted[0]
    return next((each for each in tried if any(map(each.ended, _TELLING))), tried[0])
