"""The first guess: the transfer averaged over a revolution, solved from nothing."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.astro.elements import safe_hypot
from lt_jax.control.multistart import distinct, multistart
from lt_jax.control.solution import Guess, Solution
from lt_jax.transfers.orbit.case import CLOCK, MASS, Case
from lt_jax.transfers.orbit.problem import AVERAGED, case_of, end_of, morph, pose, retry, shoot
from lt_jax.transfers.orbit.target import Target

SMOOTHING = 0.1
"""The throttle's smoothing in a first solve."""
_FIRST_SHARE = 0.1
_SAME = 1e-3
_EASY = 0.6
"""A delta-v below this share of the initial circular speed seldom has a second optimum."""


@eqx.filter_jit
def _estimate(start: Array, target: Target, exhaust_speed: Array) -> tuple[Array, Array]:
    """A costate, and the length in s, from an estimate of the delta-v in Edelbaum's manner.

    The costate of a state is the gradient of the payoff that can be had from it.
    """
    # Off the origin, so that a free node or periapsis gets a direction.
    start = start + jnp.array([0, 1e-7, 0, 1e-7, 0, 0, 0])
    first = start[0] * jnp.sqrt(1 - start[1] ** 2 - start[2] ** 2)
    size = target.miss(jnp.zeros(()), start)[0]
    last = first * jnp.sqrt(jnp.where(target.fix_size, 1 / (1 + size / target.inverse_size), 1))
    speed = jnp.sqrt(first * last)
    turning = jnp.pi * speed / (1 + safe_hypot(*start[3:5]) * target.plane.length)
    weights = jnp.stack([1 / (first + last), 0.8 * speed, 0.8 * speed, turning, turning])

    def burn(x: Array) -> Array:
        delta_v = jnp.sqrt(jnp.sum((weights * target.miss(jnp.zeros(()), x)[:5]) ** 2) + 1e-20)
        return -x[MASS] * exhaust_speed * jnp.expm1(-delta_v / exhaust_speed)

    duration, gradient = jax.value_and_grad(burn)(start)
    return -gradient.at[CLOCK].set(1), duration * (first + last) * (first**2 + last**2) / 4


def plain(case: Case) -> Case:
    """The transfer of least time without shadow or perturbations, its phase and length free."""
    return case._replace(
        target=case.target._replace(fix_anomaly=0.0),
        planet=None,
        excess_speed=None,
        fix_revolutions=0.0,
        fix_duration=0.0,
        mass_weight=0.0,
        time_weight=1.0,
        smoothing=None if case.smoothing is None else SMOOTHING,
        strength=0.0,
        depth=0.0,
    )


def estimate(case: Case) -> tuple[np.ndarray, float]:
    """A rough costate and number of revolutions for `plain(case)`."""
    numbers = jax.tree.map(lambda x: np.asarray(x, float), (case.target, case.exhaust_speed))
    costate, length = _estimate(case.start, *numbers)
    return np.asarray(costate), float(length) / case.units.revolution


def scattered(costate: Any, size: float, random: np.random.Generator) -> np.ndarray:
    """A costate with noise on the five of the elements."""
    return np.asarray(costate) + size * random.normal(size=7) * (np.arange(7) < MASS)


def least_time(case: Case, *, starts: int) -> list[Solution]:
    """The averaged extremals of `plain(case)`, from the estimate and from guesses about it."""
    case = plain(case)
    costate, revolutions = estimate(case)
    random = np.random.default_rng(0)
    guesses = [
        Guess(
            scattered(costate, size, random),
            end_of(case._replace(revolutions=revolutions * math.exp(size * random.normal()))),
        )
        for size in np.linspace(0, 0.6, starts)
    ]
    return distinct(multistart(*pose(case, averaged=True), starts=guesses, options=AVERAGED), _SAME)


def by_nearer_targets(case: Case) -> list[Solution]:
    """The averaged extremal of `plain(case)`, by moving the target out from near the start."""
    case = plain(case)
    miss = np.asarray(case.target.miss(0.0, case.start))
    near = case._replace(target=case.target._replace(slack=(1 - _FIRST_SHARE) * miss))
    costate, revolutions = estimate(case)
    first = near._replace(revolutions=_FIRST_SHARE * revolutions)
    solution = shoot(first, Guess(costate), AVERAGED, averaged=True)
    return distinct([morph(solution, target=case.target, first_step=0.1, min_step=0.001)])


def extremals(case: Case) -> list[Solution]:
    """The distinct averaged extremals of least time that are found, best first."""
    found = least_time(case, starts=4)
    if len(found) != 1 or -found[0].payoff > _EASY * case.start[0]:
        found = distinct(found + by_nearer_targets(case), _SAME)
    return found or least_time(case, starts=32)


def _with_objective(fastest: Solution, case: Case) -> Solution:
    """From the averaged transfer of least time to the payoff of `case`.

    Where the engine may coast, time has a price as well, until the duration is fixed.
    """
    if case.time_weight:
        return fastest
    # With the engine always on, the mass falls evenly, so these weights only rescale the costate.
    waiting = 0.0 if case.smoothing is None else 2.0
    costate = np.asarray(fastest.guess.costate) * (1 + waiting)
    costate[MASS], costate[CLOCK] = costate[MASS] + case.exhaust_speed, -waiting
    weighted = case_of(fastest)._replace(mass_weight=1.0, time_weight=waiting)
    return shoot(weighted, Guess(costate), AVERAGED, averaged=True)


def with_surroundings(solution: Solution) -> Solution:
    """Switch on the perturbations, then the shadow, in an averaged or an unaveraged solution."""
    surroundings = solution.dynamics.args.surroundings
    if surroundings.perturbed:
        solution = morph(solution, strength=1.0, min_step=0.005)
    return solution if surroundings.shadow == "none" else morph(solution, depth=1.0)


def _with_coasts(solution: Solution, duration: float) -> Solution:
    """Lower the price of time until the engine rests; before that, the duration cannot move."""
    least = float(solution.final_state[CLOCK])
    while solution.final_state[CLOCK] < min(duration, 1.01 * least):
        price = case_of(solution).time_weight / 2
        if price < 0.01 or not (cheaper := morph(solution, time_weight=price)).converged:
            break
        solution = cheaper
    return solution


def for_case(fastest: Solution, case: Case, *, bare: bool = False) -> Solution:
    """From the averaged transfer of least time to that of `case`, with free revolutions.

    If `bare`, the perturbations and the shadow stay off.
    """
    solution = _with_objective(fastest, case)
    solution = solution if bare else with_surroundings(solution)
    if not (case.fix_duration and solution.converged):
        return solution
    solution = _with_coasts(solution, case.duration)
    natural = float(solution.final_state[CLOCK])
    timed = retry(solution, time_weight=0.0, fix_duration=1.0, duration=natural)
    return morph(timed, duration=case.duration, min_step=0.002)
