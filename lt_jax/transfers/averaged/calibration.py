"""Choose the steps, the smoothing and the nodes of a map, by refining each on a few cells."""

from typing import NamedTuple

import numpy as np

from lt_jax.transfers.averaged.batch import attempts_from, cost_of, solve_rows, taken
from lt_jax.transfers.averaged.case import Case, Numerics
from lt_jax.transfers.averaged.flow import MOST_STEPS
from lt_jax.transfers.averaged.shooting import Root

_COST_TOLERANCE = 1e-4
"""A setting is fine enough once the next finer one changes no cost by more than this share."""
_LEAST_SMOOTHING, _MOST_NODES = 1e-3, 256


class Calibrated(NamedTuple):
    """The refined numerical settings, and the cells that were solved with them."""

    numerics: Numerics
    root: Root
    error: float
    """The largest share by which a cost changed at the last refinement of any setting."""


def first_numerics(case: Case) -> Numerics:
    """The coarsest settings. A transfer that may coast gets twice the nodes, to place switches."""
    return Numerics(nodes=32 if case.leg.smoothing is None else 64)


def calibrated(case: Case, numerics: Numerics, numbers: np.ndarray, root: Root) -> Calibrated:
    """Refine the settings with which `root` was found, on its cells.

    The steps are also doubled for as long as that solves a cell that was not solved.
    """
    soft = case.leg.smoothing is not None or case.leg.engine.branches
    errors = [0.0]
    for setting in ("smoothing",) * soft + ("steps", "nodes") if root.converged.any() else ():
        change = 0.0
        while finer := _finer(numerics, setting):
            # Nodes that are moved by half a spacing show their error with no new program.
            probe = numerics._replace(stagger=0.5) if setting == "nodes" else finer
            trial = _solved_again(case, probe, numbers, root)
            if 2 * (both := trial.converged & root.converged).sum() <= root.converged.sum():
                break
            change = float(np.abs(cost_of(case, trial)[both] / cost_of(case, root)[both] - 1).max())
            gained = setting == "steps" and trial.converged.sum() > root.converged.sum()
            if change <= _COST_TOLERANCE and not gained:
                break
            trial = trial if probe is finer else _solved_again(case, finer, numbers, root)
            if not trial.converged.any():
                break
            numerics, root = finer, trial
        errors.append(change)
    return Calibrated(numerics, root, max(errors))


def _finer(numerics: Numerics, setting: str) -> Numerics | None:
    """The settings with one of them refined by a step; None if that would pass its limit."""
    finer = {
        "smoothing": numerics._replace(smoothing=numerics.smoothing / 3),
        "steps": numerics._replace(steps=2 * numerics.steps),
        "nodes": numerics._replace(nodes=2 * numerics.nodes),
    }[setting]
    fits = finer.steps <= MOST_STEPS and finer.nodes <= _MOST_NODES
    return finer if fits and finer.smoothing >= _LEAST_SMOOTHING else None


def _solved_again(case: Case, numerics: Numerics, numbers: np.ndarray, root: Root) -> Root:
    """Solve each cell again, from its own solution, or if it has none from that of another."""
    start = taken(root, np.where(root.converged, np.arange(len(numbers)), root.converged.argmax()))
    return solve_rows(case, numerics, numbers, attempts_from(start.seed, start.jacobian))
