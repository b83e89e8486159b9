"""Some of a problem's statements, as a small problem of their own.

A statement is a row or an ordered set. The sets are numbered after the rows.
"""

import heapq
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.model.formulas import (
    AllDifferent,
    AtLeast,
    Case,
    Cases,
    Complementary,
    Formula,
    Implication,
    Literal,
    Recursion,
    Relation,
    Triangulation,
    unwound,
)
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.problem import Constraint, Problem, SpecialOrderedSet, Variable


class Part(NamedTuple):
    problem: Problem  # with no objective
    columns: Sequence[int]  # the place of each of its variables in the whole
    pinned: Collection[int]  # those of the whole whose domain its logic or a black box relies on


class _Mapper:
    """Copies statements with other nodes."""

    def __init__(self, node: Callable[[Node], Node]) -> None:
        self._node = node
        self.formulas: dict[Formula, Formula] = {}
        self.whole: list[Node] = []  # the nodes that are taken for whole numbers

    def _whole(self, node: Node) -> Node:
        self.whole.append(node)
        return self._node(node)

    def _formula(self, old: Formula) -> Recursion[Formula]:
        if old not in self.formulas:
            new: Formula
            if isinstance(old, Literal):
                new = Literal(self._whole(old.truth))
            elif isinstance(old, Relation):
                new = replace(old, body=(self._whole if old.whole else self._node)(old.body))
            elif isinstance(old, Complementary):
                new = Complementary(self._node(old.first), self._node(old.second))
            elif isinstance(old, AllDifferent):
                pairwise = yield self._formula(old.pairwise)
                new = AllDifferent(list(map(self._whole, old.terms)), pairwise)
            else:
                operands = []
                for operand in old.operands:
                    operands.append((yield self._formula(operand)))
                new = AtLeast(self._whole(old.count), operands)
            self.formulas[old] = new
        return self.formulas[old]

    def row(self, row: Constraint) -> Constraint:
        logic = row.logic and Implication(
            self._whole(row.logic.guard), unwound(self._formula(row.logic.formula))
        )
        body = self._node(row.body)
        return Constraint(row.name, body, row.lower, row.upper, row.tolerance, logic=logic)

    def group(self, group: SpecialOrderedSet) -> SpecialOrderedSet:
        guard = None if group.guard is None else self._whole(group.guard)
        return replace(group, members=tuple(map(self._node, group.members)), guard=guard)

    def cases(self, cases: Cases) -> Cases:
        if not isinstance(cases, Triangulation):
            return [Case(unwound(self._formula(f)), self._node(value)) for f, value in cases]
        simplices = [
            s._replace(open_ends=[replace(end, body=self._node(end.body)) for end in s.open_ends])
            for s in cases.simplices
        ]
        return Triangulation(list(map(self._node, cases.arguments)), simplices)


def part_of(problem: Problem, chosen: Iterable[int], domains: Mapping[int, Variable]) -> Part:
    """`domains` take the place of some variables' own."""
    source, count, numbers = problem.graph, len(problem.constraints), sorted(chosen)
    rows = [problem.constraints[k] for k in numbers if k < count]
    groups = [problem.ordered_sets[k - count] for k in numbers if k >= count]
    roots = [row.body for row in rows]

    def note(node: Node) -> Node:
        roots.append(node)
        return node

    seen, cased = _Mapper(note), dict[Node, Cases]()
    for row in paced([row for row in rows if row.logic]):
        seen.row(row)
    for group in groups:
        seen.group(group)
    while problem.cases and (met := problem.cases.keys() & source.reachable(roots) - cased.keys()):
        for node in sorted(met):
            cased[node] = seen.cases(problem.cases[note(node)])
    graph, columns = Graph(), source.support(roots)
    leaves = {column: graph.variable(i) for i, column in enumerate(columns)}
    new = dict(zip(roots, source.substitute(roots, leaves, graph), strict=True))
    copier = _Mapper(new.__getitem__)
    variables = [domains.get(column) or problem.variables[column] for column in columns]
    starts = zip(variables, (problem.start[column] for column in columns), strict=True)
    part = Problem(
        graph,
        variables,
        graph.zero,
        list(map(copier.row, paced(rows))),
        [x if math.isnan(x) else variable.nearest(x) for variable, x in starts],
        list(map(copier.group, groups)),
        cases={new[node]: copier.cases(cases) for node, cases in cased.items()},
    )
    factors = {
        copy: problem.factors[old]
        for old, copy in copier.formulas.items()
        if isinstance(old, Relation) and isinstance(copy, Relation) and old in problem.factors
    }
    pinned = {*source.support(seen.whole), *(columns[i] for i in part.box_inputs)}
    return Part(replace(part, factors=factors) if factors else part, columns, pinned)


def statement_names(problem: Problem) -> list[str]:
    return [row.name for row in problem.constraints] + [
        group.name for group in problem.ordered_sets
    ]


def missed_rows(problem: Problem, point: Sequence[float]) -> list[int]:
    """The worst first."""
    rows, misses = problem.constraints, {}
    for k, body in enumerate(evaluate(problem.graph, [row.body for row in rows], point)):
        miss = max(rows[k].lower - body, body - rows[k].upper) if math.isfinite(body) else math.inf
        if miss > rows[k].tolerance:
            misses[k] = -miss
    return sorted(misses, key=misses.__getitem__)


class Neighbours:
    """Which statements share variables."""

    def __init__(self, problem: Problem, statements: Sequence[int]) -> None:
        self._problem, self._statements = problem, statements

    @cached_property
    def _links(self) -> tuple[dict[int, list[int]], dict[int, list[int]]]:
        graph, rows = self._problem.graph, self._problem.constraints
        columns, users = {}, dict[int, list[int]]()
        for k in paced(self._statements):
            if k < len(rows):
                _, linear, others = graph.split_linear(rows[k].body)
                columns[k] = [*linear, *graph.support(others)] if others else list(linear)
            else:
                columns[k] = graph.support(self._problem.ordered_sets[k - len(rows)].members)
            for column in columns[k]:
                users.setdefault(column, []).append(k)
        return columns, users

    def using(self, columns: Iterable[int]) -> set[int]:
        """The statements that have any of these variables."""
        return {k for column in columns for k in self._links[1].get(column, ())}

    def linked(self, seeds: Iterable[int]) -> set[int]:
        """The statements to which a chain of shared variables leads."""
        columns, users = self._links
        found, passed = set(seeds), set[int]()
        todo = list(found)
        while todo:
            for column in set(columns[todo.pop()]) - passed:
                passed.add(column)
                todo += set(users[column]) - found
                found.update(users[column])
        return found

    def nearest_first(self, seeds: Sequence[int], among: Sequence[int]) -> Iterator[int]:
        """A long row or a much used variable is near everything, so a step through it is long."""
        columns, users = self._links
        left, passed, others = set(among), set(), iter(among)
        heap = [(0, place, k) for place, k in enumerate(seeds)]
        while left:
            distance, _, k = heapq.heappop(heap) if heap else (0, 0, next(others))
            if k not in left:
                continue
            left.remove(k)
            yield k
            for column in columns[k]:
                if column not in passed:
                    passed.add(column)
                    further = distance + len(columns[k]) + len(users[column])
                    for user in users[column]:
                        heapq.heappush(heap, (further, len(columns[user]), user))
