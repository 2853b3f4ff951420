"""The packaged example missions: every TOML file in this folder."""

from pathlib import Path

from lt_jax.errors import InputError
from lt_jax.missions.schema.base import did_you_mean
from lt_jax.missions.schema.values import keyword

_FOLDER = Path(__file__).parent


def examples() -> list[str]:
    """The names of the examples."""
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def example_path(name: str) -> Path:
    """The file of one example."""
    if keyword(name) not in examples():
        raise InputError(f"there is no example named {name}; {did_you_mean(name, examples())}")
    return _FOLDER / f"{keyword(name)}.toml"
