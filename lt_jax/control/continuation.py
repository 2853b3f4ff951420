"""Follow an extremal while its problem changes."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from lt_jax.control.extremal import bind, extremal, unknowns
from lt_jax.control.options import Options
from lt_jax.control.problem import Problem
from lt_jax.control.solution import Guess, Solution
from lt_jax.errors import NoSolutionError


def continuation(
    family: Callable[[float], tuple[Problem, Any]],
    guess: Guess | Solution,
    *,
    first_step: float = 0.25,
    min_step: float = 1e-3,
    max_solves: int = 200,
    options: Options | None = None,
    callback: Callable[[float, Solution], None] | None = None,
    throw: bool = True,
) -> Solution:
    """Solve `family(1)` by way of `family(s)`, from a guess for `family(0)`.

    `family(s)` returns a problem and its `args`. Each step is predicted by the secant through
    the last two solutions, starts from the last Jacobian, doubles after an easy solve and shrinks
    after a failed one. `callback(s, solution)` sees every solution on the way. If s = 1 is not
    reached, this raises `NoSolutionError`, or returns the failed solve if `throw` is false.
    """
    options = options or (guess.options if isinstance(guess, Solution) else Options())
    quick = eqx.tree_at(
        lambda o: o.max_iterations, options, jax.numpy.minimum(options.max_iterations, 30)
    )
    dynamics = bind(*family(0.0))
    start = unknowns(dynamics.problem, guess.guess if isinstance(guess, Solution) else guess)
    solution = trial = extremal(dynamics, options, *start)
    reached, step, slope = 0.0, first_step, np.zeros(start[0].size)
    for _ in range(max_solves if solution.converged else 0):
        s = 1.0 if reached + 1.2 * step >= 1 else reached + step
        y = np.asarray(solution.search.y)
        trial = extremal(
            bind(*family(s)), quick, y + slope * (s - reached), solution.search.jacobian
        )
        if trial.converged:
            step = (s - reached) * (2 if trial.search.jacobians <= 3 else 1)
            slope = (np.asarray(trial.search.y) - y) / (s - reached)
            reached, solution = s, eqx.tree_at(lambda s: s.options, trial, options)
            if callback is not None:
                callback(s, solution)
            if reached == 1:
                return solution
        elif (step := (s - reached) / 3) < min_step:
            break
    if trial.converged:
        trial = extremal(bind(*family(1.0)), options, trial.search.y, trial.search.jacobian)
    if throw and not trial.converged:
        raise NoSolutionError(f"The continuation stopped at s = {reached:.4g}. {trial.message}")
    return trial
