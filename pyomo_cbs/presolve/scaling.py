"""Units for the variables and factors for the rows, in which the search's tolerances make sense.

All are powers of two, so no number is rounded, and the problem has the same points and values.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.derivatives import Differentiator
from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.model.formulas import AllDifferent, AtLeast, Complementary, Relation
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Constraint, Problem
from pyomo_cbs.options import Options
from pyomo_cbs.presolve.bounds import USUAL_TOLERANCE
from pyomo_cbs.presolve.magnitudes import Magnitudes

Key = TypeVar("Key")
Misses = Mapping[int, tuple[float, float]]  # by row: the amount, and what the check allows

# Binary logarithms of sizes. Within these ranges the user's own units are as good as ours.
USUAL_ROWS, USUAL_VARIABLES = (-7, 20), (-8, 14)
_ROWS, _VARIABLES = (0, 10), (0, 0)  # into which the others are brought
ODD_SHARE = 0.15  # of the rows and variables; with more out of range, no unit is taken on trust
_ODD_FACTOR = 1e3  # on a variable within a nonlinear term; it may convert a unit
_VISIBLE = 1e-4  # of a miss that the search has overlooked, its next tolerance at least
_TRACE = 1e-7  # of its unit; a local solver takes such a value for 0
_CRAMPED = 1e7  # the size of a row whose last bits come near its tolerance
_FEW = 100  # rows; of more, only those near the odd numbers are studied
_CONSTANT, _VARIABLE, _SUM, _DIVIDE = Op.CONSTANT, Op.VARIABLE, Op.SUM, Op.DIVIDE
_NOTHING = 1e-100  # a smaller value stands for 0, as in x * log(x)
_WIDEST = 300  # no factor is further from 1


@dataclass(frozen=True)
class Scaling:
    original: Problem
    options: Options
    units: Mapping[int, float]  # by variable
    factors: Mapping[Relation, float]  # of the rows, and of the comparisons in logic

    @classmethod
    def estimated(cls, problem: Problem, options: Options) -> "Scaling":
        """From the problem's numbers. A tolerance that the user sets is in the user's units."""
        plain = cls(problem, options, {}, {})
        if options.sets_tolerance:
            return plain
        relations = [r for row in paced(problem.constraints) for r in _relations(row)]
        suspects = relations if problem.has_black_box else _suspects(problem, relations)
        if suspects is None:
            return plain
        sizes = Magnitudes(problem, suspects)
        rows = dict(zip(suspects, sizes.rows, strict=True))
        scalable = _scalable(problem)
        known = scalable
        if len(suspects) < len(relations):  # the bounds alone say too little of the others
            used = problem.graph.support([problem.objective, *(row.body for row in suspects)])
            known = sorted({*used}.intersection(scalable))
        variables = {i: sizes.variables[i] for i in known}
        odd_rows, odd_variables = _outside(rows, USUAL_ROWS), _outside(variables, USUAL_VARIABLES)
        if len(odd_rows) + len(odd_variables) <= ODD_SHARE * (len(relations) + len(scalable)):
            # No point of a black box can be refined, so its rows must be held closely at once.
            rows = _outside(rows, (0, USUAL_ROWS[1])) if problem.has_black_box else odd_rows
            variables = odd_variables
        units = {i: 1 / _factor(size, _VARIABLES) for i, size in variables.items()}
        factors = {relation: _factor(size, _ROWS) for relation, size in rows.items()}
        return plain._with(units, factors)

    def at(self, found: Sequence[float], point: Sequence[float], missed: Misses) -> "Scaling":
        """Mended where the sizes at a point are far from the estimates. Itself if none is.

        The point is refined from the one that was `found`, and has 0 where that had only noise.
        The rows that it has `missed` all the same are magnified until the search can tell.
        """
        problem = self.original
        if self.options.sets_tolerance:
            return self
        relations = [r for row in problem.constraints for r in _relations(row)]
        factors, in_small_rows = {}, set()
        before, after = (_sizes_at(problem, relations, x) for x in (found, point))
        for relation, first, second in zip(relations, before, after, strict=True):
            size, factor = max(first, second) if second else 0.0, self.factors.get(relation, 1.0)
            if _NOTHING < size < math.inf and not _is_within(math.log2(size * factor), USUAL_ROWS):
                factors[relation] = _factor(math.log2(size), _ROWS)
                if size * factor < 1:
                    in_small_rows.update(problem.graph.support([relation.body]))
        for number, row in enumerate(problem.constraints):
            amount, allowed = missed.get(number, (math.inf, 0.0))
            for relation in _relations(row) if amount < math.inf else ():
                factor = factors.get(relation) or self.factors.get(relation, 1.0)
                if amount * factor <= USUAL_TOLERANCE:
                    needed = max(allowed, _VISIBLE * amount) / USUAL_TOLERANCE
                    factors[relation] = _factor(math.log2(needed), (0, 0))
        units = {}
        for i in _scalable(problem):
            value = abs(point[i])
            size = math.log2(value / self.units.get(i, 1.0)) if value > _NOTHING else 0.0
            if not _is_within(size, USUAL_VARIABLES) and (size > 0 or i in in_small_rows):
                units[i] = 1 / _factor(math.log2(value), _VARIABLES)
        mended = self._with(units, factors)
        return self if (mended.units, mended.factors) == (self.units, self.factors) else mended

    def with_traces(self, point: Sequence[float], size: float) -> "Scaling":
        """With units for the tiny values that matter to an objective of this size, or itself."""
        problem, x = self.original, list(point)
        tiny = [i for i in _scalable(problem) if 1e-90 < abs(x[i]) < _TRACE * self.units.get(i, 1)]
        if not tiny or self.options.sets_tolerance:
            return self
        graph = problem.graph.copy()
        gradient = Differentiator(graph, tiny).gradient(problem.objective)
        pairs = zip(gradient, evaluate(graph, list(gradient.values()), x), strict=True)
        traces = [i for i, slope in pairs if abs(slope * x[i]) > _VISIBLE * size]
        units = {i: 1 / _factor(math.log2(abs(x[i])), _VARIABLES) for i in traces}
        return self._with(units, {}) if units else self

    def with_room(self, point: Sequence[float]) -> "Scaling":
        """Mended if an equality is so large at a point that rounding takes up its tolerance.

        A search cannot follow such a row any further out.
        """
        problem = self.original
        sizes = (abs(x) / self.units.get(i, 1.0) for i, x in enumerate(point))
        if problem.has_black_box or max(sizes, default=0.0) < 2.0 ** USUAL_VARIABLES[1]:
            return self
        rows = [r for row in problem.constraints for r in _relations(row) if r.lower == r.upper]
        pairs = zip(rows, _sizes_at(problem, rows, point), strict=True)
        is_cramped = any(size * self.factors.get(row, 1.0) > _CRAMPED for row, size in pairs)
        return self.at(point, point, {}) if is_cramped else self

    def _with(self, units: Mapping[int, float], factors: Mapping[Relation, float]) -> "Scaling":
        factors = {r: f if f >= 1 else max(f, self._least_factor(r)) for r, f in factors.items()}
        if self.options.algorithm not in ("auto", "local"):  # a method's options are lengths
            units = {i: unit for i, unit in units.items() if unit < 2.0 ** USUAL_VARIABLES[0]}
        return replace(
            self,
            units={i: unit for i, unit in {**self.units, **units}.items() if unit != 1},
            factors={r: factor for r, factor in {**self.factors, **factors}.items() if factor != 1},
        )

    def _least_factor(self, relation: Relation) -> float:
        """The tolerance of an inequality stays far below its constant, as it does in the check."""
        if self.original.has_black_box:
            return 1.0
        offset = self.original.graph.split_linear(relation.body)[0]
        constant = min(abs(limit - offset) for limit in (relation.lower, relation.upper))
        if relation.lower == relation.upper or not 1e-12 * abs(offset) < constant < math.inf:
            return 0.0
        return min(_factor(math.log2(constant), (USUAL_ROWS[0],) * 2), 1.0)

    @property
    def is_plain(self) -> bool:
        return not (self.units or self.factors)

    @cached_property
    def problem(self) -> Problem:
        """For the search. `standardise` applies its units, and the factors within its logic."""
        problem, options, graph = self.original, self.options, self.original.graph
        tolerances = options.feasibility_tolerance, options.equality_tolerance
        usual = min(USUAL_TOLERANCE, *(t for t in tolerances if t is not None))
        if self.is_plain and all(row.tolerance >= usual for row in problem.constraints):
            return problem
        rows, in_logic = [], {}
        for row in paced(problem.constraints):
            # A row whose tolerance has been tightened is magnified instead.
            least = 0.0
            if 0 < row.tolerance < usual:
                least = 2.0 ** min(math.floor(math.log2(usual / row.tolerance)), _WIDEST)
                row = replace(row, tolerance=row.tolerance * least)
            for relation in _relations(row):
                factor = max(self.factors.get(relation, 1.0), least)
                if row.logic:
                    in_logic[relation] = factor
                elif factor != 1:
                    limits = factor * row.lower, factor * row.upper
                    row = Constraint(
                        row.name, graph.scale(factor, row.body), *limits, row.tolerance
                    )
            rows.append(row)
        variables = list(problem.variables)
        for index, unit in self.units.items():
            variables[index] = replace(variables[index], unit=unit)
        return replace(problem, variables=variables, constraints=rows, factors=in_logic)


def _sizes_at(problem: Problem, relations: list[Relation], point: Sequence[float]) -> list[float]:
    """The sum of each row's terms, but for those of a discrete variable alone."""
    graph = problem.graph
    splits = [graph.split_linear(relation.body)[1:] for relation in relations]
    nonlinear = list({node for _, others in splits for node in others})
    with problem.gate.refused():
        values = dict(zip(nonlinear, evaluate(graph, nonlinear, point), strict=True))
    x = [0.0 if v.discrete else value for v, value in zip(problem.variables, point, strict=True)]
    return [
        sum(abs(a * x[i]) for i, a in linear.items())
        + sum(abs(a * values[node]) for node, a in others.items())
        for linear, others in splits
    ]


def _suspects(problem: Problem, relations: list[Relation]) -> list[Relation] | None:
    """The rows from which to estimate sizes, which is slow; None if no number looks odd."""
    graph, variables, ops = problem.graph, problem.variables, problem.graph.ops
    least, most = (2.0**end for end in USUAL_ROWS)
    small, large = (2.0**end for end in USUAL_VARIABLES)
    odd = {
        i
        for i, (v, x) in enumerate(zip(variables, problem.start, strict=True))
        if -small < v.lower < v.upper < small
        or v.lower > large
        or v.upper < -large
        or abs(x) > large
    }
    for op, operands, data in paced(zip(ops, graph.operands, graph.data, strict=True)):
        is_scaled = op is _SUM and len(data) == 1 and ops[operands[0]] is _VARIABLE
        if is_scaled and not 1 / _ODD_FACTOR < abs(data[0]) < _ODD_FACTOR:
            odd.add(graph.data[operands[0]])
        is_reciprocal = op is _DIVIDE and ops[operands[0]] is _CONSTANT
        if is_reciprocal and not _ODD_FACTOR**-2 < abs(graph.data[operands[0]]) < _ODD_FACTOR**2:
            odd.update(graph.support(operands[1:]))
    discrete = {i for i, variable in enumerate(variables) if variable.discrete}
    columns, odd_rows = [], set()
    for number, relation in enumerate(paced(relations)):
        constant, linear, others = graph.split_linear(relation.body)
        columns.append(own := linear.keys() - discrete)
        terms = [*map(linear.__getitem__, own), *others.values()] or [*linear.values(), 1.0][:1]
        limit = abs((relation.upper if relation.upper < math.inf else relation.lower) - constant)
        if (
            not least <= max(map(abs, terms)) <= most
            or 0 < limit < least
            or most < limit < math.inf
        ):
            odd_rows.add(number)
    odd -= discrete
    if not (odd or odd_rows):
        return None
    if len(relations) <= _FEW or len(odd) + len(odd_rows) > ODD_SHARE / 3 * len(relations):
        return relations
    odd.update(*(columns[number] for number in odd_rows))
    pairs = enumerate(zip(relations, columns, strict=True))
    return [row for number, (row, own) in pairs if number in odd_rows or not odd.isdisjoint(own)]


def _scalable(problem: Problem) -> list[int]:
    """A box's log and a packing's distances are in the user's units."""
    if problem.has_black_box or problem.interchangeable:
        return []
    variables = enumerate(problem.variables)
    return [i for i, v in variables if not (v.discrete or v.pieces) and v.lower < v.upper]


def _relations(row: Constraint) -> Iterator[Relation]:
    """The row itself, or the comparisons in its logic."""
    if row.logic is None:
        yield Relation(row.body, row.lower, row.upper)
        return
    todo, seen = [row.logic.formula], set()
    while todo:
        formula = todo.pop()
        if formula in seen:
            continue
        seen.add(formula)
        if isinstance(formula, Relation):
            yield formula
        elif isinstance(formula, Complementary):
            yield from (Relation(side, -math.inf, 0.0) for side in (formula.first, formula.second))
        elif isinstance(formula, AtLeast):
            todo += formula.operands
        elif isinstance(formula, AllDifferent):
            todo.append(formula.pairwise)


def _is_within(size: float, usual: tuple[int, int]) -> bool:
    return usual[0] <= size <= usual[1]


def _outside(sizes: Mapping[Key, float], usual: tuple[int, int]) -> dict[Key, float]:
    return {key: size for key, size in sizes.items() if not _is_within(size, usual)}


def _factor(size: float, wanted: tuple[int, int]) -> float:
    """The power of two that brings a size into a range; both are binary logarithms."""
    shift = min(max(size, wanted[0]), wanted[1]) - size
    return 2.0 ** round(min(max(shift, -_WIDEST), _WIDEST))
