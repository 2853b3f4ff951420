"""Find the dates and the excess velocities of a tour in the linear model, from many starts."""

import math

import jax
import numpy as np

from lt_jax.control.runtime import budget
from lt_jax.control.runtime.kernel import on_host
from lt_jax.control.runtime.threads import in_threads
from lt_jax.transfers.orbit import ends
from lt_jax.transfers.orbit.spec import Orbit
from lt_jax.transfers.tour import linear
from lt_jax.transfers.tour.linear_tour import Guess, LinearTour, descended, linear_tour
from lt_jax.transfers.tour.setting import Setting
from lt_jax.transfers.tour.visits import Visits, completed

_FEW_STARTS, _MOST_STARTS = 8, 512
"""The least and the most of the default `search.starts`."""
_ROUNDS = (10, 1), (15, 1 / 6), (80, 1 / 24)
"""For each round of descent: its most steps, and the share of the starts that take part.

The best distinct results of one round start the next.
"""
_LEGS_IN_A_BATCH = 64
_SAME_DATE, _SAME_SPEED = 0.4, 0.03
"""Two optima count as the same if no date, and no element at the end of a leg, differs by more.

Dates are in radians of a circular orbit at 1 au.
"""


def guesses(setting: Setting, starts: int | None, seed: int) -> list[Guess]:
    """The distinct optima that random starts lead to, best first."""
    model = linear_tour(setting)
    starts = starts or _usual_starts(setting.visits)
    kept, legs = _starts(setting, model, starts, seed), len(setting.visits.numbers) - 1
    found: list[tuple[Guess, np.ndarray]] = []
    for steps, share in _ROUNDS:
        tried, found = _batched(model, kept[: max(_FEW_STARTS, round(share * starts))], steps), []
        for guess, leads in tried:
            own = Guess(*guess[:2], *jax.tree.map(lambda rows: rows[:legs], guess[2:]))
            if not any(_alike(own, other, setting) for other, _ in found):
                found.append((own, leads))
            if len(found) > max(_FEW_STARTS, starts * _ROUNDS[1][1]):
                break
        kept = [(guess.parameters, leads) for guess, leads in found]
    return [guess for guess, _ in found]


def _usual_starts(visits: Visits) -> int:
    """The default number of random starts.

    It doubles with each free date and each assist, and doubles twice for a target orbit with free
    elements.
    """
    calendar = visits.calendar
    ranges = [
        calendar.launch,
        *(x for stop in calendar.visits for x in (stop.days, stop.stay_days)),
    ]
    choices = sum(least < most for least, most in ranges) + 2 * bool(visits.aim)
    choices += sum(stop.action == "gravity-assist" for stop in calendar.visits)
    return min(_MOST_STARTS, 4 * _FEW_STARTS << choices) if choices else _FEW_STARTS


def _alike(one: Guess, other: Guess, setting: Setting) -> bool:
    first, second = one.crossings, other.crossings
    times = (
        one.parameters[0]
        - other.parameters[0]
        + (first.clocks - second.clocks) / setting.units.scale
    )
    turns = np.diff(first.longitudes - second.longitudes)
    near = np.abs(first.elements - second.elements).max() < _SAME_SPEED
    return bool(near and np.abs(times).max() < _SAME_DATE and np.abs(turns).max() < math.pi)


_Start = tuple[np.ndarray, np.ndarray]
"""The parameters of a `LinearTour`, and each leg's lead, which picks its revolutions."""


def _batched(model: LinearTour, starts: list[_Start], steps: int) -> list[tuple[Guess, np.ndarray]]:
    """Descend from each start. Returns the guesses of finite cost, best first, with their leads."""
    size = max(1, _LEGS_IN_A_BATCH // len(model.legs))

    def batch(first: int) -> list[tuple[Guess, np.ndarray]]:
        budget.affordable(1)
        chosen = starts[first : first + size]
        given = map(np.array, zip(*chosen, *chosen[:1] * (size - len(chosen)), strict=True))
        allowed = np.where(np.arange(size) < len(chosen), steps, 0)
        leaves, leads = on_host(descended(model, *given, allowed))
        rows = [[leaf[k] for leaf in leaves] for k in range(len(chosen))]
        made = (Guess._make([*row[:2], linear.Crossing(*row[2:6]), *row[6:]]) for row in rows)
        return list(zip(made, leads, strict=False))

    found = [each for part in in_threads(batch, range(0, len(starts), size)) for each in part]
    return sorted((x for x in found if np.isfinite(x[0].cost)), key=lambda x: float(x[0].cost))


def _starts(setting: Setting, model: LinearTour, count: int, seed: int) -> list[_Start]:
    """Random starting points for the descent: dates, excess velocities and leads.

    The craft passes a flyby at about the velocity of a circular orbit, and an assist or an end at a
    random excess velocity. The first start has no lead, so its legs follow the mean motion of their
    ends.
    """
    random, calendar = np.random.default_rng([seed, count]), setting.visits.calendar
    dates, unit = (
        calendar.scattered(count, random),
        setting.units.speed_km_s,
    )
    speeds = np.zeros((count, len(model.legs) + 1, 2, 3))
    for k, stop in enumerate(calendar.visits):
        ways = random.normal(size=(count, 3)) * [1, 1, 0.4]
        ways /= np.linalg.norm(ways, axis=1, keepdims=True)
        if stop.action == "flyby" and 0 < k < len(calendar.visits) - 1:
            days = dates[:, 0] + dates[:, 1 + 2 * k]
            excess = (
                setting.circular_excess(k, days) + 0.01 * ways * (np.arange(count) > 0)[:, None]
            )
        else:
            least, most = stop.speeds_km_s if stop.action != "rendezvous" else (0.0, 0.0)
            excess = ways * random.uniform(least, min(most, least + 8), (count, 1)) / unit
        speeds[:, k] = excess[:, None] + 1e-4 * random.normal(size=(count, 2, 3))
    if setting.visits.aim and isinstance(target := setting.spec.target, Orbit):
        for row, shares in zip(speeds, random.uniform(size=(count, 6)), strict=True):
            x, longitude = ends.start_of(completed(target, shares), setting.units.length_km)
            row[model.last] = np.append(x[:5], longitude).reshape(2, 3)
    dates = np.pad(dates, [(0, 0), (0, model.dates - dates.shape[1])]) / model.days
    flown = np.diff(dates[:, 2:])[:, ::2] / math.tau
    leads = random.uniform(-1, 1, flown.shape) * math.tau * np.minimum(0.25 * flown, 0.8)
    leads[0] = 0
    parameters = np.hstack([dates, speeds.reshape(count, -1)])
    return list(zip(parameters, leads, strict=True))
