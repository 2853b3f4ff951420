"""Textbook problems of optimal control, stated once for lt_jax and for CasADi.

Each function takes the module `m` of the elementary functions, and gives a `Classic` whose
functions depend on one parameter p, which is 1 in the problem as it is known.
"""

import warnings
from collections.abc import Callable
from math import acos, asin, cos, cosh, e, inf, pi, sin, sinh, sqrt, tanh
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

import lt_jax as lt


class Classic(NamedTuple):
    """The least `cost`(t, x) + ∫ `running`(t, x, u) dt, subject to x' = `rates`(t, x, u)."""

    rates: Callable[..., list]
    start: Callable[[Any], list]
    """Of p."""
    controls: lt.Box | lt.Ball
    time: float | None
    running: Callable[..., Any] | None = None
    cost: Callable[..., Any] = lambda t, x: 0 * t
    target: Callable[..., list] = lambda x: []
    limits: Callable[..., list] | None = None
    exact: float | None = None
    """The least cost, where it has a closed form."""
    smooth: bool = False
    split: bool = False
    """Whether CasADi needs each control as two that are not negative, for the sake of |u|."""

    def problem(self) -> lt.Problem:
        """For lt_jax, with p as its `args`."""
        running, limits = self.running, self.limits
        return lt.Problem(
            lambda t, x, lam, u, p: lam @ jnp.array(self.rates(t, x, u)),
            controls=self.controls,
            running_cost=running and (lambda t, x, u, p: running(t, x, u)),
            constraints=[lambda t, x, p: jnp.array(limits(t, x))] if limits else [],
            initial_state=lambda p: jnp.array(self.start(p)),
            terminal=lambda t, x, p: jnp.array(self.target(x)),
            payoff=lambda t, x, p: -self.cost(t, x),
            final_time=self.time,
        )


CLASSICS: dict[str, Callable[[Any], Classic]] = {}
FREE, UNIT = lt.Box(-inf, inf), lt.Box(-1, 1)


def classic(function: Callable[[Any], Classic]) -> Callable[[Any], Classic]:
    """Add it to the list."""
    CLASSICS[function.__name__.replace("_", "-")] = function
    return function


def _cart(t: Any, x: Any, u: Any) -> list:
    return [x[1], u[0]]


def _effort(t: Any, x: Any, u: Any) -> Any:
    return u[0] ** 2 / 2


def _time(t: Any, x: Any) -> Any:
    return t


def _origin(x: Any) -> list:
    return [x[0], x[1]]


@classic
def least_effort(m: Any) -> Classic:
    return Classic(_cart, lambda p: [p, 0], FREE, 1, _effort, target=_origin, exact=6, smooth=True)


@classic
def regulator(m: Any) -> Classic:
    return Classic(
        lambda t, x, u: [u[0]],
        lambda p: [p],
        FREE,
        1,
        lambda t, x, u: (x[0] ** 2 + u[0] ** 2) / 2,
        exact=tanh(1) / 2,
        smooth=True,
    )


@classic
def hager(m: Any) -> Classic:
    return Classic(
        lambda t, x, u: [x[0] / 2 + u[0]],
        lambda p: [p],
        FREE,
        1,
        lambda t, x, u: x[0] ** 2 + u[0] ** 2 / 2,
        exact=(e**3 - 1) / (e**3 + 2),
        smooth=True,
    )


def _hypersensitive(time: float) -> Classic:
    return Classic(
        lambda t, x, u: [u[0] - x[0] ** 3],
        lambda p: [1.5 * p],
        FREE,
        time,
        lambda t, x, u: (x[0] ** 2 + u[0] ** 2) / 2,
        target=lambda x: [x[0] - 1],
        exact=None if time < 50 else _turnpike(-1.5) + _turnpike(1),
        smooth=True,
    )


def _turnpike(x: float) -> float:
    """The cost from the origin to x > 0, or from −x to the origin, with unlimited time."""
    root = sqrt(1 + x**4)
    return (x * abs(x) ** 3 + x**2 * root + jnp.arcsinh(x**2).item()) / 4


CLASSICS |= {f"hypersensitive-{T}": lambda m, T=T: _hypersensitive(T) for T in (5, 50, 10_000)}


@classic
def van_der_pol(m: Any) -> Classic:
    return Classic(
        lambda t, x, u: [(1 - x[1] ** 2) * x[0] - x[1] + u[0], x[0]],
        lambda p: [0, p],
        lt.Box(-0.75, 1),
        10,
        lambda t, x, u: x[0] ** 2 + x[1] ** 2 + u[0] ** 2,
    )


@classic
def rayleigh(m: Any) -> Classic:
    return Classic(
        lambda t, x, u: [x[1], -x[0] + x[1] * (1.4 - 0.14 * x[1] ** 2) + 4 * u[0]],
        lambda p: [-5 * p, -5],
        UNIT,
        4.5,
        lambda t, x, u: x[0] ** 2 + u[0] ** 2,
        target=_origin,
    )


@classic
def brachistochrone(m: Any) -> Classic:
    return Classic(
        lambda t, x, u: [x[2] * m.sin(u[0]), x[2] * m.cos(u[0]), m.cos(u[0])],
        lambda p: [p - 1, 0, 0],
        lt.Box(-pi, pi),
        None,
        cost=_time,
        target=lambda x: [x[0] - (2 - sin(2)), x[1] - (1 - cos(2))],
        exact=2,
        smooth=True,
    )


@classic
def zermelo(m: Any) -> Classic:
    return Classic(
        lambda t, x, u: [m.cos(u[0]) - x[1], m.sin(u[0])],
        lambda p: [3.66 * p, -1.86],
        FREE,
        None,
        cost=_time,
        target=_origin,
        smooth=True,
    )


@classic
def largest_orbit(m: Any) -> Classic:
    def rates(t: Any, x: Any, u: Any) -> list:
        push, r = 0.1405 / (1 - 0.0749 * t), x[0]
        return [x[1], x[2] ** 2 / r - r**-2 + push * u[0], -x[1] * x[2] / r + push * u[1]]

    return Classic(
        rates,
        lambda p: [p, 0, 1],
        lt.Ball(1, 2),
        3.32,
        cost=lambda t, x: -x[0],
        target=lambda x: [x[1], x[2] ** 2 * x[0] - 1],
        smooth=True,
    )


@classic
def spiral(m: Any) -> Classic:
    def rates(t: Any, x: Any, u: Any) -> list:
        r, out, along = x[0], x[1], x[2]
        return [out, along**2 / r - r**-2 + u[0], -out * along / r + u[1]]

    return Classic(
        rates,
        lambda p: [p, 0, 1],
        lt.Box([-inf] * 2, inf),
        75,  # seven revolutions
        lambda t, x, u: (u[0] ** 2 + u[1] ** 2) / 2,
        target=lambda x: [x[0] - 2, x[1], x[2] - 0.5**0.5],
        smooth=True,
    )


@classic
def linear_tangent(m: Any) -> Classic:
    return Classic(
        lambda t, x, u: [x[2], x[3], 100 * m.cos(u[0]), 100 * m.sin(u[0])],
        lambda p: [0, p - 1, 0, 0],
        lt.Box(-pi / 2, pi / 2),
        None,
        cost=_time,
        target=lambda x: [x[1] - 5, x[2] - 45, x[3]],
        smooth=True,
    )


@classic
def pendulum(m: Any) -> Classic:
    return Classic(
        lambda t, x, u: [x[1], u[0] - m.sin(x[0])],
        lambda p: [p - 1, 0],
        FREE,
        4,
        _effort,
        target=lambda x: [x[0] - pi, x[1]],
        smooth=True,
    )


@classic
def consumption(m: Any) -> Classic:
    return Classic(
        lambda t, x, u: [-u[0]],
        lambda p: [p],
        lt.Box(0, inf),
        1,
        lambda t, x, u: -m.exp(-t) * m.sqrt(u[0]),
        target=lambda x: [x[0]],
        exact=-sqrt((1 - e**-2) / 2),
        smooth=True,
    )


@classic
def fastest_cart(m: Any) -> Classic:
    return Classic(_cart, lambda p: [p, 0], UNIT, None, cost=_time, target=_origin, exact=2)


@classic
def oscillator(m: Any) -> Classic:
    return Classic(
        lambda t, x, u: [x[1], u[0] - x[0]],
        lambda p: [15 * p, 0],
        UNIT,
        None,
        cost=_time,
        target=_origin,
        exact=asin(sqrt(1023) / 512) + 7 * pi + acos(1 / 32),
    )


@classic
def cart_in_a_plane(m: Any) -> Classic:
    return Classic(
        lambda t, x, u: [x[2], x[3], u[0], u[1]],
        lambda p: [-0.16 * p, -0.09, 0, 0],
        lt.Box([-1, -1], 1),
        1,
        lambda t, x, u: m.fabs(u[0]) + m.fabs(u[1]),
        target=lambda x: [x[i] for i in range(4)],
        exact=0.6,
        split=True,
    )


@classic
def moon_lander(m: Any) -> Classic:
    return Classic(
        lambda t, x, u: [x[1], u[0] - 1.5],
        lambda p: [10 * p, -2],
        lt.Box(0, 3),
        None,
        lambda t, x, u: u[0],
        target=_origin,
        exact=2 * sqrt(17),
    )


@classic
def bee_colony(m: Any) -> Classic:
    return Classic(
        lambda t, x, u: [u[0] * x[0]],
        lambda p: [p],
        lt.Box(0, 1),
        3,
        lambda t, x, u: (u[0] - 1) * x[0],
        exact=-(e**2),
    )


@classic
def dubins_car(m: Any) -> Classic:
    return Classic(
        lambda t, x, u: [m.cos(x[2]), m.sin(x[2]), u[0]],
        lambda p: [p - 1, 0, 0],
        UNIT,
        None,
        cost=_time,
        target=lambda x: [x[0] - 4, x[1] - 4, x[2] - pi / 2],
        exact=pi / 2 + 3 * sqrt(2),
    )


def _bryson_denham(limit: float, exact: float) -> Classic:
    return Classic(
        _cart,
        lambda p: [0, p],
        FREE,
        1,
        _effort,
        target=lambda x: [x[0], x[1] + 1],
        limits=lambda t, x: [limit - x[0]],
        exact=exact,
    )


CLASSICS["bryson-denham"] = lambda m: _bryson_denham(1 / 9, 4)
CLASSICS["bryson-denham-touch"] = lambda m: _bryson_denham(0.2, 2 + 96 * 0.05**2)


@classic
def jacobson_lele(m: Any) -> Classic:
    return Classic(
        lambda t, x, u: [x[1], u[0] - x[1]],
        lambda p: [0, -p],
        FREE,
        1,
        lambda t, x, u: x[0] ** 2 + x[1] ** 2 + 0.005 * u[0] ** 2,
        limits=lambda t, x: [8 * (t - 0.5) ** 2 - 0.5 - x[1]],
    )


@classic
def speed_limit(m: Any) -> Classic:
    return fastest_cart(m)._replace(limits=lambda t, x: [x[1] + 0.5], exact=2.5)


@classic
def goddard(m: Any) -> Classic:
    def rates(t: Any, x: Any, u: Any) -> list:
        drag = 310 * x[1] ** 2 * m.exp(-500 * (x[0] - 1))
        return [x[1], (u[0] - drag) / x[2] - x[0] ** -2, -2 * u[0]]

    return Classic(
        rates,
        lambda p: [1, 0, p],
        lt.Box(0, 3.5),
        None,
        cost=lambda t, x: -x[0],
        target=lambda x: [x[2] - 0.6],
    )


@classic
def goddard_limited(m: Any) -> Classic:
    return goddard(m)._replace(limits=lambda t, x: [0.1 - x[1]])


@classic
def catalyst_mixing(m: Any) -> Classic:
    def rates(t: Any, x: Any, u: Any) -> list:
        flow = u[0] * (10 * x[1] - x[0])
        return [flow, -flow - (1 - u[0]) * x[1]]

    return Classic(rates, lambda p: [p, 0], lt.Box(0, 1), 1, cost=lambda t, x: x[0] + x[1] - 1)


@classic
def singular_regulator(m: Any) -> Classic:
    return Classic(
        lambda t, x, u: [u[0]], lambda p: [p], UNIT, 2, lambda t, x, u: x[0] ** 2, exact=1 / 3
    )


@classic
def fuller(m: Any) -> Classic:
    return Classic(_cart, lambda p: [p, 0], UNIT, 4, lambda t, x, u: x[0] ** 2, target=_origin)


@classic
def catenary(m: Any) -> Classic:
    return Classic(
        lambda t, x, u: [u[0], m.sqrt(1 + u[0] ** 2)],
        lambda p: [cosh(1) * p, 0],
        FREE,
        2,
        lambda t, x, u: x[0] * m.sqrt(1 + u[0] ** 2),
        target=lambda x: [x[0] - cosh(1), x[1] - 2 * sinh(1)],
        exact=1 + sinh(2) / 2,
        smooth=True,
    )


def _refraction() -> tuple[float, float]:
    problem = lt.Problem(
        lambda t, x, lam, *_: jnp.where(x[1] > 0, 2, 1) * jnp.linalg.norm(lam),
        initial_state=[0.0, -1.0],
        terminal=lambda t, x, _: x - jnp.array([2.0, 1.0]),
        payoff=lambda t, x, _: -t,
    )
    times = (sqrt(1 + (k / 1e4) ** 2) + sqrt(1 + (2 - k / 1e4) ** 2) / 2 for k in range(20_000))
    return float(lt.solve(problem).final_time), min(times)


def _kink() -> tuple[float, float]:
    problem = lt.Problem(
        lambda t, x, lam, *_: jnp.abs(lam[0] + lam[1] * t) - lam[0] ** 2 / (2 * lam[1]),
        initial_state=[0.0, 0.0],
        terminal=lambda t, x, goal: x[:1] - goal,
        payoff=lambda t, x, _: -x[1],
        final_time=1.0,
    )
    return float(jax.grad(jax.grad(lambda goal: lt.solve(problem, goal).payoff))(0.5)), -1 / 3


def _conjugate_time(problem: lt.Problem) -> tuple[float, float]:
    with warnings.catch_warnings(action="ignore"):  # that it is no optimum
        return lt.solve(problem).certificate.conjugate_time, pi


def _saddle() -> tuple[float, float]:
    stated = Classic(
        lambda t, x, u: [u[0]],
        lambda p: [0.0],
        FREE,
        4,
        lambda t, x, u: (u[0] ** 2 - x[0] ** 2) / 2,
        target=lambda x: [x[0] - 1],
    )
    return _conjugate_time(stated.problem())


def _great_circle() -> tuple[float, float]:
    problem = lt.Problem(
        lambda t, x, lam, *_: jnp.sqrt((lam[0] / jnp.cos(x[1])) ** 2 + lam[1] ** 2),
        initial_state=[0.0, 0.0],
        terminal=lambda t, x, _: x - jnp.array([4.0, 0.0]),
        payoff=lambda t, x, _: -t,
    )
    return _conjugate_time(problem)


TRAPS = {"refraction": _refraction, "kink": _kink, "saddle": _saddle, "great-circle": _great_circle}
"""Each gives what is found and what is right: a time, a second derivative, a conjugate time."""
