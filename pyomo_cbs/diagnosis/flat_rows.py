"""Rows as functions of the variables and the data, read into arrays and run by templates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyomo_cbs.codegen.templates import TemplateFunctions, Templates
from pyomo_cbs.model.flat.graph import FlatGraph
from pyomo_cbs.model.flat.terms import split_terms
from pyomo_cbs.model.operators import Op
from pyomo_cbs.translation.batches import DATUM, NotPlainError, chosen, read, values_of
from pyomo_cbs.translation.expressions import varies


def flat_functions(
    differences: Sequence[tuple[float, Any, Any]], columns: Mapping[int, int]
) -> TemplateFunctions | None:
    """Of each sign * (left - right). `columns` numbers the Vars and Params that vary, by their id.

    None unless all are smooth wherever they have a value, and have no other free Var.
    """
    signs, lefts, rights = zip(*differences, strict=True)
    try:
        reading = read([*lefts, *rights])
    except NotPlainError:
        return None
    graph, roots, leaves = reading.graph, reading.roots, [*reading.variables, *reading.data]
    nodes = np.r_[np.flatnonzero(graph.ops == Op.VARIABLE), np.flatnonzero(graph.ops == DATUM)]
    places = np.array([columns.get(id(leaf), -1) for leaf in leaves], int)
    others = chosen(leaves, places < 0)
    if any(varies(leaf) and not leaf.fixed for leaf in others):
        return None
    graph.ops[nodes], graph.numbers[nodes] = Op.VARIABLE, places
    graph.ops[nodes[places < 0]], graph.numbers[nodes[places < 0]] = Op.CONSTANT, values_of(others)
    graph, negated = graph.extended(Op.SUM, roots[len(lefts) :, None], -1.0)
    graph, roots = graph.extended(Op.SUM, np.c_[roots[: len(lefts)], negated], np.array(signs))
    terms = split_terms(graph, roots)
    if not terms.is_finite() or _has_edges(graph, *terms.constants):
        return None
    return TemplateFunctions(Templates(terms, len(columns)), terms)


def _has_edges(graph: FlatGraph, moves: np.ndarray, values: np.ndarray) -> bool:
    """Whether there is a root or a power in which `switches` may find one."""
    exponents = graph.operands[graph.starts[:-1][moves & (graph.ops == Op.POWER)] + 1]
    is_steep = (values[exponents] < 2) & (values[exponents] % 1 != 0)
    return bool((moves & (graph.ops == Op.SQRT)).any() or (moves[exponents] | is_steep).any())
