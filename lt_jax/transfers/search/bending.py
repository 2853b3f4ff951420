"""Impose the state constraints on an extremal, until it just touches its limits.

A `Penalty` is exponential in the clearance. It is added where it has no effect, and moved in until
the path clears the limit. Its slope is then a multiplier of the constraint, so the integral of that
times the clearance bounds what the exact constraint could still gain. The penalty is narrowed for
as long as that gain matters and shooting converges.
"""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol, cast

import numpy as np

from lt_jax._types import Numeric
from lt_jax.control.runtime import budget
from lt_jax.control.runtime.kernel import on_host
from lt_jax.control.shooting.solution import Solution
from lt_jax.physics.limits import History
from lt_jax.physics.limits.penalties import SLACK, Penalty
from lt_jax.transfers.orbit import trajectory
from lt_jax.transfers.search import tuning
from lt_jax.transfers.search.moves import cost_of, is_averaged, leg_of, morph, retry

_LEAST_STEP = 3e-4
"""The least continuation step. Until there is a secant, even a small step throws the path off."""
UNFELT = 14.0
"""The distance from a penalty, in its widths, beyond which it has no effect."""
NO_CERTIFICATE = "it rests on a limit, which a penalty holds: see limit_loss_bound"
"""The reason why a path that a penalty holds has no certificate."""
Sampler = Callable[[Solution], History]


class Model(Protocol):
    """What this module needs of a transfer's model, of whichever kind."""

    def penalties(self) -> tuple[Penalty | None, ...]:
        """The penalties for the mission's state constraints; None for a limit that is not set."""


def sampled(solution: Solution) -> History:
    """The history on which limits are measured.

    For an averaged solution, it holds the two apsides at the end of each step.
    """
    if not is_averaged(solution):
        return trajectory.history(solution)
    mesh = on_host(solution.mesh)
    v, f, g = np.repeat(mesh.points[: mesh.count + 1, :3], 2, 0).T
    e, side = np.hypot(f, g), np.resize([1, -1], v.size)
    radius = leg_of(solution).coordinates.length_km / (v**2 * (1 + side * e))
    flown = np.repeat(trajectory.mesh_revolutions(solution), 2)
    angles = {"true_anomaly_deg": 90.0 - 90 * side, "revolution": flown}
    return {"position_km": radius[:, None], "eccentricity": e, **angles}


def is_due(model: Model, solution: Solution, history: History) -> bool:
    """Whether a path breaks a limit, or already has a penalty for one."""
    penalties = filter(None, model.penalties())
    return bool(leg_of(solution).penalties) or any(penalty.fault(history) for penalty in penalties)


def bent(
    model: Model, solution: Solution, sample: Sampler = sampled, widenings: int = 3
) -> Solution:
    """Add and move penalties until an extremal just touches each limit that it would break.

    The extremal may be averaged or exact. The result may not have converged.
    """
    near = 0.05 if is_averaged(solution) else 1e-3
    gains: dict[int, float] = {}
    before: dict[int, tuple[Numeric, float]] = {}
    for _ in range(tuning.MOST_CONTINUATION_SOLVES):
        if not solution.converged:
            break
        history, penalties = sample(solution), leg_of(solution).penalties
        if len(more := _with_broken(model, solution, history)) > len(penalties):
            options = solution.options
            if is_averaged(solution):  # an averaged path is sampled only at its steps
                length = leg_of(solution).revolutions * leg_of(solution).coordinates.revolution
                options = replace(options, max_step=length / 24, min_step=length * 1e-6)
            solution = retry(replace(solution, options=options), penalties=more)
            continue
        moved = []
        for penalty in cast(tuple[Any, ...], penalties):
            least = float(penalty.clearances(history).min())
            if penalty.kind in before and (step := penalty.margin - before[penalty.kind][0]):
                gains[penalty.kind] = max((least - before[penalty.kind][1]) / step, 1e-3)
            before[penalty.kind], short = (penalty.margin, least), near / 2 * penalty.width - least
            idle = least - penalty.margin > UNFELT * penalty.width
            settled = least >= -SLACK and (least <= near * penalty.width or idle)
            reach = max(abs(short), 2 * penalty.width)
            step = 0 if settled else np.clip(short / gains.get(penalty.kind, 1), -reach, reach)
            moved.append(replace(penalty, margin=float(penalty.margin + step)))
        if all(new.margin == old.margin for new, old in zip(moved, penalties, strict=True)):
            break
        if not (trial := morph(solution, penalties=tuple(moved), min_step=_LEAST_STEP)).converged:
            trial = widened(solution) if widenings else trial
            widenings, gains, before = widenings - 1, {}, {}
        solution = trial
    return solution


def widened(solution: Solution) -> Solution:
    """Continue to penalties of twice the width, along which errors grow more slowly."""
    penalties = (
        replace(each, width=2 * each.width, margin=2 * each.margin)
        for each in leg_of(solution).penalties
    )
    return morph(solution, penalties=tuple(penalties), first_step=0.3, min_step=_LEAST_STEP)


def tightened(model: Model, solution: Solution, sample: Sampler = sampled) -> Solution:
    """Apply `bent`, then narrow the penalties while that pays. Returns `solution` on failure."""
    if not (best := bent(model, solution, sample)).converged:
        return solution
    with contextlib.suppress(budget.OutOfTime):
        loss = loss_bound(best, sample(best))
        for _ in range(tuning.MOST_NARROWINGS):
            if loss <= tuning.LOSS:
                break
            penalties = (
                replace(each, width=each.width / 2, margin=each.margin / 2)
                for each in leg_of(best).penalties
            )
            narrower = morph(best, penalties=tuple(penalties), first_step=0.2, min_step=0.01)
            trial = bent(model, narrower, sample, widenings=0)
            if not trial.converged or (less := loss_bound(trial, sample(trial))) >= loss:
                break
            best, loss = trial, less
    return best


def loss_bound(solution: Solution, history: History) -> float:
    """The most that the penalties cost over the exact constraints, as a share of the cost.

    The bound holds to first order.
    """
    leg, gap = leg_of(solution), 0.0
    for penalty in leg.penalties:
        rates = penalty.multipliers(history) * np.abs(penalty.clearances(history))
        gap += float(np.trapezoid(rates, history["revolution"]))
    return gap and gap * leg.coordinates.revolution / cost_of(solution)


def _with_broken(model: Model, solution: Solution, history: History) -> tuple[Penalty, ...]:
    """The solution's penalties, and a still inactive one for each other limit that it breaks."""
    penalties = {penalty.kind: penalty for penalty in leg_of(solution).penalties}
    width = min(tuning.PENALTY_WIDTH * cost_of(solution), 0.1)
    for penalty in filter(None, model.penalties()):
        least = float(penalty.clearances(history).min())
        if penalty.kind not in penalties and least < -SLACK - 0.01 * width * is_averaged(solution):
            penalties[penalty.kind] = replace(
                penalty, width=width, margin=least - UNFELT / 3 * width
            )
    return tuple(penalty for _, penalty in sorted(penalties.items()))
