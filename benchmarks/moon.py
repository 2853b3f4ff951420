"""Random transfers between the Earth and the Moon: how many get an answer, and whether it is right.

    python benchmarks/moon.py --seed 1 --count 30
    python benchmarks/moon.py --named

Each answer is flown again by SciPy from its stored history, with forces that are written here.
`--named` times the missions like SMART-1 and Gateway against the example `gto-real`, all warm.
"""

import argparse
import math
import time
import warnings
from collections.abc import Iterable

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import lt_jax as lt

MU_EARTH, MU_MOON = 398600.435, 4902.800
RADII_KM = {"earth": 6378.14, "moon": 1737.4}
GATEWAY = {
    "epoch": "2027-03-01",
    "environment.shadow": "cone",
    "spacecraft": {"mass_kg": 15000, "thrust_n": 2.3, "isp_s": 2600},
    "initial.periapsis_altitude_km": 200,
    "initial.apoapsis_altitude_km": 33900,
    "initial.inclination_deg": 28.5,
    "initial.raan_deg": 0,
}
PERIODIC = (
    {"orbit": "nrho"},
    {"orbit": "dro", "period_days": 13},
    {"orbit": "halo", "point": "L1", "branch": "north", "period_days": 12},
    {"orbit": "halo", "point": "L2", "branch": "south", "period_days": 14},
)


def orbit(random: np.random.Generator, body: str, start: bool) -> tuple[dict, float]:
    """The keys of a random orbit, and about the delta-v of a spiral out of it in km/s."""
    low, high = (300, 20000) if body == "earth" else (300, 5000)
    periapsis = math.exp(random.uniform(math.log(low), math.log(high)))
    apoapsis = max(periapsis, random.uniform(*((20000, 60000) if body == "earth" else (500, 8000))))
    keys = {
        "about": body,
        "periapsis_altitude_km": periapsis,
        "apoapsis_altitude_km": apoapsis,
        "inclination_deg": random.uniform(1, 35 if body == "earth" else 150),
    }
    for key in ("raan_deg", "argp_deg") * start:
        keys[key] = "free" if random.random() < 0.5 else random.uniform(0, 360)
    mu, leaving = (MU_EARTH, 0.6) if body == "earth" else (MU_MOON, 0.2)
    return keys, math.sqrt(mu / (RADII_KM[body] + (periapsis + apoapsis) / 2)) - leaving


def mission(seed: int, index: int) -> dict:
    """A third go homewards, a third save propellant, and some have shadows or an array."""
    random = np.random.default_rng([seed, index])
    homewards = random.random() < 1 / 3
    earth, delta_v = orbit(random, "earth", not homewards)
    moon, more = PERIODIC[random.integers(len(PERIODIC))], 0.2
    if random.random() < 0.5:
        moon, more = orbit(random, "moon", homewards)
    acceleration, isp = 10 ** random.uniform(-3.4, -2.7), random.uniform(1500, 3500)
    tables = {
        "kind": "three-body",
        "epoch": "2028-01-01",
        "launch_day": random.uniform(0, 365),
        "spacecraft": {"mass_kg": 1000, "thrust_n": 1000 * acceleration, "isp_s": isp},
        "initial": moon if homewards else earth,
        "target": earth if homewards else moon,
        "environment": {"shadow": "cone" if random.random() < 0.4 else "none"},
    }
    if random.random() < 1 / 3:
        days = random.uniform(1.3, 1.8) * 1e3 * (delta_v + more) / acceleration / 86400 + 8
        tables["transfer"] = {"duration_days": days}
    if random.random() < 0.2:
        tables["spacecraft"] = {"mass_kg": 1000}
        tables["power"] = {"array_kw": acceleration * isp * 9.80665 / 2 / 0.6}
        tables["thruster"] = {"efficiency": 0.6, "isp_s": isp}
    return tables


def largest_miss_km(result: lt.Result, pieces: int = 12) -> float:
    """SciPy's miss over pieces of a history with a smooth thrust, of up to 60 samples."""
    data = result.dataset
    seconds, mass = 86400 * data["time_days"].values, data["mass_kg"].values
    states = np.hstack([data[f"geocentric_{name}"] for name in ("position_km", "velocity_km_s")])
    push = (
        data["throttle"] * data["thrust_n"] / mass / 1e3 * data["geocentric_thrust_direction"]
    ).values
    edges = np.append(np.flatnonzero(np.diff(seconds) < 1e-3), len(seconds) - 1)
    rate, worst = math.sqrt((MU_EARTH + MU_MOON) / 384400**3), 0.0
    for first in np.linspace(0, len(seconds) - 10, pieces).astype(int):
        rows = slice(first, min(edges[edges >= first][0] + 1, first + 60))
        if len(times := seconds[rows]) < 8:
            continue
        thrust = CubicSpline(times, push[rows])

        def rates(t: float, y: np.ndarray, thrust: CubicSpline = thrust) -> list[float]:
            moon = 384400 * np.array([math.cos(rate * t), math.sin(rate * t), 0])
            pulls = (MU_EARTH, -y[:3]), (MU_MOON, moon - y[:3]), (MU_MOON, -moon)
            return [*y[3:], *(thrust(t) + sum(mu * r / (r @ r) ** 1.5 for mu, r in pulls))]

        flown = solve_ivp(rates, times[[0, -1]], states[first], "DOP853", rtol=1e-10, atol=1e-9)
        worst = max(worst, np.linalg.norm(flown.y[:3, -1] - states[rows][-1, :3]))
    return worst


def survey(seed: int, indices: Iterable[int]) -> None:
    """Solve these missions of a seed, and count the outcomes."""
    counts = dict.fromkeys(("indirect", "direct", "wrong", "none"), 0)
    for index in indices:
        tables, began = mission(seed, index), time.process_time()
        ends = " to ".join(
            tables[k].get("about") or tables[k]["orbit"] for k in ("initial", "target")
        )
        extras = [key for key in ("transfer", "power") if key in tables]
        try:
            result = lt.Mission.from_dict(tables).solve()
            miss = largest_miss_km(result)
            verdict = result.method if miss < 1 else "wrong"
            note = f"{result.duration_days:.2f} d, {result.propellant_kg:.2f} kg, {miss:.1e} km"
        except lt.NoSolutionError as error:
            verdict, note = "none", str(error)
        counts[verdict] += 1
        seconds, shadow = time.process_time() - began, tables["environment"]["shadow"]
        print(
            f"{index:3d} {ends} {shadow} {extras}: {verdict}, {note}, {seconds:.0f} s", flush=True
        )
    print(counts)


def named() -> None:
    """Time each named mission, once a solve with a stronger engine has compiled its programs."""
    missions = {
        "gto-real": lt.Mission.load("gto-real"),
        "SMART-1": lt.Mission.load("gto-moon"),
        "Gateway": lt.Mission.load("gto-nrho", GATEWAY),
    }
    for name, each in missions.items():
        thrust_n = each.model.spacecraft.thrust_n * (1 if name == "gto-real" else 12)
        each.set({"spacecraft.thrust_n": thrust_n, "search.starts": 4}).solve()
        began = time.perf_counter()
        result, seconds = each.solve(), time.perf_counter() - began
        print(f"{name}: {seconds:.1f} s, {result.duration_days:.2f} d, {result.method}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=30)
    parser.add_argument("--only", type=int, nargs="+", help="these cases of the seed")
    parser.add_argument("--named", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    named() if given.named else survey(given.seed, given.only or range(given.count))
