"""Coordinates: the state, the independent variable, their scales, and the equations of motion."""

from abc import abstractmethod
from typing import ClassVar, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array

from lt_jax.astro.bodies import DAY_S
from lt_jax.physics.craft import Craft, Number, Scalar, Vector
from lt_jax.physics.states import State


class Optimum(NamedTuple):
    """The Hamiltonian at its best thrust direction, and the primer vector that gives it."""

    hamiltonian: Scalar
    primer: Vector
    """The primer vector's components along `Coordinates.steering_axes`."""


class World(NamedTuple):
    """The attracting point masses of a set of coordinates, in the units of those coordinates."""

    masses: tuple[tuple[Number, Number], ...]
    """For each body, its gravitational parameter and its place on the mission's x axis."""
    spin: Number | None = None
    """The rate at which the mission's axes turn about z, if they do."""


class Coordinates(eqx.Module):
    """A state x that includes the mass, and an independent variable s = `scale` × phase."""

    length_km: Number
    time_s: Number
    mass_kg: Number
    """`length_km`, `time_s` and `mass_kg` are the units. The last is the mass at launch."""
    scale: float
    clock_index: ClassVar[int | None] = None
    """The index of the time in the state, or None if the independent variable s is the time."""

    @property
    def revolution(self) -> float:
        """The change of the independent variable s over one turn of the phase."""
        return 2 * np.pi * self.scale

    @property
    def speed_km_s(self) -> Number:
        """The unit of speed."""
        return self.length_km / self.time_s

    @property
    def clock_days(self) -> Number:
        """The unit of `clock`, in days."""
        return self.time_s / self.scale / DAY_S

    @property
    @abstractmethod
    def world(self) -> World:
        """The point masses and the frame's rotation, for the check by Newton's law."""

    @property
    def states(self) -> tuple[State, ...]:
        """The user's added states, which end the state vector."""
        return ()

    def at_launch(self, x: Array) -> Array:
        """A state of the motion alone, followed by the initial values of the added `states`."""
        return x

    def priced(self, costate: Array, craft: Craft) -> Array:
        """The costate for `maximise`, which knows nothing of the added `states`.

        Their rates do not depend on the thrust, so their terms in H are a price on time.
        """
        return costate

    def clock(self, s: Scalar, x: Array) -> Scalar:
        """The time since launch, in units of `clock_days`."""
        return s if self.clock_index is None else x[self.clock_index]

    @abstractmethod
    def worth(self, x: Array) -> Scalar:
        """The mass as a payoff, scaled to fall in a burn about as fast as `clock` rises."""

    @abstractmethod
    def craft(self, s: Scalar, x: Array) -> Craft:
        """The spacecraft at the point (s, x), in physical units."""

    @abstractmethod
    def locate(
        self,
        days: Scalar,
        position_km: Vector,
        velocity_km_s: Vector,
        mass_kg: Scalar,
        *own: Scalar,
    ) -> Craft:
        """The `Craft` of a Cartesian state: the inverse of `craft`, up to whole turns of phase.

        `own` are the values of the added `states`, by default those at launch.
        """

    @abstractmethod
    def steering_axes(self, craft: Craft) -> Array:
        """The radial, transverse and normal unit vectors at the spacecraft, one to a row."""

    @abstractmethod
    def maximise(
        self,
        s: Scalar,
        x: Array,
        costate: Array,
        thrust_n: Scalar,
        flow_kg_s: Scalar,
        push_km_s2: Vector | None,
    ) -> Optimum:
        """Maximise λ·dx/ds over the direction of the thrust, under a perturbing acceleration."""

    def switching_unit(self, s: Scalar, x: Array) -> Number:
        """The divisor of ∂H/∂throttle that keeps the switching function's size along a path."""
        return 1.0
