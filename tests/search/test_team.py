"""A long search has a partner, in a second process or in turns, and the same answer either way."""

import io
import itertools
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cbs.search.auto import Scheduler, registry, team
from pyomo_cbs.search.core import forking
from pyomo_cbs.search.core.subsolver import Subsolver

FIXED, LOSS = np.random.default_rng(2).uniform([[3], [0.3]], [[9], [1.6]], (2, 32))


def dispatch():
    model = pyo.ConcreteModel()
    flow = model.flow = pyo.Var(range(32), bounds=(0, 12))
    on = model.on = pyo.Var(range(32), domain=pyo.Binary)
    model.load_met = pyo.Constraint(expr=sum(flow.values()) == 12)
    model.running = pyo.Constraint(range(32), rule=lambda _, i: flow[i] <= 12 * on[i])
    model.cost = pyo.Objective(expr=sum(FIXED[i] * on[i] + LOSS[i] * flow[i] ** 2 for i in on))
    return model


def least_cost():
    """Running units share the load in inverse proportion to their losses. Six cost too much."""
    sets = (np.array(list(itertools.combinations(range(32), count))) for count in range(1, 6))
    return min((FIXED[s].sum(axis=1) + 144 / (1 / LOSS[s]).sum(axis=1)).min() for s in sets)


@pytest.fixture(autouse=True)
def partner_for_a_small_model(monkeypatch):
    monkeypatch.setattr(team, "FEWEST", 0)


def answer(**options):
    model = dispatch()
    results = pyo.SolverFactory("cbs").solve(model, **options).solver
    turns = {name: (row["turns"], row["improvements"]) for name, row in results.statistics.items()}
    values = [var.value for var in model.component_data_objects(pyo.Var)]
    return results.objective, results.evaluations, turns, values


@pytest.mark.parametrize("may_fork", [forking.is_safe, lambda: False])
def test_the_answer_is_the_same_with_a_second_process_and_without(children, monkeypatch, may_fork):
    monkeypatch.setattr(forking, "is_safe", may_fork)
    heard, hear = [], Scheduler.hear
    monkeypatch.setattr(Scheduler, "hear", lambda *call: (heard.extend(call[1]), hear(*call)))
    in_turns = answer(threads=1, effort=3)
    assert not children
    heard.clear()
    assert answer(threads=2, effort=3) == in_turns and len(children) == 1 and len(heard) > 20
    assert in_turns[0] == pytest.approx(least_cost(), rel=1e-7)


class OnlyThePartnerFinds(Subsolver):
    name, is_shared = "second only", True
    applies = classmethod(lambda cls, features: True)

    def patience(self):
        return 100

    def steps(self):
        while True:
            self.context.limits.charge(0.05)
            if not self.context.is_first:
                self.context.try_solution(np.repeat([12 / 32, 1.0], 32))
            yield None


def test_the_partners_points_and_turns_come_back(monkeypatch):
    monkeypatch.setattr(registry, "SUBSOLVERS", [OnlyThePartnerFinds])
    objective, _, turns, _ = answer(threads=1, presolve=False)
    assert objective <= FIXED.sum() + (12 / 32) ** 2 * LOSS.sum() + 1e-9
    assert turns["second only"][1] == 1


def test_a_search_goes_on_when_the_second_process_is_killed(children, forgiving, monkeypatch):
    send, log = team._Beside.send, io.StringIO()

    def killing(self, news):
        if news.stamp > 1.2 and children[0].is_running():
            children[0].kill()
        send(self, news)

    monkeypatch.setattr(team._Beside, "send", killing)
    assert answer(threads=2, effort=3, tee=log)[0] == pytest.approx(least_cost(), rel=1e-7)
    assert "The second process ended with" in log.getvalue()


def test_a_time_limit_ends_the_second_process_too(children):
    log, options = io.StringIO(), {"threads": 2, "time_limit": 3, "effort": "inf"}
    results = pyo.SolverFactory("cbs").solve(dispatch(), tee=log, **options)
    assert "second process" not in log.getvalue()
    assert results.solver.status_name == "time_limit" and len(children) == 1


def test_a_cap_on_evaluations_leaves_the_search_alone(children):
    assert answer(threads=2, max_evaluations=200_000)[1] <= 200_000 and not children


USERS_HIGHS = """
import highspy
from pyomo_cbs.backends.highs import HIGHS
from pyomo_cbs.search.core.child import Child
highs = highspy.Highs()
highs.setOptionValue("output_flag", False)
highs.setOptionValue("threads", 2)  # the default on four cores
highs.maximize(highs.addVariable(0, 4))
child = Child(lambda messages, send: send("works", HIGHS.is_on()))
answer = child.receive(100)
child.close()
assert answer == ("works", True), answer
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only there is the second process a fork")
def test_a_fork_outlives_the_threads_of_the_users_own_highs():
    subprocess.run([sys.executable, "-c", USERS_HIGHS], check=True, timeout=300)
