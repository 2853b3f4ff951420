"""Run a sweep, or resume it."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, suppress
from functools import partial
from numbers import Integral
from os import PathLike
from typing import TYPE_CHECKING

import xarray as xr

from lt_jax.errors import InputError
from lt_jax.missions.files.storage import write_dataset
from lt_jax.missions.mission import Acceleration, Mission, Result, parts_of, seed_of
from lt_jax.studies.sweep.cells import Cells
from lt_jax.studies.sweep.cluster import cluster
from lt_jax.studies.sweep.dataset import to_dataset
from lt_jax.studies.sweep.grid import Grid
from lt_jax.studies.sweep.job import Crew, Finding, Job
from lt_jax.studies.sweep.journal import Journal, journal_path, opened
from lt_jax.studies.sweep.meter import Meter
from lt_jax.studies.sweep.plan import Plan
from lt_jax.studies.sweep.store import Store
from lt_jax.studies.sweep.threads import threads
from lt_jax.transfers.outcome import Progress, silent

if TYPE_CHECKING:
    from distributed import Client

    from lt_jax.physics.parts import Part

_EXACT_CELLS = 5
_FIRST_FAULTS = re.compile(
    r"each worker that took|\w+Error: |environment\.gravity_file.*cannot read"
)
"""Matches a worker's fault that a journal of version 0.1 holds as a verdict.

Such cells are redone.
"""


def sweep(
    mission: Mission,
    over: Mapping[str, float | Iterable[float]],
    *,
    out: str | PathLike[str] | None = None,
    guess: Result | None = None,
    workers: int | None = None,
    scheduler: "Client | str | None" = None,
    progress: Progress | None = None,
    batch: int | None = None,
    exact: int | None = None,
    accelerations: Iterable[Acceleration] = (),
    parts: "Iterable[Part]" = (),
) -> xr.Dataset:
    """Solve a mission for every combination of the values of some of its numeric keys.

    Args:
        over: dotted keys and their values: `{"launch_day": range(0, 360, 15), ...}`.
        out: a NetCDF file. Cells are saved beside it as they come, and the same call resumes.
        guess: the result of a similar mission. The sweep starts from it, and so on its branch.
        workers: the number of threads; by default one a core, spread over JAX's devices.
        scheduler: a Dask `Client`, or a scheduler's address, whose workers then solve the cells.
        progress: called about once a second with a line; `print` will do.
        batch: the cells in one vmapped call of each thread or worker; 1 is no batch, and the
            default of an exact sweep. That of an averaged one suits the device.
        exact: with `transfer.model = "averaged"`, how many cells are also solved exactly: the best,
            and others spread over the map. By default 5. `exact_cost` holds their costs.
        accelerations: more forces for every cell, as in `Mission.solve`.
        parts: your own parts for every cell, as in `Mission.solve`.

    The Dataset has one dimension a key, and holds `converged`, `cost` and the numbers of each
    cell's summary. A cell that could not be solved holds NaN, and its `reason`.
    """
    grid, progress = Grid.checked(mission, over, parts_of(accelerations, parts)), progress or silent
    for name, count, least in (("workers", workers, 1), ("batch", batch, 1), ("exact", exact, 0)):
        if count is not None and (not isinstance(count, Integral) or count < least):
            raise InputError(f"{name} must be a whole number, at least {least}; got {count!r}")
    if workers is not None and scheduler is not None:
        raise InputError("give workers or a scheduler: a cluster has workers of its own")
    if exact is not None and not grid.is_averaged:
        raise InputError('exact is for transfer.model = "averaged": here every cell is exact')
    seed, cells = seed_of(guess, mission), Cells(grid.shape)
    start = grid.nearest(guess.mission if guess else None)
    workers, batch = workers and int(workers), batch and min(int(batch), cells.cost.size)
    lanes: int | None
    notes: dict[str, str | float] = {}
    explore: Callable[[Crew, Journal | None, Progress], Iterator[None]]
    if grid.is_averaged:
        from lt_jax.studies.map.run import CPU_CELLS, Map, default_batch

        exact, batch = _EXACT_CELLS if exact is None else int(exact), batch or default_batch()
        explore = Map(grid, start, seed, exact, batch, cells, notes=notes).explore
        # A job is a whole chunk, so jobs are not batched again.
        fingerprint, lanes, job_cells = grid.fingerprint(seed, exact), 1, batch or CPU_CELLS
    else:
        explore = partial(_explore, Plan(grid, cells, start, seed))
        fingerprint, lanes, job_cells = grid.fingerprint(seed), batch, 1
    dataset = partial(to_dataset, grid, cells, fingerprint, notes)
    pool = (
        threads(workers, lanes)
        if scheduler is None
        else cluster(scheduler, lanes, job_cells, list(grid.stamps), progress)
    )
    if out is None:
        with pool as crew:
            for _ in explore(crew, None, progress):
                pass
        return dataset(complete=True)

    store = Store(out, fingerprint)
    if store.finished is not None:
        progress(f"every cell is already in {out}")
        journal_path(store.path).unlink(missing_ok=True)
        return store.finished
    with pool as crew, opened(store.path, fingerprint) as journal:
        try:
            for _ in explore(crew, journal, progress):
                store.snapshot(partial(dataset, complete=False))
        except BaseException:
            with suppress(InputError):
                write_dataset(dataset(complete=False), store.path)
            raise
        write_dataset(whole := dataset(complete=True), store.path)
        journal.discard()
    return whole


def _explore(plan: Plan, crew: Crew, journal: Journal | None, progress: Progress) -> Iterator[None]:
    """Go through the plan's rounds, pausing after each new finding.

    A resumed sweep goes through the same rounds, and takes from the journal what it holds.
    """
    plan = plan._replace(coarsest=journal.coarsest) if journal else plan
    grid, cells = plan.grid, plan.cells
    meter, started = Meter(cells, progress), False
    for number, attempts in enumerate(plan.rounds()):
        waiting = dict(attempts)
        for index, fields in journal.recall(number) if journal else ():
            if index in waiting and not _FIRST_FAULTS.match((finding := Finding(*fields)).reason):
                cells.add(index, finding, cold=waiting.pop(index)[-1] is None)
        if waiting and not started:
            resumed = f"resuming with {meter.counts()[0]}"
            progress(resumed if number else f"solving the first of {cells.cost.size:,} cells")
            started = True
        jobs = (Job.of(grid, index, guesses) for index, guesses in waiting.items())
        with closing(crew(jobs, len(waiting))) as findings:
            for index, finding in findings:
                if journal:
                    journal.add(number, index, finding)
                cells.add(index, finding, cold=waiting[index][-1] is None)
                meter.tick()
                yield
    progress(meter.counts()[0])
