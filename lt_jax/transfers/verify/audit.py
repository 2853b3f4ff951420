"""Compare a transfer in physical units with its mission, by way of `textbook` alone.

The flight shows that the solver integrated its own model rightly. This shows that the model is the
mission's: the two ends, the forces and the engine, and the shadow.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lt_jax._types import Numeric
from lt_jax.astro.bodies import DAY_S
from lt_jax.physics.states import PREFIX
from lt_jax.transfers.orbit.spec import Endpoint, Energy, Orbit, OrbitTransfer, Planet, State
from lt_jax.transfers.sampling import Samples
from lt_jax.transfers.verify import textbook
from lt_jax.transfers.verify.own_parts import OwnOutput
from lt_jax.transfers.verify.textbook import length

STENCIL = 2e-3 * np.arange(-2, 3)
"""The offsets, in shares of a step, of the five samples from which a rate is differenced."""
_WEIGHTS = np.array([1, -8, 0, 8, -1])
_END_LIMIT = 1e-5
"""The largest miss at an end, relative to the size of the position or the velocity."""
_PUSH_LIMIT = 2e-4
"""The error allowed in an acceleration, as a share of the thrust and the perturbations."""
_GRAVITY_LIMIT = 1e-7
"""The further error allowed in an acceleration, as a share of the central body's attraction."""
_EDGE_LIMIT = 1e-5
"""The error allowed in the place of a shadow's edge, in radians."""
_LIGHT_LIMIT = 2e-3
_POWER_LIMIT = 1e-4
_PAUSE_LIMIT = 1e-6
"""The error allowed in the ends of a forced coast, in days."""
MOTION = ("position_km", "velocity_km_s", "mass_kg", "time_days", "throttle", "thrust_direction")
"""The histories that an audit reads. The first four make a flight's `Point`."""


def points_of(history: Mapping[str, np.ndarray]) -> np.ndarray:
    """Rows of position, velocity, mass, days and the user's added states."""
    added = sorted(name for name in history if name.startswith(PREFIX))
    position, velocity, *numbers = (history[name] for name in (*MOTION[:4], *added))
    return np.concatenate([position, velocity, np.stack(numbers, -1)], axis=-1)


def number_fault(history: Mapping[str, np.ndarray]) -> str | None:
    """Which history of the motion holds a NaN or an infinity, if any does."""
    names = (name for name in MOTION if not np.isfinite(history[name]).all())
    return next((f"its {name} is not finite" for name in names), None)


def end_fault(spec: OrbitTransfer, history: Samples, *, target: bool) -> str | None:
    """What is wrong with the start, the mass and the duration; and if asked, with the `target`."""
    days, mass = history["time_days"], history["mass_kg"][0]
    launched = spec.spacecraft.mass_kg
    if spec.stage is not None:
        launched = spec.stage.payload_kg(excess_speed(spec, history, 0))
    if not abs(mass / launched - 1) <= _END_LIMIT:
        return f"it starts with {mass:.6g} kg"
    if spec.duration_days and not abs(days[-1] / spec.duration_days - 1) <= _END_LIMIT:
        return f"it lasts {days[-1]:.6g} days"
    for name, k in [("start", 0), ("target", -1)][: 1 + target]:
        here: tuple[np.ndarray, ...] | np.ndarray = (
            history["position_km"][k],
            history["velocity_km_s"][k],
        )
        here, there, limit = at_end(spec, k, days[k], here)
        if not all((off := length(there - here)) <= limit * length(here)):
            return f"it is {off[0]:.3g} km and {1e3 * off[1]:.3g} m/s from the mission's {name}"
    return None


def at_end(
    spec: OrbitTransfer, k: int, days: float, here: Numeric
) -> tuple[np.ndarray, np.ndarray, float]:
    """Compare a position and velocity with the start (`k` = 0) or the target (−1).

    Returns that state in the end's own terms (mean, or with the drift undone), the nearest state on
    the end, and the relative miss that is allowed.
    """
    end = (spec.initial, spec.target)[k]
    here = tuple(textbook.mean_state(spec, *here)) if spec.mean_ends[k] else here
    if k and spec.drift and isinstance(end, Orbit):
        end, here = textbook.drifted(spec.drift, end, days, np.array(here))
    there, limit = _nearest(spec, end, days, *here)
    return np.array(here), np.array(there), limit


def excess_speed(spec: OrbitTransfer, history: Samples, k: int) -> float:
    """The speed in km/s relative to the body at the start (`k` = 0) or at the end (−1)."""
    body: Any = (spec.initial, spec.target)[k]
    velocity = textbook.planet(spec, body, history["time_days"][k])[1]
    return float(length(history["velocity_km_s"][k] - velocity))


def _nearest(
    spec: OrbitTransfer, end: Endpoint, days: float, r: np.ndarray, v: np.ndarray
) -> tuple[tuple[np.ndarray, np.ndarray], float]:
    """The state on an end whose free elements are those of (r, v), and the miss allowed."""
    if isinstance(end, State):
        return (np.array(end.position_km), np.array(end.velocity_km_s)), _END_LIMIT
    if isinstance(end, Planet):
        position, velocity = textbook.planet(spec, end, days)
        speed = float(length(v - velocity))
        wanted = min(speed, end.v_inf_km_s) if end.at_most else end.v_inf_km_s
        return (position, velocity + (v - velocity) * wanted / (speed or 1)), _END_LIMIT
    mu, h = spec.mu_km3_s2, np.cross(r, v)
    if isinstance(end, Energy):
        tilt = np.arctan2(np.hypot(h[0], h[1]), h[2]) if end[1] is None else np.radians(end[1])
        node = np.arctan2(h[0], -h[1]) if end[2] is None else np.radians(end[2])
        normal = np.array([np.sin(tilt) * np.sin(node), -np.sin(tilt) * np.cos(node), np.cos(tilt)])
        r, v = (each - (each @ normal) * normal for each in (r, v))
        return (r, v / length(v) * np.sqrt(end.c3_km2_s2 + 2 * mu / length(r))), _END_LIMIT
    apse = np.cross(v, h) / mu - r / length(r)
    semilatus, e = _conic(end, h @ h / mu, float(length(apse)))
    tilt, node, argp, anomaly = (None if a is None else np.radians(a) for a in end[4:])
    limit = _END_LIMIT / (1 - e)
    tilt = np.arctan2(np.hypot(h[0], h[1]), h[2]) if tilt is None else tilt
    if node is None:
        flat = end.inclination_deg in (0, 180)
        node = 0.0 if flat else np.arctan2(h[0], -h[1])
        limit *= 1 if flat or (argp, anomaly) == (None, None) else 1 + 0.1 / np.sin(tilt + 1e-99)
    x = np.array([np.cos(node), np.sin(node), 0])
    y = np.array([-x[1] * np.cos(tilt), x[0] * np.cos(tilt), np.sin(tilt)])
    if argp is None:
        argp = 0.0 if e < 1e-12 else np.arctan2(apse @ y, apse @ x)
        limit *= 1 if e < 1e-12 or anomaly is None else 1 + 0.1 / e
    u = np.arctan2(r @ y, r @ x) if anomaly is None else argp + anomaly
    position = semilatus / (1 + e * np.cos(u - argp)) * (np.cos(u) * x + np.sin(u) * y)
    velocity = (np.cos(u) + e * np.cos(argp)) * y - (np.sin(u) + e * np.sin(argp)) * x
    return (position, np.sqrt(mu / semilatus) * velocity), limit


def _conic(orbit: Orbit, semilatus: float, e: float) -> tuple[float, float]:
    """An orbit's semilatus rectum and eccentricity. The arguments stand in for any that is free."""
    low, high, axis, stated = orbit[:4]
    if stated is not None:
        e = stated
    elif low and high:
        e = (high - low) / (high + low)
    elif axis and (apsis := low or high):
        e = abs(apsis / axis - 1)
    sizes = low and low * (1 + e), high and high * (1 - e), axis and axis * (1 - e**2)
    return next(filter(None, sizes), semilatus), e


def middles(stencils: Samples) -> Samples:
    """The middle sample of each stencil. Arrays are (point, place, ...)."""
    return {key: values[:, len(STENCIL) // 2] for key, values in stencils.items()}


def motion_fault(spec: OrbitTransfer, stencils: Samples, own: OwnOutput) -> str | None:
    """How Newton's law fails at the `middles`, if it does. `own` is what the user's parts give."""
    here = middles(stencils)

    def rate(key: str) -> np.ndarray:
        change, days = (np.moveaxis(stencils[k], 1, -1) @ _WEIGHTS for k in (key, "time_days"))
        return (change.T / (days * DAY_S)).T

    position = here["position_km"]
    thrust_n, flow = (
        textbook.engine(spec, position, here["time_days"]) if own.engine is None else own.engine
    )
    full = thrust_n / 1e3 / here["mass_kg"]
    gravity = -spec.mu_km3_s2 * position / length(position)[:, None] ** 3
    others = textbook.perturbation(spec, position, here["time_days"]) + own.acceleration_km_s2
    velocity, grams = here["velocity_km_s"], 1e3 * here["mass_kg"]
    newtons, doubt = textbook.surface_forces(spec, position, velocity, here["time_days"])
    others += newtons / grams[:, None]
    thrust = (full * here["throttle"])[:, None] * here["thrust_direction"]
    miss = length(rate("velocity_km_s") - gravity - others - thrust) - doubt / grams
    if not np.all(miss <= _PUSH_LIMIT * (full + length(others)) + _GRAVITY_LIMIT * length(gravity)):
        return (
            f"its acceleration is off that of the mission's forces by {1e3 * miss.max():.3g} m/s²"
        )
    if not np.all(length(rate("position_km") - velocity) <= _END_LIMIT * length(velocity)):
        return "its velocity is not the rate of its position"
    if not np.all(
        np.abs(rate("mass_kg") + flow * here["throttle"]) <= _PUSH_LIMIT * flow.max() + 1e-15
    ):
        return "its flow of propellant is not that of the mission's engine"
    return None


class Shade(NamedTuple):
    """The geometry of the shadow at some points: the angles of `textbook.discs`, and a rate."""

    discs: tuple[np.ndarray, ...]
    rate: np.ndarray
    """The rate at which the spacecraft moves out of the shadow, in radians a second."""

    @classmethod
    def at(cls, spec: OrbitTransfer, points: np.ndarray) -> "Shade":
        """The shadow's geometry at rows of position, velocity, mass and days."""
        now, later = (
            textbook.discs(
                spec,
                points[:, :3] + s * points[:, 3:6],
                textbook.sun(spec, points[:, 7] + s / DAY_S),
            )
            for s in (0.0, 0.01)
        )
        return cls(now, (later[0] - later[2] - now[0] + now[2]) / 0.01)


def edge_misses(spec: OrbitTransfer, points: np.ndarray, outer: np.ndarray) -> tuple[float, bool]:
    """The largest error in seconds of the solver's shadow edges, and whether all are in tolerance.

    `points` are where the solver has an edge, and `outer` marks the outer edges of a penumbra.
    """
    if not len(points):
        return 0.0, True
    (apart, sun_radius, radius), rate = Shade.at(spec, points)
    off = np.abs(apart - radius - np.where(outer, sun_radius, -sun_radius))
    return float(np.max(off / np.abs(rate))), bool(off.max() <= _EDGE_LIMIT)


def throttle_fault(spec: OrbitTransfer, history: Samples) -> str | None:
    """Where the throttle is neither the visible share of the Sun nor a coast's zero, or None."""
    throttle, days = history["throttle"], history["time_days"]
    least = most = np.ones(throttle.shape)
    if spec.environment.shadow != "none":
        apart, *radii = textbook.discs(spec, history["position_km"], textbook.sun(spec, days))
        least, most = (textbook.light(apart + by, *radii) for by in (-_EDGE_LIMIT, _EDGE_LIMIT))
    for first, last in spec.pauses_days:
        inside = np.minimum(days - first, last - days)
        least, most = least * (inside < -_PAUSE_LIMIT), most * (inside < _PAUSE_LIMIT)
        # The edges of a pause that was seen are sampled, however short it is.
        unseen = last - first > 2 * _PAUSE_LIMIT and inside.max() < -_PAUSE_LIMIT
        if unseen and days[0] < first < days[-1] and np.interp(first, days, throttle) > 0:
            return f"it thrusts through the forced coast of day {first:.6g}"
    if spec.plant is not None:
        spare = textbook.power_kw(spec, history["position_km"], days) / spec.plant.curve.min_kw - 1
        least, most = least * (spare > _POWER_LIMIT), most * (spare > -_POWER_LIMIT)
    right = (throttle >= least - _LIGHT_LIMIT) & (throttle <= most + _LIGHT_LIMIT)
    if spec.coast or spec.operating.min_burn_minutes or spec.operating.min_coast_minutes:
        right |= throttle == 0
    if right.all():
        return None
    k = np.argmin(right)
    return f"on day {days[k]:.6g} its throttle is {throttle[k]:.3g}, and the light {most[k]:.3g}"
