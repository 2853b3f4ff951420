"""Rewrite a function of short vectors as one of scalars, so that `vmap` of it is fast.

A Hamiltonian slices, stacks and sums vectors of a few numbers, and its gradient pads
them. Under `vmap` XLA then loops over that short axis and computes shared terms once for each
component. Unrolled, every operation is elementwise across the batch, which is several times
faster to compile and to run. Long arrays and unknown operations are left as they are.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

_SHORT = 10
"""An array of at most this size is taken apart."""
_LONGEST = 40
"""An array that is already in parts stays so up to this size."""
_ELEMENTWISE = frozenset(
    """abs acos add add_any and asin atan atan2 convert_element_type cos div eq exp expm1 floor ge
    gt integer_pow le log log1p logistic lt max min mul ne neg not or pow rem rsqrt select_n sign
    sin sqrt square sub tan tanh""".split()  # noqa: SIM905
)


class _Node:
    """A value that is computed only if an output needs it."""

    def __init__(self, function: Callable[..., Any], inputs: tuple) -> None:
        self.function, self.inputs = function, inputs


class _Value:
    """An array, as one node, as an object array of scalar nodes and constants, or as both."""

    def __init__(self, shape: tuple[int, ...], whole: Any = None, parts: Any = None) -> None:
        self.shape, self.whole, self.parts = shape, whole, parts


def _pad(x: np.ndarray, fill: np.ndarray, *, padding_config: Any) -> np.ndarray | None:
    if any(low < 0 or high < 0 or between for low, high, between in padding_config):
        return None
    sides = list(zip(x.shape, padding_config, strict=True))
    padded = np.full([n + low + high for n, (low, high, _) in sides], fill, object)
    padded[tuple(slice(low, low + n) for n, (low, _, _) in sides)] = x
    return padded


def _broadcast(x: np.ndarray, *, shape: tuple, broadcast_dimensions: tuple, **_: Any) -> np.ndarray:
    new = tuple(axis for axis in range(len(shape)) if axis not in broadcast_dimensions)
    return np.broadcast_to(np.expand_dims(x, new), shape)


def _slice(x: np.ndarray, *, start_indices: tuple, limit_indices: tuple, strides: Any) -> Any:
    return x[tuple(map(slice, start_indices, limit_indices, strides or (1,) * x.ndim))]


_REARRANGING: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *xs, dimension: np.concatenate(xs, dimension),
    "pad": _pad,
    "reshape": lambda x, *, new_sizes, dimensions, **_: (
        None if dimensions else x.reshape(new_sizes)
    ),
    "slice": _slice,
    "split": lambda x, *, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
    "squeeze": lambda x, *, dimensions: np.squeeze(x, dimensions),
    "stack": lambda *xs, axis: np.stack(xs, axis),
    "transpose": lambda x, *, permutation: np.transpose(x, permutation),
    "unstack": lambda x, *, axis: [np.squeeze(p, axis) for p in np.split(x, x.shape[axis], axis)],
}


class _Graph:
    """The unrolled program, in which equal operations are one node."""

    def __init__(self) -> None:
        self.nodes: dict[Any, _Node] = {}

    def node(self, name: Any, function: Callable[..., Any], *inputs: Any) -> _Node:
        key = (name, *(x if isinstance(x, _Node) else (x.dtype, x.item()) for x in inputs))
        return self.nodes.setdefault(key, _Node(function, inputs))

    def given(self, array: Any) -> _Value:
        shape = np.shape(array)
        value = _Value(shape, self.node(object(), lambda: array))
        if isinstance(array, np.ndarray | np.generic) and array.size <= _SHORT:
            value.parts = _objects(list(np.ravel(array)), shape)
        return value

    def whole(self, value: _Value) -> Any:
        if value.shape == () and value.parts is not None:
            return value.parts[()]
        if value.whole is None:
            shape = value.shape
            value.whole = self.node(
                shape, lambda *xs: jnp.stack(xs).reshape(shape), *value.parts.flat
            )
        return value.whole

    def parts(self, value: _Value) -> np.ndarray:
        if value.parts is not None:
            return value.parts
        picks = [
            self.node(("at", i), lambda x, i=i: x[i], value.whole) if i else value.whole
            for i in np.ndindex(value.shape)
        ]
        return _objects(picks, value.shape)

    def scalar(self, primitive: Any, params: dict, *inputs: Any) -> Any:
        """One elementwise operation; the zeros and ones that padding brings are folded away."""
        if primitive.name in ("add", "add_any", "mul"):
            for a, b in (inputs, inputs[::-1]):
                if not isinstance(a, _Node) and a == (primitive.name == "mul"):
                    return b
                if not isinstance(a, _Node) and a == 0:
                    return a
        return self.node(
            (primitive, *params.items()), functools.partial(primitive.bind, **params), *inputs
        )

    def total(self, parts: np.ndarray, axes: Sequence[int]) -> np.ndarray:
        terms = np.moveaxis(parts, axes, range(len(axes))).reshape(
            -1, *np.delete(parts.shape, axes)
        )
        add = np.frompyfunc(functools.partial(self.scalar, jax.lax.add_p, {}), 2, 1)
        return functools.reduce(add, terms)

    def apart(self, equation: Any, parts: list[np.ndarray]) -> Any:
        """The outputs of an equation in parts, or None if it cannot be unrolled."""
        name, params = equation.primitive.name, equation.params
        if name in _ELEMENTWISE:
            operation = functools.partial(self.scalar, equation.primitive, params)
            return np.frompyfunc(operation, len(parts), 1)(*parts)
        if name == "reduce_sum":
            return self.total(parts[0], list(params["axes"])) if params["axes"] else parts[0]
        if name == "dot_general":
            (left, right), batch = params["dimension_numbers"]
            if len(left) > 1 or any(batch):
                return None
            product = np.frompyfunc(lambda a, b: self.node("times", jax.lax.mul, a, b), 2, 1).outer(
                *parts
            )
            if not left:
                return product
            return self.total(np.diagonal(product, 0, left[0], parts[0].ndim + right[0]), [-1])
        return _REARRANGING[name](*parts, **params) if name in _REARRANGING else None

    def equation(self, jaxpr: Any, equation: Any, inputs: list[_Value]) -> list[_Value]:
        name, shapes = equation.primitive.name, [v.aval.shape for v in equation.outvars]
        if name in ("jit", "pjit"):
            return self.run(equation.params["jaxpr"], inputs)
        known = [i for i, atom in enumerate(equation.invars) if isinstance(atom, core.Var)]
        variables = dict(
            zip((equation.invars[i] for i in known), (inputs[i] for i in known), strict=True)
        )
        sizes = [int(np.prod(shape)) for shape in shapes]
        ready = all(x.parts is not None or np.prod(x.shape) <= _SHORT for x in inputs)
        picks = (
            name in _REARRANGING
            and max(sizes) <= _SHORT
            and all(np.prod(x.shape) <= _SHORT**2 for x in inputs)
        )
        empty = any(0 in x.shape for x in inputs) or 0 in sizes
        found = None
        if (ready or picks) and max(sizes, default=0) <= _LONGEST and not empty:
            found = self.apart(equation, [self.parts(x) for x in inputs])
        outputs = [_Value(shape) for shape in shapes]
        if found is not None:
            for output, parts in zip(
                outputs, found if isinstance(found, list) else [found], strict=True
            ):
                output.parts = parts if isinstance(parts, np.ndarray) else _objects([parts], ())
            if name != "broadcast_in_dim":
                return outputs
        alone = sub_program(jaxpr, list(variables), [equation], equation.outvars)
        wholes = map(self.whole, variables.values())
        call = self.node(object(), functools.partial(jax.core.eval_jaxpr, alone, []), *wholes)
        for i, output in enumerate(outputs):
            output.whole = self.node(("output", i), lambda results, i=i: results[i], call)
        return outputs

    def run(self, closed: Any, inputs: list[_Value]) -> list[_Value]:
        jaxpr = closed.jaxpr
        values = dict(
            zip(
                [*jaxpr.constvars, *jaxpr.invars],
                [*map(self.given, closed.consts), *inputs],
                strict=True,
            )
        )

        def read(atom: Any) -> _Value:
            return (
                values[atom]
                if isinstance(atom, core.Var)
                else self.given(np.asarray(atom.val, atom.aval.dtype))
            )

        for equation in jaxpr.eqns:
            outputs = self.equation(jaxpr, equation, list(map(read, equation.invars)))
            values.update(zip(equation.outvars, outputs, strict=True))
        return list(map(read, jaxpr.outvars))

    def evaluate(self, outputs: list[Any]) -> list[Any]:
        needed = {x for x in outputs if isinstance(x, _Node)}
        for node in reversed(self.nodes.values()):
            if node in needed:
                needed.update(x for x in node.inputs if isinstance(x, _Node))
        results: dict[_Node, Any] = {}
        for node in filter(needed.__contains__, self.nodes.values()):
            results[node] = node.function(
                *(results[x] if isinstance(x, _Node) else x for x in node.inputs)
            )
        return [results[x] if isinstance(x, _Node) else jnp.asarray(x) for x in outputs]


def _objects(items: list, shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(items, object, len(items)).reshape(shape)


def sub_program(jaxpr: Any, inputs: list, equations: list, outputs: list) -> Any:
    """Some of a jaxpr's equations as a jaxpr of their own."""
    names = jaxpr.debug_info.with_unknown_names()
    return jaxpr.replace(
        constvars=[], invars=inputs, eqns=equations, outvars=outputs, debug_info=names
    )


def unrolled(function: Callable[..., Any], *scalars: Any) -> list[Any]:
    """The elements of the array `function(*scalars)`, each computed by scalar operations."""
    graph = _Graph()
    (output,) = graph.run(jax.make_jaxpr(function)(*scalars), list(map(graph.given, scalars)))
    return graph.evaluate(list(graph.parts(output).flat))


def by_scalars(function: Callable[[Any, Any], Any], t: Any, z: Any) -> Any:
    """`function(t, z)` of a scalar and a vector, unrolled, as a vector."""
    return jnp.stack(unrolled(lambda t, *z: function(t, jnp.stack(z)), t, *jnp.unstack(z)))
