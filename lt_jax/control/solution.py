"""An extremal, and the guess from which one is sought."""

from collections.abc import Callable
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from lt_jax.control.dynamics import Dynamics, Mode, Point, split
from lt_jax.control.flow import Mesh, step
from lt_jax.control.kernel import Kernel, is_tracing
from lt_jax.control.newton import Search
from lt_jax.control.options import Options
from lt_jax.control.problem import Scalar, State, as_float
from lt_jax.control.results import RESULTS, code_of
from lt_jax.control.rewriting.fusion import fused
from lt_jax.control.second_order.certificate import Certificate, certify
from lt_jax.control.undefined import or_else
from lt_jax.errors import InputError


class Guess(eqx.Module):
    """Where the shooting starts.

    Attributes:
        costate: the initial costate.
        final_time: needed only if it is free.
        departure: the parameters of the problem's `Departure`; zero by default.
        jacobian: a shooting Jacobian from nearby, which saves computing the first.
    """

    costate: Any = eqx.field(converter=as_float)
    final_time: Any = eqx.field(default=None, converter=as_float)
    departure: Any = eqx.field(default=None, converter=as_float)
    jacobian: Any = None


class Solution(eqx.Module):
    """An extremal, if `converged`. Otherwise its trajectory and payoff are NaN.

    Its methods take a time or an array of times, and give NaN outside the trajectory. Of a
    batch from `vmap`, `solution[i]` is one member.

    Attributes:
        result: how the solve ended, one of `RESULTS`.
        payoff: the value that was maximised.
        final_time, final_state, final_costate: the end of the trajectory.
        guess: the unknowns that were found, or the best that were tried.
        mesh: the steps of the integration, among them every switch and gate edge.
    """

    result: RESULTS
    payoff: Scalar
    final_time: Scalar
    final_state: State
    final_costate: State
    guess: Guess
    mesh: Mesh
    search: Search
    arrays: Any
    """The arrays of `dynamics`."""
    options: Options
    rest: Any = eqx.field(static=True)
    """Its functions and the like, kept apart so that plain `jit` and `vmap` can return this."""

    @property
    def dynamics(self) -> Dynamics:
        """The problem and its `args`."""
        structure, others = self.rest
        leaves = (b if a is None else a for a, b in zip(self.arrays, others, strict=True))
        return jax.tree.unflatten(structure, leaves)

    @property
    def converged(self) -> Array:
        """Whether every condition of the maximum principle holds to the tolerance."""
        return self.ended(RESULTS.successful)

    def ended(self, result: Any) -> Any:
        """Whether `result` is that member of `RESULTS`."""
        code = code_of(self.result)
        return (code if isinstance(code, jax.core.Tracer) else np.asarray(code)) == np.asarray(
            code_of(result)
        )

    @property
    def message(self) -> str:
        """Why the solve failed, and what to try; empty if it converged."""
        return RESULTS[self.result]  # type: ignore[misc]

    @property
    def event_times(self) -> Array:
        """The times of all switches and gate edges. Their number varies, so not under `jit`."""
        return self._times_of(kinks=False)

    @property
    def kink_times(self) -> Array:
        """Likewise, those at which an `abs`, `where`, `max` or `clip` in H changes its branch."""
        return self._times_of(kinks=True)

    def _times_of(self, *, kinks: bool) -> Array:
        require_one(self)
        count, places = int(self.mesh.count), self.dynamics.kink_events
        events = np.asarray(self.mesh.events)[:count]
        at_kink = (events >= places.start) & (events < places.stop)
        return self.mesh.times[1 : count + 1][(events >= 0) & (at_kink == kinks)]

    @property
    def certificate(self) -> Certificate:
        """Whether it is a strict local optimum. It is worked out each time that it is read."""
        require_one(self)
        if is_tracing():
            raise InputError("A certificate is read outside `jit`, `vmap` and `grad`.")
        return certify(self)

    def state(self, t: ArrayLike) -> Array:
        """The state."""
        return _evaluate(self, as_float(t))["state"]

    def costate(self, t: ArrayLike) -> Array:
        """The costate; at a jump, the value after it."""
        return _evaluate(self, as_float(t))["costate"]

    def throttle(self, t: ArrayLike) -> Array:
        """The throttle, with the gates applied."""
        return _evaluate(self, as_float(t))["throttle"]

    def switching_function(self, t: ArrayLike) -> Array:
        """∂H/∂throttle."""
        return _evaluate(self, as_float(t))["switching_function"]

    def hamiltonian(self, t: ArrayLike) -> Array:
        """The value of the Hamiltonian."""
        return _evaluate(self, as_float(t))["hamiltonian"]

    def control(self, t: ArrayLike) -> Array:
        """What the engine adds to the rate of the state: ∂H/∂λ less its value at zero throttle.

        For a thrust this is the acceleration vector, and so gives the optimal direction.
        """
        return _evaluate(self, as_float(t))["control"]

    def path(self, k: Any) -> Callable[[Scalar], tuple[Scalar, Point]]:
        """The time and point along step k of the mesh, as a function on [0, 1]."""
        mesh = jax.tree.map(jnp.asarray, self.mesh)
        (t0, z0, mode), end = mesh.row(k), mesh.times[jnp.minimum(k + 1, mesh.count)]
        along = step(self.dynamics, self.options.solver, t0, z0, mode, end).at
        return lambda u: jax.tree.map(lambda x: x[..., 0], along(jnp.reshape(u, 1)))

    def __getitem__(self, index: Any) -> "Solution":
        """A member of a solution that `vmap` returned; or with a slice, several."""
        if not (shape := jnp.shape(self.payoff)):
            raise TypeError("This is one solution, not a batch: it has no members.")
        if not isinstance(index, jax.core.Tracer):
            np.empty(shape, bool)[index]  # JAX would take the nearest member for a missing one
        return jax.tree.map(lambda array: array[index], self)

    def __repr__(self) -> str:
        if isinstance(self.payoff, jax.core.Tracer) or jnp.ndim(self.payoff) or self.payoff is None:
            return f"Solution(payoff={self.payoff})"
        if not self.converged:
            return f"Solution(not converged: {self.message})"
        return f"Solution(payoff={self.payoff:.10g}, final_time={self.final_time:.10g})"


@fused
def _quantities(dynamics: Dynamics, t: Scalar, z: Point, mode: Mode) -> dict[str, Array]:
    x, costate = split(z)
    throttle = dynamics.throttle(t, z, mode)
    rate = jax.grad(dynamics.problem.hamiltonian, 2)
    on, off = (rate(t, x, costate, level, dynamics.args) for level in (throttle, 0 * throttle))
    return {
        "state": x,
        "costate": costate,
        "throttle": throttle,
        "switching_function": dynamics.switching_function(t, z, mode),
        "hamiltonian": dynamics.hamiltonian(t, z, mode),
        "control": on - off,
    }


def require_one(solution: Solution) -> None:
    """Refuse a whole batch."""
    if jnp.ndim(solution.payoff):
        raise InputError("This solution is a batch: take one member first, as in solution[0].")


def _evaluate(solution: Solution, times: Array) -> dict[str, Array]:
    require_one(solution)
    flight = solution.dynamics, solution.options.solver, solution.mesh, solution.final_time
    return _at_times(*flight, times)


@Kernel
def _at_times(
    dynamics: Dynamics, solver: diffrax.AbstractSolver, mesh: Mesh, end: Scalar, times: Array
) -> dict[str, Array]:
    starts = jnp.where(jnp.arange(mesh.times.size) < mesh.count, mesh.times, jnp.inf)
    slack = 1e-12 * (end - mesh.times[0])

    def at(t: Scalar) -> dict[str, Array]:
        t0, z0, mode = mesh.row(jnp.maximum(jnp.searchsorted(starts, t, side="right") - 1, 0))
        z = step(dynamics, solver, t0, z0, mode, t).end
        inside = (t >= mesh.times[0] - slack) & (t <= end + slack)
        values = _quantities(dynamics, t, z, mode)
        missing = jnp.where(jnp.isnan(end), end, jnp.nan)  # a failure's has no derivative
        return or_else(inside, values, missing)

    values = jax.lax.map(at, times.reshape(-1))
    return jax.tree.map(lambda value: value.reshape(times.shape + value.shape[1:]), values)
