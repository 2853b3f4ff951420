"""Which device does what.

A solve is a long chain of small steps, each of which takes an accelerator as long for one member
as for thousands. So the CPU does all but wide batches, and what the caller sends elsewhere.
"""

import contextlib
import math
import os
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax

from lt_jax.control.runtime.kernel import cpus, placement

Device = Any
THIN = 0.5
"""Work that would fill less than this share of a batch's lanes is not batched."""


class Batching(NamedTuple):
    """The members of one vmapped call, and the devices that each run such calls."""

    lanes: int
    """One lane is no batch."""
    devices: Sequence[Device]


_batching: ContextVar[Batching | None] = ContextVar("batching", default=None)


def core_count() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def default_device() -> Device:
    """The device of `placement`."""
    named = placement()
    return named if isinstance(named, jax.Device) else jax.local_devices(backend=named)[0]


def memory_bytes(device: Device) -> float:
    """The lesser of the host's memory and the device's, as far as either is known."""
    sizes = [(device.memory_stats() or {}).get("bytes_limit", math.inf)]
    if hasattr(os, "sysconf"):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(sizes)


def is_out_of_memory(error: BaseException) -> bool:
    """Whether an error says that the host or a device is out of memory."""
    of_device = isinstance(error, jax.errors.JaxRuntimeError) and "RESOURCE_EXHAUSTED" in str(error)
    return of_device or isinstance(error, MemoryError)


def batching(members: float = math.inf) -> Batching:
    """How to run so many members: as the enclosing `placed` says, or else with no batch.

    An accelerator's lanes are used only if the members fill enough of them.
    """
    asked, here = _batching.get(), default_device()
    if asked is None:
        named = jax.default_device.value is not None
        return Batching(1, [here] if named else cpus() or [here])
    beside = asked.devices[0].platform != here.platform
    if beside and (asked.lanes == 1 or members < THIN * asked.lanes):
        return Batching(1, [here])
    return asked


def accelerators() -> list[Device]:
    """The GPUs or TPUs that JAX uses by default; none if the caller has named a CPU."""
    named = jax.default_device.value
    backend = named.platform if isinstance(named, jax.Device) else named
    return [each for each in jax.local_devices(backend=backend) if each.platform != "cpu"]


def worker_device() -> Device:
    """The device that the enclosing `placed` was given, whatever its lanes."""
    return (_batching.get() or batching()).devices[0]


@contextlib.contextmanager
def using(device: Device | None) -> Iterator[None]:
    """Compute on a device. The present one is not named to JAX, which would compile again."""
    with (
        contextlib.nullcontext()
        if device in (None, default_device())
        else jax.default_device(device)
    ):
        yield


@contextlib.contextmanager
def placed(batches: Batching | None = None) -> Iterator[None]:
    """A context with these batches, in which plain JAX operations follow `placement` too."""
    token = _batching.set(batches or _batching.get() or batching())
    try:
        with jax.default_device(placement()):
            yield
    finally:
        _batching.reset(token)
