"""Find the best on-off schedule with at most a given number of thrust arcs.

Each count of arcs has many local optima. They are reached by descent from the symmetric programmes,
from the relaxed optima rounded to on and off, and from the best schedules of one arc fewer with a
short burn or coast put in. The search with a higher `max_arcs` includes that with a lower one, so
its result is never worse.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from lt_jax.transfers.battery.descent import descend
from lt_jax.transfers.battery.schedule import NEGLIGIBLE, PERIOD, SMALLEST_BATTERY, Case, Schedule
from lt_jax.transfers.battery.symmetric import three_arcs, two_arcs

_BEAM = 3
"""The number of best schedules of each count of arcs to which one more arc is added."""
_GAIN = 1e-9
"""The least gain in the cost ratio for which a schedule replaces a simpler one."""
_ROUGH_BATTERY = 0.02
"""The least ξB/(η Nγ) while starts are compared for the break-even η.

Break-even is often reached only as the battery vanishes, where a descent is slow. So only the best
starts go on to smaller batteries.
"""


def best_arcs(case: Case, max_arcs: int, starts: Sequence[np.ndarray], bound: float) -> np.ndarray:
    """The arcs of least cost, sought from `starts` too. The search stops at the relaxed `bound`."""
    best = case.sunlit_arcs
    for arcs in _best_by_count(case, max_arcs, starts, None):
        best = better(best, polished(arcs, case), case)
        if abs(_loss(best, case) - bound) < _GAIN:
            break
    return best


def break_even_arcs(case: Case, max_arcs: int) -> np.ndarray:
    """The thrust arcs with the highest break-even η, for which the heaviest battery still pays."""
    found = []
    for arcs in _best_by_count(case, max_arcs, [], _ROUGH_BATTERY):
        for smallest in (_ROUGH_BATTERY, 2e-3, SMALLEST_BATTERY):
            found.append(arcs := polished(arcs, case, smallest, 1e-9))
    return min(found, key=lambda arcs: _loss(arcs, case, True))


def better(arcs: np.ndarray, rival: np.ndarray, case: Case) -> np.ndarray:
    """The cheaper of two sets of arcs; the first, if it is a tie."""
    return rival if _loss(rival, case) < _loss(arcs, case) - _GAIN else arcs


def _loss(arcs: np.ndarray, case: Case, break_even: bool = False) -> float:
    return float(Schedule.of_arcs(arcs, case).loss(case, break_even))


def _best_by_count(
    case: Case, max_arcs: int, extra: Sequence[np.ndarray], smallest_battery: float | None
) -> Iterator[np.ndarray]:
    """Yield the best schedules, to a loose tolerance, of 1, 2, ... arcs, and the given starts.

    The objective is as in `descend`.
    """
    break_even = smallest_battery is not None
    given = [case.sunlit_arcs, np.array([[0, PERIOD]]), *extra]
    given += [programme(case, break_even) for programme in (two_arcs, three_arcs)]
    given = [Schedule.of_arcs(arcs, case).arcs for arcs in given]
    beam: list[np.ndarray] = []
    for count in range(1, max_arcs + 1):
        starts = [arcs for arcs in given if len(arcs) == count]
        starts += [new for arcs in beam for new in _with_one_more_arc(arcs, case)]
        found = [polished(arcs, case, smallest_battery, 1e-7) for arcs in starts]
        # Mirror images cost the same, and one of them will do.
        losses = np.array([_loss(arcs, case, break_even) for arcs in found])
        order = np.argsort(losses, kind="stable")
        ranked = [found[k] for k in order[np.unique(losses[order].round(5), return_index=True)[1]]]
        beam = [arcs for arcs in ranked if len(arcs) == count][: 1 if break_even else _BEAM]
        yield from ranked[:1]
        yield from (arcs for arcs in given if len(arcs) == count)


def polished(
    arcs: np.ndarray, case: Case, smallest_battery: float | None = None, tolerance: float = 1e-13
) -> np.ndarray:
    """The local optimum near `arcs`, which is never worse than `arcs`. The objective is
    `descend`'s.

    A switch that stops at an edge of the shadow is moved across it, and the descent goes on.
    """
    break_even = smallest_battery is not None
    switches, least = arcs.ravel(), _loss(arcs, case, break_even)
    for _ in range(4):
        start = Schedule.of_arcs(switches.reshape(-1, 2), case)
        end = descend(start, case, smallest_battery=smallest_battery, tolerance=tolerance)
        if not (loss := float(end.loss(case, break_even))) < least:
            break
        arcs, least = end.arcs, loss
        switch = np.flatnonzero(np.diff(end.throttle)) + 1
        short, shadow = np.diff(end.edges) < NEGLIGIBLE, np.diff(end.lit, prepend=1, append=1) != 0
        across = 1.0 * (short[switch] & shadow[switch + 1]) - (short & shadow[:-1])[switch - 1]
        if not across.any():
            break
        switches = np.sort(np.clip(end.edges[switch] + 10 * NEGLIGIBLE * across, 0, PERIOD))
    return arcs


def _with_one_more_arc(arcs: np.ndarray, case: Case) -> Iterator[np.ndarray]:
    """Yield the schedules made by inserting one short burn or coast into `arcs`.

    It goes near each end of a long piece, or into the middle of a short one. A long burn also gets
    a far shorter coast just inside each end, where chattering begins.
    """
    edges, throttles, _ = Schedule.of_arcs(arcs, case).merged()
    for (start, end), throttle in zip(pairwise(edges), throttles, strict=True):
        length = end - start
        if length > 0.4:
            near = [
                length / 10 + np.array([-0.03, 0.03]),
                *[np.array([0.01, 0.014])] * int(throttle),
            ]
            inserts = [start + offsets for offsets in near] + [end - offsets for offsets in near]
        else:
            inserts = [start + length * np.array([0.4, 0.6])]
        yield from (np.sort(np.append(arcs, insert)).reshape(-1, 2) for insert in inserts)
