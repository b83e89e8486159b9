"""Linear rows over a growing set of columns.

The columns are a problem's variables, then nonlinear terms and their operands. A term is the
product of two columns, or a function of some columns whose curvature may be known.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_cbs.backends.highs import Rows
from pyomo_cbs.intervals.arithmetic import Interval
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import CONVEX
from pyomo_cbs.model.problem import Problem
from pyomo_cbs.relaxation.curvature import Hulls, sign_of

ONE = -1  # the key of a form's constant
Form = dict[int, float]  # coefficients by column
_WIDEST_EXPANDED = 63  # an integer factor with no more range than this is written in binary
_LONGEST_CATALOGUE = 200  # that gets a binary for each member; a longer one is relaxed


class Affine(NamedTuple):
    """factor * column + constant."""

    column: int
    factor: float = 1.0
    constant: float = 0.0


@dataclass
class Function:
    """A column that equals a node of the lifted graph, whose variables are the columns."""

    column: int
    node: Node
    curvature: int
    arguments: list[int]
    direction: int = 0  # for one argument: 1 if it rises with it, -1 if it falls


def add_to(form: Form, other: Mapping[int, float], factor: float = 1.0) -> Form:
    for column, coefficient in other.items():
        form[column] = form.get(column, 0.0) + factor * coefficient
    return form


class Columns:
    """`hulls` gives the range of each node of the problem."""

    def __init__(self, problem: Problem, hulls: Hulls) -> None:
        self.problem, self._hulls = problem, hulls
        self.graph: Graph = problem.graph.copy()
        self._old = len(self.graph)  # the nodes that have hulls
        self.lower = [variable.lower for variable in problem.variables]
        self.upper = [variable.upper for variable in problem.variables]
        self.integer = [bool(variable.step) for variable in problem.variables]
        self.whole = self.integer.copy()  # also the columns that are whole by their definition
        self.products: dict[tuple[int, int], int] = {}  # the column of each pair of factors
        self.functions: list[Function] = []
        self.definitions: dict[int, Form] = {}  # the columns that equal a form
        # A node of the problem that each operand's column can be computed and bounded from.
        self.sources: dict[Node, Affine] = {}
        self.reciprocals: dict[Node, int] = {}  # the column of 1 / node
        self.objective: Form = {ONE: 0.0}
        self.rows: list[tuple[Form, float, float]] = []
        self._squares: dict[int, int] = {}
        self._bits: dict[int, Form] = {}
        for column, variable in enumerate(problem.variables):
            if 0 < len(variable.catalogue) <= _LONGEST_CATALOGUE:
                self._choose_member(column, variable.catalogue)

    @property
    def size(self) -> int:
        return len(self.lower)

    def matrix(self) -> Rows:
        """The problem's rows, and the definitions."""
        rows = self.rows + [({c: -1.0} | form, 0.0, 0.0) for c, form in self.definitions.items()]
        lengths = [len(form) for form, *_ in rows]
        columns = np.fromiter((c for form, *_ in rows for c in form), np.int64)
        values = np.fromiter((a for form, *_ in rows for a in form.values()), float)
        places = np.repeat(np.arange(len(rows)), lengths), columns % (self.size + 1)
        whole = sparse.csr_array((values, places), (len(rows), self.size + 1))
        whole.eliminate_zeros()
        constants = whole[:, [self.size]].toarray().ravel()
        lower, upper = np.array([limits for _, *limits in rows], float).reshape(-1, 2).T
        return Rows(whole[:, : self.size], lower - constants, upper - constants)

    def sides(self) -> tuple[np.ndarray, np.ndarray]:
        """Which columns the rows press down, and so need estimators below; and which up."""
        pressed = np.zeros((2, self.size), bool)
        links: dict[int, list[tuple[int, int]]] = defaultdict(list)  # to operands, with a direction
        for form, lower, upper in [(self.objective, -math.inf, 0.0), *self.rows]:
            for column, a in form.items():
                if column >= len(self.problem.variables) and a:
                    pressed[int(a < 0), column] |= upper < math.inf
                    pressed[int(a > 0), column] |= lower > -math.inf
        for column, form in self.definitions.items():
            links[column] = [(c, 1 if a > 0 else -1) for c, a in form.items() if a and c != ONE]
        for (u, v), column in self.products.items():
            pairs = (u, v), (v, u)
            links[column] = [(p, sign_of((self.lower[q], self.upper[q]))) for p, q in pairs]
        for term in self.functions:
            links[term.column] = [(argument, term.direction) for argument in term.arguments]
        for column in sorted(links, reverse=True):  # operands come before their users
            down, up = pressed[:, column].tolist()
            for operand, direction in links[column]:
                if operand >= len(self.problem.variables):
                    pressed[0, operand] |= (down and direction >= 0) or (up and direction <= 0)
                    pressed[1, operand] |= (up and direction >= 0) or (down and direction <= 0)
        return pressed[0], pressed[1]

    def _hull(self, node: Node) -> Interval:
        return self._hulls(node) if node < self._old else (-math.inf, math.inf)

    def _column(self, hull: Interval = (-math.inf, math.inf), whole: bool = False) -> int:
        self.lower.append(hull[0])
        self.upper.append(hull[1])
        self.integer.append(False)
        self.whole.append(whole)
        return self.size - 1

    def _binary(self) -> int:
        column = self._column((0.0, 1.0), whole=True)
        self.integer[column] = True
        return column

    def _choose_member(self, column: int, members: Iterable[float]) -> None:
        form = {self._binary(): member for member in members}
        self.rows += [(dict.fromkeys(form, 1.0), 1.0, 1.0), (form | {column: -1.0}, 0.0, 0.0)]

    def _is_binary(self, column: int) -> bool:
        return self.whole[column] and self.upper[column] - self.lower[column] <= 1

    def _add_source(self, node: Node, affine: Affine) -> None:
        self.sources[node], column = affine, affine.column
        lower, upper = sorted((end - affine.constant) / affine.factor for end in self._hull(node))
        self.lower[column] = max(self.lower[column], lower)
        self.upper[column] = min(self.upper[column], upper)

    def _node(self, affine: Affine) -> Node:
        return self.graph.scale(affine.factor, self.graph.variable(affine.column), affine.constant)

    def _function(
        self, node: Node, bend: int, arguments: Iterable[int], source: Node | None = None
    ) -> Function:
        self.functions.append(Function(self._column(), node, bend, sorted(set(arguments))))
        if source is not None:
            self._add_source(source, Affine(self.size - 1))
        return self.functions[-1]

    def _product(self, a: Affine, b: Affine) -> Form:
        form = {ONE: a.constant * b.constant}
        if b.constant:
            add_to(form, {a.column: a.factor * b.constant})
        if a.constant:
            add_to(form, {b.column: b.factor * a.constant})
        return add_to(form, self._columns_product(a.column, b.column), a.factor * b.factor)

    def _columns_product(self, u: int, v: int) -> Form:
        if u == v:
            if self._is_binary(u):
                least, most = self.lower[u], self.upper[u]
                return {u: least + most, ONE: -least * most}
            return {self._square(u): 1.0}
        width, narrow, other = min(
            (self.upper[p] - self.lower[p] if self.integer[p] else math.inf, p, q)
            for p, q in ((u, v), (v, u))
        )
        bounded = math.isfinite(self.upper[other] - self.lower[other])
        if 1 < width <= _WIDEST_EXPANDED and bounded and not self._is_binary(other):
            form: Form = {}  # the estimators of a product are exact where a factor is binary
            for bit, weight in self._in_binary(narrow).items():
                add_to(
                    form, {other: 1.0} if bit == ONE else self._columns_product(bit, other), weight
                )
            return form
        pair = min(u, v), max(u, v)
        if pair not in self.products:
            self.products[pair] = self._column(whole=self.whole[u] and self.whole[v])
        return {self.products[pair]: 1.0}

    def _square(self, column: int) -> int:
        if column not in self._squares:
            square = self.graph.power(self.graph.variable(column), 2)
            term = self._function(square, CONVEX, [column])
            term.direction = sign_of((self.lower[column], self.upper[column]))
            self._squares[column], self.lower[term.column] = term.column, 0.0
        return self._squares[column]

    def _in_binary(self, column: int) -> Form:
        if column not in self._bits:
            form = self._bits[column] = {ONE: self.lower[column]}
            for place in range(int(self.upper[column] - self.lower[column]).bit_length()):
                form[self._binary()] = 2.0**place
            self.rows.append((form | {column: -1.0}, 0.0, 0.0))
        return self._bits[column]
