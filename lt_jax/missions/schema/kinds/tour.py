"""An orbit transfer with `[[stops]]` on the way."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from lt_jax.missions.schema.base import BadKey
from lt_jax.missions.schema.ends.orbit import OrbitEnd
from lt_jax.missions.schema.ends.orbit_checks import check_body, check_end
from lt_jax.missions.schema.kinds.orbit import OrbitMission
from lt_jax.missions.schema.kinds.planets import check_pulls
from lt_jax.missions.schema.stops import MAX_STOPS, StopSection
from lt_jax.missions.schema.transfer import OrbitTransferSection
from lt_jax.transfers.orbit.spec import (
    Endpoint,
    Energy,
    Orbit,
    OrbitTransfer,
    Planet,
)
from lt_jax.transfers.tour.calendar import Calendar, ImpossibleDates, is_a_point, visits_of
from lt_jax.transfers.tour.spec import Itinerary, Stop

_NO_POINT = "in a tour about the Sun must be a body, a state, or all six elements"


class TourMission(OrbitMission):
    """A transfer about one central body, of one leg or of several."""

    later_keys = (*OrbitMission.later_keys, "stops")

    stops: Annotated[tuple[StopSection, ...], Field(max_length=MAX_STOPS)] = ()

    @property
    def is_tour(self) -> bool:
        """Whether it has stops, or bounds the declination of its launch."""
        return bool(self.stops) or self.initial.max_declination_deg is not None

    def spec(self) -> OrbitTransfer:
        """The transfer from the start to the target, with the itinerary of a tour."""
        spec = super().spec()
        if not self.is_tour or spec.itinerary is not None:
            return spec
        declination = self.initial.max_declination_deg
        itinerary = Itinerary(
            tuple(self._stop(k) for k in range(len(self.stops))),
            (self.transfer.initial_coast_days or 0.0, self.transfer.final_coast_days or 0.0),
            tuple((first, last) for first, last in self.transfer.no_thrust_days or ()),
            90.0 if declination is None else declination,
            None if self.central_body == "sun" else self._place_on,
        )
        return spec._replace(itinerary=itinerary)

    def estimate(self) -> dict[str, float]:
        """The estimates of a single leg; none with stops, as the cost then depends on the dates."""
        return {} if self.stops else super().estimate()

    def pinned(self) -> Self:
        """The mission with a state written in for each end and each stop that a file gives."""
        stops = []
        for stop in self.stops:
            if stop.file is not None:
                state = self._leg_to(stop).pinned().target.model_dump(exclude_unset=True)
                kept = stop.model_dump(exclude_unset=True, exclude={"file", "object"})
                stop = StopSection.model_validate({"name": stop.object} | kept | state)
            stops.append(stop)
        pinned = super().pinned()
        return pinned.model_copy(update={"stops": tuple(stops)}) if stops else pinned

    def settled(self, summary: Mapping[str, Any]) -> Self:
        """This mission with the chosen numbers for its ranges, and about a planet for its days."""
        model = super().settled(summary)
        if self.central_body == "sun" or not self.stops:
            return model
        pairs = zip(self.stops, summary["stops"], strict=True)
        stops = tuple(stop.model_copy(update={"day": row["day"]}) for stop, row in pairs)
        return model.model_copy(update={"stops": stops})

    def _place_on(self, number: int, day: float) -> Endpoint:
        """Where the stop of this number, or past the last stop the target, is on a day."""
        end = [*(stop.end for stop in self.stops), self.target][number - 1]
        return self._leg(end, day).spec().target

    def _leg_to(self, stop: StopSection) -> Self:
        """The mission of one leg that would meet a stop on its earliest day."""
        return self._leg(stop.end, max(stop.days[0], 1e-3))

    def _leg(self, target: OrbitEnd, days: float) -> Self:
        transfer = OrbitTransferSection(coast=True, duration_days=days)
        initial = self.initial.model_copy(update={"max_declination_deg": None})
        ends: dict[str, OrbitEnd] = {"initial": initial, "target": target}
        return self._on().model_copy(update={**ends, "transfer": transfer, "stops": ()})

    def _stop(self, index: int) -> Stop:
        with _blaming(index):
            leg = self._leg_to(self.stops[index]).spec()
        return self.stops[index].stop(leg.target, leg.mean_ends[1])

    @model_validator(mode="after")
    def _check_tour(self) -> Self:
        if self.target.max_declination_deg is not None:
            raise BadKey("target.max_declination_deg", "is for the launch: give it in [initial]")
        if not self.is_tour:
            return self
        self._check_options()
        for index, stop in enumerate(self.stops):
            with _blaming(index):
                self._check_stop(stop)
        _check_masses(spec := self.spec())
        if self.initial.max_declination_deg is not None and not (
            self.initial.planet and isinstance(spec.initial, Planet) and spec.initial.v_inf_km_s
        ):
            raise BadKey("initial.max_declination_deg", "needs a planet, and an excess speed")
        if self.central_body == "sun":
            for section, end in self._ends.items():
                place = getattr(spec, section)
                if not (is_a_point(place) or (section == "target" and isinstance(place, Orbit))):
                    raise BadKey(section, _NO_POINT)
                if end.file and self.ranges():
                    raise BadKey(f"{section}.file", "needs one launch_day and one duration_days")
        else:
            _check_open_days(visits_of(spec))
        try:
            Calendar.of(spec).extremes()
        except ImpossibleDates as error:
            raise BadKey(*error.args) from None
        return self

    def _check_options(self) -> None:
        """Refuse what only a single leg can be asked for."""
        why = "with [[stops]]" if self.stops else "with initial.max_declination_deg"
        if self.transfer.duration_days is None:
            cause = (
                f"is needed {why}, with transfer.coast = true: a tour takes the least propellant"
            )
            raise BadKey("transfer.duration_days", cause)
        about_sun = self.central_body == "sun"
        unmodelled = {
            "transfer.model": self.transfer.model != "exact",
            "transfer.method": about_sun and self.transfer.method == "direct",
            "transfer.revolutions": self.transfer.revolutions != "free",
            "search.min_revolutions": self.search.min_revolutions is not None,
            "search.max_revolutions": self.search.max_revolutions is not None,
            "objective": self.objective == "net-mass",
            "frame": about_sun and self.frame != "gcrs",
            **{f"limits.{key}": True for key in self._on()._stated().operating.given},
        }
        for key in filter(unmodelled.get, unmodelled):
            raise BadKey(key, f"is for a single leg, and cannot be set {why}")
        if self.environment.third_bodies and "launch_day" in self.ranges():
            cause = f"must be one number {why} and third_bodies: choose the day without them first"
            raise BadKey("launch_day", cause)
        for key in () if about_sun else self.ranges().keys() - {"duration_days"}:
            raise BadKey(key, f"must be one number {why}, except about the Sun")

    def _check_stop(self, stop: StopSection) -> None:
        """Validate a stop as a leg's target. Errors name "target", which `_blaming` renames."""
        if stop.max_declination_deg is not None:
            raise BadKey("target.max_declination_deg", "is for the launch: give it in [initial]")
        leg, end, dated = self._leg_to(stop), stop.end, stop.days[0] == stop.days[1]
        leg.check_dates([f"target.{key}" for key in end.given(["file"]) + end.dated_keys()], {})
        if not end.file:
            check_end("target", end, leg._stated())
        spec = leg.spec()
        try:
            stop.check(spec.target)
        except BadKey as error:
            raise BadKey(f"target.{error.key}", error.cause) from None
        if dated:
            check_body("target", end, spec)
        check_pulls(spec, spec.target, stop.days[0] if dated else None)
        if isinstance(spec.target, Energy):
            raise BadKey("target.c3_km2_s2", "is for the start or the target, not for a stop")
        if self.central_body != "sun":
            if stop.action != "rendezvous":
                raise BadKey("target.action", 'must be "rendezvous", except about the Sun')
            return
        if not is_a_point(spec.target):
            raise BadKey("target", _NO_POINT)
        tilt = end.inclination_deg
        if stop.action == "rendezvous" and isinstance(tilt, float) and tilt > 90:
            raise BadKey("target.inclination_deg", "must be under 90: a tour's orbits are prograde")
        if end.file and (not dated or "launch_day" in self.ranges()):
            raise BadKey("target.file", "needs one day for its stop, and one launch_day")
        if not isinstance(spec.target, Planet) and stop.stop(spec.target, False).stay_days[1]:
            raise BadKey("target.stay_days", "needs a body that moves: give its epoch")


def _check_masses(spec: OrbitTransfer) -> None:
    """Refuse stops that leave nothing of the craft, or too little, before it has burnt anything."""
    mass_kg = max(spec.spacecraft.mass_kg, spec.stage.payload_kg(0.0) if spec.stage else 0.0)
    for number, stop in enumerate(visits_of(spec)[1:-1], 1):
        if (mass_kg := mass_kg + stop.mass_change_kg) <= spec.dry_mass_kg:
            left = f"leaves at most {mass_kg:.6g} kg"
            least = ", and spacecraft.dry_mass_kg must remain" * bool(spec.dry_mass_kg)
            raise BadKey(f"stops.{number}.mass_change_kg", left + least)


def _check_open_days(visits: list[Stop]) -> None:
    """About a planet, days can be chosen only if each leg starts from a known state."""
    ranged = [k for k, visit in enumerate(visits) if visit.days[0] < visit.days[1]]
    vague = [k for k, visit in enumerate(visits[1:-1], 1) if not is_a_point(visit.place)]
    if ranged and vague:
        key = f"stops.{ranged[0]}.day" if ranged[0] < len(visits) - 1 else "transfer.duration_days"
        raise BadKey(key, f"must be given as one number, since stops.{vague[0]} has a free element")


@contextmanager
def _blaming(index: int) -> Iterator[None]:
    """Make an error about "target" name the stop with this index instead."""
    try:
        yield
    except BadKey as error:
        if error.key.partition(".")[0] != "target":
            raise
        key, cause = (text.replace("target", f"stops.{index + 1}", 1) for text in error.args)
        raise BadKey(key, cause if "target." in error.cause else error.cause) from None
