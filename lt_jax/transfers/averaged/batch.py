"""Run the averaged model's compiled program on any number of cells, from the host.

A *cell* is one mission of a map. A single mission is solved as a map of one cell.
"""

from collections.abc import Callable
from operator import itemgetter
from typing import TypeVar

import jax
import numpy as np

from lt_jax._types import Numeric
from lt_jax.control.runtime.kernel import Job, on_host
from lt_jax.control.runtime.lockstep import exclusive
from lt_jax.transfers.averaged.case import Case, Numerics
from lt_jax.transfers.averaged.shooting import Attempt, Root, numbers_of, solve_cells
from lt_jax.transfers.search.seeds import AVERAGED_LENGTH

Out = TypeVar("Out")
CPU_CELLS = 256
"""The number of cells in one call on a CPU, which takes them in turn and skips the padding."""
PATIENT = 200.0
"""A limit on the integrations of one cell that is high enough for its whole continuation."""


def attempts_from(
    seeds: Numeric, jacobians: Numeric = np.nan, evaluations: float = PATIENT
) -> Attempt:
    """The starting points of a batch of solves: one for each row of `seeds`."""
    count = len(seeds)
    jacobians = np.broadcast_to(jacobians, (count, 8, 8))
    return Attempt(np.asarray(seeds, float), jacobians, np.full(count, evaluations))  # type: ignore[arg-type]


def in_calls(function: Callable[..., Out], rows: tuple, width: int) -> Out:
    """Compute `function(*rows)` in calls of exactly `width` cells, so that it compiles once.

    Each array in `rows` has a first axis of cells. The last call is padded with copies of a cell,
    whose `Attempt` is allowed no integrations.
    """
    count, pieces = len(jax.tree.leaves(rows)[0]), []
    for first in range(0, count, width):
        places = np.arange(first, first + width)
        some = jax.tree.map(itemgetter(np.minimum(places, count - 1)), rows)
        some = [
            x._replace(evaluations=x.evaluations * (places < count)) if type(x) is Attempt else x
            for x in some
        ]
        with exclusive():
            pieces.append(on_host(function(*some)))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *pieces)


def solve_rows(
    case: Case,
    numerics: Numerics,
    numbers: np.ndarray,
    attempts: Attempt,
    width: int = CPU_CELLS,
    quick: bool = False,
) -> Root:
    """Solve one cell for each row of `numbers`, which replace those of `case`. Returns NumPy."""
    rows = numbers, attempts
    return Root(*in_calls(lambda *some: solve_cells(case, numerics, *some, quick), rows, width))


def prepare_rows(
    case: Case, numerics: Numerics, width: int = CPU_CELLS, quick: bool = False
) -> Job:
    """A job that compiles `solve_rows` for cases of this structure."""
    numbers = np.tile(numbers_of(case), (width, 1))
    attempts = attempts_from(np.zeros((width, AVERAGED_LENGTH)))
    return solve_cells.prepare(case, numerics, numbers, attempts, quick)


def cost_of(case: Case, root: Root) -> np.ndarray:
    """The days or kilograms of each cell; infinite where no extremal was found."""
    cost = root.figures["duration_days" if case.leg.time_weight else "propellant_kg"]
    return np.where(root.converged & np.isfinite(cost), cost, np.inf)


def taken(root: Root, rows: int | slice | np.ndarray) -> Root:
    """The given `rows` of a batch of solved cells."""
    return jax.tree.map(itemgetter(rows), root)
