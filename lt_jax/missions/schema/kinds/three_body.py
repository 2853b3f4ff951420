"""The mission file of `kind = "three-body"`."""

import math
from collections.abc import Callable, Collection
from typing import Any, Self

from pydantic import Field, model_validator

from lt_jax.astro import families
from lt_jax.astro.bodies import BODIES, DAY_S
from lt_jax.missions.schema.base import BadKey
from lt_jax.missions.schema.constants import SystemConstants
from lt_jax.missions.schema.dates import DatedMissionFile
from lt_jax.missions.schema.design import Design
from lt_jax.missions.schema.ends.three_body import ThreeBodyEnd
from lt_jax.missions.schema.search import ThreeBodySearch
from lt_jax.missions.schema.solar import (
    SolarPower,
    Thruster,
    plant_of,
    typical_output,
    with_one_engine,
)
from lt_jax.missions.schema.spacecraft import Spacecraft, engine_warnings
from lt_jax.missions.schema.three_body_environment import ThreeBodyEnvironment
from lt_jax.missions.schema.transfer import Objective, ThreeBodyTransferSection
from lt_jax.transfers.orbit.spec import Spacecraft as Engine
from lt_jax.transfers.orbit.spec import axis_and_eccentricity
from lt_jax.transfers.three_body.spec import (
    MAX_SEGMENTED_DAYS,
    SEGMENTED,
    About,
    End,
    OnOrbit,
    System,
    ThreeBodyTransfer,
)


class ThreeBodyMission(DatedMissionFile):
    """A transfer between two states or orbits of the Earth-Moon system."""

    later_keys = ("power", "thruster")

    objective: Objective | None = None
    spacecraft: Spacecraft
    power: SolarPower | None = None
    thruster: Thruster | None = None
    initial: ThreeBodyEnd
    target: ThreeBodyEnd
    transfer: ThreeBodyTransferSection = Field(default_factory=ThreeBodyTransferSection)
    design: Design = Field(default_factory=Design)
    environment: ThreeBodyEnvironment = Field(default_factory=ThreeBodyEnvironment)
    search: ThreeBodySearch = Field(default_factory=ThreeBodySearch)
    constants: SystemConstants = Field(default_factory=SystemConstants)
    traceable = ("spacecraft.", "transfer.duration_days")

    @classmethod
    def without_conflicts(cls, table: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
        """Drop what the `keys` restate: the objective for a duration, and either form of the
        engine, a thrust or a `[thruster]`, for the other."""
        table = with_one_engine(table, keys)
        if "transfer.duration_days" in keys:
            table.pop("objective", None)
        return table

    def spec(self) -> ThreeBodyTransfer:
        """The transfer in the solver's terms."""
        return self._spec(families.exactly)

    def estimate(self) -> dict[str, float]:
        """Rough figures, to two digits: of spirals out of and into orbits about a body, and
        otherwise of a straight flight from rest to rest with no gravity."""
        spec = self._spec(families.roughly)
        (mass, thrust, exhaust_speed), system = spec.spacecraft, spec.system
        ends = spec.initial, spec.target
        if spirals := [_spiral_km_s(end) for end in ends if isinstance(end, About)]:
            delta_v = sum(spirals)
            least = -math.expm1(-delta_v / exhaust_speed) * mass * 1e3 * exhaust_speed / thrust
            seconds = DAY_S * spec.duration_days if spec.duration_days else least
        else:
            distance = math.dist(*(_place(end, system.mass_ratio) for end in ends))
            least = 2 * math.sqrt(distance * system.distance_km * 1e3 * mass / thrust)
            seconds = DAY_S * spec.duration_days if spec.duration_days else least
            burning = seconds - math.sqrt(seconds**2 - least**2) if seconds > least else least
            delta_v = burning * thrust / mass / 1e3
        rough = {
            "delta_v_km_s": delta_v,
            "propellant_kg": -mass * math.expm1(-delta_v / exhaust_speed),
            "duration_days": seconds / DAY_S,
        } | ({"least_duration_days": least / DAY_S} if spec.duration_days else {})
        return {key: float(f"{value:.2g}") for key, value in rough.items()}

    def _spec(self, find: Callable[..., families.Fits]) -> ThreeBodyTransfer:
        craft, constants, transfer = self.spacecraft, self.constants, self.transfer
        system = System(constants.mass_ratio, constants.distance_km, constants.mu_km3_s2)
        plant = plant_of(craft, self.power, self.thruster, constants.g0_m_s2)
        if plant is not None:
            engine = typical_output(plant, (1.0, 1.0))
        else:
            assert craft.thrust_n is not None and craft.isp_s is not None
            engine = craft.thrust_n * craft.duty_cycle, craft.isp_s * constants.g0_m_s2 / 1e3
        unset = {"coast", *({"burns", "segments"} - transfer.model_fields_set)}
        return ThreeBodyTransfer(
            spacecraft=Engine(craft.mass_kg, *engine),
            initial=self.initial.resolve("initial", system, transfer.min_altitude_km, find),
            target=self.target.resolve("target", system, transfer.min_altitude_km, find),
            **{key: value for key, value in transfer if key not in unset},
            acceleration_bounds_m_s2=self.design.acceleration_m_s2,
            exhaust_speed_bounds_km_s=self.design.exhaust_speed_km_s,
            sun_gravity="sun" in self.environment.third_bodies,
            shadow=self.environment.shadow,
            epoch=self.epoch,
            launch_day=self.launch_day,
            system=system,
            starts=self.search.starts,
            seed=self.search.seed,
            max_seconds=self.search.max_seconds,
            certify=self.search.certify is not False,
            ephemeris=self.environment.ephemeris(self.epoch),
            plant=plant,
            method_stated="method" in transfer.model_fields_set,
        )

    def warnings(self) -> list[str]:
        """Warn of a likely slip of unit in the engine, and of several periodic orbits that fit."""
        spec = self._spec(families.roughly)
        mass_kg, thrust_n, speed = spec.spacecraft
        found = engine_warnings(mass_kg, thrust_n, 1e3 * speed / self.constants.g0_m_s2)
        if spec.burns is not None and spec.duration_days is None:
            found.append(
                "transfer.burns: has no effect with no duration_days, as there is no coast"
            )
        if spec.ephemeris and not all(
            math.isclose(*pair, rel_tol=1e-2) for pair in zip(spec.system, System(), strict=True)
        ):
            found.append("constants: they are far from those that the real Moon's path follows")
        found += self.initial.choice("initial", spec.initial, spec.system)
        return found + self.target.choice("target", spec.target, spec.system)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.environment.check()
        dated = self.environment.dated_keys()
        dated += ["power"] * bool(self.power and self.thruster and self.power.law != "constant")
        arrival = self.launch_day + (self.transfer.duration_days or 1)
        self.check_dates(dated, {"launch_day": [self.launch_day, arrival]})
        transfer = self._spec(families.roughly)
        if transfer.initial == transfer.target:
            raise BadKey("target", "is the same as [initial]: there is nothing to fly")
        self.transfer.check(self.objective)
        if self.thruster is not None and transfer.plant is not None:
            self.thruster.check(transfer.plant.curve)
        if self.initial.about is not None and self.initial.about == self.target.about:
            cause = (
                'is the start\'s too: between two orbits of one body use kind = "orbit-transfer"'
            )
            raise BadKey("target.about", cause)
        tabled = {"segments", "burns", "optimiser"} & self.transfer.model_fields_set
        keys = [f"transfer.{key}" for key in sorted(tabled)]
        keys += [f"design.{key}" for key, value in self.design if value is not None]
        if keys and transfer.needs_segments:
            raise BadKey(keys[0], f"does not go with {SEGMENTED}")
        if self.initial.about or self.target.about:
            self._check_spirals(dated)
        return self

    def _check_spirals(self, dated_keys: list[str]) -> None:
        """Refuse spirals that are far beyond the mass, the longest flight or the last date."""
        rough, mass_kg = self.estimate(), self.spacecraft.mass_kg
        days = rough.get("least_duration_days", rough["duration_days"])
        if rough["propellant_kg"] > 0.9 * mass_kg:
            cause = (
                f"about {rough['delta_v_km_s']:g} km/s would burn over 90 % of the {mass_kg:g} kg"
            )
            raise BadKey("thruster" if self.thruster else "spacecraft.isp_s", cause)
        if days > MAX_SEGMENTED_DAYS:
            cause = f"the spirals would take about {days:,g} days, over the limit of "
            key = "power.array_kw" if self.power else "spacecraft.thrust_n"
            raise BadKey(key, f"{cause}{MAX_SEGMENTED_DAYS:,g}")
        self.check_dates(dated_keys, {"epoch": self.launch_day + days / 2})


def _spiral_km_s(end: About) -> float:
    """About the delta-v of a spiral between an orbit and the edge of its body's influence."""
    axis = axis_and_eccentricity(end.orbit)[0] or next(filter(None, end.orbit[:3]))
    leaving = 0.85 if end.body == "earth" else 0.4
    return max(math.sqrt(BODIES[end.body].mu_km3_s2 / axis) - leaving, 0.2)


def _place(end: End, mass_ratio: float) -> tuple[float, ...]:
    """Roughly where an end is. L1 and L2 are taken at the Moon's Hill radius, to load no JAX."""
    assert not isinstance(end, About)
    if not isinstance(end, str):
        return (end.state if isinstance(end, OnOrbit) else end)[:3]
    hill, height = (mass_ratio / 3) ** (1 / 3), 0.75**0.5
    points = (1 - hill, 0), (1 + hill, 0), (-1, 0), (0.5, height), (0.5, -height)
    x, y = points[int(end[1]) - 1]
    return x - mass_ratio, y, 0.0
