"""The CCSDS Orbit Mean-Elements Message and Orbit Parameter Message."""

import math
import re
import unicodedata
from datetime import UTC, datetime, timedelta
from functools import partial

import erfa
import numpy as np
from sgp4.api import WGS72, Satrec

from lt_jax.astro.frames import to_icrs
from lt_jax.astro.orbit_files.notations import Fields, messages
from lt_jax.astro.orbit_files.objects import ElementSet, Entry, StateVector, Tracked
from lt_jax.astro.time import check_dates
from lt_jax.errors import InputError

_LENGTH = {"": 1.0, "km": 1.0, "m": 1e-3}
_SPEED = {"": 1.0, "km/s": 1.0, "m/s": 1e-3}
_ANGLE = {"": math.pi / 180, "deg": math.pi / 180, "rad": 1.0}
_MOTION = {"": math.tau / 1440, "rev/day": math.tau / 1440, "rev/d": math.tau / 1440, "rad/s": 60.0}
"""To radians a minute, as SGP4 takes it."""
_PLAIN = {"": 1.0, "1/er": 1.0, "n/a": 1.0}
_RANGES = (
    ("INCLINATION", _ANGLE, math.pi),
    ("ECCENTRICITY", _PLAIN, 1),
    ("MEAN_MOTION", _MOTION, 0.1),
)
_AHEAD_OF_TAI_S = {"TAI": 0.0, "TT": 32.184, "TDB": 32.184, "GPS": -19.0}
_ORDINAL = re.compile(r"(\d{4})-(\d{3})(?!\d)(.*)")
_SGP4_ORIGIN = datetime(1949, 12, 31, tzinfo=UTC)


def entries(text: str) -> list[Entry]:
    """Those of a file; none if it is no such message."""
    keys = "NORAD_CAT_ID", "OBJECT_NAME", "OBJECT_ID"
    return [
        Entry([fields[key] for key in keys if fields.get(key)] or [""], partial(_read, fields))
        for fields in messages(text)
    ]


def _read(fields: Fields) -> Tracked:
    mean = "MEAN_MOTION" in fields or "MEAN_ELEMENT_THEORY" in fields
    return _element_set(fields) if mean else _state_vector(fields)


def _element_set(fields: Fields) -> ElementSet:
    stated = {"MEAN_ELEMENT_THEORY": "SGP4", "REF_FRAME": "TEME", "CENTER_NAME": "EARTH"}
    for key, only in (stated | {"EPHEMERIS_TYPE": "0"}).items():
        if (value := fields.get(key) or only).upper() not in (only, "SGP/SGP4", "SDP4", "2"):
            raise InputError(f"its {key} is {value}, but an OMM is read only with {only}")
    for key, units, most in _RANGES:
        if not 0 <= _number(fields, key, units) <= most:
            raise InputError(f"its {key} is {fields[key]}, which no orbit has")
    epoch, satellite = _date(fields, "EPOCH"), Satrec()
    angles = "ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY"
    satellite.sgp4init(
        *(WGS72, "i", 0, (epoch - _SGP4_ORIGIN) / timedelta(1)),
        *(_number(fields, "BSTAR", _PLAIN), 0.0, 0.0, _number(fields, "ECCENTRICITY", _PLAIN)),
        *(_number(fields, key, _ANGLE) for key in angles),
        *(_number(fields, "MEAN_MOTION", _MOTION), _number(fields, "RA_OF_ASC_NODE", _ANGLE)),
    )
    return ElementSet(epoch, satellite)


def _state_vector(fields: Fields) -> StateVector:
    frame, epoch = _value(fields, "REF_FRAME"), _date(fields, "EPOCH")
    position = [_number(fields, axis, _LENGTH) for axis in "XYZ"]
    velocity = [_number(fields, f"{axis}_DOT", _SPEED) for axis in "XYZ"]
    frozen = fields.get("REF_FRAME_EPOCH") and not frame.upper().startswith("ITRF")
    axes_of = _date(fields, "REF_FRAME_EPOCH") if frozen else epoch
    return StateVector(
        epoch,
        to_icrs(np.array([position, velocity]), frame, axes_of),
        _value(fields, "CENTER_NAME").lower(),
        _date(fields, "MAN_EPOCH_IGNITION") if fields.get("MAN_EPOCH_IGNITION") else None,
    )


def _value(fields: Fields, key: str) -> str:
    if not fields.get(key):
        raise InputError(f"it has no {key}")
    return fields[key]


def _number(fields: Fields, key: str, units: dict[str, float]) -> float:
    text, _, typed = (
        unicodedata.normalize("NFKC", _value(fields, key)).replace("−", "-").partition("[")
    )
    unit = re.sub(r"[×·*. ]s(\*\*|\^)?-1$", "/s", typed.strip("] ").lower())
    if unit not in units:
        raise InputError(f"its {key} is in {unit}, not in {' or '.join(filter(None, units))}")
    try:
        value = float(text.upper().replace("D", "E"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"its {key} is {text.strip()}, not a number with a decimal point")
    return value * units[unit]


def _date(fields: Fields, key: str) -> datetime:
    """In UTC."""
    text, system = _value(fields, key), (fields.get("TIME_SYSTEM") or "UTC").upper()
    if system not in (known := ("UTC", "UT1", *_AHEAD_OF_TAI_S)):
        raise InputError(f"its TIME_SYSTEM {system} is not known; give one of {', '.join(known)}")
    try:
        if ordinal := _ORDINAL.fullmatch(text):
            day = datetime.strptime(ordinal[1] + ordinal[2], "%Y%j")
            text = f"{ordinal[1]}-{day:%m-%d}{ordinal[3]}" if day.year == int(ordinal[1]) else text
        date = datetime.fromisoformat(text.upper().removesuffix("UTC").strip())
    except ValueError:
        raise InputError(f"its {key} is {text}, not a date as 2027-03-01T12:00:00") from None
    check_dates(date := date.replace(tzinfo=date.tzinfo or UTC))
    if system in _AHEAD_OF_TAI_S:
        tai = date - timedelta(seconds=_AHEAD_OF_TAI_S[system])
        for _ in range(2):
            date = tai - timedelta(seconds=float(erfa.ufunc.dat(*date.timetuple()[:3], 0.0)[0]))
    return date
