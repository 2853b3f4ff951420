"""The code of the README and the manual runs."""

import re
from pathlib import Path

import matplotlib
import pytest

import lt_jax as lt

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.S | re.M)
SLOW = ("averaged", "controls", "phases", "planning")


def run(name, blocks):
    """In this process, so that the pages share compiled problems."""
    matplotlib.use("agg")
    namespace = {"__name__": "__main__", "display": print}
    for block in blocks:
        exec(compile(block, name, "exec"), namespace)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page.stem in SLOW), id=page.name)
        for page in PAGES
        if BLOCK.search(page.read_text("utf-8"))
    ],
)
def test_python_blocks(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(page.name, BLOCK.findall(page.read_text("utf-8")))


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md"], ids=lambda page: page.name
)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md", "CHANGELOG.md"])
def test_links_from_the_root_lead_to_headings(name):
    """The strict build tests the links of `docs/` alone."""
    for page, anchor in re.findall(r"\]\((docs/[^)#]+)#([^)]+)", (ROOT / name).read_text("utf-8")):
        headings = re.findall(r"^#+ (.*)", (ROOT / page).read_text("utf-8").lower(), re.M)
        assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_every_page_is_in_the_navigation():
    listed = re.findall(r": ([\w-]+\.md)$", (ROOT / "mkdocs.yml").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(page.name for page in ROOT.glob("docs/*.md"))


def test_the_reference_holds_the_public_names():
    listed = re.findall(r"^::: \S+\.(\w+)$", (ROOT / "docs/reference.md").read_text("utf-8"), re.M)
    assert sorted(listed) == lt.__all__


def test_the_gallery_names_every_example_and_notebook():
    text = (ROOT / "docs/gallery.md").read_text("utf-8")
    names = [path.stem for path in ROOT.glob("lt_jax/missions/examples/*.toml")]
    names += [path.name for path in ROOT.glob("notebooks/*.ipynb")]
    assert [name for name in names if f"`{name}`" not in text] == []


def test_the_tutorial_shows_the_example_as_it_is():
    example = (ROOT / "lt_jax/missions/examples/gto-geo.toml").read_text("utf-8")
    assert example in (ROOT / "docs/tutorial.md").read_text("utf-8")
