"""The cheapest thrust for a given throttle δ(t), which the linear model gives in closed form.

With a transverse, radial and normal acceleration δ (T, R, N), the orbit is circular again at 2π,
Δr higher and tilted by ΔI about the node Ω, if

    ∫ δ T = Δr/2,    ∫ δ (2 T − i R) exp(it) = 0,    ∫ δ N exp(it) = ΔI exp(iΩ).

The least ∫ δ |W|² under these depends on δ only through its moments m_k = ∫ δ exp(ikt), k ≤ 2.
Functions of moments take NumPy and JAX arrays alike, with any leading dimensions.
"""

from typing import NamedTuple

import numpy as np

from lt_jax._types import Numeric


class Moments(NamedTuple):
    """The moments m_k = ∫ δ exp(ikt) of a throttle: m_0, which is real, m_1 and m_2."""

    zeroth: Numeric
    first: Numeric
    second: Numeric

    @classmethod
    def of(cls, edges: Numeric, throttle: Numeric) -> "Moments":
        """The moments of a throttle that is constant between neighbouring edges."""
        xp = edges.__array_namespace__()
        length = edges[..., 1:] - edges[..., :-1]
        phase = xp.exp(0.5j * (edges[..., 1:] + edges[..., :-1]))
        integrals = length, 2 * xp.sin(length / 2) * phase, xp.sin(length) * phase**2
        return cls(*(xp.sum(throttle * integral, axis=-1) for integral in integrals))

    @property
    def best_node(self) -> np.ndarray:
        """The node of the cheapest change of plane, in [0, π). The dearest is 90° from it."""
        return (np.angle(self.second) / 2 + 1e-9) % np.pi - 1e-9

    @property
    def circularising(self) -> Numeric:
        """The complex amplitude z of the in-plane thrust that leaves the orbit circular.

        That thrust is T = 1 + 2 Re(z̄ exp(it)) and R = Im(z̄ exp(it)).
        """
        m0, m1, m2 = self
        return 4 * (3 * m2 * m1.conj() - 5 * m0 * m1) / (25 * m0**2 - 9 * (m2 * m2.conj()).real)

    @property
    def raising(self) -> Numeric:
        """∫ δ T for the thrust of `circularising`, which is also its ∫ δ (T² + R²)."""
        return self.zeroth + 2 * (self.circularising.conj() * self.first).real

    def tilting(self, node: Numeric) -> Numeric:
        """∫ δ cos²(t − node): the change of plane that the normal thrust cos(t − node) gives."""
        xp = self.second.__array_namespace__()
        return (self.zeroth + (self.second * xp.exp(-2j * node)).real) / 2

    def effort(self, delta_r: Numeric, delta_i: Numeric, node: Numeric = None) -> Numeric:
        """The least ∫ δ |W|² dt that makes the manoeuvre under this throttle.

        It is exact at the best node, which is the default. At any other node it is an upper bound.
        """
        node = self.best_node if node is None else node
        return delta_r**2 / (4 * self.raising) + delta_i**2 / self.tilting(node)


class Steering(NamedTuple):
    """The optimal acceleration W(t) at full throttle, by the weights of its three harmonics."""

    mean: Numeric
    in_plane: Numeric
    normal: Numeric

    @classmethod
    def optimal(cls, moments: Moments, delta_r: float, delta_i: float) -> "Steering":
        """The steering whose cost is `moments.effort`."""
        mean, node = delta_r / (2 * moments.raising), moments.best_node
        normal = delta_i / moments.tilting(node) * np.exp(1j * node)
        return cls(mean, mean * moments.circularising, normal)

    def acceleration(self, t: Numeric) -> Numeric:
        """The radial, transverse and normal acceleration at times `t`, along the last axis."""
        xp = t.__array_namespace__()
        wave, normal = (weight.conj() * xp.exp(1j * t) for weight in self[1:])
        return xp.stack([wave.imag, self.mean + 2 * wave.real, normal.real], axis=-1)
