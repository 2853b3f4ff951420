"""The worst points of a path, which stand for its constraints in the linear programme.

They are found with no derivative. Where a constraint is least it does not change with the time, so
its gradient at that share of its step is that of the least value.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array

from lt_jax._types import Args, PyTree
from lt_jax.control.direct.tables.integration import integrate, least_share
from lt_jax.control.direct.tables.problem import ControlTable, DirectProblem
from lt_jax.control.runtime.lockstep import when
from lt_jax.errors import InputError

POINTS = 24
"""Each constraint stands in the programme as its least values in this many steps."""
Limit = Callable[[Array, Array, Array, Array, Args], Array]
"""A function of (t, x, control, parameters, args) that must not be negative."""


def worst_values(
    problem: DirectProblem, args: Args, table: ControlTable, steps: Array, states: Array
) -> Array:
    """The `POINTS` worst values of each constraint, by time; 1 for steps that the table lacks."""

    def rows(constraint: Callable[..., Array]) -> Array:
        first = table.times[0], states[0], table.parameters
        if shape := jax.eval_shape(lambda: jnp.asarray(constraint(*first, args))).shape:
            raise InputError(f"each of constraints must return a scalar, got shape {shape}")

        def limit(t: Array, x: Array, control: Array, parameters: Array, args: Args) -> Array:
            return constraint(t, x, parameters, args)

        return _least_values(problem, args, table, steps, states, limit, POINTS)

    return jnp.concatenate([jnp.zeros(0), *map(rows, problem.constraints)])


def step_values(
    problem: DirectProblem,
    args: Args,
    table: ControlTable,
    steps: Array,
    states: Array,
    limits: Limit,
) -> Array:
    """A vector of `limits` at the start, the end and the least point of every step; 1 for steps
    that the table lacks.

    On a boundary arc both ends of a step touch, and one least value would have a corner there.
    """
    rows = jnp.arange(len(table.controls))

    def at_node(k: Array, side: int) -> Array:
        node, control = jnp.minimum(k, steps - 1) + side, table.controls[jnp.minimum(k, steps - 1)]
        values = limits(table.times[node], states[node], control, table.parameters, args)
        return jnp.where(k < steps, values, 1.0)

    def least(i: Array) -> Array:
        given = problem, args, table, steps, states
        return _least_values(*given, lambda *point: limits(*point)[i], len(rows))

    starts, ends = (jax.vmap(partial(at_node, side=side))(rows) for side in (0, 1))
    if not starts.size:
        return jnp.zeros(0)
    return jnp.vstack([starts.T, ends.T, jax.lax.map(least, jnp.arange(starts.shape[1]))]).ravel()


def _least_values(
    problem: DirectProblem,
    args: Args,
    table: ControlTable,
    steps: Array,
    states: Array,
    limit: Limit,
    count: int,
) -> Array:
    """The least value of a scalar `limit` in each of the `count` steps where that is lowest."""

    def along(
        k: Array, given: tuple
    ) -> tuple[Callable[[Array, Array], Array], Callable[[Array, Array], Array], Array]:
        """The rate and the limit over the shares of a step, and its length."""
        (times, controls, parameters), args = given
        begin, length = times[k], times[k + 1] - times[k]

        def rate(s: Array, x: Array) -> Array:
            return length * problem.dynamics(begin + s * length, x, controls[k], parameters, args)

        def value(s: Array, x: Array) -> Array:
            return limit(begin + s * length, x, controls[k], parameters, args)

        return rate, value, length

    held, nodes = jax.tree.map(_held, ((table, args), states))

    def search(k: Array) -> tuple[Array, Array]:
        rate, value, length = along(k, held)
        stepping = problem.integration_tolerance, jnp.minimum(0.25, problem.max_step / length)
        return least_share(rate, value, nodes[k], *jax.lax.stop_gradient(stepping))

    def at(k: Array) -> Array:
        rate, value, length = along(k, (table, args))
        share, longest = shares[k], jnp.minimum(1.0, problem.max_step / length)
        tolerance = problem.integration_tolerance
        x = integrate(lambda s, x: share * rate(share * s, x), states[k], tolerance, longest)
        return jnp.asarray(value(share, x), float)

    last = jnp.maximum(steps - 1, 0)

    def in_steps(function: Callable[[Array], PyTree], chosen: Array, otherwise: PyTree) -> PyTree:
        # Under `vmap` a lane with fewer steps repeats its last, as padding might loop long.
        def one(k: Array) -> PyTree:
            return when(k < steps, lambda: function(jnp.minimum(k, last)), otherwise)

        return jax.lax.map(one, chosen)

    none = jnp.zeros(()), jnp.array(jnp.inf)
    shares, least = in_steps(search, jnp.arange(len(table.controls)), none)
    return in_steps(at, jnp.sort(jnp.argsort(least)[:count]), jnp.ones(()))


def _held(leaf: object) -> object:
    return jax.lax.stop_gradient(leaf) if isinstance(leaf, jax.Array) else leaf
