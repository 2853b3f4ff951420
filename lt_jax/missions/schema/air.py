"""The keys of `[environment]` that state an atmosphere."""

import math
from collections.abc import Collection
from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from lt_jax.astro.atmosphere import Exponential, Msis, msis
from lt_jax.astro.frames import SPIN_RAD_S
from lt_jax.missions.schema.base import BadKey, Section, Table
from lt_jax.missions.schema.ends.ellipse import ellipses_of
from lt_jax.missions.schema.values import Positive, Real
from lt_jax.transfers.orbit.spec import Number, OrbitTransfer

MSIS_VERSIONS = {"msis00": 0, "msis": 2.1}
"""The `version` that pymsis takes for each MSIS atmosphere."""
_KEYS = {
    "exponential": ("density_kg_m3", "density_altitude_km", "scale_height_km"),
    "msis00": ("solar_flux_sfu", "ap"),
}
_NAMES = {"exponential": '"exponential"', "msis00": '"msis" or "msis00"'}
_J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)


class Air(Section):
    """The keys of `[environment]` that state an atmosphere."""

    later_keys = ("atmosphere", *_KEYS["exponential"], *_KEYS["msis00"])

    atmosphere: Literal["none", "exponential", "msis00", "msis"] = "none"
    solar_flux_sfu: Annotated[Real, Field(ge=50, le=400)] = 150.0
    ap: Annotated[Real, Field(ge=0, le=400)] = 15.0
    density_kg_m3: Annotated[Positive, Field(le=2)] | None = None
    density_altitude_km: Annotated[Real, Field(ge=0, le=5000)] | None = None
    scale_height_km: Annotated[Real, Field(ge=1, le=2000)] | None = None

    @classmethod
    def without_conflicts(cls, table: Table, keys: Collection[str]) -> Table:
        """Setting `atmosphere` drops all the keys of the previous atmosphere."""
        stale = Air.later_keys if "atmosphere" in keys else ()
        return {key: value for key, value in table.items() if key not in stale}

    def air(
        self, central_body: str, radius_km: Number, epoch: datetime | None, launch_day: Number
    ) -> Exponential | Msis | None:
        """The model of the density, or None for no air."""
        family = "msis00" if self.atmosphere in MSIS_VERSIONS else self.atmosphere
        for name, keys in _KEYS.items():
            for key in keys:
                if name != family and key in self.model_fields_set:
                    raise BadKey(f"environment.{key}", f"needs atmosphere = {_NAMES[name]}")
                if name == family and getattr(self, key) is None:
                    raise BadKey(f"environment.{key}", "is missing: the atmosphere needs it")
        if self.atmosphere == "none":
            return None
        if central_body != "earth":
            raise BadKey("environment.atmosphere", "is modelled about the Earth only")
        if self.atmosphere == "exponential":
            level = radius_km + self.density_altitude_km
            return Exponential(self.density_kg_m3, level, self.scale_height_km)
        for key in _KEYS[family]:
            if not isinstance(getattr(self, key), float):
                raise BadKey(f"environment.{key}", "cannot be traced: MSIS is not written in JAX")
        # A missing epoch is refused later.
        launch = ((epoch or _J2000) - _J2000) / timedelta(1) + launch_day
        air = msis(self.solar_flux_sfu, self.ap, launch, MSIS_VERSIONS[self.atmosphere])
        if not np.isfinite(air.coefficients).all():
            raise BadKey(
                "environment.ap",
                f'"{self.atmosphere}" gives no density at some heights in a storm of {self.ap:g} '
                f"at a flux of {self.solar_flux_sfu:g}. Give the mean ap over the flight",
            )
        return air

    def terms_of_use(self) -> list[str]:
        """A warning, if the licence of the atmosphere restricts its use."""
        return [
            'environment.atmosphere: "msis" is NRLMSIS 2.1, which is licensed for academic, '
            'non-commercial use only; for other work choose "msis00"'
        ] * (self.atmosphere == "msis")


def check_drag(transfer: OrbitTransfer) -> None:
    """Refuse a raise from an orbit on which the mean drag is more than the thrust."""
    stated, mu = transfer.environment, transfer.mu_km3_s2
    if stated.air is None:
        return
    (axis, e, tilt, _), end = ellipses_of(transfer)
    if end.axis_km < axis:
        return
    anomaly, argp, node = np.meshgrid(*(np.arange(n) * math.tau / n for n in (128, 3, 4)))
    radius, u = axis * (1 - e * np.cos(anomaly)), anomaly + argp
    place = np.exp(1j * node) * (np.cos(u) + 1j * np.sin(u) * math.cos(tilt))
    position = radius * np.array([place.real, place.imag, np.sin(u) * math.sin(tilt)])
    speed = np.sqrt(mu * (2 / radius - 1 / axis)) - SPIN_RAD_S * radius * math.cos(tilt)
    with np.errstate(over="ignore"):
        newtons = stated.air.density(position, 0.0) * stated.drag_area_m2 * (1e3 * speed) ** 2 / 2
    drag, thrust = np.average(newtons, weights=radius), transfer.spacecraft.thrust_n
    if not drag < thrust:
        raise BadKey(
            "spacecraft.thrust_n",
            f"drag beats the engine: {drag:.3g} N in the mean over the initial orbit, against "
            f"{thrust:.3g} N of thrust. Start higher, or with a smaller drag_area_m2",
        )
