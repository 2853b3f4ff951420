"""The quantities of an orbit transfer against time."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lt_jax.errors import InputError
from lt_jax.missions.report import label_and_unit
from lt_jax.plot.canvas import BURN, COAST, Plottable, dataset_of, panel, without_noise
from lt_jax.plot.operations import draw_limits
from lt_jax.plot.orbit_paths import length_unit, may_coast

# Past this many revolutions a line that swings on each of them is a blur.
_MOST_LINE_REVOLUTIONS = 30
_MOST_COLUMNS = 400
_SYMBOLS = {
    "semi_major_axis_km": "a",
    "eccentricity": "e",
    "inclination_deg": "i",
    "isp_s": "Isp",
    "c3_km2_s2": "C3",
}
_STEERING = ("pitch_deg", "yaw_deg")
_WRAPPING = ("pitch_deg", "raan_deg", "argp_deg", "true_anomaly_deg")


def history(result: Plottable, name: str, *, ax: Axes | None = None) -> Figure:
    """One variable of the result against time, such as "eccentricity" or "pitch_deg".

    Past 30 revolutions it is drawn as the band that it sweeps on each, and a steering angle as a
    map over time and the true longitude past the start point. Steering shows only under thrust.
    """
    dataset = dataset_of(result)
    scalars = [str(key) for key, v in dataset.data_vars.items() if v.dims == ("sample",)]
    if name not in scalars:
        raise InputError(f"there is no history {name}; choose from {', '.join(scalars)}")
    figure, axes = panel(ax)
    if name in _STEERING and _is_a_blur(dataset):
        _draw_map(figure, axes, dataset, name)
        return figure
    values, (label, unit) = dataset[name].values, label_and_unit(name)
    if unit == "km":
        scale, unit = length_unit(result)
        values = values / scale
    if name in _STEERING:
        values = np.where(dataset["throttle"].values > 0, values, np.nan)
    if name in ("thrust_n", "isp_s"):
        # A band that fell to zero in each eclipse would hide the thrust of the burns.
        off = 0 if name == "thrust_n" and not _is_a_blur(dataset) else np.nan
        values = np.where(dataset["throttle"].values > 0, values, off)
    colour = BURN if name in _STEERING and may_coast(result) else COAST
    _draw(axes, dataset, values, colour, wraps=name in _WRAPPING)
    without_noise(axes, {"deg": 0.02, "": 1e-5}.get(unit, 0))
    axes.set_ylabel(_SYMBOLS.get(name, label) + (f" ({unit})" if unit else ""))
    return figure


def distance(result: Plottable, *, ax: Axes | None = None) -> Figure:
    """The distance from the central body against time, with the burns marked."""
    figure, axes = panel(ax)
    dataset, (scale, unit) = dataset_of(result), length_unit(result)
    values = np.linalg.norm(dataset["position_km"].values, axis=1) / scale
    _draw_with_burns(axes, dataset, values)
    draw_limits(result, axes, lambda km: km / scale)
    axes.set_ylabel(f"distance\n({unit})")
    return figure


def switching(result: Plottable, *, ax: Axes | None = None) -> Figure:
    """The switching function against time: the engine is on where it is positive."""
    figure, axes = panel(ax)
    dataset = dataset_of(result)
    _draw_with_burns(axes, dataset, dataset["switching_function"].values)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.set_ylabel("switching\nfunction")
    return figure


def _is_a_blur(dataset: xr.Dataset) -> bool:
    """Whether there are too many revolutions for a line, so that a band or a map is drawn.

    An escape or a capture is always a line, as much of its time is in one revolution.
    """
    return bool(dataset["revolution"][-1] > _MOST_LINE_REVOLUTIONS) and "c3_km2_s2" not in dataset


def _draw_with_burns(axes: Axes, dataset: xr.Dataset, values: np.ndarray) -> None:
    burning = dataset["throttle"].values > 0
    for chosen, colour in ((~burning, COAST), (burning, BURN)):
        _draw(axes, dataset, np.where(chosen, values, np.nan), colour)


def _draw(
    axes: Axes, dataset: xr.Dataset, values: np.ndarray, colour: str, *, wraps: bool = False
) -> None:
    days, revolution = dataset["time_days"].values, dataset["revolution"].values
    if _is_a_blur(dataset):
        firsts = np.searchsorted(revolution, _column_edges(revolution)[:-1])
        edges = days[np.append(firsts, -1)]
        least, most = (pick.reduceat(values, firsts) for pick in (np.fmin, np.fmax))
        middles = (edges[1:] + edges[:-1]) / 2
        middles = np.hstack([days[0], middles, days[-1]])
        least, most = (np.hstack([values[0], each, values[-1]]) for each in (least, most))
        axes.fill_between(middles, least, most, facecolor=(colour, 0.4), edgecolor=colour)
        axes.update_datalim([(days[0], 0), (days[-1], 0)], updatey=False)
    else:
        breaks = np.flatnonzero(np.abs(np.diff(values)) > 180) + 1 if wraps else np.zeros(0, int)
        line = (np.insert(days, breaks, np.nan), np.insert(values, breaks, np.nan))
        axes.plot(*line, color=colour, linewidth=1.2, marker="" if days[-1] else ".")
    axes.set_xlabel("time (days)")
    axes.ticklabel_format(useOffset=False)
    axes.margins(x=0)
    axes.grid(True, alpha=0.3)


def _draw_map(figure: Figure, axes: Axes, dataset: xr.Dataset, name: str) -> None:
    """Draw a steering angle as colour, over time and the true longitude past the start point."""
    days, revolution = dataset["time_days"].values, dataset["revolution"].values
    edges, around = _column_edges(revolution), np.linspace(0, 1, 181)
    cells = edges[None, :-1] + (around[1:, None] + around[:-1, None]) / 2
    angle = np.interp(cells, revolution, np.unwrap(dataset[name].values, period=360))
    thrusting = np.interp(cells, revolution, dataset["throttle"].values) > 0
    angle = np.ma.masked_where(~thrusting, (angle + 180) % 360 - 180)
    reach = max(float(np.abs(angle.filled(0)).max()), 1.0)
    mesh = axes.pcolormesh(
        np.interp(edges, revolution, days),
        360 * around,
        angle,
        cmap="twilight_shifted" if reach > 170 else "coolwarm",  # cyclic if it goes all round
        vmin=-reach,
        vmax=reach,
        rasterized=True,
    )
    figure.colorbar(mesh, ax=axes, label=f"{label_and_unit(name)[0]} (deg)", aspect=8, pad=0.02)
    axes.set(xlabel="time (days)", ylabel="angle from\nstart (deg)", yticks=(0, 180, 360))
    axes.margins(x=0)


def _column_edges(revolution: np.ndarray) -> np.ndarray:
    """Whole numbers of revolutions that divide a transfer into columns."""
    whole = int(revolution[-1] + 1e-6)
    return np.linspace(0, whole, min(whole, _MOST_COLUMNS) + 1).round()
