"""The compiled solve from a guess, differentiated by the implicit function theorem."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from lt_jax.control import budget
from lt_jax.control.dynamics import Dynamics, split
from lt_jax.control.flow import Mesh
from lt_jax.control.kernel import Job, Kernel, is_tracing
from lt_jax.control.lane_search import search_in_lanes
from lt_jax.control.lockstep import in_turn_on_cpu
from lt_jax.control.newton import Search, begin
from lt_jax.control.options import Options
from lt_jax.control.problem import Problem, as_float
from lt_jax.control.results import RESULTS, from_code
from lt_jax.control.shooting import Shooting, check_shapes
from lt_jax.control.solution import Guess, Solution
from lt_jax.control.undefined import unless_zero
from lt_jax.errors import InputError


def bind(problem: Problem, args: Any) -> Dynamics:
    """Join a problem and its parameters, with every real number as a float64 array."""

    def promote(leaf: Any) -> Any:
        if isinstance(leaf, np.ndarray) and leaf.dtype == np.float64:
            return leaf
        if isinstance(leaf, float):
            return np.float64(leaf)
        if eqx.is_inexact_array(leaf):
            return as_float(leaf)
        if type(leaf).__hash__ is None and not eqx.is_array(leaf):
            raise InputError(
                f"`args` holds a {type(leaf).__name__}, which JAX cannot look into. "
                "Use a NamedTuple, a dict or an Equinox module."
            )
        return leaf

    return jax.tree.map(promote, Dynamics(problem, args))


def unknowns(problem: Problem, guess: Guess) -> tuple[Any, Any]:
    """A guess as the vector of unknowns and a Jacobian for it, NaN if there is none."""
    parts: list[Any] = [guess.costate]
    if problem.final_time is None and guess.final_time is None:
        raise InputError("The final time is free: give it as in Guess(costate, final_time).")
    if problem.may_end_freely:
        parts.append(1.0 if guess.final_time is None else guess.final_time)
    if problem.departure is not None:
        given = guess.departure is not None and guess.departure.size == problem.departure.size
        parts.append(guess.departure if given else np.zeros(problem.departure.size))
    y = jnp.hstack(parts) if is_tracing() else np.hstack(parts)
    fits = guess.jacobian is not None and guess.jacobian.shape == (y.size, y.size)
    return y, guess.jacobian if fits else np.full((y.size, y.size), np.nan)


@eqx.filter_custom_jvp
def _root(dynamics: Dynamics, options: Options, y: Array, search: Search) -> tuple:
    search, mesh, result = in_turn_on_cpu(lambda: Shooting(dynamics, options).find_root(y, search))
    return search.y, mesh.times, mesh.points, jnp.full((), jnp.nan, float), (search, mesh, result)


@_root.def_jvp
def _root_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """dy = −(∂R/∂y)⁻¹ ∂R/∂θ dθ. Whole Jacobians are formed, so that reverse mode transposes it."""
    dynamics, options, *_ = primals
    outputs = y, times, points, _, extras = _root(*primals)
    _, mesh, result = extras
    mesh = Mesh(mesh.count, times, points, mesh.modes, mesh.events)
    d_parameters, unravel = ravel_pytree(tangents[0])
    n = y.size

    def column(direction: Array) -> tuple[Array, Array, Array]:
        shooting = Shooting(dynamics, options)
        return shooting.tangent(y, mesh, direction[:n], unravel(direction[n:]), exact=True)

    residuals, *columns = in_turn_on_cpu(lambda: jax.vmap(column)(jnp.eye(n + d_parameters.size)))
    dy = -jnp.linalg.solve(residuals[:n].T, residuals[n:].T)
    totals = [dy.T, *(jnp.tensordot(dy.T, c[:n], 1) + c[n:] for c in columns)]
    # A failed member's NaN comes by `undefined`, which reaches only what depends on that member.
    totals = [jnp.where(result == RESULTS.successful, total, 0) for total in totals]
    dots = [jnp.tensordot(d_parameters, total, 1) for total in totals]
    undefined = jnp.sum(unless_zero(d_parameters))
    return outputs, (*dots, undefined, jax.tree.map(lambda _: None, extras))


@Kernel
def _solve(dynamics: Dynamics, options: Options, y: Array, search: Search) -> tuple:
    shooting = Shooting(dynamics, options)
    check_shapes(dynamics, shooting.unpack(y)[0].size)
    y, times, points, missing, (search, mesh, result) = _root(dynamics, options, y, search)
    rows = mesh.count, times, points, mesh.modes, mesh.events
    return *shooting.answer(y, points[mesh.count], result, missing), rows, search


def extremal(dynamics: Dynamics, options: Options, y: Array, warm: Array) -> Solution:
    """The solution from a vector of unknowns and a Jacobian, as `unknowns` gives them."""
    search = begin(y, warm)
    if is_tracing():
        code, end, found, mesh, search = _solve(dynamics, options, y, search)
    else:
        most = budget.affordable(wanted := float(options.max_iterations))
        allowed = options if most == wanted else dataclasses.replace(options, max_iterations=most)
        with budget.metered() as evaluations:
            y, search, done = search_in_lanes(Shooting(dynamics, allowed), y, search)
            code, end, found, mesh, search = done or _solve(dynamics, allowed, y, search)
            evaluations.append(int(search.evaluations))
    leaves, structure = jax.tree.flatten(dynamics)
    arrays = [leaf if eqx.is_array(leaf) else None for leaf in leaves]
    rest = tuple(
        leaf if array is None else None for leaf, array in zip(leaves, arrays, strict=True)
    )
    guess = Guess(*found, search.jacobian)  # type: ignore[call-arg]
    return Solution(  # type: ignore[call-arg]
        from_code(code), *end, guess, Mesh(*mesh), search, arrays, options, (structure, rest)
    )


def prepare_extremal(dynamics: Dynamics, options: Options, guess: Guess) -> Job:
    """A job that compiles `extremal` for problems of this structure."""
    y, warm = unknowns(dynamics.problem, guess)
    return _solve.prepare(dynamics, options, y, begin(y, warm))


def shoot_backward(dynamics: Dynamics, options: Options, guess: Solution) -> Guess:
    """Solve from the final state and costate of `guess`, and return the start that is found."""
    forward, _ = unknowns(dynamics.problem, guess.guess)
    return Guess(
        *_solve_backward(dynamics, options, guess.final_state, guess.final_costate, forward)
    )


@Kernel
def _solve_backward(
    dynamics: Dynamics, options: Options, x: Array, costate: Array, forward: Array
) -> tuple:
    dynamics = jax.tree.map(lambda x: jax.lax.stop_gradient(x) if eqx.is_array(x) else x, dynamics)
    y = jax.lax.stop_gradient(jnp.concatenate([x, costate, forward[x.size :]]))
    shooting = Shooting(dynamics, options, backward=True)
    search, mesh, _ = shooting.find_root(y, begin(y, jnp.full((y.size,) * 2, jnp.nan)))
    return split(mesh.points[mesh.count])[1], *shooting.unpack(search.y)[1:]
