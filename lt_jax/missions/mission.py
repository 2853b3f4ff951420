"""`Mission` and `Result`, the entry points of the Python API.

They share a module because each makes the other: a mission is solved for a result, and a stored
result gives back its mission. The code that needs only one of them is in `schema/`, `files/` and
`record.py`.
"""

import json
import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, cast

import numpy as np

from lt_jax._cached import cached_property
from lt_jax._types import Json
from lt_jax.errors import GuessError, InputError, NoSolutionError
from lt_jax.missions.files.mission_file import read_mission
from lt_jax.missions.record import Record
from lt_jax.missions.schema.base import BadKey, MissionFile, Spec
from lt_jax.missions.schema.changes import changed, with_traced
from lt_jax.missions.schema.kinds import KINDS
from lt_jax.missions.schema.kinds.orbit import OrbitMission
from lt_jax.missions.schema.remainder import interrupted
from lt_jax.missions.schema.validation import require_numeric, tidy_keys, validate
from lt_jax.transfers.averaged.scope import FEW_REVOLUTIONS, too_few
from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.outcome import Outcome, Progress, Variable, silent, without_repeats
from lt_jax.transfers.three_body.spec import ThreeBodyTransfer

if TYPE_CHECKING:
    from jax import Array
    from jax.typing import ArrayLike
    from xarray import Dataset

    from lt_jax.missions.plan import Plan
    from lt_jax.physics.parts import Part
    from lt_jax.transfers.orbit.outcome import Figures, OrbitOutcome

Acceleration = Callable[["Array", "Array", "Array", "Array"], "ArrayLike"]
"""A user's force: km/s² from the seconds since launch, position_km, velocity_km_s and mass_kg."""
_Parts = tuple["Part", ...]
_REENTRY_KM = 150.0
_ANY_GUESS = "a similar mission as the guess"
_NEARER_GUESS = "a more similar mission than the guess that failed"
"""A solver's advice to give a guess is changed to this, if one has already been tried."""


@dataclass(frozen=True, repr=False)
class Mission:
    """A validated, immutable statement of a transfer, made by `load` or `from_dict`.

    Bad input raises `InputError`; input that is legal but probably a slip of unit gives a warning.
    """

    model: MissionFile
    """The values by attribute, defaults included: `mission.model.spacecraft.thrust_n`."""

    @classmethod
    def load(
        cls, source: str | PathLike[str], changes: Mapping[str, object] | None = None
    ) -> "Mission":
        """Read a TOML file or a packaged example, with `changes` as in `set`."""
        return cls(read_mission(source, changes or {}))._warned()

    @classmethod
    def from_dict(cls, tables: Mapping[str, object]) -> "Mission":
        """Validate nested dictionaries laid out like a mission file."""
        if not isinstance(tables, Mapping):
            raise InputError(f"a mission is a dictionary of sections, got {type(tables).__name__}")
        return cls(validate(changed({}, tables), lambda _: ""))._warned()

    def set(self, changes: Mapping[str, object]) -> "Mission":
        """A new mission with dotted keys changed: `mission.set({"spacecraft.thrust_n": 0.6})`.

        A key replaces whatever stated the same thing in another way. `None` removes a key.
        """
        model = validate(changed(self.to_dict(), changes), lambda _: "")
        return Mission(model)._warned(known=self.model.warnings())

    def to_dict(self) -> Json:
        """The keys that were given, as JSON values; `from_dict` takes them back."""
        return self.model.tables()

    @property
    def kind(self) -> str:
        """The kind of mission: "orbit-transfer", "three-body" or "battery"."""
        return self.model.kind

    @property
    def name(self) -> str:
        """The key `name`, or else the name of the file."""
        return self.model.name

    def solve(
        self,
        guess: "Result | None" = None,
        progress: Progress | None = None,
        accelerations: Iterable[Acceleration] = (),
        parts: "Iterable[Part]" = (),
    ) -> "Result":
        """Find the optimal transfer and check it, or raise `NoSolutionError`.

        Args:
            guess: the result, fresh or loaded, of a similar mission. The solver then stays on
                that result's branch of local optima. If that fails, it warns and searches afresh.
            progress: called with one line at each stage; `print` will do.
            accelerations: more forces, each a JAX function
                `f(seconds since launch, position_km, velocity_km_s, mass_kg)` giving km/s².
            parts: your own parts. A `Force` or a `Limit` is added to the mission's, and an
                `Engine` or an `End` replaces its engine or its target.
        """
        own = parts_of(accelerations, parts)
        seed, model = seed_of(guess, self), self.model
        if guess is not None and isinstance(model, OrbitMission) and model.design:
            model = model.started_from(guess.mission.model)
        return Mission(model)._solved(own, seed, progress)

    def _solved(self, own: _Parts, seed: np.ndarray | None, progress: Progress | None) -> "Result":
        spec, progress = spec_of(self.model, own), without_repeats(progress or silent)
        try:
            outcome = KINDS[self.kind].solve(spec, seed, progress)
        except GuessError:
            warnings.warn("the guess led to no solution: searching without it", stacklevel=3)
            try:
                outcome = KINDS[self.kind].solve(spec, None, progress)
            except NoSolutionError as failure:
                failure.args = (str(failure).replace(_ANY_GUESS, _NEARER_GUESS),)
                raise failure from None
        result = Result.from_outcome(self, outcome, own)
        if (verdict := result.summary.get("optimality", {})).get("status") == "refuted":
            message = f"this transfer can be flown, but is no optimum: {verdict['reason']}"
            warnings.warn(message, stacklevel=3)
        for key, value in result.summary.get("design", {}).items():
            low, high = self.model.ranges()[key]
            if low < high and min(value - low, high - value) < 1e-6 * (high - low):
                message = f"design.{key}: {value:g} is an end of its range; a wider one may pay"
                warnings.warn(message, stacklevel=3)
        low = result.summary.get("min_altitude_km", math.inf)
        if getattr(spec, "central_body", None) == "earth" and low < _REENTRY_KM:
            message = f"the path dips to an altitude of {low:.0f} km, where it may re-enter"
            warnings.warn(message, stacklevel=3)
        if getattr(spec, "averaged", False) and result.revolutions < FEW_REVOLUTIONS:
            warnings.warn(too_few(result.revolutions), stacklevel=3)
        return result

    def extremals(self, progress: Progress | None = None) -> "list[Result]":
        """The distinct local optima that a seeded multistart finds, best first."""
        outcomes = KINDS[self.kind].extremals(self.model, without_repeats(progress or silent))
        return [Result.from_outcome(self, outcome) for outcome in outcomes]

    def __repr__(self) -> str:
        return f"Mission.from_dict({self.to_dict()!r})"

    def _warned(self, known: Iterable[str] = ()) -> "Mission":
        for message in self.model.warnings():
            if message not in known:
                warnings.warn(message, stacklevel=3)
        return self


class Result(Record):
    """An optimal transfer that passed its check, from `Mission.solve` or `lt.load`.

    Every key of `summary` is also an attribute: `result.propellant_kg`.
    """

    def __init__(self, summary: Json, parts: _Parts = ()) -> None:
        self.summary = summary
        self._parts = parts
        self._loaded = False

    # A result starts from its mission and solution, or from its Dataset. Each constructor fills
    # in the one, and the cached properties derive the other when it is first asked for.

    @classmethod
    def from_outcome(cls, mission: Mission, outcome: Outcome, parts: _Parts = ()) -> "Result":
        """The result of a mission, from what its solver returned."""
        result = cls({key: _json_safe(value) for key, value in outcome.summary().items()}, parts)
        result.mission, result.solution = Mission(mission.model.settled(result.summary)), outcome
        return result

    @classmethod
    def from_dataset(cls, dataset: "Dataset") -> "Result":
        """The result that a stored Dataset holds."""
        result = cls(json.loads(dataset.attrs["summary"]))
        result.dataset, result._loaded = dataset, True
        return result

    @cached_property
    def mission(self) -> Mission:
        """The mission that was solved."""
        return Mission.from_dict(json.loads(self.dataset.attrs["mission"]))

    @cached_property
    def dataset(self) -> "Dataset":
        """The histories and tables as an xarray Dataset, with units; what `save` writes."""
        from lt_jax.missions.files.storage import new_dataset

        seed = np.asarray(self.solution.seed, dtype=float)
        variables = self.solution.variables() | {
            "seed": Variable(("unknown",), seed, "1", "the solver's unknowns at the solution")
        }
        return new_dataset(
            self.mission.kind,
            self.mission.model.pinned(),
            variables,
            summary=json.dumps(self.summary),
            user_accelerations=len(self._parts),
        )

    @cached_property
    def solution(self) -> Outcome:
        """The solver's own object. A loaded result is solved again, from itself as the guess."""
        if self.dataset.attrs.get("user_accelerations"):
            raise InputError(
                "this result was solved with accelerations or parts that its file does not hold: "
                "call result.mission.solve(guess=result, accelerations=..., parts=...)"
            )
        from lt_jax.control.runtime.threads import untraced

        return untraced(lambda: self.mission.solve(guess=self).solution)

    def vary(self, changes: Mapping[str, "ArrayLike"]) -> "Figures":
        """Follow this optimum to other values of numeric keys, as a function that JAX can trace.

        What comes back has `propellant_kg`, `duration_days` and the like as JAX scalars, so
        `jax.grad(lambda n: result.vary({"spacecraft.thrust_n": n}).duration_days)` is the
        sensitivity of the optimum. Traced values cannot be validated.
        """
        import jax

        from lt_jax.control.runtime.devices import placed

        model, changes = self.mission.model, cast("dict[str, ArrayLike]", tidy_keys(changes))
        for key in changes:
            require_numeric(type(model), key)
        if model.is_tour:
            from lt_jax.missions.differences import varied

            return varied(
                self._summary_nearby, {key: _float64(key, x) for key, x in changes.items()}
            )
        leaves = {key: jax.tree.leaves(value) for key, value in changes.items()}
        traced = [k for k in changes if any(isinstance(x, jax.core.Tracer) for x in leaves[k])]
        if fixed := [key for key in traced if not key.startswith(model.traceable)]:
            able = " and ".join(
                key.replace("spacecraft.", "[spacecraft]") for key in model.traceable
            )
            raise BadKey(fixed[0], f"cannot be traced in a {model.kind} mission; {able} can")
        if traced:
            model = with_traced(model, {key: _float64(key, v) for key, v in changes.items()})
        else:
            model = self.mission.set(changes).model
        if model.ranges():
            raise InputError("`vary` takes one number for a key, and no range: use `solve`")
        spec = spec_of(model, self._parts)
        if not hasattr(self.solution, "vary"):
            raise InputError(f"a {model.kind} result cannot be differentiated by `vary`")
        with placed():
            return self.solution.vary(spec)

    def _summary_nearby(self, changes: Mapping[str, float]) -> Json:
        """The summary of the optimum on this one's branch, with some keys changed."""
        mission = self.mission.set({**changes, "search.certify": False})
        seed = seed_of(self, mission)
        return KINDS[mission.kind].solve(mission.model.spec(), seed, silent).summary()

    def mission_from(self, day: float) -> Mission:
        """The mission that remains of this orbit transfer, from a day since its launch.

        It starts from that day's state and mass, with the array's age and the launch day advanced.
        Its duration, forced coasts and revolutions count from there. `replan` solves it with this
        solution as the guess, and also carries over your own parts.
        """
        from lt_jax.missions.plan import non_negative

        days, plan = np.array([non_negative("the day", day)]), plan_of(self, "mission_from")
        return Mission(plan.mission(plan.points(days)[0], {}, on_course=True))

    def replan(
        self,
        day: float | None = None,
        *,
        outage_days: float = 0.0,
        state: str | PathLike[str] | None = None,
        changes: Mapping[str, object] | None = None,
        progress: Progress | None = None,
    ) -> "Result":
        """Solve the mission that remains from a day since launch, starting from this solution.

        The new result counts its days and its propellant from that day.

        Args:
            day: by default that of `state`.
            outage_days: the engine is off for so long from that day on.
            state: an OPM, OEM, OMM or TLE, whose object's state replaces the planned one.
            changes: dotted keys of the remaining mission, as in `Mission.set`; for example a
                measured `spacecraft.mass_kg`, or `initial.object` to choose from the file.
            progress: called with one line at each stage.
        """
        from lt_jax.control.runtime.devices import placed
        from lt_jax.missions.plan import non_negative

        outage, own = non_negative("the outage", outage_days), tidy_keys(changes or {})
        if day is None and state is None:
            raise InputError("a replan needs a day, or a file with a tracked state")
        plan = plan_of(self, "replan")
        if state is not None:
            own["initial.file"] = file = os.path.expanduser(state)
            name = cast("str | None", own.get("initial.object"))
            day = plan.day_of(file, name) if day is None else day
        with placed():
            (point,) = plan.points(np.array([non_negative("the day", day)]))
            model = plan.mission(point, own, on_course=not (outage or own))
            mission = Mission(validate(interrupted(model, outage).tables(), lambda _: ""))
            rest = plan.remainder(point, model)
            if outage:
                (progress or silent)("following the plan as the outage grows")
            seed = rest.seed_after(outage)
        if state is not None:
            mission._warned(known=plan.model.warnings())
        return mission._solved(rest.parts, seed, progress)

    @property
    def _name(self) -> str:
        return self.mission.name if "mission" in vars(self) else self.dataset.attrs["name"]


def load(path: str | PathLike[str]) -> "Result | Dataset":
    """Reopen a stored result: a transfer as a `Result`, and any study of many as a Dataset."""
    from lt_jax.missions.files.storage import read_dataset

    dataset = read_dataset(path)
    return Result.from_dataset(dataset) if dataset.attrs["kind"] in KINDS else dataset


def plan_of(result: Result, use: str) -> "Plan":
    """The `Plan` of a result, for replans and margins. `use` names the caller in an error."""
    from lt_jax.missions.plan import Plan, plannable

    if not isinstance(result, Result):
        raise InputError(f"{use} takes the result of one transfer, got {type(result).__name__}")
    model, stored = plannable(result.mission.model, use), result.dataset if result._loaded else None
    given = result._parts, result.summary, stored
    return Plan(model, lambda: cast("OrbitOutcome", result.solution), *given)


def seed_of(guess: Result | None, mission: Mission) -> np.ndarray | None:
    """The solver's starting point for `mission`, taken from the result `guess`."""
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
    if "duration_days" in mission.model.ranges():  # the search starts where the guess was flown
        from lt_jax.transfers.search.seeds import with_dates

        return with_dates(seed, guess.summary.get("launch_day", 0.0), guess.duration_days)
    return seed


def parts_of(accelerations: Iterable[Acceleration], parts: "Iterable[Part]") -> _Parts:
    """The user's own parts, checked, with each function as a force."""
    if not (isinstance(accelerations, Iterable) and isinstance(parts, Iterable)):
        raise InputError("`accelerations` and `parts` are lists: put a single one in brackets")
    accelerations, parts = tuple(accelerations), tuple(parts)
    if not (accelerations or parts):
        return ()
    from lt_jax.physics.parts import checked_parts

    return checked_parts(accelerations, parts)


def spec_of(model: MissionFile, parts: _Parts) -> Spec:
    """The solver's argument, with the user's own parts."""
    spec = model.spec()
    if not parts:
        return spec
    if not isinstance(spec, OrbitTransfer | ThreeBodyTransfer):
        raise InputError(f"a {model.kind} mission takes no further accelerations or parts")
    return spec._replace(parts=parts)


def _float64(key: str, value: "ArrayLike") -> "Array":
    import jax.numpy as jnp

    array = jnp.asarray(value)
    if jnp.issubdtype(array.dtype, jnp.inexact) and array.dtype != jnp.float64:
        raise BadKey(key, f"is {array.dtype}, too coarse for a solve: pass float64")
    return array.astype(jnp.float64)


def _json_safe(value: object) -> object:
    """Plain values with `None` for what is not finite, as JSON has no NaN."""
    if isinstance(value, Mapping):
        return {key: _json_safe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_safe(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
