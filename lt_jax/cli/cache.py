"""JAX's persistent compilation cache, so that only the first run compiles."""

import os
import sys
import tempfile

from platformdirs import user_cache_path


def enable() -> None:
    """Point JAX at the user's cache folder, through the environment that workers inherit.

    The user's own JAX settings win. Where the folder cannot be written, every run compiles.
    """
    if "jax" in sys.modules:  # it has read its settings, and they are the host program's
        return
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR") or str(user_cache_path("lt_jax"))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    if "://" in folder or _writable(folder):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder
    else:
        os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"


def _writable(folder: str) -> bool:
    try:
        os.makedirs(folder, mode=0o700, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
