"""`lt-jax check`."""

from lt_jax.cli import console
from lt_jax.cli.options import JsonOption, MissionArgument, SetOption, load_mission


def check(
    mission: MissionArgument, settings: SetOption = None, as_json: JsonOption = False
) -> None:
    """Validate a mission and estimate its days and propellant, with no solve."""
    from lt_jax.missions.report import as_text

    loaded = load_mission(mission, settings)
    answer = {"valid": True} | ({"estimate": rough} if (rough := loaded.model.estimate()) else {})
    if as_json:
        console.print_json(answer)
    else:
        print(as_text(loaded.name, answer))
