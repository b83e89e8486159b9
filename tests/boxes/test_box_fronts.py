"""A BlackBox that gives both objectives of a front."""

import threading

import numpy as np
import pyomo.environ as pyo
from box_models import Spy

from pyomo_cbs import BlackBox, front


def distances(x, y):
    """On the front, the square roots of these sum to 2."""
    return x**2 + y**2, (x - 2) ** 2 + y**2


def model_of(function, **keywords):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(-3, 3))
    m.box = BlackBox(function, outputs=2, **keywords)
    m.f = pyo.Objective(range(2), rule=lambda _, k: m.box(*m.x.values())[k])
    return m


def test_a_front_calls_in_parallel_once_a_point():
    threads = set()
    spy = Spy(lambda *x: threads.add(threading.get_ident()) or distances(*x))
    found = front(model_of(spy), points=8, options={"max_calls": 40, "parallel_calls": 4})
    assert spy.count <= 40 and threads - {threading.get_ident()}
    assert len(found) == 8 and np.sqrt(found.objectives).sum(axis=1).max() < 2.1


def test_a_front_goes_on_from_its_log(tmp_path):
    def find(calls, seed):
        spy, options = Spy(distances), {"max_calls": calls, "seed": seed}
        return front(model_of(spy, log=tmp_path / "log"), points=6, options=options), spy

    (first, paid), (again, free), (_, more) = find(24, 1), find(24, 2), find(36, 3)
    assert (paid.count, free.count, more.count) == (24, 0, 12)
    assert np.array_equal(first.objectives, again.objectives)
    assert not set(paid.calls) & set(more.calls)


def test_a_front_has_a_log_and_a_callback(capsys):
    seen = []
    found = front(model_of(distances), options={"max_calls": 24}, tee=True, callback=seen.append)
    lines = capsys.readouterr().out.splitlines()
    assert lines[1].split()[:6] == ["seconds", "evaluations", "calls", "designs", "best", "f[0]"]
    assert lines[-2] == found.message and "24 calls" in lines[-1]
    assert seen[-1] is found and seen[0].calls < 24
    assert seen[0].objectives[0].tolist() == list(distances(*seen[0].design(0).values()))
    quiet = front(model_of(distances), options={"max_calls": 24})
    assert np.array_equal(found.objectives, quiet.objectives) and not capsys.readouterr().out


def test_a_callback_stops_a_front():
    found = front(model_of(spy := Spy(distances)), options={"max_calls": 99}, callback=len)
    assert (found.status, len(found), spy.count) == ("interrupted", 1, 1)
