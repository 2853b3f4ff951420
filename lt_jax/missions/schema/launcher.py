"""`[launcher]` of an orbit transfer."""

from collections.abc import Collection
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from lt_jax.astro import launchers
from lt_jax.astro.bodies import BODIES
from lt_jax.missions.schema.base import BadKey, Section, Table
from lt_jax.missions.schema.values import NonNegative, Positive, Real, listed
from lt_jax.transfers.orbit.spec import Number, Planet

_STAGE_KEYS = ("mass_kg", "parking_radius_km", "isp_s")
_Polynomial = Annotated[
    tuple[Real, ...], Field(min_length=1, max_length=8), BeforeValidator(listed)
]


class Launcher(Section):
    """`[launcher]`: an upper stage that leaves a circular parking orbit in one impulse, or the
    launch mass as a polynomial in C3."""

    later_keys = ("mass_by_c3",)

    mass_kg: Positive | None = None
    parking_radius_km: Positive | None = None
    isp_s: Positive | None = None
    dropped_mass_kg: NonNegative = 0.0
    mass_by_c3: _Polynomial | None = None

    @classmethod
    def without_conflicts(cls, table: Table, keys: Collection[str]) -> Table:
        """The polynomial and the keys of a stage replace each other."""
        if "mass_by_c3" in keys:
            return {}
        staged = set(keys) & set(_STAGE_KEYS)
        return {key: value for key, value in table.items() if not (staged and key == "mass_by_c3")}

    def stage(self, planet: Planet, g0_m_s2: Number) -> launchers.Launcher:
        """The launcher in the solver's terms. Raises `BadKey` for keys that do not go together."""
        given = [key for key in _STAGE_KEYS if getattr(self, key) is not None]
        if self.mass_by_c3 is not None:
            if given:
                raise BadKey(
                    f"launcher.{given[0]}", "contradicts mass_by_c3: give one or the other"
                )
            first, *others = self.mass_by_c3
            return launchers.Performance((first - self.dropped_mass_kg, *others))
        if self.mass_kg is None or self.parking_radius_km is None or self.isp_s is None:
            missing = next(key for key in _STAGE_KEYS if key not in given)
            raise BadKey(
                f"launcher.{missing}", "is missing" + ": give it, or mass_by_c3" * (not given)
            )
        if planet.name not in BODIES:
            raise BadKey("launcher", "as a stage needs initial.planet; else give mass_by_c3")
        speed = (BODIES[planet.name].mu_km3_s2 / self.parking_radius_km) ** 0.5
        exhaust_speed = g0_m_s2 * self.isp_s / 1e3
        return launchers.Stage(self.mass_kg, speed, exhaust_speed, self.dropped_mass_kg)

    def check(self, planet: Planet, g0_m_s2: float) -> None:
        """Refuse a parking orbit inside the planet, and a launch that leaves nothing."""
        stage, speed = self.stage(planet, g0_m_s2), planet.v_inf_km_s
        if self.parking_radius_km and self.parking_radius_km <= BODIES[planet.name].radius_km:
            raise BadKey("launcher.parking_radius_km", "is inside the planet; is it an altitude?")
        if self.mass_by_c3 is not None:
            speeds = np.linspace(0 if planet.at_most else speed, speed, 65)
            if (empty := speeds[stage.payload_kg(speeds) <= 0]).size:
                raise BadKey(
                    "launcher.mass_by_c3",
                    f"gives no mass at a C3 of {empty[0] ** 2:.4g} km²/s²: lower the excess speed "
                    "in [initial]. The coefficients are in kg, lowest power first",
                )
        elif stage.payload_kg(speed) <= 0:
            raise BadKey(
                "launcher",
                f"not enough mass: at an excess speed of {speed:g} km/s "
                "the burn and dropped_mass_kg leave nothing for the spacecraft",
            )
