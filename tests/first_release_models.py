"""The models of the folders in studies/first_release. Their text must not change."""

import functools

import pyomo.environ as pyo
from pyomo.gdp import Disjunction

import pyomo_cbs

LIMITS = {1: 2, 2: 3}
SCRIPT = {
    "sites.mod": "param site; param demand; var x >= 0; minimize Cost: x; s.t. Meet: x >= demand;"
    "if site = 1 then {commands north.txt;} else {commands south.txt;} solve;",
    "north.txt": "let demand := 1;",
    "south.txt": "let demand := 2;",
}


def choice(site=1):
    m = pyo.ConcreteModel("built")
    m.site = pyo.Param(initialize=site, mutable=True)
    m.x = pyo.Var(bounds=(0, 10))
    m.cost = pyo.Objective(expr=m.x + m.site)
    m.either = Disjunction(expr=[[m.x >= LIMITS[site]], [m.x >= 9]])
    return m


def bowl(x, load):
    return (x - load) ** 2 + load


def boxed(site):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10))
    m.box = pyomo_cbs.BlackBox(functools.partial(bowl, load=site))
    m.cost = pyo.Objective(expr=m.box(m.x))
    return m


def arguments(folder):
    """Those of `study`, with the script's files put into a folder."""
    for name, text in SCRIPT.items():
        (folder / name).write_bytes(text.encode())
    return {
        "models": [choice(), choice, boxed, folder / "sites.mod"],
        "cases": {"site": [1, 2]},
        "algorithms": ["auto"],
        "options": {"max_evaluations": 2000, "presolve": False, "polish": False},
        "model_options": {"boxed": {"max_calls": 6}},
    }
