"""The program on one mesh, assembled on the host as a scaled, sparse system."""

import functools
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from lt_jax._types import Numeric, PyTree
from lt_jax.control.direct.radau.elements import (
    WEIGHTS,
    Layout,
    Table,
    Tables,
    ends,
    expansions,
    interval,
    places_of,
    tables_of,
    vector_of,
)
from lt_jax.control.direct.radau.setting import Setting, Settings
from lt_jax.control.runtime.kernel import on_host

UNKNOWN, EQUALITY, INEQUALITY = range(3)
BLOCK = 32
"""The number of intervals in one compiled call. It is fixed, so that no mesh compiles anew."""
_LARGE = 30.0
"""An unbounded control keeps the unit 1 up to this size."""
_RANK = 1e-13
"""Added to the diagonal, so that dependent equalities and idle unknowns leave it regular."""


def in_blocks(function: Callable[..., tuple], *columns: np.ndarray) -> list[np.ndarray]:
    """Apply a kernel that takes `BLOCK` rows to any number of rows."""
    count = len(columns[0])
    blocks = np.minimum(np.arange(count + -count % BLOCK), count - 1).reshape(-1, BLOCK)
    found = [function(*(column[block] for column in columns)) for block in blocks]
    return [np.concatenate(parts)[:count] for parts in zip(*found, strict=True)]


def given_of(table: Table, xp: ModuleType = np) -> Numeric:
    """The argument `given` of `interval`, with a row for each interval of a table."""
    damping = xp.broadcast_to(table.damping, (len(table.rows), table.damping.size))
    return xp.column_stack([table.shares[:-1], table.shares[1:], damping])


class Point(NamedTuple):
    """The program at a vector v of unknowns and multipliers."""

    v: np.ndarray
    cost: float
    gradient: np.ndarray
    """The gradient of the Lagrangian. By the multipliers it is c and −g."""
    hessians: list[np.ndarray]
    """For each phase, the Hessians of its intervals and then that of its ends."""


def _spread(layout: Layout, table: Table, parts: list, head: Numeric) -> np.ndarray:
    """A vector like the table's, from a value for each of `Layout.parts` and for the head."""
    places = zip(parts, layout.parts(table.rows), strict=True)
    row = [np.broadcast_to(x, like.shape).reshape(len(like), -1) for x, like in places]
    return np.append(np.hstack(row), np.broadcast_to(head, table.head.shape))


def _roles(setting: Setting, table: Table) -> tuple[np.ndarray, ...]:
    """Four vectors that describe the entries of a table in the nonlinear program.

    They give each entry's kind (`UNKNOWN`, or the multiplier of an `EQUALITY` or an `INEQUALITY`),
    its quadrature weight, whether the program uses it, and whether it is in the table's `head` and
    not in the row of an interval.
    """
    layout, spread = setting.layout, functools.partial(_spread, setting.layout, table)
    in_row = [UNKNOWN, UNKNOWN, EQUALITY, INEQUALITY, INEQUALITY]
    kinds = spread(in_row, np.repeat(range(3), np.diff(layout.head_cuts, prepend=0)))
    widths = np.diff(table.shares)[:, None, None]
    at_points, at_knots = widths * WEIGHTS[:, None], widths / layout.knots
    weights = spread([at_points, at_knots, at_points, at_points, at_knots], 1)
    head = np.ones(table.head.size, bool)
    head[layout.head_cuts[0] + layout.states + 1] = np.isfinite(setting.t1)
    head[-1] = np.isnan(setting.t1) or bool(layout.before)
    used = spread([True, setting.spans > 0, True, True, setting.bounded], head)
    return kinds, weights, used, spread([False] * 5, True)


def _scales(setting: Setting, table: Table, span: float) -> np.ndarray:
    layout, n = setting.layout, setting.layout.states
    states, controls = (np.abs(x).max(axis=(0, 1), initial=1) for x in layout.parts(table.rows)[:2])
    controls = np.maximum(controls / _LARGE, 1)
    controls = np.where(np.isfinite(setting.upper - setting.lower), setting.spans, controls)
    head, free = np.ones(table.head.size), slice(n + 2, layout.head_cuts[0])
    head[:n], head[n : n + 2], head[free] = states, span, np.maximum(np.abs(table.head[free]), 1)
    return _spread(layout, table, [states, controls, 1 / states, 1, 1], head)


class Program:
    """The nonlinear program on the meshes of some tables, scaled at their values.

    Its vector v holds the unknowns and the multipliers, less those that no condition uses.
    """

    def __init__(self, settings: Settings, tables: Tables, least_cost: float) -> None:
        self.settings, self.tables, self._whole = settings, tables, vector_of(tables)
        places = places_of([setting.layout for setting in settings], tables)
        self._places = [each for inner, outer in places for each in (inner, outer[None])]
        self._given = list(map(given_of, tables))
        kinds, weights, used, border = map(
            np.hstack, zip(*map(_roles, settings, tables), strict=True)
        )
        self.used, self.kinds, self.weights = used, kinds[used], weights[used]
        self.unknown, self.equality, self.inequality = (self.kinds == k for k in range(3))
        self._border, kept = border[used], np.where(used, np.cumsum(used) - 1, -1)
        self._local = [kept[places] for places in self._places]

        times = (table.head[x.layout.states :] for x, table in zip(settings, tables, strict=True))
        spans = [sum(t1 - t0 for t0, t1, *_ in times) / len(tables)] * len(tables)
        self.scales, self.unit = np.hstack(list(map(_scales, settings, tables, spans)))[used], 1.0
        """The units of the entries of v, and the unit of the cost."""
        self._balance(self.at(self.first), least_cost)

    def _balance(self, first: Point, least_cost: float) -> None:
        """Scale each condition by its largest slope, and the cost by its size."""
        matrix = self.matrix(first)
        largest = np.nan_to_num(abs(matrix[:, self.unknown]).max(axis=1).toarray().ravel(), nan=1)
        slope = np.abs(self.cost_slope(first, matrix)).sum()
        self.unit = float(np.nan_to_num(max(abs(first.cost), least_cost * max(slope, 1)), nan=1))
        rows = np.where((self._border | self.inequality) & (largest > 1e-3), largest, 1)
        self.scales = np.where(self.unknown, self.scales, self.scales * self.unit / rows)

    @property
    def first(self) -> np.ndarray:
        """The tables from which the program was made, as a scaled vector v."""
        return self._whole[self.used] / self.scales

    def whole(self, v: np.ndarray) -> np.ndarray:
        """The vector v unscaled, and with the unused entries put back."""
        whole = self._whole.copy()
        whole[self.used] = v * self.scales
        return whole

    def tables_of(self, v: np.ndarray, barrier: float) -> Tables:
        """The tables that a scaled vector v stands for: the inverse of `first`."""
        tables = tables_of(self.whole(v), self.tables)
        return tuple(table._replace(barrier=barrier * self.unit) for table in tables)

    def at(self, v: np.ndarray) -> Point:
        """The cost and the derivatives of the Lagrangian at v."""
        whole, found = self.whole(v), list[PyTree]()
        for k, (bolza, layout, *_) in enumerate(self.settings):
            inner, outer = (
                np.split(whole[places], [size], axis=-1)
                for places, size in zip(self._places[2 * k :], layout.own_sizes, strict=False)
            )
            along = functools.partial(expansions, interval, bolza)
            found.append(in_blocks(along, *inner, self._given[k]))
            found.append(on_host(expansions(ends, bolza, *outer, np.zeros(1))))
        hessians, slopes, costs = zip(*found, strict=True)
        places, terms = (np.concatenate(each, axis=None) for each in (self._places, slopes))
        gradient = np.bincount(places, terms, whole.size)[self.used] * self.scales / self.unit
        return Point(v, sum(map(np.sum, costs)) / self.unit, gradient, list(hessians))

    def matrix(self, point: Point) -> sparse.csc_array:
        """The Hessian of the Lagrangian, by the unknowns and the multipliers."""
        entries = []
        for hessians, local in zip(point.hessians, self._local, strict=True):
            i, j = np.nonzero(hessians.any(axis=0))
            values, dual = hessians[:, i, j], i >= hessians.shape[-1]
            entries += [
                (values, local[:, i], local[:, j]),
                (values[:, dual], local[:, j[dual]], local[:, i[dual]]),
            ]
        values, i, j = (
            np.concatenate([x.ravel() for x in xs]) for xs in zip(*entries, strict=True)
        )
        kept = (i >= 0) & (j >= 0)
        values, i, j = values[kept], i[kept], j[kept]
        values = values * self.scales[i] * self.scales[j] / self.unit
        return sparse.csc_array((values, (i, j)), shape=(self.kinds.size,) * 2)

    def cost_slope(self, point: Point, matrix: sparse.csc_array) -> np.ndarray:
        """The gradient of the cost alone, and zero for each multiplier."""
        return (point.gradient - matrix @ (point.v * ~self.unknown)) * self.unknown

    def solver(
        self, matrix: sparse.csc_array, diagonal: np.ndarray
    ) -> Callable[[np.ndarray], np.ndarray]:
        """A function that solves the system of `matrix` plus `diagonal`, factorised once."""
        guard = _RANK * self.weights * (1.0 * self.unknown - self.equality)
        system = matrix + sparse.diags_array(diagonal + guard)
        # A row of the head reaches every interval, and as an early pivot would fill the band.
        rows = np.where(self._border & self.unknown, 1e-6, 1) / np.maximum(np.abs(diagonal), 1)
        factors = splu(sparse.csc_array(sparse.diags_array(rows) @ system), "NATURAL", 0.1)

        def solve(right: np.ndarray) -> np.ndarray:
            step = factors.solve(rows * right)
            return step + factors.solve(rows * (right - system @ step))

        return solve
