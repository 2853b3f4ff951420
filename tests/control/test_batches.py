"""Batches give what single solves do: under `vmap`, and in lanes that are refilled."""

import logging
import re
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lt_jax as lt
from lt_jax.control.runtime import devices, lanes, lockstep, pool
from lt_jax.control.runtime.walk import Course, Walk, stretches
from tests.control.problems import BRYSON_HO, CART, Cart, Engine

DEVICE = jax.devices()[0]
GUESS = lt.Guess([4.0, 2.0, -1.0])
DISTANCES = np.array([0.1, 0.16, 0.3, 0.2, np.nan, 0.12, 0.18, 0.22, 0.14, 0.24, 0.11])
"""Beyond 0.25 the cart cannot arrive."""
with np.errstate(invalid="ignore"):
    FUEL = 1 - np.sqrt(1 - 4 * DISTANCES)

# Its own function keeps its programs apart from those that other tests compile for a CPU.
LOCKED_CART = eqx.tree_at(lambda p: p.hamiltonian, CART, lambda *given: CART.hamiltonian(*given))


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    monkeypatch.setattr(lockstep, "FORCED", True)


@pytest.fixture
def runs(caplog):
    caplog.set_level(logging.INFO, "lt_jax.batch")
    return lambda: [r.args[0] for r in caplog.records if r.levelno == logging.INFO]


def push(distance, problem=LOCKED_CART):
    return lt.solve(problem, Cart(distance), guess=GUESS, throw=False)


def test_lanes_in_lockstep_give_the_closed_form_and_a_bad_member_spoils_none(as_on_a_gpu, runs):
    tasks = [lambda i=i: (i, push(DISTANCES[i])) for i in range(len(DISTANCES))]
    found = dict(lanes.together(tasks, 4, DEVICE))
    np.testing.assert_allclose([-found[i].payoff for i in sorted(found)], FUEL, atol=1e-8)
    assert runs()[0].shared > 30 and runs()[0].useful > 0.5 * runs()[0].lane_steps
    alone = push(DISTANCES[0])
    assert found[0].search.evaluations == alone.search.evaluations
    np.testing.assert_allclose(found[0].event_times, [FUEL[0] / 2, 1 - FUEL[0] / 2], atol=1e-8)
    np.testing.assert_allclose(found[0].state([0.3, 1.0]), alone.state([0.3, 1.0]), atol=1e-9)
    assert found[4].message == push(np.nan).message


@pytest.mark.slow
def test_vmap_in_lockstep_gives_the_closed_form_and_its_derivative(as_on_a_gpu):
    fuel, slope = jax.jit(jax.vmap(jax.value_and_grad(lambda d: -push(d).payoff)))(DISTANCES)
    np.testing.assert_allclose(fuel, FUEL, atol=1e-8)
    solved = np.isfinite(FUEL)
    np.testing.assert_allclose(slope[solved], 2 / (1 - FUEL[solved]), rtol=1e-6)
    assert np.isnan(slope[~solved]).all()


@pytest.mark.slow
def test_second_derivatives_of_a_batch_give_the_closed_form():
    bends = jax.vmap(jax.hessian(lambda d: -push(d, CART).payoff))(DISTANCES[:2])
    np.testing.assert_allclose(bends, 4 / (1 - FUEL[:2]) ** 3, rtol=1e-6)


@pytest.mark.slow
def test_a_member_of_a_batch_has_every_method():
    batch = jax.jit(jax.vmap(partial(push, problem=CART)))(DISTANCES)
    member, alone = batch[1], push(DISTANCES[1], CART)
    assert member.converged and not batch[2].converged and "stopped falling" in batch[2].message
    assert repr(member) == repr(alone) and batch[-1].payoff == pytest.approx(-FUEL[-1])
    np.testing.assert_allclose(member.event_times, [0.2, 0.8], atol=1e-8)
    for name in ("state", "costate", "throttle", "control", "hamiltonian", "switching_function"):
        np.testing.assert_allclose(getattr(member, name)(0.1), getattr(alone, name)(0.1), atol=1e-8)
    assert lt.solve(CART, Cart(0.17), guess=member).converged
    assert batch[:2].payoff.shape == (2,) and len(list(batch)) == len(DISTANCES)
    with pytest.raises(IndexError):
        batch[len(DISTANCES)]
    with pytest.raises(TypeError, match="not a batch"):
        member[0]
    for misuse in (
        lambda: batch.state(0.5),
        lambda: batch.event_times,
        lambda: lt.solve(CART, Cart(), guess=batch),
    ):
        with pytest.raises(lt.InputError, match=r"solution\[0\]"):
            misuse()


class Sum(Walk):
    weight: float

    def step(self, carry, row):
        return (carry + self.weight * row,) * 2


def running_sum(length):
    course = Course(Sum(float(length)), np.float64(0), np.arange(float(length)))
    return length, lanes.finish(course).kept


def assert_sums(lengths, width):
    found = list(lanes.together((partial(running_sum, n) for n in lengths), width, DEVICE))
    assert sorted(n for n, _ in found) == sorted(lengths)
    for n, sums in found:
        np.testing.assert_array_equal(sums, n * np.cumsum(np.arange(n)))


def test_lanes_are_refilled_so_that_a_long_walk_holds_up_no_other(runs):
    assert_sums([5000, 0, *[pool.STRETCH * 2] * 150], 8)
    assert runs()[0].useful > 0.9 * runs()[0].lane_steps


@pytest.mark.parametrize(("most", "left"), [(5, 4), (0, 1)])
def test_the_batch_halves_when_memory_runs_out(monkeypatch, runs, most, left):
    calls = []

    def short_of_memory(walks, *rest):
        calls.append(len(walks.weight))
        if calls[1:] and len(walks.weight) > most:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return stretches(walks, *rest)

    monkeypatch.setattr(pool, "stretches", short_of_memory)
    assert_sums(range(200, 240), 16)
    assert runs()[0].lanes == left


def test_the_batch_is_bounded_by_memory():
    assert lanes.affordable(4, DEVICE) == 4
    assert 1 <= lanes.affordable(10**9, DEVICE) < devices.memory_bytes(DEVICE) / 2**20


def test_an_accelerator_gets_only_the_batches_that_are_asked_for_and_fill_its_lanes():
    class Gpu:
        platform = "gpu"

    alone, asked = devices.Batching(1, [DEVICE]), devices.Batching(256, [Gpu()])
    assert devices.batching(10**6).lanes == 1
    with devices.placed(asked):
        assert devices.batching(128) == asked and devices.batching(127) == alone
    with devices.placed(asked._replace(lanes=1)):
        assert devices.batching(128) == alone and devices.worker_device() is asked.devices[0]


def test_random_starts_in_lanes_find_the_same_optimum(runs):
    with devices.placed(devices.Batching(8, [DEVICE])):
        assert lt.solve(BRYSON_HO, Engine()).payoff == pytest.approx(1.5252777, abs=1e-7)
    assert runs()[0].shared > 32


@pytest.mark.slow
@pytest.mark.longest
def test_every_batched_kernel_of_a_mission_lowers_for_gpus_and_tpus(monkeypatch):
    mission, courses = lt.Mission.load("gto-real"), {}
    result = mission.solve()

    def alone(course):
        courses[type(course.walk).__name__] = course
        return course.alone()

    monkeypatch.setattr(lanes, "are_open", lambda: True)
    monkeypatch.setattr(lanes, "share", alone)
    mission.set({"spacecraft.thrust_n": 0.3501}).solve(guess=result)
    assert {*courses} == {"_Evaluation", "_Jacobian", "_Sampling", "_Flight"}
    monkeypatch.setattr(lockstep, "FORCED", True)
    for course in courses.values():
        given = course.walk, course.first, *course.ahead(pool.STRETCH)
        arrays, rest = eqx.partition(given, eqx.is_array_like)
        shapes = jax.tree.map(
            lambda x: jax.ShapeDtypeStruct((8, *np.shape(x)), jnp.result_type(x)), arrays
        )

        def kernel(arrays, rest=rest):
            return jax.tree.leaves(stretches.__wrapped__(*eqx.combine(arrays, rest)))

        text = jax.export.export(jax.jit(kernel), platforms=["cuda", "tpu"])(shapes).mlir_module()
        calls = {*re.findall(r"custom_call @(\w+)", text)}
        assert not [name for name in calls if re.search("callback|lapack|cpu", name)]
        assert "mhlo.fusion" not in text and "32769x" not in text  # nor the rows of a mesh
