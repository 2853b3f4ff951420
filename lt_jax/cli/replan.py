"""`lt-jax replan`."""

from typing import Annotated

import typer

from lt_jax.cli import console
from lt_jax.cli.options import (
    JsonOption,
    OutOption,
    Outputs,
    PlotOption,
    SetOption,
    StoredArgument,
    load_transfer,
    report_transfer,
)
from lt_jax.errors import InputError


def replan(
    file: StoredArgument,
    day: Annotated[
        float | None,
        typer.Option("--day", metavar="D", help="The day since launch from which to plan again."),
    ] = None,
    outage: Annotated[
        float, typer.Option("--outage", metavar="DAYS", help="No thrust for so long from then on.")
    ] = 0.0,
    state: Annotated[
        str | None,
        typer.Option("--state", metavar="FILE", help="Start from this OPM, OEM, OMM or TLE."),
    ] = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    out: OutOption = None,
    plot: PlotOption = None,
) -> None:
    """Plan the rest of a stored transfer again, from one of its days or from a tracked state."""
    from lt_jax.missions.files.toml import parse_settings

    if day is None and state is None:
        raise InputError("give --day D, or --state FILE with a tracked state")
    name, inputs = f"{file.removesuffix('.nc')}-replan.png", [file, *filter(None, [state])]
    outputs = Outputs.checked(out, plot, name=name, inputs=inputs)
    plan, changes = load_transfer(file), parse_settings(settings or [])
    with console.progress() as progress:
        result = plan.replan(
            day, outage_days=outage, state=state, changes=changes, progress=progress
        )
    report_transfer(result, outputs, as_json=as_json)
