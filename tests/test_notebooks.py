"""The notebooks read well as they are stored, and their code runs."""

import re
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import nbformat
import pytest

FOLDER = Path(__file__).parents[1] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
ABSOLUTE_PATH = re.compile(r"""(?:^|[\s"'(=])(?:~?/[\w.-]+/|[A-Za-z]:\\\w)|file://""")
MOST_BYTES = 400_000

SMALLER = {
    "01-your-own-hamiltonian": {},
    "02-shadow": {"DAY_STEP": 60},
    "03-perturbations": {"EXAMPLE": "geo-short", "STRENGTHS": 3},
    "04-solar-polar": {"STARTS": 6},
    "06-battery": {"MAX_ARCS": 2, "ETAS": 3},
    # Four times the thrust takes a quarter of the revolutions.
    "07-engine-sizing": {"THRUST_N": 4 * 0.548, "KG_PER_DAY": 8.0, "SECANT_STEPS": 1},
    "08-operators-job": {"DURATIONS": (30,)},
    "09-launch-window": {"DAYS": (90, 100), "DURATIONS": (360, 400, 460)},
    "10-design-loop": {"GRID": 2},
    "11-margins": {"DAYS": (0, 100, 200), "SPARES_KG": (10,)},
    "12-gravity-assist": {"DURATIONS": (1550, 1600)},
    "13-to-the-moon": {"DURATIONS": (70,)},
}
"""Values for a quick run, in place of those in a notebook's cell with the tag `parameters`.

A notebook that is not here runs only as written, among the longest tests.
"""
COSTLY = ("03", "08", "10", "12", "13")
"""These compile for minutes even so."""

every_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def cells_of(path, kind):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == kind]


def outputs_of(path):
    return [output for cell in cells_of(path, "code") for output in cell.outputs]


def run(path, parameters):
    """In this process, so that the notebooks share compiled problems."""
    matplotlib.use("agg")
    namespace, left = {"__name__": "__main__"}, dict(parameters)
    with matplotlib.rc_context():
        for cell in cells_of(path, "code"):
            exec(compile(cell.source, f"{path.name}, {cell.id}", "exec"), namespace)
            if "parameters" in cell.metadata.get("tags", []):
                namespace |= {name: left.pop(name) for name in list(left) if name in namespace}
            plt.close("all")
    assert not left, "the notebook has no such parameters"


@every_notebook
def test_stored_run_is_whole_and_in_order(path):
    nbformat.validate(nbformat.read(path, 4))
    counts = [cell.execution_count for cell in cells_of(path, "code")]
    assert counts == list(range(1, len(counts) + 1))
    outputs = outputs_of(path)
    assert [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"] == []
    assert any("image/png" in output.get("data", {}) for output in outputs)


@every_notebook
def test_stored_run_is_small_and_says_nothing_of_its_machine(path):
    assert path.stat().st_size < MOST_BYTES
    cells = nbformat.read(path, 4).cells
    assert [cell.id for cell in cells if "execution" in cell.metadata] == []
    texts = [cell.source for cell in cells]
    for output in outputs_of(path):
        texts.append(output.get("text", ""))
        texts += [text for kind, text in output.get("data", {}).items() if kind.startswith("text/")]
    assert [text for text in texts if ABSOLUTE_PATH.search(text)] == []


@every_notebook
def test_links_lead_to_files(path):
    text = "\n".join(cell.source for cell in cells_of(path, "markdown"))
    targets = re.findall(r"\]\((?!http)([^)#]+)", text)
    assert [target for target in targets if not (path.parent / target).exists()] == []


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.longest] * x.startswith(COSTLY)) for x in SMALLER]
)
@pytest.mark.slow
def test_code_runs_on_a_small_case(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(FOLDER / f"{name}.ipynb", SMALLER[name])


@pytest.mark.slow
@pytest.mark.longest
@every_notebook
def test_code_runs_as_written(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(path, {})
