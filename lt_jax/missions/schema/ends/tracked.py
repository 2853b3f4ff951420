"""An end that a file gives: the state of its object on a date, in the mission's axes."""

from datetime import datetime, timedelta

from lt_jax.astro.bodies import DAY_S
from lt_jax.astro.frames import mission_axes
from lt_jax.astro.orbit_files.objects import ElementSet, Tracked
from lt_jax.astro.time import seconds_between
from lt_jax.errors import InputError
from lt_jax.transfers.orbit.spec import OrbitTransfer, State

STALE_DAYS = 30.0
"""An orbit that is carried further is hardly that of its object any more."""


def age_days(tracked: Tracked, epoch: datetime, days: float) -> float:
    """From the object's own epoch to so many days after another."""
    return seconds_between(tracked.epoch, epoch) / DAY_S + days


def state_of(tracked: Tracked, transfer: OrbitTransfer, days: float) -> State:
    """So many days after launch."""
    epoch, launch_day = transfer.epoch, transfer.launch_day
    assert epoch is not None
    if not isinstance(launch_day + days, float):
        raise InputError("its object cannot be carried to a traced date: give elements or a state")
    if tracked.centre != transfer.central_body:
        raise InputError(f"its CENTER_NAME is {tracked.centre}, not {transfer.central_body}")
    axes = mission_axes(transfer.central_body, transfer.frame, epoch, launch_day)
    age = age_days(tracked, epoch, launch_day + days)
    if isinstance(tracked, ElementSet):
        return State(*map(tuple, (tracked.state(age) @ axes.T).tolist()))
    if tracked.manoeuvre and tracked.epoch <= tracked.manoeuvre < tracked.epoch + timedelta(age):
        raise InputError(f"it cannot be carried across its manoeuvre of {tracked.manoeuvre:%F %T}")
    state = State(*map(tuple, (tracked.state @ axes.T).tolist()))
    if abs(age) < 1e-10:
        return state
    from lt_jax.transfers.orbit.mean import carried  # it loads JAX

    return carried(transfer, state, age)
