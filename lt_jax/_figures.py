"""Where a `plot` method finds its figure, since the layer that draws is above its own."""

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

overview: "Callable[[Dataset], Figure]"
"""Set by the top of the package when it is imported."""
