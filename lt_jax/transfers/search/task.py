"""What the strategies of one search share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from lt_jax._cached import cached_property
from lt_jax.control.flow.options import Options
from lt_jax.control.search.strategy import Found
from lt_jax.control.shooting.solution import Solution
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.outcome import Progress
from lt_jax.transfers.search import averaged, bending, chase, free_angles, refine, timed, tuning
from lt_jax.transfers.search.moves import leg_of, rough

Search = Callable[[Model, Leg], Iterator[Found]]
"""The whole search, for a strategy that starts from another problem."""


@dataclass(frozen=True)
class Task:
    """One leg to solve, from one averaged extremal of least time if there is any."""

    model: Model
    leg: Leg
    progress: Progress
    fastest: Solution | None
    estimate: tuple[np.ndarray, float]
    """The costate and the revolutions of least time: those of `fastest`, or rougher ones."""
    every: bool = False
    """Whether the aim is to list the local optima."""
    drifting: Solution | None = None
    """The leg's averaged extremal, if it was found other than from that of least time."""
    leads: list[Solution] = field(default_factory=list)
    """Extremals of eased problems that leave shooting's answer in doubt: those that promised
    more but could not be finished, or all if only one guess led to the best.

    The multistart adds to this list, and the direct method goes on from it.
    """

    @classmethod
    def of(cls, model: Model, leg: Leg, progress: Progress, *, every: bool = False) -> Self:
        """The task of a leg of which nothing is known but a rough estimate."""
        return cls(model, leg, progress, None, averaged.estimate(model, leg), every)

    @cached_property
    def branches(self) -> "list[Task]":
        """A task for each averaged extremal, best first."""
        model, leg = self.model, self.leg
        if model.drifts and self.flown > tuning.MOVED_ALONE:
            self.progress("solving the averaged drift")
            if means := timed.by_drifting(model, leg):
                return [replace(self, drifting=mean) for mean in means]
        low, high = refine.revolution_range(model, leg, self.estimate[1])
        few = model.spec.central_body == "sun" and low <= tuning.FEW_REVOLUTIONS
        if few or high <= tuning.MOVED_ALONE:
            return []
        self.progress("solving the averaged transfer")
        return [
            replace(
                self,
                fastest=each,
                estimate=(np.asarray(each.guess.costate), leg_of(each).revolutions),
            )
            for each in averaged.extremals(model, free_angles.held(leg), self.estimate)
        ]

    @property
    def known_branches(self) -> "list[Task]":
        """The `branches` if they have been computed and there are any; else this task alone."""
        return vars(self).get("branches") or [self]

    @property
    def known_mean(self) -> Solution | None:
        """The `mean`, if shooting has solved it."""
        mean = vars(self).get("mean", self.drifting)
        return mean if mean is not None and mean.converged else None

    @cached_property
    def flown(self) -> float:
        """An estimate of the number of revolutions of the answer."""
        span = refine.revolution_range(self.model, self.leg, self.estimate[1])
        return float(np.mean(span)) if self.leg.fix_duration else self.estimate[1]

    @cached_property
    def mean(self) -> Solution:
        """The averaged extremal of the leg itself, with free revolutions."""
        if self.drifting is not None:
            return self.drifting
        assert self.fastest is not None
        mean = averaged.for_leg(self.fastest, self.leg)
        if self.model.spec.drift:
            return chase.with_node(self.model, mean, self.leg)
        return bent if (bent := bending.bent(self.model, mean)).converged else mean

    @cached_property
    def has_mean(self) -> bool:
        """Whether there is an averaged solution that is good enough to start from."""
        if self.fastest is None:
            return self.drifting is not None
        return bool(not self.leg.fix_duration or self.mean.converged)

    @property
    def averaging_holds(self) -> bool:
        """Whether the averaged costates fit the exact problem.

        They include the jumps at the shadow's edges, so they do not fit a problem that leaves those
        out.
        """
        shadow = self.leg.shadow
        return shadow is None or bool(shadow.soft or shadow.jumps)

    @cached_property
    def options(self) -> Options:
        """The rough options with which the unaveraged problem is solved during the search."""
        return rough(self.model.options(max(self.natural, self.first.revolutions)))

    @cached_property
    def natural(self) -> float:
        """The revolutions that averaging gives."""
        return float(leg_of(self.mean).revolutions) if self.mean.converged else self.estimate[1]

    @cached_property
    def first(self) -> Leg:
        """The leg at its easiest: smooth, and with its phase free but its revolutions fixed."""
        mean = leg_of(self.mean) if self.mean.converged else None
        leg = free_angles.held_like(self.leg, self.mean)
        return refine.searching(self.model, refine.without_phase(leg))._replace(
            revolutions=refine.nearest_revolutions(self.model, self.leg, self.natural),
            fix_revolutions=1.0,
            smoothing=None
            if self.leg.smoothing is None
            else (mean and mean.smoothing) or tuning.SMOOTHING,
            burn_bias=mean.burn_bias if mean else self.leg.burn_bias,
            penalties=mean.penalties if mean else (),
        )
