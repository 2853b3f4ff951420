"""The battery mission: its file, its masses and its figure."""

import json
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

import lt_jax as lt
from lt_jax.cli import main

QUICK = lt.Mission.load("battery", {"transfer.programme": "three-arc"})
DIMENSIONS = {"orbit.radius_km": 7000, "spacecraft.mass_kg": 500, "power.source_kg_per_kw": 20}
TIME_UNIT_S = np.sqrt(7000**3 / 398600.4418)


def test_specific_masses_give_the_same_answer_as_their_ratios():
    masses = {"power.thruster_kg_per_kw": 2, "power.battery_kg_per_kwh": 2 * 3600 / TIME_UNIT_S}
    mission = QUICK.set(DIMENSIONS | masses)
    assert mission.solve().cost_ratio == pytest.approx(0.911627, abs=1e-6)
    assert mission.set({"power.eta": 0.3}).model.spec().eta == 0.3


def test_the_masses_obey_the_rocket_equation_and_weigh_what_they_deliver():
    result = QUICK.set(DIMENSIONS).solve()
    parts = ("payload", "propellant", "source", "thruster", "battery")
    assert sum(result.summary[f"{part}_kg"] for part in parts) == pytest.approx(500)
    assert result.payload_kg > result.classical_payload_kg
    assert result.source_kg == pytest.approx(20 * result.source_power_kw)
    jet_w = 1e3 * result.source_power_kw * result.n_gamma
    assert result.thruster_kg == pytest.approx(2e-3 * jet_w)
    # At constant jet power, d(1/m)/dt = a²/(2 P).
    data = result.dataset
    squares = np.trapezoid((data["acceleration_m_s2"].values ** 2).sum(1), data["time_s"].values)
    assert 500 - 1 / (1 / 500 + squares / 2 / jet_w) == pytest.approx(
        result.propellant_kg, rel=1e-4
    )
    assert result.check["position_miss_km"] == pytest.approx(7000 * result.check["position_miss"])


def test_a_manoeuvre_that_leaves_no_payload_is_infeasible():
    with pytest.raises(lt.NoSolutionError, match="infeasible"):
        QUICK.set(DIMENSIONS | {"power.source_kg_per_kw": 2000}).solve()


def test_a_battery_may_make_feasible_what_was_not():
    limit = 2e3 * TIME_UNIT_S**3 / 7e6**2 / (1.1 * 3.897659e-5)
    result = QUICK.set(DIMENSIONS | {"power.source_kg_per_kw": 1.05 * limit}).solve()
    assert result.classical_payload_kg is None
    assert result.payload_kg == pytest.approx(500 * (1 - np.sqrt(1.05 * 0.911627)) ** 2, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"manoeuvre.delta_r": 0, "manoeuvre.delta_i_rad": 0}, "nothing to do"),
        ({"manoeuvre.delta_r": -1}, "manoeuvre.delta_r"),
        ({"manoeuvre.delta_i_rad": 5}, "degrees"),
        ({"manoeuvre.shadow_width_deg": 360}, "infeasible"),
        ({"manoeuvre.shadow_width_deg": -1}, "shadow_width_deg"),
        ({"power.eta": -0.1}, "power.eta"),
        ({"power.eta": None}, "power.eta: is missing"),
        ({"power.eta": 0, "power.epsilon": 0}, "no optimum"),
        ({"power.eta": 0.1, "power.battery_kg_per_kwh": 5}, "give one of them"),
        ({"power.battery_kg_per_kwh": 5}, "source_kg_per_kw: is missing"),
        ({"power.source_kg_per_kw": 20}, "orbit.radius_km: is missing"),
        ({"spacecraft.mass_kg": 500}, "source_kg_per_kw: is missing"),
        ({"orbit.radius_km": 500}, "altitude"),
        ({"orbit.radius_km": 6400, "manoeuvre.delta_r": -0.01}, "target inside"),
        ({"transfer.programme": "three"}, "did you mean three-arc"),
        ({"transfer.max_arcs": 100}, "max_arcs"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(lt.InputError, match=message):
        QUICK.set(changes)


def test_a_large_manoeuvre_is_warned_of():
    with pytest.warns(UserWarning, match="large for the linear model"):
        QUICK.set({"manoeuvre.delta_r": 0.1})


def test_validation_imports_no_jax():
    code = "import sys, lt_jax; lt_jax.Mission.load('battery'); sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_command_stores_a_result_that_plots_the_charge_and_the_shadow(tmp_path, capsys):
    out = tmp_path / "battery.nc"
    setting = "transfer.programme=three-arc"
    assert main(["solve", "battery", "--set", setting, "--json", "--out", str(out)]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert {"cost_ratio", "classical_cost", "n_gamma", "xi_b", "arcs"} <= answer.keys()
    figure = lt.load(out).plot()
    charge = np.concatenate([line.get_ydata() for line in figure.axes[0].lines])
    assert (np.nanmin(charge), np.nanmax(charge)) == pytest.approx((0, 1))
    for axes in figure.axes:
        assert np.degrees(axes.patches[0].get_bbox().intervalx) == pytest.approx([144, 216])
    plt.close(figure)


def test_the_figure_says_when_no_battery_pays():
    figure = QUICK.set({"power.eta": 1, "manoeuvre.shadow_width_deg": 0}).solve().plot()
    assert figure.axes[0].texts[0].get_text() == "no battery pays"
    plt.close(figure)
