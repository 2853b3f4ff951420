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
    """The whole flight in both frames, one end close up, and the distances from both bodies."""
    figure, summary = new_figure(11.0, 9.0), summary_of(result)
    first, last = np.linalg.norm(_offsets(_segmented(result))["moon"][[0, -1]], axis=1)
    homewards = first < _NEAR_KM < last
    draws = partial(path, frame="inertial"), path, departure if homewards else arrival, distances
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
    return _close_up(_segmented(result), "arrival", ax)


def departure(result: Plottable, *, ax: Axes | None = None) -> Figure:
    """The start of the flight, drawn as `arrival` draws its end."""
    return _close_up(_segmented(result), "departure", ax)


def _close_up(dataset: xr.Dataset, event: str, ax: Axes | None) -> Figure:
    (figure, axes), offsets = panel(ax), _offsets(dataset)
    row, orbit = (-1, "target_orbit_km") if event == "arrival" else (0, "initial_orbit_km")
    body = min(offsets, key=lambda name: np.linalg.norm(offsets[name][row]))
    points, centre = offsets[body], dataset["body_position_km"].sel(body=body).values
    if turning := orbit in dataset or np.linalg.norm(points[row]) > _NEAR_KM / 2:
        points = dataset["position_km"].values - centre
    reach = max(
        _NEAR_KM * (1 if turning or body == "earth" else 0.4), 1.3 * np.linalg.norm(points[row])
    )
    outside = np.flatnonzero(np.linalg.norm(points, axis=1) > reach)
    rows = slice(None)
    if outside.size:
        rows = slice(outside[-1], None) if row else slice(outside[0] + 1)
    shown = points[rows]
    if orbit in dataset:
        shown = np.vstack([shown, dataset[orbit].values - centre])
    if turning:
        chosen = np.sort(np.argsort(np.ptp(shown, axis=0))[1:])
        plane, names = np.eye(3)[:, chosen], ["xyz"[k] for k in chosen]
        _orbits(
            axes,
            dataset[[orbit] * (orbit in dataset)],
            lambda x: (x - centre) @ plane,
        )
    else:
        first, normal = points[row], np.cross(*(points[-2:] if row else points[:2]))
        plane = np.array([x / np.linalg.norm(x) for x in (first, np.cross(normal, first))]).T
        names = [f"towards the {event}", "across"]
    _draw(axes, dataset, points @ plane, rows, {body: (0, 0)})
    frame = (
        "rotating frame" if turning else f"in the plane of the {'last' if row else 'first'} orbit"
    )
    axes.set(xlabel=f"{names[0]} (1000 km)", ylabel=f"{names[1]} (1000 km)")
    axes.set_title(f"{event}, from the {body.title()}, {frame}")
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
    ends = (0, "o", "start"), (-1, "s", "arrival")
    for row, marker, label in ends[bool(rows.start) : 1 if rows.stop else 2]:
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
