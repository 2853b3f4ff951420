"""What the solver of every kind of mission returns, so that storage and plots treat all alike."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from lt_jax._types import Json

Progress = Callable[[str], None]
"""Called with one short line at each stage of a long solve."""


def silent(_: str) -> None:
    """Report no progress."""


def without_repeats(progress: Progress) -> Progress:
    """Wrap `progress` so that no line is reported twice.

    A line that is the same as the last is dropped. One that comes back later is numbered.
    """
    counts, last = Counter[str](), [""]

    def report(line: str) -> None:
        if line != last[0]:
            last[0] = line
            counts[line] += 1
            progress(line if counts[line] == 1 else f"{line} (#{counts[line]})")

    return report


class Variable(NamedTuple):
    """One labelled array of a result. One named like its only dimension is a coordinate."""

    dims: tuple[str, ...]
    values: np.ndarray
    units: str
    description: str


class Outcome(Protocol):
    """A solved and checked transfer.

    Each kind of mission has `solve(transfer, *, guess=None, progress=silent) -> Outcome`, where
    `guess` is the `seed` of a neighbouring outcome. It raises `NoSolutionError`, naming the reason,
    rather than return an answer that did not converge or that fails its check.
    """

    @property
    def cost(self) -> float:
        """The value that was minimised, by which outcomes of similar missions are ranked."""

    @property
    def seed(self) -> np.ndarray:
        """A short float vector from which this solution, or a neighbour's, is found again."""

    def summary(self) -> Json:
        """The JSON object of `lt-jax solve --json`, in plain Python values."""

    def variables(self) -> dict[str, Variable]:
        """The histories and tables that are stored and plotted."""


def burning_intervals(days: np.ndarray, throttle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the intervals of non-zero length between samples, and which have thrust."""
    lasting = np.flatnonzero(np.diff(days) > 1e-9)
    return lasting, (throttle[:-1] + throttle[1:] > 1e-6)[lasting]
