"""The cells of a map that go to one worker together, and what comes back."""

import base64
import io
import logging
from typing import NamedTuple, Self

import numpy as np

from lt_jax.control.runtime.devices import is_out_of_memory, using, worker_device
from lt_jax.transfers.averaged.batch import CPU_CELLS, cost_of, solve_rows
from lt_jax.transfers.averaged.case import Case, Numerics
from lt_jax.transfers.averaged.outcome import NUMBERS
from lt_jax.transfers.averaged.shooting import Attempt
from lt_jax.transfers.outcome import Progress

log = logging.getLogger("lt_jax.batch")


class Solved(NamedTuple):
    """The results of a chunk, one row a cell."""

    cells: np.ndarray
    """Flat indices into the grid."""
    cost: np.ndarray
    """The cost of each cell; infinite where no extremal was found."""
    fault: np.ndarray
    """An index into `FAULTS`."""
    figures: np.ndarray
    """One column for each of `NUMBERS`."""
    seeds: np.ndarray
    jacobians: np.ndarray
    """The residual's Jacobian in each cell. It has no rows unless `Chunk.keeps_jacobians`."""

    def as_text(self) -> str:
        """The arrays, bit for bit, as one word of a journal."""
        np.savez(buffer := io.BytesIO(), *self)
        return base64.b64encode(buffer.getbuffer()).decode()

    @classmethod
    def from_text(cls, text: str) -> Self:
        """The inverse of `as_text`."""
        with np.load(io.BytesIO(base64.b64decode(text))) as arrays:
            return cls(*arrays.values())


class Chunk(NamedTuple):
    """A job for a sweep's workers, in plain arrays that can go to another machine."""

    cell: tuple[int, ...]
    changes: dict[str, float]
    """The swept keys' values in the first cell, `cell`. The two name the chunk in a message."""
    case: Case
    numerics: Numerics
    cells: np.ndarray
    numbers: np.ndarray
    attempts: Attempt
    keeps_jacobians: bool
    width: int | None
    """The number of cells in one call on an accelerator. None leaves the chunk to the CPU.

    Only a quick `Round` has a width.
    """

    def run(self, progress: Progress) -> Solved:
        """Solve the cells on this worker's device."""
        device = worker_device()
        wide = self.width is not None and device.platform != "cpu"
        width = self.width if self.width and wide else CPU_CELLS
        rows = self.case, self.numerics, self.numbers, self.attempts
        while True:
            try:
                with using(device if wide else None):
                    root = solve_rows(*rows, width, quick=wide)
                break
            except Exception as error:
                if width == 1 or not is_out_of_memory(error):
                    raise
                log.warning("out of memory: the batch is halved to %d", width := width // 2)
        return Solved(
            self.cells,
            cost_of(self.case, root),
            np.asarray(root.figures["fault"], np.int8),
            np.column_stack([root.figures[key] for key in NUMBERS]),
            np.asarray(root.seed),
            np.asarray(root.jacobian)[: len(self.cells) * self.keeps_jacobians],
        )
