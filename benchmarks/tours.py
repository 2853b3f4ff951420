"""Two of EMTG's tours against multiple shooting in CasADi, each side with no guess.

    python benchmarks/tours.py [STARTS]

The peer has 40 intervals of constant thrust a leg, as in `deep_space.py`, and is solved by IPOPT.
Each of its starts has random dates within the ranges, a random count of revolutions, and spirals
from body to body. Building it is not timed. Our solve is warm, with the check and no certificate.
Both times are the processor's.
"""

import sys
import time
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from deep_space import DAYS, SPEED, UNITS, interval

import lt_jax as lt
from lt_jax.astro.bodies import BODIES
from lt_jax.transfers.orbit.spec import Planet
from lt_jax.transfers.tour.calendar import Calendar
from lt_jax.transfers.verify.textbook import planet

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.validation.references import EARTH_ASSIST

BURNS, COASTS = 40, 4
"""The intervals of a leg, and of each forced coast at its ends."""
NEAR = 0.005
"""A start has found the best tour if its mass is within this share of the peer's best."""


def track(spec: Any, place: Any, last_day: float) -> Callable:
    """A place's position and velocity by the days after the epoch."""
    if not isinstance(place, Planet):
        return lambda _: ca.DM(np.hstack(place) / UNITS)
    days = np.arange(-20, last_day + 20, 4.0)
    rows = [np.hstack(planet(spec, place, day - spec.launch_day)) / UNITS for day in days]
    return ca.interpolant("track", "bspline", [days], np.ravel(rows))


def spiral(first: np.ndarray, last: np.ndarray, times: np.ndarray, more: float) -> np.ndarray:
    """States on circular orbits from one position to another, with about `more` extra turns."""
    shares = (times - times[0]) / np.ptp(times)
    radii = np.interp(shares, [0, 1], [np.hypot(*first[:2]), np.hypot(*last[:2])])
    begun, ended = (np.arctan2(end[1], end[0]) for end in (first, last))
    natural = np.trapezoid(radii**-1.5, times)
    turns = np.round((natural - ended + begun) / (2 * np.pi) + more)
    angles = begun + shares * (ended - begun + 2 * np.pi * turns)
    outwards = np.array([np.cos(angles), np.sin(angles), 0 * angles])
    along = np.array([-np.sin(angles), np.cos(angles), 0 * angles])
    return np.vstack([radii * outwards, along / np.sqrt(radii), 1 - 0.1 * shares])


def peer(spec: Any) -> Callable[[np.random.Generator], float]:
    """One random start. It gives the final mass in kg, or NaN."""
    unit = spec.stage.payload_kg(0.0) if spec.stage else spec.spacecraft.mass_kg
    spec = spec._replace(spacecraft=spec.spacecraft._replace(mass_kg=unit))
    calendar, program = Calendar.of(spec), ca.Opti()
    matrix, bounds = calendar.rows()
    scaled = program.variable(matrix.shape[1])
    dates, held = scaled * DAYS, np.isfinite(bounds).any(axis=1)
    for row, (least, most) in zip(matrix[held], bounds[held] / DAYS, strict=True):
        value = ca.dot(ca.DM(row), scaled)
        program.subject_to(value == least if least == most else program.bounded(least, value, most))
    program.subject_to(scaled[1] == scaled[2])
    program.subject_to(scaled[-1] == scaled[-2])
    last_day = calendar.launch[1] + calendar.visits[-1].days[1]
    tracks = [track(spec, visit.place, last_day) for visit in calendar.visits]

    def lengths(k: int, days: Any) -> Any:
        left, right = calendar.visits[k : k + 2]
        coasts = left.coast_after_days, right.coast_before_days
        before, after = ([days / COASTS] * COASTS * bool(days) for days in coasts)
        burns = [(days[3 + 2 * k] - days[2 + 2 * k] - sum(coasts)) / BURNS] * BURNS
        return ca.horzcat(*before, *burns, *after) / DAYS, len(before)

    legs, excesses = [], []
    for k in range(len(tracks) - 1):
        steps, first = lengths(k, dates)
        x, u, count = (
            program.variable(7, steps.numel() + 1),
            program.variable(4, BURNS),
            steps.numel(),
        )
        controls = ca.horzcat(ca.DM(4, first), u, ca.DM(4, count - first - BURNS))
        program.subject_to(x[:, 1:] == interval(spec).map(count)(x[:, :-1], controls, steps))
        program.subject_to(ca.sum1(u[1:, :] ** 2) == 1)
        program.subject_to(program.bounded(0, u[0, :], 1))
        program.subject_to(program.bounded(0.2, x[6, :], 1.1))
        program.subject_to(program.bounded(-3, ca.vec(x[:6, :]), 3))
        program.subject_to(program.bounded(-1.1, ca.vec(u[1:, :]), 1.1))
        for end, body, day in ((0, tracks[k], 2 + 2 * k), (-1, tracks[k + 1], 3 + 2 * k)):
            offset = x[:6, end] - body(dates[0] + dates[day])
            program.subject_to(offset[:3] == 0)
            excesses.append(offset[3:])
        legs.append((x, u))
    for (before, _), (after, _) in pairwise(legs):
        program.subject_to(after[6, 0] == before[6, -1])
    pairs = [excesses[:1], *zip(excesses[1:-1:2], excesses[2::2], strict=True), excesses[-1:]]
    for visit, own in zip(calendar.visits, pairs, strict=True):
        square = ca.sumsqr(own[0])
        if visit.action == "rendezvous":
            program.subject_to(ca.vertcat(*own) == 0)
        elif visit.action == "flyby":
            program.subject_to(square <= (visit.speeds_km_s[1] / SPEED) ** 2)
        else:
            mu, radius = BODIES[visit.place.name]
            sine = 1 / (1 + square * SPEED**2 * (radius + visit.min_altitude_km) / mu)
            program.subject_to(ca.sumsqr(own[1]) == square)
            program.subject_to(ca.sumsqr(own[1] - own[0]) <= 4 * square * sine**2)
    c3 = ca.sumsqr(excesses[0]) * SPEED**2
    sent = sum(c * c3**k for k, c in enumerate(spec.stage.coefficients)) / unit if spec.stage else 1
    program.subject_to(legs[0][0][6, 0] == sent)
    program.minimize(-10 * legs[-1][0][6, -1])
    own = {"print_level": 0, "sb": "yes", "max_iter": 500, "tol": 1e-6, "mu_strategy": "adaptive"}
    program.solver("ipopt", {"print_time": False, "detect_simple_bounds": True}, own)

    def solve(random: np.random.Generator) -> float:
        (days,) = calendar.scattered(1, random)
        program.set_initial(scaled, days / DAYS)
        for k, (x, u) in enumerate(legs):
            ends = (tracks[k + i](days[0] + days[2 + 2 * k + i]).full()[:, 0] for i in (0, 1))
            times = np.append(0, np.cumsum(lengths(k, days)[0].full()))
            program.set_initial(x, spiral(*ends, times, random.normal(0, 0.3)))
            ways = np.repeat(random.normal(size=(3, 1)), BURNS, axis=1)
            program.set_initial(u, np.vstack([[0.3] * BURNS, ways / np.linalg.norm(ways, axis=0)]))
        try:
            return float(program.solve().value(legs[-1][0][6, -1])) * unit
        except RuntimeError:
            return np.nan

    return solve


def main(starts: int = 20) -> None:
    print("| Tour | Final mass, kg | CasADi's | Starts: converged, near its best ", end="")
    print("| CasADi, s for each of those | Ours, s | Times as fast |\n" + "|---" * 7 + "|")
    missions = lt.Mission.load("sample-return"), lt.Mission.from_dict(EARTH_ASSIST)
    for name, mission in zip(("sample return", "Earth assist"), missions, strict=True):
        mission = mission.set({"search.certify": False})
        mission.solve()
        began = time.process_time()
        ours, seconds = mission.solve(), time.process_time() - began
        solve, random = peer(mission.model.spec()), np.random.default_rng(0)
        solve(np.random.default_rng(1))  # builds the derivatives
        began = time.process_time()
        masses = np.array([solve(random) for _ in range(starts)])
        spent, best = time.process_time() - began, np.fmax.reduce(masses)
        near = np.sum(masses >= (1 - NEAR) * best)
        print(
            f"| {name} | {ours.final_mass_kg:.3f} | {best:.3f} | {np.isfinite(masses).sum()}, "
            f"{near} of {starts} | {spent / near:.1f} | {seconds:.1f} | "
            f"{spent / near / seconds:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
