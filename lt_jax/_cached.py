"""`cached_property` with no lock.

Before Python 3.12 all instances of a class share one. Threads then check their solutions one at a
time, and a task that pauses inside a property to wait for its batch blocks the other threads.
"""

import functools
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    cached_property = functools.cached_property
else:

    class cached_property(functools.cached_property):
        """Two threads that ask one instance at once may both compute it."""

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))
