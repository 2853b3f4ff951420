"""Rendezvous about the Sun for `robustness.py`, and a textbook test of an answer.

By turns with a planet and with a made-up near-Earth asteroid; every third has solar-electric
thrusters. Half are of least time. The others may coast, in 1.1 to 1.6 times the least time, so that
they can be flown; of that transfer only the duration is used.
"""

from datetime import date, timedelta

import erfa
import numpy as np
from scipy.optimize import brentq

import lt_jax as lt

MU, AU = 132712440018.0, 149597870.7
PLANETS = {"mercury": 1, "venus": 2, "mars": 4}


def mission_of(seed: int, index: int) -> dict:
    """One member of the set."""
    random = np.random.default_rng([seed, 3, index])
    between, epoch = random.uniform, str(date(2027, 1, 1) + timedelta(int(random.uniform(0, 3650))))
    target: dict = {"planet": str(random.choice(list(PLANETS), p=[0.15, 0.35, 0.5]))}
    if index % 2:
        target = {key: between(0, 360) for key in ("raan_deg", "argp_deg", "mean_anomaly_deg")}
        target |= {"semi_major_axis_au": between(0.85, 1.6), "eccentricity": between(0.03, 0.35)}
        target |= {"inclination_deg": between(0, 10), "epoch": epoch}
    craft = {"mass_kg": 1000, "thrust_n": between(0.15, 0.5), "isp_s": between(2500, 4500)}
    mission = {"central_body": "sun", "epoch": epoch, "spacecraft": craft, "target": target}
    mission["initial"] = {"planet": "earth", "v_inf_km_s": between(0.5, 3)}
    if index % 3 == 2:
        mission["spacecraft"] = {"mass_kg": 1000, "duty_cycle": 0.9}
        mission["power"] = {"array_kw": between(10, 20), "bus_kw": 0.5, "loss_per_year": 0.01}
        mission["thruster"] = {"model": "next", "count": 2}
    if index % 4 < 2:
        return mission
    days = lt.Mission.from_dict(mission).solve().duration_days * between(1.1, 1.6)
    return mission | {"transfer": {"coast": True, "duration_days": round(days, 1)}}


def _state(target: dict, epoch: str, days: float) -> np.ndarray:
    """In the J2000 ecliptic, in km and km/s."""
    if "planet" in target:
        whole = sum(erfa.cal2jd(*date.fromisoformat(epoch).timetuple()[:3]))
        state = erfa.plan94(whole, days + 69.184 / 86400, PLANETS[target["planet"]])
        to_ecliptic = erfa.rx(np.radians(84381.448 / 3600), np.eye(3))
        return AU * np.array([state["p"], state["v"] / 86400]) @ to_ecliptic.T
    axis, e = target["semi_major_axis_au"] * AU, target["eccentricity"]
    rate = (MU / axis**3) ** 0.5
    mean = np.radians(target["mean_anomaly_deg"]) + rate * days * 86400
    anomaly = brentq(lambda x: x - e * np.sin(x) - mean, mean - 1, mean + 1, xtol=1e-14)
    cos, sin, round_ = np.cos(anomaly), np.sin(anomaly), (1 - e**2) ** 0.5
    flat = [[cos - e, round_ * sin, 0], np.array([-sin, round_ * cos, 0]) * rate / (1 - e * cos)]
    node, tilt, argp = (np.radians(target[f"{key}_deg"]) for key in ("raan", "inclination", "argp"))
    return axis * np.array(flat) @ erfa.rz(argp, erfa.rx(tilt, erfa.rz(node, np.eye(3))))


def is_right(mission: dict, result: "lt.Result") -> bool:
    """It ends within 100 km and 5 cm/s of the body, on time."""
    days, last = result.duration_days, result.dataset.isel(sample=-1)
    position, velocity = _state(mission["target"], mission["epoch"], days)
    return bool(
        np.linalg.norm(last["position_km"] - position) < 100
        and np.linalg.norm(last["velocity_km_s"] - velocity) < 5e-5
        and np.isclose(days, mission.get("transfer", {}).get("duration_days", days), rtol=1e-6)
    )
