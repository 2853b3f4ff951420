"""Continue in the target, from where a rough guess leads to where the mission wants to be.

A short flight to a mean circle is best at about its fewest revolutions. Fixing them is singular,
and with them free Newton's method converges only from very near.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lt_jax.control.multistart import distinct
from lt_jax.control.solution import Guess, Solution
from lt_jax.transfers.outcome import silent
from lt_jax.transfers.search import averaged, refine, tuning
from lt_jax.transfers.search.moves import arrival, flown, miss_of, morph, shoot
from lt_jax.transfers.search.task import Task


def by_moved_target(task: Task) -> Iterator[Solution]:
    """The distinct finished extremals from several lengths of flight, best first."""
    model, leg = task.model, refine.searching(task.model, task.leg)
    if not model.level_end or leg.fix_duration or task.flown > tuning.SURVEYED_REVOLUTIONS:
        return
    costate, natural = task.estimate
    if task.fastest is None:
        costate, natural = averaged.estimate(model, averaged.plain(model, leg))
    elif task.mean.converged:
        costate, natural = np.asarray(task.mean.guess.costate), task.natural
    task.progress("moving the target from where the guess leads")
    options, found = model.options(natural + 1), []
    for more in tuning.MOVED_REVOLUTIONS:
        loose = leg._replace(revolutions=max(natural + more, natural / 2), fix_revolutions=0.0)
        slack = miss_of(loose, *arrival(flown(loose, costate, options))[:2])
        near = shoot(loose._replace(end=replace(leg.end, slack=slack)), Guess(costate), options)
        found.append(morph(near, end=leg.end, first_step=0.25, min_step=0.005))
    yield from distinct(refine.polish(model, each, silent) for each in distinct(found, 1e-7))
