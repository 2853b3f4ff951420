"""When the thruster runs, and the thruster, battery and cost that follow from that alone.

Energy is counted in units of the source's power times the time unit. The thruster draws all that
the source gives in a revolution, which fixes its power Nγ. The battery starts half full, so the
largest swing of the stored energy fixes its capacity ξB/η. Hence every schedule is feasible.
"""

from typing import NamedTuple

import numpy as np

from lt_jax.transfers.battery.linear import Moments

PERIOD = 2 * np.pi
NEGLIGIBLE = 1e-8
"""A piece's length or a battery's capacity below this is taken for rounding error."""
SMALLEST_BATTERY = 1e-5
"""The least ξB/(η Nγ) at which the break-even η is sought. At zero that η would be 0/0."""


class Case(NamedTuple):
    """The problem in non-dimensional numbers. The shadow is [π − s, π + s]."""

    delta_r: float
    delta_i: float
    s: float
    epsilon: float
    eta: float

    @property
    def shadow_edges(self) -> np.ndarray:
        """The times of entry and exit; none if there is no shadow."""
        return np.pi + np.array([-self.s, self.s] if self.s else [])

    @property
    def sunlit_arcs(self) -> np.ndarray:
        """The arcs of the classical transfer, which has no battery."""
        return np.concatenate([[0], self.shadow_edges, [PERIOD]]).reshape(-1, 2)

    @property
    def classical_cost(self) -> float:
        """The cost J with no battery. It is computed as Je is, so that rounding cancels in Je/J."""
        return float(Schedule.of_arcs(self.sunlit_arcs, self).cost(self))


class Schedule(NamedTuple):
    """A throttle that is constant on each piece between two `edges` in time.

    The shadow's entry and exit are among the edges, and `lit` is 1 on the pieces in sunlight.
    Arrays may have leading dimensions, for many schedules at once.
    """

    edges: np.ndarray
    throttle: np.ndarray
    lit: np.ndarray

    @classmethod
    def of_arcs(cls, arcs: np.ndarray, case: Case) -> "Schedule":
        """Full throttle on each [start, end] of `arcs`. Pieces of no length are kept."""
        switches = arcs.reshape(*arcs.shape[:-2], -1)
        shadow = np.broadcast_to(case.shadow_edges, (*arcs.shape[:-2], case.shadow_edges.size))
        inner = np.concatenate([switches, shadow], axis=-1)
        order = np.argsort(inner, axis=-1, kind="stable")
        is_switch = order < switches.shape[-1]
        zero = np.zeros((*arcs.shape[:-2], 1))
        edges = np.concatenate([zero, np.take_along_axis(inner, order, -1), zero + PERIOD], -1)
        on, dark = (np.concatenate([zero, f.cumsum(-1) % 2], -1) for f in (is_switch, ~is_switch))
        return cls(edges, on, 1 - dark)

    @property
    def moments(self) -> Moments:
        """The moments of the throttle, which are all that the cheapest thrust depends on."""
        return Moments.of(self.edges, self.throttle)

    @property
    def n_gamma(self) -> np.ndarray:
        """The thruster's power over the source's."""
        lengths = np.diff(self.edges)
        return np.sum(lengths * self.lit, -1) / np.sum(lengths * self.throttle, -1)

    @property
    def stored(self) -> np.ndarray:
        """The energy gained since the start, at the end of each piece."""
        power = self.lit - self.n_gamma[..., None] * self.throttle
        return np.cumsum(np.diff(self.edges) * power, -1)

    @property
    def capacity(self) -> np.ndarray:
        """The energy of the full battery, ξB/η."""
        return 2 * np.abs(self.stored).max(-1)

    def cost(self, case: Case) -> np.ndarray:
        """The cost with a battery, Je = (ε + (1 + ξB)/Nγ) ∫ δ |W|² dt."""
        factor = case.epsilon + (1 + case.eta * self.capacity) / self.n_gamma
        return factor * self.moments.effort(case.delta_r, case.delta_i)

    def break_even(self, case: Case) -> np.ndarray:
        """The η at which this schedule, with its battery, costs as much as having no battery."""
        factor = case.classical_cost / self.moments.effort(case.delta_r, case.delta_i)
        return ((factor - case.epsilon) * self.n_gamma - 1) / self.capacity

    def loss(self, case: Case, break_even: bool = False) -> np.ndarray:
        """The objective of a search: the cost ratio Je/J, or else minus the break-even η.

        It is infinite for a schedule on which that value is undefined.
        """
        with np.errstate(all="ignore"):
            known = self.n_gamma < 1e4
            if break_even:
                known &= self.capacity > SMALLEST_BATTERY / 2 * self.n_gamma
            value = -self.break_even(case) if break_even else self.cost(case) / case.classical_cost
            return np.where(known & np.isfinite(value), value, np.inf)

    def merged(self, tolerance: float = NEGLIGIBLE) -> "Schedule":
        """This schedule without its pieces of zero length, and with equal neighbours joined."""
        kept = np.flatnonzero(np.diff(self.edges) > NEGLIGIBLE)
        throttle, lit = self.throttle[kept], self.lit[kept]
        first = np.append(True, (np.abs(np.diff(throttle)) > tolerance) | (np.diff(lit) != 0))
        edges = np.concatenate([[0], self.edges[kept[first]][1:], [PERIOD]])
        return Schedule(edges, throttle[first], lit[first])

    @property
    def arcs(self) -> np.ndarray:
        """The [start, end] of each stretch of thrust."""
        edges, throttle, _ = self.merged()
        return edges[np.diff(throttle > 0.5, prepend=False, append=False)].reshape(-1, 2)
