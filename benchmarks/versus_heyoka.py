"""lt_jax against heyoka on geo-medium, in one run, on the same cores, at the same true error.

    python benchmarks/versus_heyoka.py [--map FILE.png]

The error is that of the final state and costate, against heyoka at machine precision. heyoka
gets the loosest tolerance, in half decades, whose error is at most twice ours. `--map` adds the
24 x 24 eclipse map, which takes some minutes, and draws it.
"""

import argparse
import dataclasses
import time
from collections.abc import Callable
from typing import Any

import equinox as eqx
import heyoka as hy
import heyoka_peer as peer
import jax
import numpy as np
from lt_jax.transfers.orbit.problem import end_of, pose, shoot

import lt_jax as lt
from lt_jax.control.batch import core_count, in_threads
from lt_jax.control.extremal import bind
from lt_jax.control.shooting import Shooting
from lt_jax.transfers.orbit import averaged
from lt_jax.transfers.orbit.model import model_of

MISSION = lt.Mission.load("geo-medium", {"transfer.revolutions": 157})
END = 157 * 2 * np.pi
STEP = 15.0
"""Between the cells of the map, in days and in degrees."""


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds that one call takes, and its result."""
    began = time.perf_counter()
    result = jax.block_until_ready(work())
    return time.perf_counter() - began, result


def fastest(work: Callable[[], Any], repeats: int = 15) -> float:
    """The least of several times."""
    return min(timed(work)[0] for _ in range(repeats))


def report(work: str, ours: float, theirs: float, note: str = "") -> None:
    """Print one row."""
    print(
        f"{work:34} {ours * 1e3:9.1f} {theirs * 1e3:9.1f} {theirs / ours:6.2f}  {note}", flush=True
    )


def goal_of(case: Any) -> np.ndarray:
    """The final elements, and the final costates of the mass and the clock."""
    return np.r_[case.target.inverse_size**0.5, 0, 0, 0, 0, case.exhaust_speed, 0]


@eqx.filter_jit
def final_point(shooting: Shooting, y: np.ndarray) -> jax.Array:
    mesh = shooting.residual(y)[1][0]
    return mesh.points[mesh.count]


@eqx.filter_jit
def final_points(shooting: Shooting, ys: np.ndarray) -> jax.Array:
    return jax.lax.map(lambda y: final_point(shooting, y), ys)


@eqx.filter_jit
def flow_and_jacobian(shooting: Shooting, y: np.ndarray) -> tuple[jax.Array, jax.Array]:
    residual, (mesh, _) = shooting.residual(y)
    return residual, shooting.jacobian(y, mesh)


def without_shadow() -> float:
    """The first rows, and the scaling with revolutions. Returns heyoka's tolerance."""
    model = model_of(MISSION.model.spec())
    case, options = (
        model.case()._replace(revolutions=157.0, fix_revolutions=1.0),
        model.options(157),
    )
    guess = lt.Guess(averaged.for_case(averaged.extremals(case)[0], case).guess.costate)
    y, start = np.r_[guess.costate, end_of(case)], np.r_[case.start, guess.costate]
    shooting = Shooting(bind(*pose(case)), options)
    compiling = [
        timed(lambda: final_point(shooting, y))[0],
        timed(lambda: flow_and_jacobian(shooting, y))[0],
        timed(lambda: shoot(case, guess, options))[0],
    ]

    system = peer.equations(case.units.scale, case.exhaust_speed)

    def scalar_flow(tolerance: float) -> np.ndarray:
        integrator = hy.taylor_adaptive(system, start, tol=tolerance, compact_mode=True)
        integrator.propagate_until(END)
        return integrator.state.copy()

    truth = scalar_flow(np.finfo(float).eps)
    error = np.abs(final_point(shooting, y) - truth).max()
    tolerance = next(
        t for t in np.logspace(-8, -15, 15) if np.abs(scalar_flow(t) - truth).max() <= 2 * error
    )
    peer_compiling, shooter = timed(lambda: peer.Shooter(system, tolerance))
    peer_error = np.abs(shooter.flow(start, END) - truth).max()
    print(f"true error: lt_jax {error:.1e}, heyoka {peer_error:.1e} at tolerance {tolerance:.0e}")
    print(
        "compile, s: lt_jax flow {:.1f}, with Jacobian {:.1f}, solve {:.1f};".format(*compiling),
        end=" ",
    )
    print(f"heyoka scalar and batch {peer_compiling:.1f}")
    print(f"{'':34} lt_jax ms heyoka ms  ratio")

    report(
        "one flow",
        fastest(lambda: final_point(shooting, y)),
        fastest(lambda: shooter.flow(start, END)),
    )

    variational = hy.var_ode_sys(system, list(peer.COSTATE), order=1)
    integrator = hy.taylor_adaptive(variational, start, tol=tolerance, compact_mode=True)
    by_variations = timed(lambda: integrator.propagate_until(END))[0]
    by_lanes = fastest(lambda: shooter.flow_and_jacobian(start, END))
    ours = fastest(lambda: flow_and_jacobian(shooting, y))
    exact = integrator.state[14:].reshape(14, 7)[:5]
    off = np.abs(flow_and_jacobian(shooting, y)[1][1:5, :7] - exact[1:]).max() / np.abs(exact).max()
    note = f"variational: {by_variations * 1e3:.0f} ms; our Jacobian is good to {off:.0e}"
    report("flow and Jacobian", ours, min(by_lanes, by_variations), note)

    spread = np.random.default_rng(0).normal(size=(256, 5)) * 0.01
    ys, starts = y + np.pad(spread, [(0, 0), (0, 3)]), start + np.pad(spread, [(0, 0), (7, 2)])
    ours = fastest(lambda: final_points(shooting, ys), 4)
    theirs = fastest(lambda: [shooter.flows(each, END) for each in starts.reshape(-1, 8, 14)], 4)
    report("256 flows, one core", ours, theirs)

    goal = goal_of(case)
    found = shoot(case, guess, options)
    assert np.allclose(shooter.solve(start, END, goal)[1][:7], found.final_state, atol=1e-7)
    ours = fastest(lambda: shoot(case, guess, options))
    report("solve from the averaged guess", ours, fastest(lambda: shooter.solve(start, END, goal)))

    def flows(each: np.ndarray) -> jax.Array:
        return final_point(shooting, each).block_until_ready()

    alone, together = (fastest(lambda m=m: list(m(flows, ys[:64])), 3) for m in (map, in_threads))
    print(f"{core_count()} cores run 64 flows {alone / together:.2f} times as fast as one")
    for revolutions in (100, 300, 1000, 3000):
        slower = case._replace(thrust=157 / revolutions, revolutions=float(revolutions))
        longer = dataclasses.replace(shooting, dynamics=bind(*pose(slower)))
        seconds = fastest(lambda longer=longer: flow_and_jacobian(longer, y), 5)
        print(f"{revolutions:5} revs: {seconds / revolutions * 1e6:.0f} µs each, with Jacobian")
    return tolerance


def peer_cell(shooter: peer.ShadowShooter, cells: Any, day: float, node: float) -> tuple:
    """The seconds that heyoka takes from the cell one day step before, and its final mass."""
    here = {"launch_day": day, "initial.raan_deg": node}
    before = lt.cell(cells, here | {"launch_day": day - STEP})
    case = model_of(before.mission.set(here).model.spec()).case()
    clocks = np.linspace(0, 0.56, 60)
    sun = np.asarray(jax.vmap(case.surroundings.sun)(clocks * case.units.clock_days))
    sun = sun / np.linalg.norm(sun, axis=1, keepdims=True)
    shooter.sun = np.polyfit(clocks, sun, peer.SUN_DEGREE).ravel()
    shooter.first_longitude = first = float(case.start_longitude)
    start = np.r_[case.start, before.solution.solution.guess.costate]
    seconds, (found, last) = timed(lambda: shooter.solve(start, first + END, goal_of(case)))
    return seconds, last[5] * case.mass_kg if np.isfinite(found).all() else np.nan


def eclipse_map(tolerance: float, picture: str) -> None:
    """Our whole sweep, against a sample of its cells that heyoka solves from their neighbours."""
    from lt_jax.plot import overview

    mission = MISSION.set({"environment.shadow": "cylinder"})
    compiling, _ = timed(mission.solve)
    over = dict.fromkeys(["launch_day", "initial.raan_deg"], np.arange(24) * STEP)
    seconds, cells = timed(lambda: lt.sweep(mission, over))
    overview(cells).savefig(picture, dpi=90)
    print(f"we solved {int(cells['converged'].sum())} of 576 in {seconds:.0f} s, each checked")

    model = model_of(mission.model.spec())
    units, exhaust_speed = model.units, model.case().exhaust_speed
    radius = model.spec.body_radius_km / units.length_km
    peer_compiling, shooter = timed(
        lambda: peer.ShadowShooter(units.scale, exhaust_speed, radius, tolerance)
    )
    sample = np.random.default_rng(0).integers(1, 24, (48, 2)) * STEP
    times, masses = np.transpose([peer_cell(shooter, cells, *cell) for cell in sample])
    ours = [cells["final_mass_kg"].loc[day, node] for day, node in sample]
    solved, agreed = np.isfinite(masses), np.sum(np.abs(masses - ours) < 0.02)
    print(f"heyoka solved {solved.sum()} of {len(sample)}, {agreed} within 0.02 kg of ours")
    each = seconds / int(cells["converged"].sum())
    report("map, a solved cell, all cores", each, times.sum() / solved.sum() / core_count())
    report("the same, heyoka's failures free", each, times[solved].mean() / core_count())
    print(f"compile, s: lt_jax {compiling:.0f}, heyoka {peer_compiling:.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--map", metavar="FILE.png")
    picture = parser.parse_args().map
    matched = without_shadow()
    if picture:
        eclipse_map(matched, picture)
