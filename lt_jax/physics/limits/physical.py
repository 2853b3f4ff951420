"""What no path can do."""

import numpy as np

from lt_jax.physics.limits import History, Limit

_NEAR_PERIAPSIS_DEG = 6.0
"""As far as samples are apart, so that one of them stands for each passage."""


def periapsis_km(history: History) -> np.ndarray:
    """The radius of the osculating one."""
    return history["semi_major_axis_km"] * (1 - history["eccentricity"])


def least_radius_km(history: History) -> float:
    """Between the samples too."""
    radius = np.linalg.norm(history["position_km"], axis=1)
    near = np.abs(history["true_anomaly_deg"] - 180) > 180 - _NEAR_PERIAPSIS_DEG
    return float(np.where(near, periapsis_km(history), radius)[1:-1].min(initial=radius.min()))


class AboveSurface(Limit):
    """Of the central body."""

    radius_km: float

    def fault(self, history: History) -> str | None:
        if (lowest := least_radius_km(history)) >= self.radius_km:
            return None
        return (
            f"the optimal path passes through the central body, {lowest:.0f} km from its "
            "centre; start from a higher periapsis, or split the transfer in two"
        )


class MassLeft(Limit):
    """More than the dry mass remains."""

    dry_kg: float = 0.0

    def fault(self, history: History) -> str | None:
        first, last = history["mass_kg"][0], history["mass_kg"].min()
        if last > self.dry_kg:
            return None
        if not self.dry_kg:
            return "the spacecraft runs out of mass"
        return (
            f"the tank is {self.dry_kg - last:.4g} kg too small: it holds "
            f"{first - self.dry_kg:.6g} kg, and the transfer takes {first - last:.6g} kg"
        )
