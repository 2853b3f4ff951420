"""Call a kernel on any number of rows, in blocks of one size so that it compiles once."""

import jax
import numpy as np

from lt_jax._types import PyTree
from lt_jax.control.runtime.kernel import Kernel
from lt_jax.control.runtime.threads import in_threads

_ROWS = 64


def by_blocks(
    kernel: Kernel, shared: PyTree, *arrays: np.ndarray, rows: int = _ROWS, costly: bool = False
) -> list[np.ndarray]:
    """The results of `kernel(shared, *arrays)`, all of which have a row for each row given.

    `costly` blocks are shared among the cores.
    """
    count = len(arrays[0])
    chosen = np.arange(count + -count % rows).clip(max=count - 1).reshape(-1, rows)

    def run(block: np.ndarray) -> PyTree:
        return jax.block_until_ready(kernel(shared, *(array[block] for array in arrays)))

    results = list(in_threads(run, [*chosen]) if costly and len(chosen) > 1 else map(run, chosen))
    return [np.concatenate(each)[:count] for each in zip(*results, strict=True)]
