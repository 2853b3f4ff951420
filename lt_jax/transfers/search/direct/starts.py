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
from lt_jax.transfers.search import refine, seeds, tuning
from lt_jax.transfers.search.direct import relaxation
from lt_jax.transfers.search.direct.stage import Stage, improved, table_along, table_of
from lt_jax.transfers.search.moves import along_primer, leg_of
from lt_jax.transfers.search.task import Task

Start = tuple[Leg, Table]
_MOST_SMOOTHING, _SEEDED_SMOOTHING = 0.3, 0.03
_OPPOSITE = np.array([1, -1, -1, 1, 1, 1, 1])
_ELEMENTS, _GENTLER = np.arange(7) < MASS, (0.7, 0.45, 0.25)
_COUNTS = 3
"""How many numbers of revolutions are compared, in a transfer of few revolutions."""


def relaxed(model: Model, leg: Leg) -> Leg:
    """The leg of a first stage: every force on, jumps smoothed, and a bounded launch speed free."""
    leg = refine.searching(model, leg).scaled(1.0, short_period=True)
    if isinstance(leg.start, BoundedLaunch):
        return leg._replace(start=replace(leg.start, inside=1.0))
    return leg


def first_stage(model: Model, leg: Leg, table: Table, *, averaged: bool = False) -> Stage | None:
    """The first descent from a starting table.

    A rough costate may burn the whole mass, and a penalty may throw the path off, so gentler forms
    of both are tried too.
    """
    first, period = leg.span[0], leg.coordinates.revolution
    tables = [table]
    for share in _GENTLER:
        if leg.smoothing is not None:
            tables.append(table._replace(costates=table.costates * np.where(_ELEMENTS, share, 1)))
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
        return improved(model, leg._replace(penalties=penalties), *tables, averaged=averaged)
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
        count = refine.nearest_revolutions(model, leg, like.revolutions)
        table = table_along(leg, count, mean.mesh)
        yield leg, _launched(leg, table)
        end = refine.orbit_end(model, leg)
        free = not (end.shape.fix_angle or end.node_follows)
        if free and np.hypot(*leg.start.state[1:3]) < 0.1 * end.shape.length:
            # In the mean, the opposite periapsis is as good.
            yield leg, _launched(leg, table._replace(costates=table.costates * _OPPOSITE))


def from_estimate(task: Task) -> Iterator[Start]:
    """Starts with one costate throughout, on each of the likeliest numbers of revolutions."""
    model = task.model
    leg, costate = _steered(task, relaxed(model, task.leg))
    for count in _counts(task):
        yield leg, _launched(leg, table_of(leg, count, costate))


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
    model, exact = task.model, refine.without_phase(refine.blurred(task.leg))
    end = model.own_end or averaged_end(model, refine.orbit_end(model, exact))
    leg = exact._replace(start=averaged_start(model.spec, exact), end=end, fix_revolutions=0.0)
    leg, costate = _steered(task, leg)
    stage = first_stage(model, leg, table_of(leg, _counts(task)[0], costate), averaged=True)
    best = relaxation.sharpest(stage) if stage and stage.descent.feasible else None
    return best.solution if (best := best or stage) else None  # even a miss is a better start


def _steered(task: Task, leg: Leg) -> tuple[Leg, np.ndarray]:
    """A smoothing and a costate that steer as in least time, and thrust about as much in all."""
    costate, revolutions = np.array(task.estimate[0]), task.estimate[1]
    if not leg.mass_weight:
        return leg, costate
    costate[MASS], costate[CLOCK] = costate[MASS] + refine.full_worth(leg), 0.0
    if leg.smoothing is None:
        return leg, costate
    share = float(np.clip(revolutions / task.flown, 1e-3, 0.9))
    smoothing = min(_MOST_SMOOTHING, math.sqrt(share))
    costate[:MASS] *= 1 + smoothing * (share - 0.5) / math.sqrt(share * (1 - share))
    return leg.smoothed(smoothing), costate


def _counts(task: Task) -> list[float]:
    """The numbers of revolutions to try, the likeliest first."""
    model, leg, natural = task.model, task.leg, task.flown
    if leg.fix_duration:
        natural = float(np.mean(refine.idle_revolutions(model, leg)))
    if natural > tuning.FEW_REVOLUTIONS or (leg.fix_duration and model.free_end):
        wanted = [natural]
    elif leg.fix_duration:
        wanted = [natural + by * min(1, natural / 3) for by in (0, -0.5, 0.5, -1, 1)]
    else:
        wanted = [natural, 1.3 * natural + 0.4, 1.6 * natural + 1]
    counts = (refine.nearest_revolutions(model, leg, max(count, 1e-3)) for count in wanted)
    return list(dict.fromkeys(counts))[:_COUNTS]


def _launched(leg: Leg, table: Table) -> Table:
    """The table with its excess velocity along the primer vector, at half of any bound on it."""
    if not isinstance(leg.start, Launch):
        return table
    speed = [-0.5] * (leg.start.freedoms - 2)
    guess = along_primer(leg, Guess(table.costates[0], departure=[0, 0, *speed]))
    return table._replace(departure=np.asarray(guess.departure))
