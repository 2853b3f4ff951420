"""The averaged transfer of a fixed duration, where waiting moves the craft towards its target.

The transfer of least time says nothing of it: a node or a place along the orbit is then reached by
drifting. So any plausible costate is flown, and the target is moved from where that leads to where
it should be. What can be reached is nearly convex, so the way between is open.
"""

import math
from dataclasses import replace

import numpy as np

from lt_jax._types import Keywords, Numeric
from lt_jax.control.shooting.solution import Guess, Solution
from lt_jax.physics.coordinates.equinoctial import CLOCK, MASS
from lt_jax.physics.ends import wrap
from lt_jax.physics.ends.orbit import OrbitEnd
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.orbit.mean import averaged_end, averaged_start
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.search import averaged, bending, refine, tuning
from lt_jax.transfers.search.moves import (
    arrival,
    flown,
    leg_of,
    miss_of,
    morph,
    payoff_of,
    retry,
    shoot,
)


def by_drifting(model: Model, exact: Leg) -> list[Solution]:
    """Averaged extremals of a fixed duration, from the least smoothed to the most.

    For a rendezvous, they have the best number of revolutions.
    """
    leg = refine.without_phase(exact)._replace(
        start=averaged_start(model.spec, exact),
        end=averaged_end(model, refine.orbit_end(model, refine.without_phase(exact))),
        smoothing=tuning.SMOOTHING,
    )
    leg = leg._replace(duration=leg.duration * _clock_ratio(model, exact, leg))
    near = _anywhere(model, leg)
    if not near.converged:
        return []
    found = [morph(near, end=end, first_step=0.25, min_step=1e-3) for end in _ways(near, leg)]
    # Where burns are brief, a smoothed throttle's thrust between them outweighs them, so the
    # sharpest stage decides.
    if model.rendezvous:
        ways = _meetings(model, exact, leg, near, max(found, key=payoff_of))
    else:
        ways = [_less_smooth(model, each) for each in found]
    stages = max(ways, key=lambda way: payoff_of(way[0]) if way else -math.inf)
    if stages and model.is_near_and_round:
        goal: Keywords = {"burn_bias": tuning.BURN_BIAS, "smoothing": tuning.BURN_BIAS_SMOOTHING}
        if (pulsed := morph(stages[0], first_step=0.25, **goal)).converged:
            # At an osculating end under J2, a smoothed throttle is the better start.
            stages.insert(bool(model.spec.environment.j2_km2 and not model.level_end), pulsed)
    return stages


def _clock_ratio(model: Model, exact: Leg, leg: Leg) -> float:
    """The averaged time of a revolution over the true one, which J2 changes in the first order."""
    if not leg.forces:
        return 1.0
    coast, options = np.eye(7)[MASS] * 1e9, model.options(leg.duration / leg.coordinates.revolution)
    true = refine.searching(model, exact)._replace(revolutions=4.0)
    mean = flown(leg._replace(revolutions=4.0), coast, averaged.fine_options(leg), averaged=True)
    return float(arrival(mean)[1][CLOCK] / arrival(flown(true, coast, options))[1][CLOCK])


def _anywhere(model: Model, leg: Leg, sense: float = 1.0) -> Solution:
    """An extremal to near the target's size, shape and inclination, at whatever node that leads to.

    With a `sense` of -1 it leads the opposite way.
    """
    aim, start = refine.orbit_end(model, leg), leg.start.state
    node = math.atan2(start[4], start[3]) if leg.forces else aim.plane.angle
    costate, length = averaged.estimate(model, leg._replace(end=_at_node(aim, node)))
    share = float(length * leg.coordinates.revolution / start[0] ** 3 / leg.duration)
    if not share > 1e-3:  # the same orbit: any small raise will do
        costate = -np.eye(7)[0]
    share = float(np.clip(share, 0.1, 0.9))
    size = 1 + tuning.SMOOTHING * (share - 0.5) / math.sqrt(share * (1 - share))
    costate = sense * size * costate
    costate[MASS], costate[CLOCK] = refine.full_worth(leg), 0.0
    revolutions, options = refine.idle_revolutions(model, leg)[0], averaged.fine_options(leg)
    for _ in range(3):
        s, x, _ = arrival(
            flown(leg := leg._replace(revolutions=revolutions), costate, options, True)
        )
        revolutions *= leg.duration / float(x[CLOCK])
    if leg.forces and aim.plane.fix_angle and aim.plane.length:
        leg = leg._replace(end=_at_node(aim, math.atan2(x[4], x[3])))
    leg = leg._replace(end=replace(leg.end, slack=miss_of(leg, s, x)), fix_revolutions=0.0)
    return shoot(leg, Guess(costate), options, averaged=True)


def _at_node(end: OrbitEnd, node: Numeric) -> OrbitEnd:
    return replace(end, plane=end.plane._replace(angle=node)) if end.plane.fix_angle else end


def _ways(near: Solution, leg: Leg) -> list[OrbitEnd]:
    """The target with its node turned the short way round; both ways, if that turn is large."""
    reached, end = leg_of(near).end, leg.end
    assert isinstance(reached, OrbitEnd) and isinstance(end, OrbitEnd)
    turn = wrap(float(end.plane.angle - reached.plane.angle))
    turns = [turn, turn - math.copysign(math.tau, turn)][: 1 + (abs(turn) > 2)]
    return [_at_node(end, float(reached.plane.angle + each)) for each in turns]


def _less_smooth(model: Model, solution: Solution) -> list[Solution]:
    """The solutions that converge as the smoothing is lowered, the sharpest first."""
    stages = [bending.bent(model, solution)]
    for smoothing in tuning.LESS_SMOOTHING:
        stages.append(bending.bent(model, morph(stages[-1], smoothing=smoothing, min_step=0.002)))
    return [each for each in stages[::-1] if each.converged]


def _meetings(
    model: Model, exact: Leg, leg: Leg, near: Solution, free: Solution
) -> list[list[Solution]]:
    """For each of the two counts of revolutions that meet the target's place, its `_less_smooth`.

    They lie either side of the count of the `free` solution.
    """
    natural = leg_of(free).revolutions if free.converged else refine.idle_revolutions(model, leg)[0]
    counts = {refine.nearest_revolutions(model, exact, natural + by) for by in (-0.499, 0.499)}
    nearest, *others = sorted(counts, key=lambda count: abs(count - natural))
    start = free if free.converged else near
    first, *rest = (
        _less_smooth(model, _on_revolutions(start, leg, count)) for count in (nearest, *others)
    )
    return [first or _from_afar(model, leg, start, nearest, natural), *rest]


def _from_afar(
    model: Model, leg: Leg, start: Solution, count: float, natural: float
) -> list[Solution]:
    """Reach a count of revolutions that is near that of a coast, by way of one further off.

    Near a coast, a smoothed throttle thrusts more than is needed, and no costate fits. So the
    further count is solved and sharpened, and then continued back.
    """
    side = math.copysign(1.0, count - natural)
    if side * (leg_of(start).revolutions - natural) < 0:
        start = _anywhere(model, leg, -1.0)
    stages = _less_smooth(model, _on_revolutions(start, leg, count + side))[:1]
    back = (morph(each, revolutions=count, first_step=0.25, min_step=1e-3) for each in stages)
    return [each for each in back if each.converged]


def _on_revolutions(solution: Solution, leg: Leg, count: float) -> Solution:
    end = _ways(solution, leg)[0]
    held = retry(solution, fix_revolutions=1.0)
    return morph(held, end=end, revolutions=count, first_step=0.25, min_step=1e-3)
