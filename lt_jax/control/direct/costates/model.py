"""The payoff of a table to the second order, and its terminal conditions to the first.

Each segment is an extremal, so its reward changes by H δt − λ·δx between its two ends, and by half
of δH δt − δλ·δx in the second order. The transition matrices thus give the Hessian as well as the
gradient. The Hessian is exact where the costate has no jumps, and the gradient is zero there even
if the matrices are only approximate.

A step is one vector: the changes of the costates, of the switches, of the departure parameters, of
the delay and of the final time, and last a further change of the final time by whole periods.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lt_jax.control.direct.costates.flight import Flight, Piece, Table

DELAY, END, LAPS = -3, -2, -1
"""The indices in a step of the delay, the final time, and its change by whole periods."""


class Model(NamedTuple):
    """The quadratic model about one flight, with a column for each entry of a step."""

    gradient: np.ndarray
    hessian: np.ndarray
    """The Hessian of the Lagrangian."""
    normals: np.ndarray
    """The derivative of the terminal conditions."""
    defects: np.ndarray
    """The derivative of what `defects` gives."""

    def along(self, axes: np.ndarray) -> "Model":
        """The model in other variables, each of which stands for a column of `axes`."""
        hessian = axes.T @ self.hessian @ axes
        return Model(self.gradient @ axes, hessian, self.normals @ axes, self.defects @ axes)


def moved(table: Table, step: np.ndarray) -> Table:
    """The table after a step."""
    size, burns = table.costates.size, table.burns
    if burns is not None:
        burns = burns.copy()
        burns[np.isfinite(burns)] += step[size : size + table.switches.size]
    return Table(
        table.nodes,
        table.costates + step[:size].reshape(table.costates.shape),
        table.final_time + step[END] + step[LAPS],
        table.departure + step[size + table.switches.size : DELAY],
        table.delay + step[DELAY],
        burns,
    )


def defects(flight: Flight, weights: np.ndarray) -> np.ndarray:
    """What keeps a flight from being an extremal, in rows as long as a costate: each jump, the
    error in transversality, and the Hamiltonian's drop at the first switch.

    If the table gives the times of its burns, nothing but that drop sets the costate's size.
    """
    final = _across(flight, weights) @ (weights * _excess(flight))
    return np.hstack([*flight.jumps * weights, final, flight.drop * _first(weights)])


def multipliers(flight: Flight, weights: np.ndarray) -> np.ndarray:
    """The multipliers of the terminal conditions that best fit the final costate."""
    normals = flight.ends.arrival.slope[1:, 1:] * weights
    return np.linalg.lstsq(normals.T, weights * _excess(flight), rcond=1e-12)[0]


def model_of(flight: Flight, pieces: list[Piece], weights: np.ndarray, period: float) -> Model:
    """The model of a flight from its transition matrices. `weights` make costates comparable."""
    ends, (segments, n) = flight.ends, flight.table.costates.shape
    counts = np.cumsum([segments * n, flight.switch_steps.size, flight.table.departure.size, 3])
    resets, switches, departure, _ = np.split(unit := np.eye(counts[-1]), counts[:-1])
    resets = resets.reshape(segments, n, -1)

    def change_of_h(rate: np.ndarray, dz: np.ndarray) -> np.ndarray:
        return rate[:n] @ dz[n:] - rate[n:] @ dz[:n]

    launch = ends.start.slope @ departure
    dt, dz = launch[0] + unit[DELAY], np.vstack([launch[1:], resets[0]])
    prices = np.append(-ends.hamiltonians[0], flight.table.costates[0])
    gradient = prices @ np.vstack([dt, dz[:n]])
    hessian = dz[n:].T @ dz[:n] - np.outer(change_of_h(ends.rates[0], dz) + ends.drifts[0] * dt, dt)
    hessian += departure.T @ np.tensordot(prices, ends.start.curvature, 1) @ departure

    dz, times = pieces[0].matrix @ (dz - np.outer(ends.rates[0], dt)), iter(switches)
    jumps: list[np.ndarray] = []
    drops: list[np.ndarray] = []
    for (_, switch), (matrix, _) in pairwise(pieces):
        if switch is None:
            reset = resets[len(jumps) + 1]
            gradient += flight.jumps[len(jumps)] @ dz[:n]
            jumps.append(reset - dz[n:])
            hessian += jumps[-1].T @ dz[:n]
            dz = matrix @ np.vstack([dz[:n], reset])
        else:
            dt, drop = next(times), np.array([1, -1])
            dz += np.outer(switch.rates[0], dt)
            gradient += drop @ switch.hamiltonians * dt
            drops.append(change_of_h(drop @ switch.rates, dz) + drop @ switch.drifts * dt)
            hessian += np.outer(drops[-1], dt)
            dz = matrix @ (dz - np.outer(switch.rates[1], dt))

    lap = np.zeros(2 * n + 1) if flight.lap is None else flight.lap / period
    costate, dt = flight.arrivals[-1, n:], unit[END]
    dz += np.outer(ends.rates[1], dt) + np.outer(lap[:-1], unit[LAPS])
    gradient += ends.hamiltonians[1] * dt + (costate @ lap[:n] + lap[-1]) * unit[LAPS]
    gradient -= costate @ dz[:n]
    hessian += np.outer(change_of_h(ends.rates[1], dz) + ends.drifts[1] * dt, dt)
    hessian += np.outer(change_of_h(lap[:-1], dz), unit[LAPS]) - dz[n:].T @ dz[:n]

    last = np.vstack([dt, dz[:n]])
    bend = np.tensordot(np.append(1, multipliers(flight, weights)), ends.arrival.curvature, 1)
    gradient += ends.arrival.slope[0] @ last
    hessian += last.T @ bend @ last
    final = _across(flight, weights) @ (weights[:, None] * (dz[n:] - bend[1:] @ last))
    first_drop = np.outer(_first(weights), drops[0] if drops else 0 * gradient)
    rows = np.vstack([*(weights[:, None] * jump for jump in jumps), final, first_drop])
    return Model(gradient, (hessian + hessian.T) / 2, ends.arrival.slope[1:] @ last, rows)


def _first(weights: np.ndarray) -> np.ndarray:
    """The weights with all but the first set to zero: they make a row of one weighted number."""
    return weights * (np.arange(weights.size) == 0)


def _excess(flight: Flight) -> np.ndarray:
    """The final costate, less the gradient of the payoff."""
    return np.split(flight.arrivals[-1], 2)[1] - flight.ends.arrival.slope[0, 1:]


def _across(flight: Flight, weights: np.ndarray) -> np.ndarray:
    """The projection that removes from a weighted costate what the multipliers can supply."""
    normals = flight.ends.arrival.slope[1:, 1:] * weights
    return np.eye(weights.size) - np.linalg.pinv(normals, rcond=1e-12) @ normals
