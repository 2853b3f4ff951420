"""Plan a steering that turns no faster than a limit, along a solved flight.

To first order the thrust is worth its component along the primer vector. The directions u that
make most of that, with neighbours no further apart than the limit allows, are found on a grid. A
`Lead` then turns the primer to them.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from lt_jax.control.shooting.solution import Solution
from lt_jax.physics.programmes import Lead
from lt_jax.transfers.orbit import trajectory
from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.search.moves import leg_of
from lt_jax.transfers.verify import textbook
from lt_jax.transfers.verify.textbook import length

_KNOTS_A_REVOLUTION, _LEAST_KNOTS = 120, 2000
_ITERATIONS = 250
_IDLE = 0.02
"""The weight of a direction while the engine is off. It keeps the way open for a longer burn."""
_FLOOR = 0.5
"""A led primer is no shorter than this share of the median, so that it cannot swing about."""
_INSET = np.radians(0.3)
"""The planned directions keep this far inside a range of angles from the Sun."""
_Projection = Callable[[np.ndarray], np.ndarray]


def planned(spec: OrbitTransfer, solution: Solution, rate_deg_h: float, *, mending: bool) -> Lead:
    """The lead under which a flight near this one turns at most at about this rate.

    If `mending`, it changes the flight's own steering as little as it can.
    """
    leg = leg_of(solution)
    count = max(round(_KNOTS_A_REVOLUTION * leg.revolutions), _LEAST_KNOTS)
    turns, spacing = np.linspace(0, leg.revolutions, count + 1, retstep=True)
    samples = trajectory.at_revolutions(solution, turns)
    position, days = samples["position_km"], samples["time_days"]
    radial, normal = _unit(position), _unit(np.cross(position, samples["velocity_km_s"]))
    axes = np.stack([radial, np.cross(normal, radial), normal], axis=1)
    local = samples.get("free_primer", samples["primer"])
    primer = np.einsum("ki,kij->kj", local, axes)
    sizes = (length(primer) ** 4 + (_FLOOR * np.median(length(primer))) ** 4) ** 0.25
    weights = np.gradient(days) * (samples["throttle"] + _IDLE) * sizes / samples["mass_kg"]
    angles = np.minimum(np.radians(rate_deg_h) * 24 * np.diff(days), np.pi)
    allowed: _Projection = _unit
    if (limits := spec.operating.sun_angle_deg) is not None:
        sun = 0.0 if spec.central_body == "sun" else textbook.sun(spec, days)
        allowed = _within_band(_unit(sun - position), np.radians(limits))
    flown = samples["thrust_direction"]
    aims = flown if mending else primer / sizes[:, None]
    directions = best_directions(aims, weights, angles, flown, allowed)
    wanted = np.einsum("kij,kj->ki", axes, directions)
    offsets = sizes[:, None] * wanted - Lead.through(local)
    values = np.column_stack([offsets, np.sum(offsets * wanted, axis=1)])
    return Lead.of(leg.span[0], float(spacing) * leg.coordinates.revolution, values)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (length(vectors)[:, None] + 1e-300)


def best_directions(
    aims: np.ndarray,
    weights: np.ndarray,
    angles: np.ndarray,
    first: np.ndarray,
    allowed: _Projection = _unit,
) -> np.ndarray:
    """Unit vectors u that maximise Σ weight aim·u, with at most an angle between each two in a row.

    The method is that of alternating directions (ADMM), over a free copy of u, one that is
    `allowed`, and the chords between neighbours. The optimum is a local one, found from `first`.
    """
    chords, stiff = 2 * np.sin(angles / 2), 3 * weights / weights.mean()
    links = 0.1 * np.minimum(stiff[:-1], stiff[1:]) / np.maximum(chords, 1e-3) ** 2
    diagonal = stiff + np.append(links, 0) + np.append(0, links)
    factor = cholesky_banded(np.array([np.append(0, -links), diagonal]))
    free, off_sphere, off_chords = allowed(first), np.zeros(aims.shape), np.zeros(aims[1:].shape)
    for _ in range(_ITERATIONS):
        directions = allowed(free + off_sphere + aims / 3)
        steps = np.diff(free, axis=0) + off_chords
        kept = steps * np.minimum(1, chords / (length(steps) + 1e-300))[:, None]
        off_sphere, off_chords = off_sphere + free - directions, steps - kept
        pulls = np.diff(links[:, None] * (kept - off_chords), axis=0, prepend=0, append=0)
        known = stiff[:, None] * (directions - off_sphere) - pulls
        free = cho_solve_banded((factor, False), known, check_finite=False)
    return allowed(free)


def _within_band(sun: np.ndarray, limits: np.ndarray) -> _Projection:
    """The function that gives the nearest unit vectors within a range of angles from the Sun."""
    inset = min(_INSET, np.ptp(limits) / 2) * np.array([limits[0] > 0, -1.0 * (limits[1] < np.pi)])
    highest, lowest = np.cos(limits + inset)

    def nearest(vectors: np.ndarray) -> np.ndarray:
        along = np.sum((vectors := _unit(vectors)) * sun, axis=1, keepdims=True)
        kept = np.clip(along, lowest, highest)
        return kept * sun + np.sqrt(1 - kept**2) * _unit(vectors - along * sun)

    return nearest
