"""Fly a solution's control again, by Newton's law in Cartesian coordinates.

Of the solution, only the throttle and the steering angles are used. They are replayed against
true longitude, since over hundreds of revolutions a programme in time is unstable in phase; the
time is then a result, and is checked too. The equations,
the coordinates and the integrator are all different from those that produced it.
"""

from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.astro import elements
from lt_jax.control.dynamics import split
from lt_jax.control.solution import Solution
from lt_jax.transfers.orbit.case import CLOCK, MASS, Case, fresh_state, slow_elements
from lt_jax.transfers.orbit.problem import planet_state
from lt_jax.transfers.orbit.target import wrap
from lt_jax.transfers.orbit.trajectory import steering

_TOLERANCE = 1e-13
MISS_LIMIT = 1e-6
"""The largest miss that passes, relative to the final radius, speed, mass and time."""


class Check(NamedTuple):
    """How far the flight ends from the nearest point of the target."""

    position_miss_km: float
    velocity_miss_m_s: float
    relative_miss: float


def _newton(case: Case, y: Array, throttle: Array, local: Array) -> Array:
    """The rates of position, velocity, mass and clock, where μ is 1."""
    units, position, velocity, mass = case.units, y[:3], y[3:6], y[6]
    distance, momentum = jnp.linalg.norm(position), jnp.cross(position, velocity)
    radial, normal = position / distance, momentum / jnp.linalg.norm(momentum)
    direction = local[0] * radial + local[1] * jnp.cross(normal, radial) + local[2] * normal
    push = throttle * case.thrust / mass * direction
    if case.surroundings.perturbed:
        state = units.axes * units.length_km * position, units.axes * units.speed_km_s * velocity
        force = case.surroundings.acceleration(y[7] * units.clock_days, *state, mass * case.mass_kg)
        push += units.axes * force / units.thrust_km_s2
    flow = -units.scale * throttle * case.thrust / case.exhaust_speed
    return jnp.hstack([velocity, units.scale * push - radial / distance**2, flow, units.scale])


def _fly_step(solution: Solution, k: Array, y: Array) -> Array:
    """Across one step of the mesh, in which the control is smooth."""
    case, path = solution.dynamics.args, solution.path(k)

    def rate(u: Any, y: Array, _: None) -> Array:
        (s, z), (ds, _) = jax.jvp(path, (u,), (jnp.ones_like(u),))
        in_time = _newton(case, y, *steering(solution, s, z, solution.mesh.modes[k]))
        _, turning = jax.jvp(lambda y: elements.from_cartesian(y[:3], y[3:6])[1], (y,), (in_time,))
        return ds / case.units.scale / turning * in_time

    flight = diffrax.diffeqsolve(
        diffrax.ODETerm(rate),
        diffrax.Dopri8(),
        0.0,
        1.0,
        None,
        y,
        stepsize_controller=diffrax.PIDController(rtol=_TOLERANCE, atol=_TOLERANCE),
        adjoint=diffrax.ForwardMode(),
        throw=False,
    )
    return jnp.where(flight.result == diffrax.RESULTS.successful, flight.ys[0], jnp.nan)


def _nearest_on_target(case: Case, x: Array, longitude: Array, end: Array, phased: Array) -> tuple:
    """The state and longitude on the target after the least change in the elements."""
    if case.planet is not None:
        return planet_state(case, case.days(x))
    point = jnp.append(x, longitude)
    miss, normals = (
        case.target.miss(longitude, x),
        jax.jacfwd(lambda w: case.target.miss(w[-1], w))(point),
    )
    gram = normals @ normals.T
    point -= jnp.linalg.solve(gram + jnp.diag(jnp.diag(gram) == 0), miss) @ normals
    return point[:-1], point[-1] + phased * wrap(end - longitude)


@eqx.filter_jit
def _fly(solution: Solution, phased: Any) -> Array:
    case, mesh = solution.dynamics.args, solution.mesh
    x = split(mesh.points[0])[0]
    y = jnp.hstack(
        [*elements.to_cartesian(slow_elements(x), mesh.times[0] / case.units.scale), 1, 0]
    )
    y = jax.lax.fori_loop(0, mesh.count, lambda k, y: _fly_step(solution, k, y), y)
    slow, longitude = elements.from_cartesian(y[:3], y[3:6])
    x = fresh_state(slow).at[CLOCK].set(y[7])
    x, longitude = _nearest_on_target(case, x, longitude, case.target.longitude, phased)
    position, velocity = elements.to_cartesian(slow_elements(x), longitude)
    # Where the time of arrival is given, being late is a miss along the track.
    late = case.fix_duration * phased * (y[7] - case.duration) / case.units.scale
    gravity = -position / jnp.linalg.norm(position) ** 3
    vectors = [y[:3] - position - late * velocity, y[3:6] - velocity - late * gravity]
    lengths = jnp.linalg.norm(jnp.stack([*vectors, position, velocity]), axis=1)
    return jnp.append(lengths, jnp.max(jnp.abs(y[6:] - solution.final_state[MASS:])))


def check(solution: Solution, *, rendezvous: bool) -> Check:
    """Fly the control and measure the miss, which includes the phase in a `rendezvous`."""
    units = solution.dynamics.args.units
    position, velocity, radius, speed, budget = np.asarray(
        _fly(solution, np.float64(rendezvous))
    ).tolist()
    return Check(
        position * float(units.length_km),
        velocity * float(units.speed_km_s) * 1e3,
        float(np.max([position / radius, velocity / speed, budget])),
    )
