"""Cost of a direct gradient in flows: python benchmarks/direct_gradient.py [STEPS ...]

The flow is a spatial transfer of 6.7 days from L1. The gradient is that of propellant plus
squared miss, by every angle, step time and design parameter. The peer is central differences,
which need two flows an unknown; their cost is counted from the flow's, not run.
"""

import sys
import timeit
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

import lt_jax as lt
from lt_jax.physics.coordinates.rotating import SPENT
from lt_jax.transfers.three_body.direct import PROBLEM
from lt_jax.transfers.three_body.model import Model, model_of


def functional(table: lt.ControlTable, model: Model) -> jax.Array:
    end = PROBLEM.flow(table, model)[-1]
    return end[SPENT] + jnp.sum((end[:6] - model.target) ** 2)


def milliseconds(function: Callable[..., object], table: lt.ControlTable, model: Model) -> float:
    compiled = jax.jit(function).lower(table, model).compile()
    runs = timeit.repeat(lambda: jax.block_until_ready(compiled(table, model)), number=1, repeat=30)
    return 1e3 * min(runs)


def main(counts: list[int]) -> None:
    model = model_of(lt.Mission.load("l1-l2").model.spec())
    print(" steps  flow (ms)  gradient (ms)  gradient/flow  differences/gradient")
    for steps in counts:
        controls = np.linspace([1, 0.2, 0.1], [1, -3.5, -0.1], steps)
        table = jax.device_put(
            lt.ControlTable(np.linspace(0, 1.54, steps + 1), controls, model.design)
        )
        flow, gradient = (milliseconds(f, table, model) for f in (functional, jax.grad(functional)))
        ratio, unknowns = gradient / flow, 3 * steps + 2
        print(f"{steps:6} {flow:10.3f} {gradient:14.3f} {ratio:14.1f} {2 * unknowns / ratio:21.0f}")


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [10, 30, 100, 300, 1000])
