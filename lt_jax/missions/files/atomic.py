"""Writing a file so that a failure never damages what was there."""

import os
import shutil
import uuid
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from lt_jax.errors import InputError


def check_writable(path: str | PathLike[str]) -> None:
    """Raise `InputError` now if `write_atomically` would be refused. Changes nothing."""
    try:
        probe = _temporary(_destination(path))
        probe.touch(exist_ok=False)
        probe.unlink()
    except (OSError, ValueError) as error:
        raise _refusal(path, error) from None


def write_atomically(path: str | PathLike[str], chunks: Iterable[bytes | memoryview]) -> None:
    """Write a file whole or not at all. Raises `InputError` if the system refuses."""
    check_writable(path)
    destination = _destination(path)
    temporary = _temporary(destination)
    try:
        with temporary.open("xb") as file:
            file.writelines(chunks)
            file.flush()
            os.fsync(file.fileno())
        if destination.exists():
            shutil.copymode(destination, temporary)
        temporary.replace(destination)
    except OSError as error:
        raise _refusal(path, error) from None
    finally:
        temporary.unlink(missing_ok=True)


def _destination(path: str | PathLike[str]) -> Path:
    """The path with its links resolved. Raises `OSError` if no file may be written there."""
    destination = Path(os.path.realpath(os.path.expanduser(path)))
    if destination.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        raise OSError("it is a folder")
    if not destination.parent.is_dir():
        raise OSError("its folder does not exist")
    if destination.exists() and not destination.is_file():
        raise OSError("it is not a regular file")
    if destination.exists() and not os.access(destination, os.W_OK):
        raise OSError("it is read-only")
    return destination


def _temporary(destination: Path) -> Path:
    return destination.with_name(f".{destination.name[:50]}.{uuid.uuid4().hex[:8]}.tmp")


def _refusal(path: str | PathLike[str], error: Exception) -> InputError:
    return InputError(f"cannot write {path}: {getattr(error, 'strerror', None) or error}")
