"""What an operator looks at, against time: altitudes and their limits, the plane, the longitude."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from lt_jax._types import Json, Keywords
from lt_jax.astro.bodies import AU_KM, BODIES, GEO_RADIUS_KM
from lt_jax.astro.frames import greenwich_deg, midnight_deg
from lt_jax.errors import InputError
from lt_jax.missions.schema.values import instant
from lt_jax.plot.canvas import BURN, COAST, Plottable, dataset_of, mission_of, panel, without_noise

_END_KEYS = {"file", "epoch", "elements", "longitude_deg", "local_time_h"}
_LIMIT: Keywords = {"color": BURN, "linestyle": "--", "linewidth": 1}


def is_a_job(result: Plottable) -> bool:
    """Whether a mission about the Earth is stated in an operator's terms.

    Those are a tracked or moving end, mean elements, limits, drag, or a disposal.
    """
    mission = mission_of(result)
    keys = {*mission["initial"], *mission["target"]}
    disposal = set(mission["target"]) == {"periapsis_altitude_km"}
    stated = (
        keys & _END_KEYS or "limits" in mission or "atmosphere" in mission.get("environment", {})
    )
    return mission.get("central_body", "earth") == "earth" and bool(stated or disposal)


def ends_near_geo(result: Plottable) -> bool:
    """Whether a dated transfer ends near the geostationary radius, where longitude matters."""
    last = float(dataset_of(result)["semi_major_axis_km"][-1])
    return "epoch" in mission_of(result) and abs(last / GEO_RADIUS_KM - 1) < 0.02


def altitude(result: Plottable, *, ax: Axes | None = None) -> Figure:
    """The mean altitude of each revolution, within the range that is flown on it."""
    figure, axes = panel(ax)
    dataset, radius = dataset_of(result), _radius_km(result)
    height = np.linalg.norm(dataset["position_km"].values, axis=1) - radius
    days, least, most = _by_revolution(dataset, height)
    axes.fill_between(days, least, most, color=COAST, alpha=0.25, linewidth=0, label="range")
    axes.plot(*_mean(dataset, dataset["semi_major_axis_km"].values - radius), c=COAST, label="mean")
    draw_limits(result, axes, lambda km: km - radius)
    _legend(axes)
    return _labelled(figure, axes, "altitude (km)")


def periapsis(result: Plottable, *, ax: Axes | None = None) -> Figure:
    """The lowest altitude of the osculating periapsis on each revolution, and its limit."""
    figure, axes = panel(ax)
    dataset = dataset_of(result)
    low = (dataset["semi_major_axis_km"] * (1 - dataset["eccentricity"])).values
    axes.plot(*_by_revolution(dataset, low - _radius_km(result))[:2], color=COAST)
    limit = mission_of(result).get("limits", {}).get("min_periapsis_altitude_km")
    if limit is not None:
        axes.axhline(limit, label=f"limit, {limit:g} km", **_LIMIT)
        _legend(axes)
    return _labelled(figure, axes, "periapsis\naltitude (km)")


def node(result: Plottable, *, ax: Axes | None = None) -> Figure:
    """The mean ascending node; or its mean local time, if the orbit is retrograde and dated."""
    figure, axes = panel(ax)
    dataset, mission = dataset_of(result), mission_of(result)
    days, angle = _mean(dataset, np.unwrap(dataset["raan_deg"].values, period=360))
    if "epoch" not in mission or not 94 < float(dataset["inclination_deg"][-1]) < 105:
        axes.plot(days, angle, color=COAST)
        return _labelled(figure, axes, "node (deg)")
    hours = (angle - _angles(midnight_deg, mission, days)) / 15
    axes.plot(days, hours - 24 * (hours[0] // 24), color=COAST)
    return _labelled(figure, axes, "local time of\nthe node (h)")


def longitude(result: Plottable, *, ax: Axes | None = None) -> Figure:
    """The east longitude under the craft, and the target's.

    A craft that drifts right round the Earth is drawn by its mean longitude on each revolution.
    """
    dataset, mission = dataset_of(result), mission_of(result)
    if "epoch" not in mission or mission.get("central_body", "earth") != "earth":
        raise InputError("a longitude needs a mission about the Earth, with an epoch")
    figure, axes = panel(ax)
    days, (x, y, _) = dataset["time_days"].values, dataset["position_km"].values.T
    east = np.degrees(np.unwrap(np.arctan2(y, x))) - _angles(greenwich_deg, mission, days)
    goal = mission["target"].get("longitude_deg")
    east -= 360 * np.round((east[-1] - (goal or 0)) / 360)
    if np.ptp(east) < 360:
        axes.plot(days, east, color=COAST)
    else:
        middles, means = _mean(dataset, east)
        west = east[-1] - 180
        axes.plot(
            middles, west + (means - west) % 360, ".", c=COAST, ms=3, label="mean of a revolution"
        )
        axes.set_ylim(west, west + 360)
        axes.yaxis.set_major_locator(MultipleLocator(90))
    if goal is not None:
        axes.axhline(goal, color="black", linestyle=":", linewidth=1, label="target")
    if axes.get_legend_handles_labels()[0]:
        _legend(axes)
    return _labelled(figure, axes, "longitude\n(deg east)")


def duty(result: Plottable, *, ax: Axes | None = None) -> Figure:
    """The share of each revolution's time for which the engine runs."""
    figure, axes = panel(ax)
    dataset = dataset_of(result)
    days, values = dataset["time_days"].values, dataset["throttle"].values
    if dataset["revolution"][-1] > 30:
        days, values = _mean(dataset, values)
    axes.fill_between(days, 100 * values, color=BURN, alpha=0.7, linewidth=0)
    axes.set_ylim(0, 105)
    return _labelled(figure, axes, "engine on\n(% of time)")


def draw_limits(result: Plottable, axes: Axes, shown: Callable[[float], float]) -> None:
    """Draw the mission's limits on the distance as lines. `shown` converts km to the y axis."""
    for key, value in mission_of(result).get("limits", {}).items():
        if "distance" in key:
            axes.axhline(shown(value * (AU_KM if key.endswith("_au") else 1)), **_LIMIT)


def _radius_km(result: Plottable) -> float:
    mission = mission_of(result)
    usual = BODIES[mission.get("central_body", "earth")].radius_km
    return mission.get("constants", {}).get("body_radius_km", usual)


def _angles(angle: Callable[..., np.ndarray], mission: Json, days: np.ndarray) -> np.ndarray:
    """The values on `days` of a steadily turning `angle`, such as Greenwich's, in mission axes."""
    epoch, launch = instant(mission["epoch"]), float(mission.get("launch_day", 0))
    first = angle(epoch, launch, of_date=mission.get("frame") == "of-date")
    return first + angle(epoch, days, of_date=False) - angle(epoch, 0.0, of_date=False)


def _edges(dataset: xr.Dataset) -> np.ndarray:
    """The samples that bound whole revolutions, counted back from the arrival.

    In a flight of under four revolutions, every sample is an edge.
    """
    revolution = dataset["revolution"].values
    if revolution[-1] < 4:
        edges = np.arange(len(revolution))
    else:
        starts = np.arange(int(revolution[-1]) + 1) + revolution[-1] % 1 - 1e-9
        edges = np.searchsorted(revolution, starts)
    return edges[np.diff(dataset["time_days"].values[edges], prepend=-1) > 0]


def _by_revolution(dataset: xr.Dataset, values: np.ndarray) -> tuple[np.ndarray, ...]:
    """Days, and the least and greatest of `values`: at launch, on each revolution, on arrival."""
    days, firsts = dataset["time_days"].values, np.unique(np.append(0, _edges(dataset)))
    picks = (pick.reduceat(values, firsts) for pick in (np.fmin, np.fmax))
    return tuple(
        np.hstack([whole[0], each[: max(firsts.size - 1, 1)], whole[-1]])
        for whole, each in zip(
            (days, values, values), (_middles(dataset, firsts), *picks), strict=True
        )
    )


def _middles(dataset: xr.Dataset, edges: np.ndarray) -> np.ndarray:
    days = dataset["time_days"].values[edges]
    return (days[1:] + days[:-1]) / 2 if days.size > 1 else days


def _mean(dataset: xr.Dataset, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The middle day of each revolution, and the time average of `values` over it."""
    days, edges = dataset["time_days"].values, _edges(dataset)
    total = np.append(0, np.cumsum(np.diff(days) * (values[1:] + values[:-1]) / 2))
    means = np.diff(total[edges]) / np.diff(days[edges]) if edges.size > 1 else values[:1]
    return _middles(dataset, edges), means


def _legend(axes: Axes) -> None:
    """A legend in one row above the panel, where it hides no data."""
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=3,
        fontsize="small",
        frameon=False,
        borderpad=0,
        borderaxespad=0.2,
    )


def _labelled(figure: Figure, axes: Axes, label: str) -> Figure:
    axes.set(xlabel="time (days)", ylabel=label)
    without_noise(axes, 0.02)
    axes.ticklabel_format(useOffset=False)
    axes.margins(x=0)
    axes.grid(True, alpha=0.3)
    return figure
