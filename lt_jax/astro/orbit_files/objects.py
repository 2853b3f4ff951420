"""What the readers give. A state is a row of position in km and one of velocity in km/s."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from sgp4.api import SGP4_ERRORS, Satrec

from lt_jax.astro.frames import to_icrs
from lt_jax.errors import InputError


class ElementSet(NamedTuple):
    """Of a TLE or an OMM: it has a meaning only under SGP4."""

    epoch: datetime
    satellite: Satrec
    centre: str = "earth"

    def state(self, days: float) -> np.ndarray:
        """In ICRS axes, so many days after its epoch."""
        error, *state = self.satellite.sgp4_tsince(1440 * days)
        if error or not np.isfinite(state).all():
            cause = SGP4_ERRORS.get(error, "its elements are not numbers")
            date = self.epoch + timedelta(days)
            raise InputError(f"SGP4 cannot carry it from {self.epoch:%F} to {date:%F}: {cause}")
        return to_icrs(np.array(state), "TEME", self.epoch, days)


class StateVector(NamedTuple):
    """Of an OPM."""

    epoch: datetime
    state: np.ndarray
    """In ICRS axes."""
    centre: str
    manoeuvre: datetime | None
    """The first that the message plans."""


Tracked = ElementSet | StateVector


class Entry(NamedTuple):
    """One object of a file. It is read only if chosen, so a fault in another does no harm."""

    names: list[str]
    """The first is the one that tells objects apart."""
    read: Callable[[], Tracked]
