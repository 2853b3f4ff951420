"""The order in which the cells of a region are solved, and the guess for each.

A coarse lattice is solved from each extremal of one cell. Each finer lattice starts from the
interpolation of the last, and needs about two flights a cell. On every lattice, a cell that failed,
or that costs more than its neighbours suggest, is tried from those neighbours. What is left at the
end is searched with no guess.

A round depends only on what the rounds before it found, so the results do not depend on the number
of workers or on where a run was interrupted.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import distance_transform_edt, map_coordinates

from lt_jax.control.runtime.devices import placed
from lt_jax.errors import NoSolutionError
from lt_jax.studies.map.chunk import Solved
from lt_jax.studies.map.regions import Region
from lt_jax.studies.sweep.cells import Cells, Side, beyond
from lt_jax.studies.sweep.suspects import excess
from lt_jax.transfers.averaged.batch import PATIENT, attempts_from, solve_rows
from lt_jax.transfers.averaged.calibration import Calibrated, calibrated
from lt_jax.transfers.averaged.case import Numerics, case_of
from lt_jax.transfers.averaged.figures import FAULTS
from lt_jax.transfers.averaged.outcome import NUMBERS
from lt_jax.transfers.averaged.shooting import Attempt, Root
from lt_jax.transfers.averaged.solve import branches
from lt_jax.transfers.outcome import Progress, silent

COARSEST_CELLS = 1024
"""The most cells of the first lattice."""
_REFINEMENT = 4
"""The factor by which each lattice is finer than the last, and by which a retry's steps are."""
_PROBES = 8
"""The number of cells, spread over the region, on which the steps and the nodes are chosen."""
_QUICK = 6.0
"""The number of flights that a cell may take from an interpolated guess."""
_SUSPECT = 2e-4
"""A cell is suspect if its cost steps above its neighbours' trend by this share."""
_GAIN = 1e-5
"""A new extremal replaces a cell's old one if it is cheaper by this share."""
_MOST_SEARCHES = 200
"""The most searches with no guess, for cells that no neighbour solves."""
_MOST_FAILURES = 3
"""The most searches with no guess that may fail. Such cells often have no solution."""
_FAULTY = 1e12
"""Added to the cost of an extremal that breaks a bound, so that any other is preferred."""
_Lattice = tuple[np.ndarray, ...]
"""The indices that are kept along each axis."""


class Round(NamedTuple):
    """Cells that can be solved at the same time."""

    cells: np.ndarray
    attempts: Callable[[np.ndarray], Attempt]
    """Gives the guesses for any of those cells."""
    keeps_jacobians: bool = False
    finer: int = 1
    """A factor on the region's steps."""
    quick: bool = False
    """Whether each cell gets only a few flights. Otherwise a batch would wait long for its slowest
    cell, so that the round does not suit an accelerator."""


def spread(mask: np.ndarray, first: int, count: int) -> list[int]:
    """Flat indices of up to `count` cells: `first`, and then each farthest from those before it.

    The cells on the grid's edges count as half as far, or only they would be chosen.
    """
    cells, chosen = np.flatnonzero(mask), [first]
    lengths = np.maximum(np.array(mask.shape) - 1, 1)
    places = np.column_stack(np.unravel_index(cells, mask.shape)) / lengths
    inward = 1 - np.abs(places - 0.5)[:, np.array(mask.shape) > 1].max(axis=1, initial=0)
    distances = np.full(len(cells), np.inf)
    while len(chosen) < min(count, len(cells)):
        last = np.array(np.unravel_index(chosen[-1], mask.shape)) / lengths
        distances = np.minimum(distances, np.linalg.norm(places - last, axis=1))
        chosen.append(int(cells[np.argmax(distances * inward)]))
    return chosen[:count]


class Plan:
    """What to try next in a region. The caller passes each round's findings to `add`."""

    def __init__(
        self, region: Region, cells: Cells, guess: np.ndarray | None, progress: Progress
    ) -> None:
        """Solve the first cell, and choose the numerical settings. May raise `NoSolutionError`."""
        self.region, self.cells = region, cells
        self.calibrated, self._starts = _started(region, guess, progress)
        self._rank = np.full(region.mask.shape, np.inf)
        """The cost of each cell's best extremal so far."""
        self._jacobians: dict[int, np.ndarray] = {}
        """The Jacobians of the first lattice's cells, by flat index."""
        self._tried: dict[tuple[int, ...], tuple[dict[Side, np.ndarray], np.ndarray]] = {}
        """By a lattice's shape: the rank of the neighbour on each side from which a cell was last
        tried, and which cells have been tried with shorter steps."""

    def rounds(self) -> Iterator[Round]:
        """All the rounds. A cell is in a round at most once."""
        first, *finer = _lattices(self.region.mask)
        for seed, jacobian in zip(self._starts.seed, self._starts.jacobian, strict=True):
            yield Round(self._cells_of(first), partial(_all_from, seed, jacobian), True)
        yield from self._from_neighbours(first, keep=True)
        for coarse, lattice in zip([first, *finer], finer, strict=False):
            guess, cells = self._interpolation(coarse), self._cells_of(lattice)
            cells = cells[self.cells.attempts.flat[cells] == 0]
            cells = cells[np.isfinite(guess(cells, slice(1))[:, 0])]
            yield Round(cells, partial(self._attempts, guess, self._nearest(), _QUICK), quick=True)
            yield from self._from_neighbours(lattice, keep=False)
        yield from self._from_nothing([first, *finer][-1])

    def _from_nothing(self, lattice: _Lattice) -> Iterator[Round]:
        """Search for the cells that are left as for the first. Each success starts a new front."""
        waiting, failures, shape = self.region.mask.copy(), 0, self._rank.shape
        for _ in range(_MOST_SEARCHES):
            waiting &= np.isinf(self._rank)
            if failures == _MOST_FAILURES or not waiting.any():
                return
            cell = spread(waiting, int(waiting.argmax()), failures + 1)[-1]
            waiting.flat[cell] = False
            with suppress(NoSolutionError):
                _, roots = _searched(self.region, cell, None, silent)
                for seed, jacobian in zip(roots.seed, roots.jacobian, strict=True):
                    yield Round(
                        np.array([cell]), partial(_all_from, seed, jacobian), finer=_REFINEMENT
                    )
            if np.isinf(self._rank[np.unravel_index(cell, shape)]):
                failures += 1
            else:
                yield from self._from_neighbours(lattice, keep=False)

    def add(self, found: Solved) -> None:
        """Keep each cell's extremal if it is the first, or a better one."""
        self.cells.attempts.flat[found.cells] += 1
        rank = found.cost + _FAULTY * (found.fault > 0)
        rows = np.flatnonzero(rank + _GAIN * found.cost < self._rank.flat[found.cells])
        at, sound = np.unravel_index(found.cells[rows], self._rank.shape), found.fault[rows] == 0
        self._rank[at], self.cells.seed[at] = rank[rows], found.seeds[rows]
        self.cells.cost[at] = np.where(sound, found.cost[rows], np.nan)
        self.cells.reason[at] = np.array(FAULTS, object)[found.fault[rows]]
        self.cells.exhausted[at] = ~sound
        for key, column in zip(NUMBERS, found.figures[rows].T, strict=True):
            self.cells.numbers[key][at] = np.where(sound, column, np.nan)
        if len(found.jacobians):
            self._jacobians.update(
                zip(found.cells[rows].tolist(), found.jacobians[rows], strict=True)
            )

    def _cells_of(self, lattice: _Lattice) -> np.ndarray:
        flat = np.ravel_multi_index(np.ix_(*lattice), self._rank.shape)
        return flat[self.region.mask[np.ix_(*lattice)]]

    def _nearest(self) -> Callable[[np.ndarray], np.ndarray]:
        """A function from flat indices to the Jacobians of the nearest cells that kept theirs."""
        if not (known := sorted(self._jacobians)):
            return lambda _: np.full((8, 8), np.nan)
        stack = np.array([self._jacobians[cell] for cell in known])
        lacking = np.ones(self._rank.shape, bool)
        lacking.flat[known] = False
        places = distance_transform_edt(lacking, return_distances=False, return_indices=True)
        rows = np.searchsorted(known, np.ravel_multi_index(tuple(places), lacking.shape).ravel())
        return lambda cells: stack[rows[cells]]

    @staticmethod
    def _attempts(
        seeds: Callable, jacobians: Callable, flights: float, cells: np.ndarray
    ) -> Attempt:
        return attempts_from(seeds(cells), jacobians(cells), flights)

    def _interpolation(self, lattice: _Lattice) -> Callable[..., np.ndarray]:
        """A function from flat indices to seeds, interpolated linearly on a lattice."""
        solved, axes = np.isfinite(self._rank[np.ix_(*lattice)]), self.region.grid.axes
        seeds = np.where(solved[..., None], self.cells.seed[np.ix_(*lattice)], 0)

        def guess(cells: np.ndarray, columns: slice = slice(None)) -> np.ndarray:
            places = [
                np.interp(axis[i], axis[kept], np.arange(len(kept)))
                for i, axis, kept in zip(
                    np.unravel_index(cells, self._rank.shape), axes, lattice, strict=True
                )
            ]
            linear = partial(map_coordinates, coordinates=places, order=1, mode="nearest")
            weights = linear(solved * 1.0)
            sums = np.column_stack([*map(linear, np.moveaxis(seeds[..., columns], -1, 0))])
            return sums / np.where(weights > 1e-6, weights, np.nan)[:, None]

        return guess

    def _from_neighbours(self, lattice: _Lattice, *, keep: bool) -> Iterator[Round]:
        """Try each failed or suspect cell once from each new solution of a neighbour.

        Where the steps are too long for a cell, its residual oscillates and traps the root search.
        So what still fails is tried once more, with shorter steps.
        """
        box, jacobians = np.ix_(*lattice), self._nearest()
        flat, inside = np.ravel_multi_index(box, self._rank.shape), self.region.mask[box]
        sides = [(k, way) for k, kept in enumerate(lattice) if len(kept) > 1 for way in (-1, 1)]
        fresh = {side: np.full(flat.shape, np.inf) for side in sides}, ~inside
        tried, refined = self._tried.setdefault(flat.shape, fresh)
        while True:
            rank, source, last = self._rank[box], np.full(flat.shape, -1), np.full(flat.shape, -1)
            cost = np.where(rank < _FAULTY, rank, np.nan)
            for side in sides:
                values = self.region.grid.axes[side[0]][lattice[side[0]]]
                offer, neighbour = beyond(rank, side, fill=np.inf), beyond(flat, side, fill=0)
                doubtful = rank > offer + _FAULTY / 2  # it failed, or alone breaks a bound
                doubtful |= excess(cost, values, side) > _SUSPECT * cost
                chosen = inside & doubtful & (source < 0) & (offer < tried[side])
                tried[side][chosen], source[chosen] = offer[chosen], neighbour[chosen]
                last = np.where(np.isinf(rank) & np.isfinite(offer) & ~refined, neighbour, last)
            if exhausted := not (source >= 0).any():
                source = last
                refined |= last >= 0
            if not (chosen := source >= 0).any():
                return
            seeds = self.cells.seed[np.unravel_index(source[chosen], self._rank.shape)]
            guess = partial(_rows_of, seeds, flat[chosen])
            attempts = partial(self._attempts, guess, jacobians, PATIENT)
            yield Round(flat[chosen], attempts, keep, _REFINEMENT if exhausted else 1)


def _rows_of(table: np.ndarray, keys: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return table[np.searchsorted(keys, cells)]


def _all_from(seed: ArrayLike, jacobian: ArrayLike, cells: np.ndarray) -> Attempt:
    return attempts_from(np.tile(seed, (len(cells), 1)), jacobian)


def _lattices(mask: np.ndarray) -> list[_Lattice]:
    """The lattices, from the coarsest to the region's whole bounding box. Each holds the last."""
    lattices = [tuple(np.unique(places) for places in np.nonzero(mask))]
    while np.prod(sizes := [*map(len, lattices[0])]) > COARSEST_CELLS:
        # Only the long axes are thinned, or a short one would be left with its two ends.
        lattices[:0] = [
            tuple(
                np.union1d(kept[::_REFINEMENT], kept[-1:]) if 2 * len(kept) > max(sizes) else kept
                for kept in lattices[0]
            )
        ]
    return lattices


@placed()
def _searched(
    region: Region, cell: int, guess: np.ndarray | None, progress: Progress
) -> tuple[Numerics, Root]:
    """The `branches` of the cell at a flat index."""
    model = region.model_at(tuple(map(int, np.unravel_index(cell, region.mask.shape))))
    return branches(model, case_of(model), guess, progress)


def _started(
    region: Region, guess: np.ndarray | None, progress: Progress
) -> tuple[Calibrated, Root]:
    """The settings of a region, and the extremals of the first of its probes that has any."""
    origin = int(np.ravel_multi_index(region.origin, region.mask.shape))
    probes, failures = spread(region.mask, origin, _PROBES), []
    for cell, seed in [(origin, guess)] * (guess is not None) + [(each, None) for each in probes]:
        try:
            numerics, starts = _searched(region, cell, seed, progress)
        except NoSolutionError as failure:
            failures.append(failure)
            continue
        progress("choosing the steps")
        numbers = region.numbers(np.array(probes))
        attempts = _all_from(starts.seed[0], starts.jacobian[0], numbers)
        root = solve_rows(region.case, numerics, numbers, attempts)
        return calibrated(region.case, numerics, numbers, root), starts
    raise failures[0]
