"""`lt-jax solve`."""

from typing import Annotated

import typer

from lt_jax.cli import console
from lt_jax.cli.options import (
    JsonOption,
    MissionArgument,
    OutOption,
    Outputs,
    PlotOption,
    SetOption,
    load_mission,
    load_transfer,
    report_transfer,
)


def solve(
    mission: MissionArgument,
    settings: SetOption = None,
    as_json: JsonOption = False,
    out: OutOption = None,
    plot: PlotOption = None,
    guess: Annotated[
        str | None,
        typer.Option("--guess", metavar="FILE.nc", help="Start from a stored similar transfer."),
    ] = None,
) -> None:
    """Find the optimal transfer, check it and print a summary."""
    outputs = Outputs.checked(out, plot, name=mission, inputs=[mission])
    loaded = load_mission(mission, settings)
    start = None if guess is None else load_transfer(guess)
    with console.progress() as progress:
        result = loaded.solve(guess=start, progress=progress)
    report_transfer(result, outputs, as_json=as_json)
