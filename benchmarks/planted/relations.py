"""Missions whose cost follows from the answer to another."""

from collections.abc import Iterator
from copy import deepcopy
from typing import NamedTuple

import numpy as np

import lt_jax as lt

from . import kepler
from .judging import forced_coasts
from .planting import cost_of
from .setting import state_table


class Relation(NamedTuple):
    """A related mission, and the most that it may cost."""

    name: str
    mission: dict
    bound: float
    is_restart: bool = False
    """A restart may not cost less either, or the first answer was no optimum."""


def relations_of(
    mission: dict, result: lt.Result, cost: float, random: np.random.Generator
) -> list[Relation]:
    """Those of the four relations that apply to a mission with this answer."""
    looser = {
        "looser limit": _looser_limit(deepcopy(mission)),
        "freed element": _freed_element(deepcopy(mission), random),
        "wider range": _wider_range(deepcopy(mission)),
    }
    found = [Relation(name, each, cost) for name, each in looser.items() if each != mission]
    return [*found, *_restart(deepcopy(mission), result, random)]


def _scale(mission: dict, factors: dict[tuple[str, str], float]) -> dict:
    for (section, key), factor in factors.items():
        if key in mission.get(section, {}):
            mission[section][key] *= factor
    return mission


def _looser_limit(mission: dict) -> dict:
    factors = {
        ("limits", "min_periapsis_altitude_km"): 0.9,
        ("limits", "min_distance_km"): 0.97,
        ("limits", "max_distance_km"): 1.1,
        ("limits", "max_off_track_deg"): 1.1,
        ("limits", "max_slew_deg_h"): 1.2,
        ("limits", "min_burn_minutes"): 0.8,
        ("limits", "min_coast_minutes"): 0.8,
        ("spacecraft", "dry_mass_kg"): 0.98,
    }
    return _scale(mission, factors)


def _freed_element(mission: dict, random: np.random.Generator) -> dict:
    """Free one element of the target. Its anomaly goes first, since others place it."""
    target = mission["target"]
    keys = [key for key in kepler.SIZES + kepler.ANGLES if key in target]
    if len(keys) > 1:
        del target["true_anomaly_deg" if "true_anomaly_deg" in keys else str(random.choice(keys))]
    return mission


def _wider_range(mission: dict) -> dict:
    """Widen the revolutions, the launch window and the bounds on excess speeds."""
    mission.get("transfer", {}).pop("revolutions", None)
    if "launch_day" in mission:
        mission["launch_day"] = [mission["launch_day"][0] - 30, mission["launch_day"][1] + 30]
    factors = {
        ("search", "min_revolutions"): 0.7,
        ("search", "max_revolutions"): 1.4,
        ("initial", "max_v_inf_km_s"): 1.3,
        ("target", "max_v_inf_km_s"): 1.3,
    }
    return _scale(mission, factors)


def _restart(mission: dict, result: lt.Result, random: np.random.Generator) -> Iterator[Relation]:
    """Start again from a sample of the answer that is well short of its end.

    There is none where the axes are those of the launch, where the rest of the flight could have
    another design or too short a first burn, or where the answer takes no time.
    """
    data = result.dataset
    days, mass = data["time_days"].values, data["mass_kg"].values
    k = int(np.searchsorted(days, random.uniform(0.1, 0.8) * days[-1]))
    if {"frame", "design"} & mission.keys() or "min_burn_minutes" in mission.get("limits", {}):
        return
    if not 0 < days[k] < days[-1]:
        return
    elapsed, turns = float(days[k]), float(data["revolution"][k])
    mission.pop("launcher", None)
    mission["launch_day"] = result.summary.get("launch_day", 0.0) + elapsed
    mission["initial"] = state_table(np.r_[data["position_km"][k], data["velocity_km_s"][k]])
    mission.setdefault("spacecraft", {})["mass_kg"] = float(mass[k])
    if power := mission.get("power"):
        power["array_kw"] *= (1 - power.get("loss_per_year", 0)) ** (elapsed / 365.25)
    mission["transfer"] = _remaining(mission.get("transfer", {}), elapsed, turns)
    for key, value in mission.get("search", {}).items():
        mission["search"][key] = max(value - turns, 0.0)
    yield Relation(
        "restart", mission, cost_of(mission, days[-1] - elapsed, mass[k], mass[-1]), True
    )


def _remaining(transfer: dict, days: float, revolutions: float) -> dict:
    """A `[transfer]` of which so many days and revolutions have been flown."""
    table = {key: transfer[key] for key in ("coast", "final_coast_days") if key in transfer}
    for key, flown in (("duration_days", days), ("revolutions", revolutions)):
        if key in transfer:
            table[key] = transfer[key] - flown
    if "final_coast_days" in table:
        if table["final_coast_days"] >= table["duration_days"]:  # the rest is all coast
            del table["final_coast_days"]
        return table
    spans = [[max(a - days, 0.0), b - days] for a, b in forced_coasts(transfer) if b > days]
    return table | ({"no_thrust_days": spans} if spans else {})
