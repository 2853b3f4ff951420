"""Figures of a power-limited transfer, and of a sweep of them over η."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lt_jax.errors import InputError
from lt_jax.plot.canvas import (
    BURN,
    COAST,
    SHADOW,
    Plottable,
    dataset_of,
    entitle,
    new_figure,
    panel,
    summary_of,
)

ETA, WIDTH = "power.eta", "manoeuvre.shadow_width_deg"
_AGAINST_ETA = {
    "tau": r"first arc $\tau$ (rad)",
    "burn_arcs": "arcs",
    "n_gamma": r"thruster over source power $N_\gamma$",
    "xi_b": r"battery over source mass $\xi_B$",
    "cost_ratio": "cost ratio $J_e/J$",
}


def overview(result: Plottable) -> Figure:
    """The charge and the thrust over the revolution."""
    figure, summary = new_figure(7.5, 5.5), summary_of(result)
    above, below = figure.subplots(2, sharex=True)
    charge(result, ax=above)
    thrust(result, ax=below)
    above.label_outer()
    entitle(figure, result, f"{summary['programme']}, cost ratio {summary['cost_ratio']:.4f}")
    return figure


def charge(result: Plottable, *, ax: Axes | None = None) -> Figure:
    """The battery's charge, with the arcs and the shadow marked."""
    figure, axes = panel(ax)
    dataset = dataset_of(result)
    time = dataset["time_rad"].values
    if summary_of(result)["battery_pays"]:
        for on, colour, label in ((1, BURN, "thrust"), (0, COAST, "coast")):
            axes.plot(time, dataset["charge"].where(dataset["throttle"] == on), colour, label=label)
    else:
        axes.text(np.pi, 0.5, "no battery pays", ha="center", va="center")
    axes.set(ylabel="charge", ylim=(-0.05, 1.05))
    _frame(axes, dataset)
    return figure


def thrust(result: Plottable, *, ax: Axes | None = None) -> Figure:
    """The components of the thrust acceleration, with the shadow marked."""
    figure, axes = panel(ax)
    dataset = dataset_of(result)
    dimensional = "acceleration_m_s2" in dataset
    values = dataset["acceleration_m_s2" if dimensional else "acceleration"].values
    axes.plot(dataset["time_rad"].values, values, label=dataset["component"].values)
    axes.set_ylabel("acceleration (m/s²)" if dimensional else "acceleration over gravity")
    _frame(axes, dataset)
    return figure


def _frame(axes: Axes, dataset: xr.Dataset) -> None:
    dark = dataset["time_rad"].values[dataset["lit"].values == 0]
    if dark.size:
        axes.axvspan(dark[0], dark[-1], color=SHADOW, alpha=0.15, linewidth=0, label="shadow")
    axes.set_xticks(np.pi * np.arange(5) / 2, ["0", "π/2", "π", "3π/2", "2π"])
    axes.set(xlabel="time (rad)", xlim=(0, 2 * np.pi))
    axes.grid(True, alpha=0.3)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def against_eta(sweep: xr.Dataset) -> Figure:
    """τ (or the number of arcs), Nγ, ξB and the cost ratio against η, a line a shadow width.

    `sweep` is over "power.eta", and may be over "manoeuvre.shadow_width_deg" as well.
    """
    cells = dataset_of(sweep).get("cost_ratio")
    if cells is None or set(cells.dims) - {WIDTH} != {ETA}:
        raise InputError(f"this figure needs a battery sweep over {ETA}, or that and {WIDTH}")
    sweep, figure = sweep.sortby(ETA), new_figure(8, 6)
    names = [name for name in _AGAINST_ETA if name != ("burn_arcs" if "tau" in sweep else "tau")]
    widths = [f"{width:.4g}°" for width in sweep[WIDTH].values] if WIDTH in cells.dims else None
    for axes, name in zip(figure.subplots(2, 2, sharex=True).flat, names, strict=True):
        axes.plot(sweep[ETA].values, sweep[name].transpose(ETA, ...).values, label=widths)
        axes.set_ylabel(_AGAINST_ETA[name])
        axes.grid(True, alpha=0.3)
    for axes in figure.axes[2:]:
        axes.set_xlabel(r"battery's specific mass $\eta$")
    if widths:
        axes.legend(title="shadow")
    entitle(figure, sweep)
    return figure
