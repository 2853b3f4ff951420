"""Between anomalies on an ellipse, in radians, by NumPy or by JAX."""

from types import ModuleType
from typing import Any

import numpy as np

_STEPS = 16
"""Of Newton's method, which from the apoapsis never overshoots: enough up to e = 0.999."""


def mean_anomaly(true: Any, e: Any, xp: ModuleType = np) -> Any:
    """Within half a turn of zero."""
    eccentric = xp.arctan2(xp.sqrt(1 - e**2) * xp.sin(true), e + xp.cos(true))
    return eccentric - e * xp.sin(eccentric)


def true_anomaly(mean: Any, e: Any, xp: ModuleType = np) -> Any:
    """Likewise."""
    mean, eccentric = mean % (2 * np.pi), np.pi
    for _ in range(_STEPS):
        eccentric -= (eccentric - e * xp.sin(eccentric) - mean) / (1 - e * xp.cos(eccentric))
    return xp.arctan2(xp.sqrt(1 - e**2) * xp.sin(eccentric), xp.cos(eccentric) - e)
