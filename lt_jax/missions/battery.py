"""The mission file of a power-limited transfer with a battery."""

import math
from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from lt_jax.astro.bodies import BODIES
from lt_jax.missions.schema import BadKey, MissionFile, Section
from lt_jax.missions.values import Count, NonNegative, Positive, Real
from lt_jax.transfers.battery.spec import MAX_ARCS, BatteryTransfer, Programme, Scale

_ALTERNATIVES = {"epsilon": "thruster_kg_per_kw", "eta": "battery_kg_per_kwh"}
_LARGE = 0.03


class Manoeuvre(Section):
    """`[manoeuvre]`: the change of radius, over the initial one, and of plane; and the shadow."""

    delta_r: Annotated[Real, Field(gt=-1)] = 0.0
    delta_i_rad: Real = 0.0
    shadow_width_deg: NonNegative

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.delta_r == self.delta_i_rad == 0:
            raise BadKey("delta_r", "is zero and so is delta_i_rad: there is nothing to do")
        if abs(self.delta_i_rad) > math.pi / 2:
            raise BadKey("delta_i_rad", "is far too large for the linear model; is it in degrees?")
        if self.shadow_width_deg >= 360:
            raise BadKey("shadow_width_deg", "leaves no sunlight, so the manoeuvre is infeasible")
        return self


class Power(Section):
    """`[power]`: thruster and battery against the source, as ratios or as specific masses."""

    epsilon: NonNegative | None = None
    eta: NonNegative | None = None
    source_kg_per_kw: Positive | None = None
    thruster_kg_per_kw: NonNegative | None = None
    battery_kg_per_kwh: NonNegative | None = None

    @classmethod
    def make_room(cls, table: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
        """A ratio and its specific mass replace each other."""
        other = _ALTERNATIVES | {mass: ratio for ratio, mass in _ALTERNATIVES.items()}
        return {key: value for key, value in table.items() if other.get(key) not in keys}

    @model_validator(mode="after")
    def _each_once(self) -> Self:
        for ratio, mass in _ALTERNATIVES.items():
            if getattr(self, ratio) is None and getattr(self, mass) is None:
                raise BadKey(ratio, f"is missing; give it, or {mass}")
            if getattr(self, ratio) is not None and getattr(self, mass) is not None:
                raise BadKey(mass, f"says the same as {ratio}: give one of them")
            if getattr(self, mass) is not None and self.source_kg_per_kw is None:
                raise BadKey("source_kg_per_kw", f"is missing, and {mass} needs it")
        if not any(getattr(self, key) for pair in _ALTERNATIVES.items() for key in pair):
            raise BadKey(
                "epsilon", "and eta are both zero: ever shorter arcs gain, so there is no optimum"
            )
        return self


class Orbit(Section):
    """`[orbit]`: the initial circular orbit."""

    radius_km: Positive


class Spacecraft(Section):
    """`[spacecraft]`: its initial mass. How that is shared is the answer."""

    mass_kg: Positive


class Transfer(Section):
    """`[transfer]`: which schedules of the thruster are allowed."""

    programme: Programme = "best"
    max_arcs: Annotated[Count, Field(ge=2, le=MAX_ARCS)] = 6


class BatteryMission(MissionFile):
    """A whole file of kind "battery"."""

    central_body: Literal["earth", "sun", "moon", "mars"] = "earth"
    manoeuvre: Manoeuvre
    power: Power
    orbit: Orbit | None = None
    spacecraft: Spacecraft | None = None
    transfer: Transfer = Transfer()

    @model_validator(mode="after")
    def _dimensions_complete(self) -> Self:
        if self.spacecraft and self.power.source_kg_per_kw is None:
            raise BadKey("power.source_kg_per_kw", "is missing, and the masses need it")
        if self.power.source_kg_per_kw and self.orbit is None:
            raise BadKey("orbit.radius_km", "is missing, and specific masses need it")
        surface = BODIES[self.central_body].radius_km
        if self.orbit and self.orbit.radius_km <= surface:
            raise BadKey(
                "orbit.radius_km", f"is inside the {self.central_body}; is it an altitude?"
            )
        if self.orbit and self.orbit.radius_km * (1 + self.manoeuvre.delta_r) <= surface:
            raise BadKey("manoeuvre.delta_r", f"puts the target inside the {self.central_body}")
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
        """A manoeuvre that strains the linear model."""
        size = math.hypot(self.manoeuvre.delta_r, self.manoeuvre.delta_i_rad)
        if size <= _LARGE:
            return []
        return [
            f"manoeuvre: a size of {size:.3g} is large for the linear model, see "
            "check.relative_miss; delta_r is a share of the radius, and delta_i_rad is in radians"
        ]
