"""`[spacecraft]`."""

from typing import Annotated

from pydantic import Field

from lt_jax.astro.thrusters import YEAR_DAYS
from lt_jax.missions.schema.base import BadKey, Section
from lt_jax.missions.schema.values import NonNegative, Positive
from lt_jax.transfers.orbit.spec import Environment


class Spacecraft(Section):
    """`[spacecraft]` of a three-body mission, whose engine a `[thruster]` may give."""

    later_keys = ("duty_cycle", "age_days")

    mass_kg: Positive
    thrust_n: Positive | None = None
    isp_s: Positive | None = None
    duty_cycle: Annotated[Positive, Field(le=1)] = 1.0
    age_days: Annotated[NonNegative, Field(le=100 * YEAR_DAYS)] = 0.0


class LaunchedSpacecraft(Section):
    """`[spacecraft]` of an orbit transfer.

    `[launcher]` may give the mass instead, and `[thruster]` the engine.
    """

    later_keys = (
        *("dry_mass_kg", "duty_cycle", "drag_area_m2", "drag_coefficient"),
        *("radiation_area_m2", "reflectivity", "age_days", "tank_fraction"),
    )

    mass_kg: Positive | None = None
    thrust_n: Positive | None = None
    isp_s: Positive | None = None
    dry_mass_kg: NonNegative = 0.0
    duty_cycle: Annotated[Positive, Field(le=1)] = 1.0
    drag_area_m2: NonNegative | None = None
    drag_coefficient: Annotated[Positive, Field(le=10)] = 2.2
    radiation_area_m2: NonNegative | None = None
    reflectivity: Annotated[NonNegative, Field(le=2)] = 1.3
    age_days: Annotated[NonNegative, Field(le=100 * YEAR_DAYS)] = 0.0
    tank_fraction: Annotated[NonNegative, Field(le=1)] | None = None

    def exposed(self, environment: Environment) -> Environment:
        """The environment with this craft's areas for drag and light, times their coefficients."""
        drag, light = self.drag_area_m2, self.radiation_area_m2
        if environment.air is not None and drag is None:
            raise BadKey("spacecraft.drag_area_m2", "is missing: the atmosphere needs it")
        return environment._replace(
            drag_area_m2=0.0 if drag is None else drag * self.drag_coefficient,
            radiation_area_m2=None if light is None else light * self.reflectivity,
        )


class BatterySpacecraft(Section):
    """`[spacecraft]` of a battery mission: the initial mass, which the solver divides up."""

    mass_kg: Positive


def engine_warnings(mass_kg: float, thrust_n: float, isp_s: float) -> list[str]:
    """Warnings for an engine whose values are legal, but probably in the wrong unit."""
    found = []
    if thrust_n / mass_kg > 0.1:
        found.append(
            f"spacecraft.thrust_n: {thrust_n:g} N on {mass_kg:g} kg is not low thrust; is it in mN?"
        )
    if isp_s < 50:
        found.append(f"spacecraft.isp_s: {isp_s:g} s is very low; is it an exhaust speed in km/s?")
    if isp_s > 15000:
        found.append(f"spacecraft.isp_s: {isp_s:g} s is very high; is it an exhaust speed in m/s?")
    return found
