"""Compare a three-body history with its mission, in NumPy, km and seconds, with no solver part."""

import erfa
import numpy as np
from scipy.integrate import solve_ivp

from lt_jax._types import Numeric
from lt_jax.astro.bodies import AU_KM, BODIES, DAY_S
from lt_jax.astro.time import tt
from lt_jax.physics.limits import History
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.three_body.spec import RADII_KM, End, OnOrbit, System, ThreeBodyTransfer
from lt_jax.transfers.verify.audit import MOTION, number_fault, points_of
from lt_jax.transfers.verify.own_parts import own_output
from lt_jax.transfers.verify.textbook import length, light

_READ = (*MOTION, "lit_fraction")
_SAMPLES = 100
_END_LIMIT = 2e-5
"""The largest miss at an end, in the system's units: somewhat over what the flight allows."""
_PUSH_LIMIT = 1e-3
_DISSENT = 0.1
"""The share of the intervals that may fail, as where the thrust turns within one."""
_EDGE_KM = 60.0
"""The distance either side of a cylinder's edge over which the direct method spreads that edge."""


def fault(
    transfer: ThreeBodyTransfer, history: History, design: np.ndarray, leg: Leg
) -> str | None:
    """How a history differs from its mission, if it does.

    `design` is the initial acceleration in m/s² and the exhaust speed in km/s. The `leg` serves
    only to evaluate the user's own parts.
    """
    if (found := number_fault(history)) is not None:
        return found
    system, days = transfer.system, history["time_days"]
    ends = np.hstack([history["position_km"], history["velocity_km_s"]])[[0, -1]]
    for name, end, k in (("start", transfer.initial, 0), ("target", transfer.target, 1)):
        if not is_at(system, end, ends[k]):
            return f"it is not at the mission's {name}"
    if transfer.duration_days and not abs(days[-1] / transfer.duration_days - 1) < _END_LIMIT:
        return f"it lasts {days[-1]:.6g} days"
    dark = np.flatnonzero(history["lit_fraction"] != 1)
    rows = np.union1d(_some(np.arange(len(days))), _some(dark))
    if not _is_lit_so(transfer, {key: history[key][rows] for key in _READ}):
        return "its light is not that of the mission's shadow"
    rows = _some(np.flatnonzero(np.diff(days) > 1e-5 * days[-1]))
    intervals = {key: history[key][rows + np.c_[:2]] for key in _READ}
    return _motion_fault(transfer, intervals, design, leg)


def _some(rows: np.ndarray) -> np.ndarray:
    return rows[:: 1 + len(rows) // _SAMPLES]


def _centres(system: System) -> np.ndarray:
    return np.outer([-system.mass_ratio, 1 - system.mass_ratio], [system.distance_km, 0, 0])


def _pull(mu: float, offset: np.ndarray) -> np.ndarray:
    return mu * offset / length(offset)[..., None] ** 3


def _coasting(system: System, position: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """The acceleration of a coast in the rotating frame, in km/s²."""
    spin = np.array([0, 0, (system.mu_km3_s2 / system.distance_km**3) ** 0.5])
    total = -np.cross(spin, 2 * velocity + np.cross(spin, position))
    shares = 1 - system.mass_ratio, system.mass_ratio
    for share, centre in zip(shares, _centres(system), strict=True):
        total += _pull(share * system.mu_km3_s2, centre - position)
    return total


def is_at(system: System, end: End, state: np.ndarray) -> bool:
    """Whether a state of the rotating frame, in km and km/s, is at an end."""
    speed = (system.mu_km3_s2 / system.distance_km) ** 0.5
    scaled = state / (units := np.repeat([system.distance_km, speed], 3))
    if isinstance(end, OnOrbit):
        return all(
            is_at(system, _coasted(system, end, share), at)
            for share, at in ((end.phase, state), (1, np.array(end.state) * units))
        )
    if not isinstance(end, str):
        return bool(np.abs(scaled - end).max() < _END_LIMIT)
    x, y = scaled[0] + system.mass_ratio, scaled[1]
    named = "L4" if y > 0.5 else "L5" if y < -0.5 else "L3" if x < 0 else "L1" if x < 1 else "L2"
    rates = *scaled[3:], *_coasting(system, state[:3], state[3:]) * system.distance_km / speed**2
    return named == end and bool(np.abs(rates).max() < 10 * _END_LIMIT)


def _coasted(system: System, orbit: OnOrbit, share: Numeric) -> tuple[float, ...]:
    """The state on a periodic orbit after a share of its period, by numerical integration."""
    units, seconds = np.repeat([system.distance_km, system.speed_km_s], 3), system.time_days * DAY_S

    def rates(t: float, y: np.ndarray) -> np.ndarray:
        return np.append(y[3:], _coasting(system, y[:3], y[3:]))

    span = 0, share * orbit.period * seconds
    flown = solve_ivp(rates, span, orbit.state * units, "DOP853", rtol=1e-11, atol=1e-11)
    return tuple(flown.y[:, -1] / units)


def sun_at(transfer: ThreeBodyTransfer, days: np.ndarray) -> np.ndarray:
    """The Sun's position from the barycentre, in axes that follow the real Moon."""
    assert transfer.epoch is not None
    date = tt(transfer.epoch, transfer.launch_day + days)
    moon, sun = erfa.moon98(*date), -AU_KM * erfa.ufunc.epv00(*date)[0]["p"]
    normal = np.cross(moon["p"], moon["v"])
    axes = moon["p"], np.cross(normal, moon["p"]), normal
    along = [np.sum(sun * axis, axis=-1) / length(axis) for axis in axes]
    return np.stack(along, axis=-1) + _centres(transfer.system)[0]


def _is_lit_so(transfer: ThreeBodyTransfer, at: History) -> bool:
    """Whether a history's light agrees with the mission's shadow.

    Two bodies hide at least as much of the Sun as either, and at most their sum.
    """
    position, shares = at["position_km"], at["lit_fraction"]
    if transfer.shadow == "none":
        return bool(np.all(shares == 1))
    sun, least, most = sun_at(transfer, at["time_days"]), np.ones(1), np.ones(1)
    for centre, radius in zip(_centres(transfer.system), RADII_KM, strict=True):
        low, high = light_bounds(transfer.shadow, position - centre, sun - centre, radius)
        least, most = least - 1 + low, np.minimum(most, high)
    return bool(np.all((shares > least - 2e-3) & (shares < most + 2e-3)))


def light_bounds(
    shadow: str, position: np.ndarray, sun: np.ndarray, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most light that one body leaves, at positions from its centre."""
    cone = shadow == "cone"
    sight = sun - cone * position
    apart = np.arctan2(length(np.cross(position, sight)), -np.sum(position * sight, axis=-1))
    sizes = np.arcsin([cone * BODIES["sun"].radius_km / length(sight), radius / length(position)])
    doubt = 1e-5 if cone else _EDGE_KM / length(position)
    return light(apart - doubt, *sizes), light(apart + doubt, *sizes)


def _motion_fault(
    transfer: ThreeBodyTransfer, at: History, design: np.ndarray, leg: Leg
) -> str | None:
    """How Newton's law or the flow of propellant fails by the trapezoidal rule, if either does.

    The arrays of `at` are (first or last, interval, ...).
    """
    position, seconds = at["position_km"], np.diff(at["time_days"], axis=0)[0] * DAY_S
    others = _coasting(transfer.system, position, at["velocity_km_s"])
    if transfer.sun_gravity:
        sun, mu = sun_at(transfer, at["time_days"]), BODIES["sun"].mu_km3_s2
        others += _pull(mu, sun - position) - _pull(mu, sun)
    # The user's parts may vary faster than the samples, so they are read at the middles too.
    points, (mass_kg, thrust_n, speed) = points_of(at), transfer.spacecraft
    own = own_output(leg, transfer.parts, np.stack([*points, points.mean(axis=0)]))
    force, others = design[0] / 1e3 * mass_kg, others + own.acceleration_km_s2[:2]
    # The engine's thrust and flow, as shares of those of the mission's own engine.
    shares = np.ones((2, 3, len(seconds)))
    if own.engine is not None:
        shares = own.engine / np.reshape([thrust_n, thrust_n / 1e3 / speed], (2, 1, 1))
    thrust, spending = shares[:, :2] * at["throttle"]
    push = (force * thrust / at["mass_kg"])[..., None] * at["thrust_direction"]
    rate = np.diff(at["velocity_km_s"], axis=0)[0] / seconds[:, None]
    miss, change = length(rate - np.mean(others + push, axis=0)), np.diff([others, push], axis=1)
    limit = (_PUSH_LIMIT + np.abs(_bend(shares[0]))) * design[0] / 1e3
    limit += 0.05 * length(change).sum(0)[0] + length(_bend(own.acceleration_km_s2))
    if not _mostly_within(miss, limit):
        return "its acceleration is off that of the mission's forces"
    flow = -np.diff(at["mass_kg"], axis=0)[0] / seconds * design[1] / force
    limit = _PUSH_LIMIT + np.abs(_bend(shares[1]))
    if not _mostly_within(np.abs(flow - spending.mean(axis=0)), limit):
        return "its flow of propellant is not that of the mission's engine"
    return None


def _bend(values: np.ndarray) -> np.ndarray:
    """1.5 times the trapezoidal rule's error, from values at the first, last and middle point."""
    return values[2] - values[:2].mean(axis=0)


def _mostly_within(misses: np.ndarray, limits: np.ndarray) -> bool:
    """Whether all misses are finite, and no more than the share `_DISSENT` is over its limit."""
    return bool(np.isfinite(misses + limits).all() and np.mean(misses > limits) <= _DISSENT)
