"""The first guess: the transfer averaged over a revolution, which is solved with no guess."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from lt_jax.astro.elements import safe_hypot
from lt_jax.control.flow.gauss import Collocation
from lt_jax.control.flow.options import Options
from lt_jax.control.runtime.kernel import Kernel, on_host
from lt_jax.control.runtime.rewriting.fusion import fused
from lt_jax.control.search.multistart import distinct
from lt_jax.control.shooting.batch import solve_batch
from lt_jax.control.shooting.solution import Guess, Solution
from lt_jax.physics.coordinates.equinoctial import CLOCK, MASS, Equinoctial
from lt_jax.physics.ends.orbit import OrbitEnd, Polar
from lt_jax.transfers.leg import Leg, pose
from lt_jax.transfers.orbit.mean import averaged_start
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.search import free_angles, refine, tuning
from lt_jax.transfers.search.moves import filled, is_averaged, leg_of, miss_of, morph, retry, shoot

Estimate = tuple[np.ndarray, float]
"""A costate and a number of revolutions."""
_WIDEST = 2.4
"""The limit of Edelbaum's angle, π/2 times the turn of the plane. At π his flight would escape."""


@Kernel
@fused
def _estimate(start: Array, target: OrbitEnd, coordinates: Equinoctial) -> tuple[Array, Array]:
    """A costate, and the length in s, from an estimate of the delta-v in Edelbaum's manner.

    The costate of a state is the gradient of the payoff that can be had from it.
    """
    exhaust_speed = coordinates.exhaust_speed

    def miss(x: Array) -> Array:
        return target.miss(coordinates.craft(jnp.zeros(()), x))

    # Off the origin, so that a free node or periapsis gets a direction.
    start = start.at[1:4:2].add(1e-7)
    first = start[0] * jnp.sqrt(1 - start[1] ** 2 - start[2] ** 2)
    size = miss(start)[0]
    last = first * jnp.sqrt(jnp.where(target.fix_size, 1 / (1 + size / target.inverse_size), 1))
    speed = jnp.sqrt(first * last)
    # An argument of periapsis is met by turning the node, if the orbit is nearly equatorial.
    shaping = 0.8 * speed / jnp.maximum(jnp.linalg.norm(jax.jacfwd(miss)(start)[1:3, 3:5]), 1)

    def burn(x: Array) -> Array:
        size, *shape, h, k, _ = miss(x)
        tangent = safe_hypot(h, k) / (1 + safe_hypot(*x[3:5]) * target.plane.length)
        angle = jnp.pi * jnp.arctan(tangent)
        angle /= (1 + (angle / _WIDEST) ** 4) ** 0.25
        own = x[0] * jnp.sqrt(1 - x[1] ** 2 - x[2] ** 2)
        turn = 4 * own * jnp.where(target.fix_size, last, own) * jnp.sin(angle / 2) ** 2
        in_plane = (size / (first + last)) ** 2 + shaping**2 * (shape[0] ** 2 + shape[1] ** 2)
        delta_v = jnp.sqrt(in_plane + turn + 1e-20)
        return -x[MASS] * exhaust_speed * jnp.expm1(-delta_v / exhaust_speed)

    duration, gradient = jax.value_and_grad(burn)(start)
    return -jnp.append(gradient[:CLOCK], 1), duration * (first + last) * (first**2 + last**2) / 4


def plain(model: Model, leg: Leg) -> Leg:
    """The simplest form of a leg: least time, no shadow or forces, free anomaly and revolutions."""
    end = model.own_end or _standing(model, leg)
    leg = refine.blurred(leg)._replace(start=averaged_start(model.spec, leg), end=end)
    return quickest(refine.without_phase(leg).scaled(0.0))


def quickest(leg: Leg) -> Leg:
    """The leg posed for least time with free revolutions, and with any throttle smoothed."""
    free = leg.smoothed(tuning.SMOOTHING)._replace(fix_revolutions=0.0, fix_duration=0.0)
    return free._replace(mass_weight=0.0, time_weight=1.0)


def _standing(model: Model, leg: Leg) -> OrbitEnd:
    """The leg's end as an orbit that does not drift.

    A drifting node is left free, and the size is then kept apart from the start's, so that the
    transfer has some length.
    """
    end = cast(OrbitEnd, refine.orbit_end(model, leg).secular())
    if end.drift is None:
        return end
    free = Polar(end.plane.length, fix_length=1.0) if end.plane.length else end.plane
    end = replace(end, drift=None, plane=free if end.plane.fix_length else end.plane)
    size = averaged_start(model.spec, leg).state[0] ** 2
    if end.fix_size and abs(size / end.inverse_size - 1) < tuning.LEAST_RAISE:
        return replace(end, inverse_size=size * (1 - tuning.LEAST_RAISE))
    return end


def fine_options(leg: Leg) -> Options:
    """Tighter options for an averaged solve.

    They serve a flight whose delta-v is small beside the orbital speed, or whose phase matters.
    """
    length = min(1.0, leg.duration or leg.revolutions * leg.coordinates.revolution)
    return replace(
        tuning.AVERAGED,
        tolerance=min(1e-5 * length, 1e-2 * leg.coordinates.scale),
        step_tolerance=1e-8,
        max_step=length / 8,
        min_step=1e-9 * length,
        solver=Collocation(8, rtol=1e-9, atol=1e-10),
        jacobian_solver=Collocation(4, rtol=1e-4, atol=1e-8),
    )


def estimate(model: Model, leg: Leg) -> Estimate:
    """A rough costate and number of revolutions for the `plain` leg."""
    end, (_, f, g, h, k, *_) = _standing(model, leg), leg.start.state
    if end.node_follows and math.hypot(f, g) < 0.1 * math.hypot(h, k):
        # The periapsis of a nearly circular start turns at no cost, so it follows the node.
        shape = end.shape._replace(fix_angle=1.0, fix_vector=1.0)
        end = replace(
            end, shape=shape, plane=Polar(end.plane.length, fix_length=1.0), node_follows=0.0
        )
    costate, length = on_host(_estimate(leg.start.state, end, leg.coordinates))
    return filled(leg, costate), float(length / leg.coordinates.revolution)


def scattered(costate: ArrayLike, size: float, random: np.random.Generator) -> np.ndarray:
    """The costate with normal noise of this `size` added to its five element components."""
    noisy = np.array(costate)
    noisy[:MASS] += size * random.normal(size=CLOCK + 1)[:MASS]
    return noisy


def _least_time(leg: Leg, rough: Estimate, spreads: Sequence[float]) -> list[Solution]:
    """The averaged extremals of least time from guesses at these `spreads` about the estimate."""
    dynamics, random, members = pose(leg, averaged=True), np.random.default_rng(len(spreads)), []
    for size in spreads:
        costate = scattered(rough[0], size, random)
        end = leg._replace(revolutions=rough[1] * math.exp(size * random.normal())).span[1]
        members.append((dynamics, Guess(costate, end)))
    return [found for found in solve_batch(members, tuning.AVERAGED) if found.converged]


def _by_nearer_targets(leg: Leg, rough: Estimate) -> list[Solution]:
    """The averaged extremal of least time, by continuation from a target near the start."""
    slack = (1 - tuning.FIRST_SHARE) * miss_of(leg, leg.span[0], leg.start.state)
    near = leg._replace(
        end=replace(leg.end, slack=slack), revolutions=tuning.FIRST_SHARE * rough[1]
    )
    solution = shoot(near, Guess(rough[0]), tuning.AVERAGED, averaged=True)
    whole = replace(leg.end, slack=0 * slack)
    return distinct([morph(solution, end=whole, first_step=0.1, min_step=0.001)])


def extremals(model: Model, leg: Leg, rough: Estimate) -> list[Solution]:
    """The distinct averaged extremals of the `plain` leg that are found, best first."""
    leg = plain(model, leg)
    first, second, last = tuning.AVERAGED_SPREADS
    found = _least_time(leg, rough, first)
    agree = len(found) == len(first) and len(distinct(found, tuning.SAME)) == 1
    if not agree or -float(found[0].payoff) > tuning.EASY_DELTA_V * leg.start.state[0]:
        found += _least_time(leg, rough, second) + _by_nearer_targets(leg, rough)
    return distinct(found or _least_time(leg, rough, last), tuning.SAME)


def near(model: Model, leg: Leg, guess: Guess) -> Solution:
    """The averaged extremal from the costates and the revolutions of a similar transfer."""
    leg = refine.without_phase(refine.blurred(leg)).smoothed(tuning.SMOOTHING)
    ends = {"start": averaged_start(model.spec, leg), "end": leg.end.secular()}
    leg = leg._replace(fix_revolutions=0.0, penalties=(), **ends)  # type: ignore[arg-type]
    options = fine_options(leg) if model.drifts or leg.pauses else tuning.AVERAGED
    return free_angles.aimed(shoot(free_angles.held(leg), guess, options, averaged=True), leg)


def _with_objective(fastest: Solution, leg: Leg) -> Solution:
    """Continue the averaged transfer of least time to the payoff of `leg`.

    Where the engine may coast, time has a price as well, until the duration is fixed.
    """
    if leg.time_weight:
        return fastest
    # With the engine always on, the mass falls evenly, so these weights only rescale the costate.
    waiting = 0.0 if leg.smoothing is None else 2.0
    costate = np.asarray(fastest.guess.costate) * (1 + waiting)
    costate[MASS], costate[CLOCK] = costate[MASS] + refine.full_worth(leg), -waiting
    weighted = leg_of(fastest)._replace(mass_weight=1.0, time_weight=waiting)
    guess = Guess(costate, departure=fastest.guess.departure)
    found = shoot(weighted, guess, fastest.options, averaged=is_averaged(fastest))
    return found if found.converged else morph(fastest, weighted, first_step=0.1, min_step=1e-3)


def with_surroundings(solution: Solution) -> Solution:
    """Switch on the perturbations, the pointing, and the shadow and forced coasts, in turn."""
    if not solution.converged:
        return solution
    if (leg := leg_of(solution)).pauses:  # their edges may be brief beside the flight
        finer = replace(solution.options, min_step=solution.options.min_step / 1e3)
        solution = replace(solution, options=fine_options(leg) if is_averaged(solution) else finer)
    if leg.forces:
        pushed = leg._replace(forces=leg.scaled(1.0).forces)
        solution = morph(solution, pushed, min_step=0.005)
    if leg.pointing:
        solution = morph(solution, leg_of(solution).pointed(strength=1.0), min_step=0.005)
    return morph(solution, leg_of(solution).scaled(1.0)) if leg.gated else solution


def _clock(solution: Solution) -> float:
    return float(np.asarray(solution.final_state)[CLOCK])


def _with_coasts(solution: Solution, duration: float) -> Solution:
    """Lower the price of time until a coast appears; before that, the duration cannot move."""
    least = _clock(solution)
    while _clock(solution) < min(duration, 1.01 * least):
        price = leg_of(solution).time_weight / 2
        least_step = 0.02 if is_averaged(solution) else 1e-3
        if (
            price < 0.01
            or not (cheaper := morph(solution, time_weight=price, min_step=least_step)).converged
        ):
            break
        solution = cheaper
    return solution


def for_leg(fastest: Solution, leg: Leg, *, bare: bool = False) -> Solution:
    """Continue the averaged transfer of least time to that of `leg`, with free revolutions.

    If `bare`, the perturbations and the shadow stay off.
    """
    solution = _with_objective(fastest, leg)
    solution = solution if bare else free_angles.aimed(with_surroundings(solution), leg)
    if not (leg.fix_duration and solution.converged):
        return solution
    solution = _with_coasts(solution, leg.duration)
    natural = _clock(solution)
    timed = retry(solution, time_weight=0.0, fix_duration=1.0, duration=natural)
    return morph(timed, duration=leg.duration, min_step=0.002)
