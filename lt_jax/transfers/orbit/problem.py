"""A `Case` as a problem of the framework, and the few moves that every search is made of."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.astro import elements
from lt_jax.control.averaging import average
from lt_jax.control.collocation import Collocation
from lt_jax.control.continuation import follow
from lt_jax.control.options import Options
from lt_jax.control.problem import Departure, Gate, Problem, Switching
from lt_jax.control.solution import Guess, Solution
from lt_jax.control.solve import solve
from lt_jax.transfers.orbit.case import CLOCK, MASS, Case, fresh_state, slow_elements
from lt_jax.transfers.orbit.hamiltonian import hamiltonian, switching_unit
from lt_jax.transfers.orbit.target import wrap

AVERAGED = Options(
    tolerance=1e-5,
    step_tolerance=1e-6,
    max_step=1.0,
    min_step=2e-4,
    max_iterations=60,
    max_steps=512,
    solver=Collocation(8, rtol=1e-7, atol=1e-7),
    jacobian_solver=Collocation(4, rtol=1e-2, atol=1e-6),
)


def _start_time(case: Case) -> Array:
    return case.units.scale * case.start_longitude


def _end_time(case: Case) -> Array:
    return jnp.where(case.fix_revolutions, end_of(case), jnp.nan)


def _start_state(case: Case) -> Array:
    return case.start


def _revolution(case: Case) -> Array:
    return case.units.revolution


def _terminal(s: Array, x: Array, case: Case) -> Array:
    longitude = s / case.units.scale
    if case.planet is None:
        miss = case.target.miss(longitude, x)
    else:
        goal, goal_longitude = planet_state(case, case.days(x))
        miss = jnp.append((x - goal)[:5], wrap(longitude - goal_longitude))
    return jnp.append(miss, case.fix_duration * (x[CLOCK] - case.duration))


def planet_state(case: Case, days: Array) -> tuple[Array, Array]:
    """The state and true longitude of the planet that is the target."""
    assert case.planet is not None
    row, units = case.planet(case.surroundings.launch_day + days), case.units
    slow, longitude = elements.from_cartesian(row[:3] / units.length_km, row[3:] / units.speed_km_s)
    return fresh_state(slow), longitude


def _payoff(s: Array, x: Array, case: Case) -> Array:
    return case.mass_weight * case.exhaust_speed * x[MASS] - case.time_weight * x[CLOCK]


def _cylinder(s: Array, x: Array, case: Case) -> Array:
    return case.surroundings.cylinder(case.days(x), case.to_physical(s, x)[0])


def _cone(s: Array, x: Array, case: Case) -> Array:
    return case.surroundings.cone(case.days(x), case.to_physical(s, x)[0])


def _lit_fraction(s: Array, x: Array, case: Case) -> Array:
    return case.surroundings.lit_fraction(case.days(x), case.to_physical(s, x)[0])


def _leave_planet(angles: Array, s: Array, x: Array, case: Case) -> tuple[Array, Array]:
    """Add the excess speed. The angles' pole is the radial direction, which is seldom the best."""
    slow, longitude = slow_elements(x), s / case.units.scale
    radial, transverse, normal = elements.local_axes(slow, longitude)
    across = jnp.cos(angles[0]) * transverse + jnp.sin(angles[0]) * normal
    direction = jnp.cos(angles[1]) * across + jnp.sin(angles[1]) * radial
    position, velocity = elements.to_cartesian(slow, longitude)
    slow, moved = elements.from_cartesian(position, velocity + case.excess_speed * direction)
    return s + case.units.scale * wrap(moved - longitude), fresh_state(slow)


def pose(case: Case, *, averaged: bool = False) -> tuple[Problem, Case]:
    """The problem and its `args`."""
    gates = []
    if case.surroundings.shadow == "cone" and not averaged:
        gates = [Gate(_cone, fraction=_lit_fraction, depth=case.depth)]
    elif case.surroundings.shadow != "none":
        grazing = case.grazing / case.units.scale
        gates = [Gate(_cylinder, depth=case.depth, jumps=case.jumps, grazing=grazing, clock=CLOCK)]
    problem = Problem(
        hamiltonian,
        initial_state=_start_state,
        initial_time=_start_time,
        final_time=_end_time,
        terminal=_terminal,
        payoff=_payoff,
        gates=gates,
        switching=None
        if case.smoothing is None
        else Switching(case.smoothing, scale=switching_unit),
        departure=None if case.excess_speed is None else Departure(_leave_planet, 2),
    )
    if not averaged:
        return problem, case
    secular = case._replace(surroundings=case.surroundings.secular())
    return average(problem, _revolution, nodes=128 if gates else 64), secular


def case_of(solution: Solution) -> Case:
    """The case of a solution, with the revolutions that it flew and the smoothing that it had."""
    case, switching = solution.dynamics.args, solution.dynamics.problem.switching
    case = jax.tree.map(lambda x: float(x) if eqx.is_array(x) and x.ndim == 0 else x, case)
    if switching is not None:
        case = case._replace(smoothing=float(switching.smoothing))
    if case.fix_revolutions:
        return case
    longitude = float(solution.guess.final_time) / case.units.scale
    return case._replace(revolutions=(longitude - case.start_longitude) / math.tau)


def end_of(case: Case) -> float:
    """The final value of the independent variable."""
    return case.units.scale * (case.start_longitude + math.tau * case.revolutions)


def is_averaged(solution: Solution) -> bool:
    """Whether this solves an averaged problem."""
    return solution.dynamics.problem.hamiltonian is not hamiltonian


def shoot(case: Case, guess: Guess, options: Options, *, averaged: bool = False) -> Solution:
    """Solve a case from the costates of a guess, over the case's own revolutions."""
    guess = Guess(guess.costate, end_of(case), guess.departure, guess.jacobian)
    return solve(*pose(case, averaged=averaged), guess=guess, options=options, throw=False)


def shoot_briefly(case: Case, guess: Guess, options: Options) -> Solution:
    """Like `shoot`, for a try that succeeds soon if it does at all."""
    brief = dataclasses.replace(options, max_iterations=10)
    solution = shoot(case, guess, brief)
    if not solution.converged and np.max(np.abs(solution.search.residual)) < 1e-6:
        solution = shoot(case, solution.guess, brief)
    return dataclasses.replace(solution, options=options)


def retry(solution: Solution, **changes: Any) -> Solution:
    """Solve again from a solution, with fields of its case changed at once."""
    case = case_of(solution)._replace(**changes)
    return shoot(case, solution.guess, solution.options, averaged=is_averaged(solution))


def morph(
    solution: Solution, *, first_step: float = 1, min_step: float = 0.02, **changes: Any
) -> Solution:
    """Move fields of a solution's case to new values, by continuation. It may fail to converge."""
    if not solution.converged:
        return solution
    case, averaged = case_of(solution), is_averaged(solution)
    case = case._replace(**{key: v for key, v in changes.items() if key.startswith("fix_")})
    old = {key: getattr(case, key) for key in changes}

    def family(s: float) -> tuple[Problem, Case]:
        values = jax.tree.map(
            lambda a, b: np.asarray(b) + (1 - s) * np.subtract(a, b), old, changes
        )
        return pose(case._replace(**values), averaged=averaged)

    return follow(family, solution, first_step, min_step, 60)[0]
