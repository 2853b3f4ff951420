"""An oracle for orbit transfers that shares no code with the package."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline


def fly(result, extra=lambda days, position: 0.0):
    """The miss in km, when SciPy flies a result's throttle and inertial thrust direction."""
    spec, data = result.mission.model.spec(), result.dataset
    seconds, (mass, thrust, exhaust_speed) = data["time_days"].values * 86400, spec.spacecraft
    push = np.column_stack([data["thrust_direction"], data["throttle"]])
    y = np.r_[data["position_km"][0], data["velocity_km_s"][0], mass]
    for arc in np.split(np.arange(seconds.size), np.flatnonzero(np.diff(seconds) == 0) + 1):
        if arc.size < 2:
            continue
        control = CubicSpline(seconds[arc], push[arc])

        def rates(t, y, control=control):
            *direction, throttle = control(t)
            force = throttle * thrust / 1e3
            gravity = -spec.mu_km3_s2 * y[:3] / np.linalg.norm(y[:3]) ** 3 + extra(t / 86400, y[:3])
            return np.r_[
                y[3:6], gravity + force / y[6] * np.array(direction), -force / exhaust_speed
            ]

        y = solve_ivp(rates, seconds[arc[[0, -1]]], y, "DOP853", rtol=1e-11, atol=1e-11).y[:, -1]
    assert abs(y[6] / result.final_mass_kg - 1) < 1e-6
    return np.linalg.norm(y[:3] - data["position_km"].values[-1])
