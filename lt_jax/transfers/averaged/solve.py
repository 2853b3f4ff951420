"""Solve the averaged model of one mission, with no guess or from a similar result."""

import numpy as np

from lt_jax.control.runtime import budget
from lt_jax.control.runtime.threads import in_background
from lt_jax.control.shooting.solution import Solution
from lt_jax.errors import GuessError, InputError, NoSolutionError
from lt_jax.physics.coordinates.equinoctial import CLOCK
from lt_jax.physics.ends.orbit import OrbitEnd
from lt_jax.physics.limits import Limit
from lt_jax.transfers.averaged.batch import attempts_from, cost_of, prepare_rows, solve_rows, taken
from lt_jax.transfers.averaged.calibration import calibrated, first_numerics
from lt_jax.transfers.averaged.case import Case, Numerics, case_of
from lt_jax.transfers.averaged.flow import MOST_STEPS
from lt_jax.transfers.averaged.outcome import AveragedOutcome
from lt_jax.transfers.averaged.scope import refusal
from lt_jax.transfers.averaged.shooting import Root, numbers_of
from lt_jax.transfers.orbit.model import Model, covered, model_of
from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.outcome import Progress, silent
from lt_jax.transfers.search import averaged, idle, refine, seeds, strategies, tuning
from lt_jax.transfers.search.moves import leg_of, morph

_YEAR_DAYS = 366
"""The sky is tabulated this far either side of the flight, so that `vary` may move the launch."""
_TOLERANCE = 1e-7
"""The tolerance for a single transfer. It is tight, as users take finite differences of results."""
_LEAST_STEPS = 128.0
"""The least number of steps for a single transfer.

It leaves a reserve, as `vary` may move the launch to a day with more eclipses than the one for
which the steps were chosen.
"""
_SAME = 1e-3
"""Two roots count as the same if their unknowns agree to this tolerance."""


def solve(
    spec: OrbitTransfer, *, guess: np.ndarray | None = None, progress: Progress = silent
) -> AveragedOutcome:
    """The cheapest averaged extremal that is found and keeps to the mission's bounds."""
    try:
        return extremals(spec, guess=guess, progress=progress)[0]
    except NoSolutionError as failure:
        raise failure if guess is None else GuessError(*failure.args) from None


def extremals(
    spec: OrbitTransfer, *, guess: np.ndarray | None = None, progress: Progress = silent
) -> list[AveragedOutcome]:
    """The distinct averaged extremals that keep to the mission's bounds, cheapest first."""
    model, earlier = model_of(spec), spec._replace(launch_day=spec.launch_day - _YEAR_DAYS)
    model = model._replace(dates=covered(earlier, model.dates[1] + _YEAR_DAYS))
    case = case_of(model)
    numerics, roots = branches(model, case, guess, progress)
    numerics = numerics._replace(tolerance=_TOLERANCE, steps=max(numerics.steps, _LEAST_STEPS))
    numbers = numbers_of(case)[None]
    progress("refining the steps")
    outcomes = []
    for k in range(len(roots.seed)):
        start = attempts_from(roots.seed[[k]], roots.jacobian[k])
        if (root := solve_rows(case, numerics, numbers, start)).converged[0]:
            fine = calibrated(case, numerics, numbers, root)
            outcomes.append(
                AveragedOutcome(model, case, fine.numerics, taken(fine.root, 0), fine.error)
            )
    outcomes.sort(key=lambda outcome: outcome.cost)
    if sound := [outcome for outcome in outcomes if outcome.fault() is None]:
        return sound
    raise NoSolutionError(outcomes[0].fault() if outcomes else unsolved(spec))


def branches(
    model: Model, case: Case, guess: np.ndarray | None, progress: Progress
) -> tuple[Numerics, Root]:
    """The distinct extremals of the model's own mission, cheapest first, and the coarsest settings
    that find them. Raises `NoSolutionError` if there is none."""
    spec, numerics = model.spec, first_numerics(case)
    if cause := refusal(spec):
        raise InputError(f"transfer.model: {cause}")
    if any(isinstance(part, Limit) for part in spec.parts):
        raise InputError('a Limit of your own reads the exact path: use transfer.model = "exact"')
    if idle.is_on_target(model, model.leg()):
        raise NoSolutionError("the start is on the target, so there is no transfer to average")
    in_background([prepare_rows(case, numerics)])
    if starts := _seeds(model, guess, progress):
        progress("solving the averaged model")
        numbers = np.tile(numbers_of(case), (len(starts), 1))
        while numerics.steps <= MOST_STEPS:
            roots = solve_rows(case, numerics, numbers, attempts_from(starts))
            if roots.converged.any():
                return numerics, _distinct(roots, cost_of(case, roots))
            numerics = numerics._replace(steps=2 * numerics.steps)
    raise NoSolutionError(unsolved(spec))


def _seeds(model: Model, guess: np.ndarray | None, progress: Progress) -> list[np.ndarray]:
    """Rough averaged solutions, from the search that gives exact transfers their first guess."""
    leg, spec = model.leg(), model.spec
    alike = guess is not None and seeds.is_averaged(guess)
    if guess is not None and alike and seeds.AveragedSeed.of(guess).mass_weight == leg.mass_weight:
        return [guess]
    means: list[Solution] = []
    try:
        with budget.time_limit(spec.selection.max_seconds or tuning.SECONDS):
            for variant in strategies.variants(model, leg):
                if guess is None:
                    found = strategies.averaged_extremals(model, variant, progress)
                else:
                    found = [averaged.near(model, *seeds.unpack(model, variant, guess))]
                if not isinstance(spec.revolutions, str):
                    held = {"fix_revolutions": 1.0, "revolutions": spec.revolutions * 1.0}
                    found = [morph(each, min_step=0.002, **held) for each in found]  # type: ignore[arg-type]
                means += (each for each in found if each.converged)
    except budget.OutOfTime:
        if not means:
            raise NoSolutionError("the search ran out of time: raise search.max_seconds") from None
    return [_seed_of(model, mean) for mean in means]


def _seed_of(model: Model, mean: Solution) -> np.ndarray:
    """The `AveragedSeed`, as a vector, of a solution from the first-guess search."""
    leg, stated = leg_of(mean), model.leg().end
    cornered = isinstance(stated, OrbitEnd) and stated.linear
    circular = float(bool(cornered) and not refine.orbit_end(model, leg).linear)
    costate = seeds.turned(np.asarray(mean.guess.costate), -seeds.node_of(model))
    rest = leg.revolutions, leg.coordinates.scale, leg.mass_weight
    return np.hstack([costate, np.asarray(mean.final_state)[CLOCK], circular, *rest])


def _distinct(roots: Root, costs: np.ndarray) -> Root:
    """The converged roots, cheapest first, without duplicates."""
    kept: list[int] = []
    for k in np.argsort(costs)[: np.isfinite(costs).sum()]:
        if not any(np.allclose(roots.seed[k], roots.seed[j], _SAME, _SAME) for j in kept):
            kept.append(k)
    return taken(roots, np.array(kept, int))


def unsolved(spec: OrbitTransfer) -> str:
    """The message, with advice, for a mission for which no averaged extremal was found."""
    tries = {
        "a longer transfer.duration_days, as this may be below the least": spec.duration_days,
        'transfer.revolutions = "free"': not isinstance(spec.revolutions, str),
        'transfer.model = "exact", which also serves flights of few revolutions': True,
    }
    return "no averaged extremal was found. Try " + ", or ".join(k for k, v in tries.items() if v)
