"""Equinoctial elements about one body, with the true longitude as the independent variable."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.astro import elements
from lt_jax.physics.coordinates import Coordinates, Optimum, World
from lt_jax.physics.craft import Craft, Number, Scalar, Vector
from lt_jax.physics.steering import Steering

MASS, CLOCK = 5, 6
"""Indices in the state (√(μ/p), f, g, h, k, mass, clock).

On a spiral, √(μ/p) is linear in the delta-v.
"""
MIRROR = np.array([1.0, -1.0, -1.0])
"""The signs of a half turn about x, which makes a retrograde orbit prograde."""


def slow_elements(x: Array) -> Array:
    """The equinoctial elements (p, f, g, h, k) of a state."""
    return jnp.stack([x[0] ** -2, x[1], x[2], x[3], x[4]])


def state_of(slow: Array, mass: Number = 1.0, clock: Number = 0.0) -> Array:
    """The state on the orbit with these equinoctial elements; by default at launch."""
    return jnp.hstack([1 / jnp.sqrt(slow[0]), slow[1:], mass, clock])


class Equinoctial(Coordinates):
    """Modified equinoctial elements, in units in which μ and the initial mass are 1.

    The thrust acceleration is then a small number, `scale`, and the clock is scale × time. So
    states, costates and spans are all near one, and change little in a revolution.
    """

    exhaust_speed: Number
    axes: np.ndarray
    """The signs that turn the mission's axes into those of the elements, and back."""
    clock_index: ClassVar = CLOCK

    @property
    def world(self) -> World:
        return World(((1.0, 0.0),))

    def worth(self, x: Array) -> Scalar:
        return self.exhaust_speed * x[MASS]

    def craft(self, s: Scalar, x: Array) -> Craft:
        position, velocity = elements.to_cartesian(slow_elements(x), s / self.scale)
        vectors = self.axes * self.length_km * position, self.axes * self.speed_km_s * velocity
        return Craft(
            x[CLOCK] * self.clock_days, *vectors, x[MASS] * self.mass_kg, x, s / self.scale
        )

    def locate(
        self,
        days: Scalar,
        position_km: Vector,
        velocity_km_s: Vector,
        mass_kg: Scalar,
        *own: Scalar,
    ) -> Craft:
        slow, longitude = elements.from_cartesian(
            position_km * (self.axes / self.length_km),
            velocity_km_s * (self.axes / self.speed_km_s),
        )
        x = state_of(slow, mass_kg / self.mass_kg, days / self.clock_days)
        return Craft(days, position_km, velocity_km_s, mass_kg, x, longitude)

    def steering_axes(self, craft: Craft) -> Array:
        momentum = jnp.cross(craft.position_km, craft.velocity_km_s)
        radial, normal = (v * (1 / jnp.linalg.norm(v)) for v in (craft.position_km, momentum))
        return jnp.stack([radial, jnp.cross(normal, radial), normal])

    def maximise(
        self,
        s: Scalar,
        x: Array,
        costate: Array,
        thrust_n: Scalar,
        flow_kg_s: Scalar,
        push_km_s2: Vector | None,
    ) -> Optimum:
        """Maximise K = λ·(dx/dt)/(dL/dt) over the thrust direction.

        By Gauss's equations an acceleration a adds P·a to λ·dx/dt, and b aₙ to the rate of
        longitude. With A and ω their values without thrust, and α the thrust acceleration,
        K ω = A + α |P − K b n|. That is a quadratic in the length y of the primer P − K b n.
        K is not quite affine in the throttle, but monotonic, which is all that switching needs.
        """
        steering = self.steering(s, x, costate, thrust_n, flow_kg_s, push_km_s2)
        coasting, rate, (radial, transverse, normal), b, acceleration = steering
        period = 1 / rate
        q, beta = normal - coasting * b * period, acceleration * b * period
        # The last term keeps derivatives finite where the primer vanishes.
        root = jnp.sqrt(q**2 + (1 - beta**2) * (radial**2 + transverse**2) + 1e-20)
        y = (root - q * beta) / (1 - beta**2)
        primer = jnp.stack([radial, transverse, q - beta * y])
        return Optimum((coasting + acceleration * y) * period, primer)

    def steering(
        self,
        s: Scalar,
        x: Array,
        costate: Array,
        thrust_n: Scalar,
        flow_kg_s: Scalar,
        push_km_s2: Vector | None,
    ) -> Steering:
        """The terms of K = λ·(dx/dt)/(dL/dt), by Gauss's equations."""
        v, f, g, h, k, mass, *_ = x
        of_v, of_f, of_g, of_h, of_k, of_mass, of_clock, *_ = costate
        cos, sin = jnp.cos(s / self.scale), jnp.sin(s / self.scale)
        w, z = 1 + f * cos + g * sin, h * sin - k * cos
        lever = 1 / (v * w)
        radial = lever * w * (of_f * sin - of_g * cos)
        transverse = lever * (of_f * ((w + 1) * cos + f) + of_g * ((w + 1) * sin + g) - of_v * v)
        tilt = (1 + h**2 + k**2) / 2 * (of_h * cos + of_k * sin)
        normal, b = lever * (z * (f * of_g - g * of_f) + tilt), self.scale * lever * z

        clock_s = self.time_s / self.scale
        per_km_s2 = clock_s / self.speed_km_s
        coasting, rate = of_clock - of_mass * flow_kg_s * (clock_s / self.mass_kg), w**2 * v**3
        if push_km_s2 is not None:
            push = push_km_s2 * (self.axes * per_km_s2)
            push = jnp.stack(elements.local_axes(slow_elements(x), s / self.scale)) @ push
            coasting += radial * push[0] + transverse * push[1] + normal * push[2]
            rate += b * push[2]

        acceleration = thrust_n * (per_km_s2 / 1e3 / self.mass_kg) / mass
        return Steering(coasting, rate, (radial, transverse, normal), b, acceleration)

    def switching_unit(self, s: Scalar, x: Array) -> Scalar:
        """The factor dt/dL of a coast. Divided by it, ∂K/∂throttle is |primer|/m − λₘ/c."""
        w = 1 + x[1] * jnp.cos(s / self.scale) + x[2] * jnp.sin(s / self.scale)
        return 1 / (w**2 * x[0] ** 3)
