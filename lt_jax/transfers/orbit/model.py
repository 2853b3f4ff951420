"""From a transfer in physical units to its scales, its numerical settings and its `Leg`."""

import math
from datetime import timedelta
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from lt_jax.astro.bodies import DAY_S
from lt_jax.astro.time import FIRST_DATE, LAST_DATE
from lt_jax.control.flow.gauss import Collocation
from lt_jax.control.flow.options import Options
from lt_jax.errors import InputError
from lt_jax.physics.coordinates.equinoctial import MIRROR, Equinoctial
from lt_jax.physics.coordinates.extended import Extended
from lt_jax.physics.craft import Number
from lt_jax.physics.ends import End, Start
from lt_jax.physics.ends.orbit import OrbitEnd
from lt_jax.physics.forces import Force
from lt_jax.physics.limits import Limit
from lt_jax.physics.limits.penalties import BUILT_IN, SLACK, OwnPenalty, Penalty
from lt_jax.physics.limits.physical import AboveSurface, MassLeft
from lt_jax.physics.limits.selection import Revolutions, ThrustDistance
from lt_jax.physics.parts import check_at_launch, is_constraint, states_of
from lt_jax.physics.pauses import Pauses
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.orbit import endpoints, ends, surroundings
from lt_jax.transfers.orbit.spec import (
    Energy,
    Orbit,
    OrbitTransfer,
    Planet,
    Spacecraft,
    axis_and_eccentricity,
    stated_angles,
)

_LAUNCH_MARGIN_DAYS = 30.0
"""How far `vary` may move the launch before the tables end."""
_ROUND = 0.01
"""An orbit of less eccentricity is searched as a circle."""


class Model(NamedTuple):
    """A transfer, with the choices that are made once for it on the host."""

    spec: OrbitTransfer
    coordinates: Equinoctial
    dates: tuple[float, float]
    """The days after the epoch that the tables cover."""
    ends: tuple[Orbit, Orbit]
    """The start and the target as elements in the solver's axes. For an end of the user's own, the
    target is an orbit that meets it."""

    @property
    def own_end(self) -> End | None:
        """The user's, in place of the mission's target."""
        return next((part for part in self.spec.parts if isinstance(part, End)), None)

    @property
    def mirrored(self) -> bool:
        """Whether the solver's axes are turned over."""
        return bool(self.coordinates.axes[2] < 0)

    @property
    def meets_planet(self) -> bool:
        """Whether the end is a body itself, and not the one state that it has on arrival."""
        target = self.spec.target
        if self.own_end or not isinstance(target, Planet):
            return False
        return bool(target.v_inf_km_s or not self.spec.duration_days)

    @property
    def rendezvous(self) -> bool:
        """Whether the target fixes the true longitude of arrival, up to whole revolutions."""
        return not (self.meets_planet or self.spec.drift) and None not in self.ends[1][5:]

    @property
    def free_start(self) -> bool:
        """Whether the start point on the initial orbit is to be chosen."""
        return self.ends[0].true_anomaly_deg is None

    @property
    def free_end(self) -> bool:
        """Whether the transfer may end at any true longitude."""
        return self.spec.revolutions == "free" and not self.rendezvous

    @property
    def level_end(self) -> bool:
        """Whether one phase of arrival is about as good as another, as on a mean circle.

        The best revolutions are then near the fewest, at which fixing them is singular.
        """
        eccentricity = axis_and_eccentricity(self.ends[1])[1] or 0
        phased = self.ends[1].true_anomaly_deg is not None
        return self.free_end and self.spec.mean_ends[1] and eccentricity < _ROUND and not phased

    @property
    def is_near_and_round(self) -> bool:
        """Whether both ends are about circles, of about one size and tilt."""
        (first, e0), (last, e1) = map(axis_and_eccentricity, self.ends)
        tilts = [orbit.inclination_deg or 0 for orbit in self.ends]
        return (
            max(e0, e1 or 0) < 5 * _ROUND
            and abs(np.log(first / (last or first))) < 0.5
            and np.ptp(tilts) < 3
        )

    @property
    def has_energy(self) -> bool:
        """Whether it is an escape or a capture."""
        return any(isinstance(end, Energy) for end in (self.spec.initial, self.spec.target))

    @property
    def drifts(self) -> bool:
        """Whether a wait in a fixed duration brings the target's node or place nearer."""
        node = self.ends[1].raan_deg is not None and bool(self.ends[1].inclination_deg)
        aimed = self.rendezvous or (node and bool(self.spec.environment.j2_km2))
        return bool(self.spec.duration_days) and aimed and self.spec.central_body != "sun"

    @property
    def end_is_held(self) -> bool:
        """Whether the end stays where it is when the start point moves."""
        return self.free_end or self.rendezvous

    @property
    def has_short_periods(self) -> bool:
        """Whether any force acts that has no secular part."""
        own = any(isinstance(part, Force) and part.short_period for part in self.spec.parts)
        return own or surroundings.has_harmonics(self.spec)

    def penalties(self, spec: OrbitTransfer | None = None) -> tuple[Penalty | None, ...]:
        """For the periapsis, the two distances, and each constraint of the user's. Unless told, the
        first keep above the surface: the periapsis, or in a disposal the craft itself."""
        spec = spec or self.spec
        (low, nearest, farthest), surface = spec.limits, spec.body_radius_km
        axis, e = axis_and_eccentricity(goal := self.ends[1])
        aim = goal[0] if None in (axis, e) else axis * (1 - e)
        if low is None and not (aim is not None and aim <= self.spec.body_radius_km):
            low = surface * (1 + 2 * SLACK)
        elif nearest is None and (self.spec.limits[0] or 0) < self.spec.body_radius_km:
            nearest = surface * (1 + 2 * SLACK)
        kinds = (low, 1.0, 1.0), (nearest, 1.0, 0.0), (farthest, -1.0, 0.0)
        own = enumerate(filter(is_constraint, spec.parts))
        return (
            *(None if r is None else Penalty(r * 1.0, *kind) for r, *kind in kinds),
            *(OwnPenalty(1.0, limit=limit, index=k) for k, limit in own),
        )

    @property
    def limits(self) -> tuple[Limit, ...]:
        """All that an answer must keep to."""
        nearest, farthest, *_ = self.spec.selection
        return (
            AboveSurface(self.spec.body_radius_km),
            *(
                each
                for each, given in zip(self.penalties(), self.spec.limits, strict=False)
                if each and given
            ),
            *filter(None, self.penalties()[BUILT_IN:]),
            MassLeft(self.spec.dry_mass_kg),
            ThrustDistance(nearest or 0.0, farthest or math.inf),
            Revolutions(*self.allowed_revolutions),
            *(part for part in self.spec.parts if isinstance(part, Limit)),
        )

    @property
    def selective(self) -> bool:
        """Whether the mission rejects extremals by where they thrust."""
        return any(self.spec.selection[:2])

    @property
    def allowed_revolutions(self) -> tuple[float, float]:
        """The fewest and the most."""
        selection = self.spec.selection
        return selection.min_revolutions or 1e-9, selection.max_revolutions or 1e9

    def is_phased(self, revolutions: float) -> bool:
        """Whether a place about a planet must be reached at a time, after several revolutions."""
        timed = bool(self.spec.duration_days or self.spec.drift) and self.spec.central_body != "sun"
        return timed and self.ends[1].true_anomaly_deg is not None and revolutions > 2

    def options(self, revolutions: float) -> Options:
        """The settings of the unaveraged problem, with a `max_steps` that is enough."""
        stated, heliocentric = self.spec.environment, self.spec.central_body == "sun"
        steps = 8 + 6 * (stated.shadow != "none") + 4 * self.spec.coast
        steps += 12 * len(self.spec.operating.pointing.given)
        steps += 0 if stated.gravity is None else stated.gravity.degree // 2
        needed = 1.3 * steps * revolutions + 3 * len(self.spec.pauses_days)
        needed += (60 * revolutions + 2000) * bool(self.spec.operating.max_slew_deg_h)
        capacities = (2**10, 2**15, 2**18) if heliocentric else (2**15, 2**18)
        approximate = Collocation(8, rtol=3e-3 if revolutions > 30 else 1e-4, atol=1e-9)
        tolerance, step_tolerance = 1e-9 * max(1, revolutions / 300), 5e-11
        own = any(isinstance(part, Force) for part in self.spec.parts)
        own |= stated.air is not None or stated.radiation_area_m2 is not None
        if stated.gravity is not None or stated.third_bodies or own:
            # Periodic terms may dwarf the thrust, and cancel only if they are well resolved.
            approximate = Collocation(rtol=1e-5, atol=1e-10)
            tolerance, step_tolerance = 1e-8 * max(1, revolutions / 600), 1e-11
        if self.has_energy:  # the last revolution magnifies every error of those before
            approximate, step_tolerance = Collocation(rtol=1e-6, atol=1e-10), 1e-12
        if self.is_phased(revolutions):  # a second on the clock is kilometres along the orbit
            tolerance, step_tolerance = min(8e-11, 2e-7 * self.coordinates.scale), 1e-12
        return Options(
            tolerance=1e-10 if heliocentric else tolerance,
            step_tolerance=1e-12 if heliocentric else step_tolerance,
            solver=Collocation(atol=1e-13 if heliocentric else 1e-12),
            jacobian_solver=approximate,
            max_step=self.coordinates.revolution / 2,
            min_step=self.coordinates.revolution * 1e-10,
            max_iterations=80,
            max_steps=next((n for n in capacities if n > needed), 2**20),
        )

    def aim(self, spec: OrbitTransfer | None = None) -> OrbitEnd:
        """The target as an orbit, with its phase if it has one; or that of a nearby `spec`."""
        return ends.end_of(self.ends_of(spec)[1], self.coordinates.length_km)

    def leg(self, spec: OrbitTransfer | None = None) -> Leg:
        """The leg with free revolutions; or that of a nearby `spec`, which may be traced."""
        aim, start = self.aim(spec), self.ends_of(spec)[0]
        spec, stated = spec or self.spec, self.coordinates
        if spec.plant:  # the typical output only scales the problem
            spec = spec._replace(
                spacecraft=Spacecraft(spec.spacecraft[0], *self.spec.spacecraft[1:])
            )
        coordinates = _scales(spec, stated.length_km, stated.scale, stated.axes)
        if states := states_of(spec.parts):
            coordinates = Extended(**vars(coordinates), added=states)
        state, phase = ends.start_of(start, coordinates.length_km)
        least_time = spec.objective == "time"
        return Leg(
            coordinates,
            surroundings.engine_of(spec),
            endpoints.start_of(self, spec, Start(coordinates.at_launch(state), phase)),
            endpoints.end_of(self, spec, aim, coordinates),
            surroundings.forces_of(spec),
            surroundings.shadow_of(spec),
            surroundings.sky_of(spec, self.dates),
            spec.launch_day * 1.0,
            duration=0.0
            if spec.duration_days is None
            else spec.duration_days / coordinates.clock_days,
            fix_duration=float(spec.duration_days is not None),
            mass_weight=float(not least_time),
            time_weight=float(least_time),
            # Nothing is gained by coasting in a transfer of least time.
            smoothing=0.0 if spec.coast and not least_time else None,
            pauses=Pauses.of(spec.pauses_days) if spec.pauses_days else None,
            burn_bias=0.0 if spec.coast and not least_time and spec.central_body != "sun" else None,
            pointing=surroundings.pointing_of(spec),
        ).with_parts(spec.parts)

    def scaled_for(self, spec: OrbitTransfer) -> "Model":
        """The model in the units that a nearby `spec`, which may be traced, would choose. Its
        costates then change little with the thrust, the mass and the size of the orbits."""
        craft = self.spec.spacecraft if spec.plant else spec.spacecraft
        spec = spec._replace(spacecraft=craft._replace(mass_kg=spec.spacecraft.mass_kg))
        length, scale = _units(spec, *_sizes(*self.ends_of(spec)))
        return self._replace(coordinates=_scales(spec, length, scale, self.coordinates.axes))

    def with_whole_end(self, leg: Leg) -> Leg:
        """The leg with the phase of a rendezvous in its end, and not in its revolutions."""
        return leg._replace(end=self.aim()) if self.rendezvous else leg

    def ends_of(self, spec: OrbitTransfer | None) -> tuple[Orbit, Orbit]:
        """The `ends` of a nearby `spec`, which may be traced; with none, the model's own."""
        if spec is None:
            return self.ends
        pairs = zip(endpoints.elements_of(spec, self.dates), self.ends, strict=True)
        start, goal = (old if new is None else _like(new, old, self.mirrored) for new, old in pairs)
        return start, self.ends[1] if self.own_end else goal


def model_of(spec: OrbitTransfer) -> Model:
    """Choose the scales and the axes."""
    dates = covered(spec, float(spec.launch_day) + (spec.duration_days or 0))
    stated = endpoints.with_stand_in(spec, *endpoints.elements_of(spec, dates))
    model = _model(spec, *stated)
    if spec.parts:
        leg = model.leg()
        check_at_launch(
            spec.parts, lambda: leg.craft(jnp.asarray(leg.span[0]), jnp.asarray(leg.start.state))
        )
    if model.own_end is None:
        return model
    if not np.isfinite(np.array((goal := ends.nearest_orbit(leg))[2:7])).all():
        name = type(model.own_end).__name__
        raise InputError(
            f"no orbit was found that meets {name}: is its miss smooth, and can it be 0?"
        )
    return _model(spec, stated[0], goal)


def _model(spec: OrbitTransfer, *orbits: Orbit) -> Model:
    start, goal = (Orbit(*(None if x is None else float(x) for x in orbit)) for orbit in orbits)
    goal = stated_angles(goal)
    tilts = [orbit.inclination_deg for orbit in (start, goal) if orbit.inclination_deg is not None]
    turned = max(tilts) > 120 and np.mean(tilts) > 90
    if turned:
        start, goal = ends.mirrored(start), ends.mirrored(goal)
    if min(tilts) < 1 and max(tilts) > 179:
        raise InputError(
            "the start and the target are the same plane flown in opposite directions, where "
            "orbital elements fail: split the transfer at a polar orbit"
        )
    (first, last), (mass, thrust, exhaust_speed) = _sizes(start, goal), spec.spacecraft
    (length, scale), acceleration = _units(spec, first, last), thrust / mass / 1e3
    axes = MIRROR if turned else np.ones(3)
    # Out to escape and back again bounds any transfer; the shadow may add a half.
    escape = sum(math.sqrt(spec.mu_km3_s2 / axis) for axis in (first, last))
    longest = -1.5 * math.expm1(-escape / exhaust_speed) * exhaust_speed / acceleration / DAY_S
    longest += sum(last - first for first, last in spec.pauses_days)
    dates = covered(spec, spec.launch_day + max(longest, 1.5 * (spec.duration_days or 0)))
    return Model(spec, _scales(spec, length, scale, axes), dates, (start, goal))


def _sizes(start: Orbit, goal: Orbit) -> tuple[Number, Number]:
    """The two semi-major axes in km. An apsis, or the first, stands in for one that is free."""
    first = axis_and_eccentricity(start)[0]
    sizes = axis_and_eccentricity(goal)[0], goal[0], goal[1], first
    return first, next(size for size in sizes if size is not None)


def _units(spec: OrbitTransfer, first_km: Number, last_km: Number) -> tuple[Number, Any]:
    """The unit of length in km, and the thrust acceleration over the gravity there."""
    length, (mass, thrust, _) = (first_km * last_km) ** 0.5, spec.spacecraft
    return length, thrust / mass / 1e3 * length**2 / spec.mu_km3_s2


def _scales(spec: OrbitTransfer, length_km: Number, scale: float, axes: np.ndarray) -> Equinoctial:
    time_s, (mass, _, exhaust_speed) = (length_km**3 / spec.mu_km3_s2) ** 0.5, spec.spacecraft
    return Equinoctial(
        length_km, time_s, mass * 1.0, scale, exhaust_speed * time_s / length_km, axes
    )


def covered(spec: OrbitTransfer, last_day: float) -> tuple[float, float]:
    """The days after the epoch that tables must cover, for a flight that ends by `last_day`."""
    first, last = spec.launch_day - _LAUNCH_MARGIN_DAYS, last_day + _LAUNCH_MARGIN_DAYS
    if (day := spec.frame_day) is not None:
        first, last = min(first, day - _LAUNCH_MARGIN_DAYS), max(last, day + _LAUNCH_MARGIN_DAYS)
    if spec.epoch is None:
        return first, last
    earliest, latest = ((date - spec.epoch) / timedelta(days=1) for date in (FIRST_DATE, LAST_DATE))
    return max(first, earliest + 1e-3), min(last, latest - 1e-3)


def _like(new: Orbit, old: Orbit, mirrored: bool) -> Orbit:
    """`new` in the solver's axes, with the angles that `stated_angles` gave to `old`."""
    new = ends.mirrored(new) if mirrored else new
    return Orbit(*new[:4], *(b if a is None else a for a, b in zip(new[4:], old[4:], strict=True)))
