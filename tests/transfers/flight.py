"""An oracle for orbit transfers that shares no code with the package."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline


def fly(
    result, extra=lambda days, position: 0.0, days=np.inf, surface=lambda *given: 0.0, engine=None
):
    """The miss in km, when SciPy flies a result's throttle and inertial thrust direction.

    `engine` gives newtons and an exhaust speed in km/s, by the days and the position.
    """
    spec, data = result.mission.model.spec(), result.dataset
    data = data.isel(sample=data["time_days"].values <= days)
    seconds, (mass, thrust, exhaust_speed) = data["time_days"].values * 86400, spec.spacecraft
    push = np.column_stack([data["thrust_direction"], data["throttle"]])
    y = np.r_[data["position_km"][0], data["velocity_km_s"][0], mass]
    for arc in np.split(np.arange(seconds.size), np.flatnonzero(np.diff(seconds) == 0) + 1):
        if arc.size < 2:
            continue
        control = CubicSpline(seconds[arc], push[arc])

        def rates(t, y, control=control):
            *direction, throttle = control(t)
            newtons, speed = engine(t / 86400, y[:3]) if engine else (thrust, exhaust_speed)
            force = throttle * newtons / 1e3
            gravity = -spec.mu_km3_s2 * y[:3] / np.linalg.norm(y[:3]) ** 3 + extra(t / 86400, y[:3])
            gravity += surface(t / 86400, y[:3], y[3:6], y[6])
            return np.r_[y[3:6], gravity + force / y[6] * np.array(direction), -force / speed]

        y = solve_ivp(rates, seconds[arc[[0, -1]]], y, "DOP853", rtol=1e-11, atol=1e-11).y[:, -1]
    assert abs(y[6] / data["mass_kg"].values[-1] - 1) < 1e-6
    return np.linalg.norm(y[:3] - data["position_km"].values[-1])


def fly_between_two_bodies(result):
    """Likewise in the rotating frame of the Earth and the Moon, with no Sun."""
    mu, length, total = result.mission.model.spec().system
    rate, data = np.sqrt(total / length**3), result.dataset
    seconds, mass = data["time_days"].values * 86400, data["mass_kg"].values
    size = result.acceleration_m_s2 / 1e3 * data["throttle"].values * mass[0] / mass
    push = size[:, None] * data["thrust_direction"].values
    y = np.r_[data["position_km"][0], data["velocity_km_s"][0]]
    for arc in np.split(np.arange(seconds.size), np.flatnonzero(np.diff(seconds) == 0) + 1):
        if arc.size < 2:
            continue
        thrust = CubicSpline(seconds[arc], push[arc])

        def rates(t, y, thrust=thrust):
            pull = thrust(t) + rate * np.array([rate * y[0] + 2 * y[4], rate * y[1] - 2 * y[3], 0])
            for share, place in ((1 - mu, -mu), (mu, 1 - mu)):
                offset = [place * length, 0, 0] - y[:3]
                pull += share * total * offset / np.linalg.norm(offset) ** 3
            return np.r_[y[3:], pull]

        y = solve_ivp(rates, seconds[arc[[0, -1]]], y, "DOP853", rtol=1e-11, atol=1e-11).y[:, -1]
    return np.linalg.norm(y[:3] - data["position_km"].values[-1])
