"""Rewrites a problem over continuous, integer and catalogue variables alone, without SOS."""

import math
import operator
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Constraint, Problem, Reduction, SpecialOrderedSet, Variable
from pyomo_cbs.rewriting.binaries import has_logic, with_binaries
from pyomo_cbs.rewriting.tables import with_sorted_tables
from pyomo_cbs.rewriting.zeros import off_the_zeros_of_logarithms

_TINY_ARGUMENT = 1e-10


def standardise(problem: Problem, relaxable: bool) -> Reduction:
    """With `relaxable`, an SOS becomes binaries and rows, which a relaxation can work with.

    Otherwise an integer selects the members that may be nonzero. Then every sample meets the set.
    Logic becomes binaries and rows either way: see `with_binaries`.
    """
    reduction = off_the_zeros_of_logarithms(problem)
    if has_logic(problem):
        reduction = reduction.then(with_binaries(problem, relaxable))
    reduction = reduction.then(_with_plain_variables(reduction.problem, relaxable))
    reduction = reduction.then(with_sorted_tables(reduction.problem))
    if all(variable.unit == 1 for variable in problem.variables):
        return reduction
    return reduction.then(_in_units(reduction.problem))


class _WithRootsInUnits(Graph):
    """Magnifies a root's tiny argument, as its derivative is cut off near 0 at a fixed distance."""

    typical: Sequence[float] = ()  # a point; without one, this is a plain graph

    def make(self, op: Op, *operands: Node, data: Any = None) -> Node:
        exponent = 0.5 if op is Op.SQRT else data if op is Op.POWER_OF else 1.0
        if self.typical and exponent % 1 and 0 < exponent < 2:
            (size,) = evaluate(self, operands, self.typical)
            if 1e-100 < abs(size) < _TINY_ARGUMENT:
                factor = 4.0 ** round(-math.log(abs(size), 4))
                root = super().make(op, self.scale(factor, operands[0]), data=data)
                return self.scale(factor**-exponent, root)
        return super().make(op, *operands, data=data)


def _in_units(problem: Problem) -> Reduction:
    graph, units = _WithRootsInUnits(), [variable.unit for variable in problem.variables]
    originals = [graph.scale(unit, graph.variable(i)) for i, unit in enumerate(units)]
    variables = [
        v if v.unit == 1 else Variable(v.name, v.lower / v.unit, v.upper / v.unit)
        for v in problem.variables
    ]
    start = list(map(operator.truediv, problem.start, units))
    graph.typical = [v.nearest(1 + math.sin(i + 1) / 2) for i, v in enumerate(variables)]
    scaled = problem.substituted(graph, originals, variables, start)
    graph.typical = []
    return Reduction(scaled, lambda point: list(map(operator.mul, point, units)))


def _with_plain_variables(problem: Problem, relaxable: bool) -> Reduction:
    if not problem.ordered_sets and all(map(_is_standard, problem.variables)):
        return Reduction(problem, list)
    form = _Form(problem)
    for group in problem.ordered_sets:
        (form.add_binaries if relaxable else form.add_selector)(group)
    standard = problem.substituted(form.graph, form.originals, form.variables, form.start)

    def expand(point: Sequence[float]) -> list[float]:
        values = evaluate(form.graph, form.originals, point)
        return [v.nearest(x) for v, x in zip(problem.variables, values, strict=True)]

    return Reduction(replace(standard, constraints=[*standard.constraints, *form.rows]), expand)


def _is_standard(variable: Variable) -> bool:
    return not variable.pieces and (variable.step, variable.origin) in ((0, 0), (1, 0))


class _Form:
    """The new variables and rows, and each original variable as a node over them."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.graph = Graph()
        self.variables: list[Variable] = []
        self.start: list[float] = []
        self.rows: list[Constraint] = []
        pairs = zip(problem.variables, problem.start, strict=True)
        self.originals = [self._original(variable, start) for variable, start in pairs]
        self._point = problem.start_point()
        self._implied = _implied_upper_bounds(problem) if problem.ordered_sets else {}

    def _new(self, variable: Variable, start: float) -> Node:
        self.variables.append(variable)
        self.start.append(start)
        return self.graph.variable(len(self.variables) - 1)

    def _original(self, variable: Variable, start: float) -> Node:
        graph, name = self.graph, variable.name
        if _is_standard(variable):
            return self._new(variable, start)
        if variable.step:
            lower, upper, count = (
                round((x - variable.origin) / variable.step, 0)
                for x in (variable.lower, variable.upper, start)
            )
            steps = self._new(Variable(name, lower, upper, step=1.0), count)
            return graph.scale(variable.step, steps, variable.origin)
        lowers, uppers = zip(*variable.pieces, strict=True)
        holding = next((i for i, (a, b) in enumerate(variable.pieces) if a <= start <= b), math.nan)
        piece = self._new(Variable(f"piece of {name}", 0, len(lowers) - 1, step=1.0), holding)
        free = self._new(replace(variable, pieces=()), start)
        raised = graph.make(Op.MAX, free, graph.make(Op.TABLE, piece, data=lowers))
        return graph.make(Op.MIN, raised, graph.make(Op.TABLE, piece, data=uppers))

    def _first_window(self, group: SpecialOrderedSet) -> int:
        """The place of the adjacent members that hold most of the start."""
        sizes = [abs(x) for x in evaluate(self.problem.graph, group.members, self._point)]
        windows = range(len(sizes) - group.level + 1)
        return max(windows, key=lambda first: sum(sizes[first : first + group.level]))

    def _member(self, member: Node) -> tuple[Node, float, float]:
        """The member and its bounds, in its unit."""
        source = self.problem.graph
        if source.is_constant(member):
            value = source.data[member]
            return self.graph.constant(value), value, value
        index = source.data[member]
        variable = self.problem.variables[index]
        upper, factor = min(variable.upper, self._implied.get(index, math.inf)), 1 / variable.unit
        return (
            self.graph.scale(factor, self.originals[index]),
            factor * variable.lower,
            factor * upper,
        )

    def _exempt(self, group: SpecialOrderedSet) -> Node:
        """1 where the set lies in a disjunct that is off, and else 0."""
        if group.guard is None:
            return self.graph.zero
        (guard,) = self.problem.graph.substitute([group.guard], self.originals, self.graph)
        return self.graph.scale(-1, guard, 1)

    def _require(self, group: SpecialOrderedSet, body: Node, lower: float, upper: float) -> None:
        self.rows.append(Constraint(group.name, body, lower, upper, group.tolerance))

    def add_selector(self, group: SpecialOrderedSet) -> None:
        graph, source = self.graph, self.problem.graph
        last = len(group.members) - group.level
        if last <= 0:
            return
        first = self._new(Variable(group.name, 0, last, step=1.0), self._first_window(group))
        exempt = self._exempt(group)
        for place, member in enumerate(group.members):
            allowed = graph.multiply(
                graph.make(Op.LESS_EQUAL, first, graph.constant(place)),
                graph.make(Op.LESS, graph.constant(place - group.level), first),
            )
            allowed = graph.add(allowed, exempt)
            node, index = self._member(member)[0], source.data[member]
            if source.is_constant(member) or self.problem.variables[index].nearest(0.0):
                self._require(group, graph.make(Op.SELECT, allowed, graph.zero, node), 0.0, 0.0)
            else:
                self.originals[index] = graph.make(
                    Op.SELECT, allowed, self.originals[index], graph.zero
                )

    def add_binaries(self, group: SpecialOrderedSet) -> None:
        graph = self.graph
        count = len(group.members) - group.level + 1
        if count <= 1:
            return
        exempt, chosen = self._exempt(group), self._first_window(group)
        windows = [
            self._new(Variable(f"{group.name}[{i}]", 0, 1, step=1.0), float(i == chosen))
            for i in range(count)
        ]
        self._require(group, graph.add(*windows, exempt), 1.0, 1.0)
        for place, member in enumerate(group.members):
            allowed = graph.add(*windows[max(place - group.level + 1, 0) : place + 1], exempt)
            node, lower, upper = self._member(member)
            if math.isinf(upper - lower):
                self._require(group, graph.multiply(node, graph.scale(-1, allowed, 1)), 0.0, 0.0)
                continue
            if upper > 0:
                self._require(group, graph.sum([(1, node), (-upper, allowed)]), -math.inf, 0.0)
            if lower < 0:
                self._require(group, graph.sum([(1, node), (-lower, allowed)]), 0.0, math.inf)


def _implied_upper_bounds(problem: Problem) -> dict[int, float]:
    """Bounds from rows of nonnegative terms, such as the weights of a Piecewise that sum to 1."""
    implied: dict[int, float] = {}
    for row in problem.constraints:
        constant, linear, others = problem.graph.split_linear(row.body)
        for sign, limit in ((1, row.upper), (-1, row.lower)):
            positive = (sign * a > 0 and problem.variables[i].lower >= 0 for i, a in linear.items())
            if math.isfinite(limit) and not others and all(positive):
                room = sign * (limit - constant) + row.tolerance
                for index, coefficient in linear.items():
                    implied[index] = min(room / abs(coefficient), implied.get(index, math.inf))
    return implied
