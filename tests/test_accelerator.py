"""What runs where beside a GPU, and that a GPU gives the CPU's numbers.

With a GPU: JAX_PLATFORMS=cuda,cpu pytest -m slow tests/test_accelerator.py
"""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
import xarray as xr

import lt_jax as lt
from lt_jax.control.runtime import kernel
from tests.control.problems import CART, Cart

pytestmark = pytest.mark.slow
needs_accelerator = pytest.mark.skipif(jax.default_backend() == "cpu", reason="no accelerator")
SHADOW = {"environment.shadow": "cylinder"}

ONE_SOLVE = """
import jax, lt_jax as lt
from lt_jax.control.runtime import kernel

if jax.default_backend() == "cpu":  # the first of two CPU devices stands in for an accelerator
    kernel._cpu_beside_accelerator = lambda: jax.devices()[1]
build, used = kernel._Program._build, set()
kernel._Program._build = lambda program: used.add(program.device) or build(program)
result = lt.Mission.load("geo-short").solve()
assert result.dataset and result.vary({"spacecraft.mass_kg": 4280.0}).propellant_kg > 0
lt.portrait(result, days=[0, 90])
assert used and jax.devices()[0] not in used, used
"""


@pytest.fixture
def accelerated(monkeypatch):
    """The names of the programs that have been run on an accelerator."""
    ready, names = kernel._Program.ready, set()

    def noted(program):
        if program.device.platform != "cpu":
            names.add(program.function.__name__)
        return ready(program)

    monkeypatch.setattr(kernel._Program, "ready", noted)
    return names


def test_a_solve_with_its_check_and_all_that_follows_keeps_off_the_default_device():
    flags = {
        "XLA_FLAGS": "--xla_force_host_platform_device_count=2",
        "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
    }
    subprocess.run([sys.executable, "-c", ONE_SOLVE], env=os.environ | flags, check=True)


@needs_accelerator
def test_an_averaged_map_is_that_of_the_cpu(accelerated):
    mission = lt.Mission.load("geo-medium", SHADOW | {"transfer.model": "averaged"})
    over = {"launch_day": np.arange(0, 366, 6), "initial.raan_deg": np.arange(0, 360, 6)}
    with jax.default_device("cpu"):
        expected = lt.sweep(mission, over, exact=0)
    assert not accelerated and expected["converged"].all()
    xr.testing.assert_allclose(lt.sweep(mission, over, exact=0)["cost"], expected["cost"], 1e-6)
    assert accelerated == {"solve_cells"}


@needs_accelerator
def test_an_exact_sweep_takes_the_accelerator_only_if_it_is_given_a_batch(accelerated):
    mission = lt.Mission.load("geo-short")
    over = {"spacecraft.mass_kg": mission.model.spacecraft.mass_kg * np.linspace(1, 1.001, 80)}
    expected = lt.sweep(mission, over)
    assert not accelerated and expected["converged"].all()
    xr.testing.assert_allclose(lt.sweep(mission, over, batch=16)["cost"], expected["cost"], 1e-7)
    assert accelerated == {"stretches"}


@needs_accelerator
def test_vmap_and_grad_give_the_closed_form():
    def fuel(distance):
        return -lt.solve(CART, Cart(distance), guess=lt.Guess([4.0, 2.0, -1.0])).payoff

    distances = np.linspace(0.1, 0.24, 1000)
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(fuel)))(distances)
    assert values.device.platform != "cpu"
    np.testing.assert_allclose(values, 1 - np.sqrt(1 - 4 * distances), atol=1e-8)
    np.testing.assert_allclose(slopes, 2 / np.sqrt(1 - 4 * distances), rtol=1e-6)
    assert jax.grad(fuel)(0.16) == pytest.approx(2 / 0.6, rel=1e-6)
