"""An SPK file, which SPICE reads: one segment of Hermite polynomials between two switches."""

import tempfile
from datetime import date
from pathlib import Path

import erfa
import xarray as xr

from lt_jax.astro.bodies import DAY_S
from lt_jax.astro.sources import SPICE
from lt_jax.astro.time import tt
from lt_jax.errors import InputError
from lt_jax.missions.files.ephemeris import ephemeris_of

NAIF_ID = -999
_CENTRES = {"earth": 399, "moon": 301, "mars": 4, "sun": 10}


def spk_bytes(dataset: xr.Dataset, epoch: date | str | None = None) -> bytes:
    """A stored transfer as the bytes of an SPK file. `epoch` dates a mission that has none."""
    import spiceypy

    found = ephemeris_of(dataset, epoch)
    if len(found.blocks[0].seconds) < 2:
        raise InputError("a transfer of no length has no SPK file")
    with SPICE, tempfile.TemporaryDirectory() as folder:
        handle = spiceypy.spkopn(str(path := Path(folder, "a.bsp")), "lt_jax", 0)
        try:
            if found.comments:
                spiceypy.dafac(handle, list(found.comments))
            for block in found.blocks:
                whole, part = tt(found.epoch, block.seconds / DAY_S)
                lag = erfa.dtdb(whole, part, 0.0, 0.0, 0.0, 0.0)
                times = (whole - erfa.DJ00) * DAY_S + (part * DAY_S + lag)
                # A double holds these times to 0.1 µs, and the states are moved to match.
                late = times - (whole - erfa.DJ00) * DAY_S - (part * DAY_S + lag)
                about = NAIF_ID, _CENTRES[found.centre], "J2000", times[0], times[-1], "lt_jax"
                spiceypy.spkw13(handle, *about, block.degree, len(times), block.later(late), times)
        finally:
            spiceypy.dafcls(handle)
        return path.read_bytes()
