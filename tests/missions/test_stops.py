"""The keys of a tour, and of a launcher that is stated by its performance."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lt_jax as lt
from lt_jax.missions.examples import example_path
from lt_jax.missions.files.toml import parse_settings
from lt_jax.transfers.tour.calendar import Calendar


def load(line):
    name, *settings = line.split()
    return lt.Mission.load(name, parse_settings(settings))


def test_dotted_keys_count_the_stops_from_one():
    mission = load("mars-assist stops.1.day=[400,600] stops.2.planet=earth stops.2.action=flyby")
    first, second = mission.model.spec().itinerary.stops
    assert (first.days, first.min_altitude_km, first.name) == ((400, 600), 300, "mars")
    assert (second.action, second.place.name) == ("flyby", "earth")
    assert lt.Mission.from_dict(mission.to_dict()) == mission
    (left,) = mission.set({"stops.1": None}).model.stops
    assert left.planet == "earth"
    assert mission.set({"stops": None}).model.spec().itinerary is None


def test_a_mission_without_stops_is_dumped_as_it_was_released():
    assert "stops" not in load("earth-mars").model.model_dump()
    assert "mass_by_c3" not in load("mars-window").model.model_dump()["launcher"]


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("mars-assist stops.day=3", "stops.day: needs the number of one, as in stops.1.day"),
        ("mars-assist stops.3.planet=venus", "stops.3: the mission has 1"),
        ("mars-assist stops.1.stay=3", "did you mean stops.1.stay_days"),
        ("mars-assist stops.1.action=swingby", "stops.1.action: 'swingby' is not known"),
        ("mars-assist stops.1.stay_days=3", "stops.1.stay_days: is for a rendezvous"),
        ("mars-assist stops.1.day=[600,400]", "stops.1.day: a range .* must not end before"),
        ("mars-assist stops.1.day=1600", "duration_days: is too early: .* until day 1600"),
        ("mars-assist stops.1.action=flyby stops.1.min_altitude_km=9", "min_altitude_km: needs"),
        ("mars-assist transfer.duration_days=unset transfer.coast=false", "is needed with"),
        ("mars-assist transfer.revolutions=2", "transfer.revolutions: is for a single leg"),
        ("mars-assist target.max_declination_deg=3", "is for the launch"),
        ("sample-return stops.1.max_v_inf_km_s=1", 'needs action = "flyby"'),
        ("sample-return stops.1.action=gravity-assist stops.1.stay_days=0", "needs a planet"),
        ("sample-return stops.1.true_anomaly_deg=free", "stops.1: .* all six elements"),
        ("sample-return stops.1.eccentricity=1.2", "stops.1.eccentricity: must be below 1"),
        ("sample-return stops.1.stay_days=[2300,2400]", "duration_days: is too early"),
        ("sample-return launcher.mass_by_c3=[3000,-650]", "gives no mass at a C3 of 4.8"),
        ("mars-window launcher.isp_s=unset", "launcher.isp_s: is missing"),
        (
            "debris-tour stops.1.day=unset stops.2.mean_anomaly_deg=unset",
            "stops.1.day: must be given as one number, since stops.2 has a free element",
        ),
        ("debris-tour stops.2.mass_change_kg=-380", "stops.2.mass_change_kg: leaves at most -5 kg"),
        ("debris-tour spacecraft.dry_mass_kg=360", "stops.2.mass_change_kg: .*dry_mass_kg must"),
        ("sample-return stops.1.inclination_deg=160", "stops.1.inclination_deg: must be under 90"),
        ("debris-tour launch_day=[0,5]", "launch_day: must be one number"),
        ("debris-tour stops.1.action=flyby stops.1.stay_days=0", 'must be "rendezvous"'),
        ("debris-tour stops.2.day=6.5", "stops.2.day: is too early"),
        ("earth-mars initial.max_declination_deg=20", "needs a planet, and an excess speed"),
    ],
)
def test_refusals(line, said):
    with pytest.raises(lt.InputError, match=said):
        load(line)


def test_a_refusal_names_the_line_of_its_own_stop(tmp_path):
    text = example_path("debris-tour").read_text().replace("day = 13", "day = -13")
    (tmp_path / "a.toml").write_text(text)
    line = text.split("\n").index("day = -13") + 1
    with pytest.raises(lt.InputError, match=f"line {line}: stops.2.day"):
        lt.Mission.load(tmp_path / "a.toml")
    (tmp_path / "b.toml").write_text(
        example_path("mars-assist").read_text().replace("[[stops]]", "[stops]")
    )
    with pytest.raises(lt.InputError, match=r"begin each with \[\[stops\]\]"):
        lt.Mission.load(tmp_path / "b.toml")


def test_a_polynomial_in_c3_replaces_a_stage():
    spec = load("mars-window launcher.mass_by_c3=[3000,-65,0.35]").model.spec()
    assert spec.spacecraft.mass_kg == pytest.approx(3000 - 65 * 9 + 0.35 * 81)
    assert spec.stage.payload_kg(2.0) == pytest.approx(3000 - 65 * 4 + 0.35 * 16)


@given(st.lists(st.tuples(*[st.floats(0, 200)] * 3, st.booleans()), min_size=1, max_size=4))
def test_random_dates_keep_to_all_their_bounds(rows):
    stops, day = [], 0.0
    for flight, stay, slack, dated in rows:
        day += 20 + flight
        stop = {"planet": "mars", "stay_days": [stay, stay + slack], "coast_before_days": 10}
        stops.append(stop | {"day": [max(day - slack, 0), day + slack]} if dated else stop)
        day += stay
    changes = {"stops": stops, "transfer.duration_days": [1, day + 50], "launch_day": [0, 30]}
    changes |= {"transfer.initial_coast_days": None}
    calendar = Calendar.of(lt.Mission.load("mars-assist", changes).model.spec())
    matrix, bounds = calendar.rows()
    values = calendar.scattered(20, np.random.default_rng(0)) @ matrix.T
    assert np.all((values >= bounds[:, 0] - 1e-9) & (values <= bounds[:, 1] + 1e-9))
