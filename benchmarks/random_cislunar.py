"""Transfers between periodic orbits for `robustness.py`, and a test of an answer by SciPy.

Every third may coast, in 1.2 to 1.6 times its least time; of that transfer only the duration is
used.
"""

import numpy as np
from scipy.integrate import solve_ivp

import lt_jax as lt

MU, LENGTH, SPEED = 0.012150585, 384400.0, (403503.2355 / 384400) ** 0.5


def random_orbit(random: np.random.Generator, kind: int) -> dict:
    """About L1 or L2, or the Moon."""
    point, branch = str(random.choice(["L1", "L2"])), str(random.choice(["north", "south"]))
    size = {"point": point, "jacobi": random.uniform(3.05, 3.145), "member": 1}
    return [
        size | {"orbit": "halo", "branch": branch},
        size | {"orbit": "lyapunov"},
        {"orbit": "dro", "period_days": random.uniform(6, 15)},
        {"orbit": "nrho"},
    ][kind]


def mission_of(seed: int, index: int) -> dict:
    """Between two orbits of different kinds."""
    random = np.random.default_rng([seed, 4, index])
    first, last = (random_orbit(random, kind) for kind in random.permutation(4)[:2])
    craft = {
        "mass_kg": 1000,
        "thrust_n": random.uniform(0.3, 1),
        "isp_s": random.uniform(1500, 3000),
    }
    mission = {"kind": "three-body", "spacecraft": craft, "initial": first, "target": last}
    if index % 3 < 2:
        return mission
    days = lt.Mission.from_dict(mission).solve().duration_days * random.uniform(1.2, 1.6)
    return mission | {"transfer": {"duration_days": round(days, 2)}}


def _rates(t: float, y: np.ndarray) -> np.ndarray:
    pull = np.array([y[0] + 2 * y[4], y[1] - 2 * y[3], 0])
    for share, place in ((1 - MU, -MU), (MU, 1 - MU)):
        offset = np.array([place, 0, 0]) - y[:3]
        pull += share * offset / np.linalg.norm(offset) ** 3
    return np.r_[y[3:], pull]


def is_right(mission: dict, result: "lt.Result") -> bool:
    """A coast from either end comes back after the period, and has the size that was asked for."""
    states = np.hstack(
        [result.dataset["position_km"] / LENGTH, result.dataset["velocity_km_s"] / SPEED]
    )
    right = True
    for name, y in (("initial", states[0]), ("target", states[-1])):
        stated, days = mission[name], result.summary[f"{name}_periodic_orbit"]["period_days"]
        span = 0, days * 86400 * SPEED / LENGTH
        back = solve_ivp(_rates, span, y, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
        near, far = np.linalg.norm(y[:3] - [[1 - MU, 0, 0], [-MU, 0, 0]], axis=1)
        jacobi = y[:2] @ y[:2] + 2 * MU / near + 2 * (1 - MU) / far - y[3:] @ y[3:]
        right &= np.abs(back - y).max() < 1e-3 and abs(jacobi - stated.get("jacobi", jacobi)) < 1e-5
        right &= abs(days - stated.get("period_days", days)) < 1e-6
    return bool(right)
