"""First guesses: spirals flown out of both ends under feedback laws, and joined where they meet.

A batch of flights leaves the start, and another leaves the target backwards in time. Each steers by
a law with random weights. The next batches are drawn about the pairs that come nearest to each
other at the least cost. That chooses the free elements, the Moon's phase and the way in.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array
from scipy.spatial import KDTree

from lt_jax.control.runtime.kernel import Kernel
from lt_jax.transfers.cislunar import charts
from lt_jax.transfers.cislunar.blocks import by_blocks
from lt_jax.transfers.cislunar.ends import NODE, Elements, Terminus, states_of
from lt_jax.transfers.cislunar.feedback import SPACING, Law, flights
from lt_jax.transfers.cislunar.segments import Path, Task, bare
from lt_jax.transfers.cislunar.world import SIZE, TIME, World

_FLIGHTS, _ROUNDS, _ELITE = 256, 5, 12
"""The flights of a batch; the batches from each end; and the pairs that the next start from."""
_MEETING_PACE = 1 / 12
"""Flights may meet where a radian of Sundman's variable takes longer than this."""
_MISS = 0.02
"""A miss of this speed is priced as so much delta-v, and any other by its square."""
_MOST_SAMPLES = 100_000
"""So many samples of a batch, at most, are compared with those of the other."""


class _Side(NamedTuple):
    """The flights out of one end. Each has as its genes the end's six parameters and a `Law`."""

    end: Terminus
    sign: float
    body: int
    mean: np.ndarray
    spread: np.ndarray


class _Batch(NamedTuple):
    """Flights, and the samples at which they may meet others."""

    genes: np.ndarray
    starts: np.ndarray
    """The end's parameters, time and mass."""
    flights: np.ndarray
    indices: np.ndarray
    turning: np.ndarray
    """The state in the rotating frame, with the time and the mass that have been spent."""


class _Pair(NamedTuple):
    """A flight from the start and one from the target, each up to the sample at which they meet."""

    genes: tuple[np.ndarray, np.ndarray]
    starts: tuple[np.ndarray, np.ndarray]
    indices: tuple[int, int]
    spent: np.ndarray
    """The time and the mass."""


def guess_of(task: Task, seed: tuple[int, ...], turns: float | None = None) -> Path | None:
    """A path that nearly joins the ends, in about so many `turns` if they are given.

    None if no flights meet.
    """
    random = np.random.default_rng(seed)
    sides = _side(task, task.initial, 1.0), _side(task, task.target, -1.0)
    best: list[_Pair] = []
    for _ in range(_ROUNDS):
        out = _batch(task, sides[0], _drawn(sides[0], [x.genes[0] for x in best], random), 0.0, 1.0)
        if not len(out.flights):
            continue
        time, spent = best[0].spent if best else np.median(out.turning[:, TIME:], axis=0)
        genes = _drawn(sides[1], [x.genes[1] for x in best], random)
        back = _batch(task, sides[1], genes, task.duration or time, 1 - spent)
        best = _pairs(task, out, back, turns) if len(back.flights) else best
    return _joined(task, sides, best[0]) if best else None


def _side(task: Task, end: Terminus, sign: float) -> _Side:
    world, is_orbit = bare(task.world), isinstance(end.form, Elements)
    middle = np.where(end.free, [0, 0, 0.3, 0, 0, 0], end.values)
    (state,) = by_blocks(states_of, (world, end.form), np.append(middle, [0.0, 1.0])[None])
    near = charts.local(world, state)
    lunar = bool(np.linalg.norm(near.rotating[0, :3] - [1, 0, 0]) < 0.35)
    mean, some = (
        Law(rounding=0.25 * (not lunar), levelling=0.3 * (not lunar), onward=-0.5),
        np.ones(3),
    )
    spread = Law(0, 0, 0, 0.3, 0.3, 0.12 * some, 0.12 * some, 1, 0.6 * some)
    # An end that takes many turns to leave is left by a spiral, and any other in any way.
    if not is_orbit and (lunar or near.rate[0] < 4):
        mean = Law(along=0.3, onward=-0.5)
        spread = Law(0, 0, 1, 0.5, 0.5, 0.5 * some, 0.5 * some, 1, 0.6 * some)
    if task.duration is not None:
        mean, spread = (
            mean._replace(throttle=0.7, cutoff=0.3),
            spread._replace(throttle=0.4, cutoff=0.5),
        )
    ranges = [0.3, 0.3, 0.5, 10, 10, 10] if is_orbit else [10, 0, 0, 0, 0, 0]
    return _Side(
        end, sign, int(lunar), np.hstack([middle, *mean]), np.hstack([ranges * end.free, *spread])
    )


def _drawn(side: _Side, parents: list[np.ndarray], random: np.random.Generator) -> np.ndarray:
    """The genes of a batch: the `parents` and changes of them, large and small; or else any."""
    noise = random.normal(size=(_FLIGHTS, side.mean.size))
    genes = side.mean + side.spread * noise
    if parents:
        noise *= np.minimum(side.spread, 1) * 10 ** random.uniform(-1.5, -0.2, (_FLIGHTS, 1))
        noise[: len(parents)] = 0
        genes = np.resize(parents, noise.shape) + noise
    genes[:, 6] = genes[:, 6].clip(0.02, 1)
    genes[:, 7] = genes[:, 7].clip(max=1.5)
    return genes


def _states(task: Task, side: _Side, starts: np.ndarray) -> np.ndarray:
    return by_blocks(states_of, (bare(task.world), side.end.form), starts)[0]


def _batch(task: Task, side: _Side, genes: np.ndarray, time: float, mass: float) -> _Batch:
    starts = np.column_stack([genes[:, :6], np.full((len(genes), 2), [time, mass])])
    rows, count = [(np.zeros(0, int), np.zeros(0, int), np.zeros((0, SIZE)))], 1
    for _, turning in flights(
        task, _states(task, side, starts), genes[:, 6:], side.body, side.sign
    ):
        members, indices = np.nonzero(turning[..., -1] > _MEETING_PACE)
        rows.append((members, count + indices, turning[members, indices, :SIZE]))
        count += turning.shape[1]
    members, indices, turning = (
        x[:: 1 + len(x) // _MOST_SAMPLES] for x in map(np.concatenate, zip(*rows, strict=True))
    )
    turning[:, TIME:] = np.abs(turning[:, TIME:] - [time, mass])
    return _Batch(genes, starts, members, indices, turning)


def _features(task: Task, batch: _Batch, side: int, turns: float | None) -> np.ndarray:
    """Points whose squared distance from those of the other side is the cost of joining the two."""
    position, (time, mass) = batch.turning[:, :3], batch.turning[:, TIME:].T
    columns, ratio = [batch.turning[:, :6]], task.world.mass_ratio
    for mu, place in ((1 - ratio, -ratio), (ratio, 1 - ratio)):
        # Near a body, a miss in position is worth the change of the circular speed.
        offset = position - [place, 0, 0]
        distance = np.linalg.norm(offset, axis=1, keepdims=True)
        columns += [2 * np.sqrt(mu / distance), np.sqrt(mu / distance) * offset / distance]
    others, cost = np.zeros((len(time), 4)), task.acceleration * time
    if task.duration is not None:
        cost, worth = task.exhaust_speed * mass, min(task.acceleration, 0.3, 1 / task.duration)
        others[:, 2] = (task.duration - time if side else time) * worth / _MISS**0.5
    if turns is not None:
        own = batch.indices * SPACING / (2 * np.pi)
        others[:, 3] = (turns - own if side else own) / max(1, 0.03 * turns)
    others[:, side] = np.sqrt(cost - cost.min())
    return np.column_stack([np.hstack(columns) / _MISS**0.5, others])


def _pairs(task: Task, out: _Batch, back: _Batch, turns: float | None) -> list[_Pair]:
    """The pairs that meet best, in which no flight stands twice."""
    tree, late = (
        KDTree(_features(task, out, 0, turns), balanced_tree=False),
        _features(task, back, 1, turns),
    )
    reach = np.quantile(tree.query(late[:: 1 + len(late) // 300], eps=0.3)[0], 0.05)
    distances, partners = tree.query(late, eps=0.1, distance_upper_bound=1.1 * reach)
    found, used = list[_Pair](), set[tuple[int, int]]()
    for j in np.argsort(distances)[: np.isfinite(distances).sum()]:
        a, b = out.flights[i := partners[j]], back.flights[j]
        if not {(0, a), (1, b)} & used:
            used |= {(0, a), (1, b)}
            own = (out.genes[a], back.genes[b]), (out.starts[a], back.starts[b])
            spent = out.turning[i, TIME:] + back.turning[j, TIME:]
            found.append(_Pair(*own, (out.indices[i], back.indices[j]), spent))
            if len(found) == _ELITE:
                break
    return found


@Kernel
def _delayed(world: World, states: Array, delays: Array) -> tuple:
    """The states at another time and mass, at the same place in the rotating frame."""

    def one(x: Array, delay: Array) -> Array:
        return charts.from_rotating(world, charts.to_rotating(world, x) + delay)

    return (jax.vmap(one)(states, delays),)


def _joined(task: Task, sides: tuple[_Side, _Side], pair: _Pair) -> Path:
    """A pair's flights as one path. The second is moved in time and mass to follow the first."""
    parts = []
    for side, genes, start, index in zip(sides, *pair[:3], strict=True):
        first = _states(task, side, start[None])
        blocks = flights(task, first, genes[None, 6:], side.body, side.sign)
        parts.append(np.vstack([first, *(samples[0] for samples, _ in blocks)])[: index + 1])
    out, back = parts
    shift = np.where(np.arange(SIZE) >= TIME, out[-1] - back[-1], 0.0)
    states = np.vstack([out, back[-2::-1]])
    delays = np.outer(1.0 * (np.arange(len(states)) >= len(out)), shift)
    if task.duration is not None:  # all times are stretched to fit it
        delays[:, TIME] -= shift[TIME] * (states + delays)[:, TIME] / (task.duration + shift[TIME])
    ends = np.array(pair.starts) + delays[[0, -1]]
    ends[1, NODE] += delays[-1, TIME] * task.target.free[NODE]
    ends[1, TIME] = task.duration or ends[1, TIME]
    (states,) = by_blocks(_delayed, bare(task.world), states, delays)
    return Path(SPACING * np.arange(len(states)), states, 0 * states, ends)
