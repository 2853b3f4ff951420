"""What a solve is doing just now, for a display that looks on from another thread."""

import contextlib
from collections.abc import Iterator
from typing import Any

compiling: set[object] = set()
"""One member for each program that is being compiled."""
residual: list[Any] = []
"""That of the last root search, once there has been one."""


@contextlib.contextmanager
def compiles() -> Iterator[None]:
    """Around a compilation."""
    compiling.add(token := object())
    try:
        yield
    finally:
        compiling.discard(token)
