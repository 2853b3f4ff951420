"""Functions of plain arrays, compiled once for each structure and kept on disk.

The *structure* of a call is all but the values of its arrays and floats: the classes and functions
in its arguments, and the shapes. Where that is all our own code it has a name, and a later process
loads the program without tracing. With a user's code in it the call is traced, and the program is
found by its text.
"""

import contextlib
import functools
import hashlib
import math
import pickle
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import serialize_executable
from jax.extend import core
from jax.tree_util import PyTreeDef

from lt_jax import _store
from lt_jax._runtime import compiler_options
from lt_jax._types import Keywords, PyTree
from lt_jax.control.runtime import budget, watch
from lt_jax.control.runtime.fingerprint import Unnamed, environment, name_of

Out = TypeVar("Out")
ARRAYS = (np.ndarray, np.generic, jax.Array)
_MOST_LOADED = 64
Job = Callable[[], object] | None
"""Work that any thread may do, or None if there is nothing to do."""

with ThreadPoolExecutor(1) as _fresh:  # this module may be first imported under a trace
    _UNTRACED = _fresh.submit(core.get_opaque_trace_state).result()


def is_tracing() -> bool:
    """Whether `jit`, `vmap` or a derivative is under way, so that Python cannot see values."""
    return core.get_opaque_trace_state() != _UNTRACED


def placement() -> "jax.Device | str | None":
    """Where to compute: on the device that the caller has named to JAX, or else on the CPU.

    None means JAX's default device. Work under `jit`, `vmap` or a derivative always stays there.
    """
    return jax.default_device.value or (None if is_tracing() else _cpu_beside_accelerator())


def cpus() -> list:
    """JAX's CPU devices; none if JAX_PLATFORMS leaves the CPU out."""
    with contextlib.suppress(RuntimeError):
        return jax.local_devices(backend="cpu")
    return []


@functools.cache
def _cpu_beside_accelerator() -> "jax.Device | None":
    return None if jax.default_backend() == "cpu" else next(iter(cpus()), None)


def on_host(tree: Out) -> Out:
    """The pytree with NumPy's arrays for JAX's, whose arithmetic compiles; unchanged if traced."""
    return tree if is_tracing() else jax.tree.map(lambda array: np.asarray(array)[()], tree)


class Kernel(Generic[Out]):
    """Like `eqx.filter_jit`, with floats traced too. The results are tuples and dicts of arrays."""

    def __init__(self, function: Callable[..., Out]) -> None:
        functools.update_wrapper(self, function)
        self._function, self._traced = function, eqx.filter_jit(function)
        self._programs: dict[tuple, _Program] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: PyTree) -> Out:
        leaves, structure = flatten(arguments)
        arrays = [leaf for leaf in leaves if isinstance(leaf, ARRAYS)]
        disabled = jax.config.jax_disable_jit  # type: ignore[attr-defined]
        if is_tracing() or disabled or any(map(_is_placed, arrays)):
            return self._traced(*jax.tree.unflatten(structure, leaves))
        began = time.monotonic()
        compiled = self._program(structure, leaves).ready()
        budget.extend(time.monotonic() - began)
        return compiled(*arrays)

    def prepare(self, *arguments: PyTree) -> Job:
        """A job that compiles or loads the program for such a call; None if it is ready."""
        leaves, structure = flatten(arguments)
        program = self._program(structure, leaves)
        return program.ready if program.compiled is None else None

    def _program(self, structure: PyTreeDef, leaves: list[PyTree]) -> "_Program":
        key = structure, kinds_of(leaves), placement()
        with self._lock:
            program = self._programs.pop(key, None) or _Program(self._function, *key)
            self._programs[key] = program
            if len(self._programs) > _MOST_LOADED:
                del self._programs[next(iter(self._programs))]
        return program


def flatten(arguments: tuple) -> tuple[list[PyTree], PyTreeDef]:
    """The leaves, with floats as arrays, and the structure."""
    leaves, structure = jax.tree.flatten(arguments)
    return [np.float64(leaf) if type(leaf) is float else leaf for leaf in leaves], structure


def kinds_of(leaves: list[PyTree]) -> tuple:
    """What a program depends on: the shapes and types of arrays, and the values of the rest."""
    return tuple((x.shape, x.dtype) if isinstance(x, ARRAYS) else (type(x), x) for x in leaves)


def _is_placed(array: object) -> bool:
    """Whether the caller has chosen the array's devices."""
    return isinstance(array, jax.Array) and array.committed


class _Program:
    """One function for one structure, on one device."""

    def __init__(self, function: Callable, structure: PyTreeDef, kinds: tuple, device: Any) -> None:
        self.function, self.structure, self.kinds = function, structure, kinds
        self.device = (
            device if isinstance(device, jax.Device) else jax.local_devices(backend=device)[0]
        )
        self.placement = device
        self.compiled: Callable[..., PyTree] | None = None
        self._lock = threading.Lock()

    def ready(self) -> Callable[..., PyTree]:
        """The program, loaded or compiled by the first thread that asks."""
        with self._lock:
            if self.compiled is None:
                with jax.default_device(self.placement):
                    self.compiled = self._build()
            return self.compiled

    def _build(self) -> Callable[..., PyTree]:
        lowered = None
        try:
            kinds = [(a, str(b)) if isinstance(a, tuple) else b for a, b in self.kinds]
            name = name_of((self.function, self.structure, kinds))
        except Unnamed:
            lowered = self._lower()
            name = f"{hashlib.sha256(lowered.as_text().encode()).hexdigest()} {lowered.in_tree}"
            name += f" {lowered.out_tree} {lowered.args_info}"
        device = self.device
        hardware = f"{device.client.platform_version} {device.device_kind} {device.id}"
        key = f"{environment()} {hardware} {name}"
        if (stored := _store.read(key)) is not None:
            with contextlib.suppress(Exception):  # a damaged program is compiled again
                return self._load(stored)
        with watch.compiles():
            return self._compile(key, lowered)

    def _compile(self, key: str, lowered: jax.stages.Lowered | None) -> Callable[..., PyTree]:
        # What comes from JAX's own cache is stored without its machine code, so it must hold none.
        bypass, lowered = _past_jax_cache(), lowered or self._lower()
        options: Keywords = (
            compiler_options(lowered.as_text()) if self.device.platform == "cpu" else {}
        )
        cached = bypass is None and getattr(jax.config, "jax_compilation_cache_dir", None)
        if cached or not _store.limit_bytes():
            return lowered.compile(options)
        with bypass or contextlib.nullcontext():
            compiled = lowered.compile(options)
        with contextlib.suppress(Exception):  # a program that calls Python cannot be stored
            _store.write(key, pickle.dumps(serialize_executable.serialize(compiled)))
        return compiled

    def _lower(self) -> jax.stages.Lowered:
        def flat(*arrays: PyTree) -> PyTree:
            given = iter(arrays)
            leaves = [next(given) if isinstance(a, tuple) else b for a, b in self.kinds]
            return self.function(*jax.tree.unflatten(self.structure, leaves))

        # By this name, a program that is kept out of JAX's cache never finds an entry there.
        kept_out = _store.limit_bytes() and _past_jax_cache() is not None
        flat.__name__ = self.function.__name__ + "_stored" * bool(kept_out)
        shapes = [jax.ShapeDtypeStruct(*kind) for kind in self.kinds if isinstance(kind[0], tuple)]
        return jax.jit(flat).lower(*shapes)

    def _load(self, stored: bytes) -> Callable[..., PyTree]:
        _bind_lapack(self.device)
        code, inputs, outputs = pickle.loads(stored)
        return serialize_executable.deserialize_and_load(
            code, inputs, outputs, backend=self.device.client, execution_devices=[self.device]
        )


@functools.cache
def _bind_lapack(device: Any) -> None:
    """Make JAX load LAPACK, or a device's counterpart, before a stored program calls it.

    JAX does so only when it first lowers such a call, and a loaded program would crash without.
    """
    with jax.default_device(device):
        jax.jit(jnp.linalg.cholesky).lower(np.eye(2))


def _past_jax_cache() -> contextlib.AbstractContextManager | None:
    """A context in which JAX's own cache keeps nothing; None if this JAX has no such switch."""
    try:
        from jax._src.config import persistent_cache_min_compile_time_secs
    except ImportError:
        return None
    return persistent_cache_min_compile_time_secs(math.inf)
