"""Draw all of a mission that is known before its flight: the start, the craft and the forces."""

import math
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

import lt_jax as lt
from lt_jax.astro.bodies import AU_KM, BODIES, DAY_S, G0_M_S2, SUNLIGHT_N_M2
from lt_jax.astro.thrusters import MODELS
from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.verify import textbook

from . import kepler
from .features import PLANET_STARTS, Features, log_uniform
from .forces import MAX_DEGREE

ROOM_KM = {
    "earth": (6378.14 + 160, 300_000),
    "moon": (1737.4 + 20, 25_000),
    "mars": (3396.19 + 100, 200_000),
    "sun": (0.2 * AU_KM, 8 * AU_KM),
}
"""The least periapsis and the largest apoapsis of a planted flight."""
_PERIAPSIS_ALTITUDE_KM = {"earth": (300, 40_000), "moon": (100, 8000), "mars": (250, 20_000)}
_LONGEST_DAYS = 1200
"""Of the planted revolutions on the initial orbit, about any body but the Sun."""
_THIRD_BODIES = {"earth": ["sun", "moon"], "moon": ["earth", "sun"], "mars": ["sun"]}
_FIELDS = Path(__file__).resolve().parent / "fields"
_MOST_THRUST_OVER_GRAVITY = 0.3


class Setting(NamedTuple):
    """A mission that still lacks its target."""

    tables: dict
    spec: OrbitTransfer
    """Its constants, forces and engine. The ends are stand-ins."""
    state: np.ndarray
    mass_kg: float
    days: float
    """How long the planted revolutions would take on the initial orbit."""


def setting_of(
    features: Features, revolutions: float, reach: float, random: np.random.Generator
) -> Setting:
    """Size the engine to give `reach` times the orbital speed, if it ran all the way."""
    body, mu = features["body"], BODIES[features["body"]].mu_km3_s2
    orbit = _orbit(features, revolutions, random)
    tables = {
        "central_body": body,
        "epoch": str(date(2027, 1, 1) + timedelta(int(random.integers(3650)))),
        "initial": orbit,
        "environment": _environment(features, random),
    }
    if features["frame"] == "equator":
        tables["frame"] = "of-date" if body == "earth" else "equator"
    spec, state = _spec(tables), kepler.state_of(orbit, mu)
    if features["start"] in PLANET_STARTS:
        tables["initial"], state = _departure(features["start"], spec, random)
    elif features["start"] == "state":
        tables["initial"] = state_table(state)
    elif features["start"] == "free":
        tables["initial"] = orbit | {"true_anomaly_deg": "free"}
    elif features["elements"] == "mean":
        tables["initial"], state = orbit | {"elements": "mean"}, kepler.from_mean(spec, state)
    axis = float(kepler.elements_of(state, mu)["semi_major_axis_km"])
    seconds = 2 * np.pi * revolutions * math.sqrt(axis**3 / mu)
    acceleration = min(
        reach * math.sqrt(mu / axis) / seconds, _MOST_THRUST_OVER_GRAVITY * mu / axis**2
    )
    sun = 0 if body == "sun" else textbook.sun(spec, np.zeros(1))[0]
    distance_au = float(textbook.length(state[:3] - sun)) / AU_KM
    mass_kg = log_uniform(random, 50, 5000)
    tables |= _engine(features, 1e3 * acceleration * mass_kg, distance_au, random)
    thrust_n = float(textbook.engine(_spec(tables), state[None, :3], np.zeros(1))[0][0])
    craft = tables["spacecraft"]
    craft["mass_kg"] = mass_kg = thrust_n / (1e3 * acceleration)
    craft |= _areas(features, spec, orbit, thrust_n, mass_kg, random)
    spec = _spec(tables)
    if features["start"] == "launcher":
        tables["launcher"] = _launcher(tables["initial"], spec, state, craft.pop("mass_kg"))
    tables["limits"] = _pointing(features["thrust_limit"], random)
    if features["design"] == "isp":
        section = "thruster" if "thruster" in tables else "spacecraft"
        bounds = tables[section]["isp_s"] * random.uniform([0.7, 1], [1, 1.4])
        tables["design"] = {f"{section}.isp_s": bounds.tolist()}
    return Setting(tables, spec, state, mass_kg, seconds / DAY_S)


def state_table(state: np.ndarray) -> dict:
    """The keys of an end that is a position and a velocity."""
    return {"position_km": state[:3].tolist(), "velocity_km_s": state[3:].tolist()}


def excess_velocity(most_km_s: float, random: np.random.Generator) -> np.ndarray:
    """A velocity in any direction, of a tenth to the whole of the given speed."""
    direction = random.normal(size=3)
    return random.uniform(0.1, 1) * most_km_s * direction / textbook.length(direction)


def speed_table(kind: str, velocity: np.ndarray, random: np.random.Generator) -> dict:
    """The key that allows this excess velocity: exactly its speed, or a bound on it."""
    speed = float(textbook.length(velocity))
    if kind == "speed":
        return {"v_inf_km_s": speed}
    return {"max_v_inf_km_s": speed * (1 + slack(random))}


def slack(random: np.random.Generator) -> float:
    """The share by which a bound is looser than the planted flight needs: mostly next to none."""
    return 1e-3 if random.random() < 0.6 else log_uniform(random, 0.01, 1)


def _pointing(kind: str, random: np.random.Generator) -> dict:
    """Limits on the direction of the thrust, to which the planted flight bends its steering."""
    if kind == "sun_angle":
        return {"sun_angle_deg": random.uniform([10, 100], [80, 170]).tolist()}
    return {"max_off_track_deg": random.uniform(15, 70)} if kind == "off_track" else {}


def _spec(tables: dict) -> OrbitTransfer:
    """Read the data of a mission, with stand-ins for the ends and for what is not yet drawn."""
    radius = ROOM_KM[tables["central_body"]][0]  # where no thruster lacks power
    circle = {"semi_major_axis_km": radius, "eccentricity": 0.0}
    craft = {"mass_kg": 1.0, "drag_area_m2": 0.0}
    craft |= tables.get("spacecraft", {"thrust_n": 1e-3, "isp_s": 2000})
    ends = {"initial": circle, "target": {"semi_major_axis_km": radius * (1 - 1e-6)}}
    return lt.Mission.from_dict(tables | ends | {"spacecraft": craft}).model.spec()


def _orbit(features: Features, revolutions: float, random: np.random.Generator) -> dict:
    """A quarter are circles, and a tenth lie in the reference plane."""
    body, (mu, radius) = features["body"], BODIES[features["body"]]
    while True:
        e = float(
            random.choice(
                [0, log_uniform(random, 1e-3, 0.1), random.uniform(0.1, 0.75)], p=[0.25, 0.4, 0.35]
            )
        )
        if body == "sun":
            axis, steepest = log_uniform(random, 0.6, 2.5) * AU_KM, 30
        else:
            heights = (300, 700) if features["drag"] != "none" else _PERIAPSIS_ALTITUDE_KM[body]
            axis, steepest = (radius + log_uniform(random, *heights)) / (1 - e), 120
        days = 2 * np.pi * revolutions * math.sqrt(axis**3 / mu) / DAY_S
        fits = ROOM_KM[body][0] < axis * (1 - e) and axis * (1 + e) < ROOM_KM[body][1] / 2
        if fits and (body == "sun" or days < _LONGEST_DAYS):
            break
    if features["revolutions"] != "free":  # a retrograde orbit has two true longitudes
        steepest = min(steepest, 60)
    tilt = random.uniform(0, steepest) * (random.random() > 0.1)
    angles = dict(zip(kepler.ANGLES, [tilt, *random.uniform(0, 360, 3).tolist()], strict=True))
    return {"semi_major_axis_km": axis, "eccentricity": e} | angles


def _environment(features: Features, random: np.random.Generator) -> dict:
    body, table = features["body"], {}
    if features["shadow"] != "none":
        table["shadow"] = features["shadow"]
    if features["gravity"] == "j2":
        table |= {"gravity_degree": 2, "gravity_order": 0}
    elif features["gravity"] == "field":
        table["gravity_degree"] = int(random.integers(3, MAX_DEGREE + 1))
    if features["gravity"] != "none" and body != "earth":
        table["gravity_file"] = str(_FIELDS / f"{body}.gfc")
    if features["third_bodies"] == "some":
        table["third_bodies"] = _THIRD_BODIES[body][: random.choice([1, 2], p=[0.3, 0.7])]
    if features["drag"] == "msis00":
        table |= {"atmosphere": "msis00", "solar_flux_sfu": random.uniform(70, 250)}
    elif features["drag"] == "exponential":
        table |= {
            "atmosphere": "exponential",
            "density_kg_m3": log_uniform(random, 1e-12, 1e-11),
            "density_altitude_km": 400.0,
            "scale_height_km": random.uniform(45, 80),
        }
    return table


def _departure(
    kind: str, spec: OrbitTransfer, random: np.random.Generator
) -> tuple[dict, np.ndarray]:
    """The keys of a start at a planet, and the planted state there."""
    planet = str(
        random.choice(["earth", "earth", "mars", "venus"][: 3 if kind == "launcher" else 4])
    )
    table, state = {"planet": planet}, np.concatenate(textbook.body(spec, planet, 0.0))
    if kind in ("speed", "max_speed", "launcher"):
        state[3:] += (excess := excess_velocity(4.0, random))
        table |= speed_table(kind, excess, random)
    return table, state


def _launcher(initial: dict, spec: OrbitTransfer, state: np.ndarray, mass_kg: float) -> dict:
    """A stage that sends off `mass_kg` at the planted excess speed."""
    (mu, radius), isp_s = BODIES[initial["planet"]], 320.0
    parking = math.sqrt(mu / (radius + 200))
    excess = textbook.length(state[3:] - textbook.body(spec, initial["planet"], 0.0)[1])
    impulse = math.sqrt(excess**2 + 2 * parking**2) - parking
    mass_kg *= math.exp(1e3 * impulse / (G0_M_S2 * isp_s))
    return {"mass_kg": mass_kg, "parking_radius_km": radius + 200, "isp_s": isp_s}


def _engine(
    features: Features, thrust_n: float, distance_au: float, random: np.random.Generator
) -> dict:
    """The sections of an engine of about this thrust. A named thruster has its own."""
    isp_s = log_uniform(random, 1000, 4500)
    craft = {"duty_cycle": random.uniform(0.6, 0.98)} if features["duty_cycle"] == "some" else {}
    if features["engine"] == "constant":
        return {"spacecraft": craft | {"thrust_n": thrust_n, "isp_s": isp_s}}
    if features["engine"] == "efficiency":
        thruster = {"efficiency": random.uniform(0.45, 0.7), "isp_s": isp_s}
        kilowatts = thrust_n * G0_M_S2 * isp_s / (2e3 * thruster["efficiency"])
    else:
        thruster = {
            "model": str(random.choice(sorted(MODELS))),
            "count": int(random.integers(1, 4)),
        }
        curve = MODELS[thruster["model"]]
        kilowatts = random.uniform(1.5 * curve.min_kw, 1.3 * thruster["count"] * curve.max_kw)
    bus_kw = kilowatts * random.uniform(0, 0.15)
    power = {"array_kw": (kilowatts + bus_kw) * distance_au**2, "bus_kw": bus_kw}
    if random.random() < 0.5:
        power["loss_per_year"] = random.uniform(0, 0.03)
        craft["age_days"] = max(random.uniform(-1000, 1000), 0)
    return {"spacecraft": craft, "power": power, "thruster": thruster}


def _areas(
    features: Features,
    spec: OrbitTransfer,
    orbit: dict,
    thrust_n: float,
    mass_kg: float,
    random: np.random.Generator,
) -> dict:
    """Areas of a usual size for the mass, cut so that the thrust outweighs their forces."""
    table, usual_m2 = {}, mass_kg * log_uniform(random, 0.005, 0.1)
    if features["drag"] != "none":
        lowest = kepler.state_of(orbit | {"true_anomaly_deg": 0}, spec.mu_km3_s2)
        density = spec.environment.air.density(lowest[:3], 0.0)
        pressure = 2.2 * density * (1e3 * textbook.length(lowest[3:])) ** 2 / 2
        table["drag_area_m2"] = float(min(usual_m2, thrust_n / pressure / 10))
    if features["light_pressure"] == "some":
        table["radiation_area_m2"] = min(usual_m2, thrust_n / SUNLIGHT_N_M2 / 10)
    return table
