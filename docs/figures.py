"""Draw the manual's pictures into docs/pictures: `python docs/figures.py FOLDER [NAME ...]`.

FOLDER keeps the solved examples. One that is not there is solved first, which takes up to minutes.
"""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import lt_jax as lt
from lt_jax.plot import battery, operations, orbit, overview, three_body
from lt_jax.plot.canvas import BURN, COAST, new_figure

PICTURES = Path(__file__).parent / "pictures"


def _rotating_frame(result: Any, *, ax: Any) -> Figure:
    """With the legend below, as a small panel has no room for it."""
    figure = three_body.trajectory(result, ax=ax)
    ax.get_legend().remove()
    figure.legend(loc="outside lower center", ncols=3, fontsize="small", frameon=False)
    return figure


GALLERY: dict[str, Callable[..., Figure]] = {
    "gto-geo": orbit.projection,
    "plane-change": operations.periapsis,
    "leo-raise": operations.altitude,
    "geo-slot": operations.longitude,
    "escape": orbit.projection,
    "mars-window": orbit.projection,
    "asteroid": partial(orbit.history, name="thrust_n"),
    "halo-halo": _rotating_frame,
    "nrho-dro": _rotating_frame,
    "battery": battery.charge,
}


def solved(name: str, folder: Path) -> Any:
    """The result of an example, solved once."""
    path = folder / f"{name}.nc"
    if not path.exists():
        lt.Mission.load(name).solve().save(path)
    return lt.load(path)


def example(name: str, folder: Path) -> Figure:
    """One panel for the gallery."""
    figure = new_figure(4.2, 3.2)
    GALLERY[name](solved(name, folder), ax=figure.add_subplot())
    return figure


def whole(name: str, folder: Path) -> Figure:
    """What `lt-jax solve NAME --plot` draws."""
    return solved(name, folder).plot()


def switching(folder: Path) -> Figure:
    """The switching function of earth-mars, and the exact and smoothed throttles that it gives."""
    history, figure = solved("earth-mars", folder).dataset, new_figure(7, 3.6)
    days, value = history["time_days"], history["switching_function"]
    above, below = figure.subplots(2, sharex=True)
    above.plot(days, value, color=COAST)
    above.axhline(0, color="black", linewidth=0.6)
    above.set(ylabel="switching function $S$")
    below.plot(days, history["throttle"], color=BURN, label="exact")
    below.plot(days, (1 + value / np.hypot(value, 0.1)) / 2, "k--", lw=1, label=r"$\rho = 0.1$")
    below.set(xlabel="time (days)", ylabel="throttle $u$")
    below.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def margins(folder: Path) -> Figure:
    """What `lt-jax margins --outages 2,7 --spare 20 --plot` draws for earth-mars."""
    return overview(lt.margins(solved("earth-mars", folder), outage_days=[2, 7], spare_kg=20))


def jumps(_: Path) -> Figure:
    """Three costates of gto-geo across one pass through a cylindrical shadow."""
    changes = {"environment.shadow": "cylinder", "launch_day": 80}
    solution = lt.Mission.load("gto-geo", changes).solve().solution.solution
    revolution = solution.dynamics.args.coordinates.revolution
    enters, leaves = np.asarray(solution.event_times)[28:30] / revolution
    edges, figure = np.array([enters - 0.15, enters, leaves, leaves + 0.15]), new_figure(7, 4)
    arcs = np.linspace(edges[:-1] + 1e-9, edges[1:] - 1e-9, 100)
    costate = np.asarray(solution.costate(arcs * revolution))
    for axes, column, name in zip(figure.subplots(3, sharex=True), (0, 4, 5), "vkm", strict=True):
        axes.plot(arcs, costate[..., column], color=COAST)
        axes.axvspan(enters, leaves, color="0.88")
        axes.set(ylabel=rf"$\lambda_{name}$")
    axes.set(xlabel="true longitude (revolutions)")
    return figure


def conjugate_point(_: Path) -> Figure:
    """The extremals x = λ(0) sin t of the example in optimality.md."""
    figure, times = new_figure(7, 2.8), np.linspace(0, 4, 200)
    axes, costate = figure.add_subplot(), 1 / np.sin(4)
    for change in (-0.6, -0.3, 0.3, 0.6):
        (neighbour,) = axes.plot(times, (costate + change) * np.sin(times), color=COAST, lw=0.8)
    (extremal,) = axes.plot(times, costate * np.sin(times), color=BURN, linewidth=2)
    axes.plot([0, 4], [0, 1], "ko")
    axes.annotate("conjugate point", (np.pi, 0), (2.0, 0.8), arrowprops={"arrowstyle": "->"})
    axes.legend([extremal, neighbour], ["the extremal", "its neighbours"], frameon=False)
    axes.set(xlabel="$t$", ylabel="$x$")
    return figure


FIGURES: dict[str, Callable[[Path], Figure]] = {
    **{name: partial(example, name) for name in GALLERY},
    "tutorial": partial(whole, "gto-geo"),
    "sample-return": partial(whole, "sample-return"),
    "gto-moon": partial(whole, "gto-moon"),
    "switching": switching,
    "margins": margins,
    "jumps": jumps,
    "conjugate-point": conjugate_point,
}


def main(folder: str, *names: str) -> None:
    """Draw the named pictures, or all, with few colours so that the files are small."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name in names or FIGURES:
        figure, path = FIGURES[name](Path(folder)), PICTURES / f"{name}.png"
        figure.savefig(path, dpi=100)
        plt.close(figure)
        picture = Image.open(path).convert("RGB")
        picture.quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
