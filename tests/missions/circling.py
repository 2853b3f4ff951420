"""A result in closed form, for testing what is done with results without solving anything."""

import numpy as np

import lt_jax as lt
from lt_jax.transfers.outcome import Variable

RADIUS_KM, TILT = 20000.0, np.radians(30)
RATE = np.sqrt(398600.4418 / RADIUS_KM**3)
PERIOD_S = 2 * np.pi / RATE


def state_at(seconds):
    """Position and velocity on an inclined circular orbit of the Earth."""
    angle = RATE * np.asarray(seconds)[..., None]
    first, second = np.array([[1.0, 0.0, 0.0]]), np.array([[0.0, np.cos(TILT), np.sin(TILT)]])
    position = RADIUS_KM * (np.cos(angle) * first + np.sin(angle) * second)
    return position, RADIUS_KM * RATE * (np.cos(angle) * second - np.sin(angle) * first)


class Circling:
    """An outcome sampled at the given times, whose engine is off after `cut_off_s`."""

    cost = 0.0
    seed = np.array([1.0, 2.0, 3.0])

    def __init__(self, seconds, cut_off_s=np.inf):
        self.seconds, self.cut_off_s = np.asarray(seconds, float), cut_off_s

    def summary(self):
        return {
            "converged": True,
            "duration_days": float(self.seconds[-1] / 86400),
            "propellant_kg": 1.5,
            "revolutions": float(self.seconds[-1] / PERIOD_S),
            "shadow_revolutions": [[1, 35], [40, 40]],
            "min_thrust_distance_km": float("nan"),
            "check": {"position_miss_km": 1e-6, "velocity_miss_m_s": 2e-7, "passed": True},
        }

    def variables(self):
        seconds = self.seconds
        position, velocity = state_at(seconds)
        ones = np.ones_like(seconds)
        scalars = {
            "time_days": (seconds / 86400, "days"),
            "revolution": (seconds / PERIOD_S, "1"),
            "mass_kg": (1000 - 1e-6 * seconds, "kg"),
            "throttle": (1.0 * (seconds <= self.cut_off_s), "1"),
            "switching_function": (np.tanh((self.cut_off_s - seconds) / PERIOD_S), "1"),
            "semi_major_axis_km": (RADIUS_KM * ones, "km"),
            "eccentricity": (0 * ones, "1"),
            "inclination_deg": (30 * ones, "deg"),
            "pitch_deg": (np.degrees(RATE * seconds) % 360 - 180, "deg"),
            "yaw_deg": (40 * np.cos(RATE * seconds), "deg"),
        }
        vectors = {
            "position_km": (position, "km"),
            "velocity_km_s": (velocity, "km/s"),
            "thrust_direction": (velocity / (RADIUS_KM * RATE), "1"),
        }
        return {
            name: Variable(("sample", "axis")[: values.ndim], values, units, name)
            for name, (values, units) in (scalars | vectors).items()
        }


def circling(seconds, changes=None, *, example="geo-short", cut_off_s=np.inf):
    """The closed form as the result of an example."""
    return lt.Result.from_outcome(lt.Mission.load(example, changes), Circling(seconds, cut_off_s))
