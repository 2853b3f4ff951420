"""Improve a table of costates until its flight meets the target and can gain no more."""

import dataclasses
from typing import NamedTuple

import numpy as np

from lt_jax.control.direct.costates.flight import MOST_NODES, Flight, Table
from lt_jax.control.direct.costates.local import FIRST_RADIUS, LEAST_RADIUS, Local, Setting, log
from lt_jax.control.runtime.threads import one_blas_thread

SEGMENTS = 16
_MOST_GROWTH = 10.0
_PATIENCE = 10
"""A descent has stalled when this many steps together gain next to nothing."""


class Descent(NamedTuple):
    """How a descent ended."""

    flight: Flight
    feasible: bool
    """Whether the flight meets the terminal conditions, to the tolerance of the options."""
    gain: float
    """About how much more payoff the table could reach."""


def descend(setting: Setting, table: Table, precision: float, most_steps: int) -> Descent | None:
    """Improve a table, and then meet the target regardless of the cost.

    The descent ends once less than the share `precision` of the cost is left to gain, or after
    `most_steps`. Returns None if the first table cannot be flown, or if a flight is so unstable
    that its derivatives overflow.
    """
    span = table.final_time - (table.nodes[0] if table.nodes.size else np.nan)
    longest = np.nanmin([setting.options.max_step, span / (SEGMENTS - 1)])
    setting = setting._replace(options=dataclasses.replace(setting.options, max_step=longest))
    if (flight := setting.fly(table)) is None:
        return None
    try:
        with one_blas_thread(), np.errstate(all="ignore"):
            flight, radius, gain = _optimised(setting, flight, precision, most_steps)
            flight = _restored(setting, flight, radius)
    except np.linalg.LinAlgError:
        return None
    # As in shooting, a steep condition is judged by the change of the state that would meet it.
    # Rounding keeps its own value above the tolerance, as with the phase of a fast target.
    steepness = np.maximum(np.linalg.norm(flight.ends.arrival.slope[1:, 1:], axis=1), 1)
    return Descent(flight, _is_feasible(setting, flight, steepness), gain)


def _is_feasible(setting: Setting, flight: Flight, steepness: np.ndarray | float = 1.0) -> bool:
    return bool(np.max(np.abs(flight.miss) / steepness) <= setting.options.tolerance)


def _optimised(
    setting: Setting, flight: Flight, precision: float, most_steps: int
) -> tuple[Flight, float, float]:
    """Take trust-region steps. Returns the last flight and radius, and what may be left to gain."""
    radius, price, gain, gains = FIRST_RADIUS, 0.0, np.inf, []
    for _ in range(most_steps):
        local = Local(setting, flight)
        if (finer := _regridded(setting, flight, local.growths)) is not flight:
            local = Local(setting, flight := finer)
        gain = local.gain()
        near = np.linalg.norm(local.towards(flight, 1.0)) < 0.1 * precision**0.5
        state = flight.payoff, np.abs(flight.miss).max(), gain / setting.cost, radius
        log.debug("payoff %.9f, miss %.1e, left to gain %.1e, radius %.1e", *state)
        if near and gain < precision * setting.cost:
            break
        # If the price of a miss fell at once, a step could undo the last.
        if (taken := local.improved(radius, price * (0.3 if near else 0.9))) is None:
            break
        flight, radius, price, gained = taken
        gains.append(gained)
        if len(gains) >= _PATIENCE and sum(gains[-_PATIENCE:]) < precision * setting.cost:
            break
    return flight, radius, gain


def _restored(setting: Setting, flight: Flight, radius: float) -> Flight:
    """Bring a flight to its target by the smallest changes of its table, whatever they cost."""
    radius = max(radius, 1e-3)
    for _ in range(2 * _PATIENCE):
        if _is_feasible(setting, flight):
            break
        local, before = Local(setting, flight), flight
        while not _is_feasible(setting, flight) and radius > LEAST_RADIUS:
            step = local.towards(flight, radius)
            trial, length = local.flown(local.table_of(flight), step), float(np.linalg.norm(step))
            left = local.miss_of(trial) / max(local.miss_of(flight), 1e-300)
            log.debug("step %.1e towards the target left %.2g of the miss", length, left)
            if trial is not None and left < 1:
                flight, radius = trial, max(radius, 2 * length)
            elif flight is before:
                radius = length / 4
            if flight is not before and not left < 0.3:
                break
        if not local.miss_of(flight) < 0.9 * local.miss_of(before):
            break
    return flight


def _regridded(setting: Setting, flight: Flight, growths: np.ndarray) -> Flight:
    """Fly the same path with more nodes, added in segments that are long or in which an error grows
    by more than `_MOST_GROWTH`. The flight itself is returned if it needs none."""
    mesh, table = flight.mesh, flight.table
    times, edges = np.asarray(mesh.times), np.hstack([mesh.times[0], table.nodes, table.final_time])
    plain = np.flatnonzero(np.asarray(mesh.events)[: mesh.count - 1] < 0) + 1
    rows: list[int] = []
    for first, last, growth in zip(edges, edges[1:], growths, strict=False):
        parts = round((last - first) / flight.span * SEGMENTS - 0.2)
        parts = max(parts, 2 * (growth > _MOST_GROWTH))
        for wanted in np.linspace(first, last, max(parts, 1) + 1)[1:-1] if plain.size else ():
            row = plain[np.argmin(np.abs(times[plain] - wanted))]
            rows += [row] * bool(abs(times[row] - wanted) < (last - first) / parts / 2)
    if not (rows := rows[: MOST_NODES - table.nodes.size]):
        return flight
    order = np.argsort(nodes := np.append(table.nodes, times[rows]))
    costates = np.vstack([table.costates[1:], np.split(np.asarray(mesh.points)[rows], 2, 1)[1]])
    finer = table._replace(
        nodes=nodes[order], costates=np.vstack([table.costates[0], costates[order]])
    )
    return setting.fly(finer) or flight
