"""The direct method's course: descend from each start, finish the best, and shoot from it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from lt_jax.control.runtime import budget
from lt_jax.control.shooting.solution import Guess, Solution
from lt_jax.physics.ends.planet import BoundedLaunch
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.outcome import Progress, silent
from lt_jax.transfers.search import refine, tuning
from lt_jax.transfers.search.direct import relaxation, starts
from lt_jax.transfers.search.direct.stage import Stage
from lt_jax.transfers.search.moves import leg_of, shoot_briefly
from lt_jax.transfers.search.task import Task

_Rival = tuple[Stage, Iterator[Stage]]
"""The present stage of one start, and those that follow it."""
_BRANCHES = 2
"""How many of the averaged extremals, best first, serve as starts."""
_CREDIT = 1 / 3
"""The share of its smoothing's reward that a stage is expected to gain as it is sharpened."""


def from_nothing(variants: list[Task], extremals: list[Solution]) -> Iterator[Stage]:
    """Flights that meet the target with exact switches, the likeliest to be best first.

    The `extremals` of the mission that are known already are starts too.
    """
    model, progress = variants[0].model, variants[0].progress
    tasks = [task for task in variants if _is_needed(task.leg)]
    branches = [task.known_branches[:_BRANCHES] for task in tasks]
    averaged = (
        start for some in branches for task in some for start in starts.from_averaging(task)
    )
    beside = (start for each in extremals for start in starts.beside(model, each))
    leads = (start for task in variants for start in starts.from_leads(task))
    informed = chain(averaged, beside, leads)
    rough = (start for some in branches for start in starts.from_estimate(some[0]))
    if branches[0][0].flown <= tuning.FEW_REVOLUTIONS:  # no guess then tells the best branch
        yield from _finished(model, chain(informed, rough), progress, _scattered(variants, 0))
    else:
        yield from _finished(model, informed, progress)
        yield from _finished(model, rough, progress)


def from_scatter(variants: list[Task], rounds: int) -> Iterator[Stage]:
    """Like `from_nothing`, from random starts. Each round draws them further from the estimate."""
    model, progress = variants[0].model, variants[0].progress
    for spread in range(rounds):
        yield from _finished(model, _scattered(variants, spread), progress)


def _scattered(variants: list[Task], spread: int) -> Iterator[starts.Start]:
    """One round of random starts. A `spread` of 0 is near the estimate."""
    random = np.random.default_rng([variants[0].model.spec.selection.seed, spread])
    for task in variants:
        if _is_needed(task.leg):
            yield from starts.scattered(task.known_branches[0], spread, random)


def from_seed(model: Model, variants: list[Leg], seed: np.ndarray) -> Iterator[Stage]:
    """Flights that meet the target with exact switches, on the branch of a result's `seed`."""
    legs = filter(_is_needed, variants)
    return _finished(model, (starts.from_seed(model, leg, seed) for leg in legs), silent)


def extremal_beside(stage: Stage, progress: Progress) -> Solution:
    """Shoot for an extremal from the first costate of a stage's table. It may not converge."""
    progress("shooting from the direct method's answer")
    model, leg, table = stage.model, leg_of(stage.solution), stage.flight.table
    if isinstance(leg.start, BoundedLaunch) and table.departure[2] >= 0:
        leg = leg._replace(start=replace(leg.start, inside=0.0))
    held = leg._replace(fix_revolutions=1.0)
    guess = Guess(table.costates[0], departure=table.departure)
    solution = shoot_briefly(leg, guess, stage.options)
    if not solution.converged and not leg.fix_revolutions:
        solution = shoot_briefly(held, guess, stage.options)
    return refine.polish(model, solution, progress)


def _is_needed(variant: Leg) -> bool:
    """Whether the direct method must solve this variant of the leg.

    It holds a bound on the launch speed as an inequality, so the variant on the bound serves for
    both.
    """
    return not getattr(variant.start, "inside", 0)


def _distinct(some: Iterable[starts.Start]) -> Iterator[starts.Start]:
    """The starts less duplicates: two averaged extremals of least time may lead to the same one."""
    seen: list[starts.Start] = []
    for start in some:
        leg, table, *_ = start
        if not any(
            leg.end is other.end
            and np.isclose(table.final_time, old.final_time, 1e-3)
            and np.allclose(table.costates, old.costates, atol=1e-2)
            for other, old, *_ in seen
        ):
            seen.append(start)
            yield start


def _finished(
    model: Model,
    some: Iterable[starts.Start],
    progress: Progress,
    more: Iterable[starts.Start] = (),
) -> Iterator[Stage]:
    """The last stage of each start that reaches the target, the best first.

    Only the most promising stage is sharpened, and by one step at a time. So starts with different
    smoothings are compared fairly, and a poor one is left as soon as that shows. `more` starts
    are compared too, if one of the first has shown that the target can be reached.
    """
    progress("improving a table of costates by the direct method")
    if first := _reaching(model, some):
        first += _reaching(model, more)
    rivals = [(stage, relaxation.to_exact(stage)) for stage in first]
    taken: list[_Rival] = []

    def rank(rival: _Rival) -> tuple[bool, float]:
        """A flight that another start has led to waits, in case that one fails."""
        stage, sharper = rival
        twins = (stage.is_twin(other) for other, its in taken if its is not sharper)
        return stage.last or not any(twins), _promise(stage)

    while rivals:
        rivals.sort(key=rank)
        stage, sharper = rivals.pop()
        if stage.last:
            yield stage
            continue
        taken.append((stage, sharper))
        try:
            rivals += [(following, sharper) for following in islice(sharper, 1)]
        except budget.OutOfTime:
            yield from (done for done, _ in reversed(rivals) if done.last)
            raise


def _reaching(model: Model, some: Iterable[starts.Start]) -> list[Stage]:
    """The first stage of each start, if it meets the target."""
    stages = (starts.first_stage(model, *start) for start in _distinct(some))
    return [stage for stage in stages if stage and stage.descent.feasible]


def _promise(stage: Stage) -> float:
    """About the payoff that a stage will have once it is sharp.

    That lies between what it has, and that plus the reward of its smoothing. A spiral gets no such
    credit, since its stages are dear and its starts are smoothed alike.
    """
    credit = _CREDIT * (stage.revolutions <= tuning.SURVEYED_REVOLUTIONS)
    return float(stage.flight.ends.arrival.value[0]) + credit * max(stage.flight.reward, 0)
