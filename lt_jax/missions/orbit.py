"""The mission file of `kind = "orbit-transfer"`."""

import math
from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from lt_jax.astro.bodies import AU_KM, BODIES
from lt_jax.astro.time import check_dates
from lt_jax.errors import InputError
from lt_jax.missions import orbit_checks
from lt_jax.missions.orbit_ends import End
from lt_jax.missions.orbit_environment import Environment
from lt_jax.missions.schema import (
    BadKey,
    Constants,
    DatedMissionFile,
    Section,
    engine_warnings,
)
from lt_jax.missions.values import Count, NonNegative, Positive, number
from lt_jax.transfers.orbit.spec import OrbitTransfer, Planet, Selection, Spacecraft

MAX_STARTS = 10_000
_Revolutions = Annotated[
    float, Field(gt=0, le=orbit_checks.MAX_REVOLUTIONS), BeforeValidator(number)
]


class LaunchedSpacecraft(Section):
    """`[spacecraft]`, whose mass a launcher may give."""

    mass_kg: Positive | None = None
    thrust_n: Positive
    isp_s: Positive


class Launcher(Section):
    """`[launcher]`: an upper stage that leaves a circular parking orbit in one impulse."""

    mass_kg: Positive
    parking_radius_km: Positive
    isp_s: Positive
    dropped_mass_kg: NonNegative = 0.0

    def payload_kg(self, planet: Planet, g0_m_s2: Any) -> Any:
        """The mass sent off at the excess speed, by the rocket equation."""
        circular_squared = BODIES[planet.name].mu_km3_s2 / self.parking_radius_km
        impulse = (planet.v_inf_km_s**2 + 2 * circular_squared) ** 0.5 - circular_squared**0.5
        ratio = math.e ** (-1e3 * impulse / (g0_m_s2 * self.isp_s))  # `math.exp` takes no tracer
        return self.mass_kg * ratio - self.dropped_mass_kg


class Transfer(Section):
    """`[transfer]`."""

    revolutions: _Revolutions | Literal["best-whole", "free"] = "free"
    coast: bool = False
    duration_days: Positive | None = None


class Search(Section):
    """`[search]`: which local optima are acceptable, and how long to look for them."""

    min_thrust_distance_km: Positive | None = None
    min_thrust_distance_au: Positive | None = None
    max_thrust_distance_km: Positive | None = None
    max_thrust_distance_au: Positive | None = None
    min_revolutions: NonNegative | None = None
    max_revolutions: Positive | None = None
    starts: Annotated[Count, Field(ge=1, le=MAX_STARTS)] | None = None
    seed: Annotated[Count, Field(lt=2**32)] = 0

    @classmethod
    def make_room(cls, table: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
        """A distance in one unit replaces the same in the other."""
        stems = {key[:-3] for key in keys if key.endswith(("_km", "_au"))}
        return {key: value for key, value in table.items() if key[:-3] not in stems}

    def resolve(self) -> Selection:
        """The solver's form."""
        return Selection(
            self._distance_km("min_thrust_distance"),
            self._distance_km("max_thrust_distance"),
            self.min_revolutions,
            self.max_revolutions,
            self.starts,
            self.seed,
        )

    def _distance_km(self, stem: str) -> float | None:
        km, au = getattr(self, f"{stem}_km"), getattr(self, f"{stem}_au")
        if km is not None and au is not None:
            raise BadKey(f"search.{stem}_au", f"contradicts {stem}_km: give one of them")
        return km if au is None else au * AU_KM


class OrbitConstants(Constants):
    """`[constants]`, with those of the central body."""

    mu_km3_s2: Positive | None = None
    body_radius_km: Positive | None = None


class OrbitMission(DatedMissionFile):
    """A transfer about one central body."""

    central_body: Literal["earth", "sun", "moon", "mars"] = "earth"
    frame: Literal["gcrs", "of-date"] = "gcrs"
    objective: Literal["time", "propellant"] | None = None
    spacecraft: LaunchedSpacecraft
    launcher: Launcher | None = None
    initial: End
    target: End
    transfer: Transfer = Field(default_factory=Transfer)
    environment: Environment = Field(default_factory=Environment)
    search: Search = Field(default_factory=Search)
    constants: OrbitConstants = Field(default_factory=OrbitConstants)

    @classmethod
    def make_room(cls, table: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
        """A mass replaces a launcher, and a duration an objective; and the other way round."""

        def drop(section: str, key: str) -> None:
            if isinstance(table.get(section), dict):
                table[section].pop(key, None)

        if "spacecraft.mass_kg" in keys:
            table.pop("launcher", None)
        if any(key.partition(".")[0] == "launcher" for key in keys):
            drop("spacecraft", "mass_kg")
        if "transfer.duration_days" in keys:
            table.pop("objective", None)
        return table

    def spec(self) -> OrbitTransfer:
        """The transfer in the solver's terms."""
        body, constants, transfer = BODIES[self.central_body], self.constants, self.transfer
        mu = body.mu_km3_s2 if constants.mu_km3_s2 is None else constants.mu_km3_s2
        radius = body.radius_km if constants.body_radius_km is None else constants.body_radius_km
        initial = self.initial.resolve("initial", radius)
        objective = self.objective or ("time" if transfer.duration_days is None else "propellant")
        self._check_objective(objective)
        return OrbitTransfer(
            central_body=self.central_body,
            mu_km3_s2=mu,
            body_radius_km=radius,
            spacecraft=Spacecraft(
                self._mass_kg(initial),
                self.spacecraft.thrust_n,
                self.spacecraft.isp_s * constants.g0_m_s2 / 1e3,
            ),
            initial=initial,
            target=self.target.resolve("target", radius),
            objective=objective,
            revolutions=transfer.revolutions,
            coast=transfer.coast and objective == "propellant",  # the quickest way never coasts
            duration_days=transfer.duration_days,
            epoch=self.epoch,
            launch_day=self.launch_day,
            frame=self.frame,
            environment=self.environment.resolve(self.central_body),
            selection=self.search.resolve(),
        )

    def warnings(self) -> list[str]:
        """Likely slips of unit in the engine."""
        mass_kg = self.spec().spacecraft.mass_kg
        return engine_warnings(mass_kg, self.spacecraft.thrust_n, self.spacecraft.isp_s)

    def _mass_kg(self, initial: Any) -> Any:
        if self.launcher is None:
            if self.spacecraft.mass_kg is None:
                raise BadKey("spacecraft.mass_kg", "is missing")
            return self.spacecraft.mass_kg
        if self.spacecraft.mass_kg is not None:
            raise BadKey("spacecraft.mass_kg", "contradicts [launcher], which gives the mass")
        if not (isinstance(initial, Planet) and initial.name in BODIES):
            raise BadKey(
                "launcher", 'needs initial.planet = "earth" or "mars"; else give spacecraft.mass_kg'
            )
        return self.launcher.payload_kg(initial, self.constants.g0_m_s2)

    def _check_objective(self, objective: str) -> None:
        key = "transfer.duration_days"
        if self.transfer.duration_days is None:
            if objective == "propellant" and self.transfer.coast:
                raise BadKey(key, "is needed with coast = true: longer is always cheaper")
        elif objective == "time":
            raise BadKey(key, f'contradicts objective = "time": remove it (--set {key}=unset)')
        elif not self.transfer.coast:
            raise BadKey(
                key,
                "needs transfer.coast = true: with the engine always on, the duration is a result",
            )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_constants()
        transfer = self.spec()
        orbit_checks.check_end("initial", self.initial, transfer)
        orbit_checks.check_end("target", self.target, transfer)
        self._check_launcher(transfer)
        self._check_dates()
        _check_selection(transfer)
        orbit_checks.check_size(transfer)
        return self

    def _check_constants(self) -> None:
        usual = BODIES[self.central_body]
        for key, value in (("mu_km3_s2", usual.mu_km3_s2), ("body_radius_km", usual.radius_km)):
            given = getattr(self.constants, key)
            if given is not None and given > 500 * value:
                cause = f"{given:g} is far above the usual {value:.10g}; is it in metres?"
                raise BadKey(f"constants.{key}", cause)
        if self.frame == "of-date" and self.central_body != "earth":
            raise BadKey("frame", '"of-date" is the equator of the Earth: remove this key')

    def _check_launcher(self, transfer: OrbitTransfer) -> None:
        if self.launcher is None or self.initial.planet is None:
            return
        if self.launcher.parking_radius_km <= BODIES[self.initial.planet].radius_km:
            raise BadKey("launcher.parking_radius_km", "is inside the planet; is it an altitude?")
        if transfer.spacecraft.mass_kg <= 0:
            raise BadKey(
                "launcher",
                f"not enough mass: at an excess speed of {self.initial.v_inf_km_s or 0:g} km/s "
                "the burn and dropped_mass_kg leave nothing for the spacecraft",
            )

    def _check_dates(self) -> None:
        dated = self.environment.dated_keys()
        dated += [f"{end}.planet" for end in ("initial", "target") if getattr(self, end).planet]
        dated += ["frame"] if self.frame == "of-date" else []
        if not dated:
            return
        if self.epoch is None:
            raise BadKey(dated[0], "needs a date: give epoch = YYYY-MM-DD above the first section")
        arrival = self.launch_day + (self.transfer.duration_days or 0)
        days = {"epoch": 0.0, "launch_day": self.launch_day, "transfer.duration_days": arrival}
        for key, day in days.items():
            try:
                check_dates(self.epoch, day)
            except InputError as error:
                raise BadKey(key, str(error)) from None


def _check_selection(transfer: OrbitTransfer) -> None:
    nearest, farthest, fewest, most, *_ = transfer.selection
    if farthest is not None and farthest <= transfer.body_radius_km:
        raise BadKey("search.max_thrust_distance_km", "is inside the central body; is it in au?")
    if (nearest or 0) > (farthest or math.inf):
        raise BadKey("search", "min_thrust_distance is above max_thrust_distance")
    if (fewest or 0) > (most or math.inf):
        raise BadKey("search.min_revolutions", "is above max_revolutions")
    fixed = transfer.revolutions
    if not isinstance(fixed, str) and not (fewest or 0) <= fixed <= (most or math.inf):
        raise BadKey("transfer.revolutions", "is outside the range that [search] allows")
