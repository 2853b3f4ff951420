"""Run jobs on the workers of a Dask cluster."""

import itertools
import math
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING

from lt_jax._version import __version__
from lt_jax.errors import InputError, NoSolutionError
from lt_jax.studies.sweep.grid import Index
from lt_jax.studies.sweep.job import RESUMES, Crew, Finding, Work, work
from lt_jax.studies.sweep.parcels import Parcels
from lt_jax.studies.sweep.seat import own_device
from lt_jax.transfers.outcome import Progress, silent

if TYPE_CHECKING:
    from distributed import Client, Future

_MOST_CELLS = 4096
"""The most cells at the scheduler at one time, unless its workers' batches hold more."""
_PATIENCE_S = 15.0
_REFILLS = 4
"""A task has up to this many cells for each place in a batch, so that the batch stays full."""


@contextmanager
def cluster(
    scheduler: "Client | str | None",
    batch: int | None,
    job_cells: int,
    files: Sequence[str],
    progress: Progress,
) -> Iterator[Crew]:
    """The workers of a Dask `Client`, or of the scheduler at an address.

    A job has up to `job_cells` cells. Those of the mission's `files` that it names go with it.
    """
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a scheduler needs Dask: install lt_jax with its extra `cluster`"
        ) from None

    with ExitStack() as stack:
        client = scheduler
        if not isinstance(client, distributed.Client):
            try:
                client = stack.enter_context(distributed.Client(scheduler, set_as_default=False))
            except (OSError, TypeError, ValueError) as error:
                raise InputError(f"cannot reach the scheduler {scheduler}: {error}") from None
        yield _Crew(client, batch, job_cells, Parcels(client, files), progress).run


class _Crew:
    def __init__(
        self,
        client: "Client",
        batch: int | None,
        job_cells: int,
        parcels: Parcels,
        progress: Progress,
    ) -> None:
        self.job_cells, self.parcels, self.progress = job_cells, parcels, progress
        self.client, self.batch, self.call = client, batch, _if_same_version()
        self.lanes = batch or 1
        """The width of a worker's batch. Their first answer says if memory has cut it."""
        self._say_if_idle()
        for address, (version, _) in client.run(self.call, __version__, None).items():
            _refuse_other(version, f"the worker {address}")

    def run(self, jobs: Iterable[Work], size: int) -> Generator[tuple[Index, Finding], None, None]:
        jobs, running = iter(jobs), set["Future"]()
        finished: SimpleQueue = SimpleQueue()
        several = max(self.lanes, self.job_cells) > 1
        threads = max(sum(self.client.nthreads().values()), 1) if several else 1
        cells = min(_REFILLS * self.lanes, math.ceil(size / threads)) if self.lanes > 1 else 1
        most = max(_MOST_CELLS // max(cells * self.job_cells, 1), 2 * threads)
        try:
            while True:
                while len(running) < most and (some := list(itertools.islice(jobs, cells))):
                    task = self.parcels.packed((_solve, some, self.batch))
                    running.add(
                        future := self.client.submit(self.call, __version__, *task, pure=False)
                    )
                    future.add_done_callback(finished.put)
                if not running:
                    return
                running.remove(future := self._next(finished))
                yield from self._read(future)
        finally:
            for future in running:
                future.cancel()

    def _next(self, finished: SimpleQueue) -> "Future":
        while True:
            try:
                return finished.get(timeout=_PATIENCE_S)
            except Empty:
                with suppress(OSError):  # a lost scheduler cancels the futures
                    self._say_if_idle()

    def _say_if_idle(self) -> None:
        if not self.client.nthreads():
            self.progress("waiting for a worker to join the scheduler")

    def _read(self, future: "Future") -> list[tuple[Index, Finding]]:
        from distributed import KilledWorker

        try:
            version, answer = future.result()
        except KilledWorker as error:
            raise NoSolutionError(
                "one worker after another died on the same cells; the log of the last, "
                f"{error.last_worker.address}, may say why. {RESUMES}"
            ) from None
        except CancelledError:
            raise NoSolutionError(f"the scheduler was lost. {RESUMES}") from None
        _refuse_other(version, "a worker that joined later")
        self.lanes, findings = answer
        return findings


def _refuse_other(version: str | None, worker: str) -> None:
    if version != __version__:
        has = f"lt_jax {version}" if version else "no lt_jax"
        raise InputError(
            f"{worker} has {has}, but this is {__version__}: install it there, or stop it"
        )


def _if_same_version() -> Callable[..., tuple]:
    """The function that a worker calls: it runs a task only under the same version of lt_jax.

    As an inner function it is pickled as code, so it runs on a worker that lacks this module.
    """

    def call(wanted: str, task: bytes | None, *files: bytes) -> tuple[str | None, object]:
        try:
            version = import_module("lt_jax").__version__
        except ImportError:
            return None, None
        if version != wanted or task is None:
            return version, None
        function, *arguments = import_module("lt_jax.studies.sweep.parcels").unpacked(task, files)
        return version, function(*arguments)

    return call


def _solve(jobs: list[Work], batch: int | None) -> tuple[int, list[tuple[Index, Finding]]]:
    """Solve jobs on a worker. Returns the width of its batch, and the findings."""
    devices = [own_device()]
    from lt_jax.control.runtime import lanes
    from lt_jax.control.runtime.devices import THIN, Batching

    width = lanes.affordable(batch or 1, devices[0])
    wide = len(jobs) >= width * THIN
    return width, list(work(jobs, Batching(width, devices), width if wide else 1, silent))
