"""From a guess to an extremal: climb with a smoothed control, and take the smoothing away."""

from typing import NamedTuple

import numpy as np

from lt_jax.control.shooting.stabilised import Ascent, ascend, closed, is_settled, misses
from lt_jax.transfers.cislunar import charts
from lt_jax.transfers.cislunar.nodes import cut, joining
from lt_jax.transfers.cislunar.segments import Path, Segments, Task

ROUGH, RANKED, _SHARPEST = 0.2, 0.06, 1e-5
"""The first smoothing; that at which guesses are compared; and the least but 0."""
EXACT = 1e-6
"""The tolerance of an extremal."""
_STEPS, _ROUNDS, _LATE_ROUNDS = 12, 6, 2
"""The steps after which the nodes are placed anew, how often that is done at one smoothing; and
how often once the guesses have been compared, unless gaps remain."""
_SPLITS = 8
"""The most times that segments are halved before the nodes are placed anew."""
_LOST, _NEAR = 0.05, 0.02
"""An attempt is given up above the first miss. Below the second, an on/off throttle is tried."""


class Attempt(NamedTuple):
    """Segments, and how far their optimisation has come."""

    chain: Segments
    ascent: Ascent

    @property
    def path(self) -> Path:
        """The samples of the flight."""
        return self.chain.path(self.ascent.flown)

    @property
    def miss(self) -> float:
        """The size of the gaps, as a share of what the engine can close."""
        return misses(self.chain, self.ascent.flown)

    @property
    def merit(self) -> float:
        """The payoff that is left once the gaps are closed, to first order."""
        flown = self.ascent.flown
        return float(flown.payoff + np.sum(flown.costates * flown.gaps))

    @property
    def turns(self) -> float:
        """The revolutions about either body, as Sundman's variable counts them."""
        return float(self.ascent.flown.point.lengths.sum() / (2 * np.pi))

    def settled(self, tolerance: float) -> bool:
        """Whether it is an extremal to this tolerance."""
        return is_settled(self.chain, self.ascent, tolerance)


def _posed(task: Task, path: Path, smoothing: float, *, nodes: bool = False) -> Attempt | None:
    """The flight along a path, at a smoothing. Shadows have their own edges from 0.005 down.

    With `nodes`, the samples of the path are the nodes.
    """
    blur = 0.27 * np.log(max(smoothing / 0.005, 1))
    task = task._replace(world=task.world.softened(smoothing, float(blur)))
    chain, point = (joining if nodes else cut)(task, path)
    chain = chain._replace(tolerance=1e-8 if smoothing > 0.01 else 1e-10)
    flown = chain.fly(point)
    return flown and Attempt(chain, Ascent(flown))


def _ascended(attempt: Attempt, multipliers: np.ndarray, tolerance: float) -> Attempt:
    """Some steps uphill. A segment that holds a conjugate point gives none, but its halves do."""
    chain, ascent = attempt
    for _ in range(_SPLITS):
        ascent = ascend(chain, ascent, multipliers, _STEPS, tolerance)
        if ascent.conjugate is None:
            break
        path = chain.path(ascent.flown, nodes=True, halved=ascent.conjugate)
        if (finer := resumed(chain.task, path, float(chain.task.world.smoothing))) is None:
            break
        chain, multipliers = finer.chain, finer.ascent.flown.costates
        ascent = ascent._replace(flown=finer.ascent.flown, conjugate=None)
    return Attempt(chain, ascent)


def begun(task: Task, guess: Path) -> Attempt | None:
    """The first steps from a guess that has no costates.

    On a spiral, each segment starts by thrusting towards the node that a coast would miss.
    """
    if (coasts := _posed(task, guess, ROUGH)) is None:
        return None
    chain, flown = coasts.chain, coasts.ascent.flown
    efforts, worths, _ = chain.scales
    primers = -flown.gaps * worths / efforts[:, None]
    primers[0], primers[:, charts.LONGITUDE :] = 0, 0
    primers[np.maximum(chain.charts.kind[1:], chain.charts.kind[:-1]) == charts.ROTATING] = 0
    primers /= 2 * np.maximum(1, np.linalg.norm(primers, axis=1))[:, None]
    prices = np.tile(task.payoff, (len(efforts), 1))
    first = chain.fly(flown.point._replace(costates=primers * worths + prices))
    return first and _ascended(Attempt(chain, Ascent(first)), prices, 1e-2)


def resumed(task: Task, nodes: Path, smoothing: float) -> Attempt | None:
    """The flight from the nodes of a solution, which may be another mission's."""
    return _posed(task, nodes, smoothing, nodes=True)


def climbed(
    task: Task, attempt: Attempt | None, smoothing: float, tolerance: float = 0.0
) -> Attempt | None:
    """The attempt carried to the optimum at a smoothing, as far as it gets; None if lost."""
    tolerance, last = tolerance or max(0.05 * smoothing, 1e-3), -np.inf
    for turn in range(1, 1 + _ROUNDS):
        if attempt is None or (fresh := _posed(task, attempt.path, smoothing)) is None:
            return None
        _, pull, give, *_ = attempt.ascent
        chain, flown = fresh.chain, fresh.ascent.flown
        start = Ascent(flown, min(pull, 1.0), float(np.clip(give, 1e-3, 0.03)))
        attempt = _ascended(Attempt(chain, start), flown.costates, tolerance)
        gain, last = (attempt.merit - last) / chain.scales.efforts.sum(), attempt.merit
        late = smoothing < RANKED and turn >= _LATE_ROUNDS + (smoothing == 0)
        stalled = (late or abs(gain) < 0.1 * tolerance) and attempt.miss < 3e-3
        if attempt.settled(tolerance) or stalled or attempt.ascent.gain == np.inf:
            break
    assert attempt is not None
    return attempt if attempt.miss < _LOST else None


def sharpened(task: Task, attempt: Attempt, tolerance: float) -> Attempt:
    """The attempt with no smoothing, or else with the least at which it holds; and with no gaps."""
    while (smoothing := float(attempt.chain.task.world.smoothing)) > 0:
        sharp = _posed(task, attempt.path, 0.0) if smoothing < 0.01 else None
        if sharp is not None and (sharp.miss < _NEAR or smoothing < 3 * _SHARPEST):
            sharp = climbed(task, attempt, 0.0, tolerance)
            if sharp is not None and (sharp := gapless(sharp)).miss < 1e-7:
                return sharp
        following = climbed(task, attempt, smoothing / 3.2) if smoothing > 3 * _SHARPEST else None
        if following is None or (smoothing < 0.01 and following.miss > max(attempt.miss, 3e-3)):
            break
        attempt = following
    return gapless(attempt)


def gapless(attempt: Attempt) -> Attempt:
    """The attempt with its segments joined, at the finest steps."""
    chain = attempt.chain._replace(tolerance=1e-10)
    if (flown := chain.fly(attempt.ascent.flown.point)) is None:
        return attempt
    return Attempt(chain, attempt.ascent._replace(flown=closed(chain, flown)))
