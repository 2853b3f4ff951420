"""Where `Result.plot` finds its figure, since the layer that draws is above this one."""

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

overview: "Callable[[Dataset], Figure]"
"""Set by the top of the package when it is imported."""
