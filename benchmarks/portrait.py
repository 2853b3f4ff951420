"""A whole shadow portrait against NumPy: python benchmarks/portrait.py [EXAMPLE [DAYS [NODES]]]

The default is geo-medium on 366 launch days by 360 nodes. The peer samples the same trajectory
every 0.25 deg, on some of the cells; it is given the samples and a table of the Sun ready made.
The transfer is solved in another process, so the peak memory is the portrait's.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import erfa
import numpy as np

import lt_jax as lt
from lt_jax.astro.time import tt
from lt_jax.astro.track import Track

SAMPLES, PEER_CELLS = 1440, 24


def solved(example: str) -> lt.Result:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "transfer.nc"
        command = [sys.executable, "-m", "lt_jax", "solve", example, "--out", path]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return lt.load(path)


def sampled(result: lt.Result, cells: np.ndarray) -> tuple[np.ndarray, float]:
    """The peer's seconds in shadow by cell and revolution, and its median time for a cell."""
    spec = result.mission.model.spec()
    names = ("revolution", "time_days", "position_km", "velocity_km_s")
    track = Track(*(result.dataset[name].values for name in names), spec.mu_km3_s2)
    edges = np.arange(round(track.revolutions) * SAMPLES + 1) / SAMPLES
    middles, steps = (edges[1:] + edges[:-1]) / 2, np.diff(track.days(edges)) * 86400
    days, (x, y, z) = track.days(middles), track.position_km(middles).T.copy()
    limit = -np.sqrt(x**2 + y**2 + z**2 - spec.body_radius_km**2)
    grid = np.arange(-1, cells[:, 0].max() + days[-1] + 1, 0.1)
    table = -erfa.epv00(*tt(spec.epoch, grid))[0]["p"].T
    table /= np.linalg.norm(table, axis=0)
    seconds, times = [], []
    for day, node in cells:
        start = time.perf_counter()
        sx, sy, sz = (np.interp(day + days, grid, part) for part in table)
        turn = np.radians(node - spec.initial.raan_deg)
        cos, sin = np.cos(turn), np.sin(turn)
        dark = (cos * x - sin * y) * sx + (sin * x + cos * y) * sy + z * sz < limit
        seconds.append((dark * steps).reshape(-1, SAMPLES).sum(axis=1))
        times.append(time.perf_counter() - start)
    return np.array(seconds), float(np.median(times))


def main(example: str = "geo-medium", days: str = "366", nodes: str = "360") -> None:
    result, shape = solved(example), (int(days), int(nodes))
    for label in ("first call", "second call"):
        portrait = None  # frees the first
        start, processor = time.perf_counter(), time.process_time()
        portrait = lt.portrait(result, days=range(shape[0]), raan_deg=range(shape[1]))
        wall, processor = time.perf_counter() - start, time.process_time() - processor
        print(f"{label}: {wall:.2f} s, {processor:.2f} s of processor time")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"peak memory: {peak / (1e9 if sys.platform == 'darwin' else 1e6):.2f} GB")
    cells = np.random.default_rng(0).integers(shape, size=(PEER_CELLS, 2))
    theirs, peer = sampled(result, cells)
    ours, count = portrait.shadow_seconds.values[*cells.T], shape[0] * shape[1]
    print(f"a cell: {wall / count * 1e6:.1f} µs, NumPy {peer * 1e6:.0f} µs")
    print(f"ratio: {peer * count / wall:.0f}, or {peer * count / processor:.0f} by processor time")
    print(f"largest difference on a revolution: {np.abs(ours - theirs).max():.0f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
