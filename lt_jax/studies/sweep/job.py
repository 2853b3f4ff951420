"""The work for one cell, in plain values that can go to another machine and come back."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from lt_jax.errors import InputError, NoSolutionError
from lt_jax.missions.schema.changes import changed
from lt_jax.missions.schema.kinds import KINDS
from lt_jax.missions.schema.validation import validate
from lt_jax.transfers.outcome import Progress


class Finding(NamedTuple):
    """A solved cell, or the `reason` why it was not."""

    reason: str = ""
    invalid: bool = False
    """The cell is no valid mission, so no other guess can help."""
    cost: float | None = None
    seed: list[float] | None = None
    numbers: dict[str, float | None] | None = None


class Job(NamedTuple):
    """Solve a changed mission from each guess in turn, until one works. `None` is no guess."""

    tables: dict[str, Any]
    changes: dict[str, float]
    guesses: tuple[np.ndarray | None, ...]

    def run(self, progress: Progress) -> Finding:
        """Raises only for faults of the machine, which are no property of the cell."""
        try:
            model = validate(changed(self.tables, self.changes), lambda _: "")
        except InputError as error:
            return Finding(str(error), invalid=True)
        kind, spec = KINDS[model.kind], model.spec()
        for guess in self.guesses:
            try:
                outcome = kind.solve(spec, guess, progress)
                numbers = dict(_numbers(outcome.summary()))
                seed = np.asarray(outcome.seed, float).tolist()
                return Finding(cost=float(outcome.cost), seed=seed, numbers=numbers)
            except (InputError, NoSolutionError) as error:
                reason = str(error)
            except (ArithmeticError, LookupError, ValueError) as error:
                reason = f"{type(error).__name__}: {error}"
        return Finding(reason)


def _numbers(summary: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, float | None]]:
    """The numbers and truth values of a summary, with dotted names for those that are nested."""
    for key, value in summary.items():
        if isinstance(value, Mapping):
            yield from _numbers(value, f"{prefix}{key}.")
        elif key != "converged" and isinstance(value, int | float | None):
            yield prefix + key, None if value is None else float(value)
