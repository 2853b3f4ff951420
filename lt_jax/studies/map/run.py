"""Solve the cells of an averaged sweep, and a few of them exactly."""

import math
import warnings
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from lt_jax.control.runtime.devices import accelerators, placed, using
from lt_jax.control.runtime.threads import in_background
from lt_jax.errors import NoSolutionError
from lt_jax.studies.map.chunk import Chunk, Solved
from lt_jax.studies.map.plan import COARSEST_CELLS, Plan, Round, spread
from lt_jax.studies.map.regions import ROWS, Region, regions_of
from lt_jax.studies.sweep.cells import Cells
from lt_jax.studies.sweep.grid import Grid, Index
from lt_jax.studies.sweep.job import Crew, Finding, Job
from lt_jax.studies.sweep.journal import Journal
from lt_jax.studies.sweep.meter import Meter
from lt_jax.transfers.averaged.batch import CPU_CELLS, prepare_rows
from lt_jax.transfers.averaged.calibration import first_numerics
from lt_jax.transfers.averaged.case import Numerics
from lt_jax.transfers.averaged.flow import MOST_STEPS
from lt_jax.transfers.averaged.outcome import NUMBERS
from lt_jax.transfers.averaged.scope import FEW_REVOLUTIONS, left_out, too_few
from lt_jax.transfers.averaged.solve import unsolved
from lt_jax.transfers.outcome import Progress
from lt_jax.transfers.search.seeds import AVERAGED_LENGTH

ACCELERATOR_CELLS = 16_384
"""The default number of cells in one call on a GPU or a TPU."""
_THIN = 16
"""A round that would fill under one part in so many of such a call is left to the CPU."""
_SHARES = 16
"""A small round is still cut into so many chunks, to keep every core busy."""
_EXACT_ROUND = -1
"""The number under which a journal holds the exact cells."""


def default_batch() -> int | None:
    """The number of cells in one call on the local accelerator; None if there is none."""
    return ACCELERATOR_CELLS if accelerators() else None


@dataclass
class Map:
    """An averaged sweep under way. `explore` fills in `cells` and the fields below it."""

    grid: Grid
    start: Index
    guess: np.ndarray | None
    """A seed for the cell `start`."""
    exact: int
    """How many cells are also solved exactly."""
    batch: int | None
    """The most cells of a chunk. None where there is no accelerator and the user gave none."""
    cells: Cells
    settings: list[tuple[Region, Numerics]] = field(default_factory=list)
    notes: dict[str, str | float] = field(default_factory=dict)
    """What the Dataset holds as attributes."""

    def explore(self, crew: Crew, journal: Journal | None, progress: Progress) -> Iterator[None]:
        """Solve every cell, pausing after each new finding."""
        cells, rounds = self.cells, count()
        cells.seed = np.full((*cells.shape, AVERAGED_LENGTH), np.nan)
        cells.numbers = {key: np.full(cells.shape, np.nan) for key in (*NUMBERS, "exact_cost")}
        meter, lacking, errors = Meter(cells, progress), dict[str, None](), [0.0]
        with placed():
            regions, invalid = regions_of(self.grid, self.start)
        for index, reason in invalid.items():
            cells.add(index, Finding(reason, invalid=True), cold=True)
        for region in regions:
            lacking |= dict.fromkeys(left_out(region.model.spec))
            self._compile_ahead(region)
            try:
                with placed():
                    plan = Plan(region, cells, self.guess, progress)
            except NoSolutionError as failure:
                cells.reason[region.mask] = str(failure)
            else:
                self.settings.append((region, plan.calibrated.numerics))
                errors.append(plan.calibrated.error)
                self.notes |= {"left_out": "; ".join(lacking), "resolution_error": max(errors)}
                for each in plan.rounds():
                    for _ in self._solve(plan, each, next(rounds), crew, journal):
                        meter.tick()
                        yield
                cells.reason[region.mask & np.isnan(cells.seed[..., 0])] = unsolved(
                    region.model.spec
                )
            cells.exhausted |= region.mask
        progress(meter.counts()[0])
        if (fewest := np.fmin.reduce(cells.numbers["revolutions"], None)) < FEW_REVOLUTIONS:
            warnings.warn(too_few(fewest), stacklevel=3)
        yield from self._solve_exactly(crew, journal, progress)

    def _width(self, cells: int) -> int | None:
        """The width of an accelerator's calls for so many cells; None if they are too few."""
        return self.batch if self.batch and cells * _THIN >= self.batch else None

    def _compile_ahead(self, region: Region) -> None:
        """Compile for each accelerator while the CPU solves the first cells."""
        if width := self._width(region.mask.sum() - COARSEST_CELLS):
            for device in accelerators():
                with placed():
                    case = region.case
                with using(device):
                    job = prepare_rows(case, first_numerics(case), width, quick=True)
                in_background([job])

    def _solve(
        self, plan: Plan, round_: Round, number: int, crew: Crew, journal: Journal | None
    ) -> Iterator[None]:
        """Solve one round, yielding after each chunk. A resumed sweep first reads its journal."""
        waiting, region = np.zeros(self.cells.cost.size, bool), plan.region
        waiting[round_.cells] = True
        for _, (text,) in journal.recall(number) if journal else ():
            plan.add(found := Solved.from_text(text))
            waiting[found.cells] = False
        left = np.flatnonzero(waiting)
        wide = self._width(len(left)) if round_.quick else None
        size = wide or min(CPU_CELLS, self.batch or CPU_CELLS, 1 + len(left) // _SHARES)

        numerics = plan.calibrated.numerics
        numerics = numerics._replace(steps=min(numerics.steps * round_.finer, 1.0 * MOST_STEPS))

        def chunks() -> Iterator[Chunk]:
            for many in _pieces(left, size * max(1, ROWS // size)):
                with placed():
                    numbers = region.numbers(many)
                for some, own in zip(_pieces(many, size), _pieces(numbers, size), strict=True):
                    index = tuple(map(int, np.unravel_index(some[0], self.grid.shape)))
                    yield Chunk(
                        index,
                        self.grid.changes(index),
                        region.case,
                        numerics,
                        some,
                        own,
                        round_.attempts(some),
                        round_.keeps_jacobians,
                        wide,
                    )

        with closing(crew(chunks(), math.ceil(len(left) / size))) as findings:
            for index, found in findings:
                if journal:
                    journal.add(number, index, [found.as_text()])
                plan.add(found)
                yield

    def _solve_exactly(
        self, crew: Crew, journal: Journal | None, progress: Progress
    ) -> Iterator[None]:
        """Solve exactly the best cell and others far from it, each from its averaged solution."""
        cells, grid = self.cells, self.grid.exact()
        if not (self.exact and cells.solved.any()):
            return
        chosen = spread(cells.solved, int(np.nanargmin(cells.cost)), self.exact)
        waiting = [tuple(map(int, np.unravel_index(k, grid.shape))) for k in chosen]
        self.notes["exact_cells"] = len(waiting)

        def keep(index: Index, finding: Finding) -> None:
            waiting.remove(index)
            cells.numbers["exact_cost"][index] = np.nan if finding.cost is None else finding.cost

        for index, fields in journal.recall(_EXACT_ROUND) if journal else ():
            keep(index, Finding(*fields))
        progress(f"solving {len(waiting)} of the cells exactly")
        jobs = [Job.of(grid, index, (cells.seed[index], None)) for index in waiting]
        with closing(crew(jobs, len(jobs))) as findings:
            for index, finding in findings:
                if journal:
                    journal.add(_EXACT_ROUND, index, finding)
                keep(index, finding)
                progress(f"{len(chosen) - len(waiting)} of {len(chosen)} cells solved exactly")
                yield


def _pieces(rows: np.ndarray, size: int) -> list[np.ndarray]:
    return [rows[first : first + size] for first in range(0, len(rows), size)]
