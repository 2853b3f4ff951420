"""Three heliocentric jobs against a fine direct transcription in CasADi.

    python benchmarks/deep_space.py [INTERVALS]

The peer is multiple shooting in Cartesian coordinates, with a constant thrust vector and four
Runge-Kutta steps on each interval, solved by IPOPT. It starts from our answer, so that both are on
one local optimum; building it is not timed. Our times are warm, with the check and no certificate.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

import lt_jax as lt
from lt_jax.transfers.verify.textbook import planet

AU, SPEED = 149597870.7, 29.7846918317
DAYS = AU / SPEED / 86400
UNITS = np.repeat([AU, SPEED], 3)
ASTEROID = lt.Mission.load("asteroid").to_dict()
JOBS = {
    "solar-electric rendezvous": {
        "spacecraft": {"mass_kg": 2780.12, "duty_cycle": 0.9},
        "power": {"array_kw": 12.75},
        "thruster": {"model": "nstar", "count": 2},
        "initial": {
            "position_km": [148427945.148, -24967101.353, -68.848],
            "velocity_km_s": [3.35902318, 29.40295303, 1.49752576],
        },
        "target": {
            "position_km": [25476010.045, 131364257.744, 13782892.113],
            "velocity_km_s": [-33.57985422, 7.53364913, 0.92086752],
        },
        "transfer": {"coast": True, "duration_days": 858.1992, "initial_coast_days": 60},
    },
    "small asteroid": {key: ASTEROID[key] for key in ("epoch", "initial", "target", "transfer")}
    | {"spacecraft": {"mass_kg": 16, "thrust_n": 0.0017394, "isp_s": 3102}},
    "Mercury": {
        "epoch": "2028-10-01",
        "spacecraft": {"mass_kg": 3000, "thrust_n": 0.29, "isp_s": 4200},
        "initial": {"planet": "earth", "v_inf_km_s": 3},
        "target": {"planet": "mercury"},
    },
}


def interval(spec: Any) -> ca.Function:
    """From a state, a throttle, a direction and a length, to the next state."""
    x, u, length = ca.SX.sym("x", 7), ca.SX.sym("u", 4), ca.SX.sym("length")
    mass, thrust, exhaust_speed = spec.spacecraft
    flow = thrust / exhaust_speed / 1e3
    if plant := spec.plant:  # on this job both thrusters always run
        each = ca.fmin(plant.array_kw / ca.sumsqr(x[:3]) / 2, plant.curve.max_kw)
        thrust, flow = (
            2 * plant.duty_cycle * sum(c * each**k for k, c in enumerate(terms)) / unit
            for terms, unit in zip(plant.curve[2:4], (1e3, 1e6), strict=True)
        )
    push = u[0] * thrust / mass / 1e3 * AU / SPEED**2 / x[6] * u[1:]
    rates = ca.vertcat(
        x[3:6], push - x[:3] / ca.norm_2(x[:3]) ** 3, -u[0] * flow / mass * AU / SPEED
    )
    f, y, h = ca.Function("f", [x, u], [rates]), x, length / 4
    for _ in range(4):
        a = f(y, u)
        b = f(y + h / 2 * a, u)
        c = f(y + h / 2 * b, u)
        y = y + h / 6 * (a + 2 * b + 2 * c + f(y + h * c, u))
    return ca.Function("interval", [x, u, length], [y])


def peer(ours: lt.Result, count: int) -> Callable[[], float]:
    """It gives the final mass in kg, or NaN."""
    spec, data, days = ours.mission.model.spec(), ours.dataset, ours.duration_days
    rest = spec.pauses_days[0][1] if spec.pauses_days else 0
    resting = round(count * rest / days)
    edges = np.append(
        np.linspace(0, rest, resting + 1)[:-1], np.linspace(rest, days, count - resting + 1)
    )

    def at(times: np.ndarray, *names: str) -> np.ndarray:
        columns = np.column_stack([data[name] for name in names]).T
        return np.array([np.interp(times, data["time_days"], column) for column in columns])

    states = at(edges, "position_km", "velocity_km_s", "mass_kg")
    states /= np.append(UNITS, spec.spacecraft.mass_kg)[:, None]
    program = ca.Opti()
    x, u, later = program.variable(7, count + 1), program.variable(4, count), program.variable()
    lengths = ca.DM(np.diff(edges) / DAYS).T * (1 + later / days)
    program.subject_to(x[:, 1:] == interval(spec).map(count)(x[:, :-1], u, lengths))
    program.subject_to(ca.sum1(u[1:, :] ** 2) == 1)
    most = 1.0 * (np.arange(count) >= resting)
    program.subject_to(program.bounded(most * (not spec.coast), u[0, :].T, most))
    first, last = states[:, 0], states[:6, -1]
    if excess := getattr(spec.initial, "v_inf_km_s", 0):
        earth = planet(spec, spec.initial, 0.0)[1] / SPEED
        program.subject_to(ca.sumsqr(x[3:6, 0] - earth) == (excess / SPEED) ** 2)
    held = [0, 1, 2, 6] if excess else list(range(7))
    program.subject_to(x[held, 0] == first[held])
    if spec.duration_days:
        program.subject_to(later == 0)
    else:
        near = np.linspace(-8, 8, 41)
        track = np.array([np.hstack(planet(spec, spec.target, days + by)) / UNITS for by in near])
        last = ca.vertcat(
            *(ca.polyval(ca.DM(c), later / 8) for c in np.polyfit(near / 8, track, 10).T)
        )
        program.subject_to(program.bounded(-8, later, 8))
    program.subject_to(x[:6, -1] == last)
    program.minimize(-100 * x[6, -1])
    program.set_initial(x, states)
    program.set_initial(u, at((edges[1:] + edges[:-1]) / 2, "throttle", "thrust_direction"))
    quiet = {"print_level": 0, "sb": "yes", "tol": 1e-9, "mu_init": 1e-4, "max_iter": 500}
    program.solver("ipopt", {"print_time": False}, quiet)

    def solve() -> float:
        try:
            return float(program.solve().value(x[6, -1])) * spec.spacecraft.mass_kg
        except RuntimeError:
            return np.nan

    return solve


def warm(work: Callable[[], Any]) -> tuple[Any, float]:
    """The value, and the seconds of a second call."""
    work()
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def main(count: int = 400) -> None:
    for name, tables in JOBS.items():
        mission = lt.Mission.from_dict(
            {"central_body": "sun", "search": {"certify": False}} | tables
        )
        ours, cold = warm(mission.solve)
        near = warm(lambda mission=mission, ours=ours: mission.solve(guess=ours))[1]
        mass, theirs = warm(peer(ours, count))
        print(
            f"{name}: {ours.final_mass_kg:.5f} kg against {mass:.5f}; CasADi {theirs:.2f} s; ours "
            f"{cold:.2f} s with no guess ({theirs / cold:.1f}), {near:.3f} s from the answer "
            f"({theirs / near:.0f})",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
