"""Figures of a transfer in the Earth-Moon system."""

from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from lt_jax.astro.bodies import BODIES
from lt_jax.errors import InputError
from lt_jax.plot.canvas import (
    BURN,
    COAST,
    SHADOW,
    Plottable,
    dataset_of,
    entitle,
    mission_of,
    new_figure,
    panel,
    summary_of,
)

_COLOURS = {"sun": "#f6c343", "earth": "#3b7dd8", "moon": "#8a8a8a"}
_ARROWS = 24


def overview(result: Plottable) -> Figure:
    """The path in both frames and the control; also any eclipses and iterations."""
    dataset = dataset_of(result)
    if "moon_position_km" in dataset:
        from lt_jax.plot import cislunar

        return cislunar.overview(result)
    rows: list[list[Any]] = [[trajectory, _inertial], [control]]
    if "phase" in dataset.dims and np.ptp(dataset["position_km"].values[:, 2]) > 1e3:
        rows[0][1] = partial(trajectory, plane="xz")
    if "iteration" in dataset.dims:
        rows[1].append(convergence)
    if dataset["lit_fraction"].min() < 1:
        rows.append([lit_fraction, discs])
    figure = new_figure(12.0, 1.2 + 3.2 * len(rows))
    grid = figure.add_gridspec(len(rows), 2, height_ratios=(1.4, 1, 1)[: len(rows)])
    for index, row in enumerate(rows):
        for column, draw in enumerate(row):
            draw(result, ax=figure.add_subplot(grid[index, column if row[1:] else slice(None)]))
    summary = summary_of(result)
    caption = (
        f"{summary['duration_days']:.5g} days, {summary['propellant_kg']:.5g} kg of propellant"
    )
    entitle(figure, result, f"{caption}, {summary['method']} method")
    return figure


def trajectory(
    result: Plottable,
    frame: Literal["rotating", "inertial"] = "rotating",
    plane: Literal["xy", "xz", "yz"] = "xy",
    *,
    ax: Axes | None = None,
) -> Figure:
    """The path with its burns, coasts, eclipses and thrust directions, and the bodies to scale."""
    if frame not in ("rotating", "inertial") or plane not in ("xy", "xz", "yz"):
        raise InputError(
            f'the frame is "rotating" or "inertial" and the plane "xy", "xz" or "yz", '
            f"got {frame!r} and {plane!r}"
        )
    dataset, (figure, axes) = dataset_of(result), panel(ax)
    angle = np.radians(dataset["frame_angle_deg"].values) * (frame == "inertial")

    def seen(vectors: np.ndarray) -> np.ndarray:
        level = (vectors[..., 0] + 1j * vectors[..., 1]) * np.exp(1j * angle)
        parts = {"x": level.real, "y": level.imag, "z": vectors[..., 2] + 0 * angle}
        return np.stack([parts[name] for name in plane]) / 1e3

    path, throttle = seen(dataset["position_km"].values), dataset["throttle"].values
    dark = dataset["lit_fraction"].values < 1
    for label, chosen, colour, width in (
        ("coast", (throttle == 0) & ~dark, COAST, 1.5),
        ("burn", throttle > 0, BURN, 1.5),
        ("shadow", dark, SHADOW, 3.5),
    ):
        if chosen.any():
            axes.plot(*np.where(chosen, path, np.nan), color=colour, linewidth=width, label=label)
    days = dataset["time_days"].values
    marks = np.searchsorted(days, (np.arange(_ARROWS) + 0.5) / _ARROWS * days[-1])
    marks = marks[throttle[marks] > 0]
    arrows = 1e3 * seen(dataset["thrust_direction"].values)[:, marks]
    style = {"angles": "xy", "scale_units": "inches", "scale": 4, "width": 0.003, "alpha": 0.6}
    axes.quiver(*path[:, marks], *arrows, color=BURN, **style)
    for end, index, marker in (("initial", 0, "o"), ("target", -1, "s")):
        stated = mission_of(result)[end]
        label = " ".join(filter(None, map(stated.get, ("point", "branch", "orbit"))))
        label = label.replace("nrho", "NRHO").replace("dro", "DRO") or end
        if frame == "rotating" and f"{end}_orbit_km" in dataset:
            orbit = dataset[f"{end}_orbit_km"].values.T[["xyz".index(name) for name in plane]]
            axes.plot(*orbit / 1e3, "--" if index else ":", color="black", linewidth=0.8)
        axes.plot(
            *path[:, index], marker, color="black", markersize=5, fillstyle="none", label=label
        )
    for name, centre in _bodies(dataset).items():
        track = seen(centre)
        if name == "moon" or np.hypot(*(path - track)).min() < np.ptp(path, axis=1).max():
            colour = _COLOURS[name]
            axes.plot(*track, ":", color=colour, linewidth=1)
            axes.plot(*track[:, -1], ".", color=colour, label=name.title())
            axes.add_patch(Circle(tuple(track[:, -1]), BODIES[name].radius_km / 1e3, color=colour))
    axes.set(xlabel=f"{plane[0]} (1000 km)", ylabel=f"{plane[1]} (1000 km)", title=f"{frame} frame")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.12)
    axes.legend(fontsize="small", ncols=2)
    return figure


def control(result: Plottable, *, ax: Axes | None = None) -> Figure:
    """The thrust's angles against time: the steps of a direct solution. Coasts are shaded."""
    dataset, (figure, axes) = dataset_of(result), panel(ax)
    days, on = dataset["time_days"].values, dataset["throttle"].values > 0
    for name, label, colour in (
        ("angle_deg", "from the radius vector", BURN),
        ("elevation_deg", "above the orbital plane", SHADOW),
    ):
        values = np.full(len(days), np.nan)
        values[on] = np.unwrap(dataset[name].values[on], period=360)
        if name == "angle_deg" or np.abs(values[on]).max() > 1e-6:
            axes.plot(days, values, color=colour, linewidth=1.3, label=label)
    if not on.all():
        shade = {"color": COAST, "alpha": 0.15, "linewidth": 0, "label": "engine off"}
        axes.fill_between(days, 0, 1, ~on, transform=axes.get_xaxis_transform(), **shade)
    _against_time(axes, "thrust angle (deg)")
    axes.legend(fontsize="small")
    return figure


def lit_fraction(result: Plottable, *, ax: Axes | None = None) -> Figure:
    """The share of the Sun's disc that the spacecraft sees, against time."""
    dataset, (figure, axes) = dataset_of(result), panel(ax)
    axes.plot(dataset["time_days"], dataset["lit_fraction"], color=SHADOW, linewidth=1.2)
    axes.set_ylim(-0.04, 1.04)
    _against_time(axes, "lit fraction")
    return figure


def discs(result: Plottable, time_days: float | None = None, *, ax: Axes | None = None) -> Figure:
    """The Sun, the Earth and the Moon as the spacecraft sees them, the Sun in the middle.

    By default at the sample nearest to half of the deepest eclipse; with none, where a body
    comes nearest to the Sun. A body that is far from the Sun is named by its distance.
    """
    dataset = dataset_of(result)
    if "sun_position_km" not in dataset:
        raise InputError("this mission has no Sun: set environment.shadow or third_bodies")
    days, light = dataset["time_days"].values, dataset["lit_fraction"].values
    if time_days is not None and not 0 <= time_days <= days[-1]:
        raise InputError(f"time_days is {time_days:g}, but the flight lasts {days[-1]:.6g} days")
    sky = _sky(dataset)
    if time_days is None:
        gaps = [np.hypot(x, y) - radius for x, y, radius in list(sky.values())[1:]]
        nearness = np.abs(light - (1 + light.min()) / 2) if light.min() < 1 else np.min(gaps, 0)
        time_days = float(days[np.argmin(nearness)])
    figure, axes = panel(ax)
    now = {name: [np.interp(time_days, days, part) for part in disc] for name, disc in sky.items()}
    reach = 4 * now["sun"][2]
    for name, (x, y, radius) in now.items():
        gap = np.hypot(x, y) - radius
        label = name.title() + (f", {np.hypot(x, y):.3g}° away" if gap > 10 else "")
        reach = reach if gap > 10 else max(reach, 1.1 * (gap + min(2 * radius, 2.5)))
        opacity = 1.0 if name == "sun" else 0.8
        axes.add_patch(Circle((x, y), radius, color=_COLOURS[name], alpha=opacity, label=label))
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.set(xlabel="to the right (deg)", ylabel="north (deg)")
    axes.set_title(f"day {time_days:.3f}: {np.interp(time_days, days, light):.0%} lit")
    axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def convergence(result: Plottable, *, ax: Axes | None = None) -> Figure:
    """The last optimisation of a direct solution, iteration by iteration."""
    dataset = dataset_of(result)
    if "iteration" not in dataset.dims:
        raise InputError("only a result of the direct method has a history of iterations")
    figure, axes = panel(ax)
    cost = dataset["iteration_cost"].values
    for values, label, colour in (
        (np.abs(cost / cost[-1] - 1), "|cost / final cost − 1|", BURN),
        (dataset["iteration_miss"].values, "terminal miss", COAST),
        (dataset["iteration_step"].values, "step", _COLOURS["moon"]),
    ):
        (shown,) = np.nonzero(values)
        axes.semilogy(shown, values[shown], color=colour, linewidth=1.1, label=label)
    axes.set(xlabel="iteration", ylabel="non-dimensional")
    axes.grid(True, alpha=0.3)
    axes.legend(fontsize="small")
    return figure


def _inertial(result: Plottable, *, ax: Axes) -> Figure:
    return trajectory(result, "inertial", ax=ax)


def _against_time(axes: Any, label: str) -> None:
    axes.set(xlabel="time (days)", ylabel=label)
    axes.margins(x=0)
    axes.grid(True, alpha=0.3)


def _bodies(dataset: xr.Dataset) -> dict[str, np.ndarray]:
    return dict(
        zip(map(str, dataset["body"].values), dataset["body_position_km"].values, strict=True)
    )


def _sky(dataset: xr.Dataset) -> dict[str, np.ndarray]:
    """Each disc's place and radius in degrees, (3, sample): true in distance and bearing."""
    places = {"sun": dataset["sun_position_km"].values} | _bodies(dataset)
    offsets = {name: place - dataset["position_km"].values for name, place in places.items()}
    ahead = offsets["sun"] / np.linalg.norm(offsets["sun"], axis=1, keepdims=True)
    right = np.cross(ahead, [0, 0, 1])
    right /= np.linalg.norm(right, axis=1, keepdims=True)
    found = {}
    for name, offset in offsets.items():
        x, y, z = (np.sum(offset * axis, axis=1) for axis in (right, np.cross(right, ahead), ahead))
        away, bearing = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
        radius = np.arcsin(BODIES[name].radius_km / np.linalg.norm(offset, axis=1))
        found[name] = np.degrees([away * np.cos(bearing), away * np.sin(bearing), radius])
    return found
