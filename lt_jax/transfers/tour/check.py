"""Check the stops of a tour against its mission, with `textbook` and none of the solver's code.

Each leg has a check of its own, between the states at its ends. This one tests those states: the
positions, the dates, the masses, and each assist's speed and turn.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lt_jax.astro.bodies import BODIES
from lt_jax.astro.frames import ICRS_TO_ECLIPTIC, pole_of
from lt_jax.transfers.orbit.spec import OrbitTransfer, Planet
from lt_jax.transfers.tour.calendar import Calendar
from lt_jax.transfers.tour.spec import Range, Stop
from lt_jax.transfers.verify import audit, textbook

_PLACE_LIMIT = 1e-7
"""The error allowed in a position, as a share of the distance from the Sun."""
_MASS_LIMIT = 1e-7
"""The relative error allowed in a mass."""
_SPEED_LIMIT_KM_S = 3e-6
_DAY_LIMIT = 1e-4
_ANGLE_LIMIT = 1e-5
"""The radians by which an assist's turn or the launch declination may pass its bound."""


class Passage(NamedTuple):
    """The state of the craft at a visit.

    Each array has a row for the arrival and one for the departure. At the start and at the target
    the two are the same.
    """

    days: np.ndarray
    masses_kg: np.ndarray
    offsets_km: np.ndarray
    """The position relative to the body."""
    excesses_km_s: np.ndarray
    """The velocity relative to the body."""
    distance_km: float
    """The distance from the central body on arrival."""

    @classmethod
    def of(cls, spec: OrbitTransfer, stop: Stop, points: np.ndarray) -> "Passage":
        """The passage whose arrival and departure are rows of position, velocity, mass and day."""
        states = points[:, :6].reshape(2, 2, 3)
        bodies = [_body(spec, stop, *pair) for pair in zip(points[:, 7], states, strict=True)]
        offsets, excesses = np.moveaxis(states - bodies, 1, 0)
        return cls(points[:, 7], points[:, 6], offsets, excesses, math.hypot(*points[0, :3]))

    @property
    def speeds_km_s(self) -> np.ndarray:
        """The lengths of the two excess velocities."""
        return textbook.length(self.excesses_km_s)

    @property
    def turn(self) -> float:
        """The angle between the two excess velocities, in radians."""
        first, second = self.excesses_km_s
        return math.atan2(math.hypot(*np.cross(first, second)), first @ second)

    def altitude_km(self, planet: str) -> float:
        """The periapsis altitude of the hyperbola about `planet` that makes this turn."""
        mu, radius = BODIES[planet]
        sine = math.sin(self.turn / 2)
        return mu / self.speeds_km_s.mean() ** 2 * (1 / sine - 1) - radius if sine else math.inf


def _body(spec: OrbitTransfer, stop: Stop, day: float, craft: np.ndarray) -> np.ndarray:
    """The position and velocity that the craft must meet. Free elements are taken from `craft`."""
    if isinstance(stop.place, Planet):
        return np.array(textbook.planet(spec, stop.place, day))
    fixed = spec._replace(target=stop.place, mean_ends=(False, stop.is_mean), drift=None)
    here, there, _ = audit.at_end(fixed, -1, day, (craft[0], craft[1]))
    return craft + there - here


def fault(spec: OrbitTransfer, passages: Sequence[Passage]) -> str | None:
    """The first condition that a tour about the Sun breaks at a visit, in words; or None."""
    calendar, last = Calendar.of(spec), len(passages) - 1
    if not _within(spec.launch_day, calendar.launch, _DAY_LIMIT):
        return f"it is launched on day {spec.launch_day:.6g}"
    for k, (stop, passage) in enumerate(zip(calendar.visits, passages, strict=True)):
        name = "its start" if k == 0 else "its target" if k == last else f"stop {k}"
        faults = [*_faults(stop, passage), *(_launch_faults(spec, passage) if k == 0 else ())]
        if faults:
            return f"at {name} {faults[0]}"
    return None


def _within(value: float, bounds: Range, slack: float) -> bool:
    return bool(bounds[0] - slack <= value <= bounds[1] + slack)


def _faults(stop: Stop, passage: Passage) -> Iterator[str]:
    (arrival, departure), (before, after) = passage.days, passage.masses_kg
    speeds, off = passage.speeds_km_s, textbook.length(passage.offsets_km).max()
    if not off <= _PLACE_LIMIT * passage.distance_km:
        yield f"it is {off:.3g} km from the body"
    if not _within(arrival, stop.days, _DAY_LIMIT):
        yield f"it arrives on day {arrival:.6g}"
    if not _within(departure - arrival, stop.stay_days, _DAY_LIMIT):
        yield f"it stays for {departure - arrival:.6g} days"
    if not abs(after - before - stop.mass_change_kg) <= _MASS_LIMIT * before:
        yield f"its mass changes by {after - before:.6g} kg"
    allowed = (0.0, 0.0) if stop.action == "rendezvous" else stop.speeds_km_s
    for speed in speeds:
        if not _within(speed, allowed, _SPEED_LIMIT_KM_S):
            yield f"its excess speed is {speed:.6g} km/s"
    if stop.action == "gravity-assist":
        assert isinstance(stop.place, Planet)
        mu, radius = BODIES[stop.place.name]
        eccentricity = 1 + (radius + stop.min_altitude_km) * speeds[0] ** 2 / mu
        if not np.ptp(speeds) <= _SPEED_LIMIT_KM_S:
            yield f"its excess speed changes from {speeds[0]:.6g} to {speeds[1]:.6g} km/s"
        if not passage.turn <= 2 * math.asin(1 / eccentricity) + _ANGLE_LIMIT:
            yield f"its turn needs an altitude of {passage.altitude_km(stop.place.name):.0f} km"
    elif not (jump := math.dist(*passage.excesses_km_s)) <= _SPEED_LIMIT_KM_S:
        yield f"its velocity jumps by {1e3 * jump:.3g} m/s"


def _launch_faults(spec: OrbitTransfer, launch: Passage) -> Iterator[str]:
    assert spec.itinerary is not None
    mass, speed = launch.masses_kg[0], launch.speeds_km_s[0]
    sent = spec.stage.payload_kg(speed) if spec.stage else spec.spacecraft.mass_kg
    if not abs(mass / sent - 1) <= _MASS_LIMIT:
        yield f"it has {mass:.6g} kg"
    if (limit := spec.itinerary.max_declination_deg) < 90:
        assert isinstance(spec.initial, Planet) and spec.epoch is not None
        pole = ICRS_TO_ECLIPTIC @ pole_of(spec.initial.name, spec.epoch, spec.launch_day)
        declination = math.asin(np.clip(launch.excesses_km_s[0] @ pole / speed, -1, 1))
        if not abs(declination) <= math.radians(limit) + _ANGLE_LIMIT:
            yield f"the declination of its asymptote is {math.degrees(declination):.4g} deg"
