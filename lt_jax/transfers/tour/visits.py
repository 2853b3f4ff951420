"""The conditions at the start, the stops and the target of a tour about the Sun.

Every visit has the same constraint functions, its *rows*, and its action only sets their bounds. So
one compiled program serves all visits, in the linear model and in the exact one. Speeds are in the
unit of the coordinates.
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.astro.bodies import AU_KM, BODIES
from lt_jax.astro.frames import ICRS_TO_ECLIPTIC, pole_of
from lt_jax.astro.launchers import Launcher
from lt_jax.astro.tables import Table, constant_table
from lt_jax.control.runtime.rewriting.fusion import fused
from lt_jax.physics.coordinates.equinoctial import CLOCK, MASS, Equinoctial
from lt_jax.physics.craft import Number, Scalar, Vector
from lt_jax.physics.ends.orbit import OrbitEnd
from lt_jax.transfers.orbit import endpoints, ends
from lt_jax.transfers.orbit.model import covered
from lt_jax.transfers.orbit.spec import (
    Orbit,
    OrbitTransfer,
    Planet,
    State,
    axis_and_eccentricity,
    stated_angles,
)
from lt_jax.transfers.tour.calendar import Calendar, is_a_point
from lt_jax.transfers.tour.spec import Stop

SPEED_ROWS = 15
_ARRIVAL, _DEPARTURE, _CHANGE = slice(0, 3), slice(3, 6), slice(6, 9)
_ARRIVAL_SPEED, _DEPARTURE_SPEED, _SPEED_CHANGE, _TURN_LEFT = 9, 10, 11, 12
_DECLINATION_LEFT = slice(13, 15)


def _length(vector: Vector) -> Scalar:
    """A norm whose derivatives stay finite at zero."""
    return jnp.sqrt(vector @ vector + 1e-18)


def local_axes(position: Vector) -> Array:
    """The unit vectors outwards, eastwards and northwards at a position, one a row."""
    outwards = position / jnp.linalg.norm(position)
    east = jnp.stack([-position[1], position[0], 0 * position[2]]) / jnp.hypot(*position[:2])
    return jnp.stack([outwards, east, jnp.cross(outwards, east)])


@fused
def _point(units: Equinoctial, body: Array, excess: Vector) -> tuple[Array, Scalar]:
    velocity = body[3:] + units.speed_km_s * excess @ local_axes(body[:3])
    craft = units.locate(jnp.zeros(()), body[:3], velocity, jnp.ones(()))
    return craft.state[:MASS], craft.phase


class Visit(eqx.Module):
    """The numbers of one visit. Excess velocities are along the `local_axes` of its body."""

    orbit: Table
    """The body's position in km and velocity in km/s, by the days after the epoch."""
    orbital_speed: Number
    """The speed on a circular orbit about the body, at the least altitude of an assist."""
    pole: np.ndarray
    sine_of_declination: Number
    """The sine of the greatest declination of the departure, north or south of the body's equator.
    """

    def speed_rows(self, day: Scalar, arrival: Vector, departure: Vector) -> Array:
        """The constraints on the two excess velocities, which `Visits.speed_bounds` bounds.

        A hyperbola turns the excess velocity v by δ, where sin(δ/2) = 1/(1 + v²/v_c²) and v_c is
        the circular speed at its periapsis. The velocity then changes by 2 v sin(δ/2).
        """
        before, after = _length(arrival), _length(departure)
        most_change = 2 * before / (1 + (before / self.orbital_speed) ** 2)
        north = departure @ local_axes(self.orbit(day)[:3]) @ self.pole
        change, most_north = departure - arrival, self.sine_of_declination * after
        speeds = before, after, after - before, most_change - _length(change)
        return jnp.hstack(
            [arrival, departure, change, *speeds, most_north - north, most_north + north]
        )

    def point(self, units: Equinoctial, day: Scalar, excess: Vector) -> tuple[Array, Scalar]:
        """The five elements and the true longitude of a craft at the body."""
        return _point(units, self.orbit(day), excess)

    def rows(self, units: Equinoctial, launcher: Launcher | None, points: Array) -> Array:
        """All constraints of the visit, which `Visits.bounds` bounds.

        `points` holds the state and s on arrival, those on departure, and the non-dimensional
        launch date. The rows are the two offsets from the body, the `speed_rows`, and the error in
        the launch mass.
        """
        days = (points[-1] + points[np.array([CLOCK, CLOCK + 8])]) * units.clock_days
        offsets, excesses = jax.vmap(self._relative, (None, 0, 0))(
            units, days, points[:-1].reshape(2, 8)
        )
        speed = _length(excesses[1]) * units.speed_km_s
        sent = 1.0 if launcher is None else launcher.payload_kg(speed) / units.mass_kg
        speeds = self.speed_rows(days[1], *excesses)
        return jnp.hstack([offsets.ravel(), speeds, points[8 + MASS] - sent])

    def _relative(self, units: Equinoctial, day: Scalar, point: Array) -> tuple[Array, Vector]:
        """The offset from the body in distance, latitude and longitude, and the excess velocity.

        In this form both stay nearly linear in the point as the date moves.
        """
        craft, body = units.craft(point[-1], point[:-1]), self.orbit(day)
        (x, y, z), (a, b, c) = craft.position_km, body[:3]
        near, far = jnp.linalg.norm(craft.position_km), jnp.linalg.norm(body[:3])
        offset = jnp.log(near / far), z / near - c / far, jnp.arctan2(a * y - b * x, a * x + b * y)
        own, its = local_axes(craft.position_km), local_axes(body[:3])
        return jnp.stack(offset), (own @ craft.velocity_km_s - its @ body[3:]) / units.speed_km_s


class Aim(eqx.Module):
    """A target orbit with free elements, in place of the last `Visit`."""

    end: OrbitEnd

    def miss(self, units: Equinoctial, elements: Array, s: Scalar) -> Array:
        """The six residuals of the target orbit, at five elements and the leg's variable s."""
        return self.end.miss(units.craft(s, jnp.concatenate([elements, np.array([1.0, 0.0])])))

    def rows(self, units: Equinoctial, launcher: Launcher | None, points: Array) -> Array:
        """The `miss`, padded to as many rows as a visit has."""
        return jnp.pad(self.miss(units, points[:MASS], points[CLOCK + 1]), (0, SPEED_ROWS + 1))

    @property
    def held(self) -> list[bool]:
        """Which rows of the `miss` are constrained. Those of free elements are always zero."""
        end, polars = self.end, (self.end.shape, self.end.plane)
        pairs = [x.fix_vector or own for x in polars for own in (x.fix_length, x.fix_angle)]
        return [bool(flag) for flag in (end.fix_size, *pairs, end.fix_anomaly)]


class Visits(NamedTuple):
    """All the visits of a tour, in order."""

    calendar: Calendar
    numbers: list[Visit]
    speed_bounds: np.ndarray
    """An array (visit, row of `Visit.speed_rows`, least or most)."""
    aim: Aim | None

    @property
    def conditions(self) -> list[Visit | Aim]:
        """The `Visit` or the `Aim` that gives the constraints at each visit."""
        return [*self.numbers[:-1], self.aim or self.numbers[-1]]

    def bounds(self, index: int) -> np.ndarray:
        """The lower and the upper bound of each of the `Visit.rows` of visit `index`."""
        departs = index < len(self.numbers) - 1
        held = [index > 0] * 3 + [departs] * 3 + [index == 0]
        if self.aim and not departs:
            held = [*self.aim.held, False]
        rows = np.where(np.array(held)[:, None], 0.0, [-np.inf, np.inf])
        return np.vstack([rows[:6], self.speed_bounds[index], rows[6:]])


def visits_in(units: Equinoctial, spec: OrbitTransfer) -> Visits:
    """Tabulate each body over the days on which it can be visited."""
    assert spec.itinerary is not None
    calendar, numbers, bounds = Calendar.of(spec), [], []
    limit = math.radians(spec.itinerary.max_declination_deg)
    for k, (stop, days) in enumerate(zip(calendar.visits, calendar.extremes(), strict=True)):
        first, last = np.add(calendar.launch, days[[0, 1], [0, 1]])
        table = _table(spec, units, stop, covered(spec._replace(launch_day=first), last))
        speed, pole = 1.0, np.zeros(3)
        if stop.action == "gravity-assist":
            assert isinstance(stop.place, Planet)
            mu, radius = BODIES[stop.place.name]
            speed = math.sqrt(mu / (radius + stop.min_altitude_km)) / float(units.speed_km_s)
        rows = _speed_bounds(stop, units, arrives=k > 0, departs=k < len(calendar.visits) - 1)
        if k == 0 and limit < math.pi / 2:
            assert isinstance(stop.place, Planet) and spec.epoch is not None
            pole = ICRS_TO_ECLIPTIC @ pole_of(stop.place.name, spec.epoch, spec.launch_day)
            rows[_DECLINATION_LEFT, 0] = 0
            if limit == 0:  # the two rows would be one, and no departure would be strictly within
                rows[_DECLINATION_LEFT] = (0, 0), (-np.inf, np.inf)
        numbers.append(Visit(table, speed, pole, math.sin(limit)))
        bounds.append(rows)
    aim = None
    if isinstance(spec.target, Orbit) and not is_a_point(spec.target):
        aim, bounds[-1][:] = (
            Aim(ends.end_of(stated_angles(spec.target), units.length_km)),
            (-np.inf, np.inf),
        )
    return Visits(calendar, numbers, np.array(bounds), aim)


def completed(orbit: Orbit, shares: np.ndarray) -> Orbit:
    """The orbit with each free element given a value, chosen by six `shares` between 0 and 1."""
    orbit, (size, shape, tilt, *angles) = stated_angles(orbit), shares.tolist()
    axis, e = axis_and_eccentricity(orbit)
    e = 0.05 + 0.4 * shape if e is None else e
    axis = axis or (orbit[0] or 0) / (1 - e) + (orbit[1] or 0) / (1 + e) or AU_KM * (0.7 + size)
    pairs = zip(orbit[4:], (1 + 5 * tilt, *(360 * angle for angle in angles)), strict=True)
    return Orbit(None, None, axis, e, *(free if own is None else own for own, free in pairs))


def _speed_bounds(stop: Stop, units: Equinoctial, *, arrives: bool, departs: bool) -> np.ndarray:
    """The lower and upper bounds on `Visit.speed_rows` that make it the stop's action."""
    rows = np.full((SPEED_ROWS, 2), [-np.inf, np.inf])
    if stop.action == "rendezvous":
        for part, held in ((_ARRIVAL, arrives), (_DEPARTURE, departs)):
            rows[part] = 0 if held else rows[part]
        return rows
    least, most = np.divide(stop.speeds_km_s, units.speed_km_s)
    rows[_ARRIVAL_SPEED if arrives else _DEPARTURE_SPEED] = least or -np.inf, most
    if stop.action == "gravity-assist":
        rows[_SPEED_CHANGE], rows[_TURN_LEFT, 0] = 0, 0
    elif arrives and departs:
        rows[_CHANGE] = 0
    return rows


def _table(spec: OrbitTransfer, units: Equinoctial, stop: Stop, days: tuple[float, float]) -> Table:
    if isinstance(stop.place, Planet):
        return endpoints.table_of(stop.place, spec, days)
    if isinstance(stop.place, State):
        return constant_table(np.hstack(stop.place), *days)
    assert isinstance(stop.place, Orbit)
    x, longitude = ends.start_of(completed(stop.place, np.zeros(6)), units.length_km)
    return constant_table(np.hstack(ends.state_at(units, units.scale * longitude, x)), *days)
