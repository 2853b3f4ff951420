"""The quickest flight on a tank that is too small to thrust all the way.

It is the transfer of least propellant in the duration for which that just empties the tank. The
secant method finds that duration.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lt_jax.astro.bodies import DAY_S
from lt_jax.errors import GuessError, NoSolutionError
from lt_jax.transfers.orbit.model import model_of
from lt_jax.transfers.orbit.outcome import Figures, OrbitOutcome, figures
from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.outcome import Progress

_FIRST, _STRETCH, _LONGEST = 1.05, 2.0, 100.0
"""Durations: the first over the least, the most over the last tried, and over the least."""
_HOPE = 0.15
"""The search ends once a much longer flight makes up less than this share of what is lacking."""
_NEAR = 3e-3
_SPARE = 1e-7
"""Of the tank: at most so much is left, and none is lacking."""
_MOST_STEPS, _VARIED_STEPS = 30, 3
_MOST_FAILURES = 6
"""The search ends once so many durations have had no transfer."""


@dataclass(frozen=True, eq=False)
class TankOutcome(OrbitOutcome):
    """Its model is that of least propellant in the duration that was found."""

    @property
    def cost(self) -> float:
        return float(figures(self.solution, self.leg, np).duration_days)

    def slope(self, moved: Callable[[float], OrbitTransfer]) -> float:
        """The duration changes so that the tank is still just emptied."""
        days = self.cost

        def in_kg(timed: Callable[[float], OrbitTransfer]) -> float:
            return self._slope_of(timed, lambda spec, final_kg: spec.dry_mass_kg - final_kg)

        by_change = in_kg(lambda change: _timed(moved(change), days))
        return -by_change / in_kg(lambda longer: _timed(moved(0.0), days + longer))

    def vary(self, spec: OrbitTransfer) -> Figures:
        days, spare = self.cost, self.history["mass_kg"][-1] - self.model.spec.dry_mass_kg
        later, found = (OrbitOutcome.vary(self, _timed(spec, k * days)) for k in (1 + 1e-4, 1))
        price = (later.final_mass_kg - found.final_mass_kg) / (1e-4 * days)
        for _ in range(_VARIED_STEPS):
            days -= (found.final_mass_kg - spare - spec.dry_mass_kg) / price
            found = super().vary(_timed(spec, days))
        return found


def _timed(spec: OrbitTransfer, days: float) -> OrbitTransfer:
    assert spec.lasting is not None
    return spec.lasting(days)._replace(
        parts=spec.parts, selection=spec.selection, design=spec.design
    )


def quickest(
    spec: OrbitTransfer,
    solve: Callable[[OrbitTransfer, np.ndarray | None], OrbitOutcome],
    guess: np.ndarray | None,
    progress: Progress,
) -> OrbitOutcome:
    """With no coast, if the tank allows."""

    def near(spec: OrbitTransfer, seed: np.ndarray | None) -> OrbitOutcome:
        try:
            return solve(spec._replace(dry_mass_kg=0.0), seed)
        except GuessError:
            return solve(spec._replace(dry_mass_kg=0.0), None)

    tank = spec.spacecraft.mass_kg - spec.dry_mass_kg
    try:
        best = near(spec, guess)
    except NoSolutionError:  # a strong engine that never rests may burn the whole craft
        units = model_of(spec).coordinates
        least, left, days = 0.0, -spec.dry_mass_kg, np.pi * float(units.time_s) / DAY_S
    else:
        if (left := best.history["mass_kg"][-1] - spec.dry_mass_kg) >= 0:
            return best
        least, days = best.cost, _FIRST * best.cost
    short, long, seed, before, longest = least, np.inf, None, (least, left), _LONGEST * days
    enough: OrbitOutcome | None = None
    failed: list[tuple[float, NoSolutionError]] = []
    for _ in range(_MOST_STEPS):
        progress(f"the tank is {left:+.4g} kg off: trying {days:.6g} days")
        try:
            best = near(_timed(spec, days), seed)
        except NoSolutionError as failure:
            failed.append((days, failure))
            if len(failed) >= _MOST_FAILURES:
                break
            if long < np.inf:
                short, days = days, (days + long) / 2
            elif short and len(failed) < _MOST_FAILURES / 2:  # a place may be met only briefly
                days = short + (days - short) / 4
            else:
                days = _STRETCH * max(tried for tried, _ in failed)
            continue
        if (left := best.history["mass_kg"][-1] - spec.dry_mass_kg) >= 0:
            enough = best
            if left <= _SPARE * tank or days - short < 1e-6 * days:
                return _on_the_tank(spec, best)
        short, long = (days, long) if left < 0 else (short, days)
        hopeless = days > 1.4 * before[0] > 0 and left - before[1] < -_HOPE * left
        if short >= longest or (hopeless and left < 0):
            break
        price, before = max((left - before[1]) / (days - before[0]), 1e-30), (days, left)
        days = min(days - (left - _SPARE * tank / 2) / price, _STRETCH * days, longest)
        days = days if short < days < long else (short + long) / 2
        if seed is None and abs(days / before[0] - 1) < _NEAR:  # from here on, keep to one branch
            short, long, seed = least, np.inf, best.seed
        seed = None if seed is None else best.seed
    if enough is not None:  # propellant is left, so a quicker flight may exist
        found = _on_the_tank(spec, enough)
        return replace(found, estimate_excess=found.cost / short - 1 if short else None)
    if len(failed) >= _MOST_FAILURES:
        raise failed[-1][1]
    raise NoSolutionError(
        f"the tank is {abs(left):.4g} kg too small in {days:.6g} days, and more time helps little: "
        f"it holds {tank:.6g} kg. Lower spacecraft.dry_mass_kg, or raise the specific impulse"
    )


def _on_the_tank(spec: OrbitTransfer, timed: OrbitOutcome) -> TankOutcome:
    """A transfer of least propellant in a fixed duration, as the answer of least time."""
    model = timed.model._replace(spec=timed.model.spec._replace(dry_mass_kg=spec.dry_mass_kg))
    return TankOutcome(model, timed.solution, timed.strategy, gain=timed.gain)
