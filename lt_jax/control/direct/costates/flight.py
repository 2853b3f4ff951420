"""Fly a table of costates, and find the transition matrix of each of its segments."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax._types import Numeric, PyTree
from lt_jax.control.flow.dynamics import Dynamics, Mode, Point, split
from lt_jax.control.flow.integration import Flow, Mesh, Stride, step
from lt_jax.control.flow.options import Options
from lt_jax.control.flow.sensitivity import Row, Tangent, push_step
from lt_jax.control.problem import Scalar
from lt_jax.control.runtime import budget, watch
from lt_jax.control.runtime.kernel import Kernel, on_host
from lt_jax.control.runtime.lockstep import when
from lt_jax.control.runtime.rewriting.fusion import fused
from lt_jax.control.runtime.walk import Course, Walk

Values = Numeric
"""An array of JAX within a kernel, and of NumPy outside."""
MOST_NODES, MOST_SWITCHES = 62, 192
_PLACES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


class Table(NamedTuple):
    """A table of costates with its times: the unknowns of the method."""

    nodes: np.ndarray
    """The times at which the costate is reset, in order."""
    costates: np.ndarray
    """The costate at the start, and at each node."""
    final_time: float
    departure: np.ndarray
    """The parameters of the problem's `Departure`."""
    delay: float = 0.0
    """Added to the problem's initial time."""
    burns: np.ndarray | None = None
    """The first and the last time of each burn, in order; infinite beyond an end of the flight.

    If None, the switching function decides.
    """

    @property
    def switches(self) -> np.ndarray:
        """The finite times of the `burns`."""
        return np.zeros(0) if self.burns is None else self.burns[np.isfinite(self.burns)]

    def within(self, first: float) -> "Table":
        """The table less what lies outside the flight, and segments and burns of no length."""
        inside = (self.nodes > first) & (np.diff(self.nodes, append=np.inf) > 0)
        inside &= self.nodes < self.final_time
        table = self._replace(nodes=self.nodes[inside], costates=self.costates[np.r_[True, inside]])
        if self.burns is None:
            return table
        burns: list[list[float]] = []
        for on, off in sorted(self.burns.tolist()):
            if min(off, self.final_time) <= max(on, first):
                continue
            on = burns[-1][0] if burns and on <= burns[-1][1] else on
            off = max(off, burns.pop()[1]) if burns and on == burns[-1][0] else off
            burns.append([on if on > first else -np.inf, off if off < self.final_time else np.inf])
        return table._replace(burns=np.reshape(burns, (-1, 2)))


class Expansion(NamedTuple):
    """Some functions at a point, with their first and second derivatives."""

    value: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray


class Ends(NamedTuple):
    """What the optimiser needs of the first and the last point of a flight."""

    start: Expansion
    """The initial time and state, as functions of the departure parameters."""
    arrival: Expansion
    """The payoff and then the terminal conditions, as functions of the final time and state."""
    hamiltonians: Values
    drifts: Values
    """∂H/∂t at the two ends."""
    rates: Values
    """The time derivatives of the state and the costate."""


class Flight(NamedTuple):
    """The path of a table."""

    given: Table
    table: Table
    """The `given` table, without the nodes and burns that lie outside the flight."""
    mesh: Mesh
    """The integration's steps.

    One that ends at a node, or at a switch of the table, is marked with an event one past the
    problem's own.
    """
    switch_steps: np.ndarray
    """The index of each mesh step that ends where the table turns the engine on or off."""
    last_steps: np.ndarray
    """The index of the last mesh step of each segment, which runs from one node to the next."""
    arrivals: np.ndarray
    """The point at the end of each segment, before its costate is reset."""
    ends: Ends
    reward: float
    """The integral of H − λ·dx/dt: what smoothing the throttle earns, less any running cost."""
    lap: np.ndarray | None
    """The change in the point, and then the reward, over the last period, if one was named."""
    drop: float
    """The Hamiltonian just before the engine is first turned on or off, less that just after.

    It is continuous on an extremal, so this is an error to remove. It is 0 unless the table gives
    the times of its `burns`.
    """

    @property
    def payoff(self) -> float:
        """The quantity that is maximised: the problem's payoff plus `reward`."""
        return float(self.ends.arrival.value[0]) + self.reward

    @property
    def miss(self) -> np.ndarray:
        """The residuals of the terminal conditions."""
        return self.ends.arrival.value[1:]

    @property
    def jumps(self) -> np.ndarray:
        """The jump of the costate at each node: the table's row less the costate that arrives."""
        return self.table.costates[1:] - np.split(self.arrivals[:-1], 2, axis=1)[1]

    @property
    def span(self) -> float:
        """The length of the flight, in the problem's independent variable."""
        return self.table.final_time - float(self.mesh.times[0])


def fly(
    dynamics: Dynamics,
    options: Options,
    given: Table,
    period: float | None = None,
    most_steps: float = np.inf,
) -> Flight | None:
    """Fly a table. Returns None if the integration fails, or needs more than `most_steps`."""
    budget.affordable(1)
    start = given.departure, np.float64(given.delay), given.costates[0]
    first = on_host(_begin(dynamics, options, *start, np.float64(given.final_time)))
    if not given.final_time > first.t:
        return None
    table = given.within(float(first.t))
    lap = [table.final_time - period] if period and table.final_time - period > first.t else []
    stops = np.unique(np.hstack([table.nodes, table.switches, lap, table.final_time]))
    resets = np.full((MOST_NODES + MOST_SWITCHES + 2, table.costates.shape[1]), np.nan)
    resets[np.searchsorted(stops, table.nodes)] = table.costates[1:]
    stops = np.pad(stops, (0, len(resets) - len(stops)), "edge")
    throttles = np.full(len(stops) + 1, np.nan)
    if table.burns is not None:
        throttles = np.searchsorted(table.burns.ravel(), np.append(first.t, stops), "right") % 2.0
        mode: Numeric = np.append(first.mode[:-1], throttles[0] > 0)
        first = first._replace(mode=mode)
    walk = _Flying(dynamics, options, first.t, stops, resets, throttles, np.float64(most_steps))
    course = Course(walk, first).alone()
    times, points, modes, events, arrivals, rewards = _rows(course.kept)
    if course.carry.failed or course.carry.t != table.final_time:
        return None
    last_steps = np.searchsorted(times, np.append(table.nodes, table.final_time))
    switch_steps = np.searchsorted(times, table.switches)
    events[np.append(last_steps[:-1], switch_steps)] = dynamics.event_count
    columns = [
        np.concatenate([[a], b]) for a, b in zip(first[1:4], (times, points, modes), strict=True)
    ]
    mesh = Mesh(np.int64(len(times)), *columns, np.append(events, -1))  # type: ignore[arg-type, call-arg]
    ends = on_host(_ends(dynamics, table.departure, *(column[[0, -1]] for column in columns)))
    watch.searched(dynamics, ends.arrival.value[1:], *jax.tree.leaves(mesh)[:3])
    change, drop = None, 0.0
    if switch_steps.size:
        before, after = _at_switch(dynamics, table, mesh, switch_steps[0]).hamiltonians
        drop = before - after
    if lap:
        k = np.searchsorted(times, lap[0])
        flowed = arrivals[k + 1 :] - points[k:-1]
        crossed = (points[k:-1] - arrivals[k:-1]) * (events[k:-1] != dynamics.event_count)[:, None]
        change = np.append(np.sum(flowed + crossed, axis=0), rewards[k + 1 :].sum())
    flight = Flight(
        given,
        table,
        mesh,
        switch_steps,
        last_steps,
        arrivals[last_steps],
        ends,
        rewards.sum(),
        change,
        drop,
    )
    finite = all(np.isfinite(each).all() for each in (flight.reward, *jax.tree.leaves(ends)))
    return flight if finite else None


class Piece(NamedTuple):
    """A part of a flight, up to a node, a switch of the table, or the end."""

    matrix: np.ndarray
    """The transition matrix: the derivative of the piece's last point by its first."""
    switch: Ends | None
    """If the piece ends at a switch, the motion before and after that switch."""


def pieces(dynamics: Dynamics, options: Options, flight: Flight) -> list[Piece]:
    """The pieces of a flight in order, with transition matrices from the cheaper solver."""
    mesh, size = flight.mesh, flight.arrivals.shape[1]
    steps, lasts = np.arange(int(mesh.count)), np.union1d(flight.last_steps, flight.switch_steps)
    rows = Row.of(mesh, steps)._replace(last=np.isin(steps, lasts))
    walk = _Transition(dynamics.simplified(), options)
    matrices = np.nan_to_num(Course(walk, (np.zeros(size), np.eye(size)), rows).alone().kept[lasts])

    found = [Piece(matrix, None) for matrix in matrices]
    for k in flight.switch_steps[::-1]:
        place = int(np.searchsorted(lasts, k))
        switch = _at_switch(dynamics, flight.table, mesh, k)
        after = [Piece(np.eye(size), None)] * (k in flight.last_steps)
        found[place : place + 1] = [Piece(matrices[place], switch), *after]
    return found


def _at_switch(dynamics: Dynamics, table: Table, mesh: Mesh, step: int) -> Ends:
    """The motion just before and just after the switch at which a step of the mesh ends."""
    both = [step + 1] * 2
    sides = mesh.times[both], mesh.points[both], mesh.modes[step : step + 2]
    return on_host(_ends(dynamics, table.departure, *sides))


def _rows(kept: tuple) -> list[np.ndarray]:
    """The columns of a flight's attempts at a step, with only the accepted ones kept."""
    accepted, *columns = kept
    return [column[accepted] for column in columns]


@Kernel
def _begin(
    dynamics: Dynamics, options: Options, departure: Array, delay: Array, costate: Array, end: Array
) -> Stride:
    t, x = dynamics.problem.start(dynamics.args, departure)
    return Flow(dynamics, options, t + delay, end).begin(jnp.concatenate([x, costate]))


@fused
def _reward_rate(dynamics: Dynamics, t: Scalar, z: Point, mode: Mode) -> Scalar:
    rate = split(dynamics.vector_field(t, z, mode))[0]
    return dynamics.hamiltonian(t, z, mode) - split(z)[1] @ rate


class _Scheduled(Dynamics):
    """Dynamics whose throttle, while `held`, stays as it is: switching is then no event."""

    held: Array

    def events(self, t: Scalar, z: Point, mode: Mode | None = None) -> Array:
        values = super().events(t, z, mode)
        if mode is None or self.problem.switching is None:
            return values
        return values.at[-1].set(jnp.where(self.held, 2.0 * mode[-1] - 1, values[-1]))


class _Flying(Walk):
    """A table's flight as a `Walk` of attempts at a step. A step ends at each of the `stops`."""

    dynamics: Dynamics
    options: Options
    start: Scalar
    stops: Values
    """The times at which a step must end. The final time is the last, and pads the rest."""
    resets: Values
    """The costate from each stop on, or NaN if it goes on as it is."""
    throttles: Values
    """The throttle up to each stop, and after the last; NaN if the switching function decides."""
    most_steps: Values

    @property
    def _flow(self) -> Flow:
        held = ~jnp.isnan(self.throttles[0])
        dynamics = _Scheduled(self.dynamics.problem, self.dynamics.args, held)
        return Flow(dynamics, self.options, self.start, self.stops[-1])

    def step(self, carry: Stride, row: PyTree) -> tuple[Stride, tuple]:
        k = jnp.sum(self.stops <= carry.t)
        stop, costate = self.stops[k], self.resets[k]
        aimed = carry.attempt._replace(t1=jnp.minimum(carry.attempt.t1, stop))
        new = self._flow.advance(carry._replace(attempt=aimed))
        accepted = new.steps > carry.steps

        def retaken() -> tuple[Point, Scalar]:
            taken = step(self.dynamics, self.options.solver, carry.t, carry.z, carry.mode, new.t)
            places = taken.at(jnp.asarray((_PLACES + 1) / 2))
            rates = jax.vmap(_reward_rate, (None, 0, 1, None))(self.dynamics, *places, carry.mode)
            return taken.end, (new.t - carry.t) / 2 * (rates @ _WEIGHTS)

        def reset() -> tuple[Point, Mode]:
            z = jnp.concatenate([split(new.z)[0], costate])
            return z, self.dynamics.events(new.t, z) > 0

        arrival, reward = when(accepted, retaken, (new.z, jnp.zeros(())))
        z, mode = when(accepted & (new.t == stop) & ~jnp.isnan(costate[0]), reset, new[2:4])
        if self.dynamics.problem.switching is not None:
            throttle = self.throttles[k + (accepted & (new.t == stop))]
            mode = mode.at[-1].set(jnp.where(jnp.isnan(throttle), mode[-1], throttle > 0))
        return new._replace(z=z, mode=mode), (accepted, new.t, z, mode, new.event, arrival, reward)

    def running(self, carry: Stride) -> Array:
        return self._flow.running(carry) & (carry.steps < self.most_steps)


class _Transition(Walk):
    """The transition matrices as a `Walk`.

    Its carry has a tangent for each entry of the point at which the present segment began.
    """

    dynamics: Dynamics
    options: Options

    def step(self, carry: tuple[Array, Array], row: Row) -> tuple[tuple[Array, Array], Array]:
        still, solver = jax.tree.map(lambda _: None, self.dynamics), self.options.jacobian_solver

        def column(dt: Array, dz: Array) -> tuple[Array, Array]:
            return push_step(self.dynamics, solver, row, Tangent(still, dt, dz, 0 * dt))[1:3]

        dt, dz = jax.vmap(column)(*carry)
        return (dt, jnp.where(row.last, jnp.eye(len(dz)), dz)), dz.T


def _expansion(function: Callable[[Array], Array], point: Array) -> Expansion:
    def twice(point: Array) -> tuple[Array, tuple[Array, Array]]:
        slope, value = jax.jacfwd(lambda point: (function(point),) * 2, has_aux=True)(point)
        return slope, (value, slope)

    curvature, (value, slope) = jax.jacfwd(twice, has_aux=True)(point)
    return Expansion(value, slope, curvature)


@fused
def _at_arrival(dynamics: Dynamics, point: Array) -> Array:
    given, problem = (point[0], point[1:], dynamics.args), dynamics.problem
    return jnp.hstack([problem.payoff(*given), problem.terminal(*given)])


@Kernel
def _ends(dynamics: Dynamics, departure: Array, times: Array, points: Array, modes: Array) -> Ends:
    def start(departure: Array) -> Array:
        return jnp.hstack(dynamics.problem.start(dynamics.args, departure))

    def motion(t: Scalar, z: Point, mode: Mode) -> tuple[Array, ...]:
        timed = jax.jvp(lambda t: dynamics.hamiltonian(t, z, mode), (t,), (jnp.ones(()),))
        return *timed, dynamics.vector_field(t, z, mode)

    last = jnp.hstack([times[1], split(points[1])[0]])
    arrival = _expansion(lambda point: _at_arrival(dynamics, point), last)
    return Ends(_expansion(start, departure), arrival, *jax.vmap(motion)(times, points, modes))
