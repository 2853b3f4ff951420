"""Gauss-Legendre collocation by fixed-point sweeps, as a diffrax solver.

When the state changes little in a step but its rate oscillates, as orbital elements do over a
revolution, a few sweeps converge, and each evaluates all the nodes as one vector.
"""

import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev, legendre

from lt_jax.control.rewriting.fusion import fused

_MAX_SWEEPS = 30
Nodal = Float[Array, "state nodes"]


class _Rule(NamedTuple):
    """Matrices that act on the values of a function at the nodes of [0, 1]."""

    nodes: np.ndarray
    weights: np.ndarray
    integral: np.ndarray
    """To the integrals from 0 to each node."""
    series: np.ndarray
    """To the Chebyshev coefficients of the integral from 0."""
    spectrum: np.ndarray
    """To two middle and the two last Legendre coefficients."""


@functools.cache
def _rule(n: int) -> _Rule:
    x, weights = legendre.leggauss(n)
    series = chebyshev.chebint(np.linalg.inv(chebyshev.chebvander(x, n - 1)), lbnd=-1) / 2
    spectrum = np.linalg.inv(legendre.legvander(x, n - 1))[[n // 2 - 2, n // 2 - 1, n - 2, n - 1]]
    integral = chebyshev.chebvander(x, n) @ series
    return _Rule((x + 1) / 2, weights / 2, integral.T, series.T, spectrum.T)


def _product(left: Array, right: Any) -> Array:
    """A small matrix product, written out: XLA's own would split the loop around it into calls."""
    return functools.reduce(jnp.add, (left[:, k, None] * right[None, k] for k in range(len(right))))


class _Polynomial(diffrax.AbstractLocalInterpolation):
    t0: Any  # type: ignore[misc]  # abstract in diffrax, which a checker takes for a ClassVar
    t1: Any  # type: ignore[misc]
    y0: Array
    coefficients: Float[Array, "state terms"]

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> Array:
        if t1 is not None:
            return self.evaluate(t1) - self.evaluate(t0)
        x = 2 * (t0 - self.t0) / jnp.where(self.t1 == self.t0, 1, self.t1 - self.t0) - 1
        before, last, total = (
            jnp.ones_like(x),
            x,
            self.coefficients[:, 0] + x * self.coefficients[:, 1],
        )
        for k in range(2, self.coefficients.shape[1]):
            before, last = last, 2 * x * last - before
            total += last * self.coefficients[:, k]
        return self.y0 + total.reshape(self.y0.shape)


class Collocation(diffrax.AbstractAdaptiveSolver):
    """The implicit Runge-Kutta method of order 2 × `nodes`, for a non-stiff ODE in one array.

    The sweeps stop when the error that they leave is below `atol`, or below `rtol` of the
    change over the step. Differentiate it in forward mode.
    """

    nodes: int = eqx.field(default=16, static=True)
    rtol: Any = eqx.field(default=1e-13, converter=np.float64)
    atol: Any = eqx.field(default=1e-13, converter=np.float64)

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar[Callable[..., _Polynomial]] = _Polynomial

    def order(self, terms: Any) -> int:
        return 2 * self.nodes

    def error_order(self, terms: Any) -> int:
        # Steps are long, so the error grows more slowly with them than the order says.
        return self.nodes

    def init(self, terms: Any, t0: Any, t1: Any, y0: Array, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Array, args: Any) -> Array:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Array, args: Any, solver_state: None, made_jump: Any
    ) -> tuple[Array, Array, dict[str, Array], None, Any]:
        rule = _rule(self.nodes)
        times, control = t0 + (t1 - t0) * rule.nodes, terms.contr(t0, t1)

        def increment(t: Array, change: Array) -> Array:
            return terms.vf_prod(t, y0 + change.reshape(y0.shape), args, control).ravel()

        # A custom derivative must be given what its function closes over.
        sweep = functools.partial(jax.vmap(fused(increment), (0, 1), 1), times)
        closed = jax.make_jaxpr(sweep)(jnp.zeros((y0.size, self.nodes), y0.dtype))

        program = closed.jaxpr

        def rest(values: list, change: Nodal) -> Nodal:
            return jax.core.eval_jaxpr(program, values, change)[0]

        increments, left_over, _ = _solve_stages(rest, y0.size, self, closed.consts)
        # The spectrum is extrapolated from its last term to the first that the rule misses.
        spectrum = jnp.abs(_product(increments, rule.spectrum))
        middle, last = spectrum[:, 0] + spectrum[:, 1], spectrum[:, 2] + spectrum[:, 3]
        error = last * jnp.minimum(1, last / (middle + 1e-300)) ** 2 + left_over
        y1 = y0 + jnp.sum(increments * rule.weights[None], axis=1).reshape(y0.shape)
        dense = {"y0": y0, "coefficients": _product(increments, rule.series)}
        return y1, error.reshape(y0.shape), dense, None, diffrax.RESULTS.successful


class _Sweeps(NamedTuple):
    """The state of the iteration."""

    done: Any
    increments: Nodal
    change: Nodal
    """From the start of the step to each node."""
    moved: Array
    contraction: Array
    left: Array
    """An estimate of the error that is left; zero once it is within the tolerance."""


def _largest(values: Nodal) -> Array:
    """The max norm. XLA reduces by one chain of scalars, which would take half of a sweep."""
    return jnp.max(functools.reduce(jnp.maximum, jnp.abs(values)))


def _iterate(
    solver: Collocation, sweep: Callable[[Nodal], Nodal], like: Nodal, contraction: Any
) -> _Sweeps:
    """Sweep to the fixed point. `contraction` is what one sweep is expected to gain."""
    integral = _rule(solver.nodes).integral

    def body(last: _Sweeps) -> _Sweeps:
        increments = sweep(last.change)
        change = _product(increments, integral)
        moved = _largest(change - last.change)
        ratio = jnp.where(last.done == 0, last.contraction, moved / (last.moved + 1e-300))
        left = moved * jnp.clip(2 * ratio, 1e-4, 1)
        left = jnp.where(left <= solver.atol + solver.rtol * _largest(change), 0, left)
        return _Sweeps(last.done + 1, increments, change, moved, ratio, left)

    def unfinished(last: _Sweeps) -> Array:
        return (last.left > 0) & (last.left < 1e30) & (last.done < _MAX_SWEEPS)

    zeros, one = jnp.zeros_like(like), jnp.ones(())
    return jax.lax.while_loop(
        unfinished, body, _Sweeps(0, zeros, zeros, one, one * contraction, one)
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _solve_stages(
    rest: Callable[..., Nodal], size: int, solver: Collocation, values: list
) -> tuple[Nodal, Array, Array]:
    """The increments at the nodes, the error that is left in them, and the last contraction."""
    like = jnp.zeros((size, solver.nodes))
    sweeps = _iterate(solver, functools.partial(rest, values), like, 1.0)
    return sweeps.increments, sweeps.left, sweeps.contraction


@functools.partial(_solve_stages.defjvp, symbolic_zeros=True)
def _solve_stages_jvp(
    rest: Callable[..., Nodal], size: int, primals: tuple, tangents: tuple
) -> tuple[tuple, tuple]:
    """The tangent of the fixed point is the fixed point of the sweep's derivative there."""
    (solver, values), (_, dots) = primals, tangents
    outputs = increments, left, contraction = _solve_stages(rest, size, solver, values)
    moving = {i: dot for i, dot in enumerate(dots) if not isinstance(dot, SymbolicZero)}

    def sweep(moved: dict[int, Array], change: Nodal) -> Nodal:
        return rest([moved.get(i, value) for i, value in enumerate(values)], change)

    change = _product(increments, _rule(solver.nodes).integral)
    point, like = ({i: values[i] for i in moving}, change), jnp.zeros(change.shape)

    def tangent_sweep(dot: Nodal) -> Nodal:
        return jax.jvp(sweep, point, (moving, dot))[1]

    tangent = _iterate(solver, tangent_sweep, like, contraction).increments
    return outputs, (tangent, jnp.zeros_like(left), jnp.zeros_like(left))
