"""`Result.vary` for a tour, whose Newton iteration runs outside JAX."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from lt_jax.control.direct.tables.envelope import by_host, is_traced
from lt_jax.control.runtime.threads import untraced
from lt_jax.errors import InputError, NoSolutionError
from lt_jax.transfers.orbit.outcome import Figures

Solve = Callable[[dict[str, float]], Mapping[str, float]]
"""A function from values of some keys to the summary of the optimum there, on one branch."""
_STEP = 1e-5
"""The step of a central difference, as a share of the value."""
_DAY_STEP = 1e-3
"""The step of a central difference in a date or a duration, in days."""


def varied(solve: Solve, values: Mapping[str, Array]) -> Figures:
    """The figures of `solve`, with derivatives by central differences of further solves."""
    if any(value.ndim for value in values.values()):
        raise InputError("`vary` takes one number for each key of a tour")

    like = np.zeros(len(Figures._fields) - 1)

    def solved(point: np.ndarray) -> np.ndarray:
        try:
            summary = untraced(lambda: solve(dict(zip(values, point.tolist(), strict=True))))
        except NoSolutionError:
            return like + np.nan
        return np.array([summary[key] for key in Figures._fields[1:]])

    def slopes(point: np.ndarray) -> np.ndarray:
        dated = [key.endswith(("day", "days")) for key in values]
        steps = np.diag(np.where(dated, _DAY_STEP, _STEP * np.where(point, np.abs(point), 1)))
        return np.array([(solved(point + h) - solved(point - h)) / (2 * h.sum()) for h in steps])

    @jax.custom_jvp
    def optimum(point: Array) -> Array:
        return _on_host(solved, point, like)

    @optimum.defjvp
    def slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        rows = _once_differentiable(partial(_on_host, slopes, like=np.tile(like, (len(values), 1))))
        return optimum(*primals), tangents[0] @ rows(*primals)

    found = optimum(jnp.stack(list(values.values())))
    return Figures(jnp.isfinite(found[0]), *found)


def _on_host(function: Callable, point: Array, like: np.ndarray) -> Array:
    """A function of NumPy's at a point, by a callback if that is traced."""
    if not is_traced(point):
        return jnp.asarray(function(np.asarray(point)))
    found = by_host(lambda points: [function(np.asarray(each)) for each in points], point, like)
    return jnp.asarray(found)


def _once_differentiable(slopes: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """The same function, whose own derivative is refused."""

    def refuse(*_: object) -> NoReturn:
        raise InputError("`vary` of a tour has first derivatives only")

    guarded = jax.custom_jvp(lambda point: slopes(point))
    guarded.defjvp(refuse)
    return guarded
