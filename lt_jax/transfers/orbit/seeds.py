"""Carry a solution over to a neighbouring mission."""

import math
from typing import NamedTuple

import numpy as np

from lt_jax.control.solution import Guess, Solution
from lt_jax.errors import InputError
from lt_jax.transfers.orbit import refine
from lt_jax.transfers.orbit.case import Case
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.orbit.problem import case_of
from lt_jax.transfers.orbit.spec import Orbit, OrbitTransfer
from lt_jax.transfers.orbit.target import wrap


class _Tail(NamedTuple):
    """What follows the seven costates in a seed. Stored results hold it, so it never changes."""

    revolutions: float
    scale: float
    start_longitude: float
    azimuth: float
    elevation: float
    grazing: float
    circular: float
    mass_weight: float


def circularised(case: Case) -> Case:
    """The case with a circular final orbit.

    A target of one apsis has a corner at e = 0, where the optimum may lie but has no gradient.
    """
    return case._replace(
        target=case.target._replace(
            linear=0.0, shape=case.target.shape._replace(fix_vector=1.0, length=0.0)
        )
    )


def _node(model: Model) -> float:
    """The node from which a seed's angles count: the start's, if the target has none."""
    start, goal = model.ends
    symmetric = goal.raan_deg is None or goal.inclination_deg == 0
    return (
        math.radians(start[5] or 0) if symmetric and isinstance(model.spec.initial, Orbit) else 0.0
    )


def _turned(costate: np.ndarray, angle: float) -> np.ndarray:
    """The costate of the same transfer turned about the pole."""
    turned, cos, sin = np.array(costate), math.cos(angle), math.sin(angle)
    turned[1:5] = (turned[1:5].reshape(2, 2) @ np.array([[cos, sin], [-sin, cos]])).ravel()
    return turned


def pack(model: Model, solution: Solution) -> np.ndarray:
    """A solution's seed."""
    case, departure = case_of(solution), np.asarray(solution.guess.departure)
    azimuth, elevation = departure if departure.size else (0.0, 0.0)
    tail = _Tail(
        case.revolutions,
        case.units.scale,
        case.start_longitude - _node(model),
        azimuth,
        elevation,
        case.grazing,
        case.target.shape.fix_vector,
        case.mass_weight,
    )
    return np.hstack([_turned(solution.guess.costate, -_node(model)), tail])


def unpack(model: Model, case: Case, seed: np.ndarray) -> tuple[Case, Guess]:
    """The case on the revolutions that a seed suggests, and the guess for it."""
    if np.shape(seed) != (7 + len(_Tail._fields),) or not np.all(np.isfinite(seed)):
        raise InputError("the guess is not that of an orbit transfer")
    costate, tail = _turned(seed[:7], _node(model)), _Tail(*map(float, seed[7:]))
    if model.free_start:
        case = case._replace(start_longitude=tail.start_longitude + _node(model))
    if case.target.linear and tail.circular > 0.5:
        case = circularised(case)
    # The payoffs of time and of mass differ by a constant while the engine is on.
    swap = case.mass_weight - round(tail.mass_weight)
    costate[5:] += swap * np.array([case.exhaust_speed, 1])
    # Unless the duration is fixed, a weaker engine needs more revolutions in proportion.
    natural = tail.revolutions * (1 if case.fix_duration else tail.scale / case.units.scale)
    case = case._replace(
        revolutions=refine.nearest_revolutions(model, case, natural),
        fix_revolutions=float(
            not (model.meets_planet or case.target.fix_anomaly) or model.spec.revolutions != "free"
        ),
        grazing=min(max(tail.grazing, 0.0), refine.searching(model, case).grazing),
    )
    return case, Guess(costate, departure=[tail.azimuth, tail.elevation])


def carry_over(model: Model, solved: Case, spec: OrbitTransfer) -> Case:
    """The case of a nearby `spec`, which may be traced, with the choices made for `solved`."""
    case = model.case(spec)
    if model.free_start:
        case = case._replace(start_longitude=solved.start_longitude)
    if solved.target.shape.fix_vector and case.target.linear:
        case = circularised(case)
    revolutions = solved.revolutions
    if model.rendezvous:
        arrival = case.target.longitude - case.start_longitude
        revolutions += wrap(arrival - math.tau * revolutions) / math.tau
    elif not isinstance(spec.revolutions, str):
        revolutions = spec.revolutions * 1.0
    return case._replace(
        revolutions=revolutions, fix_revolutions=solved.fix_revolutions, grazing=solved.grazing
    )
