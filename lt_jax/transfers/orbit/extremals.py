"""The distinct local optima of an orbit transfer."""

from lt_jax.control.multistart import distinct
from lt_jax.transfers.orbit import search
from lt_jax.transfers.orbit.model import model_of
from lt_jax.transfers.orbit.outcome import OrbitOutcome
from lt_jax.transfers.orbit.solve import no_solution, refuse_if_too_short, solve
from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.outcome import Progress, silent


def extremals(spec: OrbitTransfer, *, progress: Progress = silent) -> list[OrbitOutcome]:
    """Those that are found and pass their check, best first."""
    model = model_of(spec)
    case = model.case()
    if search.is_on_target(model, case):
        return [solve(spec, progress=progress)]
    found = distinct(
        solution
        for variant in search.variants(case)
        for solution in search.from_nothing(model, variant, progress, every=True)
    )
    progress(f"checking {len(found)} extremals")
    outcomes = [OrbitOutcome(model, solution) for solution in found]
    faults = [outcome.fault() for outcome in outcomes]
    if sound := [outcome for outcome, fault in zip(outcomes, faults, strict=True) if fault is None]:
        return sound
    refuse_if_too_short(spec, progress)
    raise no_solution(model, faults)
