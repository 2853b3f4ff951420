"""Along an extremal dH/dt = ∂H/∂t. A path that crossed a jump of H unseen breaks this."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.control.dynamics import Dynamics
from lt_jax.control.flow import Mesh, slow_at_ends, step
from lt_jax.control.options import Options

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_LIMIT = 1e-6
"""The imbalance that passes, relative to 1 + |H|, beyond what the steps' tolerance explains."""


def is_balanced(dynamics: Dynamics, options: Options, mesh: Mesh) -> Array:
    """Whether it holds on every step. The jumps between steps are made to keep it."""
    u = jnp.asarray(_NODES + 1) / 2
    shares, speeds = jax.jvp(slow_at_ends, (u,), (jnp.ones_like(u),))

    def worst(k: Array, so_far: Array) -> Array:
        (t0, z0, mode), t1 = mesh.row(k), mesh.times[k + 1]
        taken = step(dynamics, options.solver, t0, z0, mode, t1)
        slopes = jax.vmap(jax.grad(dynamics.hamiltonian), (0, 1, None))(*taken.at(shares), mode)
        first, last = dynamics.hamiltonian(t0, z0, mode), dynamics.hamiltonian(t1, taken.end, mode)
        miss = last - first - (t1 - t0) * (slopes * speeds) @ _WEIGHTS / 2
        return jnp.maximum(so_far, jnp.abs(miss) / (1 + jnp.abs(first)))

    found = jax.lax.fori_loop(0, mesh.count, worst, jnp.zeros(()))
    return found <= _LIMIT + 1e3 * options.step_tolerance
