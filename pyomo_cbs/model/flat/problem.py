"""A problem of smooth algebra in arrays."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.flat.graph import FlatGraph, beneath, copy_nodes, new_walk
from pyomo_cbs.model.flat.terms import Terms
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Constraint, Problem, Variable


@dataclass(frozen=True)
class FlatProblem:
    """As a `Problem`, but with no names. Row 0 of the terms is the objective."""

    terms: Terms
    roots: np.ndarray
    bounds: np.ndarray  # the lower ones, and the upper
    irregular: Mapping[int, Variable]  # the variables whose domain is not an interval
    start: np.ndarray
    limits: np.ndarray  # of the constraints: the lower ones, and the upper
    tolerances: np.ndarray

    def start_point(self) -> np.ndarray:
        """The start, completed by the members nearest to zero."""
        point = np.clip(np.nan_to_num(self.start), *self.bounds)
        for index, variable in self.irregular.items():
            point[index] = variable.nearest(point[index])
        return point

    def general(self, variable_names: Sequence[str], row_names: Sequence[str]) -> Problem:
        """The same problem on a `Graph`."""
        return self._on_a_graph(self.terms.graph, variable_names, row_names)

    def columns_in(self, rows: np.ndarray) -> np.ndarray:
        """The variables of some constraints."""
        flat = self.terms.graph
        nodes = beneath(flat, self.roots[1 + rows], self.terms.constants.varies, new_walk(flat))
        return np.unique(flat.numbers[nodes[flat.ops[nodes] == Op.VARIABLE]]).astype(int)

    def part(
        self, rows: np.ndarray, variable_names: Sequence[str], row_names: Sequence[str]
    ) -> Problem:
        """Some constraints on a `Graph`, over the `columns_in` them, and with no objective."""
        flat, columns = self.terms.graph, self.columns_in(rows)
        places = np.where(flat.ops == Op.VARIABLE, columns.searchsorted(flat.numbers), flat.numbers)
        own = FlatProblem(
            self.terms,
            self.roots[np.r_[1 + rows[:1], 1 + rows]],
            self.bounds[:, columns],
            {i: self.irregular[j] for i, j in enumerate(columns.tolist()) if j in self.irregular},
            self.start[columns],
            self.limits[:, rows],
            self.tolerances[rows],
        )
        problem = own._on_a_graph(flat._replace(numbers=places), variable_names, row_names)
        return replace(problem, objective=problem.graph.zero)

    def _on_a_graph(
        self, flat: FlatGraph, variable_names: Sequence[str], row_names: Sequence[str]
    ) -> Problem:
        (varies, values), graph = self.terms.constants, Graph()
        nodes = beneath(flat, self.roots, varies, new_walk(flat))
        folded = flat._replace(
            ops=np.where(varies, flat.ops, np.int8(Op.CONSTANT)),
            numbers=np.where(varies, flat.numbers, values),
        )
        copies: dict[int, Node] = {}
        copy_nodes(folded, nodes, graph, copies)
        objective, *bodies = map(copies.__getitem__, self.roots.tolist())
        variables = list(map(Variable, paced(variable_names), *self.bounds.tolist()))
        for index, variable in self.irregular.items():
            variables[index] = replace(variable, name=variable_names[index])
        limits = *self.limits.tolist(), self.tolerances.tolist()
        rows = list(map(Constraint, paced(row_names), bodies, *limits))
        start = [x if x == x else math.nan for x in self.start.tolist()]
        return Problem(graph, variables, objective, rows, start)
