"""Solve an optimal-control problem."""

import warnings
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lt_jax.control.batch import solve_batch
from lt_jax.control.devices import placed
from lt_jax.control.dynamics import Dynamics
from lt_jax.control.extremal import bind, extremal, shoot_backward, unknowns
from lt_jax.control.kernel import is_tracing
from lt_jax.control.multistart import distinct, random_guesses
from lt_jax.control.options import Options
from lt_jax.control.problem import Problem
from lt_jax.control.results import RESULTS
from lt_jax.control.second_order.certificate import certify
from lt_jax.control.second_order.descent import unrefuted
from lt_jax.control.smoothing import sharpen, smoothed
from lt_jax.control.solution import Guess, Solution, require_one
from lt_jax.errors import InputError, NoSolutionError

_STARTS = (32, 224)


@placed()
def solve(
    problem: Problem,
    args: Any = None,
    *,
    guess: Solution | Guess | Any = None,
    backward: bool = False,
    options: Options | None = None,
    throw: bool = True,
) -> Solution:
    """Find an extremal of `problem` by shooting.

    `jit`, `vmap`, `grad` and `jacfwd` work on a solve from a guess. Derivatives come from the
    implicit function theorem at the solution, never through the iterations.

    Args:
        problem: the problem.
        args: a pytree of parameters, passed to each of its functions.
        guess: an earlier `Solution`, a `Guess` or an initial costate. Without one, a seeded
            search from random costates returns its best extremal whose `certificate` is not
            refuted; or with a warning the best, if all are.
        backward: shoot from the end of `guess`, which must be a `Solution`, to the start. This
            converges from further away when errors grow faster forwards than backwards.
        options: numerical settings; by default those of `guess`.
        throw: raise on failure. If false, read `converged` and `result` on the solution; one
            failed member of a batch then spoils no other.
    """
    dynamics = bind(problem, args)
    if isinstance(guess, Solution):
        require_one(guess)
    options = options or (guess.options if isinstance(guess, Solution) else Options())
    if backward:
        if not isinstance(guess, Solution):
            raise InputError(
                "Shooting backward needs a Solution as its guess, to start from its end."
            )
        guess = shoot_backward(dynamics, options, guess)
    if guess is None:
        solution = (_search_traced if is_tracing() else _search)(dynamics, options)
    else:
        if not isinstance(guess, Guess):
            guess = guess.guess if isinstance(guess, Solution) else Guess(guess)
        solution = extremal(dynamics, options, *unknowns(problem, guess))
    if not throw:
        return solution
    if isinstance(solution.converged, jax.core.Tracer):
        return solution.result.error_if(solution, solution.result != RESULTS.successful)
    if not solution.converged:
        raise NoSolutionError(solution.message)
    return solution


def _search(dynamics: Dynamics, options: Options) -> Solution:
    """The best extremal from random guesses, or else the failure that says the most."""
    switching = dynamics.problem.switching
    wanted = 1.0 if switching is None else float(switching.smoothing)
    failures: list[Solution] = []
    refuted: list[Solution] = []
    for seed, count in enumerate(_STARTS):
        # With exact switches, most guesses never light the engine and so have no gradient.
        easy = dynamics if wanted >= 0.1 else smoothed(dynamics, 0.1 if seed == 0 else 1.0)
        tried = list(
            solve_batch([(easy, g) for g in random_guesses(dynamics, count, seed)], options)
        )
        found = distinct(tried)
        if wanted < 0.1:
            found = [sharpen(solution, wanted) for solution in found[:8]]
        extremals = distinct(found)
        if (best := unrefuted(extremals)) is not None:
            return best
        refuted += extremals
        nearest = min(
            tried, key=lambda s: float(np.nan_to_num(np.abs(s.search.residual), nan=1e300).max())
        )
        failures += found or [nearest]
    if refuted:
        best = distinct(refuted)[0]
        reason = certify(best).reason
        warnings.warn(f"Only an extremal that is no optimum was found: {reason}.", stacklevel=4)
        return best
    telling = (s for s in failures if s.ended(RESULTS.singular_arc) or s.ended(RESULTS.unbalanced))
    return next(telling, failures[0])


def _search_traced(dynamics: Dynamics, options: Options) -> Solution:
    """One round of the search, with no branching in Python."""
    frozen = jax.tree.map(lambda x: jax.lax.stop_gradient(x) if eqx.is_array(x) else x, dynamics)
    starts = [unknowns(dynamics.problem, g) for g in random_guesses(frozen, _STARTS[0], 0)]

    def attempt(start: tuple) -> tuple:
        solution = extremal(frozen, options, *start)
        return jnp.nan_to_num(solution.payoff, nan=-jnp.inf), solution.search.y

    payoffs, found = jax.lax.map(attempt, tuple(map(jnp.stack, zip(*starts, strict=True))))
    return extremal(dynamics, options, found[jnp.argmax(payoffs)], starts[0][1])
