"""Find a three-body transfer, with no guess or from a neighbour's."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext

import numpy as np

from lt_jax.astro.time import LAST_DATE
from lt_jax.control.direct.tables.problem import ControlTable
from lt_jax.control.direct.tables.solve import DirectSolution
from lt_jax.control.runtime import budget
from lt_jax.control.search.descent import step_off
from lt_jax.control.search.strategy import until_unrefuted
from lt_jax.control.shooting.solution import Solution
from lt_jax.errors import GuessError, NoSolutionError
from lt_jax.physics.coordinates.rotating import SPENT
from lt_jax.transfers.outcome import Progress, silent
from lt_jax.transfers.three_body import indirect, seeds, tables
from lt_jax.transfers.three_body.direct import Direct, is_held
from lt_jax.transfers.three_body.flight import fly
from lt_jax.transfers.three_body.model import design_bounds, longest_days, model_of
from lt_jax.transfers.three_body.outcome import ThreeBodyOutcome
from lt_jax.transfers.three_body.spec import MAX_DAYS, ThreeBodyTransfer

_MARGIN = 0.02
"""A coarse table is refined if it costs at most this share more than the best finished one."""
_FINALISTS = 3
"""The most coarse tables that are finished in a round of the search for the best transfer."""
_EXTREMALS = 10
"""The most coarse tables that are tried in a round, as when all extremals are wanted."""


def solve(
    transfer: ThreeBodyTransfer, *, guess: np.ndarray | None = None, progress: Progress = silent
) -> ThreeBodyOutcome:
    """The best transfer that is found and passes its check.

    From a `guess`, the seed of another outcome, that is the optimum near it.
    """
    solver = _Solver(transfer, progress)
    with solver.time_limit():
        if guess is not None:
            if (outcome := solver.follow(guess)) is None:
                raise GuessError(solver.failure())
            return solver.improved(outcome)
        seen = until_unrefuted(solver.search(every=False), lambda each: each.refuted, solver.beside)
        return solver.improved(min(seen, key=lambda each: (each.refuted, each.cost)))
    return min(solver.passed, key=lambda each: (each.refuted, each.cost))


def extremals(
    transfer: ThreeBodyTransfer, *, progress: Progress = silent
) -> list[ThreeBodyOutcome]:
    """The distinct local optima that pass their check, best first."""
    solver = _Solver(transfer, progress)
    with solver.time_limit():
        return solver.search(every=True)
    return _distinct(solver.passed)


class _Solver:
    """The search for one three-body transfer, by either method.

    The indirect method starts from the adjoints of direct solutions, and from random costates.
    """

    def __init__(self, transfer: ThreeBodyTransfer, progress: Progress) -> None:
        self.transfer, self.progress, self.model = transfer, progress, model_of(transfer)
        self.direct = Direct(transfer, self.model, progress)
        # Only the direct method can choose the design.
        fixed_design = not np.ptp(design_bounds(transfer), axis=0).any()
        self.costates_suffice = transfer.method == "indirect" and fixed_design
        self.faults: list[str] = []
        self.passed: list[ThreeBodyOutcome] = []
        """Every outcome so far that has passed its check."""

    @contextmanager
    def time_limit(self) -> Iterator[None]:
        """Leave the block after `max_seconds`: with a warning if an outcome has passed by then,
        and otherwise with `NoSolutionError`."""
        seconds = self.transfer.max_seconds
        try:
            with budget.time_limit(seconds) if seconds else nullcontext():
                yield
        except budget.OutOfTime:
            stopped = f"the search was stopped after {seconds:g} s"
            if not self.passed:
                raise NoSolutionError(
                    f"{stopped}; raise search.max_seconds, or give the result of a similar "
                    "mission as the guess"
                ) from None
            warnings.warn(f"{stopped}, so a better transfer may have been missed", stacklevel=1)

    def follow(self, seed: np.ndarray) -> ThreeBodyOutcome | None:
        costate, table = seeds.unpack(seed, np.asarray(self.model.design), self.model.free_phases)
        # Near an eclipse extremals lie close together, and a costate alone may jump to a worse one.
        if self.costates_suffice and self.model.leg.shadow is None:
            leg = self.model.freed(table.parameters)
            outcome = self._checked(indirect.shoot(leg, costate, table.times[-1]))
            if outcome is not None:
                return outcome
        return self._checked(self._finish(table))

    def improved(self, first: ThreeBodyOutcome) -> ThreeBodyOutcome:
        if not isinstance(first.solution, DirectSolution):
            return first
        better = self.direct.improve(first.solution)
        return first if better is first.solution else self._checked(better) or first

    def beside(self, saddle: ThreeBodyOutcome) -> ThreeBodyOutcome | None:
        assert isinstance(saddle.solution, Solution) and saddle.certificate is not None
        self.progress("stepping off an extremal that is no optimum")
        better = step_off(saddle.solution, saddle.certificate)
        return next(filter(None, map(self._checked, better)), None)

    def search(self, *, every: bool) -> list[ThreeBodyOutcome]:
        for index, coarse in enumerate(self.direct.search()):
            outcomes = list(self._finalists(coarse, every))
            if self.costates_suffice and (every or not outcomes):
                self.progress(f"shooting from {self.transfer.starts} random costates")
                starts, seed = self.transfer.starts, self.transfer.seed + index
                found = indirect.from_random_costates(self.model, starts, seed)
                outcomes += filter(None, map(self._checked, found[:_EXTREMALS]))
            if outcomes := _distinct(outcomes):
                if self.transfer.method == "indirect" and not every:
                    self._refuse_if_beaten(outcomes[0], coarse)
                return outcomes
        raise NoSolutionError(self.failure())

    def _refuse_if_beaten(self, best: ThreeBodyOutcome, coarse: list[DirectSolution]) -> None:
        """Raise `NoSolutionError` if the direct method clearly beats the best extremal.

        An optimum that grazes a cylindrical shadow is no extremal, but a table can reach it.
        """
        bound = best.solution.payoff / (1 + _MARGIN)
        if not coarse or coarse[0].payoff <= bound:
            return
        rival = self._checked(self.direct.refine(coarse[0].table))
        if rival is not None and rival.solution.payoff > bound:
            raise NoSolutionError(
                f"the best extremal that was found costs {best.cost / rival.cost:.2f} times as "
                'much as a transfer by the direct method; use transfer.method = "direct" and give '
                "its result as the guess, or list the extremals"
            )

    def _finalists(self, coarse: list[DirectSolution], every: bool) -> Iterator[ThreeBodyOutcome]:
        best, count = np.inf, 0
        for rough in coarse[:_EXTREMALS]:
            if not every and (count == _FINALISTS or -rough.payoff > best * (1 + _MARGIN)):
                return
            self.progress("refining a transfer that arrives")
            solution = self._finish(rough.table)
            if (outcome := self._checked(solution)) is not None:
                best, count = min(best, -float(solution.payoff)), count + 1
                yield outcome

    def _finish(self, coarse: ControlTable) -> DirectSolution | Solution:
        if self.transfer.method == "direct":
            return self.direct.refine(coarse)
        found = []
        for near in self.direct.adjoints(coarse):
            leg = self.model.freed(near.table.parameters)
            guess = leg, near.costates[0, : SPENT + 1], near.table.times[-1]
            solution = indirect.shoot(*guess)
            if not solution.converged and is_held(near):
                penalised = indirect.penalised(self.model, near.table, guess[1])
                solution = indirect.shoot(penalised, *guess[1:])
            found.append(indirect.within_floors(self.model, solution))
            # An extremal that a table beats is not the one that the table approaches.
            if found[-1].payoff >= near.payoff * (1 + 1e-4):
                return found[-1]
        if leg.shadow is not None:
            found.append(indirect.within_floors(self.model, indirect.shoot(*guess, gradually=True)))
        return max(found, key=lambda solution: np.nan_to_num(float(solution.payoff), nan=-np.inf))

    def _checked(self, solution: DirectSolution | Solution) -> ThreeBodyOutcome | None:
        direct = isinstance(solution, DirectSolution)
        if not solution.converged:
            self.faults.append(f"the {'optimiser' if direct else 'shooting'} did not converge")
            return None
        self.progress("flying the control again")
        gap = None
        if isinstance(solution, DirectSolution):
            gap = (gaps := self.direct.gaps(solution)) and gaps.total
            design, sensitivities = solution.table.parameters, solution.sensitivities[:2]
            programme = tables.programme(solution.table)
        else:
            design, programme = (
                indirect.parameters_of(self.model, solution),
                indirect.programme(solution),
            )
            sensitivities = indirect.sensitivities(self.model, solution)
        try:
            flight = fly((model := self.model.at(design)).designed(design), programme)
        except NoSolutionError as error:
            self.faults.append(str(error))
            return None
        outcome = ThreeBodyOutcome(
            self.transfer, model, solution, flight, design, sensitivities, gap
        )
        if (fault := outcome.fault()) is not None:
            self.faults.append(fault)
            return None
        self.passed.append(outcome)
        return outcome

    def failure(self) -> str:
        remedies = ["raise search.starts or spacecraft.thrust_n"]
        if self.transfer.duration_days is not None:
            remedies.insert(0, "check that transfer.duration_days is above the least time")
        elif longest_days(self.transfer) < MAX_DAYS:
            remedies.insert(0, f"launch earlier, since it must end by {LAST_DATE.date()}")
        if self.faults and self.transfer.method == "direct":
            remedies.append("raise transfer.segments")
        elif self.faults:
            remedies.append('try transfer.method = "direct"')
        cause = self.faults[0] if self.faults else self._nearest_miss()
        return f"no transfer was found: {cause}; {', or '.join(remedies)}"

    def _nearest_miss(self) -> str:
        system = self.transfer.system
        misses = [miss for miss in self.direct.misses if np.isfinite(miss).all()]
        if not misses:
            return "no start could be flown"
        km, km_s = min(misses, key=sum) * [system.distance_km, system.speed_km_s]
        return f"the nearest start ends {km:,.0f} km and {1e3 * km_s:,.1f} m/s from the target"


def _distinct(outcomes: Iterable[ThreeBodyOutcome]) -> list[ThreeBodyOutcome]:
    """The outcomes best first, keeping only the better of two that fly the same path."""
    kept: list[tuple[np.ndarray, ThreeBodyOutcome]] = []
    for outcome in sorted(outcomes, key=lambda outcome: outcome.cost):
        times, states = outcome.flight.times, outcome.flight.states
        grid = np.linspace(0, times[-1], 50)
        path = np.array([np.interp(grid, times, axis) for axis in states[:, :3].T])
        if all(np.abs(path - other).max() > 0.03 * np.ptp(path, axis=1).max() for other, _ in kept):
            kept.append((path, outcome))
    return [outcome for _, outcome in kept]
