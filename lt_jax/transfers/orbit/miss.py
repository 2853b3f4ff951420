"""How far the costates of the unperturbed optimum miss in the perturbed field."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from lt_jax.control.dynamics import split
from lt_jax.errors import InputError
from lt_jax.transfers.orbit import seeds
from lt_jax.transfers.orbit.model import model_of
from lt_jax.transfers.orbit.problem import shoot
from lt_jax.transfers.orbit.solve import solve
from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.orbit.trajectory import describe_state
from lt_jax.transfers.outcome import Variable


def unperturbed_miss(spec: OrbitTransfer, strengths: Sequence[float]) -> dict[str, Variable]:
    """The final apsides and inclination less the optimum's, for each factor on the forces."""
    model = model_of(spec)
    case = model.case()
    if not case.surroundings.perturbed:
        raise InputError("the mission has no perturbation: set gravity_degree or third_bodies")
    calm = spec.environment._replace(gravity=None, third_bodies=(), accelerations=())
    case, guess = seeds.unpack(model, case, solve(spec._replace(environment=calm)).seed)
    one_flow = dataclasses.replace(model.options(case.revolutions), max_iterations=1)

    def arrival(strength: float) -> np.ndarray:
        flown = shoot(case._replace(strength=strength), guess, one_flow)
        s, z, _ = flown.mesh.row(flown.mesh.count)
        orbit = describe_state(case, s, split(z)[0])
        axis, eccentricity = orbit["semi_major_axis_km"], orbit["eccentricity"]
        values = [axis * (1 - eccentricity), axis * (1 + eccentricity), orbit["inclination_deg"]]
        return np.where(np.isfinite(flown.search.residual).all(), values, np.nan)

    low, high, tilt = (np.array([arrival(float(k)) for k in strengths]) - arrival(0.0)).T
    along = ("strength",)
    return {
        "strength": Variable(along, np.array(strengths, float), "1", "factor on the perturbations"),
        "periapsis_miss_km": Variable(along, low, "km", "error in the final periapsis radius"),
        "apoapsis_miss_km": Variable(along, high, "km", "error in the final apoapsis radius"),
        "inclination_miss_deg": Variable(along, tilt, "deg", "error in the final inclination"),
    }
