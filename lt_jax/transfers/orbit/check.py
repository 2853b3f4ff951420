"""The check of an orbit transfer: its control is flown again, and its physics audited."""

from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from lt_jax.control.flow.dynamics import Dynamics
from lt_jax.control.flow.integration import Mesh
from lt_jax.control.flow.options import Options
from lt_jax.control.flow.path_checks import BALANCE, passes
from lt_jax.control.runtime.kernel import Kernel, on_host
from lt_jax.control.shooting.solution import Solution
from lt_jax.transfers.orbit import operations, trajectory
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.sampling import WIDTH, Samples, programme, sample
from lt_jax.transfers.search.moves import leg_of
from lt_jax.transfers.verify import audit, operating
from lt_jax.transfers.verify.audit import points_of
from lt_jax.transfers.verify.flight import fly
from lt_jax.transfers.verify.own_parts import has_own_physics, own_output

MISS_LIMIT = 1e-6
"""The largest miss that passes, relative to the final radius, speed, mass and time."""
_JUMP = (
    "a force or engine of your own jumps, or is not finite, on its path: smooth a jump over, as "
    "with tanh. The same goes for the rate of a state"
)
_AUDITED_STEPS = 4
_NODES = (1 + np.polynomial.legendre.leggauss(16)[0][[3, 8, 12]]) / 2
"""Three of the collocation's, at which a step's polynomial has the exact rates."""


class Check(NamedTuple):
    """How far the flight ends from the nearest point of the target, and what the audit found."""

    position_miss_km: float
    velocity_miss_m_s: float
    shadow_miss_s: float
    fault: str | None


def check(model: Model, solution: Solution, history: Samples) -> Check:
    """Of a solution and its whole history."""
    spec, leg, mesh = model.spec, model.with_whole_end(leg_of(solution)), on_host(solution.mesh)
    first, last = points_of(history)[[0, -1]]
    control = programme(trajectory.describe, solution)
    points, position, velocity = fly(leg._replace(shadow=None), first, control)
    sizes = [*np.linalg.norm(last[:6].reshape(2, 3), axis=1), first[6], leg.coordinates.clock_days]
    sizes += [max(each.scale, abs(last[k])) for k, each in enumerate(leg.coordinates.states, 8)]
    misses = position, velocity / 1e3, *np.abs(np.vstack([first, points])[-1] - last)[6:]
    if not np.max(np.array(misses) / np.array(sizes)) <= MISS_LIMIT:
        fault = f"flown again, its control misses by {position:.3g} km"
        return Check(position, velocity, np.nan, fault)
    events = np.asarray(mesh.events)[: mesh.count]
    on_edge = (events >= 0) & (events < leg.shadow_edges)
    seconds, placed = audit.edge_misses(spec, points[on_edge], events[on_edge] == 1)
    found = audit.end_fault(spec, history, target=model.own_end is None)
    if not (found or placed):
        found = f"an edge of its shadow is off by {seconds:.3g} s"
    if not found and mesh.count:
        found = audit.throttle_fault(spec, history)
    if has_own_physics(spec.parts) and not _is_balanced(solution.dynamics, solution.options, mesh):
        return Check(position, velocity, seconds, _JUMP)
    if not found and mesh.count:
        stencils = _stencils(solution, history)
        own = own_output(leg, spec.parts, points_of(audit.middles(stencils)))
        found = audit.motion_fault(spec, stencils, own)
    if not found and mesh.count and spec.operating.given:
        broken = operating.fault(spec, leg._replace(shadow=None), first, control)
        return Check(position, velocity, seconds, broken or _peak_fault(spec, solution, history))
    return Check(position, velocity, seconds, found and f"it is not the mission's: {found}")


def _peak_fault(spec: OrbitTransfer, solution: Solution, history: Samples) -> str | None:
    """A turn that is too fast, but so brief that it may lie between two stops of the flight."""
    if (most := spec.operating.max_slew_deg_h) is None:
        return None
    sampler = partial(trajectory.at_revolutions, solution)
    peak = operations.max_slew_deg_h(history, sampler, operations.LIMITED_INTERVALS)
    return (
        None if peak <= most else f"it breaks limits.max_slew_deg_h: it turns at {peak:.6g} deg/h"
    )


@Kernel
def _is_balanced(dynamics: Dynamics, options: Options, mesh: Mesh) -> Array:
    return passes(dynamics, options, mesh, [BALANCE])[0]


def _stencils(solution: Solution, history: Samples) -> Samples:
    """In long steps all through the flight, under thrust and in coasts."""
    mesh = on_host(solution.mesh)
    lengths = np.diff(mesh.times[: mesh.count + 1])
    lengths = lengths * ~solution.dynamics.in_soft_edge(mesh.modes[: mesh.count].T)
    burning = np.bincount(history["step"], history["throttle"], len(lengths)) > 0
    parts = np.array_split(np.arange(len(lengths)), min(_AUDITED_STEPS, len(lengths)))
    steps = [*(part[np.argmax(lengths[part])] for part in parts), np.argmax(lengths * burning)]
    steps = [k for k in steps if lengths[k] >= 1e-2 * lengths.max()]
    places = np.resize(_NODES[:, None] + audit.STENCIL, WIDTH)
    rows = sample(trajectory.describe, solution, np.array(steps), np.tile(places, (len(steps), 1)))
    size = len(audit.STENCIL)
    return {
        key: values[:, : size * len(_NODES)].reshape(-1, size, *values.shape[2:])
        for key, values in rows.items()
    }
