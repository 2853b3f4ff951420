"""Path constraints of the direct method, and the slope of its optimum."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lt_jax as lt

BRYSON_DENHAM = lt.DirectProblem(
    lambda t, x, u, parameters, limit: jnp.array([x[1], u[0], u[0] ** 2 / 2]),
    initial_state=jnp.array([0.0, 1.0, 0.0]),
    terminal=lambda t, x, parameters, limit: jnp.array([x[0], x[1] + 1]),
    payoff=lambda t, x, parameters, limit: -x[2],
    constraints=[lambda t, x, parameters, limit: limit - x[0]],
    final_time=1.0,
    free_times=False,
)
GUESS = lt.ControlTable(np.linspace(0, 1, 32), np.zeros((31, 1)))


@pytest.mark.slow
def test_a_limit_holds_between_the_nodes_and_has_its_price():
    solution = lt.solve_direct(BRYSON_DENHAM, 1 / 9, guess=GUESS)
    assert 4 < -solution.payoff < 4.02  # the cost is 4 / (9 limit)
    assert BRYSON_DENHAM.flow(solution.table.refined(20), 1 / 9)[:, 0].max() < 1 / 9 + 1e-8
    slope = jax.grad(lambda limit: solution.payoff_at(BRYSON_DENHAM, limit))(1 / 9)
    assert float(slope) == pytest.approx(36, rel=0.01)


def test_the_gradient_method_refuses_limits():
    with pytest.raises(lt.InputError, match="slp"):
        lt.solve_direct(BRYSON_DENHAM, 1 / 9, guess=GUESS, optimiser="gradient")
