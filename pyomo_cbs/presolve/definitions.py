"""Choose the variables that equalities define, by sparse Gaussian elimination.

A row is linear in its pivot; its nonlinear terms are carried along as they are.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from pyomo_cbs.model.checkpoints import heed_deadline, paced
from pyomo_cbs.model.graph import Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Problem, Variable
from pyomo_cbs.presolve.bounds import USUAL_TOLERANCE

_SMALLEST_PIVOT = 1e-4  # relative to the row's largest coefficient
_TRACE = 1e-6  # of a row's constant; a smaller term would be the rounding error of the others
_CANCELLED = 1e-12  # a difference this small, relative to its terms, is rounding
_ALLOWANCE = 20_000  # terms that may be read, and added, on top of a multiple of the problem's size
_ROWS_AT_ONCE = 64  # between two looks at the deadline


@dataclass
class Row:
    """constant + linear terms + other terms = 0."""

    constraint: int
    constant: float
    linear: dict[int, float]
    others: dict[Node, float]
    arguments: set[int]  # the variables in the other terms
    inside: set[int]  # the same, with each pivot replaced by the variables that define it
    sources: list[int] = field(default_factory=list)  # the constraints that were added to it
    pivot: int = -1

    def variables(self) -> set[int]:
        return self.inside.union(self.linear)

    def defines(self, index: int, smallest: float) -> bool:
        size = abs(self.linear.get(index, 0.0))
        if not size or index in self.inside:
            return False
        terms = (*self.linear.values(), *self.others.values())
        return size == 1 or size >= smallest * max(map(abs, terms))

    def eliminate(self, other: "Row") -> None:
        """Replace another row's pivot in this one."""
        if other.pivot in self.inside:
            self.inside |= other.variables()
            self.inside.remove(other.pivot)
        if other.pivot in self.linear:
            factor = -self.linear[other.pivot] / other.linear[other.pivot]
            self.constant += factor * other.constant
            self.arguments |= other.arguments
            self.inside |= other.inside
            self.sources.append(other.constraint)
            for mine, theirs in ((self.linear, other.linear), (self.others, other.others)):
                for key, coefficient in theirs.items():
                    term = factor * coefficient
                    mine[key] = mine.get(key, 0.0) + term
                    if abs(mine[key]) <= _CANCELLED * abs(term) and mine is self.linear:
                        del mine[key]


def objective_variable(problem: Problem) -> int | None:
    _, linear, others = problem.graph.split_linear(problem.objective)
    return next(iter(linear)) if len(linear) == 1 and not others else None


def find_definitions(
    problem: Problem, stated: Sequence[Variable], only_objective: bool
) -> tuple[list[Row], list[Row]]:
    """Rows with pivots, in the order of their choice; and the rows that follow from them.

    `stated` has the variables with the bounds that they must keep if they are eliminated.
    """
    objective = objective_variable(problem)
    if only_objective and objective is None:
        return [], []
    guarded = set(problem.box_inputs)  # a black box must not see them out of bounds
    rows = {row.constraint: row for row in _equalities(problem)}
    columns: dict[int, set[int]] = defaultdict(set)
    for row in paced(rows.values(), _ROWS_AT_ONCE):
        for index in row.variables():
            columns[index].add(row.constraint)
    reach: dict[int, float] = defaultdict(float)  # how much of a row it can take up within bounds
    for row in paced(rows.values(), _ROWS_AT_ONCE):
        for index, coefficient in row.linear.items():
            width = problem.variables[index].upper - problem.variables[index].lower
            reach[index] = max(reach[index], abs(coefficient) * width)

    def rank(index: int) -> tuple[bool, int, int, float, int]:
        """Few bounds leave few new constraints, and a short column adds few terms."""
        bounds = math.isfinite(stated[index].lower) + math.isfinite(stated[index].upper)
        return index != objective, min(bounds, 1), len(columns[index]), -reach[index], index

    wanted = [objective] if only_objective else list(columns)
    allowed = {i for i in wanted if i in columns and i not in guarded and not stated[i].discrete}
    heap = sorted(map(rank, paced(allowed)))
    allowance = _ALLOWANCE + sum(map(len, columns.values()))
    definitions = []
    while heap:
        heed_deadline()
        entry = heapq.heappop(heap)
        index, column = entry[-1], columns[entry[-1]]
        if entry[2] != len(column):
            continue
        smallest = _SMALLEST_PIVOT**2 if index == objective else _SMALLEST_PIVOT
        shortest = sorted((len(rows[c].linear) + len(rows[c].inside), c) for c in column)
        chosen = next((c for _, c in shortest if rows[c].defines(index, smallest)), None)
        if chosen is None:
            continue
        row, variable = rows[chosen], problem.variables[index]
        largest = abs(row.linear[index]) * max(abs(variable.lower), abs(variable.upper))
        if largest < _TRACE * abs(row.constant):
            continue
        fill = (len(column) - 1) * (
            len(row.linear) + len(row.others) + len(row.arguments | row.inside)
        )
        if fill > allowance and index != objective:
            continue
        allowance -= fill
        row.pivot = index
        definitions.append(rows.pop(row.constraint))
        touched, changed = row.variables(), column - {row.constraint}
        for constraint in changed:
            rows[constraint].eliminate(row)
        for other in touched:
            count = len(columns[other])
            columns[other].discard(row.constraint)
            for constraint in changed:
                present = other in rows[constraint].linear or other in rows[constraint].inside
                (columns[other].add if present else columns[other].discard)(constraint)
            if other in allowed and 0 < len(columns[other]) != count:
                heapq.heappush(heap, rank(other))
    implied = [
        row
        for row in rows.values()
        if not (row.linear or row.others)
        and abs(row.constant) <= problem.constraints[row.constraint].tolerance / 2
    ]
    return definitions, implied


def _equalities(problem: Problem) -> Iterator[Row]:
    graph = problem.graph
    allowance = _ALLOWANCE + 4 * len(problem.nodes)  # rows may share large expressions
    for number, c in enumerate(problem.constraints):
        if not c.equality or c.tolerance > USUAL_TOLERANCE:
            continue
        heed_deadline()
        if allowance < 0:
            return
        constant, linear, others = graph.split_linear(c.body)
        inner = graph.reachable(others)
        allowance -= len(inner) + len(linear)
        if linear and math.isfinite(constant + sum(linear.values()) + sum(others.values())):
            inside = {graph.data[node] for node in inner if graph.ops[node] is Op.VARIABLE}
            yield Row(number, constant - c.lower, linear, others, inside, set(inside))
