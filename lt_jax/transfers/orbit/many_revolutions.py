"""Solve a transfer of many revolutions from its averaged problem."""

from collections.abc import Iterator

from lt_jax.control.solution import Guess, Solution
from lt_jax.control.solve import solve
from lt_jax.transfers.orbit import averaged, refine
from lt_jax.transfers.orbit.case import CLOCK, Case
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.orbit.problem import case_of, morph, pose, retry, shoot
from lt_jax.transfers.outcome import Progress


def from_averaged(
    model: Model, case: Case, fastest: Solution, progress: Progress
) -> Iterator[Solution]:
    """Finished extremals near one averaged extremal of least time, by routes of rising cost."""
    mean = averaged.for_case(fastest, case)
    if case.fix_duration and not mean.converged:
        return
    for solution in _routes(model, case, fastest, mean, progress):
        if solution.converged:
            solution = refine.choose_range(model, solution, progress, afresh=True)
            yield refine.polish(model, refine.on_phase(model, solution, case), progress)


def _routes(
    model: Model, case: Case, fastest: Solution, mean: Solution, progress: Progress
) -> Iterator[Solution]:
    natural = case_of(mean if mean.converged else fastest).revolutions
    revolutions = refine.nearest_revolutions(model, case, natural)
    options = model.options(max(natural, revolutions))
    case = case._replace(
        target=case.target._replace(fix_anomaly=0.0),
        revolutions=revolutions,
        fix_revolutions=1.0,
        smoothing=None if case.smoothing is None else averaged.SMOOTHING,
        grazing=refine.searching_grazing(case),
    )
    shaded, perturbed = case.surroundings.shadow != "none", case.surroundings.perturbed

    def unaveraged(mean: Solution, case: Case) -> Solution:
        mean = morph(mean, fix_revolutions=1.0, revolutions=case.revolutions, min_step=0.002)
        return shoot(case, Guess(mean.guess.costate), options) if mean.converged else mean

    # The averaged costates feel the shadow's edges, as those without jumps do not.
    if mean.converged and (case.jumps or not shaded):
        progress(f"solving {revolutions:.6g} revolutions from the averaged transfer")
        yield unaveraged(mean, case)
        if case.grazing:
            yield morph(unaveraged(mean, case._replace(grazing=1.0)), grazing=case.grazing)

    if mean.converged:
        # Without the surroundings, on the revolutions that suit that; then by continuation.
        bare = (
            averaged.without_surroundings(mean)
            if case.fix_duration
            else averaged.bare(fastest, case)
        )
        first = (
            refine.nearest_revolutions(model, case, case_of(bare).revolutions)
            if bare.converged
            else 0
        )
        if abs(first - case_of(bare).revolutions) > 0.05 * first + 1:
            first = case_of(bare).revolutions
    else:
        bare = averaged.bare(fastest, case)
        first = revolutions
    if not bare.converged:
        return
    easy = case._replace(strength=0.0, depth=0.0, revolutions=first)
    progress(f"solving {first:.6g} revolutions, to go on by continuation")
    start = unaveraged(bare, easy) if shaded or perturbed else bare
    if not (shaded or perturbed) or not start.converged:
        start = _by_easier_range(bare, easy, options)
    if not start.converged:
        return
    goal = {"strength": 1.0, "depth": 1.0, "revolutions": revolutions}
    yield morph(start, min_step=0.004, **goal)
    if perturbed:
        progress("shooting backwards from the target")
        yield solve(*pose(case_of(start)._replace(**goal)), guess=start, backward=True, throw=False)
    if shaded and not case.jumps and mean.converged:
        complete = unaveraged(mean, case._replace(jumps=1.0, grazing=refine.GRAZING))
        yield morph(complete, jumps=0.0, grazing=0.0, min_step=0.004)


def _by_easier_range(mean: Solution, case: Case, options: object) -> Solution:
    """Start where the last revolution is cut at another point, and move the end from there."""
    for offset in (0.5, -0.25, 0.25, 1.0):
        revolutions = case_of(mean).revolutions + offset
        solution = shoot(case._replace(revolutions=revolutions), Guess(mean.guess.costate), options)
        solution = morph(solution, revolutions=case.revolutions, min_step=0.004)
        if solution.converged:
            break
    return solution
