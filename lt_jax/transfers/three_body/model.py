"""A three-body transfer as a leg, in the units of its system: what both methods take as `args`.

The design is the initial acceleration a₀ and the exhaust speed c₀.
"""

from functools import lru_cache
from typing import NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from lt_jax._types import Numeric
from lt_jax.astro import three_body
from lt_jax.astro.bodies import BODIES, DAY_S
from lt_jax.astro.ephemeris import View
from lt_jax.astro.periodic import Periodic
from lt_jax.astro.tables import Table
from lt_jax.astro.time import days_left
from lt_jax.errors import InputError
from lt_jax.physics.coordinates.rotating import Rotating
from lt_jax.physics.craft import Number
from lt_jax.physics.ends import Start
from lt_jax.physics.ends.cycle import Cycle, FromCycle, ToCycle
from lt_jax.physics.ends.state import StateEnd
from lt_jax.physics.engines.constant import ConstantEngine
from lt_jax.physics.engines.resized import Resized
from lt_jax.physics.forces.third_body import ThirdBody
from lt_jax.physics.limits.penalties import SLACK, BodyPenalty, Penalty
from lt_jax.physics.parts import check_at_launch, states_of
from lt_jax.physics.shadows import Cone, SpreadCylinder
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.three_body.spec import (
    MAX_DAYS,
    PRIMARIES,
    RADII_KM,
    About,
    End,
    OnOrbit,
    System,
    ThreeBodyTransfer,
)


class _Sky(eqx.Module):
    """The Sun's position from the barycentre in the rotating frame, as a function of the day."""

    table: Table
    earth_km: Array

    def __call__(self, day: Number) -> View:
        return View({"sun": self.table(day) + self.earth_km}, ())


class Model(NamedTuple):
    """The numbers of one transfer; a new value compiles nothing."""

    leg: Leg
    """The leg with the spacecraft's own engine, before the design resizes it."""
    own_design: np.ndarray
    design: np.ndarray
    """The design to start from: the spacecraft's own, moved within the bounds."""
    floors: np.ndarray
    """How near the centres of the Earth and the Moon the path may come."""
    initial: np.ndarray
    target: np.ndarray
    cycles: tuple[Cycle | None, Cycle | None] = (None, None)
    """The periodic orbit of each end whose phase is free.

    A table's parameters are the design, then those phases.
    """

    @property
    def free_phases(self) -> int:
        """The number of ends whose phase on a periodic orbit is free."""
        return sum(map(bool, self.cycles))

    def penalties(self) -> tuple[Penalty, ...]:
        """The floors' penalties, set so high that a path that touches one clears its floor."""
        frame = cast(Rotating, self.leg.coordinates)
        places, radii = three_body.centres(frame.mass_ratio)[:, 0], self.floors * (1 + 2 * SLACK)
        rows = (frame.length_km * np.column_stack([radii, places])).tolist()
        return tuple(BodyPenalty(radius, place_km=place) for radius, place in rows)

    def designed(self, parameters: Numeric) -> Leg:
        """The leg with its engine resized to the design in a table's `parameters`."""
        return self.leg._replace(engine=Resized(self.leg.engine, *parameters[:2] / self.own_design))

    def phases(self, parameters: Numeric) -> list[Numeric]:
        """The phases of the two ends in a table's `parameters`; None for one that is not free."""
        given = iter(parameters[2:])
        return [cycle and next(given) for cycle in self.cycles]

    def ends(self, parameters: ArrayLike) -> list[Numeric]:
        """The initial state and the target state, at the phases in a table's `parameters`."""
        rows = zip(self.cycles, self.phases(parameters), (self.initial, self.target), strict=True)
        return [state if cycle is None else cycle(phase) for cycle, phase, state in rows]

    def at(self, parameters: np.ndarray) -> "Model":
        """This model with its ends fixed at the phases in a table's `parameters`."""
        initial, target = self.ends(parameters)
        leg = self.leg._replace(
            start=Start(cast(Numeric, np.pad(initial, (0, 1))), 0.0), end=StateEnd(target)
        )
        return self._replace(leg=leg, initial=initial, target=target) if any(self.cycles) else self

    def freed(self, parameters: np.ndarray) -> Leg:
        """The leg of the design in `parameters`, with its ends free near the phases there."""
        leg, (first, last) = self.at(parameters).designed(parameters), self.cycles
        early, late = self.phases(parameters)
        start = leg.start if first is None else FromCycle(leg.start.state, 0.0, first, early)
        return leg._replace(start=start, end=leg.end if last is None else ToCycle.near(last, late))

    def without_sun(self) -> "Model":
        """This model with no shadow and no solar gravity."""
        own = tuple(force for force in self.leg.forces if not isinstance(force, ThirdBody))
        sky = self.leg.sky if own or not isinstance(self.leg.engine, ConstantEngine) else None
        return self._replace(leg=self.leg._replace(forces=own, shadow=None, sky=sky))


def design_units(system: System) -> np.ndarray:
    """The system's units of acceleration, in m/s², and of exhaust speed, in km/s."""
    return np.array([system.acceleration_m_s2, system.speed_km_s])


def design_bounds(transfer: ThreeBodyTransfer) -> np.ndarray:
    """The least and the greatest design; both the spacecraft's own where it is not optimised."""
    given = transfer.acceleration_bounds_m_s2, transfer.exhaust_speed_bounds_km_s
    pairs = [pair or (own, own) for pair, own in zip(given, _own_design(transfer), strict=True)]
    return np.transpose(pairs) / design_units(transfer.system)


def longest_days(transfer: ThreeBodyTransfer) -> float:
    """How long the transfer may last: the Sun's table must cover it."""
    if transfer.epoch is None or not transfer.needs_sun:
        return MAX_DAYS
    return min(MAX_DAYS, days_left(transfer.epoch, transfer.launch_day))


def model_of(transfer: ThreeBodyTransfer) -> Model:
    """The transfer in the units of its system."""
    system, (mass_kg, *engine), days = transfer.system, transfer.spacecraft, transfer.duration_days
    own = _own_design(transfer) / design_units(system)
    design, radii = np.clip(own, *design_bounds(transfer)), np.divide(RADII_KM, system.distance_km)
    initial, target = (state_of(end, system) for end in (transfer.initial, transfer.target))
    places_km = three_body.centres(system.mass_ratio)[:, 0] * system.distance_km
    units = system.distance_km, system.time_days * DAY_S, mass_kg
    shadow, sky = {"cone": Cone, "cylinder": SpreadCylinder}.get(transfer.shadow), None
    if transfer.epoch is not None and transfer.needs_sun:
        first = transfer.launch_day
        table = three_body.sun_table(transfer.epoch, first, first + longest_days(transfer))
        sky = _Sky(table, jnp.asarray(np.pad(places_km[:1], (0, 2))))
    leg = Leg(
        Rotating(*units, 1.0, system.mass_ratio, jnp.asarray(radii), design[1] / design[0]),
        ConstantEngine(*engine),
        Start(jnp.asarray(np.pad(initial, (0, 1))), 0.0),
        StateEnd(jnp.asarray(target)),
        (ThirdBody("sun", BODIES["sun"].mu_km3_s2),) * transfer.sun_gravity,
        None if shadow is None else shadow(RADII_KM, tuple(places_km)),
        sky,
        transfer.launch_day,
        revolutions=(days or 0.0) / system.time_days / (2 * np.pi),
        fix_revolutions=days is not None,
        mass_weight=days is not None,
        time_weight=days is None,
        smoothing=None if days is None else 0.0,
    )
    leg = jax.tree.map(lambda leaf: np.asarray(leaf, float), leg).with_parts(transfer.parts)
    if not isinstance(leg.end, StateEnd):
        raise InputError("a three-body mission takes no End: give its target as a state")
    if leg.constraints:
        raise InputError("a three-body mission takes no Limit with a clearance: define `fault`")
    if states_of(transfer.parts):
        raise InputError("a three-body mission takes no State")
    check_at_launch(transfer.parts, lambda: leg.craft(jnp.zeros(()), jnp.asarray(leg.start.state)))
    floors = radii + transfer.min_altitude_km / system.distance_km
    first_cycle, last_cycle = (
        cycle_of(end, system) if isinstance(end, OnOrbit) and end.phase is None else None
        for end in (transfer.initial, transfer.target)
    )
    return Model(leg, own, design, floors, initial, target, (first_cycle, last_cycle))


def _own_design(transfer: ThreeBodyTransfer) -> np.ndarray:
    craft = transfer.spacecraft
    return np.array([craft.thrust_n / craft.mass_kg, craft.exhaust_speed_km_s])


@lru_cache(16)
def cycle_of(end: OnOrbit, system: System) -> Cycle:
    """A periodic orbit as a function of its phase."""
    return Cycle.of(Periodic(*end[:3]), system.mass_ratio)


def lowest_km(transfer: ThreeBodyTransfer) -> np.ndarray:
    """How near the orbits of the two ends come to the centres of the Earth and the Moon."""
    system, found = transfer.system, []
    for end in (transfer.initial, transfer.target):
        if isinstance(end, About):
            found.append([end.lowest_km if body == end.body else np.inf for body in PRIMARIES])
        else:
            states = track(end, system) if isinstance(end, OnOrbit) else state_of(end, system)[None]
            offsets = states[:, None, :3] - three_body.centres(system.mass_ratio)
            found.append(np.linalg.norm(offsets, axis=2).min(axis=0) * system.distance_km)
    return np.min(found, axis=0)


def track(end: OnOrbit, system: System) -> np.ndarray:
    """States all round an orbit."""
    return np.array([cycle_of(end, system)(phase) for phase in np.linspace(0, 1, 721)])


def state_of(end: End, system: System) -> np.ndarray:
    """The state of an end in the rotating frame; of a periodic orbit with a free phase, at 0."""
    if isinstance(end, OnOrbit):
        return np.asarray(cycle_of(end, system)(float(end.phase or 0)))
    if isinstance(end, str):
        return np.pad(three_body.libration_point(end, system.mass_ratio), (0, 3))
    return np.asarray(end, float)
