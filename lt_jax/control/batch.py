"""Solve many problems of one structure, in the way that suits the hardware."""

import contextlib
import contextvars
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

import jax

from lt_jax.control import lanes
from lt_jax.control.devices import Device, batching, core_count
from lt_jax.control.dynamics import Dynamics
from lt_jax.control.extremal import extremal, unknowns
from lt_jax.control.kernel import Job
from lt_jax.control.options import Options
from lt_jax.control.solution import Guess, Solution

Item = TypeVar("Item")
Out = TypeVar("Out")
_FEWEST_LANES = 8


def solve_batch(members: Sequence[tuple[Dynamics, Guess]], options: Options) -> Iterator[Solution]:
    """One solution a member, in order: from threads, or from lanes on every device."""

    def solve(i: int) -> tuple[int, Solution]:
        dynamics, guess = members[i]
        return i, extremal(dynamics, options, *unknowns(dynamics.problem, guess))

    most, devices = batching()
    # Each width is compiled, so it is a power of two. With twice as many members, lanes stay full.
    width = min(most, 1 << max((len(members) // len(devices)).bit_length() - 2, 0))
    if width < min(most, _FEWEST_LANES) or width == 1:
        return (solution for _, solution in in_threads(solve, range(len(members))))

    def shard(k: int, device: Device) -> list[tuple[int, Solution]]:
        tasks = (partial(solve, i) for i in range(k, len(members), len(devices)))
        return list(lanes.together(tasks, width, device))

    shards = in_threads(lambda pair: shard(*pair), list(enumerate(devices)), len(devices))
    found = dict(pair for pairs in shards for pair in pairs)
    return (found[i] for i in range(len(members)))


def in_threads(
    function: Callable[[Item], Out], items: Sequence[Item], threads: int | None = None
) -> Iterator[Out]:
    """`map` in threads, by default one a core."""
    device, context = jax.default_device.value, contextvars.copy_context()

    def on_device(item: Item) -> Out:
        with jax.default_device(device):
            return context.copy().run(function, item)

    with ThreadPoolExecutor(threads or core_count()) as pool:
        yield from pool.map(on_device, items)


def in_background(*queues: Sequence[Job]) -> None:
    """Start jobs that only save a later wait, a thread a queue. That later call meets any error."""

    def run(jobs: Sequence[Job]) -> None:
        with contextlib.suppress(Exception):
            for job in filter(None, jobs):
                if threading.main_thread().is_alive():
                    job()

    for jobs in filter(any, queues if core_count() > 1 else ()):
        threading.Thread(target=run, args=(jobs,), name="lt_jax compiling").start()
