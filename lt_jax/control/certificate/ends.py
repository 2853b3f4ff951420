"""The cost to second order, over whatever is free at the two ends.

Its variables are the final state and time, then the parameters of the start. The target's
constraints enter by their multipliers, and the variables move along the target. A chain has those
of each phase in turn, and its links are constraints too.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike
from scipy.linalg import block_diag

from lt_jax._types import Args, Numeric, PyTree
from lt_jax.control.certificate.jacobi import Fields
from lt_jax.control.flow.dynamics import Dynamics, Mode
from lt_jax.control.flow.integration import Mesh
from lt_jax.control.flow.kinks import Branches
from lt_jax.control.runtime.kernel import Job, Kernel, on_host
from lt_jax.control.runtime.rewriting.fusion import fused

_PRESSED = 1e-8
"""A terminal limit may be active if the end is nearer to it than this."""


class Freedom(NamedTuple):
    """Numbers in `args` that place the ends, and that were optimised outside the shooting.

    `function(r, args)` gives the `args` for a change r, of length `size`.
    """

    function: Callable[[Array, Args], Args]
    size: int


def _boundary(dynamics: Dynamics, freedom: Freedom | None, u: Array) -> Array:
    """The initial state and time, the constraints, the limits, and the payoff."""
    problem, args = dynamics.problem, dynamics.args
    n = problem.start(args)[1].size
    x, t, free = u[:n], u[n], u[n + 1 :]
    if freedom is not None:
        free, args = free[: -freedom.size], freedom.function(free[-freedom.size :], args)
    t0, x0 = problem.start(args, free)
    late = jnp.where(jnp.isnan(problem.end(args)), 0, t - problem.end(args))
    miss = jnp.ravel(jnp.asarray(problem.terminal(t, x, args)))
    limits = [] if problem.terminal_limits is None else [problem.final_limits(t, x, args)]
    return jnp.hstack([x0, t0, miss, late, *limits, problem.payoff(t, x, args)])


def _link(dynamics: Dynamics, _: None, u: Array) -> Array:
    """The initial state and time of a later phase, from the final ones of the last."""
    return dynamics.problem.linked(u, dynamics.args)


@Kernel
def _limits(dynamics: Dynamics, t: Array, x: Array) -> tuple[Array]:
    return (dynamics.problem.final_limits(t, x, dynamics.args),)


@Kernel
def _expansion(
    function: Callable, dynamics: Dynamics, freedom: Freedom | None, u: Array
) -> tuple[Array, ...]:
    """The first and second derivatives of `_boundary` or `_link`, and its kinks' functions."""
    kinks = jnp.zeros(0)
    if not dynamics.problem.smooth:
        given = u[0], u, u + 0, u[0]
        kinks = Branches(lambda t, u, *_: function(dynamics, freedom, u), given, None).functions

    def along(a: Array, b: Array) -> tuple[Array, Array]:
        def slope(u: Array) -> Array:
            return jax.jvp(lambda u: fused(function)(dynamics, freedom, u), (u,), (a,))[1]

        return jax.jvp(slope, (u,), (b,))

    same = jnp.diag(1 + 0 * u)  # XLA aborts on a fused loop over the columns of a constant
    pairs = jnp.repeat(same, u.size, axis=1), jnp.tile(same, u.size)
    first, second = jax.vmap(along, 1, 1)(*pairs)
    return first[:, :: u.size], second.reshape(-1, u.size, u.size), kinks


@Kernel
@fused
def _hamiltonian(dynamics: Dynamics, t: Array, z: Array, mode: Mode) -> tuple:
    return *jax.value_and_grad(dynamics.hamiltonian, (0, 1))(t, z, mode), dynamics.events(
        t, z, mode
    )


def prepare_ends(dynamics: Dynamics, freedom: Freedom | None, size: int) -> list[Job]:
    """Jobs that compile `Ends` for problems of this structure and `size` of state."""
    free = sum(each.size for each in (dynamics.problem.departure, freedom) if each is not None)
    point = 0.0, np.zeros(2 * size), np.zeros(dynamics.event_count, bool)
    u = np.zeros(size + 1 + free)
    return [
        _expansion.prepare(_boundary, dynamics, freedom, u),
        _hamiltonian.prepare(dynamics, *point),
    ]


class _Sliding(NamedTuple):
    """The second-order terms of an end that moves in both state and time."""

    momentum: np.ndarray
    """(λ, −H), the slope of the cost to arrive."""
    slide: np.ndarray
    """The matrix from a change of state and time to that of the state at the unchanged time."""
    bend: np.ndarray
    """What the Hamilton-Jacobi equation takes from the Hessian of that cost."""
    events: np.ndarray

    @classmethod
    def at(cls, dynamics: Dynamics, t: Numeric, z: Numeric, mode: Numeric) -> "_Sliding":
        value, (by_t, by_z), events = on_host(_hamiltonian(dynamics, t, z, mode))
        by_x, rate = np.split(by_z, 2)
        bend = np.zeros((rate.size + 1,) * 2)
        bend[-1] = bend[:, -1] = np.append(by_x, by_t - by_x @ rate)
        slide = np.column_stack([np.eye(rate.size), -rate])
        return cls(np.append(z[rate.size :], -value), slide, bend, events)


class Curvature(NamedTuple):
    """The least curvature of the cost over the free directions of the ends."""

    value: float
    rounding: float
    direction: np.ndarray
    """The direction of least curvature, as a change in the unknowns of shooting.

    Those are the initial costate, the final time and the start's parameters; for a chain, those of
    its first phase.
    """
    distance: float
    """The distance to the point at which the cost is stationary, by Newton's method."""


class _Phase:
    """The parts of the cost that the two ends of one phase give."""

    def __init__(
        self, dynamics: Dynamics, mesh: Mesh, departure: ArrayLike, freedom: Freedom | None
    ) -> None:
        start, end = (_Sliding.at(dynamics, *mesh.row(k)) for k in (0, mesh.count))
        t, z, _ = mesh.row(mesh.count)
        w = z.size // 2 + 1
        u = np.hstack([z[: w - 1], t, departure, np.zeros(freedom.size if freedom else 0)])
        first, second, kinks = on_host(_expansion(_boundary, dynamics, freedom, u))
        self.end, self.size, moves = u[:w], u.size, first[:w]
        self.normals, self.seconds = first[w:-1], second[w:-1]
        self.room = np.full(len(self.normals), np.nan)
        """How far the end lies from each limit; NaN for an equality."""
        if dynamics.problem.terminal_limits is not None:
            (limits,) = on_host(_limits(dynamics, t, z[: w - 1]))
            own = slice(self.room.size - limits.size, None)
            self.room[own] = limits / (np.linalg.norm(self.normals[own], axis=1) + 1e-300)
        self.margins = np.hstack([kinks, start.events, end.events])
        self.slope = np.pad(end.momentum, (0, u.size - w)) - start.momentum @ moves - first[-1]
        self.idle = np.eye(u.size)[w:][~first[:, w:].any(axis=0)]
        self.bend = moves.T @ start.bend @ moves - second[-1]
        self.bend -= np.tensordot(start.momentum, second[:w], 1)
        self.bend[:w, :w] -= end.bend
        self.moves = start.slide @ moves[:, w:]
        self.slide = np.delete(np.eye(u.size), w - 1, axis=0)
        self.slide[: w - 1, :w] = end.slide


class Ends:
    """The parts of the cost that the ends of all phases give."""

    def __init__(
        self, paths: Sequence[tuple[Dynamics, Mesh, PyTree]], freedom: Freedom | None
    ) -> None:
        """`paths` has the dynamics, the mesh and the departure of each phase."""
        phases = [_Phase(*path, freedom) for path in paths]
        firsts = np.cumsum([0, *(phase.size for phase in phases)])
        normals = block_diag(*(phase.normals for phase in phases))
        bends = [(firsts[k], bend) for k, phase in enumerate(phases) for bend in phase.seconds]
        margins, room = np.hstack([x.margins for x in phases]), np.hstack([x.room for x in phases])
        for k, (before, later) in enumerate(itertools.pairwise(phases)):
            first, second, kinks = on_host(_expansion(_link, paths[k + 1][0], None, before.end))
            rows = np.eye(firsts[-1])[firsts[k + 1] + later.end.size : firsts[k + 2]]
            rows[:, firsts[k] : firsts[k] + before.end.size] -= first
            normals, margins = np.vstack([normals, rows]), np.append(margins, kinks)
            bends += [(firsts[k], -bend) for bend in second]
        room = np.pad(room, (0, len(normals) - room.size), constant_values=np.nan)
        normals[room > _PRESSED] = 0
        slope, sizes = np.hstack([x.slope for x in phases]), np.linalg.norm(normals, axis=1)
        multipliers = np.linalg.lstsq(normals.T, slope)[0]
        margins = np.hstack([margins, (multipliers * sizes)[(room <= _PRESSED) & (sizes > 0)]])
        self.clearance = np.abs(np.append(margins, np.inf)).min()
        """The least margin by which the ends are regular.

        It is their distance from a switch, an edge or a kink, be it of H, the target or the payoff;
        or that of an active limit's multiplier from zero.
        """
        idle = block_diag(*(phase.idle for phase in phases))
        rows = np.vstack([normals[sizes > 0] / sizes[sizes > 0, None], idle])
        _, sizes, axes = np.linalg.svd(np.vstack([rows, 0 * slope]))
        self.tangents = axes[np.count_nonzero(sizes > 1e-10) :].T
        self.independent = len(rows) + self.tangents.shape[1] == slope.size
        """Whether the constraints at the ends are linearly independent."""
        self.slope = slope @ self.tangents
        self.bend = block_diag(*(phase.bend for phase in phases))
        for multiplier, (first, bend) in zip(multipliers, bends, strict=True):
            own = slice(first, first + len(bend))
            self.bend[own, own] -= multiplier * bend
        self.moves = [phase.moves for phase in phases]
        """For each phase, the change of the initial state at that time for each parameter."""
        self.slides = [phase.slide for phase in phases]

    def curvature(self, fields: Sequence[Fields]) -> Curvature | None:
        """The least curvature, from each phase's final Jacobi fields; None if nothing is free."""
        if not self.tangents.size:
            return None
        pairs = zip(self.slides, fields, strict=True)
        whole = block_diag(*(slide.T @ own.hessian @ slide for slide, own in pairs)) + self.bend
        values, vectors = np.linalg.eigh(self.tangents.T @ whole @ self.tangents)
        least = (self.tangents @ vectors[:, 0])[: self.slides[0].shape[1]]
        costate = fields[0].origin @ np.linalg.solve(fields[0].base, self.slides[0] @ least)
        distance = np.abs(self.slope @ vectors) / np.maximum(np.abs(values), 1e-300)
        direction = np.append(costate, least[costate.size :])
        return Curvature(values[0], 1e-14 * np.abs(whole).max(), direction, distance.max())
