"""A classic problem in CasADi: Radau collocation on a fixed mesh, solved by IPOPT."""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from classic_problems import Classic

import lt_jax as lt

_DEGREE = 4
_POINTS = np.array(ca.collocation_points(_DEGREE, "radau"))
_SLOPES, _, _WEIGHTS = map(np.array, ca.collocation_coeff(list(_POINTS)))
_QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes", "ipopt.max_iter": 500}
_WARM = {
    "ipopt.warm_start_init_point": "yes",
    "ipopt.warm_start_bound_push": 1e-6,
    "ipopt.warm_start_mult_bound_push": 1e-6,
    "ipopt.warm_start_slack_bound_push": 1e-6,
    "ipopt.mu_init": 1e-6,
}


class Peer:
    """On `count` intervals, with a control at each point. Its first guess is our solution."""

    def __init__(self, classic: Classic, count: int, ours: lt.Solution, tolerance: float) -> None:
        self.tolerance, edges = tolerance, _mesh(classic, count)
        shares = (edges[:-1, None] + np.diff(edges)[:, None] * _POINTS).ravel()
        x0, u0 = (np.asarray(f(shares * ours.final_time)) for f in (ours.state, ours.u))
        lower, upper = map(np.asarray, classic.controls.bounds(None))
        if classic.split:
            u0 = np.maximum(np.hstack([u0, -u0]), 0)
            lower, upper = np.zeros(2 * lower.size), np.append(upper, -lower)
        elif np.all(upper - lower > 6.28) and classic.smooth:
            u0, lower, upper = np.unwrap(u0, axis=0), lower - 7, upper + 7  # an angle may go round
        x, u = ca.SX.sym("x", *x0.shape[::-1]), ca.SX.sym("u", *u0.shape[::-1])
        p, end = ca.SX.sym("p"), ca.SX.sym("end")
        rates, running, room = _at_point(classic, x0.shape[1], u0.shape[1]).map(shares.size)(
            end * shares[None], x, u
        )
        nodes, cost, defects = ca.horzcat(ca.vertcat(*classic.start(p)), x), 0, []
        for k, width in enumerate(np.diff(edges)):
            a, b = k * _DEGREE, (k + 1) * _DEGREE
            defects.append(ca.vec(nodes[:, a : b + 1] @ _SLOPES - end * width * rates[:, a:b]))
            cost += end * width * (running[:, a:b] @ _WEIGHTS)
        equal = ca.vertcat(*defects, *classic.target(x[:, -1]))
        self.program = {
            "x": ca.vertcat(ca.vec(x), ca.vec(u), end),
            "p": p,
            "f": cost + classic.cost(end, x[:, -1]),
            "g": ca.vertcat(equal, ca.vec(room)),
        }
        free = np.full(x0.size, np.inf)
        self.bounds = {
            "lbx": np.hstack([-free, np.tile(lower, shares.size), classic.time or 0]),
            "ubx": np.hstack([free, np.tile(upper, shares.size), classic.time or np.inf]),
            "lbg": 0,
            "ubg": np.append(np.zeros(equal.numel()), np.full(room.numel(), np.inf)),
        }
        guess = np.hstack([x0.ravel(), u0.ravel(), ours.final_time])
        solver = self._solver({"ipopt.mu_init": 1e-5})
        self.found = solver(x0=guess, p=1, **self.bounds)
        self.cost = float(self.found["f"]) if solver.stats()["success"] else np.nan

    def _solver(self, options: dict) -> Any:
        exact = {"ipopt.tol": self.tolerance, "ipopt.bound_relax_factor": 0}
        return ca.nlpsol("peer", "ipopt", self.program, _QUIET | exact | options)

    def warm(self) -> Callable[[float], tuple[float, float]]:
        """The cost and its slope at another p, from the unknowns and the multipliers at 1."""
        solver, found = self._solver(_WARM), self.found
        start = {"x0": found["x"], "lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
        given = start | {name: ca.DM(bound) for name, bound in self.bounds.items()}

        def solve(p: float) -> tuple[float, float]:
            found = solver(p=p, **given)
            return float(found["f"]), -float(found["lam_p"])

        return solve


def _mesh(classic: Classic, count: int) -> np.ndarray:
    """Even; but over a long horizon, geometric from each end."""
    even = np.linspace(-1, 1, count + 1)
    if (classic.time or 0) < 100:
        return (even + 1) / 2
    return (
        1 + np.sign(even) * (1 - (classic.time ** (1 - abs(even)) - 1) / (classic.time - 1))
    ) / 2


def _at_point(classic: Classic, states: int, controls: int) -> Any:
    t, x, w = ca.SX.sym("t"), ca.SX.sym("x", states), ca.SX.sym("w", controls)
    u = size = w
    if classic.split:
        plus, minus = ca.vertsplit(w, controls // 2)
        u, size = plus - minus, plus + minus
    room = list(classic.limits(t, x)) if classic.limits else []
    if isinstance(classic.controls, lt.Ball):
        room.append(float(classic.controls.radius) ** 2 - ca.sumsqr(u))
    running = classic.running(t, x, size) if classic.running else 0
    outputs = ca.vertcat(*classic.rates(t, x, u)), ca.SX(running), ca.vertcat(ca.SX(0, 1), *room)
    return ca.Function("point", [t, x, w], outputs)
