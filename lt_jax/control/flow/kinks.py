"""Find the `abs`, `where`, `max` and `clip` of a Hamiltonian, and hold each on one branch.

A *kink* is a choice that depends on the time or the point. Its function is positive on one branch
and negative on the other, so that a flow can treat it as an event.
"""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array, ArrayLike

from lt_jax._types import Numeric, PyTree

_CALLS = {"jit", "pjit", "closed_call", "custom_jvp_call", "checkpoint", "remat", "remat2"}
_SMOOTH = {"hypot", "logaddexp", "softplus", "log_sigmoid", "logsumexp", "sinc", "_smooth"}
"""JAX's functions that branch only to keep their digits, and the wrapper of `unwatched`."""
_LOCATED = {
    "abs",
    "sign",
    "max",
    "min",
    "clamp",
    "lt",
    "le",
    "gt",
    "ge",
    "reduce_max",
    "reduce_min",
}
_HIDDEN = {"floor", "ceil", "round", "rem", "argmax", "argmin", "sort", "top_k", "cummax", "cummin"}
_MOST = 64
"""The most kinks that are located; any more stay hidden."""
TIME, POINT, THROTTLE = 1, 2, 4
"""The bits that say what a value depends on."""


class Kinks(NamedTuple):
    """The kinks of a Hamiltonian: the number that are located as events, and the others."""

    located: int = 0
    hidden: tuple[str, ...] = ()
    """The operations that branch, and that are not located."""
    unbalancing: bool = False
    """Whether a hidden one depends on the state or the costate, and so may break dH/dt = ∂H/∂t.

    A jump in time alone changes H, as it should.
    """


def unwatched(function: Callable[[], PyTree]) -> PyTree:
    """Call `function`, whose branches the caller promises are no kinks to be located."""

    def _smooth() -> PyTree:
        return function()

    return jax.jit(_smooth)()


class _Value(NamedTuple):
    array: Numeric
    depends: int
    name: Hashable
    """A key that is equal for two values that are computed in the same way."""


class Branches:
    """Evaluates `function(t, x, costate, throttle)`, with each kink on the branch that is `held`.

    With none held, each is on its own side.
    """

    def __init__(
        self, function: Callable[..., Numeric], given: Sequence[Numeric], held: Numeric
    ) -> None:
        self.held, self.hidden, self.unbalancing = held, set[str](), False
        self._functions: list[Array] = []
        self._sides: dict[tuple, Array] = {}
        self._names: dict[tuple, int] = {}
        depends = TIME, POINT, POINT, THROTTLE
        inputs = [
            _Value(x, d, f"input {i}") for i, (x, d) in enumerate(zip(given, depends, strict=True))
        ]
        self.value = self._run(jax.make_jaxpr(function)(*given), inputs)[0].array

    @property
    def functions(self) -> Array:
        """The event function of each kink, as one vector."""
        return jnp.concatenate([jnp.zeros(0), *self._functions])

    def _run(self, closed: "core.ClosedJaxpr", inputs: Sequence[_Value]) -> list[_Value]:
        jaxpr = getattr(closed, "jaxpr", closed)
        known = dict(zip(jaxpr.invars, inputs, strict=True))
        for variable, array in zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True):
            known[variable] = _Value(array, 0, object())

        def read(variable: Any) -> _Value:
            return (
                _constant(variable.val) if isinstance(variable, core.Literal) else known[variable]
            )

        for equation in jaxpr.eqns:
            results = self._apply(equation, list(map(read, equation.invars)))
            known.update(zip(equation.outvars, results, strict=True))
        return list(map(read, jaxpr.outvars))

    def _apply(self, equation: Any, inputs: list[_Value]) -> list[_Value]:
        kind, params = equation.primitive.name, equation.params
        depends = functools.reduce(int.__or__, (x.depends for x in inputs), 0)
        inner = [] if params.get("name") in _SMOOTH else list(core.jaxprs_in_params(params))
        if kind in _CALLS and inner and (kind != "custom_jvp_call" or _branches_in(inner)):
            return self._run(params.get("jaxpr") or params["call_jaxpr"], inputs)
        said = object() if inner else repr(params)
        name = self._names.setdefault((kind, said, *(x.name for x in inputs)), len(self._names))
        if depends & (TIME | POINT) and not depends & THROTTLE:
            real = _is_real(equation.invars[0])
            remaining = _MOST - sum(each.size for each in self._functions)
            sizes = [variable.aval.size for variable in equation.invars]
            if kind in _LOCATED and real and max(sizes) <= remaining:
                array = self._choose(kind, params, name, *inputs)
                constant = kind == "sign" or not _is_real(equation.outvars[0])
                return [_Value(array, 0 if constant else depends, name)]
            cast = kind == "convert_element_type" and jnp.issubdtype(
                params["new_dtype"], jnp.integer
            )
            branches = (real and (kind in _LOCATED | _HIDDEN or cast)) or _branches_in(inner)
            if branches:
                self.hidden.add(f"`{kind}`" + f" (past {_MOST} kinks)" * (kind in _LOCATED))
                self.unbalancing |= bool(depends & POINT)
        bound = equation.primitive.get_bind_params(params)
        functions, params = bound if isinstance(bound, tuple) else ((), bound)
        results = equation.primitive.bind(*functions, *(x.array for x in inputs), **params)
        results = results if equation.primitive.multiple_results else [results]
        return [_Value(array, depends, (name, i)) for i, array in enumerate(results)]

    def _choose(self, kind: str, params: dict, name: int, a: _Value, *others: _Value) -> Array:
        if kind in ("abs", "sign"):
            sign = jnp.where(self._exceeds(_constant(0.0), a), -1.0, 1.0)
            return sign * a.array if kind == "abs" else sign
        if kind == "clamp":
            raised = _Value(self._choose("max", {}, name, others[0], a), a.depends, name)
            return self._choose("min", {}, name, raised, others[1])
        if kind in ("reduce_max", "reduce_min"):
            rows = jnp.moveaxis(a.array, params["axes"], range(len(params["axes"])))
            best, *rest = rows.reshape(-1, *rows.shape[len(params["axes"]) :])
            for i, row in enumerate(rest):
                pair = _Value(best, 0, (name, "best", i)), _Value(row, 0, (name, "row", i))
                best = self._choose(kind[-3:], {}, name, *pair)
            return best
        (b,) = others
        if kind in ("max", "min"):
            return jnp.where(self._exceeds(a, b) == (kind == "max"), a.array, b.array)
        strict = self._exceeds(a, b) if kind in ("gt", "le") else self._exceeds(b, a)
        return strict if kind in ("gt", "lt") else ~strict

    def _exceeds(self, a: _Value, b: _Value) -> Array:
        """Whether the branch a > b is taken. Two choices on one function are one kink."""
        if (b.name, a.name) in self._sides:
            return ~self._sides[b.name, a.name]
        if (a.name, b.name) not in self._sides:
            function, first = jnp.subtract(a.array, b.array), sum(x.size for x in self._functions)
            self._functions.append(function.ravel())
            self._sides[a.name, b.name] = (
                function > 0
                if self.held is None
                else self.held[first : first + function.size].reshape(function.shape)
            )
        return self._sides[a.name, b.name]


def _constant(value: ArrayLike) -> _Value:
    return _Value(value, 0, (np.shape(value), np.asarray(value, float).tobytes()))


def _is_real(variable: Any) -> bool:
    return bool(jnp.issubdtype(variable.aval.dtype, jnp.floating))


def _branches_in(jaxprs: Sequence["core.Jaxpr"]) -> bool:
    """Whether any of these programs branches on a real number."""
    return any(
        (
            each.primitive.name in _LOCATED | _HIDDEN | {"le_to", "lt_to"}
            and _is_real(each.invars[0])
        )
        or (
            each.params.get("name") not in _SMOOTH
            and _branches_in(list(core.jaxprs_in_params(each.params)))
        )
        for jaxpr in jaxprs
        for each in jaxpr.eqns
    )
