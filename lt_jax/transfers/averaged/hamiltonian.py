"""The mean of a leg's Hamiltonian over one revolution, at a fixed state and costate.

The mean is a trapezoidal sum over equally spaced true longitudes, the nodes. The shadow and the
coasts are arcs, whose ends lie anywhere between nodes and move with the state. So the gradient of
the mean includes the costate's jumps at the shadow's edges, with no formula of their own.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.astro.ephemeris import View
from lt_jax.astro.shadow_arc import Arc, dark_arc
from lt_jax.control.runtime.rewriting.fusion import fused
from lt_jax.physics.coordinates.equinoctial import Equinoctial
from lt_jax.physics.craft import Number, Scalar

if TYPE_CHECKING:
    from lt_jax.transfers.leg import Leg

_SOFTENING = 0.2
"""How much `dark_arc` smooths the onset of eclipses, where the orbit grazes the shadow.

A quarter of this changes the cost of the examples by about 1e-5, and needs four times the steps.
"""


class Resolution(NamedTuple):
    """How finely the mean is taken. Only a change of `nodes` compiles anew."""

    nodes: int
    stagger: Number = 0.0
    """The first node's place after the point of departure, in spacings of the nodes."""
    pause_blur_days: Number | None = None
    """The time over which a forced coast is faded in. By default a tenth of its length."""
    engine_blur: Number = 0.02
    """The width, in values of `Engine.edge`, over which an engine that lacks power fades out."""


_GUESS_RESOLUTION = Resolution(nodes=64, stagger=0.5)


class _FrozenSky(eqx.Module):
    """The sky of one instant, whatever day is asked for."""

    view: View

    def __call__(self, day: Scalar) -> View:
        return self.view


def mean_hamiltonian(x: Array, costate: Array, leg: "Leg") -> Scalar:
    """The averaged Hamiltonian, maximised over the thrust's direction and the throttle."""
    return jnp.mean(around_orbit(x, costate, leg))


def around_orbit(x: Array, costate: Array, leg: "Leg") -> Array:
    """The maximised Hamiltonian at each node, averaged over that node's share of the orbit."""
    leg, resolution = leg.secular(), leg.resolution or _GUESS_RESOLUTION
    view, geometry, running = _shared_by_nodes(x, leg, resolution)
    arc = None if geometry is None else dark_arc(*geometry, _SOFTENING)
    leg = leg._replace(sky=view and _FrozenSky(view), pauses=None)
    at_nodes = jax.vmap(_at_node, (0, *[None] * 6))
    values = at_nodes(jnp.arange(1.0 * resolution.nodes), x, costate, leg, resolution, arc, running)
    if leg.smoothing is None:
        return values[0]
    coasting, gain, share, unit = values
    before, after = jnp.roll(gain, 1), jnp.roll(gain, -1)
    return jax.vmap(_with_burns)(coasting, before, gain, after, share, leg.smoothing * unit)


@fused
def _shared_by_nodes(
    x: Array, leg: "Leg", resolution: Resolution
) -> tuple[View | None, tuple[Array, Array, Array] | None, Scalar | None]:
    """The values that all nodes of a revolution share.

    They are the sky, the shadow's geometry, and the share of the thrust that forced coasts leave.
    """
    coordinates, craft = cast(Equinoctial, leg.coordinates), leg.craft(jnp.zeros(()), x)
    view = craft.sky
    geometry = leg.shadow.geometry(coordinates, x, cast(View, view)) if leg.shadow else None
    running = leg.pauses.running(craft, resolution.pause_blur_days) if leg.pauses else None
    return view, geometry, running


@fused
def _at_node(
    node: Scalar,
    x: Array,
    costate: Array,
    leg: "Leg",
    resolution: Resolution,
    arc: Arc | None,
    running: Scalar | None,
) -> tuple[Scalar, ...]:
    """The Hamiltonian at one node, with the engine on.

    For a leg that may coast, four numbers instead: the Hamiltonian with the engine off; its gain
    from full thrust; the share of the thrust that the shadow, forced coasts and lack of power
    leave; and the unit of the switching function.
    """
    spacing = 2 * np.pi / resolution.nodes
    longitude = leg.start.phase + spacing * (node + resolution.stagger)
    s, share = leg.coordinates.scale * longitude, 1.0 if running is None else running
    if leg.shadow and arc:
        dark = _weight_within(arc, longitude, spacing)
        share *= 1 - leg.shadow.strength * dark
        lit = (replace(f, strength=f.strength * (1 - dark)) if f.sunlit else f for f in leg.forces)
        leg = leg._replace(forces=tuple(lit), shadow=None)
    if leg.engine.branches:
        share *= jax.nn.sigmoid(leg.engine.edge(leg.craft(s, x)) / resolution.engine_blur)

    def at(throttle: Number) -> Scalar:
        return leg.optimum(s, x, costate, jnp.asarray(throttle)).hamiltonian - leg.penalty(s, x)

    if leg.smoothing is None:
        return (at(share),)
    coasting, unit = at(0.0), leg.coordinates.switching_unit(s, x)
    return coasting, at(1.0) - coasting, jnp.asarray(share), jnp.asarray(unit)


def _weight_within(arc: Arc, longitude: Scalar, spacing: float) -> Scalar:
    """A node's quadrature weight in an integral over an arc; over a whole orbit it would be 1.

    The integrand is interpolated between nodes by cubic convolution (Catmull-Rom).
    """
    turns = jnp.floor(((arc.entry + arc.exit) / 2 - longitude) / (2 * np.pi) + 0.5)
    longitude += 2 * np.pi * turns
    first, last = (_cubic_integral((end - longitude) * (1 / spacing)) for end in arc)
    return last - first


def _cubic_integral(x: Scalar) -> Scalar:
    """The integral from 0 to x of the kernel of cubic convolution, which is zero beyond ±2."""
    side = jnp.where(x < 0, -1.0, 1.0)
    x = side * x
    rest = jnp.where(x < 2, 2 - x, 0.0)
    inner, outer = x + x**3 * (3 / 8 * x - 5 / 6), 1 / 2 + rest**3 * (1 / 6 - rest * (1 / 8))
    return side * jnp.where(x < 1, inner, outer)


@fused
def _with_burns(
    coasting: Scalar, before: Scalar, gain: Scalar, after: Scalar, share: Scalar, width: Scalar
) -> Scalar:
    """The Hamiltonian at a node, with the engine on wherever thrust raises it.

    The gain G is taken as linear across the node's share of the orbit, which places a switch
    within it. A throttle smoothed over `width` earns (G + √(G² + width²))/2, as in the exact
    problem, and this is the mean of that over the share.
    """
    middle = gain + (before - 2 * gain + after) * (1 / 24)
    half = jnp.sqrt(((after - before) * (1 / 4)) ** 2 + (0.02 * width) ** 2)
    low, high = jnp.abs(middle) - half, jnp.abs(middle) + half
    lower, upper = jnp.sqrt(low**2 + width**2), jnp.sqrt(high**2 + width**2)
    # Written so that no large terms cancel, however far the engine is from running.
    both = lower + upper
    growth = 2 * half * (both + 2 * jnp.abs(middle)) / (both * (low + lower))
    earned = (both + 2 * middle) ** 2 / both + width**2 * jnp.log1p(growth) / half
    return coasting + share * earned / 8
