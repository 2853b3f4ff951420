"""Shadow portraits over launch day and node, and the table of a transfer's eclipses.

Everything is checked before JAX is imported or a transfer solved.
"""

import math
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import numpy as np

from lt_jax.astro.time import check_dates
from lt_jax.errors import InputError, NoSolutionError
from lt_jax.missions.mission import Mission, Result
from lt_jax.studies.axes import axis_values
from lt_jax.transfers.orbit.spec import Orbit, OrbitTransfer
from lt_jax.transfers.outcome import Progress, Variable, silent

if TYPE_CHECKING:
    from xarray import Dataset

    from lt_jax.studies.shadows import Shadows

MAX_CELLS = 2_000_000
MAX_VALUES = 400_000_000
"""The most cells times revolutions of a portrait: 3.2 GB of result."""
_MOST_THREADS = 8
_CELL = ("launch_day", "raan_deg")


def portrait(
    mission: Mission | Result,
    *,
    days: float | Iterable[float] | None = None,
    raan_deg: float | Iterable[float] | None = None,
    progress: Progress | None = None,
    optimal: bool = False,
) -> "Dataset":
    """The shadow on each revolution of the shadow-free optimum, over launch day and node.

    Args:
        mission: is solved once, with the engine on in shadow. Its `Result` saves that solve.
        days: launch days after the epoch; by default the mission's own.
        raan_deg: initial nodes; by default the mission's own.
        optimal: follow each cell's own optimum in the averaged model instead, with the mission's
            own shadow and forces. The Dataset then holds each cell's `duration_days` and
            `propellant_kg`, and no table.

    The Dataset holds `shadow_seconds(launch_day, raan_deg, revolution)`, `total_shadow_seconds`
    and `longest_eclipse_seconds` of each cell, and the table of `eclipses` for the cell with the
    most shadow. Raises `InputError` where one solve cannot serve the grid.
    """
    progress = progress or silent
    result, mission = (mission, mission.mission) if isinstance(mission, Result) else (None, mission)
    spec = _shadowed_spec(mission)
    launch_days = axis_values(spec.launch_day if days is None else days, "days")
    nodes = None if raan_deg is None else axis_values(raan_deg, "raan_deg")
    if optimal:
        if result and result.dataset.attrs.get("user_accelerations"):
            raise InputError("an optimal portrait takes no accelerations or parts: use lt.sweep")
        return _of_optima(mission, spec, launch_days, nodes, progress)
    if spec.averaged:
        raise InputError(
            'with transfer.model = "averaged", a portrait needs --optimal (in Python, optimal=True)'
        )
    stated: Any = mission.model
    moving = any(end.dated_keys() or end.file for end in (stated.initial, stated.target))
    _check_symmetry(spec, result, turned=nodes is not None, moving=moving)
    cells = len(launch_days) * (1 if nodes is None else len(nodes))
    _check_size(cells, 1 if isinstance(spec.revolutions, str) else spec.revolutions)
    assert spec.epoch is not None
    check_dates(spec.epoch, launch_days)
    if result is None:
        unshadowed = {"environment.shadow": None, "environment.shadow_jumps": None}
        solved = mission if spec.environment.shadow == "none" else mission.set(unshadowed)
        result = solved.solve(progress=progress)
    _check_size(cells, result.summary["revolutions"])

    from lt_jax.missions.files.storage import new_dataset
    from lt_jax.studies.shadows import Shadows, node_deg

    nodes = np.array([node_deg(spec)]) if nodes is None else nodes
    shadows = Shadows(result, spec, launch_days.min(), launch_days.max())
    variables = _grid(shadows, launch_days, nodes, progress)
    total = variables["total_shadow_seconds"].values
    row, column = np.unravel_index(total.argmax(), total.shape)
    day, node = float(launch_days[row]), float(nodes[column])
    return new_dataset(
        "portrait",
        mission.model,
        variables | shadows.table(day, node),
        table_launch_day=day,
        table_raan_deg=node,
        **shadows.attributes,
    )


def _of_optima(
    mission: Mission,
    spec: OrbitTransfer,
    days: np.ndarray,
    nodes: np.ndarray | None,
    progress: Progress,
) -> "Dataset":
    """The portrait along the averaged optimum of each cell."""
    from lt_jax.missions.files.storage import new_dataset
    from lt_jax.studies.sweep.grid import Grid

    over = {"launch_day": days} | ({} if nodes is None else {"initial.raan_deg": nodes})
    mission = mission.set({"launch_day": days[0], "transfer.model": "averaged"})
    grid, shadow = Grid.checked(mission, over), spec.environment.shadow
    cells = math.prod(grid.shape)
    _check_size(cells, mission.model.estimate()["revolutions"])

    from lt_jax.studies.map.eclipses import shadow_seconds, solved_map
    from lt_jax.studies.shadows import node_deg

    solved, shadowed = solved_map(grid, progress), grid
    if not solved.cells.solved.any():
        raise NoSolutionError(f"no cell could be solved: {solved.cells.reason.flat[0]}")
    if shadow == "none":
        shadowed = Grid.checked(mission.set({"environment.shadow": (shadow := "cylinder")}), over)
    progress("finding the eclipses of each revolution")
    nodes = np.array([node_deg(spec)]) if nodes is None else nodes

    def as_given(values: np.ndarray) -> np.ndarray:
        values = values.reshape(len(days), len(nodes), *values.shape[len(over) :])
        return values[np.ix_(*(np.argsort(np.argsort(axis)) for axis in (days, nodes)))]

    seconds, numbers = as_given(shadow_seconds(solved, shadowed)), solved.cells.numbers
    variables = _variables(days, nodes, seconds, seconds.max(axis=2)) | {
        "duration_days": Variable(_CELL, as_given(numbers["duration_days"]), "day", "duration"),
        "propellant_kg": Variable(_CELL, as_given(numbers["propellant_kg"]), "kg", "propellant"),
        "reason": Variable(_CELL, as_given(solved.cells.reason), "1", "why it is not solved"),
    }
    total = variables["total_shadow_seconds"].values
    row, column = np.unravel_index(np.nanargmax(total), total.shape)
    return new_dataset(
        "portrait",
        mission.model,
        variables,
        table_launch_day=float(days[row]),
        table_raan_deg=float(nodes[column]),
        shadow=shadow,
        body_radius_km=spec.body_radius_km,
        model="averaged",
        **solved.notes,
    )


def eclipses(result: Result) -> "Dataset":
    """The table of the eclipses along a solved orbit transfer, with or without a shadow model.

    Along the dimension `eclipse` it holds `duration_s` and, for "entry" and "exit",
    `entry_revolution`, `entry_days` since launch, `entry_utc`, `entry_angle_deg` (the true
    longitude less the initial node) and `entry_section_km` (G, V and D in the shadow's axes).
    With `shadow = "cone"` an eclipse includes the penumbra.
    """
    if not isinstance(result, Result):
        raise InputError(f"eclipses needs the result of one transfer, got {type(result).__name__}")
    spec = _shadowed_spec(result.mission)

    from lt_jax.missions.files.storage import new_dataset, require_exact
    from lt_jax.studies.shadows import Shadows, node_deg

    require_exact(result.dataset, "given a table of eclipses")
    day, node = float(spec.launch_day), node_deg(spec)
    shadows = Shadows(result, spec, day, day)
    return new_dataset(
        "eclipses",
        result.mission.model,
        shadows.table(day, node),
        table_launch_day=day,
        table_raan_deg=node,
        **shadows.attributes,
    )


def _shadowed_spec(mission: Mission) -> OrbitTransfer:
    if not isinstance(mission, Mission):
        raise InputError(f"expected a Mission, as from Mission.load, got {type(mission).__name__}")
    if not isinstance(spec := mission.model.spec(), OrbitTransfer):
        raise InputError(f"portraits and eclipses are for an orbit-transfer, not {mission.kind}")
    if spec.central_body == "sun":
        raise InputError("a transfer about the Sun meets no shadow")
    if spec.epoch is None:
        raise InputError("the shadow needs a date: give the mission an epoch = YYYY-MM-DD")
    return spec


def _check_size(cells: int, revolutions: float) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"a portrait of {cells:,} cells is over the limit of {MAX_CELLS:,}")
    if cells * revolutions > MAX_VALUES:
        raise InputError(
            f"{cells:,} cells of {revolutions:.0f} revolutions are over the limit of "
            f"{MAX_VALUES:,} values: take a coarser grid, or do it in parts"
        )


def _check_symmetry(
    spec: OrbitTransfer, result: Result | None, *, turned: bool, moving: bool
) -> None:
    """Refuse a mission whose optimum changes with the day, or does not just turn with the node."""
    environment, target = spec.environment, spec.target
    if not isinstance(target, Orbit):
        aimed = True
    elif target.inclination_deg in (0, 180):
        # In the equator there is no node, and the other angles count from the x axis.
        phased = target.eccentricity == 0 and target.true_anomaly_deg is not None
        aimed = phased or target.argp_deg is not None
    else:
        aimed = target.raan_deg is not None
    causes = {
        "the geopotential": environment.gravity is not None,
        "third bodies": environment.third_bodies,
        "drag or light pressure": environment.air or environment.radiation_area_m2,
        "power that follows the Sun": spec.plant and spec.plant.law,
        "a limit on the angle from the Sun": spec.operating.sun_angle_deg,
        "an end that moves": moving,
        "added accelerations": result and result.dataset.attrs.get("user_accelerations"),
        "the engine off in shadow": result and environment.shadow != "none",
        "a target that does not turn with the node": turned and aimed,
    }
    if found := [cause for cause, present in causes.items() if present]:
        raise InputError(
            f"with {' and '.join(found)}, each launch day or node has its own optimum, so one "
            "solve cannot serve a portrait: add --optimal (in Python, optimal=True) to follow each "
            "cell's own, use `lt-jax sweep`, or `eclipses` for one transfer"
        )


def _grid(
    shadows: "Shadows", days: np.ndarray, nodes: np.ndarray, progress: Progress
) -> dict[str, Variable]:
    from lt_jax.control.runtime.devices import core_count

    count = shadows.revolution_count
    seconds, longest = np.zeros((len(days), len(nodes), count)), np.zeros((len(days), len(nodes)))

    def fill(row: int) -> None:
        for spans in shadows.spans(float(days[row]), nodes):
            revolution = np.minimum(spans.revolutions.mean(axis=0).astype(int), count - 1)
            np.add.at(seconds[row].ravel(), spans.turn * count + revolution, spans.seconds)
            whole = spans.joined()
            np.maximum.at(longest[row], whole.turn, whole.seconds)

    progress(f"shadows of {len(days):,} launch days by {len(nodes):,} nodes")
    fill(0)  # alone, so that the threads do not each compile
    with ThreadPoolExecutor(min(core_count(), _MOST_THREADS)) as pool:
        for done, _ in enumerate(pool.map(fill, range(1, len(days))), start=2):
            if done % max(50, len(days) // 10) == 0:
                progress(f"shadows: {done:,} of {len(days):,} launch days")
    return _variables(days, nodes, seconds, longest)


def _variables(
    days: np.ndarray, nodes: np.ndarray, seconds: np.ndarray, longest: np.ndarray
) -> dict[str, Variable]:
    cell, count = _CELL, seconds.shape[2]
    return {
        "launch_day": Variable(cell[:1], days, "days", "launch day after the epoch"),
        "raan_deg": Variable(cell[1:], nodes, "deg", "initial right ascension of the node"),
        "revolution": Variable(("revolution",), np.arange(count) + 1, "1", "revolution, from 1"),
        "shadow_seconds": Variable((*cell, "revolution"), seconds, "s", "time in shadow"),
        "total_shadow_seconds": Variable(cell, seconds.sum(axis=2), "s", "total time in shadow"),
        "longest_eclipse_seconds": Variable(cell, longest, "s", "longest eclipse"),
    }
