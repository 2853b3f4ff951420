"""`lt-jax cell`."""

from typing import Annotated

import typer

from lt_jax.cli import console
from lt_jax.cli.options import (
    JsonOption,
    OutOption,
    Outputs,
    PlotOption,
    StoredArgument,
    report_transfer,
)
from lt_jax.cli.sweep import parse_ranges
from lt_jax.errors import InputError


def cell(
    file: StoredArgument,
    at: Annotated[
        list[str] | None,
        typer.Option("--at", metavar="section.key=VALUE", help="Where; by default the best cell."),
    ] = None,
    as_json: JsonOption = False,
    out: OutOption = None,
    plot: PlotOption = None,
) -> None:
    """Open one cell of a stored sweep as a full transfer."""
    from lt_jax.missions.files.storage import read_dataset
    from lt_jax.studies.sweep import dataset

    values = parse_ranges(at or [], "--at")
    if any(len(given) > 1 for given in values.values()):
        raise InputError("--at takes one value for each key")
    stored = read_dataset(file)
    outputs = Outputs.checked(out, plot, name=f"{file.removesuffix('.nc')}-cell.png", inputs=[file])
    with console.progress() as progress:
        result = dataset.cell(
            stored, {k: given[0] for k, given in values.items()}, progress=progress
        )
    report_transfer(result, outputs, as_json=as_json)
