"""A problem as linear rows over more columns, each of which stands for a nonlinear term.

This takes the expressions apart. `columns.py` keeps the terms, and `estimators.py` bounds them.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.graph import Node
from pyomo_cbs.model.operators import CONCAVE, CONVEX, UNKNOWN, Op
from pyomo_cbs.model.problem import Constraint, Problem
from pyomo_cbs.relaxation import curvature
from pyomo_cbs.relaxation.columns import ONE, Affine, Columns, Form, add_to
from pyomo_cbs.relaxation.cones import Cones
from pyomo_cbs.relaxation.curvature import Hulls, sign_of

_MOST_DIAGONALISED = 120  # variables of a quadratic form; its eigenvectors are dense
# Looking up a member of an enum takes as long as the rest of a step.
_VARIABLE, _MULTIPLY, _POWER_OF = Op.VARIABLE, Op.MULTIPLY, Op.POWER_OF


class Lifting(Columns):
    """`integral` says which nodes of the problem are whole."""

    def __init__(self, problem: Problem, hulls: Hulls, integral: Callable[[Node], bool]) -> None:
        super().__init__(problem, hulls)
        self._integral = integral
        self._forms: dict[Node, Form] = {}
        self._operands: dict[Node, Affine] = {}
        self._cones = Cones(problem)
        self.objective = self._root(problem.objective, -math.inf, 0.0)
        for row in paced(problem.constraints):
            if not self._add_cone(row):
                self.rows.append((self._root(row.body, row.lower, row.upper), row.lower, row.upper))

    def _root(self, node: Node, lower: float, upper: float) -> Form:
        constant, linear, others = self.graph.split_linear(node)
        form = {ONE: constant, **linear}
        if len(others) > 1 and math.isinf(lower) != math.isinf(upper):
            self._take_quadratic(form, others, CONVEX if math.isinf(lower) else CONCAVE)
        self._prepare(others)
        for other, weight in others.items():
            add_to(form, self._forms[other], weight)
        return form

    def _prepare(self, nodes: Iterable[Node]) -> None:
        """Give these nonlinear nodes a form. Expressions may be too deep for recursion."""
        todo = list(nodes)
        while todo:
            if todo[-1] not in self._forms:
                try:
                    self._forms[todo[-1]] = self._term(todo[-1])
                except _NeedsForms as needs:
                    todo += needs.nodes
                    continue
            todo.pop()

    def _linear(self, node: Node) -> Form:
        constant, linear, others = self.graph.split_linear(node)
        if missing := [other for other in others if other not in self._forms]:
            raise _NeedsForms(missing)
        form = {ONE: constant, **linear}
        for other, weight in others.items():
            add_to(form, self._forms[other], weight)
        return form

    def _operand(self, node: Node) -> Affine:
        """A node in one column."""
        if self.graph.ops[node] is _VARIABLE:
            return Affine(self.graph.data[node])
        if node not in self._operands:
            form = self._linear(node)
            columns = [column for column, a in form.items() if a and column != ONE]
            if len(columns) == 1:
                affine = Affine(columns[0], form[columns[0]], form[ONE])
            else:
                affine = Affine(self._column(whole=node < self._old and self._integral(node)))
                self.definitions[affine.column] = form
            self._operands[node] = affine
            if affine.column >= len(self.problem.variables):
                self._add_source(node, affine)
        return self._operands[node]

    def _term(self, node: Node) -> Form:
        graph = self.graph
        op, operands, data = graph.ops[node], graph.operands[node], graph.data[node]
        if self._is_plain_product(node):  # as most terms of a large model are
            return self._product(Affine(graph.data[operands[0]]), Affine(graph.data[operands[-1]]))
        if op is Op.MULTIPLY and (form := self._perspective(*operands) or self._entropy(node)):
            return form
        if op in (Op.MULTIPLY, Op.DIVIDE, Op.SQRT, Op.POWER_OF) and (form := self._atom(node)):
            return form
        if op is Op.MULTIPLY or curvature.is_square(graph, node):
            return self._product(self._operand(operands[0]), self._operand(operands[-1]))
        if op is Op.DIVIDE and sign_of(self._hull(operands[1])):
            if graph.is_constant(operands[0]):
                return {self._reciprocal(operands[1]): graph.data[operands[0]]}
            return self._quotient(node)
        varying = {n: self._operand(n) for n in operands if not graph.is_constant(n)}
        lifted = [self._node(varying[n]) if n in varying else n for n in operands]
        shape = curvature.Shape({Op.MAX: CONVEX, Op.MIN: CONCAVE}.get(op, UNKNOWN), 0)
        if len(operands) == 1:
            shape = curvature.shape_of(op, data, self._hull(operands[0]))
        elif op is Op.POWER and graph.is_constant(operands[0]) and graph.data[operands[0]] > 0:
            shape = curvature.Shape(CONVEX, 1 if graph.data[operands[0]] > 1 else -1)
        arguments = [affine.column for affine in varying.values()]
        term = self._function(graph.make(op, *lifted, data=data), shape.curvature, arguments, node)
        if len(varying) == 1:
            term.direction = shape.direction * (
                1 if next(iter(varying.values())).factor > 0 else -1
            )
        return {term.column: 1.0}

    def _is_plain_product(self, node: Node) -> bool:
        """Of two variables, or of one with itself."""
        graph = self.graph
        ops, operands = graph.ops, graph.operands[node]
        is_product = ops[node] is _MULTIPLY or (ops[node] is _POWER_OF and graph.data[node] == 2)
        return is_product and ops[operands[0]] is ops[operands[-1]] is _VARIABLE

    def _quotient(self, node: Node) -> Form:
        """The divisor has one sign."""
        numerator, divisor = self.graph.operands[node]
        above, below = self._operand(numerator), self._operand(divisor)
        if above.column != below.column:
            return self._product(above, Affine(self._reciprocal(divisor)))
        # A saturation such as x / (k + x) is a constant plus a multiple of 1 / (k + x).
        multiple = int(np.sign(above.constant - above.factor / below.factor * below.constant))
        quotient = self.graph.make(Op.DIVIDE, self._node(above), self._node(below))
        bend = multiple * sign_of(self._hull(divisor)) * CONVEX
        term = self._function(quotient, bend, [above.column], node)
        term.direction = -multiple if below.factor > 0 else multiple
        return {term.column: 1.0}

    def _entropy(self, node: Node) -> Form | None:
        """A product of a term and the logarithm of a multiple of that term."""
        graph, operands = self.graph, self.graph.operands[node]
        for factor, logarithm in (operands, operands[::-1]):
            if graph.ops[logarithm] in (Op.LOG, Op.LOG10):
                outer, inner = self._operand(factor), self._operand(graph.operands[logarithm][0])
                if outer.column == inner.column and (
                    outer.constant * inner.factor == inner.constant * outer.factor
                ):
                    lifted = graph.make(graph.ops[logarithm], self._node(inner))
                    product = graph.multiply(self._node(outer), lifted)
                    bend = CONVEX if outer.factor * inner.factor > 0 else CONCAVE
                    return {self._function(product, bend, [outer.column], node).column: 1.0}
        return None

    def _reciprocal(self, node: Node) -> int:
        if node not in self.reciprocals:
            affine, sign = self._operand(node), sign_of(self._hull(node))
            inverse = self.graph.make(Op.DIVIDE, self.graph.one, self._node(affine))
            term = self._function(inverse, sign * CONVEX, [affine.column])
            term.direction = -1 if affine.factor > 0 else 1
            ends = (1 / end if end else sign * math.inf for end in self._hull(node))
            self.lower[term.column], self.upper[term.column] = sorted(ends)
            self.reciprocals[node] = term.column
        return self.reciprocals[node]

    def _atom(self, node: Node) -> Form | None:
        """A norm or a product of powers, whose curvature is lost if it is taken apart."""
        graph = self.graph
        if parts := curvature.norm_parts(graph, node):
            bases = [(weight, self._operand(base)) for base, weight in parts[1].items()]
            return {self._norm(parts[0], bases, node): 1.0}
        factor, powers = curvature.monomial(graph, node, self._hull) or (0.0, {})
        bend = curvature.monomial_curvature(powers, self._hull) if len(powers) > 1 else UNKNOWN
        if not bend:
            return None
        operands, product = {base: self._operand(base) for base in powers}, graph.one
        for base, affine in operands.items():
            product = graph.multiply(product, graph.power(self._node(affine), powers[base]))
        column = self._function(product, bend, (a.column for a in operands.values())).column
        self._add_source(node, Affine(column, factor))
        return {column: factor}

    def _norm(self, constant: float, bases: list[tuple[float, Affine]], source: Node | None) -> int:
        graph = self.graph
        squares = graph.sum([(c, graph.power(self._node(a), 2)) for c, a in bases], constant)
        arguments = (affine.column for _, affine in bases)
        column = self._function(graph.make(Op.SQRT, squares), CONVEX, arguments, source).column
        self.lower[column] = max(self.lower[column], math.sqrt(constant))
        return column

    def _perspective(self, a: Node, b: Node) -> Form | None:
        """scale * (a sum of functions of quotients by that scale), term by term."""
        graph = self.graph
        for scale, body in ((a, b), (b, a)):
            if graph.ops[body] is Op.VARIABLE or not self._hull(scale)[0] > 0:
                continue
            constant, linear, others = graph.split_linear(body)
            if not others or graph.split_linear(scale)[2]:
                continue
            bends = {
                other: curvature.perspective_curvature(graph, other, scale, self._hull)
                for other in others
                if not curvature.is_linear_over(graph, other, scale)
            }
            if not all(bends.values()):
                continue
            form = add_to({}, self._linear(scale), constant)
            for i, weight in linear.items():
                add_to(form, self._product(self._operand(scale), Affine(i)), weight)
            for other, weight in others.items():
                if other in bends:
                    part = graph.multiply(scale, other)
                    column = self._function(part, bends[other], graph.support([part])).column
                    add_to(form, {column: weight})
                else:
                    add_to(form, self._linear(graph.operands[other][0]), weight)
            return form
        return None

    def _take_quadratic(self, form: Form, others: dict[Node, float], bend: int) -> None:
        """Move a quadratic part that has the right curvature from the other terms to the form."""
        graph, part = self.graph, curvature.quadratic_part(self.graph, others)
        if part is None or all(map(self._is_binary, part.variables)):
            return
        # With a unit diagonal, the variables' units do not hide the small eigenvalues.
        sizes = np.sqrt(np.abs(part.matrix.diagonal()))
        if not sizes.all():
            return
        values, vectors = np.linalg.eigh(bend * part.matrix / np.outer(sizes, sizes))
        vectors = np.where(np.abs(vectors) > 1e-12, vectors, 0.0) * sizes[:, None]
        if not values[0] >= -1e-10 * values[-1]:
            return
        weighted = [(others.pop(node), node) for node in part.nodes]
        if len(part.variables) > _MOST_DIAGONALISED:
            add_to(form, {self._function(graph.sum(weighted), bend, part.variables).column: 1.0})
            return
        add_to(form, dict(zip(part.variables, part.linear.tolist(), strict=True)))
        form[ONE] += part.constant
        for value, vector in zip(values.tolist(), vectors.T.tolist(), strict=True):
            if value > 1e-10 * values[-1]:
                axis = self._axis(dict(zip(part.variables, vector, strict=True)))
                add_to(form, self._product(axis, axis), bend * value)

    def _axis(self, form: Form) -> Affine:
        """A form in the problem's variables, in one column."""
        graph, constant = self.graph, form.get(ONE, 0.0)
        terms = [(c, i) for i, c in form.items() if c and i != ONE]
        axis = self._operand(graph.sum(((c, graph.variable(i)) for c, i in terms), constant))
        if axis.column in self.definitions:
            ends = [sorted((c * self.lower[i], c * self.upper[i])) for c, i in terms]
            self.lower[axis.column], self.upper[axis.column] = (
                constant + sum(side) for side in zip(*ends, strict=True)
            )
        return axis

    def _add_cone(self, row: Constraint) -> bool:
        """Write a row as a limit on a norm, if it is a second-order cone."""
        if math.isinf(row.lower) == math.isinf(row.upper):
            return False
        others = self.graph.split_linear(row.body)[2]
        if not others or self._has_two_saddles(others):
            return False
        sign, limit = (1, row.upper) if math.isinf(row.lower) else (-1, row.lower)
        if self._add_rotated_cone(row.body, sign, limit):
            return True
        if (cone := self._cones.of_row(row.body, sign, limit)) is None:
            return False
        varying = [base for base in cone.bases if any(c for i, c in base.items() if i != ONE)]
        constant = sum(base[ONE] ** 2 for base in cone.bases if base not in varying)
        norm = self._norm(constant, [(1.0, self._axis(base)) for base in varying], None)
        self.rows.append((add_to({norm: 1.0}, cone.axis, -1.0), -math.inf, 0.0))
        return True

    def _has_two_saddles(self, terms: dict[Node, float]) -> bool:
        """Each product of variables of its own adds a negative eigenvalue, and a cone has one."""
        if len(terms) < 2 or not all(terms.values()) or not all(map(self._is_plain_product, terms)):
            return False
        return len({x for node in terms for x in self.graph.operands[node]}) == 2 * len(terms)

    def _add_rotated_cone(self, body: Node, sign: int, limit: float) -> bool:
        """The same for "a sum of squares <= y * z", where y and z may be equal, or nonlinear."""
        graph = self.graph
        constant, linear, others = graph.split_linear(body)
        constant = sign * (constant - limit)
        if linear or constant < 0 or not 0 < len(others) < 1000:
            return False
        squares, right = [], []
        for other, weight in others.items():
            factor, powers = curvature.monomial(graph, other, self._hull) or (0.0, {})
            weight, exponents = sign * weight * factor, sorted(powers.values())
            if weight > 0 and exponents == [2]:
                squares.append((weight, min(powers)))
            elif weight < 0 and exponents in ([2], [1, 1]):
                right.append((-weight, min(powers), max(powers)))
            else:
                return False
        if len(right) != 1 or not (squares or constant):
            return False
        weight, y, z = right[0]
        if not (side := sign_of(self._hull(y))) or sign_of(self._hull(z)) != side:
            return False
        # 4 y z = (y + z)**2 - (y - z)**2
        squares = [(4 * c / weight, base) for c, base in squares]
        squares += [(1.0, graph.subtract(y, z))] * (y != z)
        self._prepare(
            n for base in (y, z, *(b for _, b in squares)) for n in graph.split_linear(base)[2]
        )
        norm = self._norm(4 * constant / weight, [(c, self._operand(b)) for c, b in squares], None)
        form = add_to(add_to({norm: 1.0}, self._linear(y), -side), self._linear(z), -side)
        self.rows.append((form, -math.inf, 0.0))
        return True


class _NeedsForms(Exception):
    def __init__(self, nodes: list[Node]) -> None:
        self.nodes = nodes
