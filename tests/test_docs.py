"""The manual's code runs, its links lead somewhere, and its table of options is current."""

import re
import runpy
import shutil
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_cbs
from pyomo_cbs.options.manual import tables
from pyomo_cbs.search.auto.registry import SUBSOLVERS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOT_RUN = "<!-- needs "  # before a block that needs a program or a service which tests lack


def title(page):
    return page.relative_to(ROOT).as_posix()


def sections(page):
    """The anchors that GitHub gives a page's headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """The file and the anchor of each relative link; either may be empty."""
    return re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))


def code_blocks(page):
    blocks = re.findall(r"([^\n]*)\n```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S)
    return [code for before, code in blocks if not before.startswith(NOT_RUN)]


@pytest.mark.parametrize("page", list(filter(code_blocks, PAGES)), ids=title)
def test_a_pages_code_runs(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {"pyo": pyo, "pyomo_cbs": pyomo_cbs, "model": pyomo_cbs.problems.packing(3)}
    del names["model"].interchangeable
    for code in code_blocks(page):
        exec(compile(code, page.name, "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=title)
def test_links_lead_to_files_and_their_sections(page):
    for name, section in links(page):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not section or section in sections(target), f"{name}#{section}"


def test_every_page_is_listed_in_an_index():
    indices = [page for page in PAGES if page.name == "README.md"]
    listed = {(index.parent / name).resolve() for index in indices for name, _ in links(index)}
    assert [title(page) for page in PAGES[1:] if page.resolve() not in listed] == []


def test_the_guides_script_prints_what_the_guide_shows(tmp_path):
    text = (ROOT / "docs" / "guide" / "scripts.md").read_text(encoding="utf-8")
    script, shown = re.findall(r"```\w*\n(.*?)```", text, re.S)[:2]
    (tmp_path / "can.run").write_text(script, encoding="utf-8")
    assert pyomo_cbs.run(tmp_path / "can.run", quiet=True).output == shown


@pytest.mark.parametrize(
    "name", ["README.md", "docs/guide/explanations.md", "docs/guide/troubleshooting.md"]
)
def test_an_explanation_prints_the_figures_that_the_page_shows(name, capsys):
    text, names = (ROOT / name).read_text(encoding="utf-8"), {"pyo": pyo, "pyomo_cbs": pyomo_cbs}
    examples = re.findall(r"```python\n([^`]*)```\n\n```text\n([^`]*)```", text)
    assert examples
    for code, shown in examples:
        exec(code, names)
        printed = capsys.readouterr().out
        assert re.findall(r"\d+\.\d+", printed) == re.findall(r"\d+\.\d+", shown)


def test_the_manual_lists_the_registered_subsolvers():
    text = (ROOT / "docs" / "algorithms" / "default.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| `([a-z -]+)` \|", text, re.M) == [kind.name for kind in SUBSOLVERS]


def test_the_table_of_options_is_current():
    text = (ROOT / "docs" / "reference" / "options.md").read_text(encoding="utf-8")
    assert text.endswith(tables())


@pytest.mark.parametrize(
    ("script", "printed"),
    [
        ("first_solve", "radius 2.060 m, 3 courses"),
        ("catalogue_sizes", "cost 167026: {'main': 0.2, 'branch': 0.2, 'spur': 0.125}"),
        ("black_box", "error 3.38"),
    ],
)
def test_an_example_gives_its_design(script, printed, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{script}.py"), run_name="__main__")
    assert printed in capsys.readouterr().out
