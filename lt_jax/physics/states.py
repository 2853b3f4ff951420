"""States that a user adds to those of the motion, such as a radiation dose."""

from abc import abstractmethod
from typing import ClassVar

import equinox as eqx

from lt_jax.physics.craft import Craft, Number

PREFIX = "state_"
"""A history holds each added state under its name with this prefix."""


class State(eqx.Module):
    """A number that is integrated along the flight, and that parts read as `craft.states[name]`.

    It gets a costate like any other state, so the optimum allows for what it will cost later.
    """

    name: ClassVar[str]
    initial: Number = eqx.field(default=0.0, kw_only=True)
    """The value at launch."""
    scale: Number = eqx.field(default=1.0, kw_only=True)
    """About how much it changes in a flight. The solver's tolerances are shares of this."""

    @abstractmethod
    def rate(self, craft: Craft) -> Number:
        """The change in a day. It must be smooth, and may read the other states."""
