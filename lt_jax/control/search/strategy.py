"""What the searches with no guess share: named strategies, which are tried in turn.

The logger "lt_jax.search" reports at level INFO what each strategy cost.
"""

import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, NamedTuple, TypeVar

from lt_jax.control.shooting.solution import Solution

log = logging.getLogger("lt_jax.search")

Task = TypeVar("Task")
Candidate = TypeVar("Candidate")
MOST_DESCENTS = 4
"""The most descents from refuted extremals in one search."""


class Found(NamedTuple):
    """An extremal, or an informative failure, with the name of the strategy that found it."""

    strategy: str
    solution: Solution


class Strategy(NamedTuple, Generic[Task]):
    """A named source of extremals, the likeliest to be best first."""

    name: str
    run: Callable[[Task], Iterable[Solution]]

    def tried(self, task: Task) -> Iterator[Found]:
        """Yield the strategy's solutions as they are asked for, and log the time that it took."""
        began, seconds, count = time.monotonic(), 0.0, 0
        try:
            for solution in self.run(task):
                seconds, began = seconds + time.monotonic() - began, math.inf
                count += bool(solution.converged)
                yield Found(self.name, solution)
                began = time.monotonic()
        finally:
            seconds += max(time.monotonic() - began, 0)
            log.info("%s took %.2f s to reach %d extremals", self.name, seconds, count)


def until_unrefuted(
    candidates: Iterable[Candidate],
    refuted: Callable[[Candidate], bool],
    beside: Callable[[Candidate], Candidate | None],
) -> Iterator[Candidate]:
    """Yield candidates up to the first that is not refuted.

    After a refuted one comes the better one that `beside` finds near it, if there is any.
    """
    descents = 0
    for first in candidates:
        candidate: Candidate | None = first
        while candidate is not None:
            yield candidate
            if not refuted(candidate):
                return
            descents += 1
            candidate = beside(candidate) if descents <= MOST_DESCENTS else None
