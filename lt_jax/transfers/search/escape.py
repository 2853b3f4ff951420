"""Escape to an energy, and capture from one, where the last revolutions are no spiral.

The transfer to a large orbit is lengthened a revolution at a time, each time to the energy that it
then reaches, and last to the energy that is wanted. A capture is guessed from the escape that is
its mirror image in time.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np

from lt_jax._types import Numeric
from lt_jax.control.runtime.kernel import on_host
from lt_jax.control.search.multistart import distinct
from lt_jax.control.shooting.solution import Guess, Solution
from lt_jax.physics.coordinates.equinoctial import MASS, Equinoctial
from lt_jax.physics.ends import Start
from lt_jax.physics.ends.energy import Approach
from lt_jax.physics.ends.orbit import OrbitEnd
from lt_jax.physics.engines.constant import ConstantEngine
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.orbit import ends
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.orbit.spec import (
    Environment,
    Orbit,
    axis_and_eccentricity,
)
from lt_jax.transfers.search import angular_range, averaged, refine, tuning
from lt_jax.transfers.search.moves import (
    arrival,
    flown,
    leg_of,
    morph,
    payoff_of,
    rough,
    shoot,
    towards,
)
from lt_jax.transfers.search.task import Search, Task

_MOST_REVOLUTIONS = 200
"""The most revolutions that are added after the large orbit has been reached."""
_RIVALS = 2


def escapes(task: Task, search: Search) -> Iterator[Solution]:
    """The extremals of an escape, best first."""
    leg, quick = task.leg, task.model._replace(spec=task.model.spec._replace(duration_days=None))
    first = averaged.quickest(leg) if leg.fix_duration else leg
    for each in _opened(replace(task, model=quick, leg=first), task.model.aim(), search):
        each = averaged.for_leg(each, leg, bare=True) if leg.fix_duration else each
        yield refine.polish(task.model, each, task.progress)


def _opened(task: Task, large: OrbitEnd, search: Search) -> list[Solution]:
    """Escapes at a rough tolerance and with a smoothed throttle, best first.

    `large` is an orbit on the way, up to which averaging holds.
    """
    model, leg = task.model, task.leg
    bound = leg._replace(end=large)
    first = next((each for _, each in search(model, bound) if each.converged), None)
    if first is None:
        return []
    task.progress("raising the energy of the target")
    smoothing = leg.smoothed(tuning.SMOOTHING).smoothing
    easy = refine.searching(model, leg_of(first))._replace(
        smoothing=smoothing, burn_bias=leg.burn_bias
    )
    options = replace(rough(first.options), min_step=1e-6 * leg.coordinates.revolution)
    chain = [morph(replace(first, options=options), easy)]
    goal = cast(OrbitEnd, leg.end)
    while len(chain) < _MOST_REVOLUTIONS and (longer := _longer(chain[-1], goal, 1.0)):
        chain.append(longer)
    found, later = [], []
    if _is_round(leg):
        chain = chain[-1:]
    else:  # the same orbit, a revolution or two later
        later = [angular_range.shifted(chain[-1], more) for more in (1, 2)]
    for near in filter(None, (_to_the_goal(each, goal) for each in [*chain[-_RIVALS:], *later])):
        if near.converged:
            found.append(max(angular_range.climb_end(near), near, key=payoff_of))
    return distinct(found, tuning.SAME)


def _is_round(leg: Leg) -> bool:
    return bool(np.hypot(*leg.start.state[1:3]) < 0.05)


def _to_the_goal(solution: Solution, goal: OrbitEnd) -> Solution | None:
    """Continue to the `goal` an extremal that ends within a revolution or two of it; or None."""
    free = morph(solution, end=goal, fix_revolutions=0.0, first_step=0.1, min_step=0.004)
    if free.converged:
        return free
    step = 0.1
    for _ in range(tuning.MOST_CONTINUATION_SOLVES):
        longer = _longer(solution, goal, step, to_goal=True)
        if longer and leg_of(longer).end is goal:
            return longer
        solution, step = (longer, min(1.5 * step, 0.1)) if longer else (solution, step / 3)
        if step < 1e-4:
            break
    return None


def _longer(
    solution: Solution, goal: OrbitEnd, more: float, *, to_goal: bool = False
) -> Solution | None:
    """The extremal to the energy that `more` revolutions reach, if that is short of the `goal`.

    Otherwise the extremal to the goal itself if `to_goal`, and None if not.
    """
    if not solution.converged:
        return None
    leg, guess = leg_of(solution), Guess(solution.guess.costate)
    leg = leg._replace(revolutions=leg.revolutions + more)
    flow = flown(leg, guess.costate, solution.options)
    x = arrival(flow)[1]
    size = float(x[0] ** 2 * (1 - x[1] ** 2 - x[2] ** 2))
    if size > (goal.inverse_size if to_goal else max(goal.inverse_size, 0)):
        goal = replace(goal, inverse_size=size)
    elif to_goal:
        leg = leg._replace(revolutions=_reaching(flow, goal.inverse_size))
    else:
        return None
    leg = leg._replace(end=goal)
    for fixed in (0.0, 1.0) if _is_round(leg) else (1.0,):
        if (found := shoot(leg._replace(fix_revolutions=fixed), guess, solution.options)).converged:
            return found
    return None


def _reaching(flow: Solution, inverse_axis: Numeric) -> float:
    """The revolutions after which 1/a passes a value, or else comes nearest to it."""
    mesh, leg = on_host(flow.mesh), leg_of(flow)
    v, f, g = mesh.points[: mesh.count + 1, :3].T
    short = v**2 * (1 - f**2 - g**2) - inverse_axis
    short = np.nan_to_num(short * np.sign(short[0]), nan=np.inf)
    k = max(int(np.argmax(short <= 0) or np.argmin(short)), 1)
    s = np.interp(0, short[[k, k - 1]], mesh.times[[k, k - 1]])
    return float(s - leg.span[0]) / leg.coordinates.revolution


def captures(task: Task, search: Search) -> Iterator[Solution]:
    """The extremals of a capture, best first."""
    model, leg, start = task.model, task.leg, task.leg.start
    assert isinstance(start, Approach)
    task.progress("solving the escape that mirrors the capture")
    goal = _goal(model)
    final, phase = ends.start_of(goal, leg.coordinates.length_km)
    easy = refine.without_phase(averaged.quickest(refine.searching(model, leg)).scaled(0.0))
    for mirror in filter(lambda each: each.converged, _mirrored_escapes(task, goal, search)):
        first, guess = _reversed(mirror, float(phase))
        planar = replace(start, state=leg.coordinates.at_launch(final), phase=first)
        near = easy._replace(start=planar, revolutions=leg_of(mirror).revolutions)
        found = towards(near, guess, rough(model.options(near.revolutions)))
        found = morph(found, start=replace(start, phase=first), first_step=0.25, min_step=0.005)
        found = averaged.for_leg(found, leg)
        yield refine.polish(model, refine.on_phase(model, found, leg), task.progress)


def _goal(model: Model) -> Any:
    """The target orbit at its periapsis, with a value chosen for each free element."""
    goal = model.ends[1]
    axis, e = axis_and_eccentricity(goal)
    axis = axis or goal[0] or goal[1] or model.coordinates.length_km / 2
    tilt, node = model.ends[0][4:6] if goal.inclination_deg is None else goal[4:6]
    return Orbit(None, None, axis, e or 0.0, tilt, node or 0.0, goal.argp_deg or 0.0, 0.0)


def _mirrored_escapes(task: Task, goal: Orbit, search: Search) -> Iterator[Solution]:
    """The planar escapes that mirror a capture in time.

    The engine gains mass, and starts from about the mass that the capture would leave.
    """
    model, units = task.model, task.model.coordinates
    state: Numeric = np.array(
        ends.start_of(Orbit(*goal[:4], 0.0, 0.0, 0.0, 0.0), units.length_km)[0]
    )
    large = ends.end_of(Orbit(semi_major_axis_km=model.ends[0][2]), units.length_km)
    end = replace(large, inverse_size=cast(Approach, task.leg.start).inverse_axis)
    delta_v = math.sqrt(units.length_km / cast(float, goal[2]) - end.inverse_size)
    delta_v -= 0.75 * units.scale**0.25  # what the last revolutions save on a spiral to infinity
    state[MASS] = math.exp(-max(delta_v, 0) / units.exhaust_speed)
    engine = ConstantEngine(model.spec.spacecraft[1] * 1.0, -model.spec.spacecraft[2])
    plain = model.spec._replace(
        environment=Environment(),
        mean_ends=(False, False),
        parts=(),
        revolutions="free",
        duration_days=None,
        coast=False,
    )
    out = model._replace(spec=plain, ends=(goal, Orbit(semi_major_axis_km=model.ends[0][2])))
    back = replace(task, model=out, leg=Leg(units, engine, Start(state, 0.0), end))
    found = _opened(back, large, search)
    if (
        found
        and abs(grown := float(np.asarray(found[0].final_state)[MASS]) - 1)
        * leg_of(found[0]).revolutions
        > 0.1
    ):
        # That is too many revolutions away for a continuation.
        start = Start(state / (1 + grown * (np.arange(7) == MASS)), 0.0)
        found = _opened(replace(back, leg=back.leg._replace(start=start)), large, search)
    return map(_to_full_mass, found)


def _to_full_mass(escape: Solution) -> Solution:
    """Continue a mirrored escape to its best start point, and to end with the mission's mass."""
    for _ in range(4):
        if escape.converged and not _is_round(leg_of(escape)):
            escape = angular_range.polish_start(escape, end_follows=False)
        start, state = leg_of(escape).start, cast(Numeric, np.array(leg_of(escape).start.state))
        state[MASS] /= float(np.asarray(escape.final_state)[MASS])
        escape = morph(escape, start=replace(start, state=state), first_step=0.2, min_step=1e-4)
    return escape


def _reversed(escape: Solution, periapsis: float) -> tuple[float, Guess]:
    """The phase and the guess of the capture that ends with its periapsis at this longitude."""
    (v, f, g, *_), costate = np.asarray(escape.final_state), np.asarray(escape.final_costate)
    phase = float(escape.final_time) / leg_of(escape).coordinates.scale
    shape = (f + 1j * g) * np.exp(-1j * phase)
    climb = math.atan2(-shape.imag, 1 + shape.real)
    of_shape = -(costate[1] - 1j * costate[2]) * np.exp(1j * periapsis)
    of_mass = float(np.asarray(escape.guess.costate)[MASS])
    size = 1 / (1 - of_mass / cast(Equinoctial, leg_of(escape).coordinates).exhaust_speed)
    reversed_ = [*size * np.array([-costate[0], of_shape.real, of_shape.imag, 0, 0, of_mass]), -1]
    departure = [-math.log(v**2 * (1 + shape.real)), -climb, 0]
    return (periapsis - phase) % math.tau, Guess(np.array(reversed_), departure=np.array(departure))
