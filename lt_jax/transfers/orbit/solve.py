"""Solve an orbit transfer, from nothing or from a neighbour."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import filterfalse
from typing import TypeVar

import numpy as np

from lt_jax.control.certificate.verdict import prepare_certificate
from lt_jax.control.runtime import budget
from lt_jax.control.runtime.threads import in_background
from lt_jax.control.search.multistart import distinct
from lt_jax.control.search.strategy import Found
from lt_jax.control.shooting.extremal import prepare_extremal
from lt_jax.control.shooting.solution import Guess
from lt_jax.errors import GuessError, NoSolutionError
from lt_jax.transfers.leg import Leg, pose
from lt_jax.transfers.orbit import answers, choices, tank
from lt_jax.transfers.orbit.model import Model, model_of
from lt_jax.transfers.orbit.optimality import freedom_of
from lt_jax.transfers.orbit.outcome import OrbitOutcome
from lt_jax.transfers.orbit.shortfall import TooShort, Unconverged, Unreached, explained
from lt_jax.transfers.orbit.spec import OrbitTransfer, Selection
from lt_jax.transfers.orbit.trajectory import describe, leaves_against_primer
from lt_jax.transfers.outcome import Progress, silent
from lt_jax.transfers.sampling import prepare_sampling
from lt_jax.transfers.search import (
    averaged,
    idle,
    refine,
    seeds,
    strategies,
    tuning,
)
from lt_jax.transfers.search.direct import route
from lt_jax.transfers.search.moves import cost_of
from lt_jax.transfers.search.task import Task
from lt_jax.transfers.verify.flight import prepare_flight

Variant = TypeVar("Variant")


class _Stopped(Unreached):
    """The time ran out."""


def solve(
    spec: OrbitTransfer, *, guess: np.ndarray | None = None, progress: Progress = silent
) -> OrbitOutcome:
    """The best transfer that is found and passes its check."""
    with explained(spec):
        if spec.window is not None:
            return _in_window(spec, guess, progress, every=False)[0]
        return _on_its_day(spec, guess, progress)


def _in_window(
    spec: OrbitTransfer, guess: np.ndarray | None, progress: Progress, *, every: bool
) -> list[OrbitOutcome]:
    def one(chosen: OrbitTransfer, seed: np.ndarray | None) -> OrbitOutcome:
        try:
            return _on_its_day(chosen._replace(window=spec.window), seed, silent)
        except NoSolutionError as failure:
            ranged = spec.design or (spec.window and "duration_days" in spec.window.ranges)
            if seed is not None or not ranged:
                raise
            # A duration that is known to be too short spares the search all shorter ones,
            # and tells why a design has no transfer.
            raise _against_the_quickest(chosen, failure, silent) from None

    return choices.best_choices(spec, one, guess, progress, every=every)


def _on_its_day(spec: OrbitTransfer, guess: np.ndarray | None, progress: Progress) -> OrbitOutcome:
    if spec.lasting is not None:
        return tank.quickest(spec, partial(_best, progress=progress), guess, progress)
    return _best(spec, guess, progress)


def _best(spec: OrbitTransfer, guess: np.ndarray | None, progress: Progress) -> OrbitOutcome:
    with _searching(spec) as (model, leg, seconds):
        if idle.is_on_target(model, leg):
            return next(answers.sound(model, [Found("idle", idle.idle(model, leg))], progress))
        legs = strategies.variants(model, leg)
        if guess is not None:
            with _limited(seconds):
                return _near(model, legs, guess, progress)
        tasks = [Task.of(model, each, progress) for each in legs]
        try:
            return _unguided(tasks, seconds)
        except NoSolutionError as failure:
            if not isinstance(failure, _Stopped):
                with _limited(seconds):
                    failure = _against_the_quickest(spec, failure, progress)
            if rounds := _further_rounds(spec, failure):
                with contextlib.suppress(NoSolutionError), _limited(seconds):
                    stages = route.from_scatter(tasks, rounds)
                    return answers.of_the_direct_method(model, stages, progress)
            raise failure from None


def _further_rounds(spec: OrbitTransfer, failure: NoSolutionError) -> int:
    """How many rounds of random starts the direct method gets after a search's `failure`.

    One point of a range gets none, since its neighbours give better starts.
    """
    if spec.selection.method == "indirect" or spec.window or isinstance(failure, TooShort):
        return 0
    return tuning.SCATTERED_ROUNDS if isinstance(failure, Unreached) else 1


def _unguided(tasks: list[Task], seconds: float) -> OrbitOutcome:
    """By shooting; and by the direct method, if that gives no answer or a doubtful one."""
    model, progress = tasks[0].model, tasks[0].progress
    method, found, failures = model.spec.selection.method, [], []

    def shot(task: Task) -> OrbitOutcome:
        return answers.first_unrefuted(
            answers.sound(model, strategies.from_nothing(task), progress), progress
        )

    if method != "direct":
        try:
            with _limited(seconds):
                found.append(_cheapest(shot, tasks))
        except NoSolutionError as failure:
            failures.append(failure)
    if method != "indirect" and (not found or _is_doubtful(found[0], tasks)):
        try:
            with _limited(seconds):
                found.append(
                    answers.of_the_direct_method(
                        model,
                        route.from_nothing(tasks, [each.solution for each in found]),
                        progress,
                    )
                )
        except NoSolutionError as failure:
            failures.append(failure)
    if not found:  # why a flight was refused says more than that none was found
        raise min(failures, key=lambda failure: isinstance(failure, Unreached))
    best = min(
        found, key=lambda each: each.cost + answers.MARGIN * abs(each.cost) * (each is not found[0])
    )
    return replace(best, estimate_excess=excess) if (excess := _excess(best, tasks)) else best


def _near(model: Model, legs: list[Leg], seed: np.ndarray, progress: Progress) -> OrbitOutcome:
    """On the branch of a seed."""

    def shot(leg: Leg) -> OrbitOutcome:
        if seeds.is_averaged(seed):
            found = strategies.from_averaged_seed(model, leg, seed, progress)
            return answers.first_unrefuted(answers.sound(model, found, progress), progress)
        near = seeds.from_seed(model, leg, seed, progress)
        return next(answers.sound(model, (Found("guess", each) for each in near), progress))

    method = model.spec.selection.method
    try:
        if method == "direct" or (method == "auto" and seeds.is_of_direct(seed)):
            return replace(
                answers.of_the_direct_method(model, route.from_seed(model, legs, seed), progress),
                strategy="guess",
            )
        return _cheapest(shot, legs)
    except NoSolutionError as failure:
        raise GuessError(*failure.args) from None


def _cheapest(solve: Callable[[Variant], OrbitOutcome], variants: list[Variant]) -> OrbitOutcome:
    """Over the variants of a mission, until one presses on all its bounds."""
    outcomes: list[OrbitOutcome] = []
    failures = []
    for variant in variants:
        if outcomes and outcomes[-1].presses_on_bounds:
            break
        try:
            outcomes.append(solve(variant))
        except NoSolutionError as failure:
            failures.append(failure)
    if not outcomes:
        raise failures[0]
    return min(outcomes, key=lambda outcome: outcome.cost)


def _excess(outcome: OrbitOutcome, tasks: list[Task]) -> float | None:
    """Over the averaged optimum, where that is an optimum of the same problem."""
    model, means = (
        outcome.model,
        [each.known_mean for task in tasks for each in task.known_branches],
    )
    comparable = isinstance(model.spec.revolutions, str) and not (
        model.selective or model.has_energy or model.spec.drift or model.spec.stage
    )
    if comparable and outcome.leg.revolutions > tuning.FEW_REVOLUTIONS and any(means):
        return cost_of(outcome.solution) / min(map(cost_of, filter(None, means))) - 1
    return None


def _is_doubtful(outcome: OrbitOutcome, tasks: list[Task]) -> bool:
    """Whether there is a sign of a better transfer."""
    if not tasks[0].averaging_holds:  # the mission asks for costates that are not the true ones
        return False
    revolutions, model = outcome.leg.revolutions, outcome.model
    spiral = model.free_end and revolutions > tuning.LAPPED and not model.has_energy
    if (
        spiral
        and model.spec.central_body != "sun"
        and all(task.known_branches[0] is task for task in tasks)
    ):
        return True  # with no averaged transfer, nothing has said how many revolutions are best
    dear = (_excess(outcome, tasks) or 0) > tuning.DOUBTFUL_EXCESS + 1 / revolutions
    leads = model.spec.selection.starts is None and any(task.leads for task in tasks)
    return outcome.refuted or outcome.launches_too_fast or dear or leads


def extremals(spec: OrbitTransfer, *, progress: Progress = silent) -> list[OrbitOutcome]:
    """The distinct local optima that are found and pass their check, best first."""
    if spec.window is not None:
        with explained(spec):
            return _in_window(spec, None, progress, every=True)
    if spec.lasting is not None or spec.selection.method == "direct":
        return [solve(spec, progress=progress)]
    with explained(spec), _searching(spec) as (model, leg, seconds), _limited(seconds):
        if idle.is_on_target(model, leg):
            return [solve(spec, progress=progress)]
        found = [
            each
            for variant in strategies.variants(model, leg)
            for each in strategies.from_nothing(Task.of(model, variant, progress, every=True))
        ]
        names = {id(solution): name for name, solution in found}
        solutions = distinct(solution for _, solution in found)
        solutions[1:] = filterfalse(leaves_against_primer, solutions[1:])
        progress(f"checking {len(solutions)} extremals")
        outcomes = [
            answers.finished(OrbitOutcome(model, s, names[id(s)]), progress) for s in solutions
        ]
        outcomes.sort(key=lambda outcome: outcome.cost)
        faults = [outcome.fault() for outcome in outcomes]
        if sound := [each for each, fault in zip(outcomes, faults, strict=True) if fault is None]:
            return sound
        if spec.selection.method == "indirect":
            raise _against_the_quickest(spec, answers.no_solution(faults), progress)
    return [solve(spec, progress=progress)]


@contextlib.contextmanager
def _searching(spec: OrbitTransfer) -> Iterator[tuple[Model, Leg, float]]:
    """Compile on another core what the search will need later, and give the seconds that each
    method may take. If the mission states a limit, the methods share it."""
    model = model_of(spec)
    leg = model.leg()
    revolutions = refine.revolution_range(model, leg, averaged.estimate(model, leg)[1])[1]
    dynamics, options = pose(leg), model.options(revolutions)
    shoots = spec.selection.method != "direct"
    if first := shoots and prepare_extremal(dynamics, options, Guess(leg.start.state, 0.0)):
        checked, states = model.with_whole_end(leg)._replace(shadow=None), len(leg.start.state)
        later = [*prepare_sampling(describe, dynamics, options.solver), prepare_flight(checked)]
        if spec.selection.certify:
            later += prepare_certificate(dynamics, options, states, freedom_of(model))
        in_background([first], later)
    size = (
        revolutions / tuning.REVOLUTIONS_IN_SECONDS,
        (spec.selection.starts or 0) / tuning.MANY_STARTS,
    )
    stated = spec.selection.max_seconds
    with _limited(stated or math.inf):
        yield model, leg, stated or round(tuning.SECONDS * max(1, *size))


@contextlib.contextmanager
def _limited(seconds: float) -> Iterator[None]:
    try:
        with budget.time_limit(seconds):
            yield
    except budget.OutOfTime:
        raise _Stopped(
            f"the search was stopped after {seconds:g} s; raise search.max_seconds, or give the "
            "result of a similar mission as the guess"
        ) from None


def _against_the_quickest(
    spec: OrbitTransfer, failure: NoSolutionError, progress: Progress
) -> NoSolutionError:
    """The failure, or a better one if the duration or the revolutions are below what is needed."""
    free = spec.duration_days is None and isinstance(spec.revolutions, str)
    if free or spec.window is not None:
        return failure
    if model_of(spec).drifts:  # the target has been moved to the day of arrival
        if not isinstance(failure, Unreached):
            return failure
        return Unreached(
            f"no way was found to meet the target's node or place in {spec.duration_days:g} days, "
            "and there may be none: lengthen transfer.duration_days, or leave it out"
        )
    progress("finding the transfer of least time, for comparison")
    quickest = spec._replace(
        objective="time",
        revolutions="free",
        coast=False,
        duration_days=None,
        dry_mass_kg=0.0,
        selection=Selection(
            seed=spec.selection.seed, max_seconds=spec.selection.max_seconds, certify=False
        ),
    )
    try:
        least = _on_its_day(quickest, None, progress)
    except NoSolutionError:
        return failure
    if spec.duration_days is not None and spec.duration_days < least.cost:
        return TooShort(
            f"no transfer of {spec.duration_days:g} days was found, and there may be none: the "
            f"quickest that was found takes {least.cost:.6g} days. Lengthen "
            "transfer.duration_days or raise the thrust"
        )
    if not isinstance(spec.revolutions, str) and spec.revolutions < least.leg.revolutions:
        return TooShort(
            f"no transfer of {spec.revolutions:g} revolutions was found, and there may be none: "
            f"the quickest takes {least.leg.revolutions:.2f}. Raise transfer.revolutions, or "
            'set it to "free"'
        )
    if spec.duration_days is not None and isinstance(failure, Unconverged):
        drawn = least.leg.revolutions <= tuning.SURVEYED_REVOLUTIONS
        return Unreached(
            f"{failure}, though {least.cost:.6g} days are enough: try a transfer.duration_days "
            f"nearer to that{', or a larger search.starts' if drawn else ''}"
        )
    return failure
