"""A model of smooth algebra alone as a `FlatProblem`.

Whatever is unusual or wrong is left to the general translation, which handles or names it.
"""

import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.flat.problem import FlatProblem
from pyomo_cbs.model.flat.terms import split_terms
from pyomo_cbs.model.memory import Memory
from pyomo_cbs.model.operators import Op
from pyomo_cbs.startup import collector_paused
from pyomo_cbs.translation.batches import NotPlainError, Reading, chosen
from pyomo_cbs.translation.contents import contents_of, declared, is_kernel
from pyomo_cbs.translation.domains import Domains
from pyomo_cbs.translation.rereading import reading_of
from pyomo_cbs.translation.sides import Sides, sides_of
from pyomo_cbs.translation.translate import (
    Translation,
    in_order_of,
    sole_objective,
    warn_of_fixed_values,
)

_fixed_of, _value_of = operator.attrgetter("fixed"), operator.attrgetter("value")


@collector_paused()
def translate_flat(
    model: Any,
    tolerances: tuple[float, float],
    fewest: int,
    continuous: bool,
    memory: Memory | None = None,
) -> Translation | None:
    """None if the model does not suit, or has fewer variables.

    The `tolerances` are of inequalities and of equalities. With `continuous`, a discrete variable
    does not suit either; otherwise it needs a value.
    """
    contents = contents_of(model)
    if is_kernel(model) or contents.statements or contents.ordered_sets or contents.disjuncts:
        return None
    variables = list(paced(declared(model, pyo.Var)))
    if len(variables) < fewest or model.component("interchangeable") is not None:
        return None
    objectives, is_free = sole_objective(model), ~np.array(list(map(_fixed_of, variables)), bool)
    objective, sense = (objectives[0], int(objectives[0].sense)) if objectives else (None, 1)
    try:
        domains, free = Domains(), chosen(variables, is_free)
        bounds, irregular = domains.in_arrays(free)
        if (continuous and irregular) or not _have_members(bounds) or len(free) < fewest:
            return None
        sides = sides_of(contents.rows)
        reading = reading_of(model, [*(objectives or [0.0]), *sides.lefts, *sides.rights], memory)
        problem, used, fixed = _problem(reading, sense, sides, free, bounds, irregular, tolerances)
    except (ValueError, TypeError, ArithmeticError, AttributeError):
        return None
    if not used or (problem.irregular and (continuous or _lacks_a_value(problem))):
        return None
    warn_of_fixed_values(fixed, domains, tolerances[0])
    return Translation(
        problem, used, contents.rows, (), objective, sense, contents=contents, sides=sides
    )


def _lacks_a_value(problem: FlatProblem) -> bool:
    return bool(np.isnan(problem.start[list(problem.irregular)]).any())


def _have_members(ends: np.ndarray) -> bool:
    return bool(((ends[0] <= ends[1]) & (ends[0] < math.inf) & (ends[1] > -math.inf)).all())


def _problem(
    reading: Reading,
    sense: int,
    sides: Sides,
    free: Sequence[Any],
    bounds: np.ndarray,
    irregular: dict[int, Any],
    tolerances: tuple[float, float],
) -> tuple[FlatProblem, list[Any], list[Any]]:
    """With its variables, and the fixed ones that it uses. The others are those declared."""
    graph, roots, met = reading.with_data(), reading.roots.copy(), reading.variables
    nodes, is_fixed = (
        np.flatnonzero(graph.ops == Op.VARIABLE),
        np.array(list(map(_fixed_of, met)), bool),
    )
    values = np.array(list(map(_value_of, met)), float)
    graph.ops[nodes[is_fixed]], graph.numbers[nodes[is_fixed]] = Op.CONSTANT, values[is_fixed]
    unknowns = chosen(met, ~is_fixed)
    order = in_order_of(free, unknowns)
    variables = list(map(unknowns.__getitem__, order))
    graph.numbers[nodes[~is_fixed][order]] = np.arange(len(order))
    is_used = np.fromiter(map(set(map(id, unknowns)).__contains__, map(id, free)), bool, len(free))
    if is_used.sum() == len(variables) and (is_used.all() or not irregular):
        bounds = np.compress(is_used, bounds, axis=1)
    else:
        bounds, irregular = Domains().in_arrays(variables)

    roots, rights = np.split(roots, [1 + len(sides.lefts)])
    differences = 1 + np.flatnonzero(sides.has_right)
    graph, negated = graph.extended(Op.SUM, rights[:, None], -1.0)
    graph, roots[differences] = graph.extended(Op.SUM, np.c_[roots[differences], negated], 1.0)
    graph, roots[:1] = graph.extended(Op.SUM, roots[:1, None], sense)
    terms = split_terms(graph, roots)
    is_sound = terms.is_finite() and _have_members(bounds) and _have_members(sides.limits)
    if not is_sound or any(v.pieces or v.labels for v in irregular.values()):
        raise NotPlainError

    start = values[~is_fixed][order]
    start = np.clip(np.where(np.isfinite(start), start, math.nan), *bounds)
    for index, variable in irregular.items():
        start[index] = start[index] if np.isnan(start[index]) else variable.nearest(start[index])
    allowed = np.where(sides.limits[0] == sides.limits[1], tolerances[1], tolerances[0])
    problem = FlatProblem(terms, roots, bounds, irregular, start, sides.limits, allowed)
    return problem, variables, chosen(met, is_fixed)
