"""The distinct local optima of an orbit transfer."""

from lt_jax.control.multistart import distinct
from lt_jax.control.solution import Solution
from lt_jax.transfers.orbit import angular_range, averaged, refine
from lt_jax.transfers.orbit.few_revolutions import survey
from lt_jax.transfers.orbit.model import model_of
from lt_jax.transfers.orbit.outcome import OrbitOutcome
from lt_jax.transfers.orbit.solve import FEW_REVOLUTIONS, solve
from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.outcome import Progress, silent


def extremals(spec: OrbitTransfer, *, progress: Progress = silent) -> list[OrbitOutcome]:
    """Best first."""
    return [solve(spec, progress=progress)]
