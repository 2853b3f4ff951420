"""Choose the revolutions and the start point, among local optima about a revolution apart.

The derivative of the optimal payoff is H at the end, with respect to the final value of the
independent variable, and −H at the start with respect to the initial one. The costates change
little in a revolution, so H along the first and last revolutions of one extremal maps the payoff
of all its neighbours. Each promising place on that map is then solved for.
"""

import math
from collections.abc import Iterable

import numpy as np

from lt_jax.control.runtime.kernel import on_host
from lt_jax.control.shooting.solution import Solution
from lt_jax.transfers.orbit.trajectory import at_revolutions, end_gain, mesh_revolutions
from lt_jax.transfers.search import tuning
from lt_jax.transfers.search.moves import cost_of, leg_of, morph, payoff_of, retry, shoot_briefly

_PHASES = np.arange(0.5, 720) / 720


def shifted(solution: Solution, revolutions: float, *, start: float = 0.0) -> Solution:
    """Continue an extremal to more `revolutions`, with its start `start` revolutions later."""
    leg = leg_of(solution)
    if leg.fix_revolutions and revolutions == start == 0:
        return solution
    moved = leg.starting_at(leg.start.phase + math.tau * start)
    return morph(
        solution,
        moved,
        min_step=0.2,
        fix_revolutions=1.0,
        revolutions=leg.revolutions + revolutions,
    )


def ranked(solutions: Iterable[Solution]) -> list[Solution]:
    """The solutions by payoff, best first. Failures come last, in their given order."""
    return sorted(solutions, key=lambda solution: -payoff_of(solution))


def walk(solution: Solution, allowed: tuple[float, float]) -> list[Solution]:
    """Add or drop whole revolutions until neither neighbour is better. Returns all, best first.

    Once three are solved, the search leaps to the vertex of their parabola, but at most half the
    way to a leap that failed: the best may be the fewest that can be flown at all.
    """
    if not solution.converged:
        return [solution]
    leg = leg_of(solution)
    low, high = math.ceil(allowed[0] - leg.revolutions), math.floor(allowed[1] - leg.revolutions)
    solved, failed, overshot = {0: solution}, set[int](), set[int]()
    for _ in range(tuning.MOST_WALK_SOLVES):
        n = max(solved, key=lambda m: payoff_of(solved[m]))
        untried = [m for m in (n - 1, n + 1) if m not in {*solved, *failed} and low <= m <= high]
        if not untried:
            break
        goal, near = untried[0], sorted(solved, key=lambda m: abs(m - n))[:3]
        if len(near) == 3:
            payoffs = [payoff_of(solved[m]) - payoff_of(solved[n]) for m in near]
            bend, slope, _ = np.polyfit(np.subtract(near, n), payoffs, 2)
            leap = -slope / (2 * bend) if bend < 0 else np.copysign(np.inf, slope)
            halves = [abs(m - n) // 2 for m in failed | overshot if (m - n) * leap > 0]
            reach = min([tuning.LONGEST_LEAP, *halves])
            vertex = int(np.clip(n + round(np.clip(leap, -reach, reach)), low, high))
            goal = goal if vertex in {*solved, *failed} else vertex
        there = leg._replace(revolutions=leg.revolutions + goal, fix_revolutions=1.0)
        if abs(goal - n) > 1:
            trial = shoot_briefly(there, solved[n].guess, solution.options)
        else:  # among many revolutions, a fraction more is no nearer than a whole one
            few = there.revolutions <= tuning.SURVEYED_REVOLUTIONS
            trial = morph(solved[n], there, min_step=0.2 if few else 1)
        if trial.converged:
            solved[goal] = trial
        else:
            (failed if abs(goal - n) == 1 else overshot).add(goal)
    return ranked(solved.values())


def _gain(solution: Solution, first: float, *, end: bool = True) -> np.ndarray:
    """The payoff's variation with the end point, or the start, over the revolution from `first`.

    It is ∫ H less its mean trend, at `_PHASES`.
    """
    samples = at_revolutions(solution, first + _PHASES)
    values = end_gain(samples) if end else samples["hamiltonian"]
    values -= values.mean()
    return np.cumsum(values) - values / 2


def _peaks(gain: np.ndarray, depth: float = 0.3) -> list[float]:
    """The shifts, within half a revolution, to the two highest maxima of a periodic function.

    The second counts only if it is lower by at most the share `depth` of the function's range.
    """
    tops = np.flatnonzero((gain >= np.roll(gain, 1)) & (gain > np.roll(gain, -1)))
    tops = tops[np.argsort(-gain[tops])[:2]]
    rivals = [i for i in tops if gain[i] >= gain.max() - depth * np.ptp(gain)]
    return [float((_PHASES[i] + 0.5) % 1 - 0.5) for i in rivals]


def best_end(flow: Solution) -> float:
    """The shift, within half a revolution, to the best phase of arrival."""
    return (*_peaks(_gain(flow, leg_of(flow).revolutions - 1)), 0.0)[0]


def release(solution: Solution) -> Solution:
    """Free the revolutions, unless that leads to a worse stationary point."""
    free = retry(solution, fix_revolutions=0.0)
    return free if payoff_of(free) >= payoff_of(solution) - 1e-8 else solution


def _slope(solution: Solution) -> float:
    """The gain in payoff from a later end, per revolution."""
    leg = leg_of(solution)
    gain = end_gain(at_revolutions(solution, [leg.revolutions]))[0]
    return float(gain * leg.coordinates.revolution)


def climb_end(solution: Solution) -> Solution:
    """Move the end uphill to the nearest maximum of the payoff, and let it go free there."""
    if not leg_of(solution).fix_revolutions:
        return solution
    here = _slope(solution)
    for _ in range(20):
        step = math.copysign(min(0.1, leg_of(solution).revolutions / 8), here)
        if not (moved := shifted(solution, step)).converged:
            break
        solution, there = moved, _slope(moved)
        if there * here <= 0:
            moved = shifted(solution, step * there / (here - there))
            solution = moved if moved.converged else solution
            break
        here = there
    return retry(solution, fix_revolutions=0.0)


def settle_end(solution: Solution) -> Solution:
    """Let the end go free; where that fails, first move it uphill for as long as that pays.

    The free problem is singular on a plateau: with time to spare, a transfer can wait before or
    after at no cost. And it is out of reach from a flight that has revolutions to waste.
    """
    leg = leg_of(solution := release(solution))
    if not leg.fix_revolutions:
        return solution
    before, last = end_gain(
        at_revolutions(solution, leg.revolutions - np.array([tuning.AT_PEAK, 0]))
    )
    if not leg.fix_duration and abs(last) < before - last:
        return solution
    step, here = 0.1, _slope(solution)
    for _ in range(60):
        if abs(here) * step < 1e-6 * cost_of(solution):
            break
        moved = shifted(solution, math.copysign(step, here))
        if payoff_of(moved) > payoff_of(solution):
            solution, here = moved, _slope(moved)
        elif not leg.fix_duration and not leg_of(free := release(solution)).fix_revolutions:
            return free
        else:
            step /= 3
    return release(solution)


def to_shadow_entry(solution: Solution) -> Solution | None:
    """The extremal cut off at a shadow entry, if that corner of the payoff is uphill; else None."""
    if not leg_of(solution).shadow:
        return None
    near = solution
    for _ in range(10):
        mesh = on_host(near.mesh)
        if not (lit := mesh.modes[: mesh.count, 0])[-1] and lit.any():
            entry = mesh_revolutions(near)[np.flatnonzero(lit)[-1] + 1]
            cut = retry(near, revolutions=float(entry) + tuning.AT_PEAK / 10)
            return cut if payoff_of(cut) >= payoff_of(solution) - 1e-8 else None
        if _slope(near) <= 0 or not (near := shifted(near, 0.1)).converged:
            break
    return None


def promising(
    solution: Solution, *, free_start: bool, free_end: bool, end_held: bool
) -> list[tuple[float, float]]:
    """The payoff's peaks, each as a change in the revolutions and a move of the start.

    If `end_held`, the end stays in place as the start moves; otherwise it moves along.
    """
    revolutions = leg_of(solution).revolutions
    if revolutions <= 1.5 or not (free_start or free_end):
        return [(0.0, 0.0)]
    at_end = _gain(solution, revolutions - 1)
    # A new start changes the whole flight, so the payoff's map over starts is too rough to rule a
    # peak out.
    starts = [0.0]
    if free_start:
        starts = _peaks(at_end * (not end_held) - _gain(solution, 0, end=False), 1)
    if not free_end:
        return [(-start * end_held, start) for start in starts] or [(0.0, 0.0)]
    return [((end - start + 0.5) % 1 - 0.5, start) for start in starts for end in _peaks(at_end)]


def polish_start(solution: Solution, *, end_follows: bool) -> Solution:
    """Climb to the nearest optimal start point, by the secant on the payoff's derivative.

    An end that is free stays so. Were it held, each would leave the other little room to move.
    """

    def moved(solution: Solution, step: float) -> Solution:
        if not (leg := leg_of(solution)).fix_revolutions:
            trial = morph(
                solution, leg.starting_at(leg.start.phase + math.tau * step), min_step=0.3
            )
            if trial.converged:
                return trial
        return shifted(solution, 0 if end_follows else -step, start=step)

    def slope(solution: Solution) -> float:
        ends = at_revolutions(solution, [0, leg_of(solution).revolutions])
        return float(end_follows * end_gain(ends)[1] - ends["hamiltonian"][0])

    here = slope(solution)
    step = math.copysign(0.005, here)
    for _ in range(tuning.MOST_START_MOVES):
        trial = moved(solution, step)
        if not trial.converged:
            break
        there = slope(trial)
        to_root = there * step / (here - there) if (here - there) * step > 0 else 2 * step
        if payoff_of(trial) >= payoff_of(solution) - 1e-8:
            solution, here, step = trial, there, float(np.clip(to_root, -0.08, 0.08))
        else:
            step = step + to_root if 0 < (step + to_root) / step < 0.9 else step / 3
        if abs(step) < 2e-5:
            break
    return solution
