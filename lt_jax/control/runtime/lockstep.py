"""Control flow that stays cheap under `vmap`, and costs nothing without it.

There JAX runs both branches of a `cond`, and selects over all that a loop carries at each turn.
"""

import os
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TypeVar

import jax
import jax.numpy as jnp
from equinox.internal import unvmap_any
from jax.custom_batching import custom_vmap

from lt_jax._types import Numeric
from lt_jax.control.runtime.devices import default_device

Tree = TypeVar("Tree")
FORCED = os.environ.get("LT_JAX_LOCKSTEP", "") == "1"
"""Makes a CPU run the very batches that an accelerator does, to test and to measure them."""
_forced_call = threading.Lock()


def exclusive() -> AbstractContextManager:
    """A context for a batched call and the wait for it. If `FORCED`, one thread enters at a time.

    On a CPU, batches of LAPACK calls from several threads deadlock XLA's thread pool.
    """
    return _forced_call if FORCED else nullcontext()


def either(condition: Numeric, if_true: Tree, if_false: Tree) -> Tree:
    """`jnp.where` for pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def when(condition: Numeric, compute: Callable[[], Tree], otherwise: Tree) -> Tree:
    """`compute()` where `condition` holds, else `otherwise`.

    If it holds in no lane, it is skipped.
    """
    return jax.lax.cond(
        unvmap_any(condition), lambda: either(condition, compute(), otherwise), lambda: otherwise
    )


def while_any(
    running: Callable[[Tree], Numeric], body: Callable[[Tree], Tree], carry: Tree
) -> Tree:
    """Loop until no lane is running. `body` must itself hold still those that are not."""
    return jax.lax.while_loop(lambda carry: unvmap_any(running(carry)), body, carry)


def in_turn_on_cpu(compute: Callable[[], Tree]) -> Tree:
    """`compute()`, whose members a CPU takes one by one if it is under `vmap`.

    One solve already fills a processor's vectors with the nodes of a step, so more lanes gain
    nothing there, and each would wait for the slowest.
    """
    if FORCED or default_device().platform != "cpu":
        return compute()
    closed, shapes = jax.make_jaxpr(compute, return_shape=True)()
    program = closed.jaxpr

    @custom_vmap
    def run(given: list) -> list:
        return jax.core.eval_jaxpr(program, given)

    @run.def_vmap
    def in_turn(size: int, mapped: Sequence[list[bool]], given: list) -> tuple[list, list[bool]]:
        def member(i: Numeric) -> list:
            return run([x[i] if own else x for x, own in zip(given, mapped[0], strict=True)])

        # Under `jacfwd`, it may be that only tangents are mapped.
        many = any(mapped[0])
        results = jax.lax.map(member, jnp.arange(size)) if many else run.fun(given)
        return results, [many] * len(results)

    return jax.tree.unflatten(jax.tree.structure(shapes), run(list(closed.consts)))
