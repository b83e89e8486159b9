"""Solves with a library that is missing, wrong or failing, and with a subsolver that raises."""

import itertools
import subprocess
import sys
import types

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy
from scipy.optimize import isotonic_regression, linear_sum_assignment

import pyomo_cbs
from pyomo_cbs import problems
from pyomo_cbs.backends import highs, ldl, scipy_solvers, uno
from pyomo_cbs.backends.library import Library, counting_failures_anew
from pyomo_cbs.search.nlp.barrier import factors

LIBRARIES = {
    "unopy": uno.UNO,
    "highspy": highs.HIGHS,
    "qdldl": ldl.QDLDL,
    "feral": ldl.FERAL,
    "scipy.optimize": scipy_solvers.SCIPY,
}
DESIGNS = ["coil_spring", "pressure_vessel", "speed_reducer", "cantilever"]


def solve(model, **options):
    return pyo.SolverFactory("cbs").solve(model, threads=1, **options).solver


@pytest.fixture
def remove(monkeypatch, forgiving):
    """Makes a library's import fail, as in a new process."""

    def remove(name):
        monkeypatch.setitem(sys.modules, name, None)
        if name == "scipy.optimize":
            monkeypatch.delattr(scipy, "optimize")
        for field, value in {"_is_tried": False, "_module": None, "_fault": None}.items():
            monkeypatch.setattr(LIBRARIES[name], field, value)
        monkeypatch.setattr(LIBRARIES[name], "_is_required", True)

    return remove


@pytest.fixture
def sabotage(monkeypatch):
    """Makes a library's main call raise from its second use on. Gives the list of those uses."""

    def sabotage(name):
        if not LIBRARIES[name].is_on():
            pytest.skip(f"{name} has no wheel for this Python")
        module, calls = sys.modules[name], []
        owner, attribute = {
            "unopy": lambda: (module.UnoSolver, "optimize"),
            "highspy": lambda: (module._core._Highs, "run"),
            "qdldl": lambda: (module.Solver, "update"),
            "feral": lambda: (module.Solver, "factor"),
            "scipy.optimize": lambda: (module, "minimize"),
        }[name]()
        real = getattr(owner, attribute)

        def failing(*arguments, **keywords):
            calls.append(name)
            if len(calls) > 1:
                raise RuntimeError("a failure inside the library")
            return real(*arguments, **keywords)

        monkeypatch.setattr(owner, attribute, failing)
        return calls

    return sabotage


def rising(size=320):
    """An isotonic regression, which is large enough for the interior point methods."""
    aims = np.linspace(0, 3, size) + np.random.default_rng(0).normal(size=size)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), bounds=(-9, 9))
    m.rises = pyo.Constraint(range(size - 1), rule=lambda m, i: m.x[i] <= m.x[i + 1])
    m.cost = pyo.Objective(expr=sum((m.x[i] - aims[i]) ** 2 for i in m.x))
    return m, ((isotonic_regression(aims).x - aims) ** 2).sum(), {"effort": 0.05}


def rising_with_a_hill():
    """The same with a concave term, so that no proof ends the search after one local solve."""
    m, optimum, options = rising()
    m.z = pyo.Var(bounds=(-1, 1), initialize=0.5)
    m.cost.expr += 1 - m.z**2
    return m, optimum, options


def simulated():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 4))
    m.box = pyomo_cbs.BlackBox(lambda x, y: 1 + (x - 1) ** 2 + (y - x - 1) ** 2)
    m.cost = pyo.Objective(expr=m.box(m.x, m.y))
    return m, 1.0, {}


def assignment(domain=pyo.Binary, size=6):
    costs = np.random.default_rng(1).integers(1, 99, (size, size))
    m, every = pyo.ConcreteModel(), range(size)
    m.x = pyo.Var(every, every, domain=domain)
    m.jobs = pyo.Constraint(every, rule=lambda m, i: sum(m.x[i, :]) == 1)
    m.workers = pyo.Constraint(every, rule=lambda m, j: sum(m.x[:, j]) == 1)
    m.cost = pyo.Objective(expr=sum(int(costs[i]) * x for i, x in m.x.items()))
    return m, costs[linear_sum_assignment(costs)].sum(), {}


def plants(count=10, towns=15):
    """Which plants to open, where each town is served by the cheapest open one."""
    random = np.random.default_rng(3)
    fixed, haul = random.uniform(20, 60, count), random.uniform(1, 50, (count, towns))
    m = pyo.ConcreteModel()
    m.open = pyo.Var(range(count), domain=pyo.Binary)
    m.share = pyo.Var(range(count), range(towns), domain=pyo.NonNegativeReals)
    m.served = pyo.Constraint(range(towns), rule=lambda m, j: sum(m.share[:, j]) == 1)
    m.link = pyo.Constraint(m.share.index_set(), rule=lambda m, i, j: m.share[i, j] <= m.open[i])
    hauling = sum(haul[i] * share for i, share in m.share.items())
    m.cost = pyo.Objective(expr=hauling + sum(fixed[i] * m.open[i] for i in m.open))
    choices = map(np.array, list(itertools.product([False, True], repeat=count))[1:])
    return m, min(fixed[on].sum() + haul[on].min(axis=0).sum() for on in choices), {}


def curved_plants():
    """The same with squares of binaries, so that many subsolvers need linear relaxations."""
    m, optimum, _ = plants(10, 3)
    m.cost.expr += sum((on - 0.5) ** 2 - 0.25 for on in m.open.values())
    return m, optimum, {}


NEEDS = {
    "unopy": lambda: (problems.get("g07"), problems.best_known("g07"), {}),
    "highspy": curved_plants,
    "qdldl": rising,
    "feral": rising_with_a_hill,
    "scipy.optimize": simulated,
}


@pytest.fixture
def feral_first(monkeypatch):
    """Small factors are treated as large ones."""
    monkeypatch.setattr(factors, "_HARMLESS", 0)


def solves_the_designs():
    for name in DESIGNS:
        result = solve(problems.get(name))
        assert result.objective == pytest.approx(problems.best_known(name), rel=1e-4), name


@pytest.mark.parametrize("name", LIBRARIES)
def test_each_library_may_be_missing(name, remove, feral_first, caplog):
    model, optimum, options = NEEDS[name]()
    remove(name)
    assert solve(model, **options).objective == pytest.approx(optimum, rel=1e-5)
    solves_the_designs()
    (warning,) = caplog.messages
    assert warning.startswith(LIBRARIES[name].name) and "switched off" in warning


@pytest.mark.parametrize("name", LIBRARIES)
def test_each_library_may_fail_in_mid_solve(name, sabotage, forgiving, monkeypatch, caplog):
    model, optimum, options = NEEDS[name]()
    if name == "feral":
        monkeypatch.setattr(factors, "_HARMLESS", 0)
        monkeypatch.setattr(factors, "_FERAL_ROW", 0)
    calls = sabotage(name)
    assert solve(model, **options | {"effort": 1}).objective == pytest.approx(optimum, rel=1e-5)
    (warning,) = caplog.messages
    assert len(calls) == 4 and "failed 3 times" in warning and "inside the library" in warning
    solves_the_designs()


def test_the_warning_names_the_version_and_the_next_solve_tries_again(sabotage, forgiving, caplog):
    from importlib.metadata import version

    calls = sabotage("unopy")
    for _ in range(2):
        solve(problems.get("g07"))
    assert len(calls) == 7 and all(f"unopy {version('unopy')}" in m for m in caplog.messages)


@pytest.mark.parametrize("name", ["unopy", "highspy"])
def test_in_the_tests_a_failure_is_fatal_and_still_keeps_the_point(name, sabotage):
    model = NEEDS[name]()[0]
    sabotage(name)
    with pytest.raises(RuntimeError, match="inside the library") as caught:
        solve(model)
    (cost,) = model.component_objects(pyo.Objective)
    assert caught.value.results.incumbent_objective == pytest.approx(pyo.value(cost))


@pytest.mark.parametrize("build", [assignment, lambda: assignment(pyo.NonNegativeReals), plants])
def test_without_highs_a_linear_model_gets_its_optimum_unproven(build, remove):
    model, optimum, _ = build()
    remove("highspy")
    result = solve(model)
    assert (result.status_name, result.objective) == ("solved", pytest.approx(optimum, rel=1e-6))
    assert result.statistics["milp"]["retired"]


def test_without_highs_scip_proves_a_linear_model(remove):
    model, optimum, _ = plants(4, 5)
    remove("highspy")
    result = solve(model, gap=1e-4)
    assert (result.bound_source, result.objective) == ("SCIP", pytest.approx(optimum, rel=1e-4))


def test_surrogates_without_scipys_optimisers(remove):
    model = simulated()[0]
    remove("scipy.optimize")
    assert solve(model, max_calls=40).objective == pytest.approx(1, abs=1e-2)


def test_a_library_with_a_wrong_answer_is_switched_off(forgiving, caplog):
    library = Library("Abacus", "numpy", "Fingers take over.", lambda: np, lambda: 1 + 1 == 3)
    assert not library.is_on() and not library.is_on()
    (warning,) = caplog.messages
    assert f"numpy {np.__version__}" in warning and "trial problem is wrong" in warning


def test_highs_does_not_ignore_a_refused_option(forgiving):
    model, zero = highs.HighsModel(), np.zeros(1)
    rows = highs.Rows(scipy.sparse.csr_array((0, 1)), zero[:0], zero[:0])
    model.load(highs.LinearProblem(zero, rows, zero, zero, zero > 0))
    with counting_failures_anew(), pytest.raises(Exception, match="refuses the option no_such"):
        model.solve(options={"no_such": 1})


def test_highs_without_its_private_class(monkeypatch):
    import highspy

    public = {name: value for name, value in vars(highspy).items() if name != "_core"}
    assert highs.HIGHS.is_on()
    monkeypatch.setattr(highs.HIGHS, "_module", types.SimpleNamespace(**public))
    model, optimum, _ = assignment()
    result = solve(model)
    assert (result.status_name, result.objective) == ("proven_optimal", optimum)


NONE = """
import sys
sys.modules.update(dict.fromkeys(["unopy", "highspy", "qdldl", "feral", "pyscipopt"]))
from pyomo_cbs.cli import main
main(["pressure_vessel"])
"""


def test_a_new_process_starts_with_none_of_them(forgiving):
    ended = subprocess.run([sys.executable, "-c", NONE], capture_output=True, text=True, check=True)
    assert "6059.714" in ended.stdout and "Uno (unopy" in ended.stderr
