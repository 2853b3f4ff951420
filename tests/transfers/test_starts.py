"""The first guesses of a search, and missions on which a single guess fails.

Most are from `benchmarks/planted`: a random flight meets each at a known cost.
"""

import math

import numpy as np
import pytest

import lt_jax as lt
from lt_jax.control.direct.costates.flight import Table
from lt_jax.transfers.orbit.model import model_of
from lt_jax.transfers.search import averaged, refine

pytestmark = pytest.mark.filterwarnings("ignore:spacecraft")
MU = 398600.4418
KEYS = [
    "semi_major_axis_km",
    "eccentricity",
    "inclination_deg",
    "raan_deg",
    "argp_deg",
    "true_anomaly_deg",
]


def orbit(*elements):
    return dict(zip(KEYS, elements, strict=False))


def craft(mass_kg, thrust_n, isp_s):
    return {"mass_kg": mass_kg, "thrust_n": thrust_n, "isp_s": isp_s}


def turn(inclination_deg):
    return {
        "spacecraft": craft(1000, 0.35, 14000),
        "initial": orbit(7000, 0, inclination_deg),
        "target": orbit(42166, 0, 0),
    }


SHORT_ARC = {
    "objective": "propellant",
    "spacecraft": craft(1081.47986436, 2535.10643164, 2208.65801795),
    "initial": orbit(7142.34189728, 0, 24.34617013, 45.78192048, 122.28732412, "free"),
    "target": orbit(
        7710.30245614, 0.0773901243, 26.03508488, 45.63276793, 158.40505785, 35.69773663
    ),
    "transfer": {"coast": True, "duration_days": 0.00492148455475},
    "search": {"max_revolutions": 0.18, "certify": False},
}


def posed(tables):
    model = model_of(lt.Mission.from_dict(tables).model.spec())
    return model, model.leg()


def test_the_estimated_costate_of_the_plane_is_the_slope_of_edelbaums_formula():
    first, last, angle = math.sqrt(MU / 7000), math.sqrt(MU / 42166), math.pi / 2 * math.radians(28)
    delta_v = math.sqrt(first**2 + last**2 - 2 * first * last * math.cos(angle))
    by_tilt = math.sqrt(first * last) * math.sin(angle) / delta_v * math.pi / 2
    slope = by_tilt * 2 * math.cos(math.radians(14)) ** 2 * math.exp(-delta_v / 137.293)
    assert averaged.estimate(*posed(turn(28)))[0][3] == pytest.approx(-slope, rel=2e-2)


def test_a_periapsis_in_a_nearly_equatorial_plane_has_a_costate_of_ordinary_size():
    flat = turn(0.01) | {"target": {"eccentricity": 0.05, "argp_deg": 180}}
    flat["initial"] = orbit(9000, 0.1, 0.01, 10, 20)
    assert np.abs(averaged.estimate(*posed(flat))[0][:5]).max() < 3


@pytest.mark.parametrize("natural", [0.01, 0.07, 0.5])
def test_a_free_start_is_placed_so_that_a_short_flight_meets_the_place_of_arrival(natural):
    model, leg = posed(SHORT_ARC)
    assert refine.nearest_revolutions(model, leg, natural) > 0
    placed = refine.spanning(model, leg, natural)
    assert placed.revolutions == pytest.approx(min(natural, 0.18))
    arrival = placed.start.phase + math.tau * placed.revolutions
    assert math.remainder(arrival - model.aim().longitude, math.tau) == pytest.approx(0, abs=1e-9)


def test_a_table_drops_a_segment_of_no_length():
    table = Table(np.array([1.0, 2.0, 2.0]), np.arange(4.0)[:, None], 3.0, np.zeros(0)).within(0.0)
    assert table.nodes.tolist() == [1, 2] and table.costates.ravel().tolist() == [0, 1, 3]


@pytest.mark.slow
def test_an_extremal_that_one_guess_alone_reaches_is_compared_with_other_branches():
    assert lt.Mission.from_dict(SHORT_ARC).solve().propellant_kg < 19.6921


@pytest.mark.slow
def test_a_flight_that_falls_short_is_lengthened():
    mission = {
        "central_body": "sun",
        "epoch": "2029-07-10",
        "spacecraft": craft(481.143, 0.00593616, 1116.18),
        "initial": {"planet": "venus", "v_inf_km_s": 3.74797},
        "target": {"semi_major_axis_km": 114526041, "apoapsis_radius_km": 122372850},
        "transfer": {"method": "direct"},
    }
    mission["target"] |= {"inclination_deg": 6.820086, "raan_deg": 141.118436}
    assert lt.Mission.from_dict(mission).solve().duration_days < 700  # planted: 2,279


@pytest.mark.slow
def test_a_free_start_keeps_the_fewest_revolutions_allowed():
    mission = {
        "spacecraft": craft(104.496, 0.250939, 2726.65),
        "initial": orbit(17128.8, 0.594054, 27.4681, 252.279, 48.9848, "free"),
        "target": {"semi_major_axis_km": 34710.3, "inclination_deg": 25.9001},
        "transfer": {"method": "direct"},
        "search": {"min_revolutions": 20.53},
    }
    result = lt.Mission.from_dict(mission).solve()
    assert 20.53 <= result.revolutions < 22 and result.duration_days < 9.04618


@pytest.mark.slow
@pytest.mark.longest
def test_a_turn_of_two_radians_costs_less_than_edelbaums_bound():
    result = lt.Mission.from_dict(turn(114.591)).solve()
    # A turn of 90 degrees takes 8.981 km/s, and Edelbaum's bound here is the sum of the speeds.
    assert 8.981 < result.delta_v_km_s < 9.54 < math.sqrt(MU / 7000) + math.sqrt(MU / 42166)
