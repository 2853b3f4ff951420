"""The equators of the Moon and Mars, and their gravity fields."""

import erfa
import numpy as np
import pytest

import lt_jax as lt
from lt_jax.astro import rotation
from tests.transfers.flight import fly

DAYS = np.linspace(0, 12000, 40)


def test_the_moon_keeps_cassinis_laws_and_faces_the_earth():
    moon, axes = erfa.moon98(erfa.DJ00, DAYS), rotation.body_fixed("moon", DAYS)
    earth = erfa.rxp(axes, -erfa.pn(moon["p"])[1])
    assert np.degrees(np.arccos(earth[:, 0])).max() < 11  # the optical libration
    ecliptic = [0, -np.sin(np.radians(23.4393)), np.cos(np.radians(23.4393))]
    np.testing.assert_allclose(np.degrees(np.arccos(axes[:, 2] @ ecliptic)), 1.543, atol=0.05)


def test_mars_has_its_obliquity():
    state = erfa.plan94(erfa.DJ00, 0.0, 4)
    normal = erfa.pn(np.cross(state["p"], state["v"]))[1]
    assert np.degrees(np.arccos(rotation.equator("mars", 0.0)[2] @ normal)) == pytest.approx(
        25.19, abs=0.01
    )


@pytest.mark.slow
def test_a_polar_orbit_of_mars_in_its_field(tmp_path):
    (tmp_path / "mars.gfc").write_text(
        "earth_gravity_constant 4.282837e13\nradius 3396000\nmax_degree 2\nend_of_head\n"
        "gfc 0 0 1 0\ngfc 2 0 -8.75e-4 0\ngfc 2 1 0 0\ngfc 2 2 -8.46e-5 4.89e-5\n"
    )
    ends = {
        end: {"semi_major_axis_km": axis, "eccentricity": 0.1, "inclination_deg": 90}
        for end, axis in (("initial", 5000), ("target", 7000))
    }
    tables = {"central_body": "mars", "frame": "equator", "epoch": "2000-01-01T11:58:55.816"}
    tables |= {"spacecraft": {"mass_kg": 500, "thrust_n": 0.6, "isp_s": 2000}}
    field = {"gravity_degree": 2, "gravity_file": tmp_path / "mars.gfc"}
    result = lt.Mission.from_dict(tables | ends | {"environment": field}).solve()

    def potential(days, r):
        x, y, z = erfa.rz(np.radians(176.630 + 350.89198226 * days), np.eye(3)) @ r
        zonal = -8.75e-4 * 5**0.5 * (3 * z**2 - r @ r) / 2
        sectoral = 15**0.5 / 2 * (-8.46e-5 * (x**2 - y**2) + 4.89e-5 * 2 * x * y)
        return 42828.37 * 3396**2 * (zonal + sectoral) / (r @ r) ** 2.5

    def pull(days, r):
        return np.array(
            [potential(days, r + d / 2) - potential(days, r - d / 2) for d in np.eye(3)]
        )

    assert fly(result, pull, days=2) < 0.1 < 10 < fly(result, days=2)
