"""Figures of a long flight between the Earth and the Moon."""

from collections.abc import Callable
from functools import partial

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
    new_figure,
    panel,
    summary_of,
)
from lt_jax.transfers.three_body.spec import PRIMARIES

_COLOURS = {"earth": "#3b7dd8", "moon": "#8a8a8a"}
_NEAR_KM = 90_000.0
"""A close-up reaches at most about so far from its body."""


def overview(result: Plottable) -> Figure:
    """The whole flight in both frames, the arrival close up, and the distances from both bodies."""
    figure, summary = new_figure(11.0, 9.0), summary_of(result)
    draws = partial(path, frame="inertial"), path, arrival, distances
    for draw, axes in zip(draws, figure.subplots(2, 2).ravel(), strict=True):
        draw(result, ax=axes)  # type: ignore[operator]
    caption = (
        f"{summary['duration_days']:.5g} days, {summary['propellant_kg']:.5g} kg of propellant"
    )
    entitle(figure, result, caption)
    return figure


def path(result: Plottable, frame: str = "rotating", *, ax: Axes | None = None) -> Figure:
    """The whole flight from above the Moon's orbit, in the "rotating" or the "inertial" frame."""
    if frame not in ("rotating", "inertial"):
        raise InputError(f'the frame is "rotating" or "inertial", got {frame!r}')
    dataset, (figure, axes) = _segmented(result), panel(ax)
    places = dataset["body_position_km"].values - dataset["body_position_km"].values[0]
    if frame == "rotating":
        origin = dataset["body_position_km"].values[0]
        _orbits(axes, dataset, lambda points: (points - origin)[:, :2])
        points = (dataset["position_km"].values - origin)[:, :2]
    else:
        moon = dataset["moon_position_km"].values
        x, z = moon[0], np.cross(moon[0], moon[1])
        plane = np.array([each / np.linalg.norm(each) for each in (x, np.cross(z, x))]).T
        points, places = (
            dataset["geocentric_position_km"].values @ plane,
            [(0, 0), moon[-1] @ plane],
        )
        axes.plot(*(moon @ plane).T / 1e3, color=_COLOURS["moon"], linewidth=0.5)
    _draw(axes, dataset, points, slice(None), dict(zip(PRIMARIES, places, strict=True)))
    axes.set(xlabel="x (1000 km)", ylabel="y (1000 km)", title=f"{frame} frame, from the Earth")
    return figure


def arrival(result: Plottable, *, ax: Axes | None = None) -> Figure:
    """The end of the flight about the nearer body, seen from where it shows most.

    An orbit of that body is drawn in inertial axes, and anything else in the rotating frame.
    """
    dataset, (figure, axes) = _segmented(result), panel(ax)
    offsets = _offsets(dataset)
    body = min(offsets, key=lambda name: np.linalg.norm(offsets[name][-1]))
    points, centre = offsets[body], dataset["body_position_km"].sel(body=body).values
    if turning := "target_orbit_km" in dataset or np.linalg.norm(points[-1]) > _NEAR_KM / 2:
        points = dataset["position_km"].values - centre
    reach = max(
        _NEAR_KM * (1 if turning or body == "earth" else 0.4), 1.3 * np.linalg.norm(points[-1])
    )
    outside = np.flatnonzero(np.linalg.norm(points, axis=1) > reach)
    rows = slice(outside[-1] if outside.size else 0, None)
    shown = points[rows]
    if "target_orbit_km" in dataset:
        shown = np.vstack([shown, dataset["target_orbit_km"].values - centre])
    if turning:
        chosen = np.sort(np.argsort(np.ptp(shown, axis=0))[1:])
        plane, names = np.eye(3)[:, chosen], ["xyz"[k] for k in chosen]
        _orbits(
            axes,
            dataset[["target_orbit_km"] * ("target_orbit_km" in dataset)],
            lambda x: (x - centre) @ plane,
        )
    else:
        first, normal = points[-1], np.cross(points[-2], points[-1])
        plane = np.array([x / np.linalg.norm(x) for x in (first, np.cross(normal, first))]).T
        names = ["towards the arrival", "across"]
    _draw(axes, dataset, points @ plane, rows, {body: (0, 0)})
    frame = "rotating frame" if turning else "in the plane of the last orbit"
    axes.set(xlabel=f"{names[0]} (1000 km)", ylabel=f"{names[1]} (1000 km)")
    axes.set_title(f"arrival, from the {body.title()}, {frame}")
    return figure


def distances(result: Plottable, *, ax: Axes | None = None) -> Figure:
    """The distances from the centres of the Earth and the Moon against time."""
    dataset, (figure, axes) = _segmented(result), panel(ax)
    for name, offset in _offsets(dataset).items():
        style = {"color": _COLOURS[name], "linewidth": 0.7, "label": name.title()}
        axes.semilogy(dataset["time_days"], np.linalg.norm(offset, axis=1), **style)
    axes.set(xlabel="time (days)", ylabel="distance from the centre (km)")
    axes.margins(x=0)
    axes.grid(True, alpha=0.3)
    axes.legend(fontsize="small")
    return figure


def _segmented(result: Plottable) -> xr.Dataset:
    if "moon_position_km" not in (dataset := dataset_of(result)):
        raise InputError("this figure is for a three-body result that was flown in segments")
    return dataset


def _offsets(dataset: xr.Dataset) -> dict[str, np.ndarray]:
    position = dataset["geocentric_position_km"].values
    return {"earth": position, "moon": position - dataset["moon_position_km"].values}


def _orbits(axes: Axes, dataset: xr.Dataset, seen: Callable[[np.ndarray], np.ndarray]) -> None:
    for end, line in (("initial", ":"), ("target", "--")):
        if f"{end}_orbit_km" in dataset:
            points = seen(dataset[f"{end}_orbit_km"].values).T / 1e3
            axes.plot(*points, line, color="black", linewidth=0.8, label=f"{end} orbit", zorder=3)


def _draw(axes: Axes, dataset: xr.Dataset, points: np.ndarray, rows: slice, bodies: dict) -> None:
    """The chosen rows of a path in km, by the engine's state, with its ends and the bodies."""
    on, dark = dataset["throttle"].values[rows] > 1e-3, dataset["lit_fraction"].values[rows] < 1
    shown = points[rows].T / 1e3
    for label, chosen, colour in (
        ("burn", on & ~dark, BURN),
        ("coast", ~on & ~dark, COAST),
        ("shadow", dark, SHADOW),
    ):
        if chosen.any():
            width = 0.5 if len(on) > 5000 else 0.9
            axes.plot(*np.where(chosen, shown, np.nan), color=colour, linewidth=width, label=label)
    for row, marker, label in ((0, "o", "start"), (-1, "s", "arrival"))[bool(rows.start) :]:
        axes.plot(
            *shown[:, row], marker, color="black", markersize=5, fillstyle="none", label=label
        )
    for name, (x, y, *_) in bodies.items():
        place, colour = (x / 1e3, y / 1e3), _COLOURS[name]
        axes.plot(*place, ".", color=colour, label=name.title(), zorder=4)
        axes.add_patch(Circle(place, BODIES[name].radius_km / 1e3, color=colour, zorder=4))
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.08)
    axes.legend(
        fontsize="small", ncols=4, loc="upper center", bbox_to_anchor=(0.5, -0.13), frameon=False
    )
