"""Limits: what a path may not do. An extremal that breaks one is passed over."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping

import equinox as eqx
import numpy as np

from lt_jax.errors import InputError

History = Mapping[str, np.ndarray]
"""Samples along a path, by the names that they have in a result's Dataset."""


class Limit(eqx.Module):
    """One condition on the whole path."""

    @abstractmethod
    def fault(self, history: History) -> str | None:
        """How the path breaks it, as a clause; None if it does not."""


def first_fault(limits: Iterable[Limit], history: History) -> str | None:
    """That of the first limit that the path breaks."""
    for limit in limits:
        name = f"{type(limit).__name__}.fault"
        try:
            fault = limit.fault(history)
        except KeyError as error:
            raise InputError(f"{name} read {error}, but there are {', '.join(history)}") from error
        if not isinstance(fault, str | None):
            raise InputError(f"{name} must return a reason or None, not {fault!r}")
        if fault is not None:
            return fault
    return None
