"""How near a search that failed came to its target, and which key to change."""

import contextlib
from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple

import jax
import numpy as np

from lt_jax.astro.bodies import AU_KM
from lt_jax.astro.time import LAST_DATE, days_left
from lt_jax.control.runtime import watch
from lt_jax.control.runtime.kernel import on_host
from lt_jax.errors import InputError, NoSolutionError
from lt_jax.physics.coordinates.equinoctial import CLOCK, MASS
from lt_jax.transfers.leg import Leg, hamiltonian
from lt_jax.transfers.orbit import ends
from lt_jax.transfers.orbit.model import model_of
from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.search import averaged, tuning
from lt_jax.transfers.verify import audit

_HIT = 1e-4
"""A path that misses by a smaller share has reached the target, as far as rough solves go."""


class Unreached(NoSolutionError):
    """A search ended with no extremal. The message names a key, but not yet how near it came."""


class Unconverged(Unreached):
    """Likewise, but it names no key either."""


class TooShort(NoSolutionError):
    """A duration or a number of revolutions is below that of the quickest transfer found."""


class _Path(NamedTuple):
    """The end of a trial. Its miss is relative, and counts the duration too."""

    miss: float
    eased: dict[str, float]
    leg: Leg
    days: float
    off: np.ndarray
    aim_km: float


@contextlib.contextmanager
def explained(spec: OrbitTransfer) -> Iterator[None]:
    """Add to an `Unreached` from within. Until then, the trials are only collected."""
    with watch.trials() as trials:
        try:
            yield
        except Unreached as failure:
            with np.errstate(all="ignore"):
                path = _nearest(spec, trials)
            advice = _advice(spec, path) if isinstance(failure, Unconverged) else None
            near, remedy = path and _how_near(spec, path), path and _starved(spec, path)
            sentences = [str(failure), near, _cut_short(spec), remedy or advice]
            raise NoSolutionError(". ".join(filter(None, sentences))) from None


def _nearest(spec: OrbitTransfer, trials: Iterable[watch.Trial]) -> _Path | None:
    """Among those that reach the target, the one whose problem was least eased."""
    if (model := model_of(spec)).own_end:  # it has no measure in kilometres
        return None
    window, paths = spec.window, []
    on = cache(lambda day: window.on(launch_day=day) if window else spec)
    later = np.ptp(window.ranges.get("launch_day", 0.0)) if window else 0.0
    for dynamics, s, point in trials:
        leg, x = dynamics.args, point[: point.size // 2]
        days = float(x[CLOCK] * leg.coordinates.clock_days)
        dated = days > 0 and leg.launch_day + days < model.dates[1] + later
        if not (np.isfinite(x).all() and x[MASS] > 0 and dated):
            continue
        state = on_host(ends.state_at(leg.coordinates, s, x))
        try:
            here, there, _ = audit.at_end(on(float(leg.launch_day)), -1, days, state)
        except InputError:  # past the end of an ephemeris
            continue
        off, sizes = np.linalg.norm([there - here, there], axis=2)
        late = abs(days / (spec.duration_days or days) - 1)
        if np.isfinite(miss := np.max([*off / sizes, late, _HIT])):
            eased = _eased(spec, leg, averaged=dynamics.problem.hamiltonian is not hamiltonian)
            paths.append(_Path(miss, eased, leg, days, off, sizes[0]))
    paths.sort(key=lambda path: (path.miss, sum(path.eased.values())))
    own = model.leg()
    return next((path for path in paths if _is_same_craft(path.leg, own)), None)


def _is_same_craft(leg: Leg, own: Leg) -> bool:
    """Some strategies start from another engine, or from the other end."""
    engines = (jax.tree.leaves(each.engine.blurred(0.0)) for each in (leg, own))
    return type(leg.start) is type(own.start) and all(map(np.array_equal, *engines))


def _eased(spec: OrbitTransfer, leg: Leg, *, averaged: bool) -> dict[str, float]:
    """What a trial still lacked of the mission's problem, and how much of it."""
    forces = min((float(force.strength) for force in leg.forces), default=1.0)
    shadow = float(leg.shadow.strength) if leg.shadow else 1.0
    pointing = float(leg.pointing.strength) if leg.pointing else 1.0
    counted = leg.fix_revolutions and leg.revolutions == spec.revolutions
    lacks = {
        "its motion averaged": 2.0 * averaged,
        f"{forces:.0%} of the perturbations": 1 - forces,
        f"{shadow:.0%} of the shadow": 1 - shadow,
        f"{pointing:.0%} of the limits on pointing": 1 - pointing,
        "its throttle smoothed": float(leg.smoothing or 0),
        "other revolutions": float(not (counted or isinstance(spec.revolutions, str))),
    }
    return {words: share for words, share in lacks.items() if share > 0}


def _how_near(spec: OrbitTransfer, path: _Path) -> str:
    km, m_s = (f"{float(f'{size:.3g}'):,.10g}" for size in path.off * [1, 1e3])
    eased = f", with {' and '.join(path.eased)}," if path.eased else ""
    asked = spec.duration_days and abs(path.days / spec.duration_days - 1) > _HIT
    days = f"{path.days:.5g} days" + (f", not {spec.duration_days:g}" if asked else "")
    return f"The nearest trial{eased} ended {km} km and {m_s} m/s from the target after {days}"


def _advice(spec: OrbitTransfer, path: _Path | None) -> str:
    reached, model = path is not None and path.miss <= _HIT, model_of(spec)
    eased = " ".join(path.eased) if path and reached else ""
    few = averaged.estimate(model, model.leg())[1] <= tuning.SURVEYED_REVOLUTIONS
    keys = {
        "a longer transfer.duration_days": spec.duration_days and not reached,
        'transfer.revolutions = "free"': spec.revolutions != "free",
        "another launch_day or environment.shadow": "shadow" in eased,
        "fewer forces in [environment]": "perturbations" in eased,
        'transfer.method = "auto"': spec.selection.method != "auto",
        "a larger search.starts": few and spec.selection.method != "direct",
    }
    tries = ", ".join(key for key, apt in keys.items() if apt)
    return f"Try {tries + ', or ' if tries else ''}the result of a similar mission as the guess"


def _cut_short(spec: OrbitTransfer) -> str | None:
    """A sentence for a flight of free duration that may have run past the last date."""
    if spec.epoch is None or spec.duration_days or not spec.reads_ephemerides:
        return None
    left = days_left(spec.epoch, spec.launch_day)
    if spec.launch_day + left > model_of(spec).dates[1] + 1:
        return None
    return (
        f"The flight must end by {LAST_DATE.date()}, {left:.4g} days after launch: if it needs "
        "longer, give an earlier epoch"
    )


def _starved(spec: OrbitTransfer, path: _Path) -> str | None:
    """Where the thruster cannot run at the target."""
    if (plant := spec.plant) is None or spec.central_body != "sun":
        return None
    distance, least = path.aim_km / AU_KM, plant.curve.min_kw
    left = plant.available_kw(distance, spec.duration_days or path.days)
    if left >= least:
        return None
    needed = plant.array_kw / spec.array_health * (least + plant.bus_kw) / (left + plant.bus_kw)
    return (
        f"At the target, {distance:.3g} au from the Sun, the array leaves {max(left, 0):.3g} kW "
        f"and the thruster needs {least:g} kW: raise power.array_kw above {needed:.3g}"
    )
