"""Run jobs in threads of this process.

Threads share one compilation, and JAX lets go of the interpreter inside a compiled call. With
several devices, each thread keeps to one of them.
"""

import threading
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from queue import SimpleQueue

from lt_jax.studies.sweep.grid import Index
from lt_jax.studies.sweep.job import Crew, Finding, Work, work


@contextmanager
def threads(count: int | None, batch: int | None) -> Iterator[Crew]:
    """A pool of `count` threads: by default one a core, and at least one a device."""
    import jax

    from lt_jax.control.runtime import lanes
    from lt_jax.control.runtime.devices import THIN, Batching, core_count

    devices, stopped = jax.local_devices(), threading.Event()
    count = count or max(core_count(), len(devices))
    batchers = count if devices[0].platform == "cpu" else min(count, len(devices))
    width = lanes.affordable(batch or 1, devices[0], batchers)
    lock, unsaved, pool = threading.Lock(), threading.Semaphore(count), ThreadPoolExecutor(count)

    def stop_if_asked(_: str = "") -> None:
        if stopped.is_set():
            raise CancelledError

    def run(jobs: Iterable[Work], size: int) -> Generator[tuple[Index, Finding], None, None]:
        jobs, wide = iter(jobs), size >= batchers * width * THIN
        found: SimpleQueue = SimpleQueue()

        def take() -> Work | None:
            stop_if_asked()
            with lock:
                return next(jobs, None)

        def serve(k: int) -> None:
            batches = Batching(width, [devices[k % len(devices)]])
            for each in work(iter(take, None), batches, width if wide else 1, stop_if_asked):
                found.put(each)
                unsaved.acquire()
                stop_if_asked()

        serving = batchers if wide and width > 1 else min(count, size)
        for k in range(serving):
            pool.submit(serve, k).add_done_callback(found.put)
        while serving:
            if isinstance(each := found.get(), Future):
                serving -= 1
                each.result()
            else:
                yield each
                unsaved.release()

    try:
        yield run
    finally:
        # After an interruption each solve ends at its next stage, and nobody waits for that.
        stopped.set()
        unsaved.release(count)
        pool.shutdown(wait=False, cancel_futures=True)
