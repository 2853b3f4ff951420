"""The first tables of the direct method: from the averaged transfer, or from a rough estimate."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lt_jax.control.direct.costates.flight import Table
from lt_jax.control.shooting.solution import Guess, Solution
from lt_jax.physics.coordinates.equinoctial import CLOCK, MASS
from lt_jax.physics.ends.planet import BoundedLaunch, Launch
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.orbit.mean import averaged_end, averaged_start
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.search import angular_range, averaged, refine, seeds, tuning
from lt_jax.transfers.search.direct import relaxation
from lt_jax.transfers.search.direct.stage import Stage, improved, table_along, table_of
from lt_jax.transfers.search.moves import along_primer, leg_of
from lt_jax.transfers.search.task import Task

Start = tuple[Leg, Table, *tuple[Table, ...]]
"""A leg and its first table; or several, of which the one that ends nearest the target is taken."""
_MOST_SMOOTHING, _SEEDED_SMOOTHING = 0.3, 0.03
_GENTLER = 0.7, 0.45, 0.25
_COUNTS = 3
"""How many numbers of revolutions are compared, in a transfer of few revolutions."""
_LEADS = 3
"""How many of a task's `leads` serve as starts."""
_SCATTERED, _DRAWS = 4, 8
"""The random starts of one round with few revolutions, and the costates drawn for each."""
_AVERAGED_SPREADS = 0.0, 0.2, 0.2, 0.3
"""The noise on the estimate, for each start of the averaged problem until two agree on the best."""
_LONGER, _MOST_LENGTHENINGS = 0.3, 4
"""A flight that falls short of its target is lengthened by this share, at most so many times."""


def relaxed(model: Model, leg: Leg) -> Leg:
    """The leg of a first stage: every force on, jumps smoothed, and a bounded launch speed free."""
    leg = refine.searching(model, leg).scaled(1.0, short_period=True)
    if isinstance(leg.start, BoundedLaunch):
        return leg._replace(start=replace(leg.start, inside=1.0))
    return leg


def first_stage(
    model: Model, leg: Leg, table: Table, *others: Table, averaged: bool = False
) -> Stage | None:
    """The first descent from a `Start`.

    A rough costate may burn the whole mass, and a penalty may throw the path off, so gentler forms
    of both are tried too.
    """
    first, period = leg.span[0], leg.coordinates.revolution
    tables = [table, *others]
    for share in _GENTLER:
        if leg.smoothing is not None:
            tables.append(_times(table, slice(MASS), share))
        elif model.free_end:
            count = refine.nearest_revolutions(
                model, leg, share * (table.final_time - first) / period
            )
            tables.append(table._replace(final_time=first + count * period))
    stage = improved(model, leg, *tables, averaged=averaged)
    if stage is None and leg.penalties:
        penalties = tuple(
            replace(each, margin=each.margin - 4 * each.width) for each in leg.penalties
        )
        stage = improved(model, leg._replace(penalties=penalties), *tables, averaged=averaged)
    return _long_enough(stage) if stage and not averaged else stage


def _long_enough(stage: Stage) -> Stage:
    """A stage that falls short of its target, flown for more revolutions until it meets it.

    A descent cannot find those by itself: the miss has a local minimum in each revolution.
    """
    model = stage.model
    for _ in range(_MOST_LENGTHENINGS * (not (stage.descent.feasible or stage.leg.fix_duration))):
        leg, flight = leg_of(stage.solution), stage.flight
        more = math.ceil(_LONGER * stage.revolutions)
        count = refine.nearest_revolutions(model, leg, stage.revolutions + more)
        if count < stage.revolutions + 1e-3:
            break
        table = table_along(leg, count, flight.mesh, flight.table.departure)
        if (longer := improved(model, leg, table, laps=False)) is None:
            break
        if longer.descent.feasible:
            return longer.then(leg) or longer
        if np.linalg.norm(longer.flight.miss) > 0.9 * np.linalg.norm(flight.miss):
            break
        stage = longer
    return stage


def from_averaging(task: Task) -> Iterator[Start]:
    """Starts from the averaged optimum, which the direct method finds if shooting has not."""
    heliocentric = task.model.spec.central_body == "sun"
    many = task.flown > (tuning.FEW_REVOLUTIONS if heliocentric else tuning.MOVED_ALONE)
    if mean := task.known_mean or (many and _averaged_optimum(task)):
        model, like, leg = task.model, leg_of(mean), relaxed(task.model, task.leg)
        leg = leg._replace(
            smoothing=like.smoothing, burn_bias=like.burn_bias, penalties=like.penalties
        )
        leg = refine.spanning(model, leg, like.revolutions)
        table = table_along(leg, leg.revolutions, mean.mesh)
        yield leg, _launched(leg, table)
        end = refine.orbit_end(model, leg)
        free = not (end.shape.fix_angle or end.node_follows)
        if free and np.hypot(*leg.start.state[1:3]) < 0.1 * end.shape.length:
            # In the mean, the opposite periapsis is as good.
            yield leg, _launched(leg, _times(table, slice(1, 3), -1))


def from_estimate(task: Task) -> Iterator[Start]:
    """Starts with one costate throughout, on each of the likeliest numbers of revolutions."""
    model = task.model
    for placed in _likeliest(task):
        leg, costate = _steered(task, relaxed(model, placed), task.estimate[0])
        yield leg, _launched(leg, table_of(leg, leg.revolutions, costate))


def scattered(task: Task, spread: int, random: np.random.Generator) -> Iterator[Start]:
    """Starts from random points, revolutions and costates. A `spread` of 0 is near the estimate."""
    model, (centre, natural) = task.model, task.estimate
    low, high = refine.revolution_range(model, task.leg, natural)
    wider = 1.1 if task.leg.fix_duration else 1.5
    for _ in range(_SCATTERED if task.flown <= tuning.SURVEYED_REVOLUTIONS else 1):
        least = low * wider**-spread if task.leg.fix_duration else min(2 * low, natural)
        count = random.uniform(least, max(least, high * wider**spread))
        phase = task.leg.start.phase + model.free_start * random.uniform(0, math.tau)
        placed = relaxed(model, refine.spanning(model, task.leg.starting_at(phase), count))
        tables = []
        for size in np.geomspace(0.1, 1, _DRAWS) * (1 + spread):
            drawn = averaged.scattered(centre, size, random)
            drawn[:MASS] /= math.hypot(1, size)
            leg, costate = _steered(task, placed, drawn)
            tables.append(_launched(leg, table_of(leg, leg.revolutions, costate)))
        yield leg, tables[0], *tables[1:]


def from_leads(task: Task) -> Iterator[Start]:
    """Starts from the best of the task's `leads`."""
    for extremal in angular_range.ranked(task.leads)[:_LEADS]:
        leg = relaxed(task.model, leg_of(extremal).scaled(1.0)._replace(end=task.leg.end))
        yield leg, table_along(leg, leg.revolutions, extremal.mesh, extremal.guess.departure)


def beside(model: Model, extremal: Solution) -> Iterator[Start]:
    """Starts from an extremal's own costates, on one revolution more and on one fewer."""
    leg = relaxed(model, leg_of(extremal)).smoothed(tuning.SMOOTHING)
    low, high = model.allowed_revolutions
    if isinstance(model.spec.revolutions, str) and not leg.fix_duration:
        for count in (leg.revolutions - 1, leg.revolutions + 1):
            if max(tuning.MOVED_ALONE, low) < count < high:
                yield leg, table_along(leg, count, extremal.mesh, extremal.guess.departure)


def from_seed(model: Model, leg: Leg, seed: np.ndarray) -> Start:
    """A start from a similar mission's initial costate, carried along by its own equation."""
    leg, guess = seeds.unpack(model, leg, seed)
    leg = relaxed(model, leg).smoothed(max(leg.burn_bias or 0, _SEEDED_SMOOTHING))
    table = Table(np.zeros(0), np.array([guess.costate]), leg.span[1], np.asarray(guess.departure))
    return leg._replace(burn_bias=leg.burn_bias and 0.0), table


def _averaged_optimum(task: Task) -> Solution | None:
    """The averaged transfer by the direct method; None if no first table can be flown."""
    model, exact = task.model, refine.without_phase(refine.blurred(task.leg))
    end = model.own_end or averaged_end(model, refine.orbit_end(model, exact))
    leg = exact._replace(start=averaged_start(model.spec, exact), end=end, fix_revolutions=0.0)
    count, random = _likeliest(task)[0].revolutions, np.random.default_rng(0)
    stages: list[Stage] = []
    for size in _AVERAGED_SPREADS:
        steered, costate = _steered(task, leg, averaged.scattered(task.estimate[0], size, random))
        if stage := first_stage(model, steered, table_of(leg, count, costate), averaged=True):
            stages.append(stage)
            stages.sort(key=lambda each: (not each.descent.feasible, -each.flight.payoff))
            if len(stages) > 1 and stages[0].is_twin(stages[1]):
                break
    if (stage := next(iter(stages), None)) is None:
        return None
    sharper = list(relaxation.ever_sharper(stage)) if stage.descent.feasible else []
    return [stage, *sharper][-1].solution  # even a miss is a better start than the estimate


def _steered(task: Task, leg: Leg, quickest: np.ndarray) -> tuple[Leg, np.ndarray]:
    """A smoothing and a costate that steer as the costate `quickest` does in least time, and thrust
    about as much in all."""
    costate, revolutions = np.array(quickest), task.estimate[1]
    if not leg.mass_weight:
        return leg, costate
    costate[MASS], costate[CLOCK] = costate[MASS] + refine.full_worth(leg), 0.0
    if leg.smoothing is None:
        return leg, costate
    share = float(np.clip(revolutions / task.flown, 1e-3, 0.9))
    smoothing = min(_MOST_SMOOTHING, math.sqrt(share))
    costate[:MASS] *= 1 + smoothing * (share - 0.5) / math.sqrt(share * (1 - share))
    return leg.smoothed(smoothing), costate


def _likeliest(task: Task) -> list[Leg]:
    """The task's leg with each number of revolutions to try, the likeliest first."""
    model, leg, natural = task.model, task.leg, task.flown
    if leg.fix_duration:
        natural = float(np.mean(refine.idle_revolutions(model, leg)))
    if natural > tuning.FEW_REVOLUTIONS or (leg.fix_duration and model.free_end):
        wanted = [natural]
    elif leg.fix_duration:
        wanted = [natural + by * min(1, natural / 3) for by in (0, -0.5, 0.5, -1, 1)]
    else:
        wanted = [natural, 1.3 * natural + 0.4, 1.6 * natural + 1]
    legs = (refine.spanning(model, leg, max(count, 1e-3)) for count in wanted)
    return list({each.revolutions: each for each in legs}.values())[:_COUNTS]


def _times(table: Table, columns: slice, factor: float) -> Table:
    """The table with some of its costates multiplied by a factor."""
    costates = table.costates.copy()
    costates[:, columns] *= factor
    return table._replace(costates=costates)


def _launched(leg: Leg, table: Table) -> Table:
    """The table with its excess velocity along the primer vector, at half of any bound on it."""
    if not isinstance(leg.start, Launch):
        return table
    speed = [-0.5] * (leg.start.freedoms - 2)
    guess = along_primer(leg, Guess(table.costates[0], departure=[0, 0, *speed]))
    return table._replace(departure=np.asarray(guess.departure))
