"""Ends that move: elements at an epoch, a longitude, a local time, a body about the Sun.

A start is propagated to the launch, and a target to the arrival. Where the duration is free, the
target is given at launch, with the `Drift` of its angles.
"""

import math
from collections.abc import Callable
from datetime import datetime
from typing import Any

import erfa

from lt_jax.astro.bodies import DAY_S
from lt_jax.astro.frames import SPIN_RAD_S, greenwich_deg, midnight_deg
from lt_jax.astro.sources import PLANET_IDS, Conic, spk_source
from lt_jax.astro.time import seconds_between, tt
from lt_jax.errors import InputError
from lt_jax.missions.schema.base import BadKey
from lt_jax.missions.schema.ends.orbit import OrbitEnd
from lt_jax.transfers.orbit.spec import (
    Drift,
    Endpoint,
    Number,
    Orbit,
    OrbitTransfer,
    Planet,
    State,
    axis_and_eccentricity,
    stated_angles,
)

_SPIN_DEG_DAY = math.degrees(SPIN_RAD_S) * DAY_S
_YEAR_DEG_DAY = 360 / 365.2421897
"""The rate of the mean Sun."""


def placed(spec: OrbitTransfer, section: str, end: OrbitEnd, planets: str | None) -> OrbitTransfer:
    """The transfer with the end in `section` propagated to its date.

    `planets` is the path of an SPK file of the planets, if the mission gives one.
    """
    stated = getattr(spec, section)
    if end.inclination_deg == "sun-synchronous":
        spec = _with_end(spec, section, stated := _sun_synchronous(spec, section, stated))
    if not (keys := end.dated_keys()) or spec.epoch is None:  # a missing date is refused later
        return spec
    key, dated = f"{section}.{keys[0]}", spec.frame == "of-date"
    if end.given(("longitude_deg", "local_time_h")) and spec.central_body != "earth":
        raise BadKey(key, "is modelled about the Earth only")
    try:
        if isinstance(stated, Planet):
            return _with_end(spec, section, _with_source(stated, end, planets))
        if end.longitude_deg is not None:
            angle = end.longitude_deg + greenwich_deg(spec.epoch, spec.launch_day, of_date=dated)
            angle += _equinox_lag_deg(spec, spec.epoch)
            orbit = stated._replace(raan_deg=0.0, argp_deg=0.0, true_anomaly_deg=angle)
            return _moved(spec, section, orbit, Drift(motion=_SPIN_DEG_DAY), 0.0)
        if end.local_time_h is not None:
            node = midnight_deg(spec.epoch, spec.launch_day, of_date=dated) + 15 * end.local_time_h
            node += _equinox_lag_deg(spec, spec.epoch)
            if end.epoch is None:
                orbit = stated._replace(raan_deg=node % 360)
                return _moved(spec, section, orbit, Drift(node=_YEAR_DEG_DAY), 0.0)
            # The local time holds at the end's own epoch, and the axes are those of the launch.
            node += midnight_deg(end.epoch, 0.0, of_date=False)
            node -= midnight_deg(spec.epoch, spec.launch_day, of_date=False)
            spec = _with_end(spec, section, stated._replace(raan_deg=node % 360))
        assert end.epoch is not None
        return _from_its_epoch(spec, section, end, end.epoch)
    except BadKey:
        raise
    except InputError as error:
        raise BadKey(key, str(error)) from None


def _equinox_lag_deg(spec: OrbitTransfer, epoch: datetime) -> Number:
    """A right ascension from the equinox of `frame_day`, less that from the equinox of launch."""
    if spec.frame_day is None:
        return 0.0
    axes, launch = (
        greenwich_deg(epoch, day, of_date=True) - greenwich_deg(epoch, day, of_date=False)
        for day in (spec.frame_day, spec.launch_day)
    )
    return axes - launch


def _with_end(spec: OrbitTransfer, section: str, end: Endpoint) -> OrbitTransfer:
    return spec._replace(initial=end) if section == "initial" else spec._replace(target=end)


def _with_source(planet: Planet, end: OrbitEnd, planets: str | None) -> Planet:
    if end.spk_file is not None:
        return planet._replace(source=spk_source(end.spk_file, end.naif_id, planets))
    return planet._replace(source=spk_source(planets, PLANET_IDS[planet.name]) if planets else None)


def _sun_synchronous(spec: OrbitTransfer, section: str, orbit: Orbit) -> Orbit:
    """The orbit with the inclination at which J2 turns its node with the mean Sun."""
    key, (axis, e) = f"{section}.inclination_deg", axis_and_eccentricity(orbit)
    if spec.central_body != "earth":
        raise BadKey(key, '"sun-synchronous" is modelled about the Earth only')
    if axis is None or e is None:
        raise BadKey(key, '"sun-synchronous" needs two elements of size and shape')
    from lt_jax.astro.icgem import egm2008
    from lt_jax.transfers.orbit import mean  # it loads JAX

    field = spec.environment._replace(gravity=spec.environment.gravity or egm2008(2, 0))
    tilt = mean.inclination_for(spec._replace(environment=field), axis, e, _YEAR_DEG_DAY)
    if isinstance(tilt, float) and not math.isfinite(tilt):
        raise BadKey(key, "no orbit of this size is sun-synchronous: it is too high")
    return orbit._replace(inclination_deg=tilt)


def _drifted_angles(orbit: Orbit, drift: Drift, days: Number) -> Orbit:
    """The orbit after its angles have drifted for `days`. An anomaly may drift only on a circle."""
    pairs = zip(orbit[5:], drift[:3], strict=True)
    return Orbit(*orbit[:5], *(a if a is None else (a + days * rate) % 360 for a, rate in pairs))


def _moved(
    spec: OrbitTransfer,
    section: str,
    orbit: Orbit,
    drift: Drift,
    age: Number,
    later: Callable[[Orbit, Drift, Number], Orbit] = _drifted_angles,
) -> OrbitTransfer:
    """The transfer with the end in `section` set to `orbit`, drifted by `later` to its date.

    `orbit` holds `age` days before launch.
    """
    arrives = section == "target" and spec.duration_days is not None
    orbit = later(orbit, drift, age + (spec.duration_days if arrives else 0.0))
    if section == "initial":
        return spec._replace(initial=orbit)
    return spec._replace(target=orbit, drift=None if arrives else drift)


def _from_its_epoch(
    spec: OrbitTransfer, section: str, end: OrbitEnd, epoch: datetime
) -> OrbitTransfer:
    assert spec.epoch is not None
    stated, k = getattr(spec, section), section == "target"
    age = seconds_between(epoch, spec.epoch) / DAY_S + spec.launch_day
    if isinstance(stated, Orbit):
        axis, e = axis_and_eccentricity(stated)
        if axis is None or e is None or stated.inclination_deg is None:
            raise InputError("needs the size, the shape and the inclination, which set its motion")
        if stated.true_anomaly_deg is None:
            from lt_jax.transfers.orbit.mean import drift_of, drifted  # it loads JAX

            return _moved(spec, section, stated, drift_of(spec, stated), age, drifted)
        stated = stated_angles(stated)
        if any(angle is None for angle in stated[4:]):
            raise InputError("with an anomaly, it needs raan_deg and argp_deg too")
    if spec.central_body == "sun":
        return _with_end(spec, section, _small_body(spec, stated, end, epoch))
    if isinstance(stated, Orbit):
        from lt_jax.transfers.orbit.mean import state_on

        stated = state_on(spec, stated, is_mean=spec.mean_ends[k])
    return with_satellite(spec, section, stated, age)


def with_satellite(spec: OrbitTransfer, section: str, state: State, age: Number) -> OrbitTransfer:
    """The transfer with the end in `section` set to a satellite, propagated to its date.

    The satellite had this `state` at `age` days before launch.
    """
    from lt_jax.transfers.orbit import mean

    first, last = spec.mean_ends
    if section == "initial":
        return spec._replace(initial=mean.carried(spec, state, age), mean_ends=(False, last))
    if spec.duration_days is not None:
        met = mean.carried(spec, state, age + spec.duration_days)
        return spec._replace(target=met, mean_ends=(first, False))
    orbit, drift = mean.in_motion(spec, mean.carried(spec, state, age))
    return spec._replace(
        target=orbit, drift=drift, mean_ends=(first, bool(spec.environment.j2_km2))
    )


def _small_body(
    spec: OrbitTransfer, stated: Orbit | State, end: OrbitEnd, epoch: datetime
) -> Planet:
    orbit: Any = stated
    if isinstance(stated, State):
        from lt_jax.transfers.orbit.ends import orbit_of

        orbit = orbit_of(stated, spec.mu_km3_s2)
    try:
        size = map(float, axis_and_eccentricity(orbit))
        elements = *size, *map(math.radians, orbit[4:])
    except TypeError:
        raise InputError("a body's elements cannot be traced") from None
    whole, part = tt(epoch)
    return end.body("the body")._replace(
        source=Conic(spec.mu_km3_s2, float(whole - erfa.DJ00 + part), elements)
    )
