"""The two ends of a leg."""

import math
from abc import abstractmethod
from typing import ClassVar, TypeVar

import equinox as eqx
import numpy as np
from jaxtyping import Array

from lt_jax.physics.coordinates import Coordinates
from lt_jax.physics.craft import Craft, Number, Scalar

Angle = TypeVar("Angle", float, Array, Number)


def wrap(angle: Angle) -> Angle:
    """The same angle in [−π, π)."""
    return (angle + math.pi) % math.tau - math.pi


class Start(eqx.Module):
    """A point of departure. A subclass may let `freedoms` parameters move it."""

    state: Array
    phase: float
    freedoms: ClassVar[int] = 0

    def moved(self, parameters: Array, coordinates: Coordinates) -> tuple[Scalar | Number, Array]:
        """The phase and the state."""
        return self.phase, self.state


class End(eqx.Module):
    """A set of states to arrive in. A search may move it nearer, by allowing the miss `slack`."""

    slack: np.ndarray = eqx.field(default_factory=lambda: np.zeros(6), kw_only=True)

    @abstractmethod
    def miss(self, craft: Craft) -> Array:
        """Independent, smooth functions that are zero on arrival, and of about one far from it."""

    def secular(self) -> "End":
        """The end of the averaged problem."""
        return self

    def swing(self, s: Scalar, x: Array) -> Array | None:
        """Where the end's set moves with the independent variable, the rate of a state in it."""
        return None
