"""The root search of `Shooting.find_root`, cut into walks so that many searches share lanes.

Members need different numbers of flows, and few of them a Jacobian. So flows are batched with
flows and Jacobians with Jacobians, and the steps of a flow go to the host as they are made.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax._types import Numeric, PyTree
from lt_jax.control.flow.dynamics import Mode, Point
from lt_jax.control.flow.integration import Flow, Mesh, Stride
from lt_jax.control.flow.path_checks import tests_of
from lt_jax.control.flow.sensitivity import Row, Tangent, push_step
from lt_jax.control.flow.shapes import check_shapes
from lt_jax.control.results import RESULTS, code_of
from lt_jax.control.runtime import lanes
from lt_jax.control.runtime.kernel import Kernel
from lt_jax.control.runtime.walk import Course, Walk
from lt_jax.control.shooting.newton import Search, is_over, judge, propose
from lt_jax.control.shooting.system import Shooting


class _Turn(NamedTuple):
    """The next evaluation of a search."""

    search: Search
    y: Array
    first: Stride


def _turn(shooting: Shooting, search: Search) -> _Turn:
    return _Turn(search, y := propose(search), Flow.begin(*shooting.flow(y)))


@Kernel
def _first_stride(shooting: Shooting, y: Array) -> Stride:
    check_shapes(shooting.dynamics, shooting.unpack(y)[0].size)
    return Flow.begin(*shooting.flow(y))


class _Evaluation(Walk):
    """One flow of a root search as a `Walk`. At its end the search judges the residual."""

    shooting: Shooting
    turn: _Turn

    @property
    def _flow(self) -> Flow:
        return self.shooting.flow(self.turn.y)[0]

    def step(self, carry: Stride, row: PyTree) -> tuple[Stride, tuple]:
        stride = self._flow.advance(carry)
        return stride, stride[:5]

    def running(self, carry: Stride) -> Array:
        return self._flow.running(carry)

    def end(self, carry: Stride) -> tuple:
        shooting, (search, y, first), result = self.shooting, self.turn, self._flow.result(carry)
        residual = shooting.conditions(y, carry.z, (first.mode, carry.mode))
        residual = jnp.where(result == RESULTS.successful, residual, jnp.nan)
        search, wanted = judge(search, y, residual, shooting.options.tolerance)
        over = is_over(search, shooting.options.tolerance, shooting.options.max_iterations)
        answer = shooting.answer(search.y, carry.z, shooting.result(search, result))
        model = shooting.simplified()
        tangents = jax.vmap(lambda dy: model.launch_tangent(y, dy)[1:])(jnp.eye(y.size))
        return _turn(shooting, search), wanted, tangents, over, answer


class _Jacobian(Walk):
    """The shooting Jacobian as a `Walk`: every column, along the steps of the flow from `y`."""

    shooting: Shooting
    search: Search
    y: Array
    arrival: Point
    modes: tuple[Mode, Mode]

    def _tangent(self, dots: tuple) -> Tangent:
        return Tangent(jax.tree.map(lambda _: None, self.shooting.simplified().dynamics), *dots)

    def step(self, carry: tuple, row: Row) -> tuple[tuple, None]:
        model = self.shooting.simplified()

        def column(dots: tuple) -> tuple:
            solver = model.options.jacobian_solver
            return push_step(model.dynamics, solver, row, self._tangent(dots))[1:]

        return jax.vmap(column)(carry), None

    def end(self, carry: tuple) -> _Turn:
        def column(dy: Array, dots: tuple) -> Array:
            there = self.y, self.arrival, self.modes
            return self.shooting.simplified().residual_tangent(*there, dy, self._tangent(dots))

        jacobian = jax.vmap(column, out_axes=1)(jnp.eye(self.y.size), carry)
        return _turn(self.shooting, self.search._replace(jacobian=jacobian))


def search_in_lanes(
    shooting: Shooting, y: Numeric, search: Search
) -> tuple[Numeric, Search, tuple | None]:
    """Search for as long as there is a batch to share.

    Returns the point and the state from which to go on alone; and the solve's results, if it ended.
    """
    if not lanes.are_open():
        return y, search, None
    turn = _Turn(search, y, _first_stride(shooting, y))
    while lanes.share(flow := Course(_Evaluation(shooting, turn), turn.first)):
        following, wanted, tangents, over, answer = flow.end
        mesh = _mesh(flow, shooting.options.max_steps + 1)
        if wanted:
            modes = flow.first.mode, flow.carry.mode
            walk = _Jacobian(shooting, following.search, turn.y, flow.carry.z, modes)
            if not lanes.share(
                along := Course(walk, tangents, Row.of(mesh, np.arange(flow.carry.steps)))
            ):
                break
            following = along.end
        dynamics = shooting.dynamics
        solved = over and answer[0] == np.asarray(code_of(RESULTS.successful))
        if solved and (tests_of(dynamics) or dynamics.problem.running_cost):
            # Lanes end with the last point. What is read along the path needs that flow again.
            last = following.search
            again = last._replace(
                residual=np.ones_like(last.y), evaluations=turn.search.evaluations
            )
            return last.y, again._replace(renew=np.True_), None
        if over:
            # On the host, the mesh's padding takes no memory.
            answer, search = jax.device_put((answer, following.search))
            return y, search, (*answer, jax.tree.leaves(mesh), search, None)
        turn = following
    return turn.y, turn.search, None


def _mesh(flow: Course, rows: int) -> Mesh:
    """The mesh of a flow that ran in a batch. A rejected attempt repeats the row before it."""
    counts, *columns = flow.kept

    def filled(first: np.ndarray, column: np.ndarray, shift: int) -> Numeric:
        whole = np.zeros((rows, *column.shape[1:]), column.dtype)
        whole[shift], whole[counts + shift] = first, column
        return whole

    return Mesh(flow.carry.steps, *map(filled, flow.first[1:5], columns, (0, 0, 0, -1)))
