"""Improve a schedule locally, by sequential quadratic programming with JAX's derivatives.

The unknowns are the edges, the throttles, u = 1/Nγ, c = ξB/(η Nγ) and the node. In these the
cost is (ε + u + η c) ∫ δ |W|², and the bounds on the charge are |∫ (u δ_sh − δ)| ≤ c/2 at each
edge, since the charge is linear in between. Both are smooth while no edge passes another.
"""

from collections.abc import Callable
from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.optimize import minimize

from lt_jax.control.runtime.kernel import Kernel
from lt_jax.control.runtime.threads import one_blas_thread
from lt_jax.transfers.battery.linear import Moments
from lt_jax.transfers.battery.schedule import PERIOD, SMALLEST_BATTERY, Case, Schedule

MAX_PIECES = 40
"""Schedules are padded to this length, so that one compiled function serves them all."""


def _split(x: Array) -> list[Array]:
    return jnp.split(x, [MAX_PIECES + 1, 2 * MAX_PIECES + 1])


def _objective(x: Array, numbers: Array) -> Array:
    """The cost ratio Je/J; or, if the last of `numbers` is set, minus the break-even η."""
    *values, classical_cost, break_even = numbers
    case, (edges, throttle, (u, c, node)) = Case(*values), _split(x)
    effort = Moments.of(edges, throttle).effort(case.delta_r, case.delta_i, node) / classical_cost
    return jnp.where(
        break_even,
        (case.epsilon + u - 1 / effort) / jnp.maximum(c, SMALLEST_BATTERY / 2),
        (case.epsilon + u + case.eta * c) * effort,
    )


def _constraints(x: Array, lit: Array) -> Array:
    """The energy balance, which must be zero; then the values that must not be negative.

    Those are the lengths of the pieces, and the charge's margins to full and to empty at each edge.
    """
    edges, throttle, (u, c, _) = _split(x)
    lengths = jnp.diff(edges)
    stored = jnp.cumsum(lengths * (u * lit - throttle))
    return jnp.hstack([stored[-1], lengths, c / 2 - stored, c / 2 + stored])


@Kernel
def _linearised(x: Array, lit: Array, numbers: Array) -> Array:
    """A row for the objective and for each constraint: its gradient, and then its value."""
    value, gradient = jax.value_and_grad(_objective)(x, numbers)
    slopes = jnp.vstack([gradient, jax.jacfwd(_constraints)(x, lit)])
    return jnp.column_stack([slopes, jnp.append(value, _constraints(x, lit))])


def descend(
    schedule: Schedule,
    case: Case,
    *,
    edges: bool = True,
    throttles: bool = False,
    smallest_battery: float | None = None,
    node: float | None = None,
    tolerance: float = 1e-12,
) -> Schedule:
    """Optimise a schedule locally. The result is feasible, whether or not SLSQP converged.

    Args:
        schedule: the start.
        case: the problem.
        edges: whether the edges move, other than those of the shadow and the revolution.
        throttles: whether the throttles move, within [0, 1].
        smallest_battery: if given, raise the break-even η, with c no less than this, rather
            than lower the cost.
        node: hold the node here.
        tolerance: the change in the objective at which to stop.
    """
    count = schedule.lit.size
    padding = np.zeros(MAX_PIECES - count)
    u, least = 1 / schedule.n_gamma, smallest_battery or 0
    design = (
        u,
        max(schedule.capacity * u, least),
        schedule.moments.best_node if node is None else node,
    )
    x = np.hstack([schedule.edges, padding + PERIOD, schedule.throttle, padding, *design])
    lit, numbers = (
        np.append(schedule.lit, padding),
        np.hstack([case, case.classical_cost, least > 0]),
    )

    moving = np.flatnonzero((np.diff(schedule.lit) == 0) & edges) + 1
    levels = MAX_PIECES + 1 + np.arange(count * throttles)
    free = np.hstack([moving, levels, x.size - 3 + np.arange(3 if node is None else 2)])
    bounds: list[tuple[float | None, float | None]] = [(None, None)] * moving.size + [
        (0, 1)
    ] * levels.size
    bounds += [(1e-6, None), (least, None), (None, None)]
    # The charge's bounds at the end of the last piece follow from the balance.
    charge = [k * MAX_PIECES + np.arange(count - 1) for k in (1, 2)]
    rows = np.hstack([0, 1, 2 + np.hstack([np.union1d(moving - 1, moving), *charge])])

    def linearised(y: np.ndarray) -> np.ndarray:
        x[free] = y
        return np.asarray(_linearised(x, lit, numbers))[rows][:, np.append(free, -1)]

    x[free] = _minimise(linearised, x[free], bounds[: free.size], tolerance)
    times = np.maximum.accumulate(np.clip(x[: count + 1], 0, PERIOD))
    throttle = np.clip(x[MAX_PIECES + 1 :][:count], 0, 1)
    usable = np.abs(times - x[: count + 1]).max() < 1e-9 and np.diff(times) @ throttle > 1e-6
    return Schedule(times, throttle, schedule.lit) if usable else schedule


def _minimise(
    linearised: Callable[[np.ndarray], np.ndarray], y: np.ndarray, bounds: list, tolerance: float
) -> np.ndarray:
    """SLSQP on the rows of `linearised`: the objective, one equality, then inequalities."""
    table = lru_cache(1)(lambda y: linearised(np.frombuffer(y)))

    def part(rows: int | slice) -> dict[str, Callable]:
        return {
            "fun": lambda y: table(y.tobytes())[rows, -1],
            "jac": lambda y: table(y.tobytes())[rows, :-1].copy(),
        }

    with one_blas_thread():
        return minimize(
            x0=y,
            **part(0),
            method="SLSQP",
            bounds=bounds,
            constraints=[{"type": "eq", **part(1)}, {"type": "ineq", **part(slice(2, None))}],
            options={"ftol": tolerance, "maxiter": 100},
        ).x
