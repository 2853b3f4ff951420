"""Figures of a sweep: lines over one key, and heat maps over two."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lt_jax._types import Keywords
from lt_jax.errors import InputError
from lt_jax.missions.schema.base import did_you_mean
from lt_jax.plot import battery
from lt_jax.plot.canvas import BURN, SHADOW, entitle, new_figure, panel
from lt_jax.studies.sweep.dataset import best_cell, exact_errors, objective, swept_keys

_HEADLINES = ("propellant_kg", "duration_days", "cost_ratio")
_PORKCHOP = {"launch_day", "transfer.duration_days"}
_SHARES = np.array([0.1, 0.3, 0.5, 0.75])
_MOST_LINES = 5
_STAR: Keywords = {"marker": "*", "ms": 14, "mfc": BURN, "mec": "white", "clip_on": False}


def overview(sweep: xr.Dataset) -> Figure:
    """Two main figures of a sweep, such as propellant and duration, as lines or heat maps.

    With more than two keys, the cut through the best cell is drawn.
    """
    keys, best = _varied(sweep), best_cell(sweep)
    as_lines = len(keys) == 1 or min(sweep[key].size for key in keys[:2]) <= _MOST_LINES
    if as_lines and "cost_ratio" in sweep and set(keys) - {battery.WIDTH} == {battery.ETA}:
        return battery.against_eta(_cut(sweep, "cost")[0])
    names = [name for name in _HEADLINES if name in sweep]
    if "transfer.duration_days" in keys and "delta_v_km_s" in sweep:
        names = ["propellant_kg", "delta_v_km_s"]
    if objective(sweep)[0] == "most":
        names = ["final_mass_kg", "propellant_kg"]
    names = names if len(names) > 1 else ["cost", *names]
    caption = [f"{key} = {best[key].item():g}" for key in keys[2:]]
    if sweep.attrs.get("model") == "averaged":
        caption.insert(0, _accuracy(sweep))
        if (sweep["longest_eclipse_minutes"] > 0).any():  # the propellant follows the days
            timed = "transfer.duration_days" not in keys and sweep["cost"].attrs["units"] == "day"
            names = [names[timed], "longest_eclipse_minutes"]
    figure = new_figure(5.4 * len(names), 4.2)
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        (lines if as_lines else heat_map)(sweep, name, ax=axes)
    entitle(figure, sweep, ", ".join(caption))
    return figure


def _accuracy(sweep: xr.Dataset) -> str:
    """The caption of an averaged map."""
    errors = 100 * np.abs(exact_errors(sweep))
    if not len(errors):
        return "averaged model"
    cells = f"{len(errors)} exact cells" if len(errors) > 1 else "one exact cell"
    return f"averaged model, within {errors.max():.2g} % of {cells}"


def lines(sweep: xr.Dataset, name: str = "cost", *, ax: Axes | None = None) -> Figure:
    """A variable against the longer of the first two keys, a line for each value of the other.

    A star marks the cell of least cost, and a cross on the axis each one that is not solved.
    """
    cut, keys = _cut(sweep, name)
    across, *others = sorted(keys, key=lambda key: -cut[key].size)
    figure, axes = panel(ax)
    x, values = cut[across].values, cut[name].transpose(across, ...).values
    labels = [f"{_label(cut[key])} = {value:g}" for key in others for value in cut[key].values]
    axes.plot(x, values, marker="." if x.size <= 60 else "", label=labels or None)
    if (failed := x[~cut["converged"].all(others).values]).size:
        floor = axes.get_xaxis_transform()
        axes.plot(
            failed, 0 * failed, "x", c=SHADOW, transform=floor, clip_on=False, label="not solved"
        )
        axes.update_datalim([(x[0], 0), (x[-1], 0)], updatey=False)
    if (best := best_cell(cut))["converged"]:
        axes.plot(best[across], best[name], ls="", label=_best_label(cut), **_STAR)
    axes.set(xlabel=_label(cut[across]), ylabel=_label(cut[name]))
    axes.ticklabel_format(useOffset=False)
    axes.grid(True, alpha=0.3)
    axes.legend(fontsize="small", framealpha=0.6)
    return figure


def heat_map(sweep: xr.Dataset, name: str = "cost", *, ax: Axes | None = None) -> Figure:
    """A variable over the first two keys. A star marks the least cost; unsolved cells are grey.

    In an averaged map, rings mark the cells that were also solved exactly.
    """
    cut, keys = _cut(sweep, name)
    if len(keys) < 2:
        raise InputError("a heat map needs a sweep over two keys: draw lines instead")
    (across, up), (figure, axes) = keys, panel(ax)
    values = np.ma.masked_invalid(cut[name].transpose(up, across).values)
    # The good end is dark, and has most of the contours.
    colours, shares = ("viridis_r", 1 - _SHARES) if name == "final_mass_kg" else (None, _SHARES)
    style = {"cmap": colours, "shading": "nearest", "rasterized": True}
    mesh = axes.pcolormesh(cut[across], cut[up], values, **style)
    if set(keys) == _PORKCHOP and values.count() > 3 and values.max() > values.min():
        levels = np.unique(np.quantile(values.compressed(), shares))
        contours = axes.contour(cut[across], cut[up], values, levels, colors="w", linewidths=0.7)
        axes.clabel(
            contours, fontsize="x-small", fmt=lambda x: f"{x:.4g}" if x < 1e3 else f"{x:.0f}"
        )
    bar = figure.colorbar(mesh, ax=axes, label=_label(cut[name]))
    bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]
    if (best := best_cell(cut))["converged"]:
        axes.plot(best[across], best[up], ls="", **_STAR)
        where = f"{best[across].item():g}, {best[up].item():g}"
        if "exact_cost" in cut and cut["exact_cost"].count():
            columns, rows = np.nonzero(cut["exact_cost"].notnull().transpose(across, up).values)
            axes.plot(cut[across][columns], cut[up][rows], "o", mfc="none", mec="w", clip_on=False)
        axes.set_title(f"★ {_best_label(cut)} at ({where})", fontsize="medium")
    axes.set(xlabel=_label(cut[across]), ylabel=_label(cut[up]), facecolor="0.8")
    return figure


def _varied(sweep: xr.Dataset) -> list[str]:
    """The keys that have several values; or one key, for a sweep of a single cell."""
    keys = swept_keys(sweep)
    return [key for key in keys if sweep[key].size > 1] or keys[:1]


def _cut(sweep: xr.Dataset, name: str) -> tuple[xr.Dataset, list[str]]:
    """The cells over the first two keys that vary, through the best one, in rising order."""
    keys, best = _varied(sweep)[:2], best_cell(sweep)
    numeric = [
        str(key) for key, v in sweep.data_vars.items() if v.dtype.kind in "fib" and key != "seed"
    ]
    if name not in numeric:
        raise InputError(f"the sweep has no number {name}; {did_you_mean(name, numeric)}")
    cut = sweep.sel({key: best[key].item() for key in sweep["cost"].dims if key not in keys})
    return cut.expand_dims([key for key in keys if key not in cut.dims]).sortby(keys), keys


def _label(values: xr.DataArray) -> str:
    name, units = values.attrs["long_name"], values.attrs["units"]
    return name if units == "1" or name.endswith(units) else f"{name} ({units})"


def _best_label(sweep: xr.Dataset) -> str:
    sense, goal = objective(sweep)
    return f"{sense} {goal.attrs['long_name']}"
