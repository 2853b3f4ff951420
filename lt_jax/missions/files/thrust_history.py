"""GMAT's thrust history file: thrust and mass rate, in one segment for each burn."""

import json
from datetime import date, datetime

import numpy as np
import xarray as xr
from scipy.interpolate import PchipInterpolator

from lt_jax.astro.bodies import DAY_S, G0_M_S2
from lt_jax.astro.frames import from_icrs
from lt_jax.astro.time import utc_strings
from lt_jax.errors import InputError
from lt_jax.missions.files.ephemeris import ephemeris_of
from lt_jax.missions.files.steering import Burn, burns_of, halved, on_the_clock, unit

_ROW = "{:.6f}" + " {:.12e}" * 4
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_TOLERANCE = 1e-4
"""The error allowed in linear interpolation, as a share of a burn's greatest thrust."""
_GAP_S = 5e-6
"""A segment ends this early: GMAT refuses one that rounding makes overlap the next."""
_PROPELLANT_TOLERANCE = 1e-3


def thrust_history_text(dataset: xr.Dataset, epoch: date | str | None = None) -> str:
    """A transfer's burns as segments `Burn1`, `Burn2` and so on. The format has no comments.

    `epoch` dates a mission that has none.
    """
    found = ephemeris_of(dataset, epoch)
    axes, engine = from_icrs("EME2000", found.epoch), _engine(dataset)
    segments: list[str] = []
    for burn in burns_of(dataset, epoch, found.blocks[0].seconds[0]):
        start, end = on_the_clock(burn.seconds[[0, -1]], found.epoch, 3)
        if start == end:
            continue
        seconds, rows = _rows(burn, engine[burn.samples], start, end - _GAP_S)
        table = np.column_stack([seconds - start, rows[:, :3] @ axes.T, rows[:, 3]])
        name = f"{{Burn{len(segments) + 1}}}"
        lines = [
            f"BeginThrust {name}",
            f"Start_Epoch = {_gregorian(found.epoch, start)}",
            "Thrust_Vector_Coordinate_System = EarthMJ2000Eq",
            "Thrust_Vector_Interpolation_Method = Linear",
            "Mass_Flow_Rate_Interpolation_Method = Linear",
            "ModelThrustAndMassRate",
            *(_ROW.format(*row) for row in table.tolist()),
            f"EndThrust {name}",
        ]
        segments.append("\n".join(lines) + "\n")
    if not segments:
        raise InputError("the engine never runs, and a thrust history needs a burn: export an OEM")
    return "\n".join(segments)


def _engine(dataset: xr.Dataset) -> np.ndarray:
    """The acting thrust in N and the mass rate in kg/s, a row for each sample."""
    mission = json.loads(dataset.attrs["mission"])
    craft, g0 = mission.get("spacecraft", {}), mission.get("constants", {}).get("g0_m_s2", G0_M_S2)
    if "thrust_n" in dataset:
        full = dataset["thrust_n"].values
    else:
        full = craft["thrust_n"] * craft.get("duty_cycle", 1.0)
    thrust = full * dataset["throttle"].values
    speed = g0 * (dataset["isp_s"].values if "isp_s" in dataset else craft["isp_s"])
    flow = np.divide(thrust, speed, out=np.zeros_like(thrust), where=thrust > 0)
    if dataset.attrs.get("user_accelerations"):
        seconds, mass = DAY_S * dataset["time_days"].values, dataset["mass_kg"].values
        spent = np.diff(seconds) @ (flow[:-1] + flow[1:]) / 2
        if not np.isclose(spent, mass[0] - mass[-1], rtol=_PROPELLANT_TOLERANCE):
            raise InputError(
                "the mass does not fall as the mission's engine would have it, and a result does "
                "not store the mass rate of an engine that is your own part: export CSV"
            )
    return np.column_stack([thrust, flow])


def _rows(
    burn: Burn, engine: np.ndarray, start: float, end: float
) -> tuple[np.ndarray, np.ndarray]:
    """Times from `start` to `end`, and at each the thrust vector in the ICRS and the mass rate.

    A chord always falls short of a turning thrust. So each row is moved by the mean shortfall of
    its two steps, by Simpson's rule, and linear interpolation then gives the right impulse.
    """
    sizes = PchipInterpolator(burn.seconds, engine)

    def exact(seconds: np.ndarray) -> np.ndarray:
        thrust, flow = sizes(seconds.clip(*burn.seconds[[0, -1]])).T
        return np.column_stack([thrust[:, None] * unit(burn.direction(seconds)), flow])

    def shortfall(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return exact((starts + ends) / 2) - (exact(starts) + exact(ends)) / 2

    def too_long(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        # A fade is symmetric about its middle, where a chord would seem exact.
        middles = (starts + ends) / 2
        errors = [4 * shortfall(starts, middles), 4 * shortfall(middles, ends)]
        return np.linalg.norm(np.array(errors)[..., :3], axis=2).max(axis=0) > allowed_n

    allowed_n, inner = _TOLERANCE * engine[:, 0].max(), np.unique(burn.seconds[1:-1].round(6))
    inner = inner[(inner > start + 1e-3) & (inner < end - 1e-3)]
    seconds = halved(np.r_[start, inner, end], too_long)
    steps = np.diff(seconds)[:, None]
    lost = np.pad(2 / 3 * steps * shortfall(seconds[:-1], seconds[1:]), [(1, 1), (0, 0)])
    steps = np.pad(steps, [(1, 1), (0, 0)])
    rows = exact(seconds) + (lost[:-1] + lost[1:]) / (steps[:-1] + steps[1:])
    rows[:, 3] = rows[:, 3].clip(0)
    return seconds, rows


def _gregorian(epoch: datetime, seconds: float) -> str:
    """GMAT's UTCGregorian, as in 01 Jan 2018 00:00:00.000, whatever the locale."""
    (stamp,) = utc_strings(epoch, seconds, 3)
    return f"{stamp[8:10]} {_MONTHS[int(stamp[5:7]) - 1]} {stamp[:4]} {stamp[11:]}"
