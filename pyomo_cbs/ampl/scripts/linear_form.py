"""The translation of a script's model as a linear programme, if it is one."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Var

from pyomo_cbs.backends.highs import LinearProblem, Rows
from pyomo_cbs.model.linear import linear_rows
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Problem, Variable
from pyomo_cbs.relaxation.farkas import within_bounds
from pyomo_cbs.rewriting.kinks import KINKS, lift_kinks
from pyomo_cbs.translation.translate import Translation, translate

_LINEAR = frozenset({Op.CONSTANT, Op.VARIABLE, Op.SUM})


class LinearForm(NamedTuple):
    """The model's objective is sense * (costs @ x + offset). What kinks have added comes last."""

    problem: LinearProblem
    offset: float
    sense: int
    variables: Sequence[Any]  # of the columns; None for a fixed one that has no slope here
    constraints: Sequence[Any]


def linear_form(model: Any, translation: Translation) -> LinearForm | None:
    """Fixed and unused variables get columns too, since scripts ask for their reduced costs."""
    every = list(model.component_data_objects(Var))
    if fixed := [variable for variable in every if variable.fixed]:
        translation = _translated_as_free(model, fixed)
    problem, variables = translation.problem, list(translation.variables)
    if translation.statements or problem.ordered_sets:
        return None
    used = set(map(id, variables))
    variables += (variable for variable in every if id(variable) not in used)
    columns = [*problem.variables, *map(_unused, variables[len(used) :])]
    pinned = {j: var.value for j, var in enumerate(variables) if var.fixed} if fixed else {}
    for j, value in pinned.items():
        columns[j] = Variable("", value, value)
    if not columns or any(column.catalogue or column.pieces for column in columns):
        return None
    problem = replace(problem, variables=columns)
    if not _LINEAR.issuperset(problem.graph.ops):
        problem, absorbed = _with_coefficients(problem, pinned) if pinned else (problem, [])
        for j in absorbed:
            variables[j] = None
        problem, (objective,), _ = lift_kinks(problem, [problem.objective])
        problem = replace(problem, objective=objective)
    offset, costs, others = problem.graph.split_linear(problem.objective)
    if any(others.values()) or not math.isfinite(offset + sum(costs.values())):
        return None
    if (rows := linear_rows(problem, idle=True)).others:
        return None
    rows.matrix.sort_indices()
    linear = within_bounds(problem, Rows(rows.matrix, rows.lower, rows.upper), costs)
    linear = linear._replace(integer=np.array([bool(column.step) for column in problem.variables]))
    return LinearForm(linear, offset, translation.sense, variables, translation.constraints)


def _translated_as_free(model: Any, fixed: list[Any]) -> Translation:
    for variable in fixed:
        variable.fixed = False
    try:
        return translate(model)
    finally:
        for variable in fixed:
            variable.fixed = True


def _unused(variable: Any) -> Variable:
    lower, upper = variable.bounds
    return Variable("", -math.inf if lower is None else lower, math.inf if upper is None else upper)


def _with_coefficients(problem: Problem, pinned: dict[int, float]) -> tuple[Problem, list[int]]:
    """With numbers for the fixed variables that make a term nonlinear; and which those are."""
    graph, factors = problem.graph, list[int]()
    steady = {graph.variable(j) for j in pinned}
    for node in problem.nodes:
        op, operands = graph.ops[node], graph.operands[node]
        if op is not Op.VARIABLE and steady.issuperset(operands):
            steady.add(node)
        if not (
            op in _LINEAR or op in KINKS or (op is Op.DIVIDE and graph.is_constant(operands[1]))
        ):
            factors += steady.intersection(operands)
    absorbed = graph.support(factors)
    numbers = {graph.variable(j): graph.constant(pinned[j]) for j in absorbed}
    objective, *bodies = graph.replaced(problem.roots, numbers)
    rows = [replace(row, body=body) for row, body in zip(problem.constraints, bodies, strict=True)]
    return replace(problem, objective=objective, constraints=rows), absorbed
