"""The eclipse map of geo-medium, by threads and in batches.

    python benchmarks/eclipse_map.py [BATCH ...] [--against COMMIT] [--large] [--picture FILE.png]

A batch of 1 is threads on the CPU; a wider one takes any accelerator. Each row is a new process,
which first runs a small map so that compiling is not timed. "Useful" is the share of lane-steps
that took a walk further; "in lanes" is the share of lanes' walks that were not left to run alone.
Cheaper and dearer cells differ from the first row's by more than 1e-6 of the cost.
The map has 24 x 24 cells, or with `--large` 366 x 36.
"""

import argparse
import json
import logging
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from missions import ROOT, installed


def megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(batch: int, large: bool, picture: str | None) -> dict:
    import jax

    import lt_jax as lt

    runs: list = []
    listener, log = logging.Handler(), logging.getLogger("lt_jax.batch")
    listener.emit = lambda record: runs.extend(record.args * (record.levelno == logging.INFO))
    log.addHandler(listener), log.setLevel(logging.INFO)

    changes = {"transfer.revolutions": 157, "environment.shadow": "cylinder"}
    mission, chosen = lt.Mission.load("geo-medium", changes), {"batch": batch} if batch else {}
    # Its last round is wide enough for a batch, whose kernels it thereby compiles.
    count = max(4 * batch, 3)
    lt.sweep(mission, {"launch_day": 180 + np.arange(count) / count}, **chosen)
    runs.clear()
    days, nodes = (np.arange(366), np.arange(36) * 10) if large else [np.arange(24) * 15] * 2
    memory, began = [], time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        over, out = {"launch_day": days, "initial.raan_deg": nodes}, f"{folder}/map.nc"
        cells = lt.sweep(
            mission, over, out=out, progress=lambda _: memory.append(megabytes()), **chosen
        )
    seconds = time.perf_counter() - began
    if picture:
        from lt_jax.plot import overview

        overview(cells).savefig(picture, dpi=90)
    names = "useful", "lane_steps", "shared", "declined"
    return {name: sum(getattr(run, name) for run in runs) for name in names} | {
        "device": jax.devices()[0].device_kind if batch > 1 else "cpu",
        "each": seconds / cells["cost"].size,
        "costs": cells["cost"].values.ravel().tolist(),
        "memory": [memory[len(memory) // 4], memory[-1]],
    }


def differences(costs: list[float], reference: list[float]) -> str:
    """How many cells cost less than the reference and how many more, with the widest gaps."""
    excess = np.divide(costs, reference) - 1
    sides = [gaps[gaps > 1e-6] for gaps in (-excess, excess)]
    return ", ".join(f"{len(gaps)} (to {gaps.max():.0e})" if len(gaps) else "0" for gaps in sides)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("batches", nargs="*", type=int, default=[1, 64], metavar="BATCH")
    parser.add_argument("--against", metavar="COMMIT")
    parser.add_argument("--large", action="store_true")
    parser.add_argument("--picture", metavar="FILE.png")
    options, first = parser.parse_args(), None
    print("| Path | Device | Solved | ms a cell | Over the first | Useful | In lanes ", end="")
    print("| Cheaper, dearer cells | Peak MB: at a quarter, at the end |\n" + "|---" * 9 + "|")
    with tempfile.TemporaryDirectory() as folder:
        rows = [(f"batch {batch}", batch, ROOT) for batch in options.batches]
        if options.against:
            rows.append((options.against, 0, installed(options.against, Path(folder)).folder))
        for name, batch, package in rows:
            asked = json.dumps([batch, options.large, None if first else options.picture])
            command = [sys.executable, __file__, "--here", asked]
            path = os.pathsep.join(filter(None, [str(package), os.environ.get("PYTHONPATH")]))
            settings = os.environ | {"PYTHONPATH": path}
            run = json.loads(subprocess.check_output(command, env=settings))
            first, walks = first or run, run["shared"] + run["declined"]
            columns = [
                name,
                run["device"],
                f"{np.isfinite(run['costs']).sum()} of {len(run['costs'])}",
                f"{1e3 * run['each']:.0f}",
                f"{run['each'] / first['each']:.2f}",
                f"{run['useful'] / run['lane_steps']:.0%}" if run["lane_steps"] else "",
                f"{run['shared'] / walks:.0%}" if walks else "",
                differences(run["costs"], first["costs"]),
                "{:.0f}, {:.0f}".format(*run["memory"]),
            ]
            print("|", " | ".join(map(str, columns)), "|", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--here"]:
        print(json.dumps(measure(*json.loads(sys.argv[2]))))
    else:
        main()
