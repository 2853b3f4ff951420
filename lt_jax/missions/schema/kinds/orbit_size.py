"""The rough size of an orbit transfer, in microseconds and before any solver runs."""

import math
from typing import NamedTuple

from lt_jax.astro.bodies import DAY_S
from lt_jax.astro.time import LAST_DATE, days_left
from lt_jax.missions.schema.base import BadKey
from lt_jax.missions.schema.ends.ellipse import Ellipse, apsides, ellipses_of
from lt_jax.missions.schema.transfer import MAX_REVOLUTIONS
from lt_jax.transfers.orbit.spec import Energy, Orbit, OrbitTransfer, Planet, Spacecraft

_LEAST_MASS_FRACTION = 1e-3
_SAME_SIZE = 1e-3
_LAUNCH_SPEEDS = 60
"""The number of steps in which an estimate tries the excess speeds that a launcher may give."""
_SURE_SHARE = 0.5
"""A flight is taken to need at least this share of the estimated days of thrust."""


class Size(NamedTuple):
    """Rough estimates of the figures of a transfer."""

    delta_v_km_s: float
    propellant_kg: float
    duration_days: float
    revolutions: float


def expected_size(transfer: OrbitTransfer) -> Size:
    """The estimate of `lt-jax check`, which is `size_of` with a realistic use of excess speeds.

    An excess speed saves no more than its own end's share of the transfer. Where a faster launch
    sends less mass, the speed is the one that is best by this same estimate.
    """
    start, launcher = transfer.initial, transfer.stage
    if not (launcher and isinstance(start, Planet)):
        return size_of(transfer, _hohmann_beyond_excess(transfer))
    launches = []
    for speed in (start.v_inf_km_s * k / _LAUNCH_SPEEDS for k in range(_LAUNCH_SPEEDS + 1)):
        craft = transfer.spacecraft._replace(mass_kg=launcher.payload_kg(speed))
        initial = start._replace(v_inf_km_s=speed)
        size = expected_size(transfer._replace(initial=initial, spacecraft=craft, stage=None))
        timed = transfer.objective == "time"
        launches.append((size.duration_days if timed else size.propellant_kg - craft.mass_kg, size))
    return min(launches)[1]


def _hohmann_beyond_excess(transfer: OrbitTransfer) -> float:
    """The two impulses of Hohmann's transfer, each less the excess speed at its end, in km/s.

    It is 0 if neither end has an excess speed.
    """
    ends = transfer.initial, transfer.target
    speeds = [end.v_inf_km_s if isinstance(end, Planet) else 0.0 for end in ends]
    if not any(speeds) or any(isinstance(end, Energy) for end in ends):
        return 0.0
    (inner, inner_excess), (outer, outer_excess) = sorted(
        zip(ellipses_of(transfer), speeds, strict=True), key=lambda pair: pair[0].axis_km
    )
    low, high = inner.axis_km * (1 - inner.eccentricity), outer.axis_km * (1 + outer.eccentricity)

    def impulse(radius_km: float, axis_km: float) -> float:
        own, between = (2 / radius_km - 1 / axis for axis in (axis_km, (low + high) / 2))
        return math.sqrt(transfer.mu_km3_s2) * abs(math.sqrt(own) - math.sqrt(between))

    left = impulse(low, inner.axis_km) - inner_excess, impulse(high, outer.axis_km) - outer_excess
    return sum(max(0.0, each) for each in left)


def size_of(transfer: OrbitTransfer, least_delta_v_km_s: float = 0.0) -> Size:
    """Estimate a transfer, with all of each excess speed taken off its delta-v.

    The delta-v is Edelbaum's between circular orbits, with ⅔ v Δ(arcsin e) in quadrature for the
    change of shape; or that of a move along the orbit, if more. Shadows and drag are left out.
    """
    start, end = ellipses_of(transfer)
    v0, v1 = (math.sqrt(transfer.mu_km3_s2 / orbit.axis_km) for orbit in (start, end))
    if transfer.environment.j2_km2:  # a wait turns the node for nothing
        end = end._replace(node=None)
    # A plane turns more cheaply at a high apoapsis. This factor fits the examples to GEO.
    roundness = math.sqrt(1 - max(start.eccentricity, end.eccentricity) ** 2)
    turn = min(math.pi / 2 * roundness * _angle_between(start, end), math.pi)
    shape = 2 / 3 * min(v0, v1) * (math.asin(end.eccentricity) - math.asin(start.eccentricity))
    delta_v = math.hypot(v0 - v1 * math.cos(turn), v1 * math.sin(turn), shape)
    for body in (transfer.initial, transfer.target):
        delta_v = max(0.0, delta_v - body.v_inf_km_s) if isinstance(body, Planet) else delta_v
    delta_v = max(delta_v, least_delta_v_km_s)
    if abs(v1 / v0 - 1) < _SAME_SIZE:
        delta_v = max(delta_v, _phasing(transfer, start.axis_km, v0))
    mass, thrust, exhaust_speed = transfer.spacecraft
    spent = -mass * math.expm1(-delta_v / exhaust_speed)
    if days := transfer.duration_days:
        active = days - sum(max(0, min(last, days) - first) for first, last in transfer.pauses_days)
    else:
        active = spent * exhaust_speed * 1e3 / thrust / DAY_S
    # The mean motion is v³/μ, and the speed goes evenly from v0 to v1 between the forced coasts.
    cubes, coasts = active * (v0 + v1) * (v0**2 + v1**2) / 4, _coasts_met(transfer, active)
    cubes += sum(length * (v0 + share * (v1 - v0)) ** 3 for share, length in coasts)
    days = days or active + sum(length for _, length in coasts)
    return Size(delta_v, spent, days, cubes * DAY_S / transfer.mu_km3_s2 / math.tau)


def _coasts_met(transfer: OrbitTransfer, active_days: float) -> list[tuple[float, float]]:
    """The forced coasts that a flight meets if it needs `active_days` outside them.

    Each is given as the share of those days that is flown before it, and its own days.
    """
    coasts, coasted, end = [], 0.0, transfer.duration_days or math.inf
    for first, last in sorted(transfer.pauses_days):
        if first >= (transfer.duration_days or active_days + coasted):
            break
        coasts.append(((first - coasted) / active_days, min(last, end) - first))
        coasted += last - first
    return coasts


def _phasing(transfer: OrbitTransfer, axis_km: float, speed: float) -> float:
    """The delta-v of a move along a circle. A change of speed Δv drifts the craft by 3 Δv."""
    first, last = transfer.initial, transfer.target
    if not (isinstance(first, Orbit) and isinstance(last, Orbit)) or None in (first[7], last[7]):
        return 0.0
    seconds = (transfer.duration_days or 0) * DAY_S
    lead = math.radians(sum(filter(None, last[5:])) - sum(filter(None, first[5:])))
    way_km = abs(math.remainder(lead * axis_km - speed * seconds, math.tau * axis_km))
    mass, thrust, _ = transfer.spacecraft
    return 2 / 3 * way_km / seconds if seconds else math.sqrt(4 / 3e3 * way_km * thrust / mass)


def check_size(transfer: OrbitTransfer, coast_key: str) -> None:
    """Refuse a transfer that needs too much mass or too many revolutions, or that ends too late.

    The estimate is rough, so the limits on mass and date are far out. `coast_key` is blamed where
    the transfer would fit without its forced coasts.
    """
    (delta_v, spent, days, revolutions), (mass, _, exhaust_speed) = (
        size_of(transfer),
        transfer.spacecraft,
    )
    if 1 - spent / mass < _LEAST_MASS_FRACTION:
        raise BadKey(
            "spacecraft.isp_s",
            f"not enough mass for the transfer: about {delta_v:.2g} km/s of delta-v at an exhaust "
            f"speed of {exhaust_speed:.2g} km/s would burn all of the {mass:g} kg",
        )
    _check_reach(transfer, *ellipses_of(transfer))
    unpaused = transfer._replace(pauses_days=())
    if not revolutions <= MAX_REVOLUTIONS:
        key = "transfer.duration_days" if transfer.duration_days else "spacecraft.thrust_n"
        raise BadKey(
            coast_key if size_of(unpaused).revolutions <= MAX_REVOLUTIONS else key,
            f"the transfer would take about {revolutions:.2g} revolutions in "
            f"{days:.3g} days, over the limit of {MAX_REVOLUTIONS:,} revolutions",
        )
    if not _may_end_in_time(transfer):
        raise BadKey(coast_key if _may_end_in_time(unpaused) else "epoch", _too_late(transfer))


def date_warnings(transfer: OrbitTransfer) -> list[str]:
    """A warning where the estimate ends after the last date, but too narrowly for a refusal."""
    late = size_of(transfer).duration_days > _days_allowed(transfer)
    return [f"epoch: {_too_late(transfer)}"] if late else []


def _days_allowed(transfer: OrbitTransfer) -> float:
    """The days from launch to the ephemerides' last date; infinite if that is no limit."""
    if transfer.epoch is None or transfer.duration_days or not transfer.reads_ephemerides:
        return math.inf
    return days_left(transfer.epoch, transfer.launch_day)


def _may_end_in_time(transfer: OrbitTransfer) -> bool:
    """Whether the flight ends by the last date if it needs only `_SURE_SHARE` of the estimate."""
    mass, thrust, exhaust_speed = transfer.spacecraft
    quicker = transfer._replace(spacecraft=Spacecraft(mass, thrust / _SURE_SHARE, exhaust_speed))
    return size_of(quicker).duration_days <= _days_allowed(transfer)


def _too_late(transfer: OrbitTransfer) -> str:
    return (
        f"the transfer would take about {size_of(transfer).duration_days:.3g} days, but must end "
        f"by {LAST_DATE.date()}, {_days_allowed(transfer):.4g} days after launch, where the "
        "positions of the Sun, Moon and planets end"
    )


def _check_reach(transfer: OrbitTransfer, start: Ellipse, end: Ellipse) -> None:
    """Refuse a target so far off that an engine which is always on burns the whole craft first."""
    rests = transfer.coast or transfer.lasting or transfer.pauses_days or transfer.plant
    if rests or transfer.environment.shadow != "none" or not isinstance(transfer.target, Orbit):
        return
    mass, thrust, exhaust_speed = transfer.spacecraft
    seconds, (inner, outer) = (
        1e3 * exhaust_speed * mass / thrust,
        sorted((start, end), key=lambda e: e[0]),
    )
    gap = outer.axis_km * (1 - outer.eccentricity) - inner.axis_km * (1 + inner.eccentricity)
    escape = math.sqrt(2 * transfer.mu_km3_s2 / (inner.axis_km * (1 - inner.eccentricity)))
    if apsides(transfer.target) and gap > 2 * seconds * (exhaust_speed + 2 * escape):
        raise BadKey(
            "spacecraft.thrust_n",
            f"always on, the engine burns the whole mass in {seconds / 3600:.3g} h, too soon to "
            f"cross {gap:.3g} km: give transfer.coast = true, with duration_days or dry_mass_kg",
        )


def swing_warnings(transfer: OrbitTransfer) -> list[str]:
    """A warning where J2's short-period terms are large against the change of orbit.

    That is where they swing the osculating semi-major axis by over a tenth of the change.
    """
    if not transfer.environment.j2_km2:
        return []
    start, end = ellipses_of(transfer)
    stated = zip((transfer.initial, transfer.target), transfer.mean_ends, strict=True)
    exposed = any(isinstance(orbit, Orbit) and not mean for orbit, mean in stated)
    swing = 1.5 * transfer.environment.j2_km2 / start.axis_km * math.sin(start.inclination) ** 2
    change = abs(end.axis_km - start.axis_km)
    turn = start.axis_km * (_angle_between(start, end) + abs(end.eccentricity - start.eccentricity))
    if not (exposed and swing > 0.1 * max(change, turn)):
        return []
    return [
        f"J2 swings the osculating semi-major axis by ±{swing:.2g} km, against a change of "
        f'{change:.3g} km: give elements = "mean" at each end that is stated by elements'
    ]


def _angle_between(start: Ellipse, end: Ellipse) -> float:
    """The angle between two planes, by the haversine formula."""
    apart = 0.0 if start.node is None or end.node is None else end.node - start.node
    haversine = math.sin((end.inclination - start.inclination) / 2) ** 2
    haversine += math.sin(start.inclination) * math.sin(end.inclination) * math.sin(apart / 2) ** 2
    return 2 * math.asin(math.sqrt(min(1.0, haversine)))
