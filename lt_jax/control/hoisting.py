"""Keep XLA from repeating work in an iteration: between sweeps, and within one."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend import core
from jaxtyping import Array

from lt_jax.control.unrolling import sub_program

_ARITHMETIC = ("add", "add_any", "sub", "mul", "integer_pow", "select_n")
_STORED = ("div", "sqrt", "rsqrt", "reduce_sum", "dot_general")
_LIBRARY_CALLS = ("sin", "cos")
"""XLA takes these for cheap, and would repeat them for each column of a Jacobian."""


def hoist(function: Callable[[Array], Array], like: Array) -> tuple[Callable[..., Array], list]:
    """Split `function(x)` into values that do not depend on x, and `rest(values, x)`.

    XLA's CPU backend leaves loop-invariant work inside a loop, and the sines and cosines of the
    collocation nodes cost as much as all else in a sweep. `rest` closes over no tracer.
    """
    closed = jax.make_jaxpr(function)(like)
    jaxpr = closed.jaxpr
    varying = set(jaxpr.invars)
    before, after = [], []
    for equation in jaxpr.eqns:
        if varying.intersection(_variables(equation.invars)):
            varying.update(equation.outvars)
            after.append(equation)
        else:
            before.append(equation)
    used = [v for equation in after for v in equation.invars] + list(jaxpr.outvars)
    shared = [v for v in dict.fromkeys(_variables(used)) if v not in varying]
    first = sub_program(jaxpr, list(jaxpr.constvars), before, shared)
    second = sub_program(jaxpr, [*shared, *jaxpr.invars], after, jaxpr.outvars)

    def rest(values: list, x: Array) -> Array:
        return jax.core.eval_jaxpr(second, [], *values, x)[0]

    return rest, jax.core.eval_jaxpr(first, [], *closed.consts)


def shared_once(
    function: Callable[[Array], Any], like: Array, waste: int
) -> Callable[[Array], Any]:
    """`function`, with each value stored whose recomputation would `waste` so many operations.

    On the CPU, XLA copies cheap operations into every consumer, which multiplies the size of a
    derivative by six. It stores a quotient, so such values are divided by a one that it cannot see.
    """
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(like)
    jaxpr = closed.jaxpr
    uses = Counter(v for equation in jaxpr.eqns for v in set(_variables(equation.invars)))

    def run(x: Array) -> Any:
        one = jax.lax.optimization_barrier(jnp.ones((), like.dtype))
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, x], strict=True))
        costs: dict[Any, int] = {}
        for equation in jaxpr.eqns:
            name, inputs = equation.primitive.name, list(dict.fromkeys(_variables(equation.invars)))
            alone = sub_program(jaxpr, inputs, [equation], equation.outvars)
            outputs = jax.core.eval_jaxpr(alone, [], *(values[v] for v in inputs))
            cost = (name in _ARITHMETIC) + sum(costs.get(v, 0) for v in inputs)
            for v, value in zip(equation.outvars, outputs, strict=True):
                stored = name in _STORED and uses[v] > 1
                wasteful = name in _LIBRARY_CALLS or cost * (uses[v] - 1) >= waste
                divide = not stored and wasteful and value.dtype == one.dtype
                values[v], costs[v] = (
                    value / one if divide else value,
                    cost * (not stored and not divide),
                )
        return jax.tree.unflatten(jax.tree.structure(shapes), [values[v] for v in jaxpr.outvars])

    return run


def _variables(atoms: Any) -> list:
    return [atom for atom in atoms if isinstance(atom, core.Var)]
