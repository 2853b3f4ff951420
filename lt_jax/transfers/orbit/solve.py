"""Solve an orbit transfer, from nothing or from a neighbour."""

from collections.abc import Iterable, Sequence

import numpy as np

from lt_jax.control.results import RESULTS
from lt_jax.control.solution import Solution
from lt_jax.errors import NoSolutionError
from lt_jax.transfers.orbit import search
from lt_jax.transfers.orbit.model import Model, model_of
from lt_jax.transfers.orbit.outcome import OrbitOutcome
from lt_jax.transfers.orbit.spec import OrbitTransfer, Selection
from lt_jax.transfers.outcome import Progress, silent


def solve(
    spec: OrbitTransfer, *, guess: np.ndarray | None = None, progress: Progress = silent
) -> OrbitOutcome:
    """The best transfer that is found and passes its check."""
    model = model_of(spec)
    case = model.case()
    if search.is_on_target(model, case):
        return _first_sound(model, [search.idle(model, case)], progress)
    if guess is not None:
        return _first_sound(model, search.from_seed(model, case, guess, progress), progress)
    outcomes, failures = [], []
    for variant in search.variants(case):
        try:
            outcomes.append(
                _first_sound(model, search.from_nothing(model, variant, progress), progress)
            )
        except NoSolutionError as failure:
            failures.append(failure)
    if outcomes:
        return min(outcomes, key=lambda outcome: outcome.cost)
    refuse_if_too_short(spec, progress)
    raise failures[0]


def refuse_if_too_short(spec: OrbitTransfer, progress: Progress) -> None:
    """After a failure: raise if the duration, or the revolutions, were below what is needed."""
    if spec.duration_days is None and isinstance(spec.revolutions, str):
        return
    progress("finding the transfer of least time, for comparison")
    quickest = spec._replace(
        objective="time",
        revolutions="free",
        coast=False,
        duration_days=None,
        selection=Selection(seed=spec.selection.seed),
    )
    try:
        least = solve(quickest, progress=progress)
    except NoSolutionError:
        return
    if spec.duration_days is not None and spec.duration_days < least.cost:
        raise NoSolutionError(
            f"a duration of {spec.duration_days:g} days is below the least possible, "
            f"{least.cost:.6g} days: lengthen transfer.duration_days or raise the thrust"
        )
    if not isinstance(spec.revolutions, str) and spec.revolutions < least.case.revolutions:
        raise NoSolutionError(
            f"no transfer of {spec.revolutions:g} revolutions was found, and there may be none: "
            f"the quickest takes {least.case.revolutions:.2f}. Raise transfer.revolutions, or "
            'set it to "free"'
        )


def _first_sound(model: Model, solutions: Iterable[Solution], progress: Progress) -> OrbitOutcome:
    faults = []
    for solution in solutions:
        if solution.result == RESULTS.singular_arc:
            faults.append("its throttle stays part open, as on a singular arc")
        if not solution.converged:
            continue
        progress("checking")
        outcome = OrbitOutcome(model, solution)
        if (fault := outcome.fault()) is None:
            return outcome
        faults.append(fault)
    raise no_solution(model, faults)


def no_solution(model: Model, faults: Sequence[str | None]) -> NoSolutionError:
    """The error for a search whose extremals, best first, had these faults."""
    if faults:
        return NoSolutionError(f"no extremal was acceptable; the best was not, as {faults[0]}")
    advice = "" if model.spec.revolutions == "free" else ', revolutions = "free"'
    return NoSolutionError(
        f"the shooting did not converge; try a larger search.starts{advice}, or the result of a "
        "similar mission as the guess"
    )
