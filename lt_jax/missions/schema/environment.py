"""`[environment]`: shadow, geopotential, third bodies and air."""

import os
from datetime import datetime
from functools import lru_cache
from typing import Annotated, Literal, get_args

from pydantic import BeforeValidator, Field

from lt_jax.astro import icgem
from lt_jax.astro.bodies import BODIES
from lt_jax.astro.lunar_axes import in_mean_earth_axes
from lt_jax.errors import InputError
from lt_jax.missions.schema.air import MSIS_VERSIONS, Air
from lt_jax.missions.schema.base import BadKey
from lt_jax.missions.schema.values import Count, File, Real, listed
from lt_jax.transfers.orbit import spec

_Planet = Literal["mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune"]
_THIRD_BODIES = {
    "earth": ("sun", "moon"),
    "moon": ("sun", "earth"),
    "mars": ("sun",),
    "sun": get_args(_Planet),
}


class Environment(Air):
    """`[environment]`."""

    later_keys = (*Air.later_keys, "ephemeris_file")

    ephemeris_file: File | None = None
    shadow: Literal["none", "cylinder", "cone"] = "none"
    shadow_jumps: bool = True
    gravity_degree: Annotated[Count, Field(le=icgem.MAX_DEGREE)] = 0
    gravity_order: Count | None = None
    gravity_file: File | None = None
    third_bodies: tuple[Literal["sun", "moon", _Planet], ...] = ()
    ut1_minus_utc_s: Annotated[Real, Field(ge=-1, le=1)] = 0.0
    polar_motion_arcsec: Annotated[
        tuple[Annotated[Real, Field(ge=-2, le=2)], ...],
        Field(min_length=2, max_length=2),
        BeforeValidator(listed),
    ] = (0.0, 0.0)

    def dated_keys(self) -> list[str]:
        """The keys that make the transfer depend on its date."""
        active = {
            "shadow": self.shadow != "none",
            "gravity_degree": self.gravity_degree > 0,
            "third_bodies": bool(self.third_bodies),
            "atmosphere": self.atmosphere in MSIS_VERSIONS,
        }
        return [f"environment.{key}" for key, on in active.items() if on]

    def resolve(self, central_body: str, epoch: datetime | None = None) -> spec.Environment:
        """The section in the solver's terms, with the gravity model read and taken at the epoch."""
        keys = [key for key in self.dated_keys() if key != "environment.third_bodies"]
        if central_body == "sun" and keys:
            raise BadKey(keys[0], "is not modelled about the Sun")
        if central_body != "sun" and self.ephemeris_file is not None:
            raise BadKey("environment.ephemeris_file", 'needs central_body = "sun"')
        known = _THIRD_BODIES[central_body]
        if not set(self.third_bodies) <= set(known):
            cause = f"with central_body = {central_body}, choose from {', '.join(known)}"
            raise BadKey("environment.third_bodies", cause)
        x, y = self.polar_motion_arcsec
        return spec.Environment(
            shadow=self.shadow,
            shadow_jumps=self.shadow_jumps,
            gravity=self.field(central_body, epoch),
            third_bodies=tuple(body for body in known if body in self.third_bodies),
            ut1_minus_utc_s=self.ut1_minus_utc_s,
            polar_motion_arcsec=(x, y),
        )

    def field(self, central_body: str, epoch: datetime | None) -> icgem.GravityModel | None:
        """The gravity field that the keys ask for, at the epoch; None for a point mass."""
        degree, order, file = self.gravity_degree, self.gravity_order, self.gravity_file
        if file is not None and "gravity_degree" not in self.model_fields_set:
            raise BadKey("environment.gravity_file", "needs gravity_degree: how much of it to use")
        if order is not None and order > degree:
            raise BadKey("environment.gravity_order", f"is above gravity_degree, which is {degree}")
        if degree == 0:
            return None
        if central_body != "earth" and file is None:
            cause = "needs a gravity_file: a field is built in for the Earth only"
            raise BadKey("environment.gravity_degree", cause)
        key = "environment.gravity_degree" if file is None else "environment.gravity_file"
        try:
            changed_at = os.path.getmtime(file) if file and os.path.exists(file) else None
            model = _read_gravity(file, changed_at, degree, order, central_body, epoch)
        except InputError as error:
            raise BadKey(key, str(error)) from None
        whose = "Mars's" if central_body == "mars" else f"the {central_body.title()}'s"
        if not 0.99 < model.mu_km3_s2 / BODIES[central_body].mu_km3_s2 < 1.01:
            raise BadKey(key, f"is not {whose} field: its GM is {model.mu_km3_s2:g} km³/s²")
        return model


@lru_cache(maxsize=8)
def _read_gravity(
    file: str | None,
    changed_at: float | None,
    degree: int,
    order: int | None,
    body: str,
    epoch: datetime | None,
) -> icgem.GravityModel:
    """Read a gravity model, cached for the cells of a sweep. `changed_at` only keys the cache."""
    if file is None:
        return icgem.egm2008(degree, order)
    model = icgem.read_gfc(file, degree, order, epoch=epoch)
    return in_mean_earth_axes(model) if body == "moon" else model
