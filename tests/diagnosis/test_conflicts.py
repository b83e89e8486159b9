"""Conflicts that are known by reasoning, as data and in the message of a solve."""

import itertools
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from infeasible_models import (
    beam,
    conflict_of,
    names,
    odd_cycle,
    plane,
    repair_of,
    simulated,
    solve,
    trains,
    with_catalogue,
    with_crossed_bounds,
    with_disjuncts,
    with_logic,
    with_nested_disjuncts,
    with_ordered_set,
    with_pair,
    with_selection,
    with_undefined_row,
)

import pyomo_cbs
from pyomo_cbs.cli import main
from pyomo_cbs.diagnosis import conflict as conflict_module
from pyomo_cbs.model.flat.problem import FlatProblem
from pyomo_cbs.options import check_options
from pyomo_cbs.plugin import conflict as plugin_conflict
from pyomo_cbs.plugin.solve import solve_model
from pyomo_cbs.search.bounding import refutation
from pyomo_cbs.search.conflict import Filter
from pyomo_cbs.search.nlp.barrier import strict_run

# Last, since a benchmark may have the name of a folder of tests.
sys.path.append(str(Path(__file__).parents[2] / "examples" / "benchmarks"))
import conflicts as benchmark
from conflict_models import reserves


@pytest.mark.parametrize("gap", [None, 1e-4])
@pytest.mark.parametrize(
    "make",
    [
        lambda: reserves(500),
        lambda: reserves(5, 1e-3),
        lambda: reserves(500, 1e-3),
        lambda: trains(500),
        beam,
        lambda: odd_cycle(False),
        lambda: odd_cycle(True),
    ],
)
def test_a_solve_names_the_conflict_and_no_other_row(make, gap):
    m, conflict = make()
    result = solve(m, gap=gap)
    named = [c for c in m.component_data_objects(pyo.Constraint) if f"'{c.name}'" in result.message]
    assert result.status_name == "proven_infeasible"
    assert {row.name for row in named} == {row.name for row in conflict}


@pytest.mark.parametrize("gap", [None, 1e-4])
@pytest.mark.parametrize(("make", "searches"), [(reserves, 0), (trains, 1)])
def test_a_proof_ends_the_solve_no_later_than_in_its_first_local_search(make, searches, gap):
    m, conflict = make(500)
    result = solve_model(m, check_options({"gap": gap, "max_evaluations": 1000}))
    assert (result.status, result.local_searches) == ("proven_infeasible", searches)
    assert all(f"'{row.name}'" in result.message for row in conflict)


def test_the_claim_of_a_large_lp_is_tested_on_the_rows_around_its_ray(monkeypatch):
    sizes, run = [], refutation._Refuter.run

    def counted(refuter):
        sizes.append(len(refuter._problem.constraints))
        return run(refuter)

    monkeypatch.setattr(refutation._Refuter, "run", counted)
    assert solve(reserves(100)[0]).status_name == "proven_infeasible" and max(sizes) == 4


def test_an_infeasible_milp_needs_no_local_search_either():
    result = solve_model(odd_cycle(False)[0], check_options({}))
    assert (result.status, result.local_searches) == ("proven_infeasible", 0)


def test_a_search_that_a_cap_has_cut_short_still_names_the_conflict():
    assert "'stiff', 'light' and 'stocky' cannot" in solve(beam()[0], max_evaluations=5).message


def test_a_large_nonlinear_model_is_given_up_after_few_local_searches():
    result = solve_model(reserves(500, 1e-3)[0], check_options({"threads": 1}))
    assert result.status == "proven_infeasible" and result.local_searches < 20


@pytest.mark.parametrize("cap", ["none", "bound", "row"])
def test_a_smooth_model_gets_its_conflict_without_the_general_problem(cap, monkeypatch):
    monkeypatch.delattr(FlatProblem, "general")
    m, members = reserves(100, 1e-3, 85 if cap == "none" else 110)
    if cap != "none":  # the two others must then give 55 each
        m.cap = pyo.Constraint(expr=m.p[50, 0] <= 5) if cap == "row" else pyo.Block()
        m.p[50, 0].setub(100 if cap == "row" else 5)
        members = [m.export[50], m.reserve[50, 1], m.reserve[50, 2]]
        members.append(m.cap if cap == "row" else m.p[50, 0])
        m.reserve[50, 0].deactivate()
    report = pyomo_cbs.explain(m, {"threads": 1})
    assert {member.name for member in members} <= names(report._conflict)
    assert report.conflict_is_proven and names(report._conflict) == names(conflict_of(m))
    assert report.results.solver.termination_condition == "infeasible"
    assert all(member.name in report.results.solver.message for member in members)


@pytest.mark.parametrize("limit", [92.8, 92.7 - 5e-7])  # 92.7 is needed
def test_suspects_that_have_a_point_within_the_tolerances_are_not_refuted(limit, monkeypatch):
    m, members = reserves(100, 1e-3, limit)
    rows = [k for k, row in enumerate(m.component_data_objects(pyo.Constraint)) if row in members]
    monkeypatch.setattr(strict_run, "_STALLED", 2.0)
    monkeypatch.setattr(strict_run.StrictRun, "_conflicting", lambda _: np.array(rows))
    results, refutation_of = [], plugin_conflict.refutation_of
    monkeypatch.setattr(
        plugin_conflict, "refutation_of", lambda *given: results.append(refutation_of(*given))
    )
    assert solve(m, effort=0.05).termination_condition != "infeasible"
    assert results == [None]


def test_a_feasible_solve_seeks_no_conflict(monkeypatch):
    monkeypatch.setattr(Filter, "run", None)
    assert solve(reserves(5, 1e-3, limit=185)[0]).status_name in ("solved", "proven_optimal")


def test_a_feasible_model_has_no_conflict_and_no_repair():
    m = reserves(5, 1e-3, limit=185)[0]
    assert conflict_of(m) is None and repair_of(m) is None


@pytest.mark.parametrize("script", ["", " solve; print solve_message;"])
def test_the_command_names_the_conflict_of_a_file_and_of_a_script(script, tmp_path, capsys):
    text = "var x; var y; var z; a: x + y >= 3; b: x - y >= 1; c: z <= y; d: x <= 1;"
    (path := tmp_path / "m.mod").write_text(text + script)
    main([str(path)])
    assert "'a', 'b' and 'd' cannot hold together" in " ".join(capsys.readouterr().out.split())


def test_a_bound_takes_part_with_the_side_that_matters():
    m = plane(x=(-3, 2))
    m.low, m.sum = pyo.Constraint(expr=m.y <= 3), pyo.Constraint(expr=m.x + m.y >= 8)
    conflict = conflict_of(m)
    assert conflict.descriptions == [
        "constraint 'low': y <= 3",
        "constraint 'sum': 8 <= x + y",
        "x <= 2",
    ]
    assert conflict.proven and conflict.irreducible


def test_a_conflict_shows_its_formulas_and_the_values_of_their_data():
    m = plane()
    m.most, m.feed = pyo.Param(initialize=2, mutable=True), pyo.Var(initialize=25)
    m.feed.fix()
    m.v = pyo.Var([0.123456789012], bounds=(0, m.most))
    m.hot = pyo.Constraint(expr=m.v[0.123456789012] / 3 + m.feed >= 300)
    assert conflict_of(m).descriptions == [
        "constraint 'hot': 300 <= 0.33333333*v[0.123456789012] + feed, where feed = 25",
        "v[0.123456789012] <= 2, where most = 2",
    ]


def test_a_variable_over_names_is_no_member_and_has_no_bound_to_move():
    m = plane(x=(0, 4))
    m.materials = pyo.Set(initialize=["steel", "oak"])
    m.material = pyo.Var(domain=m.materials, initialize="oak")
    m.strength = pyo.Param(m.materials, initialize={"steel": 250, "oak": 10})
    m.force = pyo.Param(initialize=3000, mutable=True)
    m.carries = pyo.Constraint(expr=m.strength[m.material] * m.x >= m.force)
    conflict = conflict_of(m)
    assert names(conflict) == {"carries", "x"} and conflict.proven and conflict.irreducible
    assert repair_of(m).sentences == [
        "carries must fall from 3000 to 1000 (it depends on force = 3000)"
    ]


def test_a_cone_of_the_kernel_has_no_formula_to_show():
    m = pmo.block()
    m.x, m.r = pmo.variable(lb=3), pmo.variable(lb=0, ub=1)
    m.cone = pmo.conic.primal_geomean([m.r, m.r], m.x)
    assert conflict_of(m).descriptions[0] == "constraint 'cone'"


def test_a_conflict_shows_the_indicator_that_is_fixed():
    m = plane()
    with_disjuncts(m)
    m.need.set_value(m.x >= 4)
    m.large.deactivate()
    assert "disjunction 'size', where large.indicator_var = False" in conflict_of(m).descriptions


@pytest.mark.parametrize(
    ("row", "sentence"),
    [
        (lambda x, cap: x <= cap, "row must be relaxed by 1 (it depends on cap = 10)"),
        (lambda x, cap: cap >= x, "row must be relaxed by 1 (it depends on cap = 10)"),
        (lambda x, cap: x == cap, "the left side of row must exceed the right by 1"),
        (lambda x, cap: cap == x, "the left side of row must fall short of the right by 1"),
    ],
)
def test_a_row_with_variables_on_both_sides_has_no_limit_to_name(row, sentence):
    m = pyo.ConcreteModel()
    m.x, m.cap = pyo.Var(domain=pyo.RangeSet(11, 12)), pyo.Var(initialize=10)
    m.cap.fix()
    m.row = pyo.Constraint(expr=row(m.x, m.cap))
    assert repair_of(m).sentences[0].startswith(sentence)


def test_integrality_takes_part_without_the_bounds():
    m = plane()
    m.x.domain = m.y.domain = pyo.Integers
    m.odd = pyo.Constraint(expr=2 * m.x - 4 * m.y == 1)
    conflict = conflict_of(m)
    assert conflict.descriptions == ["constraint 'odd': 2*x - 4*y == 1", "x integer", "y integer"]
    assert conflict.proven and conflict.irreducible


@pytest.mark.parametrize(
    "add",
    [
        *(with_disjuncts, with_nested_disjuncts, with_logic, with_pair, with_ordered_set),
        *(with_catalogue, with_selection, with_undefined_row, with_crossed_bounds),
    ],
)
def test_each_kind_of_statement_takes_part(add):
    m = plane()
    expected, conflict = add(m), conflict_of(m)
    assert names(conflict) == expected and conflict.proven and conflict.irreducible
    assert all(name in solve(m).message for name in expected)


def test_a_conflict_within_the_tolerances_is_not_proven():
    m = plane()
    m.above, m.below = (
        pyo.Constraint(expr=m.x + m.y >= 1 + 1e-6),
        pyo.Constraint(expr=m.x + m.y <= 1),
    )
    conflict = conflict_of(m)
    assert conflict is None or not conflict.proven


def test_a_conflict_is_not_called_irreducible_without_checked_points(monkeypatch):
    monkeypatch.setattr(Filter, "witness", lambda *_: [10.0, 10.0])
    assert not conflict_of(beam()[0]).irreducible


def test_a_conflict_beyond_the_trees_rests_on_searches(monkeypatch):
    """The squared distances of five points sum to at most five times their squared norms."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(5), bounds=(-1, 1)), pyo.Var(range(5), bounds=(-1, 1))
    m.discs = pyo.Constraint(expr=sum(m.x[i] ** 2 + m.y[i] ** 2 for i in range(5)) <= 5)
    pairs = itertools.combinations(range(5), 2)
    m.apart = pyo.Constraint(
        expr=sum((m.x[i] - m.x[j]) ** 2 + (m.y[i] - m.y[j]) ** 2 for i, j in pairs) >= 25.5
    )
    m.spare = pyo.Constraint(expr=m.x[0] <= m.x[1])
    monkeypatch.setattr(conflict_module, "is_installed", lambda: False)
    conflict = conflict_of(m)
    assert names(conflict) == {"discs", "apart"} and not conflict.proven


def test_scip_proves_what_the_trees_leave_open(monkeypatch):
    pytest.importorskip("pyscipopt")
    monkeypatch.setattr(refutation._Refuter, "_by_boxes", lambda _: None)
    m = plane(x=(1, 9), y=(1, 9))
    m.z.setlb(1)
    m.area = pyo.Constraint(expr=m.x * m.y * m.z >= 33)  # a cube has 27
    m.size = pyo.Constraint(expr=m.x + m.y + m.z <= 9)
    conflict = conflict_of(m)
    assert conflict.proof == "SCIP" and {"area", "size"} <= names(conflict)


def test_explain_gives_the_conflict_and_the_repair_as_data():
    """x <= 2 is a bound, y <= 3 a row, and x y >= 8 cannot hold with both."""
    m = plane(x=(0, 2))
    m.low, m.area = pyo.Constraint(expr=m.y <= 3), pyo.Constraint(expr=m.x * m.y >= 8)
    report = pyomo_cbs.explain(m)
    assert report.conflict_is_proven
    assert {part.name for part in report.conflict} == {"low", "area", "x"}
    assert dict(report.repair.items()) == {m.area: -2}


def test_explain_repairs_a_black_box_with_the_calls_that_the_solve_has_spent():
    calls = []
    report = pyomo_cbs.explain(m := simulated(calls), {"max_calls": 25})
    assert len(calls) <= 25 and not report.conflict_is_proven
    assert {"area", "size"} <= {part.name for part in report.conflict}  # no call went beyond `size`
    area, size = 9 + report.repair.get(m.area, 0), 4 + report.repair.get(m.size, 0)
    assert any(x * y >= area - 1e-6 and x + y <= size + 1e-6 for x, y in calls)
    assert area > 3.9


def test_scarce_calls_keep_the_bounds_behind_a_cheap_row_but_no_row_apart():
    m = simulated([])
    m.size.set_value(m.x + m.y <= m.z / 2)
    m.w = pyo.Var()
    m.apart = pyo.Constraint(expr=m.w >= 1)
    found = {part.name for part in pyomo_cbs.explain(m, {"max_calls": 20}).conflict}
    assert {"area", "size", "z"} <= found and "apart" not in found


def test_a_black_box_has_an_unproven_conflict():
    conflict = conflict_of(simulated([]))
    assert {"area", "size"} <= names(conflict) <= {"area", "size", "x", "y"} and not conflict.proven


@pytest.mark.parametrize("seed", range(2000, 2016))
def test_planted_conflicts_by_the_judgement_of_scip(seed):
    pytest.importorskip("pyscipopt")
    record = benchmark.judge(seed, most=150)
    assert (
        record["right"] and record["proven"] and record["called irreducible"] and record["admits"]
    )
