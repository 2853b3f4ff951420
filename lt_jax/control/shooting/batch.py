"""Solve many problems of one structure, in the way that suits the hardware."""

from collections.abc import Iterator, Sequence
from functools import partial

from lt_jax.control.flow.dynamics import Dynamics
from lt_jax.control.flow.options import Options
from lt_jax.control.runtime import lanes
from lt_jax.control.runtime.devices import Device, batching
from lt_jax.control.runtime.threads import in_threads
from lt_jax.control.shooting.extremal import extremal, unknowns
from lt_jax.control.shooting.solution import Guess, Solution

_FEWEST_LANES = 8


def solve_batch(members: Sequence[tuple[Dynamics, Guess]], options: Options) -> Iterator[Solution]:
    """One solution a member, in order: from threads, or from lanes on every device."""

    def solve(i: int) -> tuple[int, Solution]:
        dynamics, guess = members[i]
        return i, extremal(dynamics, options, *unknowns(dynamics, guess))

    most, devices = batching(len(members))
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
