"""Find a long three-body transfer in segments, with no guess or from a neighbour's."""

import warnings
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import count

import numpy as np

from lt_jax.control.runtime import budget
from lt_jax.errors import GuessError, NoSolutionError
from lt_jax.transfers.cislunar import ballistic, search, seeds
from lt_jax.transfers.cislunar.check import ENDS, Flight
from lt_jax.transfers.cislunar.ends import NODE, terminus_of
from lt_jax.transfers.cislunar.guesses import guess_of
from lt_jax.transfers.cislunar.outcome import SegmentedOutcome
from lt_jax.transfers.cislunar.search import Attempt
from lt_jax.transfers.cislunar.segments import Task
from lt_jax.transfers.cislunar.surroundings import axes_of, world_of
from lt_jax.transfers.cislunar.world import MASS, TIME
from lt_jax.transfers.outcome import Progress, silent
from lt_jax.transfers.three_body.model import lowest_km
from lt_jax.transfers.three_body.spec import OnOrbit, ThreeBodyTransfer

_SEGMENTS_A_START = 8
"""Guesses are added until they have so many segments for each of the mission's `starts`, or until
there are a quarter as many guesses as `starts`. So a long spiral gets few."""
_DIRECT = 1e-3
"""The tolerance at which the direct method stops."""


def solve(
    transfer: ThreeBodyTransfer, *, guess: np.ndarray | None = None, progress: Progress = silent
) -> SegmentedOutcome:
    """The best transfer that is found and passes its check; from a `guess`, the optimum near it."""
    solver = _Solver(transfer, progress)
    with budget.time_limit(seconds) if (seconds := transfer.max_seconds) else nullcontext():
        try:
            outcome = solver.follow(guess) if guess is not None else next(solver.search(), None)
        except budget.OutOfTime:
            raise NoSolutionError(
                f"the search was stopped after {seconds:g} s; raise search.max_seconds, or give "
                "the result of a similar mission as the guess"
            ) from None
    if outcome is None:
        raise (NoSolutionError if guess is None else GuessError)(solver.failure())
    if outcome.smoothing:
        warnings.warn(
            "an on/off throttle was not reached: near its switches this transfer uses part of the "
            "thrust, and gap_estimate counts what that may cost",
            stacklevel=1,
        )
    return outcome


def extremals(
    transfer: ThreeBodyTransfer, *, progress: Progress = silent
) -> list[SegmentedOutcome]:
    """The distinct local optima that pass their check, best first."""
    solver, kept = _Solver(transfer, progress), list[SegmentedOutcome]()
    for outcome in sorted(solver.search(), key=lambda each: each.cost):
        if not kept or outcome.cost > kept[-1].cost * (1 + 1e-5):
            kept.append(outcome)
    if not kept:
        raise NoSolutionError(solver.failure())
    return kept


def task_of(transfer: ThreeBodyTransfer) -> Task:
    """The transfer in the units of its system."""
    system, (mass_kg, thrust_n, speed), days = (
        transfer.system,
        transfer.spacecraft,
        transfer.duration_days,
    )
    initial, target = (
        terminus_of(end, system, axes_of(transfer)) for end in (transfer.initial, transfer.target)
    )
    return Task(
        world_of(transfer, lowest_km(transfer)),
        initial,
        target,
        days and days / system.time_days,
        thrust_n / mass_kg / system.acceleration_m_s2,
        speed / system.speed_km_s,
    )


def _rank(attempt: Attempt) -> tuple[bool, float]:
    return attempt.miss > 5e-3, -attempt.merit


class _Solver:
    """The search for one transfer: guesses are optimised roughly, and the best is finished."""

    def __init__(self, transfer: ThreeBodyTransfer, progress: Progress) -> None:
        self.transfer, self.progress, self.task = transfer, progress, task_of(transfer)
        self.faults: list[str] = []
        self.tried = 0
        self.aims: list[float] = []
        """The counts of revolutions that guesses were asked for."""

    def search(self) -> Iterator[SegmentedOutcome]:
        """Checked transfers, the most promising first. A second round follows one that fails."""
        starts, found = self.transfer.starts, False
        for _ in range(2):
            rough: list[Attempt] = []
            for made in count(1):
                rough += filter(
                    None, [self._rough(self._next_turns(rough) if made % 4 != 1 else None)]
                )
                segments = sum(len(each.chain.scales.efforts) for each in rough)
                if 4 * made >= starts or segments >= _SEGMENTS_A_START * starts:
                    break
            for attempt in sorted(rough, key=_rank):
                if (outcome := self._finished(attempt)) is not None:
                    found = True
                    yield outcome
            if found:
                return

    def follow(self, seed: np.ndarray) -> SegmentedOutcome | None:
        """The optimum near a seed: at once if it is near enough, and else by way of smoothing."""
        task, (nodes, smoothing) = self.task, seeds.unpack(seed)
        ends, states = nodes.ends.copy(), nodes.states.copy()
        ends[0, [TIME, MASS]], ends[1, TIME] = (0.0, 1.0), task.duration or ends[1, TIME]
        ends[1, NODE] += ends[1, TIME] - nodes.ends[1, TIME]  # it turns with the frame, if free
        for row, end in zip(ends, (task.initial, task.target), strict=True):
            row[:6] = np.where(end.free, row[:6], end.values)
        states[:, TIME] *= ends[1, TIME] / nodes.ends[1, TIME]
        nodes = seeds.in_inertial_frame(task.world, nodes._replace(ends=ends, states=states))
        attempt = search.resumed(task, nodes, smoothing)
        if attempt is not None and attempt.miss > 1e-4:
            for smoothing in (search.RANKED, search.RANKED / 3)[attempt.miss < 0.3 :]:
                attempt = search.climbed(task, attempt, smoothing)
        return attempt and self._finished(attempt)

    def _next_turns(self, rough: list[Attempt]) -> float | None:
        """A count of revolutions beside that of the best attempt, which has not been tried."""
        counts = [each.turns for each in sorted(rough, key=_rank)]
        for change in (1, -1, 2, -2) * bool(counts):
            step = max(1.15, 0.03 * counts[0])
            turns = counts[0] + change * step
            if turns > 0.3 and min(abs(turns - x) for x in counts + self.aims) > step / 2:
                self.aims.append(turns)
                return turns
        return None

    def _rough(self, turns: float | None) -> Attempt | None:
        self.tried += 1
        self.progress(f"guess {self.tried}: flying spirals from both ends")
        if (guess := guess_of(self.task, (self.transfer.seed, self.tried), turns)) is None:
            self.faults.append("no flights from the two ends came near each other")
            return None
        self.progress(
            f"guess {self.tried}: joining {guess.places[-1] / (2 * np.pi):.0f} revolutions"
        )
        attempt = search.begun(self.task, guess)
        for smoothing in (search.ROUGH, search.RANKED):
            attempt = search.climbed(self.task, attempt, smoothing)
        if attempt is None:
            self.faults.append("the gaps of a guess could not be closed")
        return attempt

    def _finished(self, attempt: Attempt) -> SegmentedOutcome | None:
        transfer, task, coasts = self.transfer, self.task, {}
        phases, smoothing = attempt.path.ends[:, 0], float(attempt.chain.task.world.smoothing)
        try:
            for name, row in ENDS.items():
                if transfer.ephemeris and isinstance(end := getattr(transfer, name), OnOrbit):
                    self.progress(f"finding a coast near the {name} orbit")
                    given = getattr(task, name), attempt.path.ends[row], end.period, -1 - 2 * row
                    coasts[name] = Flight(transfer, samples := ballistic.coast(self.task, *given))
                    task = task._replace(**{name: ballistic.following(samples)})  # type: ignore[arg-type]
        except NoSolutionError as error:
            self.faults.append(str(error))
            return None
        self.progress("taking the smoothing away")
        asked = transfer.method if transfer.method_stated else None
        tolerance = _DIRECT if asked == "direct" else search.EXACT
        if coasts or not smoothing:
            smoothing = search.RANKED / 3 if coasts else 0.0
            if (
                moved := search.climbed(task, attempt, smoothing, 0.0 if coasts else tolerance)
            ) is None:
                self.faults.append("the gaps could not be closed")
                return None
            attempt = moved
        attempt = search.sharpened(task, attempt, tolerance)
        ends = attempt.path.ends
        for name in coasts:
            ends[ENDS[name], 0] = phases[ENDS[name]]
        self.progress("checking every step")
        outcome = SegmentedOutcome(transfer, attempt, ends, coasts, exact=asked != "direct")
        fault = outcome.fault()
        if fault is None and asked == "indirect" and not outcome.is_extremal:
            fault = "a transfer was found but no exact extremal: remove transfer.method to get it"
        self.faults += filter(None, [fault])
        return None if fault else outcome

    def failure(self) -> str:
        """Why nothing was found, and what may help."""
        remedy = "raise search.starts, or give the result of a similar mission as the guess"
        if self.transfer.duration_days is not None:
            remedy = f"check that transfer.duration_days is above the least time, or {remedy}"
        cause = self.faults[-1] if self.faults else "the gaps could not be closed"
        tried = f" from {self.tried} guesses" * bool(self.tried)
        return f"no transfer was found{tried}: {cause}; {remedy}"
