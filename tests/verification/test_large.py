"""The check of large models gives the verdicts of the whole examination, and Pyomo's numbers."""

import math
import random

import pyomo.environ as pyo
import pytest
from random_expressions import pyomo_value, random_rows

from pyomo_cbs.options import check_options
from pyomo_cbs.verification import large
from pyomo_cbs.verification.check import examine, translated, translated_for_solving
from pyomo_cbs.verification.large import check_large


@pytest.mark.parametrize("tolerance", [None, 1e-4])
@pytest.mark.parametrize("seed", range(8))
def test_rows_of_any_size_that_are_missed_by_any_amount(seed, tolerance):
    rng = random.Random(seed)
    m, expressions = random_rows(seed, 150, depth=3, smooth=seed % 2)
    point = [rng.uniform(0.1, 1) for _ in m.x]
    m.x.set_values(dict(enumerate(point)))
    m.rows, m.cost = pyo.ConstraintList(), pyo.Objective(expr=sum(m.x.values()) ** 2)
    for expression in expressions:
        if (value := pyomo_value(expression)) is not None and not isinstance(value, bool):
            factor, miss = (
                10 ** rng.uniform(-10, 10),
                10 ** rng.uniform(-17, -2) * rng.choice([-1, 1]),
            )
            limit = 1.0 if math.isnan(value) else factor * value * (1 + miss)
            body = factor * expression
            m.rows.add(rng.choice([body <= limit, body == limit, body + m.x[0] >= m.x[0] + limit]))
    options = check_options({"feasibility_tolerance": tolerance})
    whole = examine(translated(m, options), point).verdict
    found = check_large(translated(m, options), point, 0.0)
    assert 10 < len(whole.violated) < len(m.rows) - 10
    assert found.violated == whole.violated and found.worst == whole.worst
    assert found.objective == pytest.approx(m.cost(), rel=1e-14)
    if flat := translated_for_solving(m, options.replace(algorithm="local")).flat:
        assert flat.tolerances.tolist() == pytest.approx(
            [row.tolerance for row in translated(m, options).problem.constraints]
        )


def chain(rule):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(50), bounds=(-1e12, 1e12))
    m.rows = pyo.Constraint(range(49), rule=lambda _, i: rule(m.x[i], m.x[i + 1]))
    return m, translated_for_solving(m, check_options({"algorithm": "local"}))


def test_plain_rows_need_no_judge(monkeypatch):
    monkeypatch.setattr(large, "Judge", None)
    _, translation = chain(lambda a, b: pyo.cos(a - b) * a**2 / b == a)
    assert check_large(translation, [2.0] * 50, 0.0).feasible
    verdict = check_large(translation, [2.0] * 49 + [1.0], 0.0)
    assert verdict.violated == ["rows[48]"]
    assert verdict.max_violation == pytest.approx(4 * math.cos(1) - 2)


def test_rounding_does_not_meet_a_row():
    """In floats the left side is 0, and it is truly 1e-3."""
    _, translation = chain(lambda a, b: (pyo.exp(a) + b) - pyo.exp(a) <= 1e-5)
    assert not check_large(translation, [1e-9] * 48 + [40.0, 1e-3], 0.0).feasible


def test_it_reads_the_model_as_it_now_is():
    m = pyo.ConcreteModel()
    m.x, m.factor = pyo.Var(), pyo.Param(mutable=True, initialize=1.0)
    m.row = pyo.Constraint(expr=m.factor * m.x**2 <= 1)
    translation = translated_for_solving(m, check_options({"algorithm": "local"}))
    m.factor = 2.0
    assert not check_large(translation, [1.0], 0.0).feasible
