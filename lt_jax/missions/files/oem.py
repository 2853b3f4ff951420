"""The CCSDS Orbit Ephemeris Message, version 2.0, in its key-value notation."""

import unicodedata
from datetime import UTC, date, datetime

import erfa
import numpy as np
import xarray as xr

from lt_jax.astro import time
from lt_jax.astro.bodies import DAY_S
from lt_jax.missions.files.ephemeris import ephemeris_of

_ROW = "{}" + " {:.15e}" * 6


def oem_text(dataset: xr.Dataset, epoch: date | str | None = None) -> str:
    """With a block between two switches. `epoch` dates a mission that has none."""
    found, name = ephemeris_of(dataset, epoch), _ascii(dataset.attrs["name"])
    lines = [
        "CCSDS_OEM_VERS = 2.0",
        *(f"COMMENT {comment}" for comment in found.comments),
        f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = LT_JAX",
    ]
    # Readers refuse a leap second in the metadata.
    ends = time.utc_strings(found.epoch, np.ravel([b.seconds[[0, -1]] for b in found.blocks]))
    system = "TT" if any(":60." in stamp for stamp in ends) else "UTC"
    for block in found.blocks:
        seconds = block.seconds.round(6)
        stamps = (time.utc_strings if system == "UTC" else _tt_strings)(found.epoch, seconds)
        lines += [
            "",
            "META_START",
            f"OBJECT_NAME = {name}",
            "OBJECT_ID = UNKNOWN",
            f"CENTER_NAME = {found.centre.upper()}",
            f"REF_FRAME = {'GCRF' if found.centre == 'earth' else 'ICRF'}",
            f"TIME_SYSTEM = {system}",
            f"START_TIME = {stamps[0]}",
            f"STOP_TIME = {stamps[-1]}",
        ]
        if len(stamps) > 1:
            lines += ["INTERPOLATION = HERMITE", f"INTERPOLATION_DEGREE = {block.degree}"]
        states = block.later(seconds - block.seconds).tolist()
        lines += [
            "META_STOP",
            "",
            *(_ROW.format(t, *x) for t, x in zip(stamps, states, strict=True)),
        ]
    return "\n".join(lines) + "\n"


def _tt_strings(epoch: datetime, seconds: np.ndarray) -> list[str]:
    whole, part = time.tt(epoch, seconds / DAY_S)
    midnight = np.datetime64("1858-11-17") + np.rint(whole - erfa.DJM0).astype("m8[D]")
    return (midnight + np.rint(part * DAY_S * 1e6).astype("m8[us]")).astype(str).tolist()


def _ascii(name: str) -> str:
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return "".join(c if " " <= c <= "~" else "?" for c in letters)[:200].strip() or "UNKNOWN"
