"""Plant a mission: fly a random programme, and state a mission that this flight fulfils."""

import json
import warnings
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from lt_jax.transfers.verify import textbook

from . import kepler, thrust_limits
from .features import Features, Outline, log_uniform
from .flight import Flight, fly
from .forces import MAX_SKY_DAYS, world_of
from .setting import ROOM_KM, Setting, excess_velocity, setting_of, slack, speed_table, state_table
from .steering import Programme, programme_of, thrust_share

_ATTEMPTS = 60
_MOST_STRETCH = 3
"""The longest flight, over the time that its revolutions take on the initial orbit."""
_MOST_SOLAR_DAYS = 60 * 365
"""So that a flight ends before the ephemerides do."""
_MOST_ECCENTRICITY, _LEAST_MASS_SHARE = 0.9, 0.3


class Planted(NamedTuple):
    """A mission, and a flight that fulfils it."""

    mission: dict
    """As `lt.Mission.from_dict` takes it."""
    setting: Setting
    programme: Programme
    flight: Flight

    @property
    def cost(self) -> float:
        """The cost of the planted flight, and so a bound on that of the optimum."""
        mass = self.flight.mass_kg
        return cost_of(self.mission, self.flight.days[-1], mass[0], mass[-1])

    @property
    def thrust_share(self) -> float:
        """The share of the time in which the planted flight spends propellant."""
        burning = np.diff(self.flight.mass_kg) < 0
        return float(np.diff(self.flight.days) @ burning / self.flight.days[-1])

    def toml(self) -> str:
        """The mission file, under a comment that gives the bound on its cost."""
        days, mass = self.flight.days[-1], self.flight.mass_kg
        lines = [f"# The planted flight takes {days:.9g} days and {mass[0] - mass[-1]:.9g} kg."]
        sections = {key: value for key, value in self.mission.items() if isinstance(value, dict)}
        top = {key: value for key, value in self.mission.items() if key not in sections}
        for name, table in ({"": top} | sections).items():
            lines += [f"\n[{name}]"] if name else []
            lines += [f"{key} = {json.dumps(value)}" for key, value in table.items()]
        return "\n".join(lines) + "\n"


def cost_of(mission: dict, days: float, first_kg: float, last_kg: float) -> float:
    """What a mission minimises: days, or the kilograms lost, a launcher's included."""
    if mission["objective"] == "time":
        return float(days)
    return float(mission.get("launcher", {}).get("mass_kg", first_kg) - last_kg)


def plant(outline: Outline) -> Planted:
    """The same outline always gives the same mission.

    A flight that leaves the room about its body is drawn again, with a weaker engine.
    """
    seed, index, features, revolutions = outline
    share = thrust_share(features, np.random.default_rng([seed, 1, index]))
    for attempt in range(_ATTEMPTS):
        random = np.random.default_rng([seed, 2, index, attempt])
        reach = log_uniform(random, 0.02, 0.8) / max(share, 0.2) * 0.9**attempt
        with warnings.catch_warnings(action="ignore"):
            setting = setting_of(features, revolutions, reach, random)
        programme = programme_of(features, revolutions, share, random)
        if flight := _flown(setting, programme, revolutions):
            mission = _mission(outline, setting, programme, flight, random)
            return Planted(mission, setting, programme, flight)
    raise RuntimeError(f"mission {index} of seed {seed}: no flight stays within its room")


def _flown(setting: Setting, programme: Programme, revolutions: float) -> Flight | None:
    body = setting.spec.central_body
    lowest, highest = ROOM_KM[body]
    longest = _MOST_SOLAR_DAYS if body == "sun" else MAX_SKY_DAYS
    longest = min(longest, _MOST_STRETCH * setting.days * max(1, 1 / revolutions))

    def allowed(part: Flight) -> bool:
        orbit = kepler.elements_of(part.states, setting.spec.mu_km3_s2)
        return bool(
            orbit["eccentricity"].max() < _MOST_ECCENTRICITY
            and orbit["periapsis_radius_km"].min() > lowest
            and orbit["apoapsis_radius_km"].max() < highest
            and part.mass_kg[-1] > _LEAST_MASS_SHARE * setting.mass_kg
            and part.days[-1] < longest
        )

    world = world_of(setting.spec, setting.tables["limits"], longest)
    return fly(world, setting.state, setting.mass_kg, revolutions, programme.controls, allowed)


def _mission(
    outline: Outline,
    setting: Setting,
    programme: Programme,
    flight: Flight,
    random: np.random.Generator,
) -> dict:
    features, revolutions = outline.features, outline.revolutions
    mission = {"name": f"planted-{outline.seed}-{outline.index}", **setting.tables}
    mission["objective"] = "time" if features["goal"] in ("time", "tank") else "propellant"
    mission["target"] = _target(features, setting, flight, random)
    mission["transfer"] = _transfer(outline, programme, flight)
    mission["limits"] = setting.tables["limits"] | _limits(features, setting, flight, random)
    mission["limits"] |= thrust_limits.kept_by(features, flight, random)
    if features["dry_mass"] == "some":
        first, last = flight.mass_kg[[0, -1]]
        spare = max(slack(random) * (first - last), 1e-5 * first)
        dry_kg = float(max(last - spare, last / 2))
        mission["spacecraft"] = mission["spacecraft"] | {"dry_mass_kg": dry_kg}
    if features["revolutions"] == "range":
        below, above = (0.1 + revolutions * random.uniform(0, 0.2, 2)).tolist()
        mission["search"] = {
            "min_revolutions": max(revolutions - below, 0.0),
            "max_revolutions": revolutions + above,
        }
    if features["start"] == "window":
        mission["launch_day"] = [-random.uniform(0, 45), random.uniform(0, 45)]
    return {key: value for key, value in mission.items() if value != {}}


def _target(
    features: Features, setting: Setting, flight: Flight, random: np.random.Generator
) -> dict:
    kind, mean, state = features["target"], features["elements"] == "mean", flight.states[-1].copy()
    if kind in ("moving", "speed", "max_speed"):
        arrival = datetime.fromisoformat(setting.tables["epoch"]) + timedelta(flight.days[-1])
        table = {"epoch": arrival.isoformat()}
        if kind != "moving":
            # A share of the way to the escape speed, so that the body is on an ellipse.
            speed = textbook.length(state[3:])
            escape = np.sqrt(2 * setting.spec.mu_km3_s2 / textbook.length(state[:3]))
            state[3:] -= (excess := excess_velocity(0.3 * min(escape - speed, speed / 2), random))
            table |= speed_table(kind, excess, random)
        return state_table(state) | table
    if kind == "rendezvous" and not mean and random.random() < 0.5:
        return state_table(state)
    state = kepler.to_mean(setting.spec, state) if mean else state
    orbit = kepler.elements_of(state, setting.spec.mu_km3_s2)
    sizes, angles = random.permutation(kepler.SIZES)[:2].tolist(), kepler.ANGLES
    keys = [*sizes, *(angles if kind == "rendezvous" else angles[:3])]
    if kind == "subset":
        # An anomaly cannot stand alone among mean elements, and would fix the revolutions.
        phased = not mean and features["revolutions"] != "fixed"
        candidates, odds, keys = [*sizes, *angles], [0.8, 0.6, 0.6, 0.3, 0.25, 0.1 * phased], []
        while not keys:
            keys = [key for key, p in zip(candidates, odds, strict=True) if random.random() < p]
    return {key: float(orbit[key]) for key in keys} | ({"elements": "mean"} if mean else {})


def _transfer(outline: Outline, programme: Programme, flight: Flight) -> dict:
    features, table, duration = outline.features, {}, float(flight.days[-1])
    if features["goal"] in ("duration", "tank"):
        table["coast"] = True
    if features["goal"] == "duration":
        table["duration_days"] = duration
    if features["revolutions"] == "fixed":
        table["revolutions"] = outline.revolutions
    spans = [flight.days[list(coast)].tolist() for coast in programme.forced_coasts]
    match features["forced_coast"]:
        case "initial":
            table["initial_coast_days"] = spans[0][1]
        case "middle":
            table["no_thrust_days"] = spans
        case "final":
            table["final_coast_days"] = duration - spans[0][0]
    return table


def _limits(
    features: Features, setting: Setting, flight: Flight, random: np.random.Generator
) -> dict:
    """A limit that the flight keeps, also between its samples, and that its mean ends keep."""
    kind, spec, states = features["limit"], setting.spec, flight.states
    if kind == "none":
        return {}

    def measure(states: np.ndarray) -> np.ndarray:
        """The limited quantity, with the sign that makes its limit a floor."""
        if kind == "periapsis":
            return kepler.elements_of(states, spec.mu_km3_s2)["periapsis_radius_km"]
        return textbook.length(states[..., :3]) * (1 if kind == "floor" else -1)

    values = measure(states)
    # Half a second difference bounds the dip between samples, at a corner too.
    least = np.min(values - np.pad(np.abs(np.diff(values, 2)), 1, "edge") / 2)
    if features["elements"] == "mean":
        least = min(least, *(measure(kepler.to_mean(spec, states[k])) for k in (0, -1)))
    least -= min(slack(random) * np.ptp(values), 0.2 * abs(least)) + 1e-6 * abs(least)
    if kind == "ceiling":
        return {"max_distance_km": float(-least)}
    least = float(max(least, spec.body_radius_km + 1))
    if kind == "floor":
        return {"min_distance_km": least}
    return {"min_periapsis_altitude_km": least - spec.body_radius_km}
