"""The final check of a large model that has plain constraints alone."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.names import Names
from pyomo_cbs.model.problem import Variable
from pyomo_cbs.translation.cones import bounded_expression
from pyomo_cbs.translation.domains import domain_of
from pyomo_cbs.translation.sides import Sides, sides_of
from pyomo_cbs.translation.translate import Translation
from pyomo_cbs.verification.arithmetic import Value
from pyomo_cbs.verification.evaluator import DIGITS, Evaluator, size_of
from pyomo_cbs.verification.screening import Screen
from pyomo_cbs.verification.tolerance import NOTHING, RELATIVE, Judge, Miss
from pyomo_cbs.verification.verdict import Verdict, judged_objective, verdict_of

_PLAINLY = 1e3  # times its rounding error; a larger miss is not one that rounding may excuse


class _Table(NamedTuple):
    bounds: np.ndarray
    irregular: dict[int, Variable]
    limits: np.ndarray
    tolerances: np.ndarray
    sides: Sides
    nodes: int


def _table(translation: Translation) -> _Table:
    if flat := translation.flat:
        assert translation.sides
        arrays = flat.bounds, dict(flat.irregular), flat.limits, flat.tolerances
        return _Table(*arrays, translation.sides, len(flat.terms.graph.ops))
    problem = translation.problem
    bounds = np.array([(v.lower, v.upper) for v in problem.variables], float).reshape(-1, 2).T
    irregular = {i: v for i, v in enumerate(problem.variables) if v.discrete or v.pieces}
    fields = [(row.lower, row.upper, row.tolerance) for row in problem.constraints]
    rows = np.array(fields, float).reshape(-1, 3).T
    sides = sides_of(translation.constraints)
    return _Table(bounds, irregular, rows[:2], rows[2], sides, 3 * len(problem.graph))


def plain_values(
    translation: Translation, point: Sequence[float], expressions: Sequence[Any], negligible: float
) -> list[float]:
    """NaN for each expression whose rounding error may matter."""
    nodes, continuous = _table(translation).nodes + len(expressions), np.ones(len(point), bool)
    screen = Screen(translation.variables, np.array(point, float), continuous, nodes)
    number, error, _ = screen.of_each(expressions)
    is_exact = (error <= np.maximum(DIGITS * np.abs(number), negligible)) & (error < math.inf)
    return np.where(is_exact, number, math.nan).tolist()


@np.errstate(all="ignore")
def check_large(
    translation: Translation, point: Sequence[float], negligible: float
) -> Verdict | None:
    """None if the point needs the whole examination: it is outside, or has stand-ins for 0."""
    bounds, irregular, (lower, upper), tolerances, sides, nodes = _table(translation)
    variables, x = translation.variables, np.array(point, float)
    is_inside = np.isfinite(x) & (bounds[0] <= x) & (x <= bounds[1])
    if not is_inside.all() or ((x != 0) & (np.abs(x) <= NOTHING)).any():
        return None
    values, continuous = x.tolist(), bounds[0] < bounds[1]
    for index, variable in irregular.items():
        if variable.integral and values[index] % 1 == 0 and abs(values[index]) < 2**53:
            values[index] = int(values[index])
        var, continuous[index] = variables[index], not variable.discrete
        if variable.labels or not var.is_numeric_type() or values[index] not in domain_of(var):
            return None

    objective = translation.objective
    found = Screen(variables, x, continuous, nodes).of(
        0.0 if objective is None else objective, sides
    )
    number, error, terms = (part[1:] for part in found)
    excess, terms = np.maximum(lower - number, number - upper), np.maximum(terms, 0.0)
    allowed = np.minimum(tolerances, RELATIVE * terms) if translation.relative else tolerances
    is_known = np.isfinite(number + error)
    is_met = is_known & (excess + error <= allowed)
    is_missed = is_known & (excess > tolerances + _PLAINLY * error)
    amounts = np.maximum(excess, 0.0)
    shares = np.where(amounts > 0, amounts / terms, 0.0)

    judges: list[Judge] = []

    def judge() -> Judge:
        if not judges:
            known = dict(zip(map(id, variables), values, strict=True))
            sizes = {id(variables[i]): abs(values[i]) for i in np.flatnonzero(continuous).tolist()}
            judges.append(Judge(Evaluator(known, {}, sizes), translation.relative, NOTHING))
        return judges[0]

    misses, names = {}, Names()
    for place in paced(np.flatnonzero(~is_met).tolist()):
        row, tolerance = translation.constraints[place], float(tolerances[place])
        if is_missed[place]:
            miss = Miss(float(amounts[place]), tolerance, float(shares[place]))
        else:
            ends = float(lower[place]), float(upper[place])
            miss = judge().miss(bounded_expression(row)[1], *ends, tolerance)
        misses[place] = miss, names.of(row), None
    met = Miss(
        float(amounts[is_met].max(initial=0)), math.inf, float(shares[is_met].max(initial=0))
    )

    cost: Any = None, 0.0, False
    if objective is not None:
        value, spread, own = (float(part[0]) for part in found)
        size = size_of(Value(value, spread, own if own >= 0 else None))
        is_exact = spread <= max(DIGITS * size, negligible) and math.isfinite(value)
        cost = (
            (value, size, False) if is_exact else judged_objective(judge(), objective, negligible)
        )
    return verdict_of(
        translation, values, misses, len(excess), cost, judges[0] if judges else None, met
    )
