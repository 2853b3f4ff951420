"""`jit(vmap(solve))` from a guess, against `lax.map` on one CPU core.

    python benchmarks/vmap_solve.py [MEMBERS ...]

The batch runs on JAX's default device. With LT_JAX_LOCKSTEP=1 a CPU runs it as a GPU would.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import numpy as np

import lt_jax as lt

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.control.problems import BRYSON_HO, CART, Cart, Engine

MEMBERS = 256
CASES = {
    "Bryson and Ho": (BRYSON_HO, Engine, 0.1405),
    "cart with switches": (CART, Cart, 0.16),
}


def payoff(problem: lt.Problem, args: type, guess: lt.Solution, value: float) -> jax.Array:
    return lt.solve(problem, args(value), guess=guess).payoff


def timed(function: Callable, values: np.ndarray) -> tuple[jax.Array, float]:
    """The results, and the least of three times a member, in ms."""
    results, seconds = function(values).block_until_ready(), []
    for _ in range(3):
        began = time.perf_counter()
        function(values).block_until_ready()
        seconds.append(time.perf_counter() - began)
    return results, 1e3 * min(seconds) / len(values)


for name, (problem, args, middle) in CASES.items():
    one = partial(payoff, problem, args, lt.solve(problem, args(middle)))
    few = middle * np.linspace(0.9, 1.1, MEMBERS)
    with jax.default_device("cpu"):
        expected, in_turn = timed(jax.jit(partial(jax.lax.map, one)), few)
    for count in [*map(int, sys.argv[1:])] or [MEMBERS]:
        found, batched = timed(jax.jit(jax.vmap(one)), np.resize(few, count))
        np.testing.assert_allclose(found, np.resize(expected, count), atol=1e-8)
        print(
            f"{name}, {count} members on {found.device.device_kind}: vmap {batched:.4f} ms a "
            f"member, lax.map {in_turn:.4f}, ratio {batched / in_turn:.3f}"
        )
