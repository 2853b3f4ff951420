"""The distinct local optima of an orbit transfer."""

from lt_jax.transfers.orbit.outcome import OrbitOutcome
from lt_jax.transfers.orbit.solve import solve
from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.outcome import Progress, silent


def extremals(spec: OrbitTransfer, *, progress: Progress = silent) -> list[OrbitOutcome]:
    """Best first."""
    return [solve(spec, progress=progress)]
