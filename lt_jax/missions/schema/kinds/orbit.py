"""The mission file of `kind = "orbit-transfer"`."""

import math
import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import product
from os import PathLike
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, cast

from pydantic import BeforeValidator, Field, model_validator

from lt_jax.astro import launchers
from lt_jax.astro.bodies import AU_KM, BODIES
from lt_jax.astro.orbit_files import read_object
from lt_jax.astro.orbit_files.objects import StateVector, Tracked
from lt_jax.astro.time import after
from lt_jax.errors import InputError
from lt_jax.missions.schema.air import check_drag
from lt_jax.missions.schema.base import BadKey, MissionFile
from lt_jax.missions.schema.constants import OrbitConstants
from lt_jax.missions.schema.dates import DatedMissionFile
from lt_jax.missions.schema.design import (
    OrbitDesign,
    check_bounds,
    dotted,
    value_of,
    with_starts,
    with_values,
)
from lt_jax.missions.schema.ends.ellipse import ellipses_of
from lt_jax.missions.schema.ends.moving import placed, with_satellite
from lt_jax.missions.schema.ends.orbit import OrbitEnd
from lt_jax.missions.schema.ends.orbit_checks import check_body, check_end
from lt_jax.missions.schema.ends.tracked import file_warnings, state_of
from lt_jax.missions.schema.environment import Environment
from lt_jax.missions.schema.kinds.orbit_size import (
    check_size,
    date_warnings,
    expected_size,
    swing_warnings,
)
from lt_jax.missions.schema.kinds.planets import check_pulls
from lt_jax.missions.schema.launcher import Launcher
from lt_jax.missions.schema.limits import Limits
from lt_jax.missions.schema.search import OrbitSearch
from lt_jax.missions.schema.solar import (
    SolarPower,
    Thruster,
    plant_of,
    typical_output,
    with_one_engine,
)
from lt_jax.missions.schema.spacecraft import LaunchedSpacecraft, engine_warnings
from lt_jax.missions.schema.transfer import Objective, OrbitTransferSection
from lt_jax.missions.schema.values import Real, is_some, is_traced, keyword, listed
from lt_jax.transfers.averaged.scope import refusal
from lt_jax.transfers.orbit.spec import (
    Endpoint,
    NetMass,
    Number,
    Operating,
    OrbitTransfer,
    Planet,
    Spacecraft,
    State,
    Window,
)

_Window = Annotated[tuple[Real, ...], Field(min_length=2, max_length=2), BeforeValidator(listed)]
_SUN_DISTANCE_AU = {"earth": 1.0, "moon": 1.0, "mars": 1.52}
_DATES = {"launch_day": "launch_day", "duration_days": "transfer.duration_days"}
"""The dotted keys of the ranges that the solver knows by a name of their own."""


class OrbitMission(DatedMissionFile):
    """A transfer about one central body."""

    later_keys: ClassVar[tuple[str, ...]] = ("limits", "power", "thruster", "frame_day", "design")

    if not TYPE_CHECKING:  # only `spec` and the checks see a window; all else is for one day
        launch_day: Real | _Window = 0.0
    central_body: Literal["earth", "sun", "moon", "mars"] = "earth"
    frame: Literal["gcrs", "of-date", "equator"] = "gcrs"
    frame_day: Real | None = None
    objective: Literal[Objective, "net-mass"] | None = None
    spacecraft: LaunchedSpacecraft
    launcher: Launcher | None = None
    power: SolarPower | None = None
    thruster: Thruster | None = None
    limits: Limits | None = None
    initial: OrbitEnd
    target: OrbitEnd
    transfer: OrbitTransferSection = Field(default_factory=OrbitTransferSection)
    environment: Environment = Field(default_factory=Environment)
    search: OrbitSearch = Field(default_factory=OrbitSearch)
    design: OrbitDesign | None = None
    constants: OrbitConstants = Field(default_factory=OrbitConstants)

    @classmethod
    def without_conflicts(cls, table: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
        """Drop from the `table` what the `keys` that are being set would contradict.

        A mass and a launcher replace each other, and so do a thrust and a thruster. A duration
        replaces the objective, and a number for a key its range in `[design]`.
        """
        if "spacecraft.mass_kg" in keys:
            table.pop("launcher", None)
        craft = table.get("spacecraft")
        if isinstance(craft, dict) and any(key.partition(".")[0] == "launcher" for key in keys):
            craft.pop("mass_kg", None)
        table = with_one_engine(table, keys)
        if "frame" in keys:
            table.pop("frame_day", None)
        if "transfer.duration_days" in keys and keyword(table.get("objective")) != "net-mass":
            table.pop("objective", None)
        if isinstance(table.get("design"), dict):
            table["design"] = {k: v for k, v in dotted(table["design"]).items() if k not in keys}
            if not table["design"]:
                del table["design"]
        return table

    def spec(self) -> OrbitTransfer:
        """The transfer in the solver's terms.

        Where keys are ranges, it has the first launch, the mission's own design and the longest
        flight, and its `window` gives the transfer for any other choice.
        """
        if not (ranges := self.ranges()):
            return self._placed(self._stated())
        return self._spec_on()._replace(window=Window(ranges, self._spec_on))

    def ranges(self) -> dict[str, tuple[float, float]]:
        """The bounds of each number that the solver chooses: launch day, design and duration."""
        designed, dates = self._designed, {}
        for name, key in _DATES.items():
            if isinstance(ends := designed.pop(key, value_of(self, key)), tuple | list):
                dates[name] = ends[0], ends[1]
        return {k: v for k, v in dates.items() if k == "launch_day"} | designed | dates

    @property
    def _designed(self) -> dict[str, tuple[float, float]]:
        return self.design.ranges if self.design else {}

    def started_from(self, other: MissionFile) -> Self:
        """This mission, with its design starting from the values of another, if they are valid."""
        values = {}
        for key in self._designed:
            with suppress(AttributeError):  # the other lacks that section
                values[key] = value_of(other, key)
        model = with_values(self, {k: v for k, v in values.items() if isinstance(v, float)})
        try:
            model._on()._check_one_day()
        except InputError:
            return self
        return model

    def estimate(self) -> dict[str, float]:
        """The rough delta-v, propellant, duration and revolutions of a spiral, to three digits."""
        rough = expected_size(spec := self.spec())._asdict()
        if spec.duration_days:
            quickest = spec._replace(duration_days=None, objective="time")
            rough["least_duration_days"] = expected_size(quickest).duration_days
        if spec.dry_mass_kg and not spec.stage:
            rough["tank_kg"] = spec.spacecraft.mass_kg - spec.dry_mass_kg
        return {key: float(f"{value:.3g}") for key, value in rough.items()}

    def settled(self, summary: Mapping[str, Any]) -> Self:
        """This mission, with each range replaced by the value that a solve has chosen."""
        chosen = {}
        for key, ends in self.ranges().items():
            value = summary[key] if key in _DATES else summary["design"][key]
            # A duration is flown only to the solver's tolerance.
            chosen[key] = next(
                (end for end in ends if math.isclose(end, value, rel_tol=1e-8)), value
            )
        return self._on(**chosen)

    def _on(self, **chosen: float) -> Self:
        """This mission, with one number for each range and no `[design]`.

        By default they are the first launch, the mission's own design and the longest flight.
        """
        values = {}
        for name, (low, high) in self.ranges().items():
            if (own := {"launch_day": low, "duration_days": high}.get(name)) is None:
                own = min(max(cast(float, value_of(self, name)), low), high)
            values[_DATES.get(name, name)] = chosen.get(name, own)
        model = with_values(self, values)
        return model.model_copy(update={"design": None}) if self.design else model

    def _spec_on(self, **chosen: float) -> OrbitTransfer:
        """The transfer for one choice from the ranges.

        A chosen design is validated here, since loading has seen only the first one.
        """
        model = self._on(**chosen)
        if not self._designed:
            return model.spec()
        spec = (model._check_one_day() if chosen else model).spec()
        least_propellant = spec.objective == "propellant" and self.objective != "net-mass"
        if self.launcher and least_propellant and not spec.stage:
            # A design that changes the launcher's load must deliver the most, not spend the least.
            spec = spec._replace(net=NetMass(is_objective=True))
        design = tuple((key, cast(float, value_of(model, key))) for key in self._designed)
        return spec._replace(design=design)

    def _spec_lasting(self, days: Number) -> OrbitTransfer:
        transfer = self.transfer.model_copy(update={"duration_days": days})
        return self.model_copy(update={"transfer": transfer, "objective": None}).spec()

    def _stated(self) -> OrbitTransfer:
        """The transfer as the keys state it, before `_placed` has filled in what is dated."""
        body, constants, transfer = BODIES[self.central_body], self.constants, self.transfer
        mu = body.mu_km3_s2 if constants.mu_km3_s2 is None else constants.mu_km3_s2
        radius = body.radius_km if constants.body_radius_km is None else constants.body_radius_km
        initial = self.initial.resolve("initial", radius)
        asked = self.objective or ("time" if transfer.duration_days is None else "propellant")
        objective: Objective = "time" if asked == "time" else "propellant"
        transfer.check(objective)
        air = self.environment.air(self.central_body, radius, self.epoch, self.launch_day)
        environment = self.environment.resolve(self.central_body, self.epoch)._replace(air=air)
        mean = [bool(environment.j2_km2) and end.elements == "mean" for end in self._ends.values()]
        plant = plant_of(self.spacecraft, self.power, self.thruster, constants.g0_m_s2)
        mass, stage = self._launched(initial)
        craft: Any = self.spacecraft
        tank = transfer.coast and objective == "time" and is_some(craft.dry_mass_kg)
        engine = (0.0, 0.0)
        if plant is None:
            engine = craft.thrust_n * craft.duty_cycle, craft.isp_s * constants.g0_m_s2 / 1e3
        return OrbitTransfer(
            central_body=self.central_body,
            mu_km3_s2=mu,
            body_radius_km=radius,
            spacecraft=Spacecraft(mass, *engine),
            initial=initial,
            target=self.target.resolve("target", radius),
            objective=objective,
            revolutions=transfer.revolutions,
            coast=transfer.coast and objective == "propellant",
            duration_days=transfer.duration_days,
            epoch=self.epoch,
            launch_day=self.launch_day,
            frame=self.frame,
            frame_day=self.frame_day,
            environment=self.spacecraft.exposed(environment),
            selection=self.search.resolve()._replace(method=self.transfer.method),
            pauses_days=tuple((first * 1.0, last * 1.0) for _, first, last in transfer.pauses()),
            dry_mass_kg=self.spacecraft.dry_mass_kg,
            mean_ends=(mean[0], mean[1]),
            limits=(self.limits or Limits()).resolve(radius),
            operating=(self.limits or Limits()).operating(),
            plant=plant,
            array_health=self.power.health(craft.age_days) if self.power else 1.0,
            stage=stage,
            net=self._net_mass(),
            lasting=self._spec_lasting if tank else None,
            averaged=transfer.model == "averaged",
        )

    def _placed(self, spec: OrbitTransfer) -> OrbitTransfer:
        """The transfer with its ends at their dates, and the typical output of a `[thruster]`."""
        for section, end in self._ends.items():
            spec = placed(spec, section, end, self.environment.ephemeris_file)
        for section, (tracked, days) in self._tracked().items():
            with _blaming(section):
                state = state_of(tracked, spec, days)
            spec = spec._replace(**{section: state})  # type: ignore[arg-type]
            if section == "target" and spec.duration_days is None:
                spec = with_satellite(spec, section, state, 0.0)
        if spec.plant is None or is_traced(spec):
            return spec
        ends, fixed = ellipses_of(spec), _SUN_DISTANCE_AU.get(self.central_body)
        first, last = (fixed or end.axis_km / AU_KM for end in ends)
        if not fixed and spec.plant.available_kw(min(first, last), 0.0) < spec.plant.curve.min_kw:
            # The thruster may still run nearer to the Sun, on an eccentric orbit.
            first = min(end.axis_km * (1 - end.eccentricity) for end in ends) / AU_KM
        engine = typical_output(spec.plant, (first, last))
        return spec._replace(spacecraft=Spacecraft(spec.spacecraft.mass_kg, *engine))

    def _net_mass(self) -> NetMass | None:
        """The masses of array and tank; None if the mission gives neither and has no such aim."""
        power, tank = self.power, self.spacecraft.tank_fraction
        array = (
            None if power is None or power.kg_per_kw is None else power.kg_per_kw * power.array_kw
        )
        if array is None and tank is None and self.objective != "net-mass":
            return None
        array, tank = (0.0 if each is None else each for each in (array, tank))
        return NetMass(array, tank, self.objective == "net-mass")

    def warnings(self) -> list[str]:
        """Warn of a likely slip of unit in the engine, and of keys that have next to no effect."""
        if ranges := self.ranges():
            return self._on(**{k: ranges[k][1] for k in _DATES if k in ranges}).warnings()
        transfer, craft, found = self.spec(), self.spacecraft, []
        if craft.thrust_n and craft.isp_s:
            found = engine_warnings(transfer.spacecraft.mass_kg, craft.thrust_n, craft.isp_s)
        if (net := transfer.net) and net.array_kg >= transfer.spacecraft.mass_kg:
            found.append(
                f"power.kg_per_kw: the array's {net.array_kg:g} kg outweigh the spacecraft"
            )
        if net and self.objective == "net-mass" and net[:2] == (0, 0):
            found.append(
                'objective: "net-mass" is the final mass with no kg_per_kw or tank_fraction'
            )
        if "reflectivity" in craft.model_fields_set and craft.radiation_area_m2 is None:
            found.append("spacecraft.reflectivity: light has no pressure without radiation_area_m2")
        if craft.drag_area_m2 and transfer.environment.air is None:
            found.append("spacecraft.drag_area_m2: there is no drag without environment.atmosphere")
        for section, (tracked, days) in self._tracked().items():
            assert self.epoch is not None
            open_ended = section == "target" and self.transfer.duration_days is None
            doubts = file_warnings(
                tracked, self.epoch, self.launch_day + days, open_ended=open_ended
            )
            found += [f"{section}.file: {doubt}" for doubt in doubts]
        found += self.environment.terms_of_use()
        return found + swing_warnings(transfer) + date_warnings(transfer)

    def pinned(self) -> Self:
        """This mission, with each end that a file gives replaced by its state, for storing."""
        ends = {}
        for section, (tracked, days) in self._tracked().items():
            state: Any = state_of(tracked, self._stated(), days)._asdict()
            if section == "target" and self.transfer.duration_days is None:
                assert self.epoch is not None
                state["epoch"] = after(self.epoch, self.launch_day)
            ends[section] = OrbitEnd(**state)
        return self.model_copy(update=ends)

    @property
    def _ends(self) -> dict[str, OrbitEnd]:
        return {"initial": self.initial, "target": self.target}

    def _tracked(self) -> dict[str, tuple[Tracked, float]]:
        """For each end that a file gives, its object and the days after launch."""
        found = {}
        for section, end in self._ends.items():
            days = 0.0 if section == "initial" else self.transfer.duration_days
            if end.file is not None:
                with _blaming(section):
                    tracked = read_object(end.file, end.object, self.epoch)
                drifts = isinstance(tracked, StateVector) and self.central_body != "sun"
                if days is None and not drifts:
                    raise BadKey("target.file", "needs transfer.duration_days: its object moves")
                found[section] = tracked, 0.0 if days is None else days
        return found

    @model_validator(mode="before")
    @classmethod
    def _dated_by_its_start(cls, tables: Any) -> Any:
        """Take a missing `epoch` from the start, so that a stored result has it without a file."""
        start = tables.get("initial") if isinstance(tables, Mapping) else None
        if not isinstance(start, Mapping) or tables.get("epoch") is not None:
            return tables
        if not isinstance(file := start.get("file"), str | PathLike):
            return tables if start.get("epoch") is None else {**tables, "epoch": start["epoch"]}
        wanted = None if start.get("object") is None else str(start["object"])
        with _blaming("initial"):
            return {**tables, "epoch": read_object(os.fspath(file), wanted, None).epoch}

    @model_validator(mode="before")
    @classmethod
    def _with_a_spacecraft(cls, tables: Any) -> Any:
        """A launcher gives the mass and a thruster the engine, so `[spacecraft]` is optional."""
        complete = isinstance(tables, Mapping) and {"launcher", "thruster"} <= tables.keys()
        return {"spacecraft": {}, **tables} if complete else tables

    @model_validator(mode="before")
    @classmethod
    def _with_a_first_design(cls, tables: object) -> object:
        """A key of `[design]` need not be given in its own section as well."""
        return with_starts(cls, tables) if isinstance(tables, Mapping) else tables

    def _launched(self, initial: Endpoint) -> tuple[Number, launchers.Launcher | None]:
        """The mass at launch; and the launcher, if the excess speed is to be traded against it."""
        if self.launcher is None:
            if self.spacecraft.mass_kg is None:
                raise BadKey("spacecraft.mass_kg", "is missing")
            return self.spacecraft.mass_kg, None
        if self.spacecraft.mass_kg is not None:
            raise BadKey("spacecraft.mass_kg", "contradicts [launcher], which gives the mass")
        if not isinstance(initial, Planet):
            raise BadKey("launcher", "needs initial.planet; else give spacecraft.mass_kg")
        stage = self.launcher.stage(initial, self.constants.g0_m_s2)
        return stage.payload_kg(initial.v_inf_km_s), stage if initial.at_most else None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_design()
        ranges = {name: ends for name, ends in self.ranges().items() if name in _DATES}
        if window := ranges.get("launch_day"):
            if window[0] > window[1]:
                raise BadKey("launch_day", "a window [A, B] must not end before it begins")
            if not (self._dated_keys() or self._on()._tracked()):
                cause = "is a window, but nothing in the mission depends on the date"
                raise BadKey("launch_day", cause)
        if durations := ranges.get("duration_days"):
            self.transfer.check_range(*durations)
        for corner in product(*ranges.values()):
            self._on(**dict(zip(ranges, corner, strict=True)))._check_one_day()
        return self

    def _check_design(self) -> None:
        """Refuse a `[design]` or a net mass that this mission cannot have."""
        averaged = self.transfer.model == "averaged"
        if averaged and self.objective == "net-mass":
            raise BadKey("objective", '"net-mass" needs transfer.model = "exact"')
        if not self._designed:
            return
        if self.is_tour:
            raise BadKey(
                "design", "is not for a tour, with [[stops]] or a declination: sweep the keys"
            )
        if averaged:
            raise BadKey("design", 'needs transfer.model = "exact": else sweep the keys')
        check_bounds(self, self._designed)
        for key in self._designed:
            if key.removeprefix("limits.") in Operating._fields:
                raise BadKey(f"design.{key}", "is a limit, whose widest value is best: sweep it")
            if not isinstance(value := value_of(self, key), float):
                raise BadKey(f"design.{key}", f"contradicts {key} = {value!r}: remove one of them")

    def _check_one_day(self) -> Self:
        self.constants.check(self.central_body)
        if self.frame == "of-date" and self.central_body != "earth":
            raise BadKey("frame", '"of-date" is the equator of the Earth: remove this key')
        if self.frame == "equator" and self.central_body not in ("moon", "mars"):
            raise BadKey("frame", '"equator" is for the Moon and Mars; the Earth\'s is "of-date"')
        if self.frame == "gcrs" and self.frame_day is not None:
            raise BadKey("frame_day", 'needs frame = "of-date" or "equator"')
        files = [f"{section}.file" for section, end in self._ends.items() if end.file]
        self.check_dates(files, self._days)
        stated = self._stated()
        for section, end in self._ends.items():
            if not end.file:
                check_end(section, end, stated)
        if self.thruster is not None and stated.plant is not None:
            self.thruster.check(stated.plant.curve)
        self.check_dates(self._dated_keys(), self._days)
        transfer = self._placed(stated)
        for section, end in self._ends.items():
            check_body(section, end, transfer)
            if end.file and isinstance(getattr(transfer, section), State):
                check_end(section, end, transfer)
        if self.launcher is not None and isinstance(transfer.initial, Planet):
            self.launcher.check(transfer.initial, self.constants.g0_m_s2)
        if transfer.stage and self.objective == "net-mass" and self.spacecraft.tank_fraction:
            raise BadKey(
                "initial.max_v_inf_km_s",
                "is chosen for the most final mass, which a tank_fraction makes the wrong aim: "
                'remove it, and give "initial.v_inf_km_s" a range in [design]',
            )
        check_pulls(transfer, transfer.initial, 0.0)
        check_pulls(transfer, transfer.target, transfer.duration_days)
        self.transfer.check_pauses()
        self.search.check(transfer)
        (self.limits or Limits()).check(transfer)
        if transfer.dry_mass_kg >= (mass := transfer.spacecraft.mass_kg) and not transfer.stage:
            raise BadKey("spacecraft.dry_mass_kg", f"must be below the initial mass, {mass:g} kg")
        if transfer.averaged and (cause := refusal(transfer)):
            raise BadKey("transfer.model", cause)
        check_drag(transfer)
        check_size(transfer, self.transfer.longest_pause_key())
        return self

    @property
    def _days(self) -> dict[str, float]:
        arrival = self.launch_day + (self.transfer.duration_days or 0)
        days = {"launch_day": self.launch_day, "transfer.duration_days": arrival}
        return days if self.frame_day is None else days | {"frame_day": self.frame_day}

    def _dated_keys(self) -> list[str]:
        moving = [f"{name}.{key}" for name, end in self._ends.items() for key in end.dated_keys()]
        if self.power and self.power.law != "constant" and self.central_body != "sun":
            moving.append("power.law")
        frame = ["frame"] if self.frame != "gcrs" else []
        lit = self.spacecraft.radiation_area_m2 is not None and self.central_body != "sun"
        light = ["spacecraft.radiation_area_m2"] * lit
        if self.limits and self.limits.sun_angle_deg and self.central_body != "sun":
            light.append("limits.sun_angle_deg")
        return self.environment.dated_keys() + moving + frame + light


@contextmanager
def _blaming(section: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise BadKey(f"{section}.file", str(error)) from None
