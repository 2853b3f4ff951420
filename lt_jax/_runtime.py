"""Process-wide JAX settings, made on import of the package without importing JAX.

XLA reads `XLA_FLAGS` once, when JAX's backend starts. A value that does not begin with a dash is
the name of a file of flags. Reading stops at the first word with no dash. Each
`--xla_backend_extra_options` adds to those before it.
"""

import os
import re
import sys
import warnings
from importlib.metadata import version
from pathlib import Path

TESTED_JAXLIBS = ("0.10.", "0.11.", "0.12.")
"""Only on these do we lean on XLA's inner workings, as a mistake there aborts the process."""
_SMALL_LOOP = "xla_cpu_small_while_loop_byte_threshold"
_VECTORISING = {
    # Before jaxlib 0.12, LLVM is not told that a loop's outputs are apart, and tests each pair.
    "-vectorize-memory-check-threshold": 4096,
    # With more loads and stores than this in a loop, LLVM assumes that they all overlap.
    "-alias-set-saturation-threshold": 100_000,
}
"""Limits of LLVM, past which it leaves a loop scalar."""
_TUNING = {
    # A small matrix product that XLA hands to a library splits its loop into many kernels.
    "--xla_cpu_experimental_ynn_fusion_type=": "",
}
_VECTOR_WIDTH = "xla_cpu_prefer_vector_width"
_FLAG = re.compile(r"""\s*(-[\w-]*=(?:"(?:\\.|[^"\\])*"?|'[^']*'?)|-\S*)""", re.ASCII | re.DOTALL)
"""One flag as XLA delimits it: a value in quotes may hold spaces."""

_too_late = False


def with_single_kernel_loops(flags: str, jaxlib: str) -> str:
    """Put before the user's flags those that compile a whole loop into one vectorised CPU kernel.

    XLA refuses the first as a per-function option, so it has to be in the environment before the
    backend starts. One that the user gives is left out, so a second call changes nothing.
    """
    flags = flags.strip()
    given = _heeded(flags)
    ours = []
    if not any(_SMALL_LOOP in flag for flag in given):
        ours.append(f"--xla_backend_extra_options={_SMALL_LOOP}=1000000000")
    # A flag that XLA does not know is fatal, so these are given only where they are known.
    if jaxlib.startswith(TESTED_JAXLIBS):
        limits = (f"{k}={v}" for k, v in _VECTORISING.items() if k not in " ".join(given))
        ours += [f"--xla_backend_extra_options={limit}" for limit in limits]
        named = {flag.partition("=")[0] + "=" for flag in given}
        ours += [flag + value for flag, value in _TUNING.items() if flag not in named]
    return " ".join([*ours, flags]).strip()


def configure() -> None:
    """Switch on float64 and single-kernel loops. Warns if it is too late for the latter."""
    global _too_late
    os.environ["JAX_ENABLE_X64"] = "1"
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    if (theirs := _users_flags()) is None:
        return
    if not (jaxlib := version("jaxlib")).startswith(TESTED_JAXLIBS):
        warnings.warn(
            f"lt_jax is not tested with jaxlib {jaxlib}, and leaves out its tuning of XLA there: "
            f"solves may be several times slower. It is tested up to {TESTED_JAXLIBS[-1]}x",
            RuntimeWarning,
            stacklevel=3,
        )
    os.environ["XLA_FLAGS"] = flags = with_single_kernel_loops(theirs, jaxlib)
    if flags != theirs and backend_started() and not _too_late:
        _too_late = True
        warnings.warn(
            "JAX had started before lt_jax could set its XLA flags, so solves will be several "
            "times slower: import lt_jax before JAX makes an array or lists its devices",
            RuntimeWarning,
            stacklevel=3,
        )


def compiler_options(program: str) -> dict[str, int]:
    """The options for one CPU program, given as MLIR: vectors of 512 bits, where they are safe.

    At that width XLA computes a wrong `arctan` in float64. So the width is no flag of the whole
    process, and a program with an arctangent keeps XLA's own. So does one whose user has chosen.
    """
    chosen = _VECTOR_WIDTH in os.environ.get("XLA_FLAGS", "")
    safe = version("jaxlib").startswith(TESTED_JAXLIBS) and "hlo.atan" not in program
    return {_VECTOR_WIDTH: 512} if safe and not chosen else {}


def flags_took_effect() -> bool:
    """Whether XLA compiles with our flags: they were set in time, and not overwritten since.

    This asks XLA, which thereby reads `XLA_FLAGS` for good if it has not yet.
    """
    from jaxlib.xla_client import CompileOptions

    return not _too_late and _SMALL_LOOP.encode() in CompileOptions().SerializeAsString()


def _users_flags() -> str | None:
    """`XLA_FLAGS`, or the file that it names. `None` leaves an unreadable one for XLA to report."""
    value = os.environ.get("XLA_FLAGS", "")
    if value.strip()[:1] in ("", "-"):
        return value.strip()
    try:
        return " ".join(_heeded(os.fsdecode(Path(value).read_bytes())))
    except OSError:
        return None


def _heeded(flags: str) -> list[str]:
    """The flags that XLA reads: those before the first word with no dash."""
    found, end = [], 0
    while flag := _FLAG.match(flags, end):
        found.append(flag[1])
        end = flag.end()
    return found


def backend_started() -> bool:
    """No public function of JAX tells this without starting the backend."""
    bridge = sys.modules.get("jax._src.xla_bridge")
    return bridge is not None and bridge.backends_are_initialized()
