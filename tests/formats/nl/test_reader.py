import io
import math
import pickle
import random
from pathlib import Path

import pyomo.environ as pyo
import pytest
from nl_files import objective_file, to_binary
from pyomo.mpec import Complementarity, complements
from scipy.special import expit

from pyomo_cbs import load
from pyomo_cbs.formats import FormatError
from pyomo_cbs.formats.nl import read_nl

NAMED = Path(__file__).with_name("every_segment.nl")
TEXT = NAMED.read_text()


def printed(model):
    model.pprint(stream := io.StringIO())
    return stream.getvalue()


def test_names_domains_and_objectives():
    model = load(NAMED)
    assert list(model.flow) == [("a b", 1), ("c", 2)]
    variables = [model.flow["a b", 1], model.teeth, model.flow["c", 2], model.open]
    variables += [model.write_, model.use[1], model.unit[2].count]
    assert [variable.domain.name[0] for variable in variables] == list("RIRBRBI")
    assert [variable.value for variable in variables] == [1.5, 2, None, None, None, None, -4]
    assert (model.profit.active, model.cost.active) == (True, False)
    assert model.balance.equality and list(model.stress) == [1, 2] and model.either.lb == 1


def test_a_defined_variable_is_one_shared_expression():
    model = load(NAMED)
    assert model.stress[2].body.arg(0).arg(0) is model.defined[7]
    assert model.defined[8].expr.arg(0).arg(0) is model.defined[7]


def test_the_model_can_be_copied_and_pickled():
    model = load(NAMED)
    assert printed(model.clone()) == printed(pickle.loads(pickle.dumps(model))) == printed(model)


@pytest.mark.parametrize("seed", range(30))
def test_integrality_survives_pyomos_writer(tmp_path, seed):
    rng = random.Random(seed)
    model = pyo.ConcreteModel()
    domains = [rng.choice([pyo.Reals, pyo.Integers, pyo.Binary]) for _ in range(6)]
    model.x = pyo.Var(range(6), domain=lambda _, i: domains[i])
    rows = [sum(x ** rng.choice([1, 1, 2]) for x in model.x.values()) for _ in range(2)]
    model.c, model.f = pyo.Constraint(expr=rows[0] <= 1), pyo.Objective(expr=rows[1])
    model.write(str(tmp_path / "m.nl"), io_options={"symbolic_solver_labels": True})
    assert [load(tmp_path / "m.nl").x[i].domain for i in range(6)] == domains


def test_integrality_where_the_objectives_variables_are_counted_as_jump_does(tmp_path):
    # v0 is nonlinear in the constraints only; v1 and the integer v2 in the objective only.
    text = objective_file("o2 v1 v2", 4).replace("0 4 0\n", "1 2 0\n")
    (tmp_path / "m.nl").write_text(text.replace("0 0 0 0 0\n", "0 0 0 0 1\n", 1))
    assert [v.is_integer() for v in load(tmp_path / "m.nl").x.values()] == [0, 0, 1, 0]


def test_a_defined_variable_is_not_taken_for_jumps_count(tmp_path):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 3), initialize=1), pyo.Var(bounds=(0, 3), initialize=2.5)
    m.e = pyo.Expression(expr=(m.y - 1) ** 2)
    m.o = pyo.Objective(expr=pyo.exp(m.e) - m.x)
    m.c = pyo.Constraint(expr=m.x**2 <= 2)
    m.write(str(tmp_path / "m.nl"))
    assert load(tmp_path / "m.nl").obj() == pytest.approx(m.o())


@pytest.mark.parametrize("x", [-800, -40, -2, 0, 0.5, 800])
def test_logistic_and_signpow(tmp_path, x):
    for expression, expected in {
        "o79 v0": expit(x),
        f"o79 n{x}": expit(x),
        "o80 v0 n2": x * abs(x),
        "o80 v0 n1": x,
        "o80 v0 n0.5": math.copysign(abs(x) ** 0.5, x),
        "o80 v0 v1": math.copysign(abs(x) ** 1.5, x),
        f"o80 n{x} v1": math.copysign(abs(x) ** 1.5, x),
    }.items():
        (tmp_path / "m.nl").write_text(objective_file(expression))
        model = load(tmp_path / "m.nl")
        model.x.set_values({0: x, 1: 1.5})
        assert pyo.value(model.obj) == pytest.approx(expected, rel=1e-12, abs=0), expression


@pytest.mark.parametrize(
    ("pair", "best"),
    [
        (lambda m: (m.x >= 1, m.y - m.x >= 0), 0.5),  # at (2.5, 2.5)
        (lambda m: (m.x <= 1, m.y + m.x <= 7), 4),  # at (1, 2)
    ],
)
@pytest.mark.parametrize("labels", [False, True])
def test_complementarity_as_pyomo_writes_it(tmp_path, pair, best, labels):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.cost = pyo.Objective(expr=(m.x - 3) ** 2 + (m.y - 2) ** 2)
    m.pair = Complementarity(expr=complements(*pair(m)))
    pyo.TransformationFactory("mpec.nl").apply_to(m)
    path = tmp_path / "m.nl"
    m.write(str(path), io_options={"symbolic_solver_labels": labels})
    text = printed(load(path))
    path.write_bytes(to_binary(path.read_text(), "<"))
    assert printed(load(path)) == text
    results = pyo.SolverFactory("cbs").solve(load(path), threads=1, effort=0.2)
    assert results.solver.objective == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize(("ends", "best"), [(0, 9), (1, 9), (2, 4), (3, 4)])
def test_the_bounds_that_take_part_in_a_pair(tmp_path, ends, best):
    """(y - 3)^2 + (x - 1)^2 * 100, where -y complements x in [0, 1] and y is at most 1."""
    text = objective_file("o0 o5 o1 v1 n3 n2 o2 n100 o5 o1 v0 n1 n2", 2)
    text = text.replace(" 0 1 0 0\n", " 1 1 0 0\n", 1).replace("b\n3\n3", "b\n0 0 1\n1 1")
    (tmp_path / "m.nl").write_text(f"{text}C0\no16\nv1\nr\n5 {ends} 1\n")
    model = load(tmp_path / "m.nl")
    assert list(model.pair) == [0]
    results = pyo.SolverFactory("cbs").solve(model, threads=1, effort=0.2)
    assert results.solver.objective == pytest.approx(best, abs=1e-4)


def test_the_scaling_factors_of_rows_are_kept(tmp_path):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.rows = pyo.Constraint([1, 2, 3], rule=lambda m, i: m.x**i <= 1)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.rows[1], 1e9), (m.rows[3], 0.5)])
    m.write(str(tmp_path / "m.nl"), io_options={"symbolic_solver_labels": True})
    model = load(tmp_path / "m.nl")
    factors = model.scaling_factor
    assert {row.name: factor for row, factor in factors.items()} == {"rows[1]": 1e9, "rows[3]": 0.5}


def test_names_that_do_not_fit_are_ignored_aloud(sample, caplog):
    sample.with_suffix(".col").write_text("a\nb\n")
    assert len(load(sample).x) == 7
    assert "needs 7 different names" in caplog.text


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("a model", "un modèle").encode("latin-1"),
        TEXT.replace(" ", "\t").encode(),
        TEXT.replace("1.25e-3", "1.25D-3").encode(),
        TEXT.rstrip().encode(),
        (TEXT + "\n \n").encode(),
    ],
    ids=["crlf", "mark", "utf-16", "latin-1", "tabs", "fortran", "no end", "blank lines"],
)
def test_a_file_as_people_save_it(sample, saved):
    path = sample.with_name("mon modèle.NL")
    path.write_bytes(saved)
    assert printed(load(path)) == printed(load(sample))


@pytest.mark.parametrize("whole", [TEXT.encode(), to_binary(TEXT, "<")], ids=["text", "binary"])
def test_a_file_cut_anywhere_is_refused(sample, whole):
    for size in range(len(whole) - 1):
        sample.write_bytes(whole[:size])
        with pytest.raises(FormatError):
            load(sample)


def test_a_last_number_that_may_be_cut_is_reported(sample, caplog):
    sample.write_text(TEXT.rstrip())
    load(sample)
    assert "may be cut short" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("g3", "var x;", ":1:1: not an .nl file"),
        (" 7 5 2", f" {2**31} 5 2", ":2: the header claims 2,147,483,648 variables; the limit"),
        (" 7 5 2", " 7 5000000 2", ":2: the header claims 5,000,000 constraints, so"),
        (" 7 5 2", " 7 -5 2", ":2: this line of the header"),
        (" 1 1 1 0 1", " 1 9 1 0 1", ":7: the counts of .* do not add up"),
        ("o41\n", "o76\n", ":32: operator o76 is not supported"),
        ("o41\n", "o65\n", ":32: string operator o65"),
        ("o41\n", "f0 1\n", ":32: imported functions"),
        ("o41\nv7", "o41\nh1:a", ":33: strings"),
        ("o41\nv7", "o41\nv9", ":33: there is no variable 9"),
        ("o41\nv7", "o41\nv8", ":33: defined variable 8 is used before its definition"),
        ("o41\nv7", "o43\nn-1", ":33: operator o43 cannot be evaluated"),
        ("S0 3", "F0 1 -1 gsl_erf\nS0 3", ":11: imported function 'gsl_erf'"),
        ("1 40\n", "5 1 8\n", "constraint 1 cannot complement variable 8"),
        ("1 40\n", "5 4 2\n", "constraint 1 cannot complement .* of kind 4"),
        ("1 40\n", "1 4,0\n", "expected a number, found '4,0'"),
        ("1 40\n", "1 nan\n", "no number lies between"),
        ("n10\n", "nnan\n", "NaN"),
        ("C4\n", "C3\n", "segment C3 appears twice"),
        ("C4\nn0\n", "", "lacks segment C4"),
        ("6 -4\n", "7 -4\n", "index 7 is beyond"),
    ],
)
def test_bad_input_is_named_and_located(sample, old, new, message):
    sample.write_text(TEXT.replace(old, new, 1))
    with pytest.raises(FormatError, match=message):
        load(sample)


def test_an_nl_file_takes_no_data(sample):
    with pytest.raises(FormatError, match="no data files or parameters"):
        load(sample, params={"n": 1})


def test_crossed_bounds_and_constant_rows_are_left_for_the_solver_to_judge(sample):
    text = TEXT.replace("0 1 9", "0 9 1").replace("0 -2 2", "0 2 -2")
    sample.write_text(text.replace("4 1\n5 -1.5\n6 1", "4 0\n5 0\n6 0"))
    nl = read_nl(sample)
    assert (nl.constraints[0].lb, nl.constraints[0].ub, nl.variables[0].bounds) == (9, 1, (2, -2))
    assert abs(nl.constraints[4].slack()) == 6


def test_any_depth_and_any_length_of_sum(tmp_path):
    path = tmp_path / "m.nl"
    path.write_text(objective_file("o41 " * 100_000 + "v0"))
    node, depth = load(path).obj.expr, 0
    while node.is_expression_type():
        node, depth = node.arg(0), depth + 1
    assert depth == 100_000
    path.write_text(objective_file("o54 100000" + " v1" * 100_000))
    assert load(path).obj.expr.nargs() == 100_000


def test_alldiff_has_a_limit(tmp_path):
    (tmp_path / "m.nl").write_text(objective_file("o74 5000" + " v1" * 5000))
    with pytest.raises(FormatError, match="5,000 operands; the limit is 1,000"):
        load(tmp_path / "m.nl")


def test_pyomo_can_tighten_the_bounds_of_a_loaded_model(tmp_path):
    from pyomo.contrib.fbbt.fbbt import fbbt

    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], bounds=(1, 10))
    model.area = pyo.Constraint(expr=model.x[0] * model.x[1] >= 40)
    model.cost = pyo.Objective(expr=model.x[0] + model.x[1])
    model.write(str(tmp_path / "area.nl"))
    loaded = load(tmp_path / "area.nl")
    fbbt(loaded)
    assert [x.lb for x in loaded.x.values()] == [4, 4]
