"""Test an answer against its mission, from the stored history and by textbook formulas."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np

import lt_jax as lt
from lt_jax.astro.bodies import DAY_S
from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.verify import textbook

from . import kepler, thrust_limits
from .planting import Planted, cost_of

END_TOLERANCE = 2e-5
"""Of an end, as a share of the distance or the speed."""
COST_TOLERANCE = 1e-4
"""The share by which one cost must pass another to be dearer."""
_LIMIT_TOLERANCE = 1e-6
_NOISE = 1e-5
"""A change of velocity, over the orbital speed, that two integrations cannot tell from none."""


def cost_of_result(mission: dict, result: lt.Result) -> float:
    """What the answer to a mission costs, as `Planted.cost` counts it."""
    mass = result.dataset["mass_kg"].values
    return cost_of(mission, result.dataset["time_days"].values[-1], mass[0], mass[-1])


def is_dearer(planted: Planted, cost: float, bound: float, share: float = COST_TOLERANCE) -> bool:
    """Whether a cost is above a bound by more than a share, and by more than noise."""
    setting, noise = planted.setting, _NOISE * planted.cost
    if planted.mission["objective"] == "propellant":
        speed = textbook.length(setting.state[3:]) / setting.spec.spacecraft.exhaust_speed_km_s
        noise = _NOISE * speed * setting.mass_kg
    return bool(cost > bound * (1 + share) + noise)


def faults(planted: Planted, mission: dict, result: lt.Result) -> list[str]:
    """What is wrong with an answer to the planted mission, or to a looser form of it."""
    history = {key: variable.values for key, variable in result.dataset.variables.items()}
    states = np.hstack([history["position_km"], history["velocity_km_s"]])
    days, mass = history["time_days"], history["mass_kg"]
    if not all(np.isfinite(each).all() for each in (states, days, mass)):
        return ["its history is not finite"]
    spec = planted.setting.spec._replace(launch_day=result.summary.get("launch_day", 0.0))
    found = [f"start: {each}" for each in _end_faults(spec, mission, "initial", states[0], 0.0)]
    found += [f"end: {each}" for each in _end_faults(spec, mission, "target", states[-1], days[-1])]
    found += thrust_limits.faults(spec, mission.get("limits", {}), history)
    return [*found, *_path_faults(spec, mission, states, days, mass)]


def _end_faults(
    spec: OrbitTransfer, mission: dict, section: str, state: np.ndarray, days: float
) -> Iterator[str]:
    end = mission[section]
    if "planet" in end:
        there = np.concatenate(textbook.body(spec, end["planet"], days))
    elif "position_km" in end:
        there = np.r_[end["position_km"], end["velocity_km_s"]]
        if "epoch" in end:
            age = datetime.fromisoformat(mission["epoch"]) - datetime.fromisoformat(end["epoch"])
            seconds = age.total_seconds() + (spec.launch_day + days) * DAY_S
            there = kepler.coasted(there, spec.mu_km3_s2, seconds)
    else:
        yield from _element_faults(spec, end, state)
        return
    distance, speed = textbook.length((state - there).reshape(2, 3))
    excess = max(abs(speed - end.get("v_inf_km_s", 0)) - end.get("max_v_inf_km_s", 0), 0)
    if np.any([distance, excess] > END_TOLERANCE * textbook.length(there.reshape(2, 3))):
        yield f"{distance:.3g} km and {1e3 * excess:.3g} m/s off"


def _element_faults(spec: OrbitTransfer, end: dict, state: np.ndarray) -> Iterator[str]:
    """Each miss is weighed by how far it moves the orbit: a circle's periapsis may be anywhere."""
    state = kepler.to_mean(spec, state) if end.get("elements") == "mean" else state
    found = kepler.elements_of(state, spec.mu_km3_s2)
    e, sine = found["eccentricity"], np.sin(np.radians(found["inclination_deg"]))
    stated = {key: end[key] for key in found if not isinstance(end.get(key, "free"), str)}
    weights = {"raan_deg": sine, "argp_deg": min(e, sine), "true_anomaly_deg": e}
    for key, value in stated.items():
        miss = found[key] - value
        if key in kepler.ANGLES:
            miss = np.radians((miss + 180) % 360 - 180) * weights.get(key, 1)
        elif key != "eccentricity":
            miss *= (1 - e) / value
        if not abs(miss) <= END_TOLERANCE:
            yield f"{key} is {found[key]:.9g}, not {value:.9g}"
    if set(kepler.ANGLES) <= stated.keys():  # the sum of the angles counts where none does alone
        there = kepler.state_of(found | stated, spec.mu_km3_s2)
        off = textbook.length(state[:3] - there[:3])
        if not off <= END_TOLERANCE * textbook.length(there[:3]) / (1 - e):
            yield f"{off:.3g} km off"


def _path_faults(
    spec: OrbitTransfer, mission: dict, states: np.ndarray, days: np.ndarray, mass: np.ndarray
) -> Iterator[str]:
    limits, transfer, craft = (mission.get(key, {}) for key in ("limits", "transfer", "spacecraft"))
    distance, radius = textbook.length(states[:, :3]), spec.body_radius_km
    periapsis = kepler.elements_of(states, spec.mu_km3_s2)["periapsis_radius_km"]
    duration, launched = transfer.get("duration_days", days[-1]), craft.get("mass_kg", mass[0])
    lowest = radius + limits.get("min_periapsis_altitude_km", -radius)
    for name, lower, higher in [
        ("the surface", radius, distance.min()),
        ("min_distance_km", limits.get("min_distance_km", 0), distance.min()),
        ("max_distance_km", distance.max(), limits.get("max_distance_km", np.inf)),
        ("min_periapsis_altitude_km", lowest, periapsis.min()),
        ("dry_mass_kg", craft.get("dry_mass_kg", 0), mass[-1]),
        ("duration_days", *sorted([duration, days[-1]], reverse=True)),
        ("mass_kg", *sorted([launched, mass[0]], reverse=True)),
    ]:
        if lower > higher * (1 + _LIMIT_TOLERANCE):
            yield f"it breaks {name}, by {lower - higher:.3g}"
    for first, last in forced_coasts(transfer):
        before, after = np.interp([first, last], days, mass)
        if before - after > COST_TOLERANCE * (mass[0] - mass[-1]) + 1e-12 * mass[0]:
            yield f"it thrusts in the forced coast of day {first:.6g}"


def forced_coasts(transfer: dict) -> list[tuple[float, float]]:
    """The first and last day of each forced coast that a `[transfer]` states."""
    spans = [(first, last) for first, last in transfer.get("no_thrust_days", [])]
    if "initial_coast_days" in transfer:
        spans.append((0.0, transfer["initial_coast_days"]))
    if "final_coast_days" in transfer:
        end = transfer["duration_days"]
        spans.append((end - transfer["final_coast_days"], end))
    return spans
