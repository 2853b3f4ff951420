"""Cut a path into segments, and give each node its chart and its scales."""

import numpy as np

from lt_jax.control.shooting.stabilised import Point, Scales
from lt_jax.transfers.cislunar import charts
from lt_jax.transfers.cislunar.segments import Path, Segments, Task, bare
from lt_jax.transfers.cislunar.world import MASS, SIZE, TIME

_TURN = 2 * np.pi
"""The length of a segment of a spiral, in Sundman's variable."""
_PASSING = 0.8
"""Likewise where the rotating frame is used."""
_LONGEST, _EFFORT = 0.4, 0.12
"""The longest time of a segment, and the most delta-v that the engine can give in one."""


def cut(task: Task, path: Path) -> tuple[Segments, Point]:
    """Segments of even difficulty along a path that is densely sampled."""
    near = charts.local(bare(task.world), path.states)
    widths = np.where(near.chart.kind == charts.ROTATING, _PASSING, _TURN)
    effort = np.full(len(widths), _EFFORT)
    if task.duration is None and path.costates.any():
        # Thrust along a short primer turns easily, and a long segment would hold a conjugate point.
        effort *= np.clip(np.linalg.norm(path.costates[:, 3:6], axis=1), 0.1, 1)
    density = np.maximum(
        1 / widths, np.maximum(1 / _LONGEST, task.acceleration / effort) / near.rate
    )
    count = np.append(0, np.cumsum(np.diff(path.places) * (density[1:] + density[:-1]) / 2))
    marks = np.linspace(0, count[-1], max(int(np.ceil(count[-1])), 4) + 1)
    rows = np.unique(np.round(np.interp(marks, count, np.arange(len(count)))).astype(int))
    return joining(task, Path(path.places[rows], path.states[rows], path.costates[rows], path.ends))


def joining(task: Task, path: Path) -> tuple[Segments, Point]:
    """The segments from each sample of a path to the next."""
    world, lengths = bare(task.world), np.diff(path.places)
    chart, nodes, rate, speed, _ = charts.local(world, path.states)
    costates = np.einsum("kij,ki->kj", charts.placed(world, chart, nodes)[1], path.costates)
    durations = np.maximum(np.diff(path.states[:, TIME]), 0.1 * lengths / rate[1:])
    nodes[[0, -1]] = path.ends
    scales = _scales(task, chart.kind, rate, speed, durations)
    return Segments(task, chart, scales), Point(nodes, lengths, costates[:-1])


def _scales(
    task: Task, kind: np.ndarray, rate: np.ndarray, speed: np.ndarray, durations: np.ndarray
) -> Scales:
    """The delta-v that a unit of each coordinate is worth, and how far a node may well move."""
    push, one = task.acceleration, np.ones_like(rate)
    of_elements = [*np.multiply.outer([0.5, 0.6, 0.6, 2, 2], speed), 3 * push / rate]
    of_vectors = [*[rate] * 3, *[one] * 3]
    rotating = (kind == charts.ROTATING)[:, None]
    worths = np.where(rotating, np.transpose(of_vectors), np.transpose(of_elements))
    worths = np.column_stack([worths, 3 * push * one, task.exhaust_speed * one])
    reaches = np.ones((len(kind), SIZE))
    reaches[:, :6] = np.where(rotating, speed[:, None] / worths[:, :6], [1, 0.5, 0.5, 0.5, 0.5, 2])
    reaches[:, MASS], reaches[[0, -1], :6] = 0.3, 1.0
    reaches[0, :6] *= task.initial.free
    reaches[-1, :6] *= task.target.free
    reaches[0, [TIME, MASS]], reaches[-1, TIME] = 0.0, task.duration is None
    return Scales(push * durations, worths[1:], reaches)
