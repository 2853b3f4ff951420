"""`lt-jax eclipses`."""

from pathlib import Path
from typing import TYPE_CHECKING

from lt_jax.cli.options import OutOption, Outputs, PlotOption, StoredArgument, load_transfer

if TYPE_CHECKING:
    from xarray import Dataset


def eclipses(file: StoredArgument, out: OutOption = None, plot: PlotOption = None) -> None:
    """List the eclipses along a stored transfer."""
    from lt_jax.studies import portrait as study

    outputs = Outputs.checked(out, plot, name=f"{Path(file).stem}-eclipses.png", inputs=[file])
    dataset = study.eclipses(load_transfer(file))
    print(table_text(dataset), flush=True)
    outputs.write(dataset)


def table_text(dataset: "Dataset") -> str:
    """A table of eclipses, under a line that sums it up."""
    about, minutes = dataset.attrs, dataset["duration_s"].values / 60
    lines = [
        f"{about['name']}, day {about['table_launch_day']:g}, node {about['table_raan_deg']:g} "
        f"deg: {len(minutes)} eclipse{'s' * (len(minutes) != 1)}, {minutes.sum() / 60:.4g} h in "
        f"the shadow's {about['shadow']}"
    ]
    if len(minutes):
        lines.append(f"revolution  {'entry (UTC)':19}  {'exit (UTC)':19}  minutes  angles (deg)")
    columns = (
        dataset[f"{edge}_{name}"].values
        for name in ("revolution", "utc", "angle_deg")
        for edge in ("entry", "exit")
    )
    for length, first, last, entry, leave, start, end in zip(minutes, *columns, strict=True):
        where = f"{first}" if first == last else f"{first}-{last}"
        lines.append(f"{where:>10}  {entry}  {leave}  {length:7.2f}  {start:6.2f} to {end:6.2f}")
    return "\n".join(lines)
