"""The table that operators plan from: one row a burn."""

import json
from datetime import date

import numpy as np
import xarray as xr

from lt_jax.astro.bodies import DAY_S
from lt_jax.astro.time import utc_strings
from lt_jax.errors import InputError
from lt_jax.missions.files.ephemeris import epoch_of
from lt_jax.transfers.outcome import burning_intervals


def burn_columns(dataset: xr.Dataset, epoch: date | str | None) -> dict[str, np.ndarray]:
    """The columns of the table of burns. Those in UTC are left out if there is no epoch.

    A burn lasts for as long as the throttle is above zero.
    """
    if dataset.attrs["kind"] != "orbit-transfer":
        raise InputError(f"a {dataset.attrs['kind']} result has no table of burns: export CSV")
    mission, summary = (json.loads(dataset.attrs[key]) for key in ("mission", "summary"))
    days, mass, throttle = (dataset[key].values for key in ("time_days", "mass_kg", "throttle"))
    lasting, burning = burning_intervals(days, throttle)
    edges = np.flatnonzero(np.diff(burning, prepend=False, append=False))
    first, last = lasting[edges[::2]], lasting[edges[1::2] - 1] + 1
    columns = {"burn": np.arange(first.size) + 1}
    if "epoch" in mission or epoch is not None:
        start, launch_day = epoch_of(mission, epoch), mission.get("launch_day", 0.0)
        for name, rows in (("start_utc", first), ("end_utc", last)):
            columns[name] = np.array(utc_strings(start, (launch_day + days[rows]) * DAY_S, 3))
    burnt, logs = (_cumulative_fall(dataset, values) for values in (mass, np.log(mass)))
    shares = logs[last] - logs[first]
    columns |= {
        "start_days": days[first],
        "end_days": days[last],
        "duration_s": (days[last] - days[first]) * DAY_S,
        "delta_v_m_s": 1e3 * summary["delta_v_km_s"] * shares / (shares.sum() or 1),
        "propellant_kg": burnt[last] - burnt[first],
    }
    for end, rows in (("start", first), ("end", last)):
        directions = dataset["thrust_direction"].values[rows]
        columns |= {f"{end}_direction_{axis}": directions[:, k] for k, axis in enumerate("xyz")}
    return columns


def _cumulative_fall(dataset: xr.Dataset, values: np.ndarray) -> np.ndarray:
    """The fall of a history since launch, without its jumps at the stops of a tour."""
    falls = -np.diff(values)
    if "visit_sample" in dataset:
        falls[dataset["visit_sample"].values[1:-1]] = 0
    return np.append(0, np.cumsum(falls))
