"""The mission file of `kind = "orbit-transfer"`."""

import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from lt_jax.astro.bodies import BODIES
from lt_jax.astro.orbit_files import read_object
from lt_jax.astro.orbit_files.objects import Tracked
from lt_jax.errors import InputError
from lt_jax.missions.schema.air import check_drag
from lt_jax.missions.schema.base import BadKey
from lt_jax.missions.schema.constants import OrbitConstants
from lt_jax.missions.schema.dates import DatedMissionFile
from lt_jax.missions.schema.ends.orbit import OrbitEnd
from lt_jax.missions.schema.ends.orbit_checks import check_end
from lt_jax.missions.schema.ends.tracked import STALE_DAYS, age_days, state_of
from lt_jax.missions.schema.environment import Environment
from lt_jax.missions.schema.kinds.orbit_size import check_size, swing_warnings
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
        air = self.environment.air(self.central_body, radius, self.epoch, self.launch_day)
        environment = self.environment.resolve(self.central_body)._replace(air=air)
        mean = [bool(environment.j2_km2) and end.elements == "mean" for end in self._ends.values()]
        stated = OrbitTransfer(
            central_body=self.central_body,
            mu_km3_s2=mu,
            body_radius_km=radius,
            spacecraft=Spacecraft(
                self._mass_kg(initial),
                self.spacecraft.thrust_n * self.spacecraft.duty_cycle,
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
            environment=self.spacecraft.exposed(environment),
            selection=self.search.resolve(),
            pauses_days=tuple((first * 1.0, last * 1.0) for _, first, last in transfer.pauses()),
            dry_mass_kg=self.spacecraft.dry_mass_kg,
            mean_ends=(mean[0], mean[1]),
        )
        for section, (tracked, days) in self._tracked().items():
            with _blaming(section):
                stated = stated._replace(**{section: state_of(tracked, stated, days)})  # type: ignore[arg-type]
        return stated

    def warnings(self) -> list[str]:
        """Likely slips of unit in the engine, and keys that hardly do what they seem to."""
        transfer, craft = self.spec(), self.spacecraft
        found = engine_warnings(transfer.spacecraft.mass_kg, craft.thrust_n, craft.isp_s)
        if "reflectivity" in craft.model_fields_set and craft.radiation_area_m2 is None:
            found.append("spacecraft.reflectivity: light has no pressure without radiation_area_m2")
        if craft.drag_area_m2 and transfer.environment.air is None:
            found.append("spacecraft.drag_area_m2: there is no drag without environment.atmosphere")
        for section, (tracked, days) in self._tracked().items():
            assert self.epoch is not None
            if (age := abs(age_days(tracked, self.epoch, self.launch_day + days))) > STALE_DAYS:
                found.append(
                    f"{section}.file: it is carried over {age:.0f} days from its own epoch"
                )
        return found + swing_warnings(transfer)

    def pinned(self) -> Self:
        """With a state for each end that a file gives."""
        states = {section: getattr(self.spec(), section)._asdict() for section in self._tracked()}
        return self.model_copy(update={key: OrbitEnd(**state) for key, state in states.items()})

    @property
    def _ends(self) -> dict[str, OrbitEnd]:
        return {"initial": self.initial, "target": self.target}

    def _tracked(self) -> dict[str, tuple[Tracked, float]]:
        """For each end that a file gives, its object and the days after launch."""
        found = {}
        for section, end in self._ends.items():
            days = 0.0 if section == "initial" else self.transfer.duration_days
            if end.file is not None:
                if days is None or self.epoch is None:
                    raise BadKey("target.file", "needs transfer.duration_days: its object moves")
                with _blaming(section):
                    found[section] = read_object(end.file, end.object, self.epoch), days
        return found

    @model_validator(mode="before")
    @classmethod
    def _dated_by_its_start(cls, tables: Any) -> Any:
        """The epoch is written in, so that a stored result has it without the file."""
        start = tables.get("initial") if isinstance(tables, Mapping) else None
        file = start.get("file") if isinstance(start, Mapping) else None
        if not (start and isinstance(file, str | PathLike)) or tables.get("epoch") is not None:
            return tables
        wanted = None if start.get("object") is None else str(start["object"])
        with _blaming("initial"):
            return {**tables, "epoch": read_object(os.fspath(file), wanted, None).epoch}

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
        if self.initial.file or self.target.file:
            self.check_dates(["initial.file" if self.initial.file else "target.file"], self._days)
        transfer = self.spec()
        check_end("initial", self.initial, transfer)
        check_end("target", self.target, transfer)
        if self.launcher is not None and isinstance(transfer.initial, Planet):
            self.launcher.check(transfer.initial, self.constants.g0_m_s2)
        self.check_dates(self._dated_keys(), self._days)
        self.transfer.check_pauses()
        self.search.check(transfer)
        if transfer.dry_mass_kg >= (mass := transfer.spacecraft.mass_kg):
            raise BadKey("spacecraft.dry_mass_kg", f"must be below the initial mass, {mass:g} kg")
        check_drag(transfer)
        check_size(transfer)
        return self

    @property
    def _days(self) -> dict[str, float]:
        arrival = self.launch_day + (self.transfer.duration_days or 0)
        return {"launch_day": self.launch_day, "transfer.duration_days": arrival}

    def _dated_keys(self) -> list[str]:
        planets = [f"{end}.planet" for end in ("initial", "target") if getattr(self, end).planet]
        frame = ["frame"] if self.frame == "of-date" else []
        lit = self.spacecraft.radiation_area_m2 is not None and self.central_body != "sun"
        light = ["spacecraft.radiation_area_m2"] * lit
        return self.environment.dated_keys() + planets + frame + light


@contextmanager
def _blaming(section: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise BadKey(f"{section}.file", str(error)) from None
