"""The figure of `lt.margins`: the margin along the flight, and what given outages cost."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from lt_jax.plot.canvas import BURN, COAST, Plottable, dataset_of, entitle, new_figure, panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COSTS = {"extra_propellant_kg": "extra propellant, kg", "delay_days": "delay, days"}
_DAY = "start of the outage, days since launch"
_MOST_MARKERS = 40
"""With more days than this, lines have no markers."""


def overview(result: Plottable) -> Figure:
    """The margin, and below it the propellant and the delay for each outage, if they cost any."""
    dataset = dataset_of(result)
    costs = [name for name in _COSTS if (dataset[name].fillna(0) != 0).any()]
    figure = new_figure(7.5, 2.9 + 2.1 * len(costs))
    panels = figure.subplots(1 + len(costs), sharex=True, squeeze=False)[:, 0]
    margin(dataset, ax=panels[0])
    for name, axes in zip(costs, panels[1:], strict=True):
        cost(dataset, name, ax=axes)
    for axes in panels[:-1]:
        axes.set_xlabel("")
    terms = f"{dataset.attrs['spare_kg']:.4g} kg to spare"
    late = f", up to {dataset.attrs['late_days']:g} days late" * bool(dataset.attrs["late_days"])
    entitle(figure, dataset, f"missed thrust, with {terms}{late}")
    return figure


def margin(result: Plottable, ax: "Axes | None" = None) -> Figure:
    """The longest recoverable outage on each day, with the part that is a planned coast shaded."""
    dataset, (figure, axes) = dataset_of(result), panel(ax)
    days = dataset["day"].values
    # The wait for the next burn falls by a day each day, from the first day of each coast.
    waits = dataset["coast_days"].values
    ends, firsts = np.unique((days + waits)[waits > 0].round(6), return_index=True)
    for k, (first, end) in enumerate(zip(days[waits > 0][firsts], ends, strict=True)):
        label = None if k else "planned coast"
        axes.fill_between(
            [first, end], [end - first, 0], color=COAST, alpha=0.25, lw=0, label=label
        )
    marker = "o" if len(days) <= _MOST_MARKERS else None
    axes.plot(days, dataset["margin_days"], color=BURN, marker=marker, ms=3, label="margin")
    axes.set(xlabel=_DAY, ylabel="longest outage, days")
    axes.legend()
    axes.grid(alpha=0.3)
    return figure


def cost(result: Plottable, name: str = "extra_propellant_kg", ax: "Axes | None" = None) -> Figure:
    """`extra_propellant_kg` or `delay_days`, a line for each outage. A cross marks no recovery."""
    dataset, (figure, axes) = dataset_of(result), panel(ax)
    days, outages = dataset["day"].values, dataset["outage_days"].values
    colours = colormaps["viridis"](np.linspace(0.1, 0.8, len(outages)))
    marker = "o" if len(days) <= _MOST_MARKERS else None
    for k, (outage, colour) in enumerate(zip(outages, colours, strict=True)):
        values = dataset[name].values[:, k]
        axes.plot(days, values, color=colour, marker=marker, ms=3, label=f"{outage:g} days")
        lost = days[np.isnan(values)]
        top = np.full(len(lost), 0.96 - 0.25 * k / max(len(outages), 5))
        axes.plot(lost, top, "x", color=colour, ms=4, transform=axes.get_xaxis_transform())
    if dataset[name].isnull().any():
        axes.plot([], [], "x", color="grey", ms=4, label="no recovery found")
    axes.set(xlabel=_DAY, ylabel=_COSTS[name])
    axes.legend(title="outage", fontsize="small", ncols=1 + len(outages) // 6)
    axes.grid(alpha=0.3)
    return figure
