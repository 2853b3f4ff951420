"""Plant one mission, solve it through the public API, and judge the answer."""

import time
import warnings
from collections.abc import Iterator

import numpy as np

import lt_jax as lt

from .features import Outline
from .judging import COST_TOLERANCE, cost_of_result, faults, is_dearer
from .planting import Planted, plant
from .relations import Relation, relations_of

LOSSES = ("grazing_loss_bound", "limit_loss_bound", "schedule_loss_bound", "gap_estimate")
"""The keys of a summary that say by what share an answer may miss its optimum."""


def trial(outline: Outline, with_relations: bool) -> Iterator[dict]:
    """The record of a mission as it grows: once before each solve, and once at the end.

    The solve that comes next is entered as `stopped`, so that each record is the right one to
    keep if no other follows.
    """
    planted = plant(outline)
    record = {
        "objective": planted.mission["objective"],
        "planted_cost": planted.cost,
        "thrust_share": planted.thrust_share,
    }
    yield record | {"stopped": True}
    answer, result = _solved(planted, planted.mission)
    record |= answer
    if result is None:
        yield record
        return
    record["dearer"] = is_dearer(planted, record["cost"], planted.cost)
    if with_relations:
        record["relations"] = done = {}
        random = np.random.default_rng([outline.seed, 3, outline.index])
        for relation in relations_of(planted.mission, result, record["cost"], random):
            yield record | {"relations": done | {relation.name: {"stopped": True}}}
            done[relation.name] = _compared(planted, relation, record["loss"])
    yield record


def _solved(planted: Planted, mission: dict) -> tuple[dict, lt.Result | None]:
    """What came of one solve. Any exception is a failure, since the mission is feasible."""
    began = time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore"):
            result = lt.Mission.from_dict(mission).solve()
    except Exception as error:
        seconds = time.perf_counter() - began
        return {"failure": f"{type(error).__name__}: {error}", "seconds": seconds}, None
    summary = result.summary
    return {
        "seconds": time.perf_counter() - began,
        "cost": cost_of_result(mission, result),
        "estimate_ratio": _estimate_ratio(mission, result),
        "method": summary.get("method", "indirect"),
        "strategy": summary.get("strategy"),
        "optimality": summary.get("optimality", {}).get("status"),
        "loss": sum(summary.get(key) or 0 for key in LOSSES),
        "faults": faults(planted, mission, result),
    }, result


def _estimate_ratio(mission: dict, result: lt.Result) -> float | None:
    """What `lt-jax check` expects of the days or the propellant, over what the answer takes."""
    key = "duration_days" if mission["objective"] == "time" else "propellant_kg"
    with warnings.catch_warnings(action="ignore"):
        expected = lt.Mission.from_dict(mission).model.estimate().get(key)
    return expected / result.summary[key] if expected is not None and result.summary[key] else None


def _compared(planted: Planted, relation: Relation, first_loss: float) -> dict:
    """Whether a relation holds, to within the losses that the two answers declare."""
    answer, result = _solved(planted, relation.mission)
    if result is None:
        return answer
    cost, bound = answer["cost"], relation.bound
    share = COST_TOLERANCE + first_loss + answer["loss"]
    broken = is_dearer(planted, cost, bound, share)
    broken |= relation.is_restart and is_dearer(planted, bound, cost, share)
    return answer | {"bound": bound, "broken": broken}
