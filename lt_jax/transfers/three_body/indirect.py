"""A three-body transfer by the indirect method: shooting on its Hamiltonian."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Array

from lt_jax.control.continuation.smoothing import sharpen
from lt_jax.control.direct.tables.problem import ControlTable
from lt_jax.control.flow.dynamics import Dynamics, Mode, Point, split
from lt_jax.control.flow.options import Options
from lt_jax.control.runtime.kernel import Kernel
from lt_jax.control.runtime.rewriting.fusion import fused
from lt_jax.control.search.multistart import distinct
from lt_jax.control.shooting.batch import solve_batch
from lt_jax.control.shooting.solution import Guess, Solution
from lt_jax.errors import NoSolutionError
from lt_jax.physics.ends.cycle import FromCycle, ToCycle
from lt_jax.physics.limits import History
from lt_jax.physics.shadows import SpreadCylinder
from lt_jax.transfers import sampling
from lt_jax.transfers.leg import Leg, pose
from lt_jax.transfers.search import bending, moves
from lt_jax.transfers.three_body import tables
from lt_jax.transfers.three_body.direct import estimated_duration, is_planar
from lt_jax.transfers.three_body.flight import Flight, fly
from lt_jax.transfers.three_body.model import Model
from lt_jax.transfers.verify.flight import Programme

_SMOOTHINGS = (0.0, 0.01, 0.1)
_OPTIONS = Options(step_tolerance=1e-13, max_steps=4096)
_PENALTY_WIDTH = 0.015
"""The width of a floor's penalty: about as soft as that of the direct method."""
_PENALTY_PULLS = np.linspace(-5, 7, 49)
"""The logarithms of the multipliers at closest approach that are tried for a floor's penalty."""


def _exact(leg: Leg, smoothing: float) -> Leg:
    """The leg for shooting, in which a cylinder's edge is an event and need not be spread."""
    shadow = leg.shadow.as_cylinder() if isinstance(leg.shadow, SpreadCylinder) else leg.shadow
    return leg.smoothed(smoothing)._replace(shadow=shadow)


def shoot(leg: Leg, costate: np.ndarray, duration: float, *, gradually: bool = False) -> Solution:
    """The extremal near a guess.

    Exact switches that fail are approached from smooth ones. A shadow may be deepened `gradually`.
    """
    if not leg.fix_revolutions:
        leg = leg._replace(revolutions=duration / leg.coordinates.revolution)
    for smoothing in _SMOOTHINGS[: 1 if leg.smoothing is None else None]:
        first = _exact(leg, smoothing).shaded(strength=float(not gradually))
        solution = moves.shoot(first, Guess(costate), _OPTIONS)
        if gradually:
            whole = moves.leg_of(solution).shaded(strength=1.0)
            solution = moves.morph(solution, whole, first_step=0.25, min_step=1e-3)
        if smoothing:
            solution = sharpen(solution)
        if solution.converged:
            break
    return solution


def penalised(model: Model, table: ControlTable, costate: np.ndarray) -> Leg:
    """The leg of a table that rests on a floor, with a penalty that pushes about as hard.

    Of the penalties tried, it has the one under which the table's adjoint flies nearest to the
    target.
    """
    leg, flown = model.freed(table.parameters), model.at(table.parameters)
    history = path(model, fly(flown.designed(table.parameters), tables.programme(table)))
    penalty = min(model.penalties(), key=lambda each: each.clearances(history).min())
    leg = leg._replace(revolutions=table.times[-1] / leg.coordinates.revolution)
    margins = penalty.clearances(history).min() + _PENALTY_WIDTH * _PENALTY_PULLS
    legs = [
        leg._replace(penalties=(replace(penalty, width=_PENALTY_WIDTH, margin=m),)) for m in margins
    ]

    def miss(leg: Leg) -> float:
        residual = moves.flown(_exact(leg, 0.0), costate, _OPTIONS).search.residual
        return np.nan_to_num(np.linalg.norm(residual), nan=np.inf)

    return min(legs, key=miss)


def within_floors(model: Model, solution: Solution) -> Solution:
    """The solution continued until it clears each floor that it breaks, as far as that succeeds."""

    def sample(solution: Solution) -> History:
        design = parameters_of(model, solution)
        return path(model, fly(model.at(design).designed(design), programme(solution)))

    with contextlib.suppress(NoSolutionError):
        if solution.converged and bending.is_due(model, solution, sample(solution)):
            return bending.tightened(model, solution, sample)
    return solution


def path(model: Model, flight: Flight) -> History:
    """The history of a flight on which the floors are measured."""
    frame = model.leg.coordinates
    positions = flight.states[:, :3] * frame.length_km
    return {"position_km": positions, "revolution": flight.times / frame.revolution}


def from_random_costates(model: Model, starts: int, seed: int) -> Sequence[Solution]:
    """The extremals that are reached from costates of about the right size, best first."""
    random = np.random.default_rng(seed)
    phases = random.random(model.free_phases)
    leg = _exact(model.freed(np.append(model.design, phases)), _SMOOTHINGS[-1])
    estimate = leg.span[1] if leg.fix_revolutions else estimated_duration(model)
    # H = 1 makes the primer about 1/a₀ long, and it turns a few times in the flight.
    sizes = np.repeat([3 / estimate, 1.0], 3) / model.design[0]
    sizes[2::3] *= not is_planar(model)
    of_spent, dynamics = -leg.mass_weight * model.design[1] / model.design[0], pose(leg)
    guesses = [
        Guess(
            np.append(sizes * random.normal(size=6), of_spent),
            estimate * 2 ** random.uniform(-1, 0.7),
        )
        for _ in range(starts)
    ]
    found = distinct(solve_batch([(dynamics, guess) for guess in guesses], _OPTIONS))
    return found if leg.smoothing is None else [sharpen(solution) for solution in found[:3]]


def parameters_of(model: Model, solution: Solution) -> np.ndarray:
    """The design that a solution flew, and its free phases."""
    leg = solution.dynamics.args
    found = list(model.own_design * [leg.engine.thrust, leg.engine.exhaust_speed])
    if isinstance(leg.start, FromCycle):
        found.append(leg.start.place + np.asarray(solution.guess.departure)[0])
    if isinstance(leg.end, ToCycle):
        found.append(_phase_of(leg.end, np.asarray(solution.final_state)[:6]))
    return np.array(found)


@Kernel
def _phase_of(end: ToCycle, state: Array) -> Array:
    return end.phase_of(state)


def programme(solution: Solution) -> Programme:
    """A solution's control history as commanded, before the shadow cuts it."""
    return sampling.programme(_describe, solution)


def sensitivities(model: Model, solution: Solution) -> np.ndarray:
    """∂payoff/∂design = ∫ ∂H/∂design, by Gauss's rule on each step of the mesh."""
    lengths = np.diff(np.asarray(solution.mesh.times)[: int(solution.mesh.count) + 1])
    nodes, weights = np.polynomial.legendre.leggauss(sampling.WIDTH)
    places = np.tile((nodes + 1) / 2, (len(lengths), 1))
    slopes = sampling.sample(_describe, solution, np.arange(len(lengths)), places)["by_design"]
    return lengths @ (weights / 2 @ slopes) / model.own_design


def final_hamiltonian(solution: Solution) -> float:
    """The Hamiltonian at the end, which is the derivative of the payoff by the duration."""
    last = np.array([int(solution.mesh.count) - 1]), np.ones((1, sampling.WIDTH))
    return float(sampling.sample(_describe, solution, *last)["hamiltonian"][0, 0])


@fused
def _describe(dynamics: Dynamics, s: Array, z: Point, mode: Mode) -> dict[str, Array]:
    leg, throttle = dynamics.args, dynamics.throttle(s, z, mode)

    def optimum(factors: Array) -> tuple[Array, Array]:
        engine = replace(leg.engine, thrust=factors[0], exhaust_speed=factors[1])
        return leg._replace(engine=engine).optimum(s, *split(z), throttle)

    factors = jax.numpy.stack([leg.engine.thrust, leg.engine.exhaust_speed])
    (value, primer), by_design = jax.value_and_grad(optimum, has_aux=True)(factors)
    commanded = 1.0 * (mode[-1] if leg.smoothing is not None else jax.numpy.ones(()))
    return {"throttle": commanded, "primer": primer, "by_design": by_design, "hamiltonian": value}
