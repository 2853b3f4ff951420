"""The least cost of any throttle in [0, 1]: a lower bound for any number of on-off arcs.

At a fixed node the cost is a linear function divided by a concave one, in the power drawn, the
thruster's power and the battery's capacity. So its one local minimum is the global one. That
minimum is found on a grid in time, for nodes over a quarter turn; symmetry gives the other nodes.
The true optimum is piecewise constant too, with δ = 1, 0, or 1/Nγ while the battery is full or
empty. So freeing the edges and the node afterwards removes the grid's error.
"""

import numpy as np

from lt_jax.transfers.battery.descent import MAX_PIECES, descend
from lt_jax.transfers.battery.schedule import PERIOD, Case, Schedule

_CELLS = 24
_NODES_DEG = (0, 30, 60, 90)
_SAME_THROTTLE = 1e-5


def relaxed_optima(case: Case) -> list[Schedule]:
    """The local optima of the relaxed problem over the node, best first."""
    grid = _cut(Schedule.of_arcs(case.sunlit_arcs, case), np.linspace(0, PERIOD, _CELLS + 1))
    grid = grid._replace(throttle=grid.throttle / 2)
    optima = []
    for node in np.radians(_NODES_DEG if case.delta_i else [0]):
        coarse = descend(grid, case, edges=False, throttles=True, node=node, tolerance=1e-8)
        optima.append(descend(coarse.merged(_SAME_THROTTLE), case, throttles=True, tolerance=1e-9))
    return sorted(optima, key=lambda schedule: float(schedule.loss(case)))


def relaxed_bound(starts: list[Schedule], case: Case) -> float:
    """The least cost ratio of any throttle, refined from `starts`. It exceeds none of theirs."""
    least = np.inf
    for schedule in starts:
        least = min(least, float(schedule.loss(case)))
        for width in (0.1, 0.03, 0.01):
            # A piece that is missing from the optimum would open beside an edge.
            schedule = schedule.merged(_SAME_THROTTLE)
            finer = _cut(schedule, np.append(schedule.edges - width, schedule.edges + width))
            schedule = finer if finer.lit.size <= MAX_PIECES else schedule
            schedule = descend(schedule, case, throttles=True, tolerance=1e-11)
            least = min(least, float(schedule.loss(case)))
    return least


def _cut(schedule: Schedule, times: np.ndarray) -> Schedule:
    """The same schedule, with its pieces split at `times`."""
    apart = np.abs(times[:, None] - schedule.edges).min(1) > 1e-3
    edges = np.union1d(schedule.edges, times[apart & (times > 0) & (times < PERIOD)])
    piece = np.searchsorted(schedule.edges, edges[:-1], side="right") - 1
    return Schedule(edges, schedule.throttle[piece], schedule.lit[piece])
