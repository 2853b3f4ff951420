"""Continue in the thrust, where the burns are so short that no guess finds them."""

from collections.abc import Iterator

import numpy as np

from lt_jax.control.shooting.solution import Guess, Solution
from lt_jax.physics.coordinates.equinoctial import CLOCK
from lt_jax.transfers.orbit.model import Model, model_of
from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.search import refine
from lt_jax.transfers.search.moves import leg_of, shoot
from lt_jax.transfers.search.task import Search, Task

_SHORT = 0.2
"""Only a transfer whose least time is under this many revolutions is tried with a weaker engine."""
_WEAK = (0.15, 0.05, 0.4)
"""The revolutions of least time with the weaker engines that are tried."""


def by_weaker_engine(task: Task, search: Search) -> Iterator[Solution]:
    """Solve with a weaker engine, whose burns are long, and continue to the true thrust."""
    spec, natural = task.model.spec, task.estimate[1]
    if spec.plant or spec.parts or task.model.has_energy or not 0 < natural < _SHORT:
        return
    for share in (natural / count for count in _WEAK if count > 2 * natural):
        task.progress(f"solving with {share:.2g} of the thrust, to raise it from there")
        weak = _weakened(spec, share)
        if first := next((each for _, each in search(weak, weak.leg()) if each.converged), None):
            if (solution := _strengthened(spec, first, share)).converged:
                yield refine.polish(task.model, solution, task.progress)
            return


def _weakened(spec: OrbitTransfer, share: float) -> Model:
    craft = spec.spacecraft._replace(thrust_n=share * spec.spacecraft.thrust_n)
    return model_of(spec._replace(spacecraft=craft))


def _strengthened(spec: OrbitTransfer, solution: Solution, share: float) -> Solution:
    """Continue a solution from this `share` of the thrust to all of it.

    The unknowns are nearly a parabola in the length of a burn, and the switches need a prediction
    that good.
    """
    power, ratio = -1.0 if spec.duration_days else 0.5, 1.1
    known = [(share, _unknowns(solution))]
    while share < 1 and ratio > 1.0001:
        model = _weakened(spec, goal := min(1.0, share * ratio))
        old, new = leg_of(solution), model.leg()
        places, values = zip(*known[-3:], strict=True)
        y = np.polyfit((np.array(places) / goal) ** power - 1, values, len(places) - 1)[-1]
        y[CLOCK] /= new.coordinates.scale if old.fix_duration else 1
        leg = old._replace(coordinates=new.coordinates, engine=new.engine, duration=new.duration)
        leg = leg if old.fix_revolutions else leg._replace(revolutions=y[7])
        guess, options = Guess(y[:7], departure=y[8:]), model.options(leg.revolutions)
        if (trial := shoot(leg, guess, options)).converged:
            solution, share, ratio = trial, goal, min(ratio**1.5, 1.5)
            known.append((share, _unknowns(solution)))
        else:
            ratio = (goal / share) ** 0.4
    return solution if share == 1 else trial


def _unknowns(solution: Solution) -> np.ndarray:
    """The shooting unknowns in a form that extrapolates well in the thrust.

    In a fixed duration the costate of time goes as the inverse of the thrust, so it is scaled.
    """
    leg = leg_of(solution)
    y = np.hstack([solution.guess.costate, leg.revolutions, solution.guess.departure])
    y[CLOCK] *= leg.coordinates.scale if leg.fix_duration else 1
    return y
