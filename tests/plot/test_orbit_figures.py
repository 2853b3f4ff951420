from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest

import lt_jax as lt
from lt_jax.plot import operations, orbit
from tests.missions.circling import PERIOD_S, RADIUS_KM, circling

COASTING = {"transfer.coast": True, "transfer.duration_days": 100}


@pytest.fixture(autouse=True)
def _closed():
    yield
    plt.close("all")


def revolutions(count, each=24):
    return np.linspace(0, count * PERIOD_S, count * each + 1)


@pytest.mark.parametrize(("changes", "panels"), [({}, 6), (COASTING, 11)])
@pytest.mark.parametrize("count", [0, 3])
@pytest.mark.filterwarnings("error")
def test_the_overview_draws_with_a_name_that_is_not_mathematics(changes, panels, count):
    name = r"$\nonsense_$ a_b"
    figure = circling(revolutions(count), changes | {"name": name}, cut_off_s=PERIOD_S).plot()
    figure.canvas.draw()
    assert figure.get_suptitle().startswith(name) and len(figure.axes) == panels


def test_burns_and_coasts_are_told_apart_and_curves_follow_the_orbit():
    ax = plt.figure().add_subplot()
    seconds = np.insert(revolutions(3), 24, revolutions(3)[24])
    result = circling(seconds, COASTING, cut_off_s=seconds[24])
    result.dataset["throttle"][25] = 0
    assert orbit.projection(result, "yz", ax=ax) is ax.figure
    lines = {collection.get_label(): collection.get_segments() for collection in ax.collections}
    assert {label: len(segments) for label, segments in lines.items()} == {"burn": 24, "coast": 48}
    y, z = np.concatenate(lines["burn"]).T
    np.testing.assert_allclose(z, y * np.tan(np.radians(30)), atol=1e-9)
    assert np.hypot(y, z).max() == pytest.approx(RADIUS_KM / 1e3, rel=1e-4)


def test_three_thousand_revolutions_draw_no_more_than_a_few_hundred():
    result = circling(revolutions(3000))
    yaw = orbit.history(result, "yaw_deg").axes[0].collections[0].get_array()
    expected = 40 * np.cos(np.radians(np.arange(1, 360, 2)))
    np.testing.assert_allclose(yaw, np.tile(expected[:, None], 400), atol=0.4)
    (ax,) = orbit.history(result, "mass_kg").axes
    assert (ax.dataLim.y0, ax.dataLim.y1) == pytest.approx((1000 - 3e-3 * PERIOD_S, 1000))
    (ax,) = orbit.projection(result).axes
    assert len(ax.collections[0].get_segments()) in (60 * 24, 61 * 24)


def test_an_unknown_history_lists_the_known():
    with pytest.raises(lt.InputError, match="mass_kg"):
        orbit.history(circling(revolutions(1)), "mass")


@pytest.mark.parametrize("changes", [{}, {"target.longitude_deg": 13}])
def test_a_solar_electric_spiral_shows_steering_and_shape_under_labels_that_do_not_touch(changes):
    result = circling(revolutions(40), changes)
    ones = result.dataset["throttle"]
    result.dataset.update({name: ones for name in ("power_kw", "thrust_n", "isp_s", "raan_deg")})
    figure = result.plot()
    figure.canvas.draw()
    labels = [ax.yaxis.label for ax in figure.axes if ax.name != "3d"]
    assert {"e", "pitch (deg)", "yaw (deg)", "Isp (s)"} <= {label.get_text() for label in labels}
    boxes = [label.get_window_extent() for label in labels]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_the_longitude_of_a_fast_drift_is_drawn_for_the_whole_flight():
    result = circling(revolutions(40), {"target.longitude_deg": 13})
    (ax,) = operations.longitude(result).axes
    days, east = ax.lines[0].get_data()
    assert len(days) == 40 and np.isfinite(east).all()
    assert ax.get_ylim()[0] <= east.min() and east.max() <= ax.get_ylim()[1]
    gained = 360 - 360.9856 * PERIOD_S / 86400  # on the turning Earth, in one revolution
    np.testing.assert_allclose(np.diff(east) % 360, gained, atol=0.01)
