"""Solve a power-limited transfer, and check it."""

import math
from functools import lru_cache

import numpy as np

from lt_jax._types import Json
from lt_jax.errors import NoSolutionError
from lt_jax.transfers.battery.classical import classical_effort
from lt_jax.transfers.battery.flight import Flight, fly
from lt_jax.transfers.battery.linear import Steering
from lt_jax.transfers.battery.masses import mass_budget
from lt_jax.transfers.battery.outcome import BatteryOutcome
from lt_jax.transfers.battery.relaxed import relaxed_bound, relaxed_optima
from lt_jax.transfers.battery.schedule import NEGLIGIBLE, PERIOD, Case, Schedule
from lt_jax.transfers.battery.search import best_arcs, better, break_even_arcs, polished
from lt_jax.transfers.battery.spec import BatteryTransfer
from lt_jax.transfers.battery.symmetric import ThreeArcs, three_arcs, two_arcs
from lt_jax.transfers.outcome import Progress, silent

_SYMMETRIC = {"three-arc": three_arcs, "two-arc": two_arcs}
_MAX_RELATIVE_MISS = 0.5
_ROUNDING = 1e-13
_THINNEST_SHADOW = 5e-6
"""The least half-width of a shadow, in radians.

A thinner one is not resolved, and counts as none.
"""


def solve(
    transfer: BatteryTransfer, *, guess: np.ndarray | None = None, progress: Progress = silent
) -> BatteryOutcome:
    """The best schedule of the transfer's programme, or `NoSolutionError`.

    The search is the same with a `guess`, which only adds one start to the programme "best".
    """
    # The schedule depends on the ratio of Δr to ΔI alone, and their squares may underflow.
    size = math.hypot(transfer.delta_r, transfer.delta_i_rad)
    radial, normal = (round(abs(d) / size, 14) for d in (transfer.delta_r, transfer.delta_i_rad))
    s = math.radians(transfer.shadow_width_deg) / 2
    case = Case(radial, normal, s * (s > _THINNEST_SHADOW), transfer.epsilon, transfer.eta)

    progress("solving the classical transfer")
    effort = classical_effort(case) * size**2
    progress("finding where the battery breaks even")
    marginal = _marginal_arcs(case._replace(eta=0.0), transfer.programme, transfer.max_arcs)
    progress(f"optimising the {transfer.programme} programme")
    if transfer.programme == "best":
        arcs, extras = _best(case, transfer.max_arcs, marginal, guess)
    else:
        arcs, extras = better(case.sunlit_arcs, _SYMMETRIC[transfer.programme](case), case), {}
    schedule = Schedule.of_arcs(arcs, case).merged()
    if transfer.programme == "three-arc":
        study = ThreeArcs(schedule.arcs[0, 1].clip(max=np.pi - case.s), case.s)
        extras = {
            "tau": float(study.tau),
            "tau1": float(study.tau1),
            "scenario": int(study.scenario),
        }

    pays = bool(schedule.capacity > NEGLIGIBLE)
    ratio, n_gamma = (float(schedule.loss(case)), float(schedule.n_gamma)) if pays else (1.0, 1.0)
    xi_b, classical = float(case.eta * schedule.capacity * pays), (1 + case.epsilon) * effort
    losses = [Schedule.of_arcs(a, case).loss(case, break_even=True) for a in (marginal, arcs)]
    masses = transfer.scale and mass_budget(
        transfer.scale, ratio * classical, classical, case.epsilon * n_gamma, xi_b
    )

    progress("flying it in the nonlinear problem")
    steering = Steering.optimal(schedule.moments, transfer.delta_r, transfer.delta_i_rad)
    flight = fly(schedule, steering)
    report = {
        "converged": True,
        "programme": transfer.programme,
        "battery_pays": pays,
        "cost_ratio": ratio,
        **extras,
        "cost": ratio * classical,
        "classical_cost": classical,
        "classical_integral": effort,
        "n_gamma": n_gamma,
        "xi_b": xi_b,
        "break_even_eta": max(0.0, -float(min(losses))),
        "burn_arcs": len(schedule.arcs),
        "arcs": schedule.arcs.tolist(),
        "node_deg": math.degrees(schedule.moments.best_node.clip(0)) if case.delta_i else None,
        **(masses or {}),
        "check": _check(transfer, flight, size),
    }
    return BatteryOutcome(ratio * classical, schedule, steering, flight, transfer.scale, report)


@lru_cache(256)
def _marginal_arcs(case: Case, programme: str, max_arcs: int) -> np.ndarray:
    """The arcs with the highest break-even η. They are cached, as a sweep over η shares them."""
    if programme == "best":
        return break_even_arcs(case, max_arcs)
    return _SYMMETRIC[programme](case, break_even=True)


def _best(
    case: Case, max_arcs: int, marginal: np.ndarray, guess: np.ndarray | None
) -> tuple[np.ndarray, Json]:
    """The arcs of the programme "best", and the summary's entry for the relaxed lower bound."""
    relaxed = relaxed_optima(case)
    bound = relaxed_bound(relaxed[:2], case)
    arcs = best_arcs(case, max_arcs, [marginal, *(optimum.arcs for optimum in relaxed)], bound)
    if guess is not None and np.isfinite(guess).all():
        given = Schedule.of_arcs(np.sort(np.clip(guess, 0, PERIOD)).reshape(-1, 2), case).arcs
        if 0 < len(given) <= max_arcs:
            arcs = better(arcs, polished(given, case), case)
    bound = min(1.0, bound, relaxed_bound([Schedule.of_arcs(arcs, case)], case))
    return arcs, {"relaxed_cost_ratio": bound}


def _check(transfer: BatteryTransfer, flight: Flight, size: float) -> dict[str, float]:
    position, velocity = flight.miss(transfer.delta_r, transfer.delta_i_rad)
    miss = np.maximum(np.max([position, velocity]) - _ROUNDING, 0).item()
    if not miss <= _MAX_RELATIVE_MISS * size:
        raise NoSolutionError(
            "the manoeuvre is too large for the linear model: flown in the two-body problem, it "
            f"misses the target by {miss / size:.0%} of its own size, and {_MAX_RELATIVE_MISS:.0%} "
            "is allowed. Lower manoeuvre.delta_r and delta_i_rad, and repeat it over revolutions"
        )
    check = {"relative_miss": miss / size, "position_miss": position, "velocity_miss": velocity}
    if (scale := transfer.scale) is not None:
        check["position_miss_km"] = position * scale.radius_km
        check["velocity_miss_m_s"] = velocity * 1e3 * scale.radius_km / scale.time_unit_s
    return check
