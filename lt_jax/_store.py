"""The folder in which compiled programs are kept. This module imports no JAX.

Nothing here raises: an entry that cannot be read or written only costs the time to compile it.
"""

import contextlib
import hashlib
import os
import stat
import tempfile
import time
from pathlib import Path

from platformdirs import user_cache_path

_DEFAULT_LIMIT_MB = 1000.0
_ENTRY, _PARTIAL = ".kernel", ".partial"
_ABANDONED_S = 3600
"""A partly written entry of this age is taken for that of a killed process."""


def folder() -> Path:
    """Where the entries are."""
    if own := os.environ.get("LT_JAX_CACHE_DIR"):
        return Path(own).expanduser()
    shared = os.environ.get("JAX_COMPILATION_CACHE_DIR", "")
    local = Path(shared).expanduser() if shared and "://" not in shared else None
    return (local or user_cache_path("lt_jax")) / "kernels"


def limit_bytes() -> float:
    """The size above which the entries that were used least recently go. Zero keeps none."""
    if os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "").lower() in ("0", "false", "no", "off"):
        return 0
    try:
        return max(0.0, float(os.environ.get("LT_JAX_CACHE_MB", _DEFAULT_LIMIT_MB))) * 1e6
    except ValueError:
        return _DEFAULT_LIMIT_MB * 1e6


def faults() -> list[str]:
    """What is wrong with the settings, all of which a solve passes over."""
    found, limit = [], os.environ.get("LT_JAX_CACHE_MB", "0")
    if not limit.strip().replace(".", "", 1).isdecimal():
        found.append(f"LT_JAX_CACHE_MB is {limit!r}, but should be a plain number, 0 or more")
    nearest = next(
        path for path in (folder(), *folder().absolute().parents) if os.path.exists(path)
    )
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        found.append(f"{nearest} is no folder that can be written, so every run compiles")
    return found


def read(key: str) -> bytes | None:
    """The entry, if it is whole, was written for this key, and no other user could have made it."""
    path = _path(key)
    with contextlib.suppress(OSError), path.open("rb") as stream:
        if limit_bytes() and _is_private(os.fstat(stream.fileno())):
            digest, content = stream.read(32), stream.read()
            if digest == _digest(key, content):
                with contextlib.suppress(OSError):
                    path.touch()
                return content
    return None


def write(key: str, content: bytes) -> None:
    """Keep an entry. It appears whole or not at all, so processes may race."""
    if len(content) > limit_bytes():
        return
    with contextlib.suppress(OSError):
        folder().mkdir(0o700, parents=True, exist_ok=True)
        handle, partial = tempfile.mkstemp(_PARTIAL, dir=folder())
        try:
            with open(handle, "wb") as stream:
                stream.write(_digest(key, content) + content)
            os.replace(partial, _path(key))
        finally:
            Path(partial).unlink(missing_ok=True)
    trim(limit_bytes())


def entries(suffix: str = _ENTRY) -> list[tuple[Path, os.stat_result]]:
    """The files, the most recently used first."""
    found = []
    with contextlib.suppress(OSError):
        for path in folder().glob(f"*{suffix}"):
            with contextlib.suppress(OSError):
                found.append((path, path.stat()))
    return sorted(found, key=lambda entry: -entry[1].st_mtime)


def trim(size: float) -> None:
    """Remove entries until the rest take at most `size` bytes."""
    surplus = [p for p, status in entries(_PARTIAL) if status.st_mtime < time.time() - _ABANDONED_S]
    for path, status in entries():
        size -= max(status.st_size, 1)
        surplus += [path] * (size < 0)
    for path in surplus:
        with contextlib.suppress(OSError):
            path.unlink()


def _path(key: str) -> Path:
    return folder() / (hashlib.sha256(key.encode()).hexdigest()[:40] + _ENTRY)


def _digest(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _is_private(status: os.stat_result) -> bool:
    """An entry is machine code, so loading one trusts whoever could write it."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
