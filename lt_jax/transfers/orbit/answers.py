"""From what the search finds to answers: finished, checked, and no saddles."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice

from lt_jax.control.results import RESULTS
from lt_jax.control.runtime import budget
from lt_jax.control.runtime.threads import meanwhile
from lt_jax.control.search.descent import step_off
from lt_jax.control.search.strategy import MOST_DESCENTS, Found, log, until_unrefuted
from lt_jax.errors import NoSolutionError
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.orbit.outcome import OrbitOutcome
from lt_jax.transfers.orbit.shortfall import Unconverged
from lt_jax.transfers.outcome import Progress
from lt_jax.transfers.search import (
    angular_range,
    bending,
    grazing,
    refine,
    strategies,
    tuning,
)
from lt_jax.transfers.search.direct import route
from lt_jax.transfers.search.direct.stage import Stage

MARGIN = 1e-5
"""Of the cost. An extremal is preferred to a flight that is cheaper by no more."""


def of_the_direct_method(model: Model, stages: Iterable[Stage], progress: Progress) -> OrbitOutcome:
    """The first flight of the direct method that passes its check; or the extremal beside it."""
    faults = []
    for stage in stages:
        progress("checking")
        flown = OrbitOutcome(model, stage.solution, "table", gain=stage.descent.gain / stage.cost)
        if (fault := flown.fault()) is not None:
            log.info("a flight of the direct method was refused: %s", fault)
            faults.append(fault)
            continue
        if model.spec.selection.method == "direct":
            return flown
        with contextlib.suppress(budget.OutOfTime, NoSolutionError):
            found = [Found(flown.strategy, route.extremal_beside(stage, progress))]
            exact = first_unrefuted(sound(model, found, progress), progress)
            if exact.cost <= flown.cost + MARGIN * abs(flown.cost):
                return exact
        return flown
    if faults:
        raise NoSolutionError(f"no flight was acceptable; the best was refused: {faults[0]}")
    raise Unconverged("the direct method did not reach the target")


def first_unrefuted(outcomes: Iterator[OrbitOutcome], progress: Progress) -> OrbitOutcome:
    """Step off each saddle, or else pass over it. If nothing else is found, the best saddle."""
    seen: list[OrbitOutcome] = []
    walk = until_unrefuted(outcomes, lambda each: each.refuted, partial(_beside, progress=progress))
    try:
        for outcome in islice(walk, MOST_DESCENTS + 1):
            seen.append(outcome)
    except (NoSolutionError, budget.OutOfTime):
        if not seen:
            raise
    return min(reversed(seen), key=lambda each: (each.refuted, each.cost))


def _beside(saddle: OrbitOutcome, progress: Progress) -> OrbitOutcome | None:
    progress("stepping off an extremal that is no optimum")
    model, certificate = saddle.model, saddle.certificate
    assert certificate is not None and certificate.descent is not None
    origin, leg = saddle.solution, saddle.leg
    spiral = leg.revolutions > tuning.FEW_REVOLUTIONS and not refine.has_phase(leg)
    if spiral:  # with its revolutions held, shooting converges from much further away
        origin = angular_range.shifted(origin, 0)
    near = step_off(origin, certificate)[:2] if origin.converged else []
    if spiral and near:
        near[0] = refine.choose_range(model, near[0], progress, afresh=True)[0]
    if model.free_start and abs(certificate.descent[-2]) > 0.1:
        shifts = [(-start * model.end_is_held, start) for start in (0.05, -0.05)]
        near += [angular_range.shifted(saddle.solution, more, start=by) for more, by in shifts]
    if model.free_end:
        moved = (angular_range.shifted(saddle.solution, more) for more in (0.05, -0.05))
        near += [angular_range.climb_end(each) for each in moved if each.converged]
    for solution in near:
        better = OrbitOutcome(model, refine.polish(model, solution, progress), "descent")
        if better.solution.converged and better.cost < saddle.cost and better.fault() is None:
            return better
    return None


def sound(model: Model, found: Iterable[Found], progress: Progress) -> Iterator[OrbitOutcome]:
    """Those that pass their check; and at the end, the error that says why no more do."""
    faults: list[str] = []
    try:
        yield from _passing(model, found, faults, progress)
    except budget.OutOfTime:
        if not faults:  # a refusal says more than the clock does
            raise
        raise NoSolutionError(f"search.max_seconds ran out, and {no_solution(faults)}") from None
    raise no_solution(faults)


def _passing(
    model: Model, found: Iterable[Found], faults: list[str], progress: Progress
) -> Iterator[OrbitOutcome]:
    bent = None  # an answer that is held back, as the next extremal may now be better
    try:
        for name, solution in found:
            if solution.ended(RESULTS.singular_arc):
                faults.append("its throttle stays part open, as on a singular arc")
            if not solution.converged:
                continue
            progress("checking")
            outcome = OrbitOutcome(model, solution, name)
            if bent and bent.cost <= outcome.cost:
                yield bent
                bent = None
            outcome = finished(outcome, progress)
            if (fault := _certified_fault(outcome)) is not None:
                log.info("an extremal of %s was refused: %s", name, fault)
                faults.append(fault)
                continue
            log.info("%s gave the answer", name)
            outcome, bent = min(filter(None, (outcome, bent)), key=lambda each: each.cost), None
            if outcome.leg.penalties and name == strategies.SURVEY.name:
                bent = outcome
            else:
                yield outcome
    except budget.OutOfTime:
        if bent is None:
            raise
    yield from filter(None, [bent])


def _certified_fault(outcome: OrbitOutcome) -> str | None:
    """The outcome's fault. Any certificate that is wanted is found meanwhile."""
    if outcome.model.spec.selection.certify:
        return meanwhile(partial(getattr, outcome, "certificate"), outcome.fault)
    return outcome.fault()


def finished(first: OrbitOutcome, progress: Progress) -> OrbitOutcome:
    """Bent to its limits, and with its grazing passes as exact as they get."""
    first = _less_regularised(first, progress)
    if not bending.is_due(first.model, first.solution, first.history):
        return first
    progress("bending the path to its limits")
    return OrbitOutcome(first.model, bending.tightened(first.model, first.solution), first.strategy)


def _less_regularised(first: OrbitOutcome, progress: Progress) -> OrbitOutcome:
    """Until the regularised jumps cost next to nothing, or the time is up."""
    best, shadow = first, first.leg.shadow
    if not (shadow and shadow.grazing and not shadow.soft):
        return first
    if first.grazing_loss > tuning.GRAZING_LOSS:
        progress("closing in on the passes that touch the shadow")
        with contextlib.suppress(budget.OutOfTime):
            for solution in grazing.ever_less_regularised(first.solution):
                best = OrbitOutcome(first.model, solution, first.strategy)
                if best.grazing_loss <= tuning.GRAZING_LOSS:
                    break
    return best


def no_solution(faults: Sequence[str | None]) -> NoSolutionError:
    """The error for a search whose extremals, best first, had these faults."""
    if faults:
        return NoSolutionError(f"no extremal was acceptable; the best was refused: {faults[0]}")
    return Unconverged("the shooting did not converge")
