"""The mission file of `kind = "orbit-transfer"`."""

from collections.abc import Collection
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from lt_jax.astro.bodies import BODIES
from lt_jax.missions.schema.base import BadKey
from lt_jax.missions.schema.constants import OrbitConstants
from lt_jax.missions.schema.dates import DatedMissionFile
from lt_jax.missions.schema.ends.orbit import OrbitEnd
from lt_jax.missions.schema.ends.orbit_checks import check_end
from lt_jax.missions.schema.environment import Environment
from lt_jax.missions.schema.kinds.orbit_size import check_size
from lt_jax.missions.schema.launcher import Launcher
from lt_jax.missions.schema.search import OrbitSearch
from lt_jax.missions.schema.spacecraft import LaunchedSpacecraft, engine_warnings
from lt_jax.missions.schema.transfer import Objective, OrbitTransferSection
from lt_jax.transfers.orbit.spec import Number, Orbit, OrbitTransfer, Planet, Spacecraft, State


class OrbitMission(DatedMissionFile):
    """A transfer about one central body."""

    central_body: Literal["earth", "sun", "moon", "mars"] = "earth"
    frame: Literal["gcrs", "of-date"] = "gcrs"
    objective: Objective | None = None
    spacecraft: LaunchedSpacecraft
    launcher: Launcher | None = None
    initial: OrbitEnd
    target: OrbitEnd
    transfer: OrbitTransferSection = Field(default_factory=OrbitTransferSection)
    environment: Environment = Field(default_factory=Environment)
    search: OrbitSearch = Field(default_factory=OrbitSearch)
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
        transfer.check(objective)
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

    def _mass_kg(self, initial: Orbit | State | Planet) -> Number:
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

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.constants.check(self.central_body)
        if self.frame == "of-date" and self.central_body != "earth":
            raise BadKey("frame", '"of-date" is the equator of the Earth: remove this key')
        transfer = self.spec()
        check_end("initial", self.initial, transfer)
        check_end("target", self.target, transfer)
        if self.launcher is not None and isinstance(transfer.initial, Planet):
            self.launcher.check(transfer.initial, self.constants.g0_m_s2)
        arrival = self.launch_day + (self.transfer.duration_days or 0)
        days = {"launch_day": self.launch_day, "transfer.duration_days": arrival}
        self.check_dates(self._dated_keys(), days)
        self.search.check(transfer)
        check_size(transfer)
        return self

    def _dated_keys(self) -> list[str]:
        planets = [f"{end}.planet" for end in ("initial", "target") if getattr(self, end).planet]
        frame = ["frame"] if self.frame == "of-date" else []
        return self.environment.dated_keys() + planets + frame
