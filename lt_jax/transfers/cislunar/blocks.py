"""Call a kernel on any number of rows, in blocks of one size so that it compiles once."""

import numpy as np

from lt_jax._types import PyTree
from lt_jax.control.runtime.kernel import Kernel

_ROWS = 64


def by_blocks(
    kernel: Kernel, shared: PyTree, *arrays: np.ndarray, rows: int = _ROWS
) -> list[np.ndarray]:
    """The results of `kernel(shared, *arrays)`, all of which have a row for each row given."""
    count = len(arrays[0])
    chosen = np.arange(count + -count % rows).clip(max=count - 1).reshape(-1, rows)
    results = [kernel(shared, *(array[block] for array in arrays)) for block in chosen]
    return [np.concatenate(each)[:count] for each in zip(*results, strict=True)]
