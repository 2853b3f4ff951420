"""What no path can do."""

import numpy as np

from lt_jax.physics.limits import History, Limit

_NEAR_PERIAPSIS_DEG = 6.0
"""As far as samples are apart, so that one of them stands for each passage."""


class AboveSurface(Limit):
    """Of the central body."""

    radius_km: float

    def fault(self, history: History) -> str | None:
        radius = np.linalg.norm(history["position_km"], axis=1)
        near = np.abs(history["true_anomaly_deg"] - 180) > 180 - _NEAR_PERIAPSIS_DEG
        periapsis = history["semi_major_axis_km"] * (1 - history["eccentricity"])
        lowest = np.where(near, periapsis, radius)[1:-1].min(initial=radius.min())
        if lowest >= self.radius_km:
            return None
        return (
            f"the optimal path passes through the central body, {lowest:.0f} km from its "
            "centre; start from a higher periapsis, or split the transfer in two"
        )


class MassLeft(Limit):
    """Some mass remains."""

    def fault(self, history: History) -> str | None:
        return None if history["mass_kg"].min() > 0 else "the spacecraft runs out of mass"
