"""One step of a descent: the model about a flight, and the trials that it proposes."""

import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from lt_jax.control.direct.costates import model as models
from lt_jax.control.direct.costates.flight import Flight, Piece, Table, fly, pieces
from lt_jax.control.direct.costates.model import DELAY, END, LAPS
from lt_jax.control.direct.costates.steps import Quadratic
from lt_jax.control.flow.dynamics import Dynamics
from lt_jax.control.flow.options import Options

log = logging.getLogger("lt_jax.search")

FIRST_RADIUS = 0.1
"""The first radius of the trust region.

A radius is the root mean square of the relative changes of the table's rows.
"""
_LARGEST_RADIUS = 0.7
"""The largest radius of the trust region."""
LEAST_RADIUS = 1e-9
"""The radius at which the search for a step gives up."""
_LONGEST_SHIFT = 0.11
"""The longest move of an end in one step, in periods. Further off, the quadratic model fails."""
_TIDINESS = 0.03
"""The squared jumps of the costate are added to the cost with this weight. Some changes of a
costate change no control, and would else be left to drift."""
_SCHEDULED_TIDINESS = 1.0
"""The weight where the table holds the burns. The costates' sizes then change no control at all,
but must come out right for the multipliers, and for shooting to start from them."""
_REACH = 0.25
"""The share of the cost by which a scaled step of 1 in one row may change its segment's end."""
_CORRECTIONS = 3
"""The most flights that may be spent on correcting one step back to the target."""


class Setting(NamedTuple):
    """A problem, with what the descent may move and the sizes by which it judges a change."""

    dynamics: Dynamics
    options: Options
    weights: np.ndarray
    """A weight for each costate, such that a weighted change of 1 changes the control entirely."""
    cost: float
    """About what the flight costs, in the unit of the payoff."""
    period: float = np.inf
    """The period of the problem in its independent variable; infinite if it has none."""
    free_start: bool = False
    """Whether the initial time may move, while the initial state stays."""
    end_follows: bool = False
    """Whether the final time must move with the initial one."""
    free_end: bool = False
    free_laps: bool = False
    """Whether the final time may move by whole periods."""
    final_times: tuple[float, float] = (-np.inf, np.inf)
    departures: tuple[np.ndarray | float, np.ndarray | float] = (-np.inf, np.inf)
    """The bounds of the final time less the delay, and of the departure parameters."""

    def fly(self, table: Table, like: Flight | None = None) -> Flight | None:
        """Fly a table, giving up if it needs far more steps than the flight that it is `like`."""
        most = np.inf if like is None else 3 * int(like.mesh.count) + 300
        return fly(
            self.dynamics, self.options, table, self.period if self.free_laps else None, most
        )


class Taken(NamedTuple):
    """A step that was accepted. Its merit is the payoff, less a price times the scaled miss."""

    flight: Flight
    radius: float
    """The radius of the trust region for the next step."""
    price: float
    gained: float


def _of_segments(parts: list[Piece]) -> np.ndarray:
    """The transition matrix from each node to the next."""
    matrices = [unit := np.eye(len(parts[0].matrix))]
    for matrix, switch in parts:
        matrices[-1] = matrix @ matrices[-1]
        matrices += [unit] * (switch is None)
    return np.nan_to_num(matrices[:-1])


def _costate_axes(matrices: np.ndarray, weights: np.ndarray, cost: float) -> np.ndarray:
    """Axes for the costates, shortened along each change that moves a segment's end far.

    Near a switch, a tiny change of the costate's size turns the engine on, and the model holds
    for no more than that. Its direction may still change freely.
    """
    n = weights.size
    reach = matrices[:, :n, n:] / np.outer(weights, weights) / (_REACH * cost)
    _, sizes, axes = np.linalg.svd(reach)
    blocks = np.swapaxes(axes, 1, 2) @ (axes / np.hypot(1, sizes)[..., None])
    return blocks * weights / weights[:, None]


def _switch_axes(flight: Flight, period: float) -> Iterator[np.ndarray]:
    """For each burn, the matrix that turns a scaled shift and stretch into changes of its switch
    times. The two are scaled apart, since a short burn may move by far more than it lasts."""
    if (burns := flight.table.burns) is None:
        return
    shift = min(flight.span, period) / 8
    lengths = np.diff(np.clip(burns, flight.mesh.times[0], flight.table.final_time))[:, 0]
    for ends, length in zip(np.isfinite(burns).sum(axis=1), lengths, strict=True):
        stretch = min(shift, max(length, lengths.sum() / 50))
        yield (
            np.array([[shift, -stretch], [shift, stretch]]) if ends == 2 else stretch * np.eye(ends)
        )


class Local:
    """The model about one flight, in scaled variables, and the steps that it proposes."""

    def __init__(self, setting: Setting, flight: Flight) -> None:
        self.setting, self.flight, table = setting, flight, flight.table
        parts = pieces(setting.dynamics, setting.options, flight)
        self.growths = np.abs(np.linalg.eigvals(matrices := _of_segments(parts))).max(axis=1)
        """The factor by which an error may grow over each segment: its matrix's spectral radius."""
        size = max(1.0, np.median(np.linalg.norm(table.costates * setting.weights, axis=1)) / 2)
        self.weights, rows = setting.weights / size, len(table.costates)
        self.axes = block_diag(
            *_costate_axes(matrices, self.weights, setting.cost * size),
            *_switch_axes(flight, setting.period),
            np.eye(table.departure.size + 3),
        )
        """A matrix that turns a step in the optimiser's variables into a change of the table."""
        nearest = np.abs(np.subtract(setting.final_times, table.final_time - table.delay)).min()
        # With its end tied to its start, a flight can slide along a bound on its length.
        bounded = setting.free_end and nearest < _LONGEST_SHIFT * min(setting.period, flight.span)
        self.axes[END, DELAY] = setting.end_follows or bounded
        model = models.model_of(flight, parts, self.weights, setting.period)
        self.model = model.along(self.axes)
        shift = min(flight.span, np.sqrt(flight.span * setting.period / (2 * np.pi)))
        laps = setting.free_laps and flight.lap is not None
        self.units = np.hstack(
            [
                np.tile(rows**0.5 / self.weights, rows),
                np.ones(table.switches.size + table.departure.size),
                [shift * setting.free_start, shift * setting.free_end, flight.span * laps],
            ]
        )
        """The change of each number for a scaled step of 1; 0 if it is held."""
        norms = np.linalg.norm(self.model.normals * self.units, axis=1)
        self.rows = np.flatnonzero(norms > 0)
        self.row_scales = 1 / norms[self.rows]
        steepness = np.linalg.norm(self.model.defects * self.units, axis=1) / rows**0.5
        weight = _TIDINESS if table.burns is None else _SCHEDULED_TIDINESS
        self.defect_scales = np.sqrt(weight * setting.cost * size / rows) / np.maximum(steepness, 1)
        self.defects = models.defects(flight, self.weights)
        tidy = self.model.defects * self.defect_scales[:, None]
        self.gradient = (self.defects * self.defect_scales) @ tidy - self.model.gradient
        self.hessian = tidy.T @ tidy - self.model.hessian

    def _quadratic(self, units: np.ndarray) -> Quadratic:
        normals = self.row_scales[:, None] * self.model.normals[self.rows] * units
        hessian = self.hessian * np.outer(units, units)
        return Quadratic(self.gradient * units, hessian, self._miss(self.flight), normals)

    def _miss(self, flight: Flight) -> np.ndarray:
        return self.row_scales * flight.miss[self.rows]

    def miss_of(self, flight: Flight | None) -> float:
        """The length of a flight's scaled miss."""
        return np.inf if flight is None else float(np.linalg.norm(self._miss(flight)))

    def _cost_of(self, flight: Flight) -> float:
        """The cost that is minimised: the weighted squares of the jumps, less the payoff.

        A segment that an end has passed has no jump, and a lost switch has no drop.
        """
        defects = models.defects(flight, self.weights).reshape(-1, self.weights.size)
        kept = np.append(np.isin(self.flight.table.nodes, flight.table.nodes), [True, True])
        scales = self.defect_scales.reshape(-1, self.weights.size)[kept]
        scales[-1] *= flight.switch_steps.size == self.flight.switch_steps.size
        return float(np.sum((scales * defects) ** 2)) / 2 - flight.payoff

    def table_of(self, flight: Flight) -> Table:
        """The table of this flight or of a trial, with a place for each entry of a step."""
        return flight.table if flight is self.flight else flight.given

    def _room(self, table: Table) -> tuple[np.ndarray, np.ndarray]:
        """How far each number may go down and up, if no other does."""
        setting, size = self.setting, DELAY - table.departure.size
        low, high = np.full((2, self.units.size), np.inf) * [[-1], [1]]
        ends = np.subtract(setting.final_times, table.final_time - table.delay)
        for room, departure, end in zip((low, high), setting.departures, ends, strict=True):
            room[size:DELAY], room[END:] = departure - table.departure, end
        if not (setting.free_end or setting.end_follows):
            low[DELAY], high[DELAY] = -ends[::-1]
        return np.minimum(low, 0), np.maximum(high, 0)

    def _movable(self, table: Table) -> np.ndarray:
        """A mask of the entries of a step that may move a little either way."""
        low, high = self._room(table)
        return (self.units > 0) & (low < 0) & (high > 0) & (np.arange(low.size) != low.size + LAPS)

    def gain(self) -> float:
        """About how much more payoff there is near by."""
        free = self._movable(self.flight.table)
        return self._quadratic(self.units).after(0 * self.units, free).gain(_LARGEST_RADIUS / 2)

    def towards(self, flight: Flight, radius: float, aim: np.ndarray | float = 0.0) -> np.ndarray:
        """The least scaled step that brings the scaled miss of a flight near this one to `aim`."""
        free, step = self._movable(self.table_of(flight)), 0 * self.units
        quadratic = self._quadratic(self.units).after(step, free)
        step[free] = quadratic.towards(self._miss(flight) - aim, radius)
        return step

    def flown(self, table: Table, step: np.ndarray) -> Flight | None:
        """The flight after a scaled step from a table near this one."""
        change = np.clip(step * self.units, *self._room(table))
        table = models.moved(table, self.axes @ change)
        if self.setting.free_end:  # moves that each keep a bound may break it together
            end = np.clip(table.final_time, *np.add(self.setting.final_times, table.delay))
            table = table._replace(final_time=float(end))
        return self.setting.fly(table, self.flight)

    def _steps(self, radius: float) -> Iterator[np.ndarray]:
        """The best scaled step with no whole periods, and with the numbers beside the best."""
        longest, units = _LONGEST_SHIFT * self.setting.period, self.units.copy()
        units[DELAY:LAPS] = np.minimum(units[DELAY:LAPS], longest / radius)
        quadratic, period = self._quadratic(units), self.setting.period
        low, high = (room / np.where(units > 0, units, 1) for room in self._room(self.flight.table))

        def solved(laps: float | None) -> np.ndarray:
            step, free = 0 * units, units > 0
            if laps is not None:
                step[LAPS], free[LAPS] = laps and laps * period / units[LAPS], False
            while True:
                trial = step.copy()
                trial[free] = quadratic.after(step, free).step(radius)
                if not (outside := free & ((trial < low) | (trial > high))).any():
                    return trial * units / np.where(self.units > 0, self.units, 1)
                step[outside], free[outside] = np.clip(trial, low, high)[outside], False

        yield solved(0)
        if units[LAPS]:
            wanted = solved(None)[LAPS] * units[LAPS] / period
            fewest, most = (room[LAPS] * units[LAPS] / period for room in (low, high))
            for laps in {np.floor(wanted), np.ceil(wanted)} - {0}:
                if fewest <= laps <= most:
                    yield solved(laps)

    def improved(self, radius: float, price: float) -> Taken | None:
        """A flight of more merit; None if none is found. A miss costs at least this `price`."""
        quadratic, miss = self._quadratic(self.units), self.miss_of(self.flight)
        worth = models.multipliers(self.flight, self.weights)[self.rows] / self.row_scales
        price = max(price, 1.5 * float(np.linalg.norm(worth)), self.setting.cost)
        while radius > LEAST_RADIUS:
            steps = list(self._steps(radius))
            misses = [float(np.linalg.norm(quadratic.miss + quadratic.normals @ s)) for s in steps]
            if misses[0] < miss:  # high enough to promise a gain
                price = max(price, 1.5 * quadratic.cost(steps[0]) / (miss - misses[0]))
            promises = [
                price * (miss - left) - quadratic.cost(step)
                for step, left in zip(steps, misses, strict=True)
            ]
            step, promise = steps[int(np.argmax(promises))], max(promises)
            if not promise > 0:
                return None
            flight, gained = self._corrected(step, price, promise)
            length = min(float(np.linalg.norm(step)), radius)
            log.debug(
                "step %.1e promised %.1e and gave %.2g of it", length, promise, gained / promise
            )
            if flight is not None and gained > 0.02 * promise:
                growth = 2.0 if gained > 0.7 * promise else 1.0 if gained > 0.25 * promise else 0.5
                radius = growth * length if growth < 1 else max(radius, growth * length)
                return Taken(flight, min(radius, _LARGEST_RADIUS), price, gained)
            radius = length / 3
        return None

    def _corrected(
        self, step: np.ndarray, price: float, promise: float
    ) -> tuple[Flight | None, float]:
        """The flight of a step, corrected to the miss that the model predicted; and its gain."""
        quadratic = self._quadratic(self.units)
        aim = quadratic.miss + quadratic.normals @ step
        merit = self._cost_of(self.flight) + price * self.miss_of(self.flight)
        best, most, trial = None, -np.inf, self.flown(self.flight.table, step)
        for left in reversed(range(_CORRECTIONS + 1)):
            if trial is None:
                break
            gained = merit - self._cost_of(trial) - price * self.miss_of(trial)
            if not gained > most:
                break
            best, most = trial, gained
            error = price * float(np.linalg.norm(self._miss(trial) - aim))
            hopeless = gained + 2 * error < 0.1 * promise
            if gained > 0.7 * promise or hopeless or not left:
                break
            trial = self.flown(trial.given, self.towards(trial, float(np.linalg.norm(step)), aim))
        return best, most
