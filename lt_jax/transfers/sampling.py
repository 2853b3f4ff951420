"""Evaluate a function along the steps of a solved leg."""

from collections.abc import Callable
from functools import partial

import diffrax
import jax
import numpy as np
from jaxtyping import Array

from lt_jax._types import PyTree
from lt_jax.control.flow.dynamics import Dynamics, Mode, Point
from lt_jax.control.flow.integration import slow_at_ends, step
from lt_jax.control.runtime import lanes
from lt_jax.control.runtime.kernel import Job, on_host
from lt_jax.control.runtime.rewriting.fusion import fused
from lt_jax.control.runtime.walk import Course, Walk
from lt_jax.control.shooting.solution import Solution
from lt_jax.transfers.verify.flight import PLACES, Programme

Samples = dict[str, np.ndarray]
Describe = Callable[[Dynamics, Array, Point, Mode], dict[str, Array]]
"""A function that gives named scalars and vectors at one point of a path.

Among them are the "throttle" and the "primer" vector.
"""
WIDTH = 16
"""The number of points within one integration step that are sampled at once."""
_CONTROL = ("throttle", "primer")


@fused
def _chosen(describe: Describe, keys: tuple[str, ...], *point: PyTree) -> dict[str, Array]:
    values = describe(*point)
    return {key: values[key] for key in keys or values}


class _Sampling(Walk):
    """Integrates each step of a mesh again, and evaluates `describe` on its interpolant."""

    describe: Describe
    keys: tuple[str, ...]
    """The names of the values that are wanted; empty for all."""
    dynamics: Dynamics
    solver: diffrax.AbstractSolver

    def step(self, carry: None, row: tuple) -> tuple[None, dict[str, Array]]:
        t0, z0, mode, t1, places = row
        path = step(self.dynamics, self.solver, t0, z0, mode, t1)
        describe = partial(_chosen, self.describe, self.keys, self.dynamics)
        return None, jax.vmap(describe, (0, 1, None), -1)(*path.at(places), mode)


def prepare_sampling(
    describe: Describe, dynamics: Dynamics, solver: diffrax.AbstractSolver
) -> list[Job]:
    """Jobs that compile `sample` and `programme` for problems of this structure."""
    times, points = np.zeros(0), np.zeros((0, 2 * len(dynamics.args.start.state)))
    rows = times, points, np.zeros((0, dynamics.event_count), bool), times
    return [
        Course(
            _Sampling(describe, keys, dynamics, solver), None, (*rows, np.zeros((0, width)))
        ).prepare()
        for keys, width in (((), WIDTH), (_CONTROL, len(PLACES)))
    ]


def sample(
    describe: Describe,
    solution: Solution,
    steps: np.ndarray,
    places: np.ndarray,
    *keys: str,
    keep: np.ndarray | None = None,
) -> Samples:
    """Evaluate `describe` within the mesh's `steps`, at the fractions `places` of each step.

    `places` has a row of `WIDTH` fractions for each step, and the arrays returned are (row, place,
    ...). With a mask `keep` over the places, they are (sample, ...). If `keys` are given, only
    those values are computed, by a compiled program of their own.
    """
    mesh = on_host(solution.mesh)
    walk = _Sampling(describe, keys, solution.dynamics, solution.options.solver)
    rows = *mesh.row(steps), mesh.times[np.minimum(steps + 1, mesh.count)], places
    pieces = lanes.finish(Course(walk, None, rows)).pieces
    kept = None if keep is None else np.flatnonzero(keep)

    def joined(key: str) -> np.ndarray:
        """Join one value's pieces, each component contiguous in memory, where NumPy is quickest."""
        values = np.concatenate([piece[key].swapaxes(0, -2) for piece in pieces], -2)
        if kept is None:
            return np.moveaxis(values, (-2, -1), (0, 1))
        return values.reshape(*values.shape[:-2], -1).take(kept, -1).T

    return {key: joined(key) for key in pieces[0]}


def programme(describe: Describe, solution: Solution) -> Programme:
    """The control history that the check flies, with one arc for each step of the mesh."""
    mesh = on_host(solution.mesh)
    if not (steps := np.arange(int(mesh.count))).size:
        return np.zeros((0, len(PLACES), 5))
    slowed = solution.dynamics.in_soft_edge(mesh.modes[steps].T) & np.ones(len(steps), bool)
    shares = np.where(slowed[:, None], slow_at_ends(PLACES), PLACES)
    samples = sample(describe, solution, steps, shares, *_CONTROL)
    s = np.diff(mesh.times[: mesh.count + 1])[:, None] * shares
    return np.dstack([s, samples["throttle"], samples["primer"]])
