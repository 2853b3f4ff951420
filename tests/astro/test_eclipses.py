"""The eclipse search against dense sampling of Kepler orbits, with the Sun straight from pyerfa."""

from datetime import UTC, datetime

import erfa
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

from lt_jax.astro import eclipses
from lt_jax.astro.bodies import AU_KM
from lt_jax.astro.eclipses import EclipseFinder
from lt_jax.astro.ephemeris import sky_about
from lt_jax.astro.track import Track

MU, R, SUN_R, REVOLUTIONS = 398600.4418, 6378.14, 696000.0, 2.7
SKY = sky_about("earth", datetime(2018, 1, 1, tzinfo=UTC), 0, 400)
_days = np.arange(-2.0, 402)
SUN = CubicSpline(_days, -erfa.epv00(2458119.5, _days + 69.184 / 86400)[0]["p"] * AU_KM)


def kepler(revolutions, periapsis, e, angles_deg):
    """Days, position and velocity, from a true anomaly of 1 rad."""
    anomaly, p = 1 + 2 * np.pi * np.append(0, revolutions), periapsis * (1 + e)
    cos, sin = np.cos(anomaly), np.sin(anomaly)
    eccentric = anomaly - 2 * np.arctan(e * sin / (1 + np.sqrt(1 - e**2) + e * cos))
    days = (eccentric - e * np.sin(eccentric)) * np.sqrt((p / (1 - e**2)) ** 3 / MU) / 86400
    axes = Rotation.from_euler("ZXZ", angles_deg, degrees=True).as_matrix()[:, :2]
    position = (axes @ (p / (1 + e * cos) * np.stack([cos, sin]))).T
    velocity = (axes @ (np.sqrt(MU / p) * np.stack([-sin, e + cos]))).T
    return days[1:] - days[0], position[1:], velocity[1:]


def track_of(*orbit):
    # A switch is sampled twice, and another falls just beside a sample.
    flown = np.linspace(0, REVOLUTIONS, 100)
    flown = np.sort(np.append(flown, [flown[10], flown[20] + 1e-12]))
    return Track(flown, *kepler(flown, *orbit), MU)


def found(finder, day, turns_deg):
    """Days of entry and exit, for each turn."""
    groups = [spans.joined() for spans in finder.spans(SKY, day, np.radians(turns_deg))]
    turn, days = np.hstack([g.turn for g in groups]), np.hstack([g.days for g in groups])
    return [days[:, turn == k].T.ravel() for k in range(len(turns_deg))]


def sampled(day, *orbit, cone=False):
    days, position, _ = kepler(np.linspace(0, REVOLUTIONS, 60_000), *orbit)
    sun = SUN(day + days)
    distance = np.linalg.norm(sun, axis=1)
    behind = -np.sum(position * sun, axis=1) / distance
    sine = cone * (SUN_R + R) / distance
    outside = np.sqrt(np.sum(position**2, axis=1) - behind**2)
    outside -= (R + behind * sine) / np.sqrt(1 - sine**2)
    dark = (outside < 0) & (behind > 0)
    smooth = CubicSpline(days, outside)
    edges = [brentq(smooth, *days[k : k + 2]) for k in np.flatnonzero(np.diff(dark))]
    return np.concatenate([days[:1][dark[:1]], edges, days[-1:][dark[-1:]]])


def test_no_grazing_eclipse_of_a_geostationary_orbit_is_missed():
    orbit = (42164.17, 0.0, (0, 0, 0))
    finder, shortest = EclipseFinder(track_of(*orbit), R), np.inf
    # The season ends when the Sun climbs past 8.7005 deg. One turn has its midnight just then, and
    # each degree more brings midnight 0.001 deg of declination earlier: 200 take it to 8.5 deg.
    last = brentq(lambda day: SUN(day)[2] / np.linalg.norm(SUN(day)) - R / orbit[0], 95, 110)
    flown = (last - 100) * 86400 * np.sqrt(MU / orbit[0] ** 3)
    midnight = np.degrees(np.arctan2(-SUN(last)[1], -SUN(last)[0]) - 1 - flown)
    turns = midnight + np.array([-1, -0.01, 0.003, 0.01, 0.1, 1, 3, 10, 30, 60, 100, 150, 200])
    for turn, edges in zip(turns, found(finder, 100.0, turns), strict=True):
        expected = sampled(100.0, *orbit[:2], (turn, 0, 0))
        assert_allclose(edges * 86400, expected * 86400, rtol=0, atol=0.05)
        shortest = min(shortest, np.diff(edges)[::2].min(initial=np.inf) * 86400)
    assert shortest < 10


@pytest.mark.parametrize(
    ("periapsis", "e", "inclination", "cone"),
    [
        (6600, 0, 98, True),
        (6560, 0.73, 28, False),
        (7164, 0.85, 41, True),
        (6900, 0.96, 20, False),
        (9000, 0.3, 180, False),
    ],
)
def test_edges_match_dense_sampling(periapsis, e, inclination, cone):
    track = track_of(periapsis, e, (0, inclination, 40))
    finder, count = EclipseFinder(track, R, SUN_R if cone else None), 0
    turns = np.array([10.0, 100, 148, 200, 305])
    for turn, edges in zip(turns, found(finder, 85.0, turns), strict=True):
        expected = sampled(85.0, periapsis, e, (turn, inclination, 40), cone=cone)
        assert_allclose(edges * 86400, expected * 86400, rtol=0, atol=0.05)
        count += len(edges)
    assert count > 8


def test_groups_of_turns_give_the_same_answer(monkeypatch):
    finder, turns = EclipseFinder(track_of(7000, 0.1, (0, 50, 0)), R), np.arange(0, 360, 72.0)
    whole = found(finder, 10.0, turns)
    monkeypatch.setattr(eclipses, "_SCREENED", 100)
    assert_allclose(np.hstack(found(finder, 10.0, turns)), np.hstack(whole), rtol=1e-14)
