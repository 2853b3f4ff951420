"""Multiple shooting that climbs to a maximum from segments that do not join.

Each segment is an extremal from its own node and costate, and so a flight with a known payoff. The
gaps between segments are priced by an augmented Lagrangian, in Gill and Robinson's primal-dual
form. Newton's step on the maximum principle is an ascent of that merit once the nodes are held back
enough, so the search needs no costate to start from and does not end on a saddle.

The equations do not depend on the independent variable, and each segment's length is free. The
Newton matrix is banded, so the work grows in proportion to the segments.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from lt_jax._types import PyTree
from lt_jax.control.runtime import budget

_LEAST_PULL, _STUCK_PULL, _MOST_PULL = 1e-6, 300.0, 1e4
_CORRECTIONS = 2
"""A step is followed by up to so many that only close the gaps that its curvature opened."""
Solve = Callable[[np.ndarray, float], tuple[np.ndarray, np.ndarray, float]]
"""A function that gives one Newton step.

It takes the residual of each gap, and 1 to raise the payoff too or 0 only to close the gaps. It
returns the changes of the nodes and lengths, those of the segments' first costates, and the gain
in merit that the step predicts.
"""


class Point(NamedTuple):
    """The unknowns of N segments."""

    nodes: np.ndarray
    """N + 1 rows: the start's parameters, the states between segments, and the end's."""
    lengths: np.ndarray
    costates: np.ndarray
    """At the start of each segment."""


class Flown(NamedTuple):
    """The flight of every segment from a point."""

    point: Point
    payoff: float
    gaps: np.ndarray
    """Each segment's last state, less the next node's."""
    costates: np.ndarray
    """At the end of each segment."""
    detail: PyTree


class Slopes(NamedTuple):
    """The derivatives of a flight."""

    flows: np.ndarray
    """Of each segment's last state, last costate and H, by its first state, costate and length."""
    hamiltonians: np.ndarray
    leaving: np.ndarray
    leaving_curvature: np.ndarray
    """The start's state by its parameters, and the Hessian of the costate times that state."""
    arriving: np.ndarray
    arriving_curvature: np.ndarray
    """Likewise for the end."""
    payoff: np.ndarray
    """The gradient of the terminal payoff by the end's parameters, in which that is linear."""


class Scales(NamedTuple):
    """The sizes by which gaps and steps are measured."""

    efforts: np.ndarray
    """About the payoff that the control of each segment can spend."""
    worths: np.ndarray
    """About the size of the costate at the end of each segment."""
    reaches: np.ndarray
    """How far each number of each node may well move; 0 if it is fixed."""


class Chain(Protocol):
    """Segments that can be flown and differentiated."""

    @property
    def scales(self) -> Scales:
        """The sizes by which gaps and steps are measured, fixed while the chain is optimised."""

    def fly(self, point: Point) -> Flown | None:
        """None if a segment cannot be flown."""

    def slopes(self, flown: Flown) -> Slopes | None:
        """The derivatives of a flight; None if they are not finite."""


class Prices(NamedTuple):
    """What the gaps cost: `multipliers` times a gap, and its square over twice its `give`."""

    multipliers: np.ndarray
    give: np.ndarray

    def residuals(self, flown: Flown) -> np.ndarray:
        """Zero where each segment's control is the best for these prices."""
        return flown.gaps + self.give * (flown.costates - self.multipliers)

    def merit(self, flown: Flown) -> float:
        """The function that is maximised."""
        squares = (flown.gaps**2 + self.residuals(flown) ** 2) / self.give
        return float(flown.payoff + np.sum(self.multipliers * flown.gaps - squares / 2))


def _apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("kij,kj->ki", matrices, vectors)


class Newton:
    """The Newton system at one flight, reduced to each segment's node and length.

    With a = (node, length) and the last costate μ as a segment's inputs, its payoff has the Hessian
    [[Q, Aᵀ], [A, G]], where G is the Gramian of its control.
    """

    def __init__(self, scales: Scales, flown: Flown, slopes: Slopes) -> None:
        count, n = flown.gaps.shape
        order = np.r_[:n, 2 * n, n : 2 * n]
        flows = slopes.flows[:, :, order]
        flows[0, :, :n] = flows[0, :, :n] @ slopes.leaving
        by_node, by_costate = flows[:, :, : n + 1], flows[:, :, n + 1 :]
        self._to_first = np.linalg.inv(by_costate[:, n : 2 * n])
        self._held = -self._to_first @ by_node[:, n : 2 * n]
        held = by_node + by_costate @ self._held
        gramians = by_costate[:, :n] @ self._to_first
        self._gramians = (gramians + gramians.mT) / 2
        curvatures = np.concatenate([self._held, held[:, -1:]], axis=1)
        curvatures[0, :n] = slopes.leaving.T @ curvatures[0, :n]
        curvatures[0, :n, :n] += slopes.leaving_curvature
        self._curvatures = np.pad((curvatures + curvatures.mT) / 2, [(0, 0), (0, n), (0, n)])
        self._curvatures[-1, -n:, -n:] = -slopes.arriving_curvature
        landing = np.tile(np.eye(n), (count, 1, 1))
        landing[-1] = slopes.arriving
        self._of_gaps = np.concatenate([held[:, :n], -landing], axis=2)
        self._places = (n + 1) * np.arange(count)[:, None] + np.arange(2 * n + 1)
        own = np.column_stack(
            [flown.point.costates, slopes.hamiltonians, -_apply(landing.mT, flown.costates)]
        )
        own[0, :n] = own[0, :n] @ slopes.leaving
        own[-1, -n:] += slopes.payoff
        lengths = np.append(np.minimum(flown.point.lengths, 2.0), 0.0)
        self._reaches = np.column_stack([scales.reaches, lengths]).ravel()[:-1]
        self._efforts = np.repeat(np.convolve(scales.efforts, [0.5, 0.5]), n + 1)[:-1]
        self.gradient = self._summed(own) * self._reaches
        """Of the Lagrangian, by the nodes and lengths in units of their reaches."""
        self.flown = flown

    def _summed(self, rows: np.ndarray) -> np.ndarray:
        return np.bincount(self._places.ravel(), rows.ravel())

    def conjugate(self, give: np.ndarray) -> np.ndarray:
        """Whether each segment holds a conjugate point, and so is not the best between its ends."""
        root = np.sqrt(give)
        sizes = np.linalg.eigvalsh(self._gramians / root[:, None] / root[..., None])
        return sizes[:, 0] < -np.maximum(0.5, 1e-4 * sizes[:, -1])

    def solver(self, give: np.ndarray, pull: float) -> tuple[Solve, float]:
        """What takes residuals to a step; and the `pull`, raised until the merit has a maximum."""
        n, root = give.shape[1], np.sqrt(give)
        sizes, axes = np.linalg.eigh(self._gramians / root[:, None] / root[..., None])
        axes = axes / root[..., None]
        stiffness = axes / (1 + np.abs(sizes))[:, None] @ axes.mT
        scaled = self._reaches[self._places]
        of_gaps = self._of_gaps * scaled[:, None]
        blocks = (
            of_gaps.mT @ stiffness @ of_gaps
            - self._curvatures * scaled[:, None] * scaled[..., None]
        )
        rows, columns = np.tril_indices(2 * n + 1)
        band = np.zeros((2 * n + 1, self._reaches.size))
        np.add.at(band, (rows - columns, self._places[:, columns]), blocks[:, rows, columns])
        diagonal = band[0].copy()
        while True:
            band[0] = diagonal + pull * self._efforts
            try:
                factors = cholesky_banded(band, lower=True), True
                break
            except np.linalg.LinAlgError:
                pull *= 1.5

        def solve(residuals: np.ndarray, climb: float) -> tuple[np.ndarray, np.ndarray, float]:
            right = climb * self.gradient - self._summed(
                _apply(of_gaps.mT, _apply(stiffness, residuals))
            )
            step = cho_solve_banded(factors, right, check_finite=False)
            last = -_apply(stiffness, residuals + _apply(of_gaps, step[self._places]))
            gain = (self.gradient + pull * self._efforts * step) @ step + np.sum(residuals * last)
            moves = np.append(step * self._reaches, 0.0).reshape(-1, n + 1)
            first = _apply(self._to_first, last) + _apply(self._held, moves[:-1])
            return moves, first, gain / 2 + np.sum(residuals**2 / give)

        return solve, pull


def _moved(point: Point, moves: np.ndarray, costates: np.ndarray, share: float = 1.0) -> Point:
    growth = (1 + share * moves[:-1, -1] / point.lengths).clip(0.2, 3)
    return Point(
        point.nodes + share * moves[:, :-1],
        point.lengths * growth,
        point.costates + share * costates,
    )


def _climbed(
    chain: Chain, newton: Newton, prices: Prices, pull: float
) -> tuple[Flown, float, float] | None:
    """A flight of higher merit, the pull for the next step, and the gain that was foreseen."""
    here = newton.flown
    merit, residuals, share = prices.merit(here), prices.residuals(here), 1.0
    while pull < _MOST_PULL and share > 1e-5:
        budget.affordable(1)
        solve, pull = newton.solver(prices.give, pull)
        moves, costates, gain = solve(residuals, 1.0)
        wanted, best = share * (2 - share) * gain, None
        point, ratio = _moved(here.point, moves, costates, share), -np.inf
        for _ in range(1 + _CORRECTIONS):
            trial = chain.fly(point)
            if trial is None or not (new := (prices.merit(trial) - merit) / wanted) > ratio:
                break
            best, ratio = trial, new
            if ratio > 0.6:
                break
            point = _moved(
                point, *solve(prices.residuals(trial) - (1 - share) * residuals, 0.0)[:2]
            )
        if best is not None and (ratio > 0.05 or gain < 1e-8):
            return (
                best,
                max(pull * (0.3 if ratio > 0.6 else 1 if ratio > 0.25 else 2), _LEAST_PULL),
                gain,
            )
        pull, share = pull * (3 if share > 0.1 else 1.5), share / (2 if share > 0.1 else 4)
    return None


class Ascent(NamedTuple):
    """The state of the search."""

    flown: Flown
    pull: float = 1.0
    """How strongly the nodes are held back."""
    give: float = 0.03
    """The gap that a costate of usual size buys, as a share of what the control can do."""
    gain: float = np.inf
    """What the last step foresaw, as a share of the sum of the `efforts`. A step that a pull of
    over 1 has shortened counts so many times."""
    conjugate: np.ndarray | None = None
    """If the search stopped for them, the segments that must be split before it can go on."""


def misses(chain: Chain, flown: Flown) -> float:
    """The root mean square of the gaps, as a share of what the control of a segment can close."""
    efforts, worths, _ = chain.scales
    return float(np.sqrt(np.sum((flown.gaps * worths) ** 2 / efforts[:, None]) / efforts.sum()))


def is_settled(chain: Chain, ascent: Ascent, tolerance: float) -> bool:
    """Whether the gaps are within the `tolerance`, and the gain that is left within its square."""
    return misses(chain, ascent.flown) < tolerance and ascent.gain < tolerance**2


def ascend(
    chain: Chain, ascent: Ascent, multipliers: np.ndarray, steps: int, tolerance: float
) -> Ascent:
    """Climb from a first estimate of the `multipliers`, until settled or stuck, or for `steps`."""
    (efforts, worths, _), last = chain.scales, np.inf
    for _ in range(steps):
        flown, pull, give, *_ = ascent
        if (slopes := chain.slopes(flown)) is None:
            break
        prices = Prices(multipliers, give * efforts[:, None] / worths**2)
        newton = Newton(chain.scales, flown, slopes)
        if (conjugate := newton.conjugate(prices.give)).any():
            return ascent._replace(conjugate=conjugate)
        if (found := _climbed(chain, newton, prices, pull)) is None:
            break
        flown, pull, gain = found
        ascent, miss = (
            Ascent(flown, pull, give, gain * max(pull, 1) / efforts.sum()),
            misses(chain, flown),
        )
        if is_settled(chain, ascent, tolerance) or pull > _STUCK_PULL:
            break
        # Once the gaps are what costs most, they get new prices, and stiffer ones if they stay.
        if ascent.gain < 0.3 * miss**2 / give:
            ascent = ascent._replace(give=give / (3 if miss > last / 3 else 1))
            multipliers, last = flown.costates, miss
    return ascent


def closed(chain: Chain, flown: Flown) -> Flown:
    """The flight with its gaps closed by the least change, as far as Newton's method can."""
    efforts, worths, _ = chain.scales
    for _ in range(20):
        if (slopes := chain.slopes(flown)) is None or misses(chain, flown) < 1e-10:
            break
        solve, _ = Newton(chain.scales, flown, slopes).solver(
            1e-7 * efforts[:, None] / worths**2, 0.1
        )
        steps, miss = solve(flown.gaps, 0.0)[:2], misses(chain, flown)
        trials = (chain.fly(_moved(flown.point, *steps, 0.4**k)) for k in range(5))
        if (
            better := next((x for x in trials if x and misses(chain, x) < 0.9 * miss), None)
        ) is None:
            break
        flown = better
    return flown
