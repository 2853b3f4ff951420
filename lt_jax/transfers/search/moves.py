"""The operations that every search is made of: shoot, retry, continue, and read a solution."""

import dataclasses
import math

import jax
import numpy as np
from jaxtyping import Array, ArrayLike

from lt_jax.control.continuation.follow import follow
from lt_jax.control.direct.costates.flight import Table
from lt_jax.control.flow.gauss import Collocation
from lt_jax.control.flow.options import Options
from lt_jax.control.problem import Problem
from lt_jax.control.runtime.kernel import Kernel, on_host
from lt_jax.control.runtime.rewriting.fusion import fused
from lt_jax.control.shooting.extremal import extremal, unknowns
from lt_jax.control.shooting.solution import Guess, Solution
from lt_jax.physics.coordinates import Coordinates
from lt_jax.physics.coordinates.equinoctial import CLOCK, MASS
from lt_jax.physics.craft import Number
from lt_jax.transfers.leg import Leg, hamiltonian, pose
from lt_jax.transfers.search import tuning


def leg_of(solution: Solution) -> Leg:
    """The leg of a solution, with the revolutions that it flew and the smoothing that it had."""
    dynamics = solution.dynamics
    leg: Leg = dynamics.args
    if dynamics.problem.switching is not None:
        leg = leg._replace(smoothing=float(dynamics.problem.switching.smoothing))
    if leg.fix_revolutions:
        return leg
    flown = float(solution.guess.final_time) - leg.span[0]
    return leg._replace(revolutions=flown / leg.coordinates.revolution)


def payoff_of(solution: Solution) -> float:
    """The payoff of a solution, or minus infinity if it did not converge.

    The multipliers of the target price what is left of the miss, so that the payoff of a rough
    solution errs only in the second order.
    """
    if not solution.converged:
        return -math.inf
    leg: Leg = solution.dynamics.args
    prices = np.array(solution.final_costate)
    prices[MASS] -= leg.mass_weight * leg.coordinates.worth(np.eye(prices.size)[MASS])
    prices[CLOCK] += leg.time_weight
    return float(solution.payoff) + prices @ np.asarray(solution.search.residual)[: prices.size]


def cost_of(solution: Solution) -> float:
    """The time and the propellant that a converged solution takes, in the payoff's units."""
    leg: Leg = solution.dynamics.args
    first = np.asarray(solution.mesh.points)[0] if leg.start.freedoms else leg.start.state
    return float(leg.mass_weight * leg.coordinates.worth(first)) - float(solution.payoff)


def rough(options: Options) -> Options:
    """Looser options, for a solve that only provides the guess for the next."""
    if options.tolerance < tuning.TOO_FINE:
        return dataclasses.replace(options, tolerance=tuning.TOO_FINE * 100)
    solver = Collocation(atol=tuning.ROUGH_STEP / 10)
    return dataclasses.replace(
        options, tolerance=tuning.ROUGH, step_tolerance=tuning.ROUGH_STEP, solver=solver
    )


def is_averaged(solution: Solution) -> bool:
    """Whether a solution is that of an averaged problem."""
    return solution.dynamics.problem.hamiltonian is not hamiltonian


def is_direct(solution: Solution) -> bool:
    """Whether a solution is the flight of a table of the direct method, and so no extremal."""
    return isinstance(solution.guess.path, Table)


def filled(leg: Leg, costate: ArrayLike) -> np.ndarray:
    """A guess of the costate, with a zero for each of the user's states that it leaves out."""
    return np.pad(costate, (0, len(leg.start.state) - np.size(costate)))


def shoot(leg: Leg, guess: Guess, options: Options, *, averaged: bool = False) -> Solution:
    """Solve a leg from the costates of a guess, over the leg's own revolutions."""
    dynamics = pose(leg, averaged=averaged)
    guess = Guess(filled(leg, guess.costate), leg.span[1], guess.departure, guess.jacobian)
    return extremal(dynamics, options, *unknowns(dynamics, guess))


def shoot_briefly(leg: Leg, guess: Guess, options: Options) -> Solution:
    """Like `shoot` with few iterations, for an attempt that succeeds soon or not at all."""
    brief = dataclasses.replace(options, max_iterations=tuning.BRIEF_EVALUATIONS)
    solution = shoot(leg, guess, brief)
    if not solution.converged and np.max(np.abs(solution.search.residual)) < 1e2 * max(
        options.tolerance, 1e-8
    ):
        solution = shoot(leg, solution.guess, brief)
    return dataclasses.replace(solution, options=options)


def flown(
    leg: Leg,
    costate: ArrayLike,
    options: Options,
    averaged: bool = False,
    departure: ArrayLike | None = None,
) -> Solution:
    """Integrate once from a costate over the leg's revolutions, with no search for the target."""
    # A Jacobian that is given is not computed.
    guess = Guess(costate, None, departure, np.eye(len(leg.start.state) + 1 + leg.start.freedoms))
    once = dataclasses.replace(options, max_iterations=1)
    return shoot(leg._replace(fix_revolutions=1.0), guess, once, averaged=averaged)


def arrival(flow: Solution) -> tuple[Array, Array, Array]:
    """The independent variable, the state and the costate at a flow's end; NaN if it failed."""
    mesh = on_host(flow.mesh)
    s, z, _ = mesh.row(mesh.count)
    z = z + 0 * np.sum(np.asarray(flow.search.residual))
    return s, z[: z.size // 2], z[z.size // 2 :]


def retry(solution: Solution, **changes: object) -> Solution:
    """Solve again from a solution, with fields of its leg changed at once."""
    leg = leg_of(solution)._replace(**changes)  # type: ignore[arg-type]
    return shoot(leg, solution.guess, solution.options, averaged=is_averaged(solution))


def morph(
    solution: Solution,
    goal: Leg | None = None,
    *,
    first_step: float = 1,
    min_step: float = 0.02,
    **changes: object,
) -> Solution:
    """Continue a solution to another leg of the same parts, or to its own with fields changed.

    All numbers that differ move together, but `fix_revolutions` and `fix_duration` change at once.
    The result may not have converged.
    """
    if not solution.converged:
        return solution
    first, averaged = leg_of(solution), is_averaged(solution)
    goal = (goal or first)._replace(**changes)  # type: ignore[arg-type]
    first = first._replace(fix_revolutions=goal.fix_revolutions, fix_duration=goal.fix_duration)

    def family(s: float) -> tuple[Problem, Leg]:
        def between(a: Number, b: Number) -> Number:
            return (
                b
                if a is b or not isinstance(b, float | np.ndarray)
                else b + (1 - s) * (np.asarray(a) - b)
            )

        dynamics = pose(jax.tree.map(between, first, goal), averaged=averaged)
        return dynamics.problem, dynamics.args

    return follow(family, solution, first_step, min_step, tuning.MOST_CONTINUATION_SOLVES)[0]


def towards(leg: Leg, guess: Guess, options: Options) -> Solution:
    """Solve with free revolutions, by moving the target from where a guess leads."""
    leg = leg._replace(fix_revolutions=0.0)
    flow = flown(leg, guess.costate, options, departure=guess.departure)
    reached = dataclasses.replace(leg.end, slack=miss_of(leg, *arrival(flow)[:2]))
    near = shoot(leg._replace(end=reached), guess, options)
    return morph(near, end=leg.end, first_step=0.25, min_step=0.005)


def along_primer(leg: Leg, guess: Guess) -> Guess:
    """The guess with the launch's excess velocity turned along the primer vector."""
    radial, transverse, normal = np.asarray(
        _primer(leg.coordinates, leg.span[0], leg.start.state, guess.costate)
    )
    angles = math.atan2(normal, transverse), math.atan2(radial, math.hypot(normal, transverse))
    return Guess(guess.costate, guess.final_time, [*angles, *np.asarray(guess.departure)[2:]])


@Kernel
def _primer(coordinates: Coordinates, s: Array, x: Array, costate: Array) -> Array:
    return coordinates.maximise(s, x, costate, 0 * s, 0 * s, None).primer


def miss_of(leg: Leg, s: Number, x: Array) -> np.ndarray:
    """The terminal constraints of the leg's end at the point (s, x), as a NumPy array."""
    parts = leg.coordinates, leg.engine, leg.start, leg.end
    bare = Leg(*parts, sky=leg.sky, launch_day=leg.launch_day)
    return np.asarray(_miss(bare, s, x))


@Kernel
@fused
def _miss(leg: Leg, s: Array, x: Array) -> Array:
    return leg.miss(leg.craft(s, x))
