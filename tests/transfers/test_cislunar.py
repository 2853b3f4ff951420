"""Flights in segments, against published values and SciPy with forces written here."""

from dataclasses import replace
from itertools import pairwise

import erfa
import jax
import numpy as np
import pytest
import spiceypy
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline

import lt_jax as lt
from lt_jax.errors import GuessError
from lt_jax.transfers.cislunar import charts, seeds
from lt_jax.transfers.cislunar.ends import states_of
from lt_jax.transfers.cislunar.segments import Path, bare
from lt_jax.transfers.cislunar.solve import task_of

MU = {"earth": 398600.435, "moon": 4902.800, "sun": 132712440041.0}
AU_KM, J2_KM2 = 149597870.7, 1.082626e-3 * 6378.1363**2
GTO_HALO = {
    "kind": "three-body",
    "spacecraft": {"mass_kg": 1500, "thrust_n": 10, "isp_s": 3000},
    "initial": {
        "state": [
            -0.019488511458668,
            -0.016033479812051,
            0,
            8.918881923678198,
            -4.081793688818725,
            0,
        ]
    },
    "target": {"state": [0.823385182067467, 0, -0.022277556273235, 0, 0.134184170262437, 0]},
    "transfer": {"duration_days": 8.6404},
    "constants": {"mass_ratio": 1.21506683e-2, "distance_km": 384405, "mu_km3_s2": 402474.107370},
}
HOP = {
    "kind": "three-body",
    "spacecraft": {"mass_kg": 1000, "thrust_n": 2, "isp_s": 2000},
    "initial": {
        "about": "earth",
        "periapsis_radius_km": 30000,
        "apoapsis_radius_km": 60000,
        "inclination_deg": 10,
        "raan_deg": "free",
    },
    "target": {
        "about": "moon",
        "semi_major_axis_km": 8000,
        "eccentricity": 0,
        "inclination_deg": 60,
    },
    "search": {"starts": 8},
}


def pull(mu, offset):
    return mu * offset / (offset @ offset) ** 1.5


def circling(seconds):
    angle = ((MU["earth"] + MU["moon"]) / 384400**3) ** 0.5 * seconds
    return 384400 * np.array([np.cos(angle), np.sin(angle), 0])


def circular(seconds, position):
    moon = circling(seconds)
    return pull(MU["earth"], -position) + pull(MU["moon"], moon - position) - pull(MU["moon"], moon)


def real(seconds, position):
    """The Sun, the Moon and J2, so long after 2027-03-01 UTC."""
    date = 2461465.5, (seconds + 69.184) / 86400
    bodies = {"moon": erfa.moon98(*date)["p"], "sun": -erfa.epv00(*date)[0]["p"]}
    total, r = pull(MU["earth"], -position), np.linalg.norm(position)
    for name, place in bodies.items():
        total += pull(MU[name], AU_KM * place - position) - pull(MU[name], AU_KM * place)
    pole = erfa.pnm06a(*date)[2]
    sine = position @ pole / r
    return total - 1.5 * MU["earth"] * J2_KM2 / r**4 * (
        (1 - 5 * sine**2) * position / r + 2 * sine * pole
    )


def flown(gravity, seconds, start, push=lambda _: 0):
    def rates(t, y):
        return [*y[3:], *(gravity(t, y[:3]) + push(t))]

    return solve_ivp(rates, seconds, start, "DOP853", rtol=1e-11, atol=1e-10).y[:, -1]


def flown_history(gravity, data, start):
    """The end of a flight under the stored thrust, one smooth arc after another."""
    seconds = 86400 * data["time_days"].values
    size = data["throttle"] * data["thrust_n"] / data["mass_kg"] / 1e3
    push = (size * data["geocentric_thrust_direction"]).values
    for rows in np.split(np.arange(len(seconds)), np.flatnonzero(np.diff(seconds) == 0) + 1):
        if len(rows) > 1:
            thrust = make_interp_spline(seconds[rows], push[rows], min(5, len(rows) - 1))
            start = flown(gravity, seconds[rows[[0, -1]]], start, thrust)
    return start


def state_at(data, row):
    return np.hstack([data[f"geocentric_{name}"][row] for name in ("position_km", "velocity_km_s")])


def test_every_chart_gives_back_its_state():
    world = bare(task_of(lt.Mission.from_dict(HOP).model.spec()).world)
    random = np.random.default_rng(0)
    times, sizes = random.uniform(0, 20, 60), 10 ** random.uniform(-2, -0.2, (60, 1))
    states = np.column_stack(
        [sizes * random.normal(size=(60, 3)), random.normal(size=(60, 3)), times, times * 0 + 1]
    )
    states[::2, :2] += np.column_stack([np.cos(times), np.sin(times)])[::2]
    near = charts.local(world, states)
    assert set(near.chart.kind) == {charts.EARTH, charts.MOON, charts.ROTATING}
    assert charts.placed(world, near.chart, near.coordinates)[0] == pytest.approx(states, abs=1e-11)


@pytest.mark.parametrize(
    ("size", "extreme_km"),
    [
        ({"periapsis_radius_km": 3000}, (3000, 62000)),
        ({"apoapsis_radius_km": 3000}, (1737.4, 3000)),
        ({"semi_major_axis_km": 50000}, (38000, 62000)),
    ],
)
def test_a_free_shape_keeps_its_size_and_its_bounds(size, extreme_km):
    tables = HOP | {"target": {"about": "moon"} | size, "transfer": {"min_altitude_km": 0}}
    task = task_of(lt.Mission.from_dict(tables).model.spec())
    rows = np.random.default_rng(0).normal(size=(64, 8)) * [1, 1, 1, 1, 0, 1, 0, 0]
    rows[0, :2] = 0.6, 0.8
    states = np.asarray(states_of((bare(task.world), task.target.form), rows)[0])
    r, v = np.hsplit(states[:, :6] - [1, 0, 0, 0, 1, 0], 2)
    mu, (rr, vv, h) = task.world.mass_ratio, np.linalg.norm([r, v, np.cross(r, v)], axis=2)
    axis = 1 / (2 / rr - vv**2 / mu)
    apsides = 384400 * axis * (1 + np.outer([-1, 1], np.sqrt(1 - h**2 / mu / axis)))
    assert apsides[:, 0] == pytest.approx(extreme_km)
    assert (apsides[0].min(), apsides[1].max()) == pytest.approx(extreme_km)
    ((key, km),) = size.items()
    assert {"p": apsides[0], "a": apsides[1], "s": 384400 * axis}[key[0]] == pytest.approx(km)


def test_a_seed_survives_padding_and_a_blend_of_two_counts_is_refused():
    def seed(count):
        rows = np.random.default_rng(count).random((count, 8))
        return seeds.pack(Path(np.arange(count), rows, -rows, rows[:2]), 0.0)

    assert seeds.pack(*seeds.unpack(np.pad(seed(5), (0, 34)))) == pytest.approx(seed(5))
    with pytest.raises(GuessError):
        seeds.unpack((np.pad(seed(5), (0, 34)) + seed(7)) / 2)


@pytest.mark.slow
def test_a_flight_between_the_bodies_is_right_and_can_be_taken_up_again(tmp_path):
    result = lt.Mission.from_dict(HOP).solve()
    assert result.method == "indirect"
    # One integration flies the whole of it, and ends on the target orbit.
    end, seconds = (
        flown_history(circular, result.dataset, state_at(result.dataset, 0)),
        86400 * result.duration_days,
    )
    assert end[:3] == pytest.approx(state_at(result.dataset, -1)[:3], abs=1.0)
    r, v = (
        end[:3] - circling(seconds),
        end[3:] - (circling(seconds + 1) - circling(seconds - 1)) / 2,
    )
    assert np.linalg.norm(r) == pytest.approx(8000, abs=1)
    assert np.linalg.norm(v) == pytest.approx((MU["moon"] / 8000) ** 0.5, abs=2e-4)
    assert np.cross(r, v)[2] / np.linalg.norm(np.cross(r, v)) == pytest.approx(0.5, abs=2e-4)

    result.save(tmp_path / "hop.nc")
    stored = lt.load(tmp_path / "hop.nc")
    assert stored.solution.duration_days == pytest.approx(result.duration_days, 1e-7)
    assert len(stored.plot().axes) == 4
    slope = jax.grad(lambda n: result.vary({"spacecraft.thrust_n": n}).duration_days)(2.0)
    days = [
        result.mission.set({"spacecraft.thrust_n": n}).solve(stored).duration_days
        for n in (1.99, 2.01)
    ]
    assert slope == pytest.approx((days[1] - days[0]) / 0.02, 1e-3)

    outcome, spec = result.solution, result.solution.transfer
    weaker = spec._replace(spacecraft=spec.spacecraft._replace(thrust_n=1.999))
    assert "corrections" in replace(outcome, transfer=weaker).fault()
    tilted = spec.target._replace(orbit=spec.target.orbit._replace(inclination_deg=60.01))
    assert (
        "not at the mission's target"
        in replace(outcome, transfer=spec._replace(target=tilted)).fault()
    )

    direct = result.mission.set({"transfer.method": "direct"}).solve()
    assert direct.method == "direct" and direct.gap_estimate < 1e-3
    assert direct.duration_days == pytest.approx(result.duration_days, 1e-3)


@pytest.mark.slow
def test_the_gradient_by_the_duration_counts_the_motion_of_the_moon():
    result = lt.Mission.from_dict(HOP).set({"transfer.duration_days": 20}).solve()

    def propellant(days):
        return result.vary({"transfer.duration_days": days}).propellant_kg

    difference = float(propellant(20.02) - propellant(19.98)) / 0.04
    assert float(jax.grad(propellant)(20.0)) == pytest.approx(difference, 1e-2)


@pytest.mark.slow
def test_from_a_transfer_orbit_to_a_halo_orbit():
    assert lt.Mission.from_dict(GTO_HALO).solve().final_mass_kg > 1364
    weak = {"spacecraft.thrust_n": 0.8, "transfer.duration_days": None, "search.starts": 4}
    assert lt.Mission.from_dict(GTO_HALO).set(weak).solve().duration_days < 66.60911


@pytest.mark.slow
def test_in_the_real_sky_scipy_flies_the_oem_and_stays_near_the_nrho(tmp_path):
    changes = {"epoch": "2027-03-01", "target.orbit": "nrho", "search.starts": 4}
    changes |= {"environment": {"model": "ephemeris", "gravity_degree": 2, "gravity_order": 0}}
    result = lt.Mission.from_dict(HOP).set(changes).solve()
    result.export(tmp_path / "flight.oem")
    lines = [line.split() for line in (tmp_path / "flight.oem").read_text().splitlines()]
    states = np.array([line[1:] for line in lines if len(line) == 7 and line[0][0] == "2"], float)
    end, data = flown_history(real, result.dataset, states[0]), result.dataset
    assert end[:3] == pytest.approx(states[-1, :3], abs=2.0)

    # With the engine off it follows the stored coast, one revolution at a time, for five.
    days, period = data["target_coast_days"].values, result.target_periodic_orbit["period_days"]
    coast = np.hstack([data["target_coast_position_km"], data["target_coast_velocity_km_s"]])
    rows = np.searchsorted(days, result.duration_days + period * np.arange(6))
    for first, last in pairwise(rows):
        there = flown(real, 86400 * days[[first, last]], coast[first])
        assert there[:3] == pytest.approx(coast[last, :3], abs=20.0)
    moon = AU_KM * erfa.moon98(2461465.5, days + 69.184 / 86400)["p"]
    distance = np.linalg.norm(coast[:, :3] - moon, axis=1)
    assert distance.min() > 2000 and distance.max() < 80000


@pytest.mark.slow
@pytest.mark.longest
def test_a_perilune_as_an_end_and_ninety_days_between_periodic_orbits():
    tables = {
        "kind": "three-body",
        "spacecraft": {"mass_kg": 1000, "thrust_n": 0.410026667, "isp_s": 1045.277099},
        "initial": {"state": [0.8289927126704472, 0, 0, 0, 0.49493397729663385, 0]},
        "target": {
            "state": [0.9874079705990192, 0, 0.007982737804477584, 0, 1.7156354443017166, 0]
        },
        "constants": {"mass_ratio": 0.01215058560962404, "mu_km3_s2": 403912.786375},
    }
    quick = lt.Mission.from_dict(tables).solve()
    assert (
        quick.mission.set({"transfer.duration_days": 26}).solve().propellant_kg
        < quick.propellant_kg
    )
    short = lt.Mission.load("nrho-dro").solve()
    assert (
        short.mission.set({"transfer.duration_days": 90}).solve().propellant_kg
        < short.propellant_kg
    )


@pytest.mark.slow
@pytest.mark.longest
def test_homewards_on_an_array_through_eclipses():
    tables = HOP | {"initial": HOP["target"], "target": HOP["initial"], "epoch": "2027-03-01"}
    changes = {
        "environment.shadow": "cone",
        "power.array_kw": 30,
        "thruster": {"efficiency": 0.6, "isp_s": 2000},
    }
    result = lt.Mission.from_dict(tables).set(changes).solve()
    end = flown_history(circular, result.dataset, state_at(result.dataset, 0))
    axis = 1 / (2 / np.linalg.norm(end[:3]) - end[3:] @ end[3:] / MU["earth"])
    assert axis == pytest.approx(45000, abs=5)
    assert result.shadow_days > 0 and result.min_lit_fraction == 0


@pytest.mark.slow
@pytest.mark.longest
def test_from_the_nrho_down_to_an_oblate_moon_of_an_spk_file(tmp_path):
    days, shift = np.arange(9900.0, 10000.0, 0.125), np.array([0, 0, 30.0])
    handle = spiceypy.spkopn(str(tmp_path / "sky.bsp"), "test", 0)
    earth, moon = erfa.epv00(erfa.DJ00, days)[0], erfa.moon98(erfa.DJ00, days)
    for body, centre, states in ((399, 10, earth), (301, 399, moon)):
        rows = np.hstack([AU_KM * states["p"] + shift * (body == 301), AU_KM / 86400 * states["v"]])
        span = 86400 * days[[0, -1]]
        spiceypy.spkw09(handle, body, centre, "J2000", *span, "x", 9, len(days), rows, 86400 * days)
    spiceypy.spkcls(handle)
    header = "earth_gravity_constant 4.9028e12\nradius 1738000\nmax_degree 2\nend_of_head\n"
    rows = "gfc 2 0 -9.09e-5 0\ngfc 2 1 0 0\ngfc 2 2 3.47e-5 0\n"
    (tmp_path / "moon.gfc").write_text(header + rows)
    sky = {"model": "ephemeris", "ephemeris_file": str(tmp_path / "sky.bsp")}
    sky |= {"lunar_gravity_degree": 2, "lunar_gravity_file": str(tmp_path / "moon.gfc")}
    tables = HOP | {"initial": {"orbit": "nrho"}, "epoch": "2027-04-01", "environment": sky}
    result = lt.Mission.from_dict(tables).set({"target.semi_major_axis_km": 3000}).solve()
    first = AU_KM * erfa.moon98(2461496.5, 69.184 / 86400)["p"]
    assert result.dataset["moon_position_km"].values[0] - first == pytest.approx(shift, abs=0.1)
    assert result.dataset["initial_coast_days"][0] < -5 * 6.56
    # Without the field, the check finds that the path does not follow the forces.
    spec = result.solution.transfer
    spherical = spec._replace(ephemeris=spec.ephemeris._replace(lunar_gravity=None))
    assert "corrections" in replace(result.solution, transfer=spherical).fault()
