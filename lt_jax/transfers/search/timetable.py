"""Plan burns and coasts that are no shorter than their limits, along a solved flight.

To first order a burn is worth the integral of the switching function, so dynamic programming finds
the best burns of enough length. Each switch then gets a window, in which the solver may move it
without making any burn or coast too short.
"""

from typing import NamedTuple

import numpy as np

from lt_jax.control.shooting.solution import Solution
from lt_jax.physics.programmes import FAR, Timetable
from lt_jax.transfers.outcome import burning_intervals
from lt_jax.transfers.sampling import Samples
from lt_jax.transfers.search.moves import leg_of

_BURNS_A_PART, _MOST_PARTS = 16, 32
"""A flight is cut into parts of about so many burns, each of which is to burn as long as before."""
_BISECTIONS = 12
_CENTRING = 1e-3
"""The share by which a minute of burn beside an eclipse may be worth less than any other."""


class Shortest(NamedTuple):
    """The least lengths of a burn and of a coast, in days."""

    burn: float
    coast: float

    def times(self, factor: float) -> "Shortest":
        """Both lengths, multiplied."""
        return Shortest(factor * self.burn, factor * self.coast)


class _Cells(NamedTuple):
    """A flight cut into short spans of time."""

    edges: np.ndarray
    """In days since launch."""
    switching: np.ndarray
    burning: np.ndarray
    dark: np.ndarray
    """Whether a gate keeps the engine off."""


class Manner(NamedTuple):
    """How a timetable is planned."""

    loyalty: float | None = None
    """None for the best burns. Otherwise the flight's own are changed as little as can be, and a
    minute of burn that is lost counts as so many minutes that are added."""
    inertia: float = 0.0
    """The best burns favour the flight's own, by so many deviations of the switching function."""
    surplus: float = 0.0
    """The share by which the best burns last longer in all than the flight's own."""
    margin: float = 1e-3
    """The share by which every arc is to exceed the shortest."""
    reach: float = 0.3
    """The share of a burn or a coast by which a switch may move into it."""


def planned(
    solution: Solution, history: Samples, shortest: Shortest, manner: Manner, *, eager: bool
) -> Timetable:
    """The timetable for a flight near this one. If `eager`, the engine runs as much as it can."""
    wanted, enough = (shortest.times(1 + manner.margin * share) for share in (1, 0.5))
    cells = _cells(solution, history, wanted)
    if eager:
        # A switch on the shadow's own edge would be a kink of the shooting residual. So time near
        # an eclipse is worth a little less, which centres a lengthened coast on it.
        middles = (cells.edges[:-1] + cells.edges[1:]) / 2
        centres = np.hstack([-np.inf, _passes(cells.edges, cells.dark).mean(axis=1), np.inf])
        after = np.searchsorted(centres, middles)
        apart = np.minimum(middles - centres[after - 1], centres[after] - middles)
        worth = 1 + _CENTRING * np.minimum(apart / (wanted.coast or 1), 1)
        burns = best_burns(cells.edges, worth, cells.dark, enough)
    elif manner.loyalty is None:
        reward = manner.inertia * cells.switching.std() * (2.0 * cells.burning - 1)
        favouring = cells._replace(switching=cells.switching + reward)
        burns = _burning_as_long(favouring, enough, 1 + manner.surplus)
    else:
        hint = cells.switching / (2 * np.abs(cells.switching).max() + 1e-300)
        worth = np.where(cells.burning, manner.loyalty, -1.0) + hint
        burns = best_burns(cells.edges, worth, cells.dark, enough)
    days = _windows(cells, cells.edges[burns].ravel(), wanted, manner.reach)
    if not eager:
        days = np.clip(days, *_monotonic(cells, burns).T[..., None])
    leg = leg_of(solution)
    places = leg.span[0] + leg.coordinates.revolution * history["revolution"]
    windows = np.interp(days, history["time_days"], places)
    if burns.size:  # a burn at an end of the flight stays there if that end moves
        windows[0, days[0] <= cells.edges[0]] = places[0] - FAR
        windows[-1, days[-1] >= cells.edges[-1]] = places[-1] + FAR
    return Timetable.of(windows, eager=eager)


def best_burns(
    edges: np.ndarray, worth: np.ndarray, dark: np.ndarray, shortest: Shortest
) -> np.ndarray:
    """The first and the last edge of each burn, for the greatest integral of `worth` over them.

    No burn covers a `dark` cell. `worth` and `dark` have a value for each cell between two edges.
    """
    earned, count = np.append(0, np.cumsum(worth * np.diff(edges))).tolist(), len(edges)
    latest_start, latest_end = (
        np.minimum(np.searchsorted(edges, edges - least, "right"), np.arange(count)).tolist()
        for least in shortest
    )
    # At each edge: the best total with which a burn may start there, and with which one ends there.
    ready, ended = [0.0] * count, [-np.inf] * count
    previous, starts, blocked = [-1] * count, [-1] * count, [True, *dark.tolist()]
    opened, start, next_start, rested, end, next_end = -np.inf, -1, 0, 0.0, -1, 0
    for k in range(count):
        if blocked[k]:
            opened, next_start = -np.inf, k
        while next_start < latest_start[k]:
            if (total := ready[next_start] - earned[next_start]) > opened:
                opened, start = total, next_start
            next_start += 1
        while next_end < latest_end[k]:
            if ended[next_end] > rested:
                rested, end = ended[next_end], next_end
            next_end += 1
        ended[k], starts[k], ready[k], previous[k] = opened + earned[k], start, rested, end
    burns, last = [], int(np.argmax(ended)) if max(ended) > 0 else -1
    while last >= 0:
        burns.append((starts[last], last))
        last = previous[starts[last]]
    return np.array(burns[::-1], int).reshape(-1, 2)


def _cells(solution: Solution, history: Samples, shortest: Shortest) -> _Cells:
    """The intervals of a history, cut again at the ends of each shortest arc that begins or ends
    at a switch, and of each shortest coast that is centred on an eclipse."""
    days, leg = history["time_days"], leg_of(solution)
    lasting, burning = burning_intervals(days, history["throttle"])
    shut = [k for k, (_, level) in enumerate(solution.dynamics.edges) if level == 0]
    dark = ~np.asarray(solution.mesh.modes)[history["step"][lasting]][:, shut].all(axis=1)
    burning |= ~dark & (history["throttle"][lasting] + history["throttle"][lasting + 1] > 0)
    own = np.append(days[lasting], days[-1])
    switches = own[np.diff(burning, prepend=False, append=False)]
    centred = _passes(own, dark).mean(axis=1)[:, None] + np.array([-0.5, 0.5]) * shortest.coast
    more = np.append(switches[:, None] + np.outer([-1, 1], shortest).ravel(), centred)
    edges = np.union1d(own, more[(more > own[0]) & (more < own[-1])])
    middles = (edges[:-1] + edges[1:]) / 2
    wave = np.cos(2 * (leg.start.phase + 2 * np.pi * history["revolution"]))
    switching = np.interp(
        middles, days, history["switching_function"] + (leg.burn_bias or 0) * wave
    )
    within = np.clip(np.searchsorted(own, middles, "right") - 1, 0, len(lasting) - 1)
    return _Cells(edges, switching, burning[within], dark[within])


def _passes(edges: np.ndarray, dark: np.ndarray) -> np.ndarray:
    """The first and the last day of each run of dark cells."""
    return edges[np.diff(dark, prepend=False, append=False)].reshape(-1, 2)


def _burning_as_long(cells: _Cells, shortest: Shortest, factor: float) -> np.ndarray:
    """The best burns, under shifts of the switching function that make each part of the flight
    burn for `factor` times as long as before."""
    lengths, begun = np.diff(cells.edges), np.cumsum(np.diff(cells.burning, prepend=False))
    count = int(np.clip(begun[-1] // (2 * _BURNS_A_PART), 1, _MOST_PARTS))
    parts = begun * count // (begun[-1] + 1)
    levels = [np.sort(cells.switching[parts == k]) for k in range(count)]
    wanted = factor * np.bincount(parts, lengths * cells.burning)

    def burns_for(shares: np.ndarray) -> np.ndarray:
        # Past the least and the greatest level, the shift goes on in proportion.
        shifts = np.array(
            [
                np.quantile(each, np.clip(q, 0, 1)) + np.ptp(each) * (q - np.clip(q, 0, 1))
                for each, q in zip(levels, shares, strict=True)
            ]
        )
        return best_burns(cells.edges, cells.switching - shifts[parts], cells.dark, shortest)

    low, high, best, least = np.outer([-0.5, 1.0, 0.0, np.inf], np.ones(count))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        on = np.searchsorted(burns_for(middle).ravel(), np.arange(len(lengths)), "right") % 2
        excess = np.bincount(parts, lengths * on) - wanted
        low, high = np.where(excess > 0, middle, low), np.where(excess > 0, high, middle)
        # No burn at all is the worst answer: it leaves the solver nothing to move.
        error = np.abs(excess) + cells.edges[-1] * (excess == -wanted) * (wanted > 0)
        best, least = np.where(error <= least, middle, best), np.minimum(error, least)
    return burns_for(best)


def _windows(cells: _Cells, switches: np.ndarray, shortest: Shortest, reach: float) -> np.ndarray:
    """The first and the last day of each switch. The two ends of an arc share what it can spare."""
    first, last = cells.edges[[0, -1]]
    lengths = np.diff(switches, prepend=first, append=last)
    least = np.resize([shortest.coast, shortest.burn], len(lengths))
    least[[0, -1]] = 0
    room = np.clip((lengths - least) / 2, 0, reach * lengths)
    # A window that held a whole eclipse would let a burn begin on its far side.
    bounds = np.hstack([first, _passes(cells.edges, cells.dark).mean(axis=1), last])
    after = np.clip(np.searchsorted(bounds, switches), 1, len(bounds) - 1)
    opens = np.maximum(switches - room[:-1], bounds[after - 1])
    return np.column_stack([opens, np.minimum(switches + room[1:], bounds[after])])


def _monotonic(cells: _Cells, burns: np.ndarray) -> np.ndarray:
    """The days about each switch through which the switching function moves the way it switches.

    In a longer window it could change sign three times, and make a short burn or coast.
    """
    slopes, last = np.diff(cells.switching) * ~(cells.dark[:-1] | cells.dark[1:]), len(cells.dark)
    spans = []
    for switches, way in zip(burns.T, (1, -1), strict=True):
        turns = np.hstack([-1, np.flatnonzero(way * slopes < 0) + 1, last + 1])
        first = np.minimum(turns[np.searchsorted(turns, switches, "right") - 1] + 1, switches)
        final = np.maximum(turns[np.searchsorted(turns, switches)] - 1, switches)
        spans.append(cells.edges[np.column_stack([first, final])])
    return np.stack(spans, axis=1).reshape(-1, 2)
