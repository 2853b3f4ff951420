"""Sample a solved transfer in physical units."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.astro import elements
from lt_jax.control.dynamics import Mode, Point, split
from lt_jax.control.solution import Solution
from lt_jax.transfers.orbit.case import MASS, Case, slow_elements
from lt_jax.transfers.orbit.hamiltonian import maximise

Samples = dict[str, np.ndarray]
_BLOCK, _WIDTH = 128, 16
"""One compiled call samples this many steps, at this many places each."""


def steering(solution: Solution, s: Array, z: Point, mode: Mode) -> tuple[Array, Array]:
    """The throttle, and the thrust direction as radial, transverse and normal components."""
    throttle = solution.dynamics.throttle(s, z, mode)
    primer = jnp.stack(maximise(s, *split(z), throttle, solution.dynamics.args).primer)
    return throttle, primer / jnp.sqrt(jnp.sum(primer**2) + 1e-300)


def describe_state(case: Case, s: Array, x: Array) -> dict[str, Array]:
    """The time, mass, Cartesian state and classical elements, in the user's units and axes."""
    longitude, turned = s / case.units.scale, case.units.axes[2] < 0
    position, velocity = case.to_physical(s, x)
    axis, eccentricity, *angles = elements.to_classical(slow_elements(x), longitude)
    # The search leaves a circular or equatorial target a little off, at an angle that is noise.
    inclination, raan, argp, anomaly = map(jnp.degrees, angles)
    raan, argp = jnp.where(turned, 180 - raan, raan), jnp.where(turned, argp + 180, argp)
    flat = inclination < 1e-5
    raan, argp = jnp.where(flat, 0, raan), argp + flat * jnp.where(turned, -raan, raan)
    circular = eccentricity < 1e-7
    argp, anomaly = jnp.where(circular, 0, argp), anomaly + circular * argp
    return {
        "time_days": case.days(x),
        "revolution": (longitude - case.start_longitude) / (2 * jnp.pi),
        "mass_kg": x[MASS] * case.mass_kg,
        "position_km": position,
        "velocity_km_s": velocity,
        "semi_major_axis_km": axis * case.units.length_km,
        "eccentricity": eccentricity,
        "inclination_deg": jnp.where(turned, 180 - inclination, inclination),
        "raan_deg": raan % 360,
        "argp_deg": argp % 360,
        "true_anomaly_deg": anomaly % 360,
    }


def _describe(solution: Solution, s: Array, z: Point, mode: Mode) -> dict[str, Array]:
    dynamics, x = solution.dynamics, split(z)[0]
    case: Case = dynamics.args
    throttle, local = steering(solution, s, z, mode)
    axes = jnp.stack(elements.local_axes(slow_elements(x), s / case.units.scale))
    optimum = maximise(s, *split(z), throttle, case)
    length = jnp.linalg.norm(jnp.stack(optimum.primer))
    return describe_state(case, s, x) | {
        "throttle": throttle,
        "thrust_direction": case.units.axes * (local @ axes),
        "pitch_deg": jnp.degrees(jnp.arctan2(local[0], local[1])),
        "yaw_deg": jnp.degrees(jnp.arcsin(jnp.clip(local[2], -1, 1))),
        "switching_function": length / x[MASS] - split(z)[1][MASS] / case.exhaust_speed,
        "hamiltonian": optimum.hamiltonian,
    }


@eqx.filter_jit
def _sample_block(solution: Solution, steps: np.ndarray, places: np.ndarray) -> dict[str, Array]:
    def one(row: tuple[Array, Array]) -> dict[str, Array]:
        path, mode = solution.path(row[0]), solution.mesh.modes[row[0]]
        return jax.vmap(lambda u: _describe(solution, *path(u), mode))(row[1])

    return jax.lax.map(one, (steps, places))


def _sample(solution: Solution, steps: np.ndarray, places: np.ndarray) -> Samples:
    """Arrays (row, place, ...) for rows of `_WIDTH` places in [0, 1], each row in one step."""
    count, blocks = len(steps), []
    for first in range(0, count, _BLOCK):
        rows = np.minimum(np.arange(first, first + _BLOCK), count - 1)
        blocks.append(_sample_block(solution, steps[rows], places[rows]))
    return {key: np.concatenate([block[key] for block in blocks])[:count] for key in blocks[0]}


def mesh_revolutions(solution: Solution) -> np.ndarray:
    """The revolutions flown at the ends of the steps."""
    case = solution.dynamics.args
    times = np.asarray(solution.mesh.times)[: int(solution.mesh.count) + 1]
    return (times / float(case.units.scale) - float(case.start_longitude)) / (2 * np.pi)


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


def at_revolutions(solution: Solution, revolutions: Any) -> Samples:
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
