"""A problem that is restated in other units has the same solution, by the same method."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lt_jax as lt
from benchmarks.classic_problems import CLASSICS
from lt_jax.control.flow.phases import bind, bind_phases
from lt_jax.control.flow.steering.traits import traits_of
from lt_jax.control.search.sizes import units_of
from tests.control.restated import MIXED, SI, TINY, Sizes, restated, with_constants

SIZES = pytest.mark.parametrize("sizes", [TINY, SI, MIXED], ids=["tiny", "si", "mixed"])
FREE = lt.Box(-jnp.inf, jnp.inf)
problem_of = functools.cache(restated)


@functools.cache
def solved(name, sizes):
    return lt.solve(problem_of(name), sizes)


@pytest.mark.parametrize("name", ["hypersensitive-10000", "linear-tangent", "goddard-limited"])
def test_a_problem_near_one_is_left_as_it_is(name):
    assert units_of(bind_phases(CLASSICS[name](jnp).problem(), 1.0)) is None


@pytest.mark.parametrize("name", ["bryson-denham", "catenary", "goddard"])
def test_the_units_follow_those_of_the_statement(name):
    def ratios(a):
        (units,) = units_of(bind_phases(problem_of(name), a))
        found = units.time / a.time, units.cost / a.cost, units.control / a.control
        conditions = np.append(units.terminal, units.constraints) / a.condition
        return np.log2(
            np.hstack([*found, units.state / np.resize(a.state, units.state.size), conditions])
        )

    assert np.ptp([ratios(a) for a in (TINY, SI, MIXED)], axis=0).max() < 4


@pytest.mark.parametrize("name", ["catenary", "cart-in-a-plane", "consumption"])
def test_constants_of_mixed_sizes_hide_no_trait_of_a_control(name):
    plain = traits_of(bind(problem_of(name), Sizes()))
    for sizes in (MIXED, Sizes((1e7, 1e-6), 1e7, 1e-12, 1e-8)):
        assert traits_of(bind(with_constants(problem_of(name), sizes), sizes))[:6] == plain[:6]


@SIZES
def test_everything_comes_back_in_the_stated_units(sizes):
    """The quickest stop from 1 switches at t = 1, and has the costate (−1, t − 1)."""
    solution, (state, time, cost, control, *_) = solved("fastest-cart", sizes), sizes
    assert (solution.method, solution.certificate.status) == ("shooting", "certified")
    state, t = np.array(state), 0.5 * time
    pairs = [
        (solution.payoff / cost, -2),
        (solution.final_time / time, 2),
        (solution.event_times / time, [1]),
        (solution.final_state / state, [0, 0]),
        (solution.final_costate * state / cost, [-1, 1]),
        (solution.guess.costate * state / cost, [-1, -1]),
        (solution.mesh.points[0, :2] / state, [1, 0]),
        (solution.state(t) / state, [0.875, -0.5]),
        (solution.costate([t])[0] * state / cost, [-1, -0.5]),
        (solution.u(t) / control, [-1]),
        (solution.control(t) * time / state, [0, -1]),
        (solution.switching_function(t) * time * control / cost, [-0.5]),
        (solution.hamiltonian(t) * time / cost, 1),
        (solution.to_dataset()["time"][-1] / time, 2),
    ]
    for found, wanted in pairs:
        np.testing.assert_allclose(found, wanted, atol=1e-8)
    assert solution.args == sizes


def test_new_units_compile_nothing(compilations):
    problem = problem_of("fastest-cart")
    lt.solve(problem, TINY._replace(p=1.1), guess=solved("fastest-cart", TINY))
    with compilations() as count:
        first = lt.solve(problem, sizes := SI._replace(time=1e3, cost=1e-20))
        warm = lt.solve(problem, sizes._replace(p=1.21), guess=first)
    assert count == [0]
    assert float(warm.payoff) / sizes.cost == pytest.approx(-2.2, abs=1e-8)


def test_a_guess_is_in_the_stated_units():
    earlier = solved("fastest-cart", MIXED).guess
    guess = lt.Guess(1.1 * earlier.costate, 1.9 * MIXED.time, units=earlier.units)
    problem = problem_of("fastest-cart")
    assert lt.solve(problem, MIXED, guess=guess).payoff / MIXED.cost == pytest.approx(-2, abs=1e-8)
    with pytest.raises(lt.InputError, match="3 costates for 2 states"):
        lt.solve(problem, MIXED, guess=dataclasses.replace(guess, costate=np.ones(3)))


def test_a_scaled_solution_is_continued():
    problem, seen = problem_of("fastest-cart"), []
    far = lt.continuation(
        lambda s: (problem, MIXED._replace(p=1 + 3 * s)),
        solved("fastest-cart", MIXED),
        callback=lambda s, solution: seen.append(solution.final_time / np.sqrt(1 + 3 * s)),
    )
    assert far.payoff / MIXED.cost == pytest.approx(-4, abs=1e-8)
    np.testing.assert_allclose(seen, 2 * MIXED.time, rtol=1e-8)


def test_a_scaled_solve_is_batched_and_differentiated():
    guess, p = solved("fastest-cart", MIXED), np.array([0.9, 1.2])

    def cost(p):
        return -lt.solve(problem_of("fastest-cart"), MIXED._replace(p=p), guess=guess).payoff

    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(cost)))(p), MIXED.cost / p**0.5, rtol=1e-8)


@pytest.mark.slow
@SIZES
@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("cart-in-a-plane", "shooting"),
        pytest.param("hypersensitive-10000", "multiple shooting", marks=pytest.mark.longest),
        pytest.param("bryson-denham", "multiple shooting", marks=pytest.mark.longest),
    ],
)
def test_a_classic_in_other_units(name, method, sizes):
    solution = solved(name, sizes)
    assert -solution.payoff / sizes.cost == pytest.approx(CLASSICS[name](jnp).exact, rel=1e-8)
    assert solution.method == method
    if name == "bryson-denham":
        arcs = solution.active_intervals[0] / sizes.time
        np.testing.assert_allclose(arcs, [[1 / 3, 2 / 3]], atol=1e-6)


@pytest.mark.slow
@pytest.mark.longest
def test_each_member_of_a_batch_with_no_guess_has_its_own_units():
    sizes = jax.tree.map(lambda *each: jnp.array(each), TINY, SI, MIXED)
    batch = jax.jit(jax.vmap(lambda a: lt.solve(problem_of("least-effort"), a)))(sizes)
    np.testing.assert_allclose(batch.payoff / sizes.cost, -6, rtol=1e-6)
    np.testing.assert_allclose(batch[2].state(MIXED.time / 2)[0], MIXED.state[0] / 2, rtol=1e-5)


@functools.cache
def walks():
    """Walk to 1, jump by a free k at the price k²/2, and walk on to 3 by t = 1: k is 3/2."""

    def walk(goal, **given):
        return lt.Problem(
            lambda t, x, lam, u, a: lam @ u * a["in"].state[0] / a["in"].control / a["in"].time,
            controls=FREE,
            running_cost=effort,
            terminal=lambda t, x, a: x - goal * a["in"].state[0],
            **given,
        )

    def effort(t, x, u, a):
        return a["in"].cost / a["in"].time * (u[0] / a["in"].control) ** 2 / 2

    def jump(a):
        return a["k"] / a["in"].state[1]

    return lt.chain(
        walk(1, initial_state=[0.0]),
        walk(
            3,
            payoff=lambda t, x, a: -a["in"].cost * jump(a) ** 2 / 2,
            final_time=lambda a: a["in"].time,
        ),
        links=[lambda t, x, a: x + jump(a) * a["in"].state[0]],
    )


@pytest.mark.slow
@pytest.mark.longest
@SIZES
def test_a_chain_with_a_free_parameter(sizes):
    unit = sizes.state[1]
    solution = lt.solve(walks(), {"in": sizes, "k": unit}, free={"k": (0, 5 * unit)})
    assert (solution.method, solution.certificate.status) == ("multiple shooting", "certified")
    found = solution.payoff / sizes.cost, solution.args["k"] / unit
    np.testing.assert_allclose(found, [-2.25, 1.5], rtol=1e-8)
    np.testing.assert_allclose(solution.phases[0].final_time / sizes.time, 2 / 3, rtol=1e-8)
    states = solution.state(np.array([1 / 3, 5 / 6]) * sizes.time) / sizes.state[0]
    np.testing.assert_allclose(states, [[0.5], [2.75]], rtol=1e-8)


@pytest.mark.slow
def test_a_free_parameter_that_is_given_as_zero_is_shot_to_its_distant_bound():
    """The least effort over a distance d in a time T is d² / (2 T)."""
    problem = lt.Problem(
        lambda t, x, lam, u, a: lam @ u,
        controls=FREE,
        running_cost=lambda t, x, u, a: u[0] ** 2 / 2,
        initial_state=lambda a: a["start"] * jnp.ones(1),
        terminal=lambda t, x, a: x - 8e5,
        final_time=3e3,
    )
    solution = lt.solve(problem, {"start": 0.0}, free={"start": (-1e5, 2e5)})
    assert solution.method != "collocation" and solution.certificate.status == "certified"
    found = solution.args["start"], -solution.payoff
    np.testing.assert_allclose(found, [2e5, 6e5**2 / 6e3], rtol=1e-9)


@pytest.mark.slow
def test_a_maximised_hamiltonian_in_si_units():
    """Bryson and Ho's largest orbit, from 1 au."""
    length, time = 1.496e11, 5.023e6
    speed = length / time

    def hamiltonian(t, x, lam, throttle, _):
        r, u, v = x
        drift = jnp.array([u, v**2 / r - length * speed**2 / r**2, -u * v / r])
        push = 0.1405 * speed / (time - 0.0749 * t)
        return lam @ drift + throttle * push * jnp.linalg.norm(lam[1:])

    problem = lt.Problem(
        hamiltonian,
        initial_state=[length, 0, speed],
        terminal=lambda t, x, _: jnp.array([x[1], x[2] - speed * (length / x[0]) ** 0.5]),
        payoff=lambda t, x, _: x[0],
        final_time=3.32 * time,
    )
    solution = lt.solve(problem)
    assert solution.payoff / length == pytest.approx(1.5252777, abs=1e-7)
    assert solution.certificate.status == "certified"
    assert lt.multistart(problem, starts=16)[0].payoff == pytest.approx(float(solution.payoff))


@pytest.mark.slow
@pytest.mark.longest
def test_a_switched_and_gated_throttle_in_small_units():
    """A cart goes 0.16 in unit time on 0.4 of fuel; a gate in the coast changes nothing."""
    length, time = 1e-6, 1e-3
    push = length / time**2
    problem = lt.Problem(
        lambda t, x, lam, throttle, _: lam[0] * x[1] + throttle * (push * abs(lam[1]) + lam[2]),
        initial_state=np.zeros(3),
        terminal=lambda t, x, _: jnp.array([x[0] - 0.16 * length, x[1]]),
        payoff=lambda t, x, _: -x[2],
        final_time=time,
        gates=[lt.Gate(lambda t, x, _: (t - 0.3 * time) * (t - 0.4 * time))],
        switching=lt.Switching(),
    )
    solution = lt.solve(problem)
    assert solution.payoff / time == pytest.approx(-0.4, abs=1e-8)
    np.testing.assert_allclose(solution.event_times / time, [0.2, 0.3, 0.4, 0.8], atol=1e-8)
