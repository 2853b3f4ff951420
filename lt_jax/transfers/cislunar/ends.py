"""The ends of a flight, each a state that depends on six parameters, the time and the mass."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax._types import Numeric
from lt_jax.astro import elements
from lt_jax.control.runtime.kernel import Kernel
from lt_jax.physics.ends.cycle import Cycle
from lt_jax.transfers.cislunar import charts
from lt_jax.transfers.cislunar.world import MASS, TIME, World
from lt_jax.transfers.three_body.model import cycle_of, state_of
from lt_jax.transfers.three_body.spec import PRIMARIES, About, End, OnOrbit, System

NODE = 3
"""The index of the ascending node among the parameters of an orbit."""


class Elements(NamedTuple):
    """An orbit about one body. Two parameters give its size and shape, and four its angles."""

    body: Numeric
    axes: np.ndarray
    """The rotation from the world's axes to those from which the angles count."""
    sizes: np.ndarray
    """A matrix that takes 1 and |z|² to the radii of the apsides.

    z is the first two parameters as a complex number, folded smoothly into the unit disc. A free
    eccentricity vector grows along z². So the orbit is smooth in the parameters both where it is a
    circle, at z = 0, and where it is as eccentric as it may be, at |z| = 1.
    """

    def state(self, world: World, parameters: Array) -> Array:
        """The state in the world's coordinates."""
        x, y = 2 * parameters[:2] / (1 + parameters[:2] @ parameters[:2])
        tilt, node, periapsis, anomaly = parameters[2:6]
        low, high = self.sizes @ jnp.stack([1.0, x**2 + y**2])
        given, growth = (self.sizes[1] - self.sizes[0]) / (high + low)
        shape = given + growth * (x**2 - y**2), growth * 2 * x * y
        origin, mu = charts.centre(world, self.body, parameters[TIME])
        flat = jnp.stack([2 * low * high / (low + high), *shape, 0.0, 0.0])
        vectors = jnp.stack(elements.to_cartesian(flat, anomaly, mu)).T
        for (i, j), angle in ((0, 1), periapsis), ((1, 2), tilt), ((0, 1), node):
            cos, sin, rows = jnp.cos(angle), jnp.sin(angle), list(vectors)
            rows[i], rows[j] = cos * rows[i] - sin * rows[j], sin * rows[i] + cos * rows[j]
            vectors = jnp.stack(rows)
        return jnp.append((vectors.T @ self.axes).ravel() + origin, parameters[TIME : MASS + 1])


class Turning(NamedTuple):
    """A point or a periodic orbit of the rotating frame. The first parameter is the phase."""

    cycle: Cycle

    def state(self, world: World, parameters: Array) -> Array:
        """The state in the world's coordinates."""
        turning = self.cycle(parameters[0] / (2 * np.pi))
        return charts.from_rotating(world, jnp.append(turning, parameters[TIME : MASS + 1]))


class Anywhere(NamedTuple):
    """Any state. The parameters are its coordinates in the rotating frame."""

    def state(self, world: World, parameters: Array) -> Array:
        """The state in the world's coordinates."""
        return charts.from_rotating(world, parameters)


class Following(NamedTuple):
    """A path that is met where it is at the time. It has no parameter of its own."""

    knots: np.ndarray
    coefficients: np.ndarray
    """(interval, power, coordinate): polynomials in the share of the time between two knots."""

    def state(self, world: World, parameters: Array) -> Array:
        """The state in the world's coordinates; NaN beyond the path."""
        k = jnp.searchsorted(self.knots, time := parameters[TIME], method="compare_all") - 1
        first, last = jnp.asarray(self.knots)[k], jnp.asarray(self.knots)[k + 1]
        share = jnp.where(
            (first <= time) & (time <= last), (time - first) / (last - first), jnp.nan
        )
        value = jnp.polyval(jnp.asarray(self.coefficients)[k], share)
        return jnp.append(value, parameters[TIME : MASS + 1])


Form = Elements | Turning | Anywhere | Following


class Terminus(NamedTuple):
    """One end of a flight."""

    form: Form
    values: np.ndarray
    """The six parameters, and NaN for each that is free."""

    @property
    def free(self) -> np.ndarray:
        """Whether each of the six parameters is free."""
        return np.isnan(self.values)


def terminus_of(end: End, system: System, axes: dict[str, np.ndarray]) -> Terminus:
    """An end of a mission. `axes` are those from which the angles about each body count."""
    if isinstance(end, About):
        sizes = _sizes(end) / system.distance_km
        values = np.append([0.0, 0.0], np.radians(np.array(end.orbit[4:], float)))
        if sizes[:, 1].any():
            values[0] = np.nan
            if np.isnan(values[4:]).all():  # then z turns the periapsis, even that of a circle
                values[[1, 4]] = np.nan, 0.0
        return Terminus(
            Elements(np.int64(PRIMARIES.index(end.body)), axes[end.body], sizes), values
        )
    if isinstance(end, OnOrbit):
        phase = np.nan if end.phase is None else 2 * np.pi * end.phase
        return Terminus(Turning(cycle_of(end, system)), np.pad([phase], (0, 5)))
    return Terminus(Turning(Cycle.at_rest(state_of(end, system))), np.zeros(6))


def _sizes(end: About) -> np.ndarray:
    """The matrix `Elements.sizes` in km, whose second column is zero unless the shape is free.

    Each element of size or shape is a linear condition on the radii of the apsides.
    """
    low, high, axis, e = end.orbit[:4]
    radius = next(size for size in (low, high, axis) if size is not None)
    rows = [
        (1, 0, low),
        (0, 1, high),
        (0.5, 0.5, axis),
        (1 + (e or 0), (e or 0) - 1, None if e is None else 0),
    ]
    given = np.array([row for row in rows if row[2] is not None], float)
    if len(given) == 2:
        return np.pad(np.linalg.solve(given[:, :2], given[:, 2:]), [(0, 0), (0, 1)])
    along = np.array([-given[0, 1], given[0, 0]])
    growth = np.min(np.subtract(end.radii_km, radius)[along != 0] / along[along != 0])
    return np.column_stack([[radius, radius], growth * along])


@Kernel
def states_of(given: tuple[World, Form], parameters: Array) -> tuple:
    """The state of an end for each row of parameters."""
    world, form = given
    return (jax.vmap(lambda row: form.state(world, row))(parameters),)


@Kernel
def expanded(
    world: World, form: Form, chart: charts.Chart, parameters: Array, costate: Array
) -> tuple:
    """An end's coordinates in a chart; their derivatives by the parameters; and the Hessian of the
    `costate` times them."""

    def pulled_back(parameters: Array) -> tuple[tuple[Array, Array], Array]:
        y, pull = jax.vjp(lambda w: charts.locate(world, chart, form.state(world, w)), parameters)
        return (y, pull(costate)[0]), y

    (slopes, hessian), y = jax.jacfwd(pulled_back, has_aux=True)(parameters)
    return y, slopes, hessian
