from datetime import UTC, datetime

import erfa
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from lt_jax.astro.bodies import AU_KM
from lt_jax.astro.ephemeris import PLANETS, planet_table, sky_about
from lt_jax.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
EPOCH = datetime(2026, 1, 1, tzinfo=UTC)
JD = 2461041.5
DAYS = np.append(np.random.default_rng(0).uniform(-10, 400, 300), [-10, 400])
TT = DAYS + 69.184 / 86400
MAS = erfa.DAS2R / 1000
SUN = -erfa.epv00(JD, TT)[0]["p"] * AU_KM
MOON = erfa.moon98(JD, TT)["p"] * AU_KM


@jax.jit
def bodies(sky, days):
    return jax.vmap(lambda day: sky(day).bodies)(days)


@jax.jit
def to_itrs(sky, days):
    return jax.vmap(lambda day: jax.jacfwd(sky(day).earth_fixed)(np.ones(3)))(days)


@pytest.mark.parametrize(
    ("centre", "expected"),
    [
        ("earth", {"sun": SUN, "moon": MOON}),
        ("moon", {"sun": SUN - MOON, "earth": -MOON}),
        ("mars", {"sun": -erfa.plan94(JD, TT, 4)["p"] * AU_KM}),
    ],
)
def test_bodies_match_pyerfa(centre, expected):
    found = bodies(sky_about(centre, EPOCH, -10, 400), DAYS)
    assert found.keys() == expected.keys()
    for name in expected:
        assert_allclose(found[name], expected[name], rtol=0, atol=0.03)


def test_earth_orientation_matches_the_full_iau_model():
    sky = sky_about("earth", EPOCH, -10, 400, ut1_minus_utc_s=0.3, polar_motion_arcsec=(0.2, -0.4))
    expected = erfa.c2t06a(JD, TT, JD, DAYS + 0.3 / 86400, 200 * MAS, -400 * MAS)
    assert_allclose(to_itrs(sky, DAYS), expected, rtol=0, atol=1.5 * MAS)


def test_frame_of_date_turns_everything_alike():
    gcrs = sky_about("earth", EPOCH, -10, 400)
    sky = jax.jit(lambda sky: sky.of_date(DAYS[0]))(gcrs)
    to_true = erfa.pnm06a(JD, TT[0])
    assert_allclose(sky.to_gcrs.T, to_true, rtol=0, atol=2 * MAS)
    assert np.degrees(np.arccos(sky.to_gcrs[2, 2])) == pytest.approx(0.15, abs=0.005)
    assert_allclose(bodies(sky, DAYS)["moon"], MOON @ to_true.T, rtol=0, atol=0.03)
    assert_allclose(to_itrs(sky, DAYS), to_itrs(gcrs, DAYS) @ sky.to_gcrs, rtol=0, atol=1e-14)


def test_derivative_in_the_date_is_the_velocity():
    sky = sky_about("earth", EPOCH, -10, 400)
    rates = jax.jvp(lambda days: bodies(sky, days), (DAYS,), (np.ones_like(DAYS),))[1]
    assert_allclose(rates["sun"], -erfa.epv00(JD, TT)[0]["v"] * AU_KM, rtol=0, atol=0.01)
    moon = erfa.moon98(JD, TT + 1e-3)["p"] - erfa.moon98(JD, TT - 1e-3)["p"]
    assert_allclose(rates["moon"], moon * AU_KM / 2e-3, rtol=0, atol=0.3)


def test_ut1_may_be_traced():
    def longitude(offset):
        sky = sky_about("earth", EPOCH, 0, 1, ut1_minus_utc_s=offset)
        x, y, _ = sky(0.5).earth_fixed(np.array([1.0, 0, 0]))
        return jax.numpy.arctan2(y, x)

    assert jax.jit(jax.grad(longitude))(0.1) == pytest.approx(-7.292115e-5, rel=1e-5)


@pytest.mark.parametrize("name", PLANETS)
def test_planets_match_pyerfa_in_the_ecliptic(name):
    number = PLANETS.index(name) + 1
    state = erfa.epv00(JD, TT)[0] if name == "earth" else erfa.plan94(JD, TT, number)
    found = jax.jit(jax.vmap(lambda table, day: table(day), (None, 0)))(
        planet_table(name, EPOCH, -10, 400), DAYS
    )
    to_ecliptic = erfa.ecm06(erfa.DJ00, 0.0)
    for part, key, unit in [(found[:, :3], "p", AU_KM), (found[:, 3:], "v", AU_KM / 86400)]:
        expected = state[key] @ to_ecliptic.T * unit
        assert_allclose(part, expected, rtol=0, atol=3e-7 * np.abs(expected).max())


def test_outside_the_table_is_an_error_or_nan():
    sky = sky_about("earth", EPOCH, 0, 10)
    with pytest.raises(InputError, match="covers days 0 to 10"):
        sky(10.001)
    sun = bodies(sky, np.array([-1e-9, 0, 10, 10.001, 1e12, np.nan]))["sun"]
    assert np.isnan(sun).all(axis=1).tolist() == [True, False, False, True, True, True]
    with pytest.raises(InputError, match="2100"):
        sky_about("earth", EPOCH, 0, 30000)


def test_a_new_date_span_or_frame_compiles_nothing():
    traces = []

    @jax.jit
    def sun(sky):
        traces.append(None)
        return sky(1.0).bodies["sun"]

    sun(sky_about("earth", EPOCH, 0, 2))
    sun(sky_about("earth", EPOCH, 0, 2, ut1_minus_utc_s=1).of_date(1.0))
    assert np.isfinite(sun(sky_about("earth", datetime(2089, 1, 1, tzinfo=UTC), 0, 4000))).all()
    assert len(traces) == 1
