"""`[[stops]]` of an orbit transfer."""

import math
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from lt_jax.astro.bodies import BODIES
from lt_jax.missions.schema.base import BadKey
from lt_jax.missions.schema.ends.orbit import OrbitEnd
from lt_jax.missions.schema.values import NonNegative, NumberOrRange, Real, one_line
from lt_jax.transfers.orbit.spec import Endpoint, Planet
from lt_jax.transfers.tour.spec import Range, Stop

MAX_STOPS = 100
_ALTITUDE_KM = 300.0
_SPEEDS = ("v_inf_km_s", "max_v_inf_km_s")


class StopSection(OrbitEnd):
    """One of `[[stops]]`: a body or an orbit, by the keys of an end, and what is done there."""

    name: Annotated[str, Field(max_length=60), BeforeValidator(one_line)] | None = None
    action: Literal["rendezvous", "flyby", "gravity-assist"] = "rendezvous"
    day: NumberOrRange | None = None
    stay_days: NumberOrRange = 0.0
    min_altitude_km: NonNegative | None = None
    mass_change_kg: Real = 0.0
    coast_before_days: NonNegative = 0.0
    coast_after_days: NonNegative = 0.0

    @property
    def end(self) -> OrbitEnd:
        """The body or the orbit alone, as a target would state it."""
        keys = self.model_fields_set & OrbitEnd.model_fields.keys() - set(_SPEEDS)
        return OrbitEnd.model_construct(keys, **{key: getattr(self, key) for key in keys})

    @property
    def days(self) -> Range:
        """The earliest and the latest arrival, in days since launch."""
        return (0.0, math.inf) if self.day is None else _range(self.day)

    def stop(self, place: Endpoint, is_mean: bool) -> Stop:
        """The stop in the solver's terms. `place` is its body, or its orbit on that day."""
        fastest = next((getattr(self, key) for key in self.given(_SPEEDS)), math.inf)
        return Stop(
            place,
            self.action,
            self.days,
            _range(self.stay_days),
            (self.v_inf_km_s or 0.0, fastest),
            _ALTITUDE_KM if self.min_altitude_km is None else self.min_altitude_km,
            self.mass_change_kg,
            self.coast_before_days,
            self.coast_after_days,
            is_mean,
            self.name or self.planet or self.object or "",
        )

    def check(self, place: Endpoint) -> None:
        """Refuse keys that do not go with the action or with the place."""
        for key, (least, most) in (("day", self.days), ("stay_days", _range(self.stay_days))):
            if least > most:
                raise BadKey(key, "a range [A, B] must not end before it begins")
        if self.days[1] == 0:
            raise BadKey("day", "counts from launch, and must be after it")
        speeds = self.given(_SPEEDS)
        if len(speeds) > 1:
            raise BadKey(speeds[1], f"contradicts {speeds[0]}: give one or the other")
        if self.action == "rendezvous" and speeds:
            raise BadKey(speeds[0], 'needs action = "flyby": a rendezvous matches the velocity')
        if speeds and not 0 < getattr(self, speeds[0]) <= 100:
            raise BadKey(speeds[0], 'must be in km/s, and above 0; else use action = "rendezvous"')
        if self.action != "rendezvous" and _range(self.stay_days)[1]:
            raise BadKey("stay_days", f"is for a rendezvous, but the action is {self.action}")
        if self.action != "gravity-assist" and self.min_altitude_km is not None:
            raise BadKey("min_altitude_km", 'needs action = "gravity-assist"')
        if self.action == "gravity-assist" and not (
            isinstance(place, Planet) and place.name in BODIES
        ):
            raise BadKey("action", '"gravity-assist" needs a planet; a small body has a "flyby"')


def _range(value: float | tuple[float, ...]) -> Range:
    return (value[0], value[1]) if isinstance(value, tuple | list) else (value, value)
