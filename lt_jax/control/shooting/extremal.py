"""The compiled solve from a guess, differentiated by the implicit function theorem."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from lt_jax._types import Args, Numeric, PyTree
from lt_jax.control.flow.dynamics import Dynamics, split
from lt_jax.control.flow.integration import Mesh
from lt_jax.control.flow.options import Options
from lt_jax.control.flow.path_checks import running_cost
from lt_jax.control.flow.phases import Phases
from lt_jax.control.flow.shapes import check_shapes
from lt_jax.control.problem import replaced
from lt_jax.control.results import RESULTS, from_code
from lt_jax.control.runtime import budget, watch
from lt_jax.control.runtime.implicit import combined, frozen, moving_jvp, reversibly
from lt_jax.control.runtime.kernel import Job, Kernel, is_tracing
from lt_jax.control.runtime.lockstep import in_turn_on_cpu
from lt_jax.control.runtime.undefined import nan_of
from lt_jax.control.shooting.along_arcs import AlongArcs
from lt_jax.control.shooting.chained import joined
from lt_jax.control.shooting.lane_search import search_in_lanes
from lt_jax.control.shooting.newton import Search, begin
from lt_jax.control.shooting.phased import Meshes, Phased
from lt_jax.control.shooting.segments import Nodes
from lt_jax.control.shooting.solution import Guess, Solution
from lt_jax.control.shooting.system import Shooting
from lt_jax.errors import InputError


def unknowns(dynamics: Dynamics, guess: Guess) -> tuple[Numeric, Numeric]:
    """A guess as the vector of unknowns and a Jacobian for it, NaN if there is none."""
    problem = dynamics.problem
    parts: list[Numeric] = [guess.costate]
    if problem.parameters and guess.costate.size + problem.parameters.size == dynamics.sizes[0]:
        parts.append(np.zeros(problem.parameters.size))
    if problem.final_time is None and guess.final_time is None:
        raise InputError("The final time is free: give it as in Guess(costate, final_time).")
    if problem.may_end_freely:
        parts.append(1.0 if guess.final_time is None else guess.final_time)
    if problem.departure is not None:
        given = guess.departure is not None and guess.departure.size == problem.departure.size
        parts.append(guess.departure if given else problem.first_departure(dynamics.args))
    y = jnp.hstack(parts) if is_tracing() else np.hstack(parts)
    fits = guess.jacobian is not None and guess.jacobian.shape == (y.size, y.size)
    return y, guess.jacobian if fits else np.full((y.size, y.size), np.nan)


class _OneShot(eqx.Module):
    """Single shooting of one phase, with the methods of `Phased`.

    Its Jacobian is a small matrix, which it updates and which a later solve can start from.
    """

    shooting: Shooting
    y: Array
    search: Search

    def find_root(self) -> tuple[Search, Meshes, RESULTS]:
        search, mesh, result = self.shooting.find_root(self.y, self.search)
        return search, (mesh,), result

    def tangents(self, y: Array, meshes: Meshes, unravel: Callable, count: int) -> tuple:
        dy, *rows = self.shooting.tangents(y, meshes[0], lambda x: unravel(x)[0], count)
        return dy, [tuple(rows)]

    def costs(self, y: Array, meshes: Meshes) -> Array:
        return running_cost(self.shooting.dynamics, self.shooting.options, meshes[0])[None]

    def found(self, y: Array, meshes: Meshes) -> list[tuple[Array, Mesh, PyTree]]:
        return [(y, meshes[0], None)]


Start = tuple[tuple[PyTree, PyTree], ...]
"""For each phase, the unknowns y of a shot, and its `Nodes`; or for one shot, a `Search`."""


class _Stated(NamedTuple):
    """`Phases` that share one copy of `args`, so that a derivative has one column a number."""

    phases: Phases
    args: Args

    @classmethod
    def of(cls, phases: Phases) -> "_Stated":
        return cls(tuple(replaced(each, args=None) for each in phases), phases[0].args)

    @property
    def bound(self) -> Phases:
        return tuple(replaced(each, args=self.args) for each in self.phases)

    def method(self, options: Options, start: Start) -> _OneShot | Phased:
        if isinstance(start[0][1], Search):
            return _OneShot(Shooting(self.bound[0], options), *start[0])
        return Phased(self.bound, options, start)


class _Root(NamedTuple):
    """The parts of a solution that have derivatives."""

    y: Array
    rows: list[tuple[Array, Array]]
    """The times and the points of each phase."""
    costs: Array

    def meshes(self, like: Meshes) -> Meshes:
        pairs = zip(like, self.rows, strict=True)
        return tuple(Mesh(mesh.count, *rows, mesh.modes, mesh.events) for mesh, rows in pairs)


@eqx.filter_custom_jvp
def _attached(stated: _Stated, found: tuple) -> _Root:
    """A root that was found with no derivative, given its implicit derivative by the problem."""
    return found[0]


@_attached.def_jvp
def _attached_jvp(primals: tuple, tangents: tuple) -> tuple[_Root, _Root]:
    weights, unravel = ravel_pytree(tangents[0])
    count = weights.size

    def columns(inputs: tuple) -> _Root:
        stated, (_, like, result, options, start) = inputs
        root, method = _attached(*inputs), stated.method(options, start)

        def costs(moved: tuple) -> Array:
            return moved[0].method(options, start).costs(moved[1].y, moved[1].meshes(like))

        def cost_slopes(axis: Array, dots: _Root) -> Array:
            return moving_jvp(costs, (stated, root), (unravel(axis), dots))

        moves = method.tangents(root.y, root.meshes(like), lambda x: unravel(x).bound, count)
        dots = _Root(*moves, jnp.zeros((count, len(like))))  # type: ignore[call-arg]
        if any(each.problem.running_cost is not None for each in stated.phases):
            dots = dots._replace(costs=jax.vmap(cost_slopes)(jnp.eye(count), dots))
        # A failed member's NaN comes by `nan_of`, which reaches only what depends on it.
        return jax.tree.map(lambda x: jnp.where(result == RESULTS.successful, x, 0), dots)

    return _attached(*primals), combined(weights, reversibly(tuple(primals), function=columns))


@Kernel
def _solve(stated: _Stated, options: Options, start: Start) -> list[tuple]:
    """The compiled solve. For each phase: `Shooting.answer`, the mesh, the search and the nodes."""
    fixed, options, start = frozen((stated, options, start))
    method = fixed.method(options, start)
    for dynamics, (y, _) in zip(fixed.bound, start, strict=True):
        check_shapes(dynamics, Shooting(dynamics, options).unpack(y)[0].size)

    def find() -> tuple:
        last, meshes, result = method.find_root()
        return last, meshes, result, method.costs(last.y, meshes)

    search, meshes, result, costs = in_turn_on_cpu(find)
    root = _Root(search.y, [(mesh.times, mesh.points) for mesh in meshes], costs)
    root, found = _attached(stated, (root, meshes, result, options, start)), []
    for k, (y, mesh, nodes) in enumerate(method.found(root.y, root.meshes(meshes))):
        shooting, end = Shooting(stated.bound[k], options), mesh.points[mesh.count]
        answer = shooting.answer(y, end, result, nan_of(stated), root.costs[k])
        found.append((*answer, jax.tree.leaves(mesh), search, jax.tree.leaves(nodes)))
    return found


def extremal(dynamics: Dynamics, options: Options, y: Array, warm: Array) -> Solution:
    """The solution by one shot, from the unknowns and a Jacobian as `unknowns` gives them."""
    return _extremal((dynamics,), options, ((y, begin(y, warm)),))


def segmented(phases: Phases, options: Options, guesses: Sequence[Guess]) -> Solution:
    """The solution by multiple shooting, from a guess with `Nodes` for each phase."""
    pairs = zip(phases, guesses, strict=True)
    start = tuple((unknowns(dynamics, guess)[0], guess.path) for dynamics, guess in pairs)
    return _extremal(phases, options, start)


def _found(phases: Phases, options: Options, start: Start) -> list[tuple]:
    stated, done = _Stated.of(phases), None
    if is_tracing():
        return _solve(stated, options, start)
    most = budget.affordable(wanted := float(options.max_iterations))
    allowed = options if most == wanted else dataclasses.replace(options, max_iterations=most)
    with budget.metered() as evaluations:
        if isinstance(start[0][1], Search):
            y, search, done = search_in_lanes(Shooting(phases[0], allowed), *start[0])
            start = ((y, search),)
        found = [done] if done else _solve(stated, allowed, start)
        *_, mesh, search, _ = found[0]
        evaluations.append(int(search.evaluations))
        watch.searched(phases[0], search.residual, *mesh[:3])
    return found


def _extremal(phases: Phases, options: Options, start: Start) -> Solution:
    bare = tuple((y, x._replace(table=None) if isinstance(x, Nodes) else x) for y, x in start)
    parts = []
    for k, (code, end, own, mesh, search, nodes) in enumerate(_found(phases, options, bare)):
        kind, path = Solution, None
        if isinstance(given := start[k][1], Nodes):
            path = jax.tree.unflatten(jax.tree.structure(bare[k][1]), nodes)
            path = path._replace(table=given.table)
            kind = Solution if given.junctions is None else AlongArcs
        guess = Guess(*own, search.jacobian, path)  # type: ignore[call-arg]
        parts.append(kind.of(phases[k], options, from_code(code), *end, guess, Mesh(*mesh), search))
    return joined(parts)


def prepare_extremal(dynamics: Dynamics, options: Options, guess: Guess) -> Job:
    """A job that compiles `extremal` for problems of this structure."""
    y, warm = unknowns(dynamics, guess)
    return _solve.prepare(_Stated.of((dynamics,)), options, ((y, begin(y, warm)),))


def shoot_backward(dynamics: Dynamics, options: Options, guess: Solution) -> Guess:
    """Solve from the final state and costate of `guess`, and return the start that is found."""
    forward, _ = unknowns(dynamics, guess.guess)
    return Guess(
        *_solve_backward(dynamics, options, guess.final_state, guess.final_costate, forward)
    )


@Kernel
def _solve_backward(
    dynamics: Dynamics, options: Options, x: Array, costate: Array, forward: Array
) -> tuple:
    dynamics, y = frozen((dynamics, jnp.concatenate([x, costate, forward[x.size :]])))
    shooting = Shooting(dynamics, options, backward=True)
    search, mesh, _ = shooting.find_root(y, begin(y, jnp.full((y.size,) * 2, jnp.nan)))
    return split(mesh.points[mesh.count])[1], *shooting.unpack(search.y)[1:]
