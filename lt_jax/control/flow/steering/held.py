"""The canonical equations on an arc, along which the same bounds and constraints are active.

A constraint g(t, x) ≥ 0 has the *order* q if the control first appears in its q-th derivative in
time. On its arc that derivative is held at zero by a multiplier η, and g and its lower derivatives
are made zero at the entry, where the costate jumps (Bryson, Denham and Dreyfus, 1963). A mixed
constraint has the order 0. The flow is that of the Lagrangian L = H + Σ η g⁽ᑫ⁾, at the
coordinates w of the controls and the η that make it stationary. A singular control keeps the second
derivative of ∂H/∂w at zero instead.
"""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from lt_jax._types import Numeric
from lt_jax.control.flow.dynamics import Dynamics, Mode, Point, split
from lt_jax.control.flow.kinks import Kinks
from lt_jax.control.flow.steering.chart import BoxChart, Objective, RayChart
from lt_jax.control.flow.steering.maximum import newton_step
from lt_jax.control.flow.steering.stationary import root
from lt_jax.control.flow.steering.steered import Steered
from lt_jax.control.flow.steering.traits import is_round, traits_of
from lt_jax.control.problem import Scalar, State
from lt_jax.control.runtime.rewriting.fusion import fused

HIGHEST = 2
"""The highest order of a constraint that can be held along an arc. Above it, paths only touch."""


class Form(eqx.Module):
    """What all the arcs of a phase have in common, and what their compiled program depends on."""

    orders: tuple[int, ...] = eqx.field(static=True)
    """The order of each component of the constraints, and then a 0 for each of the mixed ones."""
    singular: bool = eqx.field(static=True)
    """Whether any arc is singular."""
    linear: bool = eqx.field(static=True)
    """Whether w and η come from linear equations."""

    @property
    def pure(self) -> int:
        """The number of pure state constraints, which take no control."""
        return int(np.count_nonzero(self.orders))


class Arc(NamedTuple):
    """The bounds and constraints that are active on an arc, and the controls that are singular."""

    side: Numeric
    """For each coordinate w of the control: 1 at its upper bound, −1 at its lower, else 0."""
    singular: Numeric
    """For each coordinate w of the control, whether it is singular: H does not determine it, and it
    is chosen to keep ∂H/∂w at zero."""
    active: Numeric
    """(multiplier, constraint): a row has a 1 for the constraint that it holds, if it holds one."""
    near: Numeric
    """A value of w and its multipliers, from which those of each point are sought."""

    @property
    def held(self) -> Array:
        """Whether each lower bound, each upper bound and each constraint is active."""
        return jnp.hstack([self.side < 0, self.side > 0, jnp.sum(self.active, axis=0) > 0])


class Standing(NamedTuple):
    """The multipliers and the slacks, at one point, of the inequalities of `Arc.held`."""

    multipliers: Array
    slacks: Array
    """The slack of each inequality. For a constraint of the order q, it is the q-th derivative."""
    singular: Array
    """(2, coordinate): ∂H/∂w and its rate, which a singular arc keeps at zero."""


def tangency(dynamics: Dynamics, t: Scalar, x: State) -> Array:
    """Each state constraint g and its rate, as (2, constraint).

    The rate is taken under an arbitrary control, on which it does not depend above order 1.
    """
    problem, args = dynamics.problem, dynamics.args
    rate = jax.grad(problem.hamiltonian, 2)(t, x, 1 + 0 * x, dynamics.sample_control, args)
    limits = partial(problem.path_limits, args=args)
    return jnp.stack(jax.jvp(limits, (t, x), (1 + 0 * t, rate)))


class Held(Dynamics):
    """The canonical equations along one arc, with its bounds and constraints held active.

    Its only events are gates and kinks: the shooting decides when an arc ends.
    """

    form: Form
    arc: Arc

    @property
    def plain(self) -> Dynamics:
        """The problem's ordinary `Dynamics`, with nothing held active."""
        return (Dynamics if self.problem.controls is None else Steered)(self.problem, self.args)

    @property
    def kinks(self) -> Kinks:
        return self.plain.kinks

    @property
    def sizes(self) -> tuple[int, int]:
        return self.plain.sizes

    @property
    def sample_control(self) -> Array:
        return self.plain.sample_control

    @property
    def event_count(self) -> int:
        return self.kink_events.stop

    @property
    def events_may_leap(self) -> bool:
        return True

    @fused
    def _events(self, t: Scalar, z: Point, mode: Mode | None) -> Array:
        return jnp.stack(self._edges_and_kinks(t, z, mode))

    def gated(self, u: Array, factor: ArrayLike) -> Array:
        return self.plain.gated(u.reshape(self.sample_control.shape), factor)

    def tangency(self, t: Scalar, x: State) -> Array:
        """(2, constraint): each g, and its rate if its order is above 1; else zero."""
        higher = np.array(self.form.orders[: self.form.pure]) > 1
        if higher.any():
            return jnp.where(np.stack([higher | True, higher]), tangency(self.plain, t, x), 0)
        limits = self.problem.path_limits(t, x, self.args)
        return jnp.stack([limits, jnp.zeros_like(limits)])

    def push(self, t: Scalar, x: State, weights: Array) -> Array:
        """The gradient, by x and then t, of the weighted sum of `tangency`."""
        by_t, by_x = jax.grad(lambda *at: jnp.sum(weights * self.tangency(*at)), (0, 1))(t, x)
        return jnp.append(by_x, by_t)

    @fused
    def jumped(self, t: Scalar, z: Point, weights: Array) -> Point:
        """The point after a costate jump: its costate less the `push` of these weights."""
        x, costate = split(z)
        return jnp.append(x, costate - self.push(t, x, weights)[:-1]) if self.form.pure else z

    @property
    def last_levels(self) -> np.ndarray:
        """A mask like `tangency`, true for the derivative before the one that an arc holds at 0."""
        orders = np.array(self.form.orders[: self.form.pure])
        return np.stack([orders == 1, orders > 1])

    def _chart(self, objective: Objective) -> BoxChart | RayChart:
        plain, traits = self.plain, traits_of(self.plain)
        if not isinstance(plain, Steered):
            return BoxChart(traits, jnp.full(1, float(self.problem.switching is None)), jnp.ones(1))
        if is_round(self.problem.controls):
            return RayChart.steepest(traits, plain.bounds[1], objective)
        return BoxChart(traits, *plain.bounds)

    @property
    def _bounds(self) -> tuple[Array, Array]:
        return self._chart(jnp.sum).bounds

    def _objective(
        self, t: Scalar, z: Point, mode: Mode, weights: Array, factor: ArrayLike
    ) -> Objective:
        """L as a function of the control, of which the gates let this `factor` through."""
        (x, costate), pure, drift = split(z), self.form.pure, jnp.zeros(())
        if pure:  # η g⁽ᑫ⁾ is what H gains if the costate grows by η ∂g⁽ᑫ⁻¹⁾/∂x
            push = self.push(t, x, self.last_levels * weights[None, :pure])
            costate, drift = costate + push[:-1], push[-1]

        def objective(u: Array) -> Scalar:
            u = self.gated(u, factor)
            mixed = self.problem.mixed_limits(t, x, u, self.args)
            return self._stated(t, x, costate, u, mode) + drift + jnp.sum(weights[pure:] * mixed)

        return objective

    def _lagrangian(
        self, t: Scalar, z: Point, mode: Mode, w: Array, weights: Array, factor: Numeric = None
    ) -> Scalar:
        """L, with a weight η for every constraint.

        The gates' `factor` is by default that under which the control is chosen.
        """
        factor = self._seen_factor(t, split(z)[0], mode) if factor is None else factor
        objective = self._objective(t, z, mode, weights, factor)
        return self._chart(objective).lifted(objective, w)

    def _parts(self, v: Array) -> tuple[Array, Array]:
        """Split v into the coordinates w and a weight η for every constraint."""
        w, multipliers = jnp.split(v, [self.arc.side.size])
        return w, jnp.sum(multipliers[:, None] * self.arc.active, axis=0)

    def _rises(self, t: Scalar, z: Point, mode: Mode, w: Array) -> tuple[Array, Array, Point]:
        """∂H/∂w, its rate and that of z, while w stays and no constraint is active."""

        def gradient(t: Scalar, z: Point) -> tuple[Point, Array]:
            weights = jnp.zeros(len(self.form.orders))
            return jax.grad(self._lagrangian, (1, 3))(t, z, mode, w, weights)

        (by_z, slope), linear = jax.linearize(gradient, t, z)
        rate = jnp.concatenate([split(by_z)[1], -split(by_z)[0]])
        return slope, linear(1 + 0 * t, rate)[1], rate

    def _bends(self, t: Scalar, z: Point, mode: Mode, w: Array) -> Array:
        """The second derivative of ∂H/∂w in time, as the curved controls follow their maximum."""
        (_, rise, rate), linear = jax.linearize(lambda t, z, w: self._rises(t, z, mode, w), t, z, w)
        turn, chart = jnp.zeros_like(w), self._chart(jnp.sum)
        if (curved := np.array(chart.traits.curved)[chart.owners]).any():
            objective = partial(self._lagrangian, t, z, mode, weights=0 * self.arc.active[0])
            turn = newton_step(objective, w, curved & (self.arc.side == 0), rise)
        return linear(1 + 0 * t, rate, turn)[1]

    def equations(self, t: Scalar, z: Point, mode: Mode, v: Array) -> Array:
        """The equations for v, the coordinates w and then the multipliers, at this point."""
        (w, multipliers), arc = jnp.split(v, [self.arc.side.size]), self.arc
        slope = jax.grad(lambda v: self._lagrangian(t, z, mode, *self._parts(v)))(v)
        by_w, by_multipliers = jnp.split(slope, [w.size])
        if self.form.singular:
            by_w = jnp.where(arc.singular, self._bends(t, z, mode, w), by_w)
        by_multipliers = jnp.where(jnp.sum(arc.active, axis=1) > 0, by_multipliers, multipliers)
        return jnp.append(jnp.where(arc.side == 0, by_w, w - self._pinned(w)), by_multipliers)

    def _pinned(self, w: Array) -> Array:
        (lower, upper), side = self._bounds, self.arc.side
        return jnp.where(side == 0, w, jnp.where(side > 0, upper, lower))

    def _chosen_throttle(self, t: Scalar, z: Point, mode: Mode) -> Array:
        return self.coordinates(t, z, mode)

    @fused
    def coordinates(self, t: Scalar, z: Point, mode: Mode) -> Array:
        """The control's coordinates w at a point, then the active constraints' multipliers."""
        w, multipliers = jnp.split(self.arc.near, [self.arc.side.size])
        start = jnp.append(self._pinned(w), multipliers)
        return root(partial(self.equations, t, z, mode), start, linear=self.form.linear)

    def _applied(
        self, t: Scalar, x: State, v: Array, mode: Mode, held: State | None = None
    ) -> tuple:
        """w, the weights and the gates' factor. Where no control gets through, nothing is held."""
        (w, weights), factor = self._parts(v), self.gate_factor(t, x, mode, held)
        return w, jnp.where(factor == 0, 0, weights) if self.edges else weights, factor

    def _held_hamiltonian(
        self,
        t: Scalar,
        x: State,
        costate: State,
        chosen: Array,
        mode: Mode,
        held: State | None = None,
    ) -> Scalar:
        z = jnp.concatenate([x, costate])
        return self._lagrangian(t, z, mode, *self._applied(t, x, chosen, mode, held))

    def control(self, t: Scalar, z: Point, mode: Mode) -> Array:
        w, weights, factor = self._applied(t, split(z)[0], self.coordinates(t, z, mode), mode)
        chart = self._chart(self._objective(t, z, mode, weights, 1))
        u = chart.control(w) if isinstance(chart, RayChart) else chart.wrapped(chart.control(w))
        return self.gated(u, factor)

    def weights(self, t: Scalar, z: Point, mode: Mode) -> Array:
        """The multiplier η of every constraint at a point."""
        return self._applied(t, split(z)[0], self.coordinates(t, z, mode), mode)[1]

    def maximising(self, t: Scalar, z: Point, mode: Mode) -> Point:
        """The point with the costate for which the control maximises H itself."""
        levels = self.last_levels * self.weights(t, z, mode)[None, : self.form.pure]
        return self.jumped(t, z, -levels)

    def adjoined(self, t: Scalar, z: Point, mode: Mode) -> Point:
        """The point with the costate of H + μ g, in which each g is adjoined as it is stated."""
        if not (second := self.last_levels[1]).any():
            return self.maximising(t, z, mode)
        motion = 1 + 0 * t, self.vector_field(t, z, mode)
        rates = jax.jvp(partial(self.weights, mode=mode), (t, z), motion)[1][None, : second.size]
        return self.jumped(t, self.maximising(t, z, mode), np.stack([second, 0 * second]) * rates)

    @fused
    def standing(self, t: Scalar, z: Point, mode: Mode) -> Standing:
        """The multiplier and the slack of each inequality at a point."""
        (w, weights), (lower, upper) = self._parts(self.coordinates(t, z, mode)), self._bounds
        slope, values = jax.grad(self._lagrangian, (3, 4))(t, z, mode, w, weights)
        singular = jnp.zeros((2, w.size))
        if self.form.singular:
            singular = jnp.stack(self._rises(t, z, mode, w)[:2])
        slacks = jnp.hstack([w - lower, upper - w, values])
        return Standing(jnp.hstack([-slope, slope, weights]), slacks, singular)

    @fused
    def margins(self, t: Scalar, z: Point, mode: Mode) -> tuple[Array, Array]:
        """What must not be negative if this arc is the right one here; and the `weights`.

        Every inequality holds, each active one has a multiplier of the right sign, and the control
        is stationary.
        """
        (x, costate), problem, args = split(z), self.problem, self.args
        v, u = self.coordinates(t, z, mode), self.control(t, z, mode)
        (w, weights, factor), (lower, upper) = self._applied(t, x, v, mode), self._bounds
        wide = jnp.hstack([upper > lower] * 2 + [jnp.ones(weights.size, bool)])
        pushes = jnp.where(self.arc.held & wide, self.standing(t, z, mode).multipliers, 0)
        misses = [self.equations(t, z, mode, v)]
        if is_round(problem.controls):
            objective = self._objective(t, z, mode, weights, 1)
            way = self._chart(objective).direction  # type: ignore[union-attr]
            slope = jax.grad(objective)(u)
            misses.append(slope - jnp.sum(slope * way) * way)
        if self.form.singular:  # Kelley's condition, without which the arc is a worst one
            bends = jax.jvp(partial(self._bends, t, z, mode), (w,), (1.0 * self.arc.singular,))[1]
            pushes = jnp.append(pushes, jnp.where(self.arc.singular, bends, 0))
        duals = jnp.append(pushes, -jnp.abs(jnp.hstack(misses))) / (1 + jnp.sum(jnp.abs(costate)))
        choice = jnp.where(factor == 0, 0, jnp.hstack([duals, w - lower, upper - w]))
        limits = problem.path_limits(t, x, args), problem.mixed_limits(t, x, u, args)
        return jnp.hstack([choice, *limits]), weights
