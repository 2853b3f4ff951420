"""Portraits and eclipse tables. The reference values are R. Z. Akhmetshin's published ones."""

import functools
import subprocess
import sys

import erfa
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import lt_jax as lt
from lt_jax.cli import main
from lt_jax.plot import overview
from lt_jax.plot import portrait as figures
from lt_jax.transfers.orbit.trajectory import at_revolutions
from tests.missions.circling import PERIOD_S, RADIUS_KM, circling, state_at

SECONDS = np.linspace(0, 3.5 * PERIOD_S, 150)
STATE = {"position_km": [30000, 0, 0], "velocity_km_s": [0, 3.5, 0.5]}


@functools.cache
def solved(name):
    return lt.Mission.load(name).solve()


def ranges(*pairs):
    return [k for first, last in pairs for k in range(first, last + 1)]


def shadowed(portrait):
    return portrait.revolution.values[portrait.shadow_seconds.values[0, 0] > 0].tolist()


def test_published_year_of_geo_short():
    seconds = lt.portrait(solved("geo-short"), days=range(366)).shadow_seconds
    assert seconds.dims == ("launch_day", "raan_deg", "revolution")
    count = (seconds.values[:, 0] > 0).sum(axis=1)
    assert np.flatnonzero(count == 0).tolist() == ranges((97, 173), (304, 353))
    assert count[[96, 174, 354]].tolist() == [1, 1, 1]
    assert (count.max(), np.flatnonzero(count == 59).tolist()) == (59, [224, 225, 226])


@pytest.mark.slow
def test_published_cells_of_geo_medium():
    portrait = lt.portrait(solved("geo-medium"), days=285)
    assert shadowed(portrait) == ranges((1, 35), (119, 157))
    assert portrait.entry_days[0] == pytest.approx(0, abs=1e-12)
    assert shadowed(lt.portrait(solved("geo-medium"), days=0, raan_deg=260)) == ranges((55, 93))


@pytest.mark.slow
def test_published_eclipses_of_geo_long():
    portrait = lt.portrait(solved("geo-long"), days=228, raan_deg=220)
    assert shadowed(portrait) == ranges((37, 50), (163, 204))
    rows = portrait.swap_dims(eclipse="entry_revolution").sel(entry_revolution=[37, 50])
    assert_allclose(rows.entry_angle_deg, [145.34, 157.64], rtol=0, atol=0.01)
    assert_allclose(rows.exit_angle_deg, [147.21, 161.90], rtol=0, atol=0.01)
    assert np.round(rows.duration_s.values / 60).tolist() == [19, 66]
    entry, leave = rows.entry_section_km / 1e3, rows.exit_section_km / 1e3
    assert_allclose(entry[:, :2], [[0.13, 6.38], [4.23, -4.77]], rtol=0, atol=0.01)
    assert_allclose(leave[:, :2], [[-1.72, 6.14], [-0.89, -6.32]], rtol=0, atol=0.01)
    # The distance grows by 1000 km a degree here, and the study does not state its Sun.
    along = [entry[:, 2], leave[:, 2]]
    assert_allclose(along, [[56.514, 70.592], [58.532, 74.474]], rtol=0, atol=0.015)


def test_edges_lie_on_the_wall_along_the_solvers_own_trajectory():
    result = solved("geo-short")
    portrait = lt.portrait(result, days=225)
    flown = portrait.exit_revolution.values - 1 + portrait.exit_angle_deg.values / 360
    exact = at_revolutions(result.solution.solution, flown)
    assert_allclose(portrait.exit_days * 86400, exact["time_days"] * 86400, rtol=0, atol=0.01)
    away = erfa.epv00(2458119.5 + 225, exact["time_days"] + 69.184 / 86400)[0]["p"]
    away /= np.linalg.norm(away, axis=1, keepdims=True)
    from_axis = np.linalg.norm(np.cross(exact["position_km"], away), axis=1)
    assert_allclose(from_axis[flown < 65], 6378.14, rtol=0, atol=0.005)


def test_an_eclipse_across_the_start_of_a_revolution_counts_in_both():
    # At the September equinox midnight is at the node, and the Sun is in the orbit's plane.
    portrait = lt.portrait(circling(SECONDS), days=265.08).squeeze(["launch_day", "raan_deg"])
    central = PERIOD_S * np.arcsin(6378.14 / RADIUS_KM) / np.pi
    assert portrait.entry_revolution.values.tolist() == [1, 1, 2, 3]
    assert portrait.exit_revolution.values.tolist() == [1, 2, 3, 4]
    assert_allclose(portrait.shadow_seconds / central, [1, 1, 1, 0.5], atol=0.03)
    assert float(portrait.longest_eclipse_seconds) == pytest.approx(central, rel=2e-3)
    assert float(portrait.total_shadow_seconds) == pytest.approx(float(portrait.duration_s.sum()))
    assert portrait.entry_utc[0] == "2018-09-23T01:55:12"


def test_a_cell_does_not_depend_on_its_grid():
    grid = lt.portrait(circling(SECONDS), days=[300, -20, 265], raan_deg=[380, 0, -90])
    cell = lt.portrait(circling(SECONDS), days=265, raan_deg=20)
    assert cell.total_shadow_seconds > 0
    assert_allclose(grid.shadow_seconds[2, 0], cell.shadow_seconds[0, 0], atol=1e-6)


def test_a_start_given_as_a_state_has_its_own_node():
    position, velocity = state_at(0.0)
    start = {"initial.position_km": position[0], "initial.velocity_km_s": velocity[0]}
    from_state, from_elements = (
        lt.portrait(circling(SECONDS, changes), days=80, raan_deg=170) for changes in (start, {})
    )
    assert from_state.total_shadow_seconds > 0
    assert_allclose(from_state.shadow_seconds, from_elements.shadow_seconds)


def test_the_cone_is_wider_by_the_suns_radius():
    cylinder, cone = (
        lt.eclipses(circling(SECONDS, {"launch_day": 265.08, "environment.shadow": shadow}))
        for shadow in ("cylinder", "cone")
    )
    wider = (cone.exit_angle_deg - cylinder.exit_angle_deg)[0]
    assert float(wider) == pytest.approx(np.degrees((696000 + 6378) / 1.501e8), rel=2e-3)


def test_the_frame_of_date_turns_the_sun_by_the_precession():
    gcrs, of_date = (
        lt.eclipses(circling(SECONDS, {"epoch": "2050-09-23", "frame": frame}))
        for frame in ("gcrs", "of-date")
    )
    middle = [(t.entry_angle_deg[1] + t.exit_angle_deg[1]).item() / 2 for t in (gcrs, of_date)]
    # 50.3 arcsec a year along the ecliptic, which is 6.56 deg from this orbit.
    expected = 50.7 * 50.3 / 3600 * np.cos(np.radians(6.56))
    assert middle[1] - middle[0] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("changes", "grid", "cause"),
    [
        ({"environment.gravity_degree": 2}, {}, "geopotential.*sweep"),
        ({"environment.third_bodies": ["moon"]}, {}, "third bodies.*sweep"),
        ({"target.inclination_deg": 5, "target.raan_deg": 9}, {"raan_deg": 5}, "target.*sweep"),
        ({f"target.{key}": value for key, value in STATE.items()}, {"raan_deg": 5}, "sweep"),
        ({"epoch": None}, {}, "needs a date"),
        ({}, {"days": 40000}, "2100"),
        ({}, {"days": [0, np.nan]}, "finite"),
        ({}, {"days": []}, "one or more"),
        ({}, {"days": "0:365:1"}, "sequence of numbers"),
        ({}, {"raan_deg": [1, 1]}, "twice"),
        ({}, {"days": range(10**12)}, "limit"),
        ({}, {"days": range(2000), "raan_deg": range(2000)}, "limit"),
        ({"transfer.revolutions": 900}, {"days": range(999), "raan_deg": range(999)}, "limit"),
    ],
)
def test_refusals_come_before_the_solve(monkeypatch, changes, grid, cause):
    monkeypatch.delattr(lt.Mission, "solve")
    mission = lt.Mission.load("geo-short", changes)
    with pytest.raises(lt.InputError, match=cause):
        lt.portrait(mission, **grid)


def test_a_refusal_loads_no_jax():
    code = "import sys; from lt_jax.cli import main; main(['portrait', 'earth-mars'])"
    run = subprocess.run(
        [sys.executable, "-c", f"{code}; print('jax' in sys.modules)"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert run.stdout == "False\n" and "about the Sun meets no shadow" in run.stderr


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def circle(mission, progress):
        assert mission.model.environment.shadow == "none"
        return circling(SECONDS)

    def run(line):
        assert main(line.split()) == 0
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(lt.Mission, "solve", circle)
    return run


def test_the_command_stores_and_draws_a_grid(run, tmp_path):
    grid = "--days 0:360:90 --raan 0,120 --set environment.shadow=cone"
    assert "5 launch days by 2 nodes" in run(f"portrait geo-short {grid} --out p.nc")
    with xr.open_dataset("p.nc", engine="h5netcdf") as stored:
        assert stored.shadow_seconds.shape == (5, 2, 4) and stored.attrs["shadow"] == "cone"
        assert all("units" in variable.attrs for variable in stored.variables.values())
    run("plot p.nc")
    assert (tmp_path / "p.png").stat().st_size > 10_000


@pytest.mark.parametrize(("day", "count"), [(265, 4), (172, 0)])
def test_the_commands_list_eclipses(run, day, count):
    circling(SECONDS, {"launch_day": day, "initial.raan_deg": 0}).save("a.nc")
    if not count:  # an orbit out of reach of the shadow
        stored = lt.load("a.nc").dataset
        stored["position_km"] = stored.position_km * [1, -1, 1]
        stored["velocity_km_s"] = stored.velocity_km_s * [1, -1, 1]
        lt.Result.from_dataset(stored).save("a.nc")
    out = run("eclipses a.nc --out e.nc --plot")
    assert f"{count} eclipses" in out and lt.load("e.nc").sizes["eclipse"] == count
    if count:
        assert " 1-2  2018-09-23T07:" in out
        assert run(f"portrait geo-short --days {day}") == out


def test_figures_show_the_data():
    portrait = lt.portrait(circling(SECONDS), days=[265, 80, 170], raan_deg=[0, 90])
    drawn = figures.by_launch_day(portrait, raan_deg=90).axes[0].collections[0].get_array()
    expected = portrait.shadow_seconds.sel(raan_deg=90, launch_day=[80, 170, 265]) / 60
    assert_array_equal(drawn.filled(0), expected.T)
    assert len(overview(portrait).axes) == 11
    with pytest.raises(lt.InputError, match="nearest is 90"):
        figures.by_launch_day(portrait, raan_deg=80)
    plt.close("all")
