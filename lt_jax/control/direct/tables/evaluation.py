"""The payoff and the constraints of many tables, in vmapped calls on every device."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import cycle, groupby, islice

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax._types import PyTree
from lt_jax.control.direct.tables.flight import Flight
from lt_jax.control.direct.tables.problem import ControlTable
from lt_jax.control.runtime.devices import Batching, batching, using
from lt_jax.control.runtime.kernel import Kernel, on_host
from lt_jax.control.runtime.lockstep import in_turn_on_cpu, when

_HOST_LANES = 8
"""The width of a batch on a CPU. That skips empty lanes, so a lone table shares the program."""
_MOST_LANES = 32
"""The greatest width of a batch."""

Member = tuple[Flight, ControlTable]


def padded(table: ControlTable, steps: int) -> ControlTable:
    """The table padded with rows of zeros to this number of steps."""
    return ControlTable(*(part[0] for part in _stacked([table], 1, steps)))


def evaluate(members: Sequence[Member], *, gradients: bool, shared: bool) -> list[list[np.ndarray]]:
    """For each table its values; or those, its states, and the gradients by its times, controls,
    parameters and states. The arrays are padded.

    The flights have one structure. If they are `shared` they are equal, and no lane gets a copy.
    """
    (lanes, devices), calls = _batching(len(members)), []
    for group, device in zip(_groups(members, lanes), cycle(devices)):
        flights, tables = zip(*group, strict=True)
        steps = np.zeros(lanes, int)
        steps[: len(group)] = [len(table.controls) for table in tables]
        stack = _stacked(tables, lanes, flights[0].capacity(int(steps.max())))
        parts = (flights[0], None) if shared else _common_and_own(flights, lanes)
        with using(device):  # The call returns at once, so the devices work side by side.
            rows = _batch(_linearised if gradients else _valued, *parts, stack, steps)
        calls.append((len(group), rows))
    fetched = ((count, on_host(rows)) for count, rows in calls)
    return [[row[lane] for row in rows] for count, rows in fetched for lane in range(count)]


def _batching(count: int) -> Batching:
    """The batching for `count` tables. Work that makes no batch stays on the present device."""
    most, devices = batching(count)
    if min(most, count) > 1:
        return Batching(min(most, _MOST_LANES), devices)
    return Batching(_HOST_LANES, devices if count > 1 else [None])


def _groups(members: Sequence[Member], size: int) -> Iterator[list[Member]]:
    def shape(member: Member) -> tuple[int, int]:
        return member[1].controls.shape[1], member[1].parameters.size

    for _, alike in groupby(members, shape):
        while group := list(islice(alike, size)):
            yield group


def _stacked(tables: Sequence[ControlTable], lanes: int, steps: int) -> ControlTable:
    _, controls, parameters = tables[0]
    shapes = (steps + 1,), (steps, controls.shape[1]), parameters.shape
    stack = ControlTable(*(np.zeros((lanes, *shape)) for shape in shapes))
    # Empty lanes repeat the last table, since arbitrary values might loop for long.
    for lane, table in enumerate(tables):
        for whole, part in zip(stack, table, strict=True):
            whole[lane : lane + 1 if lane + 1 < len(tables) else None, : len(part)] = part
    return stack


def _common_and_own(flights: Sequence[Flight], lanes: int) -> tuple[Flight, list[PyTree]]:
    """The first flight less its arrays, and for each leaf the stack of all, or None."""
    leaves = [jax.tree.leaves(flight) for flight in flights]
    columns = zip(*leaves, *leaves[-1:] * (lanes - len(leaves)), strict=True)
    own = [np.array(column) if eqx.is_array(column[0]) else None for column in columns]
    common = [leaf if stack is None else 0 for leaf, stack in zip(leaves[0], own, strict=True)]
    return jax.tree.unflatten(jax.tree.structure(flights[0]), common), own


def _valued(flight: Flight, table: ControlTable, steps: Array) -> tuple:
    return flight(table, steps, flight.no_kicks(table))[:1]


def _linearised(flight: Flight, table: ControlTable, steps: Array) -> tuple:
    """One flow, and one reverse pass for all the rows."""
    values, pull_back, states = jax.vjp(
        lambda table, kicks: flight(table, steps, kicks),
        table,
        flight.no_kicks(table),
        has_aux=True,
    )
    by_table, adjoints = jax.vmap(pull_back)(jnp.eye(len(values)))
    return values, states, *by_table, adjoints


@Kernel
def _batch(
    function: Callable[..., tuple],
    common: Flight,
    own: list[PyTree] | None,
    tables: ControlTable,
    steps: Array,
) -> tuple:
    def lane(own: list[PyTree] | None, table: ControlTable, steps: Array) -> tuple:
        leaves, structure = jax.tree.flatten(common)
        flight = jax.tree.unflatten(structure, leaves if own is None else eqx.combine(own, leaves))
        compute = eqx.filter_closure_convert(partial(function, flight, table, steps))
        empty = jax.tree.map(jnp.zeros_like, jax.eval_shape(compute))
        return in_turn_on_cpu(lambda: when(steps > 0, compute, empty))

    return jax.vmap(lane)(own, tables, steps)
