"""Cost of the geopotential by degree: python benchmarks/gravity.py [DEGREE ...]

What is timed is what shooting needs: the state and costate rates at 16 nodes (two derivatives of
the potential) and their Jacobian in 7 directions (a third), inside a compiled loop. The peer is
heyoka's compiled function for the same rates, without their Jacobian.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import heyoka
import jax
import numpy as np

from lt_jax.astro.gravity import Geopotential, geopotential
from lt_jax.astro.icgem import egm2008

NODES, DIRECTIONS, REPEATS = 16, 7, 100


def rates(field: Geopotential, nodes: jax.Array) -> jax.Array:
    def hamiltonian(node: jax.Array) -> jax.Array:
        return node[3:] @ jax.grad(lambda position: field(position))(node[:3])

    rate = jax.vmap(jax.grad(hamiltonian))
    return jax.lax.fori_loop(0, REPEATS, lambda _, y: y + rate(y), nodes)


def jacobian(field: Geopotential, nodes: jax.Array) -> jax.Array:
    def push(tangent: jax.Array) -> jax.Array:
        return jax.jvp(lambda y: rates(field, y), (nodes,), (tangent,))[1]

    return jax.vmap(push)(np.random.default_rng(1).normal(size=(DIRECTIONS, NODES, 6)))


def seconds(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = jax.block_until_ready(call())
    return time.perf_counter() - start, result


def ours(function: Callable[..., Any], degree: int, nodes: np.ndarray) -> tuple[float, float]:
    field = geopotential(egm2008(degree))
    compiling, compiled = seconds(lambda: jax.jit(function).lower(field, nodes).compile())
    return compiling, min(seconds(lambda: compiled(field, nodes))[0] for _ in range(5)) / REPEATS


def peer(degree: int, nodes: np.ndarray) -> tuple[float, float]:
    def build() -> Any:
        names = heyoka.make_vars("x", "y", "z", "a", "b", "c")
        pull = heyoka.model.egm2008_acc(names[:3], degree, degree)
        hamiltonian = heyoka.sum([a * b for a, b in zip(pull, names[3:], strict=True)])
        gradient = heyoka.diff_tensors([hamiltonian], diff_args=names).gradient
        return heyoka.cfunc(gradient, names, compact_mode=True, parallel_mode=False)

    compiling, compiled = seconds(build)
    batch = np.ascontiguousarray(nodes.T * 1e3)
    return compiling, min(seconds(lambda: compiled(batch))[0] for _ in range(REPEATS))


def main() -> None:
    jax.config.update("jax_enable_compilation_cache", False)
    nodes = 8000 + 500 * np.random.default_rng(0).normal(size=(NODES, 6))
    print("degree  what          compile s    run µs   compile, run over heyoka's")
    for degree in map(int, sys.argv[1:] or (4, 8, 20)):
        theirs = peer(degree, nodes)
        for name, (compiling, running) in {
            "heyoka rates": theirs,
            "rates": ours(rates, degree, nodes),
            "Jacobian": ours(jacobian, degree, nodes),
        }.items():
            ratios = f"{compiling / theirs[0]:7.1f} {running / theirs[1]:6.1f}"
            print(f"{degree:6}  {name:12} {compiling:10.2f} {running * 1e6:9.1f}   {ratios}")


if __name__ == "__main__":
    main()
