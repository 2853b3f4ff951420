"""Shooting over any number of phases, whose ends are tied by equalities and inequalities.

A phase runs from a first point (x, t) to a last one. The vector w holds those points for each
phase in turn, and then any parameters. A payoff that is linear in w is maximised, while rows c(w)
stay within bounds. With multipliers ν and L = payoff + ν·c, transversality says that (λ, −H) is
∂L/∂(x, t) at the last point of a phase and its negative at the first, and that L is stationary in
the parameters. So the links, the costates' jumps and the free dates all follow from c.

Phases of one structure share one compiled flow, and Newton's method runs on the host with a sparse
matrix. The work then grows in proportion to the phases, and nothing compiles for their number.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from lt_jax.control.flow.dynamics import Dynamics, Mode, Point, split
from lt_jax.control.flow.integration import Flow, Mesh
from lt_jax.control.flow.options import Options
from lt_jax.control.flow.sensitivity import Tangent, push_forward
from lt_jax.control.problem import Scalar
from lt_jax.control.results import RESULTS
from lt_jax.control.runtime import budget
from lt_jax.control.runtime.kernel import Job, Kernel

_SHORTEST_STEP = 1 / 40
"""Newton's method ends where it would take less than this share of its step."""
_SADDLE = 1e-3
"""A response of the wrong sign counts once it exceeds this share of the largest response."""
_FLAT = 1e-5
"""A curvature under this share of the `metric` is none, as in a date within a coast."""
_GIVE = 1e-9
"""In Newton's matrix alone, the last state of a phase moves by so much of its costate. Without
that, the matrix is singular where a phase has no control and the ties fix both of its ends."""


class Rows(NamedTuple):
    """The rows c at some w."""

    values: np.ndarray
    jacobian: sparse.csr_array
    hessian: sparse.csr_array
    """Of ν·c, for the multipliers that were given."""


class Ties(NamedTuple):
    """What ties the phases together, and what is maximised."""

    rows: Callable[[np.ndarray, np.ndarray], Rows]
    """From w, and a multiplier for each row."""
    bounds: np.ndarray
    """The least and the most of each row. They are equal for an equality, and may be infinite."""
    payoff: np.ndarray
    """Its gradient by w."""
    metric: np.ndarray
    """For each number of w that is chosen freely, about the curvature of the cost in it; else 0."""


class Unknowns(NamedTuple):
    """A point of the search."""

    points: np.ndarray
    """The vector w."""
    costates: np.ndarray
    """A row for the first point of each phase."""
    multipliers: np.ndarray
    """One for each equality, and then one for each finite bound of the other rows."""

    def moved(self, step: np.ndarray) -> "Unknowns":
        """With a vector added that holds the three fields in turn."""
        parts = np.split(step, np.cumsum([each.size for each in self[:2]]))
        return Unknowns(*(a + b.reshape(a.shape) for a, b in zip(self, parts, strict=True)))


class _Trial(NamedTuple):
    unknowns: Unknowns
    residual: np.ndarray
    meshes: list[Mesh]
    rows: Rows
    slacks: np.ndarray


class Linked:
    """The square system of the maximum principle over all phases.

    Args:
        phases: the dynamics of each. Their own ends and payoffs are not read.
        options: of the flows. Its `tolerance` bounds the residual of a root.
        ties: the rows, their bounds and the payoff.
        barrier: the product of each inequality's slack and its multiplier; 0 is exact.
    """

    def __init__(
        self, phases: Sequence[Dynamics], options: Options, ties: Ties, barrier: float = 0.0
    ) -> None:
        self.phases, self.options, self.ties, self.barrier = phases, options, ties, barrier
        lower, upper = ties.bounds.T
        equal = lower == upper
        chosen = [np.flatnonzero(x) for x in (equal, *(np.isfinite(ties.bounds.T) & ~equal))]
        signs = np.repeat([1.0, 1.0, -1.0], [len(each) for each in chosen])
        places = np.arange(len(signs)), np.hstack(chosen)
        self._signed = sparse.csr_array((signs, places), shape=(len(signs), len(lower)))
        self._levels = signs * np.hstack([lower[chosen[0]], lower[chosen[1]], upper[chosen[2]]])
        self._is_bound = places[0] >= len(chosen[0])

    def prepare(self, states: int) -> list[Job]:
        """Jobs that compile the flow and its derivative, for so many states in the first phase."""
        dynamics, rows, time = self.phases[0], self.options.max_steps + 1, np.float64(0)
        columns = ((), float), ((2 * states,), float), ((dynamics.event_count,), bool), ((), int)
        mesh = Mesh(*jax.device_put([np.int64(0), *(np.zeros((rows, *x), t) for x, t in columns)]))
        flow = _flown.prepare(dynamics, self.options, time, np.zeros(2 * states), time)
        return [flow, _slopes.prepare(dynamics, self.options, mesh)]

    def start(self, points: np.ndarray, costates: np.ndarray) -> Unknowns | None:
        """Add the multipliers that best meet transversality. None if a phase cannot be flown."""
        bare = Unknowns(points, costates, np.zeros(len(self._levels)))
        if (trial := self._trial(bare, 0.0, points)) is None:
            return None
        normals = self._signed @ trial.rows.jacobian
        slack = sparse.diags_array(1e-12 + 1e3 * (self._is_bound * trial.slacks.clip(0)) ** 2)
        matrix = (normals @ normals.T + slack).tocsc()
        best = -splu(matrix).solve(normals @ trial.residual[: points.size])
        return bare._replace(multipliers=np.where(self._is_bound, best.clip(0), best))

    def root(self, start: Unknowns, pull: float = 0.0) -> Unknowns | None:
        """The root that damped Newton steps reach, or None.

        The payoff is lowered by ½ `pull` times the squared distance, in the `metric`, from the
        points of `start`. That keeps the root near them, and turns a saddle into a maximum.
        """
        here = self._trial(start, pull, start.points)
        for _ in range(int(self.options.max_iterations)):
            if here is None or np.abs(here.residual).max() <= self.options.tolerance:
                return here and here.unknowns
            budget.affordable(1)
            factors = self._factors(here, pull)
            here = factors and self._damped(here, factors, pull, start.points)
        return None

    def is_maximum(self, root: Unknowns, pull: float = 0.0) -> bool:
        """Whether the payoff curves upwards in nothing that the ties leave free.

        The response of the points to a force on them is the inverse of the reduced Hessian, and is
        defined even where a phase has no control and cannot join two arbitrary points.
        """
        trial = self._trial(root, pull, root.points)
        if trial is None or (factors := self._factors(trial, pull + _FLAT)) is None:
            return False
        free = np.flatnonzero(self.ties.metric)
        sizes, forces = np.sqrt(self.ties.metric[free]), np.zeros((trial.residual.size, free.size))
        forces[free, np.arange(free.size)] = sizes
        response = sizes[:, None] * factors.solve(forces)[free]
        values = np.linalg.eigvalsh(np.nan_to_num(response + response.T))
        curved = values[values > -1 / _FLAT]
        return bool(values[-1] <= _SADDLE * -curved.min(initial=-1e-2))

    def meshes(self, root: Unknowns) -> list[Mesh]:
        """The flow of each phase."""
        given = zip(self.phases, self._ends(root), root.costates, strict=True)
        return [
            flown(x, self.options, ends[0], costate, ends[1, -1])[0] for x, ends, costate in given
        ]

    def _damped(
        self, here: _Trial, factors: SuperLU, pull: float, anchor: np.ndarray
    ) -> _Trial | None:
        """The longest share of Newton's step that shortens the next step, or else the residual."""
        step = -factors.solve(here.residual)
        share = 1.0
        while share >= _SHORTEST_STEP and np.isfinite(step).all():
            if trial := self._trial(here.unknowns.moved(share * step), pull, anchor):
                pairs = (factors.solve(trial.residual), step), (trial.residual, here.residual)
                if any(np.linalg.norm(a) < (1 - share / 4) * np.linalg.norm(b) for a, b in pairs):
                    return trial
            share /= 2.5
        return None

    def _ends(self, unknowns: Unknowns) -> np.ndarray:
        """The points as an array (phase, first or last, state and then time)."""
        count, size = unknowns.costates.shape
        return unknowns.points[: count * 2 * (size + 1)].reshape(count, 2, size + 1)

    def _trial(self, unknowns: Unknowns, pull: float, anchor: np.ndarray) -> _Trial | None:
        points, costates, multipliers = unknowns
        ends, meshes, outputs = self._ends(unknowns), [], []
        for dynamics, (first, last), costate in zip(self.phases, ends, costates, strict=True):
            mesh, output = flown(dynamics, self.options, first, costate, last[-1])
            if not np.isfinite(output).all():
                return None
            meshes.append(mesh)
            outputs.append(output)
        momenta, arrivals = np.split(np.array(outputs), [ends[0].size], axis=1)
        rows = self.ties.rows(points, self._signed.T @ multipliers)
        slacks = self._signed @ rows.values - self._levels
        slope = self.ties.payoff + rows.jacobian.T @ (self._signed.T @ multipliers)
        slope -= pull * self.ties.metric * (points - anchor)
        slope[: momenta.size] += momenta.ravel()
        either = _complementary(slacks, multipliers, self.barrier)
        residual = np.hstack(
            [slope, (arrivals - ends[:, 1, :-1]).ravel(), np.where(self._is_bound, either, slacks)]
        )
        sound = np.isfinite(residual).all()
        return _Trial(unknowns, residual, meshes, rows, slacks) if sound else None

    def _factors(self, trial: _Trial, pull: float) -> SuperLU | None:
        """The LU factors of the residual's Jacobian; None if it is singular."""
        points, costates, multipliers = trial.unknowns
        size, entries = costates.shape[1], []
        for k, (dynamics, mesh) in enumerate(zip(self.phases, trial.meshes, strict=True)):
            ends = 2 * (size + 1) * k + np.arange(2 * size + 2)
            own = points.size + size * k + np.arange(size)
            inputs = np.hstack([ends[: size + 1], own, ends[-1]])
            places = np.meshgrid(np.append(ends, own), inputs, indexing="ij")
            slopes = np.array(_slopes(dynamics, self.options, mesh))
            slopes[-size:] -= _GIVE * slopes[size + 1 : 2 * size + 1]
            entries.append([np.ravel(x) for x in (slopes, *places)])
            entries.append([-np.ones(size), own, ends[size + 1 : -1]])
        values, row, column = map(np.hstack, zip(*entries, strict=True))
        inner = (points.size + costates.size,) * 2
        curvature = trial.rows.hessian - pull * sparse.diags_array(self.ties.metric)
        flows = sparse.coo_array((values, (row, column)), inner) + _padded(curvature, inner)
        normals = _padded(self._signed @ trial.rows.jacobian, (multipliers.size, inner[0]))
        slopes = _complementary_slopes(trial.slacks, multipliers, self.barrier)
        by_slack, by_multiplier = np.where(self._is_bound, slopes, [[1.0], [0.0]])
        lower = [sparse.diags_array(by_slack) @ normals, sparse.diags_array(by_multiplier)]
        matrix = sparse.block_array([[flows, normals.T], lower], format="csc")
        sizes = np.append(*(abs(matrix).sum(axis) for axis in (0, 1)))
        if not np.all(np.isfinite(sizes) & (sizes > 0)):  # SuperLU would print errors of its own
            return None
        try:
            return splu(matrix)
        except RuntimeError:
            return None


def _padded(matrix: sparse.sparray, shape: tuple[int, ...]) -> sparse.coo_array:
    matrix = sparse.coo_array(matrix)
    return sparse.coo_array((matrix.data, (matrix.row, matrix.col)), shape)


def _complementary(slack: np.ndarray, multiplier: np.ndarray, barrier: float) -> np.ndarray:
    """Fischer and Burmeister's function: zero where neither is negative, and their product is the
    `barrier`."""
    return slack + multiplier - np.sqrt(slack**2 + multiplier**2 + 2 * barrier + 1e-30)


def _complementary_slopes(slack: np.ndarray, multiplier: np.ndarray, barrier: float) -> np.ndarray:
    """Those of `_complementary` by its two vectors, by a complex step, which is exact."""
    steps = 1e-40j * np.eye(2)
    return (
        np.array([_complementary(slack + a, multiplier + b, barrier) for a, b in steps]).imag * 1e40
    )


def flown(
    dynamics: Dynamics, options: Options, first: np.ndarray, costate: np.ndarray, end: float
) -> tuple[Mesh, np.ndarray]:
    """The flow from a point (x, t) to the time `end`, and its `_outputs`, NaN if it failed."""
    point = np.append(first[:-1], costate)
    mesh, outputs = _flown(dynamics, options, first[-1], point, np.float64(end))
    return Mesh(*mesh), np.asarray(outputs)


def _outputs(
    dynamics: Dynamics, t0: Scalar, z0: Point, t1: Scalar, z1: Point, modes: Mode
) -> Array:
    """(λ, −H) at the first point, its negative at the last, and the last state."""
    times, points = jnp.stack([t0, t1]), jnp.stack([z0, z1])
    first, last = jax.vmap(dynamics.hamiltonian)(times, points, modes)
    return jnp.hstack([split(z0)[1], -first, -split(z1)[1], last, split(z1)[0]])


@Kernel
def _flown(dynamics: Dynamics, options: Options, t0: Scalar, z0: Point, t1: Scalar) -> tuple:
    mesh, result = Flow(dynamics, options, t0, t1).run(z0)
    modes = jnp.stack([mesh.modes[0], mesh.modes[mesh.count]])
    outputs = _outputs(dynamics, t0, z0, t1, mesh.points[mesh.count], modes)
    return jax.tree.leaves(mesh), jnp.where(result == RESULTS.successful, outputs, jnp.nan)


@Kernel
def _slopes(dynamics: Dynamics, options: Options, mesh: Mesh) -> Array:
    """Those of the `_outputs` by the first state and time, the first costate and the last time."""
    (t0, z0, first), (t1, z1, last) = mesh.row(0), mesh.row(mesh.count)
    size, still = z0.size // 2, jax.tree.map(lambda _: None, dynamics)

    def column(change: Array) -> Array:
        dz0 = jnp.concatenate([change[:size], change[size + 1 : -1]])
        tangent = Tangent(still, change[size], dz0, change[-1])
        dz1 = push_forward(dynamics, options.jacobian_solver, mesh, tangent, keep=False)[1]
        return jax.jvp(
            partial(_outputs, dynamics, modes=jnp.stack([first, last])),
            (t0, z0, t1, z1),
            (tangent.t0, dz0, tangent.t1, dz1),
        )[1]

    return jax.vmap(column, out_axes=1)(jnp.eye(z0.size + 2))
