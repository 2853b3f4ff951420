"""The programmes that are symmetric about the middle of the shadow: three arcs, and two."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter

from lt_jax.transfers.battery.schedule import PERIOD, Case, Schedule

_BASINS = 4
_ZOOMS = 40


class ThreeArcs(NamedTuple):
    """The three-arc programme [0, τ], [π − τ1, π + τ1], [2π − τ, 2π], for 0 < τ ≤ π − s.

    The first arc empties the battery and the coast after it fills it, which fixes τ1. In
    scenario 1 the middle arc is wider than the shadow; in scenario 2 it lies within it.
    """

    tau: np.ndarray
    s: float

    @property
    def scenario(self) -> np.ndarray:
        """1 where the middle arc is wider than the shadow, and 2 where it lies within it."""
        tau, s = self
        return np.where(tau**2 - (np.pi - 2 * s) * tau + s * (np.pi - s) < 0, 1, 2)

    @property
    def tau1(self) -> np.ndarray:
        """Half the length of the middle arc."""
        tau, s = self
        wide = (np.pi - np.sqrt((np.pi - 2 * tau) ** 2 + 8 * tau * s)) / 2
        return np.where(self.scenario == 1, wide, tau * (np.pi - tau - s) / (np.pi + tau - s))

    @property
    def arcs(self) -> np.ndarray:
        """The start and the end of each of the three arcs."""
        return _mirrored(0 * self.tau, self.tau, np.pi - self.tau1)


def _mirrored(*switches: np.ndarray) -> np.ndarray:
    """Arcs from the switches of the first half of the revolution."""
    half = np.sort(np.stack(switches, -1))
    return np.concatenate([half, PERIOD - half[..., ::-1]], -1).reshape(*half.shape[:-1], -1, 2)


def three_arcs(case: Case, break_even: bool = False) -> np.ndarray:
    """The arcs of `ThreeArcs` at the globally best τ."""
    return _scan(
        lambda x: ThreeArcs(x[0] * (np.pi - case.s), case.s).arcs, (1001,), case, break_even
    )


def two_arcs(case: Case, break_even: bool = False) -> np.ndarray:
    """The arcs [a, b] and [2π − b, 2π − a] at the globally best a and b."""
    return _scan(lambda x: _mirrored(*np.pi * x), (61, 61), case, break_even)


def _scan(
    family: Callable[[np.ndarray], np.ndarray], shape: tuple[int, ...], case: Case, break_even: bool
) -> np.ndarray:
    """The best arcs of a family over the unit cube: a grid, then finer ones in its best basins.

    The cost has kinks, where the node flips or another bound on the charge becomes the active
    one, and its minimum often lies on one. A search by grids needs no smoothness.
    """

    def losses(x: np.ndarray) -> np.ndarray:
        return Schedule.of_arcs(family(x), case).loss(case, break_even)

    grid = np.stack(np.meshgrid(*(np.linspace(0, 1, n) for n in shape), indexing="ij"))
    values = losses(grid)
    lowest = values == minimum_filter(values, 3, mode="nearest")
    points = grid[:, lowest][:, np.argsort(values[lowest])[:_BASINS]]
    stencil = np.mgrid[(slice(-4, 5),) * len(shape)].reshape(len(shape), 1, -1) / 2
    for zoom in range(_ZOOMS):
        trials = np.clip(points[..., None] + stencil / shape[0] * 0.6**zoom, 0, 1)
        points = trials[:, np.arange(points.shape[1]), losses(trials).argmin(-1)]
    return family(points[:, losses(points).argmin()])
