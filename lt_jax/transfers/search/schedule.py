"""Exact switches, also where many schedules cost the same.

Between coplanar circles the switching function stays near zero, and no switch is well defined.
`Leg.burn_bias`, a small reward for thrust that changes sign around the orbit, picks one schedule:
two burns a revolution, as long as is needed. What that may cost is bounded by the integral of the
true switching function wherever the throttle goes against it.
"""

import contextlib
from dataclasses import replace

import numpy as np

from lt_jax.control.continuation.smoothing import sharpen
from lt_jax.control.runtime import budget
from lt_jax.control.shooting.solution import Solution
from lt_jax.transfers.orbit import trajectory
from lt_jax.transfers.sampling import Samples
from lt_jax.transfers.search import tuning
from lt_jax.transfers.search.moves import cost_of, is_direct, leg_of, morph, shoot_briefly


def sharpened(solution: Solution) -> Solution:
    """Continue a solution with a smoothed throttle to exact on/off switches."""
    leg = leg_of(solution)
    if leg.burn_bias is None:
        return sharpen(solution)
    if leg.burn_bias:
        return _less_biased(sharpen(solution))
    early = leg.revolutions > tuning.FEW_REVOLUTIONS and is_level(solution)
    if early and (chosen := _biased(solution)).converged:
        return chosen
    if (exact := sharpen(solution)).converged or early:
        return exact
    return chosen if (chosen := _biased(solution)).converged else exact


def loss_bound(solution: Solution, history: Samples) -> float:
    """The most, to first order and as a share of the cost, that misplaced burns cost."""
    leg = leg_of(solution)
    if not (leg.burn_bias or (is_direct(solution) and leg.smoothing is not None)):
        return 0.0
    worth, days = history["switching_function"], history["time_days"]
    on = np.asarray(solution.mesh.modes)[history["step"], -1]
    # Any multipliers give a bound; a factor on them shifts the switching function.
    shares = np.concatenate([np.linspace(0, 1, 11), 1 - np.logspace(-4, -1.5, 6)])
    shifted = (
        worth - by * (1 + worth) for by in [0, *np.quantile(worth / (1 + worth + 1e-12), shares)]
    )
    gap = min(np.trapezoid(np.abs(each) * ((each > 0) != on), days) for each in shifted)
    cost = cost_of(solution) * leg.coordinates.clock_days
    return float(gap / cost) if gap and cost > 0 else 0.0


def is_level(solution: Solution) -> bool:
    """Whether the switching function is flat, so that no place on the orbit is best for a burn.

    It is so if that holds on over a tenth of the revolutions sampled.
    """
    leg = leg_of(solution)
    firsts = np.linspace(0, leg.revolutions - 1, 32)
    samples = trajectory.at_revolutions(solution, (firsts[:, None] + np.arange(8) / 8).ravel())
    worth = samples["switching_function"].reshape(-1, 8)
    undecided = np.abs(worth).max(axis=1) < 4 * (leg.smoothing or 0)
    return bool(np.mean(undecided & (np.ptp(worth, axis=1) < tuning.LEVEL_SWITCHING)) > 0.1)


def _biased(solution: Solution) -> Solution:
    """Make the switches exact with a `Leg.burn_bias` in place of the smoothing.

    One about as large as the smoothing leaves about the same mean throttle.
    """
    leg = leg_of(solution)
    assert leg.smoothing
    pulsed = leg._replace(burn_bias=1.2 * leg.smoothing, smoothing=0.0)
    best = shoot_briefly(pulsed, solution.guess, solution.options)
    if not best.converged:
        between = morph(solution, pulsed._replace(smoothing=leg.smoothing / 5), min_step=0.1)
        if not (between.converged and (best := sharpen(between)).converged):
            return best
    return _less_biased(best)


def _less_biased(best: Solution) -> Solution:
    """Lower `Leg.burn_bias` while its loss bound matters, and remove it if shooting allows."""
    options = best.options
    with contextlib.suppress(budget.OutOfTime):
        while best.converged and loss_bound(best, trajectory.history(best)) > tuning.LOSS:
            brief = replace(best, options=replace(options, max_iterations=12))
            less = morph(
                brief, burn_bias=(leg_of(best).burn_bias or 0) / 3, first_step=0.2, min_step=0.06
            )
            if not less.converged:
                break
            best = replace(less, options=options)
        if best.converged:
            exact = shoot_briefly(leg_of(best)._replace(burn_bias=0.0), best.guess, options)
            best = exact if exact.converged else best
    return best
