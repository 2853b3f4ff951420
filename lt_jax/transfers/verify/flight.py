"""Fly a control again, by Newton's law in inertial Cartesian coordinates.

The equations, the coordinates and the steps all differ from the solver's. Of a solution only
the throttle and the steering are used. They are replayed against the leg's independent variable,
since over hundreds of revolutions a programme in time is unstable in phase; the time is then a
result, and is checked too.
"""

from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev

from lt_jax._types import Numeric, PyTree
from lt_jax.astro.bodies import DAY_S
from lt_jax.control.flow.gauss import Collocation
from lt_jax.control.runtime import lanes
from lt_jax.control.runtime.kernel import Job
from lt_jax.control.runtime.rewriting.fusion import fused
from lt_jax.control.runtime.walk import Course, Walk
from lt_jax.physics.coordinates import Coordinates, World
from lt_jax.physics.craft import Craft, Scalar
from lt_jax.transfers.leg import Leg

PLACES = (1 + chebyshev.chebpts1(32)) / 2
"""Where each arc of a programme is sampled, in a parameter from 0 to 1 in which it is smooth."""
Programme = Float[np.ndarray, "arc place 5"]
"""A control history at the `PLACES` of each arc.

The columns are the independent variable, the throttle, and the thrust direction along the steering
axes, to any scale.
"""
Point = Float[Numeric, " point"]
"""Position in km and velocity in km/s in the mission's axes, mass in kg, days since launch, and
then any states that the user has added."""

_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * PLACES - 1, len(PLACES) - 1))
_TOLERANCE = 1e-13
_FIRST_STEP = 0.45
"""The first step as a share of an arc, so that the flight shares no node with the solver's flow."""


class Flight(NamedTuple):
    """The result of flying a programme: the points on the way, and the miss at the end."""

    points: Float[np.ndarray, "stop point"]
    """The `Point` at each stop but the first."""
    position_miss_km: float
    velocity_miss_m_s: float
    """Both misses are measured from the nearest point of the leg's end."""


def fly(leg: Leg, start: Point, programme: Programme, stops: np.ndarray | None = None) -> Flight:
    """Fly a programme from `start`. If the integration fails, the points from there on are NaN.

    The leg's shadow, if it has one, cuts the programme's throttle. `stops` count arcs from 0, and
    hold every whole number; by default no others.
    """
    stops = np.arange(len(programme) + 1.0) if stops is None else stops
    arcs = np.floor(stops[:-1]).astype(int)
    spans = np.column_stack([stops[:-1], stops[1:]]) - arcs[:, None]
    # Counted from each arc's own start, the independent variable keeps its digits.
    own = programme.copy()
    own[..., 0] -= programme[:, :1, 0]
    series = _TO_SERIES @ own
    course = lanes.finish(Course(_Flight(leg), start, (series[arcs], spans)))
    position, velocity = np.linalg.norm(course.end.reshape(2, 3), axis=1).tolist()
    return Flight(course.kept, position, 1e3 * velocity)


def prepare_flight(leg: Leg) -> Job:
    """A job that compiles `fly` for legs of this structure."""
    rows = np.zeros((0, len(PLACES), 5)), np.zeros((0, 2))
    return Course(_Flight(leg), np.zeros(8 + len(leg.coordinates.states)), rows).prepare()


def control_at(programme: Programme, arcs: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The throttle and the steering, at a row of places in each of some arcs."""
    basis = chebyshev.chebvander(2 * places - 1, len(PLACES) - 1)
    return basis @ (_TO_SERIES @ programme[:, :, 1:])[arcs]


def _units(units: Coordinates) -> Array:
    vectors = [units.length_km] * 3 + [units.speed_km_s] * 3
    added = (each.scale for each in units.states)
    return jnp.stack([*vectors, units.mass_kg, units.time_s / DAY_S, *added])


def _turned(vector: Array, angle: Scalar) -> Array:
    x, y, z = vector
    return jnp.stack(
        [x * jnp.cos(angle) - y * jnp.sin(angle), x * jnp.sin(angle) + y * jnp.cos(angle), z]
    )


def _reframed(world: World, y: Array, sense: int) -> Array:
    """Turn a state from the mission's axes to inertial ones if `sense` is 1, or back if −1."""
    if world.spin is None:
        return y
    spin = sense * world.spin
    velocity = y[3:6] + spin * jnp.stack([-y[1], y[0], 0 * y[2]])
    return jnp.hstack([_turned(y[:3], spin * y[7]), _turned(velocity, spin * y[7]), y[6:]])


def craft_at(leg: Leg, point: Point) -> Craft:
    """The `Craft` at a `Point`, with the sky of its date."""
    return leg.under_sky(
        leg.coordinates.locate(point[7], point[:3], point[3:6], point[6], *point[8:])
    )


def _newton(leg: Leg, units: Array, y: Array, throttle: Scalar, steering: Array) -> Array:
    """The rates of the inertial position and velocity, the mass, the time and added states."""
    world = leg.coordinates.world
    craft = craft_at(leg, _reframed(world, y, -1) * units)
    (thrust_n, flow_kg_s), throttle = leg.engine.output(craft), throttle * leg.light(craft)
    size = throttle * thrust_n / (1e3 * craft.mass_kg * jnp.sqrt(steering @ steering + 1e-300))
    push = size * (steering @ leg.coordinates.steering_axes(craft))
    if (forces := leg.push(craft)) is not None:
        push += forces
    acceleration = push * (leg.coordinates.time_s / units[3])
    for mu, place in world.masses:
        offset = jnp.array([place, 0, 0]) - _reframed(world, y, -1)[:3]
        acceleration += mu / jnp.linalg.norm(offset) ** 3 * offset
    if world.spin is not None:
        acceleration = _turned(acceleration, world.spin * y[7])
    spent = throttle * flow_kg_s * leg.coordinates.time_s / units[6]
    added = (each.rate(craft) * units[7] / each.scale for each in leg.coordinates.states)
    return jnp.hstack([y[3:6], acceleration, -spent, 1, *added])


class _Arc(NamedTuple):
    """The `args` of the flight over a part of one arc."""

    leg: PyTree = None
    units: PyTree = None
    series: PyTree = None
    span: PyTree = None
    control: PyTree = None
    """What `_control` gives at the present place."""


@fused
def _control(series: Array, span: Array, share: Scalar) -> Array:
    """The rate of the independent variable, the throttle and the steering, at a share of a span."""

    def values(share: Scalar) -> Array:
        u, last, before = span[0] + (span[1] - span[0]) * share, series[-1], 0.0
        for row in reversed(list(series[1:-1])):
            last, before = row + (4 * u - 2) * last - before, last
        return series[0] + (2 * u - 1) * last - before

    here, slopes = jax.jvp(values, (share,), (jnp.ones_like(share),))
    return jnp.concatenate([slopes[:1], here[1:]])


class _Replay(Collocation):
    """A collocation solver that reads the programme once at each node, not in each sweep."""

    def timed_args(self, t: Array, args: _Arc) -> _Arc:
        return _Arc(control=_control(args.series, args.span, t))


@fused
def _rate(share: Scalar, y: Array, arc: _Arc) -> Array:
    leg, units, control = arc.leg, arc.units, arc.control

    def phase(y: Array) -> Scalar:
        return craft_at(leg, _reframed(leg.coordinates.world, y, -1) * units).phase

    in_time = _newton(leg, units, y, control[1], control[2:])
    return control[0] / (leg.coordinates.scale * jax.jvp(phase, (y,), (in_time,))[1]) * in_time


@fused
def _end_miss(leg: Leg, units: Array, y: Array) -> Array:
    point = _reframed(leg.coordinates.world, y, -1) * units
    return leg.miss(craft_at(leg, point))


def _miss(leg: Leg, units: Array, y: Array) -> Array:
    """The least change of position and velocity that meets the end, at the stated time if any."""
    world = leg.coordinates.world
    late = leg.fix_duration * (y[7] - leg.duration * leg.coordinates.clock_days / units[7])
    bare = leg._replace(forces=(), shadow=None)
    y = y - late * fused(_newton)(bare, units, y, jnp.zeros(()), jnp.ones(3))
    normals = jax.jacfwd(_end_miss, 2)(leg, units, y)[:, :6]
    gram = normals @ normals.T
    change = (
        jnp.linalg.solve(gram + jnp.diag(jnp.diag(gram) == 0), _end_miss(leg, units, y)) @ normals
    )
    return (_reframed(world, jnp.hstack([change, y[6:]]), -1) * units)[:6]


class _Flight(Walk):
    """The check's flight as a `Walk`: each step is an arc of the programme, the carry a `Point`."""

    leg: Leg

    def step(self, carry: Point, row: tuple[Array, Array]) -> tuple[Point, Point]:
        world, units = self.leg.coordinates.world, _units(self.leg.coordinates)
        # Ends that diffrax cannot see would make it call Python, which no stored program can.
        flown = diffrax.diffeqsolve(
            diffrax.ODETerm(_rate),  # type: ignore[arg-type]
            _Replay(rtol=_TOLERANCE / 10, atol=_TOLERANCE / 10),
            0.0,
            1.0,
            _FIRST_STEP,
            _reframed(world, carry / units, 1),
            _Arc(self.leg, units, *row, jnp.zeros(5)),
            stepsize_controller=diffrax.PIDController(rtol=_TOLERANCE, atol=_TOLERANCE),
            adjoint=diffrax.ForwardMode(),
            throw=False,
        )
        y = jnp.where(flown.result == diffrax.RESULTS.successful, flown.ys[0], jnp.nan)
        return (_reframed(world, y, -1) * units,) * 2

    def end(self, carry: Point) -> Array:
        units = _units(self.leg.coordinates)
        return _miss(self.leg, units, _reframed(self.leg.coordinates.world, carry / units, 1))
