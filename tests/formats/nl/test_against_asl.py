"""The reader and the .sol writer, against the AMPL Solver Library."""

import math
import random

import pyomo.environ as pyo
import pytest
from nl_files import EXPRESSIONS, objective_file, to_binary
from pyomo.core.expr.numvalue import is_potentially_variable

from pyomo_cbs.formats import FormatError
from pyomo_cbs.formats.nl import read_nl, write_sol

REFUSED = {"element.nl", "ssd.nl"}


def value(node, known):
    """Pyomo's `value` would walk a shared expression again at each use."""
    if not is_potentially_variable(node) or not node.is_expression_type():
        return pyo.value(node)
    if id(node) not in known:
        try:
            result = node._apply_operation([value(arg, known) for arg in node.args])
        except (ArithmeticError, ValueError):
            result = math.nan
        known[id(node)] = math.nan if isinstance(result, complex) else result
    return known[id(node)]


def limits(items):
    return [
        x
        for i in items
        for x in (-math.inf if i.lb is None else i.lb, i.ub if i.has_ub() else math.inf)
    ]


def assert_agrees(asl, path, points):
    """Compare all that the ASL reports, and return how many of the rows' values were defined."""
    nl, theirs = read_nl(path), asl("evaluate", path, points=points)
    assert limits(nl.variables) == theirs["bounds"][0]
    assert limits(nl.constraints) == theirs["ranges"][0]
    starts = [variable.value or 0 for variable in nl.variables]
    assert starts == (theirs["starts"][0] or [0] * len(starts))
    assert [[objective.sense == pyo.maximize] for objective in nl.objectives] == theirs["maximise"]
    rows = [c.body for c in nl.constraints + nl.logical_constraints]
    ours = []
    for point in points:
        for variable, x in zip(nl.variables, point, strict=True):
            variable.set_value(x, skip_validation=True)
        known = {}
        ours += [value(row, known) for row in rows + nl.objectives]
    expected = [x for (x,) in theirs["rows"]]
    assert ours == pytest.approx(expected, rel=1e-9, abs=1e-9, nan_ok=True), path
    return sum(map(math.isfinite, expected))


def random_points(count, size):
    """Half of the coordinates are multiples of 0.5, to meet ties, zeros and equal operands."""
    rng = random.Random(0)
    draw = [lambda: rng.uniform(-3, 3), lambda: rng.randint(-5, 5) / 2]
    return [[rng.choice(draw)() for _ in range(size)] for _ in range(count)]


def in_each_form(path):
    text = path.read_text()
    yield path
    for order, form in ["<b", ">b", "<z", ">h"]:
        path.write_bytes(to_binary(text, order, form))
        yield path


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_operator(asl, tmp_path, expression):
    path = tmp_path / "operator.nl"
    path.write_text(objective_file(expression))
    for file in in_each_form(path):
        assert assert_agrees(asl, file, random_points(100, 3)) >= 20


@pytest.mark.parametrize("order", "<>")
def test_short_integers_in_binary_files(asl, tmp_path, order):
    (tmp_path / "m.nl").write_bytes(to_binary(objective_file("o2 s-300 v0"), order))
    assert assert_agrees(asl, tmp_path / "m.nl", random_points(5, 3)) == 5


def test_every_segment(asl, sample):
    for file in in_each_form(sample):
        assert assert_agrees(asl, file, random_points(20, 7)) == 20 * 8


def test_column_lengths(asl, tmp_path):
    text = objective_file("o2 v0 v1").replace(" 0 1 0 0\n", " 1 1 0 0\n", 1)
    text = (
        text.replace("0 3\n0 0\n", "2 3\n0 0\n", 1) + "C0\nn0\nr\n1 4\nK2\n1\n0\nJ0 2\n0 2\n2 5\n"
    )
    (tmp_path / "m.nl").write_text(text)
    for file in in_each_form(tmp_path / "m.nl"):
        assert assert_agrees(asl, file, random_points(5, 3)) == 10


def test_public_instances(asl, benchmark_data):
    rng = random.Random(0)
    paths = sorted(benchmark_data.glob("corpus/*/*.nl"))
    assert paths
    for path in paths:
        if path.name in REFUSED:
            with pytest.raises(FormatError, match="imported function"):
                read_nl(path)
            continue
        if any(row.ctype is not pyo.Constraint for row in read_nl(path).constraints):
            continue  # the ASL gives a complementarity pair as a row with limits
        boxes = []
        for variable in read_nl(path).variables:
            lower = variable.lb if variable.has_lb() else min(variable.ub or 1, 1) - 1
            boxes.append((lower, min(lower + 3, variable.ub if variable.has_ub() else math.inf)))
        points = [[rng.uniform(*box) for box in boxes] for _ in range(3)]
        assert assert_agrees(asl, path, points), path


@pytest.mark.parametrize(
    "suffixes",
    [
        "S0 6 sosno|0 -1|1 3|2 -1|3 3|4 -1|5 3|S4 5 ref|0 2|1 3|2 1|3 1|4 7",
        "S0 7 sos|0 17|1 17|2 17|3 36|4 36|5 19|6 19|S4 5 sosref|0 1|1 2|2 3|3 1|4 2",
    ],
)
def test_ordered_sets(asl, tmp_path, suffixes):
    path = tmp_path / "sets.nl"
    path.write_text(objective_file("n0", 7).replace("O0", suffixes.replace("|", "\n") + "\nO0"))
    model, theirs = read_nl(path).model, asl("sets", path)
    for name in ("sos1", "sos2"):
        ours = [
            [v.index() for v in group.get_variables()] for group in model.component(name).values()
        ]
        assert ours == theirs[name] != []


@pytest.mark.parametrize("first_line", ["g3 1 1 0", "g3 0 3 0 1e-07", "g5 1 1 0 2 9", "g2 1 1"])
@pytest.mark.parametrize("duals", [None, [1 / 3, 0.0, -2e-300, 4.0, 1e300]])
@pytest.mark.parametrize("values", [None, [0.1, 2, -1 / 7, 1, 5e-324, 0, -1e22]])
def test_the_library_reads_our_solution(asl, sample, first_line, values, duals):
    sample.write_text(sample.read_text().replace("g3 1 1 0", first_line))
    message = "one\n\n  \nthen café " + "x" * 511
    for file in in_each_form(sample):
        write_sol(file.with_suffix(".sol"), read_nl(file).header, message, 0, values, duals)
        assert asl("solution", file) == {"values": [values or []], "duals": [duals or []]}


def test_pyomo_can_write_what_we_read(asl, tmp_path):
    """All but the operators built on min and max, which Pyomo's writer lacks."""
    ours, again = tmp_path / "ours.nl", tmp_path / "again.nl"
    points = random_points(30, 3)
    for expression in EXPRESSIONS:
        if expression.split()[0] in ("o6", "o11", "o12", "o64"):
            continue
        ours.write_text(objective_file(expression))
        model = read_nl(ours).model
        # All three stay in the file, and in their order.
        model.obj.expr += 1e-30 * sum(pyo.sin(x) for x in model.x.values())
        model.keep = pyo.Constraint(expr=sum(pyo.sin(x) for x in model.x.values()) <= 3)
        model.write(str(again))
        before = [x for (x,) in asl("evaluate", ours, points=points)["rows"]]
        after = [x for (x,) in asl("evaluate", again, points=points)["rows"][1::2]]
        assert after == pytest.approx(before, nan_ok=True), expression
