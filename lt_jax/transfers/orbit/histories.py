"""What a result keeps of an orbit transfer's path: its variables, and its final orbit."""

import math

import numpy as np

from lt_jax.astro.bodies import DAY_S
from lt_jax.physics.limits.physical import periapsis_km
from lt_jax.physics.states import PREFIX
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.outcome import Variable
from lt_jax.transfers.sampling import Samples
from lt_jax.transfers.verify import audit, textbook

_ELEMENTS = {
    "semi_major_axis_km": ("km", "semi-major axis"),
    "eccentricity": ("1", "eccentricity"),
    "inclination_deg": ("deg", "inclination"),
    "raan_deg": ("deg", "right ascension of the ascending node"),
    "argp_deg": ("deg", "argument of periapsis"),
    "true_anomaly_deg": ("deg", "true anomaly"),
}
_HISTORIES = {
    "time_days": ("day", "time since launch"),
    "revolution": ("1", "revolutions of true longitude since launch"),
    "position_km": ("km", "position"),
    "velocity_km_s": ("km/s", "velocity"),
    "mass_kg": ("kg", "mass"),
    "throttle": ("1", "share of the full thrust"),
    "thrust_direction": ("1", "unit vector along the primer"),
    "pitch_deg": ("deg", "thrust angle in the plane, from the transverse towards the radial"),
    "yaw_deg": ("deg", "thrust angle out of the plane, towards the angular momentum"),
    "switching_function": ("1", "|primer|/mass less the costate of mass over the exhaust speed"),
    **_ELEMENTS,
    "power_kw": ("kW", "power that is available to the thrusters"),
    "thrust_n": ("N", "thrust at full throttle"),
    "isp_s": ("s", "specific impulse"),
    "c3_km2_s2": ("km2/s2", "twice the energy per unit of mass"),
}


def variables(
    model: Model, leg: Leg, samples: Samples, eclipses: np.ndarray
) -> dict[str, Variable]:
    """The histories, and a table of the `eclipses`, each given by its first and last sample."""
    history, spec = dict(samples), model.spec
    if spec.plant:
        history["isp_s"] = 1e3 * history["exhaust_speed_km_s"] / spec.plant.g0_m_s2
    if model.has_energy:
        radius, speed = (textbook.length(history[k]) for k in ("position_km", "velocity_km_s"))
        history["c3_km2_s2"] = speed**2 - 2 * spec.mu_km3_s2 / radius
    added = {PREFIX + x.name: ("", f"the user's {x.name}") for x in leg.coordinates.states}
    variables = {
        key: Variable(("sample", "axis")[: history[key].ndim], history[key], *label)
        for key, label in (_HISTORIES | added).items()
        if key in history
    }
    if len(eclipses):
        entry, leaving = history["time_days"][eclipses].T
        number = np.floor(history["revolution"][eclipses[:, 0]] + 1e-9).astype(int) + 1
        table = {
            "eclipse_revolution": (number, "1", "revolution of entry, counted from 1"),
            "eclipse_entry_days": (entry, "day", "entry into the shadow, since launch"),
            "eclipse_exit_days": (leaving, "day", "exit from the shadow, since launch"),
            "eclipse_duration_s": ((leaving - entry) * DAY_S, "s", "time in the shadow"),
        }
        variables |= {key: Variable(("eclipse",), *row) for key, row in table.items()}
    return variables


def final_orbits(spec: OrbitTransfer, history: Samples) -> dict[str, dict[str, float]]:
    """The summary's final orbit, and under J2 its mean orbit too if it is closed."""
    final = {key: float(history[key][-1]) for key in _ELEMENTS}
    axis, eccentricity = final["semi_major_axis_km"], final["eccentricity"]
    closed = 1.0 if eccentricity < 1 - 1e-7 else math.nan
    final["semi_major_axis_km"] *= closed if eccentricity < 1 + 1e-7 else 1
    apsides = {
        "periapsis_radius_km": float(periapsis_km(history)[-1]),
        "apoapsis_radius_km": closed * axis * (1 + eccentricity),
    }
    orbits = {"final_orbit": apsides | final}
    if spec.environment.j2_km2 and closed == 1:
        orbits["final_mean_orbit"] = _mean_orbit(spec, history)
    return orbits


def _mean_orbit(spec: OrbitTransfer, history: Samples) -> dict[str, float]:
    """The mean elements at arrival. An angle that is noise is 0."""
    last = audit.points_of(history)[-1]
    r, v = textbook.mean_state(spec, last[:3], last[3:6])
    h = np.cross(r, v)
    apse, tilt = np.cross(v, h) / spec.mu_km3_s2 - r / np.linalg.norm(r), np.hypot(*h[:2])
    node = math.atan2(h[0], -h[1]) * (tilt > 1e-6 * abs(h[2]))
    line, e = np.array([math.cos(node), math.sin(node), 0]), float(np.linalg.norm(apse))
    argp = math.atan2(np.cross(line, apse) @ h / np.linalg.norm(h), line @ apse) * (e > 1e-6)
    axis = float(h @ h / spec.mu_km3_s2 / (1 - e**2))
    return {
        "periapsis_radius_km": axis * (1 - e),
        "apoapsis_radius_km": axis * (1 + e),
        "semi_major_axis_km": axis,
        "eccentricity": e,
        "inclination_deg": math.degrees(math.atan2(tilt, h[2])),
        "raan_deg": round(math.degrees(node), 9) % 360,
        "argp_deg": round(math.degrees(argp), 9) % 360,
    }
