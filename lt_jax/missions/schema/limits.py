"""`[limits]` of an orbit transfer."""

import math
from collections.abc import Collection
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from lt_jax.astro.bodies import AU_KM
from lt_jax.missions.schema.base import BadKey, Section
from lt_jax.missions.schema.ends.ellipse import apsides, osculating
from lt_jax.missions.schema.values import NonNegative, Positive, Real, listed
from lt_jax.transfers.orbit import spec
from lt_jax.transfers.orbit.spec import Number, Orbit, OrbitTransfer, State

_Angles = Annotated[tuple[Real, ...], Field(min_length=2, max_length=2), BeforeValidator(listed)]


class Limits(Section):
    """`[limits]`: what the path bends to meet, and what the thrust must keep to."""

    later_keys: ClassVar[tuple[str, ...]] = spec.Operating._fields

    min_periapsis_altitude_km: Real | None = None
    min_distance_km: Positive | None = None
    min_distance_au: Positive | None = None
    max_distance_km: Positive | None = None
    max_distance_au: Positive | None = None
    sun_angle_deg: _Angles | None = None
    max_off_track_deg: NonNegative | None = None
    max_slew_deg_h: Positive | None = None
    min_burn_minutes: NonNegative | None = None
    min_coast_minutes: NonNegative | None = None

    @classmethod
    def without_conflicts(cls, table: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
        """A distance in one unit replaces the same in the other."""
        stems = {key[:-3] for key in keys if "_distance_" in key}
        return {key: value for key, value in table.items() if key[:-3] not in stems}

    def resolve(self, radius_km: Number) -> spec.Limits:
        """The solver's form."""
        low = self.min_periapsis_altitude_km
        distances = self._distance_km("min_distance"), self._distance_km("max_distance")
        return spec.Limits(None if low is None else radius_km + low, *distances)

    def operating(self) -> spec.Operating:
        """The limits on the thrust, in the solver's form."""
        return spec.Operating(*(getattr(self, key) for key in spec.Operating._fields))

    def check(self, transfer: OrbitTransfer) -> None:
        """Refuse limits that an end breaks, or that cannot be kept together."""
        self._check_pointing(about_sun=transfer.central_body == "sun")
        self._check_timing(transfer)
        periapsis, nearest, farthest = transfer.limits
        if periapsis is not None and periapsis <= 0:
            raise BadKey("limits.min_periapsis_altitude_km", "is below the centre of the body")
        if (nearest or 0) >= (farthest or math.inf):
            raise BadKey("limits", "min_distance is not below max_distance")
        for name, end in (("start", transfer.initial), ("target", transfer.target)):
            low, near, far = _reach(end, transfer.mu_km3_s2)
            for stem, limit, value, side in (
                ("min_periapsis_altitude", periapsis, low, 1),
                ("min_distance", nearest, far, 1),
                ("max_distance", farthest, near, -1),
            ):
                if limit and value is not None and side * (value / limit - 1) < -1e-9:
                    unit = "au" if getattr(self, f"{stem}_au", None) else "km"
                    cause = f"the {name} itself breaks it, by {abs(value - limit):.6g} km"
                    raise BadKey(f"limits.{stem}_{unit}", cause)

    def _check_pointing(self, *, about_sun: bool) -> None:
        (least, most), cone = self.sun_angle_deg or (0, 180), self.max_off_track_deg
        if not 0 <= least <= most <= 180:
            raise BadKey("limits.sun_angle_deg", "must be [A, B], with 0 <= A <= B <= 180")
        if least == 180 or most == 0:
            raise BadKey("limits.sun_angle_deg", "leaves only one direction, and nothing to steer")
        if cone is not None and cone >= 90:
            raise BadKey("limits.max_off_track_deg", "must be below 90, which allows any direction")
        if cone is None or self.sun_angle_deg is None:
            return
        excluded = max(least, 180 - most)
        if about_sun and excluded >= 90 + cone:
            cause = "leaves no direction within max_off_track_deg of a track square to the Sun"
            raise BadKey("limits.sun_angle_deg", cause)
        if not about_sun and excluded >= cone:
            raise BadKey(
                "limits.sun_angle_deg",
                f"excludes {excluded:g} deg about the line of the Sun, and so the whole cone of "
                "max_off_track_deg when the track lies along that line: raise that above "
                f"{excluded:g}",
            )

    def _check_timing(self, transfer: OrbitTransfer) -> None:
        operating = transfer.operating
        timed = [key for key in operating.given if key not in operating.pointing.given]
        if timed and transfer.lasting is not None:
            cause = "needs transfer.duration_days, where a transfer coasts to spare its tank"
            raise BadKey(f"limits.{timed[0]}", cause)
        if self.max_slew_deg_h and self.max_off_track_deg is not None:
            cause = "cannot be kept with max_off_track_deg, under which the thrust reverses at once"
            raise BadKey("limits.max_slew_deg_h", cause)
        if (self.min_burn_minutes or 0) > 1440 * (transfer.duration_days or math.inf):
            raise BadKey("limits.min_burn_minutes", "is longer than transfer.duration_days")

    def _distance_km(self, stem: str) -> Number | None:
        km, au = getattr(self, f"{stem}_km"), getattr(self, f"{stem}_au")
        if km is not None and au is not None:
            raise BadKey(f"limits.{stem}_au", f"contradicts {stem}_km: give one of them")
        return km if au is None else au * AU_KM


def _reach(end: spec.Endpoint, mu: float) -> tuple[float | None, float | None, float | None]:
    """Its periapsis, and the least and the largest distance at which it can be met, if known."""
    if isinstance(end, State):
        ellipse, distance = osculating(end, mu), math.hypot(*end.position_km)
        return ellipse.axis_km * (1 - ellipse.eccentricity), distance, distance
    if not isinstance(end, Orbit):
        return None, None, None
    low, high = apsides(end) or end[:2]
    if low and high and end.true_anomaly_deg is not None:
        cos = math.cos(math.radians(end.true_anomaly_deg))
        distance = 2 * low * high / (high + low + (high - low) * cos)
        return low, distance, distance
    return low, low, high
