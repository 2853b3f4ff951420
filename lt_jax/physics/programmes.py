"""Tables along a flight that hold its switches within windows, and lead its steering.

Both are functions of the independent variable alone, so the costates do not jump where they act.
"""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.interpolate import BSpline, PPoly

from lt_jax.physics.craft import Number, Scalar

_LEAST_ROWS = 4096
"""A table is padded to this many rows, times a power of four, so that few sizes are compiled."""
_DEGREE = 7
"""The degree of the spline of a `Lead`. A lower one would shorten the steps of a flow."""
FAR = 1e3
"""A distance in the independent variable that is beyond any flight."""


def _padded(table: np.ndarray) -> np.ndarray:
    rows = _LEAST_ROWS
    while rows < len(table):
        rows *= 4
    return table[np.minimum(np.arange(rows), len(table) - 1)]


def _row(table: Array | np.ndarray, index: Scalar) -> Array:
    return jax.lax.dynamic_index_in_dim(
        table, index.astype(int), keepdims=False, allow_negative_indices=False
    )


class Timetable(eqx.Module):
    """A window for each switch of the engine. The switching function acts only within those."""

    arcs: Float[np.ndarray, "row 5"]
    """For each burn or coast, the window in which it begins, that in which it ends, and 1 or −1."""
    eager: Number = 0.0
    """1.0 if the engine runs whenever the windows let it, whatever the switching function says."""

    @classmethod
    def of(cls, windows: Float[np.ndarray, "switch 2"], *, eager: bool) -> Self:
        """The timetable for windows that are in order, and of which the first starts a burn."""
        windows = np.vstack([[-3 * FAR] * 2, windows, [3 * FAR] * 2])
        signs = np.resize([-1.0, 1.0], len(windows) - 1)
        return cls(_padded(np.column_stack([windows[:-1], windows[1:], signs])), float(eager))

    def decision(self, switching: Scalar, s: Scalar, unit: Number) -> Scalar:
        """The switching function, bounded so that it changes sign within each window alone.

        The bounds change by 1 over a `unit` of the independent variable s.
        """
        index = jnp.zeros(())
        for power in reversed(range(len(self.arcs).bit_length() - 1)):
            row = _row(self.arcs, index + 2**power)
            index += jnp.where(row[0] + row[1] <= 2 * s, 2.0**power, 0.0)
        opens, begun, closes, over, sign = _row(self.arcs, index)
        must, may = jnp.minimum(s - begun, closes - s), jnp.minimum(s - opens, over - s)
        wanted = sign * jnp.where(self.eager, 1.0, switching)
        return sign * jnp.minimum(jnp.maximum(wanted, must / unit), may / unit)


class Lead(eqx.Module):
    """A vector that is added to the primer, so that the thrust begins a fast turn early.

    Were the direction a state with a bounded rate, the rate of its costate would stand here. The
    Hamiltonian gains the reward α (δ·u − τ), where τ is δ·u for the direction that was planned.
    """

    first: Number
    spacing: Number
    terms: Float[np.ndarray, "row 32"]
    """For each cell, the polynomials of δ and τ in the share of the cell, highest power first."""

    @classmethod
    def of(cls, first: float, spacing: float, values: Float[np.ndarray, "knot 4"]) -> Self:
        """The B-spline whose coefficients are these values of δ and τ, at evenly spaced knots.

        It is a moving average of them, and so never overshoots. A few knots past its ends it stops.
        """
        margin = _DEGREE + 1
        padded = np.pad(values, [(2 * margin,) * 2, (0, 0)], "reflect", reflect_type="odd")
        knots = np.arange(len(padded) + margin) - margin / 2
        pieces = [PPoly.from_spline(BSpline(knots, each, _DEGREE)).c for each in padded.T]
        terms = np.stack(pieces, -1)[:, 3 * margin // 2 : -3 * margin // 2].swapaxes(0, 1)
        return cls(first - margin * spacing, spacing, _padded(terms.reshape(len(terms), -1)))

    @staticmethod
    def through(values: np.ndarray) -> np.ndarray:
        """Coefficients whose spline passes through smooth values, to the fourth order."""
        bends = np.pad(np.diff(values, 2, axis=0), [(1, 1), (0, 0)], "edge")
        return values - (_DEGREE + 1) / 24 * bends

    def at(self, s: Scalar) -> Float[Array, "4"]:
        """δ along the radial, transverse and normal axes, and then τ."""
        place = jnp.clip((s - self.first) / self.spacing, 0, len(self.terms) - 1)
        cell = jnp.floor(place)
        value, *lower = _row(self.terms, cell).reshape(-1, 4)
        for term in lower:
            value = value * (place - cell) + term
        return value
