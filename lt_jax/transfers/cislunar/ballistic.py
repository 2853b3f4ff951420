"""A periodic orbit of the circular model as a coast in the real sky that stays near it."""

import numpy as np

from lt_jax.control.shooting.stabilised import Ascent
from lt_jax.errors import NoSolutionError
from lt_jax.transfers.cislunar.blocks import by_blocks
from lt_jax.transfers.cislunar.charts import local
from lt_jax.transfers.cislunar.check import ENDS, Flight
from lt_jax.transfers.cislunar.ends import Anywhere, Following, Terminus, states_of
from lt_jax.transfers.cislunar.nodes import cut
from lt_jax.transfers.cislunar.samples import POINTS, Samples, sampled
from lt_jax.transfers.cislunar.search import Attempt, gapless
from lt_jax.transfers.cislunar.segments import Path, Task, bare
from lt_jax.transfers.cislunar.world import MASS, SIZE, TIME
from lt_jax.transfers.three_body.model import track
from lt_jax.transfers.three_body.outcome import MISS_LIMIT_KM, MISS_LIMIT_M_S
from lt_jax.transfers.verify.textbook import length

REVOLUTIONS = 5
"""A coast lasts at least so many periods before the start, or after the arrival."""
_MARGIN = 0.6
"""A coast is extended at both ends by this non-dimensional time, about 2.6 days, since the solver
may still move the date at which the transfer meets it."""
_STRAY = 0.3
"""A coast is near its periodic orbit within this share of the orbit's size."""
_KNOTS = 4096
_RELUCTANCE = 1e6
"""A costate of the mass at which the engine stays off."""


def coast(task: Task, end: Terminus, parameters: np.ndarray, period: float, side: int) -> Samples:
    """The coast nearest to the orbit of `end`, which is passed at about these `parameters`.

    `side` is −1 at the start and 1 at the target.
    """
    world = task.world.softened(0.0, 0.0)
    span = -side * _MARGIN, side * (REVOLUTIONS * period + _MARGIN)
    delays = np.linspace(min(span), max(span), 600 * (REVOLUTIONS + 1))
    rows = parameters + np.outer(delays, np.eye(SIZE)[TIME] + 2 * np.pi / period * np.eye(SIZE)[0])
    (states,) = by_blocks(states_of, (bare(world), end.form), rows)
    near, free = local(bare(world), states), Terminus(Anywhere(), np.full(6, np.nan))
    places = np.append(0, np.cumsum(np.diff(delays) * (near.rate[1:] + near.rate[:-1]) / 2))
    path = Path(
        places, states, 0 * states + _RELUCTANCE * np.eye(SIZE)[MASS], near.rotating[[0, -1]]
    )
    chain, point = cut(task._replace(world=world, initial=free, target=free, duration=1.0), path)
    flown = chain.fly(point) if np.isfinite(states).all() else None
    found = flown and gapless(Attempt(chain, Ascent(flown)))
    if not found or found.miss > 1e-7:
        name = "target" if side > 0 else "initial"
        raise NoSolutionError(
            f"no coast was found that stays near the {name} orbit in the real sky"
        )
    return sampled(found.chain, found.ascent.flown)


def following(samples: Samples) -> Terminus:
    """The end that lies on a sampled coast."""
    times = samples.states[..., TIME]
    lasting = np.ptp(times, axis=1) > 1e-7
    times, states = times[lasting], samples.states[lasting, :, :6]
    shares = (times - times[:, :1]) / np.ptp(times, axis=1)[:, None]
    coefficients = np.linalg.solve(shares[..., None] ** np.arange(times.shape[1])[::-1], states)
    more = -(len(times) + 1) % _KNOTS
    knots = np.pad(np.append(times[:, 0], times[-1, -1]), (0, more), "edge")
    return Terminus(
        Following(knots, np.pad(coefficients, [(0, more), (0, 0), (0, 0)])), np.zeros(6)
    )


def fault(coast: Flight, flight: Flight, name: str) -> str | None:
    """How the coast of an end fails to be ballistic, near its orbit and met by the flight."""
    end, system, row = getattr(flight.transfer, name), flight.transfer.system, ENDS[name]
    if coast.rows.throttle.max() > 0:
        return "the engine runs"
    days = (coast.days - flight.days[row]).reshape(-1, POINTS)
    if np.max(days if row else -days) < REVOLUTIONS * end.period * system.time_days:
        return f"it lasts under {REVOLUTIONS} revolutions"
    orbit, path = track(end, system)[:, :3], coast.rotating[::POINTS, :3]
    if length(path[:, None] - orbit).min(axis=1).max() > _STRAY * np.ptp(orbit, axis=0).max():
        return "it strays from that orbit"
    k = np.searchsorted(days[:, 0], 0) - 1
    for vector, limit in (("position", MISS_LIMIT_KM), ("velocity", MISS_LIMIT_M_S / 1e3)):
        near = getattr(coast, vector).reshape(-1, POINTS, 3)[k]
        there = np.polyfit(days[k] / np.ptp(days[k]), near, POINTS - 1)[-1]
        if not length(there - getattr(flight, vector)[row]) < limit:
            return "the flight does not meet it"
    return coast.fault()
