"""The arguments that commands share, and what is done with them.

A command that solves a transfer has this form:

    loaded = load_mission(mission, settings)
    outputs = Outputs.checked(out, plot, name=mission, inputs=[mission])
    with console.progress() as progress:
        result = ...
    report_transfer(result, outputs, as_json=as_json)
"""

import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from lt_jax.cli.console import note, print_json
from lt_jax.errors import InputError
from lt_jax.missions.files.atomic import check_writable, write_atomically

if TYPE_CHECKING:
    from xarray import Dataset

    from lt_jax.missions.mission import Mission, Result

_IMAGES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff", ".webp")

MissionArgument = Annotated[
    str, typer.Argument(metavar="MISSION", help="A TOML file, or the name of an example.")
]
StoredArgument = Annotated[str, typer.Argument(metavar="FILE.nc", help="A stored result.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="section.key=VALUE", help="Change a key; repeatable."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
OutOption = Annotated[
    str | None, typer.Option("--out", metavar="FILE.nc", help="Store the result as NetCDF.")
]
PlotOption = Annotated[
    str | None,
    typer.Option("--plot", metavar="[FILE]", help="Write the figure; by default to a PNG file."),
]


def with_plot_value(arguments: Sequence[str]) -> list[str]:
    """Give a bare `--plot` the empty value, since typer has no options with an optional one."""
    filled = list(arguments)
    for index, argument in enumerate(arguments):
        following = arguments[index + 1] if index + 1 < len(arguments) else "-"
        if argument == "--plot" and (following.startswith("-") or _is_mission(following)):
            filled[index] = "--plot="
    return filled


def _is_mission(argument: str) -> bool:
    from lt_jax.missions.examples import examples

    return argument.lower() in examples() or argument.lower().endswith(".toml")


def load_mission(mission: str, settings: list[str] | None) -> "Mission":
    """The mission argument with its `--set` options."""
    from lt_jax.missions.files.toml import parse_settings
    from lt_jax.missions.mission import Mission

    return Mission.load(mission, parse_settings(settings or []))


def load_transfer(path: str) -> "Result":
    """The stored result of one transfer."""
    from lt_jax.missions.mission import Result, load

    stored = load(path)
    if not isinstance(stored, Result):
        kind = stored.attrs["kind"]
        hint = f": `lt-jax cell {path} --out FILE.nc` stores one of its cells" * (kind == "sweep")
        raise InputError(f"{path} holds {'a ' * (kind != 'margins')}{kind}, not one transfer{hint}")
    return stored


def check_output(path: str, others: Sequence[str | None]) -> None:
    """Refuse a path that cannot be written, or that is another file of the same command."""
    check_writable(path)
    if any(os.path.realpath(path) == os.path.realpath(other) for other in others if other):
        raise InputError(f"cannot write {path}: the command uses that file for something else")


class Outputs(NamedTuple):
    """The files of `--out` and `--plot`."""

    stored: str | None
    figure: str | None

    @classmethod
    def checked(
        cls, out: str | None, plot: str | None, *, name: str, inputs: Sequence[str] = ()
    ) -> "Outputs":
        """Check, before any work, that both files can be written and that neither is in `inputs`.

        A bare `--plot` is named after `--out`, or else goes to the working folder as the stem
        of `name`.
        """
        if out is not None:
            check_output(out, inputs)
        if plot == "":
            plot = str(Path(out or Path(name).name).with_suffix(".png"))
        if plot is not None:
            if Path(plot).suffix.lower() not in _IMAGES:
                raise InputError(f"the name of the figure {plot} must end in {', '.join(_IMAGES)}")
            check_output(plot, [*inputs, out])
        return cls(out, plot)

    def write(self, dataset: "Dataset") -> None:
        """Write whichever of the two was asked for, and say so."""
        if self.stored:
            from lt_jax.missions.files.storage import write_dataset

            write_dataset(dataset, self.stored)
            note(f"wrote {self.stored}")
        if self.figure:
            import matplotlib

            matplotlib.use("agg")
            from matplotlib import pyplot

            from lt_jax.plot import overview

            figure, image = overview(dataset), io.BytesIO()
            figure.savefig(image, format=Path(self.figure).suffix[1:].lower(), dpi=130)
            pyplot.close(figure)
            write_atomically(self.figure, [image.getbuffer()])
            note(f"wrote {self.figure}")


def report_transfer(result: "Result", outputs: Outputs, *, as_json: bool) -> None:
    """Print the summary of a solved transfer, and write the files that were asked for."""
    if as_json:
        print_json(result.summary)
    else:
        print(result, flush=True)
    if any(outputs):  # else the Dataset, which takes time to build, is not needed
        outputs.write(result.dataset)
