"""The averaged model from the outside: one transfer, maps, portraits and the command line."""

import json
import os
import re
import subprocess
import sys

import equinox as eqx
import jax
import numpy as np
import pytest
import xarray as xr

import lt_jax as lt
from lt_jax.cli import main
from lt_jax.plot import overview
from lt_jax.studies.map import chunk, plan
from lt_jax.studies.map.regions import regions_of
from lt_jax.studies.sweep.grid import Grid
from lt_jax.transfers.averaged import shooting
from lt_jax.transfers.averaged.batch import attempts_from
from lt_jax.transfers.averaged.case import case_of

DAY, NODE = "launch_day", "initial.raan_deg"
EXACT = lt.Mission.load("geo-medium", {"environment.shadow": "cylinder"})
MISSION = EXACT.set({"transfer.model": "averaged"})
GRID = {DAY: np.arange(0, 360, 9), NODE: np.arange(0, 360, 12)}
"""More cells than the first lattice holds, so most start from an interpolation."""
SETTINGS = ["--set", "environment.shadow=cylinder", "--set", "transfer.model=averaged"]


@pytest.fixture(scope="module")
def result():
    return MISSION.solve()


@pytest.fixture(scope="module")
def cells():
    return lt.sweep(MISSION, GRID, exact=3)


def test_an_averaged_transfer_is_near_the_exact_one_and_leads_to_it(result):
    exact = EXACT.solve(guess=result)
    assert (result.model, exact.model) == ("averaged", "exact") and exact.check["passed"]
    assert result.propellant_kg == pytest.approx(exact.propellant_kg, rel=2e-4)
    assert result.duration_days == pytest.approx(exact.duration_days, rel=2e-4)
    assert result.shadow_days == pytest.approx(exact.shadow_days, rel=0.03)
    orbit = result.final_mean_orbit
    assert orbit["semi_major_axis_km"] == pytest.approx(42164, abs=0.5)
    assert orbit["eccentricity"] < 1e-5 and orbit["inclination_deg"] < 1e-3
    tilts = result.dataset["inclination_deg"].values
    assert tilts[0] == pytest.approx(13) and (np.diff(tilts) < 0).all()
    back = MISSION.solve(guess=exact)
    assert back.propellant_kg == pytest.approx(result.propellant_kg, rel=1e-7)


def test_an_averaged_result_is_stored_and_drawn_but_never_exported(result, tmp_path):
    result.save(path := tmp_path / "mean.nc")
    loaded = lt.load(path)
    assert loaded.summary == result.summary and "position_km" not in loaded.dataset
    assert "averaged" in loaded.plot().get_suptitle()
    for kind in ("oem", "oem-gmat", "spk", "aem", "thrust-history", "csv", "csv-dated", "burns"):
        with pytest.raises(lt.InputError, match="no path that can be flown"):
            loaded.export(tmp_path / "path", kind)
    with pytest.raises(lt.InputError, match="no path that can be flown"):
        lt.eclipses(loaded)
    assert not (tmp_path / "path").exists()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"spacecraft.dry_mass_kg": 5100}, "tank is too small"),
        ({"search.max_revolutions": 100}, "outside what"),
    ],
)
def test_an_optimum_that_breaks_a_bound_is_no_answer(changes, cause):
    with pytest.raises(lt.NoSolutionError, match=cause):
        MISSION.set(changes).solve()


def test_a_map_solves_every_cell_and_measures_its_own_error(cells):
    assert cells["converged"].all() and cells.attrs["model"] == "averaged"
    assert cells["exact_cost"].count() == 3
    assert cells["exact_cost"].isel(cells["cost"].argmin(...)).notnull()
    assert np.nanmax(np.abs(cells["cost"] / cells["exact_cost"] - 1)) < 5e-4
    assert "within" in overview(cells).get_suptitle()


def test_vary_follows_any_day_and_node_to_the_cells_of_the_map(result, cells):
    def spent(day, node):
        return result.vary({DAY: day, NODE: node}).propellant_kg

    days, nodes = (GRID[key][np.random.default_rng(1).integers(30, size=40)] for key in GRID)
    expected = cells["cost"].sel({DAY: xr.DataArray(days), NODE: xr.DataArray(nodes)}).values
    found = jax.jit(jax.vmap(spent))(1.0 * days, 1.0 * nodes)
    assert np.asarray(found) == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
@pytest.mark.longest
def test_the_gradient_of_vary_is_that_of_differences(result):
    def spent(values):
        keys = DAY, NODE, "spacecraft.thrust_n"
        return result.vary(dict(zip(keys, values, strict=True))).propellant_kg

    at, steps = np.array([200.0, 130.0, 0.6]), np.diag([0.01, 0.01, 1e-4])
    differences = [(spent(at + step) - spent(at - step)) / (2 * step.sum()) for step in steps]
    assert np.asarray(jax.grad(spent)(at)) == pytest.approx(np.array(differences), rel=2e-3)


def test_any_cell_opens_as_an_exact_checked_transfer(cells):
    at = {DAY: 99, NODE: 240}
    opened = lt.cell(cells, at)
    assert opened.model == "exact" and opened.check["passed"]
    assert opened.propellant_kg == pytest.approx(cells["cost"].sel(at).item(), rel=5e-4)


def test_an_interrupted_map_resumes_to_the_same_numbers(cells, tmp_path, monkeypatch):
    out, run, solved = tmp_path / "map.nc", chunk.Chunk.run, []

    def counted(self, progress):
        if stop and sum(solved) > 600:
            raise KeyboardInterrupt
        solved.append(len(self.cells))
        return run(self, progress)

    monkeypatch.setattr(chunk.Chunk, "run", counted)
    stop = True
    with pytest.raises(KeyboardInterrupt):
        lt.sweep(MISSION, GRID, out=out, exact=0, workers=1)
    assert not lt.load(out).attrs["complete"]
    journal = tmp_path / "map.nc.journal"
    text = journal.read_bytes()  # one letter of the last chunk is spoilt
    journal.write_bytes(text[:-900] + bytes([text[-900] ^ 1]) + text[-899:])
    stop, before = False, sum(solved)
    resumed = lt.sweep(MISSION, GRID, out=out, exact=0, batch=50)
    assert (resumed["cost"] == cells["cost"]).all() and (
        resumed["attempts"] == cells["attempts"]
    ).all()
    assert 0 < sum(solved) - cells["attempts"].sum() < before / 2


def test_dask_workers_give_the_same_map():
    distributed = pytest.importorskip("distributed")
    over = {DAY: range(0, 300, 50), NODE: [0, 100, 200]}
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        there = lt.sweep(MISSION, over, exact=0, scheduler=client)
    assert (there["cost"] == lt.sweep(MISSION, over, exact=0)["cost"]).all()


def test_any_keys_are_swept_and_a_cell_that_is_no_mission_spoils_no_other():
    thrust, low = "spacecraft.thrust_n", "initial.periapsis_radius_km"
    over = {thrust: [0, 0.2, 0.548, 1.5], low: [8000, 15571, 50_000, 90_000]}
    cells = lt.sweep(MISSION, over, exact=0)
    valid = np.outer([0, 1, 1, 1], [1, 1, 1, 0])
    assert (cells["converged"] == valid).all() and thrust in cells["reason"][0, 1].item()
    at = {thrust: 1.5, low: 8000}
    assert cells["cost"].sel(at) == pytest.approx(MISSION.set(at).solve().propellant_kg, rel=2e-4)


def test_regions_part_where_the_structure_changes_and_trace_the_missions_own_numbers():
    mission = lt.Mission.load("leo-raise", {"transfer.model": "averaged"})
    over = {"environment.solar_flux_sfu": [100, 150], "transfer.initial_coast_days": [0, 1, 2, 3]}
    grid = Grid.checked(mission, over)
    regions, invalid = regions_of(grid, (0, 2))
    assert not invalid and sorted(region.mask.sum() for region in regions) == [1, 1, 3, 3]
    region = next(each for each in regions if each.mask[1, 3])
    stated = shooting.numbers_of(case_of(region.model_at((1, 3))))
    assert region.origin == (1, 2) and region.numbers(np.array([7]))[0] == pytest.approx(stated)


def test_a_key_that_cannot_be_traced_shares_a_region_with_one_that_can():
    mission = lt.Mission.load("leo-raise", {"transfer.model": "averaged"})
    grid = Grid.checked(mission, {DAY: [0, 1, 2], "spacecraft.thrust_n": [0.1, 0.2, 0.3]})
    (region,), _ = regions_of(grid, (1, 1))
    stated = [shooting.numbers_of(case_of(region.model_at(i))) for i in np.ndindex(3, 3)]
    assert region.untraced == (0,)
    assert region.numbers(np.arange(9)) == pytest.approx(np.array(stated))


def test_the_numbers_of_a_start_in_mean_elements_are_traced():
    changes = {"environment.gravity_degree": 2, "initial.elements": "mean"}
    (region,), _ = regions_of(Grid.checked(MISSION.set(changes), {NODE: range(0, 80, 10)}), (0,))
    stated = [shooting.numbers_of(case_of(region.model_at((k,)))) for k in range(8)]
    assert not region.untraced and region.numbers(np.arange(8)) == pytest.approx(np.array(stated))


def test_a_cell_that_no_neighbour_solves_is_searched_with_no_guess(monkeypatch):
    run = chunk.Chunk.run

    def failing_but_alone(self, progress):
        found = run(self, progress)
        doomed = (found.cells == 0) & (searched.count(0) == 0)
        return found._replace(cost=np.where(doomed, np.inf, found.cost))

    searched, search = [], plan._searched
    monkeypatch.setattr(chunk.Chunk, "run", failing_but_alone)
    monkeypatch.setattr(
        plan, "_searched", lambda *given: searched.append(given[1]) or search(*given)
    )
    cells = lt.sweep(MISSION, {DAY: [0, 10, 20]}, exact=0)
    assert searched == [1, 0] and cells["converged"].all()


def test_a_flight_of_no_length_is_no_answer():
    near = {"initial.periapsis_radius_km": 42164.17, "initial.apoapsis_radius_km": 42164.17}
    mission = MISSION.set(near | {"initial.inclination_deg": 0})
    cells = lt.sweep(mission, {"initial.apoapsis_radius_km": [42164.2, 50_000, 60_000]}, exact=0)
    assert cells["converged"].values.tolist() == [False, True, True]


def test_a_cell_on_a_dearer_branch_is_solved_again_from_its_neighbours(cells, monkeypatch):
    run, planted = chunk.Chunk.run, [20 * 30 + 10]

    def with_one_dear_cell(self, progress):
        found = run(self, progress)
        if planted and (here := found.cells == planted[0]).any():
            planted.clear()
            return found._replace(cost=found.cost * (1 + 0.01 * here))
        return found

    monkeypatch.setattr(chunk.Chunk, "run", with_one_dear_cell)
    again = lt.sweep(MISSION, GRID, exact=0)
    assert not planted and again["attempts"][20, 10] > cells["attempts"][20, 10]
    xr.testing.assert_allclose(again["cost"], cells["cost"], rtol=2e-5)


def test_cells_that_are_spread_out_are_distinct_and_start_with_the_first():
    mask = np.ones((30, 40), bool)
    chosen = np.column_stack(np.unravel_index(plan.spread(mask, 45, 6), mask.shape))
    gaps = np.linalg.norm(chosen[:, None] - chosen, axis=2)[np.triu_indices(6, 1)]
    assert chosen[0].tolist() == [1, 5] and gaps.min() > 8
    assert plan.spread(mask[:1, :2], 1, 5) == [1, 0]


def test_the_optimal_portrait_has_the_eclipses_of_the_exact_optimum():
    portrait = lt.portrait(EXACT, days=[99, 0], raan_deg=[240, 0, 90], optimal=True)
    exact = EXACT.set({DAY: 99, NODE: 240}).solve()
    table, here = exact.dataset, portrait.sel(launch_day=99, raan_deg=240)
    seconds = np.zeros(here.sizes["revolution"])
    np.add.at(seconds, table["eclipse_revolution"].values - 1, table["eclipse_duration_s"].values)
    assert np.abs(here["shadow_seconds"].values - seconds).sum() < 0.1 * seconds.sum()
    assert here["total_shadow_seconds"] == pytest.approx(seconds.sum(), rel=0.03)
    assert here["propellant_kg"] == pytest.approx(exact.propellant_kg, rel=5e-4)
    assert here["duration_days"] == pytest.approx(exact.duration_days, rel=5e-4)
    assert len(overview(portrait).axes) == 12


def test_with_no_shadow_model_the_optimal_portrait_is_the_ordinary_one():
    mission, grid = lt.Mission.load("geo-medium"), {"days": [0, 120], "raan_deg": [0, 200]}
    optimal, ordinary = (lt.portrait(mission, **grid, optimal=each) for each in (True, False))
    xr.testing.assert_allclose(
        optimal["total_shadow_seconds"], ordinary["total_shadow_seconds"], rtol=0.03, atol=3000
    )


def test_the_command_line_sweeps_reports_the_error_and_opens_a_cell(tmp_path, capsys):
    out = str(tmp_path / "map.nc")
    sweep = ["sweep", "geo-medium", "--over", "launch_day=0:300:100", "--out", out]
    assert main([*sweep, "--exact", "1"]) == 2 and "averaged" in capsys.readouterr().err
    assert main([*sweep, *SETTINGS, "--exact", "1"]) == 0
    said = capsys.readouterr().out
    assert re.search(r"solved exactly +1 of 1 cells\n +error of the cost +median", said)
    assert main(["cell", out, "--at", "launch_day=100", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["check"]["passed"]
    assert main(["portrait", "geo-medium", *SETTINGS, "--optimal"]) == 0
    assert "propellant" in capsys.readouterr().out


def test_the_program_lowers_for_cuda_and_tpu_with_no_call_to_the_host(result, monkeypatch):
    monkeypatch.setattr("lt_jax.control.runtime.lockstep.FORCED", True)
    solution = result.solution
    numbers = np.tile(shooting.numbers_of(solution.case), (8, 1))
    given = solution.case, solution.numerics, numbers, attempts_from(np.zeros((8, 12))), True
    arrays, rest = eqx.partition(given, lambda x: isinstance(x, float) or eqx.is_array(x))

    def program(arrays):
        return jax.tree.leaves(shooting.solve_cells.__wrapped__(*eqx.combine(arrays, rest)))

    text = jax.export.export(jax.jit(program), platforms=["cuda", "tpu"])(arrays).mlir_module()
    calls = {*re.findall(r"custom_call @(\w+)", text)}
    assert not [name for name in calls if re.search("callback|lapack|cpu", name)]
    assert "mhlo.fusion" not in text


@pytest.mark.slow
@pytest.mark.longest
def test_cells_side_by_side_on_two_devices_are_those_taken_in_turn(cells, tmp_path):
    """In the very program that an accelerator runs."""
    over = ["--over", f"{DAY}=0:351:9", "--over", f"{NODE}=0:348:12", "--exact", "0"]
    command = ["sweep", "geo-medium", *SETTINGS, *over, "--out", str(tmp_path / "map.nc")]
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2", "LT_JAX_LOCKSTEP": "1"}
    subprocess.run([sys.executable, "-m", "lt_jax", *command], env=os.environ | flags, check=True)
    xr.testing.assert_allclose(lt.load(tmp_path / "map.nc")["cost"], cells["cost"], rtol=1e-6)
