"""The integrator, the rewriting that makes it fast, and averaging."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lt_jax as lt
from lt_jax.control.flow.events import NO_EVENT, first_event
from lt_jax.control.flow.gauss import Collocation
from lt_jax.control.flow.integration import Flow
from lt_jax.control.flow.phases import bind
from lt_jax.control.runtime.rewriting.fusion import fused, stored


def test_collocation_is_a_diffrax_solver():
    times = jnp.linspace(0, 20, 7)
    found = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, _: jnp.array([y[1], -y[0]])),
        Collocation(),
        0,
        20,
        0.1,
        jnp.array([0.0, 1.0]),
        stepsize_controller=diffrax.PIDController(rtol=1e-12, atol=1e-12),
        saveat=diffrax.SaveAt(ts=times),
    )
    np.testing.assert_allclose(found.ys[:, 0], np.sin(times), atol=1e-10)


def test_a_stored_array_has_the_same_values_and_derivatives():
    def slopes(keep):
        gradient = jax.grad(lambda z: jnp.sum(keep(jnp.sin(z)) ** 3))
        return jax.jit(jax.vmap(jax.jacfwd(gradient)))(np.arange(6.0).reshape(2, 3))

    np.testing.assert_allclose(slopes(stored), slopes(lambda z: z), rtol=1e-14)


def test_a_flow_leaves_nothing_of_the_longer_one_whose_mesh_it_overwrites():
    problem = lt.Problem(
        lambda t, x, costate, u, args: costate[0] * x[1] - costate[1] * x[0],
        initial_state=jnp.array([0.0, 1.0]),
        final_time=1.0,
        terminal=lambda t, x, args: x[:1],
        payoff=lambda t, x, args: x[1],
    )

    @jax.jit
    def run(end, used):
        options = lt.Options(max_step=0.5, max_steps=32)
        return Flow(bind(problem, None), options, jnp.zeros(()), end).run(jnp.ones(4), used)[0]

    long, short = run(9.0, None), run(2.0, None)
    assert long.count > short.count > 0
    for again, fresh in zip(*map(jax.tree.leaves, (run(2.0, long), short)), strict=True):
        np.testing.assert_allclose(again, fresh, rtol=1e-13)


MATRIX = np.arange(18.0).reshape(3, 6)
FUNCTIONS = [
    lambda t, z: jax.grad(lambda z: jnp.linalg.norm(jnp.cross(z[:3], z[3:])) * jnp.sin(t))(z),
    lambda t, z: jnp.concatenate([MATRIX @ z, z[:3] @ jnp.outer(z[3:], z[:2]), z[::-2]]),
    lambda t, z: jnp.where(z > 0, z**2, t).reshape(2, 3).T.sum(axis=0) + jnp.max(z),
    lambda t, z: jnp.linalg.solve(jnp.eye(3) * 9 + jnp.outer(z[:3], z[:3]), z[3:]).at[1].set(t),
    lambda t, z: jnp.array([jnp.mean(jnp.cos(jnp.linspace(0, t, 50)) * z[0]), z[jnp.argmin(z)], 1]),
    lambda t, z: jax.lax.cond(t > 0, jnp.sort, jax.nn.softplus, z) * jnp.arange(6),
]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_unrolling_changes_no_value(function):
    random = np.random.default_rng(0)
    t, z = random.normal(size=5), random.normal(size=(5, 6))
    unrolled = jax.jit(jax.vmap(fused(function)))(t, z)
    np.testing.assert_allclose(unrolled, jax.jit(jax.vmap(function))(t, z), rtol=1e-12, atol=1e-14)


def test_a_loop_that_is_cut_into_pieces_changes_no_derivative(monkeypatch):
    def energy(z, weight):
        return jnp.sum(jnp.sin(weight * z) * jnp.roll(z, 1)) / jnp.linalg.norm(z)

    def hessians(function):
        return jax.jit(jax.vmap(jax.hessian(function), (0, None)))(z, 0.7)

    monkeypatch.setattr("lt_jax.control.runtime.rewriting.loops.MOST_OPERATIONS", 200)
    z = np.random.default_rng(0).normal(size=(5, 6))
    np.testing.assert_allclose(hessians(fused(energy)), hessians(energy), rtol=1e-11, atol=1e-13)


@jax.jit
def scan_dip(centre, width):
    def sample(u):
        return (jnp.hypot(0.05, u - centre) - jnp.hypot(0.05, width))[None]

    return first_event(sample, jnp.array(NO_EVENT))


@given(st.floats(0.02, 0.98), st.floats(-5.9, -2))
def test_no_grazing_dip_is_missed(centre, exponent):
    found = scan_dip(centre, 10**exponent)
    assert found.event == 0
    assert (centre - found.root) / 10**exponent == pytest.approx(1, abs=0.02)


def test_averaging_a_users_problem():
    """x' = ε u cos t with |u| ≤ 1 gains 2ε/π a radian."""
    problem = lt.Problem(
        lambda t, x, lam, throttle, rate: throttle * rate * jnp.abs(lam[0] * jnp.cos(t)),
        initial_state=[0.0],
        terminal=lambda t, x, rate: x - 1,
        payoff=lambda t, x, rate: -t * rate,
    )
    mean = lt.solve(lt.average(problem, 2 * np.pi, nodes=256), 0.01, guess=lt.Guess([1.0], 100.0))
    assert mean.final_time == pytest.approx(50 * np.pi, rel=1e-4)
