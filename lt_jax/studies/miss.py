"""What ignoring the perturbations would cost in accuracy."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from lt_jax.errors import InputError
from lt_jax.missions.files.storage import new_dataset
from lt_jax.missions.mission import Mission
from lt_jax.transfers.orbit.spec import OrbitTransfer

if TYPE_CHECKING:
    from xarray import Dataset


def unperturbed_miss(mission: Mission, strengths: Sequence[float] = (0.1, 1.0)) -> "Dataset":
    """Fly the costates of the unperturbed optimum with the mission's forces scaled by `strengths`.

    The Dataset holds `periapsis_miss_km`, `apoapsis_miss_km` and `inclination_miss_deg` over
    `strength`; NaN where the flight does not reach the last revolution.
    """
    if not isinstance(spec := mission.model.spec(), OrbitTransfer):
        raise InputError(f"only an orbit transfer has perturbations to scale, not {mission.kind}")
    from lt_jax.transfers.orbit import miss

    return new_dataset("miss", mission.model, miss.unperturbed_miss(spec, strengths))
