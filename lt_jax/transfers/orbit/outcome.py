"""A solved and checked orbit transfer."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.astro.bodies import DAY_S
from lt_jax.control.solution import Solution
from lt_jax.control.solve import solve
from lt_jax.transfers.orbit import seeds, trajectory
from lt_jax.transfers.orbit.case import MASS, Case
from lt_jax.transfers.orbit.check import MISS_LIMIT, Check, check
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.orbit.problem import case_of, pose
from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.outcome import Variable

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
}


class Figures(NamedTuple):
    """The numbers of an optimum, as JAX scalars; NaN unless `converged`."""

    converged: Array
    duration_days: Array
    propellant_kg: Array
    final_mass_kg: Array
    delta_v_km_s: Array
    revolutions: Array


def figures(solution: Solution, case: Case, xp: Any = jnp) -> Figures:
    """The numbers of a solution of `case`, by JAX or by NumPy."""
    x, flown = xp.asarray(solution.final_state), xp.asarray(solution.final_time) / case.units.scale
    return Figures(
        solution.converged,
        case.days(x),
        (1 - x[MASS]) * case.mass_kg,
        x[MASS] * case.mass_kg,
        xp.log(1 / x[MASS]) * case.exhaust_speed * case.units.speed_km_s,
        xp.where(case.fix_revolutions, case.revolutions, (flown - case.start_longitude) / math.tau),
    )


@dataclass(frozen=True, eq=False)
class OrbitOutcome:
    """An extremal of an orbit transfer, in physical units."""

    model: Model
    solution: Solution

    @cached_property
    def case(self) -> Case:
        """The numbers of the problem that was solved."""
        return case_of(self.solution)

    @cached_property
    def history(self) -> trajectory.Samples:
        """The whole trajectory, sampled."""
        return trajectory.history(self.solution)

    @cached_property
    def check(self) -> Check:
        """The miss of an independent flight."""
        return check(self.solution, rendezvous=self.model.rendezvous)

    @property
    def cost(self) -> float:
        """Days or kilograms."""
        found = figures(self.solution, self.case, np)
        return float(found.duration_days if self.case.time_weight else found.propellant_kg)

    @property
    def seed(self) -> np.ndarray:
        """The unknowns, in a form that carries over to a neighbouring mission."""
        return seeds.pack(self.model, self.solution)

    def at_revolutions(self, revolutions: Any) -> trajectory.Samples:
        """The stored histories, at a vector of fractional revolutions since the start."""
        return trajectory.at_revolutions(self.solution, revolutions)

    def fault(self) -> str | None:
        """Why this extremal is no answer to its mission, if it is not."""
        spec, history = self.model.spec, self.history
        radius = np.linalg.norm(history["position_km"], axis=1)
        near = np.cos(np.radians(history["true_anomaly_deg"])) > math.cos(math.radians(6))
        periapsis = history["semi_major_axis_km"] * (1 - history["eccentricity"])
        lowest = np.where(near, periapsis, radius)[1:-1].min(initial=radius.min())
        if lowest < spec.body_radius_km:
            return (
                f"the optimal path passes through the central body, {lowest:.0f} km from its "
                "centre; start from a higher periapsis, or split the transfer in two"
            )
        if history["mass_kg"].min() <= 0:
            return "the spacecraft runs out of mass"
        if self.case.excess_speed is not None and not self._leaves_along_primer():
            return "the excess speed is against the primer vector"
        nearest, farthest, *_ = spec.selection
        low, high = self._thrust_distances()
        if low < (nearest or 0) or high > (farthest or math.inf):
            return f"it thrusts from {low:.6g} to {high:.6g} km, outside what [search] allows"
        fewest, most = self.model.allowed_revolutions
        if not fewest <= self.case.revolutions <= most and self.case.revolutions > 0:
            return f"its {self.case.revolutions:.4g} revolutions are outside what [search] allows"
        if not self.check.relative_miss <= MISS_LIMIT:
            return f"flown again, its control misses by {self.check.position_miss_km:.3g} km"
        return None

    def summary(self) -> dict[str, Any]:
        """The JSON object of `lt-jax solve --json`."""
        history, eclipses = self.history, self._eclipses()
        numbers = {k: float(v) for k, v in figures(self.solution, self.case, np)._asdict().items()}
        if numbers["revolutions"] % 1 == 0:
            numbers["revolutions"] = int(numbers["revolutions"])
        burning = self._burning()
        first_of_arc = np.diff(burning.astype(int), prepend=-1) != 0
        final = {key: float(history[key][-1]) for key in _ELEMENTS}
        axis, eccentricity = final["semi_major_axis_km"], final["eccentricity"]
        low, high = self._thrust_distances()
        return numbers | {
            "converged": True,
            "burn_arcs": int(np.sum(first_of_arc & burning)),
            "coast_arcs": int(np.sum(first_of_arc & ~burning)),
            "min_thrust_distance_km": low,
            "max_thrust_distance_km": high,
            "shadow_days": float(np.sum(np.diff(history["time_days"][eclipses]))),
            "shadow_revolutions": _ranges(history["revolution"][eclipses]),
            "grazing_fade": self.case.grazing,
            "initial_true_anomaly_deg": float(history["true_anomaly_deg"][0].round(9) % 360),
            "final_orbit": {
                "periapsis_radius_km": axis * (1 - eccentricity),
                "apoapsis_radius_km": axis * (1 + eccentricity),
                **final,
            },
            "check": {
                "position_miss_km": self.check.position_miss_km,
                "velocity_miss_m_s": self.check.velocity_miss_m_s,
                "passed": self.check.relative_miss <= MISS_LIMIT,
            },
        }

    def variables(self) -> dict[str, Variable]:
        """The histories, and the table of eclipses if there are any."""
        history = self.history
        variables = {
            key: Variable(("sample", "axis")[: history[key].ndim], history[key], *label)
            for key, label in _HISTORIES.items()
        }
        if len(eclipses := self._eclipses()):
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

    def vary(self, spec: OrbitTransfer) -> Figures:
        """The same local optimum of a nearby transfer, whose numbers may be traced."""
        case = seeds.carry_over(self.model, self.case, spec)
        return figures(solve(*pose(case), guess=self.solution, throw=False), case)

    def _burning(self) -> np.ndarray:
        """For each interval between samples that takes time, whether the engine runs."""
        throttle = self.history["throttle"]
        return (throttle[:-1] + throttle[1:] > 1e-6)[np.diff(self.history["time_days"]) > 1e-9]

    def _thrust_distances(self) -> tuple[float, float]:
        """NaN if the engine never runs."""
        radius = np.linalg.norm(self.history["position_km"][self.history["throttle"] > 0], axis=1)
        return (float(radius.min()), float(radius.max())) if radius.size else (math.nan, math.nan)

    def _eclipses(self) -> np.ndarray:
        """The first and last sample of each pass through the shadow, penumbra included."""
        edges = len(self.solution.dynamics.edges)
        if not edges:
            return np.zeros((0, 2), int)
        dark = ~np.asarray(self.solution.mesh.modes)[self.history["step"], edges - 1]
        passes = np.flatnonzero(np.diff(dark, prepend=False, append=False)).reshape(-1, 2)
        passes[:, 1] -= 1
        return passes[np.diff(self.history["time_days"][passes])[:, 0] > 0]

    def _leaves_along_primer(self) -> bool:
        planet = np.asarray(
            self.case.to_physical(
                self.case.units.scale * self.case.start_longitude, self.case.start
            )[1]
        )
        return bool(
            (self.history["velocity_km_s"][0] - planet) @ self.history["thrust_direction"][0] > 0
        )


def _ranges(passes: np.ndarray) -> list[list[int]]:
    """The revolutions that passes touch, counted from 1, as inclusive ranges."""
    ranges: list[list[int]] = []
    for entry, leaving in passes:
        first, last = math.floor(entry + 1e-9) + 1, math.ceil(leaving - 1e-9)
        if ranges and first <= ranges[-1][1] + 1:
            ranges[-1][1] = last
        else:
            ranges.append([first, last])
    return ranges
