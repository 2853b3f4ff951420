"""The stored form of every result: a NetCDF file that plain xarray opens."""

import io
import json
import sys
from collections.abc import Mapping
from contextlib import nullcontext
from os import PathLike
from pathlib import Path

import h5py
import xarray as xr

from lt_jax._version import __version__
from lt_jax.errors import InputError
from lt_jax.missions.files import integrity
from lt_jax.missions.files.atomic import write_atomically
from lt_jax.missions.schema.base import MissionFile
from lt_jax.transfers.outcome import Variable

FORMAT_VERSION = 1
_COMPRESS_FROM_BYTES = 100_000


def new_dataset(
    kind: str, model: MissionFile, variables: Mapping[str, Variable], /, **attributes: str | float
) -> xr.Dataset:
    """A Dataset with units on every variable and the attributes of a stored result.

    `kind` is that of the mission for one transfer, or else "portrait" or "sweep".
    """
    return xr.Dataset(
        {
            name: (v.dims, v.values, {"units": v.units, "long_name": v.description})
            for name, v in variables.items()
        },
        attrs={
            "format_version": FORMAT_VERSION,
            "lt_jax_version": __version__,
            "kind": kind,
            "name": model.name,
            "mission": json.dumps(model.tables()),
            **attributes,
        },
    )


def is_averaged(dataset: xr.Dataset) -> bool:
    """Whether a stored result of any kind comes from the averaged model."""
    mission = json.loads(dataset.attrs.get("mission", "{}"))
    return mission.get("transfer", {}).get("model") == "averaged"


def require_exact(dataset: xr.Dataset, use: str) -> None:
    """Refuse an averaged transfer where a path is needed. `use` says for what, as in "exported"."""
    if is_averaged(dataset):
        raise InputError(
            f"an averaged result holds mean elements and no path that can be flown, so it cannot "
            f'be {use}: solve the mission with transfer.model = "exact", and this as the guess'
        )


def write_dataset(dataset: xr.Dataset, path: str | PathLike[str]) -> None:
    """Store a Dataset atomically, with a checksum."""
    encoding = {
        name: {"zlib": True, "complevel": 1, "shuffle": True}
        for name, variable in dataset.data_vars.items()
        if variable.dtype.kind in "fiu" and variable.nbytes > _COMPRESS_FROM_BYTES
    }
    # HDF5 does not recover from a full disk, so it writes to memory and we write the file.
    image = io.BytesIO()
    # While a Dask client is open, xarray would ask its scheduler for a lock, and fail.
    dask = sys.modules.get("dask")
    with dask.config.set(scheduler="synchronous") if dask else nullcontext():
        dataset.to_netcdf(image, engine="h5netcdf", encoding=encoding)
    write_atomically(path, [image.getbuffer(), integrity.checksum_line(image.getbuffer())])


def read_dataset(path: str | PathLike[str]) -> xr.Dataset:
    """Read a stored result of any kind into memory, or raise `InputError`."""
    try:
        with Path(path).expanduser().open("rb") as file:
            is_hdf5 = file.read(len(integrity.SIGNATURE)) == integrity.SIGNATURE
            size = file.seek(0, io.SEEK_END)
            file.seek(0 if is_hdf5 else max(0, size - integrity.LINE_BYTES))
            data = file.read(size)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    foreign = InputError(f"{path} is not a stored result of lt_jax, such as `--out` writes")
    if not (is_hdf5 or integrity.has_checksum(data)):
        raise foreign
    if cause := integrity.damage(data):
        raise _damaged(path, cause)
    try:
        with h5py.File(io.BytesIO(data)) as image:
            attributes = dict(image.attrs)
        if not {"format_version", "kind", "mission"} <= attributes.keys():
            raise foreign
        with xr.open_dataset(
            io.BytesIO(data),
            engine="h5netcdf",
            decode_times=False,
            decode_timedelta=False,
            phony_dims="sort",
        ) as dataset:
            if (version := dataset.attrs["format_version"]) != FORMAT_VERSION:
                raise InputError(
                    f"{path} has format {version}, and lt_jax {__version__} reads format "
                    f"{FORMAT_VERSION}: upgrade lt_jax"
                )
            for key in dataset.attrs.keys() & {"mission", "summary"}:
                json.loads(dataset.attrs[key])
            return dataset.load().drop_encoding()
    except InputError:
        raise
    except Exception as error:  # on damage, the HDF5 readers raise errors of every type
        raise _damaged(path, error) from None


def _damaged(path: str | PathLike[str], cause: object) -> InputError:
    return InputError(f"{path} is damaged or cut short: {cause}")
