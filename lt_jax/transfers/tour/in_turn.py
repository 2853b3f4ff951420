"""A tour about a planet, whose legs are solved one after the other.

Its stops are rendezvous, so on given days the legs are coupled only by the mass, and the tour is
optimal if each leg is. After a rendezvous the craft shares the orbit of what it has met, so a stay
is a forced coast at the start of the next leg.
"""

import contextlib
from itertools import pairwise

import numpy as np

from lt_jax.control.certificate.verdict import Certificate, inconclusive
from lt_jax.errors import GuessError, NoSolutionError
from lt_jax.transfers.orbit import solve as single
from lt_jax.transfers.orbit.outcome import OrbitOutcome
from lt_jax.transfers.orbit.spec import OrbitTransfer, State
from lt_jax.transfers.outcome import Progress
from lt_jax.transfers.search import seeds
from lt_jax.transfers.tour import days
from lt_jax.transfers.tour.calendar import visits_of
from lt_jax.transfers.tour.legs import leg_between
from lt_jax.transfers.tour.outcome import TourOutcome


def solve(spec: OrbitTransfer, guess: np.ndarray | None, progress: Progress) -> TourOutcome:
    """Solve each leg in turn. A `guess` is the legs' seeds end to end, padded to one length.

    It does not hold the days, so it is of no use if any are to be chosen.
    """
    count, step = len(visits_of(spec)) - 1, 0.0
    starts: list = [None] * count
    if days.are_open(spec):
        (spec, starts, step), guess = days.chosen(spec, progress), None
    elif guess is not None:
        if len(guess) != seeds.LONGEST * count:
            raise GuessError("the guess is not of a tour with as many stops")
        starts = list(guess.reshape(count, -1))
    visits, legs = visits_of(spec), list[OrbitOutcome]()
    start, mass_kg = spec.initial, spec.spacecraft.mass_kg
    for k, (left, right) in enumerate(pairwise(visits)):
        progress(f"leg {k + 1} of {count}")
        reached = left._replace(place=start, is_mean=left.is_mean and k == 0)
        own = leg_between(spec, reached, right, mass_kg)
        try:
            legs.append(_leg(own, starts[k], progress, insists=guess is not None))
        except NoSolutionError as failure:
            kind = GuessError if isinstance(failure, GuessError) else NoSolutionError
            advice = str(failure)
            if k < count - 1:
                advice = advice.replace("transfer.duration_days", f"stops.{k + 1}.day")
            raise kind(f"on leg {k + 1}, from day {left.days[0]:g}, {advice}") from None
        history = legs[-1].history
        start = State(
            *(tuple(history[key][-1].tolist()) for key in ("position_km", "velocity_km_s"))
        )
        if (mass_kg := float(history["mass_kg"][-1]) + right.mass_change_kg) <= 0:
            raise NoSolutionError(
                f"stops.{k + 1}.mass_change_kg takes more than the "
                f"{history['mass_kg'][-1]:.6g} kg that arrive"
            )
    verdict = Certificate("certified", "no conjugate point on any leg")
    if not all(leg.model.rendezvous for leg in legs[:-1]):
        verdict = inconclusive("what a stop leaves free was chosen for the leg before it alone")
    if step:
        verdict = inconclusive(f"its days are the best that were tried, {step:.2g} days apart")
    seed = np.hstack([np.pad(leg.seed, (0, seeds.LONGEST - len(leg.seed))) for leg in legs])
    outcome = TourOutcome(spec, legs, seed, "guess" if guess is not None else "in-turn", verdict)
    if (fault := outcome.fault()) is not None:
        raise NoSolutionError(f"the best tour was refused: {fault}")
    return outcome


def _leg(
    spec: OrbitTransfer, seed: np.ndarray | None, progress: Progress, *, insists: bool
) -> OrbitOutcome:
    """A leg from its seed; or from nothing if that fails, unless the caller `insists` on it."""
    if seed is not None:
        with contextlib.suppress(*[GuessError] * (not insists)):
            return single.solve(spec, guess=seed, progress=progress)
    return single.solve(spec, progress=progress)
