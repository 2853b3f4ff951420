"""Where jobs run: in threads of this process, or on a Dask cluster.

Threads share one compilation, and JAX lets go of the interpreter inside a compiled solve. With
several devices, each thread of a process keeps to one of them.
"""

import itertools
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

from lt_jax.errors import InputError, NoSolutionError
from lt_jax.studies.sweep.job import Finding, Job
from lt_jax.transfers.outcome import Progress, silent

_Key = TypeVar("_Key")
_MOST_ON_CLUSTER = 4096
_thread, _thread_count = threading.local(), itertools.count()


def _run_on_a_device(job: Job, progress: Progress = silent) -> Finding:
    import jax

    if not hasattr(_thread, "number"):
        _thread.number = next(_thread_count)
    devices = jax.local_devices()
    # The default device is part of JAX's key for what it has compiled, so a lone one is not named.
    with (
        jax.default_device(devices[_thread.number % len(devices)]) if devices[1:] else nullcontext()
    ):
        return job.run(progress)


class Workers(NamedTuple):
    """How to start a job, how to read its future, and how many to have under way."""

    submit: Callable[[Job], Any]
    read: Callable[[Any], Finding]
    most: int

    def run(self, jobs: Iterable[tuple[_Key, Job]]) -> Generator[tuple[_Key, Finding], None, None]:
        """The findings of the jobs, as they come."""
        jobs = iter(jobs)
        running: dict[Any, _Key] = {}
        finished: SimpleQueue = SimpleQueue()
        try:
            while True:
                for key, job in itertools.islice(jobs, self.most - len(running)):
                    running[future := self.submit(job)] = key
                    future.add_done_callback(finished.put)
                if not running:
                    return
                future = finished.get()
                yield running.pop(future), self.read(future)
        finally:
            for future in running:
                future.cancel()


@contextmanager
def threads(count: int | None) -> Iterator[Workers]:
    """Threads of this process: by default one a core, and at least one a device."""
    import jax

    from lt_jax.control.batch import core_count

    count = count or max(core_count(), jax.local_device_count())
    started, compiled, stopped = itertools.count(), threading.Event(), threading.Event()

    def stop_if_asked(_: str = "") -> None:
        if stopped.is_set():
            raise CancelledError

    def run(job: Job) -> Finding:
        if next(started):  # the first runs alone, so that the threads do not each compile
            compiled.wait()
        try:
            stop_if_asked()
            return _run_on_a_device(job, stop_if_asked)
        finally:
            compiled.set()

    pool = ThreadPoolExecutor(count, "sweep")
    try:
        yield Workers(lambda job: pool.submit(run, job), Future.result, 2 * count)
    finally:
        # After an interruption each solve ends at its next stage, and nobody waits for that.
        stopped.set()
        pool.shutdown(wait=False, cancel_futures=True)


@contextmanager
def cluster(scheduler: Any, progress: Progress) -> Iterator[Workers]:
    """The workers of a Dask `Client`, or of the scheduler at an address."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a scheduler needs Dask: install lt_jax with its extra `cluster`"
        ) from None

    def read(future: Any) -> Finding:
        try:
            return future.result()
        except distributed.KilledWorker:
            return Finding("each worker that took this cell died")
        except CancelledError:
            raise NoSolutionError("the scheduler was lost; the same sweep resumes") from None

    with ExitStack() as stack:
        client = scheduler
        if not isinstance(client, distributed.Client):
            try:
                client = stack.enter_context(distributed.Client(scheduler, set_as_default=False))
            except (OSError, TypeError, ValueError) as error:
                raise InputError(f"cannot reach the scheduler {scheduler}: {error}") from None
        if not client.nthreads():
            progress("waiting for a worker to join the scheduler")
        yield Workers(partial(client.submit, _run_on_a_device, pure=False), read, _MOST_ON_CLUSTER)
