"""What a Jupyter kernel sends to its notebook."""

import html
import os
import pickle
import re

import pyomo.environ as pyo
import pytest
from browser import in_chromium
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_cbs

START = """
import time
from concurrent.futures import ThreadPoolExecutor
import pyomo.environ as pyo, pyomo_cbs
from pyomo_cbs.reports import notebook

def slow(n):
    time.sleep(0.1)
    return 12 / n

def build(price=1):
    m = pyo.ConcreteModel()
    m.n, m.box = pyo.Var(domain=pyo.Integers, bounds=(1, 6)), pyomo_cbs.BlackBox(slow)
    m.cost = pyo.Objective(expr=m.box(m.n) + 3 * price * m.n)
    return m

notebook._DELAY, notebook._INTERVAL = 0.05, 0.02
"""


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    """Runs code, and returns the HTML of its value and of each state of its line of progress."""
    manager = pytest.importorskip("jupyter_client.manager")
    env = os.environ | {"IPYTHONDIR": str(tmp_path_factory.mktemp("ipython"))}
    kernel, client = manager.start_new_kernel(startup_timeout=120, env=env)

    def cell(code):
        messages = []
        reply = client.execute_interactive(code, timeout=300, output_hook=messages.append)
        assert reply["content"]["status"] == "ok", reply["content"]
        shown = [m for m in messages if "data" in m["content"]]
        assert sum(m["msg_type"] == "display_data" for m in shown) <= 1
        assert not any("run/s" in m["content"].get("text", "") for m in messages)
        return [m["content"]["data"]["text/html"] for m in shown]

    try:
        cell(START)
        yield cell
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)


def rows(fragment):
    return [
        re.findall("<t[dh].*?>(.*?)</t[dh]>", row) for row in re.findall("<tr.*?</tr>", fragment)
    ]


def test_a_solve_shows_its_calls_and_then_its_design(cell):
    *progress, last, results = cell("pyo.SolverFactory('cbs').solve(build(), max_calls=6)")
    assert len({re.search(r"(\d) of 6 calls", line)[1] for line in progress}) > 2
    assert any("best 12." in line and 'value="' in line for line in progress)
    assert last == "" and "cost = 12" in results
    assert rows(results)[1] == ["n", "2", "1", "6"]


def test_a_front_shows_its_page_in_a_frame(cell, tmp_path):
    code = "m = build(0); m.count = pyo.Objective(expr=m.n); pyomo_cbs.front(m)"
    *progress, last, fragment = cell(code)
    assert "calls" in progress[-1] and last == ""
    assert ["best count", "5", "12", "1"] in rows(fragment)
    page = tmp_path / "framed.html"
    page.write_text(html.unescape(re.search('srcdoc="(.*?)"', fragment, re.S)[1]), "utf-8")
    assert in_chromium(page, "return all('#scatter [data-rank]').length") == 6


def test_a_study_counts_its_runs_and_shows_its_designs(cell):
    pytest.importorskip("pandas")
    code = "pyomo_cbs.study(build, {'price': [1, 4]}, executor=ThreadPoolExecutor(1), progress=%s)"
    *progress, last, fragment = cell(code % True)
    assert any("1 of 2 runs" in line and "to go" in line for line in progress) and last == ""
    assert [row[:4] for row in rows(fragment)[1:]] == [["0", "1", "12", "2"], ["1", "4", "24", "1"]]
    assert len(cell(code % False)) == 1


def test_quick_work_shows_no_progress(cell):
    solve = "pyo.SolverFactory('cbs').solve(pyomo_cbs.problems.get('g08'))"
    assert cell(f"notebook._DELAY = 200; _ = {solve}; notebook._DELAY = 0.05") == []


def test_results_of_both_interfaces_keep_names_as_text_and_stay_short():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["<script>", *range(99)], bounds=(1, 2))
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    legacy = pickle.loads(pickle.dumps(pyo.SolverFactory("cbs").solve(m)))
    for results in (legacy, SolverFactory("cbs").solve(m)):
        fragment = results._repr_html_()
        assert rows(fragment)[1] == ["x[&lt;script&gt;]", "1", "1", "2"]
        assert "cost = 100" in fragment and "80 more" in fragment


def test_no_design_is_shown_where_there_is_none():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 2))
    m.cost, m.far = pyo.Objective(expr=m.x), pyo.Constraint(expr=m.x >= 3)
    results = pyo.SolverFactory("cbs").solve(m)
    m.other = pyo.Objective(expr=-m.x)
    for shown in (results, pyomo_cbs.front(m)):
        assert "infeasible" in shown._repr_html_() and not rows(shown._repr_html_())
