"""The CCSDS Orbit Ephemeris Message, version 2.0, in its key-value notation."""

import json
import unicodedata
from datetime import UTC, date, datetime
from typing import Any

import erfa
import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from lt_jax.astro import time
from lt_jax.astro.bodies import DAY_S
from lt_jax.errors import InputError
from lt_jax.missions.schema.values import instant

_HERMITE_DEGREE = 7
_LEAST_GAP_S = 1e-3
_LEAST_GAP_SHARE = 0.02


def oem_text(dataset: xr.Dataset, epoch: date | str | None = None) -> str:
    """The message for an orbit transfer, in ICRS axes. `epoch` dates a mission that has none."""
    if dataset.attrs["kind"] != "orbit-transfer":
        raise InputError(
            f"a {dataset.attrs['kind']} result has no ephemeris in an inertial frame: export CSV"
        )
    mission = json.loads(dataset.attrs["mission"])
    start, launch_day = epoch_of(mission, epoch), mission.get("launch_day", 0.0)
    seconds = (launch_day + dataset["time_days"].values) * DAY_S
    kept = _well_spaced(seconds)
    time_system, stamps = _stamps(start, seconds[kept])
    rotation = _to_icrs(mission, start, launch_day)
    states = np.hstack(
        [dataset[name].values[kept] @ rotation.T for name in ("position_km", "velocity_km_s")]
    )
    centre, name = mission.get("central_body", "earth"), _ascii(dataset.attrs["name"])
    lines = [
        "CCSDS_OEM_VERS = 2.0",
        f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = LT_JAX",
        "",
        "META_START",
        f"OBJECT_NAME = {name}",
        "OBJECT_ID = UNKNOWN",
        f"CENTER_NAME = {centre.upper()}",
        f"REF_FRAME = {'GCRF' if centre == 'earth' else 'ICRF'}",
        f"TIME_SYSTEM = {time_system}",
        f"START_TIME = {stamps[0]}",
        f"STOP_TIME = {stamps[-1]}",
    ]
    if len(stamps) > _HERMITE_DEGREE // 2:
        lines += ["INTERPOLATION = HERMITE", f"INTERPOLATION_DEGREE = {_HERMITE_DEGREE}"]
    lines += ["META_STOP", ""]
    row = "{}" + " {:.15e}" * 6
    lines += [row.format(s, *state) for s, state in zip(stamps, states.tolist(), strict=True)]
    return "\n".join(lines) + "\n"


def epoch_of(mission: dict[str, Any], epoch: date | str | None) -> datetime:
    """The mission's own, or else the one that is given."""
    if ("epoch" in mission) == (epoch is not None):
        raise InputError(
            "an OEM needs a date and the mission has none: give one with --epoch"
            if epoch is None
            else f"the mission was solved for its own epoch, {mission['epoch']}"
        )
    return instant(mission.get("epoch", epoch))


def _well_spaced(seconds: np.ndarray) -> list[int]:
    """The samples to write: both ends, and none much closer to another than its neighbours are.

    Times must rise strictly, and a switch just beside a sample would ruin a reader's interpolation.
    """
    gaps = np.pad(np.diff(seconds), 3)
    least = np.maximum(_LEAST_GAP_S, _LEAST_GAP_SHARE * sliding_window_view(gaps, 6).max(axis=1))
    kept = [0]
    for index in range(1, len(seconds)):
        if min(seconds[index] - seconds[kept[-1]], seconds[-1] - seconds[index]) >= least[index]:
            kept.append(index)
    return [*kept, len(seconds) - 1] if seconds[-1] - seconds[0] >= _LEAST_GAP_S else kept


def _stamps(epoch: datetime, seconds: np.ndarray) -> tuple[str, list[str]]:
    """The time system and its readings.

    UTC, unless an end falls within a leap second, which readers refuse in the metadata.
    """
    stamps = time.utc_strings(epoch, seconds)
    if not any(":60." in stamp for stamp in (stamps[0], stamps[-1])):
        return "UTC", stamps
    whole, part = time.tt(epoch, seconds / DAY_S)
    midnight = np.datetime64("1858-11-17") + np.rint(whole - erfa.DJM0).astype("m8[D]")
    readings = midnight + np.rint(part * DAY_S * 1e6).astype("m8[us]")
    return "TT", readings.astype(str).tolist()


def _to_icrs(mission: dict[str, Any], epoch: datetime, launch_day: float) -> np.ndarray:
    """The rotation from the mission's axes."""
    if mission.get("central_body") != "sun" and mission.get("frame") != "of-date":
        return np.eye(3)
    from lt_jax.astro import ephemeris

    if mission.get("central_body") == "sun":
        return ephemeris.ICRS_TO_ECLIPTIC.T
    sky = ephemeris.sky_about("earth", epoch, launch_day, launch_day)
    return np.asarray(sky.of_date(launch_day).to_gcrs)


def _ascii(name: str) -> str:
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return "".join(c if " " <= c <= "~" else "?" for c in letters)[:200].strip() or "UNKNOWN"
