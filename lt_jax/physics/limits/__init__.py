"""Limits: what a path may not do. An extremal that breaks one is passed over."""

from abc import abstractmethod
from collections.abc import Mapping

import equinox as eqx
import numpy as np

History = Mapping[str, np.ndarray]
"""Samples along a path, by the names that they have in a result's Dataset."""


class Limit(eqx.Module):
    """One condition on the whole path."""

    @abstractmethod
    def fault(self, history: History) -> str | None:
        """How the path breaks it, as a clause; None if it does not."""
