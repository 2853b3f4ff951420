"""Refine a search's first extremal into the mission's: exact, and with every free end optimal."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from lt_jax.control.flow.options import Options
from lt_jax.control.shooting.solution import Guess, Solution
from lt_jax.physics.ends.energy import Approach
from lt_jax.physics.ends.orbit import OrbitEnd
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.outcome import Progress
from lt_jax.transfers.search import angular_range, schedule, tuning
from lt_jax.transfers.search.moves import (
    leg_of,
    miss_of,
    morph,
    payoff_of,
    retry,
    rough,
    shoot,
    shoot_briefly,
)


def searching(model: Model, leg: Leg) -> Leg:
    """The leg without what makes shooting fragile, which `polish` restores."""
    has_jumps = leg.shadow is not None and not leg.shadow.soft and leg.shadow.jumps
    leg = blurred(leg.shaded(grazing=tuning.GRAZING) if has_jumps else leg)
    return leg.scaled(0.0, short_period=True) if model.has_short_periods else leg


def blurred(leg: Leg, blur: float = tuning.ENGINE_BLUR) -> Leg:
    """The leg with the jumps of its engine and of its pointing smoothed."""
    return leg._replace(engine=leg.engine.blurred(blur)).pointed(blur=blur)


def grazing(leg: Leg) -> float:
    """The parameter that regularises the jumps at a leg's shadow; 0 if they are exact."""
    return float(leg.shadow.grazing) if leg.shadow else 0.0


def full_worth(leg: Leg) -> float:
    """The initial mass as a payoff: that of a transfer of least propellant that spends none."""
    return float(leg.coordinates.worth(leg.start.state))


def orbit_end(model: Model, leg: Leg) -> OrbitEnd:
    """The leg's end if that is an orbit, or else an orbit that stands for it."""
    return leg.end if isinstance(leg.end, OrbitEnd) else model.aim()


def has_phase(leg: Leg) -> bool:
    """Whether the leg's end fixes a true anomaly, with its periapsis or node free."""
    return isinstance(leg.end, OrbitEnd) and bool(leg.end.fix_anomaly)


def without_phase(leg: Leg) -> Leg:
    """The leg with the true anomaly of its end left free."""
    return (
        leg._replace(end=replace(leg.end, fix_anomaly=0.0))
        if isinstance(leg.end, OrbitEnd)
        else leg
    )


def idle_revolutions(model: Model, leg: Leg) -> list[float]:
    """The revolutions of a coast for the duration: on the initial orbit, and on the target.

    The second is left out if the target's size is free.
    """
    (v, f, g, *_), end = leg.start.state, orbit_end(model, leg)
    sizes = [v**2 * (1 - f**2 - g**2)] + [end.inverse_size] * int(end.fix_size)
    return [float(leg.duration * size**1.5 / leg.coordinates.revolution) for size in sizes]


def revolution_range(model: Model, leg: Leg, natural: float) -> tuple[float, float]:
    """The range of revolutions to search.

    It lies about the estimate `natural`, less what the excess speeds at the ends may save. For a
    fixed duration, it lies between the revolutions of a coast on either orbit.
    """
    speeds = sum(getattr(end, "excess_speed_km_s", 0.0) for end in (leg.start, leg.end))
    saved = float(speeds / leg.coordinates.speed_km_s / leg.coordinates.revolution)
    low, high = 0.4 * max(natural - saved, 0.0), 1.4 * natural + 1
    if leg.fix_duration:
        flown = idle_revolutions(model, leg)
        low, high = 0.9 * min(flown), 1.1 * max(flown)
    fewest, most = model.allowed_revolutions
    return min(max(low, fewest), most), max(min(high, most), fewest)


def nearest_revolutions(model: Model, leg: Leg, natural: float) -> float:
    """The number of revolutions nearest to `natural` that the mission allows."""
    stated, (low, high) = model.spec.revolutions, model.allowed_revolutions
    natural = min(max(natural, low), high)
    phase = 0.0
    if model.rendezvous:
        phase = float(orbit_end(model, leg).longitude - leg.start.phase) / math.tau % 1
        if not isinstance(stated, str):
            # A whole number counts the extra revolutions; a fraction means the nearest arrival.
            natural = stated + phase if stated % 1 == 0 else stated
    elif stated != "best-whole":
        return natural if stated == "free" else float(stated)
    whole = max(round(natural - phase), math.ceil(low - phase), int(phase < 1e-9))
    return phase + whole - (whole + phase > high and whole + phase > 1)


def spanning(model: Model, leg: Leg, natural: float) -> Leg:
    """The leg with the number of revolutions nearest to `natural` that the mission allows.

    If the place of arrival is fixed and the start is free, the start is moved to suit.
    """
    if model.free_start and model.rendezvous:
        natural = float(np.clip(natural, *model.allowed_revolutions))
        leg = leg.starting_at(float(orbit_end(model, leg).longitude - math.tau * natural))
    return leg._replace(revolutions=nearest_revolutions(model, leg, natural))


def choose_range(
    model: Model, solution: Solution, progress: Progress, *, afresh: bool
) -> list[Solution]:
    """Solutions for other start points and revolutions, best first.

    Unless `afresh`, only whole revolutions are added or dropped.
    """
    if (model.level_end and not leg_of(solution).fix_revolutions) or model.drifts:
        return [solution]
    if leg_of(solution).burn_bias:  # where schedules cost the same, so do counts of revolutions
        return [solution]
    (low, high), moves = model.allowed_revolutions, [(0.0, 0.0)]
    if afresh and (model.free_start or not model.level_end):
        freedom = {"free_start": model.free_start, "free_end": model.free_end}
        moves = angular_range.promising(solution, **freedom, end_held=model.end_is_held)
    if moves != [(0, 0)] or isinstance(model.spec.revolutions, str):
        progress("choosing the revolutions" + " and the start point" * model.free_start)
    found = [solution]
    for change, start in moves:
        revolutions = float(leg_of(solution).revolutions + change)
        change += model.free_end * ((revolutions < low) - (revolutions > high))
        moved = angular_range.shifted(solution, change, start=start)
        if not moved.converged and model.free_end and change < 0:  # too few may be infeasible
            moved = angular_range.shifted(solution, change + 1, start=start)
        whole = isinstance(model.spec.revolutions, str)
        found += angular_range.walk(moved, (low, high)) if whole else [moved]
    if found[1:] and solution is angular_range.ranked(found)[0] and moves != [(0, 0)]:
        # The payoff's map from H misled, as it may with a strong engine.
        found += choose_range(model, solution, progress, afresh=False)
    places = {
        (round(leg_of(s).span[0], 9), round(leg_of(s).span[1], 9)): s for s in found if s.converged
    }
    return angular_range.ranked(places.values())


def best_polished(model: Model, rivals: Iterable[Solution], progress: Progress) -> Solution:
    """Polish the first of the `rivals`, and return the best.

    The next two are polished too if the first fails, or if the short-period forces may have changed
    the order.
    """
    first, *others = rivals
    best = polish(model, first, progress)
    doubtful = model.has_short_periods or not best.converged
    reach = tuning.RIVAL_REACH * abs(payoff_of(best) - payoff_of(first)) if doubtful else 0
    close = [each for each in others[:2] if payoff_of(first) - payoff_of(each) < reach]
    return angular_range.ranked([best, *(polish(model, each, progress) for each in close)])[0]


def exact_options(model: Model, solution: Solution) -> Options:
    """The options with which a rough solution is solved to the mission's full tolerance."""
    return replace(
        model.options(leg_of(solution).revolutions),
        max_steps=solution.options.max_steps,
        jacobian_solver=solution.options.jacobian_solver,
    )


def _exact(model: Model, solution: Solution) -> Solution:
    if (
        not solution.converged
        or solution.options.tolerance <= (options := exact_options(model, solution)).tolerance * 10
    ):
        return solution
    return shoot(leg_of(solution), solution.guess, options)


def sharpened(model: Model, solution: Solution, progress: Progress) -> Solution:
    """Continue a solution until the jumps of the thrust and the throttle's switches are exact."""
    if solution.converged and (leg := leg_of(solution)).blur:
        solution = morph(solution, blurred(leg, tuning.ENGINE_BLUR / 10), min_step=0.1)
        solution = morph(solution, blurred(leg, 0.0), min_step=0.3)
    if not (solution.converged and leg_of(solution).smoothing):
        return solution
    progress("sharpening the switches")
    return schedule.sharpened(replace(solution, options=exact_options(model, solution)))


def polish(model: Model, solution: Solution, progress: Progress) -> Solution:
    """Make the solution, its switches and its jumps exact, and whatever is free stationary."""
    solution = sharpened(model, solution, progress)
    if model.free_start and (solution := _exact(model, solution)).converged:
        solution = angular_range.polish_start(solution, end_follows=not model.end_is_held)
    if solution.converged and any(force.strength < 1 for force in leg_of(solution).forces):
        progress("adding the higher harmonics")
        whole, solution = (
            leg_of(solution).scaled(1.0, short_period=True),
            replace(solution, options=rough(solution.options)),
        )
        solution = morph(solution, whole, first_step=tuning.FIRST_SHORT_PERIOD, min_step=0.01)
    if not (solution := _exact(model, solution)).converged:
        return solution
    if model.free_end and leg_of(solution).burn_bias:
        solution = angular_range.release(solution) if model.drifts else solution
    elif model.free_end and leg_of(solution).fix_revolutions:
        trimmed = angular_range.to_shadow_entry(solution) if model.level_end else None
        solution = trimmed or angular_range.settle_end(solution)
    if grazing(leg_of(solution)):
        progress("restoring the jumps of grazing eclipses")
        solution = _tighten(solution)
    if model.free_start and (model.free_end or model.has_short_periods or leg_of(solution).shadow):
        solution = _start_again(model, solution)
    return _centred(solution) if isinstance(leg_of(solution).start, Approach) else solution


def _centred(solution: Solution) -> Solution:
    """A capture solved again, with its revolutions counted from its optimal start."""
    leg, departure = leg_of(solution), np.array(solution.guess.departure)
    turn, departure[2] = float(departure[2]), 0.0
    leg = leg.starting_at(leg.start.phase + turn)
    leg = leg._replace(revolutions=leg.revolutions - turn / math.tau)
    return shoot(leg, Guess(solution.guess.costate, departure=departure), solution.options)


def _start_again(model: Model, solution: Solution) -> Solution:
    """Optimise the start point again, as the later stages of `polish` move it a little."""
    again = angular_range.polish_start(solution, end_follows=not model.end_is_held)
    again = angular_range.release(again) if model.free_end else again
    as_free = leg_of(again).fix_revolutions <= leg_of(solution).fix_revolutions
    return again if as_free and payoff_of(again) >= payoff_of(solution) - 1e-10 else solution


def _tighten(solution: Solution) -> Solution:
    """Regularise fewer jumps, for as long as an extremal exists and is no worse.

    Where the optimum just touches the shadow, the exact jump is infinite and none exists.
    """
    leg = leg_of(solution)
    levels = [*(level for level in tuning.TIGHTER_GRAZING if level < grazing(leg)), 0.0]
    while levels:
        trial = shoot_briefly(leg.shaded(grazing=levels.pop(0)), solution.guess, solution.options)
        if payoff_of(trial) < payoff_of(solution) - 1e-8:
            break
        solution = trial
        if int(trial.search.evaluations) == 1:  # no pass is short enough to be regularised
            levels = levels[-1:]
    return solution


def on_phase(model: Model, solution: Solution, leg: Leg) -> Solution:
    """Add the target's true anomaly, where its periapsis or node is free."""
    if not (isinstance(end := leg.end, OrbitEnd) and end.fix_anomaly and solution.converged):
        return solution
    miss = miss_of(leg, solution.final_time, solution.final_state)[5]
    if end.drift is not None:  # the target moves about as fast as the craft
        reached = replace(end, anomaly=end.anomaly + miss)
        held = retry(angular_range.release(solution), end=reached, fix_revolutions=0.0)
        ways = (replace(end, anomaly=end.anomaly + math.copysign(k, miss)) for k in (0, math.tau))
        moved = (morph(held, end=way, first_step=0.25, min_step=0.01) for way in ways)
        return angular_range.ranked(moved)[0]
    if model.spec.revolutions == "free":
        # The anomaly is met once before the best end and once after. The first may be too soon.
        later = -miss / math.tau % 1
        both = (angular_range.shifted(solution, change) for change in (later, later - 1))
        solution = angular_range.ranked(both)[0]
        if not solution.converged:
            return solution
        miss = miss_of(leg, solution.final_time, solution.final_state)[5]
    reached = replace(end, anomaly=end.anomaly + miss)
    free = float(model.spec.revolutions != "free")
    return morph(retry(solution, end=reached, fix_revolutions=free), end=end)
