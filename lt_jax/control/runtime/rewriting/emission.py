"""One loop of scalar operations, as XLA's input.

Left to itself, XLA's CPU backend makes a loop for each output, and either computes what they share
again in each or stores it by yet more loops. Handed one fusion with many outputs, it makes a single
vectorised loop with each value computed once, which is several times quicker to compile and to run.
Other backends fuse well by themselves, and get the same operations unfused.

XLA strips the layouts from all values in a fusion but its inputs and its last operation, and aborts
if it then needs one. So only inputs are sliced; the results leave through one operation, a sum over
an axis of length one, whose first array is a blank input; and the fusion stands in a call that XLA
does not inline, so that nothing is fused into it or dropped from it.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jaxlib
import numpy as np
from jax.extend import core
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import func, stablehlo
from jax.interpreters import ad, batching, mlir

from lt_jax._runtime import TESTED_JAXLIBS
from lt_jax.control.runtime.rewriting.scalars import Node

_ALIKE = "abs add ceil floor is_finite log rsqrt sign sqrt tanh xor"
_OPERATIONS: dict[str, Callable[..., "ir.Value"]] = {
    **{name: getattr(stablehlo, name) for name in _ALIKE.split()},
    "and": stablehlo.and_,
    "div": stablehlo.divide,
    "exp": stablehlo.exponential,
    "expm1": stablehlo.exponential_minus_one,
    "log1p": stablehlo.log_plus_one,
    "max": stablehlo.maximum,
    "min": stablehlo.minimum,
    "mul": stablehlo.multiply,
    "neg": stablehlo.negate,
    "not": stablehlo.not_,
    "or": stablehlo.or_,
    "pow": stablehlo.power,
    "rem": stablehlo.remainder,
    "select_n": lambda which, if_false, if_true: stablehlo.select(which, if_true, if_false),
    "sub": stablehlo.subtract,
}
_COMPARISONS = ("eq", "ne", "lt", "le", "gt", "ge")
ELEMENTWISE = frozenset([*_OPERATIONS, *_COMPARISONS, "convert_element_type"])
"""The JAX primitives that a loop can hold."""
MOST_OPERATIONS = math.inf if jaxlib.__version__.startswith("0.10.") else 1900
"""The most operations of one fusion.

After jaxlib 0.10, XLA cuts up one of over 2,000, and then needs layouts at the cuts.
"""
_REAL = np.dtype(np.float64)


class Program(NamedTuple):
    """What a loop computes. Each operand is (row, lane) or (row,), and its result (row, lane)."""

    lanes: int
    inputs: tuple[tuple[Node, int, int], ...]
    """Where the loop reads each of its inputs: (node, index of the operand, row of that operand).
    """
    nodes: tuple[Node, ...]
    outputs: tuple[Node, ...]


def _tensor(shape: Sequence[int], dtype: np.dtype = _REAL) -> "ir.Type":
    return ir.RankedTensorType.get(shape, mlir.dtype_to_ir_type(dtype))


def _emit(program: Program, operands: Sequence["ir.Value"]) -> list["ir.Value"]:
    """Emit a program's operations in StableHLO, from operands that have every lane."""
    shape = 1, program.lanes

    def converted(value: "ir.Value", dtype: np.dtype) -> "ir.Value":
        goal = _tensor(shape, dtype)
        return value if value.type == goal else stablehlo.convert(goal, value)

    def value_of(node: Node) -> "ir.Value":
        if node not in values:
            constant = mlir.ir_constant(node.detail)
            values[node] = stablehlo.broadcast_in_dim(_tensor(shape, node.dtype), constant, [])
        return values[node]

    values = {
        node: converted(
            stablehlo.slice(operands[i], [row, 0], [row + 1, shape[1]], [1, 1]), node.dtype
        )
        for node, i, row in program.inputs
    }
    for node in program.nodes:
        name, inputs = node.name, list(map(value_of, node.inputs))
        if name in _OPERATIONS:
            values[node] = _OPERATIONS[name](*inputs)
        elif name in _COMPARISONS:
            direction = stablehlo.ComparisonDirectionAttr.get(name.upper())
            values[node] = stablehlo.compare(*inputs, direction)
        elif inputs:
            values[node] = converted(inputs[0], node.dtype)
    return [converted(value_of(node), _REAL) for node in program.outputs]


def _spread(program: Program, operands: Sequence["ir.Value"]) -> list["ir.Value"]:
    def spread(common: "ir.Value") -> "ir.Value":
        return stablehlo.broadcast_in_dim(_tensor([*common.type.shape, program.lanes]), common, [0])

    return [spread(x) if len(x.type.shape) == 1 else x for x in operands]


def _unfused(
    context: "mlir.LoweringRuleContext", *operands: "ir.Value", program: Program
) -> list["ir.Value"]:
    return [stablehlo.concatenate(_emit(program, _spread(program, operands)), 0)]


def _fusion(program: Program, operands: Sequence["ir.Value"]) -> "ir.Value":
    lanes, count = program.lanes, 1 + len(program.outputs)
    row, results = _tensor((1, lanes)), [_tensor((lanes,))] * count
    operands = [stablehlo.broadcast_in_dim(row, mlir.ir_constant(np.float64(0)), []), *operands]
    kind = {"fusion_kind": ir.Attribute.parse("#mhlo<fusion_kind kLoop>")}
    fusion = ir.Operation.create("mhlo.fusion", results, operands, kind, regions=1)
    with ir.InsertionPoint(body := fusion.regions[0].blocks.append(*(x.type for x in operands))):
        blank, *inputs = body.arguments
        zero = mlir.ir_constant(np.float64(-0.0))
        total = stablehlo.ReduceOp(results, [blank, *_emit(program, inputs)], [zero] * count, [0])
        with ir.InsertionPoint(adder := total.regions[0].blocks.append(*[zero.type] * 2 * count)):
            terms = list(adder.arguments)
            stablehlo.return_(list(map(stablehlo.add, terms[:count], terms[count:])))
        ir.Operation.create("mhlo.return", [], list(total.results))
    blank, *rows = (stablehlo.reshape(row, result) for result in fusion.results)
    return [stablehlo.concatenate(rows, 0), blank]


def _call(
    context: "mlir.LoweringRuleContext",
    body: Callable,
    operands: Sequence["ir.Value"],
    results: list["ir.Type"],
) -> list["ir.Value"]:
    """The first result of `body`, in a call that XLA does not inline."""
    module, signature = context.module_context, ([x.type for x in operands], results)
    function = func.FuncOp("loop", signature, visibility="private", ip=module.ip)
    module.symbol_table.insert(function)
    with ir.InsertionPoint(function.add_entry_block()):
        func.ReturnOp(body(list(function.arguments)))
    # XLA would move a constant operand into the function, and then abort on the idle parameter.
    hidden = [stablehlo.OptimizationBarrierOp([x]).results[0] for x in operands]
    call = func.CallOp(function, hidden)
    marks = '{inlineable = "false", xla_cpu_small_call = "true"}'
    call.attributes["mhlo.frontend_attributes"] = ir.Attribute.parse(marks)
    return [call.results[0]]


def _fused(
    context: "mlir.LoweringRuleContext", *operands: "ir.Value", program: Program
) -> list["ir.Value"]:
    count, lanes = context.avals_out[0].shape
    results = [_tensor((count, lanes)), _tensor((1, lanes))]
    return _call(context, lambda xs: _fusion(program, _spread(program, xs)), operands, results)


loop_p = core.Primitive("loop")
loop_p.def_abstract_eval(
    lambda *_, program: jax.core.ShapedArray((len(program.outputs), program.lanes), _REAL)
)
mlir.register_lowering(loop_p, _unfused)

store_p = core.Primitive("store")
"""The identity. On a CPU, XLA cannot fuse what computes its operand into what reads its result."""
store_p.def_impl(lambda x: x)
store_p.def_abstract_eval(lambda x: x)
ad.deflinear2(store_p, lambda cotangent, _: [cotangent])
batching.defvectorized(store_p)
mlir.register_lowering(store_p, lambda _, x: [x])

if jaxlib.__version__.startswith(TESTED_JAXLIBS):
    mlir.register_lowering(loop_p, _fused, platform="cpu")
    mlir.register_lowering(store_p, lambda ctx, x: _call(ctx, list, [x], [x.type]), platform="cpu")
