"""The wait for an answer with no guess, beside that of an earlier release.

    python benchmarks/missions.py [LABEL ...] [--against COMMIT] [--alone] [--certify]

Each mission is solved by `lt-jax solve` in a new process with an empty cache ("first"), in another
with the cache filled ("later"), and there once more ("warm"). The first two count from the start
of the interpreter. The release is installed from git into a temporary folder, and runs on the same
libraries. `--python` compares with this checkout under another interpreter instead.
The certificate is left out, as that release has none; `--certify` compares with it left in.
"""

import argparse
import contextlib
import io
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
GTO_REAL = str(ROOT / "lt_jax" / "missions" / "examples" / "gto-real.toml")
J2 = {"gravity_degree": 2, "gravity_order": 0, "shadow": "cylinder"}
MISSIONS: dict[str, tuple[str, dict]] = {
    "gto-real": (GTO_REAL, {}),
    "gto-j2": (
        "gto-geo",
        {
            "epoch": "2000-03-22",
            "spacecraft": {"mass_kg": 1200, "thrust_n": 0.31158, "isp_s": 1800},
            "initial": {
                "semi_major_axis_km": 11359.07 / (1 - 0.7306**2),
                "eccentricity": 0.7306,
                "inclination_deg": 28.5,
            },
            "transfer.revolutions": "free",
            "environment": J2,
        },
    ),
    "leo-j2": (
        "leo-geo",
        {
            "epoch": "2027-03-01",
            "spacecraft": {"mass_kg": 300, "thrust_n": 0.07, "isp_s": 1600},
            "initial": {"periapsis_altitude_km": 350, "eccentricity": 0, "inclination_deg": 53},
            "target": {"periapsis_altitude_km": 550, "eccentricity": 0, "inclination_deg": 53},
            "transfer.revolutions": "free",
            "environment": J2,
        },
    ),
    "degree-4": ("geo-very-long", {"environment.gravity_degree": 4}),
    "solar-polar": ("solar-polar", {}),
    "geo-medium": ("geo-medium", {}),
    "eclipsed": ("geo-medium", {"environment.shadow": "cylinder", "launch_day": 285}),
    "coasting": ("geo-short", {"transfer.coast": True, "transfer.duration_days": 90}),
    "earth-mars": ("earth-mars", {}),
    "l1-l2": ("l1-l2", {}),
    "battery": ("battery", {}),
}
OTHER_MIXES = [
    {"environment.third_bodies": ["moon"]},
    {"environment.third_bodies": [], "environment.gravity_degree": 3},
    {"environment.gravity_degree": 0},
]
"""Of gto-real's forces. Each is solved in a new process, with the cache that gto-real left."""


class Wait(NamedTuple):
    """Seconds, peak memory and the answer."""

    first: float
    later: float
    warm: float
    gigabytes: float
    cost: float


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value)


def command_line(source: str, changes: dict) -> list[str]:
    """The arguments of `lt-jax` for a mission."""
    return ["solve", source, "--json", *(f"--set={k}={_toml(v)}" for k, v in changes.items())]


def solve_here(solves: int) -> None:
    """Run the command in `sys.argv`; print when each solve ended, the memory and the cost."""
    from lt_jax.cli import main

    ends = []
    for _ in range(solves):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert main() == 0, printed.getvalue()
        ends.append(time.time())
    summary = json.loads(printed.getvalue())
    cost = summary.get("cost_ratio") or summary["duration_days"] * summary["propellant_kg"]
    print(json.dumps([ends, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, cost]))


class Version(NamedTuple):
    """An interpreter, and the folder from which it imports lt_jax."""

    python: str
    folder: Path
    plain: bool = False
    """Whether to leave the certificate out."""

    def run(
        self, arguments: list[str], solves: int, cache: str
    ) -> tuple[list[float], float, float]:
        """The seconds of each solve in a new process, its peak memory, and the cost."""
        settings = {"JAX_COMPILATION_CACHE_DIR": cache, "LT_JAX_CACHE_DIR": cache}
        arguments = arguments + ["--set=search.certify=false"] * (
            self.plain and "battery" not in arguments
        )
        began = time.time()
        done = subprocess.run(
            [self.python, __file__, f"--here={solves}", *arguments],
            env=os.environ | settings | {"PYTHONPATH": str(self.folder)},
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise SystemExit(done.stderr)
        ends, memory, cost = json.loads(done.stdout)
        return [b - a for a, b in zip([began, *ends], ends, strict=False)], memory, cost

    def wait(self, label: str, cache: str) -> Wait:
        """Measure one mission, from an empty cache."""
        arguments = command_line(*MISSIONS[label])
        (first,), memory, cost = self.run(arguments, 1, cache)
        (later, warm), *_ = self.run(arguments, 2, cache)
        return Wait(first, later, warm, memory, cost)


def installed(commit: str, folder: Path) -> Version:
    """A commit of this repository, installed into a folder."""
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", str(folder)]
    subprocess.run([*pip, f"git+{ROOT.as_uri()}@{commit}"], check=True, capture_output=True)
    return Version(sys.executable, folder)


def compare(label: str, other: Version | None) -> None:
    """Print one mission's rows."""
    ours = Version(sys.executable, ROOT, plain=True)
    with tempfile.TemporaryDirectory() as cache:
        now = ours.wait(label, cache)
        print(f"{label:12}{now.first:9.1f}{now.later:9.1f}{now.warm:9.2f}{now.gigabytes:9.2f}")
        for mix in (
            OTHER_MIXES if label == "gto-real" and other != ours._replace(plain=False) else ()
        ):
            (seconds,), *_ = ours.run(command_line(GTO_REAL, mix), 1, cache)
            print(f"  then {mix}: {seconds:.1f} s, {seconds / now.first:.2f} of the first")
    if other is not None:
        with tempfile.TemporaryDirectory() as cache:
            old = other.wait(label, cache)
        print(f"{'  the other':12}{old.first:9.1f}{old.later:9.1f}{old.warm:9.2f}{old[3]:9.2f}")
        ratios = "".join(f"{a / b:9.2f}" for a, b in zip(old[:4], now[:4], strict=True))
        print(f"{'  ratio':12}{ratios}   days x kg: ours is {now.cost / old.cost - 1:+.1e} more")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("labels", nargs="*", metavar="LABEL", help=", ".join(MISSIONS))
    parser.add_argument("--against", default="73dc0b2", metavar="COMMIT")
    parser.add_argument("--alone", action="store_true")
    parser.add_argument("--certify", action="store_true")
    parser.add_argument("--python")
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as folder:
        other = Version(options.python, ROOT, plain=True) if options.python else None
        other = Version(sys.executable, ROOT) if options.certify else other
        if not (other or options.alone):
            other = installed(options.against, Path(folder))
        print(f"{'':12}{'first, s':>9}{'later, s':>9}{'warm, s':>9}{'peak GB':>9}")
        for label in options.labels or MISSIONS:
            compare(label, other)


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1].startswith("--here="):
        solve_here(int(sys.argv.pop(1).removeprefix("--here=")))
    else:
        main()
