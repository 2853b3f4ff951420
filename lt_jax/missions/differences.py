"""`Result.vary` for a tour, whose Newton iteration runs outside JAX."""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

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

    def figures(point: np.ndarray) -> np.ndarray:
        try:
            summary = untraced(lambda: solve(dict(zip(values, point.tolist(), strict=True))))
        except NoSolutionError:
            return np.full(len(Figures._fields) - 1, np.nan)
        return np.array([summary[key] for key in Figures._fields[1:]])

    @jax.custom_jvp
    def optimum(point: Array) -> Array:
        return jnp.asarray(figures(_concrete(point)))

    @optimum.defjvp
    def slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        point, dated = _concrete(primals[0]), [key.endswith(("day", "days")) for key in values]
        steps = np.diag(np.where(dated, _DAY_STEP, _STEP * np.where(point, np.abs(point), 1)))
        rows = [(figures(point + h) - figures(point - h)) / (2 * h.sum()) for h in steps]
        return jnp.asarray(figures(point)), tangents[0] @ np.array(rows)

    found = optimum(jnp.stack(list(values.values())))
    return Figures(jnp.isfinite(found[0]), *found)


def _concrete(point: Array) -> np.ndarray:
    if isinstance(point, jax.core.Tracer):
        raise InputError(
            "`vary` of a tour takes numbers, and first derivatives; not `jit`, `vmap` or a second "
            "derivative"
        )
    return np.asarray(point)
