"""The Earth-Moon system as one Hamiltonian, which holds from a low orbit to a lunar one.

The state is the position and the velocity from the Earth in inertial axes, the time, the share of
the mass that is left, and a running reward. Its units are those of the `System`. The independent
variable is Sundman's: it grows by about 2π in a revolution about either body.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from lt_jax.astro.ephemeris import View
from lt_jax.control.flow.dynamics import Dynamics
from lt_jax.control.flow.kinks import unwatched
from lt_jax.control.flow.phases import bind
from lt_jax.control.problem import Gate, Problem, Switching
from lt_jax.physics.craft import Craft, Number, Scalar, Vector
from lt_jax.physics.engines import Engine
from lt_jax.physics.forces import Force
from lt_jax.physics.shadows import Cone, Shadow, SpreadCylinder

Out = TypeVar("Out")
TIME, MASS, REWARD = 6, 7, 8
SIZE = 8
"""The length of the state without the reward."""
_FLOOR_COST = 0.3
"""The penalty for each radian that is flown on a floor, in the unit of speed."""


class World(NamedTuple):
    """The parts and the numbers of the model, which are the `args` of its `Problem`."""

    sky: Callable[[Scalar], View]
    """Gives the Moon and the Sun from the Earth, so many days after the start."""
    engine: Engine
    mass_ratio: Number
    length_km: Number
    speed_km_s: Number
    time_days: Number
    mass_kg: Number
    floors: Array
    """For the Earth and the Moon: the least distance, and that below which a penalty acts."""
    forces: tuple[Force, ...] = ()
    shadows: tuple[Cone | SpreadCylinder, ...] = ()
    """Those of the Earth and of the Moon, or none."""
    smoothing: Number = 0.0
    """Of the thrust's direction and of the throttle, as a share of the primer's usual length."""

    def softened(self, smoothing: float, blur: float) -> Self:
        """This model with a smoothed control, and shadows whose edges are e^`blur` times wider."""
        shadows = tuple(replace(shadow, blur=blur) for shadow in self.shadows)
        return self._replace(smoothing=smoothing, shadows=shadows)

    def moon(self, time: Scalar) -> Vector:
        """The Moon's position from the Earth."""
        return self.sky(time * self.time_days).bodies["moon"] / self.length_km

    def moon_state(self, time: Scalar) -> tuple[Vector, Vector]:
        """The Moon's position and velocity from the Earth."""
        return jax.jvp(self.moon, (time,), (jnp.ones_like(time),))

    def craft(self, x: Array) -> Craft:
        """The spacecraft in physical units, with the sky of its date."""
        days, vectors = x[TIME] * self.time_days, (x[:3] * self.length_km, x[3:6] * self.speed_km_s)
        return Craft(days, *vectors, x[MASS] * self.mass_kg, x, x[TIME], self.sky(days))

    def coasting(self, x: Array) -> tuple[Array, Scalar, Scalar]:
        """With the engine off: the state's rate in time, the time for one radian of Sundman's
        variable, and the penalty for that radian."""
        moon, ratio = self.moon(x[TIME]), self.mass_ratio
        offsets = x[:3], x[:3] - moon
        inverses = [jax.lax.rsqrt(offset @ offset) for offset in (*offsets, moon)]
        earthward, moonward = (1 - ratio) * inverses[0] ** 3, ratio * inverses[1] ** 3
        pull = -earthward * offsets[0] - moonward * offsets[1] - ratio * inverses[2] ** 3 * moon
        for force in self.forces:
            pull += force.acceleration(self.craft(x)) * (self.length_km / self.speed_km_s**2)
        penalty = 0.0 * x[TIME]
        for inverse, (least, onset) in zip(inverses, self.floors, strict=False):
            penalty += _FLOOR_COST * jnp.maximum((onset - 1 / inverse) / (onset - least), 0) ** 4
        return (
            jnp.hstack([x[3:6], pull, 1.0, 0.0]),
            jax.lax.rsqrt(earthward + moonward + 1),
            penalty,
        )

    def output(self, x: Array) -> tuple[Scalar, Number]:
        """The full thrust's acceleration, and the share of the mass that it spends in unit time."""
        thrust, flow = self.engine.output(self.smooth(lambda: self.craft(x)))
        seconds = self.length_km / self.speed_km_s
        per_newton = seconds / self.speed_km_s / self.mass_kg / 1e3
        return thrust * per_newton / x[MASS], flow * (seconds / self.mass_kg)

    def smooth(self, function: Callable[[], Out]) -> Out:
        """Call `function` without watching it for kinks. Only engines have them."""
        return unwatched(function) if self.engine.branches else function()

    def light(self, x: Array) -> Number:
        """The share of the thrust that the shadows leave."""
        earth, moon = (shadow.light(craft) for shadow, craft in self._shaded(x))
        return earth * moon

    def edge(self, x: Array) -> Scalar:
        """The shadows' event function: 0 where all light is gone, and 1 where it begins to fade."""
        return jnp.minimum(*(shadow.edge(craft) for shadow, craft in self._shaded(x)))

    def _shaded(self, x: Array) -> list[tuple[Shadow, Craft]]:
        craft = self.craft(x)
        return list(zip(self.shadows, (craft, from_moon(craft)), strict=True))


def from_moon(craft: Craft) -> Craft:
    """The spacecraft with its position and the Sun's counted from the Moon."""
    assert craft.sky is not None
    moon = craft.sky.bodies["moon"]
    sky = craft.sky._replace(bodies={"sun": craft.sky.bodies["sun"] - moon})
    return craft._replace(position_km=craft.position_km - moon, sky=sky)


def hamiltonian(s: Scalar, x: Array, costate: Array, throttle: Scalar, world: World) -> Scalar:
    """The Hamiltonian in Sundman's variable, maximised over the thrust's direction.

    Smoothing rewards a throttle below 1. It is scaled by the reward's costate, a constant, so that
    the rate of that state is what the smoothing and the floors add to the payoff.
    """
    rates, pace, penalty = world.smooth(lambda: world.coasting(x))
    acceleration, flow = world.output(x)
    width = world.smoothing * costate[REWARD]
    primer = jnp.sqrt(costate[3:6] @ costate[3:6] + (5 * world.smoothing * width) ** 2 + 1e-30)
    gain = acceleration * primer - flow * costate[MASS]
    rounded = (gain + jnp.sqrt(gain**2 + (acceleration * width) ** 2 + 1e-40)) / 2
    gain = world.smooth(lambda: jnp.where(world.smoothing > 0, rounded, gain))
    return pace * (costate[:SIZE] @ rates + throttle * gain) - costate[REWARD] * penalty


def pose(world: World) -> Dynamics:
    """The canonical equations of the model. Their ends are not read."""
    gates = [Gate(_edge, fraction=_light)] if world.shadows else []
    gates += [Gate(_engine_edge)] if world.engine.branches else []
    problem = Problem(
        hamiltonian,
        initial_state=_any_state,
        final_time=1.0,
        gates=gates,
        switching=Switching(0.0, scale=_switching_unit),
        smooth=not world.engine.branches,
    )
    return bind(problem, world)


# The problem's functions stand at the top of the module, where a stored kernel can name them.


def _any_state(world: World) -> Array:
    return jnp.full(SIZE + 1, 0.5)


def _switching_unit(s: Scalar, x: Array, world: World) -> Scalar:
    return world.smooth(lambda: world.coasting(x)[1] * world.output(x)[0])


def _edge(s: Scalar, x: Array, world: World) -> Scalar:
    return world.edge(x)


def _light(s: Scalar, x: Array, world: World) -> Number:
    return world.light(x)


def _engine_edge(s: Scalar, x: Array, world: World) -> Number:
    return world.engine.edge(world.craft(x))
