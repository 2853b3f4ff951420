"""The path of an orbit transfer in space."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from lt_jax.astro.bodies import AU_KM, BODIES, DAY_S
from lt_jax.errors import InputError
from lt_jax.plot.canvas import BURN, COAST, SHADOW, Plottable, dataset_of, mission_of, panel
from lt_jax.plot.visits import draw_visits

_MOST_REVOLUTIONS = 60
_POINTS_PER_REVOLUTION = 240
_BODY_COLOURS = {"sun": "#f2b705", "earth": "#7fb2d9", "moon": "#aaaaaa", "mars": "#c9764f"}


def is_heliocentric(result: Plottable) -> bool:
    """Whether the central body is the Sun."""
    return mission_of(result).get("central_body") == "sun"


def may_coast(result: Plottable) -> bool:
    """Whether the engine may switch off by choice."""
    mission = mission_of(result)
    transfer, tank = mission.get("transfer", {}), "dry_mass_kg" in mission["spacecraft"]
    return "duration_days" in transfer or bool(tank and transfer.get("coast"))


def length_unit(result: Plottable) -> tuple[float, str]:
    """The unit of length on axes: its size in km, and its name."""
    return (AU_KM, "au") if is_heliocentric(result) else (1e3, "1000 km")


def trajectory(result: Plottable, *, ax: Axes | None = None) -> Figure:
    """The path in three dimensions, to scale; `ax` must have `projection="3d"`.

    It is coloured by time, or by burn and coast where the engine may switch off. Of a long
    spiral, 60 revolutions evenly spread in time are drawn.
    """
    figure, axes = panel(ax, projection="3d")
    scale, unit = length_unit(result)
    body, radius = _central_body(result)
    lines = _draw_path(result, axes, [0, 1, 2])
    longitude, latitude = np.meshgrid(np.linspace(0, 2 * np.pi, 25), np.linspace(0, np.pi, 13))
    ring = np.sin(latitude)
    sphere = radius * np.array(
        [ring * np.cos(longitude), ring * np.sin(longitude), np.cos(latitude)]
    )
    positions = dataset_of(result)["position_km"].values / scale
    # Matplotlib sorts whole artists by depth, so the body would cover all of a low orbit.
    low = np.linalg.norm(positions, axis=1).max() < 2 * radius
    axes.computed_zorder = not low
    globe = {"color": _BODY_COLOURS[body], "alpha": 0.25 if low else 0.7, "zorder": 0}
    axes.plot_surface(*sphere, linewidth=0, **globe)
    points = np.vstack([positions, sphere.reshape(3, -1).T])
    centre, spans = (points.max(axis=0) + points.min(axis=0)) / 2, np.ptp(points, axis=0)
    spans = np.maximum(spans, 0.35 * spans.max())
    for name, middle, span in zip("xyz", centre, spans, strict=True):
        axes.set(**{f"{name}lim": (middle - span / 2, middle + span / 2)})
        axis = getattr(axes, f"{name}axis")
        axis.set_major_locator(MaxNLocator(max(2, round(4 * span / spans.max()))))
        axis.set_label_text(f"{name} ({unit})" if name == "x" else name)
    axes.xaxis.labelpad = axes.yaxis.labelpad = 12
    axes.set_box_aspect(spans, zoom=0.86)
    axes.legend(loc="upper left", fontsize="small", frameon=False, ncols=2)
    if lines is not None:
        bar = axes.inset_axes((0.2, 0.0, 0.6, 0.02))
        figure.colorbar(lines, cax=bar, orientation="horizontal", label="time (days)")
    return figure


def projection(result: Plottable, plane: str = "xy", *, ax: Axes | None = None) -> Figure:
    """The path seen on the plane "xy", "xz" or "yz", coloured as in `trajectory`.

    About the Sun, "xy" also shows the orbits of the bodies, and each visit with its date.
    """
    if plane not in ("xy", "xz", "yz"):
        raise InputError(f'the plane is "xy", "xz" or "yz", got {plane!r}')
    figure, axes = panel(ax)
    unit, (body, radius) = length_unit(result)[1], _central_body(result)
    axes.add_patch(Circle((0, 0), radius, color=_BODY_COLOURS[body], zorder=0))
    _draw_path(result, axes, columns := ["xyz".index(name) for name in plane])
    if plane == "xy" and is_heliocentric(result):
        draw_visits(result, axes, columns, length_unit(result)[0])
        axes.margins(0.16)
    axes.set(xlabel=f"{plane[0]} ({unit})", ylabel=f"{plane[1]} ({unit})")
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()
    if ax is None:
        axes.legend(fontsize="small", frameon=False)
    return figure


def _central_body(result: Plottable) -> tuple[str, float]:
    """The central body's name, and its radius in the axes' unit. The Sun is enlarged to be seen."""
    body = mission_of(result).get("central_body", "earth")
    return body, 0.03 if body == "sun" else BODIES[body].radius_km / length_unit(result)[0]


def _draw_path(result: Plottable, axes: Axes, columns: list[int]) -> LineCollection | None:
    """Draw the path and its ends. Returns the lines if their colour is the time."""
    dataset, scale = dataset_of(result), length_unit(result)[0]
    steps = _drawn_steps(dataset)
    curves = _curves(dataset, steps)[..., columns] / scale
    throttle, switching, days = (
        (dataset[name].values[steps] + dataset[name].values[steps + 1]) / 2
        for name in ("throttle", "switching_function", "time_days")
    )
    width = 1.3 if float(dataset["revolution"][-1]) < 20 else 0.6
    burning = throttle > 0.5
    eclipsed = mission_of(result).get("environment", {}).get("shadow", "none") != "none"
    coasting = ~burning & ((switching < 0) & may_coast(result) | (not eclipsed))

    def add(chosen: np.ndarray, **style: Any) -> LineCollection | None:
        if not chosen.any():
            return None
        kind = Line3DCollection if len(columns) == 3 else LineCollection
        style.setdefault("linewidth", width)
        lines = kind(curves[chosen], capstyle="round", rasterized=len(steps) > 2000, **style)
        axes.add_collection(lines, autolim=len(columns) == 2)
        return lines

    timed = None
    if may_coast(result):
        add(coasting, color=COAST, label="coast", linewidth=0.6 * width)
        add(burning, color=BURN, label="burn", linewidth=1.5 * width)
    else:
        span = Normalize(0, float(dataset["time_days"][-1]))
        timed = add(burning, array=days[burning], cmap="viridis", norm=span)
        add(coasting, color=COAST, label="coast", linewidth=0.6 * width)
    add(~burning & ~coasting, color=SHADOW, label="shadow", linewidth=2.5 * width)
    first, last = dataset["position_km"].values[[0, -1]][:, columns] / scale
    axes.plot(*first, "o", color="black", markerfacecolor="white", label="start", zorder=10)
    axes.plot(*last, "*", color="black", markersize=9, label="arrival", zorder=10)
    return timed


def _drawn_steps(dataset: xr.Dataset) -> np.ndarray:
    """The first sample of each interval that is drawn."""
    days, revolution = dataset["time_days"].values, dataset["revolution"].values
    whole = np.floor((revolution[1:] + revolution[:-1]) / 2)
    shown = np.floor(np.interp(np.linspace(0, days[-1], _MOST_REVOLUTIONS), days, revolution))
    always = (whole >= np.floor(revolution[-1] - 1)) | (revolution[-1] <= _MOST_REVOLUTIONS)
    lasting = np.diff(days) > 0  # a switch is two samples at one time
    return np.flatnonzero(lasting & (np.isin(whole, shown) | always))


def _curves(dataset: xr.Dataset, steps: np.ndarray) -> np.ndarray:
    """Each interval as a short cubic Hermite curve, shaped (interval, point, axis)."""
    revolutions = max(float(dataset["revolution"][-1]), 1e-9)
    samples_per_revolution = dataset.sizes["sample"] / revolutions
    pieces = int(np.clip(np.ceil(_POINTS_PER_REVOLUTION / samples_per_revolution), 1, 8))
    s = np.linspace(0, 1, pieces + 1)[None, :, None]
    seconds = np.diff(dataset["time_days"].values)[steps, None, None] * DAY_S
    (r0, r1), (v0, v1) = (
        (dataset[name].values[steps, None], dataset[name].values[steps + 1, None])
        for name in ("position_km", "velocity_km_s")
    )
    bend = (1 - 2 * s) * (r1 - r0) + seconds * ((s - 1) * v0 + s * v1)
    return (1 - s) * r0 + s * r1 + s * (s - 1) * bend
