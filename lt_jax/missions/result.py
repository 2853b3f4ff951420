"""A solved mission, fresh or loaded from its file."""

import json
import math
from collections.abc import Callable, Mapping
from datetime import date
from functools import cached_property
from importlib import import_module
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from lt_jax.errors import InputError
from lt_jax.missions import report
from lt_jax.missions.changes import changed, unvalidated
from lt_jax.missions.mission import Mission, spec_of
from lt_jax.missions.schema import KINDS, BadKey, did_you_mean
from lt_jax.missions.validation import require_numeric, tidy_keys
from lt_jax.transfers.outcome import Outcome, Variable

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

_Forces = tuple[Callable[..., Any], ...]


class Result:
    """An optimal transfer that passed its check, from `Mission.solve` or `lt.load`.

    Every key of `summary` is also an attribute: `result.propellant_kg`.
    """

    summary: dict[str, Any]
    """The JSON object of `lt-jax solve --json`."""

    def __init__(self, summary: dict[str, Any], accelerations: _Forces = ()) -> None:
        self.summary = summary
        self._accelerations = accelerations

    # A result starts from its mission and solution, or from its Dataset. Each constructor fills
    # in the one, and the cached properties derive the other when it is first asked for.

    @classmethod
    def from_outcome(
        cls, mission: Mission, outcome: Outcome, accelerations: _Forces = ()
    ) -> "Result":
        """The result of a family's solver."""
        result = cls(_json_safe(outcome.summary()), accelerations)
        result.mission, result.solution = mission, outcome
        return result

    @classmethod
    def from_dataset(cls, dataset: "Dataset") -> "Result":
        """The result whose `dataset` this is."""
        result = cls(json.loads(dataset.attrs["summary"]))
        result.dataset = dataset
        return result

    @cached_property
    def mission(self) -> Mission:
        """The mission that was solved."""
        return Mission.from_dict(json.loads(self.dataset.attrs["mission"]))

    @cached_property
    def dataset(self) -> "Dataset":
        """The histories and tables as an xarray Dataset, with units; what `save` writes."""
        from lt_jax.missions.storage import new_dataset

        seed = np.asarray(self.solution.seed, dtype=float)
        variables = self.solution.variables() | {
            "seed": Variable(("unknown",), seed, "1", "the solver's unknowns at the solution")
        }
        return new_dataset(
            self.mission.kind,
            self.mission,
            variables,
            summary=json.dumps(self.summary),
            user_accelerations=len(self._accelerations),
        )

    @cached_property
    def solution(self) -> Any:
        """The solver's own object. A loaded result is solved again, from itself as the guess."""
        if self.dataset.attrs.get("user_accelerations"):
            raise InputError(
                "this result was solved with accelerations that its file does not hold: call "
                "result.mission.solve(guess=result, accelerations=...)"
            )
        return self.mission.solve(guess=self).solution

    def vary(self, changes: Mapping[str, Any]) -> Any:
        """This optimum, followed to other values of numeric keys, as a function for JAX.

        What comes back has `propellant_kg`, `duration_days` and the like as JAX scalars, so
        `jax.grad(lambda n: result.vary({"spacecraft.thrust_n": n}).duration_days)` is the
        sensitivity of the optimum. Traced values cannot be validated.
        """
        import jax

        model, changes = self.mission.model, tidy_keys(changes)
        for key in changes:
            require_numeric(type(model), key)
        leaves = {key: jax.tree.leaves(value) for key, value in changes.items()}
        traced = [k for k in changes if any(isinstance(x, jax.core.Tracer) for x in leaves[k])]
        if traced:
            tables = model.model_dump(exclude_unset=True, exclude_none=True)
            values = {key: _float64(key, value) for key, value in changes.items()}
            model = unvalidated(type(model), changed(tables, values))
        else:
            model = self.mission.set(changes).model
        spec = spec_of(model, self._accelerations)
        if not hasattr(self.solution, "vary"):
            raise InputError(f"a {model.kind} result cannot be differentiated by `vary`")
        return self.solution.vary(spec)

    def save(self, path: str | PathLike[str]) -> None:
        """Store the result as NetCDF, atomically; `lt.load` reads it back."""
        from lt_jax.missions.storage import write_dataset

        write_dataset(self.dataset, path)

    def export(
        self,
        path: str | PathLike[str],
        format: str | None = None,
        *,
        epoch: date | str | None = None,
    ) -> None:
        """Write the trajectory as "oem" or "csv", or the "control" table of a direct solution.

        The format defaults to the file's suffix. `epoch` dates the OEM of a mission that has none.
        """
        from lt_jax.missions.export import export

        export(self.dataset, path, format, epoch=epoch)

    def plot(self) -> "Figure":
        """The overview figure. The modules of `lt_jax.plot` draw its panels one by one."""
        # By name, because `plot` is a layer above this one.
        return import_module("lt_jax.plot").overview(self)

    @property
    def _name(self) -> str:
        return self.mission.name if "mission" in vars(self) else self.dataset.attrs["name"]

    def __getattr__(self, key: str) -> Any:
        if hasattr(Result, key):  # a property raised AttributeError: let it show its own
            return object.__getattribute__(self, key)
        summary = vars(self).get("summary", {})
        if key not in summary:
            raise AttributeError(f"the result has no {key}; {did_you_mean(key, summary)}")
        return summary[key]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.summary]

    def __repr__(self) -> str:
        return report.as_text(self._name, self.summary)

    def _repr_html_(self) -> str:
        return report.as_html(self._name, self.summary)


def load(path: str | PathLike[str]) -> "Result | Dataset":
    """Reopen a stored result: a transfer as a `Result`, a portrait or a sweep as a Dataset."""
    from lt_jax.missions.storage import read_dataset

    dataset = read_dataset(path)
    return Result.from_dataset(dataset) if dataset.attrs["kind"] in KINDS else dataset


def seed_of(guess: Result | None, mission: Mission) -> np.ndarray | None:
    """The solver's starting point in a result that serves as a guess for `mission`."""
    if guess is None:
        return None
    if not isinstance(guess, Result):
        raise InputError(f"a guess is the result of one transfer, got {type(guess).__name__}")
    if "solution" in vars(guess):
        kind, seed = guess.mission.kind, guess.solution.seed
    else:
        kind, seed = guess.dataset.attrs["kind"], guess.dataset["seed"].values
    if kind != mission.kind:
        raise InputError(f"the guess is of kind {kind}, but the mission is of kind {mission.kind}")
    return seed


def _float64(key: str, value: Any) -> Any:
    import jax.numpy as jnp

    array = jnp.asarray(value)
    if jnp.issubdtype(array.dtype, jnp.inexact) and array.dtype != jnp.float64:
        raise BadKey(key, f"is {array.dtype}, too coarse for a solve: pass float64")
    return array.astype(jnp.float64)


def _json_safe(value: Any) -> Any:
    """Plain values with `None` for what is not finite, as JSON has no NaN."""
    if isinstance(value, Mapping):
        return {key: _json_safe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_safe(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
