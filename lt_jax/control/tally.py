"""What is read along a finished path: its running cost, and whether its controls maximise H."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.control.dynamics import Dynamics, Mode, Point, split
from lt_jax.control.flow import Mesh, step
from lt_jax.control.options import Options
from lt_jax.control.problem import Scalar
from lt_jax.control.rewriting.fusion import fused
from lt_jax.control.steering.maximum import samples
from lt_jax.control.steering.traits import is_round

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_NUDGE = 1e-4
_GAIN = 1e-9
"""Another control is better if it raises H by this share of the size of its terms."""


def _along(dynamics: Dynamics, options: Options, mesh: Mesh, k: Array, shares: np.ndarray) -> tuple:
    t0, z0, mode = mesh.row(k)
    taken = step(dynamics, options.solver, t0, z0, mode, mesh.times[k + 1])
    return dynamics, *taken.at(jnp.asarray(shares)), mode


@fused
def _cost_rate(dynamics: Dynamics, t: Scalar, z: Point, mode: Mode) -> Scalar:
    assert dynamics.problem.running_cost is not None
    u = dynamics.control(t, z, mode)
    return 0 * t + dynamics.problem.running_cost(t, split(z)[0], u, dynamics.args)


def running_cost(dynamics: Dynamics, options: Options, mesh: Mesh) -> Scalar:
    """Its integral, by Gauss's rule on each step."""
    if dynamics.problem.running_cost is None:
        return jnp.zeros(())

    def add(k: Array, total: Scalar) -> Scalar:
        nodes = _along(dynamics, options, mesh, k, (_NODES + 1) / 2)
        rates = jax.vmap(_cost_rate, (None, 0, 1, None))(*nodes)
        return total + (mesh.times[k + 1] - mesh.times[k]) * jnp.sum(rates * _WEIGHTS) / 2

    return jax.lax.fori_loop(0, mesh.count, add, jnp.zeros(()))


def is_maximised(dynamics: Dynamics, options: Options, mesh: Mesh) -> Array:
    """Whether, within each step, no change of one control does better: small, or to a grid."""
    problem = dynamics.problem
    assert problem.controls is not None
    lower, upper = problem.controls.bounds(dynamics.args)

    def beaten(dynamics: Dynamics, t: Scalar, z: Point, mode: Mode) -> Array:
        def stated(u: Array) -> Scalar:
            return problem.net_hamiltonian(t, *split(z), u, dynamics.args)

        u = dynamics.control(t, z, mode)
        values = jnp.vstack([samples(lower, upper), lower, upper, 0 * u, u + _NUDGE, u - _NUDGE])
        trials = jnp.where(np.eye(u.size, dtype=bool)[:, None], values[None], u[None, None])
        trials = jnp.clip(trials.reshape(-1, u.size), lower[None], upper[None])
        if is_round(problem.controls):
            trials /= jnp.maximum(jnp.linalg.norm(trials, axis=1, keepdims=True) / upper[0], 1)
        others, own = jax.vmap(stated)(trials), stated(u)
        limit = own + _GAIN * (1 + jnp.abs(own) + jnp.sum(jnp.abs(split(z)[1])))
        return jnp.any((others > limit) & jnp.all(jnp.isfinite(trials), axis=1))

    def test(k: Array, so_far: Array) -> Array:
        nodes = _along(dynamics, options, mesh, k, np.array([0.1, 0.5, 0.9]))
        return so_far & ~jnp.any(jax.vmap(beaten, (None, 0, 1, None))(*nodes))

    return jax.lax.fori_loop(0, mesh.count, test, jnp.ones((), bool))
