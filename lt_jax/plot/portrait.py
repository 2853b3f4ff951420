"""Figures of a shadow portrait, and of a table of eclipses."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from lt_jax.errors import InputError
from lt_jax.plot.canvas import BURN, COAST, SHADOW, entitle, new_figure, panel

_GREY = ListedColormap(["0.7"])
_LABELS = {
    "launch_day": "launch day",
    "raan_deg": "node Ω₀ (deg)",
    "revolution": "revolution",
}
_MAPS = {
    "total": ("total_shadow_seconds", 3600, "total time in shadow (h)"),
    "longest": ("longest_eclipse_seconds", 60, "longest eclipse (min)"),
}


def overview(portrait: xr.Dataset) -> Figure:
    """The maps that a portrait's grid allows. Cuts go through the cell with the most shadow."""
    days, nodes = (portrait.sizes.get(name, 1) > 1 for name in ("launch_day", "raan_deg"))
    both, optimal = days and nodes, "duration_days" in portrait
    last: list[Callable[..., object]] = [arcs, section]
    if optimal:  # an averaged path has no table of eclipses
        last = [partial(_cost, name=name) for name in ("duration_days", "propellant_kg")]
        last = last if days or nodes else [_by_revolution]
    figures = [*[by_launch_day] * days, *[by_node] * nodes, *last]
    figure = new_figure(15.0, 8.5) if both else new_figure(5.2 * len(figures), 4.6)
    panels = iter(figure.subplots(*((2, 3) if both else (1, len(figures))), squeeze=False).T.flat)
    if both:
        day_by_node(portrait, "total", ax=next(panels))
        day_by_node(portrait, "longest", ax=next(panels))
    for draw, ax in zip(figures, panels, strict=True):
        draw(portrait, ax=ax)
    along = ", along each cell's own averaged optimum" * optimal
    if optimal and portrait["duration_days"].isnull().any():
        along += "; grey cells are not solved"
    entitle(figure, portrait, f"the shadow's {portrait.attrs['shadow']}{along}")
    return figure


def _cost(portrait: xr.Dataset, name: str, ax: Axes) -> None:
    """The days or the propellant of each cell's optimum, as a map or along the one axis."""
    values = portrait[name].squeeze()
    label = f"{values.attrs['long_name']} ({values.attrs['units']})"
    if values.ndim == 2:
        _image(values, label, "", ax, from_zero=False)
        return
    values = values.sortby(across := str(values.dims[0]))
    ax.plot(values[across], values, color=COAST)
    ax.set(xlabel=_LABELS[across], ylabel=label)
    ax.ticklabel_format(useOffset=False)
    ax.grid(True, alpha=0.3)


def _by_revolution(portrait: xr.Dataset, ax: Axes) -> None:
    minutes = portrait["shadow_seconds"].values.ravel() / 60
    ax.stairs(minutes, np.arange(len(minutes) + 1) + 0.5, fill=True, color=SHADOW)
    ax.set(xlabel="revolution", ylabel="time in shadow (min)")


def by_launch_day(
    portrait: xr.Dataset, raan_deg: float | None = None, *, ax: Axes | None = None
) -> Figure:
    """Minutes in shadow by launch day and revolution, at one node of the grid.

    By default it is the node of the cell with the most shadow.
    """
    minutes = _cut(portrait, "raan_deg", raan_deg)
    return _image(minutes, "time in shadow (min)", f"node {float(minutes.raan_deg):g} deg", ax)


def by_node(
    portrait: xr.Dataset, launch_day: float | None = None, *, ax: Axes | None = None
) -> Figure:
    """Minutes in shadow by node and revolution, on one launch day of the grid.

    By default it is the day of the cell with the most shadow.
    """
    minutes = _cut(portrait, "launch_day", launch_day)
    return _image(minutes, "time in shadow (min)", f"day {float(minutes.launch_day):g}", ax)


def day_by_node(
    portrait: xr.Dataset, what: Literal["total", "longest"] = "total", *, ax: Axes | None = None
) -> Figure:
    """The total time in shadow, or the longest eclipse, of each cell. White cells have none."""
    if what not in _MAPS:
        raise InputError(f"there is no map {what!r}; choose from {', '.join(_MAPS)}")
    name, scale, label = _MAPS[what]
    return _image(portrait[name] / scale, label, "", ax)


def arcs(table: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """The arc of each eclipse, by revolution and by true longitude less the initial node."""
    figure, axes = panel(ax)
    lines = []
    names = ("entry_revolution", "exit_revolution", "entry_angle_deg", "exit_angle_deg")
    for first, last, entry, leave in zip(*(table[name].values for name in names), strict=True):
        pieces = (
            [(first, entry, leave)] if entry <= leave else [(first, entry, 360), (last, 0, leave)]
        )
        lines += [[(revolution, start), (revolution, end)] for revolution, start, end in pieces]
    axes.add_collection(LineCollection(lines, colors=SHADOW, linewidths=1.2))
    most = table.sizes.get("revolution", table["exit_revolution"].values.max(initial=1))
    axes.set(xlim=(0, most + 1), ylim=(0, 360), yticks=range(0, 361, 60))
    axes.set(xlabel="revolution", ylabel="φ − Ω₀ (deg)", title=_cell(table))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(True, alpha=0.3)
    return figure


def section(table: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """The chord of each eclipse across the shadow's section, from entry to exit."""
    figure, axes = panel(ax)
    radius = table.attrs["body_radius_km"] / 1e3
    entry, leave = (table[f"{edge}_section_km"].values[:, :2] / 1e3 for edge in ("entry", "exit"))
    axes.add_patch(Circle((0, 0), radius, facecolor="0.93", edgecolor=SHADOW, linewidth=0.8))
    if len(entry):
        chords = LineCollection(list(np.stack([entry, leave], axis=1)), linewidths=0.8)
        chords.set_array(table["entry_revolution"].values)
        axes.add_collection(chords)
        figure.colorbar(chords, ax=axes, label="revolution", ticks=MaxNLocator(integer=True))
    axes.plot(*entry.T, "o", color=BURN, markersize=3, label="entry")
    axes.plot(*leave.T, "s", color=COAST, markersize=3, label="exit")
    reach = 1.2 * np.abs([entry, leave]).max(initial=radius)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", title=_cell(table))
    axes.set(xlabel="G (1000 km)", ylabel="V (1000 km)")
    axes.legend(loc="upper right", ncols=2, frameon=False, borderpad=0, handletextpad=0)
    return figure


def _cell(table: xr.Dataset) -> str:
    """The title of a table of eclipses: its launch day and node."""
    place = f"day {table.attrs['table_launch_day']:g}, node {table.attrs['table_raan_deg']:g} deg"
    return place if table.sizes["eclipse"] else f"{place}: no eclipse"


def _cut(portrait: xr.Dataset, name: str, value: float | None) -> xr.DataArray:
    """Minutes in shadow at one value of an axis."""
    axis = portrait[name].values
    wanted = portrait.attrs[f"table_{name}"] if value is None else value
    index = np.abs(axis - wanted).argmin()
    if value is not None and not np.isclose(axis[index], value):
        raise InputError(f"{name} {value:g} is not on the grid; the nearest is {axis[index]:g}")
    return portrait["shadow_seconds"].isel({name: index}) / 60


def _image(
    values: xr.DataArray, label: str, title: str, ax: Axes | None, *, from_zero: bool = True
) -> Figure:
    figure, axes = panel(ax)
    across, up = map(str, values.dims)
    values = values.sortby([across, up])
    mesh = axes.pcolormesh(
        _edges(values[across].values),
        _edges(values[up].values),
        np.ma.masked_equal(values.values.T, 0),
        cmap="viridis_r",
        vmin=0 if from_zero else None,
        vmax=float(values.max()) or 1,
        rasterized=True,
    )
    if (unsolved := np.isnan(values.values.T)).any():
        places = _edges(values[across].values), _edges(values[up].values)
        axes.pcolormesh(*places, np.ma.masked_equal(unsolved, False), cmap=_GREY, rasterized=True)
    figure.colorbar(mesh, ax=axes, label=label)
    axes.set(xlabel=_LABELS[across], ylabel=_LABELS[up], title=title)
    return figure


def _edges(centres: np.ndarray) -> np.ndarray:
    """The borders of the cells about these values; a lone value gets a width of 1."""
    half = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.5])
    return np.concatenate([centres[:1] - half[0], centres[:-1] + half, centres[-1:] + half[-1]])
