"""A leg: the parts of one transfer, put together into an optimal-control problem."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Self, TypeVar, cast

import jax.numpy as jnp
from jaxtyping import Array

from lt_jax._types import Keywords, Numeric
from lt_jax.astro.ephemeris import View
from lt_jax.control.flow.dynamics import Dynamics
from lt_jax.control.flow.kinks import unwatched
from lt_jax.control.flow.phases import bind
from lt_jax.control.problem import Departure, Gate, Problem, Switching
from lt_jax.physics.coordinates import Coordinates, Optimum
from lt_jax.physics.coordinates.equinoctial import Equinoctial
from lt_jax.physics.craft import Craft, Number, Scalar, Vector
from lt_jax.physics.ends import End, Start
from lt_jax.physics.engines import Engine
from lt_jax.physics.forces import Force
from lt_jax.physics.limits import Limit
from lt_jax.physics.limits.penalties import Penalty
from lt_jax.physics.parts import Part, is_constraint
from lt_jax.physics.pauses import Pauses
from lt_jax.physics.pointing import Pointing
from lt_jax.physics.programmes import Lead, Timetable
from lt_jax.physics.shadows import Shadow
from lt_jax.physics.steering import SPHERE, Steered, Steering
from lt_jax.transfers.averaged.hamiltonian import Resolution, mean_hamiltonian

Out = TypeVar("Out")
_AVERAGED_BLUR = 0.1
"""The blur of the pointing in the averaged problem: about the angle between two of its nodes."""


class Leg(NamedTuple):
    """The parts and the numbers of one transfer, which are the `args` of its `Problem`.

    Flags are 0.0 or 1.0, so that a change compiles nothing.
    """

    coordinates: Coordinates
    engine: Engine
    start: Start
    end: End
    forces: tuple[Force, ...] = ()
    shadow: Shadow | None = None
    sky: Callable[[Scalar], View] | None = None
    """Gives the Sun, the Moon and the body's orientation, so many days after the epoch."""
    launch_day: Number = 0.0
    revolutions: float = 0.0
    """The turns of the phase from start to end. Unless `fix_revolutions`, this is only a guess."""
    fix_revolutions: Number = 0.0
    duration: float = 0.0
    """The time of flight, in units of `coordinates.clock_days`. It binds only if `fix_duration`."""
    fix_duration: Number = 0.0
    mass_weight: float = 0.0
    time_weight: Number = 1.0
    smoothing: Number | None = None
    """The smoothing of the throttle, 0 for on/off; None if the engine is never off by choice."""
    pauses: Pauses | None = None
    burn_bias: Number | None = None
    """The amplitude of a term in cos 2L that is added to the switching function.

    As a small reward for thrust, it picks one of many schedules that cost the same.
    """
    penalties: tuple[Penalty, ...] = ()
    """The state constraints that a penalty holds at present."""
    resolution: Resolution | None = None
    """The quadrature of the averaged problem. By default it is that of a first guess."""
    constraints: tuple[Limit, ...] = ()
    """The user's limits that have a clearance. They act only once they are in `penalties`."""
    pointing: Pointing | None = None
    timetable: Timetable | None = None
    lead: Lead | None = None

    @property
    def branches(self) -> bool:
        """Whether the Hamiltonian has kinks: those of the engine, or of the pointing."""
        return self.engine.branches or self.pointing is not None

    @property
    def blur(self) -> Number:
        """The share by which the jumps of the engine and of the pointing are smoothed."""
        return self.pointing.blur if self.pointing else getattr(self.engine, "blur", 0.0)

    @property
    def shadow_edges(self) -> int:
        """How many of the problem's event functions belong to the shadow. They come first."""
        return 1 + self.shadow.soft if self.shadow else 0

    @property
    def gated(self) -> bool:
        """Whether a shadow or a forced coast can cut the thrust."""
        return bool(self.shadow or self.pauses)

    @property
    def span(self) -> tuple[float, float]:
        """The first and the last value of the independent variable."""
        first = self.coordinates.scale * self.start.phase
        return first, first + self.coordinates.revolution * self.revolutions

    def craft(self, s: Scalar, x: Array) -> Craft:
        """The spacecraft at the point (s, x), in physical units and with the sky of its date."""
        return self.under_sky(self.coordinates.craft(s, x))

    def under_sky(self, craft: Craft) -> Craft:
        """The same `Craft`, with the sky of its date filled in."""
        return craft._replace(sky=self.sky and self.sky(self.launch_day + craft.days))

    def push(self, craft: Craft) -> Vector | None:
        """The sum of the perturbing accelerations, in km/s²; None if the leg has no forces."""
        pushes = [force.strength * jnp.asarray(force.acceleration(craft)) for force in self.forces]
        return sum(pushes[1:], pushes[0]) if pushes else None

    def miss(self, craft: Craft) -> Array:
        """The terminal constraints of the leg's end, padded with zeros to six rows."""
        rows = jnp.ravel(jnp.asarray(self.end.miss(craft)))
        return jnp.pad(rows, (0, 6 - rows.size))

    def light(self, craft: Craft) -> Number:
        """The share of the thrust that the shadow leaves."""
        return self.shadow.light(craft) if self.shadow else 1.0

    def optimum(self, s: Scalar, x: Array, costate: Array, throttle: Scalar) -> Optimum:
        """The Hamiltonian maximised over the thrust direction, and the primer vector.

        Under limits on the direction, the primer is turned to the best one that they allow.
        """
        craft = self.smooth(lambda: self.craft(s, x))
        if self.pointing or self.lead:
            steering, best = self.steered(s, x, costate, throttle)
            value, primer = steering.hamiltonian(best.gain), best.length * best.direction
        else:
            thrust, flow = self.engine.output(craft)
            pushed = throttle * thrust, throttle * flow, self.smooth(lambda: self.push(craft))
            value, primer = self.coordinates.maximise(s, x, self._priced(costate, craft), *pushed)
        if self.burn_bias is not None:
            wave = 2 * jnp.cos(craft.phase) ** 2 - 1
            value += throttle * self.burn_bias * wave * self.coordinates.switching_unit(s, x)
        return Optimum(value, primer)

    def steered(
        self, s: Scalar, x: Array, costate: Array, throttle: Scalar
    ) -> tuple[Steering, Steered]:
        """The terms of the Hamiltonian, and its best direction under the pointing and the lead."""
        units, craft = cast(Equinoctial, self.coordinates), self.smooth(lambda: self.craft(s, x))
        (thrust, flow), push = self.engine.output(craft), self.smooth(lambda: self.push(craft))
        costate = self._priced(costate, craft)

        def terms(share: Number) -> Steering:
            pushed = jnp.asarray(share * thrust), jnp.asarray(share * flow), push
            found, lead = units.steering(s, x, costate, *pushed), self.lead
            return found.led(self.smooth(lambda: lead.at(s))) if lead else found

        steering = terms(throttle)
        if (pointing := self.pointing) is None:
            return steering, steering.best_on(SPHERE)
        most = self.smooth(lambda: self.light(craft)) if self.shadow and self.shadow.soft else 1.0
        bearings = self.smooth(lambda: pointing.bearings(craft, units.steering_axes(craft)))
        return steering, pointing.best(steering, terms(most), bearings)

    def _priced(self, costate: Array, craft: Craft) -> Array:
        units = self.coordinates
        return self.smooth(lambda: units.priced(costate, craft)) if units.states else costate

    def smooth(self, function: Callable[[], Out]) -> Out:
        """Call `function` without watching it for kinks. Only engines and pointing have them."""
        return unwatched(function) if self.branches else function()

    def penalty(self, s: Scalar, x: Array) -> Number:
        """The running cost with which the `penalties` hold the state constraints."""
        return self.smooth(lambda: sum(each.rate(self.craft(s, x)) for each in self.penalties))

    def with_parts(self, parts: Sequence[Part]) -> Self:
        """This leg with a user's forces added, and a user's engine or end in place of its own."""
        return self._replace(
            forces=(*self.forces, *(part for part in parts if isinstance(part, Force))),
            engine=next((part for part in parts if isinstance(part, Engine)), self.engine),
            end=next((part for part in parts if isinstance(part, End)), self.end),
            constraints=tuple(filter(is_constraint, parts)),
        )

    def secular(self) -> "Leg":
        """This leg with only the secular part of each force, for the averaged problem."""
        leg = self.pointed(blur=_AVERAGED_BLUR)
        return _with_forces(leg, [force.secular() for force in self.forces])

    def scaled(self, strength: Number, *, short_period: bool = False) -> Self:
        """This leg with its shadow, forced coasts, pointing and secular forces at a `strength`.

        With `short_period`, the short-period forces are scaled instead.
        """
        forces = tuple(
            replace(force, strength=strength) if force.short_period == short_period else force
            for force in self.forces
        )
        scaled = self._replace(forces=forces)
        pauses = self.pauses and replace(self.pauses, strength=strength)
        if short_period:
            return scaled
        return scaled.shaded(strength=strength).pointed(strength=strength)._replace(pauses=pauses)

    def pointed(self, **changes: Numeric) -> Self:
        """This leg with fields of its pointing replaced, if it has limits on the pointing."""
        return self._replace(pointing=self.pointing and replace(self.pointing, **changes))

    def shaded(self, **changes: Numeric) -> Self:
        """This leg with fields of its shadow replaced, if it has a shadow."""
        return self._replace(shadow=self.shadow and replace(self.shadow, **changes))

    def smoothed(self, smoothing: Number) -> Self:
        """This leg with the given smoothing of the throttle, if it may coast."""
        return self if self.smoothing is None else self._replace(smoothing=smoothing)

    def starting_at(self, phase: float) -> Self:
        """This leg, starting from another phase on the initial orbit."""
        return self._replace(start=replace(self.start, phase=phase))


def hamiltonian(s: Scalar, x: Array, costate: Array, throttle: Scalar, leg: Leg) -> Scalar:
    """The Hamiltonian of a leg, maximised over the thrust direction."""
    return leg.optimum(s, x, costate, throttle).hamiltonian


def _with_forces(leg: Leg, stand_ins: list[Force | None]) -> Leg:
    pairs = zip(stand_ins, leg.forces, strict=True)
    return leg._replace(forces=tuple(replace(a, strength=b.strength) for a, b in pairs if a))


def _simplified(leg: Leg) -> Leg:
    return _with_forces(leg, [force.simplified() for force in leg.forces])


def pose(leg: Leg, *, averaged: bool = False) -> Dynamics:
    """The leg's optimal-control problem, exact or `averaged`, bound to the leg as its `args`."""
    shared: Keywords = {
        "initial_state": _initial_state,
        "initial_time": _initial_time,
        "final_time": _final_time,
        "terminal": _terminal,
        "payoff": payoff,
        "departure": Departure(_depart, leg.start.freedoms) if leg.start.freedoms else None,
    }
    if averaged:
        leg = leg._replace(forces=tuple(force for force in leg.forces if not force.short_period))
        return bind(Problem(_mean_hamiltonian, smooth=True, **shared), leg)
    gates = [_gate(leg.shadow, leg.coordinates)] if leg.shadow else []
    gates += [Gate(_pause_edge, depth=leg.pauses.strength)] if leg.pauses else []
    gates += [Gate(_engine_edge)] if leg.engine.branches else []
    switching: type[Switching] = _Timetabled if leg.timetable else Switching
    problem = Problem(
        hamiltonian,
        running_cost=_penalty if leg.penalties else None,
        gates=gates,
        switching=None
        if leg.smoothing is None
        else switching(leg.smoothing, scale=_switching_unit),
        simplify=_simplified,
        smooth=not leg.branches,
        **shared,
    )
    return bind(problem, leg)


class _Timetabled(Switching):
    """A throttle that switches only within the windows of the leg's timetable."""

    def decision(self, value: Scalar, t: Scalar, args: Leg) -> Scalar:
        assert args.timetable is not None
        return args.timetable.decision(value, t, args.coordinates.scale)


def _gate(shadow: Shadow, coordinates: Coordinates) -> Gate:
    grazing, clock = (
        shadow.grazing / (coordinates.scale * shadow.edge_unit),
        coordinates.clock_index,
    )
    if shadow.soft:
        return Gate(_edge, fraction=_light, depth=shadow.strength, grazing=grazing)
    return Gate(_edge, depth=shadow.strength, jumps=shadow.jumps, grazing=grazing, clock=clock)


# The problem's functions stand at the top of the module, where a stored kernel can name them.


def _penalty(s: Scalar, x: Array, throttle: Scalar, leg: Leg) -> Number:
    return leg.penalty(s, x)


def _mean_hamiltonian(s: Scalar, x: Array, costate: Array, throttle: Scalar, leg: Leg) -> Scalar:
    return mean_hamiltonian(x, costate, leg)


def _initial_state(leg: Leg) -> Array:
    return leg.start.state


def _initial_time(leg: Leg) -> Number:
    return leg.span[0]


def _final_time(leg: Leg) -> Scalar:
    return jnp.where(leg.fix_revolutions, leg.span[1], jnp.nan)


def _depart(parameters: Array, s: Scalar, x: Array, leg: Leg) -> tuple[Number, Array]:
    phase, state = leg.start.moved(parameters, leg.coordinates)
    return leg.coordinates.scale * phase, state


def _terminal(s: Scalar, x: Array, leg: Leg) -> Array:
    late = leg.fix_duration * (leg.coordinates.clock(s, x) - leg.duration)

    def miss() -> Array:
        return leg.miss(leg.craft(s, x))

    # The kinks of the pointing are no reason to look for any in the end.
    return jnp.append((unwatched(miss) if leg.pointing else miss()) - leg.end.slack, late)


def payoff(s: Scalar, x: Array, leg: Leg) -> Scalar:
    """The payoff to maximise: the weighted final mass, less the weighted time of flight."""
    mass, time = leg.coordinates.worth(x), leg.coordinates.clock(s, x)
    return leg.mass_weight * mass - leg.time_weight * time


def _switching_unit(s: Scalar, x: Array, leg: Leg) -> Number:
    return leg.coordinates.switching_unit(s, x)


def _edge(s: Scalar, x: Array, leg: Leg) -> Scalar:
    assert leg.shadow is not None
    return leg.shadow.edge(leg.craft(s, x))


def _pause_edge(s: Scalar, x: Array, leg: Leg) -> Scalar:
    assert leg.pauses is not None
    return leg.pauses.edge(leg.craft(s, x))


def _engine_edge(s: Scalar, x: Array, leg: Leg) -> Number:
    return leg.engine.edge(leg.craft(s, x))


def _light(s: Scalar, x: Array, leg: Leg) -> Number:
    return leg.light(leg.craft(s, x))
