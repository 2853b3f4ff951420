"""What all figures share: their input, their axes, their colours and their titles.

A result's Dataset has the outcome's variables, each with the attributes `units` and
`long_name`, and the attributes `kind`, `name`, `mission` (JSON) and `summary` (JSON).
"""

import json
from typing import TYPE_CHECKING, Any, Protocol

import matplotlib.pyplot as plt
import xarray as xr
from matplotlib.figure import Figure

from lt_jax._types import Json

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BURN, COAST, SHADOW = "#d1495b", "#30638e", "#222222"


class _HasDataset(Protocol):
    @property
    def dataset(self) -> xr.Dataset: ...


Plottable = xr.Dataset | _HasDataset
"""A `Result`, or a Dataset."""


def dataset_of(result: Plottable) -> xr.Dataset:
    """The Dataset of a result."""
    return result if isinstance(result, xr.Dataset) else result.dataset


def summary_of(result: Plottable) -> Json:
    """The summary of a solved transfer."""
    return json.loads(dataset_of(result).attrs["summary"])


def mission_of(result: Plottable) -> Json:
    """The keys that the mission gave, as nested dictionaries."""
    return json.loads(dataset_of(result).attrs["mission"])


def new_figure(width: float, height: float) -> Figure:
    """An empty figure, sized in inches, which a notebook or `pyplot.show` displays."""
    return plt.figure(figsize=(width, height), layout="constrained")


def panel(ax: "Axes | None", **subplot: str) -> tuple[Figure, Any]:
    """The caller's axes and their figure, or else a new figure with one panel."""
    if ax is None:
        figure = new_figure(6.4, 4.4)
        return figure, figure.add_subplot(**subplot)
    return ax.figure.figure, ax


def without_noise(axes: "Axes", least: float) -> None:
    """Make the y axis span at least `least`, so that rounding error is not magnified."""
    low, high = axes.get_ylim()
    if high - low < least:
        axes.set_ylim((low + high - least) / 2, (low + high + least) / 2)


def entitle(figure: Figure, result: Plottable, caption: str = "") -> None:
    """Title a figure with the mission's name and a caption, as plain text and never as TeX."""
    name = dataset_of(result).attrs.get("name", "")
    figure.suptitle(": ".join(filter(None, [name, caption])), parse_math=False, usetex=False)
