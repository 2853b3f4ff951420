"""Estimate the sizes of a problem's states, controls, duration and cost, before any solve.

They are read off rough flights from the start under constant controls. A control's size is that
which moves the end as far as the target asks, or which gives the best payoff, and a free duration
is that of the cheapest flight that gets so far. No step compares numbers of different units, so a
problem that is restated in other units gets the same sizes in those.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from lt_jax._types import Numeric, PyTree
from lt_jax.control.flow.dynamics import Dynamics
from lt_jax.control.flow.phases import Phases
from lt_jax.control.flow.steering.traits import traits_of
from lt_jax.control.problem import as_float
from lt_jax.control.runtime.kernel import Kernel, on_host
from lt_jax.control.search.readings import (
    Values,
    control_bounds,
    rates_at,
    values_at,
)

_AMPLITUDES = np.outer(np.append(0, 4.0 ** np.arange(-31, 32)), [1, -1]).ravel()
"""The constant controls that are tried, a flight each."""
FLIGHTS = _AMPLITUDES.size
"""The number of rough flights that are flown together."""
_DURATIONS = np.append(0, 2.0 ** np.arange(-48, 48))
"""The times since the start at which a flight of unknown duration is stepped."""
_SHARES = np.append(0, np.geomspace(1e-6, 1, _DURATIONS.size - 1))
"""The times at which a flight of known duration is stepped, as shares of that duration."""
_ROUNDING = 1e-14


class Sizes(NamedTuple):
    """The sizes of one phase, from which its units are chosen."""

    points: np.ndarray
    """Rows (t, x, u) at which its functions are read."""
    sizes: np.ndarray
    """The sizes of the duration, the states and the controls."""
    cost: float
    """The size of the running cost's integral."""


class _Flights(NamedTuple):
    """The rough flights of one phase. The arrays are (flight, time, ...)."""

    times: Numeric
    states: Numeric
    costs: Numeric
    """The integral of the running cost; and then that of its magnitude."""
    values: Values


@Kernel
def _fly(dynamics: Dynamics, times: Array, x0: Array, steering: Array) -> _Flights:
    """Fly roughly, by linearly implicit Euler steps, which may far exceed the time scale.

    A row of `steering` is a costate, for an H that is already maximised, and then the controls.
    """
    traits, n = traits_of(dynamics), x0.shape[1]

    def flight(x0: Array, steering: Array) -> _Flights:
        def step(x: Array, ends: Array) -> tuple[Array, tuple]:
            def change(x: Array) -> tuple[Array, Array]:
                rates = rates_at(dynamics, ends.mean(), x, steering[:n], steering[n:])
                return (whole := (ends[1] - ends[0]) * rates)[:n], whole

            slopes, whole = jax.jacfwd(change, has_aux=True)(x)
            slopes = jnp.where(jnp.isfinite(slopes), slopes, 0)
            cost = jnp.zeros(()) if traits.homogeneous and not traits.explicit else whole[n]
            values = jax.jvp(lambda x: values_at(dynamics, ends[0], x, steering[n:]), (x,), (x,))
            rows = x, cost, jax.tree.map(unless_rounding, *values)
            return x + jnp.linalg.solve(np.eye(n) - slopes, whole[:n]), rows

        pairs = jnp.column_stack([times, jnp.append(times[1:], times[-1])])
        rows: PyTree = jax.lax.scan(step, x0, pairs)[1]
        return _Flights(None, *rows)

    return jax.vmap(flight)(x0, steering)


def unless_rounding(value: Numeric, terms: Numeric) -> Numeric:
    """The value, or zero if it is only the rounding of terms of that size which cancel."""
    return value * ~(abs(value) < _ROUNDING * abs(terms))


@Kernel
def _ends(dynamics: Dynamics, t: Array, x: Array) -> tuple:
    """The boundary data of a phase, which may follow one whose flights end at `t` and `x`.

    Returns its final time, the two bounds of its controls, its initial time, its initial state for
    each flight, and the Jacobian of its start by the departure's parameters.
    """
    problem, args = dynamics.problem, dynamics.args
    given = problem.end(args), *control_bounds(dynamics)
    if (link := problem.link) is not None:
        return *given, t, jax.vmap(lambda x: as_float(link(t, x, args)))(x), jnp.zeros(0)

    def start(q: Array) -> Array:
        return jnp.hstack(problem.start(args, q))

    first = start(q := problem.first_departure(args))
    return *given, first[0], jnp.tile(first[1:], (len(x), 1)), jax.jacfwd(start)(q)


def typical(sizes: np.ndarray, share: float = 0.5) -> np.ndarray:
    """The quantile `share` of the finite magnitudes along the first axis; 0 if there is none."""
    ordered = np.sort(np.where(np.isfinite(sizes), np.abs(sizes), np.inf), axis=0)
    place = (share * np.isfinite(ordered).sum(axis=0)).astype(int)
    return np.nan_to_num(np.take_along_axis(ordered, place[None], 0)[0], posinf=0)


def _middle(sizes: np.ndarray) -> float:
    """The median of the finite sizes, or 0. Between two middle ones, the size nearest to one."""
    sizes = np.sort(sizes[np.isfinite(sizes)])
    return np.clip(1, sizes[(sizes.size - 1) // 2], sizes[sizes.size // 2]) if sizes.size else 0.0


class _Phase:
    """What is known so far of one phase, and how its rough flights are steered."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.traits, (n, m) = dynamics, traits_of(dynamics), dynamics.sizes
        self.angles = angle_controls(dynamics)
        self.span, self.amplitudes = np.nan, np.zeros(1 + m)
        """The first amplitude is the costate's, and the others are the controls'."""
        random = np.random.default_rng(0)
        self.shares = random.uniform(-1, 1, (FLIGHTS, n + m))
        if self.traits.explicit:
            self.shares[:, :n] = 0
        elif self.traits.homogeneous:  # so that each component leads in some flights
            self.shares[:, :n] *= 2 ** random.uniform(-30, 30, (FLIGHTS, n))

    def enter(self, t: float, x: np.ndarray) -> None:
        """Start where the flights of the phase before have ended."""
        found = on_host(_ends(self.dynamics, np.float64(t), x))
        self.end, self.lower, self.upper, self.t0, self.x0, self.moves = found

    @property
    def widest(self) -> np.ndarray:
        """The largest amplitudes that the bounds allow."""
        controls = np.maximum(np.abs(self.lower), np.abs(self.upper))
        controls = np.where(self.angles, np.minimum(controls, np.pi), controls)
        return np.append(1 if self.traits.explicit or self.traits.homogeneous else np.inf, controls)

    @property
    def unsized(self) -> np.ndarray:
        """The indices of the amplitudes that must be searched for."""
        steered = self.dynamics.problem.controls is not None
        return np.flatnonzero(np.append(np.isinf(self.widest[0]), steered & ~np.array(self.angles)))

    def steering(self, scanned: int | None = None) -> np.ndarray:
        """The constant costate and controls of each flight.

        They are random within the amplitudes; or, if one is `scanned`, the same in all flights but
        for that one.
        """
        shares, amplitudes = self.shares, np.tile(self.amplitudes, (FLIGHTS, 1))
        if scanned is not None:
            shares = np.tile((np.abs(shares[0]) + (shares[0] != 0)) / 2, (FLIGHTS, 1))
            amplitudes[:, scanned] = _AMPLITUDES
        n = self.x0.shape[1]
        controls = np.clip(shares[:, n:] * amplitudes[:, 1:], self.lower, self.upper)
        return np.hstack([shares[:, :n] * amplitudes[:, :1], controls])

    def fly(self, steering: np.ndarray) -> _Flights:
        """Fly the rough flights over `span`, or over all `_DURATIONS` while that is unknown."""
        times = self.t0 + (_DURATIONS if np.isnan(self.span) else self.span * _SHARES)
        found = on_host(_fly(self.dynamics, times, self.x0, steering))
        costs = np.pad([found.costs, np.abs(found.costs)], ((0, 0), (0, 0), (1, 0)))[..., :-1]
        return found._replace(times=times, costs=np.cumsum(costs, axis=-1))

    def free_span(self) -> float:
        """An estimate of a free duration: the longest time that a terminal condition needs.

        Failing that, it is the longest that a limit or a state needs, or else 0.
        """
        unbounded = [j for j in self.unsized if np.isinf(self.widest[j])]
        bounded, *scans = (self.fly(self.steering(j)) for j in (None, *unbounded))
        needed = np.minimum.reduce([_needed(bounded, 0), *(_needed(x, _price(x)) for x in scans)])
        counts = [each.shape[-1] for each in bounded.values[:2]]
        longest = (x[np.isfinite(x)].max(initial=0) for x in np.split(needed, np.cumsum(counts)))
        # It is no later than the last time at which a flight keeps the limits that held at first.
        limits = np.concatenate([each.values.terminal_limits for each in (bounded, *scans)])
        kept = np.all((limits >= 0) | (limits[:, :1] <= 0), axis=-1).any(axis=0)
        return min(next(filter(None, longest), 0.0), _DURATIONS[kept].max(initial=0))


def _price(flights: _Flights) -> np.ndarray:
    payoffs = flights.values.payoff[..., 0]
    return flights.costs[1] + np.abs(payoffs - payoffs[:, :1])


def _needed(flights: _Flights, prices: ArrayLike) -> np.ndarray:
    """The time in which each terminal condition, limit and state changes by most of its size.

    It is the lower quartile over the cheapest flights that get so far, at these `prices`.
    If none does, it is infinite.
    """
    values = np.concatenate([*flights.values[:2], flights.states], axis=-1)
    changes = np.abs(values / values[:, :1] - 1)
    reached = (changes > 0.75) & np.isfinite(changes)
    first, able = reached.argmax(axis=1), reached.any(axis=1)
    paid = np.take_along_axis(np.broadcast_to(prices, values.shape[:2]), first, axis=1)
    paid = np.where(able & np.isfinite(paid), paid, np.inf)
    cheapest = able & (paid <= 2 * paid.min(axis=0))
    times = typical(np.where(cheapest, _DURATIONS[first], np.inf), 0.25)
    return np.where(times > 0, times, np.inf)


def angle_controls(dynamics: Dynamics) -> tuple[bool, ...]:
    """Whether each control is an angle, which keeps the unit 1."""
    if dynamics.problem.controls is None:
        return (False,)
    return tuple(np.resize(traits_of(dynamics).periodic, dynamics.sizes[1]).tolist())


def _fly_all(phases: Sequence[_Phase], scanned: tuple[int, int] | None = None) -> list[_Flights]:
    """Fly through every phase. `scanned` is the index of a phase, and of one of its amplitudes."""
    flights: list[_Flights] = []
    for k, phase in enumerate(phases):
        if k:
            phase.enter(flights[-1].times[-1], flights[-1].states[:, -1])
        steering = phase.steering(scanned[1] if scanned and scanned[0] == k else None)
        alike = scanned and scanned[0] != k
        flights.append(phase.fly(np.tile(steering[0], (FLIGHTS, 1)) if alike else steering))
    return flights


def _amplitude(flights: Sequence[_Flights], widest: float) -> float:
    """The size of the control that takes the `_AMPLITUDES` in these flights; 0 if none shows."""
    sizes = np.abs(_AMPLITUDES)

    def least(wanted: np.ndarray) -> np.ndarray:
        return np.where(wanted, sizes[:, None], np.inf).min(axis=0, initial=np.inf)

    misses = np.hstack([np.concatenate(x.values[:2], axis=-1)[:, -1] for x in flights])
    firsts = np.hstack([np.concatenate(x.values[:2], axis=-1)[0, 0] for x in flights])
    counts = [values.shape[-1] for x in flights for values in x.values[:2]]
    limit = np.repeat([False, True] * len(flights), counts)
    levels = np.fmax(np.abs(misses[0]), np.abs(firsts))
    asked = (levels > 0) & ~(limit & (misses[0] >= 0))
    needed = _middle(np.minimum(least(np.abs(misses - misses[0]) > levels / 2), widest)[asked])

    # The best payoff, among the flights that break no limit by much more than its own size.
    rooms = np.hstack([np.concatenate(x.values[2:4], axis=-1).min(axis=1) for x in flights])
    payoffs = np.sum([x.values.payoff[:, -1, 0] - x.costs[0, :, -1] for x in flights], axis=0)
    sound = np.isfinite(payoffs)
    for values, level in ((rooms, np.abs(rooms[0])), (misses[:, limit], levels[limit])):
        sound &= np.all((values >= -4 * level) | (level == 0), axis=1)
    sound &= np.all((np.abs(misses) <= 16 * levels) | (levels == 0) | limit, axis=1)
    gains = np.where(sound, payoffs - payoffs[0], -np.inf)
    best = np.argmax(gains >= gains.max() / 2)
    telling = gains[best] > 1e-12 * np.abs(payoffs[0]) and sizes[best] < sizes[-1] / 16
    return min(max(needed, sizes[best] * telling), widest)


def estimated_sizes(given: Phases) -> list[Sizes]:
    """The sizes of each phase, from rough flights through all the phases."""
    phases, t, x = list(map(_Phase, given)), 0.0, np.zeros((FLIGHTS, 0))
    ends = np.array([each.problem.end(each.args) for each in given])
    for k, phase in enumerate(phases):
        phase.enter(t, x)
        phase.amplitudes = np.nan_to_num(phase.widest, posinf=0)
        if (fixed := np.flatnonzero(np.isfinite(ends[k:]))).size:
            phase.span = (ends[k + fixed[0]] - phase.t0) / (fixed[0] + 1)
        else:
            phase.span = phase.free_span() or (phases[k - 1].span if k else 1.0)
        flights = phase.fly(phase.steering())
        t, x = flights.times[-1], flights.states[:, -1]
    found = [
        (phase, j, _amplitude(_fly_all(phases, (k, j)), phase.widest[j]))
        for k, phase in enumerate(phases)
        for j in phase.unsized
    ]
    for phase, j, size in found:
        phase.amplitudes[j] = size or phase.amplitudes[j] or 1

    paths, flown_phases = [], _fly_all(phases)
    for phase, flights in zip(phases, flown_phases, strict=True):
        states = typical(np.fmax.reduce(np.abs(flights.states), axis=1), 0.75)
        if free := phase.dynamics.problem.parameters:
            # One that is given as zero takes its size from its bounds, the last terminal limits.
            rooms = flown_phases[-1].values.terminal_limits[0, 0, -2 * free.size :].reshape(2, -1)
            states[-free.size :] += (states[-free.size :] == 0) * np.abs(rooms).max(axis=0)
        flown = np.arange(FLIGHTS), -1 - np.arange(FLIGHTS) % 8
        controls = phase.steering()[:, states.size :]
        points = np.column_stack([flights.times[flown[1]], flights.states[flown], controls])
        sizes = np.hstack([phase.span, states, phase.amplitudes[1:]])
        paths.append(Sizes(points, sizes, float(typical(flights.costs[1, :, -1]))))
    return paths


def departure_slopes(dynamics: Dynamics) -> np.ndarray:
    """The Jacobian of a first phase's initial time and state by the departure's parameters."""
    return on_host(_ends(dynamics, np.float64(0), np.zeros((FLIGHTS, 0))))[-1]
