"""A smoothed throttle that is zero where the primer vector is, as a ballistic leg needs."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.control.flow.dynamics import Dynamics, Mode, Point, split
from lt_jax.control.problem import Scalar, State
from lt_jax.physics.coordinates.equinoctial import MASS
from lt_jax.physics.craft import Number


class OddThrottle(Dynamics):
    """The dynamics of a leg, whose smoothed throttle is an odd function of the primer's length.

    With the switching function S = p − c, where p is the gain of thrust and c its price, the usual
    smoothing adds φ(p − c) to the H of a coast, where φ(S) = ½(S + √(S² + ρ²)). It thrusts even at
    p = 0, in a direction that is undefined. Adding φ(−p − c) too makes H even in p, and so smooth
    in the costates: a small thrust then costs its square, and a large one its size. The tangent of
    2φ(−c) at the price of the final mass is taken off, so that a coast burns next to nothing. At
    ρ = 0 the dynamics are the exact ones.
    """

    held: Number
    """1.0 if the throttle stays open whatever the switching function; else 0.0."""

    def events(self, t: Scalar, z: Point, mode: Mode | None = None) -> Array:
        values = super().events(t, z, mode)
        return values.at[-1].set(jnp.where(self.held, 1.0, values[-1]))

    def _smoothed(self, t: Scalar, z: Point, mode: Mode) -> tuple[Scalar, Scalar, Scalar]:
        """S; the term that the smoothed engine adds to H, in the unit of S; and the throttle."""
        (x, costate), smoothing = split(z), self._smoothing
        of_mass = jnp.concatenate([x, 1.0 * (np.arange(costate.size) == MASS)])
        switching, per_costate = (self.switching_function(t, at, mode) for at in (z, of_mass))
        idle, usual = per_costate * costate[MASS], per_costate * self.args.coordinates.exhaust_speed

        def phi(value: Scalar) -> Scalar:
            return (value + jnp.sqrt(value**2 + jnp.where(smoothing == 0, 1, smoothing) ** 2)) / 2

        # Where mass is worth little or less than nothing, the opposed term must not burn it away.
        lack = jnp.maximum(idle - usual / 2, 0)
        opposed = 2 * idle - lack**3 / (lack**2 + (usual / 4) ** 2)
        even, throttle = jax.value_and_grad(lambda s: phi(s) + phi(opposed - s))(switching)
        return switching, even - 2 * sum(jax.jvp(phi, (usual,), (idle - usual,))), throttle

    @property
    def _smoothing(self) -> Scalar:
        assert self.problem.switching is not None
        return self.problem.switching.smoothing

    def _chosen_throttle(self, t: Scalar, z: Point, mode: Mode) -> Scalar:
        return jnp.where(self._smoothing == 0, mode[-1], self._smoothed(t, z, mode)[2])

    def _held_hamiltonian(
        self,
        t: Scalar,
        x: State,
        costate: State,
        chosen: Scalar,
        mode: Mode,
        held: State | None = None,
    ) -> Scalar:
        switching, added, _ = self._smoothed(t, jnp.concatenate([x, costate]), mode)
        factor = self.gate_factor(t, x, mode, held)
        added = (self._smoothing != 0) * (added - chosen * switching) * self._switching_unit(t, x)
        return self._stated(t, x, costate, factor * chosen, mode) + factor * added


def gain(smoothing: float) -> float:
    """The slope of the smoothed throttle by the primer's length, at zero length and for c = 1."""
    return smoothing**2 / (1 + smoothing**2) ** 1.5
