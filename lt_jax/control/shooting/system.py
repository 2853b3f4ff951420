"""Single shooting over a phase, as a square system in the unknowns."""

from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from lt_jax._types import PyTree
from lt_jax.control.flow.dynamics import Dynamics, Mode, Point, split
from lt_jax.control.flow.integration import Flow, Mesh
from lt_jax.control.flow.options import Options
from lt_jax.control.flow.path_checks import passes, tests_of
from lt_jax.control.flow.sensitivity import Tangent, push_forward
from lt_jax.control.problem import Scalar
from lt_jax.control.results import RESULTS, choose, code_of
from lt_jax.control.runtime.implicit import moving_jvp
from lt_jax.control.runtime.lockstep import in_turn_on_cpu
from lt_jax.control.runtime.rewriting.fusion import fused
from lt_jax.control.runtime.undefined import or_else
from lt_jax.control.shooting.conditions import End, departure_conditions, terminal_conditions
from lt_jax.control.shooting.newton import Search, find_root


class Shooting(eqx.Module):
    """Shooting from one end of the trajectory to the other.

    The unknowns y are the initial costate, then the final time if it may be free, then the
    departure parameters. Backwards, the final state and costate replace the initial costate.
    """

    dynamics: Dynamics
    options: Options
    backward: bool = eqx.field(default=False, static=True)

    @property
    def size(self) -> int:
        """The number of unknowns y, when shooting forwards."""
        problem = self.dynamics.problem
        free = problem.departure.size if problem.departure else 0
        return self.dynamics.sizes[0] + problem.may_end_freely + free

    def unpack(self, y: Array) -> tuple[Array, Scalar, Array]:
        """The costate (or final point), the final time and the departure parameters."""
        problem = self.dynamics.problem
        cut = y.size - (problem.departure.size if problem.departure else 0)
        fixed = problem.end(self.dynamics.args)
        if problem.may_end_freely:
            return y[: cut - 1], jnp.where(jnp.isnan(fixed), y[cut - 1], fixed), y[cut:]
        return y[:cut], fixed, y[cut:]

    @fused
    def launch(self, y: Array) -> tuple[Scalar, Point, Scalar]:
        """The time and point from which the flow runs, and the time to which it runs."""
        head, final_time, departure = self.unpack(y)
        t0, x0 = self.dynamics.problem.start(self.dynamics.args, departure)
        final_time = jnp.where(final_time >= t0, final_time, jnp.nan)
        if self.backward:
            return final_time, head, t0
        return t0, jnp.concatenate([x0, head]), final_time

    def at_end(self, y: Array, end: End, onward: Array | None = None) -> Array:
        """The `terminal_conditions`, with a row that holds the final time if that is fixed."""
        head, final_time, _ = self.unpack(y)
        conditions = terminal_conditions(self.dynamics, end, onward)
        if not self.dynamics.problem.may_end_freely:
            return conditions
        # While the final time is fixed, its unknown does nothing but follow it.
        return conditions.at[-1].add(y[head.size] - final_time)

    def conditions(self, y: Array, arrival: Point, modes: tuple[Mode, Mode]) -> Array:
        """The residual, given the point at which the flow arrived, and its first and last mode."""
        t0, z0, t1 = self.launch(y)
        ends = End(t0, z0, modes[0]), End(t1, arrival, modes[1])
        start, end = ends[::-1] if self.backward else ends
        departure = self.unpack(y)[2]
        parts = [self.at_end(y, end), departure_conditions(self.dynamics, departure, start)]
        if self.backward:
            x0 = self.dynamics.problem.start(self.dynamics.args, departure)[1]
            parts.append(split(start.z)[0] - x0)
        return jnp.concatenate(parts)

    def flow(self, y: Array) -> tuple[Flow, Point]:
        """The flow from y, and its first point."""
        t0, z0, t1 = self.launch(y)
        return Flow(self.dynamics, self.options, t0, t1), z0

    def residual(self, y: Array, used: Mesh | None = None) -> tuple[Array, tuple[Mesh, RESULTS]]:
        """The residual, NaN if the flow failed; and that flow, written over a `used` mesh."""
        mesh, result = Flow.run(*self.flow(y), used)
        residual = self.conditions(y, *_arrival(mesh))
        return jnp.where(result == RESULTS.successful, residual, jnp.nan), (mesh, result)

    def simplified(self) -> "Shooting":
        """The cheaper model of the root search's approximate Jacobian."""
        return Shooting(self.dynamics.simplified(), self.options, self.backward)

    def _jvp(self, method: Callable, primals: tuple, dots: tuple, d_dynamics: PyTree) -> PyTree:
        def moved(given: tuple) -> PyTree:
            return method(Shooting(given[0], self.options, self.backward), *given[1:])

        return moving_jvp(moved, (self.dynamics, *primals), (d_dynamics, *dots))

    def launch_tangent(self, y: Array, dy: Array, d_dynamics: PyTree = None) -> Tangent:
        """The change in the launch, for a change in y and in the dynamics."""
        d_dynamics = d_dynamics or jax.tree.map(lambda _: None, self.dynamics)
        return Tangent(d_dynamics, *self._jvp(Shooting.launch, (y,), (dy,), d_dynamics))

    def residual_tangent(
        self, y: Array, arrival: Point, modes: tuple[Mode, Mode], dy: Array, tangent: Tangent
    ) -> Array:
        """The change in the residual, given the tangent at the end of the flow."""
        conditions = partial(Shooting.conditions, modes=modes)
        return self._jvp(conditions, (y, arrival), (dy, tangent.z0), tangent.dynamics)

    def tangent(
        self, y: Array, mesh: Mesh, dy: Array, d_dynamics: PyTree = None, *, exact: bool
    ) -> tuple[Array, Array, Array]:
        """The change in the residual and in the mesh, for a change in y and in the dynamics.

        Unless `exact`, it comes from the cheaper solver, and for the mesh's last row alone.
        """
        solver = self.options.solver if exact else self.options.jacobian_solver
        first = self.launch_tangent(y, dy, d_dynamics)
        dt, dz = push_forward(self.dynamics, solver, mesh, first, keep=exact)
        last = first._replace(z0=dz[mesh.count] if exact else dz)
        return self.residual_tangent(y, *_arrival(mesh), dy, last), dt, dz

    def jacobian(self, y: Array, mesh: Mesh, *, exact: bool = False) -> Array:
        """∂residual/∂y, along the steps of the flow from y."""
        model = self if exact else self.simplified()
        columns = jax.vmap(lambda dy: model.tangent(y, mesh, dy, exact=exact)[0], out_axes=1)
        return columns(jnp.eye(y.size))

    def tangents(self, y: Array, mesh: Mesh, unravel: Callable, count: int) -> tuple:
        """The derivatives of a root y, and of its mesh's times and points, by `count` parameters θ.

        dy = −(∂R/∂y)⁻¹ ∂R/∂θ dθ, and `unravel` takes dθ to a change of the dynamics.
        """
        n = y.size

        def column(direction: Array) -> tuple[Array, Array, Array]:
            return self.tangent(y, mesh, direction[:n], unravel(direction[n:]), exact=True)

        residuals, *columns = in_turn_on_cpu(lambda: jax.vmap(column)(jnp.eye(n + count)))
        dy = -jnp.linalg.solve(residuals[:n].T, residuals[n:].T)
        return dy.T, *(jnp.tensordot(dy.T, c[:n], 1) + c[n:] for c in columns)

    def find_root(self, y: Array, search: Search) -> tuple[Search, Mesh, RESULTS]:
        """Go on with a search, whose next evaluation is at y."""
        unflown: tuple[Mesh, PyTree] = Flow.empty_mesh(*self.flow(y)), RESULTS.successful
        search, (mesh, last_flow) = find_root(
            lambda y, flown: self.residual(y, flown[0]),
            lambda y, flown: self.jacobian(y, flown[0]),
            (y, search, unflown),
            self.options.tolerance,
            self.options.max_iterations,
        )
        return search, mesh, self.vetted(self.result(search, last_flow), mesh)

    def vetted(self, result: RESULTS, mesh: Mesh) -> RESULTS:
        """`result`, unless it is a success whose path fails a test."""
        if tests := tests_of(self.dynamics):
            mesh = eqx.tree_at(lambda m: m.count, mesh, mesh.count * (result == RESULTS.successful))
            passed = passes(self.dynamics, self.options, mesh, tests)
            for sound, (_, failure) in zip(passed, tests, strict=True):
                result = choose(sound, result, failure)
        return result

    def result(self, search: Search, last_flow: RESULTS) -> RESULTS:
        """How a search ended."""
        size = jnp.max(jnp.abs(search.residual))
        spent = search.evaluations >= self.options.max_iterations
        result = choose(spent, RESULTS.max_iterations_reached, RESULTS.stalled)
        result = choose(jnp.isfinite(size), result, RESULTS.not_finite)
        telling = (last_flow == RESULTS.singular_arc) | (last_flow == RESULTS.max_steps_reached)
        result = choose(telling, last_flow, result)
        return choose(size <= self.options.tolerance, RESULTS.successful, result)

    def answer(
        self,
        y: Array,
        arrival: Point,
        result: RESULTS,
        missing: ArrayLike = jnp.nan,
        cost: ArrayLike = 0.0,
    ) -> tuple:
        """The result's code; the payoff and the end, `missing` on failure; and the unknowns."""
        found = _, final_time, _ = self.unpack(y)
        problem, (x, costate) = self.dynamics.problem, split(arrival)
        payoff = problem.payoff(final_time, x, self.dynamics.args) - cost
        end = payoff, final_time, problem.stated(x), problem.stated(costate)
        end = or_else(result == RESULTS.successful, end, missing)
        return code_of(result), end, found


def _arrival(mesh: Mesh) -> tuple[Point, tuple[Mode, Mode]]:
    return mesh.points[mesh.count], (mesh.modes[0], mesh.modes[mesh.count])
