"""Solve many problems of one structure, in the way that suits the hardware."""

import contextlib
import contextvars
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import PartitionSpec

from lt_jax.control.dynamics import Dynamics
from lt_jax.control.extremal import extremal, unknowns
from lt_jax.control.kernel import Job
from lt_jax.control.options import Options
from lt_jax.control.solution import Guess, Solution

Item = TypeVar("Item")
Out = TypeVar("Out")


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def solve_batch(members: Sequence[tuple[Dynamics, Guess]], options: Options) -> Iterator[Solution]:
    """One solution a member, in order.

    On one CPU device a loop beats `vmap`, whose members all wait for the slowest, so threads
    share one compiled solve. Otherwise the batch is vectorised, and sharded over the devices.
    """
    calls = [(dynamics, options, *unknowns(dynamics.problem, guess)) for dynamics, guess in members]
    devices = jax.local_devices()
    alone = len(devices) == 1 and devices[0].platform == "cpu"
    if alone or jax.default_device.value is not None:
        yield from in_threads(lambda call: extremal(*call), calls)
    elif calls:
        padded = calls + calls[:1] * (-len(calls) % len(devices))
        batch = _sharded(
            jax.tree.map(lambda *x: np.stack(x) if eqx.is_array(x[0]) else x[0], *padded)
        )
        batch = jax.device_get(batch)
        for i in range(len(calls)):
            yield jax.tree.map(lambda x, i=i: jnp.asarray(x[i]), batch)


def in_threads(function: Callable[[Item], Out], items: Sequence[Item]) -> Iterator[Out]:
    """`map` on every core."""
    device, context = jax.default_device.value, contextvars.copy_context()

    def on_device(item: Item) -> Out:
        with jax.default_device(device):
            return context.copy().run(function, item)

    with ThreadPoolExecutor(core_count()) as pool:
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


@eqx.filter_jit
def _sharded(calls: tuple) -> Solution:
    arrays, static = eqx.partition(calls, eqx.is_array)

    def solve(arrays: tuple) -> Solution:
        return extremal(*eqx.combine(arrays, static))

    mesh, members = jax.sharding.Mesh(jax.local_devices(), "members"), PartitionSpec("members")
    sharded = jax.shard_map(
        jax.vmap(solve), mesh=mesh, in_specs=members, out_specs=members, check_vma=False
    )
    return sharded(arrays)
