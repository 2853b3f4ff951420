"""Solve an orbit transfer under its limits on the thrust, and say what they cost.

Limits on the direction are in the Hamiltonian, so the search meets them by itself. A shortest burn,
a shortest coast and a greatest rate of turn are then imposed on the optimum that it finds.
"""

import contextlib
from dataclasses import replace

import numpy as np

from lt_jax.errors import NoSolutionError
from lt_jax.transfers.orbit import solve as optimal
from lt_jax.transfers.orbit.outcome import OrbitOutcome, figures
from lt_jax.transfers.orbit.programmed import imposed
from lt_jax.transfers.orbit.spec import Operating, OrbitTransfer
from lt_jax.transfers.orbit.tank import TankOutcome
from lt_jax.transfers.outcome import Progress, silent


def solve(
    spec: OrbitTransfer, *, guess: np.ndarray | None = None, progress: Progress = silent
) -> OrbitOutcome:
    """The best transfer that is found and passes its check."""
    if not spec.operating.given:
        return optimal.solve(spec, guess=guess, progress=progress)
    optimum = optimal.solve(_pointed(spec), guess=guess, progress=progress)
    found = imposed(optimum, spec.operating, progress)
    return _compared(found, _free(spec, optimum, progress, afresh=guess is None))


def extremals(spec: OrbitTransfer, *, progress: Progress = silent) -> list[OrbitOutcome]:
    """The distinct local optima that are found and pass their check, best first."""
    optima = optimal.extremals(_pointed(spec), progress=progress)
    if not spec.operating.given:
        return optima
    found, failures = [], []
    for optimum in optima:
        try:
            found.append(imposed(optimum, spec.operating, progress))
        except NoSolutionError as failure:
            failures.append(failure)
    if not found:
        raise failures[0]
    free = _free(spec, optima[0], progress, afresh=True)
    return [_compared(each, free) for each in sorted(found, key=lambda each: each.cost)]


def within_limits(spec: OrbitTransfer, guess: np.ndarray | None) -> OrbitOutcome:
    """Like `solve`, without the comparison with the free optimum."""
    optimum = optimal.solve(_pointed(spec), guess=guess)
    return imposed(optimum, spec.operating, silent)


def _pointed(spec: OrbitTransfer) -> OrbitTransfer:
    return _keeping(spec, pointing=True) if spec.operating.given else spec


def _keeping(spec: OrbitTransfer, *, pointing: bool) -> OrbitTransfer:
    """The transfer, and each that its ranges give, with no limit on the thrust but `pointing`."""
    window, lasting = spec.window, spec.lasting
    if window is not None:
        on = window.on
        window = window._replace(on=lambda **chosen: _keeping(on(**chosen), pointing=pointing))
    return spec._replace(
        operating=spec.operating.pointing if pointing else Operating(),
        window=window,
        lasting=lasting and (lambda days: _keeping(lasting(days), pointing=pointing)),
    )


def _free(
    spec: OrbitTransfer, optimum: OrbitOutcome, progress: Progress, *, afresh: bool
) -> OrbitOutcome | None:
    """The optimum under no limit on the thrust, or None if none is found.

    It is sought from the limited `optimum`, or if `afresh` with no guess. The other way follows if
    that fails, or costs more than the limited one.
    """
    if not spec.operating.pointing.given:
        return optimum
    progress("solving with no limits on the thrust, for comparison")
    free = _keeping(spec, pointing=False)
    free, found = free._replace(selection=free.selection._replace(certify=False)), []
    for guess in (None, optimum.seed) if afresh else (optimum.seed, None):
        with contextlib.suppress(NoSolutionError):
            found.append(optimal.solve(free, guess=guess))
            if found[-1].cost <= optimum.cost + 1e-6 * abs(optimum.cost):
                break
    return min(found, key=lambda each: each.cost, default=None)


def _compared(found: OrbitOutcome, free: OrbitOutcome | None) -> OrbitOutcome:
    """The outcome with what its limits cost, in days or kilograms and as a share."""
    timed = bool(found.leg.time_weight) or isinstance(found, TankOutcome)
    more = share = np.nan
    if free is not None:
        numbers, more = figures(free.solution, free.leg, np), found.cost - free.cost
        share = more and more / float(numbers.duration_days if timed else numbers.propellant_kg)
    keys = {"limits_cost_days" if timed else "limits_cost_kg": more, "limits_cost_share": share}
    compared = replace(found, limits_cost=keys)
    vars(compared).update(vars(found) | {"limits_cost": keys})  # its check need not run again
    return compared
