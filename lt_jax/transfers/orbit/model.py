"""From a transfer in physical units to its scales, its numerical settings and its `Leg`."""

import math
from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np

from lt_jax.astro.bodies import DAY_S
from lt_jax.astro.ephemeris import planet_table
from lt_jax.astro.tables import Table
from lt_jax.astro.time import FIRST_DATE, LAST_DATE
from lt_jax.control.collocation import Collocation
from lt_jax.control.options import Options
from lt_jax.errors import InputError
from lt_jax.physics.coordinates.equinoctial import MIRROR, Equinoctial
from lt_jax.physics.craft import Number
from lt_jax.physics.ends import End, Start
from lt_jax.physics.ends.mean_orbit import MeanOrbitEnd
from lt_jax.physics.ends.orbit import OrbitEnd
from lt_jax.physics.ends.planet import Launch, Rendezvous
from lt_jax.physics.engines.constant import ConstantEngine
from lt_jax.physics.forces import Force
from lt_jax.physics.limits import Limit
from lt_jax.physics.limits.physical import AboveSurface, MassLeft
from lt_jax.physics.limits.selection import Revolutions, ThrustDistance
from lt_jax.physics.parts import check_at_launch
from lt_jax.physics.pauses import Pauses
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.orbit import ends, mean, surroundings
from lt_jax.transfers.orbit.spec import Orbit, OrbitTransfer, Planet, State, axis_and_eccentricity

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
        """Whether the target moves with the time of arrival."""
        return isinstance(self.spec.target, Planet) and not (
            self.spec.duration_days or self.own_end
        )

    @property
    def rendezvous(self) -> bool:
        """Whether the target fixes the true longitude of arrival, up to whole revolutions."""
        return not self.meets_planet and None not in self.ends[1][5:]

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
        return self.free_end and self.spec.mean_ends[1] and eccentricity < _ROUND

    @property
    def end_is_held(self) -> bool:
        """Whether the end stays where it is when the start point moves."""
        return self.free_end or self.rendezvous

    @property
    def has_ripples(self) -> bool:
        """Whether any force acts that has no secular part."""
        own = any(isinstance(part, Force) and part.secular() is None for part in self.spec.parts)
        return own or surroundings.has_harmonics(self.spec)

    @property
    def limits(self) -> tuple[Limit, ...]:
        """All that an answer must keep to."""
        nearest, farthest, *_ = self.spec.selection
        return (
            AboveSurface(self.spec.body_radius_km),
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

    def options(self, revolutions: float) -> Options:
        """The settings of the unaveraged problem, with room for the steps that it may take."""
        stated, heliocentric = self.spec.environment, self.spec.central_body == "sun"
        steps = 8 + 6 * (stated.shadow != "none") + 4 * self.spec.coast
        steps += 0 if stated.gravity is None else stated.gravity.degree // 2
        rooms = (2**10, 2**15, 2**18) if heliocentric else (2**15, 2**18)
        steering = Collocation(8, rtol=3e-3 if revolutions > 30 else 1e-4, atol=1e-9)
        tolerance, step_tolerance = 1e-9 * max(1, revolutions / 300), 5e-11
        own = any(isinstance(part, Force) for part in self.spec.parts)
        own |= stated.air is not None or stated.radiation_area_m2 is not None
        if stated.gravity is not None or stated.third_bodies or own:
            # Periodic terms may dwarf the thrust, and cancel only if they are well resolved.
            steering = Collocation(rtol=1e-5, atol=1e-10)
            tolerance, step_tolerance = 1e-8 * max(1, revolutions / 600), 1e-11
        return Options(
            tolerance=1e-10 if heliocentric else tolerance,
            step_tolerance=1e-12 if heliocentric else step_tolerance,
            solver=Collocation(atol=1e-13 if heliocentric else 1e-12),
            jacobian_solver=steering,
            max_step=self.coordinates.revolution / 2,
            min_step=self.coordinates.revolution * 1e-10,
            max_iterations=80,
            max_steps=next((n for n in rooms if n > 1.3 * steps * revolutions), 2**20),
        )

    def aim(self, spec: OrbitTransfer | None = None) -> OrbitEnd:
        """The target as an orbit, with its phase if it has one; or that of a nearby `spec`."""
        return ends.end_of(self._ends_of(spec)[1], self.coordinates.length_km)

    def leg(self, spec: OrbitTransfer | None = None) -> Leg:
        """The leg with free revolutions; or that of a nearby `spec`, which may be traced."""
        aim, start = self.aim(spec), self._ends_of(spec)[0]
        spec, stated = spec or self.spec, self.coordinates
        coordinates = _scales(spec, stated.length_km, stated.scale, stated.axes)
        _, thrust, exhaust_speed = spec.spacecraft
        first = Start(*ends.start_of(start, coordinates.length_km))
        if isinstance(spec.initial, Planet) and cast(Planet, self.spec.initial).v_inf_km_s > 0:
            first = Launch(first.state, first.phase, spec.initial.v_inf_km_s * 1.0)
        # In a rendezvous the revolutions carry the phase.
        last: End = replace(aim, fix_anomaly=0.0) if self.rendezvous else aim
        if spec.mean_ends[1] and not self.rendezvous:
            last = MeanOrbitEnd(**vars(aim), bulge=mean.bulge_of(spec), coordinates=coordinates)
        if self.meets_planet:
            last = Rendezvous(
                _table(spec.target, spec, self.dates), spec.launch_day * 1.0, coordinates
            )
        least_time = spec.objective == "time"
        return Leg(
            coordinates,
            ConstantEngine(thrust * 1.0, exhaust_speed * 1.0),
            first,
            last,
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
            pauses=Pauses(spec.pauses_days) if spec.pauses_days else None,
        ).with_parts(spec.parts)

    def with_whole_end(self, leg: Leg) -> Leg:
        """The leg with the phase of a rendezvous in its end, and not in its revolutions."""
        return leg._replace(end=self.aim()) if self.rendezvous else leg

    def _ends_of(self, spec: OrbitTransfer | None) -> tuple[Orbit, Orbit]:
        if spec is None:
            return self.ends
        pairs = zip(_elements_of_ends(spec, self.dates), self.ends, strict=True)
        start, goal = (_like(new, old, self.mirrored) for new, old in pairs)
        return start, self.ends[1] if self.own_end else goal


def model_of(spec: OrbitTransfer) -> Model:
    """Choose the scales and the axes."""
    dates = _covered(spec, float(spec.launch_day) + (spec.duration_days or 0))
    model = _model(spec, *_elements_of_ends(spec, dates))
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
    return _model(spec, _elements_of_ends(spec, dates)[0], goal)


def _model(spec: OrbitTransfer, *orbits: Orbit) -> Model:
    start, goal = (Orbit(*(None if x is None else float(x) for x in orbit)) for orbit in orbits)
    goal = ends.stated_angles(goal)
    tilts = [orbit.inclination_deg for orbit in (start, goal) if orbit.inclination_deg is not None]
    turned = max(tilts) > 120 and np.mean(tilts) > 90
    if turned:
        start, goal = ends.mirrored(start), ends.mirrored(goal)
    if min(tilts) < 1 and max(tilts) > 179:
        raise InputError(
            "the start and the target are the same plane flown in opposite directions, where "
            "orbital elements fail: split the transfer at a polar orbit"
        )
    first = axis_and_eccentricity(start)[0]
    last = axis_and_eccentricity(goal)[0] or goal[0] or goal[1] or first
    length = math.sqrt(first * last)
    mass, thrust, exhaust_speed = spec.spacecraft
    acceleration = thrust / mass / 1e3
    scale, axes = acceleration * length**2 / spec.mu_km3_s2, MIRROR if turned else np.ones(3)
    # Out to escape and back again bounds any transfer; the shadow may add a half.
    escape = sum(math.sqrt(spec.mu_km3_s2 / axis) for axis in (first, last))
    longest = -1.5 * math.expm1(-escape / exhaust_speed) * exhaust_speed / acceleration / DAY_S
    longest += sum(last - first for first, last in spec.pauses_days)
    dates = _covered(spec, spec.launch_day + max(longest, 1.5 * (spec.duration_days or 0)))
    return Model(spec, _scales(spec, length, scale, axes), dates, (start, goal))


def _scales(spec: OrbitTransfer, length_km: Number, scale: float, axes: np.ndarray) -> Equinoctial:
    time_s, (mass, _, exhaust_speed) = (length_km**3 / spec.mu_km3_s2) ** 0.5, spec.spacecraft
    return Equinoctial(
        length_km, time_s, mass * 1.0, scale, exhaust_speed * time_s / length_km, axes
    )


def _covered(spec: OrbitTransfer, last_day: float) -> tuple[float, float]:
    first, last = spec.launch_day - _LAUNCH_MARGIN_DAYS, last_day + _LAUNCH_MARGIN_DAYS
    if spec.epoch is None:
        return first, last
    earliest, latest = ((date - spec.epoch) / timedelta(days=1) for date in (FIRST_DATE, LAST_DATE))
    return max(first, earliest + 1e-3), min(last, latest - 1e-3)


def _table(
    planet: Orbit | State | Planet, spec: OrbitTransfer, dates: tuple[float, float]
) -> Table:
    assert spec.epoch is not None and isinstance(planet, Planet)
    return planet_table(planet.name, spec.epoch, *dates)


def _elements_of_ends(spec: OrbitTransfer, dates: tuple[float, float]) -> list[Orbit]:
    orbits = []
    for end, days in ((spec.initial, 0.0), (spec.target, spec.duration_days)):
        if isinstance(end, Planet):
            end = ends.planet_on(
                _table(end, spec, dates), spec.launch_day + (0.0 if days is None else days)
            )
        orbits.append(ends.orbit_of(end, spec.mu_km3_s2) if isinstance(end, State) else end)
    for k, orbit in enumerate(orbits):
        if spec.mean_ends[k] and orbit.true_anomaly_deg is not None:
            orbits[k] = mean.osculating(spec, orbit)
    return orbits


def _like(new: Orbit, old: Orbit, mirrored: bool) -> Orbit:
    """`new` in the solver's axes, with the angles that `stated_angles` gave to `old`."""
    new = ends.mirrored(new) if mirrored else new
    return Orbit(*new[:4], *(b if a is None else a for a, b in zip(new[4:], old[4:], strict=True)))
