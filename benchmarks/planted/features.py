"""Which features each mission has, chosen so that every compatible pair of them occurs."""

from collections.abc import Iterator
from functools import cache
from itertools import combinations, count, islice
from typing import NamedTuple

import numpy as np

Features = dict[str, str]
"""One choice on each of the `AXES`."""
Choice = tuple[str, str]
"""An axis and one of its values."""
Pair = frozenset[Choice]

AXES = {
    "body": {"earth": 5.5, "sun": 1.5, "moon": 1.5, "mars": 1.5},
    "gravity": {"none": 5, "j2": 3.5, "field": 1.5},
    "shadow": {"none": 6, "cylinder": 2, "cone": 2},
    "third_bodies": {"none": 8, "some": 2},
    "drag": {"none": 8, "exponential": 1, "msis00": 1},
    "light_pressure": {"none": 9, "some": 1},
    "engine": {"constant": 8, "efficiency": 1, "named": 1},
    "goal": {"time": 3.5, "propellant": 1, "duration": 4.5, "tank": 1},
    "forced_coast": {"none": 8, "initial": 0.6, "middle": 1, "final": 0.8},
    "limit": {"none": 7, "periapsis": 1, "floor": 1, "ceiling": 1},
    "thrust_limit": {"none": 8, "sun_angle": 0.6, "off_track": 0.6, "slew": 0.4, "burns": 0.4},
    "target": {"subset": 5, "orbit": 2, "rendezvous": 2, "moving": 1, "speed": 1, "max_speed": 1},
    "start": {
        **{"elements": 6, "state": 1, "free": 2},
        **{"planet": 2, "speed": 2, "max_speed": 2, "launcher": 2, "window": 1},
    },
    "elements": {"osculating": 6, "mean": 4},
    "revolutions": {"free": 8, "fixed": 1, "range": 1},
    "frame": {"default": 9, "equator": 1},
    "dry_mass": {"none": 9, "some": 1},
    "duty_cycle": {"none": 8, "some": 2},
    "design": {"none": 9.6, "isp": 0.4},
    "length": {"arc": 1.3, "few": 1.5, "many": 1, "long": 0.2},
}
"""The weight of each value. Axes that change the compiled program come first."""
REVOLUTIONS = {"arc": (0.05, 1), "few": (1, 30), "many": (30, 300), "long": (300, 3000)}
"""The range of each length. Its weight is its span in decades, but a fifth of that if long."""
MOST_SOLAR_REVOLUTIONS = 12
PLANET_STARTS = ("planet", "speed", "max_speed", "launcher", "window")

_COSTLY = {
    "gravity": ("field",),
    "shadow": ("cone",),
    "third_bodies": ("some",),
    "drag": ("exponential", "msis00"),
    "light_pressure": ("some",),
    "engine": ("efficiency", "named"),
    "thrust_limit": ("sun_angle", "off_track", "slew", "burns"),
    "design": ("isp",),
    "start": ("window",),
}
"""The choices that take minutes to compile, or many solves."""
_NOT_SUN = ("earth", "moon", "mars")
_NEEDS = [
    ("gravity", ("j2", "field"), "body", _NOT_SUN),
    ("shadow", ("cylinder", "cone"), "body", _NOT_SUN),
    ("third_bodies", ("some",), "body", _NOT_SUN),
    ("frame", ("equator",), "body", _NOT_SUN),
    ("length", ("many", "long"), "body", _NOT_SUN),
    ("drag", ("exponential", "msis00"), "body", ("earth",)),
    ("start", PLANET_STARTS, "body", ("sun",)),
    ("target", ("speed", "max_speed"), "body", ("sun",)),
    ("forced_coast", ("final",), "goal", ("duration",)),
    ("goal", ("tank",), "dry_mass", ("some",)),
    ("elements", ("mean",), "gravity", ("j2", "field")),
    ("elements", ("mean",), "target", ("subset", "orbit", "rendezvous")),
    ("design", ("isp",), "engine", ("constant", "efficiency")),
    # The solver refuses this limit in a transfer of least time on a tank.
    ("thrust_limit", ("slew",), "goal", ("time", "propellant", "duration")),
    # The planted burns are known only where no shadow and no lack of power cuts them short.
    ("thrust_limit", ("burns",), "goal", ("duration",)),
    ("thrust_limit", ("burns",), "shadow", ("none",)),
    ("thrust_limit", ("burns",), "engine", ("constant",)),
    # Under J2 a moving target follows the solver's own theory, which is no independent test.
    ("target", ("moving",), "gravity", ("none",)),
    # A place of arrival already fixes the fraction of a revolution.
    ("revolutions", ("fixed",), "target", ("subset", "orbit")),
]
"""Each of some values on one axis needs one of some values on another."""
_CONFLICTS = {
    frozenset({(axis, value), (other, excluded)})
    for axis, values, other, allowed in _NEEDS
    for value in values
    for excluded in AXES[other].keys() - set(allowed)
}


class Outline(NamedTuple):
    """What is known of a mission before it is planted."""

    seed: int
    index: int
    features: Features
    revolutions: float

    @property
    def is_plain(self) -> bool:
        """Whether it has none of the choices that are costly to solve."""
        return not any(self.features[axis] in values for axis, values in _COSTLY.items())

    @property
    def structure(self) -> tuple[str, ...]:
        """A key that sorts missions with the same compiled programs next to one another."""
        return tuple(self.features[axis] for axis in AXES)


def pairs_of(features: Features) -> set[Pair]:
    """Every pair of choices that occurs in one mission."""
    return set(map(frozenset, combinations(features.items(), 2)))


@cache
def compatible_pairs() -> frozenset[Pair]:
    """Every pair of choices that some mission can have."""
    random, found = np.random.default_rng(0), set()
    for pair in _all_pairs():
        if pair not in found and (features := _completed(pair, random)):
            found |= pairs_of(features)
    return frozenset(found)


def outlines(seed: int, number: int) -> list[Outline]:
    """The first missions of a seed. Asking for more does not change them."""
    return list(islice(_outlines(seed), number))


def _outlines(seed: int) -> Iterator[Outline]:
    """Each mission is drawn around a pair that has not yet occurred, while there is one."""
    random = np.random.default_rng([seed, 0])
    pairs = [pair for pair in _all_pairs() if pair in compatible_pairs()]
    missing = [pairs[k] for k in random.permutation(len(pairs))]
    for index in count():
        features = _completed(missing[0] if missing else frozenset(), random)
        met = pairs_of(features)
        missing = [pair for pair in missing if pair not in met]
        least, most = REVOLUTIONS[features["length"]]
        if features["body"] == "sun":
            most = min(most, MOST_SOLAR_REVOLUTIONS)
        yield Outline(seed, index, features, log_uniform(random, least, most))


def log_uniform(random: np.random.Generator, least: float, most: float) -> float:
    """A number whose logarithm is uniform between those of the bounds."""
    return float(least * (most / least) ** random.random())


def _all_pairs() -> list[Pair]:
    return [
        frozenset({(first, one), (second, other)})
        for first, second in combinations(AXES, 2)
        for one in AXES[first]
        for other in AXES[second]
    ]


def _completed(given: Pair, random: np.random.Generator) -> Features | None:
    """Random features that include the `given` ones; None if there are none."""
    fixed = dict(given)
    return _choose(
        {axis: [fixed[axis]] if axis in fixed else [*AXES[axis]] for axis in AXES}, random
    )


def _choose(options: dict[str, list[str]], random: np.random.Generator) -> Features | None:
    """Choose by weight on the axis that is forced or else first, and go back from a dead end."""
    if not options:
        return {}
    axis = next((axis for axis in options if len(options[axis]) < 2), next(iter(options)))
    for value in sorted(options[axis], key=lambda value: random.exponential() / AXES[axis][value]):
        rest = {
            other: [each for each in values if {(axis, value), (other, each)} not in _CONFLICTS]
            for other, values in options.items()
            if other != axis
        }
        if (chosen := _choose(rest, random)) is not None:
            return {axis: value} | chosen
    return None
