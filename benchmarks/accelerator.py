"""A year of launches on this machine's GPU or TPU, against its CPU cores. It prints a table.

    python benchmarks/accelerator.py [MAP ...] [--batch N ...]

Each map has 366 days by 360 nodes in the averaged model, with no exact cell. Each row is a new
process with no compiled programs, which sweeps twice: "first" includes compiling, and "warm" does
not. The last column is the share of cells that cost what they do on the CPU, to 1e-5.
With no accelerator, it prints the rows of the CPU alone. `eclipse_map.py` measures exact maps.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time

import numpy as np
from maps import MAPS, YEAR, mission


def measure(name: str, batch: int | None) -> dict:
    import lt_jax as lt
    from lt_jax.control.runtime.devices import accelerators, core_count

    seconds = []
    for _ in range(2):
        began = time.perf_counter()
        cells = lt.sweep(mission(name, averaged=True), YEAR, exact=0, batch=batch)
        seconds.append(time.perf_counter() - began)
    kind = " and ".join([*(each.device_kind for each in accelerators()), f"{core_count()} cores"])
    return {"device": kind, "seconds": seconds, "costs": cells["cost"].values.ravel().tolist()}


def in_new_process(name: str, batch: int | None, **settings: str) -> dict:
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, __file__, "--here", json.dumps([name, batch])]
        settings = os.environ | settings | {"LT_JAX_CACHE_DIR": cache}
        return json.loads(subprocess.check_output(command, env=settings))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("maps", nargs="*", metavar="MAP", help=", ".join(MAPS))
    parser.add_argument("--batch", nargs="+", type=int, default=[None], metavar="N")
    options = parser.parse_args()
    ask = [sys.executable, "-c", "import jax; print(jax.default_backend())"]
    batches = options.batch * (subprocess.check_output(ask, text=True).strip() != "cpu")
    print(
        "| Map | Device | Batch | Solved | First, s | Warm, s | µs a cell | Times as fast ", end=""
    )
    print("| Same cost |\n" + "|---" * 9 + "|")
    for name in options.maps or ["geo-medium", "gto-real"]:
        cpu = None
        for batch in ["cpu", *batches]:
            if batch == "cpu":
                run = cpu = in_new_process(name, None, JAX_PLATFORMS="cpu")
            else:
                run = in_new_process(name, batch)
            costs, (first, warm) = np.array(run["costs"]), run["seconds"]
            columns = [
                name,
                run["device"],
                "default" if batch in ("cpu", None) else batch,
                f"{np.isfinite(costs).sum():,} of {costs.size:,}",
                f"{first:.0f}",
                f"{warm:.1f}",
                f"{1e6 * warm / costs.size:.0f}",
                f"{cpu['seconds'][1] / warm:.1f}",
                f"{np.isclose(costs, cpu['costs'], rtol=1e-5, equal_nan=True).mean():.2%}",
            ]
            print("|", " | ".join(map(str, columns)), "|", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--here"]:
        print(json.dumps(measure(*json.loads(sys.argv[2]))))
    else:
        main()
