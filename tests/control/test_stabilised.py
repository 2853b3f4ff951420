"""The climbing multiple shooting, on a problem whose optimum is known."""

from typing import NamedTuple

import numpy as np
import pytest

from lt_jax.control.shooting import stabilised as st


class Glide(NamedTuple):
    """Go from x = 0 to 2 with x' = u and a clock, for the payoff −∫(1 + u²/2): T = √2."""

    scales: st.Scales

    def fly(self, point):
        (u, _), length = point.costates.T, point.lengths
        arrivals = point.nodes[:-1] + np.column_stack([u * length, length])
        payoff = -point.nodes[-1, 1] - np.sum(u**2 * length) / 2
        return st.Flown(point, payoff, arrivals - point.nodes[1:], point.costates, None)

    def slopes(self, flown):
        (u, of_clock), length = flown.costates.T, flown.point.lengths
        flows = np.tile(np.diag([1.0, 1, 1, 1, 0]), (len(u), 1, 1))
        flows[:, 0, 2], flows[:, 0, 4], flows[:, 1, 4] = length, u, 1
        flows[:, 4, 2], flows[:, 4, 3] = u, 1
        ends = np.eye(2), np.zeros((2, 2))
        return st.Slopes(flows, u**2 / 2 + of_clock, *ends, *ends, np.array([0.0, -1.0]))


def start(count):
    reaches = np.ones((count + 1, 2))
    reaches[0], reaches[-1, 0] = 0, 0
    chain = Glide(st.Scales(np.full(count, 1 / count), np.ones((count, 2)), reaches))
    nodes = np.column_stack([np.linspace(0, 2**0.5, count + 1) ** 2, np.linspace(0, 4, count + 1)])
    return chain, chain.fly(st.Point(nodes, np.full(count, 2 / count), np.zeros((count, 2))))


@pytest.mark.parametrize("count", [2, 5, 40])
def test_it_climbs_from_zero_costates_to_the_optimum(count):
    chain, flown = start(count)
    found = st.ascend(chain, st.Ascent(flown), flown.costates, 200, 1e-7)
    assert st.is_settled(chain, found, 1e-7)
    assert found.flown.point.nodes[-1, 1] == pytest.approx(2**0.5, abs=1e-5)
    assert found.flown.costates == pytest.approx(np.tile([2**0.5, -1], (count, 1)), abs=1e-5)


def test_gaps_are_closed_without_moving_what_is_fixed():
    chain, flown = start(5)
    joined = st.closed(chain, flown)
    assert np.abs(joined.gaps).max() < 1e-9
    assert joined.point.nodes[[0, 0, -1], [0, 1, 0]] == pytest.approx([0, 0, 2])
