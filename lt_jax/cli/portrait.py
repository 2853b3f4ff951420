"""`lt-jax portrait`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lt_jax.cli import console
from lt_jax.cli.eclipses import table_text
from lt_jax.cli.options import (
    MissionArgument,
    OutOption,
    Outputs,
    PlotOption,
    SetOption,
    load_mission,
)
from lt_jax.cli.ranges import parse_range

if TYPE_CHECKING:
    from xarray import Dataset


def portrait(
    mission: MissionArgument,
    days: Annotated[
        str | None,
        typer.Option("--days", metavar="A:B:STEP", help="Launch days; by default the mission's."),
    ] = None,
    raan: Annotated[
        str | None,
        typer.Option("--raan", metavar="A:B:STEP", help="Nodes in deg; by default the mission's."),
    ] = None,
    optimal: Annotated[
        bool, typer.Option("--optimal", help="Follow each cell's own averaged optimum.")
    ] = False,
    settings: SetOption = None,
    out: OutOption = None,
    plot: PlotOption = None,
) -> None:
    """Map the time in shadow over launch day and node, along the shadow-free optimum by default."""
    from lt_jax.studies import portrait as study

    loaded = load_mission(mission, settings)
    launch_days = None if days is None else parse_range(days, "--days")
    nodes = None if raan is None else parse_range(raan, "--raan")
    outputs = Outputs.checked(
        out, plot, name=f"{Path(mission).stem}-portrait.png", inputs=[mission]
    )
    with console.progress() as progress:
        dataset = study.portrait(
            loaded, days=launch_days, raan_deg=nodes, progress=progress, optimal=optimal
        )
    print(_report(dataset), flush=True)
    outputs.write(dataset)


def _report(dataset: "Dataset") -> str:
    from lt_jax.missions.report import as_text

    total = dataset["total_shadow_seconds"]
    if total.size == 1 and "eclipse" in dataset.dims:
        return table_text(dataset)
    summary = {
        "grid": "{} launch days by {} nodes, {} revolutions".format(*dataset.shadow_seconds.shape),
        "free of shadow": f"{int((total == 0).sum()):,} of {total.size:,} cells",
    }
    for label, values, pick, scale, unit in (
        ("least shadow", total, total.argmin, 3600, "h"),
        ("most shadow", total, total.argmax, 3600, "h"),
        ("longest eclipse", longest := dataset.longest_eclipse_seconds, longest.argmax, 60, "min"),
    ):
        cell = values.isel(pick(...))
        where = f"day {float(cell.launch_day):g}, node {float(cell.raan_deg):g} deg"
        summary[label] = f"{float(cell) / scale:.4g} {unit} at {where}"
    if "duration_days" in dataset:
        summary["solved"] = f"{int(total.count()):,} of {total.size:,} cells, in the averaged model"
        for label, unit in (("duration", "days"), ("propellant", "kg")):
            values = dataset[f"{label}_{unit}"]
            summary[label] = f"{values.min():.7g} to {values.max():.7g} {unit}"
    return as_text(dataset.attrs["name"], summary)
