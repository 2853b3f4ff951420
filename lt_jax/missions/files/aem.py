"""The CCSDS Attitude Ephemeris Message 2.0 in its key-value notation, for linear interpolation."""

from collections.abc import Callable
from datetime import UTC, date, datetime

import erfa
import numpy as np
import xarray as xr
from scipy.interpolate import CubicHermiteSpline, CubicSpline, PPoly
from scipy.spatial.transform import Rotation

from lt_jax.astro.bodies import AU_KM, DAY_S
from lt_jax.astro.time import tt
from lt_jax.missions.files.ephemeris import Ephemeris, ephemeris_of
from lt_jax.missions.files.oem import ascii_name, stamps_in, time_system
from lt_jax.missions.files.steering import JUMP, Burn, burns_of, halved, spline, unit

OfTime = Callable[[np.ndarray], np.ndarray]
"""A function that gives a row for each time, in seconds after the epoch."""

_ROW = "{}" + " {:.12f}" * 4
_TOLERANCE_RAD = np.radians(0.01)
"""The error of attitude allowed in linear interpolation between two rows."""
_GREATEST_STEP_RAD = np.radians(10)
_CONE_RAD = np.radians(1)
"""Within this angle of the line to the Sun, the Sun does not set the roll about the thrust."""
_COAST_STEP_RAD = np.radians(8)
"""The greatest angle between two knots of the spline of the slew during a coast."""
_COMMENTS = (
    "Body +Z is along the thrust. Body Y, the axis of the array, is square to the Sun.",
    "The Sun is on the side of +X. Within 1 deg of the Sun line the roll about Z is even.",
    "In a coast, +Z turns evenly from the end of one burn to the start of the next.",
)


def aem_text(dataset: xr.Dataset, epoch: date | str | None = None) -> str:
    """A transfer's attitude as an AEM, with a new block wherever the thrust direction jumps.

    `epoch` dates a mission that has none.
    """
    found = ephemeris_of(dataset, epoch)
    start, end = found.blocks[0].seconds[0], found.blocks[-1].seconds[-1]
    sun, axes = _sun(found), _thrust_axes(burns_of(dataset, epoch, start), start, end)
    blocks = [_rows(axis, sun, np.unique(axis.x.clip(start, end).round(6))) for axis in axes]
    system = time_system(found.epoch, np.ravel([seconds[[0, -1]] for seconds, _ in blocks]))
    lines = [
        "CCSDS_AEM_VERS = 2.0",
        *(f"COMMENT {comment}" for comment in (*_COMMENTS, *found.comments)),
        f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = LT_JAX",
    ]
    last = np.array([0.0, 0.0, 0.0, 1.0])
    for seconds, quaternions in blocks:
        flipped = np.sum(quaternions * np.vstack([last, quaternions[:-1]]), axis=1) < 0
        signed = quaternions * np.cumprod(np.where(flipped, -1, 1))[:, None]
        stamps, last = stamps_in(system, found.epoch, seconds), signed[-1]
        lines += [
            "",
            "META_START",
            f"OBJECT_NAME = {ascii_name(dataset.attrs['name'])}",
            "OBJECT_ID = UNKNOWN",
            f"CENTER_NAME = {found.centre.upper()}",
            f"REF_FRAME_A = {'GCRF' if found.centre == 'earth' else 'ICRF'}",
            "REF_FRAME_B = SC_BODY_1",
            f"TIME_SYSTEM = {system}",
            f"START_TIME = {stamps[0]}",
            f"STOP_TIME = {stamps[-1]}",
            "ATTITUDE_TYPE = QUATERNION",
        ]
        if len(stamps) > 1:
            lines += ["INTERPOLATION_METHOD = LINEAR", "INTERPOLATION_DEGREE = 1"]
        rows = (_ROW.format(stamp, *q) for stamp, q in zip(stamps, signed.tolist(), strict=True))
        lines += ["META_STOP", "", "DATA_START", *rows, "DATA_STOP"]
    return "\n".join(lines) + "\n"


def _sun(found: Ephemeris) -> OfTime:
    """The geometric direction from the spacecraft to the Sun, in the ICRS."""
    seconds, kept = np.unique(np.concatenate([b.seconds for b in found.blocks]), return_index=True)
    states = np.vstack([block.states for block in found.blocks])[kept]
    if len(seconds) == 1:
        seconds, states = seconds + np.arange(2), states.repeat(2, axis=0)
    craft = CubicHermiteSpline(seconds, states[:, :3], states[:, 3:])
    knots = np.linspace(seconds[0], seconds[-1], 4 + int(np.ptp(seconds) / DAY_S))
    dates, centre_au = tt(found.epoch, knots / DAY_S), np.zeros((len(knots), 3))
    if found.centre in ("earth", "moon"):
        centre_au += erfa.ufunc.epv00(*dates)[0]["p"]
    if found.centre == "moon":
        centre_au += erfa.moon98(*dates)["p"]
    if found.centre == "mars":
        centre_au += erfa.ufunc.plan94(*dates, 4)[0]["p"]
    centre = CubicSpline(knots, AU_KM * centre_au)
    return lambda at: -unit(centre(at) + craft(at))


def _thrust_axes(burns: list[Burn], start: float, end: float) -> list[PPoly]:
    """The body's +Z through burns and coasts, as one spline for each stretch without a jump."""
    pole = np.array([0.0, 0.0, 1.0])
    if not burns:
        return [_coast(start, max(end, start + 1), pole, pole)]
    stretches: list[list[PPoly]] = [[]]
    time, direction = start, burns[0].direction(burns[0].seconds[0])
    for burn in burns:
        first, last = burn.direction(burn.seconds[[0, -1]])
        if burn.seconds[0] - time > 1e-3:
            stretches[-1].append(_coast(time, burn.seconds[0], direction, first))
        elif np.abs(first - direction).max() > JUMP:
            stretches.append([])
        stretches[-1].append(burn.direction)
        time, direction = burn.seconds[-1], last
    if end - time > 1e-3:
        stretches[-1].append(_coast(time, end, direction, direction))
    return [
        PPoly(
            np.concatenate([arc.c for arc in arcs], axis=1),
            np.concatenate([*(arc.x[:-1] for arc in arcs), arcs[-1].x[-1:]]),
        )
        for arcs in stretches
    ]


def _coast(start: float, end: float, first: np.ndarray, last: np.ndarray) -> PPoly:
    """A direction that turns from `first` to `last` by the shortest way, at a constant rate."""
    turn = _shortest_turn(first[None], last[None])
    shares = np.linspace(0, 1, 4 + int(np.linalg.norm(turn) / _COAST_STEP_RAD))
    directions = Rotation.from_rotvec(shares[:, None] * turn).apply(first)
    return spline(start + shares * (end - start), directions)


def _rows(axis: PPoly, sun: OfTime, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times and quaternions of one block: at `seconds`, and wherever else rows are needed."""

    def sun_angle(at: np.ndarray) -> np.ndarray:
        """The angle between the thrust axis and the line to the Sun, from 0 to π/2."""
        return np.arcsin(np.linalg.norm(np.cross(unit(axis(at)), sun(at)), axis=1).clip(0, 1))

    def may_hide_the_cone(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        moved = sum(np.linalg.norm(unit(f(ends)) - unit(f(starts)), axis=1) for f in (axis, sun))
        nearest = np.minimum(sun_angle(starts), sun_angle(ends))
        return (nearest < _CONE_RAD + moved) & (moved > _CONE_RAD / 10)

    seconds = halved(seconds, may_hide_the_cone)
    attitude = _attitude(axis, sun, seconds, sun_angle(seconds) >= _CONE_RAD)

    def too_long(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        first, last = attitude(starts), attitude(ends)
        turn = (first.inv() * last).as_rotvec()
        long = np.linalg.norm(turn, axis=1) > _GREATEST_STEP_RAD
        for share in (0.25, 0.5, 0.75):
            read = first * Rotation.from_rotvec(share * turn)
            error = read.inv() * attitude(starts + share * (ends - starts))
            long |= error.magnitude() > _TOLERANCE_RAD
        return long

    seconds = halved(seconds, too_long)
    return seconds, attitude(seconds).as_quat()


def _attitude(
    axis: PPoly, sun: OfTime, grid: np.ndarray, clear: np.ndarray
) -> Callable[[np.ndarray], Rotation]:
    """The rotation that takes the axes of the ICRS to the body's, against time.

    `clear` marks the times of `grid` at which the thrust is outside the cone about the Sun line.
    From the last of them before the cone to the first after it, the body rolls at an even rate.
    """

    def facing_the_sun(at: np.ndarray) -> Rotation:
        z = unit(axis(at))
        y = _normal(z, sun(at))
        return Rotation.from_matrix(np.stack([np.cross(y, z), y, z], axis=2))

    anchors = np.flatnonzero(clear) if clear.any() else np.array([0])

    def attitude(at: np.ndarray) -> Rotation:
        place = np.searchsorted(grid[anchors], at, "right")
        before, after = (anchors[k.clip(0, len(anchors) - 1)] for k in (place - 1, place))
        quaternions = facing_the_sun(at).as_quat()
        if (inside := after - before != 1).any():
            start, end, now = grid[before[inside]], grid[after[inside]], at[inside]
            share = (now - start) / np.where(end > start, end - start, np.inf)
            first = facing_the_sun(start)
            turn = (first.inv() * facing_the_sun(end)).as_rotvec()
            rolled = first * Rotation.from_rotvec(share[:, None] * turn)
            tilt = _shortest_turn(rolled.apply([0, 0, 1]), unit(axis(now)))
            quaternions[inside] = (Rotation.from_rotvec(tilt) * rolled).as_quat()
        return Rotation.from_quat(quaternions)

    return attitude


def _shortest_turn(first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The rotation vectors that take unit vectors to others, row by row."""
    sine, cosine = np.linalg.norm(np.cross(first, last), axis=1), np.sum(first * last, axis=1)
    return np.arctan2(sine, cosine)[:, None] * _normal(first, last)


def _normal(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Unit vectors along `first × second`; where those are parallel, any normal to `first`."""
    normal = np.cross(first, second)
    spare = np.cross(first, np.eye(3)[np.abs(first).argmin(axis=1)])
    return unit(np.where(np.linalg.norm(normal, axis=1, keepdims=True) > 1e-12, normal, spare))
