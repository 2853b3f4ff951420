"""Differentiable optimal control for low-thrust spaceflight.

The public API is the list below. Each name is imported on first use, so that the command line
answers `--help` and refuses bad input without loading JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lt_jax import _figures, _runtime
from lt_jax._version import __version__ as __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset


def _overview(dataset: "Dataset") -> "Figure":
    from lt_jax.plot import overview

    return overview(dataset)


_runtime.configure()
_figures.overview = _overview

_PUBLIC = {
    "Problem": "control.problem",
    "chain": "control.problem",
    "Box": "control.problem",
    "Ball": "control.problem",
    "Gate": "control.problem",
    "Switching": "control.problem",
    "Departure": "control.problem",
    "Options": "control.flow.options",
    "Guess": "control.shooting.solution",
    "Solution": "control.shooting.solution",
    "RESULTS": "control.results",
    "solve": "control.solve",
    "continuation": "control.continuation.follow",
    "multistart": "control.search.multistart",
    "unperturbed_miss": "studies.miss",
    "average": "control.flow.averaging",
    "ControlTable": "control.direct.tables.problem",
    "DirectProblem": "control.direct.tables.problem",
    "DirectSolution": "control.direct.tables.solve",
    "TableSolution": "control.direct.tables.solution",
    "multistart_direct": "control.direct.tables.solve",
    "solve_direct": "control.direct.tables.solve",
    "Craft": "physics.craft",
    "End": "physics.ends",
    "Engine": "physics.engines",
    "Force": "physics.forces",
    "Limit": "physics.limits",
    "State": "physics.states",
    "InputError": "errors",
    "NoSolutionError": "errors",
    "Mission": "missions.mission",
    "Result": "missions.mission",
    "load": "missions.mission",
    "portrait": "studies.portrait",
    "eclipses": "studies.portrait",
    "margins": "studies.margins",
    "sweep": "studies.sweep.run",
    "cell": "studies.sweep.dataset",
}
__all__ = sorted(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'lt_jax' has no attribute {name!r}")
    return getattr(import_module(f"lt_jax.{_PUBLIC[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
