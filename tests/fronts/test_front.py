"""`front` as a user calls it, against enumeration and fronts that are known in closed form."""

import itertools
import math
import os
import signal

import numpy as np
import pyomo.environ as pyo
import pytest
from front_models import as_set, assert_sound, assignment, knapsack, parabolas, pareto

import pyomo_cbs
from pyomo_cbs import OptionError, UnsupportedModelError, front
from pyomo_cbs.fronts import sampling, solve


def build(objectives, rows=lambda *x: [], size=2, bounds=(None, None), domain=pyo.Reals):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), bounds=bounds, domain=domain)
    m.f, m.c = pyo.ObjectiveList(), pyo.ConstraintList()
    for objective in objectives(*m.x.values()):
        m.f.add(objective)
    for row in rows(*m.x.values()):
        m.c.add(row)
    return m


def simulated(function, **more):
    """A model whose second objective is a black box, and the points at which that is called."""
    m, calls = build(lambda x, y: [x**2 + y**2], bounds=(-3, 3), **more), []
    m.box = pyo.ExternalFunction(lambda *x: calls.append(x) or function(*x))
    m.f.add(m.box(*m.x.values()))
    return m, calls


@pytest.mark.parametrize(
    ("model", "distance"),
    [
        (parabolas(30), lambda f: np.sqrt(f).sum(axis=1) - 2),
        (
            build(lambda *x: x, lambda *x: [sum((v - 1) ** 2 for v in x) <= 1], size=3),
            lambda f: np.linalg.norm(f - 1, axis=1) - 1 + np.maximum(f - 1, 0).sum(axis=1),
        ),
        (
            build(lambda *x: x, lambda x, y: [x + 2 * y >= 2, 2 * x + y >= 2], bounds=(0, None)),
            lambda f: np.minimum(f @ [1, 2], f @ [2, 1]) - 2,
        ),
        (
            build(
                lambda *x: [sum(map(abs, x)), sum((v - i) ** 2 for i, v in enumerate(x))], size=3
            ),
            lambda f: (
                f[:, 1] - np.where(f[:, 0] < 1, 1 + (2 - f[:, 0]) ** 2, (3 - f[:, 0]) ** 2 / 2)
            ),
        ),
        (
            build(lambda *x: x, lambda x, y: [x**2 + y**2 == 1], bounds=(0, 2)),
            lambda f: np.linalg.norm(f, axis=1) - 1,
        ),
    ],
    ids=["convex", "ball", "linear", "kinks", "concave-equality"],
)
def test_each_point_lies_on_the_known_front(model, distance):
    found = front(model, points=20)
    assert_sound(found)
    assert (len(found), found.status) == (20, "solved")
    assert np.abs(distance(found.objectives)).max() < 1e-6
    assert np.abs(found.objectives.min(axis=0)).max() < 1e-6
    if len(found.names) == 2:
        steps = np.abs(np.diff(found.objectives, axis=0)) / np.ptp(found.objectives, axis=0)
        assert steps.prod(axis=1).max() < 0.01


def test_a_disconnected_front_is_found_behind_many_local_ones():
    def objectives(x, *rest):
        distance = 1 + sum(v**2 + 10 - 10 * pyo.cos(4 * math.pi * v) for v in rest)
        return [x, distance - pyo.sqrt(x * distance) - x * pyo.sin(10 * math.pi * x)]

    m = build(objectives, size=8, bounds=(-4, 5))
    m.x[0].bounds = (0, 1)
    x, y = front(m).objectives.T
    assert y == pytest.approx(1 - np.sqrt(x) - x * np.sin(10 * np.pi * x), abs=1e-6)
    pieces = [(0, 0.084), (0.182, 0.258), (0.409, 0.454), (0.618, 0.653), (0.823, 0.852)]
    counts = [np.count_nonzero((low <= x) & (x <= high)) for low, high in pieces]
    assert sum(counts) == 50
    assert min(counts) > 3


@pytest.mark.parametrize("enumerating", [True, False])
@pytest.mark.parametrize(
    ("make", "size", "count", "sign"),
    [(knapsack, 16, 2, -1), (knapsack, 14, 3, -1), (assignment, 4, 3, 1)],
)
def test_an_integer_front_equals_the_enumerated_one(
    monkeypatch, enumerating, make, size, count, sign
):
    if not enumerating:
        monkeypatch.setattr(sampling, "_ENUMERATION_WORK", 0)
    model, values = make(size, count, seed=0)
    found = front(model, points=200)
    assert_sound(found)
    assert as_set(found.objectives) == pareto(values, sign)
    assert ("the whole front" in found.message) == enumerating


def test_solves_in_the_gaps_complete_a_front_without_any_sampling(monkeypatch):
    monkeypatch.setattr(sampling.Evolution, "run", lambda _: None)
    monkeypatch.setattr(sampling, "try_neighbours", lambda _: None)
    model, values = assignment(7, 2, seed=1)
    assert as_set(front(model).objectives) == pareto(values)


def test_catalogues_grids_and_mixed_senses():
    sizes, m = [0.5, 0.8, 1.25, 2.0], pyo.ConcreteModel()
    m.width = pyo.Var(domain=pyo.Set(initialize=sizes))
    m.height = pyo.Var(domain=pyo.RangeSet(2, 20, 3))
    m.area = pyo.Var()
    m.defined = pyo.Constraint(expr=m.area == m.width * m.height)
    m.stable = pyo.Constraint(expr=m.height <= 12 * m.width)
    m.mass = pyo.Objective(expr=m.area)
    m.stiffness = pyo.Objective(expr=m.width * m.height**3, sense=pyo.maximize)
    pairs = itertools.product(sizes, range(2, 21, 3))
    expected = pareto([(w * h, w * h**3) for w, h in pairs if h <= 12 * w], [1, -1])
    found = front(m)
    assert m.width.value is None
    assert as_set(found.objectives) == expected
    assert list(found.objectives[:, 0]) == sorted(found.objectives[:, 0])
    assert_sound(found)
    assert as_set(front(m, points=3).objectives) >= {min(expected), max(expected)}


def test_a_mixed_integer_front_changes_its_integer():
    m = build(lambda n, x: [n + x, 1 / n + (1 - x) ** 2 / 100], bounds=(0, 1))
    m.x[0].domain, m.x[0].bounds, m.x[1].bounds = pyo.Integers, (1, 4), (0, 0.5)
    found = front(m, points=20)
    assert_sound(found)
    assert {found.design(rank)["x[0]"] for rank in range(20)} == {1, 2, 3, 4}


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (build(lambda x, y: [(x - 1) ** 2 + y**2, (x - 1) ** 4 + 3 * y**2 + 5]), [0, 5]),
        (
            build(lambda x, y: [x + y, x**2 + y**2], lambda x, y: [x * y >= 1], bounds=(0, 9)),
            [2, 2],
        ),
        (build(lambda x, y: [x, -y], bounds=(1, 1)), [1, -1]),
    ],
)
def test_objectives_that_do_not_conflict_give_one_design(model, expected):
    found = front(model)
    assert found.objectives.tolist() == [pytest.approx(expected, abs=1e-6)]
    assert "do not conflict" in found.message


def test_scales_do_not_matter_and_a_long_tail_keeps_its_end():
    scaled = front(build(lambda x: [1e-9 * x**2, 1e9 * (x - 1) ** 2 + 1e12], size=1), points=9)
    assert [scaled.design(rank)["x[0]"] for rank in (0, 4, 8)] == pytest.approx(
        [0, 0.5, 1], abs=0.02
    )
    tail = front(build(lambda x: [x, 1 / x], size=1, bounds=(1e-6, 1)))
    assert tail.objectives.min(axis=0) == pytest.approx([1e-6, 1])


def test_a_small_row_is_held_to_its_own_size():
    found = front(build(lambda *x: x, lambda x, y: [1e-8 * x * y >= 4e-8], bounds=(1, 4)), points=5)
    assert found.objectives.prod(axis=1) == pytest.approx(4, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "status", "words"),
    [
        (build(lambda x, y: [x**2, x + y]), "unbounded", "'f[2]' is probably unbounded"),
        (
            build(lambda *x: x, lambda x, y: [x + y >= 3], bounds=(0, 1)),
            "proven_infeasible",
            "infeasible: constraint c[1]",
        ),
        (
            build(
                lambda *x: x, lambda x, y: [pyo.sin(x * y) * pyo.cos(x * y) >= 0.6], bounds=(-3, 3)
            ),
            "no_feasible_point",
            "'c[1]' is missed by 0.1",
        ),
    ],
)
def test_an_empty_front_says_why(model, status, words, caplog):
    found = front(model, options={"effort": 0.1})
    assert (len(found), found.status, found.knee, found.objectives.shape) == (
        0,
        status,
        None,
        (0, 2),
    )
    assert words in found.message
    assert words in caplog.text
    with pytest.raises(IndexError, match="no design"):
        found.load(0)


def test_a_design_that_the_users_model_rejects_is_left_out(monkeypatch):
    original = solve.translated

    def forgetful(*arguments, **keywords):
        translation = original(*arguments, **keywords)
        m.limit.set_value(3)  # the compiled model still allows 5
        return translation

    m = build(lambda x: [x, -x], size=1, bounds=(0, 9), domain=pyo.Integers)
    m.limit = pyo.Param(initialize=5, mutable=True)
    m.c.add(m.x[0] - m.limit * m.x[0] ** 0 <= 0)
    monkeypatch.setattr(solve, "translated", forgetful)
    assert list(front(m).objectives[:, 0]) == [0, 1, 2, 3]


def test_a_black_box_is_called_once_a_point():
    m, calls = simulated(lambda x, y: (x - 2) ** 2 + (y - 2) ** 2)
    found = front(m, points=10)
    assert len(calls) == len(set(calls))
    assert np.sqrt(found.objectives / 2).sum(axis=1) == pytest.approx([2] * 10, abs=1e-5)


def test_few_calls_are_spent_where_they_count():
    def ripple(x, y):
        return math.sqrt(y + 2) * 0 + (x - 2) ** 2 + (y - 2) ** 2 + math.sin(x - y) ** 2

    m, calls = simulated(ripple, rows=lambda x, y: [x + y <= 4.5])
    found = front(m, options={"max_calls": 50})
    assert (found.status, len(calls)) == ("solved", 50)
    assert max(map(sum, calls)) <= 4.5 + 1e-6
    assert np.count_nonzero(np.sqrt(found.objectives / 2).sum(axis=1) < 2.01) > 20


@pytest.mark.parametrize("calls", [None, 400])
def test_a_black_box_among_equalities_has_its_front(calls):
    m = build(lambda x, y: [x], lambda x, y: [x**2 + y**2 == 1], bounds=(0, 2))
    m.box = pyo.ExternalFunction(lambda x, y: y)
    m.f.add(m.box(*m.x.values()))
    found = front(m, points=8, options={"max_calls": calls})
    assert np.linalg.norm(found.objectives, axis=1) == pytest.approx([1] * 8, abs=1e-5)
    assert found.objectives.min(axis=0) == pytest.approx([0, 0], abs=1e-2)


def test_an_unbounded_black_box_is_named():
    m, _ = simulated(lambda x, y: x + y)
    m.x.setlb(None)
    assert "'f[2]' is probably unbounded" in front(m).message


def test_ctrl_c_returns_what_has_been_found():
    def interrupting(x, y):
        if len(calls) == 300:
            os.kill(os.getpid(), signal.SIGINT)
        return (x - 2) ** 2

    m, calls = simulated(interrupting)
    found = front(m)
    assert (found.status, len(calls)) == ("interrupted", 300)
    assert len(found) > 5
    assert_sound(found)


@pytest.mark.parametrize(
    ("options", "status"),
    [({"time_limit": 0.3}, "time_limit"), ({"max_evaluations": 500}, "evaluation_limit")],
)
def test_a_limit_is_for_the_whole_front(options, status):
    found = front(parabolas(), options=options | {"effort": "inf"})
    assert found.status == status
    assert 0 < found.evaluations <= options.get("max_evaluations", math.inf)
    assert len(found)
    assert_sound(found)


def test_a_seed_repeats_and_the_knee_is_at_the_bend():
    m = build(lambda *x: x, lambda x, y: [x + 9 * y >= 10, 9 * x + y >= 10], bounds=(0, None))
    first, again, other = (front(m, points=9, options={"seed": seed}) for seed in (3, 3, 4))
    assert first.objectives.tolist() == again.objectives.tolist() != other.objectives.tolist()
    assert first.objectives[first.knee] == pytest.approx([1, 1], abs=0.1)


def test_objectives_are_chosen_by_name_or_component(tmp_path):
    m = build(lambda x: [x, -x, x**2], size=1, bounds=(0, 2), domain=pyo.Integers)
    assert front(m, m.f).names == front(m, "f").names == ["f[1]", "f[2]", "f[3]"]
    m.f[1].deactivate()
    assert front(m).names == ["f[2]", "f[3]"]
    assert front(m, ["f[3]", m.f[1]]).objectives.tolist() == [[0, 0]]
    m.f[1].activate()
    with pytest.raises(UnsupportedModelError, match=r"pyomo_cbs\.front"):
        pyo.SolverFactory("cbs").solve(m)
    m.write(str(tmp_path / "m.nl"))
    for source in (pyomo_cbs.load(tmp_path / "m.nl"), tmp_path / "m.nl"):  # in an order of its own
        assert as_set(np.sort(front(source).objectives)) == {(0, 0, 0), (-1, 1, 1), (-2, 2, 4)}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"objectives": ["near"]}, "two or more objectives"),
        ({"objectives": ["near", "fra"]}, "no objective 'fra'; it has near, far"),
        ({"objectives": ["near", "near"]}, "given twice"),
        ({"objectives": ["near", 3]}, "not an Objective"),
        ({"objectives": ["near", (other := parabolas()).far]}, "another model"),
        ({"model": pyo.AbstractModel()}, "create_instance"),
        ({"points": 0}, "points must be"),
        ({"options": {"target": 1}}, "for one objective"),
        ({"options": {"gap": 0.01}}, "'gap' is for one objective"),
        ({"options": {"max_calls": 0}}, "max_calls"),
        ({"options": {"tim_limit": 1}}, "time_limit"),
    ],
)
def test_mistakes_are_refused_by_name(arguments, message):
    with pytest.raises((UnsupportedModelError, OptionError), match=message):
        front(**{"model": parabolas()} | arguments)
