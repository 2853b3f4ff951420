"""A sweep as an xarray Dataset, and its cells as full results."""

import json
from collections.abc import Mapping

import numpy as np
import xarray as xr

from lt_jax.errors import InputError, NoSolutionError
from lt_jax.missions.files.storage import new_dataset
from lt_jax.missions.mission import Mission, Result
from lt_jax.missions.report import label_and_unit
from lt_jax.missions.schema.base import did_you_mean
from lt_jax.missions.schema.kinds import KINDS
from lt_jax.missions.schema.validation import tidy_keys
from lt_jax.missions.schema.values import plain
from lt_jax.studies.sweep.cells import Cells
from lt_jax.studies.sweep.grid import Grid
from lt_jax.transfers.outcome import Progress, Variable, silent

# Units that no summary key has, and "day", which xarray does not take for a time difference.
_UNITS = {
    "_kg_per_kwh": "kg/kWh",
    "_kg_per_kw": "kg/kW",
    "_km3_s2": "km3/s2",
    "_days": "day",
}


def _labels(key: str) -> tuple[str, str]:
    """The units and the description of a key."""
    label, unit = label_and_unit(key)
    if suffix := next(filter(key.endswith, _UNITS), None):
        label, unit = key.removesuffix(suffix).replace("_", " "), _UNITS[suffix]
    return "day" if key == "launch_day" else unit or "1", label.replace(".", " ")


def to_dataset(grid: Grid, cells: Cells, fingerprint: str, *, complete: bool) -> xr.Dataset:
    """The cells so far, with each key's values in the order in which they were given."""
    dims, solved = tuple(grid.given), cells.solved
    same = (
        k for k, v in cells.numbers.items() if np.allclose(v[solved], cells.cost[solved], atol=0)
    )
    variables = {
        **{key: Variable(dims, values, *_labels(key)) for key, values in cells.numbers.items()},
        # A key that is also in the summary, as the launch day is, stands as an axis.
        **{k: Variable((k,), axis, *_labels(k)) for k, axis in zip(dims, grid.axes, strict=True)},
        "cost": Variable(dims, cells.cost, *_labels(next(same, "cost"))),
        "converged": Variable(dims, solved, "1", "solved and checked"),
        "reason": Variable(dims, cells.reason, "1", "why the cell is not solved"),
        "attempts": Variable(dims, cells.attempts, "1", "how often the cell was tried"),
        "seed": Variable((*dims, "unknown"), cells.seed, "1", "the solver's unknowns"),
    }
    attributes: dict[str, str | int] = {
        "over": json.dumps(dims),
        "fingerprint": fingerprint,
        "complete": int(complete),
    }
    return new_dataset("sweep", grid.mission.model, variables, **attributes).sel(grid.given)


def swept_keys(sweep: xr.Dataset) -> list[str]:
    """The keys of a sweep, or `InputError` if it is none."""
    if not isinstance(sweep, xr.Dataset) or sweep.attrs.get("kind") != "sweep":
        raise InputError("expected a sweep: what lt.sweep returns, or lt.load of its file")
    return json.loads(sweep.attrs["over"])


def best_cell(sweep: xr.Dataset) -> xr.Dataset:
    """The cell of least cost; or the first, if none is solved."""
    cost = sweep["cost"].fillna(np.inf)
    return sweep.isel(cost.argmin(...)) if cost.dims else sweep  # type: ignore[arg-type]


def objective(sweep: xr.Dataset) -> tuple[str, xr.DataArray]:
    """What the best cell has the "least" or the "most" of. A launcher's load is maximised."""
    cost = sweep["cost"]
    if "final_mass_kg" in sweep and np.isclose(sweep["final_mass_kg"], -cost).any():
        return "most", sweep["final_mass_kg"]
    return "least", cost


def cell(
    sweep: xr.Dataset, at: Mapping[str, float] | None = None, *, progress: Progress | None = None
) -> Result:
    """One cell of a sweep as a full `Result`, solved again from its stored seed.

    Args:
        at: values on the grid, such as `{"launch_day": 30}`. Along the keys that are left out, the
            cell of least cost is taken. The sweep may also be cut beforehand, with `sel` or `isel`.

    Raises `NoSolutionError`, with the cell's reason, if it is not solved.
    """
    keys = swept_keys(sweep)
    for key, value in tidy_keys(at or {}).items():
        if key not in keys:
            raise InputError(f"the sweep is not over {key}; {did_you_mean(key, keys)}")
        axis, value = np.atleast_1d(sweep[key].values), plain(value)
        if not isinstance(value, int | float):
            raise InputError(f"{key} must be one number, got {value!r}")
        nearest = np.abs(axis - value).argmin()
        if not np.isclose(axis[nearest], value, rtol=1e-9, atol=1e-12 * np.ptp(axis)):
            raise InputError(f"{key} = {value} is not on the grid; the nearest is {axis[nearest]}")
        sweep = sweep.isel({key: nearest}, missing_dims="ignore")
    chosen = best_cell(sweep)
    if not chosen["converged"]:
        raise NoSolutionError(f"that cell is not solved: {chosen['reason'].item()}")
    mission = Mission.from_dict(json.loads(sweep.attrs["mission"]))
    mission = mission.set({key: chosen[key].item() for key in keys})
    seed = chosen["seed"].values
    outcome = KINDS[mission.kind].solve(mission.model.spec(), seed, progress or silent)
    return Result.from_outcome(mission, outcome)
