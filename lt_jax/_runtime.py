"""Process-wide JAX settings, made on import of the package without importing JAX."""

import os
import sys
from importlib.metadata import version

_EXTRA_OPTIONS = "--xla_backend_extra_options="
_SMALL_LOOP = "xla_cpu_small_while_loop_byte_threshold"
_TUNING = {
    # A small matrix product that XLA hands to a library splits its loop into many kernels.
    "--xla_cpu_experimental_ynn_fusion_type=": "",
    "--xla_cpu_prefer_vector_width=": "512",
}


def with_single_kernel_loops(flags: str, jaxlib: str) -> str:
    """Add to XLA's flags those that compile a whole loop into one vectorised CPU kernel.

    XLA refuses the first as a per-function option, so it has to be in the environment before the
    backend starts. The user's own flags, and their own values for these, are kept.
    """
    option = f"{_EXTRA_OPTIONS}{_SMALL_LOOP}=1000000000"
    if _SMALL_LOOP not in flags:
        merge = _EXTRA_OPTIONS in flags
        flags = flags.replace(_EXTRA_OPTIONS, f"{option},") if merge else f"{flags} {option}"
    # A flag that XLA does not know is fatal, so these are given only where they are known.
    if jaxlib.startswith(("0.10.", "0.11.", "0.12.")):
        flags += "".join(f" {flag}{value}" for flag, value in _TUNING.items() if flag not in flags)
    return flags.strip()


def configure() -> None:
    """Switch on float64 and single-kernel loops."""
    flags = os.environ.get("XLA_FLAGS", "")
    os.environ["XLA_FLAGS"] = with_single_kernel_loops(flags, version("jaxlib"))
    os.environ["JAX_ENABLE_X64"] = "1"
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
