"""Every example on two forced CPU devices, against one: python benchmarks/two_devices.py [NAME ...]

Each side is one process, which solves each example twice. The second solve is timed.
"""

import json
import os
import subprocess
import sys
import time


def seconds(names: list[str]) -> dict[str, float]:
    import lt_jax as lt
    from lt_jax.missions.examples import examples

    found = {}
    for name in names or examples():
        (mission := lt.Mission.load(name)).solve()
        began = time.perf_counter()
        mission.solve()
        found[name] = time.perf_counter() - began
    return found


def on(devices: int) -> dict[str, float]:
    flags = {"XLA_FLAGS": f"--xla_force_host_platform_device_count={devices}"}
    command = [sys.executable, __file__, "--here", *sys.argv[1:]]
    return json.loads(subprocess.check_output(command, env=os.environ | flags))


if sys.argv[1:2] == ["--here"]:
    print(json.dumps(seconds(sys.argv[2:])))
else:
    one, two = on(1), on(2)
    for name in one:
        print(f"{name:20}{one[name]:8.2f} s{two[name]:8.2f} s{two[name] / one[name]:8.2f}")
