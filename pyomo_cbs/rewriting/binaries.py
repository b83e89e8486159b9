"""Rewrites a problem's logic as binary variables and rows, with the same feasible points."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.formulas import (
    AllDifferent,
    AtLeast,
    Case,
    Complementary,
    Formula,
    Literal,
    Recursion,
    Relation,
    Triangulation,
    unwound,
)
from pyomo_cbs.model.graph import Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Constraint, Problem, Reduction, Switch, Variable
from pyomo_cbs.model.ranges import Ranges
from pyomo_cbs.rewriting import big_m

_USUAL = 1e-6  # the tolerance of rows on binaries, and the margin of a strict comparison
_EXACT = 1e-9  # the tolerance with which a new variable takes the value of its case
_LARGEST_ASSIGNMENT = 40_000  # binaries for one all_different
_KEEP_WHOLE = frozenset(
    {Op.MULTIPLY, Op.MIN, Op.MAX, Op.ABS, Op.LESS, Op.LESS_EQUAL, Op.EQUAL, Op.SELECT}
)


def has_logic(problem: Problem) -> bool:
    guarded = any(group.guard is not None for group in problem.ordered_sets)
    return bool(problem.cases) or guarded or any(row.logic for row in problem.constraints)


def with_binaries(problem: Problem, relaxable: bool) -> Reduction:
    """The new variables follow the problem's own.

    With `relaxable` a row is turned off by big-M or by a product, and otherwise by a selection.
    """
    size = len(problem.variables)
    relaxable = relaxable and not problem.has_black_box and not _is_combinatorial(problem)
    rewritten = _Rewriter(problem, relaxable).problem()
    return Reduction(rewritten, lambda point: list(point[:size]))


def _is_combinatorial(problem: Problem) -> bool:
    """Purely discrete and nonlinear. Moves in its own variables then beat any relaxation."""
    if not all(variable.discrete for variable in problem.variables):
        return False
    roots = [problem.objective, *(row.body for row in problem.constraints if row.logic is None)]
    terms = (problem.graph.split_linear(root)[2] for root in paced(roots))
    return any(node not in problem.cases for others in terms for node in others)


def _is_whole_arithmetic(problem: Problem, root: Node) -> bool:
    """Then a node is always defined, and a tolerance changes none of its comparisons."""
    graph = problem.graph
    for node in graph.reachable([root]):
        op, data = graph.ops[node], graph.data[node]
        if op is Op.VARIABLE:
            whole = problem.variables[data].integral
        elif op in (Op.CONSTANT, Op.SUM):
            whole = all(x % 1 == 0 for x in (data if op is Op.SUM else [data]))
        else:
            whole = op in _KEEP_WHOLE or (op is Op.POWER_OF and data == 2)
        if not whole:
            return False
    return True


class _Rewriter:
    """A guard is a node that is 0 or 1, and linear in the binaries."""

    def __init__(self, problem: Problem, relaxable: bool) -> None:
        self._source, self._relaxable = problem, relaxable
        self._graph = problem.graph.copy()
        self._variables = list(problem.variables)
        self._cases = problem.cases if relaxable else {}
        self._ranges = Ranges(self._graph, self._variables)
        self._ranges.tighten(_certain_rows(problem))
        self._rows: list[Constraint] = []
        self._switched: list[tuple[Node, Constraint]] = []
        self._counts: dict[tuple[tuple[int, float], ...], Constraint] = {}
        self._literals: dict[tuple[Formula, float], Node] = {}
        self._required: set[tuple[Formula, Node, float]] = set()
        self._expanded: set[Formula] = set()
        self._in_hand: set[Node] = set()
        self._lifted: dict[tuple[Node, Node], Node] = {}
        self._conjunctions: dict[Node, Node] = {}
        self._partners: dict[Node, Node] = {}  # by the guard of a pair's first side
        self._name = "the objective"  # of the row in hand

    def problem(self) -> Problem:
        source, graph = self._source, self._graph
        objective = self._lift(source.objective, graph.one)
        for row in paced(source.constraints):
            self._name = row.name
            if row.logic is None:
                self._rows.append(replace(row, body=self._lift(row.body, graph.one)))
            elif (
                not self._relaxable and row.tolerance < 1 and _is_whole_arithmetic(source, row.body)
            ):
                self._rows.append(self._unchanged(row))
            else:
                guard = self._linear(row.logic.guard)
                unwound(self._require(row.logic.formula, guard, row.tolerance))
        groups = [
            group if group.guard is None else replace(group, guard=self._linear(group.guard))
            for group in source.ordered_sets
        ]
        rows = [*self._rows, *self._counts.values()]
        if self._relaxable:
            self._tighten_by_disjunctions(rows)
        switches: list[Switch] = []
        for guard, row in paced(self._switched):
            if self._relaxable:
                stated, switch = big_m.relaxed(row, guard, graph, self._ranges)
                rows += stated
                switches += [replace(switch, partner=self._partners.get(guard))] if switch else []
            else:
                rows.append(big_m.selected(row, guard, graph))
        start = [*source.start, *[math.nan] * (len(self._variables) - len(source.start))]
        return Problem(
            graph,
            self._variables,
            objective,
            rows,
            start,
            groups,
            source.interchangeable,
            {},
            switches,
        )

    def _unchanged(self, row: Constraint) -> Constraint:
        """New binaries would only enlarge the space. A count of clashes guides the search."""
        graph, (guard, formula) = self._graph, row.logic or (None, None)
        if guard != graph.one or not isinstance(formula, AllDifferent):
            return replace(row, logic=None)
        pairs = paced(itertools.combinations(formula.terms, 2))
        clashes = graph.add(*(graph.make(Op.EQUAL, a, b) for a, b in pairs))
        return Constraint(row.name, clashes, -math.inf, 0.0, row.tolerance)

    def _tighten_by_disjunctions(self, rows: Sequence[Constraint]) -> None:
        """A variable that each disjunct bounds needs no bounds of its own."""
        graph, switched = self._graph, dict[Node, list[Constraint]]()
        for guard, row in self._switched:
            switched.setdefault(guard, []).append(row)
        choices: list[Sequence[Node]] = [(g, self._not(g)) for g in switched if graph.operands[g]]
        for row in paced(rows):
            is_sum = graph.ops[row.body] is Op.SUM and min(graph.data[row.body]) > 0
            if is_sum and row.lower > row.tolerance:
                choices.append(graph.operands[row.body])
        for guards in paced(choices):
            if all(guard in switched for guard in guards):
                self._ranges.tighten_by_cases(switched[guard] for guard in guards)
        self._ranges.tighten(rows)

    def _new(self, lower: float = 0.0, upper: float = 1.0, step: float = 1.0) -> Node:
        self._variables.append(Variable(f"a choice in {self._name}", lower, upper, step))
        return self._graph.variable(len(self._variables) - 1)

    def _not(self, guard: Node) -> Node:
        constant, linear, _ = self._graph.split_linear(guard)
        return self._graph.sum(
            ((-a, self._graph.variable(i)) for i, a in linear.items()), 1 - constant
        )

    def _count(self, body: Node, lower: float, upper: float = math.inf) -> None:
        """Add a linear row on binaries. Two that differ only in their limits become one."""
        graph = self._graph
        constant, linear, _ = graph.split_linear(body)
        terms = sorted(linear.items())
        lower, upper = lower - constant, upper - constant
        if terms and terms[0][1] < 0:
            terms, lower, upper = [(i, -a) for i, a in terms], -upper, -lower
        if not terms:
            if not lower <= 0 <= upper:
                self._rows.append(Constraint(self._name, graph.zero, lower, upper, _USUAL))
            return
        body = graph.sum((a, graph.variable(i)) for i, a in terms)
        old = self._counts.get(tuple(terms)) or Constraint(self._name, body, lower, upper, _USUAL)
        self._counts[tuple(terms)] = replace(
            old, lower=max(lower, old.lower), upper=min(upper, old.upper)
        )

    def _linear(self, guard: Node) -> Node:
        """A binary for a product of binaries."""
        graph = self._graph
        if graph.ops[guard] is not Op.MULTIPLY:
            return guard
        if guard not in self._conjunctions:
            a, b = map(self._linear, graph.operands[guard])
            both = self._conjunctions[guard] = self._new()
            self._count(graph.subtract(a, both), 0.0)
            self._count(graph.subtract(b, both), 0.0)
            self._count(graph.sum([(1, both), (-1, a), (-1, b)]), -1.0)
        return self._conjunctions[guard]

    def _switch(
        self, guard: Node, body: Node, lower: float, upper: float, tolerance: float
    ) -> None:
        """Add a row that holds where the guard is 1."""
        graph = self._graph
        row = Constraint(self._name, body, lower, upper, tolerance)
        if guard == graph.one:
            self._rows.append(row)
        elif lower > upper or lower == math.inf or upper == -math.inf:
            self._count(guard, 0.0, 0.0)
        elif graph.is_constant(body):
            if not lower - tolerance <= graph.data[body] <= upper + tolerance:
                self._count(guard, 0.0, 0.0)
        else:
            self._switched.append((guard, row))

    def _require(self, formula: Formula, guard: Node, tolerance: float) -> Recursion[None]:
        """Add rows by which the formula holds where the guard is 1."""
        graph = self._graph
        if guard == graph.zero or (formula, guard, tolerance) in self._required:
            return
        self._required.add((formula, guard, tolerance))
        if isinstance(formula, Literal):
            self._count(graph.subtract(self._linear(formula.truth), guard), 0.0)
        elif isinstance(formula, Relation):
            self._relation(formula, guard, tolerance)
        elif isinstance(formula, Complementary):
            sides = [Relation(side, -math.inf, 0.0) for side in (formula.first, formula.second)]
            chosen = self._one_of(2, guard)
            for side, taken in zip(sides, chosen, strict=True):
                self._relation(side, taken, tolerance)
            if guard == graph.one and not self._cases:
                self._partners[chosen[0]] = formula.second
        elif isinstance(formula, AllDifferent):
            if not self._assign(formula.terms, guard):
                yield self._require(formula.pairwise, guard, tolerance)
        elif formula in self._expanded and self._literals.get((formula, tolerance)) != guard:
            # Expanded at each use, a chain of equivalences would double with each link.
            literal = yield self._literal(formula, tolerance)
            self._count(graph.subtract(literal, guard), 0.0)
        else:
            self._expanded.add(formula)
            yield self._at_least(formula, guard, tolerance)

    def _relation(self, relation: Relation, guard: Node, tolerance: float) -> None:
        lower, upper = relation.lower, relation.upper
        body = self._lift(relation.body, guard)
        if tolerance and not relation.whole and (factor := self._source.factors.get(relation)):
            body, lower, upper = self._graph.scale(factor, body), factor * lower, factor * upper
        if relation.whole:
            if math.isfinite(lower):
                lower = math.floor(lower + tolerance) + 1.0
            else:
                upper = math.ceil(upper - tolerance) - 1.0
            tolerance = _USUAL
        elif relation.strict:
            # It must hold by more than the tolerance. The search aims at a further margin, nearly
            # all of which the row's own tolerance gives back.
            lower, upper = lower + tolerance, upper - tolerance
            least, most = self._ranges.of(body)
            if least == most and not lower < least < upper:
                self._count(guard, 0.0, 0.0)
                return
            size = abs(lower if math.isfinite(lower) else upper)
            margin = max(_USUAL * min(most - least, 1.0), 1e-12 * size)
            lower, upper, tolerance = lower + margin, upper - margin, 0.999 * margin
        self._switch(guard, body, lower, upper, tolerance)

    def _one_of(self, count: int, guard: Node) -> list[Node]:
        """Guards of which one is 1 where this guard is, and none elsewhere."""
        graph = self._graph
        if count == 1:
            return [guard]
        if count == 2 and guard == graph.one:
            first = self._new()
            return [first, self._not(first)]
        chosen = [self._new() for _ in range(count)]
        self._count(graph.subtract(graph.add(*chosen), guard), 0.0, 0.0)
        return chosen

    def _at_least(self, formula: AtLeast, guard: Node, tolerance: float) -> Recursion[None]:
        graph, operands = self._graph, formula.operands
        count = graph.data[formula.count] if graph.is_constant(formula.count) else None
        if count is not None:
            if not count <= len(operands):
                self._count(guard, 0.0, 0.0)
                return
            count = math.ceil(max(count, 0))
            if count == len(operands):
                for operand in operands:
                    yield self._require(operand, guard, tolerance)
            if count in (0, len(operands)):
                return
        literals = [operand.truth for operand in operands if isinstance(operand, Literal)]
        others = [operand for operand in operands if not isinstance(operand, Literal)]
        if count == 1 and not literals:
            for operand, chosen in zip(others, self._one_of(len(others), guard), strict=True):
                yield self._require(operand, chosen, tolerance)
        elif count == 1 and len(operands) == 2 and others and guard == graph.one:
            yield self._require(others[0], self._not(literals[0]), tolerance)
        else:
            for operand in others:
                literals.append((yield self._literal(operand, tolerance)))
            true = graph.add(*literals)
            if count is None:
                spare = graph.subtract(true, self._lift(formula.count, guard))
                self._switch(guard, spare, 0.0, math.inf, 0.0)
            else:
                self._count(graph.sum([(1, true), (-count, guard)]), 0.0)

    def _literal(self, formula: Formula, tolerance: float) -> Recursion[Node]:
        """A binary that may be 1 only where the formula holds."""
        if (formula, tolerance) not in self._literals:
            self._literals[formula, tolerance] = literal = self._new()
            yield self._require(formula, literal, tolerance)
        return self._literals[formula, tolerance]

    def _assign(self, terms: Sequence[Node], guard: Node) -> bool:
        """Give integers different values by an assignment, whose relaxation is tight."""
        graph, domains = self._graph, []
        for term in terms:
            constant, linear, others = graph.split_linear(term)
            lower, upper = self._ranges.of(term)
            whole = all(a % 1 == 0 and self._variables[i].integral for i, a in linear.items())
            if others or constant % 1 or not whole or upper - lower > _LARGEST_ASSIGNMENT:
                return False
            domains.append(range(math.ceil(lower), math.floor(upper) + 1))
        if sum(map(len, domains)) > min(_LARGEST_ASSIGNMENT, 4 * len(terms) ** 2):
            return False
        takers: dict[int, list[Node]] = {}
        for term, values in zip(terms, domains, strict=True):
            chosen = self._one_of(len(values), guard)
            above = graph.sum((place, node) for place, node in enumerate(chosen) if place)
            self._switch(guard, graph.subtract(term, above), values.start, values.start, _USUAL)
            for value, node in zip(values, chosen, strict=True):
                takers.setdefault(value, []).append(node)
        for nodes in takers.values():
            if len(nodes) > 1:
                self._count(graph.add(*nodes), -math.inf, 1.0)
        return True

    def _lift(self, root: Node, guard: Node) -> Node:
        """An expression with variables for the nodes that have cases, where the guard is 1."""
        return unwound(self._lifting(root, guard)) if self._cases else root

    def _lifting(self, node: Node, guard: Node) -> Recursion[Node]:
        graph = self._graph
        op, operands = graph.ops[node], graph.operands[node]
        # What a selection does not take may be undefined, so its parts are left alone.
        if not operands or (op is Op.SELECT and node not in self._cases):
            return node
        if (node, guard) not in self._lifted:
            if node in self._in_hand:  # a condition that is no more than the node itself
                return node
            if node in self._cases:
                self._in_hand.add(node)
                cases = self._cases[node]
                if isinstance(cases, Triangulation):
                    lifted = self._by_weights(cases, guard)
                else:
                    lifted = yield self._by_cases(cases, guard)
                self._in_hand.remove(node)
            else:
                parts = []
                for operand in operands:
                    parts.append((yield self._lifting(operand, guard)))
                lifted = graph.make(op, *parts, data=graph.data[node])
            self._lifted[node, guard] = lifted
        return self._lifted[node, guard]

    def _by_weights(self, triangulation: Triangulation, guard: Node) -> Node:
        """The disaggregated convex combination, whose relaxation is the convex hull."""
        graph, simplices = self._graph, triangulation.simplices
        weights, vertices, values = [], list[Sequence[float]](), list[float]()
        for simplex, taken in zip(simplices, self._one_of(len(simplices), guard), strict=True):
            own = [self._new(step=0.0) for _ in simplex.vertices]
            self._switch(graph.one, graph.subtract(graph.add(*own), taken), 0.0, 0.0, _EXACT)
            for end in simplex.open_ends:
                self._relation(end, taken, 0.0)
            weights += own
            vertices += simplex.vertices
            values += simplex.values
        for axis, argument in enumerate(triangulation.arguments):
            places, x = [vertex[axis] for vertex in vertices], self._lift(argument, guard)
            miss = graph.sum([(-1.0, x), *zip(places, weights, strict=True)])
            self._switch(guard, miss, 0.0, 0.0, _EXACT * max(map(abs, places), default=0.0))
            # Even rounding must not carry the argument out of the function's domain.
            self._switch(guard, x, min(places, default=1.0), max(places, default=0.0), 0.0)
        value = graph.sum(zip(values, weights, strict=True))
        self._ranges.known[value] = min([0.0, *values]), max([0.0, *values])
        return value

    def _by_cases(self, cases: Sequence[Case], guard: Node) -> Recursion[Node]:
        """The conditions get no tolerance: the model's own expression will decide the case."""
        graph, first = self._graph, cases[0].formula
        if len(cases) == 2 and isinstance(first, Literal) and guard == graph.one:
            chosen = [first.truth, self._not(first.truth)]
        else:
            chosen = self._one_of(len(cases), guard)
        values = []
        for case, taken in zip(cases, chosen, strict=True):
            yield self._require(case.formula, taken, 0.0)
            values.append((yield self._lifting(case.value, taken)))
        if all(graph.is_constant(value) and math.isfinite(graph.data[value]) for value in values):
            return graph.add(*map(graph.multiply, values, chosen))
        lowers, uppers = zip(*map(self._ranges.of, values), strict=True)
        result = self._new(min(lowers), max(uppers), step=0.0)
        for value, taken in zip(values, chosen, strict=True):
            size = max(abs(end) for end in (0.0, *self._ranges.of(value)) if math.isfinite(end))
            self._switch(taken, graph.subtract(result, value), 0.0, 0.0, max(_EXACT, 1e-14 * size))
        return result


def _certain_rows(problem: Problem) -> list[Constraint]:
    """The rows, and the parts of the logic, that hold at every feasible point."""
    graph, rows = problem.graph, []
    for row in paced(problem.constraints):
        if row.logic is None:
            rows.append(row)
        elif row.logic.guard == graph.one:
            formula = row.logic.formula
            parts: Sequence[Formula] = [formula]
            if isinstance(formula, AtLeast) and graph.is_constant(formula.count):
                parts = (
                    formula.operands if graph.data[formula.count] == len(formula.operands) else ()
                )
            relations = (part for part in parts if isinstance(part, Relation))
            rows += (replace(row, body=r.body, lower=r.lower, upper=r.upper) for r in relations)
    return rows
