"""Find the cells that cost more than their neighbours suggest."""

import numpy as np

from lt_jax.studies.sweep.cells import GAIN, Side, beyond

_ENOUGH = 50
"""With so many samples, the median is that of the map and not of the jumps in it."""


def excess(cost: np.ndarray, values: np.ndarray, side: Side) -> np.ndarray:
    """By how much each cell is above the trend that comes from one side; positive if suspect.

    A step up into a cell lowers the curvature of the cost there and raises it at the neighbour,
    against the trend: the milder of the curvatures just outside that pair. Along a smooth curve,
    or at a convex corner, at most one of these holds. Where cells are missing, the rest decide.
    On a rough map only a step that stands out from the usual change of curvature counts.

    `values` are those of the key along the side's axis.
    """
    x = np.expand_dims(values, tuple(k for k in range(cost.ndim) if k != side[0]))
    step = beyond(x, side) - x
    slope = (beyond(cost, side) - cost) / step
    here = 2 * (slope - beyond(slope, side, -1)) / (step + beyond(step, side, -1))
    near, far = beyond(here, side), beyond(here, side, 2)
    behind = beyond(here, side, -1)
    trend = np.nan_to_num(np.where(np.isnan(far) | (np.abs(behind) < np.abs(far)), behind, far))
    # At the grid's edge only one of the two is known, and it has to outweigh the trend.
    margin = np.abs(trend) * np.isnan(near + here)
    rise = (np.fmin(near - trend, trend - here) - margin) * step**2
    rise = np.where(np.isnan(rise), -slope * step, rise)
    changes = np.abs(near - far) * step**2
    changes = changes[np.isfinite(changes)]
    roughness = 2 * np.median(changes) if changes.size >= _ENOUGH else 0
    return np.nan_to_num(rise - roughness - 10 * GAIN * np.abs(cost))
