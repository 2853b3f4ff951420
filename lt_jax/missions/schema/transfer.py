"""`[transfer]`, for each kind of mission."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from lt_jax.missions.schema.base import BadKey, Section
from lt_jax.missions.schema.values import Count, NonNegative, Positive, number
from lt_jax.transfers.battery.spec import MAX_ARCS, Programme
from lt_jax.transfers.three_body.spec import MAX_DAYS

MAX_REVOLUTIONS = 10_000
Objective = Literal["time", "propellant"]
_Revolutions = Annotated[float, Field(gt=0, le=MAX_REVOLUTIONS), BeforeValidator(number)]


class OrbitTransferSection(Section):
    """`[transfer]` of an orbit transfer."""

    revolutions: _Revolutions | Literal["best-whole", "free"] = "free"
    coast: bool = False
    duration_days: Positive | None = None

    def check(self, objective: Objective) -> None:
        """Refuse a duration or a coast that does not go with the objective."""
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
    duration_days: Annotated[Positive, Field(le=MAX_DAYS)] | None = None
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
