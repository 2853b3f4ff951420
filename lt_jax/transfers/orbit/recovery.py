"""Follow a transfer while an outage at its start grows, and while its arrival is put off.

Each step is a short root search from the last solutions, extrapolated. Where that cannot serve, the
step is a whole solve from the last solution. A step that fails is halved, so the way ends within
one resolution of the first point that was not solved. What is returned has passed the check.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lt_jax.astro.bodies import DAY_S
from lt_jax.control.runtime.kernel import on_host
from lt_jax.errors import InputError, NoSolutionError
from lt_jax.physics.coordinates.equinoctial import CLOCK, MASS
from lt_jax.transfers.orbit.model import Model, model_of
from lt_jax.transfers.orbit.operable import within_limits
from lt_jax.transfers.orbit.outcome import OrbitOutcome, figures
from lt_jax.transfers.orbit.spec import OrbitTransfer, axis_and_eccentricity
from lt_jax.transfers.orbit.waypoint import before_outage, thrust_gain
from lt_jax.transfers.search import seeds, strategies, tuning
from lt_jax.transfers.search.moves import shoot_briefly

_APPROACH = 0.8
"""A step covers at most this share of the way to where a reserve is expected to run out."""
_AT_LIMIT = 4
"""A failure needs no second opinion if a reserve runs out within so many resolutions."""
_MOST_STEPS = 200
"""The most steps of one way. It then ends where it is."""
_ROUNDING = 1e-7
"""A flight is on time if it is late by less than this share of its duration."""
_REVOLUTIONS = 7
"""The place of the revolutions in a seed. The costates stand before it."""


class Setback(NamedTuple):
    """The days without thrust at the start, and the days by which a fixed arrival is put off."""

    outage_days: float
    delay_days: float = 0.0


class Recovery(NamedTuple):
    """A transfer that meets its target after a setback."""

    setback: Setback
    seed: np.ndarray
    outcome: OrbitOutcome | None = None
    """None for the plan itself, which is known by its seed alone."""
    checked: bool = False
    before: "Recovery | None" = None
    """The recovery from which this one was reached, for a secant."""
    outage_seed: np.ndarray | None = None
    """Of the plan itself: the seed for an outage that just delays its next burn."""


@dataclass(frozen=True)
class Recoveries:
    """The transfers that remain from one point of a plan, one for each setback.

    Attributes:
        after: the transfer for a `Setback`. It raises `InputError` if there is none.
        resolution_days: the shortest step.
        longest_days: where the duration is free, a longer flight counts as no recovery.
    """

    after: Callable[[Setback], OrbitTransfer]
    resolution_days: float
    longest_days: float = math.inf

    def towards(self, start: Recovery, goal: Setback, first_days: float = math.inf) -> Recovery:
        """The checked recovery that is nearest to `goal` on the straight way from `start`.

        It is `start` itself if there is none. `first_days` is the length of the first step.
        """
        for each in reversed(list(self._way(start, goal, first_days))):
            if (found := self._checked(each)) is not None:
                return found
        return start

    def with_least_delay(self, start: Recovery, outage_days: float, most: float) -> Recovery | None:
        """The recovery from an outage with the least delay that is found, of at most `most` days.

        `start` is one from a shorter outage. The arrival is put off until the outage can grow to
        its whole length, and is then brought forward again.
        """
        here, more = start, 0.0
        while here.setback.outage_days < outage_days:
            outage, delay = here.setback
            more = min(2 * max(more, outage_days - outage, self.resolution_days), most - delay)
            # A plan that bears no longer outage is singular, and is left by the shortest step.
            first = 0.0 if here.outcome is None else math.inf
            later = self.unchecked(here, Setback(outage, delay + max(more, 0.0)), first)
            if later is here:
                return None
            here = self.unchecked(later, Setback(outage_days, later.setback.delay_days))
        found = self.towards(here, Setback(outage_days), here.setback.delay_days / 4)
        return self._checked(found)

    def unchecked(self, start: Recovery, goal: Setback, first_days: float = math.inf) -> Recovery:
        """Like `towards`, for a recovery that only leads to another."""
        return [start, *self._way(start, goal, first_days)][-1]

    def _way(self, here: Recovery, goal: Setback, step: float) -> Iterator[Recovery]:
        """Ever nearer recoveries, which may not have been checked.

        A failure is confirmed by a whole solve if the step is the shortest, or if the last step
        needed one, unless a reserve is about to run out.
        """
        least, growth, fragile = self.resolution_days, 2.0, False
        if here.before is not None and not _in_line(here.before.setback, here.setback, goal):
            here = here._replace(before=None)
        if goal.outage_days > here.setback.outage_days:
            here = _facing_outage(here)
        for _ in range(_MOST_STEPS):
            if not (left := math.dist(here.setback, goal)):
                return
            room = self._room(here)
            step = min(max(min(step, _APPROACH * room), least), left)
            setback = goal if step > 0.999 * left else _between(here.setback, goal, step / left)
            doubtful = (fragile or step <= least) and room > _AT_LIMIT * least
            if (found := self._attempt(setback, here, thorough=doubtful)) is not None:
                yield (here := found._replace(before=here._replace(before=None)))
                step, growth, fragile = growth * step, 2.0, found.checked
            elif step <= least:
                return
            else:
                step, growth = step / 2, 1.0

    def _room(self, here: Recovery) -> float:
        """The days of the way after which the first reserve runs out, by a secant."""
        if (before := here.before) is None or before.outcome is None or here.outcome is None:
            return math.inf
        old, new = self._reserves(before.outcome), self._reserves(here.outcome)
        falling = np.isfinite(new) & (new < old) & (new > 0)
        shares = new[falling] / (old[falling] - new[falling])
        return math.dist(before.setback, here.setback) * float(shares.min(initial=math.inf))

    def _reserves(self, outcome: OrbitOutcome) -> np.ndarray:
        """The kilograms left in the tank, the days left before it is late, and the days of coasts
        that could still be turned into burns."""
        spec, found = outcome.model.spec, figures(outcome.solution, outcome.leg, np)
        mesh = on_host(outcome.solution.mesh)
        points = mesh.points[: int(mesh.count) + 1]
        days = points[:, CLOCK] * outcome.model.coordinates.clock_days
        idle = np.diff(days)[np.diff(points[:, MASS]) == 0].sum()
        forced = sum(np.ptp(np.clip(pause, 0, days[-1])) for pause in spec.pauses_days)
        return np.array(
            [
                found.final_mass_kg - spec.dry_mass_kg,
                self.longest_days * (1 + _ROUNDING) - found.duration_days,
                idle - forced if spec.coast else math.inf,
            ]
        )

    def _attempt(self, setback: Setback, here: Recovery, *, thorough: bool) -> Recovery | None:
        """One step. If the short search fails, a whole solve follows where the step is `thorough`,
        and where the duration is free, so that no shorter step is likelier to have a transfer."""
        try:
            spec = self.after(setback)
        except InputError:
            return None
        model = model_of(spec)
        seed = _predicted(model, setback, here)
        leg, guess = seeds.unpack(model, model.leg(), seed)
        one_problem = len(strategies.variants(model, leg)) == 1 and spec.lasting is None
        exact = not (leg.penalties or seeds.is_of_direct(seed) or spec.selection.method == "direct")
        if not (one_problem and exact and leg.revolutions <= tuning.FEW_REVOLUTIONS):
            return self.solved(setback, seed)
        leg = leg._replace(fix_revolutions=0.0) if model.free_end else leg
        solution = shoot_briefly(leg, guess, model.options(leg.revolutions))
        if not solution.converged:
            return self.solved(setback, here.seed) if thorough or not spec.duration_days else None
        return self._kept(setback, OrbitOutcome(model, solution, "guess"), checked=False)

    def solved(self, setback: Setback, seed: np.ndarray) -> Recovery | None:
        """The checked recovery by one whole solve from a seed, or None.

        Where the duration and the revolutions are free, a transfer exists after any outage, so a
        search with no guess follows a failure.
        """
        spec = self.after(setback)
        spec = spec._replace(selection=spec.selection._replace(certify=False))
        loose = spec if spec.lasting else spec._replace(dry_mass_kg=0.0)
        bound = spec.duration_days or spec.lasting or not isinstance(spec.revolutions, str)
        for guess in [seed] if bound else [seed, None]:
            with contextlib.suppress(NoSolutionError):
                found = within_limits(loose, guess)
                tank = found.model.spec._replace(dry_mass_kg=spec.dry_mass_kg)
                found = replace(found, model=found.model._replace(spec=tank))
                return self._kept(setback, found, checked=True)
        return None

    def _kept(self, setback: Setback, outcome: OrbitOutcome, *, checked: bool) -> Recovery | None:
        """The recovery, unless it empties the tank or is late."""
        if self._reserves(outcome)[:2].min() < 0:
            return None
        return Recovery(setback, outcome.seed, outcome, checked)

    def _checked(self, found: Recovery) -> Recovery | None:
        """A path that breaks a limit is solved again, which bends it."""
        if found.checked or (found.outcome is not None and found.outcome.fault() is None):
            return found._replace(checked=True)
        return self.solved(found.setback, found.seed)


def _facing_outage(here: Recovery) -> Recovery:
    """The recovery with the seed for a longer outage. Its own serves only if it has lost thrust."""
    if here.outage_seed is not None:
        return here._replace(seed=here.outage_seed)
    if here.outcome is None or here.setback.outage_days:
        return here
    return here._replace(seed=before_outage(here.seed, thrust_gain(here.outcome, 0.0)))


def _between(first: Setback, last: Setback, share: float) -> Setback:
    return Setback(*(a + share * (b - a) for a, b in zip(first, last, strict=True)))


def _in_line(first: Setback, middle: Setback, last: Setback) -> bool:
    return math.isclose(math.dist(first, middle) + math.dist(middle, last), math.dist(first, last))


def _predicted(model: Model, setback: Setback, here: Recovery) -> np.ndarray:
    """The seed for the next step.

    It is extrapolated by a secant, unless the flight is a spiral, whose optima swing with each
    revolution. Otherwise a longer flight gains the revolutions of a coast: on the initial orbit if
    its duration is free, and at its mean rate if its arrival is put off.
    """
    seed, spec = np.array(here.seed), model.spec
    if (before := here.before) is not None and seed[_REVOLUTIONS] <= tuning.FEW_REVOLUTIONS:
        share = math.dist(here.setback, setback) / math.dist(before.setback, here.setback)
        seed[: _REVOLUTIONS + 1] += share * (
            seed[: _REVOLUTIONS + 1] - before.seed[: _REVOLUTIONS + 1]
        )
        return seed
    outage, delay = np.subtract(setback, here.setback)
    if days := spec.duration_days:
        seed[_REVOLUTIONS] *= days / (days - delay)
    else:
        motion = math.sqrt(spec.mu_km3_s2 / axis_and_eccentricity(model.ends[0])[0] ** 3)
        seed[_REVOLUTIONS] += outage * DAY_S * motion / math.tau
    return seed
