"""The coordinates of a node: elements about the Earth or the Moon, or the rotating frame.

A flight is integrated in one set of coordinates throughout. Newton's method moves each node in
those in which the flight near it is most nearly linear, and they do not change its answer.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax._types import Numeric
from lt_jax.astro import elements
from lt_jax.control.runtime.kernel import Kernel
from lt_jax.transfers.cislunar.blocks import by_blocks
from lt_jax.transfers.cislunar.world import MASS, TIME, World

EARTH, MOON, ROTATING = range(3)
LONGITUDE = 5
_NEAR_MOON, _FAR_FROM_MOON, _NEAR_EARTH = 0.07, 0.35, 0.75
"""Elements serve nearer to the Moon than the first distance; and about the Earth, farther from the
Moon than the second and nearer to the Earth than the third."""
_NARROWEST = 0.12
"""Elements are not used where the semi-latus rectum is under this share of the distance."""


class Chart(NamedTuple):
    """The coordinates of one node, or a row for each of many.

    Elements are (ln p, f, g, h, k, L), in `axes` in which the last three are 0 where the chart was
    made. The time and the mass follow them.
    """

    kind: Numeric
    axes: Numeric

    def at(self, rows: Numeric) -> "Chart":
        """The charts of some of the nodes."""
        return Chart(self.kind[rows], self.axes[rows])


def _frame(world: World, time: Array) -> tuple[Array, Array, Array, Array]:
    """The axes that turn with the Moon, its distance, and the rates of turn and of growth."""
    moon, velocity = world.moon_state(time)
    normal, square = jnp.cross(moon, velocity), moon @ moon
    x, z = moon / jnp.sqrt(square), normal / jnp.linalg.norm(normal)
    return (
        jnp.stack([x, jnp.cross(z, x), z]),
        jnp.sqrt(square),
        normal / square,
        moon @ velocity / square,
    )


def to_rotating(world: World, x: Array) -> Array:
    """A state in the frame in which the Moon is at rest, at a distance of 1 from the Earth."""
    axes, distance, spin, growth = _frame(world, x[TIME])
    relative = x[3:6] - jnp.cross(spin, x[:3]) - growth * x[:3]
    position = axes @ x[:3] / distance - world.mass_ratio * np.eye(3)[0]
    return jnp.hstack([position, axes @ relative * jnp.sqrt(distance), x[TIME : MASS + 1]])


def from_rotating(world: World, y: Array) -> Array:
    """The inverse of `to_rotating`."""
    axes, distance, spin, growth = _frame(world, y[TIME])
    position = distance * (y[:3] + world.mass_ratio * np.eye(3)[0]) @ axes
    velocity = y[3:6] @ axes / jnp.sqrt(distance) + jnp.cross(spin, position) + growth * position
    return jnp.hstack([position, velocity, y[TIME : MASS + 1]])


def centre(world: World, body: Numeric, time: Array) -> tuple[Array, Array]:
    """The position and the velocity of the `EARTH` or the `MOON`, and its share of their mass."""
    lunar = body == MOON
    state = jnp.where(lunar, jnp.hstack(world.moon_state(time)), 0.0)
    return state, jnp.where(lunar, world.mass_ratio, 1 - world.mass_ratio)


def locate(world: World, chart: Chart, x: Array) -> Array:
    """The coordinates of a state."""
    origin, mu = centre(world, chart.kind, x[TIME])
    own = ((x[:6] - origin).reshape(2, 3) @ chart.axes.T).ravel()
    # The unused branch gets a harmless orbit, as a NaN in it would reach the derivatives.
    own = jnp.where(chart.kind == ROTATING, np.eye(6)[0] + np.eye(6)[4], own)
    slow, longitude = elements.from_cartesian(own[:3], own[3:], mu)
    about = jnp.hstack([jnp.log(slow[0]), slow[1:], longitude, x[TIME : MASS + 1]])
    return jnp.where(chart.kind == ROTATING, to_rotating(world, x), about)


def place(world: World, chart: Chart, y: Array) -> Array:
    """The state that has these coordinates."""
    origin, mu = centre(world, chart.kind, y[TIME])
    own = jnp.where(chart.kind == ROTATING, 0.0, y[:6])
    vectors = elements.to_cartesian(jnp.append(jnp.exp(own[0]), own[1:5]), own[LONGITUDE], mu)
    about = jnp.append((jnp.stack(vectors) @ chart.axes).ravel() + origin, y[TIME : MASS + 1])
    return jnp.where(chart.kind == ROTATING, from_rotating(world, y), about)


class Local(NamedTuple):
    """What suits the neighbourhood of a state."""

    chart: Chart
    coordinates: Numeric
    rate: Numeric
    """The radians of Sundman's variable in unit time."""
    speed: Numeric
    """A typical speed: that of a circular orbit about the nearer body. Its radius is the semi-latus
    rectum in a chart of elements, and the present distance in the rotating frame."""
    rotating: Numeric
    """The state in the rotating frame."""


def _local(world: World, x: Array) -> tuple:
    to_earth, to_moon = (jnp.linalg.norm(x[:3] - at) for at in (0.0, world.moon(x[TIME])))
    body = jnp.where(to_moon < _FAR_FROM_MOON, MOON, EARTH)
    origin, mu = centre(world, body, x[TIME])
    position, velocity = (x[:6] - origin).reshape(2, 3)
    momentum, distance = jnp.cross(position, velocity), jnp.linalg.norm(position)
    near = jnp.where(body == MOON, to_moon < _NEAR_MOON, to_earth < _NEAR_EARTH)
    near &= momentum @ momentum / mu > _NARROWEST * distance
    first, last = position / distance, momentum / jnp.linalg.norm(momentum)
    axes = jnp.where(near, jnp.stack([first, jnp.cross(last, first), last]), np.eye(3))
    chart = Chart(jnp.where(near, body, ROTATING), axes)
    speed = jnp.where(near, mu / jnp.linalg.norm(momentum), jnp.sqrt(mu / distance))
    return *chart, locate(world, chart, x), 1 / world.coasting(x)[1], speed, to_rotating(world, x)


@Kernel
def _locals(world: World, states: Array) -> tuple:
    return jax.vmap(_local, (None, 0))(world, states)


def local(world: World, states: np.ndarray) -> Local:
    """The chart and the scales for each of many states."""
    kind, axes, *others = by_blocks(_locals, world._replace(forces=()), states)
    return Local(Chart(kind, axes), *others)


@Kernel
def _located(world: World, kind: Array, axes: Array, states: Array) -> tuple:
    return (jax.vmap(locate, (None, 0, 0))(world, Chart(kind, axes), states),)


def located(world: World, charts: Chart, states: np.ndarray) -> np.ndarray:
    """The coordinates of many states."""
    return by_blocks(_located, world, *charts, states)[0]


@Kernel
def _placed(world: World, kind: Array, axes: Array, coordinates: Array) -> tuple:
    def one(chart: Chart, y: Array) -> tuple:
        return jax.jacfwd(lambda y: (place(world, chart, y),) * 2, has_aux=True)(y)[::-1]

    return jax.vmap(one)(Chart(kind, axes), coordinates)


def placed(world: World, charts: Chart, coordinates: np.ndarray) -> list[np.ndarray]:
    """The states that have these coordinates, and the derivatives of each by its coordinates."""
    return by_blocks(_placed, world, *charts, coordinates)


@Kernel
def _curvatures(
    world: World, kind: Array, axes: Array, coordinates: Array, costates: Array
) -> tuple:
    def one(chart: Chart, y: Array, costate: Array) -> Array:
        return jax.hessian(lambda y: costate @ place(world, chart, y))(y)

    return (jax.vmap(one)(Chart(kind, axes), coordinates, costates),)


def curvatures(
    world: World, charts: Chart, coordinates: np.ndarray, costates: np.ndarray
) -> np.ndarray:
    """How each shooting node's costate, in the node's own coordinates, changes as the node moves.

    A node has coordinates y, such as orbital elements, that give its Cartesian state x(y). With
    the Cartesian costate λ held, the costate of y is the gradient of λ·x(y). This is its Hessian.
    """
    return by_blocks(_curvatures, world, *charts, coordinates, costates)[0]
