"""A search that fails says how near it came, and which key to change."""

import re
from itertools import count

import numpy as np
import pytest

import lt_jax as lt
from lt_jax.control.runtime import budget, watch
from lt_jax.control.search.strategy import Found
from lt_jax.errors import GuessError
from lt_jax.physics.coordinates.equinoctial import CLOCK
from lt_jax.transfers.leg import pose
from lt_jax.transfers.orbit import shortfall, solve
from lt_jax.transfers.orbit.model import model_of
from lt_jax.transfers.outcome import silent
from lt_jax.transfers.search import averaged, moves, strategies
from tests.missions.circling import circling


def stop_after(solves, monkeypatch):
    made = count()

    def affordable(evaluations):
        if next(made) >= solves:
            raise budget.OutOfTime
        return evaluations

    monkeypatch.setattr(budget, "affordable", affordable)


def test_a_search_out_of_time_says_how_far_it_got(monkeypatch):
    stop_after(2, monkeypatch)
    said = r"search.max_seconds.*with its motion averaged.* from the target after 69\.\d+ days$"
    with pytest.raises(lt.NoSolutionError, match=said):
        lt.Mission.load("geo-short").solve()


def test_the_miss_is_that_of_the_nearest_trial(monkeypatch):
    def two_flights(task):
        model, leg = task.model, task.leg
        costate = averaged.estimate(model, leg)[0]
        for revolutions in (1e-6, 0.5):
            leg = leg._replace(revolutions=revolutions)
            yield Found("flown", moves.flown(leg, -costate, model.options(65)))

    monkeypatch.setattr(strategies, "from_nothing", two_flights)
    with pytest.raises(lt.NoSolutionError, match=r'Try transfer.revolutions = "free"') as failure:
        lt.Mission.load("geo-short", {"transfer.method": "indirect"}).solve()
    km, m_s = re.search(r"ended ([\d,]+) km and ([\d,]+) m/s", str(failure.value)).groups()
    mu, low, high, geo = 398600.44, 29371, 61971, 42164.2
    speed = np.sqrt(2 * mu * high / low / (low + high)) * np.exp(1j * np.radians(4))
    assert int(km.replace(",", "")) == pytest.approx(geo - low, rel=0.01)
    assert int(m_s.replace(",", "")) == pytest.approx(1e3 * abs(speed - (mu / geo) ** 0.5), 0.01)


def test_an_array_that_cannot_feed_the_thruster_at_the_target_is_named():
    changes = {"target.semi_major_axis_au": 1.5, "target.eccentricity": 0, "power.loss_per_year": 0}
    spec = lt.Mission.load("asteroid", changes).model.spec()
    leg = model_of(spec).leg()
    point = np.append(leg.start.state + np.eye(7)[CLOCK] * leg.duration, np.zeros(7))
    with pytest.raises(lt.NoSolutionError) as failure, shortfall.explained(spec):
        watch.searched(pose(leg), np.ones(8), 0, [leg.span[0]], [point])
        raise shortfall.Unconverged("no")
    assert "after 550 days. At the target, 1.5 au from the Sun" in str(failure.value)
    assert str(failure.value).endswith(f"raise power.array_kw above {0.08 * 1.5**2:.3g}")


def test_a_refusal_outlasts_the_clock(monkeypatch):
    search = strategies.from_nothing

    def then_late(*arguments):
        yield next(search(*arguments))
        raise budget.OutOfTime

    monkeypatch.setattr(strategies, "from_nothing", then_late)
    said = r"ran out.*tank is 99.26 kg too small.*spacecraft.dry_mass_kg below 4100.7"
    with pytest.raises(lt.NoSolutionError, match=said):
        lt.Mission.load("geo-short", {"spacecraft.dry_mass_kg": 4200}).solve()


@pytest.mark.parametrize(("days", "said"), [(50, "that was found takes"), (90, "though")])
def test_a_duration_is_held_against_the_least(days, said):
    changes = {"transfer.duration_days": days, "transfer.coast": True}
    spec = lt.Mission.load("geo-short", changes | {"transfer.revolutions": "free"}).model.spec()
    failure = solve._against_the_quickest(spec, shortfall.Unconverged("no"), silent)
    assert "search.starts" not in str(failure)  # a spiral draws none
    assert re.search(rf"{said},? 69\.03\d* days.*transfer.duration_days", str(failure))


@pytest.mark.parametrize(
    ("example", "method", "advised"),
    [
        ("earth-mars", "auto", {"duration_days", "search.starts"}),
        ("earth-mars", "direct", {"duration_days", "transfer.method"}),
        ("geo-short", "auto", set()),  # no random starts are drawn for its 65 revolutions
        ("geo-short", "indirect", {"transfer.method"}),
    ],
)
def test_advice_names_only_keys_that_would_change_the_search(example, method, advised):
    spec = lt.Mission.load(example, {"transfer.method": method}).model.spec()
    with pytest.raises(lt.NoSolutionError) as failure, shortfall.explained(spec):
        raise shortfall.Unconverged("no")
    keys = "duration_days", "search.starts", "transfer.method"
    assert {key for key in keys if key in str(failure.value)} == advised


def test_a_guess_that_failed_is_not_advised_again(monkeypatch):
    def fail(spec, guess, progress):
        raise shortfall.Unconverged("no") if guess is None else GuessError("no")

    monkeypatch.setattr(solve, "_on_its_day", fail)
    guess = circling([0.0, 1.0])
    failed = pytest.raises(lt.NoSolutionError, match=r"than the guess that failed$")
    with pytest.warns(UserWarning, match="the guess led to no solution"), failed:
        guess.mission.solve(guess=guess)


def test_progress_repeats_no_line(monkeypatch):
    def fail(spec, guess, progress):
        for line in ("shooting", "checking", "checking", "shooting", "checking"):
            progress(line)
        raise lt.NoSolutionError("no")

    monkeypatch.setattr(solve, "_on_its_day", fail)
    with pytest.raises(lt.NoSolutionError):
        lt.Mission.load("geo-short").solve(progress=(said := []).append)
    assert said == ["shooting", "checking", "shooting (#2)", "checking (#2)"]


def test_a_longer_flight_is_not_advised_if_a_trial_arrived_in_time():
    spec = lt.Mission.load("earth-mars").model.spec()
    trial = shortfall._Path(0.0, {"its throttle smoothed": 0.1}, None, 348.8, np.zeros(2), 2e8)
    assert "duration_days" not in shortfall._advice(spec, trial)
    assert "duration_days" in shortfall._advice(spec, trial._replace(miss=0.1))
