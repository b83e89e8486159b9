"""Sorts the tables that a variable chooses a row from, so that their given order does not matter.

Searches take adjacent members of a domain to be alike. Names and row numbers promise no such thing,
but the entries that they look up do.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Problem, Reduction, Variable

_MOST_ROWS = 100_000


def with_sorted_tables(problem: Problem) -> Reduction:
    """A variable becomes the rank of its row, or the entry itself if it has only one table."""
    tables, also_used = _tables(problem) if Op.TABLE in problem.graph.ops else ({}, set())
    graph, variables, start = Graph(), list(problem.variables), list(problem.start)
    chosen = {i: own for i, own in tables.items() if i not in also_used or variables[i].labels}
    if not chosen:
        return Reduction(problem, list)
    originals, given = list(map(graph.variable, range(len(variables)))), {}
    meanings: dict[int, dict[float, float]] = {}
    for i, own in chosen.items():
        old, node = variables[i], originals[i]
        rows = sorted(
            range(int(old.lower), int(old.upper) + 1),
            key=lambda row: [(x != x, x if x == x else 0) for x in _entries(problem, own, row)],
        )
        columns = list(zip(*(_entries(problem, own, row) for row in rows), strict=True))
        members = columns[0]
        is_distinct = len(set(members)) == len(rows) and math.isfinite(sum(members))
        if len(own) == 1 and is_distinct and i not in also_used:
            new = Variable(old.name, members[0], members[-1], catalogue=members)
            given[next(iter(own))] = node
        else:
            members = tuple(map(float, range(len(rows))))
            new = Variable(old.name, 0.0, members[-1], step=1.0)
            for table, column in zip(own, columns, strict=True):
                given[table] = graph.make(Op.TABLE, node, data=column)
            originals[i] = graph.make(Op.TABLE, node, data=tuple(map(float, rows)))
        labels = dict(old.labels)
        pairs = zip(members, rows, strict=True)
        variables[i] = replace(new, labels=tuple((x, labels.get(row, row)) for x, row in pairs))
        meanings[i] = dict(zip(members, map(float, rows), strict=True))
        start[i] = math.nan if math.isnan(start[i]) else members[rows.index(int(start[i]))]

    def expand(point: Sequence[float]) -> list[float]:
        values = list(point)
        for i, rows in meanings.items():
            values[i] = rows[variables[i].nearest(values[i])]
        return values

    return Reduction(problem.substituted(graph, originals, variables, start, given), expand)


def _entries(problem: Problem, tables: dict[Node, float], row: int) -> list[float]:
    places = ((problem.graph.data[table], int(row + shift)) for table, shift in tables.items())
    return [entries[place] if 0 <= place < len(entries) else math.nan for entries, place in places]


def table_index(graph: Graph, node: Node) -> tuple[int, float] | None:
    """The variable that a node adds a whole number to, and that number."""
    if graph.ops[node] is Op.VARIABLE:
        return graph.data[node], 0.0
    if graph.ops[node] is Op.SUM and len(graph.operands[node]) == 2:
        shift, linear, others = graph.split_linear(node)
        if not others and list(linear.values()) == [1.0] and shift % 1 == 0:
            return next(iter(linear)), shift
    return None


def _tables(problem: Problem) -> tuple[dict[int, dict[Node, float]], set[int]]:
    """Each integer's tables with their shifts, first those that reach a black box.

    The second result has the variables that are used in some other way as well.
    """
    graph, variables = problem.graph, problem.variables
    roots = [*problem.roots, *(switch.guard for switch in problem.switches)]
    nodes, inputs = graph.reachable(roots), set(graph.reachable(problem.calls))
    indices = {node: index for node in nodes if (index := table_index(graph, node))}
    tables: dict[int, dict[Node, float]] = defaultdict(dict)
    also_used = {indices[root][0] for root in roots if root in indices}
    for node in sorted(nodes, key=lambda node: node not in inputs):
        for i, shift in (indices[n] for n in graph.operands[node] if n in indices):
            v = variables[i]
            if graph.ops[node] is Op.TABLE and v.step == 1 and 0 < v.upper - v.lower < _MOST_ROWS:
                tables[i][node] = shift
            elif node not in indices:
                also_used.add(i)
    return tables, also_used
