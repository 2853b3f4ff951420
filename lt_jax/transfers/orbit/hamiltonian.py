"""The Hamiltonian of a low-thrust transfer, with true longitude as the independent variable."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from lt_jax.astro.elements import local_axes
from lt_jax.transfers.orbit.case import Case, slow_elements


class Optimum(NamedTuple):
    """The Hamiltonian at its best thrust direction, and the primer vector that gives it."""

    hamiltonian: Array
    primer: tuple[Array, Array, Array]
    """Radial, transverse and normal."""


def maximise(s: Array, x: Array, costate: Array, throttle: Array, case: Case) -> Optimum:
    """Maximise K = λ·(dx/dt)/(dL/dt) over the thrust direction.

    By Gauss's equations an acceleration a adds P·a to λ·dx/dt, and b aₙ to the rate of
    longitude. With A and ω their values without thrust, and α the thrust acceleration,
    K ω = A + α |P − K b n|. That is a quadratic in the length y of the primer P − K b n.
    """
    v, f, g, h, k, mass, _ = x
    of_v, of_f, of_g, of_h, of_k, of_mass, of_clock = costate
    cos, sin = jnp.cos(s / case.units.scale), jnp.sin(s / case.units.scale)
    w, z = 1 + f * cos + g * sin, h * sin - k * cos
    lever = 1 / (v * w)
    radial = lever * w * (of_f * sin - of_g * cos)
    transverse = lever * (of_f * ((w + 1) * cos + f) + of_g * ((w + 1) * sin + g) - of_v * v)
    normal = lever * (z * (f * of_g - g * of_f) + (1 + h**2 + k**2) / 2 * (of_h * cos + of_k * sin))
    b = case.units.scale * lever * z

    thrust = throttle * case.thrust
    coasting, rate = of_clock - of_mass * thrust / case.exhaust_speed, w**2 * v**3
    if case.surroundings.perturbed:
        push = perturbation(s, x, case)
        coasting += radial * push[0] + transverse * push[1] + normal * push[2]
        rate += b * push[2]

    period, acceleration = 1 / rate, thrust / mass
    q, beta = normal - coasting * b * period, acceleration * b * period
    # The last term keeps derivatives finite where the primer vanishes.
    root = jnp.sqrt(q**2 + (1 - beta**2) * (radial**2 + transverse**2) + 1e-20)
    y = (root - q * beta) / (1 - beta**2)
    return Optimum((coasting + acceleration * y) * period, (radial, transverse, q - beta * y))


def hamiltonian(s: Array, x: Array, costate: Array, throttle: Array, case: Case) -> Array:
    """Not quite affine in the throttle, but monotonic in it, which is all that switching needs."""
    return maximise(s, x, costate, throttle, case).hamiltonian


def perturbation(s: Array, x: Array, case: Case) -> list[Array]:
    """The radial, transverse and normal perturbing acceleration."""
    mass_kg, surroundings = x[5] * case.mass_kg, case.surroundings.with_tesserals(case.tesserals)
    push = surroundings.acceleration(case.days(x), *case.to_physical(s, x), mass_kg)
    push *= case.units.axes * (case.strength / case.units.thrust_km_s2)
    axes = local_axes(slow_elements(x), s / case.units.scale)
    return [push[0] * axis[0] + push[1] * axis[1] + push[2] * axis[2] for axis in axes]


def switching_unit(s: Array, x: Array, case: Case) -> Array:
    """Divided by this, ∂K/∂throttle is |primer|/m − λₘ/c, alike all round the orbit."""
    w = 1 + x[1] * jnp.cos(s / case.units.scale) + x[2] * jnp.sin(s / case.units.scale)
    return case.thrust / (w**2 * x[0] ** 3)
