"""A model's rows and bounds as functions of its continuous variables and of its data."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.core import expr as pyomo
from pyomo.mpec import Complementarity

from pyomo_cbs.diagnosis.binding import Vicinity
from pyomo_cbs.diagnosis.flat_rows import flat_functions
from pyomo_cbs.diagnosis.quoting import data_of
from pyomo_cbs.diagnosis.slopes import Slopes
from pyomo_cbs.diagnosis.stand_ins import stand_ins
from pyomo_cbs.model.calling.simulation import Simulation
from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Constraint, Problem, Variable
from pyomo_cbs.translation.cones import bounded_expression
from pyomo_cbs.translation.expressions import Translator, varies

_SAME = 1e-9
_COMPARING = frozenset({Op.LESS, Op.LESS_EQUAL, Op.EQUAL, Op.MIN, Op.MAX})
_SWITCHING = _COMPARING | {Op.ABS, Op.SQRT, Op.POWER_OF, Op.POWER, Op.FLOOR, Op.CEIL, Op.TABLE}


class NoDerivativeError(ValueError):
    """The optimum has no such derivative, or it cannot be found. The message says why."""


class Row(NamedTuple):
    """sign * (left - right) == 0, or >= 0."""

    name: str
    difference: tuple[float, Any, Any]  # the sign, and Pyomo's two expressions
    is_equality: bool
    multiplier: float  # of the minimised objective
    value: float = math.nan  # in the solve
    size: float = math.nan  # of its terms


class Parametric(Translator):
    """The graph's variables are the model's continuous ones, and then the `data`."""

    def __init__(self, vicinity: Vicinity, data: Sequence[tuple[Any, float]]) -> None:
        super().__init__()
        self._vicinity, translation, graph = vicinity, vicinity.translation, self.graph
        is_flat = bool(translation.flat and not translation.flat.irregular)
        self.gate, self.point = translation.gate, list[float]()
        self._own = translation.domains() if is_flat else translation.problem.variables
        described = translation.variables, self._own, vicinity.point
        for var, variable, x, moves in zip(*described, vicinity.moves, strict=True):
            nodes = self._choices if variable.labels else self._nodes
            nodes[id(var)] = self._add(variable, x) if moves else graph.constant(x)
        self.size = len(self.point)
        for item, value in data:
            self._nodes[id(item)] = self._add(Variable("", -math.inf, math.inf), value)
        self.columns = {id(item): place for place, (item, _) in enumerate(data)}
        self.scales = np.r_[vicinity.scales[vicinity.moves], [abs(v) or 1.0 for _, v in data]]
        # A bound with an infinite price, as on x in sqrt(x), holds whatever the data are.
        self._steep = np.isinf(vicinity.multipliers)
        for j in np.flatnonzero(self._steep[vicinity.count :]).tolist():
            var, x = translation.variables[j], vicinity.point[j]
            self._nodes[id(var)] = self.node(
                next((e for e in (var.lower, var.upper) if _is_at(e, x)), x)
            )
        self._watched: list[Node] = []  # logic, which may switch
        self._idle_sides: list[Node] = []  # of pairs
        self._held_margins = list(self._margins())
        goal = translation.objective
        self.objective = graph.zero if goal is None else self.node(goal)
        self._held: list[Node] = []  # the sides of pairs that are 0, which are the first rows
        self.rows = list(self._rows())
        self._problem: Problem | None = None
        differences = [row.difference for row in self.rows[len(self._held) :]]
        functions = None
        if is_flat and vicinity.moves.all() and not self._steep.any():
            leaves = [*translation.variables, *(item for item, _ in data)]
            minimand = translation.sense, 0.0 if goal is None else goal, 0.0
            columns = {id(leaf): column for column, leaf in enumerate(leaves)}
            functions = flat_functions([minimand, *differences], columns)
        bodies = [] if functions else list(itertools.starmap(self._difference, differences))
        if self.pyomo_variables:
            raise _changed()
        if functions:
            self.slopes = Slopes(functions)
        else:
            self._problem = self._general([*self._held, *bodies])
            self.slopes = Slopes.of(self._problem)

    def _difference(self, sign: float, left: Any, right: Any) -> Node:
        return self.graph.sum(((sign, self.node(left)), (-sign, self.node(right))))

    def _margins(self) -> Iterator[Node]:
        """From each discrete value to the bounds that data set, which may cut it off."""
        vicinity = self._vicinity
        for j in np.flatnonzero(~vicinity.moves).tolist():
            var = vicinity.translation.variables[j]
            for end in (getattr(var, "lower", None), getattr(var, "upper", None)):
                if not self._own[j].labels and self._has_data(end):
                    yield self._difference(1.0, var, end)

    def _add(self, variable: Variable, value: float) -> Node:
        self.variables.append(variable)
        self.point.append(float(value))
        return self.graph.variable(len(self.point) - 1)

    def _other(self, item: Any, depth: int) -> Node | None:
        if not isinstance(item, pyomo.ExternalFunctionExpression):
            return super()._other(item, depth)
        # A call binds a Param as a constant, but not a sum that holds one.
        arguments = [pyomo.SumExpression([a]) if self._has_data(a) else a for a in item.args]
        self._alive.append(call := pyomo.ExternalFunctionExpression(arguments, item._fcn))
        return super()._other(call, depth)

    def _has_data(self, argument: Any) -> bool:
        if varies(argument) or not getattr(argument, "is_numeric_type", bool)():
            return False
        return any(map(self.has_met, data_of([argument])))

    def _simulation(self, function: Any) -> Simulation:
        for simulation in self.gate.simulations:
            if simulation.name == function.name:
                return simulation
        raise NoDerivativeError(f"The solve has not called '{function.name}'.")

    def _rows(self) -> Iterator[Row]:
        vicinity, translation = self._vicinity, self._vicinity.translation
        components = [*translation.constraints, *translation.variables]
        names = [*translation.row_names, *translation.names]
        multipliers = translation.sense * vicinity.multipliers
        for component, kind in zip(components, vicinity.kinds, strict=False):
            if kind is pyo.LogicalConstraint:
                self._watched.append(self.node(component.expr))
            elif kind is Complementarity:
                self._held.append(self._held_side(component))
                yield Row(f"'{component.name}'", (1.0, None, None), True, 0.0)
        places = np.flatnonzero(vicinity.of_kind(pyo.Constraint) & ~self._steep)
        for place in places.tolist():
            component, name = components[place], f"'{names[place]}'"
            limits, value = (vicinity.lower[place], vicinity.upper[place]), vicinity.values[place]
            if place < vicinity.count:
                lower, body, upper = bounded_expression(component)
            else:
                name, body = f"the bound of {name}", component
                given = zip((body.lower, body.upper), limits, strict=True)
                # Within its domain, a variable may stand at the end of a piece.
                pieces = self._own[place - vicinity.count].pieces
                lower, upper = (e if not pieces or _is_at(e, x) else x for e, x in given)
            nodes = [None if end is None else self.node(end) for end in (lower, upper)]
            ends, is_equality, size = (lower, upper), nodes[0] == nodes[1], vicinity.sizes[place]
            for sign, end, limit in zip((1.0, -1.0)[: 2 - is_equality], ends, limits, strict=False):
                slack, weight = sign * (value - limit), sign * multipliers[place]
                if math.isfinite(limit):
                    if end is None:
                        raise _changed()
                    weight = weight if is_equality else max(weight, 0)
                    yield Row(
                        name, (sign, body, end), is_equality, weight, slack, size + abs(limit)
                    )

    def _held_side(self, pair: Any) -> Node:
        """The side of a complementarity pair that is 0."""
        graph, sides = self.graph, []
        for side in pair._args:
            is_relation = isinstance(side, pyomo.RelationalExpression)
            terms = [
                self.node(t) for t in (side.args if is_relation else (side, 0)) if t is not None
            ]
            differences = list(itertools.starmap(graph.subtract, itertools.pairwise(terms)))
            if isinstance(side, pyomo.EqualityExpression):
                return differences[0]
            sides += differences
        nearest = int(np.argmin(np.abs(evaluate(graph, sides, self.point))))
        held = sides.pop(nearest)
        self._idle_sides += sides
        return held

    def algebraic(self, roots: Sequence[Node], whole: bool) -> list[Node]:
        """The roots, with a quadratic for each call of a black box."""
        graph = self.graph
        calls = [n for n in graph.reachable(roots) if graph.ops[n] is Op.CALL] if self.calls else []
        if not calls:
            return list(roots)
        moving = {j for j, variable in enumerate(self.variables) if variable.lower < variable.upper}
        given = stand_ins(graph, calls, self.variables, self.point, moving, whole)
        return graph.replaced(roots, given)

    def _general(self, nodes: Sequence[Node]) -> Problem:
        minimand = self.graph.scale(self._vicinity.translation.sense, self.objective)
        objective, *bodies = self.algebraic([minimand, *nodes], True)
        rows = [Constraint("", body, 0.0, math.inf, 0.0) for body in bodies]
        return Problem(self.graph, self.variables, objective, rows, self.point)

    def edges(self, rows: Iterable[int]) -> list[Node]:
        """The nodes that are 0 where the objective, the logic or these rows have a kink or jump."""
        if (problem := self._problem) is None:  # flat rows have none
            return []
        roots = [problem.objective, *(problem.constraints[row].body for row in rows)]
        roots += self.algebraic(self._watched, False)
        sides = self.algebraic(self._idle_sides, False)
        return switches(self.graph, roots, self.point) + sides + self._held_margins

    def confirm(self, bodies: np.ndarray) -> None:
        """That the rows have the values that they had in the solve."""
        pairs = zip(self.rows, bodies.tolist(), strict=True)
        if any(abs(now - row.value) > _SAME * row.size for row, now in pairs):
            raise _changed()


def switches(graph: Graph, roots: Sequence[Node], point: Sequence[float]) -> list[Node]:
    """For each part that is not smooth everywhere, a node that is 0 where it is not."""
    found = []
    for node in graph.reachable(roots):
        if (op := graph.ops[node]) not in _SWITCHING:
            continue
        x, *others = graph.operands[node]
        if op in _COMPARING:
            found.append(graph.subtract(x, others[0]))
        elif op in (Op.FLOOR, Op.CEIL, Op.TABLE):
            found.append(graph.subtract(x, graph.make(Op.FLOOR, graph.scale(1.0, x, 0.5))))
        elif op is Op.POWER:
            base, exponent = evaluate(graph, [x, *others], point)
            if base < 0:  # then only a whole exponent gives a value
                found.append(graph.scale(1.0, others[0], -exponent))
            if exponent < 2 and exponent % 1:
                found.append(x)
        elif op is not Op.POWER_OF or (graph.data[node] < 2 and graph.data[node] % 1):
            found.append(x)
    return found


def _is_at(bound: Any, value: float) -> bool:
    return bound is not None and pyo.value(bound) == value


def _changed() -> NoDerivativeError:
    return NoDerivativeError("The model has changed since it was solved; explain it again.")
