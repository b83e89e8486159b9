"""A problem as plain data for the child process, in units that suit SCIP's absolute tolerances."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.model.graph import Node
from pyomo_cbs.model.operators import WHOLE_LINE, Op
from pyomo_cbs.model.problem import Problem
from pyomo_cbs.search.bounding.prover import NoProofError
from pyomo_cbs.search.bounding.scip.rewriting import Rewriting, Row
from pyomo_cbs.search.bounding.units import power_of_two

_INFINITE = 1e20  # to SCIP; it takes a coefficient below 1e-9 for zero
_LEAST_ENTRY, _LARGEST_ENTRY = 1e-7, 1e15
_SMALL, _LARGE = 1e-2, 1e5  # rows between these sizes keep their units
_WIDE = 1e6  # a row's largest coefficient over its least; with more, SCIP's claims are in doubt


def _out_of_range(what: str) -> NoProofError:
    return NoProofError(f"the model has {what}, which SCIP cannot work with; rescale the model")


class Task:
    """Our objective is `offset + scale * SCIP's`. `data` is what the child reads."""

    def __init__(
        self, problem: Problem, units: np.ndarray, integral: Callable[[Node], bool]
    ) -> None:
        self._units = units
        self._rewriting = rewriting = Rewriting(problem, self._units.tolist(), integral)
        self.doubtful = bool((self._units != 1).any())  # whether the model is badly scaled
        costs = self._costs(problem)
        rows = [row for stated in paced(rewriting.rows) if (row := self._row(stated))]
        columns = [
            (*self._limits(column.lower, column.upper), column.whole, costs.get(i, 0.0))
            for i, column in enumerate(rewriting.columns)
        ]
        self.data: dict[str, Any] = {
            "variables": len(problem.variables),
            "columns": columns,
            "nodes": self._nodes([node for _, others, *_ in rows for node in others]),
            "rows": rows,
            "indicators": list(map(tuple, rewriting.indicators)),
        }

    def to_columns(self, point: np.ndarray) -> list[float] | None:
        rewriting = self._rewriting
        values = evaluate(rewriting.source, [c.value for c in rewriting.columns], point.tolist())
        if self._level is not None:
            values[-1] = evaluate(rewriting.graph, [self._level], values)[0]
        return values if all(abs(value) < _INFINITE for value in values) else None

    def to_variables(self, values: list[float]) -> np.ndarray:
        return np.array(values) * self._units

    def _costs(self, problem: Problem) -> dict[int, float]:
        """SCIP's objective is linear, so a last column lies above the nonlinear part."""
        rewriting, graph = self._rewriting, self._rewriting.graph
        self.offset, linear, others = graph.split_linear(rewriting.objective)
        factor = self._factor(linear.values(), others.values())
        self.scale, self._level = 1 / factor, None
        costs = {i: factor * cost for i, cost in linear.items()}
        if others:
            # With its linear terms, a part such as x**2 - 4*x has a bound of its own.
            terms = [(costs.pop(i), graph.variable(i)) for i in graph.support(others) if i in costs]
            self._level = graph.sum([*terms, *((factor * c, n) for n, c in others.items())])
            above = rewriting.add_column(WHOLE_LINE, False, rewriting.source.zero)
            rewriting.rows.append(Row(graph.subtract(self._level, above), -math.inf, 0.0))
            costs[graph.data[above]] = 1.0
        if not math.isfinite(self.offset):
            raise _out_of_range("an objective whose constant is not finite")
        return costs

    def _factor(self, linear: Collection[float], others: Collection[float]) -> float:
        """For a row or the objective. SCIP must take none of the linear terms for zero."""
        sizes = [abs(c) for c in (*linear, *others) if c]
        if not sizes:
            return 1.0
        if not sum(sizes) < math.inf:
            raise _out_of_range("a coefficient that is not finite")
        least, largest = min(sizes), max(sizes)
        factor = 1 / largest if largest < _SMALL else 1 / least if least > _LARGE else 1.0
        factor = power_of_two(max(factor, _LEAST_ENTRY / min(map(abs, linear), default=math.inf)))
        if factor * largest > _LARGEST_ENTRY:
            raise _out_of_range(f"coefficients from {least:.1e} to {largest:.1e} in one sum")
        self.doubtful |= largest > _WIDE * least or not 1 / _WIDE < factor < _WIDE
        return factor

    def _row(
        self, row: Row
    ) -> tuple[Mapping[int, float], Mapping[Node, float], float, float] | None:
        columns = self._rewriting.columns
        constant, linear, others = self._rewriting.graph.split_linear(row.body)
        lower, upper = row.lower - constant, row.upper - constant
        # A term too small to matter moves to the limits, where it can only relax its row.
        largest = max(map(abs, [*linear.values(), *others.values()]), default=0.0)
        for i, c in list(linear.items()):
            least, most = sorted((c * columns[i].lower, c * columns[i].upper))
            if max(abs(c), most - least) < 1e-10 * min(largest, 1.0):
                lower, upper = lower - most, upper - least
                del linear[i]
        factor = self._factor(linear.values(), others.values())
        lower, upper = self._limits(factor * lower, factor * upper)
        if (lower, upper) == WHOLE_LINE or not largest:  # propagation has checked a constant row
            return None
        return (
            {i: factor * c for i, c in linear.items()},
            {node: factor * c for node, c in others.items() if c},
            lower,
            upper,
        )

    def _limits(self, lower: float, upper: float) -> tuple[float, float]:
        if not (lower < _LARGEST_ENTRY and upper > -_LARGEST_ENTRY):
            raise _out_of_range(f"a limit of {max(lower, -upper):.1e}")
        return lower if lower > -_INFINITE else -math.inf, upper if upper < _INFINITE else math.inf

    def _nodes(self, roots: list[Node]) -> dict[Node, tuple[str, tuple[Node, ...], Any]]:
        graph, nodes = self._rewriting.graph, {}
        for node in paced(graph.reachable(roots)):
            op, data = graph.ops[node], graph.data[node]
            for number in data if op is Op.SUM else [data] if op is Op.CONSTANT else ():
                if not abs(number) < _INFINITE:
                    raise _out_of_range(f"the number {number:.1e} in a nonlinear term")
            nodes[node] = op.name.lower(), graph.operands[node], data
        return nodes
