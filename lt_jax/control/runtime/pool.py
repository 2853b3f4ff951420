"""The lanes of one vmapped kernel. A walk that ends leaves its lane to the next that waits."""

from collections import deque
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from lt_jax._types import Numeric, PyTree
from lt_jax.control.runtime.devices import Device, using
from lt_jax.control.runtime.kernel import ARRAYS, flatten, on_host
from lt_jax.control.runtime.lockstep import exclusive
from lt_jax.control.runtime.walk import Course, stretches

STRETCH = 128
"""The steps between two refills of the lanes.

An ending walk idles its lane for half, on average.
"""
_LARGE_BYTES = 2**14
"""An array above this, such as a table of the sky, stays on the device between calls."""


@partial(jax.jit, donate_argnums=0)
def _put(stack: jax.Array, lane: int, array: jax.Array) -> jax.Array:
    return stack.at[lane].set(array)


def _stacked(tree: PyTree, size: int) -> PyTree:
    """The pytree repeated along a first axis of lanes.

    Idle lanes thus repeat sound work, where arbitrary values might loop for long.
    """
    leaves, structure = flatten((tree,))
    stacks = (
        np.repeat(np.asarray(x)[None], size, 0) if isinstance(x, ARRAYS) else x for x in leaves
    )
    return jax.tree.unflatten(structure, stacks)[0]


def _set(stacks: list[PyTree], lane: int, tree: PyTree) -> None:
    for i, leaf in enumerate(jax.tree.leaves(tree)):
        if isinstance(stacks[i], np.ndarray):
            stacks[i][lane] = leaf
        elif isinstance(stacks[i], jax.Array):
            stacks[i] = _put(stacks[i], lane, leaf)


def _taken(tree: PyTree, index: Numeric) -> PyTree:
    return jax.tree.map(lambda stack: stack[index].copy(), tree)


class Pool:
    """The lanes of one vmapped kernel, for courses that have the structure of `first`."""

    def __init__(self, first: Course, size: int, device: Device) -> None:
        self.held: list[Course | None] = [None] * size
        self.waiting: deque[Course] = deque()
        self._first, self._device = first, device
        self._stacks: list[list[PyTree]] = []
        """The leaves of the walks, of their carries and of their next rows."""

    @property
    def courses(self) -> list[Course]:
        """The courses in the lanes, then those that wait."""
        return [*filter(None, self.held), *self.waiting]

    def advance(self) -> tuple[list[Course], np.ndarray]:
        """Run one stretch. Returns the courses that ended, and the steps that each lane took."""
        with using(self._device), exclusive():
            self._stacks = self._stacks or self._allocate()
            counts = np.array([self._load(lane) for lane in range(len(self.held))])
            given = map(jax.tree.unflatten, self._structures, self._stacks)
            carry, kept, taken, running, end = on_host(stretches(*given, counts))
        self._stacks[1] = [stack.copy() for stack in jax.tree.leaves(carry)]
        ended = []
        for lane, course in enumerate(self.held):
            if course:
                steps = int(taken[lane])
                course.add(_taken(kept, (lane, slice(steps))), running[lane], steps)
                if course.over:
                    course.carry, course.end = _taken((carry, end), lane)
                    self.held[lane] = None
                    ended.append(course)
        return ended, taken

    def _allocate(self) -> list[list[PyTree]]:
        first = self._first.walk, self._first.first, self._first.ahead(STRETCH)[0]
        flat = [jax.tree.flatten(_stacked(tree, len(self.held))) for tree in first]
        (walks, *others), self._structures = zip(*flat, strict=True)
        large = (isinstance(x, np.ndarray) and x[0].nbytes > _LARGE_BYTES for x in walks)
        return [[jnp.array(x) if big else x for x, big in zip(walks, large, strict=True)], *others]

    def _load(self, lane: int) -> int:
        """Give a lane its next rows, of a new course if it is free. Returns their number."""
        walks, carries, rows = self._stacks
        if self.held[lane] is None and self.waiting:
            self.held[lane] = new = self.waiting.popleft()
            _set(walks, lane, new.walk)
            _set(carries, lane, new.carry)
        if (course := self.held[lane]) is None:
            return 0
        block, count = course.ahead(STRETCH)
        _set(rows, lane, block)
        return int(count)
