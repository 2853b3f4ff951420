"""Small problems with known answers. Each is one object, so that tests share its compilation."""

from typing import NamedTuple

import jax.numpy as jnp

import lt_jax as lt


class Engine(NamedTuple):
    accel: float = 0.1405
    flow: float = 0.0749


def _largest_orbit(t, x, lam, throttle, args):
    r, u, v = x
    drift = jnp.array([u, v**2 / r - 1 / r**2, -u * v / r])
    return lam @ drift + throttle * args.accel / (1 - args.flow * t) * jnp.linalg.norm(lam[1:])


BRYSON_HO = lt.Problem(
    _largest_orbit,
    initial_state=jnp.array([1.0, 0.0, 1.0]),
    terminal=lambda t, x, args: jnp.array([x[1], x[2] - x[0] ** -0.5]),
    payoff=lambda t, x, args: x[0],
    final_time=3.32,
)


class Beach(NamedTuple):
    """Row at unit speed, or drift at `current` along x inside the strip near < x < far."""

    near: float = 1.0
    far: float = 1.5
    current: float = 0.3
    goal: float = 3.0


def _row(t, x, lam, throttle, args):
    return lam[0] * args.current + throttle * jnp.linalg.norm(lam) * (1 + 0.2 * x[0])


def _strip(t, x, args):
    return (x[0] - args.near) * (x[0] - args.far)


ROWING = lt.Problem(
    _row,
    initial_state=jnp.zeros(2),
    terminal=lambda t, x, args: x - jnp.array([args.goal, 2.0]),
    payoff=lambda t, x, args: -t,
    gates=[lt.Gate(_strip)],
)


class Cart(NamedTuple):
    """Push a cart from rest to rest over `distance` in unit time, on the least fuel.

    The engine is barred between the times `closes` and `opens`.
    """

    distance: float = 0.16
    closes: float = 2.0
    opens: float = 3.0


def _push(t, x, lam, throttle, args):
    return lam[0] * x[1] + throttle * (jnp.sqrt(lam[1] ** 2 + 1e-30) + lam[2])


CART = lt.Problem(
    _push,
    initial_state=jnp.zeros(3),
    terminal=lambda t, x, args: jnp.array([x[0] - args.distance, x[1]]),
    payoff=lambda t, x, args: -x[2],
    final_time=1.0,
    gates=[lt.Gate(lambda t, x, args: (t - args.closes) * (t - args.opens))],
    switching=lt.Switching(),
)
