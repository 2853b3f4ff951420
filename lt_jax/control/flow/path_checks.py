"""The running cost along a solved path, and tests of conditions that shooting does not ensure."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from lt_jax._types import PyTree
from lt_jax.control.flow.dynamics import Dynamics, Mode, Point, split
from lt_jax.control.flow.integration import Mesh, Step, slow_at_ends, step
from lt_jax.control.flow.options import Options
from lt_jax.control.flow.steering.held import Held
from lt_jax.control.flow.steering.maximum import samples
from lt_jax.control.flow.steering.traits import is_round, traits_of
from lt_jax.control.problem import Scalar
from lt_jax.control.results import RESULTS
from lt_jax.control.runtime.rewriting.fusion import fused

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_NUDGE = 1e-4
_GAIN = 1e-9
"""Another control is better if it raises H by this share of the size of its terms."""
_IMBALANCE = 1e-6
"""The error allowed in dH/dt = ∂H/∂t, relative to 1 + |H|, beyond the steps' own tolerance."""
_INSET = 1e-7
"""The share of a step, at each end, that the test of dH/dt = ∂H/∂t leaves out."""
_DIFFERENCE = 1e-5
"""The half-width of a difference in time, as a share of the way to the nearer end of the step."""

_EVEN = np.linspace(0, 1, 64)
_CROSSED = 1e-7
"""How far an inequality, or the sign of its multiplier, may be wrong along an arc."""


class _Retaken(NamedTuple):
    """A step of a mesh, integrated again to give its interpolant."""

    t0: Scalar
    z0: Point
    mode: Mode
    t1: Scalar
    step: Step

    @classmethod
    def of(cls, dynamics: Dynamics, options: Options, mesh: Mesh, k: Array) -> "_Retaken":
        row = *mesh.row(k), mesh.times[k + 1]
        return cls(*row, step(dynamics, options.solver, *row))

    def along(
        self, function: Callable[..., PyTree], dynamics: Dynamics, shares: ArrayLike
    ) -> PyTree:
        places = self.step.at(jnp.asarray(shares))
        return jax.vmap(function, (None, 0, 1, None))(dynamics, *places, self.mode)


Test = tuple[Callable[[PyTree, Options, _Retaken], Array], PyTree]
"""A test of one step, and the member of `RESULTS` for a path that fails it."""


@fused
def _cost_rate(dynamics: Dynamics, t: Scalar, z: Point, mode: Mode) -> Scalar:
    assert dynamics.problem.running_cost is not None
    u = dynamics.control(t, z, mode)
    return 0 * t + dynamics.problem.running_cost(t, split(z)[0], u, dynamics.args)


def running_cost(dynamics: Dynamics, options: Options, mesh: Mesh) -> Scalar:
    """The integral of the running cost along a path, by Gauss's rule on each step."""
    if dynamics.problem.running_cost is None:
        return jnp.zeros(())

    def add(k: Array, total: Scalar) -> Scalar:
        own = _Retaken.of(dynamics, options, mesh, k)
        rates = own.along(_cost_rate, dynamics, _NODES)
        return total + (own.t1 - own.t0) * jnp.sum(rates * _WEIGHTS)

    return jax.lax.fori_loop(0, mesh.count, add, jnp.zeros(()))


def _is_balanced(dynamics: Dynamics, options: Options, own: _Retaken) -> Array:
    """Whether dH/dt = ∂H/∂t, which a jump of H that was crossed unseen breaks. A NaN fails.

    A sound problem must therefore give none. So H is read just inside the step, since like
    sin(t)/t it may have no value at an end. And ∂H/∂t is a central difference, since the automatic
    derivative of a square root under a `where` or a `maximum` is NaN on the unused side.
    """
    (t0, z0, mode, t1, taken), problem = own, dynamics.problem
    shares, speeds = jax.jvp(slow_at_ends, (_NODES,), (np.ones_like(_NODES),))
    widths = _DIFFERENCE * jnp.minimum(shares, 1 - shares)
    span, ends = 1 - 2 * _INSET, jnp.array([0.0, 1.0])
    times, points = taken.at(_INSET + span * jnp.hstack([ends, shares, shares]))
    times += (t1 - t0) * span * jnp.hstack([0 * ends, -widths, widths])
    values = jax.vmap(dynamics.hamiltonian, (0, 1, None))(times, points, mode)
    (first, last), (before, after) = values[:2], values[2:].reshape(2, -1)
    drift = jnp.sum((after - before) / (2 * widths) * speeds * _WEIGHTS)
    terms = jnp.sum((1 + jnp.abs(z0)) * jnp.abs(jnp.roll(taken.end - z0, z0.size // 2) / (t1 - t0)))
    limit = _IMBALANCE * (1 + jnp.abs(first)) + 1e3 * options.step_tolerance * (1 + terms)
    # A smoothed throttle, or a regularised soft gate, is not quite that of one Hamiltonian.
    blurs = [gate.grazing for gate in problem.gates if gate.fades]
    blurs += [problem.switching.smoothing] if problem.switching else []
    limit = jnp.where(sum(blurs) > 0, jnp.inf, limit)
    imbalance = jnp.abs(last - first - drift)
    return (t1 == t0) | (jnp.isfinite(imbalance) & (imbalance <= limit))


def _is_maximised(dynamics: Dynamics, options: Options, own: _Retaken) -> Array:
    """Whether H is at its maximum: no change of one control, small or to a grid, raises it."""
    problem = dynamics.problem
    assert problem.controls is not None
    lower, upper = problem.controls.bounds(dynamics.args)

    def beaten(dynamics: Dynamics, t: Scalar, z: Point, mode: Mode) -> Array:
        u, factor = dynamics.control(t, z, mode), dynamics.gate_factor(t, split(z)[0], mode)
        x, costate = split(dynamics.maximising(t, z, mode) if isinstance(dynamics, Held) else z)

        def stated(u: Array) -> Scalar:
            return problem.net_hamiltonian(t, x, costate, u, dynamics.args)

        def is_allowed(u: Array) -> Array:
            limits = problem.mixed_limits(t, x, u, dynamics.args)
            return jnp.all(jnp.isfinite(u)) & jnp.all(limits >= 0)

        values = jnp.vstack([samples(lower, upper), lower, upper, 0 * u, u + _NUDGE, u - _NUDGE])
        trials = jnp.where(np.eye(u.size, dtype=bool)[:, None], values[None], u[None, None])
        trials = jnp.clip(trials.reshape(-1, u.size), lower[None], upper[None])
        if is_round(problem.controls):
            trials /= jnp.maximum(jnp.linalg.norm(trials, axis=1, keepdims=True) / upper[0], 1)
        trials = jax.vmap(dynamics.gated, (0, None))(trials, factor)
        others, chosen = jax.vmap(stated)(trials), stated(u)
        gain = _CROSSED if isinstance(dynamics, Held) else _GAIN
        limit = chosen + gain * (1 + jnp.abs(chosen) + jnp.sum(jnp.abs(costate)))
        # H need not be defined for every other control, but it must be for the chosen one.
        return jnp.any((others > limit) & jax.vmap(is_allowed)(trials)) | jnp.isnan(limit)

    return ~jnp.any(own.along(beaten, dynamics, np.array([0.1, 0.5, 0.9])))


def _fits_its_arc(dynamics: Held, options: Options, own: _Retaken) -> Array:
    """Whether every inequality holds, and every active one has a multiplier of the right sign.

    The multiplier of a constraint of the order q is (−d/dt)ᑫ η.
    """
    margins, weights = own.along(Held.margins, dynamics, _EVEN)
    orders, unit = np.array(dynamics.form.orders), 10 * (1 + jnp.max(jnp.abs(weights), axis=0))
    fits = jnp.all(margins >= -_CROSSED)
    for order in range(1, max(dynamics.form.orders, default=0) + 1):
        weights = (weights[:-1] - weights[1:]) * _EVEN.size
        fits &= jnp.all((weights >= -_CROSSED * unit[None]) | (orders < order)[None])
    return fits


BALANCE: Test = _is_balanced, RESULTS.unbalanced


def tests_of(dynamics: Dynamics) -> list[Test]:
    """The tests that a path of this problem must pass.

    The balance of H is left out if all hidden kinks are in time alone, as their jumps rightly
    change H.
    """
    problem, kinks = dynamics.problem, dynamics.kinks
    tests = [BALANCE] * (not problem.smooth and (kinks.unbalancing or not kinks.hidden))
    steered = problem.controls is not None
    if isinstance(dynamics, Held):  # the signs of the multipliers test an affine control
        tests.append((_fits_its_arc, RESULTS.other_arcs))
        steered &= any(traits_of(dynamics.plain).curved)
    return tests + [(_is_maximised, RESULTS.not_maximised)] * steered


def passes(dynamics: Dynamics, options: Options, mesh: Mesh, tests: list[Test]) -> Array:
    """For each test, whether every step passes it."""

    def test_step(k: Array, passed: Array) -> Array:
        own = _Retaken.of(dynamics, options, mesh, k)
        return passed & jnp.stack([test(dynamics, options, own) for test, _ in tests])

    return jax.lax.fori_loop(0, mesh.count, test_step, jnp.ones(len(tests), bool))
