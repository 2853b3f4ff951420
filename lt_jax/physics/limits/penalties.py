"""State constraints, each held by an exponential penalty in the Hamiltonian."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from lt_jax.physics.craft import Craft, Number, Scalar
from lt_jax.physics.limits import History, Limit
from lt_jax.physics.limits.physical import distances_km, periapsis_km

SLACK = 1e-7
"""The share of a limit by which a path may pass it, since an end may lie exactly on the limit."""
BUILT_IN = 3
"""The number of kinds of `Penalty` that a mission's keys can give; a user's limits follow them."""


class Penalty(Limit):
    """A state constraint held by a penalty: a bound on the distance, or a floor on the periapsis.

    The periapsis is the osculating one. The clearance is the logarithm of the ratio to the limit.
    The penalty grows by e in each `width` of it, and the search sets `margin` so that the path
    touches the limit.
    """

    radius_km: Number
    side: Number = 1.0
    """1 for a floor, −1 for a ceiling."""
    of_periapsis: Number = 0.0
    width: Number = 0.0
    margin: Number = 0.0

    @property
    def kind(self) -> int:
        """The index of this constraint: 0 for the periapsis, 1 for a floor, 2 for a ceiling."""
        return 0 if self.of_periapsis else 1 if self.side > 0 else 2

    def rate(self, craft: Craft) -> Scalar:
        """The penalty as a running cost, per unit of the independent variable."""
        return self.width * jnp.exp((self.margin - self.clearance(craft)) / self.width)

    def clearance(self, craft: Craft) -> Scalar:
        """The logarithm of the ratio to the limit, positive where the limit is kept.

        The corner that the periapsis radius has at e = 0 is rounded.
        """
        _, f, g = craft.state[:3]
        e = jnp.sqrt(f**2 + g**2 + self.width**2) - self.width
        to_periapsis = (1 + f * jnp.cos(craft.phase) + g * jnp.sin(craft.phase)) / (1 + e)
        ratio = jnp.linalg.norm(craft.position_km) / self.radius_km
        return self.side * jnp.log(ratio * jnp.where(self.of_periapsis, to_periapsis, 1))

    def clearances(self, history: History) -> np.ndarray:
        """The clearance at each sample of a path."""
        radius = periapsis_km(history) if self.of_periapsis else distances_km(history)
        return np.asarray(self.side * np.log(radius / self.radius_km))

    def multipliers(self, history: History) -> np.ndarray:
        """The multiplier at each sample: minus the penalty's slope in the clearance."""
        return np.exp((self.margin - self.clearances(history)) / self.width)

    def fault(self, history: History) -> str | None:
        if (least := self.clearances(history).min()) >= -SLACK:
            return None
        what = "periapsis radius" if self.of_periapsis else "distance"
        return (
            f"it could not be bent to its limit: its {what} reaches "
            f"{self.radius_km * np.exp(self.side * least):.7g} km, against "
            f"{self.radius_km:.7g} km. If it would rest on the limit for long, give a longer "
            "transfer.duration_days"
        )


class OwnPenalty(Penalty):
    """The penalty for a user's limit, whose clearance is column `index` of history "clearances"."""

    limit: Limit = eqx.field(kw_only=True)
    index: int = eqx.field(kw_only=True, static=True)

    @property
    def kind(self) -> int:
        return BUILT_IN + self.index

    def clearance(self, craft: Craft) -> Scalar:
        return self.limit.clearance(craft)

    def clearances(self, history: History) -> np.ndarray:
        """The clearance at each sample. An averaged path records none, and counts as clear."""
        if "clearances" not in history:
            return np.ones(len(history["revolution"]))
        return history["clearances"][:, self.index]

    def fault(self, history: History) -> str | None:
        if (clearances := self.clearances(history)).min() >= -SLACK:
            return None
        k = np.argmin(clearances)  # the first NaN, if there is one
        return (
            f"it could not be bent to {type(self.limit).__name__}, whose clearance is "
            f"{clearances[k]:.3g} on day {history['time_days'][k]:.6g}"
        )


class BodyPenalty(Penalty):
    """A floor on the distance from a body that lies on the x axis of a rotating frame."""

    place_km: Number = 0.0

    @property
    def kind(self) -> int:
        return int(self.place_km > 0)

    def clearance(self, craft: Craft) -> Scalar:
        offset = craft.position_km - self.place_km * jnp.eye(3)[0]
        return jnp.log(offset @ offset / self.radius_km**2) / 2

    def clearances(self, history: History) -> np.ndarray:
        offsets = history["position_km"] - self.place_km * np.eye(3)[0]
        return np.log(np.linalg.norm(offsets, axis=1) / self.radius_km)
