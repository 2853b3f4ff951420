"""The canonical equations of a problem, its events and its jumps, all by autodiff.

A point z is the state followed by the costate. An *event* is a zero of a scalar function, at
which the equations change: each hard gate has one, each soft gate two, each kink of H one, and a
switching throttle one, in that order. The *mode* says which of these functions are positive.
"""

import functools
import operator
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef
from jaxtyping import Array, Bool, Float, Int

from lt_jax._types import Args, Numeric, PyTree
from lt_jax.control.flow.kinks import Branches, Kinks
from lt_jax.control.problem import Gate, Problem, Scalar, State
from lt_jax.control.runtime.kernel import flatten, kinds_of
from lt_jax.control.runtime.rewriting.fusion import fused

Point = Float[Array, " 2n"]
Mode = Bool[Array, " events"]


def split(z: Point) -> tuple[State, State]:
    """The state and the costate."""
    x, costate = jnp.split(z, 2)
    return x, costate


class Dynamics(eqx.Module):
    """A problem together with its parameters."""

    problem: Problem
    args: Args

    def simplified(self) -> "Dynamics":
        """The cheaper model of a root search's approximate Jacobian."""
        simplify = self.problem.simplify
        return self if simplify is None else type(self)(self.problem, simplify(self.args))

    @property
    def edges(self) -> list[tuple[Gate, int]]:
        """For each gate event in turn, its gate and the value of the gate's function there."""
        return [
            (gate, level)
            for gate in self.problem.gates
            for level in ((0,) if gate.fraction is None else (0, 1))
        ]

    @property
    def kinks(self) -> Kinks:
        """The kinks of the Hamiltonian: how many are located, and which cannot be."""
        if self.problem.smooth:
            return Kinks()
        leaves, structure = flatten((self,))
        return _kinks(structure, kinds_of(leaves))

    @property
    def kink_events(self) -> slice:
        """The place of the kinks' events in a mode."""
        return slice(len(self.edges), len(self.edges) + self.kinks.located)

    @property
    def event_count(self) -> int:
        """The number of event functions, which is the length of a mode."""
        return self.kink_events.stop + (self.problem.switching is not None)

    @property
    def sizes(self) -> tuple[int, int]:
        """The lengths of the state and of the control."""
        leaves, structure = flatten((self,))
        return _sizes(structure, kinds_of(leaves))

    @property
    def sample_control(self) -> Array:
        """A control of the right shape, for use where its value does not matter."""
        return jnp.ones(())

    @property
    def events_may_leap(self) -> bool:
        """Whether one event can carry the function of another across zero."""
        return self.kinks.located > 0

    def control(self, t: Scalar, z: Point, mode: Mode) -> Array:
        """The optimal control, with the gates applied: the fourth argument of the Hamiltonian."""
        return self.throttle(t, z, mode)

    def switching_function(self, t: Scalar, z: Point, mode: Mode | None = None) -> Scalar:
        """∂H/∂throttle, in the unit that the problem's `Switching` names."""
        x, costate = split(z)
        slope = jax.jvp(
            lambda throttle: self._stated(t, x, costate, throttle, mode),
            (jnp.zeros(()),),
            (jnp.ones(()),),
        )[1]
        return slope / self._switching_unit(t, x)

    def events(self, t: Scalar, z: Point, mode: Mode | None = None) -> Float[Array, " events"]:
        """The event functions, with the kinks on the branches of `mode`, or else on their own."""
        return self._events(t, z, mode) if self.event_count else jnp.zeros(0)

    @fused
    def _events(self, t: Scalar, z: Point, mode: Mode | None) -> Float[Array, " events"]:
        values = self._edges_and_kinks(t, z, mode)
        if (switching := self.problem.switching) is not None:
            value = switching.decision(self.switching_function(t, z, mode), t, self.args)
            values.append(jnp.where(switching.smoothing == 0, value, 1.0))
        return jnp.stack(values)

    def _edges_and_kinks(self, t: Scalar, z: Point, mode: Mode | None) -> list[Scalar]:
        x, costate = split(z)
        values = [gate.function(t, x, self.args) - level for gate, level in self.edges]
        if self.kinks.located:
            values += list(self._branches(t, x, costate, self.sample_control, mode).functions)
        return values

    def in_soft_gate(self, mode: Mode) -> Array:
        """Whether a soft gate's fraction applies in `mode`."""
        inside = [~mode[i] for i, (_, level) in enumerate(self.edges) if level == 1]
        return jnp.any(jnp.array(inside, bool))

    def in_soft_edge(self, mode: Numeric) -> Numeric:
        """Whether `mode` lies between the two edges of a soft gate."""
        inside = [mode[i - 1] & ~mode[i] for i, (_, level) in enumerate(self.edges) if level == 1]
        return functools.reduce(operator.or_, inside, np.False_)

    def throttle(self, t: Scalar, z: Point, mode: Mode) -> Scalar:
        """The optimal throttle, with the gates applied."""
        return self._chosen_throttle(t, z, mode) * self.gate_factor(t, split(z)[0], mode)

    @fused
    def hamiltonian(self, t: Scalar, z: Point, mode: Mode) -> Scalar:
        """H at the optimal throttle."""
        mode = self._defined(t, z, mode)
        return self._held_hamiltonian(t, *split(z), self._chosen_throttle(t, z, mode), mode)

    @fused
    def vector_field(self, t: Scalar, z: Point, mode: Mode) -> Point:
        """(∂H/∂λ, −∂H/∂x), with the control held at its optimum."""
        mode = self._defined(t, z, mode)
        chosen = self._chosen_throttle(t, z, mode)
        x, costate = split(z)
        by_x, by_costate = jax.grad(self._held_hamiltonian, (1, 2))(t, x, costate, chosen, mode, x)
        return jnp.concatenate([by_costate, -by_x])

    def jump(self, t: Scalar, z: Point, mode: Mode, event: Int[Array, ""]) -> Point:
        """The point just after `event`, which is met in `mode`.

        At the edge g = 0 of a hard gate or a kink, λ⁺ = λ⁻ + ν ∂g/∂x, where ν solves
        H⁺(λ⁺) + ν ∂g/∂t = H⁻(λ⁻). The derivative of the left side in ν is dg/dt.
        """
        if not ((hard := self._hard_edges) or self.kinks.located):
            return z
        grazing = sum(jnp.where(event == i, gate.grazing * gate.jumps, 0) for i, gate in hard)
        jumping, by_t, direction = self._normal(t, z, mode, event)
        after = mode ^ (jnp.arange(mode.size) == event)
        before = self.hamiltonian(t, z, mode)

        def newton(carry: tuple) -> tuple:
            count, nu, _, goal = carry
            value, rate = jax.jvp(
                lambda nu: self.hamiltonian(t, z + nu * direction, after) + nu * by_t,
                (nu,),
                (jnp.ones(()),),
            )
            share = jumping * _regularisation(rate, grazing)
            goal = jnp.where(count == 0, value + share * (before - value), goal)
            change = (goal - value) / jnp.where(rate == 0, 1, rate)
            error = jnp.abs(goal - value) / (jnp.abs(goal) + jnp.abs(nu * rate) + 1)
            return count + 1, nu + change, error, goal

        zero = jnp.zeros(())
        _, nu, error, _ = jax.lax.while_loop(
            lambda carry: (carry[0] < 12) & (carry[2] > 1e-9), newton, (0, zero, zero + 1, zero)
        )
        return z + jnp.where(error <= 1e-9, nu, jnp.nan) * direction

    @property
    def _hard_edges(self) -> list[tuple[int, Gate]]:
        return [(i, gate) for i, (gate, _) in enumerate(self.edges) if gate.fraction is None]

    @fused
    def _normal(self, t: Scalar, z: Point, mode: Mode, event: Array) -> tuple[Array, Scalar, Point]:
        """Whether the costate may jump at an event, ∂g/∂t there, and the direction of the jump.

        A maximised H is continuous in the costate, so a kink that depends on that has no jump.
        """
        kinks = range(self.event_count)[self.kink_events]

        def edge(t: Scalar, x: State, costate: State) -> Scalar:
            total = 0 * t
            for i, gate in self._hard_edges:
                clock = t if gate.clock is None else x[gate.clock]
                value = jnp.where(gate.jumps, gate.function(t, x, self.args), clock)
                total += jnp.where(event == i, value, 0)
            if kinks:
                values = self._branches(t, x, costate, self.sample_control, mode).functions
                total += jnp.sum(jnp.where(event == np.array(kinks), values, 0))
            return total

        by_t, by_x, by_costate = jax.grad(edge, (0, 1, 2))(t, *split(z))
        jumping = jnp.any(jnp.stack([event == i for i in [*dict(self._hard_edges), *kinks]]))
        if kinks:
            jumping &= jnp.all(by_costate == 0)
        return jumping, by_t, jnp.concatenate([jnp.zeros_like(by_x), by_x])

    def _branches(
        self, t: Scalar, x: State, costate: State, throttle: Scalar, mode: Mode | None
    ) -> Branches:
        return Branches(
            lambda *given: self.problem.net_hamiltonian(*given, self.args),  # type: ignore[call-arg]
            (t, x, costate, throttle),
            None if mode is None else mode[self.kink_events],
        )

    def _stated(
        self, t: Scalar, x: State, costate: State, throttle: Scalar, mode: Mode | None
    ) -> Scalar:
        """The problem's Hamiltonian, on the branches of `mode`."""
        if mode is None or not self.kinks.located:
            return self.problem.net_hamiltonian(t, x, costate, throttle, self.args)
        return self._branches(t, x, costate, throttle, mode).value

    def _defined(self, t: Scalar, z: Point, mode: Mode) -> Mode:
        """The mode, with each kink on its own side if the held branches give no finite H.

        A branch may be undefined beyond its kink, as in max(x, 0)**1.5.
        """
        if not self.kinks.located:
            return mode
        kinks, held = self.kink_events, self._stated(t, *split(z), self.sample_control, mode)
        own = self._branches(t, *split(z), self.sample_control, None).functions > 0
        chosen = jnp.where(jnp.isfinite(held), mode[kinks], own)
        return jnp.concatenate([mode[: kinks.start], chosen, mode[kinks.stop :]])

    def _switching_unit(self, t: Scalar, x: State) -> Numeric:
        switching = self.problem.switching
        return (
            1.0
            if switching is None or switching.scale is None
            else switching.scale(t, x, self.args)
        )

    def _chosen_throttle(self, t: Scalar, z: Point, mode: Mode) -> Scalar:
        if self.problem.switching is None:
            return jnp.ones(())
        smoothing, value = self.problem.switching.smoothing, self.switching_function(t, z, mode)
        width = jnp.where(smoothing == 0, 1, smoothing)
        return jnp.where(smoothing == 0, mode[-1], (1 + value / jnp.sqrt(value**2 + width**2)) / 2)

    def gate_factor(self, t: Scalar, x: State, mode: Mode, held: State | None = None) -> Scalar:
        """The share of the control that the gates let through.

        `held` is x again, for the share of a regularised gate that the costate ignores.
        """
        factor = jnp.ones(())
        for i, (gate, level) in enumerate(self.edges):
            if gate.fraction is None:
                factor *= jnp.where(mode[i], 1, 1 - gate.depth)
            elif level == 1:
                seen = x
                if gate.fades and held is not None:
                    rate = jax.grad(gate.function)(t, held, self.args)
                    seen = held + _regularisation(rate, gate.grazing) * (x - held)
                dark = 1 - gate.fraction(t, seen, self.args)
                factor *= jnp.where(mode[i], 1, 1 - gate.depth * dark)
        return factor

    def gated(self, u: Array, factor: Numeric) -> Array:
        """The control that is applied where the gates let this `factor` through."""
        return factor * u

    def _seen_factor(self, t: Scalar, x: State, mode: Mode | None) -> Numeric:
        """The gates' factor for choosing a control: where none gets through, any choice will do."""
        if not self.edges:
            return 1.0
        if mode is None:
            mode = jnp.stack([gate.function(t, x, self.args) > level for gate, level in self.edges])
        return jnp.where((factor := self.gate_factor(t, x, mode)) == 0, 1, factor)

    def _held_hamiltonian(
        self,
        t: Scalar,
        x: State,
        costate: State,
        chosen: Scalar,
        mode: Mode,
        held: State | None = None,
    ) -> Scalar:
        factor = self.gate_factor(t, x, mode, held)
        value = self._stated(t, x, costate, factor * chosen, mode)
        if self.problem.switching is None:
            return value
        # The smoothed throttle is the one that maximises H with this reward for a half throttle.
        variance = chosen * (1 - chosen)
        reward = jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1)), 0)
        return (
            value + factor * self.problem.switching.smoothing * self._switching_unit(t, x) * reward
        )


def _by_structure(inspect: Callable[[Dynamics], PyTree]) -> Callable[[PyTreeDef, tuple], PyTree]:
    """Cache what `inspect` learns by tracing a `Dynamics`, once for each structure."""

    @functools.lru_cache(256)
    def learn(structure: PyTreeDef, kinds: tuple) -> PyTree:
        found = []
        shapes = [jax.ShapeDtypeStruct(a, b) if isinstance(a, tuple) else b for a, b in kinds]
        eqx.filter_eval_shape(lambda x: found.append(inspect(*structure.unflatten(x))), shapes)
        return found[0]

    return learn


@_by_structure
def _sizes(dynamics: Dynamics) -> tuple[int, int]:
    return dynamics.problem.start(dynamics.args)[1].size, dynamics.sample_control.size


@_by_structure
def _kinks(dynamics: Dynamics) -> Kinks:
    t, x = dynamics.problem.start(dynamics.args)
    branches = dynamics._branches(t, x, x + 0, dynamics.sample_control, None)
    return Kinks(branches.functions.size, tuple(sorted(branches.hidden)), branches.unbalancing)


def _regularisation(rate: Scalar, grazing: Numeric) -> Scalar:
    """1 where |rate| ≥ grazing, falling smoothly to 0 at a tangent pass."""
    u = jnp.where(jnp.abs(rate) < grazing, rate / jnp.where(grazing > 0, grazing, 1), 1) ** 2
    return u * (2 - u)
