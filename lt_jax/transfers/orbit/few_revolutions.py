"""Search a transfer of few revolutions, where averaging says little, from many guesses."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from lt_jax.control.batch import core_count, solve_batch
from lt_jax.control.extremal import bind
from lt_jax.control.multistart import distinct
from lt_jax.control.solution import Guess, Solution
from lt_jax.transfers.orbit import averaged, refine
from lt_jax.transfers.orbit.case import CLOCK, MASS, Case
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.orbit.problem import end_of, pose
from lt_jax.transfers.outcome import Progress

_START_POINTS = 6
_MOST_FINISHED = 96
_ROUND = 64
_REPEATS = 10
"""Unless the mission sets the number of starts, the search ends once the extremals have been
reached this many times each, on average."""


def revolution_range(model: Model, case: Case, natural: float) -> tuple[float, float]:
    """Where to look: about the estimate, or between what the two orbits fly in the duration."""
    low, high = 0.4 * natural, 1.4 * natural + 1
    if case.fix_duration:
        v, f, g = np.asarray(case.start)[:3]
        inverse_axes = [v**2 * (1 - f**2 - g**2)] + [case.target.inverse_size] * int(
            case.target.fix_size
        )
        flown = [
            case.duration * float(size) ** 1.5 / case.units.revolution for size in inverse_axes
        ]
        low, high = 0.9 * min(flown), 1.1 * max(flown)
    fewest, most = model.allowed_revolutions
    return min(max(low, fewest), most), max(min(high, most), fewest)


def _cases(model: Model, case: Case, span: tuple[float, float]) -> Iterator[Case]:
    """One for each start point and each number of revolutions that is held fixed."""
    for phase in np.arange(_START_POINTS if model.free_start else 1) / _START_POINTS:
        moved = case._replace(start_longitude=case.start_longitude + math.tau * phase)
        if model.spec.revolutions == "free" and not model.rendezvous:
            yield moved
            continue
        tried = np.linspace(span[0] - 0.2, span[1] + 0.2, 40)
        for count in sorted({refine.nearest_revolutions(model, moved, n) for n in tried}):
            yield moved._replace(revolutions=count, fix_revolutions=1.0)


def _guess(
    case: Case, centre: np.ndarray, span: tuple[float, float], random: np.random.Generator
) -> Guess:
    """Costates scattered about those of least time, with a primer of about unit length."""
    costate, spread = centre.copy(), 10 ** random.uniform(-1, 0.3)
    costate[:MASS] += spread * random.normal(size=MASS) * np.array([1, 0.5, 0.5, 1, 1])
    costate[:MASS] /= math.hypot(1, spread)
    if case.mass_weight:
        costate[MASS], costate[CLOCK] = costate[MASS] + case.exhaust_speed, 0
        costate[:MASS] *= 1 if case.smoothing is None else random.uniform(0.5, 1.5)
    revolutions = case.revolutions if case.fix_revolutions else random.uniform(*span)
    departure = [random.uniform(-math.pi, math.pi), random.normal(0, 0.4)]
    return Guess(costate, end_of(case._replace(revolutions=revolutions)), departure)


def survey(
    model: Model, case: Case, costate: np.ndarray, natural: float, starts: int, progress: Progress
) -> list[Solution]:
    """The distinct finished extremals, best first, from guesses about an estimate."""
    span = revolution_range(model, case, natural)
    options, random = (
        model.options(span[1]),
        np.random.default_rng([model.spec.selection.seed, starts]),
    )
    easy = case._replace(
        smoothing=None if case.smoothing is None else averaged.SMOOTHING,
        strength=0.0,
        depth=0.0,
        grazing=refine.searching_grazing(case),
    )
    cases, found, hits, tried = list(_cases(model, easy, span)), [], 0, 0
    while tried < starts:
        for each in cases:
            count = math.ceil(min(_ROUND, starts) / len(cases))
            guesses = [_guess(each, costate, span, random) for _ in range(count)]
            new = [s for s in solve_batch(bind(*pose(each)), options, guesses) if s.converged]
            found, hits, tried = distinct(found + new), hits + len(new), tried + count
        progress(f"{tried} guesses have reached {len(found)} extremals, {hits} times in all")
        if model.spec.selection.starts is None and hits >= _REPEATS * (len(found) + 1):
            break

    def finish(solution: Solution) -> Solution:
        return refine.polish(model, averaged.with_surroundings(solution), lambda _: None)

    progress(f"finishing {len(found)} extremals")
    with ThreadPoolExecutor(core_count()) as pool:
        return distinct(pool.map(finish, found[:_MOST_FINISHED]))
