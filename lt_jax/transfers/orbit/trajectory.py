"""Sample a solved transfer in physical units."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from lt_jax.astro import elements
from lt_jax.control.dynamics import Dynamics, Mode, Point, split
from lt_jax.control.flow import slow_at_ends, step
from lt_jax.control.kernel import Job, Kernel, on_host
from lt_jax.control.rewriting.fusion import fused
from lt_jax.control.solution import Solution
from lt_jax.physics.coordinates.equinoctial import MASS, slow_elements
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.verify.flight import PLACES, Programme

Samples = dict[str, np.ndarray]
_BLOCK, _WIDTH = 128, 16
"""One compiled call samples this many steps, at this many places each."""


def _classical(leg: Leg, longitude: Array, x: Array) -> dict[str, Array]:
    """The classical elements, in the mission's units and axes."""
    turned = leg.coordinates.axes[2] < 0  # type: ignore[attr-defined]
    axis, eccentricity, *angles = elements.to_classical(slow_elements(x), longitude)
    # The search leaves a circular or equatorial target a little off, at an angle that is noise.
    inclination, raan, argp, anomaly = map(jnp.degrees, angles)
    raan, argp = jnp.where(turned, 180 - raan, raan), jnp.where(turned, argp + 180, argp)
    flat = inclination < 1e-5
    raan, argp = jnp.where(flat, 0, raan), argp + flat * jnp.where(turned, -raan, raan)
    circular = eccentricity < 1e-7
    argp, anomaly = jnp.where(circular, 0, argp), anomaly + circular * argp
    return {
        "semi_major_axis_km": axis * leg.coordinates.world.length_km,
        "eccentricity": eccentricity,
        "inclination_deg": jnp.where(turned, 180 - inclination, inclination),
        "raan_deg": raan % 360,
        "argp_deg": argp % 360,
        "true_anomaly_deg": anomaly % 360,
    }


@fused
def _describe(dynamics: Dynamics, s: Array, z: Point, mode: Mode) -> dict[str, Array]:
    leg: Leg = dynamics.args
    (x, costate), throttle, world = split(z), dynamics.throttle(s, z, mode), leg.coordinates.world
    craft, (hamiltonian, primer) = leg.craft(s, x), leg.optimum(s, x, costate, throttle)
    length, (thrust_n, flow_kg_s) = jnp.sqrt(primer @ primer + 1e-300), leg.engine.output(craft)
    exhaust_speed = thrust_n / flow_kg_s / 1e3 * world.time_s / world.length_km
    return _classical(leg, craft.phase, x) | {
        "time_days": craft.days,
        "revolution": (craft.phase - leg.start.phase) / (2 * jnp.pi),
        "mass_kg": craft.mass_kg,
        "position_km": craft.position_km,
        "velocity_km_s": craft.velocity_km_s,
        "throttle": throttle,
        "primer": primer,
        "thrust_direction": primer @ leg.coordinates.steering_axes(craft) / length,
        "pitch_deg": jnp.degrees(jnp.arctan2(primer[0], primer[1])),
        "yaw_deg": jnp.degrees(jnp.arcsin(jnp.clip(primer[2] / length, -1, 1))),
        "switching_function": length / x[MASS] - costate[MASS] / exhaust_speed,
        "hamiltonian": hamiltonian,
    }


@Kernel
def _sample_block(
    dynamics: Dynamics, solver: diffrax.AbstractSolver, count: Array, *rows: Array
) -> dict[str, Array]:
    def row(k: Array) -> dict[str, Array]:
        t0, z0, mode, t1, places = (column[k] for column in rows)
        path = step(dynamics, solver, t0, z0, mode, t1)
        return jax.vmap(_describe, (None, 0, 1, None), -1)(dynamics, *path.at(places), mode)

    def keep(k: Array, kept: dict[str, Array]) -> dict[str, Array]:
        return jax.tree.map(lambda rows, new: rows.at[k].set(new), kept, row(k))

    blank = jax.tree.map(lambda x: jnp.zeros((_BLOCK, *x.shape)), jax.eval_shape(row, count))
    return jax.lax.fori_loop(0, count, keep, blank)


def prepare_sampling(dynamics: Dynamics, solver: diffrax.AbstractSolver) -> Job:
    """A job that compiles the sampling for problems of this structure."""
    times, points = np.zeros(_BLOCK), np.zeros((_BLOCK, 2 * len(dynamics.args.start.state)))
    modes, places = np.zeros((_BLOCK, dynamics.event_count), bool), np.zeros((_BLOCK, _WIDTH))
    return _sample_block.prepare(dynamics, solver, np.int64(0), times, points, modes, times, places)


def _sample(solution: Solution, steps: np.ndarray, places: np.ndarray) -> Samples:
    """Arrays (row, place, ...) for rows of `_WIDTH` places in [0, 1], each row in one step."""
    mesh, dynamics, blocks = on_host(solution.mesh), solution.dynamics, []
    for first in range(0, len(steps), _BLOCK):
        rows = np.minimum(np.arange(first, first + _BLOCK), len(steps) - 1)
        count, ends = np.int64(rows[-1] + 1 - first), np.minimum(steps[rows] + 1, mesh.count)
        given = *mesh.row(steps[rows]), mesh.times[ends], places[rows]
        blocks.append((_sample_block(dynamics, solution.options.solver, count, *given), count))
    return {
        key: np.concatenate([np.moveaxis(np.asarray(block[key])[:n], -1, 1) for block, n in blocks])
        for key in blocks[0][0]
    }


def mesh_revolutions(solution: Solution) -> np.ndarray:
    """The revolutions flown at the ends of the steps."""
    leg = solution.dynamics.args
    times = np.asarray(solution.mesh.times)[: int(solution.mesh.count) + 1]
    return (times - leg.span[0]) / leg.coordinates.revolution


def programme(solution: Solution) -> Programme:
    """The control, with one arc for each step of the mesh."""
    mesh, rows = on_host(solution.mesh), len(PLACES) // _WIDTH
    if not (steps := np.arange(mesh.count)).size:
        return np.zeros((0, len(PLACES), 5))
    slowed = solution.dynamics.in_soft_edge(mesh.modes[steps].T) & np.ones(len(steps), bool)
    shares = np.where(slowed[:, None], slow_at_ends(PLACES), PLACES)
    samples = _sample(solution, np.repeat(steps, rows), shares.reshape(-1, _WIDTH))
    s = np.diff(mesh.times[: mesh.count + 1])[:, None] * shares
    return np.dstack(
        [s, samples["throttle"].reshape(s.shape), samples["primer"].reshape(*s.shape, 3)]
    )


def history(solution: Solution, *, first: float = -np.inf, last: float = np.inf) -> Samples:
    """The steps between two revolutions, at 60 or more samples a revolution and 2,000 in all.

    A switch or the edge of a shadow is sampled twice, once from each side. "step" is the step of
    the mesh in which each sample lies.
    """
    ends = mesh_revolutions(solution)
    chosen = np.flatnonzero((ends[1:] > first) & (ends[:-1] < last))
    if chosen.size == 0:
        start = _sample(solution, np.zeros(1, int), np.zeros((1, _WIDTH)))
        return {key: values[0, :1] for key, values in start.items()} | {"step": np.zeros(1, int)}
    lengths = np.diff(ends)[chosen]
    pieces = np.maximum(np.ceil(lengths * max(4, 128 / lengths.sum())), 1).astype(int)
    steps, piece = np.repeat(chosen, pieces), np.concatenate([np.arange(n) for n in pieces])
    places = (piece[:, None] + np.linspace(0, 1, _WIDTH)) / np.repeat(pieces, pieces)[:, None]
    keep = np.ones(places.shape, bool)
    keep[:-1, -1] = (np.diff(steps) > 0) & (np.asarray(solution.mesh.events)[steps[:-1]] >= 0)
    samples = _sample(solution, steps, places) | {"step": np.repeat(steps[:, None], _WIDTH, 1)}
    samples = {key: values[keep] for key, values in samples.items()}
    # Round-off must not make time run back across a switch.
    after = np.cumsum(keep.sum(axis=1))[:-1][keep[:-1, -1]]
    samples["time_days"][after - 1] = samples["time_days"][after]
    samples["time_days"] = np.maximum.accumulate(np.maximum(samples["time_days"], 0))
    return samples


def at_revolutions(solution: Solution, revolutions: ArrayLike) -> Samples:
    """Samples at a vector of fractional revolutions since the start."""
    wanted, ends = np.asarray(revolutions, float), mesh_revolutions(solution)
    steps = np.clip(np.searchsorted(ends, wanted, side="right") - 1, 0, len(ends) - 2)
    places = (wanted - ends[steps]) / np.maximum(np.diff(ends)[steps], 1e-300)
    # Neighbours in one step share a row.
    order = np.argsort(steps, kind="stable")
    column = (np.arange(len(order)) - np.searchsorted(steps[order], steps[order])) % _WIDTH
    row = np.cumsum(column == 0) - 1
    grid = np.zeros((row[-1] + 1, _WIDTH))
    grid[row, column] = places[order]
    samples, back = _sample(solution, steps[order][column == 0], grid), np.argsort(order)
    return {key: values[row[back], column[back]] for key, values in samples.items()}
