"""A tour about a planet, whose legs are solved one after the other.

Its stops are rendezvous on given days, so the legs are coupled only by the mass, and the tour is
optimal if each leg is. After a rendezvous the craft shares the orbit of what it has met, so a stay
is a forced coast at the start of the next leg.
"""

from itertools import pairwise

import numpy as np

from lt_jax.control.certificate.verdict import Certificate, inconclusive
from lt_jax.errors import GuessError, NoSolutionError
from lt_jax.transfers.orbit import solve as single
from lt_jax.transfers.orbit.outcome import OrbitOutcome
from lt_jax.transfers.orbit.spec import OrbitTransfer, State
from lt_jax.transfers.outcome import Progress
from lt_jax.transfers.search import seeds
from lt_jax.transfers.tour.calendar import visits_of
from lt_jax.transfers.tour.legs import leg_spec
from lt_jax.transfers.tour.outcome import TourOutcome


def solve(spec: OrbitTransfer, guess: np.ndarray | None, progress: Progress) -> TourOutcome:
    """Solve each leg in turn. A `guess` is the legs' seeds end to end, padded to one length."""
    visits, legs = visits_of(spec), list[OrbitOutcome]()
    if guess is not None and len(guess) != seeds.LONGEST * (len(visits) - 1):
        raise GuessError("the guess is not of a tour with as many stops")
    start, mass_kg = spec.initial, spec.spacecraft.mass_kg
    for k, (left, right) in enumerate(pairwise(visits)):
        progress(f"leg {k + 1} of {len(visits) - 1}")
        coasts = left.stay_days[0] + left.coast_after_days, right.coast_before_days
        own = leg_spec(spec, (start, right.place), (left.days[0], right.days[0]), mass_kg, coasts)
        own = own._replace(mean_ends=(k == 0 and spec.mean_ends[0], right.is_mean))
        seed = None if guess is None else guess.reshape(-1, seeds.LONGEST)[k]
        try:
            legs.append(single.solve(own, guess=seed, progress=progress))
        except NoSolutionError as failure:
            kind = GuessError if isinstance(failure, GuessError) else NoSolutionError
            advice = str(failure)
            if k < len(visits) - 2:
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
    seed = np.hstack([np.pad(leg.seed, (0, seeds.LONGEST - len(leg.seed))) for leg in legs])
    outcome = TourOutcome(spec, legs, seed, "guess" if guess is not None else "in-turn", verdict)
    if (fault := outcome.fault()) is not None:
        raise NoSolutionError(f"the best tour was refused: {fault}")
    return outcome
