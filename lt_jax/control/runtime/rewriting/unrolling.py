"""Evaluate a mapped function of short vectors as loops of scalar operations.

A Hamiltonian slices, stacks and sums vectors of a few numbers, and its gradient pads them. Taken
apart, every operation is elementwise across the lanes of the `vmap`, and all fit in one loop. Long
arrays and unknown operations are left to JAX, with a loop before them and another after.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array, ArrayLike

from lt_jax._types import PyTree
from lt_jax.control.runtime.rewriting.elementary import REPLACEMENTS
from lt_jax.control.runtime.rewriting.emission import ELEMENTWISE
from lt_jax.control.runtime.rewriting.loops import loop
from lt_jax.control.runtime.rewriting.scalars import Axes, Graph, Node, Source

_SHORT = 48
"""Arithmetic on arrays up to this size is taken apart."""
_READABLE = 1000
"""Arrays up to this size are sliced and reshaped as nodes, at no cost when the program runs."""
_CALLS = {"jit": "jaxpr", "pjit": "jaxpr", "custom_jvp_call": "call_jaxpr"}
_REDUCTIONS = {
    "reduce_sum": "add",
    "reduce_max": "max",
    "reduce_min": "min",
    "reduce_or": "or",
    "reduce_and": "and",
}


def _pad(x: np.ndarray, fill: np.ndarray, *, padding_config: Sequence[tuple]) -> np.ndarray:
    """`lax.pad` on an array of nodes. Negative padding cuts, as in a slice transposed twice."""
    for axis, (low, high, between) in enumerate(padding_config):
        places = low + (1 + between) * np.arange(x.shape[axis])
        length = (places[-1] + 1 if places.size else low) + high
        x, kept = np.moveaxis(x, axis, 0), (places >= 0) & (places < length)
        padded = np.full((length, *x.shape[1:]), fill, object)
        padded[places[kept]] = x[kept]
        x = np.moveaxis(padded, 0, axis)
    return x


def _broadcast(
    x: np.ndarray, *, shape: tuple, broadcast_dimensions: tuple, **_: object
) -> np.ndarray:
    new = tuple(axis for axis in range(len(shape)) if axis not in broadcast_dimensions)
    return np.broadcast_to(np.expand_dims(x, new), shape)


def _slice(
    x: np.ndarray, *, start_indices: tuple, limit_indices: tuple, strides: tuple | None
) -> np.ndarray:
    return x[tuple(map(slice, start_indices, limit_indices, strides or (1,) * x.ndim))]


_REARRANGING: dict[str, Callable[..., PyTree]] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *xs, dimension: np.concatenate(xs, dimension),
    "copy": lambda x: x,
    "pad": _pad,
    "reshape": lambda x, *, new_sizes, dimensions, **_: (
        None if dimensions else x.reshape(new_sizes)
    ),
    "rev": lambda x, *, dimensions: np.flip(x, dimensions),
    "slice": _slice,
    "split": lambda x, *, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
    "squeeze": lambda x, *, dimensions: np.squeeze(x, dimensions),
    "stack": lambda *xs, axis: np.stack(xs, axis),
    "stop_gradient": lambda x: x,
    "transpose": lambda x, *, permutation: np.transpose(x, permutation),
    "unstack": lambda x, *, axis: [np.squeeze(p, axis) for p in np.split(x, x.shape[axis], axis)],
}

Value = Source | np.ndarray
"""An array in memory, or an array of nodes."""


def result_axes(rank: int, maps: Sequence[bool]) -> Axes:
    """Where a result of this rank has the maps that it takes part in: the innermost comes last."""
    outer = np.cumsum(maps[::-1])[::-1] - 1
    axes = [int(axis) if used else None for axis, used in zip(outer, maps, strict=True)]
    return (*(axis if axis is None else axis + rank for axis in axes[:1]), *axes[1:])


def mapped(function: Callable, inputs: Sequence[Source], ranks: Sequence[int]) -> list[Source]:
    """`function` under the maps of its inputs, by JAX. `ranks` are those of its results."""
    used = [any(axis is not None for axis in axes) for axes in zip(*(x.axes for x in inputs))]  # noqa: B905
    for i in np.flatnonzero(used):
        # An outer map has taken its axis away by the time that this one looks.
        axes = [
            None
            if (own := x.axes[i]) is None
            else own - sum(a is not None and a < own for a in x.axes[i + 1 :])
            for x in inputs
        ]
        function = jax.vmap(function, tuple(axes), 0 if i else -1)
    results = function(*(x.array for x in inputs))
    return [Source(x, result_axes(rank, used)) for x, rank in zip(results, ranks, strict=True)]


class _Unroller:
    """Evaluates a jaxpr on arrays of scalar nodes."""

    def __init__(self, sizes: tuple[int, ...]) -> None:
        self.sizes, self.graph = sizes, Graph()
        self.calls: dict[tuple, tuple[list[Source], list[Value]]] = {}

    def given(self, array: ArrayLike) -> Value:
        if isinstance(array, np.ndarray) and array.size <= _READABLE and array.dtype.kind in "fib":
            return _objects([self.graph.constant(x, array.dtype) for x in array.flat], array.shape)
        return Source(jnp.asarray(array), (None,) * len(self.sizes))

    def parts(self, value: Value) -> np.ndarray:
        if not isinstance(value, Source):
            return value
        shape = tuple(n for axis, n in enumerate(value.array.shape) if axis not in value.axes)
        return _objects([self.graph.read(value, index) for index in range(math.prod(shape))], shape)

    def wholes(self, values: Sequence[Value], avals: Sequence[Any], lanes: int = 0) -> list[Source]:
        """Compute values into arrays, by one loop over `lanes` and any other maps they need."""
        nodes = [node for value in values if not isinstance(value, Source) for node in value.flat]
        lanes = functools.reduce(int.__or__, (node.lanes for node in nodes), lanes)
        used = [bool(lanes >> i & 1) for i in range(len(self.sizes))]
        sizes = {i: self.sizes[i] for i in reversed(range(len(used))) if used[i]}
        rows = loop(nodes, sizes) if nodes else jnp.zeros((0, *sizes.values()))
        sources, first = [], 0
        for value, aval in zip(values, avals, strict=True):
            if not isinstance(value, Source):
                array = rows[first : (first := first + aval.size)].astype(aval.dtype)
                array, axes = (
                    array.reshape((*aval.shape, *sizes.values())),
                    result_axes(aval.ndim, used),
                )
                value = Source(
                    jnp.moveaxis(
                        array, range(aval.ndim, array.ndim), [cast(int, axes[i]) for i in sizes]
                    ),
                    axes,
                )
            sources.append(value)
        return sources

    def each(self, name: str, dtype: np.dtype, *parts: Any) -> Any:
        return np.frompyfunc(functools.partial(self.graph.apply, name, dtype), len(parts), 1)(
            *parts
        )

    def reduce(self, name: str, dtype: np.dtype, parts: np.ndarray, axes: Sequence[int]) -> Any:
        kept = np.delete(parts.shape, axes).astype(int)
        terms = np.moveaxis(parts, axes, range(len(axes))).reshape(-1, *kept)
        return functools.reduce(functools.partial(self.each, name, dtype), terms)

    def power(self, dtype: np.dtype, base: Any, n: int) -> Any:
        if n <= 0:
            one = np.full(base.shape, self.graph.constant(1, dtype))
            return self.power(dtype, _nodes(self.each("div", dtype, one, base)), -n) if n else one
        if n == 1:
            return base
        return self.each("mul", dtype, *(self.power(dtype, base, k) for k in (n // 2, n - n // 2)))

    def apart(self, equation: Any, parts: list[np.ndarray]) -> Any:
        """The outputs of an equation as nodes, or None if it cannot be unrolled."""
        name, params, out = equation.primitive.name, equation.params, equation.outvars[0].aval
        name, dtypes = name.removesuffix("_any"), [v.aval.dtype for v in equation.invars]
        if name in _REARRANGING:
            return _REARRANGING[name](*parts, **params)
        if name == "iota":
            return self.given(np.indices(out.shape, out.dtype)[params["dimension"]])
        if name == "select_n" and (len(parts) != 3 or dtypes[0] != np.bool_):
            return None
        if name in ("pow", "dot_general") and {*dtypes} != {out.dtype}:
            return None
        if name in ELEMENTWISE:
            return self.each(name, out.dtype, *parts)
        if name in REPLACEMENTS and out.dtype == np.float64:
            replacement = _replacement(name, len(parts))

            def replaced(*nodes: Node) -> Any:
                return self.parts(self.run(replacement, list(map(_nodes, nodes)))[0])[()]

            return np.frompyfunc(replaced, len(parts), 1)(*parts)
        if name == "integer_pow":
            return self.power(out.dtype, parts[0], params["y"])
        if name in _REDUCTIONS and parts[0].size:
            return self.reduce(_REDUCTIONS[name], out.dtype, parts[0], list(params["axes"]))
        if name == "dot_general" and parts[0].size:
            (left, right), batch = params["dimension_numbers"]
            if len(left) > 1 or any(batch):
                return None
            a, b = (
                np.moveaxis(x, axis[0], 0) if axis else x[None]
                for x, axis in zip(parts, (left, right), strict=True)
            )
            a = a.reshape(*a.shape, *(1,) * (b.ndim - 1))
            b = np.expand_dims(b, tuple(range(1, a.ndim - b.ndim + 1)))
            return self.reduce("add", out.dtype, self.each("mul", out.dtype, a, b), [0])
        return None

    def equation(self, equation: Any, inputs: list[Value]) -> Sequence[Value]:
        name, params = equation.primitive.name, equation.params
        if name in _CALLS:
            return self.run(params[_CALLS[name]], inputs)
        if name == "fused" and not params["sizes"]:
            return self.run(params["jaxpr"], inputs)
        ins, outs = ([v.aval for v in side] for side in (equation.invars, equation.outvars))
        if _are_small([*ins, *outs], _READABLE if name in _REARRANGING else _SHORT):
            found = self.apart(equation, list(map(self.parts, inputs)))
            if found is not None:
                return list(map(_nodes, found if isinstance(found, list) else [found]))
        if equation.effects:
            return self.by_jax(equation, inputs)
        # Parts that each look up the same row of a table must share it.
        given = [id(x) if isinstance(x, Source) else (x.shape, *x.flat) for x in inputs]
        key = (equation.primitive, *params.items(), *given)
        if key not in self.calls:
            self.calls[key] = self.by_jax(equation, inputs), inputs
        return self.calls[key][0]

    def by_jax(self, equation: Any, inputs: list[Value]) -> list[Source]:
        def call(*arrays: Array) -> Sequence[Array]:
            settings = equation.primitive.get_bind_params(equation.params)
            results = equation.primitive.bind(*arrays, **settings)
            return results if equation.primitive.multiple_results else [results]

        # An input that is the same in every lane must stay so: it may be a table, or steer a loop.
        groups: dict[int, list[int]] = {}
        for i, value in enumerate(inputs):
            nodes = () if isinstance(value, Source) else value.flat
            lanes = functools.reduce(int.__or__, (node.lanes for node in nodes), 0)
            groups.setdefault(lanes, []).append(i)
        sources: dict[int, Source] = {}
        for group in groups.values():
            found = self.wholes(
                [inputs[i] for i in group], [equation.invars[i].aval for i in group]
            )
            sources.update(zip(group, found, strict=True))
        ranks = [v.aval.ndim for v in equation.outvars]
        results = mapped(call, [sources[i] for i in range(len(inputs))], ranks)
        return results if inputs else [Source(x.array, (None,) * len(self.sizes)) for x in results]

    def run(self, closed: "core.ClosedJaxpr", inputs: Sequence[Value]) -> list[Value]:
        jaxpr = closed.jaxpr
        values = dict(zip(jaxpr.invars, inputs, strict=True))
        values.update(zip(jaxpr.constvars, map(self.given, closed.consts), strict=True))

        def read(atom: Any) -> Value:
            if isinstance(atom, core.Var):
                return values[atom]
            return self.given(np.asarray(atom.val, atom.aval.dtype))

        for equation in jaxpr.eqns:
            outputs = self.equation(equation, list(map(read, equation.invars)))
            values.update(zip(equation.outvars, outputs, strict=True))
        return list(map(read, jaxpr.outvars))


def _are_small(avals: Sequence[Any], limit: int) -> bool:
    return all(
        isinstance(aval.dtype, np.dtype)
        and aval.dtype.kind in "fib"
        and math.prod(aval.shape) <= limit
        for aval in avals
    )


@functools.cache
def _replacement(name: str, count: int) -> "core.ClosedJaxpr":
    return jax.make_jaxpr(REPLACEMENTS[name])(*[np.float64(0)] * count)


def _objects(items: list, shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(items, object, len(items)).reshape(shape)


def _nodes(value: Node | np.ndarray) -> np.ndarray:
    return value if isinstance(value, np.ndarray) else _objects([value], ())


def unrolled(
    closed: "core.ClosedJaxpr", inputs: Sequence[Source], sizes: tuple[int, ...]
) -> list[Array]:
    """The results of a jaxpr under maps of these `sizes`, laid out as `result_axes` says."""
    unroller, every = _Unroller(sizes), (1 << len(sizes)) - 1
    outputs = unroller.run(closed, inputs)
    for i, (value, aval) in enumerate(zip(outputs, closed.out_avals, strict=True)):
        if isinstance(value, Source) and value.axes != result_axes(aval.ndim, [True] * len(sizes)):
            outputs[i] = unroller.parts(value)
    return [source.array for source in unroller.wholes(outputs, closed.out_avals, every)]
