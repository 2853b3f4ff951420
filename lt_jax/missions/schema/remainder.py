"""The mission that remains from a point of a solved orbit transfer, with or without an outage."""

from typing import TYPE_CHECKING

from lt_jax.errors import InputError
from lt_jax.missions.schema.changes import changed
from lt_jax.missions.schema.kinds.orbit import OrbitMission
from lt_jax.missions.schema.transfer import OrbitTransferSection

if TYPE_CHECKING:
    from lt_jax.transfers.orbit.waypoint import Waypoint

_Changes = dict[str, object]
"""Dotted keys and their new values. None removes a key."""


def remaining(plan: OrbitMission, point: "Waypoint", revolutions: float) -> dict[str, object]:
    """The tables of the mission that starts at `point` of a plan that flies `revolutions` in all.

    The epoch stays and the launch day is advanced, so everything that has a date keeps it. A frame
    of date keeps its axes too, since the target is stated in them.
    """
    search, state = plan.search, (point.position_km.tolist(), point.velocity_km_s.tolist())
    changes: _Changes = {
        "launch_day": plan.launch_day + point.day,
        "initial": dict(zip(("position_km", "velocity_km_s"), state, strict=True)),
        "spacecraft.mass_kg": point.mass_kg,
        "spacecraft.age_days": plan.spacecraft.age_days + point.day,
        **_timetable(plan.transfer, point.day),
    }
    # The array and the tank are built by now, and there is no net mass left to trade.
    if plan.objective is not None:
        changes["objective"] = "time" if plan.objective == "time" else "propellant"
    if plan.spacecraft.tank_fraction is not None:
        changes["spacecraft.tank_fraction"] = None
    if plan.power and plan.power.kg_per_kw is not None:
        changes["power.kg_per_kw"] = None
    if plan.frame != "gcrs" and plan.frame_day is None:
        changes["frame_day"] = plan.launch_day
    if plan.transfer.revolutions != "free":
        changes["transfer.revolutions"] = revolutions - point.revolution
    if search.min_revolutions is not None:
        changes["search.min_revolutions"] = max(search.min_revolutions - point.revolution, 0.0)
    if search.max_revolutions is not None:
        changes["search.max_revolutions"] = search.max_revolutions - point.revolution
    return changed(plan.tables(), changes)


def _timetable(transfer: OrbitTransferSection, day: float) -> _Changes:
    """The duration and the forced coasts of `[transfer]`, counted from a later day."""
    days = transfer.duration_days
    if days is not None and day >= days - (transfer.final_coast_days or 0):
        raise InputError(f"day {day:g} is in the final coast, so no thrust is left to plan")
    spans = [(0.0, transfer.initial_coast_days or 0.0), *(transfer.no_thrust_days or ())]
    ahead = [(first - day, last - day) for first, last in spans if last > day]
    later = [[first, last] for first, last in ahead if first > 0]
    return {
        "transfer.duration_days": None if days is None else days - day,
        "transfer.initial_coast_days": next((last for first, last in ahead if first <= 0), None),
        "transfer.no_thrust_days": later or None,
    }


def interrupted(mission: OrbitMission, outage_days: float, delay_days: float = 0.0) -> OrbitMission:
    """The mission with no thrust for its first `outage_days`, and a fixed arrival delayed.

    Forced coasts that the outage reaches are merged with it. Only the duration and the coasts are
    validated again.
    """
    transfer, spans = mission.transfer, []
    idle = max(outage_days, transfer.initial_coast_days or 0.0)
    for first, last in sorted(transfer.no_thrust_days or ()):
        if first <= idle:
            idle = max(idle, last)
        else:
            spans.append((first, last))
    update: _Changes = {"initial_coast_days": idle or None, "no_thrust_days": tuple(spans) or None}
    if isinstance(days := transfer.duration_days, float):
        update["duration_days"] = (days := days + delay_days)
        if idle >= days - (transfer.final_coast_days or 0):
            cause = f"leaves no time to thrust in the {days:.6g} days that remain"
            raise InputError(f"an outage of {outage_days:g} days {cause}")
    transfer = transfer.model_copy(update=update)
    if not mission.ranges():
        transfer.check_pauses()
    return mission.model_copy(update={"transfer": transfer})


def hurried(mission: OrbitMission) -> OrbitMission:
    """The mission of least time with the engine always on, in place of a fixed duration."""
    free: _Changes = {"duration_days": None, "coast": False, "revolutions": "free"}
    transfer = mission.transfer.model_copy(update=free)
    return mission.model_copy(update={"transfer": transfer, "objective": "time"})
