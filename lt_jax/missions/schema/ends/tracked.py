"""An end that a file gives: the state of its object on a date, in the mission's axes."""

import math
from datetime import datetime

from lt_jax.astro.bodies import DAY_S
from lt_jax.astro.frames import mission_axes
from lt_jax.astro.orbit_files.ephemeris import Ephemeris
from lt_jax.astro.orbit_files.objects import ElementSet, StateVector, Tracked
from lt_jax.astro.time import seconds_between
from lt_jax.errors import InputError
from lt_jax.transfers.orbit.spec import OrbitTransfer, State

_STALE_DAYS = 30.0
"""Propagating a tracked orbit for longer than this gives a warning."""


def age_days(tracked: Tracked, epoch: datetime, days: float) -> float:
    """The days from a tracked object's own epoch until `days` after the mission's `epoch`."""
    return seconds_between(tracked.epoch, epoch) / DAY_S + days


def state_of(tracked: Tracked, transfer: OrbitTransfer, days: float) -> State:
    """The state of a tracked object `days` after launch, in the mission's axes."""
    epoch, launch_day = transfer.epoch, transfer.launch_day
    assert epoch is not None
    if not isinstance(launch_day + days, float):
        raise InputError("its object cannot be carried to a traced date: give elements or a state")
    age = 0.0
    if isinstance(tracked, Ephemeris):
        centre, vectors = tracked.at(epoch, launch_day + days)
    elif isinstance(tracked, ElementSet):
        centre, vectors = tracked.centre, tracked.state(age_days(tracked, epoch, launch_day + days))
    else:
        centre, vectors = tracked.centre, tracked.state
        age = age_days(tracked, epoch, launch_day + days)
        if burn := tracked.manoeuvre_within(age):
            raise InputError(f"it cannot be carried across its manoeuvre of {burn.ignition:%F %T}")
    if centre != transfer.central_body:
        raise InputError(f"its CENTER_NAME is {centre}, not {transfer.central_body}")
    axes = mission_axes(transfer.central_body, transfer.frame, epoch, transfer.axes_day)
    state = State(*map(tuple, (vectors @ axes.T).tolist()))
    if abs(age) < 1e-10:
        return state
    from lt_jax.transfers.orbit.mean import carried  # it loads JAX

    return carried(transfer, state, age)


def file_warnings(tracked: Tracked, epoch: datetime, days: float, *, open_ended: bool) -> list[str]:
    """Warnings that a tracked object may not be where its file puts it, `days` after `epoch`.

    `open_ended` is for a target that is propagated on from there, for a time not yet known.
    """
    if isinstance(tracked, Ephemeris):
        return []
    found = []
    if (age := abs(age_days(tracked, epoch, days))) > _STALE_DAYS:
        found.append(f"it is carried over {age:.0f} days from its own epoch")
    plans = open_ended and isinstance(tracked, StateVector) and tracked.manoeuvre_within(math.inf)
    if plans:
        found.append(
            f"its manoeuvre of {plans.ignition:%F %T} is not flown, so the answer holds only if "
            "the transfer ends before then"
        )
    return found
