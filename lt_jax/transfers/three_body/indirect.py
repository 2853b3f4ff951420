"""A three-body transfer from its Hamiltonian."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.interpolate import make_interp_spline

from lt_jax.control.continuation import continuation
from lt_jax.control.dynamics import split
from lt_jax.control.multistart import multistart
from lt_jax.control.options import Options
from lt_jax.control.problem import Gate, Problem, Switching
from lt_jax.control.smoothing import sharpen
from lt_jax.control.solution import Guess, Solution
from lt_jax.control.solve import solve
from lt_jax.transfers.three_body.direct import estimated_duration, is_planar
from lt_jax.transfers.three_body.flight import Arc, turned
from lt_jax.transfers.three_body.model import SPENT, Model

_PLACES = np.linspace(0, 1, 49)
"""Where each step of the mesh is sampled."""
_SMOOTHINGS = (0.0, 0.01, 0.1)
_SHADOW_STEP = 0.015
"""An hour and a half: the longest step, of 16 nodes, where a penumbra might be met."""
_GLIMMER = 1e-10
"""The light that is left in an umbra, so that the switching function keeps its sign there."""


def hamiltonian(t: Array, x: Array, costate: Array, throttle: Array, model: Model) -> Array:
    """With the thrust along the primer vector, the costate of the velocity."""
    (acceleration, exhaust_speed), primer = model.design, costate[3:6]
    engine = jnp.sqrt(jnp.sum(primer**2)) / (1 - x[SPENT]) + costate[SPENT] / exhaust_speed
    drift = jnp.sum(costate[:3] * x[3:6] + primer * model.drift(t, x))
    return drift + throttle * _light(t, x, model) * acceleration * engine


def _light(t: Array, x: Array, model: Model) -> Array:
    """In a cone it is continuous, and so a part of the Hamiltonian. A cylinder is a gate."""
    if model.shadow != "cone":
        return jnp.ones(())
    light = model.partial_light if model.both_discs else model.light_behind_one
    return 1 - model.depth * (1 - _GLIMMER) * (1 - light(t, x[:3]))


def _start(model: Model) -> Array:
    return jnp.pad(model.initial, (0, 1))


def _miss(t: Array, x: Array, model: Model) -> Array:
    return x[:6] - model.target


def _payoff(t: Array, x: Array, model: Model) -> Array:
    return -model.cost(t, x)


def _cylinder_wall(t: Array, x: Array, model: Model) -> Array:
    return model.shadow_edge(t, x[:3]) - 0.5


def problem_of(model: Model, duration: float | None, smoothing: float = 0.0) -> Problem:
    """Least time; or, in a given duration, least propellant with the engine on and off."""
    return Problem(
        hamiltonian,
        initial_state=_start,
        terminal=_miss,
        payoff=_payoff,
        final_time=duration,
        gates=[Gate(_cylinder_wall, depth=model.depth)] if model.shadow == "cylinder" else [],
        switching=None if duration is None else Switching(smoothing, scale=_light),
    )


def _options(model: Model) -> Options:
    longest = _SHADOW_STEP if model.shadow == "cone" else np.inf
    return Options(step_tolerance=1e-13, max_step=longest, max_steps=4096)


def shoot(
    model: Model, duration: float | None, guess: Guess, *, gradually: bool = False
) -> Solution:
    """The extremal near a guess.

    Exact switches that fail are approached from smooth ones. A shadow may be deepened `gradually`.
    """
    options = _options(model)
    for smoothing in _SMOOTHINGS[: 1 if duration is None else None]:
        family = partial(_dimmed, model, duration, smoothing)
        if gradually:
            solution = continuation(family, guess, max_solves=40, options=options, throw=False)
        else:
            solution = solve(*family(1.0), guess=guess, options=options, throw=False)
        if smoothing:
            solution = sharpen(solution)
        if solution.converged:
            break
    return solution


def _dimmed(
    model: Model, duration: float | None, smoothing: float, depth: float
) -> tuple[Problem, Model]:
    model = replace(model, depth=depth)
    return problem_of(model, duration, smoothing), model


def with_both_discs(solution: Solution) -> Solution:
    """Solve again with the Earth and the Moon on the Sun together, which is slow to compile."""
    model = replace(solution.dynamics.args, both_discs=True)
    return solve(solution.dynamics.problem, model, guess=solution, throw=False)


def from_random_costates(
    model: Model, duration: float | None, starts: int, seed: int
) -> Sequence[Solution]:
    """The extremals that are reached from costates of about the right size, best first."""
    random, estimate = np.random.default_rng(seed), duration or estimated_duration(model)
    # H = 1 makes the primer about 1/a₀ long, and it turns a few times in the flight.
    sizes = np.repeat([3 / estimate, 1.0], 3) / float(model.design[0])
    sizes[2::3] *= not is_planar(model)
    guesses = [
        Guess(
            jnp.append(sizes * random.normal(size=6), -model.prices[1]),
            estimate * 2 ** random.uniform(-1, 0.7),
        )
        for _ in range(starts)
    ]
    problem = problem_of(model, duration, _SMOOTHINGS[-1])
    found = multistart(problem, model, starts=guesses, options=_options(model))
    return found if duration is None else [sharpen(solution) for solution in found[:3]]


def arcs_and_sensitivities(solution: Solution) -> tuple[list[Arc], np.ndarray]:
    """The control, as a spline on each step of the mesh; and ∂payoff/∂design = ∫ ∂H/∂design."""
    ends = np.asarray(solution.mesh.times)[: int(solution.mesh.count) + 1]
    modes, switches = np.asarray(solution.mesh.modes), solution.dynamics.problem.switching
    arcs, sensitivities = [], np.zeros(2)
    for k in np.flatnonzero(np.diff(ends) > 1e-11):
        times, primer, bearing, by_design = map(np.asarray, _sample(solution, jnp.asarray(k)))
        direction = make_interp_spline(times, turned(primer, -bearing), 7)
        arcs.append(Arc(ends[k], ends[k + 1], float(switches is None or modes[k, -1]), direction))
        sensitivities += make_interp_spline(times, by_design).integrate(*ends[k : k + 2])
    return arcs, sensitivities


@eqx.filter_jit
def _sample(solution: Solution, k: Array) -> tuple[Array, ...]:
    dynamics, model = solution.dynamics, solution.dynamics.args

    def engine(design: Array, t: Array, z: Array) -> Array:
        throttle = dynamics.throttle(t, z, solution.mesh.modes[k])
        return hamiltonian(t, *split(z), throttle, replace(model, design=design))

    times, points = jax.vmap(solution.path(k))(jnp.asarray(_PLACES))
    x, costate = jax.vmap(split)(points)
    bearing = jnp.arctan2(x[:, 1], x[:, 0] + model.mass_ratio)
    by_design = jax.vmap(jax.grad(engine), (None, 0, 0))(model.design, times, points)
    return times, costate[:, 3:6], bearing, by_design
