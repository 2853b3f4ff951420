"""How a solve ended."""

from typing import Any

import equinox as eqx
import jax


class RESULTS(eqx.Enumeration):
    """The `result` of a solution. `RESULTS[solution.result]` is its message."""

    successful = ""
    not_finite = (
        "The first guess could not be integrated: the equations gave NaN or infinity, or the "
        "final time was not after the initial one, or a jump of H reflected the path. Check "
        "`args`, or give another guess."
    )
    max_steps_reached = (
        "The integration needed more steps than `Options.max_steps`. Raise that limit."
    )
    singular_arc = (
        "The throttle chatters or stays part open, as it does on a singular arc, where the "
        "switching function is zero throughout. `Switching(smoothing=...)` approximates one."
    )
    stalled = (
        "The shooting residual stopped falling before it reached zero. The target may be out of "
        "reach; otherwise give a better guess, or approach the problem by `continuation`."
    )
    max_iterations_reached = (
        "The shooting did not converge in `Options.max_iterations`. Raise that limit, or "
        "approach the problem by `continuation`."
    )
    unbalanced = (
        "The path breaks dH/dt = ∂H/∂t: it crosses a jump of the Hamiltonian that was not located. "
        "Write that jump with `jnp.where`, outside any loop or `cond`, or as a `Gate`."
    )


def code_of(result: RESULTS) -> Any:
    """A result as an integer array, which a kernel can return and NumPy can compare."""
    return jax.tree.leaves(result)[0]


def from_code(code: Any) -> RESULTS:
    """The inverse of `code_of`."""
    return jax.tree.unflatten(jax.tree.structure(RESULTS.successful), [code])


def choose(condition: Any, if_true: Any, if_false: Any) -> RESULTS:
    """`jnp.where` for results, whose members a type checker takes for their messages."""
    return RESULTS.where(condition, if_true, if_false)
