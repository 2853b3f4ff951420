"""Choose between the two solvers of a three-body mission: in one piece, or in segments."""

from types import ModuleType
from typing import Any

import numpy as np

from lt_jax.errors import GuessError, InputError, NoSolutionError
from lt_jax.transfers.cislunar import seeds
from lt_jax.transfers.cislunar import solve as in_segments
from lt_jax.transfers.outcome import Outcome, Progress, silent
from lt_jax.transfers.three_body import solve as in_one_piece
from lt_jax.transfers.three_body.model import state_of
from lt_jax.transfers.three_body.spec import SEGMENTED, OnOrbit, ThreeBodyTransfer

_WEAK_M_S2 = 1.5e-4
"""With less acceleration than this, a flight of least time is taken to be long."""
_LONG_DAYS = 40.0
_NEAR_KM = (100_000.0, 10_000.0)
"""A longer flight, or a fixed end this near to the Earth or the Moon, is flown in segments."""


def solve(
    transfer: ThreeBodyTransfer, *, guess: np.ndarray | None = None, progress: Progress = silent
) -> Outcome:
    """The answer of the first solver that has one. A guess goes to the solver that made it."""
    if guess is None:
        return _first("solve", transfer, progress)
    maker = in_segments if seeds.is_segmented(guess) else in_one_piece
    if maker not in _solvers(transfer):
        raise GuessError("the guess is of another kind of three-body mission")
    return maker.solve(transfer, guess=guess, progress=progress)


def extremals(transfer: ThreeBodyTransfer, *, progress: Progress = silent) -> list[Outcome]:
    """The distinct local optima of the first solver that has any."""
    return _first("extremals", transfer, progress)


def _first(function: str, transfer: ThreeBodyTransfer, progress: Progress) -> Any:
    first, *others = _solvers(transfer)
    try:
        return getattr(first, function)(transfer, progress=progress)
    except NoSolutionError as error:
        # A second search would overrun a time limit.
        for other in others * (transfer.max_seconds is None and first is in_segments):
            try:
                return getattr(other, function)(transfer, progress=progress)
            except NoSolutionError:
                pass
        raise error from None


def _solvers(transfer: ThreeBodyTransfer) -> list[ModuleType]:
    """Those that can state the mission, the more suitable first."""
    if transfer.needs_segments:
        if transfer.parts:
            raise InputError(f"your own parts do not go with {SEGMENTED}")
        return [in_segments]
    design = transfer.acceleration_bounds_m_s2 or transfer.exhaust_speed_bounds_km_s
    if (
        transfer.parts
        or design
        or transfer.segments
        or transfer.burns
        or transfer.optimiser != "slp"
    ):
        return [in_one_piece]
    system, (mass_kg, thrust_n, _), days = (
        transfer.system,
        transfer.spacecraft,
        transfer.duration_days,
    )
    long = thrust_n / mass_kg < _WEAK_M_S2 if days is None else days > _LONG_DAYS
    for end in (transfer.initial, transfer.target):
        if not (isinstance(end, OnOrbit) and end.phase is None):
            offsets = state_of(end, system)[:3] - np.eye(2, 3, -1) + [system.mass_ratio, 0, 0]
            long |= any(np.linalg.norm(offsets, axis=1) * system.distance_km < _NEAR_KM)
    return [in_segments, in_one_piece] if long else [in_one_piece, in_segments]
