"""The table, the figure and the page of a front."""

import csv
import runpy
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest

from pyomo_cbs import front

EXAMPLES = Path(__file__).parents[2] / "examples"
NAMES = ["=A1", "</script><u>$x$", "梁", "rank", "$title"]


def oddly_named(objectives):
    m = pyo.ConcreteModel("<em>model")
    m.add_component("<i>n", n := pyo.Var(domain=pyo.Integers, bounds=(1, 6)))
    for k, name in enumerate(NAMES[:objectives]):
        m.add_component(name, pyo.Objective(expr=n ** (k + 1), sense=(1, -1)[k % 2], doc="<b>"))
    return front(m)


def test_the_table_has_each_design_and_text_stays_text(tmp_path):
    found = oddly_named(4)
    found.write(tmp_path)
    with open(tmp_path / "front.csv", encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["front.rank", "knee", "'=A1", *found.names[1:], "<i>n"]
    assert [[float(cell) for cell in row[2:]] for row in rows] == [
        [n, n**2, n**3, n**4, n] for n in range(1, 7)
    ]
    assert [row[0] for row in rows if row[1] == "True"] == [str(found.knee)]


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_the_frame_and_the_figure_show_the_designs(objectives):
    pytest.importorskip("matplotlib")
    found = oddly_named(objectives)
    assert found.to_frame().loc[2].tolist() == [*[3, 9, 27, 81, 243][:objectives], 3]
    figure = found.plot()
    assert figure._repr_png_().startswith(b"\x89PNG")
    lines = figure.axes[0].lines
    if objectives < 4:
        assert lines[0].get_xydata().tolist() == found.objectives[:, :2].tolist()
        assert lines[1].get_xydata().tolist() == [found.objectives[found.knee, :2].tolist()]
    else:
        assert list(lines[0].get_ydata()) == [0, 1, 0, 1, 0]


def test_the_beam_example_runs_from_the_lightest_design(monkeypatch, tmp_path):
    pytest.importorskip("matplotlib")
    monkeypatch.setattr(sys, "argv", ["beam_front.py", str(tmp_path / "beam.png")])
    found = runpy.run_path(str(EXAMPLES / "beam_front.py"))["front"]
    stiffest = 100 * (3 * 5 * 65 + 2 * 3.1 * 60)
    assert found.objectives[[0, -1], 0] == pytest.approx([63893.43, stiffest], rel=1e-6)
    assert (tmp_path / "beam.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["tanaka", "dtlz1"])
def test_the_benchmark_covers_more_than_a_short_run_of_its_peer(monkeypatch, name):
    pytest.importorskip("pymoo")
    monkeypatch.syspath_prepend(EXAMPLES / "benchmarks")
    script = runpy.run_path(str(EXAMPLES / "benchmarks" / "fronts.py"))
    problem = script["PROBLEMS"][name]
    ours, peer = script["ours"](problem, 0), script["nsga2"](problem, 0, generations=60)
    assert (
        script["hypervolume_ratio"](ours, peer) > 1 > script["hypervolume_ratio"](ours[::9], ours)
    )
