"""`lt-jax check`."""

import warnings

from lt_jax.cli import console
from lt_jax.cli.options import JsonOption, MissionArgument, SetOption, load_mission

_SHORT = 0.6
"""Below this share of the time or propellant needed, the estimate's roughness is no excuse."""


def check(
    mission: MissionArgument, settings: SetOption = None, as_json: JsonOption = False
) -> None:
    """Validate a mission and estimate its days and propellant, with no solve."""
    from lt_jax.missions.report import as_text

    loaded = load_mission(mission, settings)
    answer = {"valid": True} | ({"estimate": rough} if (rough := loaded.model.estimate()) else {})
    if rough.get("duration_days", 0) < _SHORT * rough.get("least_duration_days", 0):
        warnings.warn(
            "transfer.duration_days: is far below the estimate of the least time, "
            f"{rough['least_duration_days']:g} days",
            stacklevel=1,
        )
    if "tank_kg" in rough and rough["tank_kg"] < _SHORT * rough["propellant_kg"]:
        warnings.warn(
            f"spacecraft.dry_mass_kg: leaves {rough['tank_kg']:g} kg, far below the estimate of "
            f"the propellant, {rough['propellant_kg']:g} kg",
            stacklevel=1,
        )
    if as_json:
        console.print_json(answer)
    else:
        print(as_text(loaded.name, answer))
