"""Evaluate a function along the steps of a solved leg."""

from collections.abc import Callable

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.control.dynamics import Dynamics, Mode, Point
from lt_jax.control.flow import slow_at_ends, step
from lt_jax.control.kernel import Job, Kernel, on_host
from lt_jax.control.solution import Solution
from lt_jax.transfers.verify.flight import PLACES, Programme

Samples = dict[str, np.ndarray]
Describe = Callable[[Dynamics, Array, Point, Mode], dict[str, Array]]
"""Named values at one point. Among them are the "throttle" and the "primer" vector."""
_BLOCK, WIDTH = 128, 16
"""One compiled call samples this many steps, at this many places each."""


@Kernel
def _sample_block(
    describe: Describe,
    dynamics: Dynamics,
    solver: diffrax.AbstractSolver,
    count: Array,
    *rows: Array,
) -> dict[str, Array]:
    def row(k: Array) -> dict[str, Array]:
        t0, z0, mode, t1, places = (column[k] for column in rows)
        path = step(dynamics, solver, t0, z0, mode, t1)
        return jax.vmap(describe, (None, 0, 1, None), -1)(dynamics, *path.at(places), mode)

    def keep(k: Array, kept: dict[str, Array]) -> dict[str, Array]:
        return jax.tree.map(lambda rows, new: rows.at[k].set(new), kept, row(k))

    blank = jax.tree.map(lambda x: jnp.zeros((_BLOCK, *x.shape)), jax.eval_shape(row, count))
    return jax.lax.fori_loop(0, count, keep, blank)


def prepare_sampling(describe: Describe, dynamics: Dynamics, solver: diffrax.AbstractSolver) -> Job:
    """A job that compiles the sampling for problems of this structure."""
    times, points = np.zeros(_BLOCK), np.zeros((_BLOCK, 2 * len(dynamics.args.start.state)))
    modes, places = np.zeros((_BLOCK, dynamics.event_count), bool), np.zeros((_BLOCK, WIDTH))
    rows = times, points, modes, times, places
    return _sample_block.prepare(describe, dynamics, solver, np.int64(0), *rows)


def sample(
    describe: Describe, solution: Solution, steps: np.ndarray, places: np.ndarray
) -> Samples:
    """Arrays (row, place, ...) for rows of `WIDTH` places in [0, 1], each row in one step."""
    mesh, blocks = on_host(solution.mesh), []
    flow = describe, solution.dynamics, solution.options.solver
    for first in range(0, len(steps), _BLOCK):
        rows = np.minimum(np.arange(first, first + _BLOCK), len(steps) - 1)
        count, ends = np.int64(rows[-1] + 1 - first), np.minimum(steps[rows] + 1, mesh.count)
        given = *mesh.row(steps[rows]), mesh.times[ends], places[rows]
        blocks.append((_sample_block(*flow, count, *given), count))
    return {
        key: np.concatenate([np.moveaxis(np.asarray(block[key])[:n], -1, 1) for block, n in blocks])
        for key in blocks[0][0]
    }


def programme(describe: Describe, solution: Solution) -> Programme:
    """The control, with one arc for each step of the mesh."""
    mesh, rows = on_host(solution.mesh), len(PLACES) // WIDTH
    if not (steps := np.arange(int(mesh.count))).size:
        return np.zeros((0, len(PLACES), 5))
    slowed = solution.dynamics.in_soft_edge(mesh.modes[steps].T) & np.ones(len(steps), bool)
    shares = np.where(slowed[:, None], slow_at_ends(PLACES), PLACES)
    samples = sample(describe, solution, np.repeat(steps, rows), shares.reshape(-1, WIDTH))
    s = np.diff(mesh.times[: mesh.count + 1])[:, None] * shares
    return np.dstack(
        [s, samples["throttle"].reshape(s.shape), samples["primer"].reshape(*s.shape, 3)]
    )
