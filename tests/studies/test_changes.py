"""A folder is refused after any change to its model, and is resumed after none."""

import functools
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import first_release_models as first
import pyomo.environ as pyo
import pytest
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pytest import approx

from pyomo_cbs import BlackBox
from pyomo_cbs.studies import StudyError
from pyomo_cbs.studies.digest import model_digest

NAMES = {"ab", "cd", "ef", "gh"}  # in another order in each process


def least_x():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10))
    m.cost = pyo.Objective(expr=m.x)
    return m


def row(m, expression):
    m.row = pyo.Constraint(expr=expression)


def suffix(m, name, values):
    m.add_component(name, pyo.Suffix(direction=pyo.Suffix.EXPORT, datatype=None))
    m.component(name).update(values)


# Each adds a part to `least_x`, in which k is 2 or 3.
PARTS = {
    "limit": "row(m, m.x >= 1 + k * 1e-11)",
    "whole limit": "row(m, m.x <= 10**15 + k)",
    "sense": "m.cost.sense = (pyo.minimize, pyo.maximize)[k - 2]",
    "start": "m.x.value = k",
    "domain": "m.s = pyo.Set(initialize=[1, k, 7]); m.x.domain = m.s",
    "fixed": "m.y[1].fix(k); row(m, m.x >= m.y[1])",
    "disjunct": "m.d = Disjunction(expr=[[m.x >= k], [m.x >= 9]])",
    "exclusion": "m.d = Disjunction(expr=[[m.x >= 1], [m.x >= 9]], xor=k == 2)",
    "logic": "m.l = pyo.LogicalConstraint(expr=pyo.atleast(k, m.b))",
    "sets": "m.l = pyo.LogicalConstraint(expr=pyo.lor(m.b[n] for n in NAMES))\n"
    "row(m, sum(m.z[n] + m.p[n] for n in NAMES) >= k * pyo.prod(m.z[n] for n in NAMES))",
    "pair": "m.c = Complementarity(expr=complements(m.x >= 0, m.y[1] >= k))",
    "sos": "m.s = pyo.SOSConstraint(var=m.y, sos=k - 1)",
    "weights": "m.s = pyo.SOSConstraint(var=m.y, sos=2, weights={1: 1, 2: k, 3: 2.5})",
    "piecewise": "m.f = PiecewiseLinearFunction(points=[0, k, 10], function=lambda x: x * x)\n"
    "row(m, m.f(m.x) >= 1)",
    "table": "m.t = pyo.Param([1, 2], initialize={1: 4, 2: k}); row(m, m.x >= m.t[m.i])",
    "scaling": "row(m, m.x >= 1); suffix(m, 'scaling_factor', [(m.row, k)])",
    "report": "m.e = pyo.Expression(expr=k * m.x)",
    "partial": "m.f = BlackBox(functools.partial(first.bowl, load=k)); row(m, m.f(m.x) <= 9)",
    "argument": "m.f = pyo.ExternalFunction(first.bowl); row(m, m.f(m.x, k) <= 9)",
    "callback": "m.f = pyo.ExternalFunction(lambda x, k=k: x * k); row(m, m.f(m.x) <= 9)",
    "output": "m.f = BlackBox(divmod, outputs=2); row(m, m.f(m.x, 2)[k - 2] <= 9)",
    "read": "m.p['ab'] = k; m.f = BlackBox(lambda x: m.p['ab'].value); row(m, m.f(m.x) <= 9)",
}


def digest_of(part, k=2):
    m = least_x()
    m.y, m.z, m.b = (
        pyo.Var([1, 2, 3], bounds=(0, 5)),
        pyo.Var(list(NAMES)),
        pyo.BooleanVar(list(NAMES)),
    )
    m.i = pyo.Var(domain=pyo.Integers, bounds=(1, 2))
    m.p = pyo.Param(list(NAMES), initialize=lambda _, name: ord(name[0]) / 70, mutable=True)
    kinds = (Disjunction, PiecewiseLinearFunction, Complementarity, complements)
    exec(PARTS[part], globals() | {kind.__name__: kind for kind in kinds} | {"m": m, "k": k})
    return model_digest(m)


@pytest.mark.parametrize("part", PARTS)
def test_each_part_of_a_model_counts(part):
    assert digest_of(part) == digest_of(part) != digest_of(part, 3)


def test_another_process_has_the_same_digests():
    code = (
        f"import json, runpy; names = runpy.run_path({__file__!r})\n"
        "print(json.dumps({part: names['digest_of'](part) for part in names['PARTS']}))"
    )
    folders = os.pathsep.join([str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH", "")])
    environment = os.environ | {"PYTHONPATH": folders, "PYTHONHASHSEED": "11"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment)
    found = json.loads(printed.splitlines()[-1])
    assert found == {part: digest_of(part) for part in PARTS}


def test_the_digests_in_users_folders_still_hold():
    """If a change to the translation moves this digest, those folders can no longer be resumed."""
    assert (
        digest_of("disjunct")
        == "2:bfc8c776cda72c1b45888635c62b184d.b61b2492171d4e80.2925a7b520103070"
    )


def runs_of(folder):
    return (folder / "runs.jsonl").read_bytes()


def test_a_builder_whose_middle_case_has_changed_is_refused(run, tmp_path):
    loads = {1: 1, 2: 2, 3: 3}

    def build(site):
        return first.boxed(loads[site])

    again = functools.partial(run, build, {"site": [1, 2, 3]}, out=tmp_path)
    again(options={"max_calls": 4})
    loads[2] = 5
    with pytest.raises(StudyError, match=r"for site = 2 \(its black boxes differ"):
        again(options={"max_calls": 4})


def test_a_change_that_shows_only_in_a_case_is_refused(run, tmp_path):
    def model(power):
        m = least_x()
        m.p = pyo.Param(initialize=1, mutable=True)
        row(m, m.x >= m.p**power)
        return m

    run(model(1), {"p": [1, 2]}, out=tmp_path)
    with pytest.raises(StudyError, match="for p = 2"):
        run(model(2), {"p": [1, 2]}, out=tmp_path)


def test_a_changed_file_of_a_later_case_is_refused(run, tmp_path):
    path = first.arguments(tmp_path)["models"][-1]
    run(path, {"site": [1]}, out=tmp_path / "out")
    assert list(run(path, {"site": [2, 1]}, out=tmp_path / "out").runs["site"]) == [2, 1]
    (tmp_path / "north.txt").write_text("let demand := 7;")
    with pytest.raises(StudyError, match="for site = 1"):
        run(path, {"site": [2, 1]}, out=tmp_path / "out")


@pytest.mark.parametrize("installed", [False, True], ids=["loose", "package"])
def test_what_a_box_caches_is_no_change(tmp_path, installed):
    home = tmp_path / "plant" / "__init__.py" if installed else tmp_path / "plant.py"
    home.parent.mkdir(exist_ok=True)
    home.write_text(
        "import pyomo.environ as pyo, pyomo_cbs\n"
        "cache, count = {}, 0\n"
        "def simulate(x, load):\n"
        "    global count\n"
        "    count += 1\n"
        "    return cache.setdefault((x, load), (x - load) ** 2)\n"
        "def build(load):\n"
        "    m = pyo.ConcreteModel(); m.x = pyo.Var(bounds=(0, 4))\n"
        "    m.box = pyomo_cbs.BlackBox(lambda x: simulate(x, load))\n"
        "    m.cost = pyo.Objective(expr=m.box(m.x))\n"
        "    return m\n"
    )
    code = (
        "import plant, pyomo_cbs.studies.launch as launch\n"
        "from concurrent.futures import ThreadPoolExecutor as Pool\n"
        "launch.write_report = id\n"
        "launch.study(plant.build, {'load': [1, 2, 3]}, ['de'], 1, {'max_calls': 3}, 'out',"
        " Pool(1))"
    )
    for _ in range(2):
        subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
        assert runs_of(tmp_path / "out").count(b'"feasible":true') == 3


def test_random_start_values_are_no_change_but_hide_none(run, tmp_path):
    limit = [1]

    def build():
        m = least_x()
        m.x.value = int.from_bytes(os.urandom(4)) / 2**32
        row(m, m.x >= limit[0])
        return m

    for _ in range(2):
        run(build, out=tmp_path)
    limit[0] = 2
    with pytest.raises(StudyError, match="rows or objective differ"):
        run(build, out=tmp_path)


@pytest.fixture(params=["format_1", "format_2"])
def old(request, tmp_path):
    """A folder that the first release wrote; never write it again. And the study's arguments."""
    source = Path(__file__).with_name("first_release") / request.param
    return first.arguments(tmp_path) | {"out": shutil.copytree(source, tmp_path / "out")}


def test_a_folder_of_the_first_release_resumes_and_grows(run, old):
    before = runs_of(old["out"])
    for _ in range(2):
        study = run(**old)
        assert runs_of(old["out"]) == before
    assert list(study.runs["objective"][[0, 1, 2, 3, 6, 7]]) == approx([3, 4, 3, 5, 1, 2], abs=1e-3)
    run(**old | {"models": old["models"][::-1]}, runs=2)
    assert runs_of(old["out"]).startswith(before) and runs_of(old["out"]).count(b"\n") == 16


def test_a_folder_of_the_first_release_notices_a_change(run, old, tmp_path):
    (tmp_path / "south.txt").write_text("let demand := 7;")
    with pytest.raises(StudyError, match="at a stored design, constraint 'Meet'"):
        run(**old)
    (tmp_path / "south.txt").write_text(first.SCRIPT["south.txt"])
    run(**old)
    (tmp_path / "south.txt").write_text("let demand := 1;")  # which the stored design meets
    with pytest.raises(StudyError, match="sites now builds another model"):
        run(**old)


def test_a_table_lookup_is_studied(run):
    m = pyo.ConcreteModel()
    m.grade = pyo.Var(domain=pyo.Integers, bounds=(1, 2), initialize=2)
    m.price = pyo.Param([1, 2], initialize={1: 4, 2: 9})
    m.cost = pyo.Objective(expr=m.price[m.grade])
    assert list(run(m).runs["objective"]) == [4]


@pytest.mark.parametrize("kind", [pyo.ExternalFunction, BlackBox])
def test_a_record_makes_no_call_beyond_max_calls(run, tmp_path, kind):
    tally = tmp_path / "tally.txt"

    def simulate(x):
        with tally.open("a") as file:
            file.write(".")
        return (x - 1) ** 2

    m = least_x()
    m.f = kind(simulate)
    m.limits = pyo.Constraint(range(5), rule=lambda m, i: m.f(m.x) <= 0.5 + i + 0.1 * m.x)
    m.known, m.unknown = pyo.Expression(expr=2 * m.f(m.x)), pyo.Expression(expr=m.f(m.x + 7))
    record = run(m, None, ["auto"], {"max_calls": 10}).record(0)
    height = (record["variables"]["x"] - 1) ** 2
    assert tally.stat().st_size == 10
    assert record["expressions"] == {"known": 2 * height, "unknown": None}
    assert record["constraints"]["limits[0]"][1] == height


def test_the_users_box_keeps_its_calls(run):
    m, calls = least_x(), []
    m.f = BlackBox(lambda x: calls.append(x) or x)
    m.cost.expr, m.x.value = m.f(m.x), 2.0
    pyo.value(m.cost)
    run(m, options={"max_calls": 2})
    assert (pyo.value(m.cost), calls) == (2, [2])


def test_a_run_that_raises_keeps_its_best_point(run):
    def build():
        values = []

        def simulate(x):
            if len(values) == 6:
                raise OSError(f"no licence after {min(values)!r}")
            values.append((x - 1) ** 2)
            return values[-1]

        m = least_x()
        m.box = BlackBox(simulate)
        m.cost.expr = m.box(m.x)
        return m

    study = run(build, None, ["auto"], {"max_calls": 20})
    (failed,) = study.failures.itertuples()
    assert failed.feasible and failed.message == f"OSError: no licence after {failed.objective!r}"
    study.load(m := build())
    assert (m.x.value - 1) ** 2 == failed.objective and "simulate" in study.record(0)["traceback"]
