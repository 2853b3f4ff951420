"""Choose the units of a problem's states, controls, duration, cost and constraints.

A problem whose numbers are near one keeps its own units. Any other gets powers of two near the
sizes that `rough_flights` estimates, or near those of a first solution.
"""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax._types import Numeric, PyTree
from lt_jax.control.flow.dynamics import Dynamics, _by_structure
from lt_jax.control.flow.phases import Phases
from lt_jax.control.flow.steering.traits import is_round
from lt_jax.control.runtime.callbacks import by_host
from lt_jax.control.runtime.implicit import frozen
from lt_jax.control.runtime.kernel import Kernel, flatten, is_tracing, kinds_of, on_host
from lt_jax.control.search.readings import (
    STEP,
    Values,
    control_bounds,
    readings,
    values_at,
)
from lt_jax.control.search.rough_flights import (
    FLIGHTS,
    Sizes,
    angle_controls,
    departure_slopes,
    estimated_sizes,
    typical,
    unless_rounding,
)
from lt_jax.control.shooting.solution import Solution
from lt_jax.control.units import Units

_NEAR = 2.0**10
"""A size within this factor of one needs no unit."""
_TOO_SMALL = 2.0**-5
"""A solution whose cost or largest state is below this, in its units, is solved in others."""
_NOISE = 1e-6
"""A state or a control of a solution that stays below this, in its unit, keeps that unit."""


def _is_near_one(*sizes: Numeric) -> bool:
    """Whether all sizes are within `_NEAR` of one. Zeros, infinities and NaNs do not count."""
    sizes = np.abs(np.hstack(sizes))
    return not np.any((sizes > 0) & (sizes < np.inf) & ((sizes > _NEAR) | (sizes < 1 / _NEAR)))


def _starts_near_one(phases: Phases) -> bool:
    """Whether the numbers at the start are near one. If so, a long duration needs no unit."""
    for t0, t1, x, lower, upper, _, (rates, functions) in readings(phases):
        values = np.hstack([rates, *functions])
        slopes = np.nan_to_num(np.abs(values[1:] - values[0]) / STEP, posinf=0)
        # The cost's rate is a difference of terms as large as the states' rates.
        terms = (
            np.abs(values[0]) + np.eye(values.shape[1])[x.size] * np.abs(values[0, : x.size]).sum()
        )
        slopes = unless_rounding(slopes, terms[None] / STEP)
        values = unless_rounding(values[0], terms + slopes.max(axis=0))
        if not _is_near_one(
            np.minimum(t1 - t0, 1), x, lower, upper, values, slopes.max(0), slopes.max(1)
        ):
            return False
    return True


@Kernel
def _changes(dynamics: Dynamics, points: Array, nudges: Array) -> Values:
    """The changes of the functions when each point (t, x, u) moves by its nudge."""

    def at(point: Array) -> Values:
        x, u = jnp.split(point[1:], [dynamics.sizes[0]])
        return values_at(dynamics, point[0], x, u)

    both = jax.vmap(jax.vmap(at))(jnp.stack([points, points + nudges]))
    return jax.tree.map(lambda pair: pair[1] - pair[0], both)


def _power_of_two(size: Numeric) -> Numeric:
    """The power of two that is nearest to a size; 1 if the size is zero or not finite."""
    return np.exp2(np.round(np.log2(np.where(np.isfinite(size) & (size > 0), size, 1))))


def _units(phases: Phases, paths: Sequence[Sizes], cost: float | None = None) -> tuple[Units, ...]:
    """The units of each phase, from its sizes.

    Unless `cost` is given, it is the sum of the paths' running costs and of their payoffs' changes.
    """
    time, total, parts = _power_of_two(max(path.sizes[0] for path in paths)), 0.0, list[tuple]()
    for dynamics, path in zip(phases, paths, strict=True):
        states, controls = np.split(path.sizes[1:], [dynamics.sizes[0]])
        if is_round(dynamics.problem.controls):
            controls = np.full_like(controls, controls.max())
        angles, states = angle_controls(dynamics), _power_of_two(states)
        controls = np.where(angles, 1, _power_of_two(controls))
        nudges = np.random.default_rng(0).normal(size=path.points.shape) * STEP
        changes = _changes(dynamics, path.points, nudges * np.hstack([time, states, controls]))
        *conditions, (payoff,) = (4 * typical(np.asarray(each)) for each in changes)
        total += path.cost + payoff
        departure = np.append(states, time)
        if dynamics.problem.link is None:
            moves = departure_slopes(dynamics)
            departure = _power_of_two(1 / np.abs(moves.T / np.append(time, states)).max(axis=1))
        parts.append((states, controls, departure, *map(_power_of_two, conditions), angles))
    return tuple(Units(time, _power_of_two(cost or total), *part) for part in parts)


def better_units(
    phases: Phases, units: tuple[Units, ...], solution: Solution
) -> tuple[Units, ...] | None:
    """New units from a solution that is far from one in `units`; None if these will do."""
    if not solution.converged:
        return None
    meshes = [on_host(part.mesh) for part in solution.phases]
    largest = [np.split(np.abs(x.points[: x.count + 1]).max(axis=0), 2) for x in meshes]
    state = max(states.max() for states, _ in largest)
    cost = max(np.max(states * costates) for states, costates in largest)
    if not any(_NOISE**2 < size < _TOO_SMALL or size > _NEAR for size in (state, cost)):
        return None
    paths = []
    for part, own, mesh, (states, _) in zip(solution.phases, units, meshes, largest, strict=True):
        rows = np.linspace(0, mesh.count, FLIGHTS).astype(int)
        controls = np.asarray(part.u(times := mesh.times[rows]))
        points = np.column_stack([times, mesh.points[rows, : states.size], controls])
        sizes = np.hstack([np.ptp(times), states, np.abs(controls).max(axis=0)])
        factors = np.hstack([own.time, own.state, own.control])
        sizes = np.where(sizes > _NOISE * min(state, 1), sizes, 1)
        paths.append(Sizes(points * factors, sizes * factors, 0.0))
    with np.errstate(all="ignore"):
        return _units(phases, paths, units[0].cost * (cost if cost > _NOISE**2 else 1))


@_by_structure
def _ones(dynamics: Dynamics) -> Units:
    """The units in which a phase is stated."""
    problem, args, one = dynamics.problem, dynamics.args, np.float64(1)
    (t, x), u = problem.start(args), control_bounds(dynamics)[0]
    vectors = x, u, problem.first_departure(args), *values_at(dynamics, t, x, u)[:4]
    fields: PyTree = *(np.ones(each.shape) for each in vectors), angle_controls(dynamics)
    return Units(one, one, *fields)


def _stated_units(phases: Phases) -> tuple[Units, ...]:
    flat = (flatten((dynamics,)) for dynamics in phases)
    return tuple(_ones(structure, kinds_of(leaves)) for leaves, structure in flat)


def units_fit(units: tuple[Units, ...], phases: Phases) -> bool:
    """Whether there is a unit for everything in these phases, and no other."""
    return bool(eqx.tree_equal(*jax.tree.map(np.shape, (units, _stated_units(phases)))))


def _found(phases: Phases) -> tuple[Units, ...] | None:
    with np.errstate(all="ignore"):
        if _starts_near_one(phases):
            return None
        units = _units(phases, estimated_sizes(phases))
    return None if _is_near_one(*jax.tree.leaves(units)) else units


def units_of(phases: Phases) -> tuple[Units, ...] | None:
    """Units for each phase; or None if it is known that the stated ones will do."""
    if not is_tracing():
        return _found(phases)
    ones = _stated_units(phases)
    return by_host(lambda phases: _found(phases) or ones, ones, frozen(phases))
