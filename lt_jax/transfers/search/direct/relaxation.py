"""Sharpen the direct method's first stage, until switches are exact and every limit is kept."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lt_jax.control.direct.costates.flight import Table
from lt_jax.physics.limits.penalties import SLACK, Penalty
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.search import bending, refine, schedule, tuning
from lt_jax.transfers.search.direct.stage import Stage
from lt_jax.transfers.search.direct.throttle import burning_alike, scheduled

_RATIO = 3.0
"""The factor by which a stage lessens the relaxation. After a failure its square root is taken."""
_LEAST_RATIO = 1.25
"""The sharpening stops once failures have brought `_RATIO` down to this."""
_SHARP = 1e-2
"""A throttle is as good as switched once its smoothing earns under this share of the cost."""
_LEAST_SMOOTHING = 1e-6
"""The least smoothing of the throttle in the exact model."""
_LEAST_AVERAGED_SMOOTHING = 0.01
"""The least smoothing in the averaged problem, whose quadrature resolves no sharper switch."""
_MOST_PUSHES = 30
"""The most times that a state constraint's penalty is moved."""
_PUSH = 2.0
"""The longest move of a state constraint's penalty, in its widths."""
_CLEAR = 0.02
"""The path is meant to clear a limit by this share of the penalty's width."""


def ever_sharper(stage: Stage) -> Iterator[Stage]:
    """The stage within its limits, and then with less and less relaxation, for as long as that is
    worth while and succeeds. Nothing is yielded if the limits cannot be kept."""
    ratio, best = _RATIO, _within_limits(stage)
    if best is None:
        return
    yield best
    while ratio > _LEAST_RATIO and (leg := _less_relaxed(best, ratio)) is not None:
        if trial := _sharper(best, leg):
            yield (best := trial)
        else:
            ratio **= 0.5


def to_exact(stage: Stage) -> Iterator[Stage]:
    """The stages of `ever_sharper`, and then the last, if that can be reached."""
    sharp = None
    for sharp in ever_sharper(stage):
        yield sharp
    yield from filter(None, [sharp and _exact(sharp)])


def _exact(stage: Stage) -> Stage | None:
    """The last stage: at the mission's tolerance, with only the state constraints still relaxed.

    The times of the switches become unknowns, unless they are too many. Then the switching function
    decides; and where no place on the orbit is best for a burn, `Leg.burn_bias` picks one.
    """
    leg, switched = stage.leg, refine.blurred(stage.leg, 0.0).smoothed(0.0)
    if not leg.smoothing:
        return _settled(stage, switched, stage.flight.table, last=True)
    legs = [switched]
    if leg.burn_bias == 0:
        level = stage.revolutions > 2 and schedule.is_level(stage.solution)
        legs.insert(0 if level else 1, switched._replace(burn_bias=1.2 * leg.smoothing))
    ways = [(each, burning_alike(stage, each)) for each in legs]
    if (table := scheduled(stage)) is not None:
        ways.insert(int(legs[0] is not switched), (switched, table))
    return next(filter(None, (_settled(stage, *way, last=True) for way in ways)), None)


def _sharper(stage: Stage, leg: Leg) -> Stage | None:
    tables = [burning_alike(stage, leg)] if stage.leg.smoothing and not stage.averaged else []
    return _settled(stage, leg, stage.flight.table, *tables)


def _settled(stage: Stage, leg: Leg, *tables: Table, last: bool = False) -> Stage | None:
    return _within_limits(stage.then(leg, *tables, last=last, laps=not last), last=last)


def _less_relaxed(stage: Stage, ratio: float) -> Leg | None:
    """The stage's leg with each costly relaxation lessened by `ratio`; None if none is costly."""
    leg, paid = stage.leg, sum(_paid(stage, penalty) for penalty in stage.leg.penalties)
    least = _LEAST_AVERAGED_SMOOTHING if stage.averaged else _LEAST_SMOOTHING
    smoothing, blur = leg.smoothing or 0, float(leg.blur)
    if smoothing > least and stage.flight.reward + paid > _SHARP * stage.cost:
        # Whole steps end on powers of the ratio, where the stages of rival starts can be compared.
        power = math.floor(math.log(tuning.SMOOTHING / smoothing, _RATIO) + 1.01)
        leg = leg.smoothed(max(smoothing / ratio, tuning.SMOOTHING / _RATIO**power))
    if paid > _SHARP / 4 * stage.cost and not stage.averaged:
        by = ratio**-0.63  # a half, for a third of the smoothing
        penalties = (
            replace(each, width=by * each.width, margin=by * each.margin) for each in leg.penalties
        )
        leg = leg._replace(penalties=tuple(penalties))
    if blur > tuning.ENGINE_BLUR / 5 and not stage.averaged:
        leg = refine.blurred(leg, blur / ratio)
    return None if leg is stage.leg else leg


def _paid(stage: Stage, penalty: Penalty) -> float:
    """The integral of a penalty over the stage's flight."""
    history = stage.history
    rates = penalty.width * penalty.multipliers(history)
    return float(np.trapezoid(rates, history["revolution"])) * stage.leg.coordinates.revolution


def _within_limits(stage: Stage | None, *, last: bool = False) -> Stage | None:
    """The stage with a penalty for each broken limit, moved until the path just clears it."""
    reach = _PUSH
    for pushes in range(_MOST_PUSHES):
        if stage is None or reach < _CLEAR / 2:
            break
        penalties = [_pushed(stage, penalty, reach, last=last) for penalty in _with_broken(stage)]
        if [penalty.margin for penalty in penalties] == [
            penalty.margin for penalty in stage.leg.penalties
        ]:
            return stage
        # A penalty is set for one number of revolutions, so the two might alternate for ever.
        laps = not last and 2 * pushes < _MOST_PUSHES
        trial = stage.then(stage.leg._replace(penalties=tuple(penalties)), last=last, laps=laps)
        if trial is None:
            old = {penalty.kind: float(penalty.margin) for penalty in stage.leg.penalties}
            moves = (
                abs(float(each.margin) - old.get(each.kind, np.inf)) / float(each.width)
                for each in penalties
            )
            reach = min(reach, max(moves)) / 3
        else:
            stage, reach = trial, min(1.5 * reach, _PUSH)
    return None


def _with_broken(stage: Stage) -> list[Penalty]:
    """The stage's penalties, and a still inactive one for each other limit that it breaks."""
    penalties = {penalty.kind: penalty for penalty in stage.leg.penalties}
    for penalty in filter(None, stage.model.penalties()):
        least = float(penalty.clearances(stage.history).min())
        if penalty.kind not in penalties and least < -SLACK:
            width = max(min(tuning.PENALTY_WIDTH * stage.cost, 0.1), -least / 6)
            penalties[penalty.kind] = replace(
                penalty, width=width, margin=least - (3 + _PUSH) * width
            )
    return [penalty for _, penalty in sorted(penalties.items())]


def _pushed(stage: Stage, penalty: Penalty, reach: float, *, last: bool) -> Penalty:
    """The penalty moved by at most `reach` widths, so that the path comes nearer to its limit.

    Only the `last` stage must keep the limit; the others come within a width of it.
    """
    least = float(penalty.clearances(stage.history).min())
    short = _CLEAR - least / penalty.width
    kept = least >= -SLACK if last else short < (1.0 if stage.averaged else 0.2)
    if kept and (
        short > -0.5 - stage.averaged or least - penalty.margin > bending.UNFELT * penalty.width
    ):
        return penalty
    return replace(
        penalty, margin=float(penalty.margin + np.clip(short, -reach, reach) * penalty.width)
    )
