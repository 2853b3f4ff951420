"""A three-body transfer from its Hamiltonian."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.polynomial import legendre

from lt_jax.astro.three_body import centres
from lt_jax.control.multistart import multistart
from lt_jax.control.options import Options
from lt_jax.control.problem import Gate, Problem, Switching
from lt_jax.control.solution import Guess, Solution
from lt_jax.control.solve import sharpen, solve
from lt_jax.transfers.three_body.direct import estimated_duration, is_planar
from lt_jax.transfers.three_body.flight import Arc, turned
from lt_jax.transfers.three_body.model import SPENT, Model

_NODES, _WEIGHTS = legendre.leggauss(32)
"""Where each step of the mesh is sampled. None is on its ends, where the costate may jump."""
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1))
_SMOOTHINGS = (0.0, 0.01, 0.1)
_OPTIONS = Options(tolerance=1e-9, step_tolerance=1e-13)


def hamiltonian(t: Array, x: Array, costate: Array, throttle: Array, model: Model) -> Array:
    """With the thrust along the primer vector, the costate of the velocity."""
    (acceleration, exhaust_speed), primer = model.design, costate[3:6]
    engine = jnp.sqrt(jnp.sum(primer**2)) / (1 - x[SPENT]) + costate[SPENT] / exhaust_speed
    drift = jnp.sum(costate[:3] * x[3:6] + primer * model.drift(t, x))
    return drift + throttle * acceleration * engine


def _start(model: Model) -> Array:
    return jnp.pad(model.initial, (0, 1))


def _miss(t: Array, x: Array, model: Model) -> Array:
    return x[:6] - model.target


def _payoff(t: Array, x: Array, model: Model) -> Array:
    return -model.cost(t, x)


def _shadow_edge(t: Array, x: Array, model: Model) -> Array:
    return model.shadow_edge(t, x[:3])


def _cylinder_wall(t: Array, x: Array, model: Model) -> Array:
    return model.shadow_edge(t, x[:3]) - 0.5


def _light_behind_one(t: Array, x: Array, model: Model) -> Array:
    return model.light_behind_one(t, x[:3])


def _light_behind_two(t: Array, x: Array, model: Model) -> Array:
    return model.partial_light(t, x[:3])


def problem_of(model: Model, duration: float | None, smoothing: float = 0.0) -> Problem:
    """Least time; or, in a given duration, least propellant with the engine on and off."""
    gates = {
        "none": [],
        "cylinder": [Gate(_cylinder_wall)],
        "cone": [Gate(_shadow_edge, fraction=_light_behind_one)],
    }
    return Problem(
        hamiltonian,
        initial_state=_start,
        terminal=_miss,
        payoff=_payoff,
        final_time=duration,
        gates=gates[model.shadow],
        switching=None if duration is None else Switching(smoothing),
    )


def shoot(model: Model, duration: float | None, guess: Guess) -> Solution:
    """The extremal near a guess. If exact switches fail, they are approached from smooth ones."""
    for smoothing in _SMOOTHINGS[: 1 if duration is None else None]:
        problem = problem_of(model, duration, smoothing)
        solution = solve(problem, model, guess=guess, options=_OPTIONS, throw=False)
        if smoothing:
            solution = sharpen(solution)
        if solution.converged:
            break
    return solution


def with_both_discs(solution: Solution) -> Solution:
    """Solve again with the Earth and the Moon on the Sun together, which is slow to compile."""
    gates = (Gate(_shadow_edge, fraction=_light_behind_two),)
    problem = eqx.tree_at(lambda problem: problem.gates, solution.dynamics.problem, gates)
    return solve(problem, solution.dynamics.args, guess=solution, throw=False)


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
            np.append(sizes * random.normal(size=6), -model.prices[1]),
            estimate * 2 ** random.uniform(-1, 0.7),
        )
        for _ in range(starts)
    ]
    problem = problem_of(model, duration, _SMOOTHINGS[-1])
    found = multistart(problem, model, starts=guesses, options=_OPTIONS)
    return found if duration is None else [sharpen(solution) for solution in found[:3]]


def arcs_and_sensitivities(solution: Solution) -> tuple[list[Arc], np.ndarray]:
    """The control, as a polynomial on each step of the mesh; and ∂payoff/∂design = ∫ ∂H/∂design."""
    ends = np.asarray(solution.mesh.times)[: int(solution.mesh.count) + 1]
    arcs, sensitivities = [], np.zeros(2)
    for k in np.flatnonzero(np.diff(ends) > 0):
        start, half = ends[k], (ends[k + 1] - ends[k]) / 2
        found = _sample(solution, jnp.asarray(start + half * (_NODES + 1)))
        primer, bearing, on, by_design = map(np.asarray, found)
        series = _TO_SERIES @ turned(primer, -bearing)

        def direction(
            t: float, series: np.ndarray = series, start: float = start, half: float = half
        ) -> np.ndarray:
            return legendre.legval((t - start) / half - 1, series)

        arcs.append(Arc(start, ends[k + 1], float(on.mean() > 0.5), direction))
        sensitivities += half * _WEIGHTS @ by_design
    return arcs, sensitivities


@eqx.filter_jit
def _sample(solution: Solution, times: Array) -> tuple[Array, ...]:
    model, x, costate = solution.dynamics.args, solution.state(times), solution.costate(times)

    def held(design: Array, *point: Array) -> Array:
        return hamiltonian(*point, eqx.tree_at(lambda m: m.design, model, design))

    by_design = jax.vmap(jax.grad(held), (None, 0, 0, 0, 0))(
        model.design, times, x, costate, solution.throttle(times)
    )
    always = solution.dynamics.problem.switching is None
    bearing = jnp.arctan2(x[:, 1], x[:, 0] - centres(model.mass_ratio)[0, 0])
    return costate[:, 3:6], bearing, always | (solution.switching_function(times) > 0), by_design
