"""Run many tasks at once, so that their walks share the lanes of vmapped kernels.

A task is ordinary code, such as the solve of one mission. It runs as a coroutine, which pauses when
it comes to a walk. Walks of one structure gather in a pool, and a pool runs once it is full. When
no more tasks come and a pool is thin, its walks go on alone, so that stragglers hold up no batch.

The logger "lt_jax.batch" reports at level INFO the `Statistics` of each run.
"""

import contextvars
import logging
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from greenlet import getcurrent, greenlet

from lt_jax.control.runtime import budget
from lt_jax.control.runtime.devices import THIN, Device, is_out_of_memory, memory_bytes
from lt_jax.control.runtime.kernel import flatten, is_tracing, kinds_of
from lt_jax.control.runtime.pool import Pool
from lt_jax.control.runtime.walk import Course

Out = TypeVar("Out")
log = logging.getLogger("lt_jax.batch")
_MOST_POOLS = 4
"""The most tasks under way, over the lanes: a pool each of flows, Jacobians, samples and checks."""
_TASK_BYTES = 2**23
"""The memory that a paused task holds: tables, meshes and histories."""


@dataclass
class Statistics:
    """Statistics of a batched run. A lane-step is one lane's turn in one step of a walk."""

    lanes: int
    lane_steps: int = 0
    useful: int = 0
    """The lane-steps that took a walk further."""
    shared: int = 0
    """The walks that ran in lanes."""
    declined: int = 0
    """The walks that were left to run alone; a flow takes the rest of its root search with it."""

    def __str__(self) -> str:
        return (
            f"{self.shared} walks shared {self.lanes} lanes, and {self.declined} ran alone; "
            f"{self.useful} of {self.lane_steps} lane-steps were useful"
        )


class _Task(greenlet):
    """The coroutine of one task, in which `share` may pause."""


def are_open() -> bool:
    """Whether the caller is a task of `together`."""
    return isinstance(getcurrent(), _Task) and not is_tracing()


def share(course: Course) -> bool:
    """Take a course to its end in a batch. If there is none worth joining, leave it untouched."""
    if not are_open():
        return False
    began = time.monotonic()
    under_way = getcurrent().parent.switch(course)  # type: ignore[union-attr]
    budget.extend((time.monotonic() - began) * (1 - 1 / under_way))
    return course.over


def finish(course: Course) -> Course:
    """Take a course to its end, in a batch or alone."""
    return course if share(course) else course.alone()


def affordable(lanes: int, device: Device, sharers: int = 1) -> int:
    """`lanes`, or fewer if half of the memory, split among `sharers`, does not hold that many."""
    return max(1, int(min(lanes, memory_bytes(device) / (2 * sharers * _MOST_POOLS * _TASK_BYTES))))


def together(tasks: Iterable[Callable[[], Out]], lanes: int, device: Device) -> Iterator[Out]:
    """Run tasks with their walks batched, and yield what each returns as it ends.

    They are started as they are needed.
    """
    if lanes == 1:
        yield from (task() for task in tasks)
        return
    run = _Run(iter(tasks), lanes, device)
    try:
        while run.turn():
            while run.results:
                yield run.results.pop(0)
    finally:
        for task in run.paused.values():
            task.throw()
        if run.statistics.shared or run.statistics.declined:
            log.info("%s", run.statistics)


class _Run:
    def __init__(self, tasks: Iterator[Callable[[], Any]], lanes: int, device: Device) -> None:
        self.tasks, self.device, self.statistics = tasks, device, Statistics(lanes)
        self.pools: dict[tuple, Pool] = {}
        self.paused: dict[Course, _Task] = {}
        self.results: list[Any] = []

    def turn(self) -> bool:
        """Do the next piece of work, if there is any."""
        lanes = self.statistics.lanes
        pools = sorted((p for p in self.pools.values() if p.courses), key=lambda p: len(p.courses))
        fullest = len(pools[-1].courses) if pools else 0
        has_capacity = fullest < lanes and len(self.paused) < _MOST_POOLS * lanes
        if has_capacity and (work := next(self.tasks, None)):
            task = _Task(work)
            task.gr_context = contextvars.copy_context()
            self._resume(task)
        elif fullest >= max(2, THIN * lanes) and lanes > 1:
            self._advance(pools[-1])
        elif pool := next((pool for pool in pools if pool.waiting), None):
            self.statistics.declined += 1
            self._wake(pool.waiting.popleft())
        elif pools:
            self._advance(pools[-1])
        else:
            return False
        return True

    def _wake(self, course: Course) -> None:
        under_way = len(self.paused)
        self._resume(self.paused.pop(course), under_way)

    def _resume(self, task: _Task, *answer: int) -> None:
        said = task.switch(*answer)
        if task.dead:
            self.results.append(said)
        else:
            self.paused[said] = task
            self._queue(said)

    def _queue(self, course: Course) -> None:
        leaves, structure = flatten((course.walk, course.carry, course.ahead(0)))
        if (key := (structure, kinds_of(leaves))) not in self.pools:
            self.pools[key] = Pool(course, self.statistics.lanes, self.device)
        self.pools[key].waiting.append(course)

    def _advance(self, pool: Pool) -> None:
        try:
            ended, taken = pool.advance()
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            self._halve()
            return
        self.statistics.lane_steps += int(taken.max()) * len(taken)
        self.statistics.useful += int(taken.sum())
        self.statistics.shared += len(ended)
        for course in ended:
            self._wake(course)

    def _halve(self) -> None:
        self.statistics.lanes //= 2
        log.warning("out of memory: the batch is halved to %d", self.statistics.lanes)
        self.pools.clear()
        for course in self.paused:
            course.restart()
            self._queue(course)
