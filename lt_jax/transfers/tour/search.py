"""From the linear model of a tour about the Sun to its exact extremals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lt_jax.control.continuation.proximal import climbed
from lt_jax.control.runtime.threads import in_background
from lt_jax.control.search.strategy import log
from lt_jax.control.shooting.linked import Unknowns
from lt_jax.physics.coordinates.equinoctial import MASS
from lt_jax.transfers.outcome import Progress
from lt_jax.transfers.tour.guesses import guesses
from lt_jax.transfers.tour.linear_tour import Guess
from lt_jax.transfers.tour.schedule import scheduled
from lt_jax.transfers.tour.system import STATES, Tour

_FIRST_SMOOTHING = 1.0
"""The smoothing of the throttle at which shooting starts from the linear model."""
_COMPARED_SMOOTHING = 0.1
"""The smoothing at which the extremals from different guesses are compared."""
_NEARLY_SHARP = 0.02
"""Below this smoothing, the exact problem is tried after each step of the continuation."""
_LEAST_SMOOTHING = 2e-5
"""Below this smoothing the continuation is given up, and the burns are scheduled."""
_SLOWEST_RATIO = 0.75
"""The continuation also ends if failures raise the ratio of successive smoothings to this."""
_EASY_THROTTLE = 0.6
"""The first problem's thrust is raised until no leg needs a mean throttle above this."""
_PROXIMAL_WEIGHT = 1.0
"""The weight of the proximal term, which holds the dates near those of the last solution.

It is needed while the smoothing is large, as the smoothed cost then favours the wrong dates.
"""
_SHORTEST_STEP = 0.02
"""The least step of the continuation in `smoothed`, as a share of the whole homotopy."""
_TRIED = 8
"""The most optima of the linear model that one round shoots from, when the best tour is wanted."""
_TRIED_FOR_ALL = 24
"""The most that one round shoots from when all extremals are wanted."""
_MODEL_ERROR = 0.25
"""The error allowed for in the linear model, as a share of the delta-v.

An optimum of that model is skipped if it costs this much more than one already solved.
"""
_SMOOTHING_ERROR = 0.03
"""The share of its propellant that a smoothed extremal may save when it is made exact.

It is skipped if that would not beat the best exact tour.
"""


class Flight(NamedTuple):
    """A solution of a tour with the true thrust and an on-off throttle."""

    tour: Tour
    unknowns: Unknowns
    seed: np.ndarray
    gap_kg: float | None = None
    """With scheduled burns, an estimate of the mass that the optimum would gain; otherwise None."""

    @property
    def final_mass_kg(self) -> float:
        """The mass on arrival, which the tour maximises."""
        return self.tour.final_mass_kg(self.unknowns)


class Round(NamedTuple):
    """The results of one round of the search."""

    flights: list[Flight]
    """The solutions of this round, best first."""
    best_smoothed_kg: float = -np.inf
    """The greatest final mass that any extremal with a smoothed throttle has had."""


def from_nothing(tour: Tour, progress: Progress, *, every: bool) -> Iterator[Round]:
    """Search with no guess, and yield the results round by round.

    The caller asks for another round only if no flight so far passes its check. With `every`, a
    round finishes all its candidates, and not only those that may be the best.
    """
    selection, mass_kg = tour.setting.spec.selection, tour.final_mass_kg
    progress("searching the dates in a linear model")
    in_background(tour.system(0.0).prepare(STATES))
    waiting = guesses(tour.setting, selection.starts, selection.seed)
    log.info("the linear model has %d optima", len(waiting))
    smooth, best = list[tuple[Unknowns, Guess]](), -np.inf
    while waiting or smooth:
        for _ in range(_TRIED_FOR_ALL if every else _TRIED):
            if not waiting or (smooth and not every and _is_outdone(waiting[0], smooth)):
                break
            progress(f"shooting from {_dates_text(tour, guess := waiting.pop(0))}")
            found = smoothed(tour, guess)
            log.info("cost %.5f led to %s kg", guess.cost, found and mass_kg(found))
            if found and not any(np.allclose(found[0], x[0], atol=1e-4) for x, _ in smooth):
                smooth.append((found, guess))
                best = max(best, mass_kg(found))
        smooth.sort(key=lambda each: -mass_kg(each[0]))
        exact: list[Flight] = []
        while smooth and (
            every or not exact or _best_possible_kg(tour, *smooth[0]) > exact[0].final_mass_kg
        ):
            progress(f"sharpening the throttle for {_dates_text(tour, smooth[0][1])}")
            exact += filter(None, [sharpened(tour, smooth.pop(0)[0], _COMPARED_SMOOTHING)])
            exact.sort(key=lambda flight: -flight.final_mass_kg)
        yield Round(exact, best)


def from_seed(tour: Tour, seed: np.ndarray) -> Iterator[Round]:
    """Solve from the seed of a similar tour, and yield rounds as `from_nothing` does.

    Each later round starts with more smoothing, which converges from further away.
    """
    points, costates = tour.unpacked(seed)
    for smoothing in (0.0, _NEARLY_SHARP, 3 * _COMPARED_SMOOTHING):
        start = (system := tour.system(smoothing)).start(points, costates)
        found = start and climbed(system, start, 0.0, 1e3 * smoothing * _PROXIMAL_WEIGHT)
        if found and (flight := sharpened(tour, found, smoothing)):
            yield Round([flight])


def _is_outdone(guess: Guess, smooth: list[tuple[Unknowns, Guess]]) -> bool:
    best = min((each for _, each in smooth), key=lambda each: float(each.cost))
    return bool(guess.cost > best.cost + _MODEL_ERROR * best.delta_v.sum())


def _best_possible_kg(tour: Tour, smooth: Unknowns, guess: Guess) -> float:
    """The greatest final mass that a smoothed extremal may have once it is exact."""
    spent = -np.diff(guess.masses).sum() * tour.setting.units.mass_kg
    return float(tour.final_mass_kg(smooth) + _SMOOTHING_ERROR * spent)


def _dates_text(tour: Tour, guess: Guess) -> str:
    """A guess's launch day and arrivals, for a line of progress."""
    units = tour.setting.units
    launch, arrivals = guess.parameters[0] * units.scale, guess.crossings.clocks[:, 1]
    days = [f"{day:.0f}" for day in arrivals * units.clock_days]
    listed = ", ".join(days if len(days) <= 5 else [*days[:3], "...", days[-1]])
    return f"launch day {round(launch * units.clock_days)} with arrivals after {listed} days"


def smoothed(tour: Tour, guess: Guess) -> Unknowns | None:
    """Shoot from a guess of the linear model to a local optimum at `_COMPARED_SMOOTHING`.

    It starts with more smoothing and more thrust, and removes both by continuation.
    """
    boost = max(1.0, float(guess.throttles.max()) / _EASY_THROTTLE)
    system = tour.system(_FIRST_SMOOTHING, boost)
    start = system.start(*tour.start(guess, _FIRST_SMOOTHING, boost))
    here, done, step = start and system.root(start, 30 * _PROXIMAL_WEIGHT), 0.0, 0.35
    while here is not None and done < 1:
        share = min(done + step, 1.0)
        smoothing = _FIRST_SMOOTHING ** (1 - share) * _COMPARED_SMOOTHING**share
        system = tour.system(smoothing, boost ** (1 - share))
        root = system.root(here, _PROXIMAL_WEIGHT)
        log.debug("smoothing %.3g: %s kg", smoothing, root and tour.final_mass_kg(root))
        if root is not None:
            here, done, step = root, share, 1.3 * step
        elif (step := (share - done) / 3) < _SHORTEST_STEP:
            return None
    return here and climbed(system, here, _PROXIMAL_WEIGHT / 10)


def sharpened(tour: Tour, here: Unknowns, smoothing: float) -> Flight | None:
    """Lower the `smoothing` of the solution `here` to zero, which gives an exact extremal.

    If that fails, the burns are `scheduled` instead. Returns None if that fails too.
    """
    ratio, exact = 0.3, tour.system(0.0)
    while smoothing > _LEAST_SMOOTHING and ratio < _SLOWEST_RATIO:
        root = climbed(tour.system(ratio * smoothing), here, 0.0, _PROXIMAL_WEIGHT / 10)
        log.debug("smoothing %.3g: %s kg", ratio * smoothing, root and tour.final_mass_kg(root))
        if root is None:
            ratio **= 0.4
            continue
        here, smoothing, ratio = root, ratio * smoothing, max(ratio**1.3, 0.2)
        if smoothing < _NEARLY_SHARP and (root := exact.root(here)) is not None:
            here, smoothing = root, 0.0
    if not smoothing:
        return Flight(tour, here, tour.seed(here))
    if (found := scheduled(tour, here, smoothing)) is None:
        return None
    flight, first = Flight(*found, tour.seed(here)), here.points[MASS] * tour.setting.units.mass_kg
    # Smoothing costs less than its own share of the propellant.
    possible_kg = tour.final_mass_kg(here) + smoothing * abs(first - tour.final_mass_kg(here))
    return flight._replace(gap_kg=float(max(possible_kg - flight.final_mass_kg, 0)))
