"""A validated mission: the entry point of the Python API."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lt_jax._text import read_text
from lt_jax.errors import InputError
from lt_jax.missions import reader
from lt_jax.missions.changes import changed
from lt_jax.missions.examples import example_path, examples
from lt_jax.missions.schema import KINDS, BadKey, MissionFile, did_you_mean
from lt_jax.missions.validation import tidy_keys, validate
from lt_jax.missions.values import key_name, keyword
from lt_jax.transfers.outcome import Progress, silent

if TYPE_CHECKING:
    from lt_jax.missions.result import Result


@dataclass(frozen=True, repr=False)
class Mission:
    """A validated, immutable statement of a transfer, made by `load` or `from_dict`.

    Bad input raises `InputError`; input that is legal but probably a slip of unit gives a warning.
    """

    model: MissionFile
    """The values by attribute, defaults included: `mission.model.spacecraft.thrust_n`."""

    @classmethod
    def load(
        cls, source: str | PathLike[str], changes: Mapping[str, Any] | None = None
    ) -> "Mission":
        """Read a TOML file or a packaged example, with `changes` as in `set`."""
        path = _locate(source)
        text = read_text(path, max_bytes=reader.MAX_FILE_BYTES)
        lines, overridden = reader.key_lines(text), set(map(key_name, changes or {}))

        def place(key: str) -> str:
            if any(f"{other}.".startswith(f"{key}.") for other in overridden):
                return ""
            line = reader.line_of(key, lines)
            return f"{source}, line {line}: " if line else f"{source}: "

        try:
            data = {"name": path.stem[:200], **tidy_keys(reader.parse(text, str(source)))}
            _anchor_files(data, path.parent)
            model = validate(changed(data, changes or {}), place)
        except BadKey as error:
            raise InputError(f"{place(error.key)}{error}") from None
        return cls(model)._warned()

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any]) -> "Mission":
        """Validate nested dictionaries laid out like a mission file."""
        if not isinstance(tables, Mapping):
            raise InputError(f"a mission is a dictionary of sections, got {type(tables).__name__}")
        return cls(validate(changed({}, tables), lambda _: ""))._warned()

    def set(self, changes: Mapping[str, Any]) -> "Mission":
        """A new mission with dotted keys changed: `mission.set({"spacecraft.thrust_n": 0.6})`.

        A key replaces whatever stated the same thing in another way. `None` removes a key.
        """
        model = validate(changed(self.to_dict(), changes), lambda _: "")
        return Mission(model)._warned(known=self.model.warnings())

    def to_dict(self) -> dict[str, Any]:
        """The keys that were given, as JSON values; `from_dict` takes them back."""
        return self.model.model_dump(mode="json", exclude_unset=True, exclude_none=True)

    @property
    def kind(self) -> str:
        """The family of the problem: "orbit-transfer", "three-body" or "battery"."""
        return self.model.kind

    @property
    def name(self) -> str:
        """The key `name`, or else the name of the file."""
        return self.model.name

    def solve(
        self,
        guess: "Result | None" = None,
        progress: Progress | None = None,
        accelerations: Iterable[Callable[..., Any]] = (),
    ) -> "Result":
        """Find the optimal transfer and check it, or raise `NoSolutionError`.

        guess: the result, fresh or loaded, of a similar mission. The solver then stays on that
            result's branch of local optima.
        progress: called with one line at each stage; `print` will do.
        accelerations: more forces on an orbit transfer, each a JAX function
            `f(seconds since launch, position_km, velocity_km_s, mass_kg)` giving km/s².
        """
        from lt_jax.missions.result import Result, seed_of

        forces = tuple(accelerations)
        spec, seed = spec_of(self.model, forces), seed_of(guess, self)
        outcome = KINDS[self.kind].load("solve")(spec, guess=seed, progress=progress or silent)
        return Result.from_outcome(self, outcome, forces)

    def extremals(self, progress: Progress | None = None) -> "list[Result]":
        """The distinct local optima that a seeded multistart finds, best first."""
        from lt_jax.missions.result import Result

        if KINDS[self.kind].extremals is None:
            raise InputError(f"a {self.kind} mission has no search over extremals: use solve")
        search = KINDS[self.kind].load("extremals")
        outcomes = search(self.model.spec(), progress=progress or silent)
        return [Result.from_outcome(self, outcome) for outcome in outcomes]

    def __repr__(self) -> str:
        return f"Mission.from_dict({self.to_dict()!r})"

    def _warned(self, known: Iterable[str] = ()) -> "Mission":
        for message in self.model.warnings():
            if message not in known:
                warnings.warn(message, stacklevel=3)
        return self


def spec_of(model: MissionFile, accelerations: tuple[Callable[..., Any], ...]) -> Any:
    """The solver's argument, with the user's own forces."""
    spec = model.spec()
    if not accelerations:
        return spec
    if model.kind != "orbit-transfer":
        raise InputError(f"a {model.kind} mission takes no further accelerations")
    if not all(map(callable, accelerations)):
        raise InputError("each acceleration must be a function (t_s, position, velocity, mass)")
    return spec._replace(environment=spec.environment._replace(accelerations=accelerations))


def _locate(source: str | PathLike[str]) -> Path:
    path = Path(source).expanduser()
    name = keyword(str(source))
    try:
        if name in examples() and not path.is_file():
            return example_path(name)
        absent = not path.exists()
    except OSError:  # reading it gives the reason
        return path
    if absent:
        hint = f"; {did_you_mean(name, examples())}" if path.name == path.stem == source else ""
        raise InputError(f"there is no file or example named {source}{hint}")
    if path.suffix == ".nc":
        raise InputError(f"{source} is a stored result, not a mission file")
    return path


def _anchor_files(data: dict[str, Any], folder: Path) -> None:
    """Take the files that a mission file names from its own folder."""
    for table in data.values():
        for key, value in table.items() if isinstance(table, dict) else ():
            if key.endswith("_file") and isinstance(value, str) and not value.startswith("~"):
                table[key] = str(folder / value)
