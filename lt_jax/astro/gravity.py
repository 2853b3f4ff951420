"""Perturbing gravity: a body's spherical harmonics, and third bodies.

With q = R r/|r|², the position inverted in the reference sphere, the series is

    U = μ/|r| Σ A_nm(q_z, |q|²) Re[(C_nm − i S_nm)(q_x + i q_y)^m],

where A_nm is the m-th derivative of the Legendre polynomial P_n, normalised and made homogeneous.
The sum is a polynomial in q, so nothing is singular at the poles.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from lt_jax.astro.icgem import GravityModel

Vector = Float[Array, "3"]
Scalar = Float[Array, ""]

_RIDGE_DEGREE = 8
"""Up to this degree the sum is recast as ridges; past it they gain little, and lose digits."""


class _Recursion(eqx.Module):
    """The sum by the forward recursion in degree, all orders at once.

    It is one loop, so the compiled program is the same size at every degree.
    """

    rows: Float[Array, "degree 5 order"]

    def __call__(self, q: Vector) -> Scalar:
        zero = jnp.zeros(len(self.rows))
        start: tuple[Any, ...] = (zero, zero, zero, zero, 1.0, 0.0)
        state, (real, imaginary) = jax.lax.scan(
            lambda state, row: (_next_degree(q, state, row), state[4:]), start, self.rows
        )
        return jnp.sum(state[2] * real + state[3] * imaginary)


class _Ridges(eqx.Module):
    """The same polynomial as Σ w_nk (d_k · q)^n, over fixed directions d_k.

    That is a handful of wide operations, so its derivatives are quick to compile and to run.
    """

    directions: Float[Array, "3 ridge"]
    weights: Float[Array, "degree ridge"]

    def __call__(self, q: Vector) -> Scalar:
        along = q @ self.directions
        total = self.weights[-1] * along
        for power in reversed(range(len(self.weights) - 1)):
            total = (total + self.weights[power]) * along
        return jnp.sum(total)


class Geopotential(eqx.Module):
    """A body's potential less its point mass. Made by `geopotential`."""

    mu_km3_s2: Scalar
    radius_km: Scalar
    polynomial: _Recursion | _Ridges

    def __call__(self, position_km: Vector) -> Scalar:
        """In km²/s², at a body-fixed position. Its gradient is the perturbing acceleration."""
        inverse = jax.lax.rsqrt(jnp.sum(position_km**2))
        q = self.radius_km * inverse**2 * position_km
        return self.mu_km3_s2 * inverse * self.polynomial(q)


def geopotential(model: GravityModel) -> Geopotential:
    """Prepare a model, on the host. The shapes of the result depend on its degree alone."""
    degree = max(model.degree, 1)
    c, s = (np.pad(terms, (0, degree - model.degree)) for terms in (model.c, model.s))
    c[0, 0] = 0
    rows = np.stack([*_recursion_factors(degree), c, s], axis=1)
    polynomial = _fit_ridges(rows) if degree <= _RIDGE_DEGREE else _Recursion(jnp.asarray(rows))
    mu, radius = (jnp.asarray(np.float64(value)) for value in (model.mu_km3_s2, model.radius_km))
    return Geopotential(mu, radius, polynomial)


def third_body_acceleration(position: Vector, body: Vector, mu: ArrayLike) -> Vector:
    """A third body's pull on the spacecraft less its pull on the central body.

    The two nearly cancel, so the difference is taken in Battin's closed form: with
    1 + q = |r − s|²/|s|², it is −μ (r + ((1 + q)^(3/2) − 1) s)/|r − s|³.
    """
    distance_squared = jnp.sum(body**2)
    q = jnp.sum(position * (position - 2 * body)) / distance_squared
    cube = (1 + q) * jnp.sqrt(1 + q)
    growth = q * (3 + q * (3 + q)) / (1 + cube)
    return -(position + growth * body) * (mu / (cube * jnp.sqrt(distance_squared) ** 3))


def _recursion_factors(degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """a, b and d of A_nm = a q_z A_(n−1)m − b |q|² A_(n−2)m + d, where d starts each order."""
    a, b = np.zeros((2, degree + 1, degree + 1))
    n, m = np.tril_indices(degree + 1, -1)
    a[n, m] = np.sqrt((4 * n**2 - 1) / (n**2 - m**2))
    n, m = np.tril_indices(degree + 1, -2)
    b[n, m] = a[n, m] / a[n - 1, m]
    n = np.arange(1, degree + 1)
    return a, b, np.diag(np.append(1, np.sqrt(2 * np.cumprod(1 + 0.5 / n))))


def _next_degree(q: Any, state: tuple[Any, ...], row: Any) -> tuple[Any, ...]:
    """One step, in NumPy or JAX: two rows of A, Σ C A and Σ S A by order, and (q_x + i q_y)^n."""
    (x, y, z), (a, b, d, c, s) = q, row
    last, before, c_sum, s_sum, real, imaginary = state
    new = a * z * last - b * (x * x + y * y + z * z) * before + d
    real, imaginary = real * x - imaginary * y, real * y + imaginary * x
    return new, last, c_sum + c * new, s_sum + s * new, real, imaginary


def _fit_ridges(rows: np.ndarray) -> _Ridges:
    """Match each degree to the recursion. The fit is exact: n-th powers along (n + 1)(n + 2)/2
    directions in general position span the homogeneous polynomials of degree n."""
    count = len(rows) * (len(rows) + 1) // 2
    directions = _hemisphere(8 * (count // 8 + 1))
    points = _hemisphere(4 * count)
    azimuthal = (points[0] + 1j * points[1])[:, None] ** np.arange(len(rows))
    state: tuple[Any, ...] = (0.0,) * 6
    weights = []
    for n, row in enumerate(rows):
        state = _next_degree(points[:, :, None], state, row)
        values = (state[0] * azimuthal @ (row[3] - 1j * row[4])).real
        weights.append(np.linalg.lstsq((points.T @ directions) ** n, values, rcond=1e-12)[0])
    return _Ridges(jnp.asarray(directions), jnp.asarray(np.stack(weights[1:])))


def _hemisphere(count: int) -> np.ndarray:
    """Unit vectors (3, count), spread evenly along a golden spiral."""
    z = (np.arange(count) + 0.5) / count
    across = np.sqrt(1 - z**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * np.arange(count))
    return np.stack([across.real, across.imag, z])
