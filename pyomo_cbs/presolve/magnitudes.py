"""Estimates how large a problem's variables and rows are, from its numbers alone.

The terms of a sum tend to be alike in size, the argument of an exponential is near 1, and a
variable is near its bounds and its start. In logarithms these are linear equations, as in Curtis
and Reid's scaling of a matrix. Their fit changes with the units just as the true sizes do.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.formulas import Relation
from pyomo_cbs.model.graph import Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Problem, Variable

# The binary logarithm of a size: a constant, and multiples of the unknowns.
_Form = tuple[float, dict[int, float]]
_ONE: _Form = 0.0, {}

_ALIKE = frozenset({Op.MIN, Op.MAX, Op.ABS, Op.FLOOR, Op.CEIL, Op.SELECT})
_COMPARISONS = frozenset({Op.LESS, Op.LESS_EQUAL, Op.EQUAL})
# The weights of the evidence, beside 1 for a term of a sum.
_OF_OBJECTIVE, _OF_ARGUMENT, _OF_START = 0.3, 1.0, 0.7
_OF_RANGE, _OF_BOUND, _OF_NOTHING = 0.7, 0.3, 1e-4
_OUTLIER = 3.0  # binary orders; evidence further off, such as a big-M, counts less and less
_NO_BOUND = 1e15  # people write such a number for infinity
_FITS = 4
_DENSE = 250  # unknowns


class Magnitudes:
    """`variables` and `rows` are binary logarithms."""

    def __init__(self, problem: Problem, rows: Sequence[Relation]) -> None:
        self._problem, self._graph = problem, problem.graph
        self._unknowns = len(problem.variables)
        self._forms: dict[Node, _Form | None] = {}
        self._equations: list[tuple[_Form, int, float]] = []  # each equals an unknown, or -1 for 0
        splits = [self._graph.split_linear(row.body) for row in paced(rows)]
        whole = self._graph.split_linear(problem.objective)
        self._learn([node for _, _, others in (whole, *splits) for node in others])
        self._balance(self._terms(*whole[1:]), _OF_OBJECTIVE)
        terms = [self._row(row, *split) for row, split in zip(paced(rows), splits, strict=True)]
        for index, variable in enumerate(paced(problem.variables)):
            if not variable.discrete:
                self._observe(index, problem.start[index], _OF_START)
                self._observe(index, *_from_bounds(variable))
        fit = self._fit()
        for index, variable in enumerate(problem.variables):
            least, most = _sizes_within(variable)
            fit[index] = min(max(fit[index], _log(least)), _log(most)) if most > 0 else 0.0
        self.variables = fit[: len(problem.variables)]
        self.rows = [
            max((c + sum(a * fit[k] for k, a in form.items()) for c, form in own), default=0.0)
            for own in paced(terms)
        ]

    def _observe(self, index: int, size: float, weight: float) -> None:
        if 0 < abs(size) < math.inf:
            self._equations.append(((_log(size), {}), index, weight))

    def _learn(self, roots: list[Node]) -> None:
        """Find the form of each nonlinear term."""
        graph, forms = self._graph, self._forms
        nodes = graph.reachable(roots)
        wanted = {o for n in nodes if graph.ops[n] is not Op.SUM for o in graph.operands[n]}
        for node in paced(nodes):
            if graph.ops[node] is not Op.SUM or node in wanted:
                forms[node] = self._form(node)

    def _form(self, node: Node) -> _Form | None:
        """None for what is always 0."""
        graph = self._graph
        op, data = graph.ops[node], graph.data[node]
        if op is Op.CONSTANT:
            return _constant(data)
        if op is Op.VARIABLE:
            return self._variable(data)
        if op is Op.SUM:
            constant, linear, others = graph.split_linear(node)
            return self._balance([*self._terms(linear, others), _constant(constant)], 1.0)
        operands = [self._forms[operand] for operand in graph.operands[node]]
        if op in _ALIKE or op in _COMPARISONS:
            common = self._balance(operands[op is Op.SELECT :], 1.0)
            return common if op in _ALIKE else _ONE
        if op is Op.CALL:
            self._unknowns += 1
            return 0.0, {self._unknowns - 1: 1.0}
        if op is Op.TABLE:
            return _constant(max((abs(x) for x in data if x == x), default=0.0))
        first, last = operands[0] or _ONE, operands[-1] or _ONE
        if op is Op.MULTIPLY or op is Op.DIVIDE:
            return _combined(first, 1.0, last, 1.0 if op is Op.MULTIPLY else -1.0)
        if op is Op.POWER_OF or op is Op.SQRT:
            return _combined(first, 0.5 if op is Op.SQRT else data, _ONE, 0.0)
        self._equations += [(form, -1, _OF_ARGUMENT) for form in operands if form and form[1]]
        return _ONE

    def _variable(self, index: int) -> _Form:
        variable = self._problem.variables[index]
        if not variable.discrete:
            return 0.0, {index: 1.0}
        least, most = _sizes_within(variable)
        least = least or variable.step or min(filter(None, map(abs, variable.catalogue)), default=1)
        return (_log(least) + _log(min(max(most, least), 1e3 * least))) / 2, {}

    def _terms(self, linear: dict[int, float], others: dict[Node, float]) -> list[_Form | None]:
        pairs = [(a, self._variable(index)) for index, a in linear.items()]
        pairs += [(a, form) for node, a in others.items() if (form := self._forms[node])]
        return [(form[0] + _log(a), form[1]) for a, form in pairs if 0 < abs(a) < math.inf]

    def _balance(self, terms: Sequence[_Form | None], weight: float) -> _Form | None:
        """Take the terms to be alike, and give their common size."""
        forms = [form for form in terms if form]
        if len(forms) < 2 or not any(form[1] for form in forms):
            return max(forms, key=lambda form: form[0], default=None)
        self._equations += [(form, self._unknowns, weight) for form in forms]
        self._unknowns += 1
        return 0.0, {self._unknowns - 1: 1.0}

    def _row(
        self, row: Relation, constant: float, linear: dict[int, float], others: dict[Node, float]
    ) -> list[_Form]:
        """The terms by the largest of which the row is judged."""
        terms = [form for form in self._terms(linear, others) if form]
        limits = {abs(limit - constant) for limit in (row.lower, row.upper)}
        limit = _constant(max((x for x in limits if x < math.inf), default=0.0))
        continuous = [form for form in terms if form[1]]
        if not continuous:
            return [min(terms, key=lambda form: form[0])] if terms else []
        fixed = [form for form in (*terms, limit) if form and not form[1]]
        # Of a big-M and its limit, it is what they leave of each other that counts.
        if len(fixed) > 1:
            sizes = sorted(form[0] for form in fixed)
            left = 2 ** sizes[-1] - 2 ** sizes[-2]
            fixed = [(min(sizes[0], _log(left)) if left > 1e-13 * 2 ** sizes[-1] else sizes[0], {})]
        self._balance([*continuous, *fixed], 1.0)
        return continuous

    def _fit(self) -> list[float]:
        equations, size = self._equations, self._unknowns
        entries = [
            (number, unknown, a)
            for number, ((_, form), common, _) in enumerate(paced(equations))
            for unknown, a in (*form.items(), (common, -1.0))
            if unknown >= 0
        ]
        if not entries:
            return [0.0] * size
        numbers, unknowns, values = (np.array(column) for column in zip(*entries, strict=True))
        right = -np.array([form[0] for form, _, _ in equations])
        weights = np.array([weight for _, _, weight in equations])
        return fit_logarithms(Equations(numbers, unknowns, values, right, weights), size).tolist()


class Equations(NamedTuple):
    """A sparse matrix by its entries, with a right side and a weight for each of its rows."""

    numbers: np.ndarray
    unknowns: np.ndarray
    values: np.ndarray
    right: np.ndarray
    weights: np.ndarray


def fit_logarithms(equations: Equations, size: int) -> np.ndarray:
    """Least squares, weighed anew so that it comes near the least sum of distances."""
    numbers, unknowns, values, right, weights = equations
    given = weights
    if size <= _DENSE and len(right) <= 10 * _DENSE:
        matrix = np.zeros((len(right), size))
        np.add.at(matrix, (numbers, unknowns), values)

        def solve(weights: np.ndarray, start: np.ndarray) -> np.ndarray:
            weighted = matrix.T * weights
            normal = weighted @ matrix + _OF_NOTHING * np.eye(size)
            return np.linalg.solve(normal, weighted @ right)
    else:
        from scipy import sparse  # it loads slowly
        from scipy.sparse.linalg import LinearOperator, cg

        matrix = sparse.csr_array((values, (numbers, unknowns)), (len(right), size))
        transposed, squares = matrix.T.tocsr(), matrix.power(2).T

        def solve(weights: np.ndarray, start: np.ndarray) -> np.ndarray:
            normal = LinearOperator(
                (size, size), lambda x: transposed @ (weights * (matrix @ x)) + _OF_NOTHING * x
            )
            diagonal = sparse.diags_array(1 / (squares @ weights + _OF_NOTHING))
            target = transposed @ (weights * right)
            return cg(normal, target, start, rtol=1e-4, maxiter=100, M=diagonal)[0]

    fit = np.zeros(size)
    for _ in range(_FITS):
        fit = solve(weights, fit)
        weights = given / np.maximum(np.abs(matrix @ fit - right) / _OUTLIER, 1.0)
    return fit


def _log(size: float) -> float:
    return math.log2(abs(size)) if size else -math.inf


def _constant(value: float) -> _Form | None:
    return (_log(value), {}) if 0 < abs(value) < math.inf else None


def _combined(first: _Form, a: float, second: _Form, b: float) -> _Form:
    form = {unknown: a * c for unknown, c in first[1].items()}
    for unknown, c in second[1].items():
        form[unknown] = form.get(unknown, 0.0) + b * c
    return a * first[0] + b * second[0], form


def _sizes_within(variable: Variable) -> tuple[float, float]:
    """The least and the largest absolute value."""
    lower, upper = variable.lower, variable.upper
    return max(lower, -upper, 0.0), max(abs(lower), abs(upper))


def _from_bounds(variable: Variable) -> tuple[float, float]:
    """A size, and its weight."""
    least, most = _sizes_within(variable)
    if most >= _NO_BOUND and least < 1e-3 * most:
        nearer = min(abs(variable.lower), abs(variable.upper))
        return nearer if nearer < _NO_BOUND else 0.0, _OF_BOUND
    if least > 1e-3 * most:
        return math.sqrt(least) * math.sqrt(most), 2 * _OF_RANGE
    return most / 8, _OF_RANGE
