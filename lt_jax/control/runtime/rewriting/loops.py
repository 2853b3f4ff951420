"""Compute nodes of a graph by loops over the lanes of its `vmap`s.

A loop reads two arrays of float64, one that varies by lane and one that does not. Before it
vectorises, LLVM checks each pair of a loop's arrays for overlap, and gives up if they are many.
"""

import math
from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array

from lt_jax.control.runtime.rewriting.emission import MOST_OPERATIONS, Program, loop_p
from lt_jax.control.runtime.rewriting.scalars import Node, Source, lanes_of, needed_for


def loop(outputs: Sequence[Node], sizes: dict[int, int]) -> Array:
    """The values of nodes, one a row, under the maps whose `sizes` are given by their numbers.

    The other axes are those maps, in the order given.
    """
    pieces = _pieces(outputs)
    last_use = {x: i for i, piece in enumerate(pieces) for node in piece for x in node.inputs}
    last_use |= dict.fromkeys(outputs, len(pieces))
    done: dict[Node, tuple[Source, int]] = {}
    for i, piece in enumerate(pieces):
        last = i + 1 == len(pieces)
        results = outputs if last else [node for node in piece if last_use[node] > i]
        wanted = [*(x for node in piece for x in node.inputs), *results]
        reads = {x: done.get(x) or x.detail for x in wanted if x in done or x.name == "read"}
        operands, inputs = _operands(reads, sizes)
        program = Program(math.prod(sizes.values()), inputs, tuple(piece), tuple(results))
        rows = loop_p.bind(*operands, program=program).reshape(-1, *sizes.values())
        axes = {number: axis for axis, number in enumerate(sizes, 1)}
        source = Source(rows, tuple(map(axes.get, range(max(sizes, default=-1) + 1))))
        done.update((node, (source, row)) for row, node in enumerate(results))
    return rows


def _operands(
    reads: dict[Node, tuple[Source, int]], sizes: dict[int, int]
) -> tuple[list[Array], tuple[tuple[Node, int, int], ...]]:
    """The arrays that hold these elements, and for each node its operand and row."""
    groups: dict[tuple[bool, int], dict[Node, tuple[Source, int]]] = {}
    for node, (source, row) in reads.items():
        # An earlier piece's results are many, and are read where they are with no copy.
        earlier = 0 if node.name == "read" else id(source.array)
        groups.setdefault((not lanes_of(source.axes), earlier), {})[node] = source, row
    operands: list[Array] = []
    inputs = []
    for (common, _), group in sorted(groups.items(), key=lambda item: item[0][0]):
        blocks: list[Array] = []
        starts: dict[tuple, int] = {}
        for node, (source, row) in group.items():
            if (key := (id(source.array), source.axes)) not in starts:
                starts[key] = sum(map(len, blocks))
                blocks.append(_rows(source, {} if common else sizes))
            inputs.append((node, len(operands), starts[key] + row))
        # XLA drops a slice of all, and cannot mix what is left with values of no layout.
        rows = jnp.concatenate(blocks * (1 + (sum(map(len, blocks)) == 1)))
        operands.append(rows.ravel() if common else rows)
    return operands, tuple(inputs)


def _pieces(outputs: Sequence[Node]) -> list[list[Node]]:
    """The operations in order, cut into runs that are short enough with their inputs."""
    pieces: list[list[Node]] = [[]]
    seen: set[Node] = set()
    size = base_size = 3 * len(outputs)
    for node in needed_for(outputs):
        if node.inputs:
            if size > MOST_OPERATIONS:
                pieces, seen, size = [*pieces, []], set(), base_size
            size += 1 + (node.dtype != float) + 2 * len({*node.inputs} - seen)
            seen.update((node, *node.inputs))
            pieces[-1].append(node)
    return pieces


def _rows(source: Source, sizes: dict[int, int]) -> Array:
    """The elements of an array, one a row, in every lane of some maps."""
    array, axes = source
    mapped = [axis for i in sizes if (axis := axes[i]) is not None]
    elements = [axis for axis in range(array.ndim) if axis not in mapped]
    lengths = [1 if axes[i] is None else size for i, size in sizes.items()]
    array = jnp.transpose(array.astype(float), [*elements, *mapped]).reshape(-1, *lengths)
    return jnp.broadcast_to(array, (len(array), *sizes.values())).reshape(len(array), -1)
