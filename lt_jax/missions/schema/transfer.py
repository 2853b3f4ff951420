"""`[transfer]`, for each kind of mission."""

import math
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag

from lt_jax.missions.schema.base import BadKey, Section
from lt_jax.missions.schema.values import (
    Count,
    NonNegative,
    Positive,
    is_some,
    listed,
    number,
    number_or_range,
)
from lt_jax.transfers.battery.spec import MAX_ARCS, Programme
from lt_jax.transfers.orbit.spec import Number
from lt_jax.transfers.three_body.spec import MAX_SEGMENTED_DAYS

MAX_REVOLUTIONS = 10_000
Objective = Literal["time", "propellant"]
_Revolutions = Annotated[float, Field(gt=0, le=MAX_REVOLUTIONS), BeforeValidator(number)]
_Span = Annotated[tuple[NonNegative, ...], Field(min_length=2, max_length=2)]
_MOST_PAUSES = 1000


_Range = Annotated[tuple[Positive, ...], Field(min_length=2, max_length=2), BeforeValidator(listed)]
_Duration = Annotated[
    Annotated[Positive, Tag("number")] | Annotated[_Range, Tag("range")],
    Discriminator(number_or_range),
]


class OrbitTransferSection(Section):
    """`[transfer]` of an orbit transfer."""

    later_keys = ("initial_coast_days", "final_coast_days", "no_thrust_days", "model", "method")

    model: Literal["exact", "averaged"] = "exact"
    method: Literal["auto", "indirect", "direct"] = "auto"
    revolutions: _Revolutions | Literal["best-whole", "free"] = "free"
    coast: bool = False
    if TYPE_CHECKING:  # the mission puts one number in place of a range before it reads this
        duration_days: float | None = None
    else:
        duration_days: _Duration | None = None
    initial_coast_days: NonNegative | None = None
    final_coast_days: NonNegative | None = None
    no_thrust_days: Annotated[tuple[_Span, ...], Field(max_length=_MOST_PAUSES)] | None = None

    def pauses(self) -> list[tuple[str, Number, Number]]:
        """The forced coasts, as (key, first day, last day). The days may be JAX tracers."""
        found: list = [("no_thrust_days", a, b) for a, b in self.no_thrust_days or ()]
        if is_some(self.initial_coast_days):
            found.append(("initial_coast_days", 0.0, self.initial_coast_days))
        if self.final_coast_days is not None and is_some(self.final_coast_days):
            if self.duration_days is None:
                raise BadKey("transfer.final_coast_days", "needs transfer.duration_days")
            # It runs on, so that no edge lies on the end.
            first, last = (self.duration_days + k * self.final_coast_days for k in (-1, 1))
            found.append(("final_coast_days", first, last))
        return found

    def longest_pause_key(self) -> str:
        """The dotted key of the longest forced coast; the section's name if there is none."""
        longest = max(self.pauses(), key=lambda pause: pause[2] - pause[1], default=None)
        return f"transfer.{longest[0]}" if longest else "transfer"

    def check_pauses(self) -> None:
        """Refuse forced coasts that are backwards, that touch, or that leave no time to thrust."""
        other, reached, end = "", -math.inf, self.duration_days or math.inf
        for name, first, last in sorted(self.pauses(), key=lambda pause: pause[1]):
            key = f"transfer.{name}"
            if last <= first:
                raise BadKey(key, f"[{first:g}, {last:g}] does not end after it begins")
            if first <= reached:
                raise BadKey(key, f"meets a coast of {other} on day {first:g}: give them as one")
            if first <= 0 and last >= end:
                raise BadKey(key, "leaves no time to thrust")
            if end in (first, last):
                raise BadKey(key, "has an edge on the arrival: use final_coast_days")
            other, reached = name, last

    def check_range(self, shortest: float, longest: float) -> None:
        """Refuse a range of durations that is backwards, or moves the last coast onto another."""
        if shortest > longest:
            raise BadKey("transfer.duration_days", "a range [A, B] must not end before it begins")
        coast = self.final_coast_days
        for first, last in self.no_thrust_days or ():
            if coast and first <= longest + coast and last >= shortest - coast:
                cause = (
                    f"meets the coast of no_thrust_days on day {first:g}, for a duration in range"
                )
                raise BadKey("transfer.final_coast_days", cause)

    def check(self, objective: Objective) -> None:
        """Refuse a duration or a coast that does not go with the objective."""
        if self.model == "averaged" and self.method == "direct":
            raise BadKey(
                "transfer.method",
                'is for a transfer that is flown: remove transfer.model = "averaged"',
            )
        key = "transfer.duration_days"
        if self.duration_days is None:
            if objective == "propellant" and self.coast:
                raise BadKey(key, "is needed with coast = true: longer is always cheaper")
        elif objective == "time":
            raise BadKey(key, f'contradicts objective = "time": remove it (--set {key}=unset)')
        elif not self.coast:
            raise BadKey(
                key,
                "needs transfer.coast = true: with the engine always on, the duration is a result",
            )


class ThreeBodyTransferSection(Section):
    """`[transfer]` of a three-body mission."""

    method: Literal["direct", "indirect"] = "direct"
    optimiser: Literal["slp", "gradient"] = "slp"
    segments: Annotated[Count, Field(ge=2, le=1000)] = 40
    burns: Annotated[Count, Field(ge=1, le=20)] = 3
    duration_days: Annotated[Positive, Field(le=MAX_SEGMENTED_DAYS)] | None = None
    coast: bool = True
    min_altitude_km: Annotated[NonNegative, Field(le=50_000)] = 0.0

    def check(self, objective: Objective | None) -> None:
        """Refuse a duration that does not go with the objective, the coast or the segments."""
        key = "transfer.duration_days"
        if self.duration_days is None:
            if objective == "propellant":
                raise BadKey(key, 'is needed with objective = "propellant": longer is cheaper')
        elif objective == "time":
            raise BadKey(key, f'contradicts objective = "time": remove it (--set {key}=unset)')
        elif not self.coast:
            raise BadKey(key, "contradicts coast = false, with which the duration is a result")
        elif self.segments < self.burns:
            raise BadKey("transfer.segments", f"is fewer than the {self.burns} burns")


class BatteryTransferSection(Section):
    """`[transfer]` of a battery mission: which schedules of the thruster are allowed."""

    programme: Programme = "best"
    max_arcs: Annotated[Count, Field(ge=2, le=MAX_ARCS)] = 6
