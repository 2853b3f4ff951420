"""The CCSDS Orbit Ephemeris Message in its key-value notation, for Lagrange's interpolation."""

import unicodedata
from datetime import UTC, date, datetime

import erfa
import numpy as np
import xarray as xr

from lt_jax.astro import time
from lt_jax.astro.bodies import DAY_S
from lt_jax.astro.frames import from_icrs
from lt_jax.astro.interpolation import hermite, lagrange
from lt_jax.missions.files.ephemeris import Block, ephemeris_of

_ROW = "{}" + " {:.15e}" * 6
_POINTS = 8
"""The number of rows through which a reader's polynomial passes. GMAT takes at most 10."""
_TOLERANCE_KM, _MOST_HALVINGS = 2e-5, 4


def oem_text(dataset: xr.Dataset, epoch: date | str | None = None, *, gmat: bool = False) -> str:
    """A transfer as an OEM, with a new block at each switch of the thrust.

    `epoch` dates a mission that has none. `gmat` restricts the file to what GMAT reads: version 1.0
    of the format, the frame EME2000, and UTC.
    """
    found, name = ephemeris_of(dataset, epoch), ascii_name(dataset.attrs["name"])
    frame = "EME2000" if gmat else "GCRF" if found.centre == "earth" else "ICRF"
    axes = np.kron(np.eye(2), from_icrs(frame, found.epoch))
    lines = [
        f"CCSDS_OEM_VERS = {'1.0' if gmat else '2.0'}",
        *(f"COMMENT {comment}" for comment in found.comments),
        f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = LT_JAX",
    ]
    ends = np.ravel([block.seconds[[0, -1]] for block in found.blocks])
    system = "UTC" if gmat else time_system(found.epoch, ends)
    for seconds, states in map(_rows, found.blocks):
        stamps = stamps_in(system, found.epoch, seconds)
        lines += [
            "",
            "META_START",
            f"OBJECT_NAME = {name}",
            "OBJECT_ID = UNKNOWN",
            f"CENTER_NAME = {found.centre.upper()}",
            f"REF_FRAME = {frame}",
            f"TIME_SYSTEM = {system}",
            f"START_TIME = {stamps[0]}",
            f"STOP_TIME = {stamps[-1]}",
        ]
        if len(stamps) > 1 or gmat:
            degree = min(_POINTS, len(stamps)) - 1
            lines += ["INTERPOLATION = LAGRANGE", f"INTERPOLATION_DEGREE = {degree}"]
        rows = zip(stamps, (states @ axes.T).tolist(), strict=True)
        lines += ["META_STOP", "", *(_ROW.format(stamp, *state) for stamp, state in rows)]
    return "\n".join(lines) + "\n"


def _rows(block: Block) -> Block:
    """A block's states at whole microseconds, with rows added where Lagrange's method needs them.

    The samples are spaced for Hermite's method, which also uses their velocities. A step is halved
    while the two methods disagree in its middle.
    """
    seconds = block.seconds.round(6)
    states = block.later(seconds - block.seconds)
    samples = seconds, states
    for _ in range(_MOST_HALVINGS if len(seconds) > 1 else 0):
        middles = ((seconds[:-1] + seconds[1:]) / 2).round(6)
        right = hermite(*samples, middles, (block.degree + 1) // 2)
        error = np.linalg.norm((lagrange(seconds, states, middles, _POINTS) - right)[:, :3], axis=1)
        if not (steps := np.flatnonzero((error > _TOLERANCE_KM) | (len(seconds) < _POINTS))).size:
            break
        seconds = np.insert(seconds, steps + 1, middles[steps])
        states = np.insert(states, steps + 1, right[steps], axis=0)
    return Block(seconds, states)


def time_system(epoch: datetime, ends: np.ndarray) -> str:
    """UTC, or TT if an end of a block is in a leap second, which some readers refuse."""
    return "TT" if any(":60." in stamp for stamp in time.utc_strings(epoch, ends)) else "UTC"


def stamps_in(system: str, epoch: datetime, seconds: np.ndarray) -> list[str]:
    """The readings of a UTC or a TT clock at seconds after an epoch, to the microsecond."""
    if system == "UTC":
        return time.utc_strings(epoch, seconds)
    whole, part = time.tt(epoch, seconds / DAY_S)
    midnight = np.datetime64("1858-11-17") + np.rint(whole - erfa.DJM0).astype("m8[D]")
    return (midnight + np.rint(part * DAY_S * 1e6).astype("m8[us]")).astype(str).tolist()


def ascii_name(name: str) -> str:
    """A mission's name as one line of printable ASCII, for `OBJECT_NAME`."""
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return "".join(c if " " <= c <= "~" else "?" for c in letters)[:200].strip() or "UNKNOWN"
