"""The keys of a three-body end that state an orbit about the Earth or the Moon."""

from typing import Annotated, Literal

from pydantic import Field

from lt_jax.astro.bodies import BODIES
from lt_jax.missions.schema.base import BadKey, Section
from lt_jax.missions.schema.ends.orbit import OrbitEnd
from lt_jax.missions.schema.ends.orbit_checks import REACH_KM, check_elements
from lt_jax.missions.schema.values import NonNegative, Positive, Real
from lt_jax.transfers.orbit.spec import Orbit
from lt_jax.transfers.three_body.spec import About

_Free = Literal["free"]
_Angle = Annotated[Real, Field(ge=-720, le=720)]
_ANGLES = ("inclination_deg", "raan_deg", "argp_deg", "true_anomaly_deg")
ELEMENT_KEYS = (
    *("periapsis_radius_km", "periapsis_altitude_km", "apoapsis_radius_km", "apoapsis_altitude_km"),
    *("semi_major_axis_km", "eccentricity", *_ANGLES),
)


class AboutKeys(Section):
    """A part of `[initial]` and `[target]`."""

    about: Literal["earth", "moon"] | None = None
    periapsis_radius_km: Positive | _Free | None = None
    periapsis_altitude_km: Real | _Free | None = None
    apoapsis_radius_km: Positive | _Free | None = None
    apoapsis_altitude_km: Real | _Free | None = None
    semi_major_axis_km: Positive | _Free | None = None
    eccentricity: NonNegative | _Free | None = None
    inclination_deg: Annotated[Real, Field(ge=0, le=180)] | _Free | None = None
    raan_deg: _Angle | _Free | None = None
    argp_deg: _Angle | _Free | None = None
    true_anomaly_deg: _Angle | _Free | None = None

    def about_body(self, name: str, altitude_km: float) -> About:
        """The orbit that the keys state; `name` is the section's. A start's angles default to 0."""
        assert self.about is not None
        given = {key: value for key in ELEMENT_KEYS if (value := getattr(self, key)) is not None}
        end = OrbitEnd.model_validate(dict.fromkeys(_ANGLES * (name == "initial"), 0.0) | given)
        radius = BODIES[self.about].radius_km
        orbit = end.elements_of(name, radius)
        if orbit[:3] == Orbit()[:3]:
            raise BadKey(name, "needs a size: a periapsis, an apoapsis or semi_major_axis_km")
        check_elements(name, end, orbit, self.about, radius, disposal=False)
        about = About(self.about, orbit, (radius + altitude_km, REACH_KM[self.about]))
        if (low := about.lowest_km) <= radius + altitude_km:
            raise BadKey(name, f"has its periapsis below min_altitude_km, at {low - radius:.6g} km")
        return about
