"""The progress of a sweep, with an estimate of the time left."""

import time
from datetime import timedelta

from lt_jax.studies.sweep.cells import Cells
from lt_jax.transfers.outcome import Progress

_INTERVAL_S = 1.0


class Meter:
    """Reports at most once a second. The pace is measured after the first cell, which compiles."""

    def __init__(self, cells: Cells, progress: Progress) -> None:
        self._cells, self._progress = cells, progress
        self._start: tuple[float, int] | None = None
        self._reported = -_INTERVAL_S

    def tick(self) -> None:
        """Note that a finding has come in."""
        now = time.monotonic()
        if now - self._reported < _INTERVAL_S:
            return
        line, left = self.counts()
        self._reported, self._start = now, self._start or (now, left)
        began, left_then = self._start
        if not left:
            line += ", trying doubtful cells again"
        elif left < left_then:
            seconds = (now - began) * left / (left_then - left)
            line += f", about {timedelta(seconds=round(seconds))} left"
        self._progress(line)

    def counts(self) -> tuple[str, int]:
        """A line on the cells that are done, and the number of the others."""
        solved = self._cells.solved
        done, failed = int(solved.sum()), int((self._cells.exhausted & ~solved).sum())
        line = f"{done:,} of {solved.size:,} cells solved" + f", {failed:,} failed" * bool(failed)
        return line, solved.size - done - failed
