"""Finish a tour whose switching function does not determine its burns.

Where that function is nearly flat, or a burn is about to vanish, shooting on it fails. Each burn
and each coast of the smoothed extremal is then made a phase, and their lengths are optimised with
the dates. The tour can be flown exactly, though its switching function may have the wrong sign here
and there.
"""

import math
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np

from lt_jax.control.continuation.proximal import ascent
from lt_jax.control.shooting.linked import Unknowns, flown
from lt_jax.physics.coordinates.equinoctial import MASS
from lt_jax.transfers.tour.system import STATES, Phase, Tour

_CELLS, _CELLS_A_REVOLUTION = 96, 96
"""The least numbers of intervals, in a leg and in a revolution, over which the throttle is read."""
_SHORTEST = 2e-6
"""A burn or a coast of less than this share of its leg is left out."""
_FULL = 0.9
"""Two burns are told apart by a throttle that dips below this."""
_PROXIMAL_WEIGHT = 10.0
"""The first weight of the proximal term, which keeps each step of the ascent short."""
_MOST_ROOTS = 8
"""The most steps of that ascent."""


def scheduled(tour: Tour, smooth: Unknowns, smoothing: float) -> tuple[Tour, Unknowns] | None:
    """Make each arc of a smoothed extremal a phase, and optimise the lengths of the phases.

    Returns that tour and its best solution, or None if none converges.
    """
    ends = smooth.points[:-1].reshape(len(smooth.costates), 2, STATES + 1)
    given, legs, points, costates = zip(ends, smooth.costates, strict=True), [], [], []
    for leg in tour.phases:
        legs.append(phases := list[Phase]())
        for phase, (own, costate) in zip(leg, given, strict=False):
            rows, burns = np.column_stack([own, [costate] * 2]), [phase]
            if phase.burns is None:
                rows, burns = _arcs(tour, rows[0], own[1], smoothing)
            phases += burns
            points += [row[: STATES + 1] for pair in pairwise(rows) for row in pair]
            costates += list(rows[:-1, STATES + 1 :])
    tour = replace(tour, schedule=legs)
    system = tour.system(0.0)
    start = system.start(np.append(points, smooth.points[-1]), np.array(costates))
    found = list(islice(ascent(system, start, _PROXIMAL_WEIGHT), _MOST_ROOTS)) if start else []
    return (tour, found[-1][0]) if found else None


def _arcs(
    tour: Tour, first: np.ndarray, last: np.ndarray, smoothing: float
) -> tuple[np.ndarray, list[Phase]]:
    """Split a phase with a smoothed throttle into burns and coasts.

    Returns a row of the point and the costate at each of their ends, and the arcs as phases.
    """
    setting, span = tour.setting, last[-1] - first[STATES]
    cells = max(_CELLS, math.ceil(_CELLS_A_REVOLUTION * span / setting.units.revolution))
    kinds = setting.dynamics(smoothing), setting.dynamics(0.0, burns=True)
    rows, spent = [first], []
    for end in first[STATES] + span * np.arange(1, cells + 1) / cells:
        point, costate = np.split(rows[-1], [STATES + 1])
        meshes = (flown(each, setting.options, point, costate, end)[0] for each in kinds)
        own, full = (np.asarray(mesh.points)[int(mesh.count)] for mesh in meshes)
        rows.append(np.hstack([own[:STATES], end, own[STATES:]]))
        spent.append([point[MASS] - own[MASS], point[MASS] - full[MASS]])
    burnt, most = np.transpose(spent)
    throttles, known = np.zeros(cells), np.flatnonzero(most > 0)
    if known.size:  # a full burn goes on through a forced coast, or a lack of power
        throttles = np.interp(range(cells), known, burnt[known] / most[known]).clip(0, 1)
    switches, on = _switches(throttles * ((most > 0) | (throttles >= _FULL)))
    places = np.hstack([0, switches, cells])
    found = np.column_stack([np.interp(places, range(cells + 1), x) for x in np.transpose(rows)])
    found[-1, : STATES + 1] = last
    return found, [Phase(burns=bool(k % 2) != on) for k in range(len(places) - 1)]


def _switches(throttles: np.ndarray) -> tuple[np.ndarray, bool]:
    """The switching points, counted in intervals of `throttles`, and whether a burn comes first.

    Each hump of the smoothed throttle becomes a burn of the same impulse about its centre.
    """
    inner, shortest = throttles[1:-1], _SHORTEST * len(throttles)
    dips = np.flatnonzero((inner < throttles[:-2]) & (inner <= throttles[2:]) & (inner < _FULL)) + 1
    edges = []
    for first, last in pairwise([0, *dips, len(throttles)]):
        if (length := (hump := throttles[first:last]).sum()) > shortest:
            start = first + hump @ (np.arange(len(hump)) + 0.5) / length - length / 2
            # A hump that is highest at an end of the leg is a burn that reaches that end.
            start = 0 if first == 0 and hump[0] >= _FULL * hump.max() else start
            start = (
                last
                if last == len(throttles) and hump[-1] >= _FULL * hump.max() and start
                else start
            )
            start = np.clip(start, first, last - length)
            edges += [start, start + length]
    kept = [0.0]
    for edge in [*edges, len(throttles)]:
        kept = kept[:-1] if edge - kept[-1] < shortest and len(kept) > 1 else [*kept, edge]
    on = len(kept) > 1 and kept[1] < shortest
    return np.array([x for x in kept if shortest <= x <= len(throttles) - shortest]), bool(on)
