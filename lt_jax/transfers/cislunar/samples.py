"""Sample a flight at the Lobatto points of short pieces, for its check and its histories."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.polynomial import legendre

from lt_jax.control.flow.dynamics import Dynamics, Mode, Point, split
from lt_jax.control.flow.integration import slow_at_ends, step
from lt_jax.control.flow.options import Options
from lt_jax.control.runtime.kernel import Kernel
from lt_jax.control.runtime.rewriting.fusion import fused
from lt_jax.control.shooting.stabilised import Flown
from lt_jax.transfers.cislunar.blocks import by_blocks
from lt_jax.transfers.cislunar.segments import SHRINK, Segments
from lt_jax.transfers.cislunar.world import MASS, SIZE, TIME

POINTS = 7
NODES = (np.hstack([-1, legendre.Legendre.basis(POINTS - 1).deriv().roots(), 1]) + 1) / 2
"""Lobatto's points in [0, 1]."""
_PIECES = 5
"""The equal pieces of one step of the integration."""


class Samples(NamedTuple):
    """Arrays (piece, point, ...), in the units and the axes of the world."""

    states: np.ndarray
    moon: np.ndarray
    """The Moon's position and velocity from the Earth."""
    sun: np.ndarray
    """The Sun's position from the Earth; NaN if the model has none."""
    direction: np.ndarray
    throttle: np.ndarray
    """The share of the full thrust, with the shadow applied."""
    light: np.ndarray
    by_design: np.ndarray
    """What a relative change of the thrust, and of the exhaust speed, adds to the payoff's rate."""


def sampled(chain: Segments, flown: Flown) -> Samples:
    """The samples of every step that takes time."""
    counts, places, points, modes, _ = flown.detail.meshes
    kept = (np.arange(places.shape[1] - 1) < counts[:, None]) & (np.diff(places) > 1e-12)
    steps = places[:, :-1][kept], points[:, :-1][kept], modes[:, :-1][kept], places[:, 1:][kept]
    found = by_blocks(_sampled, chain.flow, *steps, rows=16)
    return Samples(*(each.reshape(-1, len(NODES), *each.shape[2:]) for each in found))


@Kernel
def _sampled(flow: tuple[Dynamics, Options], *steps: Array) -> tuple:
    dynamics, options = flow

    def along(given: tuple[Array, Point, Mode, Array]) -> tuple:
        first, z, mode, last = given
        shares = (np.arange(_PIECES)[:, None] + NODES).ravel() / _PIECES
        shares = jnp.where(dynamics.in_soft_edge(mode), slow_at_ends(shares), shares)
        places, points = step(dynamics, options.solver, first, z, mode, last).at(shares)
        return jax.vmap(_described, (None, 0, 1, None))(dynamics, places, points, mode)

    return jax.lax.map(along, steps)


@fused
def _described(dynamics: Dynamics, s: Array, z: Point, mode: Mode) -> tuple:
    world, (x, costate) = dynamics.args, split(z)
    rate = dynamics.vector_field(s, z, mode)
    throttle = -rate[MASS] / rate[TIME] / world.output(x)[1]

    def hamiltonian(factors: Array) -> Array:
        # More thrust acts as a lighter spacecraft, and a faster exhaust as cheaper propellant.
        lighter = Dynamics(dynamics.problem, world._replace(mass_kg=world.mass_kg / factors[0]))
        cheaper = jnp.where(np.arange(z.size) == SIZE + 1 + MASS, z / factors[1], z)
        return lighter.hamiltonian(s, cheaper, mode) / rate[TIME]

    sun = world.craft(x).sky.bodies.get("sun", jnp.full(3, jnp.nan))
    return (
        x[:SIZE],
        jnp.hstack(world.moon_state(x[TIME])),
        sun / world.length_km,
        costate[3:6] / jnp.sqrt(costate[3:6] @ costate[3:6] + 1e-300),
        throttle,
        world.light(x) if world.shadows else jnp.ones(()),
        jax.grad(hamiltonian)(jnp.ones(2)) / SHRINK,
    )


def weights(times: np.ndarray) -> np.ndarray:
    """For each sample, its weight in the integral of a function over the time of its piece."""
    inverse = np.linalg.inv(legendre.legvander(2 * NODES - 1, len(NODES) - 1))
    slopes = 2 * legendre.legval(2 * NODES - 1, legendre.legder(inverse))
    return (times - times[:, :1]) @ slopes * inverse[0]
