"""Put the records of a run into words."""

from collections import Counter
from statistics import median

from .features import AXES

_UNITS = {"time": "days", "propellant": "kg"}


def line(record: dict) -> str:
    """One mission: its features but the usual ones, and what came of it."""
    unusual = [
        f"{axis}={value}"
        for axis, value in record["features"].items()
        if axis not in ("body", "length") and value != next(iter(AXES[axis]))
    ]
    head = f"{record['index']:3} {record['features']['body']}, {record['revolutions']:.3g} rev"
    return f"{head} [{' '.join(unusual)}]: {_outcome(record)}"


def _outcome(record: dict) -> str:
    if "failure" in record:
        return f"FAILED, {record['failure']}"
    words = f"{record['cost']:.6g} {_UNITS[record['objective']]}"
    words += f" against {record['planted_cost']:.6g}, {record['method']} by {record['strategy']}"
    words += f", {record['optimality']}, {record['seconds']:.0f} s"
    words += ", DEARER" * record["dearer"] + "".join(f", WRONG {f}" for f in record["faults"])
    for name, related in record.get("relations", {}).items():
        words += f"; {name} {_verdict(related)}"
        if "failure" in related:
            words += f" ({related['failure']})"
        elif _verdict(related) != "held":
            words += f" ({related['cost']:.6g} against {related['bound']:.6g})"
            words += "".join(f" ({fault})" for fault in related["faults"])
    return words


def _verdict(related: dict) -> str:
    if "failure" in related:
        return "failed"
    return "wrong" if related["faults"] else "broken" if related["broken"] else "held"


def tally(records: list[dict]) -> dict[str, list[int]]:
    """The indices of the missions with each outcome. A mission may have several."""
    answers = [record for record in records if "cost" in record]
    groups = {
        "answers": answers,
        "exact extremals": [record for record in answers if record["method"] == "indirect"],
        "direct answers": [record for record in answers if record["method"] == "direct"],
        "dearer than planted": [record for record in answers if record["dearer"]],
        "wrong answers": [record for record in answers if record["faults"]],
        "failures": [record for record in records if "failure" in record],
    }
    return {name: sorted(record["index"] for record in group) for name, group in groups.items()}


def summary(records: list[dict]) -> str:
    """The counts of a run, the strategies that won, and each mission that went badly."""
    outcomes, answers = tally(records), [record for record in records if "cost" in record]
    lines = [f"{name}: {len(indices)} of {len(records)}" for name, indices in outcomes.items()]
    for key in ("strategy", "optimality"):
        lines.append(f"{key}: {_counted([record[key] for record in answers])}")
    if seconds := [record["seconds"] for record in answers]:
        lines.append(
            f"an answer took {median(seconds):.0f} s in the median, {max(seconds):.0f} s at most"
        )
    if ratios := [r["estimate_ratio"] for r in answers if r.get("estimate_ratio") is not None]:
        within = ", ".join(f"{sum(1 / k <= r <= k for r in ratios)} within {k}" for k in (1.25, 2))
        lines.append(f"estimates of check: of {len(ratios)}, {within}; median {median(ratios):.2f}")
    verdicts: dict[str, list[str]] = {}
    bad = {*outcomes["dearer than planted"], *outcomes["wrong answers"], *outcomes["failures"]}
    for record in answers:
        for name, related in record.get("relations", {}).items():
            verdicts.setdefault(name, []).append(verdict := _verdict(related))
            bad |= {record["index"]} if verdict != "held" else set()
    lines += [f"{name}: {_counted(each)}" for name, each in sorted(verdicts.items())]
    by_index = {record["index"]: record for record in records}
    return "\n".join(lines + [line(by_index[index]) for index in sorted(bad)])


def _counted(values: list) -> str:
    return ", ".join(f"{value} {count}" for value, count in Counter(values).most_common()) or "none"
