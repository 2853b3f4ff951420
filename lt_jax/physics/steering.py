"""The best direction of thrust on the unit sphere, or on a circle of it, in closed form."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lt_jax.physics.craft import Number, Scalar, Vector

_LEAST_BLUR = 1e-7
"""Where the primer crosses a circle's axis, the thrust swings to the far side of the circle. This
blur makes that swing last long enough to be integrated, and changes a flight by about as little."""
_NORMAL = np.array([0.0, 0.0, 1.0])


class Face(NamedTuple):
    """The unit vectors `centre` + `radius` e, for each unit vector e that `projector` keeps.

    That is the whole sphere, a circle on it, or the two points in which two circles meet.
    """

    centre: Vector | np.ndarray
    radius: Number
    projector: Float[Array | np.ndarray, "3 3"]


SPHERE = Face(np.zeros(3), 1.0, np.eye(3))


def circle(axis: Vector, angle: Number) -> Face:
    """The directions at an angle in radians from a unit vector."""
    return Face(jnp.cos(angle) * axis, jnp.sin(angle), jnp.eye(3) - jnp.outer(axis, axis))


def corners(first: Vector, first_cos: Number, second: Vector, second_cos: Number) -> Face:
    """The two directions whose products with two unit vectors are these cosines."""
    between, normal = first @ second, jnp.cross(first, second)
    inverse = 1 / (normal @ normal + 1e-20)
    centre = (first_cos - between * second_cos) * inverse * first
    centre += (second_cos - between * first_cos) * inverse * second
    # Circles that do not meet have no corners, and need only give finite numbers.
    radius = ((1 - centre @ centre) ** 2 + 1e-30) ** 0.25
    return Face(centre, radius, jnp.outer(normal, normal) * inverse)


class Steered(NamedTuple):
    """The best direction on a `Face`, along the radial, transverse and normal axes."""

    gain: Scalar
    """What the thrust adds to the Hamiltonian, per unit of its acceleration."""
    direction: Vector
    """It is shorter than 1 where a blur acts."""
    length: Scalar
    """The length of the primer's projection on the face."""


class Steering(NamedTuple):
    """How a Hamiltonian depends on the direction u of the thrust: K = (A + α P·u) / (ω + α b uₙ).

    The denominator is the rate of the independent variable, which normal thrust changes.
    """

    coasting: Scalar
    """A."""
    rate: Scalar
    """ω."""
    primer: tuple[Scalar, Scalar, Scalar]
    """P."""
    lever: Scalar
    """b."""
    acceleration: Scalar
    """α."""

    def hamiltonian(self, gain: Scalar) -> Scalar:
        """K, for the `gain` of a direction."""
        return self.coasting / self.rate + self.acceleration * gain

    def primer_for(self, gain: Scalar) -> Vector:
        """The primer vector P − K b n, for the `gain` of a direction."""
        return jnp.stack(self.primer) - self.hamiltonian(gain) * self.lever * _NORMAL

    def led(self, lead: Float[Array, "4"]) -> "Steering":
        """The same with the reward α (δ·u − τ), for the δ and the τ of a `Lead`."""
        radial, transverse, normal = (a + b for a, b in zip(self.primer, lead[:3], strict=True))
        coasting = self.coasting - self.acceleration * lead[3]
        return self._replace(coasting=coasting, primer=(radial, transverse, normal))

    def best_on(self, face: Face, blur: Number = 0.0) -> Steered:
        """Maximise K over a face.

        With u = c + r e, K has the same form in e as it has in u. So, as in `Equinoctial.maximise`,
        the length y of the projected primer solves a quadratic. A `blur` gives the primer a fourth
        component, of that share of its length, which no face projects away.
        """
        (centre, radius, projector), alpha = face, self.acceleration
        primer = jnp.stack(self.primer)
        period = 1 / (self.rate + alpha * self.lever * centre[2])
        central = centre @ primer - self.coasting / self.rate * self.lever * centre[2]
        q = projector @ self.primer_for(central * period)
        beta = alpha * radius * self.lever * period * projector[2]
        fourth = (blur**2 + _LEAST_BLUR**2) * (primer @ primer) + 1e-20
        along, rest = q @ beta, 1 - beta @ beta
        y = (jnp.sqrt(along**2 + rest * (q @ q + fourth)) - along) / rest
        return Steered((central + radius * y) * period, centre + radius * (q / y - beta), y)


def on_face(face: Face, direction: Vector) -> Vector:
    """A blurred direction as a unit vector of its face. What it lacks goes out of the plane."""
    offset = direction - face.centre
    offset += (face.radius**2 - offset @ offset) * face.projector[2]
    return face.centre + face.radius * offset / jnp.sqrt(offset @ offset + 1e-300)
