"""Variables over names, and tables whose rows may come in any order."""

import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from box_models import Spy, solve
from pytest import approx

import pyomo_cbs
from pyomo_cbs import BlackBox, UnsupportedModelError

DENSITY = {"steel": 7.8, "titanium": 4.4, "aluminium": 2.7}
STRENGTH = {"steel": 355, "titanium": 880, "aluminium": 240}


def tie(order=tuple(DENSITY), pull=1000):
    """The mass is pull * density / strength, which is least for titanium: 1000 * 4.4 / 880 = 5."""
    m = pyo.ConcreteModel()
    m.materials = pyo.Set(initialize=order)
    m.density = pyo.Param(m.materials, initialize=DENSITY)
    m.strength = pyo.Param(m.materials, initialize=STRENGTH)
    m.pull = pyo.Param(initialize=pull, mutable=True)
    m.material, m.area = pyo.Var(domain=m.materials), pyo.Var(bounds=(0.1, 50))
    m.mass = pyo.Objective(expr=m.density[m.material] * m.area)
    m.strong = pyo.Constraint(expr=m.strength[m.material] * m.area >= m.pull)
    return m


def simulated_tie(function, **keywords):
    m = tie()
    m.box = BlackBox(function, **keywords)
    m.strong.set_value(m.box(m.material, m.area) <= 1)
    return m


def usage(material, area):
    return 1000 / (STRENGTH[material] * area)


@pytest.mark.parametrize("algorithm", ["auto", "de"])
def test_a_name_is_chosen_whatever_the_order_of_its_set(algorithm):
    found = set()
    for order in itertools.permutations(DENSITY):
        m, seen = tie(order), []
        result = solve(m, algorithm=algorithm, effort=0.1, callback=seen.append)
        assert m.material.value == seen[-1].values[m.material] == "titanium"
        assert pyo.value(m.mass) == approx(5, abs=1e-5)
        found.add((m.area.value, result.evaluations))
    assert len(found) == 1


@pytest.mark.parametrize("by", ["names", "rows"])
def test_neither_names_nor_row_numbers_steer_a_search(by):
    sizes, ends = np.geomspace(0.5, 30, 40), set()
    for seed in range(3):
        keys = np.random.default_rng(seed).permutation(40).tolist()
        keys = [f"W{key}" for key in keys] if by == "names" else keys
        m = pyo.ConcreteModel()
        m.keys_ = pyo.Set(initialize=sorted(keys))
        m.area = pyo.Param(m.keys_, initialize=dict(zip(keys, sizes, strict=True)))
        m.inertia = pyo.Param(m.keys_, initialize=dict(zip(keys, sizes**2, strict=True)))
        m.x = pyo.Var(range(3), domain=m.keys_, initialize=keys[7])
        m.cost = pyo.Objective(expr=sum(m.area[x] + 9**i / m.inertia[x] for i, x in m.x.items()))
        ends.add(solve(m, algorithm="de", max_evaluations=300).objective)
    assert len(ends) == 1


def test_tables_with_further_indices_and_fixed_names():
    costs = {("ann", 1): 4, ("ann", 2): 1, ("bo", 1): 2, ("bo", 2): 3, ("cy", 1): 9, ("cy", 2): 9}
    m = pyo.ConcreteModel()
    m.people = pyo.Set(initialize=["cy", "bo", "ann"])
    m.cost = pyo.Param(m.people, [1, 2], initialize=costs)
    m.fit = pyo.Param(m.people, m.people, initialize={("bo", "ann"): 5}, default=0)
    m.who = pyo.Var([1, 2], domain=m.people)
    m.total = pyo.Objective(
        expr=sum(m.cost[m.who[j], j] for j in m.who) + m.fit[m.who[1], m.who[2]]
    )
    assert solve(m).objective == 5
    m.who[1].fix("cy")
    assert (solve(m).objective, m.who[2].value) == (10, "ann")


@pytest.mark.parametrize("use", [lambda v: 2 * v <= 1, lambda v: v <= 1, lambda v: v + v**2 == 1])
def test_a_name_is_no_number(use):
    m = tie()
    m.wrong = pyo.Constraint(expr=use(m.material))
    with pytest.raises(UnsupportedModelError, match=r"'wrong'.*'material' holds a name"):
        solve(m)


def test_a_box_and_both_logs_get_the_name(tmp_path, capsys):
    m = simulated_tie(spy := Spy(usage), log=tmp_path / "log")
    assert solve(m, max_calls=40, tee=True).objective == approx(5, abs=1e-3)
    assert "material=titanium" in capsys.readouterr().out
    assert {material for material, _ in spy.calls} == set(DENSITY)
    lines = list(map(json.loads, (tmp_path / "log").read_text().splitlines()))
    assert [tuple(line["inputs"]) for line in lines[1:]] == spy.calls
    m = simulated_tie(Spy(usage), log=tmp_path / "log")
    assert solve(m, max_calls=40).evaluations == 0 and m.material.value == "titanium"


def test_an_explanation_has_the_names():
    report = pyomo_cbs.explain(m := tie())
    assert report.neighbours(m.material) == approx({"steel": 7800 / 355, "aluminium": 11.25})
    assert report.derivative(m.mass, m.pull) == approx(4.4 / 880)
    assert "titanium" in report.to_html() and "aluminium" in str(report)


def test_a_front_has_the_names(tmp_path):
    m = tie()
    m.price = pyo.Param(m.materials, initialize={"steel": 1, "titanium": 90, "aluminium": 9})
    m.cost = pyo.Objective(expr=m.price[m.material] * m.area)
    front = pyomo_cbs.front(m)
    names = ["titanium", "aluminium", "steel"]
    assert [front.design(rank)["material"] for rank in range(len(front))] == names
    assert "aluminium" in front.write(tmp_path).read_text(encoding="utf-8")
    assert ",aluminium," in (tmp_path / "front.csv").read_text(encoding="utf-8-sig")
    front.load(2)
    assert m.material.value == "steel"


def test_a_log_of_row_numbers_from_an_earlier_release_resumes(tmp_path):
    log = shutil.copy(Path(__file__).parents[1] / "boxes" / "calls_by_row.jsonl", tmp_path)
    calls = list(map(json.loads, Path(log).read_text().splitlines()[1:]))
    best = min(calls, key=lambda call: call["outputs"])
    m = pyo.ConcreteModel()
    m.area = pyo.Param(range(8), initialize=dict(enumerate([7, 1, 4, 9, 2, 0.5, 3, 6])))
    m.row = pyo.Var(range(2), domain=pyo.RangeSet(0, 7))
    m.box = BlackBox(lambda a, b: a + 9 / a + b + 4 / b, log=log)
    m.cost = pyo.Objective(expr=m.box(*(m.area[row] for row in m.row.values())))
    assert solve(m, max_calls=len(calls)).evaluations == 0
    assert {row.name: row.value for row in m.row.values()} == best["variables"]
    assert solve(m, max_calls=25).objective == approx(10)


@pytest.mark.parametrize("seed", range(3))
def test_the_ordinary_search_sizes_a_simulated_design_for_each_name(seed):
    """The mass is 9000 * density / strength: 45 in titanium, and 48 in the next best."""
    table = {"steel": (7.8, 355), "titanium": (4.4, 880), "alloy": (2.8, 500), "cfrp": (1.6, 300)}
    table["cast"] = 2.7, 240
    m, loads = pyo.ConcreteModel(), np.linspace(1500, 3000, 4)
    m.materials = pyo.Set(initialize=list(table))
    m.density = pyo.Param(m.materials, initialize={name: row[0] for name, row in table.items()})
    m.material = pyo.Var(domain=m.materials, initialize="steel")
    m.area = pyo.Var(range(4), bounds=(0.5, 30), initialize=10)
    sized = set()

    def stresses(area, name):
        ratios = loads / area / table[name][1]
        if np.allclose(ratios, 1, atol=1e-3):
            sized.add(name)
        return ratios

    m.box = BlackBox(stresses, outputs=4)
    out = m.box(m.area, m.material)
    m.mass = pyo.Objective(expr=m.density[m.material] * sum(m.area.values()))
    m.strong = pyo.Constraint(range(4), rule=lambda _, i: out[i] <= 1)
    assert solve(m, seed=seed, max_evaluations=600).objective == approx(45, rel=1e-4)
    assert sized == set(table)


@pytest.mark.parametrize("simulated", [False, True])
def test_a_misspelt_fixed_name_is_refused(simulated):
    m = simulated_tie(usage) if simulated else tie()
    if simulated:
        m.mass.expr = m.area
    m.material.fix("stell")
    with pytest.raises(UnsupportedModelError, match="fixed at 'stell', but its names are 'alum"):
        solve(m)
