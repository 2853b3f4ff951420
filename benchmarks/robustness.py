"""Solve seeded random missions with no guess, and count the outcomes.

    python benchmarks/robustness.py [--seed 0] [--count 300] [--only 3,17] [--max-revolutions N]
        [--plain] [--relations] [--seconds 900] [--journal FILE]
    python benchmarks/robustness.py [--seed 0] --write INDEX > mission.toml
    python benchmarks/robustness.py --cislunar [--seed 0] [--count 30] [--only 3,17]
    python benchmarks/robustness.py --tours [--seed 0] [--count 60] [--only 3,17]

The orbit transfers come from `planted/`. Each adds a line to the journal, and a run takes from the
journal what is already there: delete it when the solver has changed. With `--cislunar` the
missions are those of `random_cislunar.py`, and with `--tours` those of `planted/tours.py`. These
two keep no journal.
"""

import argparse
import time
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import random_cislunar
from planted import features, planting, report, running, tours, trial

import lt_jax as lt


def run_planted(options: argparse.Namespace, indices: Sequence[int]) -> None:
    """Print a line for each planted mission, and then the counts."""
    drawn = features.outlines(options.seed, max(indices) + 1)
    chosen = [drawn[k] for k in indices if drawn[k].revolutions <= options.max_revolutions]
    chosen = [outline for outline in chosen if outline.is_plain or not options.plain]
    journal = options.journal or Path(f"planted-{options.seed}.jsonl")
    tried, records = partial(trial.trial, with_relations=options.relations), []
    for record in running.run(chosen, tried, journal, options.seconds, options.relations):
        records.append(record)
        print(report.line(record), flush=True)
    print(f"\n{report.summary(records)}")


def run_cislunar(seed: int, indices: Sequence[int]) -> None:
    """Print a line for each transfer between periodic orbits, and then the counts."""
    seconds, solved, wrong = [], 0, 0
    for index in indices:
        began = time.perf_counter()
        try:
            mission = random_cislunar.mission_of(seed, index)
            began = time.perf_counter()
            result = lt.Mission.from_dict(mission).solve()
        except (lt.NoSolutionError, lt.InputError) as error:
            words = f"failed: {error}"
        else:
            right = random_cislunar.is_right(mission, result)
            solved, wrong = solved + right, wrong + (not right)
            words = f"{result.duration_days:9.3f} days {result.propellant_kg:9.4f} kg"
            words += f", {result.method}" + ", {status}: {reason}".format(**result.optimality)
            words += "" if right else " WRONG"
        seconds.append(time.perf_counter() - began)
        print(f"{index:3} {seconds[-1]:6.1f} s {words}", flush=True)
    print(f"{solved} of {len(seconds)} solved, {wrong} wrongly called converged")
    print(f"median {np.median(seconds):.1f} s, longest {max(seconds[1:] or seconds):.1f} s")


def run_tours(seed: int, indices: Sequence[int]) -> None:
    """Print a line for each planted tour, and then the counts. No certificate is asked for."""
    seconds, verdicts = [], Counter[str]()
    for index in indices:
        planted, began = tours.plant(seed, index), time.perf_counter()
        try:
            result = lt.Mission.from_dict(planted.tables | {"search": {"certify": False}}).solve()
        except (lt.NoSolutionError, lt.InputError) as error:
            result, verdict, words = None, "failed", str(error)
        seconds.append(time.perf_counter() - began)
        if result is not None:
            verdict = tours.judged(planted, result)
            words = f"{result.final_mass_kg:.3f} kg, against {planted.final_mass_kg:.3f} planted"
            words += f", {result.method}"
            verdicts[result.method] += 1
        verdicts[verdict] += 1
        legs = len(planted.tables["stops"]) + 1
        print(f"{index:3} {seconds[-1]:6.1f} s, {legs} legs, {verdict}: {words}", flush=True)
    print(", ".join(f"{verdicts[word]} {word}" for word in ("right", "dear", "wrong", "failed")))
    print(f"{verdicts['indirect']} exact extremals, {verdicts['direct']} with scheduled burns")
    print(f"median {np.median(seconds):.1f} s, longest {max(seconds):.1f} s, with compiling")


def whole(text: str) -> int:
    """A whole number that is not negative."""
    if (number := int(text)) < 0:
        raise ValueError(text)
    return number


def index_list(text: str) -> list[int]:
    """Indices between commas, each once."""
    return sorted(set(map(whole, text.split(","))))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--seed", type=whole, default=0)
    add("--count", type=whole, help="take the first so many missions of the seed")
    add("--only", type=index_list, help="take the missions with these indices")
    add("--max-revolutions", type=float, default=np.inf, help="leave out longer planted flights")
    add("--plain", action="store_true", help="leave out the features that are costly to solve")
    add("--relations", action="store_true", help="also solve looser missions, and a restart")
    add("--seconds", type=float, default=900, help="stop a solve after so long, with compiling")
    add("--journal", type=Path, help="by default planted-SEED.jsonl")
    add("--write", type=whole, metavar="INDEX", help="print this mission's file, and solve nothing")
    add("--cislunar", action="store_true")
    add("--tours", action="store_true")
    options = parser.parse_args()
    if options.tours:
        run_tours(options.seed, options.only or range(options.count or 60))
    elif options.cislunar:
        run_cislunar(options.seed, options.only or range(options.count or 30))
    elif options.write is not None:
        outline = features.outlines(options.seed, options.write + 1)[-1]
        print(planting.plant(outline).toml(), end="")
    else:
        run_planted(options, options.only or range(options.count or 300))


if __name__ == "__main__":
    main()
