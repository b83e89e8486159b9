"""The exact part of a problem: its rows, with a further variable for each output of a black box."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_cbs.codegen.functions import Evaluator, Functions
from pyomo_cbs.codegen.program import Program, Runner, program_of
from pyomo_cbs.model.computable import computable
from pyomo_cbs.model.features import Features
from pyomo_cbs.model.graph import Node
from pyomo_cbs.model.problem import Problem, Variable
from pyomo_cbs.search.core.functions import searched_tolerance


def with_outputs_as_variables(
    problem: Problem, others: Sequence[Node] = ()
) -> tuple[Problem, list[Node]]:
    """The problem with a last variable for each of its `calls`; and the other nodes within it."""
    graph, size = problem.graph.copy(), len(problem.variables)
    new = {call: graph.variable(size + number) for number, call in enumerate(problem.calls)}
    for node in graph.reachable([*problem.roots, *others]):
        if node not in new:
            operands = [new[operand] for operand in graph.operands[node]]
            op, data = graph.ops[node], graph.data[node]
            new[node] = graph.make(op, *operands, data=data) if operands else node
    outputs = [Variable(f"output {k}", -math.inf, math.inf) for k in range(len(problem.calls))]
    algebraic = Problem(
        graph,
        [*problem.variables, *outputs],
        new[problem.objective],
        [replace(row, body=new[row.body]) for row in problem.constraints],
        [*problem.start, *[math.nan] * len(outputs)],
    )
    return algebraic, [new[node] for node in others]


class Algebra:
    """Row 0 of its values is the objective, and the constraints' bodies follow."""

    def __init__(self, source: Problem) -> None:
        self.source, self.size, graph = source, len(source.variables), source.graph.copy()
        self.problem = with_outputs_as_variables(source)[0]
        self.supports = [np.array(graph.support([call]), np.int64) for call in source.calls]
        self.inputs = np.array(source.box_inputs, np.int64)  # that the boxes depend on
        self.is_input = np.isin(np.arange(self.size), self.inputs)
        rows = source.constraints
        self.lower = np.array([row.lower for row in rows], float)
        self.upper = np.array([row.upper for row in rows], float)
        self._tolerances = np.array(list(map(searched_tolerance, rows)), float)
        self.cheap = ~np.array(source.costly_rows, bool)
        self._values = Runner(program_of(self.problem, self.problem.roots), 0)
        self._needed = Runner(program_of(source, source.roots), 0)
        self._outputs = Runner(Program(graph, computable(graph, source.calls, source.variables)), 0)

    def call(self, point: np.ndarray) -> None:
        """Ask for the outputs that the branches taken at a point need."""
        self._needed.evaluate(point[None])

    def known_outputs(self, points: np.ndarray) -> np.ndarray:
        with self.source.gate.refused():
            return self._outputs.evaluate(points)

    def values(self, points: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        return self._values.evaluate(np.hstack([points, outputs]))

    def misses(self, values: np.ndarray) -> np.ndarray:
        """By point and constraint: 0 within the tolerance, and infinite where it is undefined."""
        bodies = values[..., 1:]
        misses = np.maximum(self.lower - bodies, bodies - self.upper)
        return np.where(misses <= self._tolerances, 0.0, np.where(misses > 0, misses, math.inf))

    def cheap_violations(self, points: np.ndarray) -> np.ndarray:
        """Above 0 where a point is ruled out without a call."""
        if not self.cheap.any():
            return np.zeros(len(points))
        unknown = np.full((len(points), len(self.supports)), math.nan)
        return self.misses(self.values(points, unknown))[:, self.cheap].sum(axis=1)

    @cached_property
    def relaxable(self) -> bool:
        return Features(self.problem).relaxable

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(Functions(self.problem, range(len(self.problem.variables))))

    def linearised(self, point: np.ndarray, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values, and their dense Jacobian by the variables and then the outputs."""
        evaluator = self._evaluator
        evaluator.point[: self.size], evaluator.point[self.size :] = point, outputs
        jacobian = np.zeros((1 + len(self.lower), len(evaluator.point)))
        jacobian[evaluator.functions.rows, evaluator.functions.columns] = evaluator.jacobian()
        return evaluator.values().copy(), jacobian
