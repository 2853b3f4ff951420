"""Bodies from elements and from SPK files, which SPICE writes here."""

import erfa
import hypothesis
import hypothesis.strategies as st
import numpy as np
import pytest
import spiceypy

import lt_jax as lt
from lt_jax.astro.sources import Conic, spk_source
from tests.transfers.test_deep_space import AU, SUN, to_mars
from tests.transfers.test_moving_targets import lasting

DAYS = np.arange(9700.0, 10700, 2)
TO_ECLIPTIC = spiceypy.pxform("J2000", "ECLIPJ2000", 0)
ROCK = 20000433


def series(body, days=DAYS):
    state = erfa.epv00(erfa.DJ00, days)[0] if body == 399 else erfa.plan94(erfa.DJ00, days, 4)
    return AU * np.hstack([state["p"], state["v"] / 86400])


def write(path, *segments):
    handle = spiceypy.spkopn(str(path), "test", 0)
    for body, centre, states in segments:
        span, seconds = DAYS[[0, -1]] * 86400, DAYS * 86400
        spiceypy.spkw09(handle, body, centre, "J2000", *span, "s", 9, len(DAYS), states, seconds)
    spiceypy.spkcls(handle)
    return str(path)


@pytest.fixture
def planets(tmp_path):
    return write(tmp_path / "planets.bsp", (399, 10, series(399)), (4, 10, series(4)))


@hypothesis.given(st.floats(0, 0.95), st.floats(0, 3), st.floats(-3, 3), st.floats(-1e4, 1e4))
def test_a_conic_is_that_of_spice(e, tilt, node, day):
    ours = Conic(SUN, 0.0, (2e8, e, tilt, node, 1.0, 0.0))(np.array([day]))[0]
    theirs = spiceypy.conics([2e8 * (1 - e), e, tilt, node, 1.0, 0, 0, SUN], day * 86400)
    np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-3)


def test_a_small_body_may_count_from_the_barycentre(tmp_path):
    about_sun, about_centre = erfa.epv00(erfa.DJ00, DAYS)
    sun = AU * np.hstack(
        [(about_centre[key] - about_sun[key]) / k for key, k in (("p", 1), ("v", 86400))]
    )
    source = spk_source(write(tmp_path / "rock.bsp", (ROCK, 0, series(4) + sun)), None)
    days = np.array([9701.3, 10123.4])
    np.testing.assert_allclose(
        source(days)[:, :3], series(4, days)[:, :3] @ TO_ECLIPTIC.T, atol=0.1
    )
    assert source.naif_id == ROCK and spiceypy.ktotal("ALL") == 0


@pytest.mark.slow
def test_files_give_the_transfer_that_the_series_does(planets, tmp_path):
    mission = to_mars(lasting(400))
    rock = write(tmp_path / "rock.bsp", (ROCK, 10, series(4)))
    filed = mission.set({"environment.ephemeris_file": planets, "target.spk_file": rock})
    assert filed.solve().propellant_kg == pytest.approx(mission.solve().propellant_kg, rel=1e-6)
    quick = filed.set({"transfer.duration_days": None}).solve()
    assert quick.duration_days == pytest.approx(to_mars().solve().duration_days, rel=1e-6)


def test_refusals_name_the_cause(planets, tmp_path):
    (tmp_path / "text.bsp").write_text("not a kernel")
    with open(planets, "rb") as whole:
        (tmp_path / "cut.bsp").write_bytes(whole.read(5000))
    for changes, cause in [
        (
            {"environment.ephemeris_file": planets, "launch_day": -200},
            "outside the span.*2026-07-23",
        ),
        ({"environment.ephemeris_file": planets} | lasting(2000), "2032-04-06 is outside"),
        ({"environment.ephemeris_file": planets, "target.planet": "venus"}, "no body 2"),
        ({"target.spk_file": planets}, "give naif_id: .* holds 4, 399"),
        ({"target.spk_file": tmp_path / "text.bsp"}, "no binary SPK"),
        ({"target.spk_file": tmp_path / "cut.bsp", "target.naif_id": 4}, "SPICE cannot use"),
        ({"target.spk_file": tmp_path / "absent.bsp"}, "cannot read"),
        ({"target.naif_id": 4}, "needs target.spk_file"),
    ]:
        with pytest.raises(lt.InputError, match=cause):
            to_mars(changes)
