"""An averaged transfer along its flight: the mean elements, and the eclipse of each revolution."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.control.runtime.kernel import Kernel
from lt_jax.control.runtime.lockstep import in_turn_on_cpu
from lt_jax.physics.coordinates.equinoctial import MASS
from lt_jax.transfers.averaged.case import Case, Numerics
from lt_jax.transfers.averaged.figures import describe
from lt_jax.transfers.averaged.flow import PHASE, STATE
from lt_jax.transfers.averaged.shooting import path_of, with_numbers
from lt_jax.transfers.orbit.trajectory import classical
from lt_jax.transfers.search.seeds import AveragedSeed

STEPS = 256
"""The number of intervals between the samples of a flight."""


def _flown(case: Case, numerics: Numerics, seed: Array) -> tuple[Array, Array]:
    """The revolutions and the states at `STEPS` + 1 times, of which some may repeat."""
    path, leg = path_of(case, numerics, AveragedSeed.of(seed).unknowns, STEPS + 1), case.leg
    return (path[:, PHASE] - leg.span[0]) / leg.coordinates.revolution, path[:, STATE]


@Kernel
def history(case: Case, numerics: Numerics, seed: Array) -> dict[str, Array]:
    """The mean elements, the mass and the eclipses at equal times, in physical units."""
    leg, (revolutions, states) = case.leg, _flown(case, numerics, seed)
    return {
        **jax.vmap(describe, (None, 0))(leg, states),
        **jax.vmap(classical, (None, None, 0))(leg, jnp.zeros(()), states),
        "revolution": revolutions,
        "mass_kg": states[:, MASS] * leg.coordinates.mass_kg,
    }


@Kernel
def eclipse_seconds(
    case: Case, numerics: Numerics, count: int, strength: Array, numbers: Array, seeds: Array
) -> Array:
    """The time in shadow on each of the first `count` revolutions, for each row of `numbers`.

    `strength` is the share of the thrust that is lost in shadow.
    """

    def cell(numbers: Array, seed: Array) -> Array:
        own, whole = with_numbers(case, numbers), jnp.arange(count)
        own = own._replace(leg=own.leg.shaded(strength=strength))
        finer = numerics._replace(steps=jnp.maximum(numerics.steps, STEPS // 2))
        revolutions, states = _flown(own, finer, seed)

        def at(places: Array, _: None) -> tuple[Array, Array]:
            """For the orbits at these revolutions: where the eclipse is met, and its seconds."""
            orbits = jax.vmap(jnp.interp, (None, None, 1), 1)(places, revolutions, states)
            found = jax.vmap(describe, (None, 0))(own.leg, orbits)
            turns = (found["eclipse_longitude"] - own.leg.start.phase) / (2 * np.pi)
            return whole + turns % 1, 60 * found["eclipse_minutes"]

        met, seconds = jax.lax.scan(at, whole + 0.5, length=2)
        return jnp.where(met < revolutions[-1], seconds[-1], 0)

    return jax.vmap(lambda *row: in_turn_on_cpu(lambda: cell(*row)))(numbers, seeds)
