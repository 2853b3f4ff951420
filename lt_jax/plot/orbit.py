"""Figures of a transfer about one central body. Its panels are importable from here."""

from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from lt_jax.plot import operations
from lt_jax.plot.canvas import Plottable, dataset_of, entitle, mission_of, new_figure, summary_of
from lt_jax.plot.orbit_histories import distance, history, switching
from lt_jax.plot.orbit_paths import is_heliocentric, may_coast, projection, trajectory
from lt_jax.plot.visits import visits_of

__all__ = [
    "arcs",
    "distance",
    "history",
    "job",
    "overview",
    "projection",
    "spiral",
    "switching",
    "tour",
    "trajectory",
]

_ELEMENTS = ("semi_major_axis_km", "eccentricity", "inclination_deg")
_ENGINE = ("power_kw", "thrust_n", "isp_s")
_STEERING = ("pitch_deg", "yaw_deg")
_MOST_STOP_LABELS = 7
_Panel = Callable[..., Figure]
"""A function that draws one panel of a result into `ax=`."""


def overview(result: Plottable) -> Figure:
    """The figure of `--plot`, whose layout depends on the mission.

    It is `tour` with stops, `job` for a mission in an operator's terms, `arcs` about the Sun or
    where the engine may coast, and otherwise `spiral`.
    """
    if mission_of(result).get("stops"):
        return tour(result)
    if operations.is_a_job(result):
        return job(result)
    return arcs(result) if may_coast(result) or is_heliocentric(result) else spiral(result)


def spiral(result: Plottable) -> Figure:
    """The orbit in three dimensions, with its elements and steering angles against time."""
    elements: tuple[str, ...] = _ELEMENTS
    if "c3_km2_s2" in mission_of(result)["initial"] | mission_of(result)["target"]:
        elements = ("c3_km2_s2", *elements[1:])
    if engine := _engine_panels(result):
        steering = [*_histories(*_STEERING), operations.duty]
        return _beside_the_orbit(result, _histories(*elements, "mass_kg"), steering + engine)
    return _beside_the_orbit(result, _histories(*elements, *_STEERING))


def job(result: Plottable) -> Figure:
    """The orbit, with an operator's quantities against time.

    They are the altitudes, the shape, the plane, the longitude or the node, the steering angles and
    the use of the engine.
    """
    place = operations.longitude if operations.ends_near_geo(result) else operations.node
    orbit = [operations.altitude, operations.periapsis, *_histories(*_ELEMENTS[1:]), place]
    engine = _engine_panels(result) or _histories("mass_kg")
    return _beside_the_orbit(result, orbit, [*_histories(*_STEERING), operations.duty, *engine])


def _histories(*names: str) -> list[_Panel]:
    return [partial(history, name=name) for name in names]


def _engine_panels(result: Plottable) -> list[_Panel]:
    """The power, thrust and specific impulse of a solar-electric engine; none for any other."""
    return _histories(*_ENGINE) if "power_kw" in dataset_of(result) else []


def _beside_the_orbit(result: Plottable, *columns: list[_Panel]) -> Figure:
    """The path in three dimensions, and to its right these columns of panels against time."""
    widths = (6.5, 6.0) if len(columns) == 1 else (5.6, 4.9, 5.5)
    figure = new_figure(sum(widths), 1.4 * max(map(len, columns)))
    grid = figure.add_gridspec(1, len(widths), width_ratios=widths)
    left, *others = (figure.add_subfigure(grid[k]) for k in range(len(widths)))
    trajectory(result, ax=left.add_subplot(projection="3d"))
    for part, drawn in zip(others, columns, strict=True):
        panels = part.subplots(len(drawn), sharex=True)
        for draw, ax in zip(drawn, panels, strict=True):
            draw(result, ax=ax)
        for ax in panels[:-1]:
            ax.set_xlabel("")
        part.align_ylabels(panels)
    entitle(figure, result, _caption(result))
    return figure


def arcs(result: Plottable) -> Figure:
    """Burns and coasts: the path, and the switching function, distance, steering and elements."""
    figure = new_figure(12.5, 9.0)
    grid = figure.add_gridspec(2, 1, height_ratios=(1, 1.15))
    top, bottom = (figure.add_subfigure(grid[half]) for half in range(2))
    views = top.add_gridspec(1, 3, wspace=0.14)
    trajectory(result, ax=top.add_subplot(views[0], projection="3d"))
    for column, plane in enumerate(("xy", "xz"), start=1):
        projection(result, plane, ax=top.add_subplot(views[column]))
    left, right, *more = bottom.subplots(4, 2 + ("power_kw" in dataset_of(result)), sharex=True).T
    for column in more:
        for name, ax in zip((*_ENGINE, "throttle"), column, strict=True):
            history(result, name, ax=ax)
    switching(result, ax=left[0])
    distance(result, ax=left[1])
    for name, ax in zip((*_STEERING, *_ELEMENTS, "mass_kg"), (*left[2:], *right), strict=True):
        history(result, name, ax=ax)
    for ax in (ax for column in (left, right, *more) for ax in column[:-1]):
        ax.set_xlabel("")
    bottom.align_ylabels()
    entitle(figure, result, _caption(result))
    return figure


def tour(result: Plottable) -> Figure:
    """The path with its stops, and against time what changes between them."""
    figure = new_figure(13.0, 7.5)
    grid = figure.add_gridspec(1, 2, width_ratios=(1.15, 1))
    left, right = (figure.add_subfigure(grid[half]) for half in range(2))
    tilt = partial(history, name="inclination_deg")
    drawn: list[_Panel] = [distance, tilt, switching]
    if is_heliocentric(result):
        projection(result, ax=(view := left.add_subplot()))
        left.legend(
            *view.get_legend_handles_labels(),
            loc="outside lower center",
            ncols=6,
            fontsize="small",
            frameon=False,
        )
    else:
        trajectory(result, ax=left.add_subplot(projection="3d"))
        drawn = [operations.altitude, tilt, operations.node, operations.duty]
    names = ["thrust_n"] * ("power_kw" in (dataset := dataset_of(result))) + ["mass_kg"]
    drawn += [partial(history, name=name) for name in names]
    panels, stops = right.subplots(len(drawn), sharex=True), visits_of(result)[1:-1]
    days = dataset["time_days"].values[[stop.sample for stop in stops]]
    for draw, ax in zip(drawn, panels, strict=True):
        draw(result, ax=ax)
        ax.set_xlabel("time (days)" * (ax is panels[-1]))
        ax.vlines(days, 0, 1, "0.4", "--", lw=0.7, transform=ax.get_xaxis_transform())
    every = 1 + len(stops) // _MOST_STOP_LABELS
    labels = [stop.name if every == 1 else str(k) for k, stop in enumerate(stops, start=1)]
    if panels[0].get_legend():  # the stops' names take its place above the panel
        panels[0].legend(fontsize="small", frameon=False, ncols=2)
    above = panels[0].secondary_xaxis("top")
    above.set_xticks(days[every - 1 :: every], labels[every - 1 :: every], parse_math=False)
    right.align_ylabels()
    entitle(figure, result, _caption(result))
    return figure


def _caption(result: Plottable) -> str:
    summary = summary_of(result)
    return (
        f"{summary['revolutions']:.5g} revolutions, {summary['duration_days']:.5g} days, "
        f"{summary['propellant_kg']:.5g} kg of propellant"
    )
