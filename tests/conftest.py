import contextlib
import os
from pathlib import Path

import hypothesis
import pytest

# Only test_accelerator.py is for a GPU, and each test process would reserve most of its memory.
os.environ.setdefault("JAX_PLATFORMS", "cpu")
# Workers and subprocesses share compiled problems, and so does the next run.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".jax_cache"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
# A jaxlib that is not yet tested must not fail the tests that read what a subprocess prints.
os.environ["PYTHONWARNINGS"] = ",".join(
    [os.environ.get("PYTHONWARNINGS", ""), "ignore:lt_jax is not tested with jaxlib:RuntimeWarning"]
)

import jax

import lt_jax  # noqa: F401  (switches on float64 before any array is made)

jax.config.update("jax_numpy_rank_promotion", "raise")
hypothesis.settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=50, database=None
)
hypothesis.settings.load_profile("quick")


@pytest.fixture
def compilations():
    """`with compilations() as count:` leaves in count[0] the programs compiled or loaded."""

    @contextlib.contextmanager
    def counting():
        count = [0]

        def listen(event, duration, **_):
            count[0] += event.endswith("backend_compile_duration")

        jax.monitoring.register_event_duration_secs_listener(listen)
        try:
            yield count
        finally:
            jax.monitoring.unregister_event_duration_listener(listen)

    return counting
