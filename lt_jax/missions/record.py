"""Printing, storing, exporting and drawing a solved transfer, none of which needs a solver."""

from abc import ABC, abstractmethod
from datetime import date
from os import PathLike
from typing import TYPE_CHECKING, Any

from lt_jax import _figures
from lt_jax._types import Json
from lt_jax.missions import report
from lt_jax.missions.schema.base import did_you_mean
from lt_jax.missions.verdict import verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset


class Record(ABC):
    """The base of `Result`, with the methods that need only its summary and its Dataset."""

    summary: Json
    """The JSON object of `lt-jax solve --json`."""

    @property
    @abstractmethod
    def dataset(self) -> "Dataset":
        """The histories and tables."""

    @property
    @abstractmethod
    def _name(self) -> str:
        """The mission's name, with which the printed summary begins."""

    def save(self, path: str | PathLike[str]) -> None:
        """Store the result as NetCDF, atomically; `lt.load` reads it back."""
        from lt_jax.missions.files.storage import write_dataset

        write_dataset(self.dataset, path)

    def export(
        self,
        path: str | PathLike[str],
        format: str | None = None,
        *,
        epoch: date | str | None = None,
    ) -> None:
        """Write the trajectory as "oem", "spk" or "csv", its "burns", or a table of "control".

        "oem-gmat" is an OEM in the version and the frame that GMAT reads. "aem" is the attitude,
        and "thrust-history" the thrust and mass rate for GMAT. "csv-dated" is "csv" with UTC and
        the frame. The format defaults to the file's suffix. `epoch` dates a mission that has none.
        """
        from lt_jax.missions.files.export import export

        export(self.dataset, path, format, epoch=epoch)

    def plot(self) -> "Figure":
        """The overview figure. The modules of `lt_jax.plot` draw its panels one by one."""
        return _figures.overview(self.dataset)

    def __getattr__(self, key: str) -> Any:
        if hasattr(type(self), key):  # a property raised AttributeError: let it show its own
            return object.__getattribute__(self, key)
        summary = vars(self).get("summary", {})
        if key not in summary:
            raise AttributeError(f"the result has no {key}; {did_you_mean(key, summary)}")
        return summary[key]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.summary]

    def __repr__(self) -> str:
        return report.as_text(self._heading, report.informative(self.summary))

    def _repr_html_(self) -> str:
        return report.as_html(self._heading, report.informative(self.summary))

    @property
    def _heading(self) -> str:
        return f"{self._name}. {verdict(self.summary)}"
