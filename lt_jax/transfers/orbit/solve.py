"""Solve an orbit transfer, from nothing or from a neighbour."""

from collections.abc import Iterable, Iterator

import numpy as np

from lt_jax.control.solution import Guess, Solution
from lt_jax.errors import NoSolutionError
from lt_jax.transfers.orbit import averaged, refine, seeds
from lt_jax.transfers.orbit.case import CLOCK, MASS, Case
from lt_jax.transfers.orbit.few_revolutions import revolution_range, survey
from lt_jax.transfers.orbit.many_revolutions import from_averaged
from lt_jax.transfers.orbit.model import Model, model_of
from lt_jax.transfers.orbit.outcome import OrbitOutcome
from lt_jax.transfers.orbit.problem import case_of, shoot
from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.orbit.target import wrap
from lt_jax.transfers.outcome import Progress, silent

FEW_REVOLUTIONS = 12
"""Below this, guesses are scattered; above it, the averaged problem gives the guess."""


def solve(
    spec: OrbitTransfer, *, guess: np.ndarray | None = None, progress: Progress = silent
) -> OrbitOutcome:
    """The best transfer that is found and passes its check."""
    model = model_of(spec)
    case = model.case()
    if _is_on_target(model, case):
        return _first_sound(model, [_idle(model, case)], progress)
    if guess is not None:
        return _first_sound(model, _from_seed(model, case, guess, progress), progress)
    outcomes, failures = [], []
    for variant in variants(case):
        try:
            outcomes.append(_first_sound(model, candidates(model, variant, progress), progress))
        except NoSolutionError as failure:
            failures.append(failure)
    if outcomes:
        return min(outcomes, key=lambda outcome: outcome.cost)
    refuse_if_too_short(spec, progress)
    raise failures[0]


def variants(case: Case) -> list[Case]:
    """The problems among whose optima the best lies."""
    return [case, seeds.circularised(case)] if case.target.linear else [case]


def candidates(model: Model, case: Case, progress: Progress) -> Iterator[Solution]:
    """Extremals with no guess, the likeliest to be best first."""
    costate, natural = averaged.estimate(case)
    fastest: list[Solution] = []
    if (
        model.spec.central_body != "sun"
        or revolution_range(model, case, natural)[0] > FEW_REVOLUTIONS
    ):
        progress("solving the averaged transfer")
        fastest = averaged.extremals(case)
    if fastest:
        costate, natural = np.asarray(fastest[0].guess.costate), case_of(fastest[0]).revolutions
    span = revolution_range(model, case, natural)
    flown = np.mean(span) if case.fix_duration else natural
    starts = model.spec.selection.starts or (1024 if case.fix_duration else 64)
    if flown <= FEW_REVOLUTIONS:
        yield from survey(model, case, costate, natural, starts, progress)
    for mean in fastest:
        yield from from_averaged(model, case, mean, progress)
    if flown <= 3 * FEW_REVOLUTIONS and not case.fix_duration:
        yield from survey(model, case, costate, natural, 4 * starts, progress)


def refuse_if_too_short(spec: OrbitTransfer, progress: Progress) -> None:
    """Raise if the duration is below that of the transfer of least time."""
    if spec.duration_days is None:
        return
    progress("finding the least duration")
    anywhere = spec.selection._replace(**dict.fromkeys(spec.selection._fields[:5]))
    quickest = spec._replace(objective="time", coast=False, duration_days=None, selection=anywhere)
    try:
        least = solve(quickest, progress=progress).cost
    except NoSolutionError:
        return
    if spec.duration_days < least:
        raise NoSolutionError(
            f"a duration of {spec.duration_days:g} days is below the least possible, "
            f"{least:.6g} days: lengthen transfer.duration_days or raise the thrust"
        )


def _first_sound(model: Model, solutions: Iterable[Solution], progress: Progress) -> OrbitOutcome:
    faults = []
    for solution in filter(lambda s: s.converged, solutions):
        progress("checking")
        outcome = OrbitOutcome(model, solution)
        if (fault := outcome.fault()) is None:
            return outcome
        faults.append(fault)
    if faults:
        raise NoSolutionError(f"no extremal was acceptable; of the best, {faults[0]}")
    advice = "" if model.spec.revolutions == "free" else ', revolutions = "free"'
    raise NoSolutionError(
        f"the shooting did not converge; try a larger search.starts{advice}, or the result of a "
        "similar mission as the guess"
    )


def _is_on_target(model: Model, case: Case) -> bool:
    """Whether doing nothing is optimal."""
    if (
        model.meets_planet
        or case.excess_speed is not None
        or not isinstance(model.spec.revolutions, str)
    ):
        return False
    if case.fix_duration and (
        case.surroundings.perturbed or model.ends[1].true_anomaly_deg is not None
    ):
        return False
    late = wrap(float(case.target.longitude - case.start_longitude)) * model.rendezvous
    miss = np.append(case.target.miss(case.start_longitude, case.start), late)
    return bool(np.max(np.abs(miss)) < 1e-11)


def _idle(model: Model, case: Case) -> Solution:
    costate = np.zeros(7)
    costate[MASS], costate[CLOCK] = case.mass_weight * case.exhaust_speed, -case.time_weight
    if not case.fix_duration:
        return shoot(case._replace(fix_revolutions=1.0), Guess(costate), model.options(1))
    revolutions = float(np.mean(revolution_range(model, case, 0)))
    return shoot(case._replace(revolutions=revolutions), Guess(costate), model.options(revolutions))


def _from_seed(
    model: Model, case: Case, seed: np.ndarray, progress: Progress
) -> Iterator[Solution]:
    """From the exact problem to softer ones, which converge from further away."""
    case, guess = seeds.unpack(model, case, seed)
    options, softer = model.options(case.revolutions), [case]
    if case.grazing < refine.searching_grazing(case):
        softer.append(case._replace(grazing=refine.searching_grazing(case)))
    if case.smoothing is not None:
        softer += [softer[-1]._replace(smoothing=value) for value in (0.01, averaged.SMOOTHING)]
    for attempt in softer:
        solution = shoot(attempt, guess, options)
        if solution.converged and case.revolutions > FEW_REVOLUTIONS and case.fix_revolutions:
            solution = refine.choose_range(model, solution, progress, afresh=False)
        yield refine.polish(model, solution, progress)
