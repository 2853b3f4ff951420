"""Solve one problem from many guesses, in the way that suits the hardware."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.sharding import PartitionSpec
from jaxtyping import Array

from lt_jax.control.dynamics import Dynamics
from lt_jax.control.extremal import extremal, unknowns
from lt_jax.control.options import Options
from lt_jax.control.solution import Guess, Solution


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def solve_batch(
    dynamics: Dynamics, options: Options, guesses: Sequence[Guess]
) -> Iterator[Solution]:
    """One solution a guess, in order.

    On one CPU device a loop beats `vmap`, whose members all wait for the slowest, so threads
    share one compiled solve. Otherwise the batch is vectorised, and sharded over the devices.
    """
    starts = [unknowns(dynamics.problem, guess) for guess in guesses]
    devices = jax.local_devices()
    if len(devices) == 1 and devices[0].platform == "cpu":
        # The first runs alone, so that the threads do not each compile.
        yield from (extremal(dynamics, options, *start) for start in starts[:1])
        with ThreadPoolExecutor(core_count()) as pool:
            yield from pool.map(lambda start: extremal(dynamics, options, *start), starts[1:])
    elif starts:
        padded = starts + starts[:1] * (-len(starts) % len(devices))
        dynamics = jax.tree.map(lambda x: jax.device_get(x) if eqx.is_array(x) else x, dynamics)
        batch = _sharded(dynamics, options, *map(jnp.stack, zip(*padded, strict=True)))
        arrays, rest = eqx.partition(batch, eqx.is_array)
        arrays = jax.device_get(arrays)
        for i in range(len(starts)):
            yield eqx.combine(jax.tree.map(lambda x, i=i: jnp.asarray(x[i]), arrays), rest)


@eqx.filter_jit
def _sharded(dynamics: Dynamics, options: Options, y: Array, warm: Array) -> Solution:
    rest = []

    def solve(y: Array, warm: Array) -> Solution:
        arrays, others = eqx.partition(extremal(dynamics, options, y, warm), eqx.is_array)
        rest.append(others)
        return arrays

    mesh, members = jax.sharding.Mesh(jax.local_devices(), "members"), PartitionSpec("members")
    sharded = jax.shard_map(
        jax.vmap(solve), mesh=mesh, in_specs=members, out_specs=members, check_vma=False
    )
    return eqx.combine(sharded(y, warm), rest[0])
