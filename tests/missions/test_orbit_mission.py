"""From the keys of an orbit transfer to what the solver is given."""

import math
import shutil
import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lt_jax as lt
from lt_jax.astro import icgem
from lt_jax.missions.examples import example_path, examples
from lt_jax.missions.files.toml import parse_settings
from lt_jax.missions.schema.ends.ellipse import apsides
from lt_jax.missions.schema.kinds.orbit import OrbitMission
from lt_jax.missions.schema.validation import all_keys
from lt_jax.transfers.orbit.spec import Orbit, Planet, State


def spec(line):
    name, *changes = line.split()
    return lt.Mission.load(name, parse_settings(changes)).model.spec()


def test_geo_medium_is_the_published_case():
    transfer = spec("geo-medium")
    assert transfer.spacecraft == pytest.approx((5548, 0.548, 1790 * 9.81e-3))
    assert transfer.initial == Orbit(15571, 83171, None, None, 13, 0, 0, 0)
    assert transfer.target == Orbit(None, None, 42164.17, 0, 0)
    assert (transfer.objective, transfer.revolutions) == ("propellant", "best-whole")


@pytest.mark.parametrize(("v_inf", "mass"), [(1.8, 1959.36), (1.0, 2051.4), (2.0, 1928.9)])
def test_the_launcher_gives_the_published_mass(v_inf, mass):
    transfer = spec(f"solar-polar initial.v_inf_km_s={v_inf}")
    assert transfer.initial == Planet("earth", v_inf)
    assert transfer.spacecraft.mass_kg == pytest.approx(mass, abs=0.1)  # the last printed digit


@pytest.mark.parametrize("name", examples())
def test_a_mission_survives_its_dictionary(name):
    mission = lt.Mission.load(name)
    assert lt.Mission.from_dict(mission.to_dict()) == mission
    assert mission.model.description and not mission.model.warnings()


@pytest.mark.parametrize(
    ("line", "end", "expected"),
    [
        (
            "initial.periapsis_altitude_km=500",
            "initial",
            Orbit(6878.14, 61971, None, None, 4, 0, 0, 0),
        ),
        (
            "initial.semi_major_axis_km=3e4 initial.eccentricity=0.1 initial.true_anomaly_deg=free",
            "initial",
            Orbit(None, None, 3e4, 0.1, 4, 0, 0, None),
        ),
        (
            "initial.position_km=[7000,0,0] initial.velocity_km_s=[0,8,0]",
            "initial",
            State((7000, 0, 0), (0, 8, 0)),
        ),
        ("initial.orbit=geo", "initial", Orbit(None, None, 42164.17, 0, 0, 0, 0, 0)),
        ("target.inclination_deg=5", "target", Orbit(None, None, 42164.17, 0, 5)),
        ("target.inclination_deg=free", "target", Orbit(None, None, 42164.17, 0)),
        ("target.semi_major_axis_km=3e4", "target", Orbit(None, None, 3e4, 0, 0)),
        ("target.apoapsis_radius_km=5e4", "target", Orbit(42164.17, 5e4, None, None, 0)),
        ("target.orbit=unset target.eccentricity=0.1", "target", Orbit(eccentricity=0.1)),
        ("target={eccentricity=0.1}", "target", Orbit(eccentricity=0.1)),
    ],
)
def test_a_change_replaces_what_said_the_same(line, end, expected):
    assert getattr(spec(f"geo-short {line}"), end) == expected


def test_changes_across_sections():
    assert spec("solar-polar spacecraft.mass_kg=2000").spacecraft.mass_kg == 2000
    assert spec("earth-mars target.planet=Mars").target == Planet("mars")
    assert apsides(spec("solar-polar target.periapsis_radius_au=0.7").target) == pytest.approx(
        (0.7 * 149597870.7,) * 2
    )
    coasting = spec("gto-geo transfer.coast=true transfer.duration_days=200")
    assert (coasting.objective, coasting.coast) == ("propellant", True)
    quickest = spec("earth-mars objective=time transfer.duration_days=unset")
    assert (quickest.objective, quickest.coast, quickest.duration_days) == ("time", False, None)


def test_a_limit_on_the_search_reaches_the_solver_and_is_dumped_only_if_given():
    free = lt.Mission.load("geo-short")
    limited = free.set({"search.max_seconds": 90})
    assert [m.model.spec().selection.max_seconds for m in (free, limited)] == [None, 90]
    assert lt.Mission.from_dict(limited.to_dict()) == limited
    assert "max_seconds" not in free.model.model_dump()["search"]


def test_set_leaves_the_first_mission_alone():
    mission = lt.Mission.load("geo-short")
    assert mission.set({"Spacecraft.Thrust_N": "0.6"}).model.spacecraft.thrust_n == 0.6
    assert mission == lt.Mission.load("geo-short")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("geo-short initial.periapsis_radius_km=500", "inside the Earth.*altitude"),
        ("geo-short initial.periapsis_altitude_km=-5", "above the surface"),
        ("geo-short target.semi_major_axis_km=42164000", "metres"),
        ("geo-short initial.apoapsis_radius_km=9000", "below the periapsis"),
        ("geo-short target.eccentricity=1", "below 1"),
        ("geo-short search.max_seconds=0", "search.max_seconds: must be greater than 0"),
        ("geo-short target.eccentricity=0.9", "inside the Earth"),
        ("geo-short initial.eccentricity=0.3", "contradict"),
        ("geo-short initial.periapsis_altitude_km=500 initial.periapsis_radius_km=7e3", "contra"),
        ("geo-short initial.apoapsis_radius_km=unset", "needs the periapsis and the apoapsis"),
        ("geo-short initial.raan_deg=free", "cannot be free"),
        ("geo-short initial.inclination_deg=181", "180"),
        ("geo-short initial.position_km=[7e3,0,0]", "both position_km and velocity_km_s"),
        ("geo-short initial.position_km=[7e3,0,0] initial.velocity_km_s=[0,7500,0]", r"m/s\?"),
        ("geo-short initial.position_km=[7e3,0,0] initial.velocity_km_s=[0,0,0]", "inside"),
        ("geo-short initial.planet=earth", "central_body"),
        ("geo-short target.orbit=unset", "fixes nothing"),
        ("geo-short central_body=mars", "geo is an orbit of the Earth"),
        ("geo-short spacecraft.thrust_n=0", "greater than 0"),
        ("geo-short spacecraft.mass_kg=-1", "greater than 0"),
        ("geo-short spacecraft.mass_kg=unset", "mass_kg: is missing"),
        ("geo-short spacecraft.isp_s=5", "not enough mass"),
        ("geo-short spacecraft.thrust_n=1e-3", "limit of 10,000 revolutions"),
        ("geo-short transfer.revolutions=10001", "10000"),
        ("geo-short transfer.coast=true", "duration_days: is needed"),
        ("geo-short transfer.duration_days=90", "coast = true"),
        ("geo-short transfer.coast=true transfer.duration_days=1e5", "10,000 revolutions"),
        ("geo-short transfer.initial_coast_days=2e4", "initial_coast_days: .*10,000 revolutions"),
        ("leo-geo transfer.no_thrust_days=[[1,800]]", "no_thrust_days: .*10,000 revolutions"),
        (
            "leo-geo objective=propellant transfer.coast=true transfer.duration_days=1100 "
            "transfer.initial_coast_days=800",
            "initial_coast_days: .*10,000 revolutions",
        ),
        ("geo-short search.min_revolutions=10001", "min_revolutions: .*10000"),
        ("geo-short transfer.no_thrust_days=[[1,5,2,5]]", "needs 2 values, got 4 .decimal commas"),
        ("geo-short environment.shadow=cone epoch=2099-12-10", "epoch: .*must end by 2100-01-01"),
        (
            "geo-short environment.gravity_degree=2 epoch=2099-01-01 "
            "transfer.initial_coast_days=360",
            "initial_coast_days: .*2100-01-01, 365 days after launch",
        ),
        ("geo-short environment.gravity_degree=121", "120"),
        ("geo-short environment.gravity_degree=21", "gravity_file"),
        ("geo-short environment.gravity_order=2", "above gravity_degree"),
        ("geo-short environment.gravity_file=a.gfc", "needs gravity_degree"),
        ("geo-short environment.gravity_file=a.gfc environment.gravity_degree=2", "cannot read"),
        ("geo-short environment.third_bodies=earth", "sun, moon$"),
        ("geo-short environment.shadow=cone epoch=unset", "needs a date"),
        ("geo-short environment.shadow=cone launch_day=1e5", "launch_day: .*outside"),
        ("geo-short constants.mu_km3_s2=3.986e14", "metres"),
        ("geo-short transfer.revolutions=60 search.min_revolutions=61", "outside the range"),
        ("geo-short thrust=unset", "did you mean spacecraft.thrust_n"),
        ("earth-mars objective=time", "contradicts"),
        ("earth-mars environment.shadow=cone", "about the Sun"),
        ("earth-mars frame=of-date", "equator of the Earth"),
        ("solar-polar target.semi_major_axis_km=0.7", "is it in au"),
        ("solar-polar initial.v_inf_km_s=1800", r"m/s\?"),
        ("solar-polar initial.v_inf_km_s=10", "not enough mass"),
        ("solar-polar launcher.parking_radius_km=200", "altitude"),
        ("solar-polar spacecraft.mass_kg=9 launcher.isp_s=300", "launcher"),
        ("solar-polar search.max_thrust_distance_km=1.25", "in au"),
    ],
)
def test_refusals(line, message):
    with pytest.raises(lt.InputError, match=message):
        spec(line)


def test_a_likely_slip_that_is_legal_warns_once():
    with pytest.warns(UserWarning, match="350 N on 2000 kg.*mN"):
        mission = lt.Mission.load("gto-geo", {"spacecraft.thrust_n": 350})
    with warnings.catch_warnings(action="error"):
        mission.set({"initial.raan_deg": 10})


def test_hard_but_real_missions_are_accepted():
    assert spec("leo-geo spacecraft.thrust_n=0.05").spacecraft.thrust_n == 0.05  # 8,500 revolutions
    assert spec("leo-geo spacecraft.isp_s=200 initial.inclination_deg=180").initial[4] == 180
    assert spec("geo-short initial.orbit=geo").initial[:5] == spec("geo-short").target[:5]


def test_forced_coasts_count_in_the_estimate_if_the_flight_meets_them():
    def estimate(changes):
        return lt.Mission.load("leo-geo", changes).model.estimate()

    plain, waiting = estimate({}), estimate({"transfer.initial_coast_days": 300})
    start = lt.Mission.load("leo-geo").model.spec().initial
    period_days = math.tau * math.sqrt((sum(apsides(start)) / 2) ** 3 / 398600.44) / 86400
    assert waiting["duration_days"] == pytest.approx(plain["duration_days"] + 300, abs=1)
    assert waiting["revolutions"] == pytest.approx(plain["revolutions"] + 300 / period_days, abs=10)
    assert estimate({"transfer.no_thrust_days": [[5e3, 5e4]]}) == plain


def test_the_last_date_binds_only_a_flight_that_reads_the_sky():
    with warnings.catch_warnings(action="error"):
        lt.Mission.load("geo-short", {"epoch": "2099-12-31", "frame": "of-date"})
    with pytest.warns(UserWarning, match="must end by 2100-01-01, 50 days after launch"):
        lt.Mission.load("geo-short", {"epoch": "2099-11-12", "environment.shadow": "cone"})


def test_too_many_forced_coasts_are_named_as_such():
    pauses = [[day / 10, day / 10 + 0.01] for day in range(1001)]
    mission = lt.Mission.load("geo-short", {"transfer.no_thrust_days": pauses[1:]})
    assert len(mission.model.spec().pauses_days) == 1000
    with pytest.raises(
        lt.InputError, match=r"no_thrust_days: takes at most 1,000 rows, got 1,001$"
    ):
        mission.set({"transfer.no_thrust_days": pauses})


def test_a_gravity_file_is_found_beside_the_mission(tmp_path):
    shutil.copy(Path(icgem.__file__).with_name("egm2008.gfc"), tmp_path / "field.gfc")
    environment = '[environment]\ngravity_file = "field.gfc"\ngravity_degree = 3\ngravity_order = 0'
    (tmp_path / "case.toml").write_text(f"{example_path('gto-geo').read_text()}\n{environment}")
    gravity = lt.Mission.load(tmp_path / "case.toml").model.spec().environment.gravity
    assert gravity.c.shape == (4, 4) and not gravity.c[:, 1:].any()
    assert -(5**0.5) * gravity.c[2, 0] == pytest.approx(1.0826e-3, rel=1e-4)


@given(st.floats(7e3, 1e5), st.floats(0, 0.9), st.permutations(range(4)))
def test_any_two_sizes_give_the_same_apsides(axis, eccentricity, order):
    sizes = [axis * (1 - eccentricity), axis * (1 + eccentricity), axis, eccentricity]
    orbit = Orbit(*(size if k in order[:2] else None for k, size in enumerate(sizes)))
    assert apsides(orbit) == pytest.approx(sizes[:2])


_EXTREMES = st.sampled_from([0, -1, 5e-324, 1e-200, 1e200, 1.7e308, 10**400, "free", True, [], {}])
_VALUES = _EXTREMES | st.floats() | st.lists(_EXTREMES, min_size=2, max_size=3)


@settings(max_examples=400)
@given(
    st.sampled_from(["geo-short", "solar-polar", "earth-mars"]),
    st.dictionaries(st.sampled_from(sorted(all_keys(OrbitMission))), _VALUES, max_size=2),
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_value_is_accepted_or_refused_cleanly(name, changes):
    try:
        assert lt.Mission.load(name, changes).model.spec().spacecraft.mass_kg > 0
    except lt.InputError as error:
        assert ": " in str(error)


@pytest.mark.parametrize(
    ("example", "key", "word", "ending"),
    [
        ("mars-window", "target.planet", "vesta", "neptune. For an asteroid .* naif_id"),
        ("mars-assist", "stops.1.planet", "ceres", "neptune. For an asteroid .* naif_id"),
        ("mars-window", "target.planet", "Moon", 'kind = "three-body"'),
        ("mars-window", "target.planet", "marss", r"did you mean mars\?"),
        ("mars-window", "target.planet", "juipter", r"did you mean jupiter\?"),
    ],
)
def test_a_planet_is_offered_only_for_a_likely_typo(example, key, word, ending):
    with pytest.raises(lt.InputError, match=f"{ending}$"):
        lt.Mission.load(example, {key: word})


def test_a_loose_bound_on_an_excess_speed_does_not_make_the_estimate_free():
    def kg(changes):
        return lt.Mission.load("mars-window", changes).model.estimate()["propellant_kg"]

    # The optimum leaves at 0.95 km/s, well inside either bound, and takes 226.4 kg.
    assert kg({}) == pytest.approx(226.4, rel=0.1)
    assert kg({"initial.max_v_inf_km_s": 4}) == pytest.approx(226.4, rel=0.1)
    # With no launcher to pay, Hohmann's 2.65 km/s at Mars are left.
    free_launch = {"spacecraft.mass_kg": 1000, "initial.max_v_inf_km_s": 8}
    assert kg(free_launch) == pytest.approx(1000 * -math.expm1(-2.65 / 24.52), rel=0.02)
    assert kg(free_launch | {"target.max_v_inf_km_s": 8}) == 0  # a ballistic flyby
