"""Seeds: the short vectors that carry a solution over to a neighbouring mission."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lt_jax._types import Numeric
from lt_jax.control.shooting.solution import Guess, Solution
from lt_jax.errors import GuessError, InputError
from lt_jax.physics.ends import wrap
from lt_jax.physics.ends.energy import Approach
from lt_jax.physics.ends.orbit import OrbitEnd
from lt_jax.physics.limits.penalties import BUILT_IN, Penalty
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.orbit.spec import Number, Orbit, OrbitTransfer
from lt_jax.transfers.outcome import Progress
from lt_jax.transfers.search import angular_range, refine, tuning
from lt_jax.transfers.search.moves import filled, is_direct, leg_of, rough, shoot, shoot_briefly


class _Tail(NamedTuple):
    """What follows the seven costates in a seed. Stored results hold it, so it never changes."""

    revolutions: float
    scale: float
    start_longitude: float
    azimuth: float
    elevation: float
    grazing: float
    circular: float
    """Whether the final orbit is circular.

    Stored but not read, as it says nothing of another target.
    """
    mass_weight: float


_DAY, _BURN_BIAS, _PENALTIES, _DEPARTURE = 15, 16, slice(17, 23), slice(23, 24)
_DIRECT, _DURATION, LONGEST = 24, 25, 26
"""The indices of the optional entries at the end of a seed, which are zero if left out.

`_DAY` is the launch day, `_BURN_BIAS` is `Leg.burn_bias`, `_PENALTIES` the width and the margin of
each kind of penalty, and `_DEPARTURE` a third parameter of the departure. `_DIRECT` is 1 for an
answer of the direct method, and `_DURATION` the days of flight if the mission gives a range.
`LONGEST` is the length of a seed that has them all.
"""


class AveragedSeed(NamedTuple):
    """The seed of an averaged result. Stored results hold it, so it never changes."""

    unknowns: Numeric
    """The seven costates, turned by `node_of`, and the duration on the leg's clock."""
    circular: Number
    """1.0 if a target of one apsis is met on a circle."""
    revolutions: Number
    scale: Number
    mass_weight: Number

    @classmethod
    def of(cls, seed: Numeric) -> "AveragedSeed":
        """Split a stored seed vector into its fields."""
        return cls(seed[:8], *(seed[k] for k in range(8, AVERAGED_LENGTH)))


AVERAGED_LENGTH = 12
"""The length of an averaged result's seed. The seeds of exact results are longer."""


def is_averaged(seed: np.ndarray) -> bool:
    """Whether a seed is that of an averaged result."""
    return np.shape(seed) == (AVERAGED_LENGTH,)


def is_of_direct(seed: np.ndarray) -> bool:
    """Whether a seed is that of an answer of the direct method."""
    return np.ndim(seed) == 1 and len(seed) > _DIRECT and bool(seed[_DIRECT])


def launch_day(seed: np.ndarray) -> float:
    """The launch day that a seed holds if its mission has a window; otherwise 0."""
    return float(seed[_DAY]) if len(seed) > _DAY else 0.0


def duration_days(seed: np.ndarray) -> float:
    """The duration that a seed holds; infinite if it holds none."""
    return float(seed[_DURATION] or math.inf) if len(seed) > _DURATION else math.inf


def with_dates(seed: np.ndarray, day: float, duration_days: float) -> np.ndarray:
    """A seed with its launch day and its duration written in. An averaged one has no room,
    and a tour's, which is longer than any single leg's, holds its dates already."""
    if is_averaged(seed) or len(seed) > LONGEST:
        return seed
    seed = np.pad(seed, (0, max(_DURATION + 1 - len(seed), 0)))
    seed[[_DAY, _DURATION]] = day, duration_days
    return seed


def with_flight(seed: np.ndarray, costate: np.ndarray, leg: Leg) -> np.ndarray:
    """A seed with another costate, and with the revolutions, scale and penalties of `leg`."""
    tail = _Tail(*seed[7:_DAY])._replace(revolutions=leg.revolutions, scale=leg.coordinates.scale)
    more = np.pad(seed, (0, LONGEST - len(seed)))
    more[_PENALTIES] = _shapes(leg)
    return np.hstack([costate, tail, np.trim_zeros(more[_DAY:], "b")])


def _shaped(penalties: tuple[Penalty | None, ...], shapes: np.ndarray) -> tuple[Penalty, ...]:
    pairs = zip(penalties[:BUILT_IN], shapes.reshape(-1, 2).tolist(), strict=True)
    return tuple(
        replace(each, width=width, margin=by) for each, (width, by) in pairs if each and width > 0
    )


def _shapes(leg: Leg) -> np.ndarray:
    shapes = np.zeros((BUILT_IN, 2))
    for penalty in leg.penalties:
        if penalty.kind < BUILT_IN:
            shapes[penalty.kind] = penalty.width, penalty.margin
    return shapes.ravel()


def _circular(leg: Leg, wanted: bool) -> Leg:
    """The leg with a circular final orbit, if that is `wanted` and the target fixes one apsis."""
    cornered = isinstance(leg.end, OrbitEnd) and leg.end.linear
    return leg._replace(end=leg.end.circularised()) if wanted and cornered else leg  # type: ignore[attr-defined]


def node_of(model: Model, spec: OrbitTransfer | None = None) -> Number:
    """The node from which a seed's angles count: the start's, if the target has none. It is that
    of the model's own mission, or of a nearby `spec`."""
    goal = model.ends[1]
    symmetric = goal.raan_deg is None or goal.inclination_deg == 0
    turns = symmetric and isinstance(model.spec.initial, Orbit)
    node_deg = model.ends_of(spec)[0].raan_deg if turns else None
    return 0.0 if node_deg is None else node_deg * (math.pi / 180)


def turned(costate: np.ndarray, angle: float) -> np.ndarray:
    """The costate of the same transfer turned about the pole."""
    result, cos, sin = np.array(costate), math.cos(angle), math.sin(angle)
    result[1:5] = (result[1:5].reshape(2, 2) @ np.array([[cos, sin], [-sin, cos]])).ravel()
    return result


def pack(model: Model, solution: Solution) -> np.ndarray:
    """A solution's seed. It leaves out the costates of a user's states."""
    leg, departure = leg_of(solution), np.asarray(solution.guess.departure)
    azimuth, elevation, *others = np.pad(departure, (0, 3 - departure.size))
    tail = _Tail(
        leg.revolutions,
        leg.coordinates.scale,
        leg.start.phase - node_of(model),
        azimuth,
        elevation,
        refine.grazing(leg),
        float(refine.orbit_end(model, leg).shape.fix_vector),
        leg.mass_weight,
    )
    day = model.spec.launch_day * (model.spec.window is not None)
    more = np.hstack([day, leg.burn_bias or 0, _shapes(leg), others, is_direct(solution)])
    seed = np.hstack(
        [turned(solution.guess.costate[:7], -node_of(model)), tail, np.trim_zeros(more, "b")]
    )
    ranged = model.spec.window and "duration_days" in model.spec.window.ranges
    return with_dates(seed, day, model.spec.duration_days or 0.0) if ranged else seed


def unpack(model: Model, leg: Leg, seed: np.ndarray) -> tuple[Leg, Guess]:
    """The leg on the revolutions that a seed suggests, and the guess for it."""
    if is_averaged(seed):
        mean = AveragedSeed.of(seed)
        rest = _Tail(mean.revolutions, mean.scale, 0, 0, 0, 0, mean.circular, mean.mass_weight)
        seed = np.hstack([mean.unknowns[:7], rest])
    if np.size(seed) > LONGEST:
        raise GuessError("the guess is of a tour, and the mission has one leg")
    if np.ndim(seed) != 1 or not _DAY <= len(seed) <= LONGEST or not np.all(np.isfinite(seed)):
        raise InputError("the guess is not that of an orbit transfer")
    seed = np.pad(seed, (0, LONGEST - len(seed)))
    costate, tail = turned(seed[:7], node_of(model)), _Tail(*map(float, seed[7:_DAY]))
    if model.free_start or isinstance(leg.start, Approach):
        leg = leg.starting_at(tail.start_longitude + node_of(model))
    # The payoffs of time and of mass differ by a constant while the engine is on.
    swap = leg.mass_weight - round(tail.mass_weight)
    costate[5:] += swap * np.array([refine.full_worth(leg), 1])
    jumps = float(leg.shadow.jumps) if leg.shadow else 0.0
    # Unless the duration is fixed, a weaker engine needs more revolutions in proportion.
    natural = tail.revolutions * (1 if leg.fix_duration else tail.scale / leg.coordinates.scale)
    leg = leg._replace(
        revolutions=refine.nearest_revolutions(model, leg, natural),
        fix_revolutions=float(
            not (model.meets_planet or model.has_energy or refine.has_phase(leg))
            or model.spec.revolutions != "free"
        ),
        burn_bias=None if leg.burn_bias is None else max(float(seed[_BURN_BIAS]), 0.0),
        penalties=_shaped(model.penalties(), seed[_PENALTIES]),
    ).shaded(grazing=min(max(tail.grazing, 0.0), tuning.GRAZING) * jumps)
    departure = [tail.azimuth, tail.elevation, *seed[_DEPARTURE]][: leg.start.freedoms]
    return leg, Guess(filled(leg, costate), departure=departure)


def from_seed(model: Model, leg: Leg, seed: np.ndarray, progress: Progress) -> Iterator[Solution]:
    """Extremals from a seed: of the exact problem, then of softer ones that converge from afar."""
    leg, guess = unpack(model, leg, seed)
    options, sturdy = model.options(leg.revolutions), refine.searching(model, leg)
    fragile = model.has_short_periods or refine.grazing(leg) != refine.grazing(sturdy)
    softer = [leg, sturdy] if fragile else [leg]
    if model.has_short_periods and (isinstance(model.spec.revolutions, str) or model.free_start):
        softer = [sturdy]
    if model.free_end and leg.fix_revolutions:
        softer.append(sturdy._replace(fix_revolutions=0.0))
    if leg.branches:
        softer.append(sturdy)
    if leg.smoothing is not None:
        softer += [sturdy._replace(smoothing=value) for value in (0.01, tuning.SMOOTHING)]
    if leg.shadow and leg.shadow.soft and not refine.grazing(leg):
        softer.append(sturdy.shaded(grazing=tuning.GRAZING))
    if model.spec.revolutions == "best-whole" and leg.revolutions > tuning.FEW_REVOLUTIONS:
        options = rough(options)  # of the revolutions that are compared, only the best is polished
    for attempt in softer:
        solution = (shoot_briefly if fragile and attempt is leg else shoot)(attempt, guess, options)
        if not solution.converged:
            continue
        rivals = [solution]
        if attempt.fix_revolutions and leg.revolutions > tuning.FEW_REVOLUTIONS:
            rivals = refine.choose_range(model, solution, progress, afresh=False)
        elif attempt.fix_revolutions and model.free_end and int(solution.search.evaluations) > 1:
            # The nearest peak may be narrower than a step of the climb.
            near = angular_range.release(solution)
            stays = abs(leg_of(near).revolutions - attempt.revolutions) < 0.1
            rivals = [angular_range.climb_end(near if stays else solution)]
        yield refine.best_polished(model, rivals, progress)


def carry_over(model: Model, solved: Leg, spec: OrbitTransfer) -> Leg:
    """The leg of a nearby `spec`, which may be traced, with the choices made for `solved`."""
    leg = model.leg(spec).shaded(grazing=refine.grazing(solved))
    if model.free_start or isinstance(leg.start, Approach):
        leg = leg.starting_at(solved.start.phase)
    leg = _circular(leg, bool(refine.orbit_end(model, solved).shape.fix_vector))
    revolutions = solved.revolutions
    if model.rendezvous:
        arrival = model.aim(spec).longitude - leg.start.phase
        revolutions += (
            wrap(  # type: ignore[assignment]
                arrival - math.tau * revolutions
            )
            / math.tau
        )
    elif not isinstance(spec.revolutions, str):
        revolutions = spec.revolutions * 1.0
    for name in ("start", "end"):
        if inside := getattr(getattr(solved, name), "inside", 0):
            leg = leg._replace(**{name: replace(getattr(leg, name), inside=inside)})
    return leg._replace(
        revolutions=revolutions,
        fix_revolutions=solved.fix_revolutions,
        burn_bias=solved.burn_bias,
        penalties=(
            *_shaped(model.penalties(spec), _shapes(solved)),
            *(penalty for penalty in solved.penalties if penalty.kind >= BUILT_IN),
        ),
    )
