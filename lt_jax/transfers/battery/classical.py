"""The transfer with no battery, solved from its Hamiltonian by the maximum principle.

The states are y1 to y6 of the linear model, then ∫ δ |W|² dt in the plane and across it. The two
motions are independent and their costs quadratic, so one solve for a shadow serves every Δr and
ΔI, zero included, where the constraint on the tilt would have no gradient.
"""

from functools import lru_cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.control.problem import Gate, Problem
from lt_jax.control.solve import solve
from lt_jax.errors import NoSolutionError
from lt_jax.transfers.battery.schedule import PERIOD, Case

_AGREEMENT = 1e-6
"""The relative difference allowed between the cost from shooting and that in closed form."""


class _Args(NamedTuple):
    s: float
    """The half-width of the shadow, in radians."""
    size: float
    """The value of both Δr and ΔI."""


def _hamiltonian(t: Array, y: Array, costate: Array, throttle: Array, args: _Args) -> Array:
    """H at the acceleration that maximises it, which is W = −ψ_velocity/(2 ψ_cost)."""
    drift = jnp.array([y[2], y[3], 2 * y[3], 3 * y[1] - 2 * y[2], y[5], -y[4]])
    thrust = (costate[2] ** 2 + costate[3] ** 2) / costate[6] + costate[5] ** 2 / costate[7]
    return costate[:6] @ drift - throttle * thrust / 4


def _terminal(t: Array, y: Array, args: _Args) -> Array:
    return jnp.array([y[1], y[2] / 1.5, y[3] + args.size, jnp.hypot(y[4], y[5])]) - args.size


def _payoff(t: Array, y: Array, args: _Args) -> Array:
    return -y[6] - y[7]


def _sunlight(t: Array, y: Array, args: _Args) -> Array:
    return (t - np.pi) ** 2 - args.s**2


@lru_cache(1024)
def _unit_efforts(s: float) -> tuple[float, float]:
    """∫ δ |W|² dt for Δr = 1, and for ΔI = 1 at the better of the two stationary nodes."""
    problem = Problem(
        _hamiltonian,
        initial_state=np.zeros(8),
        terminal=_terminal,
        payoff=_payoff,
        final_time=PERIOD,
        gates=[Gate(_sunlight, depth=s > 0, jumps=False)],  # a gate in time alone has no jumps
    )
    args = _Args(s, 1 - s / np.pi)  # a target that shrinks with the sunlight keeps the scale
    # By symmetry the normal thrust is stationary as sin t and as cos t.
    guesses = [np.array([0, 1, -0.5, 0, *node, -1, -1]) for node in ((1, 0), (0, 1))]
    nodes = [solve(problem, args, guess=guess, throw=False) for guess in guesses]
    best = max(nodes, key=lambda solution: np.nan_to_num(solution.payoff, nan=-np.inf))
    in_plane, across = np.asarray(best.final_state)[6:] / args.size**2
    return float(in_plane), float(across)


def classical_effort(case: Case) -> float:
    """The integral ∫ δ |W|² dt of the optimal transfer with no battery, which is J/(1 + ε)."""
    in_plane, across = _unit_efforts(case.s)
    effort = in_plane * case.delta_r**2 + across * case.delta_i**2
    # In a sliver of sunlight the shooting may fail, or reach the worse node alone.
    if not abs((1 + case.epsilon) * effort / case.classical_cost - 1) < _AGREEMENT:
        raise NoSolutionError(
            f"the {360 - 2 * np.degrees(case.s):.3g} deg of sunlight are too brief to steer by: "
            "lower manoeuvre.shadow_width_deg"
        )
    return effort
