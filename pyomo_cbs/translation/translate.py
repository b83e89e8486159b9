"""A Pyomo model to a `Problem`."""

import functools
import itertools
import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

import pyomo.core as pyo

from pyomo_cbs.model.calling.calls import Calls
from pyomo_cbs.model.calling.external import External
from pyomo_cbs.model.calling.logged import leading_calls
from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.graph import Node
from pyomo_cbs.model.names import Names
from pyomo_cbs.model.problem import (
    Constraint,
    Problem,
    SpecialOrderedSet,
    UnsupportedModelError,
    Variable,
)
from pyomo_cbs.startup import collector_paused
from pyomo_cbs.translation.contents import (
    Contents,
    Statement,
    active,
    contents_of,
    declared,
    is_kernel,
)
from pyomo_cbs.translation.domains import Domains
from pyomo_cbs.translation.expressions import Translator, blame, fixed_value
from pyomo_cbs.translation.missing_data import refuse_missing_data
from pyomo_cbs.translation.statements import Rows

if TYPE_CHECKING:
    from pyomo_cbs.model.flat.problem import FlatProblem
    from pyomo_cbs.translation.sides import Sides

logger = logging.getLogger("pyomo_cbs")


class _General:
    """A field that may be given a flat problem, and builds the general one when it is read."""

    def __get__(self, translation: "Translation | None", _: type) -> Problem:
        if translation is None:
            raise AttributeError  # so the field has no default
        known = vars(translation)
        if "general" not in known:
            assert translation.flat
            with collector_paused():
                problem = translation.flat.general(translation.names, translation.row_names)
            known["general"] = problem
        return known["general"]

    def __set__(self, translation: "Translation", problem: "Problem | FlatProblem") -> None:
        vars(translation)["general" if isinstance(problem, Problem) else "flat"] = problem


@dataclass(frozen=True)
class Translation:
    """A problem, and the components of the model that its parts stand for."""

    problem: _General = _General()
    variables: Sequence[Any] = ()
    constraints: Sequence[Any] = ()  # the component behind each row, of whatever kind
    ordered_sets: Sequence[Statement] = ()
    objective: Any = None  # None for a feasibility problem
    sense: int = 1  # the model's objective is this times the problem's
    calls: Mapping[int, External] = field(default_factory=dict)  # by the id of the expression
    minimands: Sequence[Node] = ()  # a node for each objective, negated if it is maximised
    # By row, for all but the Constraints outside disjuncts.
    statements: Mapping[int, Statement] = field(default_factory=dict)
    contents: Contents = field(default_factory=Contents)
    booleans: Sequence[Any] = ()  # those that take their value from a binary Var
    relative: bool = True  # whether a row is judged by its terms, and not by its tolerance alone
    sides: "Sides | None" = None  # of the constraints, if they have been read in that form
    # The local optimum that the search of a flat problem has found, with what it knows there.
    optima: list[Any] = field(default_factory=list)
    # The `part` of a flat problem that the search has proven to have no point.
    refuted: list["Translation"] = field(default_factory=list)

    @property
    def flat(self) -> "FlatProblem | None":
        """If there is one, work on that spares the passes in Python that `problem` takes."""
        return vars(self).get("flat")

    def with_flat(self, flat: "FlatProblem", relative: bool) -> "Translation":
        """As `replace`, which would build the general problem."""
        given = {each.name: getattr(self, each.name) for each in fields(self)[1:]}
        given["relative"] = relative
        return Translation(flat, **given)

    def part(self, rows: Any) -> "Translation":
        """An array of a flat problem's rows as a general problem, with no objective."""
        assert self.flat
        variables = [self.variables[j] for j in self.flat.columns_in(rows)]
        constraints, name = [self.constraints[k] for k in rows], Names().of
        problem = self.flat.part(rows, list(map(name, variables)), list(map(name, constraints)))
        return Translation(problem, variables, constraints, relative=self.relative)

    @functools.cached_property
    def gate(self) -> Calls:
        return Calls() if self.flat else self.problem.gate

    @property
    def has_black_box(self) -> bool:
        return not self.flat and self.problem.has_black_box

    @functools.cached_property
    def names(self) -> list[str]:
        """Of the variables."""
        if self.flat:
            return list(map(Names().of, paced(self.variables)))
        return [variable.name for variable in self.problem.variables]

    @functools.cached_property
    def row_names(self) -> list[str]:
        if self.flat:
            return list(map(Names().of, paced(self.constraints)))
        return [row.name for row in self.problem.constraints]

    def domains(self, count: int | None = None) -> Sequence[Variable]:
        """As `problem.variables[:count]`, for their names and bounds."""
        if not self.flat:
            return self.problem.variables[:count]
        names = self.names if count is None else map(Names().of, self.variables[:count])
        return list(map(Variable, names, *self.flat.bounds[:, :count].tolist()))

    def with_names(self, point: Sequence[float]) -> list[Any]:
        """A point as the model's variables hold it: with a name in the place of its number."""
        if self.flat:
            return list(point)
        pairs = zip(self.problem.variables, point, strict=True)
        return [variable.label(x) if variable.labels else x for variable, x in pairs]

    def point_of(self, values: Iterable[Any]) -> list[float]:
        """The reverse of `with_names`."""
        if self.flat:
            return list(values)
        pairs = zip(self.problem.variables, values, strict=True)
        return [variable.member(x) if variable.labels else x for variable, x in pairs]

    def by_id(self, point: Sequence[float]) -> dict[int, Any]:
        """The same values as `with_names`, by the id of each variable."""
        return dict(zip(map(id, self.variables), self.with_names(point), strict=True))


@collector_paused()
def translate(
    model: Any,
    feasibility_tolerance: float = 1e-6,
    equality_tolerance: float | None = None,
    objectives: Sequence[Any] | None = None,
) -> Translation:
    """Translate the active part of a model or block, with its Params as they are now.

    Any `objectives` take the place of the active one. The problem then minimises the first.
    """
    contents = contents_of(model)
    if equality_tolerance is None:
        equality_tolerance = feasibility_tolerance
    translator = Translator()
    graph = translator.graph

    if objectives is None:
        objectives = sole_objective(model)
    minimands = []
    for each in objectives:
        with blame(each):
            minimands.append(graph.scale(int(each.sense), translator.node(each)))
    objective = objectives[0] if objectives else None
    sense, minimand = (int(objectives[0].sense), minimands[0]) if objectives else (1, graph.zero)

    rows = Rows(translator, contents, feasibility_tolerance, equality_tolerance)
    components, constraints = list(contents.rows), list(map(rows.algebraic, paced(contents.rows)))

    groups, ordered_sets = list(filter(rows.is_possible, contents.ordered_sets)), []
    for group in (statement.component for statement in groups):
        with blame(group):
            members = tuple(map(translator.node, ordered_members(group)))
        ordered_sets.append(
            SpecialOrderedSet(group.name, group.level, members, feasibility_tolerance)
        )

    statements = {}
    for statement, row in rows.statements():
        statements[len(constraints)] = statement
        components.append(statement.component)
        constraints.append(row)
    for place, statement in enumerate(groups):
        if statement.disjunct is not None:
            ordered_sets[place] = replace(ordered_sets[place], guard=rows.guard(statement))
    cases = rows.cases()

    if not graph.has_only_finite_numbers() or any(map(_has_an_endless_limit, constraints)):
        plain = [Statement(each, pyo.Objective, None) for each in objectives]
        plain += [Statement(row, pyo.Constraint, None) for row in paced(contents.rows)]
        refuse_missing_data(model, translator, [*plain, *statements.values()])
    warn_of_fixed_values(translator.fixed_variables, translator.domains, feasibility_tolerance)
    translator.gate.resume()

    # The walk met the variables in the order of their use; users think in that of declaration.
    booleans = list(paced(declared(model, pyo.BooleanVar)))
    numeric = list(paced(declared(model, pyo.Var)))
    _meet_an_empty_domain(model, numeric, translator)
    found = translator.pyomo_variables
    order = in_order_of([*numeric, *booleans], found)
    graph.renumber(order)
    pyomo_variables = [found[i] for i in order]
    variables = [translator.variables[i] for i in order]
    start = list(map(_start, paced(pyomo_variables), variables))
    points = _interchangeable(model, pyomo_variables)
    problem = Problem(graph, variables, minimand, constraints, start, ordered_sets, points, cases)
    for simulation in translator.gate.simulations:
        if simulation.resumed:
            simulation.leading = functools.partial(leading_calls, problem, simulation)
    return Translation(
        problem,
        pyomo_variables,
        components,
        groups,
        objective,
        sense,
        translator.calls,
        minimands,
        statements,
        contents,
        _followers([*booleans, *translator.booleans], translator),
    )


def _has_an_endless_limit(row: Constraint) -> bool:
    return row.lower == math.inf or row.upper == -math.inf


def _meet_an_empty_domain(model: Any, variables: Sequence[Any], translator: Translator) -> None:
    """A variable that can have no value makes the model infeasible, though nothing uses it."""
    for var in itertools.filterfalse(translator.has_met, paced(variables)):
        if not var.fixed and translator.domains.is_empty(var) and _is_active_in(model, var):
            translator.node(var)
            return


def _is_active_in(model: Any, var: Any) -> bool:
    block = var.parent if is_kernel(var) else var.parent_block()
    return block is model or block is None or (block.active and _is_active_in(model, block))


def in_order_of(declarations: Sequence[Any], found: Sequence[Any]) -> list[int]:
    """The places of the variables that were found. Those declared elsewhere come last."""
    places = dict(zip(map(id, found), itertools.count()))
    popped = map(places.pop, map(id, paced(declarations)), itertools.repeat(None))
    order = [place for place in popped if place is not None]
    return [*order, *places.values()]


def _followers(booleans: Sequence[Any], translator: Translator) -> list[Any]:
    free = {id(var): var for var in booleans if not var.fixed}.values()
    return [var for var in free if translator.has_met(var.get_associated_binary())]


def sole_objective(model: Any) -> list[Any]:
    objectives = active(model, pyo.Objective)
    if len(objectives) > 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives[:5])
        raise UnsupportedModelError(
            f"The model has {len(objectives)} active objectives ({names}). Deactivate all but "
            "one, or call pyomo_cbs.front for the trade-off between them."
        )
    return objectives


def ordered_members(group: Any) -> list[Any]:
    """The variables of an SOSConstraint, by weight."""
    items = group.items() if is_kernel(group) else group.get_items()
    return [var for var, _ in sorted(items, key=lambda item: fixed_value(item[1]))]


def _start(var: Any, variable: Variable) -> float:
    if (given := var.value) is None:
        return math.nan
    if variable.labels:
        return float(variable.member(given))
    try:
        value = float(given)
    except (TypeError, ValueError, OverflowError):
        raise UnsupportedModelError(
            f"The value of '{variable.name}' is {var.value!r}; give it a number, or None."
        ) from None
    usable = math.isfinite(value) and variable.lower <= variable.upper
    return variable.nearest(value) if usable else math.nan


def warn_of_fixed_values(variables: Sequence[Any], domains: Domains, tolerance: float) -> None:
    """A fixed variable is a constant, whatever its domain, as for most of Pyomo's solvers."""
    for var in paced(variables):
        lower, upper = (None, None) if domains.names(var) else var.bounds
        below = lower is not None and var.value < lower - tolerance
        if below or (upper is not None and var.value > upper + tolerance):
            fault = "outside its bounds"
        elif var.is_integer() and tolerance < var.value % 1 < 1 - tolerance:
            fault = "which is not a whole number"
        else:
            continue
        logger.warning("'%s' is fixed at %s, %s.", var.name, var.value, fault)
        return


def _interchangeable(model: Any, variables: Sequence[Any]) -> list[tuple[int, ...]]:
    """The points that the Suffix `interchangeable` marks, as Var -> (point, axis)."""
    suffix = None if is_kernel(model) else model.component("interchangeable")
    if not isinstance(suffix, pyo.Suffix) or not suffix.active:
        return []
    points: dict[Any, dict[Any, int]] = {}
    for index, var in enumerate(variables):
        if var in suffix:
            label = suffix[var]
            if not isinstance(label, tuple) or len(label) != 2:
                raise UnsupportedModelError(
                    f"The Suffix 'interchangeable' gives {label!r} for '{var.name}'; "
                    "it needs a pair (point, axis)."
                )
            points.setdefault(label[0], {})[label[1]] = index
    axes = list(max(points.values(), key=len, default=()))
    whole = [point for point in points.values() if point.keys() == set(axes)]
    return [tuple(point[axis] for axis in axes) for point in whole]
