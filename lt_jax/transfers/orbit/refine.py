"""From a first extremal to the one that was asked for."""

import math

from lt_jax.control.smoothing import sharpen
from lt_jax.control.solution import Solution
from lt_jax.transfers.orbit import angular_range
from lt_jax.transfers.orbit.case import Case
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.orbit.problem import case_of, morph, retry, shoot_briefly
from lt_jax.transfers.outcome import Progress

GRAZING = 0.3
"""While a search goes on, jumps fade on passes shorter than this share of a central one."""
_TIGHTER = (0.15, 0.07, 0.03)


def searching(model: Model, case: Case) -> Case:
    """The case without what makes shooting fragile, which `polish` restores.

    Near a day's period, tesseral harmonics ripple the payoff with the longitude under the
    spacecraft. The ripples are small, but trap a root search that moves the range.
    """
    fades = case.surroundings.shadow == "cylinder" and case.jumps
    return case._replace(
        grazing=GRAZING if fades else 0.0, tesserals=float(not model.has_tesserals)
    )


def nearest_revolutions(model: Model, case: Case, natural: float) -> float:
    """The number of revolutions nearest to `natural` that the mission allows."""
    stated, (low, high) = model.spec.revolutions, model.allowed_revolutions
    natural = min(max(natural, low), high)
    phase = 0.0
    if model.rendezvous:
        phase = float(case.target.longitude - case.start_longitude) / math.tau % 1
        if not isinstance(stated, str):
            # A whole number counts the extra revolutions; a fraction means the nearest arrival.
            natural = stated + phase if stated % 1 == 0 else stated
    elif stated != "best-whole":
        return natural if stated == "free" else float(stated)
    whole = max(round(natural - phase), math.ceil(low - phase), int(phase < 1e-9))
    return phase + (whole if whole + phase <= high else whole - 1)


def choose_range(model: Model, solution: Solution, progress: Progress, *, afresh: bool) -> Solution:
    """Move to the best start point and revolutions; unless `afresh`, by whole revolutions only."""
    (low, high), moves = model.allowed_revolutions, [(0.0, 0.0)]
    if afresh:
        freedom = {"free_start": model.free_start, "free_end": model.free_end}
        moves = angular_range.promising(solution, **freedom, end_held=model.end_is_held)
    if moves != [(0, 0)] or isinstance(model.spec.revolutions, str):
        progress("choosing the revolutions" + " and the start point" * model.free_start)
    found = [solution]
    for change, start in moves:
        revolutions = case_of(solution).revolutions + change
        change += model.free_end * ((revolutions < low) - (revolutions > high))
        moved = angular_range.shifted(solution, change, start=start)
        if not moved.converged and model.free_end and change < 0:  # too few may be infeasible
            moved = angular_range.shifted(solution, change + 1, start=start)
        if isinstance(model.spec.revolutions, str):
            moved = angular_range.walk(moved, (low, high))
        found.append(moved)
    return angular_range.best(found)


def polish(model: Model, solution: Solution, progress: Progress) -> Solution:
    """Make the switches and jumps exact, and whatever is free stationary."""
    if solution.converged and case_of(solution).smoothing:
        progress("sharpening the switches")
        solution = sharpen(solution)
    if not solution.converged:
        return solution
    if model.free_start:
        solution = angular_range.polish_start(solution, end_follows=not model.end_is_held)
    if case_of(solution).tesserals < 1:
        progress("adding the tesseral harmonics")
        if not (solution := _with_tesserals(model, solution)).converged:
            return solution
    if model.free_end and case_of(solution).fix_revolutions:
        solution = angular_range.release(solution)
        if (case := case_of(solution)).fix_revolutions and case.fix_duration:
            solution = angular_range.settle_end(solution)
    if case_of(solution).grazing:
        progress("restoring the jumps of grazing eclipses")
        solution = _tighten(solution)
    return solution


def _with_tesserals(model: Model, zonal: Solution) -> Solution:
    """In the whole field, where a revolution more or less may have become the better."""
    case, (low, high) = case_of(zonal), model.allowed_revolutions
    steps = (1, -1) if isinstance(model.spec.revolutions, str) and case.fix_revolutions else ()
    rivals = [angular_range.shifted(zonal, n) for n in steps if low <= case.revolutions + n <= high]
    return angular_range.best(
        morph(each, tesserals=1.0, min_step=0.01) for each in (zonal, *rivals)
    )


def _tighten(solution: Solution) -> Solution:
    """Fade fewer jumps, for as long as an extremal exists and is no worse.

    Where the optimum just touches the shadow, the exact jump is infinite and none exists.
    """
    case = case_of(solution)
    ladder = [*(grazing for grazing in _TIGHTER if grazing < case.grazing), 0.0]
    while ladder:
        trial = shoot_briefly(
            case._replace(grazing=ladder.pop(0)), solution.guess, solution.options
        )
        if not (trial.converged and trial.payoff >= solution.payoff - 1e-8):
            break
        solution = trial
        if trial.search.evaluations == 1:  # no pass is short enough to be faded
            ladder = ladder[-1:]
    return solution


def on_phase(model: Model, solution: Solution, case: Case) -> Solution:
    """Add the target's true anomaly, where its periapsis or node is free."""
    target = case.target
    if not (target.fix_anomaly and solution.converged):
        return solution
    miss = float(target.miss(solution.final_time / case.units.scale, solution.final_state)[5])
    if model.spec.revolutions == "free":
        solution = angular_range.shifted(solution, -miss / math.tau)
        if not solution.converged:
            return solution
        miss = float(target.miss(solution.final_time / case.units.scale, solution.final_state)[5])
    reached = target._replace(anomaly=target.anomaly + miss)
    free = float(model.spec.revolutions != "free")
    return morph(retry(solution, target=reached, fix_revolutions=free), target=target)
