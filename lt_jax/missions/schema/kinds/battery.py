"""The mission file of `kind = "battery"`: a power-limited transfer."""

from typing import Literal, Self

from pydantic import model_validator

from lt_jax.astro.bodies import BODIES
from lt_jax.missions.schema.base import BadKey, MissionFile
from lt_jax.missions.schema.manoeuvre import Manoeuvre
from lt_jax.missions.schema.orbit import CircularOrbit
from lt_jax.missions.schema.power import Power
from lt_jax.missions.schema.spacecraft import BatterySpacecraft
from lt_jax.missions.schema.transfer import BatteryTransferSection
from lt_jax.transfers.battery.spec import BatteryTransfer, Scale


class BatteryMission(MissionFile):
    """A whole file of kind "battery"."""

    central_body: Literal["earth", "sun", "moon", "mars"] = "earth"
    manoeuvre: Manoeuvre
    power: Power
    orbit: CircularOrbit | None = None
    spacecraft: BatterySpacecraft | None = None
    transfer: BatteryTransferSection = BatteryTransferSection()

    @model_validator(mode="after")
    def _dimensions_complete(self) -> Self:
        if self.spacecraft and self.power.source_kg_per_kw is None:
            raise BadKey("power.source_kg_per_kw", "is missing, and the masses need it")
        if self.power.source_kg_per_kw and self.orbit is None:
            raise BadKey("orbit.radius_km", "is missing, and specific masses need it")
        if self.orbit:
            self.orbit.check(self.central_body, self.manoeuvre.delta_r)
        return self

    def spec(self) -> BatteryTransfer:
        """The transfer, with ε and η derived from the specific masses where those are given."""
        power, scale = self.power, None
        epsilon, eta, source = power.epsilon, power.eta, power.source_kg_per_kw
        if self.orbit is not None:
            radius = self.orbit.radius_km
            unit_s = radius * (radius / BODIES[self.central_body].mu_km3_s2) ** 0.5
            mass = self.spacecraft.mass_kg if self.spacecraft else None
            scale = Scale(radius, unit_s, source, mass)
            if source is not None and power.thruster_kg_per_kw is not None:
                epsilon = power.thruster_kg_per_kw / source
            if source is not None and power.battery_kg_per_kwh is not None:
                eta = power.battery_kg_per_kwh * unit_s / 3600 / source
        assert epsilon is not None and eta is not None
        return BatteryTransfer(
            **dict(self.manoeuvre), epsilon=epsilon, eta=eta, **dict(self.transfer), scale=scale
        )

    def warnings(self) -> list[str]:
        """A warning if the manoeuvre is large for the linear model."""
        return self.manoeuvre.warnings()
