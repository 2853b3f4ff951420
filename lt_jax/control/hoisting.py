"""Take out of an iteration the work that does not depend on the iterate."""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend import core
from jaxtyping import Array

from lt_jax.control.unrolling import sub_program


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


def _variables(atoms: Any) -> list:
    return [atom for atom in atoms if isinstance(atom, core.Var)]
