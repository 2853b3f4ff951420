"""A random steering law with coasts, as a table of controls over the true longitude."""

import math
from typing import NamedTuple

import numpy as np

from .features import Features, log_uniform
from .flight import BLOCK

_INTERVALS_A_REVOLUTION = 64


class Programme(NamedTuple):
    """What the planted flight does in each of its intervals."""

    controls: np.ndarray
    """The radial, transverse and normal parts of the thrust's direction; zeros in a coast."""
    forced_coasts: list[tuple[int, int]]
    """The first interval of each, and the one after its last."""


def thrust_share(features: Features, random: np.random.Generator) -> float:
    """The share of the intervals in which the engine is asked to run, forced coasts aside."""
    if features["goal"] in ("time", "propellant"):
        return 1.0
    shares = [random.uniform(0.05, 1), log_uniform(random, 0.005, 0.05), 1.0, 0.0]
    odds = [0.75, 0.15, 0.05, 0.05] if features["goal"] == "duration" else [0.85, 0.15, 0, 0]
    return float(random.choice(shares, p=odds))


def programme_of(
    features: Features, revolutions: float, share: float, random: np.random.Generator
) -> Programme:
    """Steer by two harmonics of the longitude, whose weights drift along the flight.

    The constant and the first harmonic change every element steadily, so the flight goes far.
    The engine runs where another such series is highest.
    """
    size = BLOCK * math.ceil(revolutions * _INTERVALS_A_REVOLUTION / BLOCK)
    progress = (np.arange(size) + 0.5) / size
    angle = 2 * np.pi * revolutions * progress

    def series(steady: float, first: float) -> np.ndarray:
        total = np.zeros(size)
        for harmonic, weight in enumerate((steady, first, first / 4)):
            level, swing = random.normal(size=2) * [1, 0.5]
            phase, slow_phase = random.uniform(0, 2 * np.pi, 2)
            slow = level + swing * np.cos(random.uniform(2, 10) * progress + slow_phase)
            total += weight * slow * np.cos(harmonic * (angle + phase))
        return total

    out_of_plane = random.uniform(0.05, 1.5)
    directions = np.column_stack(
        [series(0.2, 0.5), series(1.5, 0.6), out_of_plane * series(0.2, 1.0)]
    )
    if features["thrust_limit"] == "slew":  # steady, since a jump between two rows takes no time
        directions[:] = directions[0]
    running = np.zeros(size, bool)
    running[np.argsort(-series(1.0, log_uniform(random, 0.05, 5)))[: round(share * size)]] = True
    coasts = _forced_coasts(features["forced_coast"], size, random)
    for first, last in coasts:
        running[first:last] = False
    units = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    return Programme(units * running[:, None], coasts)


def _forced_coasts(kind: str, size: int, random: np.random.Generator) -> list[tuple[int, int]]:
    length = round(size * random.uniform(0.02, 0.3))
    if kind != "middle":
        return {"none": [], "initial": [(0, length)], "final": [(size - length, size)]}[kind]
    number = int(random.integers(1, 5))
    length, slot = max(length // number, 1), size // number
    firsts = slot * np.arange(number) + random.integers(1, slot - length, number)
    return [(int(first), int(first) + length) for first in firsts]
