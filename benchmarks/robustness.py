"""Solve seeded random Earth transfers with no guess, and count the successes.

    python benchmarks/robustness.py [--count 100] [--seed 0] [--only 3,17]

Every answer is also tested here, from its stored history alone: that it ends on the target,
stays above the surface, and spends the mass that its duration implies.
"""

import argparse
import time

import numpy as np

import lt_jax as lt

EARTH_RADIUS_KM = 6378.14


def random_orbit(random: np.random.Generator) -> dict[str, float]:
    """Perigee altitude 200 to 30,000 km, e up to 0.85, inclination up to 65 degrees."""
    return {
        "periapsis_radius_km": EARTH_RADIUS_KM + random.uniform(200, 30_000),
        "eccentricity": random.uniform(0, 0.85),
        "inclination_deg": random.uniform(0, 65),
        "raan_deg": random.uniform(0, 360),
        "argp_deg": random.uniform(0, 360),
    }


def random_mission(random: np.random.Generator) -> dict:
    """Half go to GEO, and half to another orbit, whose node and perigee may be free."""
    initial = random_orbit(random) | {"true_anomaly_deg": random.uniform(0, 360)}
    target: dict = random_orbit(random)
    for key in ("raan_deg", "argp_deg"):
        if random.random() < 0.6:
            del target[key]
    acceleration_m_s2 = 1e-3 * np.exp(random.uniform(np.log(0.05), 0))
    isp_s = random.uniform(1500, 3500)
    return {
        "spacecraft": {"mass_kg": 2000, "thrust_n": 2000 * acceleration_m_s2, "isp_s": isp_s},
        "initial": initial,
        "target": {"orbit": "geo"} if random.random() < 0.5 else target,
    }


def is_right(mission: dict, result: "lt.Result") -> bool:
    """Test an answer by textbook formulas on its last position and velocity."""
    r, v = (result.dataset[key].values for key in ("position_km", "velocity_km_s"))
    momentum = np.cross(r[-1], v[-1])
    apse = np.cross(v[-1], momentum) / 398600.4418 - r[-1] / np.linalg.norm(r[-1])
    node = np.cross([0, 0, 1], momentum)
    normal = momentum / np.linalg.norm(momentum)
    found = {
        "periapsis_radius_km": momentum @ momentum / 398600.4418 / (1 + np.linalg.norm(apse)),
        "eccentricity": np.linalg.norm(apse),
        "inclination_deg": np.degrees(np.arctan2(np.hypot(*normal[:2]), normal[2])),
        "raan_deg": np.degrees(np.arctan2(node[1], node[0])) % 360,
        "argp_deg": np.degrees(np.arctan2(np.cross(node, apse) @ normal, node @ apse)) % 360,
    }
    geo = {"periapsis_radius_km": 42164.17, "eccentricity": 0, "inclination_deg": 0}
    wanted = geo if "orbit" in mission["target"] else mission["target"]
    engine = mission["spacecraft"]
    spent = engine["thrust_n"] / (9.80665 * engine["isp_s"]) * 86400 * result.duration_days
    return (
        all(np.isclose(found[key], value, rtol=1e-6, atol=1e-5) for key, value in wanted.items())
        and np.linalg.norm(r, axis=1).min() > EARTH_RADIUS_KM
        and np.isclose(spent, result.propellant_kg, rtol=1e-7)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", type=lambda text: list(map(int, text.split(","))))
    options = parser.parse_args()
    seconds, solved, wrong = [], 0, 0
    for index in options.only or range(options.count):
        mission = random_mission(np.random.default_rng([options.seed, index]))
        began = time.perf_counter()
        try:
            result = lt.Mission.from_dict(mission).solve()
        except (lt.NoSolutionError, lt.InputError) as error:
            report = f"failed: {error}"
        else:
            right = is_right(mission, result)
            solved, wrong = solved + right, wrong + (not right)
            report = f"{result.duration_days:9.3f} days {result.revolutions:9.3f} revolutions"
            report += f", miss {result.check['position_miss_km']:.0e} km" + (
                "" if right else " WRONG"
            )
        seconds.append(time.perf_counter() - began)
        print(f"{index:3} {seconds[-1]:6.1f} s {report}", flush=True)
    print(f"{solved} of {len(seconds)} solved, {wrong} wrongly called converged")
    print(f"median {np.median(seconds):.1f} s, longest {max(seconds[1:] or seconds):.1f} s")


if __name__ == "__main__":
    main()
