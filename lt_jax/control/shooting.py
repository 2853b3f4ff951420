"""The boundary conditions of the maximum principle, as a square system in the unknowns."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optimistix as optx
from jaxtyping import Array

from lt_jax.control.dynamics import Dynamics, Mode, Point, split
from lt_jax.control.flow import Mesh, flow
from lt_jax.control.newton import Search, TrustRegionBroyden
from lt_jax.control.options import Options
from lt_jax.control.problem import Scalar, State
from lt_jax.control.results import RESULTS, choose
from lt_jax.control.rewriting.fusion import fused
from lt_jax.control.sensitivity import Tangent, push_forward


class End(NamedTuple):
    """One end of a trajectory."""

    t: Scalar
    z: Point
    mode: Mode


def terminal_conditions(dynamics: Dynamics, end: End) -> Array:
    """The terminal constraint ψ = 0 and transversality, without multipliers.

    With w = x and p = λ, or w = (x, t) and p = (λ, −H) for a free final time, the vector
    p − ∇payoff must be normal to the target. Its part along the target, and the least change in
    w that mends ψ, are orthogonal: their sum is zero only if both are.
    """
    w, p = split(end.z)
    if dynamics.problem.may_end_freely:
        w, p = jnp.append(w, end.t), jnp.append(p, -dynamics.hamiltonian(*end))
    values = _miss_and_payoff(dynamics, end.t, w)
    gradients = jax.jacfwd(_miss_and_payoff, 2)(dynamics, end.t, w)
    normals, miss, p = gradients[:-1], values[:-1], p - gradients[-1]
    gram = normals @ normals.T
    ignored = jnp.diag(gram) == 0
    multipliers = jnp.linalg.solve(gram + jnp.diag(ignored * 1.0), miss - normals @ p)
    return p + multipliers @ normals + jnp.sum(jnp.where(ignored, jnp.abs(miss), 0))


@fused
def _miss_and_payoff(dynamics: Dynamics, final_time: Scalar, w: Array) -> Array:
    problem, args, timed = dynamics.problem, dynamics.args, dynamics.problem.may_end_freely
    t, x = (w[-1], w[:-1]) if timed else (final_time, w)
    held = [jnp.isfinite(problem.end(args)) * (t - final_time)] if timed else []
    miss = jnp.ravel(jnp.asarray(problem.terminal(t, x, args)))
    return jnp.hstack([miss, *held, problem.payoff(t, x, args)])


@fused
def _start(dynamics: Dynamics, departure: Array) -> tuple[Scalar, State]:
    return dynamics.problem.start(dynamics.args, departure)


def departure_conditions(dynamics: Dynamics, departure: Array, start: End) -> Array:
    """Transversality at a free start: (λ, −H) is normal to each direction in which it can move."""
    if dynamics.problem.departure is None:
        return jnp.zeros(0)
    by_t, by_x = jax.jacfwd(_start, 1)(dynamics, departure)
    size = by_t**2 + jnp.sum(by_x**2, axis=0)
    product = split(start.z)[1] @ by_x - dynamics.hamiltonian(*start) * by_t
    return jnp.where(size == 0, departure, product / jnp.sqrt(jnp.where(size == 0, 1, size)))


class Shooting(eqx.Module):
    """Shooting from one end of the trajectory to the other.

    The unknowns y are the initial costate, then the final time if it may be free, then the
    departure parameters. Backwards, the final state and costate replace the initial costate.
    """

    dynamics: Dynamics
    options: Options
    backward: bool = eqx.field(default=False, static=True)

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

    def conditions(self, y: Array, arrival: Point, mesh: Mesh) -> Array:
        """The residual, given the point at which the flow arrived."""
        t0, z0, t1 = self.launch(y)
        ends = End(t0, z0, mesh.modes[0]), End(t1, arrival, mesh.modes[mesh.count])
        start, end = ends[::-1] if self.backward else ends
        head, final_time, departure = self.unpack(y)
        at_end = terminal_conditions(self.dynamics, end)
        if self.dynamics.problem.may_end_freely:
            # While the final time is fixed, its unknown does nothing but follow it.
            at_end = at_end.at[-1].add(y[head.size] - final_time)
        parts = [
            at_end,
            departure_conditions(self.dynamics, departure, start),
        ]
        if self.backward:
            x0 = self.dynamics.problem.start(self.dynamics.args, departure)[1]
            parts.append(split(start.z)[0] - x0)
        return jnp.concatenate(parts)

    def residual(self, y: Array) -> tuple[Array, tuple[Mesh, RESULTS]]:
        """The residual, NaN if the flow failed; and that flow."""
        mesh, result = flow(self.dynamics, self.options, *self.launch(y))
        residual = self.conditions(y, mesh.points[mesh.count], mesh)
        return jnp.where(result == RESULTS.successful, residual, jnp.nan), (mesh, result)

    def tangent(
        self, y: Array, mesh: Mesh, dy: Array, d_dynamics: Any, *, exact: bool
    ) -> tuple[Array, Array, Array]:
        """The change in the residual and in the mesh, for a change in y and in the dynamics.

        Unless `exact`, it comes from the cheaper solver, and for the mesh's last row alone.
        """
        moving = jax.tree.map(lambda dot: dot is not None, d_dynamics, is_leaf=lambda x: x is None)
        parameters, fixed = eqx.partition(self.dynamics, moving)

        def moved(parameters: Dynamics) -> Shooting:
            return Shooting(eqx.combine(parameters, fixed), self.options, self.backward)

        _, dots = jax.jvp(lambda p, y: moved(p).launch(y), (parameters, y), (d_dynamics, dy))
        solver = self.options.solver if exact else self.options.jacobian_solver
        dt, dz = push_forward(self.dynamics, solver, mesh, Tangent(d_dynamics, *dots), keep=exact)
        _, d_residual = jax.jvp(
            lambda p, y, z: moved(p).conditions(y, z, mesh),
            (parameters, y, mesh.points[mesh.count]),
            (d_dynamics, dy, dz[mesh.count] if exact else dz),
        )
        return d_residual, dt, dz

    def jacobian(self, y: Array, mesh: Mesh, *, exact: bool = False) -> Array:
        """∂residual/∂y, along the steps of the flow from y."""
        model = self if exact else Shooting(self.dynamics.simplified(), self.options, self.backward)
        still = jax.tree.map(lambda _: None, model.dynamics)
        columns = jax.vmap(lambda dy: model.tangent(y, mesh, dy, still, exact=exact)[0], out_axes=1)
        return columns(jnp.eye(y.size))

    def find_root(self, y: Array, warm: Array) -> tuple[Search, Mesh, RESULTS]:
        """Search from y. `warm` is a Jacobian from nearby, or NaN."""
        residual: Any = _residual
        found: optx.Solution = optx.root_find(
            residual,
            TrustRegionBroyden(0.0, self.options.tolerance, optx.max_norm),
            y,
            self,
            {"jacobian": _jacobian, "warm": warm, "max_evaluations": self.options.max_iterations},
            has_aux=True,
            max_steps=None,
            throw=False,
        )
        search, (mesh, last_flow) = found.state, found.aux
        size = jnp.max(jnp.abs(search.residual))
        spent = search.evaluations >= self.options.max_iterations
        result = choose(spent, RESULTS.max_iterations_reached, RESULTS.stalled)
        result = choose(jnp.isfinite(size), result, RESULTS.not_finite)
        telling = (last_flow == RESULTS.singular_arc) | (last_flow == RESULTS.max_steps_reached)
        result = choose(telling, last_flow, result)
        return (
            search,
            mesh,
            choose(size <= self.options.tolerance, RESULTS.successful, result),
        )


def _residual(y: Array, shooting: Shooting) -> tuple[Array, tuple[Mesh, RESULTS]]:
    return shooting.residual(y)


def _jacobian(y: Array, aux: tuple[Mesh, RESULTS], shooting: Shooting) -> Array:
    return shooting.jacobian(y, aux[0])
