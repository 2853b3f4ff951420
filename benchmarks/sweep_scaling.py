"""How a sweep scales: python benchmarks/sweep_scaling.py [EXAMPLE [SMALL [LARGE]]]

The default is geo-short on 100 and on 1,000 cells of thrust by mass, with the same steps between
cells. Each run is a fresh process, held to one core or to two. It first solves a few cells, so
compilation is shown apart. The peer is a plain loop in which each cell starts from the last.
"""

import json
import math
import os
import resource
import subprocess
import sys
import tempfile
import time

ROWS, STEP = 10, 0.002


def measure(example: str, cells: int, cores: int, method: str) -> dict[str, float]:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    import numpy as np

    import lt_jax as lt

    mission = lt.Mission.load(example)
    craft, rows = mission.model.spacecraft, min(ROWS, cells)
    thrusts = craft.thrust_n * (1 + STEP) ** np.arange(math.ceil(cells / rows))
    masses = craft.mass_kg / (1 + STEP) ** np.arange(rows)
    start = time.perf_counter()
    first = result = mission.solve()
    lt.sweep(mission, {"spacecraft.mass_kg": masses[:2]}, guess=first)
    ready = time.perf_counter()
    if method == "loop":
        for row, thrust in enumerate(thrusts):
            for mass in masses[:: (-1) ** row]:
                cell = mission.set({"spacecraft.thrust_n": thrust, "spacecraft.mass_kg": mass})
                result = cell.solve(guess=result)
    else:
        over = {"spacecraft.thrust_n": thrusts, "spacecraft.mass_kg": masses}
        with tempfile.TemporaryDirectory() as folder:
            sweep = lt.sweep(mission, over, guess=first, out=f"{folder}/sweep.nc")
        assert sweep["converged"].all()
    return {
        "compile": ready - start,
        "per_cell": (time.perf_counter() - ready) / (thrusts.size * rows),
        "memory": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }


def main(example: str = "geo-short", small: str = "100", large: str = "1000") -> None:
    runs = [(small, 1, "loop"), (small, 1, "sweep"), (small, 2, "sweep"), (large, 2, "sweep")]
    found = []
    print(f"{'':8}{'cells':>6}{'cores':>6}{'compile, s':>12}{'ms a cell':>11}{'peak MB':>9}")
    for cells, cores, method in runs:
        command = [sys.executable, __file__, "--one", example, cells, str(cores), method]
        found.append(run := json.loads(subprocess.check_output(command)))
        figures = f"{run['compile']:12.1f}{1e3 * run['per_cell']:11.1f}{run['memory']:9.0f}"
        print(f"{method:8}{cells:>6}{cores:6}{figures}", flush=True)
    loop, one, two, many = found
    print(f"gain over the loop, on one core: {loop['per_cell'] / one['per_cell']:.2f}")
    print(f"gain from the second core: {one['per_cell'] / two['per_cell']:.2f}")
    print(f"time a cell, {large} over {small} cells: {many['per_cell'] / two['per_cell']:.2f}")
    print(f"peak memory, {large} over {small} cells: {many['memory'] / two['memory']:.2f}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        name, count, allowed, how = sys.argv[2:]
        print(json.dumps(measure(name, int(count), int(allowed), how)))
    else:
        main(*sys.argv[1:])
