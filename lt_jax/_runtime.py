"""Process-wide JAX settings, made on import of the package without importing JAX."""

import os
import sys

_EXTRA_OPTIONS = "--xla_backend_extra_options="
_SMALL_LOOP = "xla_cpu_small_while_loop_byte_threshold"


def with_single_kernel_loops(flags: str) -> str:
    """Add to XLA's flags the option that compiles a whole loop into one CPU kernel.

    XLA refuses it as a per-function option, so it has to be in the environment before the
    backend starts. The user's own flags, and their own value for this one, are kept.
    """
    if _SMALL_LOOP in flags:
        return flags
    option = f"{_EXTRA_OPTIONS}{_SMALL_LOOP}=1000000000"
    if _EXTRA_OPTIONS in flags:
        return flags.replace(_EXTRA_OPTIONS, f"{option},")
    return f"{flags} {option}".strip()


def configure() -> None:
    """Switch on float64 and single-kernel loops."""
    os.environ["XLA_FLAGS"] = with_single_kernel_loops(os.environ.get("XLA_FLAGS", ""))
    os.environ["JAX_ENABLE_X64"] = "1"
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
