"""A problem's functions and their sparse derivatives, as programs.

Row 0 is the objective, and row i + 1 is the body of constraint i.
"""

import itertools
import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_cbs.codegen.program import PointRunner, Program, Runner
from pyomo_cbs.model.calling.external import guard_calls
from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.computable import computable
from pyomo_cbs.model.derivatives import Differentiator
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Problem
from pyomo_cbs.startup import collector_paused

_STEP = 2.0**-24  # of a finite difference, relative to the variable's size
# Building a Hessian may visit so many nodes, and as many again as so many passes over the problem.
_HESSIAN_STEPS, _HESSIAN_PASSES = 500_000, 8
_HEAD_START = 0.25  # the share of that which the first rows may use


Entry = tuple[int, int, Node]  # a row, a column, and the value there


class HessianPattern(NamedTuple):
    """The lower triangle of a weighted sum of the rows' Hessians."""

    rows: np.ndarray
    columns: np.ndarray
    instructions: float  # that an evaluation takes


def jacobian_entries(
    differentiator: Differentiator, roots: Iterable[tuple[int, Node]]
) -> list[Entry]:
    """Each root comes with its row."""
    return [
        (row, column, node)
        for row, root in paced(roots)
        for column, node in sorted(differentiator.gradient(root).items())
    ]


def hessian_entries(
    differentiator: Differentiator, weighted: Sequence[tuple[Node, Node]], nodes: int
) -> list[Entry] | None:
    """None if they would be far more than the roots' `nodes`, as for the square of a long sum."""
    slopes = differentiator.weighted_gradient(weighted)
    before, entries = differentiator.steps, []
    budget = _HESSIAN_STEPS + _HESSIAN_PASSES * nodes
    for done, (i, slope) in enumerate(paced(slopes.items())):
        # Each row adds its share of the budget, so a hopeless Hessian is given up early.
        if differentiator.steps - before > budget * (_HEAD_START + done / len(slopes)):
            return None
        entries += [(i, j, node) for j, node in differentiator.gradient(slope).items() if j <= i]
    return entries


class SparseProgram(NamedTuple):
    """A sparse matrix: the program computes the entries that vary, and `constants` follow them."""

    rows: np.ndarray
    columns: np.ndarray
    program: Program
    constants: np.ndarray


def _sparse(graph: Graph, entries: list[Entry]) -> SparseProgram:
    varying = [entry for entry in paced(entries) if not graph.is_constant(entry[2])]
    constant = [entry for entry in paced(entries) if graph.is_constant(entry[2])]
    fields = itertools.chain.from_iterable(paced(varying + constant))
    rows, columns, _ = np.fromiter(fields, np.int64).reshape(-1, 3).T.copy()
    program = Program(graph, [node for *_, node in varying])
    return SparseProgram(rows, columns, program, np.array([graph.data[n] for *_, n in constant]))


class Functions:
    """The programs, which threads share. Derivatives are with respect to `variables` only."""

    @collector_paused()
    def __init__(self, problem: Problem, variables: Sequence[int]) -> None:
        self.problem, self.size = problem, len(problem.variables)
        self._graph = graph = problem.graph.copy()  # because it grows
        self._roots = roots = computable(graph, problem.roots, problem.variables)
        opaque = graph.dependents(Op.CALL, roots) if problem.has_black_box else set()
        self.values = Program(graph, guard_calls(graph, roots, graph.one) if opaque else roots)
        if all(graph.data[call].simulation.has_slopes for call in problem.calls):
            opaque = set()
        self._differentiator = Differentiator(graph, variables)
        visible = ((row, root) for row, root in enumerate(roots) if root not in opaque)
        entries = jacobian_entries(self._differentiator, visible)
        if problem.has_black_box:
            guarded = guard_calls(graph, [node for *_, node in entries], graph.one)
            entries = [(*entry[:2], node) for entry, node in zip(entries, guarded, strict=True)]
        self.exact = _sparse(graph, entries)
        wanted = set(variables)
        differenced = [
            (row, column)
            for row, root in enumerate(roots)
            if root in opaque
            for column in graph.support([root])
            if column in wanted and not problem.variables[column].discrete
        ]
        more_rows, more_columns = np.array(differenced, np.int64).reshape(-1, 2).T
        self.rows = np.concatenate([self.exact.rows, more_rows])
        self.columns = np.concatenate([self.exact.columns, more_columns])
        # Whether each entry of the Jacobian is the same at every point.
        self.constant = np.zeros(len(self.rows), bool)
        self.constant[len(self.exact.program.tape.outputs) : len(self.exact.rows)] = True
        self.constant_slopes = np.zeros(len(self.rows))
        self.constant_slopes[self.constant] = self.exact.constants
        self.instructions: float = self.exact.program.size  # that the Jacobian takes
        self._second: list[SparseProgram | None] = []  # once it has been asked for
        self._lock = threading.Lock()

    def evaluator(self, expired: Callable[[], bool] = lambda: False) -> "Evaluator":
        return Evaluator(self, expired)

    def hessian(self) -> HessianPattern | None:
        """None if it would be much larger than the problem, and with a black box."""
        second = self.second()
        return second and HessianPattern(second.rows, second.columns, second.program.size)

    def second(self) -> SparseProgram | None:
        """The Hessian's program. The rows' weights follow the point."""
        with self._lock:
            if not self._second:
                opaque = self.problem.has_black_box
                self._second.append(None if opaque else self._differentiate_twice())
            return self._second[0]

    def _differentiate_twice(self) -> SparseProgram | None:
        graph = self._graph
        curved = sorted(set(self.rows[~self.constant].tolist()))
        terms = [(self._roots[row], graph.variable(self.size + row)) for row in curved]
        entries = hessian_entries(self._differentiator, terms, len(self.problem.nodes))
        return None if entries is None else _sparse(graph, entries)


class Evaluator:
    """One thread's evaluations at `point`. Each result is overwritten by the next of its kind."""

    def __init__(
        self,
        functions: Functions,
        expired: Callable[[], bool] = lambda: False,
        compiled: bool = False,
    ) -> None:
        self.functions = functions
        self._expired, self._compiled = expired, compiled
        self._inputs = np.zeros(functions.size + len(functions.problem.constraints) + 1)
        self.point, self.weights = np.split(self._inputs, [functions.size])
        self.values = PointRunner(functions.values, self._inputs, expired, compiled).run
        self._slopes = np.zeros(len(functions.rows))
        self._exact = self._runner(functions.exact, self._slopes)
        self._second: tuple[PointRunner, np.ndarray] | None = None
        differenced = np.arange(len(functions.exact.rows), len(functions.rows))
        columns = functions.columns[differenced]
        self._differenced = {j: differenced[columns == j] for j in set(columns.tolist())}
        self.extra_points = len(self._differenced)  # that a Jacobian evaluates
        self._together = Runner(functions.values, 0) if functions.values.is_vectorized else None

    def _runner(self, matrix: SparseProgram, entries: np.ndarray) -> PointRunner:
        varying = len(matrix.program.tape.outputs)
        entries[varying : len(matrix.rows)] = matrix.constants
        return PointRunner(matrix.program, self._inputs, self._expired, self._compiled, entries)

    def jacobian(self) -> np.ndarray:
        """The entries at `functions.rows` and `.columns`; through black boxes, by differences."""
        self._exact.run()
        if self._differenced:
            if self._together:
                self._call_ahead(self._together)
            here = self.values().copy()
            for column, places in self._differenced.items():
                rows = self.functions.rows[places]
                self._slopes[places] = self._difference(column, rows, here[rows])
        return self._slopes

    def _call_ahead(self, runner: Runner) -> None:
        """A vectorized box gets the differences' points in one call, and remembers them."""
        points = np.tile(self.point, (len(self._differenced), 1))
        for point, column in zip(points, self._differenced, strict=True):
            point[column] = next(self._moves(column), point[column])
        runner.evaluate(points)

    def _moves(self, column: int) -> Iterator[float]:
        """Forward if that stays within the bounds, and then backward."""
        variable, x = self.functions.problem.variables[column], float(self.point[column])
        step = _STEP * max(abs(x), min(variable.upper - variable.lower, 1.0))
        ends = variable.nearest(x + step), variable.nearest(x - step)
        return (moved for moved in ends if abs(moved - x) > step / 2)

    def _difference(self, column: int, rows: np.ndarray, here: np.ndarray) -> np.ndarray:
        x, slopes = float(self.point[column]), np.zeros(len(rows))
        for moved in self._moves(column):
            self.point[column] = moved
            slopes = (self.values()[rows] - here) / (moved - x)
            self.point[column] = x
            if math.isfinite(slopes.sum()):
                break
        return slopes

    def hessian(self) -> np.ndarray:
        """The entries of `functions.hessian()`, which must exist, for `weights`."""
        if self._second is None:
            matrix = self.functions.second()
            assert matrix
            entries = np.zeros(len(matrix.rows))
            self._second = self._runner(matrix, entries), entries
        self._second[0].run()
        return self._second[1]
