"""A user's parts, for a flight that is taken up again some days after its launch.

A part reads the time as `craft.days`, since launch. These wrappers give it the days since the
launch for which it was written.
"""

from dataclasses import replace
from typing import Self

import numpy as np
from jaxtyping import Array

from lt_jax.errors import InputError
from lt_jax.physics.craft import Craft, Number, Scalar, Vector
from lt_jax.physics.ends import End
from lt_jax.physics.engines import Engine
from lt_jax.physics.forces import Force
from lt_jax.physics.limits import History, Limit
from lt_jax.physics.parts import Part
from lt_jax.physics.states import State


def _later(craft: Craft, days: Number) -> Craft:
    return craft._replace(days=craft.days + days)


class DelayedForce(Force):
    """A force whose clock reads `days` at the start."""

    part: Force
    days: Number

    @property
    def sunlit(self) -> bool:  # type: ignore[override]
        return self.part.sunlit

    @property
    def steep(self) -> bool:  # type: ignore[override]
        return self.part.steep

    @property
    def short_period(self) -> bool:
        return self.part.short_period

    def acceleration(self, craft: Craft) -> Vector:
        return self.part.acceleration(_later(craft, self.days))

    def secular(self) -> Force | None:
        return None if (mean := self.part.secular()) is None else replace(self, part=mean)

    def simplified(self) -> Force:
        return replace(self, part=self.part.simplified())


class DelayedEngine(Engine):
    """An engine whose clock reads `days` at the start."""

    part: Engine
    days: Number

    @property
    def branches(self) -> bool:  # type: ignore[override]
        return self.part.branches

    def output(self, craft: Craft) -> tuple[Number, Number]:
        return self.part.output(_later(craft, self.days))

    def edge(self, craft: Craft) -> Number:
        return self.part.edge(_later(craft, self.days))

    def blurred(self, blur: Number) -> Self:
        return replace(self, part=self.part.blurred(blur))


class DelayedEnd(End):
    """A target whose clock reads `days` at the start."""

    part: End
    days: Number

    def miss(self, craft: Craft) -> Array:
        return self.part.miss(_later(craft, self.days))

    def secular(self) -> End:
        return replace(self, part=self.part.secular())


class DelayedLimit(Limit):
    """A limit whose clock reads `days` at the start."""

    part: Limit
    days: Number

    def clearance(self, craft: Craft) -> Scalar:
        return self.part.clearance(_later(craft, self.days))

    def fault(self, history: History) -> str | None:
        return self.part.fault({**history, "time_days": np.add(history["time_days"], self.days)})

    def defines(self, method: str) -> bool:
        return self.part.defines(method)


def delayed(part: Part, days: float) -> Part:
    """The part for a flight that starts so many days after the one for which it was written."""
    if isinstance(part, DelayedForce | DelayedEngine | DelayedEnd | DelayedLimit):
        return replace(part, days=part.days + days)
    if isinstance(part, State):
        raise InputError("a flight with a State of your own cannot be taken up again on the way")
    if isinstance(part, Force):
        return DelayedForce(part, days, strength=part.strength)
    if isinstance(part, Engine):
        return DelayedEngine(part, days)
    return DelayedEnd(part, days) if isinstance(part, End) else DelayedLimit(part, days)
