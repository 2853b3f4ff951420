"""Where a trajectory meets the central body's shadow, for many turns of it about the pole.

A point is in shadow where cos(b + f) − cos θ < 0, with θ its angle from the anti-Sun axis, b the
body's angular radius and f the half-angle of the shadow's cone (0 for a cylinder). When the
trajectory is turned by Ω this is P cos Ω + Q sin Ω + Z, so one polynomial fit of P, Q and Z on
each short arc serves every turn. A bound on the polynomial clears most arcs. On the others its
minimum is found first, and then a root on either side, so a grazing eclipse cannot be missed.
"""

import math
from collections.abc import Callable, Iterator
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from lt_jax.astro.bodies import DAY_S
from lt_jax.astro.ephemeris import Sky
from lt_jax.astro.track import Track
from lt_jax.control.runtime.kernel import Kernel

_NODES = np.polynomial.chebyshev.chebpts2(8)
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True))
_ARCS = 16
"""The arcs of a revolution, up to an eccentricity of 7/8.

A higher one, being sharper, gets more.
"""
_HALVINGS = 5
_SCREENED = 2**20
"""The number of pairs of turn and arc that are screened at once, which bounds the memory."""
_BATCH = 4096
"""The number of arcs that one call searches. It is fixed, so that one shape is compiled."""
_LANES = 128
"""The number of arcs that are searched side by side: few enough to stay in the cache."""


class Spans(NamedTuple):
    """Stretches of a track that lie in shadow, sorted by the track's rotation and then by time."""

    turn: Int[np.ndarray, " span"]
    """Which rotation of the track about z each stretch belongs to.

    It is an index into the angles `turns` that were given to `EclipseFinder.spans`.
    """
    revolutions: Float[np.ndarray, "2 span"]
    """The revolutions flown at entry and at exit. `days` holds the times in the same way."""
    days: Float[np.ndarray, "2 span"]

    @property
    def seconds(self) -> Float[np.ndarray, " span"]:
        return (self.days[1] - self.days[0]) * DAY_S

    def joined(self) -> "Spans":
        """Whole eclipses: stretches that touch become one."""
        entry, leave = self.revolutions
        first = np.ones(len(self.turn), bool)
        first[1:] = (self.turn[1:] != self.turn[:-1]) | (entry[1:] > leave[:-1] + 1e-9)
        starts, ends = np.flatnonzero(first), np.flatnonzero(np.roll(first, -1))
        pairs = (np.stack([at[0][starts], at[1][ends]]) for at in (self.revolutions, self.days))
        return Spans(self.turn[starts], *pairs)


class EclipseFinder:
    """Finds the eclipses along one track. With `sun_radius_km`, they include the penumbra."""

    def __init__(self, track: Track, radius_km: float, sun_radius_km: float | None = None) -> None:
        arcs = _ARCS * math.ceil(math.sqrt(0.125 / max(1 - track.most_eccentricity, 1e-3)))
        # An end within rounding of a whole arc starts no new one.
        count = max(1, math.ceil((track.revolutions - 1e-6) * arcs))
        edges = np.append(np.arange(count) / arcs, track.revolutions)
        self.revolution_count = math.ceil(count / arcs)
        middle, half = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        nodes = middle + half * _NODES[:, None]
        days, position = track.days(nodes), np.moveaxis(track.position_km(nodes), -1, 0)
        distance = np.linalg.norm(position, axis=0)
        self._table = jax.device_put(np.column_stack([middle, half, *(_FIT @ days)]))
        self._nodes = jax.device_put(
            (days, position / distance, np.minimum(radius_km / distance, 1))
        )
        self._spread_km = 0.0 if sun_radius_km is None else sun_radius_km + radius_km

    def spans(self, sky: Sky, launch_day: float, turns: np.ndarray) -> Iterator[Spans]:
        """The stretches in shadow of the track turned by each angle (radians) about z.

        They come a group of turns at a time. None crosses the start of a revolution.
        """
        terms, slack = _terms(sky, float(launch_day), self._spread_km, *self._nodes)
        size = max(1, _SCREENED // len(self._table))
        for first in range(0, len(turns), size):
            group = turns[first : first + size]
            weights = np.stack([np.cos(group), np.sin(group)])
            pairs = np.flatnonzero(np.asarray(_screen(terms, slack, weights)))
            # Padded, so that the search is compiled once for grids of every size.
            weights = np.pad(weights, [(0, 0), (0, size - len(group))])
            padded = np.pad(pairs.astype(np.int32), (0, _BATCH - len(pairs) % _BATCH))
            indices = np.stack(np.divmod(padded, len(self._table)))
            batches = indices.reshape(2, -1, _BATCH // _LANES, _LANES).swapaxes(0, 1)
            found = np.hstack([_search(terms, self._table, weights, batch) for batch in batches])
            dark = np.flatnonzero((found[1] > found[0])[: len(pairs)])
            yield Spans(first + indices[0, dark], *np.split(found.take(dark, axis=1), 2))


def section_coordinates(position: np.ndarray, sun: np.ndarray) -> np.ndarray:
    """(G, V, D) in the shadow's axes: D away from the Sun, G along D × z, and V = G × D."""
    away = -sun / np.linalg.norm(sun, axis=-1, keepdims=True)
    across = np.cross(away, [0, 0, 1])
    across /= np.linalg.norm(across, axis=-1, keepdims=True)
    axes = np.stack([across, np.cross(across, away), away], axis=-2)
    return np.einsum("...ij,...j->...i", axes, position)


@Kernel
def _terms(
    sky: Sky, launch_day: float, spread_km: float, days: Array, direction: Array, sine: Array
) -> tuple[Float[Array, "3 power arc"], Float[Array, " arc"]]:
    """P, Q and Z in powers of x in [−1, 1], and a bound on their terms past the square."""
    sun = jax.vmap(jax.vmap(lambda day: tuple(sky(launch_day + day).bodies["sun"])))(days)
    distance = jnp.sqrt(sum(part**2 for part in sun))
    (sx, sy, sz), (x, y, z) = (part / distance for part in sun), direction
    opening = spread_km / distance
    edge = jnp.sqrt((1 - sine**2) * (1 - opening**2)) - sine * opening
    terms = jnp.stack([_FIT @ v for v in (sx * x + sy * y, sy * x - sx * y, sz * z + edge)])
    p, q, rest = terms[:, 3:]
    return terms, jnp.sum(jnp.sqrt(p**2 + q**2) + jnp.abs(rest), axis=0)


@Kernel
def _screen(terms: Array, slack: Array, weights: Array) -> Bool[Array, "turn arc"]:
    """Which arcs may be dark, by the least value of a x² + b x + c on each."""

    def one_turn(cos: Array, sin: Array) -> Array:
        c, b, a = (terms[0, k] * cos + terms[1, k] * sin + terms[2, k] for k in range(3))
        return c + jnp.where(2 * a > jnp.abs(b), -(b**2) / (4 * a), a - jnp.abs(b)) < slack

    return jax.vmap(one_turn)(*weights)


@Kernel
def _search(
    terms: Array, table: Array, weights: Array, pairs: Int[Array, "2 row lane"]
) -> Float[Array, "4 batch"]:
    """The revolutions at entry and exit, equal if the arc is all in light, and the days at both.

    `pairs` are indices of turn and arc. A row of `table` holds an arc's middle and half-length,
    and its days in powers of x.
    """
    by_arc = terms.transpose(2, 0, 1)

    def search(turn: Array, arc: Array) -> Array:
        (p, q, z), (cos, sin), (middle, half, *clock) = by_arc[arc], weights[:, turn], table[arc]
        powers = list(p * cos + q * sin + z)

        def height(x: Array) -> Array:
            return _horner(powers, x)

        def edge(end: Array) -> Array:
            x = _rise(height, lowest, end)
            return jnp.stack([middle + half * x, _horner(clock, x)])

        ends = jnp.array([-1.0, 1.0])
        lowest = _rise(lambda x: jax.jvp(height, (x,), (ends[1],))[1], *ends)
        return jax.lax.map(edge, ends)

    found = jax.lax.map(lambda row: jax.vmap(search, out_axes=2)(*row), tuple(pairs))
    return found.transpose(2, 1, 0, 3).reshape(4, -1)


def _horner(powers: list[Array], x: Array) -> Array:
    return reduce(lambda total, power: total * x + power, powers[::-1])


def _rise(function: Callable[[Array], Array], start: Array, end: Array) -> Array:
    """Where a rising function passes zero between `start` and `end`; else the end nearer to that.

    Bisection, then a parabola through three points, which is also the shape of a grazing pass.
    That is the same work for every member of a batch.
    """

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, width = bracket[0], bracket[1] / 2
        return jnp.where(function(low + width) < 0, low + width, low), width

    low, width = jax.lax.fori_loop(0, _HALVINGS, halve, (start, end - start))
    c, middle, last = function(low), function(low + width / 2), function(low + width)
    a, b = 2 * (c + last) - 4 * middle, 4 * middle - 3 * c - last
    root = -2 * c / (b + jnp.sqrt(jnp.maximum(b**2 - 4 * a * c, 0)))
    return low + width * jnp.where(c >= 0, 0, jnp.where(last <= 0, 1, jnp.clip(root, 0, 1)))
