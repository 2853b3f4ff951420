"""An operator's jobs for `robustness.py`: ten kinds by turns, and a textbook test of an answer."""

from datetime import date, timedelta

import erfa
import numpy as np
from scipy.spatial.transform import Rotation

import lt_jax as lt

MU, RADIUS, J2_KM2, GEO = 398600.4418, 6378.14, 1.082626e-3 * 6378.137**2, 42164.17
OBLATE = {"gravity_degree": 2, "gravity_order": 0}


def circle(altitude_km: float, inclination_deg: float | str, **more: object) -> dict:
    """In mean elements, which without J2 are the osculating ones."""
    size = {"semi_major_axis_km": RADIUS + altitude_km, "eccentricity": 0.0}
    return size | {"inclination_deg": inclination_deg, "elements": "mean"} | more


def node_deg_day(orbit: dict) -> float:
    """Of a circle."""
    axis, tilt = orbit["semi_major_axis_km"], np.radians(orbit["inclination_deg"])
    return float(np.degrees(-1.5 * J2_KM2 * MU**0.5 / axis**3.5 * np.cos(tilt)) * 86400)


def drifted(orbit: dict, day: float, days: float) -> dict:
    """J2 turns a plane about the true pole, which is a fraction of a degree from z."""
    pole = erfa.pnm06a(day, days / 2)[2]
    tilt, node = np.radians([orbit["inclination_deg"], orbit["raan_deg"]])
    normal = np.array([np.sin(tilt) * np.sin(node), -np.sin(tilt) * np.cos(node), np.cos(tilt)])
    rate = node_deg_day(orbit | {"inclination_deg": np.degrees(np.arccos(normal @ pole))})
    x, y, z = Rotation.from_rotvec(pole * rate * days, degrees=True).apply(normal)
    tilt, node = np.degrees([np.arccos(z), np.arctan2(x, -y)])
    return orbit | {"inclination_deg": tilt, "raan_deg": node}


def mission_of(seed: int, index: int) -> dict:
    """Where the duration is fixed, it leaves time to spare by closed forms."""
    between = np.random.default_rng([seed, 2, index]).uniform
    epoch = str(date(2027, 1, 1) + timedelta(int(between(0, 3650))))
    low, rise, tilt, node = between(350, 700), between(40, 200), between(30, 75), between(0, 360)
    acceleration = between(0.2, 0.6)  # mm/s²
    start, goal = circle(low, tilt, raan_deg=node), circle(low + rise, tilt)
    days = 0.55 * rise / (86.4 * acceleration)
    gto = {"periapsis_altitude_km": between(250, 600), "apoapsis_altitude_km": between(33e3, 38e3)}
    slot = {"orbit": "geo", "longitude_deg": between(-180, 180)}
    more: dict = {}
    craft: dict = {}
    match index % 10:
        case 0:  # a raise against drag, through eclipses
            air = {"density_kg_m3": 1e-11, "density_altitude_km": 350, "scale_height_km": 55}
            more["environment"] = OBLATE | air | {"atmosphere": "exponential", "shadow": "cylinder"}
            craft["drag_area_m2"] = between(2, 20)
        case 1:  # a slot move
            start, acceleration = slot, between(0.02, 0.08)
            move = between(2, 60) * np.sign(between(-1, 1))
            goal = slot | {"longitude_deg": slot["longitude_deg"] + move}
            least = 2 * (np.radians(abs(move)) * GEO / (3e-6 * acceleration)) ** 0.5 / 86400
            more["transfer"] = {"coast": True, "duration_days": least * between(1.2, 4)}
        case 2:  # a disposal
            start, goal = circle(low + 300, tilt), {"periapsis_altitude_km": between(160, 300)}
            least = 0.4 * (low + 300 - goal["periapsis_altitude_km"]) / (86.4 * acceleration)
            more["transfer"] = {"coast": True, "duration_days": least * between(1.3, 3)}
        case 3:  # another plane, by waiting
            wait = between(3, 15)
            lead = (node_deg_day(start) - node_deg_day(goal)) * (wait + days / 2)
            goal |= {"raan_deg": node + lead, "epoch": epoch}
            duration = (wait + days) * between(0.95, 1.3)
            more = {"environment": OBLATE, "transfer": {"coast": True, "duration_days": duration}}
        case 4:  # from a GTO to a longitude
            start, goal = gto | {"inclination_deg": between(2, 28), "raan_deg": node}, slot
            craft["duty_cycle"] = between(0.8, 1)
        case 5 | 9:  # a rendezvous: in a fixed duration with J2, or in least time without
            goal |= {"raan_deg": node, "true_anomaly_deg": between(0, 360), "epoch": epoch}
            if index % 10 == 5:
                duration = days + between(4, 8)
                goal["raan_deg"] += (node_deg_day(start) - node_deg_day(goal)) * duration / 2
                transfer = {"coast": True, "duration_days": duration}
                more = {"environment": OBLATE, "transfer": transfer}
        case 6:  # another local time
            hour = between(6, 18)
            start = circle(low + 100, "sun-synchronous", local_time_h=hour)
            goal = circle(
                low + 100 + rise, "sun-synchronous", local_time_h=hour + between(-0.1, 0.1)
            )
            more["environment"] = OBLATE
        case 7:  # a large plane change, above a limit
            start, acceleration = gto | {"inclination_deg": between(0, 20)}, between(0.7, 1.5)
            goal = {"semi_major_axis_km": 26500, "eccentricity": between(0.6, 0.72)}
            goal |= {"inclination_deg": between(60, 115), "argp_deg": 270, "raan_deg": node}
            more["limits"] = {"min_periapsis_altitude_km": 200}
        case 8:  # coplanar circles with time to spare, and a forced coast
            duration = days * between(1.5, 4) + 0.5
            more["transfer"] = {"coast": True, "duration_days": duration, "initial_coast_days": 0.5}
    craft |= {"mass_kg": 500, "thrust_n": acceleration / 2, "isp_s": between(1400, 2500)}
    return {"epoch": epoch, "spacecraft": craft, "initial": start, "target": goal} | more


def is_right(mission: dict, result: "lt.Result") -> bool:
    """Under J2, elements are compared to within their short-period swing."""
    data, goal, days = result.dataset, mission["target"], result.duration_days
    r, v = (data[key].values for key in ("position_km", "velocity_km_s"))
    h = np.cross(r, v)
    e = np.linalg.norm(np.cross(v, h) / MU - r / np.linalg.norm(r, axis=1)[:, None], axis=1)
    periapsis = np.sum(h**2, axis=1) / MU / (1 + e) - RADIUS
    oblate, date_ = "environment" in mission, date.fromisoformat(mission["epoch"])
    day = sum(erfa.cal2jd(*date_.timetuple()[:3]))
    greenwich = np.degrees(erfa.era00(day, days))
    goal = drifted(goal, day, days) if oblate and "raan_deg" in goal else goal
    node = np.degrees(np.arctan2(h[-1, 0], -h[-1, 1]))
    axis = (periapsis[-1] + RADIUS) / (1 - e[-1])
    tilt = np.degrees(np.arccos(h[-1, 2] / np.linalg.norm(h[-1])))
    lengths = [axis - goal.get("semi_major_axis_km", GEO if "orbit" in goal else axis)]
    lengths += [periapsis[-1] - goal.get("periapsis_altitude_km", periapsis[-1])]
    lengths += [axis * (e[-1] - goal.get("eccentricity", 0 if "orbit" in goal else e[-1]))]
    angles = [0.0]
    if "longitude_deg" in goal:
        angles += [np.degrees(np.arctan2(r[-1, 1], r[-1, 0])) - greenwich - goal["longitude_deg"]]
    elif "local_time_h" in goal:
        angles += [node - greenwich + 360 * days - 15 * goal["local_time_h"]]
    elif "inclination_deg" in goal:
        angles += [tilt - goal["inclination_deg"]]
    if "raan_deg" in goal:
        angles += [node - goal["raan_deg"]]
    if "true_anomaly_deg" in goal:
        size, cos = goal["semi_major_axis_km"], np.cos(np.radians(goal["inclination_deg"]))
        rate = np.degrees((MU / size**3) ** 0.5) * 86400
        rate *= 1 + oblate * 1.5 * J2_KM2 / size**2 * (4 * cos**2 - 1)
        line = np.array([np.cos(np.radians(node)), np.sin(np.radians(node)), 0])
        ahead = np.degrees(np.arctan2(r[-1, 2] / np.sin(np.radians(tilt)), r[-1] @ line))
        # In the GCRS the pole of J2 is a fraction of a degree from z.
        angles += [
            ((ahead - goal["true_anomaly_deg"] - rate * days + 180) % 360 - 180) / (1 + 10 * oblate)
        ]
    floor = mission.get("limits", {}).get("min_periapsis_altitude_km", 0)
    return bool(
        np.abs(lengths).max() < (25 if oblate else 0.01)
        and np.abs((np.array(angles) + 180) % 360 - 180).max() < (0.1 if oblate else 1e-3)
        and periapsis.min() > floor - 0.01
        and np.isclose(days, mission.get("transfer", {}).get("duration_days", days), rtol=1e-6)
    )
