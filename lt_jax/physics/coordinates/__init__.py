"""Coordinates: the state, the independent variable, their scales, and the equations of motion."""

from abc import abstractmethod
from typing import ClassVar, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array

from lt_jax.astro.bodies import DAY_S
from lt_jax.physics.craft import Craft, Number, Scalar, Vector


class Optimum(NamedTuple):
    """The Hamiltonian at its best thrust direction, and the primer vector that gives it."""

    hamiltonian: Scalar
    primer: Vector
    """Along the `steering_axes`."""


class World(NamedTuple):
    """The point masses of some coordinates, in their units."""

    masses: tuple[tuple[Number, Number], ...]
    """Each one's gravitational parameter, and its place on the x axis of the mission."""
    spin: Number | None = None
    """The rate at which the mission's axes turn about z, if they do."""


class Coordinates(eqx.Module):
    """A state x that includes the mass, and an independent variable s = `scale` × phase."""

    length_km: Number
    time_s: Number
    mass_kg: Number
    """The units. That of mass is the spacecraft's at launch."""
    scale: float
    clock_index: ClassVar[int | None] = None
    """The state that is the time, if s is not."""

    @property
    def revolution(self) -> float:
        """One turn of the phase, in s."""
        return 2 * np.pi * self.scale

    @property
    def speed_km_s(self) -> Number:
        """The unit of speed."""
        return self.length_km / self.time_s

    @property
    def clock_days(self) -> Number:
        """The unit of `clock`."""
        return self.time_s / self.scale / DAY_S

    @property
    @abstractmethod
    def world(self) -> World:
        """What the check flies in."""

    def clock(self, s: Scalar, x: Array) -> Scalar:
        """The time since launch."""
        return s if self.clock_index is None else x[self.clock_index]

    @abstractmethod
    def worth(self, x: Array) -> Scalar:
        """The mass as a payoff, which falls about as fast as `clock` rises in a burn."""

    @abstractmethod
    def craft(self, s: Scalar, x: Array) -> Craft:
        """A point in physical units."""

    @abstractmethod
    def locate(
        self, days: Scalar, position_km: Vector, velocity_km_s: Vector, mass_kg: Scalar
    ) -> Craft:
        """The inverse of `craft`, up to whole turns of the phase."""

    @abstractmethod
    def steering_axes(self, craft: Craft) -> Array:
        """The radial, transverse and normal unit vectors, one a row, from its Cartesian state."""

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
        """A scale of ∂H/∂throttle that makes it alike all along the path."""
        return 1.0
