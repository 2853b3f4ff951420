"""The transfer to GEO in heyoka: the same Hamiltonian, states and scales as lt_jax's."""

from collections.abc import Callable

import heyoka as hy
import numpy as np
from scipy.optimize import root

LANES = 8
SUN_DEGREE = 8
X = hy.make_vars("v", "f", "g", "h", "k", "mass", "clock")
COSTATE = hy.make_vars(*(f"of_{name}" for name in "vfghkmc"))
THROTTLE = hy.par[0]


def hamiltonian(
    longitude: hy.expression,
    scale: float,
    exhaust_speed: float,
    throttle: object,
    push: Callable[[np.ndarray], np.ndarray] | None = None,
) -> hy.expression:
    """K, with the true longitude as the independent variable. `push` is a force of position."""
    (v, f, g, h, k, mass, _), (of_v, of_f, of_g, of_h, of_k, of_mass, of_clock) = X, COSTATE
    cos, sin = hy.cos(longitude), hy.sin(longitude)
    w, z = 1 + f * cos + g * sin, h * sin - k * cos
    lever = 1 / (v * w)
    radial = (of_f * sin - of_g * cos) / v
    transverse = lever * (of_f * ((w + 1) * cos + f) + of_g * ((w + 1) * sin + g) - of_v * v)
    normal = lever * (z * (f * of_g - g * of_f) + (1 + h**2 + k**2) / 2 * (of_h * cos + of_k * sin))
    coasting, acceleration = of_clock - of_mass * (throttle / exhaust_speed), throttle / mass
    rate = w**2 * v**3
    if push is not None:
        size = 1 / (1 + h**2 + k**2)
        first = size * np.array([1 + h**2 - k**2, 2 * h * k, -2 * k])
        second = size * np.array([2 * h * k, 1 - h**2 + k**2, 2 * h])
        pole = size * np.array([2 * k, -2 * h, 1 - h**2 - k**2])
        axes = np.array([first * cos + second * sin, second * cos - first * sin, pole])
        local = axes @ push(axes[0] * (lever / v))
        coasting += radial * local[0] + transverse * local[1] + normal * local[2]
        rate += scale * lever * z * local[2]
    period = 1 / rate
    b = scale * lever * z * period
    q, beta = normal - coasting * b, acceleration * b
    y = (hy.sqrt(q**2 + (1 - beta**2) * (radial**2 + transverse**2)) - q * beta) / (1 - beta**2)
    return scale * (coasting + acceleration * y) * period


def equations(
    scale: float, exhaust_speed: float, throttle: object = 1.0, push: Callable | None = None
) -> list:
    """The canonical equations, by reverse-mode differentiation."""
    value = hamiltonian(hy.time, scale, exhaust_speed, throttle, push)
    gradient = hy.diff_tensors([value], diff_args=[*X, *COSTATE], diff_order=1).gradient
    return list(
        zip([*X, *COSTATE], [*gradient[7:], *(-term for term in gradient[:7])], strict=True)
    )


class Shooter:
    """Shooting for the five costates of the elements, with differences in SIMD lanes.

    With a fixed range and the engine always on, the other two follow from a scaling, so they are
    held; a shadow makes all seven unknown.
    """

    def __init__(self, system: list, tolerance: float, **options: object) -> None:
        settings = {"tol": tolerance, "fast_math": True}
        self.scalar = hy.taylor_adaptive(
            system, np.ones(14), **settings, **options.get("scalar", {})
        )
        self.batch = hy.taylor_adaptive_batch(
            system, np.ones((14, LANES)), **settings, **options.get("batch", {})
        )

    def prepare(self, integrator: object, start: np.ndarray) -> None:
        """Set whatever parameters a flow from `start` needs."""

    def flow(self, start: np.ndarray, end: float) -> np.ndarray:
        self.scalar.time, self.scalar.state[:] = 0.0, start
        self.prepare(self.scalar, start)
        self.scalar.propagate_until(end)
        return self.scalar.state.copy()

    def flows(self, starts: np.ndarray, end: float) -> np.ndarray:
        """Eight flows, one a row."""
        self.batch.set_time(0.0)
        self.batch.state[:] = starts.T
        self.prepare(self.batch, starts[0])
        self.batch.propagate_until(end)
        return self.batch.state.T.copy()

    def flow_and_jacobian(self, start: np.ndarray, end: float) -> tuple[np.ndarray, np.ndarray]:
        ends = self.flows(
            start + 1e-6 * np.eye(LANES, 14, 6) * (np.arange(LANES) > 0)[:, None], end
        )
        return ends[0], (ends[1:] - ends[0]).T / 1e-6

    def solve(
        self, start: np.ndarray, end: float, goal: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The initial and final points for which the elements and the last costates are `goal`."""
        rows, seen = [0, 1, 2, 3, 4, 12, 13], {}

        def residual(costate: np.ndarray) -> np.ndarray:
            if (key := costate.tobytes()) not in seen:
                seen[key] = self.flow(np.r_[start[:7], costate], end)
            miss = seen[key][rows] - goal
            # SciPy has no tolerance on the residual: a zero makes it stop at lt_jax's.
            return miss * (np.abs(miss).max() > 1e-9)

        def jacobian(costate: np.ndarray) -> np.ndarray:
            if (key := (costate.tobytes(), "jacobian")) not in seen:
                point, seen[key] = self.flow_and_jacobian(np.r_[start[:7], costate], end)
                seen.setdefault(key[0], point)
            return seen[key][rows]

        jacobian(start[7:])
        found = root(residual, start[7:], jac=jacobian, method="hybr", options={"maxfev": 40})
        solved = np.where(found.fun.any(), np.nan, found.x)
        return np.r_[start[:7], solved], seen[found.x.tobytes()]


class ShadowShooter(Shooter):
    """With the cylindrical shadow as a terminal event, and the costate jump in its callback.

    The Sun's direction is a polynomial in the clock, whose coefficients are parameters.
    """

    def __init__(self, scale: float, exhaust_speed: float, radius: float, tolerance: float) -> None:
        def gate(longitude: hy.expression) -> tuple[hy.expression, hy.expression]:
            v, f, g, h, k, _, clock = X
            cos, sin, size = hy.cos(longitude), hy.sin(longitude), 1 + h**2 + k**2
            radial = [
                (1 + h**2 - k**2) * cos + 2 * h * k * sin,
                2 * h * k * cos + (1 - h**2 + k**2) * sin,
                2 * (h * sin - k * cos),
            ]
            along = 0
            for axis, component in enumerate(radial):
                sun = hy.expression(0.0)
                for power in range(SUN_DEGREE + 1):
                    sun = sun * clock + hy.par[1 + 3 * power + axis]
                along = along + component * sun
            return along / size + hy.sqrt(1 - (radius * v**2 * (1 + f * cos + g * sin)) ** 2)

        longitude, throttle = hy.make_vars("longitude", "throttle")
        names = [*X, *COSTATE, longitude, throttle]
        edge = hy.diff_tensors([gate(longitude)], diff_args=[*X, longitude], diff_order=1).gradient
        value = hamiltonian(longitude, scale, exhaust_speed, throttle)
        rates = hy.diff_tensors([value], diff_args=COSTATE, diff_order=1).gradient
        self.local = hy.cfunc([value, gate(longitude), *edge, *rates], names)
        self.sun = np.zeros(3 * SUN_DEGREE + 3)
        local = self.local

        def cross(point: np.ndarray, time: float, pars: np.ndarray, sign: int) -> None:
            values, after = np.ascontiguousarray(pars), float(sign > 0)
            before = local(np.r_[point, time, pars[0]], pars=values)
            by_x, by_t, nu = before[2:9], before[9], 0.0
            for _ in range(2):
                there = local(np.r_[point[:7], point[7:] + nu * by_x, time, after], pars=values)
                nu += (before[0] - there[0] - nu * by_t) / (by_t + by_x @ there[10:])
            point[7:] += nu * by_x
            pars[0] = after

        def one(ta: object, sign: int) -> bool:
            cross(ta.state, ta.time, ta.pars, sign)
            return True

        def lane(ta: object, sign: int, i: int) -> bool:
            cross(ta.state[:, i], ta.time[i], ta.pars[:, i], sign)
            return True

        super().__init__(
            equations(scale, exhaust_speed, THROTTLE),
            tolerance,
            scalar={"t_events": [hy.t_event(gate(hy.time), callback=one)]},
            batch={"t_events": [hy.t_event_batch(gate(hy.time), callback=lane)]},
        )
        self.first_longitude = 0.0

    def prepare(self, integrator: object, start: np.ndarray) -> None:
        pars = np.r_[1.0, self.sun]
        pars[0] = self.local(np.r_[start, self.first_longitude, 1.0], pars=pars)[1] > 0
        integrator.pars.T[:] = pars
        (
            integrator.set_time
            if hasattr(integrator, "set_time")
            else lambda t: setattr(integrator, "time", t)
        )(self.first_longitude)
        integrator.reset_cooldowns()
