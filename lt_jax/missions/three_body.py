"""The mission file of `kind = "three-body"`."""

import math
from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from lt_jax.astro.time import check_dates
from lt_jax.errors import InputError
from lt_jax.missions.orbit_environment import Environment
from lt_jax.missions.schema import (
    BadKey,
    Constants,
    DatedMissionFile,
    Section,
    Spacecraft,
    engine_warnings,
)
from lt_jax.missions.values import Count, NonNegative, Positive, Real, Vector, listed
from lt_jax.transfers.orbit.spec import Spacecraft as Engine
from lt_jax.transfers.three_body.spec import (
    MAX_DAYS,
    PRIMARIES,
    RADII_KM,
    System,
    ThreeBodyTransfer,
)

_FORMS = (("point",), ("state",), ("position_km", "velocity_km_s"))
_FARTHEST = 10.0
"""In units of the Moon's distance and of its speed: more than this is a slip of unit."""
_USUAL = System()


def _in_order(pair: tuple[float, ...]) -> tuple[float, ...]:
    if pair[0] > pair[1]:
        raise InputError("is [least, greatest], but the first is the greater")
    return pair


_Bounds = Annotated[
    tuple[Positive, ...],
    Field(min_length=2, max_length=2),
    BeforeValidator(listed),
    AfterValidator(_in_order),
]


class End(Section):
    """`[initial]` or `[target]`: a libration point, or a state in the rotating frame."""

    point: Literal["L1", "L2", "L3", "L4", "L5"] | None = None
    state: Annotated[tuple[Real, ...], BeforeValidator(listed)] | None = None
    position_km: Vector | None = None
    velocity_km_s: Vector | None = None

    @classmethod
    def make_room(cls, table: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
        """One way of stating the end replaces the others."""
        if not any(set(form) & set(keys) for form in _FORMS):
            return table
        others = {key for form in _FORMS if not set(form) & set(keys) for key in form}
        return {key: value for key, value in table.items() if key not in others}

    def resolve(self, name: str, system: System, altitude_km: float) -> str | tuple[float, ...]:
        """The solver's form; `name` is the section's."""
        given = tuple(key for form in _FORMS for key in form if getattr(self, key) is not None)
        if given not in _FORMS:
            got = f", not {' with '.join(given)}" if given else ""
            raise BadKey(name, f"give point, or state, or position_km and velocity_km_s{got}")
        if self.point is not None:
            return self.point
        key, state = f"{name}.{given[0]}", self._state(name, system)
        if max(map(abs, state)) > _FARTHEST:
            hint = "state has no unit: for km give position_km and velocity_km_s"
            raise BadKey(key, f"is far outside the system; {hint if self.state else 'is it in m?'}")
        for place, (body, radius_km) in enumerate(zip(PRIMARIES, RADII_KM, strict=True)):
            distance_km = (
                math.dist(state[:3], (place - system.mass_ratio, 0, 0)) * system.distance_km
            )
            if distance_km <= radius_km + altitude_km:
                where = "inside" if distance_km <= radius_km else "below min_altitude_km over"
                cause = f"is {where} the {body.title()}; positions count from the barycentre"
                raise BadKey(key, cause)
        return state

    def _state(self, name: str, system: System) -> tuple[float, ...]:
        if self.position_km is not None and self.velocity_km_s is not None:
            position = (part / system.distance_km for part in self.position_km)
            return *position, *(part / system.speed_km_s for part in self.velocity_km_s)
        match self.state:
            case (x, y, vx, vy):
                return x, y, 0.0, vx, vy, 0.0
            case (_, _, _, _, _, _):
                return self.state
        raise BadKey(f"{name}.state", "is [x, y, z, vx, vy, vz], or in the plane [x, y, vx, vy]")


class Transfer(Section):
    """`[transfer]`."""

    method: Literal["direct", "indirect"] = "direct"
    optimiser: Literal["slp", "gradient"] = "slp"
    segments: Annotated[Count, Field(ge=2, le=1000)] = 40
    burns: Annotated[Count, Field(ge=1, le=20)] = 3
    duration_days: Annotated[Positive, Field(le=MAX_DAYS)] | None = None
    coast: bool = True
    min_altitude_km: Annotated[NonNegative, Field(le=50_000)] = 0.0


class Design(Section):
    """`[design]`: the bounds of what is optimised, in place of the spacecraft's own value."""

    acceleration_m_s2: _Bounds | None = None
    exhaust_speed_km_s: _Bounds | None = None


class Search(Section):
    """`[search]`: how long to look."""

    starts: Annotated[Count, Field(ge=1, le=1000)] = 32
    seed: Annotated[Count, Field(lt=2**32)] = 0


class SystemConstants(Constants):
    """`[constants]`, with those of the Earth and the Moon."""

    mass_ratio: Annotated[Real, Field(ge=1e-3, le=0.5)] = _USUAL.mass_ratio
    distance_km: Annotated[Real, Field(ge=2e5, le=1e6)] = _USUAL.distance_km
    mu_km3_s2: Annotated[Real, Field(ge=1e5, le=1e6)] = _USUAL.mu_km3_s2


class ThreeBodyMission(DatedMissionFile):
    """A transfer between two states of the Earth-Moon system."""

    objective: Literal["time", "propellant"] | None = None
    spacecraft: Spacecraft
    initial: End
    target: End
    transfer: Transfer = Field(default_factory=Transfer)
    design: Design = Field(default_factory=Design)
    environment: Environment = Field(default_factory=Environment)
    search: Search = Field(default_factory=Search)
    constants: SystemConstants = Field(default_factory=SystemConstants)

    @classmethod
    def make_room(cls, table: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
        """A duration replaces an objective."""
        if "transfer.duration_days" in keys:
            table.pop("objective", None)
        return table

    def spec(self) -> ThreeBodyTransfer:
        """The transfer in the solver's terms."""
        craft, constants, transfer = self.spacecraft, self.constants, self.transfer
        system = System(constants.mass_ratio, constants.distance_km, constants.mu_km3_s2)
        return ThreeBodyTransfer(
            spacecraft=Engine(craft.mass_kg, craft.thrust_n, craft.isp_s * constants.g0_m_s2 / 1e3),
            initial=self.initial.resolve("initial", system, transfer.min_altitude_km),
            target=self.target.resolve("target", system, transfer.min_altitude_km),
            **transfer.model_dump(exclude={"coast"}),
            acceleration_bounds_m_s2=self.design.acceleration_m_s2,
            exhaust_speed_bounds_km_s=self.design.exhaust_speed_km_s,
            sun_gravity="sun" in self.environment.third_bodies,
            shadow=self.environment.shadow,
            epoch=self.epoch,
            launch_day=self.launch_day,
            system=system,
            starts=self.search.starts,
            seed=self.search.seed,
        )

    def warnings(self) -> list[str]:
        """Likely slips of unit in the engine."""
        return engine_warnings(**self.spacecraft.model_dump())

    @model_validator(mode="after")
    def _check(self) -> Self:
        transfer = self.spec()
        if transfer.initial == transfer.target:
            raise BadKey("target", "is the same as [initial]: there is nothing to fly")
        self._check_objective()
        self._check_environment()
        return self

    def _check_objective(self) -> None:
        key, transfer = "transfer.duration_days", self.transfer
        if transfer.duration_days is None:
            if self.objective == "propellant":
                raise BadKey(key, 'is needed with objective = "propellant": longer is cheaper')
        elif self.objective == "time":
            raise BadKey(key, f'contradicts objective = "time": remove it (--set {key}=unset)')
        elif not transfer.coast:
            raise BadKey(key, "contradicts coast = false, with which the duration is a result")
        elif transfer.segments < transfer.burns:
            raise BadKey("transfer.segments", f"is fewer than the {transfer.burns} burns")

    def _check_environment(self) -> None:
        environment = self.environment
        for key, value in environment.model_dump(exclude={"shadow", "third_bodies"}).items():
            if value != Environment.model_fields[key].default:
                raise BadKey(f"environment.{key}", "is not modelled in a three-body mission")
        if set(environment.third_bodies) - {"sun"}:
            cause = 'can only be ["sun"]: the Earth and the Moon always act'
            raise BadKey("environment.third_bodies", cause)
        if not (dated := environment.dated_keys()):
            return
        if self.epoch is None:
            raise BadKey(dated[0], "needs a date: give epoch = YYYY-MM-DD above the first section")
        arrival = self.launch_day + (self.transfer.duration_days or 1)
        for key, days in (("epoch", 0.0), ("launch_day", [self.launch_day, arrival])):
            try:
                check_dates(self.epoch, days)
            except InputError as error:
                raise BadKey(key, str(error)) from None
