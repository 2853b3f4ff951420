"""Evaluate a function along the steps of a solved leg."""

from collections.abc import Callable

import diffrax
import jax
import numpy as np
from jaxtyping import Array

from lt_jax.control import lanes
from lt_jax.control.dynamics import Dynamics, Mode, Point
from lt_jax.control.flow import slow_at_ends, step
from lt_jax.control.kernel import Job, on_host
from lt_jax.control.solution import Solution
from lt_jax.control.walk import Course, Walk
from lt_jax.transfers.verify.flight import PLACES, Programme

Samples = dict[str, np.ndarray]
Describe = Callable[[Dynamics, Array, Point, Mode], dict[str, Array]]
"""Named values at one point. Among them are the "throttle" and the "primer" vector."""
WIDTH = 16
"""The places of a step that are sampled at once."""


class _Sampling(Walk):
    describe: Describe
    dynamics: Dynamics
    solver: diffrax.AbstractSolver

    def step(self, carry: None, row: tuple) -> tuple[None, dict[str, Array]]:
        t0, z0, mode, t1, places = row
        path = step(self.dynamics, self.solver, t0, z0, mode, t1)
        describe = jax.vmap(self.describe, (None, 0, 1, None), -1)
        return None, describe(self.dynamics, *path.at(places), mode)


def prepare_sampling(describe: Describe, dynamics: Dynamics, solver: diffrax.AbstractSolver) -> Job:
    """A job that compiles the sampling for problems of this structure."""
    times, points = np.zeros(0), np.zeros((0, 2 * len(dynamics.args.start.state)))
    rows = times, points, np.zeros((0, dynamics.event_count), bool), times, np.zeros((0, WIDTH))
    return Course(_Sampling(describe, dynamics, solver), None, rows).prepare()


def sample(
    describe: Describe, solution: Solution, steps: np.ndarray, places: np.ndarray, *keys: str
) -> Samples:
    """Arrays (row, place, ...) for rows of `WIDTH` places in [0, 1], each row in one step.

    Of the values with these `keys`; by default of all.
    """
    mesh, walk = (
        on_host(solution.mesh),
        _Sampling(describe, solution.dynamics, solution.options.solver),
    )
    rows = *mesh.row(steps), mesh.times[np.minimum(steps + 1, mesh.count)], places
    pieces = lanes.finish(Course(walk, None, rows)).pieces
    return {
        key: np.moveaxis(np.concatenate([piece[key] for piece in pieces]), -1, 1)
        for key in keys or pieces[0]
    }


def programme(describe: Describe, solution: Solution) -> Programme:
    """The control, with one arc for each step of the mesh."""
    mesh, rows = on_host(solution.mesh), len(PLACES) // WIDTH
    if not (steps := np.arange(int(mesh.count))).size:
        return np.zeros((0, len(PLACES), 5))
    slowed = solution.dynamics.in_soft_edge(mesh.modes[steps].T) & np.ones(len(steps), bool)
    shares = np.where(slowed[:, None], slow_at_ends(PLACES), PLACES)
    where = np.repeat(steps, rows), shares.reshape(-1, WIDTH)
    samples = sample(describe, solution, *where, "throttle", "primer")
    s = np.diff(mesh.times[: mesh.count + 1])[:, None] * shares
    return np.dstack(
        [s, samples["throttle"].reshape(s.shape), samples["primer"].reshape(*s.shape, 3)]
    )
