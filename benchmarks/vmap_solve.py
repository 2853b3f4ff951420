"""`jit(vmap(solve))` from a guess, against `lax.map`: python benchmarks/vmap_solve.py

With LT_JAX_LOCKSTEP=1 a CPU runs the batch as an accelerator would.
"""

import sys
import time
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


for name, (problem, args, middle) in CASES.items():
    one = partial(payoff, problem, args, lt.solve(problem, args(middle)))
    values, seconds = middle * np.linspace(0.9, 1.1, MEMBERS), [np.inf, np.inf]
    ways = jax.jit(jax.vmap(one)), jax.jit(partial(jax.lax.map, one))
    np.testing.assert_allclose(*(way(values) for way in ways), atol=1e-8)
    for _ in range(7):
        for i, way in enumerate(ways):
            began = time.perf_counter()
            way(values).block_until_ready()
            seconds[i] = min(seconds[i], (time.perf_counter() - began) / MEMBERS)
    print(
        f"{name}: vmap {1e3 * seconds[0]:.2f} ms a member, lax.map {1e3 * seconds[1]:.2f},", end=""
    )
    print(f" ratio {seconds[0] / seconds[1]:.2f}")
