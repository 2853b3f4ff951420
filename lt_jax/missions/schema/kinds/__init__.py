"""The kinds of mission: each puts sections together into a whole file, and names its solver."""

from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np

from lt_jax.errors import InputError
from lt_jax.missions.schema.base import MissionFile, Spec
from lt_jax.missions.schema.kinds.battery import BatteryMission
from lt_jax.missions.schema.kinds.three_body import ThreeBodyMission
from lt_jax.missions.schema.kinds.tour import TourMission
from lt_jax.transfers.outcome import Outcome, Progress


class Kind(NamedTuple):
    """One kind of mission. Its solvers import JAX, so they are named, and load on first use.

    solver: `solve(spec, *, guess=None, progress=silent) -> Outcome`, as `module:name`.
    multistart: `extremals(spec, *, progress=silent) -> list[Outcome]`, likewise, or `None`.

    Figures are found by the same kind in `lt_jax.plot`. Export writes the outcome's variables
    on the dimension "sample" as the CSV history, and those on "step" as the control table.
    """

    model: type[MissionFile]
    solver: str
    multistart: str | None = None

    def solve(self, spec: Spec, guess: np.ndarray | None, progress: Progress) -> Outcome:
        """The checked optimum, from the `seed` of a neighbouring one or from no guess."""
        return _run(self.solver, spec, guess=guess, progress=progress)

    def extremals(self, model: MissionFile, progress: Progress) -> list[Outcome]:
        """The distinct local optima, best first."""
        if self.multistart is None:
            raise InputError(f"a {model.kind} mission has no search over extremals: use solve")
        return _run(self.multistart, model.spec(), progress=progress)


def _run(name: str, spec: Spec, **options: Any) -> Any:
    from lt_jax.control.runtime.devices import placed

    if getattr(spec, "averaged", False):
        name = f"lt_jax.transfers.averaged.solve:{name.partition(':')[2]}"
    if getattr(spec, "itinerary", None):
        name = f"lt_jax.transfers.tour.solve:{name.partition(':')[2]}"
    with placed():
        return resolve_name(name)(spec, **options)


KINDS = {
    "orbit-transfer": Kind(
        TourMission,
        "lt_jax.transfers.orbit.operable:solve",
        "lt_jax.transfers.orbit.operable:extremals",
    ),
    "three-body": Kind(
        ThreeBodyMission,
        "lt_jax.transfers.cislunar.route:solve",
        "lt_jax.transfers.cislunar.route:extremals",
    ),
    "battery": Kind(BatteryMission, "lt_jax.transfers.battery.solve:solve"),
}
