"""A leg linearised about the straight line between its two sets of elements.

The elements then change by ∫ B u, where u is the throttle as a vector, and the time of arrival by
the same integral weighted with the change that it makes in the period. The u of least ∫ |u|² that
meets both is u = Bᵀμ, where μ solves one system of six equations with the Gramian W = ∫ B Bᵀ.
It is exact for a ballistic leg, and costs no integration.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax._types import Numeric
from lt_jax.control.runtime.rewriting.fusion import fused
from lt_jax.physics.coordinates.equinoctial import CLOCK, MASS, Equinoctial
from lt_jax.physics.craft import Scalar
from lt_jax.transfers.tour.propulsion import Propulsion

_LEAST_THRUST = 1e-3
"""The share of the typical thrust that is kept in a forced coast, to keep the Gramian regular."""


class Crossing(NamedTuple):
    """The boundary conditions of a leg: the elements, longitude and time at its two ends."""

    elements: Numeric
    """The five slow equinoctial elements, with a row for each end."""
    longitudes: Numeric
    """The true longitude at each end, whole revolutions included."""
    clocks: Numeric
    """The non-dimensional time since launch at each end."""
    coasts: Numeric
    """The non-dimensional lengths of the forced coasts after departure and before arrival."""


class Linear(NamedTuple):
    """The solution of least energy, for a craft of unit mass."""

    miss: Array
    """The change that the thrust must make in the five elements and in the time of arrival."""
    inverse_gramian: Array
    energy: Scalar
    delta_v: Scalar
    path: Array
    """A row for each node: the independent variable s, the seven states and their costates."""


def solved(units: Equinoctial, propulsion: Propulsion, crossing: Crossing, nodes: int) -> Linear:
    """The linearised leg of least energy, with its integrals by the midpoint rule on `nodes`."""
    shares = (np.arange(nodes) + 0.5) / nodes
    (first, last), (early, late) = crossing.elements, crossing.clocks
    step = units.scale * (crossing.longitudes[1] - crossing.longitudes[0]) / nodes
    s = units.scale * crossing.longitudes[0] + step * nodes * shares
    line = first[None] + shares[:, None] * (last - first)[None]
    states = jnp.hstack([line, np.ones((nodes, 1)), np.zeros((nodes, 1))])
    (periods, slopes), primers = jax.vmap(_coasting, (None, 0, 0))(units, s, states)

    lengths = periods * (late - early) / jnp.sum(periods)
    ends = early + jnp.cumsum(lengths)
    states = states.at[:, CLOCK].set(ends - lengths / 2)
    edges = jnp.clip(jnp.append(early, ends), early + crossing.coasts[0], late - crossing.coasts[1])
    levers = 1 + line[:, 1] * jnp.cos(s / units.scale) + line[:, 2] * jnp.sin(s / units.scale)
    thrusts = propulsion.thrust(1 / (line[:, 0] ** 2 * levers), states[:, CLOCK])
    weights = jnp.diff(propulsion.running_time(edges)) * thrusts + lengths * _LEAST_THRUST

    delays = step * slopes[:, :MASS]
    later = jnp.cumsum(delays[::-1], 0)[::-1] - delays / 2
    influence, gramians = jax.vmap(_influence)(primers, later, weights)
    unthrusted = step * jnp.sum(periods) + jnp.sum(delays * (first[None] - line))
    miss = jnp.append(last - first, late - early - unthrusted)
    gramian = jnp.sum(gramians, 0)
    inverse = _inverse(jax.lax.stop_gradient(gramian) * (1 + 1e-9 * np.eye(len(miss))))
    # One Newton step from the solution has its first derivative, and compiles far sooner.
    multipliers = inverse @ jax.lax.stop_gradient(miss)
    multipliers += inverse @ (miss - gramian @ multipliers)
    throttles = jnp.sum(influence * multipliers[None, None], -1)

    changes = jnp.einsum("n,nai,na->ni", weights, primers[..., :MASS], throttles)
    states = states.at[:, :MASS].set(first[None] + jnp.cumsum(changes, 0) - changes / 2)
    costates = multipliers[None, :MASS] + multipliers[-1] * later
    path = jnp.column_stack([s, states, costates, 0 * s, multipliers[-1] + 0 * s])
    delta_v = weights @ jnp.sqrt(jnp.sum(throttles**2, 1) + 1e-12)
    return Linear(miss, inverse, multipliers @ miss + 1e-16, delta_v, path)


@fused
def _influence(primer: Array, later: Array, weight: Scalar) -> tuple[Array, Array]:
    """The matrix B at one node, and that node's term of the Gramian W.

    `later` is the change in the time of arrival for a unit change of each element at this node.
    """
    matrix = jnp.column_stack([primer[:, :MASS], primer[:, :MASS] @ later + primer[:, CLOCK]])
    return matrix, weight * matrix.T @ matrix


@fused
def _inverse(matrix: Array) -> Array:
    """The inverse of a small positive definite matrix, by Gauss-Jordan elimination.

    LAPACK is avoided, as batches of its calls from several threads can deadlock XLA's thread pool.
    """
    rows = jnp.hstack([matrix, axes := np.eye(len(matrix))])
    for k, axis in enumerate(axes):
        rows -= jnp.outer(rows[:, k] - axis, rows[k] / rows[k, k])
    return rows[:, len(matrix) :]


@fused
def _coasting(units: Equinoctial, s: Scalar, x: Array) -> tuple[tuple[Scalar, Array], Array]:
    """On a coast: dt/ds with its gradient by the state, and the matrix from costate to primer."""

    def optimum(x: Array, costate: Array) -> tuple[Scalar, Array]:
        return units.maximise(s, x, costate, 0 * s, 0 * s, None)

    of_clock = jnp.eye(x.size)[CLOCK]
    rate = jax.value_and_grad(lambda x: optimum(x, of_clock)[0])(x)
    return rate, jax.jacfwd(lambda costate: optimum(x, costate)[1])(of_clock)
