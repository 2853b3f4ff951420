"""The bodies that a mission visits: their orbits, and the date of each visit."""

import contextlib
import math
import warnings
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from lt_jax.astro.bodies import BODIES
from lt_jax.errors import InputError
from lt_jax.missions.mission import Mission
from lt_jax.plot.canvas import Plottable, dataset_of, mission_of, summary_of
from lt_jax.transfers.orbit.spec import OrbitTransfer, Planet
from lt_jax.transfers.verify import textbook

_ORBIT_SAMPLES = 241
_MOST_NAMED = 8
"""With more stops than this, their orbits are not drawn and each is labelled by its number."""


class Visit(NamedTuple):
    """The start, a stop or the target of a stored transfer."""

    sample: int
    name: str
    date: str


def visits_of(result: Plottable) -> list[Visit]:
    """The start, the stops and the target. A date is in UTC, or in days if there is no epoch."""
    dataset, mission, summary = dataset_of(result), mission_of(result), summary_of(result)
    days, stops = dataset["time_days"].values, summary.get("stops", [])
    samples = dataset["visit_sample"].values if "visit_sample" in dataset else [0, len(days) - 1]
    first, last = (mission[end].get("planet", "") for end in ("initial", "target"))
    names = [first or "start", *(stop["name"] for stop in stops), last or "target"]
    dates = [summary.get("launch_utc"), *(x.get("utc") for x in stops), summary.get("arrival_utc")]
    return [
        Visit(int(k), name[0].upper() + name[1:], date[:10] if date else f"day {days[k]:.0f}")
        for k, name, date in zip(samples, names, dates, strict=True)
    ]


def draw_visits(result: Plottable, axes: Axes, columns: list[int], scale_km: float) -> None:
    """On a projection of the path: each body's orbit, and each visit with its name and date."""
    visits, positions = visits_of(result), dataset_of(result)["position_km"].values
    few, labels = len(visits) <= _MOST_NAMED + 2, []
    for k, orbit in enumerate(_orbits(result, visits) if few else []):
        label = "orbits of the bodies" * (k == 0)
        axes.plot(*orbit[:, columns].T / scale_km, ":", c="0.55", lw=0.9, zorder=1, label=label)
    for k, visit in enumerate(visits):
        point, is_stop = positions[visit.sample, columns] / scale_km, 0 < k < len(visits) - 1
        if is_stop:
            axes.plot(
                *point,
                "D",
                color="black",
                markersize=5 if few else 3,
                zorder=10,
                label="stop" * (k == 1),
            )
        text = f"{visit.name}\n{visit.date}" if few or not is_stop else str(k)
        labels.append((point, text))
    _annotate(axes, labels, 0.12 * float(np.abs(positions).max()) / scale_km * few)


def _annotate(axes: Axes, labels: list[tuple[np.ndarray, str]], apart: float) -> None:
    """Label each point on its outer side, or on another if a nearby point has taken that side."""
    for k, (point, text) in enumerate(labels):
        crowded = sum(math.dist(point, other) < 2 * apart for other, _ in labels[:k])
        turn = np.exp(1j * (np.angle(complex(*point)) + math.pi * crowded + crowded // 2))
        axes.update_datalim(
            [1.4 * point, point + np.array([5 * apart * turn.real, 0])]
        )  # room for the text
        reach = 26 if "\n" in text else 8
        axes.annotate(
            text,
            tuple(point),
            (1.5 * reach * turn.real, reach * turn.imag),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize="small" if "\n" in text else "x-small",
            parse_math=False,
            zorder=11,
            bbox={"fc": "white", "ec": "none", "alpha": 0.75, "pad": 1},
            arrowprops={"arrowstyle": "-", "lw": 0.6} if "\n" in text else None,
        )
    axes.autoscale_view()


def _orbits(result: Plottable, visits: list[Visit]) -> list[np.ndarray]:
    """Positions round the osculating orbit of each visited body.

    The craft's own orbit is used for an end that is no body, or whose ephemeris file is gone.
    """
    dataset, spec = dataset_of(result), _spec(mission_of(result))
    stops = spec.itinerary.stops if spec and spec.itinerary else ()
    places = (
        [spec.initial, *(x.place for x in stops), spec.target] if spec else [None] * len(visits)
    )
    mu, orbits = BODIES[mission_of(result).get("central_body", "earth")].mu_km3_s2, []
    for place, (k, *_) in zip(places, visits, strict=True):
        r, v, day = (
            dataset[key].values[k] for key in ("position_km", "velocity_km_s", "time_days")
        )
        if spec and isinstance(place, Planet):
            r, v = textbook.planet(spec, place, day)
        momentum, outwards = np.cross(r, v), r / textbook.length(r)
        angles = np.linspace(0, math.tau, _ORBIT_SAMPLES)[:, None]
        onwards = np.cross(momentum, outwards) / textbook.length(momentum)
        ways = np.cos(angles) * outwards + np.sin(angles) * onwards
        levers = 1 + ways @ (np.cross(v, momentum) / mu - outwards)
        orbits.append(
            ways * (momentum @ momentum / mu / np.where(levers > 0.1, levers, np.nan))[:, None]
        )
    return orbits


def _spec(tables: dict) -> OrbitTransfer | None:
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
        spec = Mission.from_dict(tables).model.spec()
        return spec if isinstance(spec, OrbitTransfer) else None
    return None
