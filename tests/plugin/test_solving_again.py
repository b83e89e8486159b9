"""A solver object that has solved a model before answers as a new one would."""

import gc
import pickle
import random
import weakref
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory

import pyomo_cbs
from pyomo_cbs import problems
from pyomo_cbs.codegen import templates
from pyomo_cbs.model.flat.problem import FlatProblem
from pyomo_cbs.translation import batches, rereading

WARM = {"algorithm": "local", "warmstart": True}


def chain(size=6):
    """Strictly convex after any of the EDITS, so every solve must find the one optimum."""
    m = pyo.ConcreteModel()
    m.i = pyo.RangeSet(0, size - 1)
    m.aim = pyo.Param(m.i, mutable=True, initialize=lambda m, i: 1 + i % 5)
    for name, value in {"tilt": 0.5, "mix": 1, "power": 2, "cap": 4, "weight": 1}.items():
        m.add_component(name, pyo.Param(mutable=True, initialize=value))
    m.x = pyo.Var(m.i, bounds=(0.5, m.cap), initialize=1)
    m.y = pyo.Var(m.i, initialize=0)
    m.extra = pyo.Expression(expr=m.x[0] ** 2)
    m.link = pyo.Constraint(m.i, rule=lambda m, i: m.y[i] == m.x[i] - m.mix * m.x[(i + 1) % size])
    m.room = pyo.Constraint(expr=m.x[1] ** m.power + m.x[2] ** 2 <= 3 * m.cap)
    m.cuts = pyo.ConstraintList()
    misses = sum((m.x[i] - m.aim[i]) ** 2 + 0.1 * m.y[i] ** 2 + m.tilt * m.x[i] for i in m.i)
    m.loss = pyo.Expression(expr=m.weight * (misses + m.extra + 100))
    m.cost = pyo.Objective(expr=m.loss)
    m.other = pyo.Objective(expr=m.loss + m.weight * pyo.exp(m.x[3]))
    m.other.deactivate()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def toggle(component):
    component.deactivate() if component.active else component.activate()


def fix_or_free(m, draw):
    x = m.x[draw.choice([0, 3])]
    x.unfix() if x.fixed and draw.random() < 0.5 else x.fix(draw.choice([1, 2]))


def turn_the_sense(m, _):
    m.cost.expr, m.cost.sense = -m.cost.expr, -m.cost.sense


def swap_objectives(m, _):
    toggle(m.cost)
    toggle(m.other)


def move_a_bound(m, draw):
    m.x[4].setub(draw.choice([0.5, 1.5, None, m.cap]))


def change_a_domain(m, draw):
    m.y[draw.choice([1, 4])].domain = draw.choice([pyo.Reals, pyo.RangeSet(-0.25, 9, 0)])


EDITS = [
    lambda m, draw: m.aim[draw.randrange(5)].set_value(draw.choice([-2, 0, 1, 3.5])),
    lambda m, draw: m.tilt.set_value(draw.choice([-1.5, 0, 1, 2])),
    lambda m, draw: m.mix.set_value(draw.choice([-1, 0, 0.5, 1])),
    lambda m, draw: m.power.set_value(draw.choice([-1, 0, 1, 1.5, 2, 3])),
    lambda m, draw: m.cap.set_value(draw.choice([2, 3, 40])),
    lambda m, draw: m.weight.set_value(10.0 ** draw.choice([-8, -3, 0, 4, 8])),
    lambda m, draw: m.extra.set_value(draw.choice([0, m.x[0] ** 4, pyo.exp(m.x[2]), -m.x[1]])),
    lambda m, draw: m.cuts.add(m.x[draw.randrange(5)] + m.x[5] <= draw.uniform(3.5, 5)),
    lambda m, draw: m.room.set_value(m.x[1] ** m.power + m.x[draw.choice([2, 5])] ** 2 <= 7),
    lambda m, draw: toggle(draw.choice([m.room, m.link[2], *m.cuts.values()])),
    fix_or_free,
    turn_the_sense,
    swap_objectives,
    move_a_bound,
    change_a_domain,
]


def change_integrality(m, draw):
    m.x[draw.choice([2, 5])].domain = draw.choice([pyo.Reals, pyo.Integers])


def outcome(solver, m, options):
    results = solver.solve(m, threads=1, **options)
    details = getattr(results, "extra_info", None) or results.solver
    assert details.status_name in ("solved", "proven_optimal"), details.message
    values = [v.value for v in m.component_data_objects(pyo.Var)]
    duals = {row.name: dual / m.weight.value for row, dual in m.dual.items()}
    return details.objective / m.weight.value, values, duals, details.evaluations


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("warmstart", [False, True])
@pytest.mark.parametrize(
    ("size", "options", "edits", "steps"),
    [
        pytest.param(6, {"algorithm": "local"}, EDITS, 30, id="local"),
        pytest.param(100, {}, EDITS, 15, id="large"),
        pytest.param(6, {"effort": 0.3}, [*EDITS, *[change_integrality] * 3], 9, id="general"),
    ],
)
def test_a_kept_solver_agrees_with_a_new_one(size, options, edits, steps, warmstart, seed):
    draw, factory = random.Random(seed), (pyo.SolverFactory, NewFactory)[seed % 2]
    m, kept = chain(size), factory("cbs")
    for edit in [lambda *_: None, *draw.sample(2 * edits, steps)]:
        edit(m, draw)
        new = outcome(factory("cbs"), m.clone(), options)
        again = outcome(kept, m, options | {"warmstart": warmstart})
        if warmstart:
            assert again[0] == pytest.approx(new[0], rel=1e-6)
            assert again[1] == pytest.approx(new[1], abs=2e-3)
            assert again[2].keys() == new[2].keys()
        else:
            assert again == new


@pytest.fixture
def builds(monkeypatch):
    """Counts the times that templates are made."""
    made, build = [], templates.Templates.__init__
    monkeypatch.setattr(templates.Templates, "__init__", lambda *a: made.append(build(*a)))
    return made


def test_new_data_need_no_new_derivatives(builds):
    m, solver = chain(), pyo.SolverFactory("cbs")
    for m.mix, m.cap in [(1, 4), (0, 3), (-1, 2)]:
        solver.solve(m, algorithm="local")
    assert len(builds) == 1


def test_expressions_are_read_again_only_after_an_edit(monkeypatch):
    m, solver, readings = chain(), pyo.SolverFactory("cbs"), []
    monkeypatch.setattr(rereading, "read", lambda given: readings.append(0) or batches.read(given))
    for m.mix in (1, 0, -1, 2):
        solver.solve(m, **WARM)
    assert len(readings) == 2
    m.extra += 7 * m.x[1]  # which lies within another named expression
    assert solver.solve(m, **WARM).solver.objective == pytest.approx(m.cost())
    assert len(readings) == 3


def test_what_a_solver_keeps_is_not_copied_with_the_model_and_goes_with_the_solver():
    m, solver = nearest_point(), pyo.SolverFactory("cbs")
    for _ in range(2):
        solver.solve(m, **WARM)
    stored = cloudpickle.dumps(m)
    assert b"_Readings" not in stored
    for copy in (m.clone(), pickle.loads(stored)):
        copy.limit = 3
        for _ in range(2):
            assert solver.solve(copy, **WARM).solver.objective == pytest.approx(12)
    readings = m._private_data[rereading.__name__]["readings"]
    assert len(readings) == 1
    del solver
    gc.collect()
    assert not readings


def nearest_point(size=3):
    """The optimum is size * (limit - 5)**2."""
    m = pyo.ConcreteModel()
    m.limit, m.x = pyo.Param(mutable=True, initialize=1), pyo.Var(range(size), initialize=0)
    m.row = pyo.Constraint(range(size), rule=lambda m, i: m.x[i] <= m.limit)
    m.cost = pyo.Objective(expr=sum((x - 5) ** 2 for x in m.x.values()))
    return m


@pytest.mark.parametrize("algorithm", ["local", "auto"])
def test_duals_are_those_of_the_new_data(algorithm):
    m, solver = nearest_point(), pyo.SolverFactory("cbs")
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    for limit in (1, 3, 7, -2):
        m.limit = limit
        solver.solve(m, algorithm=algorithm, warmstart=True)
        assert m.dual[m.row[0]] == pytest.approx(2 * min(limit - 5, 0), abs=1e-5)


def test_a_warm_start_does_not_need_the_last_optimum_to_be_loaded():
    m, solver = chain(), pyo.SolverFactory("cbs")
    first, second = (solver.solve(m, load_solutions=False, **WARM).solver for _ in range(2))
    assert second.objective == pytest.approx(first.objective)
    assert second.evaluations < first.evaluations / 2


def test_a_model_that_becomes_infeasible_is_reported_and_recovers():
    m, solver = chain(), pyo.SolverFactory("cbs")
    first = solver.solve(m, **WARM).solver.objective
    m.cap = 0.1
    assert solver.solve(m, **WARM).solver.termination_condition == "infeasible"
    m.cap = 4
    assert solver.solve(m, **WARM).solver.objective == pytest.approx(first)


def search_turns(results):
    return sum(row["turns"] for row in results.solver.statistics.values())


def test_a_design_is_only_confirmed_while_the_data_stay_near():
    m, solver = problems.get("pressure_vessel"), pyo.SolverFactory("cbs")
    solver.solve(m)
    for factor, is_brief in [(1.02, True), (1.5, False), (0.999, True)]:
        m.required_volume = factor * m.required_volume.value
        new, again = pyo.SolverFactory("cbs").solve(m.clone()), solver.solve(m, warmstart=True)
        assert again.solver.objective == pytest.approx(new.solver.objective)
        assert (search_turns(again) < search_turns(new) / 2) == is_brief


def test_a_design_that_has_just_become_the_best_is_found():
    m, solver = problems.get("coil_spring"), pyo.SolverFactory("cbs")
    usual = m.max_load.value
    for power in (3, 4, 3, 2, 1, 2):
        m.max_load = usual * 1.07**power
        new, again = pyo.SolverFactory("cbs").solve(m.clone()), solver.solve(m, warmstart=True)
        assert again.solver.objective == pytest.approx(new.solver.objective)


def test_a_search_that_was_cut_short_is_not_merely_confirmed():
    m, solver = problems.get("pressure_vessel"), pyo.SolverFactory("cbs")
    whole = search_turns(pyo.SolverFactory("cbs").solve(m.clone()))
    solver.solve(m, effort=0.1)
    assert search_turns(solver.solve(m, warmstart=True)) > whole / 2


@pytest.mark.parametrize("factory", [pyo.SolverFactory, NewFactory])
@pytest.mark.parametrize("algorithm", ["local", "auto"])
def test_a_dropped_model_is_not_kept_alive(factory, algorithm):
    m, solver = chain(), factory("cbs")
    m.extra.rule_of_the_user = lambda model=m: model  # as the closure of a rule may hold it
    for _ in range(3):
        solver.solve(m, algorithm=algorithm, warmstart=True, effort=0.1)
    references = weakref.ref(m), weakref.ref(m.x), weakref.ref(solver._memories[m])
    del m
    gc.collect()
    assert [reference() for reference in references] == [None] * 3


@pytest.mark.parametrize("factory", [pyo.SolverFactory, NewFactory])
def test_a_used_solver_can_be_pickled(factory):
    m, solver = nearest_point(), factory("cbs", **WARM)
    solver.solve(m)
    m.limit = 2
    pickle.loads(pickle.dumps(solver)).solve(m)
    assert m.cost() == pytest.approx(27)


def test_threads_share_a_solver():
    solver, shared = pyo.SolverFactory("cbs"), nearest_point(4)

    def errors(size):
        m, found = nearest_point(size), []
        for limit in range(-4, 5):
            m.limit = limit
            found.append(solver.solve(m, **WARM).solver.objective - size * (limit - 5) ** 2)
            found.append(solver.solve(shared, load_solutions=False, **WARM).solver.objective - 64)
        return found

    with ThreadPoolExecutor(2) as pool:
        for found in pool.map(errors, [3, 5]):
            assert found == pytest.approx([0] * 18, abs=1e-5)


def test_a_loop_of_a_script_keeps_the_derivatives_of_each_problem(tmp_path, builds):
    (tmp_path / "loop.run").write_text("""
        param p; var x >= 0; var y >= 0;
        minimize first: (x - p)^2; minimize second: exp(y) - p * y;
        problem A: x, first; problem B: y, second;
        for {k in 2..4} { let p := k; solve A; solve B; }
        printf "%.3f %.3f", x, exp(y);""")
    script = pyomo_cbs.run(tmp_path / "loop.run", options=WARM, quiet=True)
    assert script.output.endswith("4.000 4.000")
    assert len(builds) == 2


def records(model, cases, **options):
    with ThreadPoolExecutor(1) as pool:
        study = pyomo_cbs.study(model, cases, options=options, executor=pool, progress=False)
    return [study.record(run) for run in study.runs.index]


def test_the_runs_of_a_study_share_derivatives_and_do_not_depend_on_their_order(
    builds, monkeypatch
):
    monkeypatch.delattr(FlatProblem, "general")  # which is slow
    forth = records(chain(100), {"cap": [2, 3, 4]})
    assert len(builds) == 1
    back = records(chain(100), {"cap": [4, 3, 2]})[::-1]
    for key in ("variables", "evaluations", "binding", "digest"):
        assert [record[key] for record in forth] == [record[key] for record in back]


def test_a_study_starts_warm_only_if_it_is_asked_to():
    cold, warm = (records(chain(), {"cap": [3, 3.01]}, **WARM | {"warmstart": w}) for w in (0, 1))
    assert warm[1]["objective"] == pytest.approx(cold[1]["objective"])
    assert warm[1]["evaluations"] < 0.7 * cold[1]["evaluations"]


def test_a_record_is_the_same_from_arrays_as_from_the_graph():
    (flat,), (general,) = (records(chain(), None, algorithm=a) for a in ("local", "auto"))
    assert flat["bounds"] == general["bounds"]
    assert flat["scales"] == pytest.approx(general["scales"], abs=1e-5)
    for name, sides in general["constraints"].items():
        assert flat["constraints"][name] == pytest.approx(sides, abs=1e-5)
    for kind, prices in general["binding"].items():
        assert flat["binding"][kind] == pytest.approx(prices, abs=1e-5)
    assert "room" in flat["binding"]["constraints"] or flat["binding"]["bounds"]
