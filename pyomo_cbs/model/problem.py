"""An optimisation problem on an expression graph, and the map from one problem to another."""

import bisect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

from pyomo_cbs.model.calling.calls import Calls
from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.errors import UnsupportedModelError as UnsupportedModelError
from pyomo_cbs.model.formulas import Cases, Implication, Relation
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.records import record


@record
class Variable:
    """A variable and its domain. Bounds may be infinite; lower > upper is an empty domain.

    In a standard problem (see `standard.py`) a variable is continuous, integer (step 1 from
    origin 0) or from a catalogue, and the bounds of a discrete variable are members.
    """

    name: str
    lower: float
    upper: float
    step: float = 0.0  # members are origin + k * step; 0 if there is no such grid
    origin: float = 0.0
    catalogue: tuple[float, ...] = ()  # the members, in increasing order
    pieces: tuple[tuple[float, float], ...] = ()  # a union of disjoint closed intervals
    unit: float = 1.0  # a power of two; a standard problem has the variable divided by it
    # Each member with what it stands for: a name, or a row of a table that has been sorted.
    labels: tuple[tuple[float, Any], ...] = ()

    @property
    def discrete(self) -> bool:
        return bool(self.step or self.catalogue)

    @property
    def binary(self) -> bool:
        return self.step == 1 and self.origin == 0 and self.lower >= 0 and self.upper <= 1

    @property
    def integral(self) -> bool:
        """Whether every member is a whole number."""
        if self.catalogue:
            return all(member % 1 == 0 for member in self.catalogue)
        return bool(self.step) and self.step % 1 == 0 and self.origin % 1 == 0

    def label(self, member: float) -> Any:
        """What the user knows a member as."""
        return dict(self.labels).get(member, member) if self.labels else member

    def member(self, label: Any) -> float:
        """The reverse of `label`. NaN for a name that stands for no member."""
        if not self.labels:
            return label
        return next((member for member, own in self.labels if own == label), math.nan)

    def nearest(self, value: float) -> float:
        """The member of the domain that is nearest to a value."""
        value = min(max(value, self.lower), self.upper)
        if self.step and math.isfinite(value):
            return self.origin + self.step * round((value - self.origin) / self.step)
        if self.catalogue:
            above = bisect.bisect(self.catalogue, value)
            members = self.catalogue[max(above - 1, 0) : above + 1]
        elif self.pieces:
            members = tuple(min(max(value, lower), upper) for lower, upper in self.pieces)
        else:
            return value
        return min(members, key=lambda member: abs(member - value))


@record
class Constraint:
    """lower <= body <= upper, which counts as met when it is missed by at most the tolerance."""

    name: str
    body: Node
    lower: float
    upper: float
    tolerance: float
    _: KW_ONLY
    logic: Implication | None = None  # what the body stands for; never in a standard problem
    switched: bool = False  # it only expresses one of the problem's `switches`

    @property
    def equality(self) -> bool:
        return self.lower == self.upper


@dataclass(frozen=True, slots=True)
class Switch:
    """A row that holds where a guard is 1, for searches that leave it out elsewhere."""

    guard: Node  # a binary variable or 1 minus one; presolve may make it a constant
    row: Constraint  # its body is defined where the guard is 0
    big_m: Sequence[Constraint]  # its relaxation, as far as there is one
    partner: Node | None = None  # the other side of a complementarity pair, on the first side


@dataclass(frozen=True)
class SpecialOrderedSet:
    """At most `level` of the members, adjacent in this order, are not zero."""

    name: str
    level: int
    members: tuple[Node, ...]  # variables, or constants where they are fixed
    tolerance: float
    guard: Node | None = None  # if there is one, the set holds only where it is 1


@dataclass(frozen=True)
class Problem:
    """Minimise the objective. A user's maximisation is negated in translation."""

    graph: Graph
    variables: Sequence[Variable]
    objective: Node
    constraints: Sequence[Constraint]
    start: Sequence[float]  # members of the domains; NaN where a variable has no value
    ordered_sets: Sequence[SpecialOrderedSet] = ()  # none in a standard problem
    # Points whose labels may be swapped: the variables of each point's coordinates.
    interchangeable: Sequence[tuple[int, ...]] = ()
    cases: Mapping[Node, Cases] = field(default_factory=dict)  # none in a standard problem
    # In a standard problem. The constraints say the same, so these may be ignored.
    switches: Sequence[Switch] = ()
    # The powers of two by which to multiply the comparisons in logic; none in a standard problem.
    factors: Mapping[Relation, float] = field(default_factory=dict)

    @property
    def roots(self) -> list[Node]:
        """The objective, then the constraints' bodies."""
        return [self.objective, *(constraint.body for constraint in self.constraints)]

    @cached_property
    def nodes(self) -> list[Node]:
        return self.graph.reachable(self.roots)

    @cached_property
    def calls(self) -> list[Node]:
        """The nodes that call black boxes."""
        ops = self.graph.ops
        return [n for n in self.nodes if ops[n] is Op.CALL] if Op.CALL in ops else []

    @cached_property
    def box_inputs(self) -> list[int]:
        """The variables that the calls depend on."""
        return self.graph.support(self.calls)

    @property
    def has_black_box(self) -> bool:
        return bool(self.calls)

    @cached_property
    def gate(self) -> Calls:
        """What counts and limits the calls. Problems derived from one translation share it."""
        return self.graph.data[self.calls[0]].calls if self.calls else Calls()

    @cached_property
    def costly_rows(self) -> list[bool]:
        """Whether each constraint needs a black box."""
        costly = self.graph.dependents(Op.CALL, self.roots) if self.calls else set()
        return [row.body in costly for row in self.constraints]

    def start_point(self) -> list[float]:
        """The start, completed by the members nearest to zero."""
        return list(self._completed_start)

    @cached_property
    def _completed_start(self) -> list[float]:
        pairs = zip(self.variables, self.start, strict=True)
        return [variable.nearest(0.0 if math.isnan(x) else x) for variable, x in pairs]

    def substituted(
        self,
        graph: Graph,
        originals: Sequence[Node],
        variables: Sequence[Variable],
        start: Sequence[float],
        given: Mapping[Node, Node] | None = None,
    ) -> "Problem":
        """This problem over other variables, with the node `originals[i]` for its variable i."""
        roots = self.roots
        for switch in self.switches:
            roots += [switch.guard, *(c.body for c in (switch.row, *switch.big_m))]
            roots += [] if switch.partner is None else [switch.partner]
        new: dict[Node | None, Node] = dict(
            zip(roots, self.graph.substitute(roots, originals, graph, given), strict=True)
        )

        def moved(c: Constraint) -> Constraint:
            return Constraint(
                c.name, new[c.body], c.lower, c.upper, c.tolerance, switched=c.switched
            )

        constraints = list(map(moved, paced(self.constraints)))
        switches = [
            Switch(new[s.guard], moved(s.row), list(map(moved, s.big_m)), new.get(s.partner))
            for s in paced(self.switches)
        ]
        kept = {i: graph.data[n] for i, n in enumerate(originals) if graph.ops[n] is Op.VARIABLE}
        objective, points = new[self.objective], self._points(kept)
        return Problem(graph, variables, objective, constraints, start, (), points, {}, switches)

    def _points(self, kept: Mapping[int, int]) -> list[tuple[int, ...]]:
        whole = [point for point in self.interchangeable if all(i in kept for i in point)]
        return [tuple(kept[i] for i in point) for point in whole]


@dataclass(frozen=True)
class Reduction:
    """A problem to search in the place of another."""

    problem: Problem
    expand: Callable[[Sequence[float]], list[float]]  # from its points to the other's

    def then(self, inner: "Reduction") -> "Reduction":
        """Chain this with a reduction of its own problem."""
        return Reduction(inner.problem, lambda point: self.expand(inner.expand(point)))
