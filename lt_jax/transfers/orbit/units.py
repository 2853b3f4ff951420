"""The scales of one transfer, chosen so that states, costates and spans are all near one."""

import math
from typing import Any, NamedTuple

import numpy as np

from lt_jax.astro.bodies import DAY_S

MIRROR = np.array([1.0, -1.0, -1.0])
"""Half a turn about x, which makes a retrograde orbit prograde."""


class Units(NamedTuple):
    """μ is 1 in these units of length and time, and the initial mass is 1.

    The thrust acceleration is then a small number, `scale`. The independent variable is
    s = scale × true longitude, and the clock among the states is τ = scale × time.
    """

    length_km: Any
    time_s: Any
    scale: Any
    axes: Any
    """The signs that turn the user's axes into the solver's, and back."""

    @property
    def speed_km_s(self) -> Any:
        return self.length_km / self.time_s

    @property
    def thrust_km_s2(self) -> Any:
        """The unit of thrust and of every perturbing acceleration."""
        return self.scale * self.speed_km_s / self.time_s

    @property
    def clock_days(self) -> Any:
        """The unit of τ."""
        return self.time_s / self.scale / DAY_S

    @property
    def revolution(self) -> Any:
        """One revolution in s."""
        return math.tau * self.scale
