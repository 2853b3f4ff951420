"""Cut a collocated phase into the segments of multiple shooting."""

import functools

import jax
import numpy as np
from jaxtyping import Array

from lt_jax.control.direct.radau.elements import Table
from lt_jax.control.direct.radau.program import in_blocks
from lt_jax.control.direct.radau.refinement import values_at, within
from lt_jax.control.direct.radau.setting import Setting
from lt_jax.control.direct.radau.structure import Plan, Structure
from lt_jax.control.flow.dynamics import Dynamics
from lt_jax.control.flow.steering.held import HIGHEST, Form
from lt_jax.control.runtime.kernel import Kernel
from lt_jax.control.shooting.junctions import Junctions
from lt_jax.control.shooting.segments import Nodes

_SEGMENT = 4.0
"""The most by which errors may grow in one segment, as a natural logarithm, or turn, in radians."""
_SWING = 0.5
"""The most by which a control may change in one segment of an arc, relative to 1 + itself."""
_FEWEST = 8
"""The fewest segments. Each count is compiled anew, so counts are powers of two."""
_MOST = 2**14
"""The most segments of one phase."""
_JUNCTIONS = 4
"""The room for junctions is a multiple of this, so that few programs are compiled."""
_LINEAR = 1e-10


@Kernel
def _linearised(dynamics: Dynamics, t: Array, z: Array) -> tuple[Array]:
    def at(t: Array, z: Array) -> Array:
        return jax.jacfwd(dynamics.vector_field, 1)(t, z, dynamics.events(t, z) > 0)

    return (jax.vmap(at)(t, z),)


def _exponents(setting: Setting, table: Table, matrices: np.ndarray) -> np.ndarray:
    """The eigenvalues of the linearised flow on each interval, times the interval's length."""
    t0, t1 = table.head[setting.layout.states :][:2]
    rates = np.linalg.eigvals(np.nan_to_num(matrices, posinf=0, neginf=0))
    return rates * (t1 - t0) * np.diff(table.shares)[:, None]


def _effort(table: Table, exponents: np.ndarray) -> np.ndarray:
    """How many segments the flow needs, up to each edge of the table."""
    turns = np.append(0, np.cumsum(np.abs(exponents).max(axis=1))) / _SEGMENT
    return turns + _FEWEST / 2 * table.shares


def _count(effort: float) -> int:
    return max(_FEWEST, 2 ** int(np.ceil(np.log2(effort))))


def of_one_arc(setting: Setting, table: Table) -> tuple[float, Nodes | None]:
    """Choose the multiple-shooting nodes of a collocated phase that is a single arc.

    Returns the logarithm of the factor by which errors grow over the phase, and the nodes. Those
    are None if more than `_MOST` would be needed.
    """

    def points(shares: np.ndarray) -> np.ndarray:
        values = values_at(setting.layout, table, shares)
        return np.hstack([values.state, values.costate])

    t0, t1 = table.head[setting.layout.states :][:2]
    middles, dynamics = within(table.shares, np.array([0.5])), setting.bolza.dynamics
    given = t0 + (t1 - t0) * middles, points(middles)
    exponents = _exponents(
        setting, table, *in_blocks(functools.partial(_linearised, dynamics), *given)
    )
    growth, effort = exponents.real.max(axis=1).sum(), _effort(table, exponents)
    if (count := _count(effort[-1])) > _MOST:
        return growth, None
    # Off the simple fractions, at which a symmetric problem has its switches.
    places = (np.arange(1, count) - 0.137) / count
    shares = np.append(np.interp(places * effort[-1], effort, table.shares), 1)
    return growth, Nodes(shares, points(shares))


def of_arcs(structure: Structure, plan: Plan) -> Nodes | None:
    """The nodes for shooting along a plan's arcs; None if one cannot be shot.

    An arc on a constraint of too high an order cannot.
    """
    table, edges = structure.table, np.array([0, *(stretch.last for stretch in plan.stretches)])
    if any(structure.orders[k] > HIGHEST for stretch in plan.stretches for k in stretch.active):
        return None
    owners = np.searchsorted(edges, structure.middles) - 1
    _, (_, matrices, controls, misses) = structure.sample(plan, owners, structure.middles)
    if not np.isfinite(controls).all():
        return None
    form = structure.form(plan)
    form = Form(form.orders, form.singular, linear=bool(misses.max() < _LINEAR))
    effort = _effort(table, _exponents(structure.setting, table, matrices))
    if not form.linear:  # Newton's method starts from one control in each segment
        w = structure.w
        swings = np.abs(np.diff(w, axis=0)) / np.minimum(
            1 + np.abs(w[1:]), structure.spans[1:] + 1e-300
        )
        effort[2:] += np.cumsum(np.minimum(swings.max(axis=1) / _SWING, 1) * (np.diff(owners) == 0))
    efforts = np.interp(edges, table.shares, effort)
    if (count := _count(efforts[-1] + len(edges) - 1)) > _MOST:
        return None
    # Each arc has one segment, and its share of the others.
    segments = np.round(efforts / efforts[-1] * (count + 1 - len(edges))).astype(int)
    segments += np.arange(len(edges))
    shares = np.interp(np.interp(np.arange(count + 1), segments, efforts), effort, table.shares)
    owners = np.repeat(np.arange(len(edges) - 1), np.diff(segments))
    places = owners + (shares[1:] - edges[owners]) / np.diff(edges)[owners]
    places[segments[1:] - 1] = np.arange(1, len(edges))
    arcs = structure.sample(plan, owners, within(shares, np.array([0.5])))[0]
    points = structure.sample(plan, owners, shares[1:])[1][0]
    spare = -(len(edges) - 2) % _JUNCTIONS or _JUNCTIONS * (len(edges) == 2)
    columns = segments, edges, *_jumps(structure, plan, edges)
    rows = np.minimum(np.arange(len(edges) + spare), len(edges) - 1)
    segments, edges, *jumps = (column[rows] for column in columns)
    for column in jumps:
        column[len(rows) - 1 - spare : -1] = 0
    return Nodes(places, points, Junctions(form, arcs, segments, edges, *jumps))


def _jumps(structure: Structure, plan: Plan, edges: np.ndarray) -> tuple[np.ndarray, ...]:
    """The `jumps`, `jumping` and `tangent` of `Junctions`, at each edge between arcs."""
    orders = np.array(structure.orders[: np.count_nonzero(structure.orders)])
    jumps = np.zeros((edges.size, 2, orders.size))
    jumping, tangent = np.zeros((2, *jumps.shape), bool)
    for k, stretch in enumerate(plan.stretches):
        for contact in structure.within(stretch):
            limit = contact.limit
            if limit < orders.size and not (k and limit in plan.stretches[k - 1].active):
                jumps[k] += structure.tails(contact, edges[k : k + 1], whole=True)[0]
                jumping[k, : orders[limit], limit] = tangent[k, : orders[limit], limit] = True
    for number, share in plan.touches:
        k, contact = np.abs(edges - share).argmin(), structure.contacts[number]
        at_end = share in (0, 1)
        level = not at_end or structure.is_level(contact, share)
        jumping[k, :, contact.limit] = True, level and at_end
        tangent[k, :, contact.limit] = True, level
        jumps[k] += structure.tails(contact, edges[k : k + 1], whole=True)[0]
    return jumps * jumping, jumping, tangent
