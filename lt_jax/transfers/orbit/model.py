"""From a transfer in physical units to its scales, its numerical settings and its `Case`."""

import math
from datetime import timedelta
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.astro import elements
from lt_jax.astro.bodies import DAY_S
from lt_jax.astro.ephemeris import planet_table
from lt_jax.astro.time import FIRST_DATE, LAST_DATE
from lt_jax.control.collocation import Collocation
from lt_jax.control.options import Options
from lt_jax.errors import InputError
from lt_jax.transfers.orbit import target
from lt_jax.transfers.orbit.case import Case, fresh_state
from lt_jax.transfers.orbit.spec import Orbit, OrbitTransfer, Planet, State
from lt_jax.transfers.orbit.surroundings import surroundings_of
from lt_jax.transfers.orbit.units import MIRROR, Units

_LAUNCH_MARGIN_DAYS = 30.0
"""How far `vary` may move the launch before the tables end."""


class Model(NamedTuple):
    """A transfer, with the choices that are made once for it on the host."""

    spec: OrbitTransfer
    units: Units
    dates: tuple[float, float]
    """The days after the epoch that the tables cover."""
    ends: tuple[Orbit, Orbit]
    """The start and the target as elements in the solver's axes."""

    @property
    def mirrored(self) -> bool:
        """Whether the solver's axes are turned over."""
        return bool(self.units.axes[2] < 0)

    @property
    def meets_planet(self) -> bool:
        """Whether the target moves with the time of arrival."""
        return isinstance(self.spec.target, Planet) and self.spec.duration_days is None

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
    def end_is_held(self) -> bool:
        """Whether the end stays where it is when the start point moves."""
        return self.free_end or self.rendezvous

    @property
    def has_tesserals(self) -> bool:
        """Whether the geopotential depends on longitude."""
        gravity = self.spec.environment.gravity
        return gravity is not None and bool(gravity.c[:, 1:].any() or gravity.s[:, 1:].any())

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
        if stated.gravity is not None or stated.third_bodies or stated.accelerations:
            # Periodic terms may dwarf the thrust, and cancel only if they are well resolved.
            steering = Collocation(rtol=1e-5, atol=1e-10)
            tolerance, step_tolerance = 1e-8 * max(1, revolutions / 600), 1e-11
        return Options(
            tolerance=1e-10 if heliocentric else tolerance,
            step_tolerance=1e-12 if heliocentric else step_tolerance,
            solver=Collocation(atol=1e-13 if heliocentric else 1e-12),
            jacobian_solver=steering,
            max_step=self.units.revolution / 2,
            min_step=self.units.revolution * 1e-10,
            max_iterations=80,
            max_steps=next((n for n in rooms if n > 1.3 * steps * revolutions), 2**20),
        )

    def case(self, spec: OrbitTransfer | None = None) -> Case:
        """The case with free revolutions; or that of a nearby `spec`, which may be traced."""
        spec, units = spec or self.spec, self.units
        units = units._replace(time_s=(units.length_km**3 / spec.mu_km3_s2) ** 0.5)
        start, goal = self.ends
        if spec is not self.spec:
            ends = zip(_elements_of_ends(spec, self.dates), self.ends, strict=True)
            start, goal = (_like(new, old, self.mirrored) for new, old in ends)
        axis, eccentricity = target.axis_and_eccentricity(start)
        angles = [0.0 if angle is None else angle * (math.pi / 180) for angle in start[4:]]
        state, longitude = _start(jnp.asarray([axis / units.length_km, eccentricity, *angles]))
        mass, thrust, exhaust_speed = spec.spacecraft
        aim = target.from_orbit(goal, units.length_km)
        least_time, planet = spec.objective == "time", None
        if self.meets_planet:
            planet = _table(spec.target, spec, self.dates)
        launched = isinstance(self.spec.initial, Planet) and self.spec.initial.v_inf_km_s > 0
        return Case(
            units,
            mass_kg=mass * 1.0,
            thrust=thrust / mass / 1e3 / units.thrust_km_s2,
            exhaust_speed=exhaust_speed / units.speed_km_s,
            start=state,
            start_longitude=longitude,
            excess_speed=spec.initial[1] / units.speed_km_s if launched else None,
            target=aim._replace(fix_anomaly=0.0) if self.rendezvous else aim,
            planet=planet,
            revolutions=0.0,
            fix_revolutions=0.0,
            duration=0.0 if spec.duration_days is None else spec.duration_days / units.clock_days,
            fix_duration=float(spec.duration_days is not None),
            mass_weight=float(not least_time),
            time_weight=float(least_time),
            # Nothing is gained by coasting in a transfer of least time.
            smoothing=0.0 if spec.coast and not least_time else None,
            surroundings=surroundings_of(spec, self.dates),
            jumps=float(spec.environment.shadow_jumps),
        )


def model_of(spec: OrbitTransfer) -> Model:
    """Choose the scales and the axes."""
    day = float(spec.launch_day)
    dates = _covered(spec, day + (spec.duration_days or 0))
    start, goal = (
        Orbit(*(None if value is None else float(value) for value in orbit))
        for orbit in _elements_of_ends(spec, dates)
    )
    goal = target.stated_angles(goal)
    tilts = [orbit.inclination_deg for orbit in (start, goal) if orbit.inclination_deg is not None]
    turned = max(tilts) > 120 and np.mean(tilts) > 90
    if turned:
        start, goal = target.mirrored(start), target.mirrored(goal)
    if min(tilts) < 1 and max(tilts) > 179:
        raise InputError(
            "the start and the target are the same plane flown in opposite directions, where "
            "orbital elements fail: split the transfer at a polar orbit"
        )
    first = target.axis_and_eccentricity(start)[0]
    last = target.axis_and_eccentricity(goal)[0] or goal[0] or goal[1] or first
    length = math.sqrt(first * last)
    mass, thrust, exhaust_speed = spec.spacecraft
    acceleration = thrust / mass / 1e3
    scale = acceleration * length**2 / spec.mu_km3_s2
    units = Units(
        length, math.sqrt(length**3 / spec.mu_km3_s2), scale, MIRROR if turned else np.ones(3)
    )
    # Out to escape and back again bounds any transfer; the shadow may add a half.
    escape = sum(math.sqrt(spec.mu_km3_s2 / axis) for axis in (first, last))
    longest = -1.5 * math.expm1(-escape / exhaust_speed) * exhaust_speed / acceleration / DAY_S
    dates = _covered(spec, day + max(longest, 1.5 * (spec.duration_days or 0)))
    return Model(spec, units, dates, (start, goal))


def _covered(spec: OrbitTransfer, last_day: float) -> tuple[float, float]:
    first, last = spec.launch_day - _LAUNCH_MARGIN_DAYS, last_day + _LAUNCH_MARGIN_DAYS
    if spec.epoch is None:
        return first, last
    earliest, latest = ((date - spec.epoch) / timedelta(days=1) for date in (FIRST_DATE, LAST_DATE))
    return max(first, earliest + 1e-3), min(last, latest - 1e-3)


def _table(planet: Any, spec: OrbitTransfer, dates: tuple[float, float]) -> Any:
    assert spec.epoch is not None
    return planet_table(planet.name, spec.epoch, *dates)


def _elements_of_ends(spec: OrbitTransfer, dates: tuple[float, float]) -> list[Orbit]:
    orbits = []
    for end, days in ((spec.initial, 0.0), (spec.target, spec.duration_days)):
        if isinstance(end, Planet):
            row = _table(end, spec, dates)(spec.launch_day + (0.0 if days is None else days))
            end = State(row[:3], row[3:])
        if isinstance(end, State):
            end = Orbit(None, None, *_classical(*map(jnp.asarray, (*end, spec.mu_km3_s2))))
        orbits.append(end)
    return orbits


def _like(new: Orbit, old: Orbit, mirrored: bool) -> Orbit:
    """`new` in the solver's axes, with the angles that `stated_angles` gave to `old`."""
    new = target.mirrored(new) if mirrored else new
    return Orbit(*new[:4], *(b if a is None else a for a, b in zip(new[4:], old[4:], strict=True)))


@jax.jit
def _classical(position: Array, velocity: Array, mu: Array) -> tuple[Array, ...]:
    """The elements of a state in km and degrees, by way of the axes in which it is prograde."""
    turned = jnp.cross(position, velocity)[2] < 0
    axes = jnp.where(turned, MIRROR, 1)
    orbit = elements.to_classical(*elements.from_cartesian(axes * position, axes * velocity, mu))
    plain = Orbit(None, None, *orbit[:2], *map(jnp.degrees, orbit[2:]))
    both: Any = zip(target.mirrored(plain)[2:], plain[2:], strict=True)
    return tuple(jnp.where(turned, a, b) for a, b in both)


@jax.jit
def _start(classical: Array) -> tuple[Array, Array]:
    slow, longitude = elements.from_classical(elements.Classical(*classical))
    return fresh_state(slow), longitude
