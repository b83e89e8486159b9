"""The exact part of a problem: its rows, with a further variable for each output of a black box."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_cbs.codegen.functions import Evaluator, Functions
from pyomo_cbs.codegen.program import Program, Runner, program_of
from pyomo_cbs.model.computable import computable
from pyomo_cbs.model.features import Features
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Problem, Variable
from pyomo_cbs.rewriting.tables import table_index
from pyomo_cbs.search.core.functions import searched_tolerance

_DENSE_OUTPUTS = 100  # the slopes by more outputs are a sparse matrix


def _with_outputs_as_variables(problem: Problem) -> Problem:
    """The problem with a last variable for each of its `calls`."""
    graph, size = problem.graph.copy(), len(problem.variables)
    given = {call: graph.variable(size + number) for number, call in enumerate(problem.calls)}
    outputs = [Variable(f"output {k}", -math.inf, math.inf) for k in given]
    start = [*problem.start, *[math.nan] * len(outputs)]
    plain = Problem(
        graph, [*problem.variables, *outputs], problem.objective, problem.constraints, start
    )
    return _with_roots(plain, graph.replaced(problem.roots, given))


def _with_roots(problem: Problem, roots: Sequence[Node]) -> Problem:
    pairs = zip(problem.constraints, roots[1:], strict=True)
    return replace(problem, objective=roots[0], constraints=[replace(r, body=b) for r, b in pairs])


def _tables(graph: Graph, roots: Sequence[Node], variables: Sequence[Variable]) -> list[Node]:
    """Those that an integer indexes, and that have no gaps."""
    tables = (node for node in graph.reachable(roots) if graph.ops[node] is Op.TABLE)
    indices = ((node, table_index(graph, graph.operands[node][0])) for node in tables)
    indexed = (node for node, index in indices if index and variables[index[0]].step)
    return [n for n in indexed if len(graph.data[n]) > 1 and math.isfinite(sum(graph.data[n]))]


def interpolated(graph: Graph, roots: Sequence[Node], variables: Sequence[Variable]) -> list[Node]:
    """The roots with straight lines between the rows of tables, so that indices may be relaxed."""
    given = {}
    for table in _tables(graph, roots, variables):
        (index,), entries = graph.operands[table], graph.data[table]
        row, rises = graph.make(Op.FLOOR, index), np.diff(entries).tolist()
        slope = graph.make(Op.TABLE, row, data=(*rises, rises[-1]))
        rise = graph.multiply(slope, graph.subtract(index, row))
        given[table] = graph.add(graph.make(Op.TABLE, row, data=entries), rise)
    return graph.replaced(roots, given)


class Algebra:
    """Row 0 of its values is the objective, and the constraints' bodies follow."""

    def __init__(self, source: Problem) -> None:
        self.source, self.size, graph = source, len(source.variables), source.graph.copy()
        self.problem, self.outputs = _with_outputs_as_variables(source), len(source.calls)
        own, roots = self.problem.graph, self.problem.roots
        self._relaxed = _with_roots(self.problem, interpolated(own, roots, self.problem.variables))
        self.inputs = np.array(source.box_inputs, np.int64)  # that the boxes depend on
        self.is_input = np.isin(np.arange(self.size), self.inputs)
        calls = ((graph.data[call], graph.operands[call]) for call in source.calls)
        names = {
            node
            for external, operands in calls
            if external.names
            for place, node in zip(external.positions, operands, strict=True)
            if place in external.names
        }
        # The variables whose names go to a box, for which no table says which are alike.
        self.unordered = np.isin(np.arange(self.size), graph.support(names))
        self._aim: np.ndarray | None = None
        rows = source.constraints
        self.lower = np.array([row.lower for row in rows], float)
        self.upper = np.array([row.upper for row in rows], float)
        self._tolerances = np.array(list(map(searched_tolerance, rows)), float)
        self.cheap = ~np.array(source.costly_rows, bool)
        self._values = Runner(program_of(self._relaxed, self._relaxed.roots), 0)
        self._needed = Runner(program_of(source, source.roots), 0)
        self._outputs = Runner(Program(graph, computable(graph, source.calls, source.variables)), 0)

    def aimed(self, weights: np.ndarray, upper: np.ndarray) -> "Algebra":
        """With a weighted sum of the values as its objective, and other upper limits."""
        twin = copy.copy(self)
        twin._aim, twin.upper, twin._evaluator = weights, upper, self._evaluator
        twin.rigid = self.rigid
        return twin

    def stated(self) -> Problem:
        """`problem`, as it is aimed."""
        if self._aim is None:
            return self.problem
        problem, terms = self.problem, zip(self._aim.tolist(), self.problem.roots, strict=True)
        objective = problem.graph.sum(term for term in terms if term[0])
        pairs = zip(problem.constraints, self.upper.tolist(), strict=True)
        rows = [replace(row, upper=upper) for row, upper in pairs]
        return replace(problem, objective=objective, constraints=rows)

    def call(self, point: np.ndarray) -> None:
        """Ask for the outputs that the branches taken at a point need."""
        self._needed.evaluate(point[None])

    def known_outputs(self, points: np.ndarray) -> np.ndarray:
        with self.source.gate.refused():
            return self._outputs.evaluate(points)

    def values(self, points: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        values = self._values.evaluate(np.hstack([points, outputs]))
        if self._aim is not None:
            values[:, 0] = values @ self._aim
        return values

    def misses(self, values: np.ndarray) -> np.ndarray:
        """By point and constraint: 0 within the tolerance, and infinite where it is undefined."""
        bodies = values[..., 1:]
        misses = np.maximum(self.lower - bodies, bodies - self.upper)
        return np.where(misses <= self._tolerances, 0.0, np.where(misses > 0, misses, math.inf))

    def cheap_violations(self, points: np.ndarray) -> np.ndarray:
        """Above 0 where a point is ruled out without a call."""
        if not self.cheap.any():
            return np.zeros(len(points))
        unknown = np.full((len(points), self.outputs), math.nan)
        return self.misses(self.values(points, unknown))[:, self.cheap].sum(axis=1)

    @cached_property
    def rigid(self) -> np.ndarray:
        """The discrete variables that cannot take values between their members."""
        problem, graph = self.problem, self.problem.graph
        tables = _tables(graph, problem.roots, problem.variables)
        roots = graph.replaced(problem.roots, {node: graph.operands[node][0] for node in tables})
        features = Features(_with_roots(problem, roots))
        return self.unordered if features.relaxable else features.discrete[: self.size]

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(Functions(self._relaxed, range(len(self.problem.variables))))

    def linearised(
        self, point: np.ndarray, outputs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Any]:
        """The values, and their Jacobians by the variables and by the outputs."""
        evaluator, size, count = self._evaluator, self.size, 1 + len(self.lower)
        evaluator.point[:size], evaluator.point[size:] = point, outputs
        rows, columns = evaluator.functions.rows, evaluator.functions.columns
        values, slopes = evaluator.values().copy(), evaluator.jacobian()
        if self._aim is not None:
            values[0], kept, mixed = self._aim @ values, rows > 0, self._aim[rows] != 0
            slopes = np.append(slopes[kept], (slopes * self._aim[rows])[mixed])
            rows, columns = (
                np.append(rows[kept], 0 * rows[mixed]),
                np.append(columns[kept], columns[mixed]),
            )
        width = size + self.outputs * (self.outputs <= _DENSE_OUTPUTS)
        is_dense = columns < width
        dense = np.bincount((rows * width + columns)[is_dense], slopes[is_dense], count * width)
        dense = dense.reshape(count, width)
        if width > size:
            return values, dense[:, :size], dense[:, size:]
        places = rows[~is_dense], columns[~is_dense] - size
        return values, dense, sparse.csr_array((slopes[~is_dense], places), (count, self.outputs))
