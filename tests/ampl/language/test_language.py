"""Expressions and declarations, against values worked out by hand or by Python."""

import math
import pickle
import random
import statistics
from itertools import product
from pathlib import Path

import pyomo.environ as pyo
import pytest

from pyomo_cbs import load
from pyomo_cbs.verification.evaluator import Evaluator

SETS = """
set A ordered = {'a', 'b', 'c'};
set R circular = 2..8 by 3;
set E = {(1, 'a'), (1, 'b'), (2, 'b')};
"""


def value_at(expression, *pairs):
    return Evaluator({id(variable): x for variable, x in pairs}).value(expression)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("10 - 3 - 2 - 1", 4),
        ("10 - (3 - 2) - (1 + 1)", 7),
        ("-2 ^ 2", -4),
        ("2 ^ 3 ** 2", 512),
        ("2 ^ -1 * 6", 3),
        ("12 / 2 / 3", 2),
        ("7 div 2 + 7 mod 4", 6),
        ("(3 less 5) + (5 less 3)", 2),
        ("1.D-3 + .5e1 + 2.", 7.001),
        ("sum {i in 1..3} i * 2 + 1", 13),
        ("2 * sum {i in 1..3} -i ^ 2", -28),
        ("prod {i in 1..4} i", 24),
        ("sum {i in 1..0} i + prod {i in {}} i", 1),
        ("min {i in R} i + max(1, 7, 3)", 9),
        ("max {i in {}} i", -math.inf),
        ("1 + if 1 > 2 then 10 else 20 + 300", 321),
        ("if 0 then 1 / 0", 0),
        ("if 1 > 2 then 1 else if 2 <> 2 then 2 else 3", 3),
        ("if not 1 = 2 and (1 or 1 / 0) then 1", 1),
        ("if 1 or 0 and 0 then 1", 1),
        ("if 1 < 2 < 2 then 1", 0),
        ("if (0 ==> 0) and !(1 <==> 0) and (1 <== 0) then 1", 1),
        ("if exists {i in R} i > 7 and forall {j in R} j <= i then 1", 1),
        ("if 'ab' < 'b' and '1' != 1 then 1", 1),
        ("if (1, 'b') in E and (2, 'a') not in E and {'a'} within A then 1", 1),
        ("if 5e11 in 1..1e12 and 0.5 not in Integers and 1 not in interval [0, 1) then 1", 1),
        ("card(1..2 cross A) + card(0..0.3 by 0.1)", 10),
        ("card {i in R: i > 2} * 2 + card {1..3}", 7),
        ("count {i in 0..3} (i in [0, 2]) + 10 * count {i in 0..3} (i in (0, 1 + 1])", 23),
        ("if 0 in [0, 1) and (1 not in [0, 1)) and (0 not in (0, 1]) then 1", 1),
        ("first(A) & last(A) & member(2, A) & 1 + 1", "acb2"),
        ("next('a', A, 2) & prev('b', A) & nextw('c', A)", "caa"),
        ("next(8, R) + prev(2, R)", 10),
        ("sum {i in R} ord(i) * next(i) + ord0(3, R)", 27),
        ("count {i in R} (i > 2) + numberof 5 in ({i in R} i, 5)", 4),
        ("<<0, 2; -1, 1, 3>> 4 + <<{i in 1..2} i; 1, 2, 3>> (3, 1)", 13),
        ("round(2.567, 2) + trunc(-1.9) + precision(1234, 2) + floor(-0.5)", 1200.57),
        ("substr('it''s', 2, 2) & length('abc') & num('1d1') & char(65)", "t'310A"),
        ("sprintf('%5.2f|%03d|%s|%%', 3.14159, 7, 'x')", " 3.14|007|x|%"),
        ("1 /* not ; this */ + # nor this\n 2", 3),
    ],
)
def test_value(read, text, expected):
    model = read(f"{SETS} param p symbolic = {text};")
    assert model.p.value == (expected if isinstance(expected, str) else pytest.approx(expected))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("= 5..1 by -2", [5, 3, 1]),
        ("= R union 1..3 inter 3..4", [2, 5, 8, 3]),
        ("= 1..5 diff R diff {1}", [3, 4]),
        ("= R symdiff 1..2", [5, 8, 1]),
        ("= {1} cross A", [(1, "a"), (1, "b"), (1, "c")]),
        ("= {(1, a) in E}", ["a", "b"]),
        ("= {i in 1..2, (i, a) in E: a <> 'a'}", [(1, "b"), (2, "b")]),
        ("= setof {(i, a) in E} (a, i + 1)", [("a", 2), ("b", 2), ("b", 3)]),
        ("= union {i in 1..2} i..i + 1", [1, 2, 3]),
        ("= inter {i in 1..2} i..i + 1", [2]),
        ("= if card(A) > 5 then {} else {if 1 then 7}", [7]),
        ("= {i in 1..3, j in 1..i: j > 1}", [(2, 2), (3, 2), (3, 3)]),
        ("= integer (0.5, 3)", [1, 2]),
        ("ordered by reversed A = {'a', 'c'}", ["c", "a"]),
        ("ordered by Reals = {3, 1, 2}", [1, 2, 3]),
    ],
)
def test_set(read, text, expected):
    assert list(read(f"{SETS} set S {text};").S) == expected


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("i - 2 <= j <= i + 1 and j != i", lambda i, j: i - 2 <= j <= i + 1 and j != i),
        ("j = 2 * i", lambda i, j: j == 2 * i),
        ("i > j", lambda i, j: i > j),
        ("j >= 100 - j and j < i", lambda i, j: 100 - j <= j < i),
        ("j < i or j > 58", lambda i, j: j < i or j > 58),
        ("i > 1 and j <= 60 / (i - 1)", lambda i, j: i > 1 and j <= 60 / (i - 1)),
    ],
)
@pytest.mark.parametrize(
    ("text", "members"), [("1..60", range(1, 61)), ("200..-9 by -3", range(200, -10, -3))]
)
def test_a_condition_that_narrows_a_range(read, condition, holds, text, members):
    model = read(f"set S = {{i in 1..60, j in {text}: {condition}}};")
    assert list(model.S) == [pair for pair in product(range(1, 61), members) if holds(*pair)]


def test_an_ordinal_follows_the_set_of_its_dummy(read):
    model = read("param p {n in 2..3} = sum {i in {1, n * 5}: i = 1} sum {k in {next(i)}} k;")
    assert model.p.extract_values() == {2: 10, 3: 15}


def random_expression(rng, depth):
    """Text that means the same in AMPL and in Python."""
    if depth == 0:
        return rng.choice(["x", "y", "1.5", "3"])
    a, b = (random_expression(rng, rng.randrange(depth)) for _ in range(2))
    forms = ["{} + {}", "{} - {}", "{} * {}", "({}) - ({})", "-{} * -({})", "{} / (2 + sin({}))"]
    return rng.choice([*forms, "max({}, {})", "({}) ** 2 - {}", "atan({}) * cos({})"]).format(a, b)


def test_random_arithmetic_agrees_with_python(read):
    rng = random.Random(0)
    texts = [random_expression(rng, 7) for _ in range(300)]
    model = read("var x; var y;" + "".join(f"var e{i} = {t};" for i, t in enumerate(texts)))
    for i, text in enumerate(texts):
        expected = eval(text, {**vars(math), "x": 0.7, "y": -1.3})
        found = value_at(model.component(f"e{i}"), (model.x, 0.7), (model.y, -1.3))
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-9), text


@pytest.mark.parametrize("x", [-30, -6, -1.3, -1e-9, 0, 0.2, 2, 5.5, 40])
def test_error_functions(read, x):
    model = read("function gsl_sf_erf; var x; var a = errorf(x); var b = gsl_sf_erf(x);")
    normal = 0.5 * math.erfc(-x / math.sqrt(2))
    assert value_at(model.a, (model.x, x)) == pytest.approx(normal, rel=1e-12, abs=0)
    assert value_at(model.b, (model.x, x)) == pytest.approx(math.erf(x), abs=1e-14)


def test_random_functions_are_seeded_and_leave_the_global_state(read):
    text = """
        param u {1..2000} = Uniform(2, 4); param n {1..2000} = Normal(1, 9);
        set S {1..2} = {i in 1..60: Uniform01() < 0.5};"""
    state = random.getstate()
    first, second, reseeded = read(text), read(text), read("option randseed 7;" + text)
    assert random.getstate() == state
    assert first.u.extract_values() == second.u.extract_values() != reseeded.u.extract_values()
    assert statistics.mean(first.u.values()) == pytest.approx(3, abs=0.05)
    assert statistics.variance(first.n.values()) == pytest.approx(9, rel=0.1)
    assert list(first.S[1]) != list(first.S[2])


def test_recursion_in_any_direction_and_to_any_depth(read):
    model = read("""
        param f {i in 0..30} = if i < 2 then i else f[i - 1] + f[i - 2];
        param back {i in 1..5000} = if i = 5000 then 0 else back[i + 1] + 2;
        set Grown {k in 1..3} = if k = 1 then {1} else Grown[k - 1] union {10 * k};
        var x := f[30] + back[1];
        var tail {i in 1..3000} = x + (if i < 3000 then tail[i + 1]);""")
    assert model.x.value == 832040 + 9998
    assert list(model.Grown[3]) == [1, 20, 30]
    assert value_at(model.tail[1], (model.x, 2)) == 6000


def test_variables(read):
    model = read("""
        var a {i in 1..2} >= -i, <= Infinity, := i / 4;
        var b binary; var n integer <= 7 default a[2] * 4; var free;
        var size in {2.5, 1, 4}; var count in 3..9; var gap in {0} union interval [2, 3];""")
    assert [(v.name, v.bounds, v.value) for v in model.a.values()] == [
        ("a[1]", (-1, None), 0.25),
        ("a[2]", (-2, None), 0.5),
    ]
    assert model.b.is_binary()
    assert (model.n.is_integer(), model.n.ub, model.n.value) == (True, 7, 2)
    assert (model.free.bounds, model.free.value) == ((None, None), None)
    assert list(model.size.domain) == [1, 2.5, 4]
    assert (model.count.is_integer(), model.count.bounds) == (True, (3, 9))
    assert [x in model.gap.domain for x in (0, 1, 2.5, 4)] == [True, False, True, False]


def test_constraints(read):
    model = read("""
        param n = 2; var x; var y;
        subject to up: x + y <= 4;
        s.t. down 'an alias' := 1: 5 >= x >= 1;
        subj to same {i in 1..3: i <> n}: i * x = 6;
        present {if n > 1}: x >= 0;
        absent {if n > 2}: x >= 0;
        settled: n > 1 ==> y <= 3 else y >= 8;
        constant: n <= 1;""")
    rows = {
        row.name: (row.lb, value_at(row.body, (model.x, 2), (model.y, 10)), row.ub)
        for row in model.component_data_objects(pyo.Constraint)
    }
    assert rows == {
        "up": (None, 12, 4),
        "down": (1, 2, 5),
        "same[1]": (6, 2, 6),
        "same[3]": (6, 6, 6),
        "present": (0, 2, None),
        "settled": (None, 10, 3),
        "constant": (None, 2, 1),
    }


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("x <= 0 or y >= 2", lambda x, y: x <= 0 or y >= 2),
        ("x = 1 ==> y = 1 else y = 2", lambda x, y: y == (1 if x == 1 else 2)),
        ("x < y", lambda x, y: x < y),
        ("forall {i in 1..2} x * i != y", lambda x, y: y not in (x, 2 * x)),
        ("x = 1 <==> y = 1", lambda x, y: (x == 1) == (y == 1)),
        ("if x = 1 then (y = 1) else (y = 2)", lambda x, y: y == (1 if x == 1 else 2)),
        ("not (x != y)", lambda x, y: x == y),
        ("alldiff(x, y, 2)", lambda x, y: len({x, y, 2}) == 3),
        ("exactly 1 {i in 1..2} (x >= i)", lambda x, y: x == 1),
        ("atmost 1 (x > 0, y > 0)", lambda x, y: not (x and y)),
        ("x + y in {1, 4}", lambda x, y: x + y in (1, 4)),
        ("(if x > y then x else 2 * y) >= 2", lambda x, y: (x if x > y else 2 * y) >= 2),
    ],
)
def test_logical_constraint(read, text, holds):
    model = read(f"var x; var y; c: {text};")
    for x, y in product(range(3), repeat=2):
        body = value_at(model.c.body, (model.x, x), (model.y, y))
        met = (model.c.lb is None or body >= model.c.lb) and body <= (model.c.ub or math.inf)
        assert met == holds(x, y), (x, y)


def test_names_that_pyomo_or_ampl_also_use(read):
    model = read("""
        param max = 3; param i = 9; var name; var name_; var write; var débit;
        minimize exp: exp(name) + max {i in 1..max} i + i;
        solve: write >= 0; param 2pi = 6; 1st: write <= 2pi;""")
    assert value_at(model.exp, (model.name__, 0)) == 13
    assert [v.name for v in model.component_objects(pyo.Var)] == [
        "name__",
        "name_",
        "write_",
        "débit",
    ]
    assert (model.solve.lb, model.component("1st").ub) == (0, 6)


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_the_model_can_be_copied(copy):
    model = load(Path(__file__).parent / "seeds" / "script.run")
    twin = copy(model)
    assert str(twin.second.expr) == str(model.second.expr)
    assert 1.5 in twin.y.domain
    assert [v.name for v in twin.sos1[0].get_variables()] == ["x[e]", "x[s]", "x[w]"]


def test_a_parameter_is_shown_as_far_as_that_is_cheap_and_defined(read):
    model = read("""
        param whole {i in 1..3} = 2 * i;
        param vast {i in 1..5000, j in 1..5000: abs(i - j) < 2} = i + j;
        param partly {i in 0..2} = 1 / i;
        var x <= whole[3] + vast[7, 8] + partly[2];""")
    assert list(model.whole.items()) == [(1, 2), (2, 4), (3, 6)]
    assert model.vast.extract_values() == {(7, 8): 15}
    assert model.partly.extract_values() == {2: 0.5}
