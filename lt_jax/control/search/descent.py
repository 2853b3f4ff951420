"""Pass over extremals that are no optima, and look for better ones beside them."""

from collections.abc import Sequence

import numpy as np

from lt_jax.control.certificate.verdict import Certificate
from lt_jax.control.search.multistart import distinct
from lt_jax.control.search.strategy import until_unrefuted
from lt_jax.control.shooting.batch import solve_batch
from lt_jax.control.shooting.solution import Guess, Solution

_STRIDES = (0.1, -0.1, 0.3, -0.3, 1.0, -1.0)
"""The steps tried along the descent: relative to the costate, and absolute in the other unknowns.
"""


def step_off(solution: Solution, certificate: Certificate) -> list[Solution]:
    """The better extremals that are reached along the descent from a refuted one, best first."""
    assert certificate.descent is not None
    if len(solution.phases) > 1:
        return []
    guess = solution.guess
    costate, departure = np.asarray(guess.costate), np.asarray(guess.departure)
    by_costate, (by_time,), by_departure, _ = np.split(
        certificate.descent, np.cumsum([costate.size, 1, departure.size])
    )
    relative = np.linalg.norm(by_costate) / (np.linalg.norm(costate) or 1)
    size = max(relative, abs(by_time), *np.abs(by_departure), 1e-300)
    guesses = [
        Guess(
            costate + a * by_costate, guess.final_time + a * by_time, departure + a * by_departure
        )
        for a in np.array(_STRIDES) / size
    ]
    found = distinct(solve_batch([(solution.dynamics, g) for g in guesses], solution.options))
    floor = float(solution.payoff) + 1e-8 * (1 + abs(float(solution.payoff)))
    return [each for each in found if float(each.payoff) > floor]


def unrefuted(solutions: Sequence[Solution]) -> Solution | None:
    """The best of these extremals that is not refuted, or of those that descent reaches."""

    def refuted(solution: Solution) -> bool:
        return solution.certificate.status == "refuted"

    def beside(solution: Solution) -> Solution | None:
        return next(iter(step_off(solution, solution.certificate)), None)

    return next((s for s in until_unrefuted(solutions, refuted, beside) if not refuted(s)), None)
