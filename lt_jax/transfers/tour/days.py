"""Choose the days of a tour about a planet, whose legs share nothing else but the mass.

The cost of a leg ripples with each revolution that its days add, so its slope says little about
where the best days are. Instead each day is tried earlier and later by a step, dynamic programming
takes the cheapest chain of those legs, and the steps are halved whenever no day moves.
"""

import math
from dataclasses import dataclass, field
from functools import cache
from itertools import product

import numpy as np

from lt_jax.control.runtime.threads import in_threads
from lt_jax.errors import InputError, NoSolutionError
from lt_jax.transfers.orbit import solve as single
from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.outcome import Progress
from lt_jax.transfers.search import tuning
from lt_jax.transfers.tour.calendar import Calendar, visits_of
from lt_jax.transfers.tour.legs import leg_between
from lt_jax.transfers.tour.spec import Stop

_HALVINGS = 3
_MOST_ROUNDS = 24
_FIRST_STEP = 1 / 3
"""The most that a day first moves, as a share of the shorter of the two legs that meet there."""
_GAIN = 1e-4
"""The days move only to save this share of the delta-v."""
_UNFLOWN = 1e6
"""A leg that is not solved counts as this many km/s over its days, so that it is lengthened."""
_TRIAL_SHARE = 0.1
"""A leg that is only tried gets this share of the time of a search."""
_Leg = tuple[int, float, float]
"""The index of a leg, and the days of the arrivals at its two ends."""


def are_open(spec: OrbitTransfer) -> bool:
    """Whether the day of any arrival is left to the solver."""
    return any(visit.days[0] < visit.days[1] for visit in visits_of(spec))


def chosen(spec: OrbitTransfer, progress: Progress) -> tuple[OrbitTransfer, list, float]:
    """The tour on the best days that are found, a seed or None for each leg, and the last step."""
    search = _Search(spec, Calendar.of(spec), progress)
    lowest, highest = search.calendar.extremes()[:, 0].T
    days = search.evenly(lowest, highest)
    spare = np.append(np.diff(days) - search.least, np.inf)
    steps = np.minimum(_FIRST_STEP * np.minimum(spare, np.roll(spare, 1)), (highest - lowest) / 2)
    # In binary fractions the same day is the same number, by whatever steps it was reached.
    powers = 2.0 ** np.floor(np.log2(np.maximum(steps, 1e-6)))
    finest = powers / 2**_HALVINGS
    days = np.clip(np.round(days / finest) * finest, lowest, highest)
    steps, halvings = powers * (steps > 0), 0
    for _ in range(_MOST_ROUNDS):
        options = np.clip(days + np.outer([-1, 0, 1], steps), lowest, highest).T
        cost, best = search.cheapest([np.unique(each).tolist() for each in options])
        if cost < (1 - _GAIN) * sum(map(search.cost, _legs(days))):
            days = np.array(best)
        elif (halvings := halvings + 1) > _HALVINGS:
            break
        else:
            steps = steps / 2
    seeds = [search.solved.get(leg, (None, None))[1] for leg in _legs(days)]
    return search.on(days.tolist()), seeds, float(steps.max())


def _legs(days: np.ndarray) -> list[_Leg]:
    return [(k, float(days[k]), float(days[k + 1])) for k in range(len(days) - 1)]


@dataclass
class _Search:
    """The legs of one tour that have been tried."""

    spec: OrbitTransfer
    calendar: Calendar
    progress: Progress
    solved: dict[_Leg, tuple[float, np.ndarray]] = field(default_factory=dict)
    """The delta-v of each, and its seed."""
    failed: set[_Leg] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.visit = cache(self._visit)
        visits = self.calendar.visits[:-1]
        self.least = [x.stay_days[0] + self.calendar.least_days(k) for k, x in enumerate(visits)]
        """The fewest days from each arrival to the next."""

    def evenly(self, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
        """Days within these bounds that give the legs as nearly the same time as can be."""
        taken = np.append(0, np.cumsum(self.least))
        spare = highest - taken
        for _, k in product(range(len(spare) ** 2), range(1, len(spare) - 1)):
            middle = (spare[k - 1] + spare[k + 1]) / 2
            spare[k] = min(max(middle, lowest[k] - taken[k]), highest[k] - taken[k])
        return spare + taken

    def cheapest(self, options: list[list[float]]) -> tuple[float, list[float]]:
        """The least delta-v over one day from each visit's options, and those days."""

        def solve(k: int) -> None:
            for first, last in product(options[k], reversed(options[k + 1])):
                self._try((k, first, last))

        list(in_threads(solve, range(len(options) - 1)))
        chains = [(0.0, options[0])]
        for k, days in enumerate(options[1:]):
            chains = [
                min((cost + self.cost((k, path[-1], day)), [*path, day]) for cost, path in chains)
                for day in days
            ]
        return min(chains)

    def cost(self, leg: _Leg) -> float:
        """The delta-v of a leg that has been tried."""
        k, first, last = leg
        if leg in self.solved:
            return self.solved[leg][0]
        spare = last - first - self.least[k]
        return _UNFLOWN / spare if spare > 0 else math.inf

    def on(self, days: list[float]) -> OrbitTransfer:
        """The tour with its arrivals on these days."""
        assert self.spec.itinerary is not None
        _, *stops, target = map(self.visit, range(len(days)), days)
        return self.spec._replace(
            itinerary=self.spec.itinerary._replace(stops=tuple(stops)),
            target=target.place,
            duration_days=days[-1],
            window=None,
        )

    def _visit(self, index: int, day: float) -> Stop:
        assert self.spec.itinerary is not None and self.spec.itinerary.place_on is not None
        visit = self.calendar.visits[index]
        if visit.days[0] == visit.days[1]:
            return visit
        return visit._replace(place=self.spec.itinerary.place_on(index, day), days=(day, day))

    def _try(self, leg: _Leg) -> None:
        """Solve a leg, unless it lies within one that failed. The craft has spent no propellant."""
        k, first, last = leg
        hopeless = (j == k and a <= first and last <= b for j, a, b in tuple(self.failed))
        if leg in self.solved or last - first <= self.least[k] or any(hopeless):
            return
        self.progress(f"trying leg {k + 1} from day {first:.5g} to {last:.5g}")
        changes = (visit.mass_change_kg for visit in self.calendar.visits[: k + 1])
        mass_kg, selection = self.spec.spacecraft.mass_kg + sum(changes), self.spec.selection
        seconds = _TRIAL_SHARE * (selection.max_seconds or tuning.SECONDS)
        try:
            own = leg_between(self.spec, self.visit(k, first), self.visit(k + 1, last), mass_kg)
            brief = selection._replace(certify=False, max_seconds=seconds)
            found = single.solve(own._replace(selection=brief))
        except (InputError, NoSolutionError):  # the first for a day that an orbit does not reach
            self.failed.add(leg)
        else:
            self.solved[leg] = found.summary()["delta_v_km_s"], found.seed
