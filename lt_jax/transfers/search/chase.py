"""Least time to a target that moves: a node that drifts, or a place along an orbit."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lt_jax._types import Numeric
from lt_jax.control.runtime.kernel import on_host
from lt_jax.control.shooting.solution import Solution
from lt_jax.physics.coordinates.equinoctial import CLOCK
from lt_jax.physics.ends import wrap
from lt_jax.physics.ends.orbit import OrbitEnd
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.orbit.mean import averaged_start
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.search import averaged, bending, refine, tuning
from lt_jax.transfers.search.moves import cost_of, leg_of, miss_of, morph, payoff_of, retry


def with_node(model: Model, solution: Solution, leg: Leg) -> Solution:
    """Continue an averaged extremal from a free node to the target's, the cheaper way round."""
    end, free = refine.orbit_end(model, refine.without_phase(leg)).secular(), leg_of(solution)
    assert isinstance(end, OrbitEnd) and end.drift is not None
    if not solution.converged:
        return solution
    x, angle = on_host(solution.final_state), end.plane.angle
    days, turn = x[CLOCK] * leg.coordinates.clock_days, 0.0
    if end.plane.length and end.plane.fix_angle:
        drift = end.drift.node * leg.coordinates.axes[2]  # type: ignore[attr-defined]
        angle = math.atan2(x[4], x[3]) - drift * days
        turn = wrap(end.plane.angle - angle)

    def at(angle: Numeric, **changes: Numeric) -> OrbitEnd:
        return replace(end, plane=end.plane._replace(angle=float(angle)), **changes)

    miss = miss_of(free._replace(end=at(angle)), solution.final_time, x)
    options = replace(averaged.fine_options(free), max_step=solution.options.max_step)
    held = retry(replace(solution, options=options), end=at(angle, slack=miss))
    found: list[Solution] = []
    for each in [turn, turn - math.copysign(math.tau, turn)][: 1 + (abs(turn) > 1)]:
        near = held
        for share in np.linspace(0, 1, 2 + int(abs(each) / tuning.NODE_STEP))[1:]:
            goal = at(angle + share * each, slack=miss * (1 - share))
            while any(
                each.width < tuning.DRIFT_PENALTY_WIDTH * cost_of(near)
                for each in leg_of(near).penalties
            ):
                near = bending.widened(near)
            near = bending.bent(model, morph(near, end=goal, first_step=0.2, min_step=1e-3))
            if found and payoff_of(near) < payoff_of(found[0]):
                break
        found.append(near)
    return max(found, key=payoff_of)


def overshoots(model: Model, leg: Leg) -> Iterator[tuple[np.ndarray, float]]:
    """Guesses of the costate and the revolutions to a place on a near, circular orbit.

    The quickest comes first.

    The speed changes at a steady rate, and the phase at a rate that is linear in the speed: a
    double integrator, whose quickest way has one reversal.
    """
    end, units = refine.orbit_end(model, leg), leg.coordinates
    v, goal = float(averaged_start(model.spec, leg).state[0]), math.sqrt(end.inverse_size)
    ahead = miss_of(leg, leg.span[0], leg.start.state)[5]
    excess, slope = v - goal, v**2 + v * goal + goal**2
    natural = slope * excess * abs(excess) / 2 / units.scale
    options = []
    for sense in (1, -1):
        gain = units.scale * (natural + sense * (sense * (-ahead - natural) % math.tau))
        peak = math.sqrt(sense * gain / slope + excess**2 / 2)
        if (first := peak - sense * excess) > 0:
            costate = np.zeros(7)
            costate[0], costate[CLOCK] = sense * first / peak, -(first + sense * v / 3) / peak
            length = (first + peak) * goal**3 + gain
            options.append((first + peak, costate, length / units.revolution))
    return ((costate, length) for _, costate, length in sorted(options, key=lambda row: row[0]))
