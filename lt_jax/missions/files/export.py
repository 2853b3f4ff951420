"""A stored transfer in other programs' formats."""

import csv
import io
import json
from datetime import date
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from lt_jax.astro.bodies import DAY_S
from lt_jax.astro.time import utc_strings
from lt_jax.errors import InputError
from lt_jax.missions.files.aem import aem_text
from lt_jax.missions.files.atomic import write_atomically
from lt_jax.missions.files.burns import burn_columns
from lt_jax.missions.files.ephemeris import epoch_of, in_real_sky
from lt_jax.missions.files.oem import oem_text
from lt_jax.missions.files.spk import spk_bytes
from lt_jax.missions.files.storage import require_exact
from lt_jax.missions.files.thrust_history import thrust_history_text
from lt_jax.missions.report import unit_suffix
from lt_jax.missions.schema.base import did_you_mean
from lt_jax.missions.schema.values import keyword

_FORMATS = (
    "oem",
    "oem-gmat",
    "spk",
    "aem",
    "thrust-history",
    "csv",
    "csv-dated",
    "control",
    "burns",
)
_SUFFIXES = {"bsp": "spk", "thrust": "thrust-history"}
_FIRST_COLUMNS = (
    "time_days",
    "time_rad",
    "position_km",
    "velocity_km_s",
    "mass_kg",
    "throttle",
    "thrust_direction",
)


def export(
    dataset: xr.Dataset,
    path: str | PathLike[str],
    format: str | None = None,
    *,
    epoch: date | str | None = None,
) -> None:
    """Write a transfer atomically; see `Result.export`."""
    require_exact(dataset, "exported")
    chosen = keyword(format or Path(path).suffix[1:])
    chosen = _SUFFIXES.get(chosen, chosen)
    if chosen not in _FORMATS:
        cause = f"there is no format {format}" if format else f"say which format {path} is to have"
        raise InputError(f"{cause}; {did_you_mean(chosen, _FORMATS)}")
    if chosen == "spk":
        return write_atomically(path, [spk_bytes(dataset, epoch)])
    if chosen in ("oem", "oem-gmat"):
        text = oem_text(dataset, epoch, gmat=chosen == "oem-gmat")
    elif chosen == "aem":
        text = aem_text(dataset, epoch)
    elif chosen == "thrust-history":
        text = thrust_history_text(dataset, epoch)
    elif chosen == "csv-dated":
        text = _csv(_table(dataset, "sample") | _date_and_frame(dataset, epoch))
    elif chosen == "burns":
        text = _csv(burn_columns(dataset, epoch))
    elif epoch is not None:
        raise InputError(
            "this CSV takes no epoch: its times count from launch; csv-dated has dates"
        )
    elif chosen == "control" and "step" not in dataset.dims:
        raise InputError(
            "only a three-body result of the direct method, flown in one piece, has a control table"
        )
    else:
        text = _csv(_table(dataset, "step" if chosen == "control" else "sample"))
    write_atomically(path, [text.encode()])


def _table(dataset: xr.Dataset, dimension: str) -> dict[str, np.ndarray]:
    """Every variable along a dimension as columns, with units in their names."""
    columns: dict[str, np.ndarray] = {}
    for name in dict.fromkeys([*_FIRST_COLUMNS, *map(str, dataset.variables)]):
        if name in dataset.variables and dataset[name].dims[:1] == (dimension,):
            columns |= _columns(name, dataset[name])
    if "thrust_n" in columns:  # programs read it by that name, which does not say what it is
        columns["full_throttle_thrust_n"] = columns["thrust_n"]
        columns["acting_thrust_n"] = columns["thrust_n"] * columns["throttle"]
    return columns


def _date_and_frame(dataset: xr.Dataset, epoch: date | str | None) -> dict[str, np.ndarray]:
    """Columns that give each sample's UTC, and the origin and the axes of its vectors."""
    if (kind := dataset.attrs["kind"]) not in ("orbit-transfer", "three-body"):
        raise InputError(f"a {kind} result has no date and no frame: export CSV")
    mission = json.loads(dataset.attrs["mission"])
    days = mission.get("launch_day", 0.0) + dataset["time_days"].values
    centre = mission.get("central_body", "earth").upper()
    if kind == "three-body":
        centre, frame = "EARTH-MOON BARYCENTER", "EARTH_MOON_ROTATING"
        frame += "_PULSATING" * in_real_sky(mission)
    elif centre == "SUN":
        frame = "ECLIPJ2000"
    elif mission.get("frame", "gcrs") == "gcrs":
        frame = "GCRF" if centre == "EARTH" else "ICRF"
    elif "frame_day" in mission:
        (when,) = utc_strings(epoch_of(mission, epoch), mission["frame_day"] * DAY_S, 0)
        frame = f"EQUATOR_AT_{when}"
    else:
        frame = "EQUATOR_AT_LAUNCH"
    return {
        "time_utc": np.array(utc_strings(epoch_of(mission, epoch), days * DAY_S)),
        "center": np.full(len(days), centre),
        "frame": np.full(len(days), frame),
    }


def _csv(columns: dict[str, np.ndarray]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*(column.tolist() for column in columns.values()), strict=True))
    return text.getvalue()


def _columns(name: str, variable: xr.DataArray) -> dict[str, np.ndarray]:
    """A vector `position_km` becomes `position_x_km`, `position_y_km` and `position_z_km`."""
    suffix = unit_suffix(name)
    stem, units = name.removesuffix(suffix), variable.attrs.get("units", "1")
    if not suffix and units not in ("", "1"):
        suffix = "_" + units.replace("/", "_").replace(" ", "_")
    if variable.ndim == 1:
        return {stem + suffix: variable.values}
    across = variable.dims[1]
    unlabelled = across == "axis" and across not in variable.coords
    labels = "xyz" if unlabelled else variable[across].values
    return {f"{stem}_{labels[k]}{suffix}": column for k, column in enumerate(variable.values.T)}
