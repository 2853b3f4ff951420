"""The values along one axis of a grid."""

from itertools import islice
from typing import Any

import numpy as np

from lt_jax.errors import InputError

MAX_AXIS = 100_000


def axis_values(values: Any, name: str) -> np.ndarray:
    """One number or several as a vector, or an `InputError` that names the axis."""
    try:
        several = np.iterable(values) and not isinstance(values, str)
        listed = list(islice(values, MAX_AXIS + 1)) if several else values
        axis = np.atleast_1d(np.array(listed, float))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or a sequence of numbers") from None
    if axis.ndim != 1 or not axis.size or not np.isfinite(axis).all():
        raise InputError(f"{name} must be one or more finite numbers, in a flat sequence")
    if len(axis) > MAX_AXIS:
        raise InputError(f"{name} has more than the limit of {MAX_AXIS:,} values")
    if len(np.unique(axis)) < len(axis):
        raise InputError(f"{name} gives a value twice")
    return axis
