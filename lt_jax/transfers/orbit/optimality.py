"""The conditions on a transfer that shooting alone does not settle."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from lt_jax.control.certificate.ends import Freedom
from lt_jax.control.certificate.verdict import Certificate, certify, inconclusive
from lt_jax.control.runtime.kernel import Kernel
from lt_jax.control.shooting.solution import Solution
from lt_jax.physics.coordinates import Coordinates
from lt_jax.physics.craft import Number
from lt_jax.physics.ends.planet import Launch
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.orbit.trajectory import end_gain
from lt_jax.transfers.sampling import Samples
from lt_jax.transfers.search import bending, refine, tuning
from lt_jax.transfers.search.moves import cost_of, is_direct, leg_of
from lt_jax.transfers.verify.audit import Shade, points_of
from lt_jax.transfers.verify.textbook import length, light


class _Phases(eqx.Module):
    """Moves the start and the end of a leg along their orbits, in radians, where flags allow."""

    start: Number
    end: Number
    end_is_held: Number

    def __call__(self, changes: Any, leg: Leg) -> Leg:
        early, late = changes[0] * self.start, changes[1] * self.end
        more = (late - early * self.end_is_held) / (2 * np.pi)
        return leg.starting_at(leg.start.phase + early)._replace(revolutions=leg.revolutions + more)


def freedom_of(model: Model) -> Freedom:
    """The start point and the end, which the search may place outside the shooting."""
    return Freedom(_Phases(*map(float, (model.free_start, model.free_end, model.end_is_held))), 2)


def certificate_of(model: Model, solution: Solution) -> Certificate:
    """Over all that the mission leaves free, but for whole numbers of revolutions."""
    if is_direct(solution):
        return inconclusive("it is an answer of the direct method: see gap_estimate")
    if leg_of(solution).penalties:
        return inconclusive(bending.NO_CERTIFICATE)
    if leg_of(solution).burn_bias:
        return inconclusive("many schedules cost about the same: see schedule_loss_bound")
    found = certify(solution, freedom_of(model))
    if found.status == "certified" and not model.own_end:
        stated, solved = model.aim(), refine.orbit_end(model, leg_of(solution))
        if stated.linear and not solved.linear:
            return inconclusive("the final orbit is circular, where a target apsis has a corner")
    return found


def meets_transversality(model: Model, solution: Solution, history: Samples) -> bool:
    """Whether the payoff is stationary in a free start point and a free end: its slope is H."""
    values, leg = end_gain(history), leg_of(solution)
    if not solution.mesh.count or is_direct(solution):  # its gap counts what the ends could gain
        return True
    slopes = [values[-1]] * bool(model.free_end and leg.fix_revolutions)
    slopes += [history["hamiltonian"][0] - values[-1] * (not model.end_is_held)] * model.free_start
    level = (
        (tuning.LOSS if leg.burn_bias else tuning.LEVEL)
        * cost_of(solution)
        / leg.coordinates.revolution
    )
    return bool(np.all(np.abs(slopes) <= max(tuning.STATIONARY * np.ptp(values), level)))


def speed_gain(solution: Solution, history: Samples) -> float:
    """The slope of the payoff in the excess speed at launch."""
    leg, guess = leg_of(solution), solution.guess
    given = guess.departure, guess.costate, history["hamiltonian"][0]
    return float(_speed_gain(leg.start, leg.coordinates, *given))


@Kernel
def _speed_gain(
    start: Launch, units: Coordinates, departure: Array, costate: Array, hamiltonian: Array
) -> Array:
    def worth(speed: Array) -> Array:
        phase, x = replace(start, excess_speed_km_s=speed).moved(departure, units)
        return costate @ x - hamiltonian * units.scale * phase

    return jax.grad(worth)(start.excess_speed_km_s)


def grazing_loss(model: Model, solution: Solution, history: Samples, passes: np.ndarray) -> float:
    """The most, as a share of the cost, that exact jumps could gain over regularised ones.

    They can do no better than to clear each such pass for nothing. To first order that is worth
    the switching function over the light that it takes. `passes` are their first and last samples.
    """
    leg, gain = leg_of(solution), 0.0
    if not (level := refine.grazing(leg)) or not len(passes):
        return 0.0
    rows = np.concatenate([np.arange(first, last + 1) for first, last in passes])
    points, cuts = points_of(history)[rows], np.cumsum(np.diff(passes)[:-1, 0] + 1)
    discs, rate = Shade.at(model.spec, points)
    position, velocity, days, share = points[:, :3], points[:, 3:6], points[:, 7], light(*discs)
    slow = np.abs(rate) * length(position) ** 2 < 1.1 * level * length(np.cross(position, velocity))
    slow &= discs[0] > discs[2] - discs[1] - 1e-5  # within the umbra nothing pulls
    dark = 1 - share * (model.spec.environment.shadow == "cone")
    worth = dark * np.maximum(history["switching_function"][rows], 0)
    for one in np.split(np.arange(len(rows)), cuts):
        gain += slow[one].any() and float(np.trapezoid(worth[one], days[one]))
    return float(gain / leg.coordinates.clock_days / cost_of(solution))
