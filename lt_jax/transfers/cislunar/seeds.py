"""The nodes of a flight as one vector, from which it or a neighbour is found again.

They are kept in the rotating frame, so that they fit a mission whose Moon is elsewhere.
"""

import numpy as np

from lt_jax.errors import GuessError
from lt_jax.transfers.cislunar import charts
from lt_jax.transfers.cislunar.segments import Path, bare
from lt_jax.transfers.cislunar.world import SIZE, World

_MARK = -3.0e30
"""The first number, which no costate of a flight in one piece has."""
_HEAD, _ROW = 4, 1 + 2 * SIZE


def is_segmented(seed: np.ndarray) -> bool:
    """Whether a three-body seed is that of a flight in segments."""
    return bool(np.ndim(seed) == 1 and len(seed) > _HEAD and np.isclose(seed[0], _MARK))


def in_rotating_frame(world: World, path: Path) -> Path:
    """A path with its states and costates in the rotating frame."""
    states = charts.local(bare(world), path.states).rotating
    slopes = _inertial(world, states)[1]
    return path._replace(states=states, costates=np.einsum("kij,ki->kj", slopes, path.costates))


def in_inertial_frame(world: World, path: Path) -> Path:
    """The inverse of `in_rotating_frame`."""
    states, slopes = _inertial(world, path.states)
    costates = np.linalg.solve(slopes.mT, path.costates[..., None])[..., 0]
    return path._replace(states=states, costates=costates)


def _inertial(world: World, rotating: np.ndarray) -> list[np.ndarray]:
    count = len(rotating)
    chart = charts.Chart(np.full(count, charts.ROTATING), np.tile(np.eye(3), (count, 1, 1)))
    return charts.placed(bare(world), chart, rotating)


def pack(nodes: Path, smoothing: float) -> np.ndarray:
    """The mark, the count of nodes and its square, the smoothing, the ends, and a row a node."""
    count, rows = len(nodes.places), np.column_stack(nodes[:3])
    return np.hstack([_MARK, count, count**2, smoothing, nodes.ends.ravel(), rows.ravel()])


def unpack(seed: np.ndarray) -> tuple[Path, float]:
    """The nodes and the smoothing. A sweep may have padded the seed, or blended two of them.

    A blend of seeds with different counts is no flight, and the square shows that.
    """
    count, first = round(seed[1]) if is_segmented(seed) else 0, _HEAD + 2 * SIZE
    if count < 2 or abs(count**2 - seed[2]) > 1e-6 or len(seed) < first + count * _ROW:
        raise GuessError("the guess is no flight in segments")
    places, states, costates = np.hsplit(
        seed[first:][: count * _ROW].reshape(count, _ROW), [1, 1 + SIZE]
    )
    ends = seed[_HEAD:first].reshape(2, SIZE)
    return Path(places[:, 0], states, costates, ends), max(seed[3], 0.0)
