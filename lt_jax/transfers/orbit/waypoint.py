"""A point along a solved transfer, and the seed for the flight that remains from there.

By Bellman's principle the rest of an optimum is optimal too. Its initial costate is the old costate
at that point, in the units of the new transfer.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lt_jax.control.runtime.kernel import on_host
from lt_jax.physics.coordinates.equinoctial import CLOCK, Equinoctial
from lt_jax.transfers.orbit import trajectory
from lt_jax.transfers.orbit.model import model_of
from lt_jax.transfers.orbit.outcome import OrbitOutcome
from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.search import moves, seeds

_SECANT_STEPS = 4
"""From between two samples, these find the place of a day to within rounding."""


class Waypoint(NamedTuple):
    """Where the spacecraft is on a day since launch, in the mission's axes."""

    day: float
    revolution: float
    """The revolutions of true longitude that have been flown."""
    position_km: np.ndarray
    velocity_km_s: np.ndarray
    mass_kg: float


def waypoints(outcome: OrbitOutcome, days: np.ndarray) -> list[Waypoint]:
    """The points of a transfer on a vector of days since launch, each before the arrival."""
    times, turns = (outcome.history[key] for key in ("time_days", "revolution"))
    before = np.clip(np.searchsorted(times, days, side="right") - 1, 0, len(times) - 2)
    old_turns, old_days = turns[before], times[before]
    new_turns = np.interp(days, times, turns)
    for _ in range(_SECANT_STEPS):
        found = outcome.at_revolutions(flown := new_turns)
        passed, lacking = found["time_days"] - old_days, days - found["time_days"]
        rate = np.divide(flown - old_turns, passed, np.zeros(len(days)), where=abs(passed) > 1e-11)
        old_turns, old_days, new_turns = flown, found["time_days"], flown + rate * lacking
    vectors = found["position_km"], found["velocity_km_s"]
    rows = zip(days.tolist(), flown.tolist(), *vectors, found["mass_kg"].tolist(), strict=True)
    return [Waypoint(*row) for row in rows]


def onward_seeds(
    outcome: OrbitOutcome, point: Waypoint, rest: OrbitTransfer
) -> tuple[np.ndarray, np.ndarray]:
    """Seeds for `rest`, a transfer that starts at or near a point of the solved one.

    The first is for `rest` as it is, and the second for an outage that just delays its first burn.
    """
    model = model_of(rest)
    old, new, timed = outcome.model.coordinates, model.coordinates, bool(outcome.leg.time_weight)
    factors = _prices(old, timed) / _prices(new, timed)
    costate = seeds.turned(factors * _costate(outcome, point), -seeds.node_of(model))
    # A penalty's multiplier is exp(margin/width), in payoff per unit of scale × angle.
    growth = math.log(factors[1] * old.scale / new.scale)
    leg = outcome.leg._replace(
        coordinates=new,
        revolutions=outcome.leg.revolutions - point.revolution,
        penalties=tuple(
            replace(each, margin=each.margin + each.width * growth)
            for each in outcome.leg.penalties
        ),
    )
    seed = seeds.with_flight(outcome.seed, costate, leg)
    # A seed is converted to another objective as if the engine ran, which in an outage it does not.
    swap = outcome.leg.mass_weight - (rest.objective == "propellant")
    return seed, before_outage(seed, factors[CLOCK] * thrust_gain(outcome, point.day) + swap)


def thrust_gain(outcome: OrbitOutcome, day: float) -> float:
    """What the next thrust from a day on adds to the Hamiltonian, per unit of the clock.

    It is zero where that thrust follows a forced coast, for which the costate allows already.
    """
    history, spec = outcome.history, outcome.model.spec
    days, throttle = history["time_days"], history["throttle"]
    if not (ahead := np.flatnonzero((days > day) & (throttle > 0))).size:
        return 0.0
    k = ahead[0]
    if any(math.isclose(days[k], last, rel_tol=1e-6) for _, last in spec.pauses_days):
        return 0.0
    share = history["thrust_n"][k] / spec.spacecraft.thrust_n if "thrust_n" in history else 1.0
    return float(share * throttle[k] * history["switching_function"][k])


def before_outage(seed: np.ndarray, gain: float) -> np.ndarray:
    """The seed for an outage that just delays a thrust with this `thrust_gain`.

    The Hamiltonian is continuous where the engine comes back, so the clock's costate falls there
    by what the thrust adds, and must start higher by as much.
    """
    return seed + gain * (np.arange(len(seed)) == CLOCK)


def _costate(outcome: OrbitOutcome, point: Waypoint) -> np.ndarray:
    """The costate at a point. A direct answer has that of the step in which the point lies."""
    solution = outcome.solution
    if moves.is_direct(solution) or point.day == 0:
        step = np.searchsorted(trajectory.mesh_revolutions(solution), point.revolution, "right")
        return np.split(on_host(solution.mesh).points[max(step - 1, 0)], 2)[1]
    leg, guess = outcome.leg._replace(revolutions=point.revolution), solution.guess
    flow = moves.flown(leg, guess.costate, solution.options, departure=guess.departure)
    return np.asarray(moves.arrival(flow)[2])


def _prices(units: Equinoctial, timed: bool) -> np.ndarray:
    """For each costate, its unit in days or kilograms of payoff per physical unit of its state."""
    payoff = units.clock_days if timed else units.mass_kg / units.exhaust_speed
    return float(payoff) / np.array(
        [units.length_km**-0.5, 1, 1, 1, 1, units.mass_kg, units.clock_days]
    )
