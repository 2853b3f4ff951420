"""Figures of a transfer about one central body. Its panels are importable from here."""

from matplotlib.figure import Figure

from lt_jax.plot.canvas import Plottable, entitle, new_figure, summary_of
from lt_jax.plot.orbit_histories import distance, history, switching
from lt_jax.plot.orbit_paths import is_heliocentric, may_coast, projection, trajectory

__all__ = [
    "arcs",
    "distance",
    "history",
    "overview",
    "projection",
    "spiral",
    "switching",
    "trajectory",
]

_ELEMENTS = ("semi_major_axis_km", "eccentricity", "inclination_deg")
_STEERING = ("pitch_deg", "yaw_deg")


def overview(result: Plottable) -> Figure:
    """`arcs` for a transfer about the Sun or one that coasts by choice; else `spiral`."""
    return arcs(result) if may_coast(result) or is_heliocentric(result) else spiral(result)


def spiral(result: Plottable) -> Figure:
    """The orbit in three dimensions, with its elements and steering angles against time."""
    figure = new_figure(12.5, 7.0)
    grid = figure.add_gridspec(1, 2, width_ratios=(1.1, 1))
    left, right = (figure.add_subfigure(grid[half]) for half in range(2))
    trajectory(result, ax=left.add_subplot(projection="3d"))
    panels = right.subplots(5, sharex=True)
    for name, ax in zip(_ELEMENTS + _STEERING, panels, strict=True):
        history(result, name, ax=ax)
    for ax in panels[:-1]:
        ax.set_xlabel("")
    right.align_ylabels()
    entitle(figure, result, _caption(result))
    return figure


def arcs(result: Plottable) -> Figure:
    """Burns and coasts: the path, and the switching function, distance, steering and elements."""
    figure = new_figure(12.5, 9.0)
    grid = figure.add_gridspec(2, 1, height_ratios=(1, 1.15))
    top, bottom = (figure.add_subfigure(grid[half]) for half in range(2))
    views = top.add_gridspec(1, 3, wspace=0.08)
    trajectory(result, ax=top.add_subplot(views[0], projection="3d"))
    for column, plane in enumerate(("xy", "xz"), start=1):
        projection(result, plane, ax=top.add_subplot(views[column]))
    left, right = bottom.subplots(4, 2, sharex=True).T
    switching(result, ax=left[0])
    distance(result, ax=left[1])
    for name, ax in zip((*_STEERING, *_ELEMENTS, "mass_kg"), (*left[2:], *right), strict=True):
        history(result, name, ax=ax)
    for ax in (*left[:-1], *right[:-1]):
        ax.set_xlabel("")
    bottom.align_ylabels()
    entitle(figure, result, _caption(result))
    return figure


def _caption(result: Plottable) -> str:
    summary = summary_of(result)
    return (
        f"{summary['revolutions']:.5g} revolutions, {summary['duration_days']:.5g} days, "
        f"{summary['propellant_kg']:.5g} kg of propellant"
    )
