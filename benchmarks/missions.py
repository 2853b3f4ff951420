"""The wait for an answer with no guess: python benchmarks/missions.py [LABEL ...]

Each mission is solved in a new process with an empty compilation cache ("first"), in another with
the cache filled ("cached"), and there once more ("warm"). The first two include the imports.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time

MISSIONS = {
    "geo-medium": ("geo-medium", {}),
    "eclipsed": ("geo-medium", {"environment.shadow": "cylinder", "launch_day": 285}),
    "coasting": ("geo-short", {"transfer.coast": True, "transfer.duration_days": 90}),
    "degree-4": ("geo-very-long", {"environment.gravity_degree": 4}),
    "earth-mars": ("earth-mars", {}),
    "solar-polar": ("solar-polar", {}),
    "l1-l2": ("l1-l2", {}),
    "battery": ("battery", {}),
}


def measure(label: str, solves: int) -> tuple[list[float], float]:
    """The seconds of each solve in this process, and its peak memory in MB."""
    marks = [time.perf_counter()]
    import lt_jax as lt

    for _ in range(solves):
        lt.Mission.load(*MISSIONS[label]).solve()
        marks.append(time.perf_counter())
    seconds = [marks[n + 1] - marks[n] for n in range(solves)]
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def in_new_process(label: str, solves: int, cache: str) -> tuple[list[float], float]:
    environment = os.environ | {
        "JAX_COMPILATION_CACHE_DIR": cache,
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    command = [sys.executable, __file__, "--one", label, str(solves)]
    return json.loads(subprocess.check_output(command, env=environment))


def main(labels: list[str]) -> None:
    print(f"{'':12}{'first, s':>10}{'cached, s':>10}{'warm, s':>10}{'peak MB':>9}")
    for label in labels or MISSIONS:
        with tempfile.TemporaryDirectory() as cache:
            (first,), memory = in_new_process(label, 1, cache)
            (cached, warm), _ = in_new_process(label, 2, cache)
        print(f"{label:12}{first:10.0f}{cached:10.1f}{warm:10.2f}{memory:9.0f}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(measure(sys.argv[2], int(sys.argv[3]))))
    else:
        main(sys.argv[1:])
