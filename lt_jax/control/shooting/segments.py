"""Multiple shooting: one phase, cut into segments that are flown side by side.

It serves a flow that is too sensitive for one shot, and one that runs along arcs. To the unknowns y
of single shooting it adds those of the junctions between arcs, and the point at each segment's end.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from lt_jax._types import Numeric, PyTree
from lt_jax.control.flow.dynamics import Dynamics, split
from lt_jax.control.flow.integration import Flow, Mesh
from lt_jax.control.flow.path_checks import running_cost
from lt_jax.control.flow.sensitivity import Tangent, push_forward
from lt_jax.control.problem import replaced
from lt_jax.control.results import RESULTS, choose, code_of, from_code
from lt_jax.control.runtime.lockstep import in_turn_on_cpu
from lt_jax.control.shooting.conditions import End
from lt_jax.control.shooting.junctions import Junctions
from lt_jax.control.shooting.system import Shooting

_STEPS_A_SEGMENT = 4
"""A solution's mesh has room for at least this many steps a segment, on average."""
_UNEVEN = 4
"""One segment may take this many times its even share of the mesh's rows."""
_FEWEST_ROWS = 64
"""One segment has room for at least this many steps."""


class Nodes(NamedTuple):
    """The nodes of multiple shooting, at which the segments end."""

    places: Numeric
    """For each node, the index of its arc plus the share of that arc which lies before it."""
    points: Numeric
    """The state and costate at each node before any jump, as (segment, 2n)."""
    junctions: Junctions | None = None
    """The junctions between arcs; None if the phase is one arc, whose controls switch by events."""
    table: PyTree = None
    """The collocated path that the arcs were read from, to start from if they change."""

    @property
    def shares(self) -> Array:
        """The time of each node, as a share of the span."""
        if self.junctions is None:
            return self.places
        knots = self.junctions.shares
        return jnp.interp(self.places, jnp.arange(knots.size), knots)


class Segments(eqx.Module):
    """The segments of one phase at given unknowns. Their meshes have a first axis of segments."""

    shooting: Shooting
    y: Array
    nodes: Nodes

    @property
    def unknowns(self) -> Array:
        """All unknowns: the points, and then the *head*, which is y and those of the junctions."""
        junctions = [] if self.nodes.junctions is None else [self.nodes.junctions.unknowns]
        return jnp.hstack([jnp.ravel(self.nodes.points), self.y, *junctions])

    def moved(self, unknowns: Array) -> "Segments":
        """These segments with their `unknowns` replaced."""
        nodes, cut = self.nodes, self.nodes.points.size
        points, y, rest = jnp.split(unknowns, [cut, cut + self.y.size])
        nodes = nodes._replace(points=points.reshape(nodes.points.shape))
        if nodes.junctions is not None:
            nodes = nodes._replace(junctions=nodes.junctions.moved(rest))
        return Segments(self.shooting, y, nodes)

    @property
    def marks(self) -> Array:
        """The segments at whose ends conditions hold. The last may be named more than once."""
        if self.nodes.junctions is None:
            return jnp.array([len(self.nodes.points) - 1])
        return self.nodes.junctions.segments[1:] - 1

    def dynamics(self, k: ArrayLike) -> Dynamics:
        """The dynamics of segment k."""
        junctions, dynamics = self.nodes.junctions, self.shooting.dynamics
        return dynamics if junctions is None else junctions.held(dynamics, k)

    @property
    def _rows(self) -> int:
        return max(self.shooting.options.max_steps, _STEPS_A_SEGMENT * len(self.nodes.points))

    def _each(self, function: Callable[..., PyTree], *columns: PyTree) -> PyTree:
        """`function(dynamics, ...)` of every segment."""

        def one(k: Array, *given: PyTree) -> PyTree:
            return in_turn_on_cpu(lambda: function(self.dynamics(k), *given))

        return jax.vmap(one)(jnp.arange(len(self.nodes.points)), *columns)

    def spans(self) -> Array:
        """A row for each segment: its first time, its last time, and its first point."""
        (t0, z0, t1), nodes = self.shooting.launch(self.y), self.nodes
        shares = jnp.append(0, nodes.shares)
        times, points = t0 * (1 - shares) + t1 * shares, jnp.vstack([z0, nodes.points[:-1]])
        if (junctions := nodes.junctions) is not None:
            held = junctions.held(self.shooting.dynamics, 0)

            def begun(k: Array, t: Array, z: Array) -> Array:
                return held.jumped(t, z, junctions.jumps_before(k))

            points = jax.vmap(begun)(jnp.arange(len(points)), times[:-1], points)
        return jnp.column_stack([times[:-1], times[1:], points])

    def fly(self) -> tuple[Mesh, Array]:
        """Integrate each segment from the node before it: the meshes, and the worst result code."""
        spans, options = self.spans(), self.shooting.options
        rows = min(self._rows, max(_UNEVEN * self._rows // len(spans), _FEWEST_ROWS))
        longest = options.max_step
        if self.dynamics(0).event_count:  # events are sought within each step
            longest = jnp.minimum(longest, (spans[-1, 1] - spans[0, 0]) / 8)

        def fly(dynamics: Dynamics, span: Array) -> tuple[Mesh, Array]:
            t0, t1 = span[0], jnp.where(span[1] >= span[0], span[1], jnp.nan)
            step = jnp.minimum(longest, 2 * (t1 - t0))
            own = dataclasses.replace(options, max_steps=rows, max_step=step)
            mesh, result = Flow(dynamics, own, t0, t1).run(span[2:])
            return mesh, code_of(result)

        meshes, codes = self._each(fly, spans)
        full = jnp.sum(meshes.count) > self._rows
        return meshes, jnp.where(full, code_of(RESULTS.max_steps_reached), jnp.max(codes))

    def columns(self, meshes: Mesh, moves: Callable, count: int, *, keep: bool) -> tuple:
        """The derivatives of each segment's times and points.

        They are by its row of `spans`, and then by `count` parameters. `moves` takes a change of
        those to a change of the dynamics. Unless `keep`, they are those of the segment's end alone.
        """
        size, solver = 2 + meshes.points.shape[-1], self.shooting.options.solver

        def segment(dynamics: Dynamics, mesh: Mesh) -> tuple[Array, Array]:
            def column(axis: Array) -> tuple[Array, Array]:
                moved, still = moves(axis[size:]), jax.tree.map(lambda _: None, dynamics)
                moved = replaced(still, problem=moved.problem, args=moved.args)
                first = Tangent(moved, axis[0], axis[2:size], axis[1])
                return push_forward(dynamics, solver, mesh, first, keep=keep)

            return jax.vmap(column, out_axes=-1)(jnp.eye(size + count))

        return self._each(segment, meshes)

    def ends(self, meshes: Mesh) -> tuple[End, End, Array]:
        """The start and the end of the phase, and the conditions at the junctions between arcs."""
        (t0, z0, t1), points = self.shooting.launch(self.y), self.nodes.points
        first, last = meshes.modes[:, 0], last_rows(meshes.modes, meshes)
        start, end = End(t0, z0, first[0]), End(t1, points[-1], last[-1])
        if (junctions := self.nodes.junctions) is None:
            return start, end, jnp.zeros(0)
        modes = jnp.vstack([first[:1], last]), jnp.vstack([first, last[-1:]])
        conditions = junctions.conditions(
            self.shooting.dynamics,
            t0 * (1 - junctions.shares) + t1 * junctions.shares,
            jnp.vstack([z0, points])[junctions.segments],
            jnp.stack(modes)[:, junctions.segments],
        )
        if junctions.form.pure:
            held = junctions.held(self.shooting.dynamics, 0)
            start = start._replace(push=held.push(t0, split(z0)[0], junctions.jumps[0]))
            end = end._replace(push=-held.push(t1, split(end.z)[0], junctions.jumps[-1]))
        return start, end, conditions

    def cost(self, meshes: Mesh) -> Array:
        """The integral of the running cost."""

        def own(row: tuple) -> Array:
            return running_cost(self.dynamics(row[0]), self.shooting.options, row[1])

        return jnp.sum(jax.lax.map(own, (jnp.arange(len(meshes.count)), meshes)))

    def vetted(self, result: RESULTS, meshes: Mesh) -> RESULTS:
        """`result`, unless it is a success whose path fails a test."""
        if (junctions := self.nodes.junctions) is not None:
            unfit = (result == RESULTS.successful) & ~junctions.fit
            result = choose(unfit, RESULTS.other_arcs, result)

        def own(dynamics: Dynamics, mesh: Mesh) -> Array:
            return code_of(Shooting(dynamics, self.shooting.options).vetted(result, mesh))

        return from_code(jnp.max(self._each(own, meshes)))

    def joined(self, meshes: Mesh) -> Mesh:
        """The segments' meshes joined into one."""
        totals, rows = jnp.cumsum(meshes.count), jnp.arange(self._rows + 1)
        k = jnp.minimum(jnp.searchsorted(totals, rows, side="right"), len(totals) - 1)
        j = jnp.minimum(rows - (totals - meshes.count)[k], meshes.count[k])
        columns = meshes.times, meshes.points, meshes.modes, meshes.events
        return Mesh(totals[-1], *(column[k, j] for column in columns))


def last_rows(rows: Array, meshes: Mesh) -> Array:
    """The row at the end of each segment."""
    return rows[jnp.arange(len(rows)), meshes.count]
