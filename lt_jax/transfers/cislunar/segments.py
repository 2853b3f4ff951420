"""A flight cut into segments, as the chain that `control/shooting/stabilised.py` optimises."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax._types import Numeric
from lt_jax.control.flow.dynamics import Dynamics
from lt_jax.control.flow.gauss import Collocation
from lt_jax.control.flow.integration import Flow, Mesh
from lt_jax.control.flow.options import Options
from lt_jax.control.flow.sensitivity import Tangent, push_forward
from lt_jax.control.results import RESULTS
from lt_jax.control.runtime.kernel import Kernel
from lt_jax.control.shooting.stabilised import Flown, Point, Scales, Slopes
from lt_jax.transfers.cislunar import charts
from lt_jax.transfers.cislunar.blocks import by_blocks
from lt_jax.transfers.cislunar.ends import Terminus, expanded
from lt_jax.transfers.cislunar.world import MASS, REWARD, SIZE, TIME, World, pose

_BLOCK = 16
_STATES = np.arange(SIZE)
_COSTATES = SIZE + 1 + _STATES
_OUTPUTS = np.append(_STATES, _COSTATES)
SHRINK = 1e-2
"""Costates are integrated at this share of their size, so that the states set the length of a step.
The Hamiltonian is homogeneous in them."""
_FACTORS = np.repeat([1.0, SHRINK], SIZE + 1)


class Task(NamedTuple):
    """A transfer in the units of its `World`."""

    world: World
    initial: Terminus
    target: Terminus
    duration: float | None
    acceleration: float
    """That of the full thrust at the start."""
    exhaust_speed: float

    @property
    def payoff(self) -> np.ndarray:
        """The payoff's gradient by the last node. Either objective is scaled as a delta-v."""
        if self.duration is None:
            return -self.acceleration * np.eye(SIZE)[TIME]
        return self.exhaust_speed * np.eye(SIZE)[MASS]


class Path(NamedTuple):
    """A flight as samples, which need not join."""

    places: np.ndarray
    """Sundman's variable."""
    states: np.ndarray
    costates: np.ndarray
    ends: np.ndarray
    """The parameters of the start and of the target."""


class Detail(NamedTuple):
    """What is kept of a flight for its derivatives and its samples."""

    meshes: list[np.ndarray]
    """The leaves of each segment's `Mesh`."""
    coordinates: np.ndarray
    """(first or last, segment, coordinate), in the charts of the nodes there."""
    costates: np.ndarray
    """Likewise, in Cartesian form."""
    jacobians: np.ndarray
    """Likewise, the derivatives of the state by the coordinates."""


class Segments(NamedTuple):
    """The segments of one task, between nodes that have these charts."""

    task: Task
    charts: charts.Chart
    scales: Scales
    tolerance: float = 1e-10
    """The error of a step."""

    @property
    def flow(self) -> tuple[Dynamics, Options]:
        """The canonical equations, and how they are integrated."""
        options = Options(
            step_tolerance=self.tolerance,
            max_step=1.5,
            max_steps=128,
            solver=Collocation(rtol=self.tolerance / 100, atol=self.tolerance / 1e4),
            # A spiral's Hessian is a small difference of large terms. Half the nodes resolve it,
            # but what loose sweeps leave makes it indefinite, and the steps short.
            jacobian_solver=Collocation(8, rtol=1e-10, atol=1e-13),
        )
        return pose(self.task.world), options

    def _ends(self, nodes: np.ndarray, costates: np.ndarray) -> list[list[np.ndarray]]:
        world = bare(self.task.world)
        return [
            [*map(np.asarray, expanded(world, end.form, self.charts.at(k), nodes[k], costates[k]))]
            for k, end in ((0, self.task.initial), (-1, self.task.target))
        ]

    @np.errstate(all="ignore")  # a step that goes too far overflows, and is refused
    def fly(self, point: Point) -> Flown | None:
        """Fly every segment from its node. None if one cannot be flown."""
        world, nodes = bare(self.task.world), point.nodes.copy()
        (nodes[0], *_), (nodes[-1], *_) = self._ends(point.nodes, point.costates)
        before, after = self.charts.at(slice(-1)), self.charts.at(slice(1, None))
        states, first = charts.placed(world, before, nodes[:-1])
        if not np.isfinite(first).all() or not np.linalg.det(first).all():
            return None
        costates = np.linalg.solve(first.mT, point.costates[..., None])[..., 0]
        starts = np.column_stack([states, 0 * point.lengths, costates, 1 + 0 * point.lengths])
        last_points, *meshes = by_blocks(
            _flown, self.flow, starts, point.lengths, rows=_BLOCK, costly=True
        )
        if not np.isfinite(last_points).all():
            return None
        arrivals = charts.located(world, after, last_points[:, _STATES])
        last = charts.placed(world, after, arrivals)[1]
        gaps = arrivals - nodes[1:]
        if not np.isfinite(gaps).all():
            return None
        turns = np.round(gaps[:, charts.LONGITUDE] / (2 * np.pi))
        gaps[:, charts.LONGITUDE] -= 2 * np.pi * turns * (after.kind != charts.ROTATING)
        both = (nodes[:-1], arrivals), (costates, last_points[:, _COSTATES]), (first, last)
        return Flown(
            point,
            self.task.payoff @ point.nodes[-1] + last_points[:, REWARD].sum(),
            gaps,
            np.einsum("kij,ki->kj", last, last_points[:, _COSTATES]),
            Detail(meshes, *map(np.array, both)),
        )

    def slopes(self, flown: Flown) -> Slopes | None:
        """The derivatives of a flight, in the charts of its nodes."""
        world, (meshes, coordinates, costates, (first, last)) = bare(self.task.world), flown.detail
        sides = self.charts.at(slice(-1)), self.charts.at(slice(1, None))
        early, late = map(charts.curvatures, (world, world), sides, coordinates, costates)
        hamiltonians, flows = by_blocks(_slopes, self.flow, *meshes, rows=_BLOCK, costly=True)
        # A costate μ in a chart is Jᵀλ, so δμ = Jᵀδλ + K δy, with the curvature K.
        zero, inverse = np.zeros_like(first), np.linalg.inv(first).mT
        into = np.block([[first, zero], [-inverse @ early, inverse]])
        inverse = np.linalg.inv(last)
        flows[:, :, :-1] = flows[:, :, :-1] @ into
        flows[:, :-1] = np.block([[inverse, zero], [late @ inverse, last.mT]]) @ flows[:, :-1]
        ends = self._ends(
            flown.point.nodes, np.array([flown.point.costates[0], flown.costates[-1]])
        )
        (_, leaving, bend), (_, arriving, last_bend) = ends
        found = Slopes(flows, hamiltonians, leaving, bend, arriving, last_bend, self.task.payoff)
        return found if all(np.isfinite(each).all() for each in found) else None

    def gain_by_delay(self, flown: Flown) -> float:
        """The derivative of an extremal's payoff by a fixed time of arrival. The target moves."""
        costates = flown.costates[[0, -1]]
        return float(-costates[-1] @ self._ends(flown.point.nodes, costates)[-1][1][:, TIME])

    def path(self, flown: Flown, *, nodes: bool = False, halved: Numeric = False) -> Path:
        """The start of every step, or only the `nodes` and the middles of the `halved` segments;
        and the end of the last step."""
        counts, places, points = flown.detail.meshes[:3]
        kept = np.arange(places.shape[1]) < counts[:, None]
        if nodes:
            off = np.where(kept, np.abs(places - flown.point.lengths[:, None] / 2), np.inf)
            kept = np.eye(places.shape[1], dtype=bool)[off.argmin(axis=1) * halved]
            kept[:, 0] = True
        kept[-1, counts[-1]] = True
        places = places + (np.cumsum(flown.point.lengths) - flown.point.lengths)[:, None]
        points, ends = points[kept] / _FACTORS, flown.point.nodes[[0, -1]]
        return Path(places[kept], points[:, _STATES], points[:, _COSTATES], ends)


def bare(world: World) -> World:
    """The world with only what the charts read, so that they compile once for each sky."""
    return world._replace(engine=None, forces=(), shadows=())  # type: ignore[arg-type]


@Kernel
def _flown(flow: tuple[Dynamics, Options], starts: Array, lengths: Array) -> tuple:
    def one(given: tuple[Array, Array]) -> tuple:
        # With three steps or more in a segment, the next nodes have places to choose from.
        options = replace(flow[1], max_step=jnp.minimum(flow[1].max_step, given[1] / 3))
        mesh, result = Flow(flow[0], options, jnp.zeros(()), given[1]).run(given[0] * _FACTORS)
        last = jnp.where(result == RESULTS.successful, mesh.points[mesh.count], jnp.nan)
        return last / _FACTORS, *jax.tree.leaves(mesh)

    return jax.lax.map(one, (starts, lengths))


@Kernel
def _slopes(flow: tuple[Dynamics, Options], *meshes: Array) -> tuple:
    """H of each segment; and the derivatives of its last state and costate, and of H, by its first
    state and costate and its length."""
    dynamics, options = flow
    still, changes = jax.tree.map(lambda _: None, dynamics), np.diag(_FACTORS)[_OUTPUTS]

    def one(mesh: Mesh) -> tuple:
        def column(change: Numeric) -> Array:
            tangent = Tangent(still, jnp.zeros(()), change, jnp.zeros(()))
            return push_forward(dynamics, options.jacobian_solver, mesh, tangent, keep=False)[1]

        by_start = jax.vmap(column, out_axes=1)(changes)[_OUTPUTS]
        by_length = dynamics.vector_field(*mesh.row(mesh.count))[_OUTPUTS]
        rate = dynamics.vector_field(*mesh.row(0))
        of_hamiltonian = jnp.hstack([-rate[_COSTATES] / SHRINK, rate[_STATES], 0.0])
        rows = jnp.vstack(
            [jnp.column_stack([by_start, by_length]) / _FACTORS[_OUTPUTS, None], of_hamiltonian]
        )
        return dynamics.hamiltonian(*mesh.row(0)) / SHRINK, rows

    return jax.lax.map(one, Mesh(*meshes))
