"""A solved averaged transfer."""

from dataclasses import dataclass

import numpy as np

from lt_jax._cached import cached_property
from lt_jax._types import Json, PyTree
from lt_jax.control.runtime.kernel import on_host
from lt_jax.transfers.averaged.batch import PATIENT, attempts_from, cost_of, solve_rows, taken
from lt_jax.transfers.averaged.case import Case, Numerics, case_of
from lt_jax.transfers.averaged.figures import FAULTS
from lt_jax.transfers.averaged.history import STEPS, history
from lt_jax.transfers.averaged.scope import left_out
from lt_jax.transfers.averaged.shooting import Attempt, Root, numbers_of, solve_differentiably
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.orbit.operations import dates
from lt_jax.transfers.orbit.outcome import Figures
from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.outcome import Variable

NUMBERS = (
    "duration_days",
    "propellant_kg",
    "final_mass_kg",
    "delta_v_km_s",
    "revolutions",
    "min_periapsis_altitude_km",
    "max_apoapsis_altitude_km",
    "shadow_days",
    "longest_eclipse_minutes",
)
"""The figures of a summary, and of each cell of a map."""
_ELEMENTS = {
    "periapsis_radius_km": ("km", "mean periapsis radius"),
    "apoapsis_radius_km": ("km", "mean apoapsis radius"),
    "semi_major_axis_km": ("km", "mean semi-major axis"),
    "eccentricity": ("1", "mean eccentricity"),
    "inclination_deg": ("deg", "mean inclination"),
    "raan_deg": ("deg", "mean right ascension of the ascending node"),
    "argp_deg": ("deg", "mean argument of periapsis"),
}
_HISTORIES = {
    "time_days": ("day", "time since launch"),
    "revolution": ("1", "revolutions of true longitude since launch"),
    "mass_kg": ("kg", "mass"),
    "eclipse_minutes": ("min", "time in shadow on a revolution"),
    **_ELEMENTS,
}


@dataclass(frozen=True, eq=False)
class AveragedOutcome:
    """An extremal of the averaged model, in physical units. It is no path that can be flown."""

    model: Model
    case: Case
    numerics: Numerics
    root: Root
    resolution_error: float
    """The share by which the cost changed when the steps, nodes or smoothing were last refined."""

    @cached_property
    def history(self) -> dict[str, np.ndarray]:
        """The mean elements along the flight, solved again with a step for each sample."""
        finer = self.numerics._replace(steps=max(self.numerics.steps, 1.0 * STEPS))
        start = attempts_from([self.root.seed], self.root.jacobian)
        root = taken(solve_rows(self.case, finer, numbers_of(self.case)[None], start), 0)
        solved = (finer, root.seed) if root.converged else (self.numerics, self.root.seed)
        found: PyTree = on_host(history(self.case, *solved))
        return found

    @property
    def cost(self) -> float:
        """The duration in days or the propellant in kg, whichever is minimised."""
        return float(cost_of(self.case, self.root))

    @property
    def seed(self) -> np.ndarray:
        """The vector of an `AveragedSeed`, from which this solution or a neighbour's is found
        again."""
        return np.asarray(self.root.seed)

    def fault(self) -> str | None:
        """Why this extremal is rejected for its mission; None if it is accepted."""
        if not (fault := FAULTS[int(self.root.figures["fault"])]):
            return None
        figures = (
            "It takes {propellant_kg:.6g} kg and {revolutions:.4g} revolutions, at altitudes of "
            "{min_periapsis_altitude_km:.0f} to {max_apoapsis_altitude_km:.0f} km"
        )
        return f"{fault}. {figures.format(**self.root.figures)}"

    def summary(self) -> Json:
        """The JSON object of `lt-jax solve --json`."""
        spec = self.model.spec
        return {key: float(self.root.figures[key]) for key in NUMBERS} | {
            "converged": True,
            "model": "averaged",
            "left_out": left_out(spec),
            "resolution_error": self.resolution_error,
            **({"launch_day": float(spec.launch_day)} if spec.epoch else {}),
            **dates(spec, float(self.root.figures["duration_days"])),
            "final_mean_orbit": {key: float(self.history[key][-1]) for key in _ELEMENTS},
        }

    def variables(self) -> dict[str, Variable]:
        """The histories that are stored and plotted."""
        return {k: Variable(("sample",), self.history[k], *v) for k, v in _HISTORIES.items()}

    def vary(self, spec: OrbitTransfer) -> Figures:
        """Follow this optimum to the nearby transfer `spec`, whose numbers may be traced."""
        start = Attempt(self.root.seed, self.root.jacobian, PATIENT)
        converged, found = solve_differentiably(case_of(self.model, spec), self.numerics, start)
        return Figures(converged, *(found[key] for key in Figures._fields[1:]))
