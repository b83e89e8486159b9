"""A program written against the first release, commit 1db2534, still runs.

Every test here passes on that commit. Never change one to suit a later release: it stands for
users' programs. studies/test_compatibility.py opens a study folder that the release stored.
"""

import importlib
import inspect
import json
from contextlib import suppress
from operator import attrgetter
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_cbs
from pyomo_cbs import problems, studies
from pyomo_cbs.cli import main

EXAMPLES = Path(__file__).parents[1] / "examples"
VESSEL = pytest.approx(6059.714335, rel=1e-5)

NAMES = {
    "": "FormatError OptionError UnsupportedModelError __version__ compile_model load problems "
    "study to_ampl",
    ".problems": "best_known get multimodal multimodal_minimum names packing packing_record "
    "packing_score",
    ".studies": "Study StudyError study write_report",
    ".studies.plots": "convergence front profile spread sweep",
    ".studies.summaries": "competition_results summary",
    ".studies.comparison": "Friedman cec2018_scores cec2020_scores friedman wilcoxon",
    ".studies.variance": "anova",
}
# Those after the star are given by name.
ARGUMENTS = {
    "compile_model": "model",
    "load": "path * params reader",
    "study": "models cases algorithms runs options out executor * workers model_options "
    "best_known front retry progress",
    "to_ampl": "model ampl results",
    "problems.best_known": "name equality_tolerance",
    "problems.get": "name",
    "problems.multimodal": "name dimension * rotated shifted seed",
    "problems.multimodal_minimum": "name dimension",
    "problems.packing": "n dimension",
    "problems.packing_record": "n dimension",
    "problems.packing_score": "model",
    "studies.write_report": "study",
    "studies.Study.summary": "self tolerance",
    "studies.Study.best": "self model case",
    "studies.Study.select": "self model case",
    "studies.Study.record": "self run",
    "studies.Study.design": "self run",
    "studies.Study.constraints": "self run",
    "studies.Study.load": "self model run * infeasible",
    "studies.Study.alternatives": "self model case * count",
    "studies.Study.values": "self name runs",
    "studies.Study.front": "self second model * maximize",
    "studies.Study.cec2018": "self * digits",
    "studies.Study.cec2020": "self * digits",
    "studies.Study.friedman": "self criterion * level",
    "studies.Study.wilcoxon": "self criterion",
    "studies.Study.profile": "self metric * tolerance",
    "studies.Study.anova": "self model case * response",
}
GENERAL = {
    "seed": 1,
    "time_limit": 60,
    "max_evaluations": 2000,
    "effort": 1,
    "target": -2,
    "threads": 1,
    "feasibility_tolerance": 1e-6,
    "equality_tolerance": 1e-4,
    "presolve": True,
    "polish": True,
    "solutions": 1,
    "load_infeasible": False,
}
# Every option of each method, as text.
METHODS = {
    "auto": "",
    "cbs": "levels=2 boxes=3 box_reduction=0.1 box_convergence=0.001 base=dev",
    "dev": "population=50 generations=2000 children=4 crossover_rate=0.5 "
    "min_scale_factor=0.3 max_scale_factor=0.9 selection_rate=1.0 "
    "convergence_tolerance=1e-06",
    "de": "population=64 generations=5000 scale_factor=0.7 crossover_rate=0.9 "
    "convergence_tolerance=1e-06",
    "mcde": "population=12 generations=1750 ranking=competitive objective_weight=0.45 "
    "min_scale_factor=0.1 max_scale_factor=1.0 scale_renewal_rate=0.1 "
    "crossover_renewal_rate=0.1 best_period=10 inversion_rate=0.05 projection=False"
    " catalogue_mutation=random convergence_tolerance=0.0",
    "bbde": "population=12 population_per_variable=15 final_population=6 "
    "evaluations_per_variable=20000 best_share=0.25 archive_rate=2.6 "
    "history_length=5 epsilon_quantile=0.7 epsilon_exponent=4.0 epsilon_span=0.85 "
    "convergence_tolerance=0.0 restart_stranded=True",
    "i2de": "population=12 population_per_variable=15 final_population=6 "
    "evaluations_per_variable=20000 best_share=0.25 archive_rate=2.6 "
    "history_length=5 epsilon_quantile=0.7 epsilon_exponent=4.0 epsilon_span=0.85 "
    "convergence_tolerance=0.0 box_variables=omega contraction_limit=1000 "
    "second_try=True",
    "inde": "population=12 population_per_variable=15 final_population=6 "
    "evaluations_per_variable=20000 best_share=0.25 history_length=5 "
    "epsilon_quantile=0.7 epsilon_exponent=4.0 epsilon_span=0.85 "
    "convergence_tolerance=0.0 box_variables=omega contraction_limit=1000 "
    "archive_size=100000 merge_period=50",
    "ogre": "evaluations_per_variable=20000 omega_tolerance=1e-09 granularity=1e-11 "
    "contraction_limit=1000",
    "sbpga": "rounds=12 patience=6 evaluations_per_variable=50000 base=ga population=12 "
    "generations=60 population_share=1.0 first_offspring=1 grid_points=20 "
    "mutation_rate=0.1 penalty=1000000000.0",
    "mde": "population=12 scale_factor=0.7 crossover_rate=1.0 variant=classic "
    "relabelling=True value_tolerance=0.0001 stall_sweeps=10 "
    "convergence_tolerance=1e-06 run_evaluations=50000",
    "mbh": "hop_size=0.2 stall_hops=40 stall_restarts=4 run_evaluations=50000",
}


@pytest.fixture
def cbs(capfd, tmp_path, monkeypatch):
    """Runs a command that must succeed, in an empty folder, and gives its output."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("cbs_options", raising=False)

    def run(line):
        capfd.readouterr()
        assert main(line.split()) == 0
        return capfd.readouterr().out

    return run


@pytest.mark.parametrize("module", NAMES)
def test_the_public_names(module):
    module, names = importlib.import_module(f"pyomo_cbs{module}"), NAMES[module].split()
    assert set(names) <= set(module.__all__)
    assert all(hasattr(module, name) for name in names)


@pytest.mark.parametrize("name", ARGUMENTS)
def test_arguments_keep_their_names_and_places(name):
    signature = inspect.signature(attrgetter(name)(pyomo_cbs))
    by_place, _, by_name = (part.split() for part in ARGUMENTS[name].partition("*"))
    assert list(signature.bind(*by_place).arguments) == by_place
    signature.bind(*by_place, **dict.fromkeys(by_name))


@pytest.mark.parametrize("algorithm", METHODS)
def test_each_method_takes_its_options(algorithm):
    solver = pyo.SolverFactory("cbs")
    solver.options.update(GENERAL)
    results = solver.solve(
        problems.get("SC"), options=f"algorithm={algorithm} {METHODS[algorithm]}"
    )
    assert (results.solver.algorithm, results.solver.seed) == (algorithm, 1)
    assert results.solver.objective < 0


def test_a_solve_and_its_results():
    model, solver = problems.get("pressure_vessel"), pyo.SolverFactory("cbs")
    solver.config.seed = 1
    results = solver.solve(model, options={"seed": 3}, time_limit=60, load_solutions=False)
    pyo.assert_optimal_termination(results)
    model.solutions.load_from(results)
    details = results.solver
    assert (details.status_name, details.seed, details.algorithm) == ("solved", 3, "auto")
    assert details.objective == VESSEL
    assert results.problem.lower_bound <= details.objective
    assert details.mean_violation <= details.max_violation <= 1e-6
    assert details.message and details.evaluations and details.wallclock_time == details.time
    assert model.radius.value == pytest.approx(42.098, abs=0.01)
    with pytest.raises(pyomo_cbs.OptionError):
        solver.solve(model, sead=1)


def test_alternatives_and_the_new_interface():
    model = problems.get("SC")
    pyo.SolverFactory("cbs").solve(model, solutions=2)
    model.solutions.select(1)
    results = SolverFactory("cbs").solve(model, seed=1, solutions=2)
    results.solution_loader.solution(1).load_vars()
    assert results.incumbent_objective == pytest.approx(problems.best_known("SC"))
    assert (results.extra_info.status_name, results.extra_info.number_of_variables) == ("solved", 2)


def test_a_python_function_and_multipliers():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 5))
    model.cost = pyo.Objective(expr=model.x**2)
    model.least = pyo.Constraint(expr=model.x >= 2)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("cbs").solve(model)
    assert model.dual[model.least] == pytest.approx(4, rel=1e-4)
    model.box = pyo.ExternalFunction(lambda x: (x - 3) ** 2)
    model.cost.set_value(model.box(model.x))
    pyo.SolverFactory("cbs").solve(model)
    assert model.x.value == pytest.approx(3, abs=1e-3)


def test_a_loaded_and_compiled_model():
    files = EXAMPLES / "shaft.mod", EXAMPLES / "shaft.dat"
    compiled = pyomo_cbs.compile_model(pyomo_cbs.load(*files, params={"allowed_stress": 120}))
    for name in ("names", "lower", "upper", "discrete", "start", "domains"):
        assert len(getattr(compiled, name)) == len(compiled.gradient(compiled.start))
    objective, bodies = compiled.evaluate(compiled.start)
    for name in ("constraint_names", "constraint_lower", "constraint_upper"):
        assert len(getattr(compiled, name)) == len(bodies) == len(compiled.roots) - 1
    assert compiled.jacobian(compiled.start).shape == (len(bodies), len(compiled.names))
    assert objective > 0 and compiled.sense == 1 and compiled.graph


def test_the_command(cbs):
    answer = json.loads(cbs("pressure_vessel --set max_length=200 seed=3 --json --log"))
    keys = "status message feasible objective bound max_violation mean_violation evaluations "
    assert set(f"{keys} seconds seed algorithm variables".split()) <= set(answer)
    assert (answer["status"], answer["objective"]) == ("solved", VESSEL)
    for flag in ("--help", "-h", "-?", "--version", "-v", "-="):
        assert cbs(flag)


@pytest.mark.parametrize("flag", ["-AMPL", "-s"])
def test_the_command_as_ampls_solver(cbs, flag):
    problems.get("SC").write("stub.nl")
    cbs(f"stub {flag} seed=1 outlev=0 wantsol=1")
    assert "objno 0 0" in Path("stub.sol").read_text()


def test_a_study(cbs):
    cbs(
        "study pressure_vessel --out vessel --set required_volume=1e6,1.5e6 --runs 2 --workers 1 "
        "--algorithms de,dev --front radius --retry --quiet max_evaluations=2000"
    )
    study = studies.Study("vessel")
    assert (len(study.runs), len(study.summary()), len(study.failures)) == (8, 4, 0)
    run = study.best(case=1)
    study.load(model := problems.get("pressure_vessel"), run)
    assert model.required_volume.value == 1.5e6
    assert model.radius.value == study.design(run)["radius"] == study.values("radius")[run]
    assert len(study.constraints(run)) and len(study.front()) and len(study.cec2018())
    for name in ("runs.csv", "summary.csv", "report.html"):
        assert (study.folder / name).is_file()


def test_the_other_flags_of_a_study(capfd):
    with suppress(SystemExit):
        main(["study", "--help"])
    assert {"--cases", "--scheduler"} <= set(capfd.readouterr().out.split())
