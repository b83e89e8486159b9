"""What binds, the neighbouring sizes, the structure, and how a report is shown."""

import gc
import json
import math
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_cbs
from pyomo_cbs.cli import main
from pyomo_cbs.verification import multipliers


def explain(model, **options):
    return pyomo_cbs.explain(model, {"threads": 1, **options})


def tin(sheet=lambda m: m.r**2 + m.r * m.h, holds=lambda m: m.r**2 * m.h >= m.volume):
    """r = (V / 2)^(1/3) and the sheet is 3 r^2. At V = 16 their slopes are 1 / 24 and 0.5."""
    m = pyo.ConcreteModel()
    m.volume = pyo.Param(initialize=16, mutable=True)
    m.r, m.h = pyo.Var(bounds=(0.1, 9)), pyo.Var(bounds=(0.1, 20))
    m.holds, m.squat = pyo.Constraint(expr=holds(m)), pyo.Constraint(expr=m.h <= 5 * m.r)
    m.sheet = pyo.Objective(expr=sheet(m))
    return m


def simulated_tin(calls):
    def shortfall(r, h, volume):
        calls.append((r, h, volume))
        return volume - r * r * h

    def holds(m):
        m.box = pyomo_cbs.BlackBox(shortfall)
        return m.box(m.r, m.h, m.volume) <= 0

    return tin(holds=holds)


def test_what_binds_and_what_it_costs():
    m = tin()
    report = explain(m)
    assert [(row.name, price) for row, price in report.binding.items()] == [
        ("holds", pytest.approx(0.5))
    ]
    assert report.derivative(m.sheet, m.volume) == pytest.approx(0.5)
    assert report.derivative(m.r, m.volume) == pytest.approx(1 / 24)
    assert report.results.solver.objective == pytest.approx(12) and m.r.value == pytest.approx(2)
    assert (report.conflict, report.conflict_is_proven, len(report.repair)) == ([], False, 0)


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_the_dearest_comes_first_in_the_models_own_sense(unit):
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(1, 9))
    m.cap, m.room = pyo.Constraint(expr=m.y <= 3), pyo.Constraint(expr=unit * m.x <= unit * 2.001)
    m.gain = pyo.Objective(expr=m.x + 5 * m.y - 3 * m.z, sense=pyo.maximize)
    binding = explain(m).binding
    assert [part.name for part in binding] == ["cap", "z", "x"]
    assert list(binding.values()) == pytest.approx([5, -3, 1])


def test_the_prices_of_many_rows_need_no_lp(monkeypatch):
    monkeypatch.setattr(multipliers, "_MANY_ROWS", 0)
    monkeypatch.setattr(multipliers.Stationarity, "settle", None)
    m = tin()
    assert explain(m).binding[m.holds] == pytest.approx(0.5)


def test_a_black_box_has_prices_and_derivatives():
    m = simulated_tin([])
    report = explain(m)
    assert report.binding[m.holds] == pytest.approx(-0.5, rel=1e-4)
    assert report.derivative(m.sheet, m.volume) == pytest.approx(0.5, rel=1e-4)
    assert report.derivative(m.r, m.volume) == pytest.approx(1 / 24, rel=1e-4)


def test_calls_are_kept_for_the_prices():
    m = simulated_tin(calls := [])
    report = explain(m, max_calls=80)
    assert report.binding[m.holds] == pytest.approx(-0.5, rel=1e-3) and len(calls) <= 80


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(("x", "price"), [(4.004, 0.5), (4.4, None)])
def test_a_black_box_has_estimates_near_its_optimum_and_none_far_from_it(x, price, sense):
    """x + 2 y with x y >= a is least at x = 2 y, where it is sqrt(8 a)."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1, 9), initialize=x), pyo.Var(bounds=(1, 9), initialize=8 / x)
    m.box = pyomo_cbs.BlackBox(lambda x, y: x * y)
    m.area = pyo.Constraint(expr=m.box(m.x, m.y) >= 8)
    m.cost = pyo.Objective(expr=sense * (m.x + 2 * m.y), sense=sense)
    report = explain(m, target=sense * 9)  # which the start meets
    assert m.x.value == x and ("estimates" in str(report)) == bool(price)
    assert report.binding[m.area] == (price and pytest.approx(sense * price, rel=2e-3))


def test_no_call_is_made_beyond_max_calls():
    """The prices would take more than a tenth of the calls."""
    m = simulated_tin(calls := [])
    report = explain(m, max_calls=39)
    assert set(report.binding.values()) <= {None} and "max_calls leaves 0" in str(report)
    with pytest.raises(ValueError, match="max_calls"):
        report.derivative(m.sheet, m.volume)
    assert len(calls) <= 39


def test_cost_of_the_next_size():
    """n + 10 / n is least at n = 3. With 4 it is 6.5, and with 2 the width passes its bound."""
    m = pyo.ConcreteModel()
    m.weight = pyo.Param(initialize=10, mutable=True)
    m.n, m.width = pyo.Var(domain=pyo.Integers, bounds=(1, 9)), pyo.Var(bounds=(0, 4))
    m.carries, m.cost = (
        pyo.Constraint(expr=m.n * m.width >= m.weight),
        pyo.Objective(expr=m.n + m.width),
    )
    report = explain(m)
    m.weight = 30
    assert report.neighbours(m.n) == {2: None, 4: pytest.approx(6.5)}
    assert (m.n.value, m.n.fixed, m.width.value, m.weight.value) == (
        3,
        False,
        pytest.approx(10 / 3),
        30,
    )
    with pytest.raises(ValueError, match="'width' is not one of"):
        report.neighbours(m.width)


def test_catalogue_sizes_get_their_neighbours_and_no_price():
    m = pyo.ConcreteModel()
    m.sizes = pyo.Set(initialize=[0.5, 1.25, 2, 4.5])
    m.a, m.b = pyo.Var(domain=m.sizes), pyo.Var(domain=m.sizes)
    m.enough = pyo.Constraint(expr=m.a + m.b >= 2.5)
    m.gain = pyo.Objective(expr=-2 * m.a - 3 * m.b, sense=pyo.maximize)
    report = explain(m)
    assert dict(report.binding.items()) == {m.enough: None}
    assert (report.neighbours(m.a), report.neighbours(m.b)) == (
        {1.25: -6.25, 4.5: -10.5},
        {1.25: -6.25},
    )
    assert "-10.5" in str(explain(m))
    m.z = pyo.Var(bounds=(1, 2))
    m.gain.set_value(m.gain.expr + m.z)
    assert list(explain(m).binding.values()) == [1, None]


def flash(count=1, units=(1, 1, 1, 1)):
    """Of each three equations, one is the sum of the others."""
    m, every = pyo.ConcreteModel(), range(count)
    m.a, m.c = pyo.Var(every, bounds=(0, 1)), pyo.Var(every, bounds=(0, 1))
    m.b, m.d = pyo.Var(every, bounds=(0, units[3])), pyo.Var(every)
    b, (u, v, w, _) = [each / units[3] for each in m.b.values()], units
    m.first = pyo.Constraint(every, rule=lambda m, i: u * (m.a[i] + b[i]) == u)
    m.second = pyo.Constraint(every, rule=lambda m, i: v * b[i] * m.c[i] == v * 0.2)
    m.total = pyo.Constraint(
        every, rule=lambda m, i: w * (m.a[i] + b[i] + b[i] * m.c[i]) == w * 1.2
    )
    m.apart = pyo.Constraint(every, rule=lambda m, i: m.d[i] == m.a[i] ** 2)
    return m


@pytest.mark.parametrize("units", [(1, 1, 1, 1), (1e-7, 1e6, 1, 1e-5), (1e8, 1, 1e-8, 1e7)])
def test_an_equation_twice_in_any_units(units):
    report = explain(flash(units=units))
    assert report.degrees_of_freedom == 1
    assert [row.name for row in report.dependent] == ["first[0]", "second[0]", "total[0]"]
    message = report.results.solver.message
    assert "not unique" in message and "'c[0]'" in message and "optimum" not in message


@pytest.mark.parametrize("seed", range(3))
def test_the_degrees_of_freedom_are_those_of_a_planted_rank(seed):
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    matrix = random.integers(-3, 4, (25, 12 + seed)) @ random.integers(-3, 4, (12 + seed, 20))
    units = 10.0 ** random.integers(-6, 7, 20)
    matrix = matrix * 10.0 ** random.integers(-6, 7, (25, 1)) / units
    m.x = pyo.Var(range(20), initialize=dict(enumerate(units.tolist())))
    m.rows = pyo.Constraint(
        range(25),
        rule=lambda m, i: (
            sum(float(c) * m.x[j] for j, c in enumerate(matrix[i])) == matrix[i] @ units
        ),
    )
    report = explain(m)
    assert (report.degrees_of_freedom, len(report.dependent)) == (8 - seed, 25)


def test_a_long_chain_has_no_dependent_rows():
    m, size = pyo.ConcreteModel(), 1500
    m.u = pyo.Var(range(size), initialize=1)
    m.ends = pyo.Constraint([0, size - 1], rule=lambda m, i: m.u[i] == 1)
    m.bend = pyo.Constraint(
        range(1, size - 1), rule=lambda m, i: m.u[i - 1] + m.u[i + 1] == 2 * m.u[i]
    )
    report = explain(m)
    assert (report.degrees_of_freedom, report.dependent) == (0, [])


@pytest.mark.parametrize(
    "rows",
    [
        lambda x, y: [x + y == 1, x == 3 * y],
        lambda x, y: [x + y == 0],  # the bounds leave one point
        lambda x, y: [(x - 1) ** 2 + (y - 1) ** 2 == 0],
    ],
)
def test_a_lone_solution_is_not_said_to_have_others(rows):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 2))
    m.rows = pyo.ConstraintList(rule=lambda m: iter(rows(m.x, m.y)))
    message = pyo.SolverFactory("cbs").solve(m).solver.message
    assert "no objective" in message and "not unique" not in message and "optimum" not in message


@pytest.mark.parametrize(("ones", "is_unique"), [(1, False), (3, True)])
def test_another_solution_of_a_discrete_model_is_named(ones, is_unique):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), domain=pyo.Binary)
    m.count = pyo.Constraint(expr=sum(m.x.values()) == ones)
    text = str(explain(m))
    assert (f"not unique: another one has x[0] = {1 - m.x[0].value}" in text) != is_unique


@pytest.mark.parametrize("is_linear", [True, False])
def test_the_variables_that_run_away_are_named(is_linear):
    m = pyo.ConcreteModel()
    m.sold, m.made, m.idle = pyo.Var(), pyo.Var(), pyo.Var(bounds=(None if is_linear else -1, 3))
    m.stock = pyo.Constraint(expr=m.sold <= 2 * m.made)
    m.still = pyo.Constraint(expr=(m.idle if is_linear else m.idle**2) <= 1)
    m.gain = pyo.Objective(expr=m.sold, sense=pyo.maximize)
    report = explain(m)
    assert "'sold'" in str(report) and "'made'" in str(report) and "'idle'" not in str(report)
    assert (len(report.binding), report.degrees_of_freedom, report.conflict) == (0, None, [])


def test_a_conflict_and_its_repair_are_shown():
    m = tin()
    m.volume = 2000
    report = explain(m)
    m.volume = 16
    assert {part.name for part in report.conflict} == {
        "holds",
        "r",
        "h",
    } and report.conflict_is_proven
    assert report.repair and all(word in str(report) for word in ("Conflict", "Repair", "'holds'"))
    with pytest.raises(ValueError, match="no optimum"):
        report.derivative(m.sheet, m.volume)


def test_a_report_keeps_its_model():
    report = explain(tin(holds=lambda m: m.r + m.h >= 2 * m.volume))
    gc.collect()
    assert "2*volume <= r + h, where volume = 16" in str(report)


def test_a_degenerate_price_is_marked():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 2))
    m.again, m.cost = pyo.Constraint(expr=m.x >= 1), pyo.Objective(expr=m.x)
    text = str(explain(m))
    assert "bound, degenerate" in text and "one side only" in text


def test_names_stay_text_and_long_tables_are_cut(tmp_path):
    m = pyo.ConcreteModel("<b>plant")
    m.x = pyo.Var(["<script>\x1b[31m&", *range(1500)], bounds=(1, 2))
    m.cost = pyo.Objective(expr=sum((2 if i else 3) * x for i, x in enumerate(m.x.values())))
    report = explain(m)
    report.to_html(tmp_path / "page.html")
    page, text = (tmp_path / "page.html").read_text(encoding="utf-8"), str(report)
    for html in (page, report._repr_html_()):
        assert "&lt;script&gt;" in html and not any(s in html for s in ("<script", "<b>", "\x1b"))
    assert "<script>\\x1b" in text and "1,491 more" in text and len(text.splitlines()) < 25
    assert report._repr_html_().count("<tr>") < 30 < 1000 < page.count("<tr>")


def test_the_command(tmp_path, capfd):
    source = tmp_path / "m.mod"
    source.write_text("param d := 2; var x <= 3; minimize c: x^2; s.t. need: x >= d;")
    assert main(["explain", str(source), "--json", "--out", str(tmp_path / "out")]) == 0
    data = json.loads(capfd.readouterr().out)
    assert [(b["name"], b["price"]) for b in data["binding"]] == [("need", pytest.approx(4))]
    assert data == json.loads((tmp_path / "out" / "explanation.json").read_text())
    assert "need" in (tmp_path / "out" / "explanation.html").read_text()
    source.write_text("var x <= 3; minimize c: x^2; s.t. need: x >= 4;")
    assert main(["explain", str(source)]) == 1
    assert "from 4 to 3" in capfd.readouterr().out
    assert main(["explain", str(source), "--out", str(source)]) == 2
    assert "cannot write into" in capfd.readouterr().err


def test_it_needs_no_extra_and_loads_nothing_until_it_is_called():
    code = (
        "import sys, pyomo_cbs; pyomo_cbs.explain; assert 'numpy' not in sys.modules\n"
        "sys.modules.update(dict.fromkeys(['pandas', 'jinja2', 'matplotlib', 'pyscipopt']))\n"
        "print(pyomo_cbs.explain(pyomo_cbs.problems.get('g06')).to_html())"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "What binds" in done.stdout, done.stderr


def test_a_study_takes_what_binds_from_the_explanation(tmp_path):
    pytest.importorskip("pandas")
    m = tin()
    m.trace = pyo.Constraint(expr=1e-9 * m.r <= 4e-9)  # its slack is tiny only in these units
    study = pyomo_cbs.study(m, out=tmp_path, workers=1)
    table = study.constraints(0)
    assert table["active"].to_dict() == {"holds": True, "squat": False, "trace": False}
    assert table.loc["holds", "price"] == pytest.approx(0.5) and math.isnan(
        table.loc["trace", "price"]
    )
    assert ">price<" in (tmp_path / "report.html").read_text(encoding="utf-8")
