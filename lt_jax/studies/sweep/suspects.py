"""Find the cells that cost more than their neighbours suggest."""

import numpy as np

from lt_jax.studies.sweep.cells import GAIN, Side, beyond

_ENOUGH = 50
"""With so many samples, the median is that of the map and not of the jumps in it."""


def excess(cost: np.ndarray, values: np.ndarray, side: Side) -> np.ndarray:
    """By how much each cell is above the trend that comes from one side; positive if suspect.

    Let κ0, κ1, κ2 be the curvature of the cost at a cell and at the next two on that side. A step
    up into the cell raises κ1 above κ2 and lowers κ0 below it, whereas along a smooth curve, or at
    a convex corner, at most one of these holds. Where cells are missing, what is left is used.
    On a rough map only a step that stands out from the usual change of curvature counts.

    `values` are those of the key along the side's axis.
    """
    x = np.expand_dims(values, tuple(k for k in range(cost.ndim) if k != side[0]))
    step = beyond(x, side) - x
    slope = (beyond(cost, side) - cost) / step
    here = 2 * (slope - beyond(slope, side, -1)) / (step + beyond(step, side, -1))
    near, far = beyond(here, side), beyond(here, side, 2)
    trend = np.nan_to_num(far)
    rise = np.fmin(near - trend, trend - here) * step**2
    rise = np.where(np.isnan(rise), -slope * step, rise)
    changes = np.abs(near - far) * step**2
    changes = changes[np.isfinite(changes)]
    roughness = 2 * np.median(changes) if changes.size >= _ENOUGH else 0
    return np.nan_to_num(rise - roughness - 10 * GAIN * np.abs(cost))
