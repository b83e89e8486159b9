"""Build a Pyomo model from an .nl file."""

import math
from collections.abc import Container, Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.core import (
    Binary,
    ConcreteModel,
    Constraint,
    Expression,
    Integers,
    Objective,
    Suffix,
    Var,
    maximize,
)
from pyomo.core.expr.relational_expr import (
    EqualityExpression,
    InequalityExpression,
    RangedExpression,
)

from pyomo_cbs.formats.errors import FormatError
from pyomo_cbs.formats.nl.header import DISCRETE_LINE, Header
from pyomo_cbs.formats.nl.names import Name, Namespace, numbered, read_names
from pyomo_cbs.formats.nl.records import open_records
from pyomo_cbs.formats.nl.segments import Segments
from pyomo_cbs.formats.operators import Term, is_number
from pyomo_cbs.formats.sos import SosMember, sos_constraints


@dataclass(frozen=True)
class NlFile:
    """A model, with its variables and rows in the order of the file, which a .sol file follows."""

    model: Any
    header: Header
    variables: list[Any]
    constraints: list[Any]  # each a Constraint or a Complementarity
    logical_constraints: list[Any]
    objectives: list[Any]


def read_nl(path: str | PathLike[str]) -> NlFile:
    # Nothing made here is garbage, and looking for some would take most of the time.
    with PauseGC():
        return _read(Path(path))


def _read(path: Path) -> NlFile:
    header, records = open_records(path)
    model = ConcreteModel(name=path.stem)
    namespace = Namespace(model)
    columns = read_names(path, ".col", header.variables, spare=header.defined_variables)
    slots = namespace.declare(Var, columns or numbered("x", header.variables))
    variables = [component[index] for component, index in slots]
    defined = Expression(range(header.variables, header.variables + header.defined_variables))
    defined.construct()
    segments = Segments(header, records, variables, defined)
    try:
        _describe_variables(variables, header, segments)
    except ValueError as error:
        raise FormatError(str(error), path, DISCRETE_LINE) from None

    constraint_names, logical_names, objective_names = _row_names(
        path, header, segments.complements
    )
    bodies = [segments.objective(i) for i in range(header.objectives)]
    objectives = _add_rows(namespace, Objective, objective_names, bodies)
    for i in segments.maximised:
        objectives[i].set_sense(maximize)
    for objective in objectives[1:]:
        objective.deactivate()
    constraints = _add_constraints(namespace, constraint_names, variables, segments)
    truths = map(segments.logical_constraint, range(header.logical_constraints))
    relations = [_relation(1.0, truth, None) for truth in truths]
    logical_constraints = _add_rows(namespace, Constraint, logical_names, relations)
    if header.defined_variables:
        namespace.add("defined", defined)
    _add_ordered_sets(namespace, variables, segments.variable_suffixes)
    if factors := segments.row_suffixes.get("scaling_factor"):
        rows = constraints + logical_constraints
        suffix = namespace.add("scaling_factor", Suffix(direction=Suffix.EXPORT))
        suffix.update((rows[i], factor) for i, factor in factors.items() if factor)  # 0 is unset
    return NlFile(model, header, variables, constraints, logical_constraints, objectives)


def _describe_variables(variables: list[Any], header: Header, segments: Segments) -> None:
    bounds = segments.bounds.get("b", [])
    integers, binaries = header.discrete_positions(segments.nonlinear_in_objectives)
    for i in integers:
        variables[i].domain = Binary if bounds[i] == (0, 1) else Integers
    for i in binaries:
        variables[i].domain = Binary
    for variable, (lower, upper) in zip(variables, bounds, strict=True):
        variable.lower, variable.upper = lower, upper
    for i, start in segments.starts.items():
        variables[i].set_value(start, skip_validation=True)


def _row_names(
    path: Path, header: Header, pairs: Container[int]
) -> tuple[list[Name], list[Name], list[Name]]:
    first_objective = header.constraints + header.logical_constraints
    objectives = [Name((), "obj", None)]
    if header.objectives != 1:
        objectives = numbered("obj", header.objectives)
    names = read_names(path, ".row", first_objective + header.objectives) or [
        *(Name((), "pair" if i in pairs else "c", i) for i in range(header.constraints)),
        *numbered("logical", header.logical_constraints),
        *objectives,
    ]
    return (
        names[: header.constraints],
        names[header.constraints : first_objective],
        names[first_objective:],
    )


def _add_constraints(
    namespace: Namespace, names: list[Name], variables: list[Any], segments: Segments
) -> list[Any]:
    ranges = segments.bounds.get("r", [])
    plain = [i for i in range(len(ranges)) if i not in segments.complements]
    relations = [_relation(ranges[i][0], segments.constraint(i), ranges[i][1]) for i in plain]
    added = _add_rows(namespace, Constraint, [names[i] for i in plain], relations)
    rows = dict(zip(plain, added, strict=True))
    if segments.complements:
        from pyomo.mpec import Complementarity

        pairs = [
            _pair(segments.constraint(i), variables[position], at_lower, at_upper)
            for i, (position, at_lower, at_upper) in segments.complements.items()
        ]
        added = _add_rows(
            namespace, Complementarity, [names[i] for i in segments.complements], pairs
        )
        rows.update(zip(segments.complements, added, strict=True))
    return [rows[i] for i in range(len(ranges))]


def _pair(body: Term, variable: Any, at_lower: bool, at_upper: bool) -> tuple[Term, Term]:
    """The body may be positive only at the lower bound, and negative only at the upper."""
    lower, upper = variable.lb if at_lower else None, variable.ub if at_upper else None
    if lower is None and upper is None:
        return EqualityExpression((body, 0.0)), variable
    if upper is None:
        return InequalityExpression((lower, variable), False), InequalityExpression(
            (0.0, body), False
        )
    if lower is None:
        return InequalityExpression((variable, upper), False), InequalityExpression(
            (body, 0.0), False
        )
    return RangedExpression((lower, variable, upper), False), body


def _add_rows(namespace: Namespace, kind: type, names: list[Name], rows: list[Term]) -> list[Any]:
    slots = namespace.declare(kind, names)
    return [
        component.add(i, row) if i is not None else _set(component, row)
        for (component, i), row in zip(slots, rows, strict=True)
    ]


def _set(scalar: Any, row: Term) -> Any:
    scalar.set_value(row)
    return scalar


def _relation(lower: float | None, body: Term, upper: float | None) -> Term:
    """Made as a node, since Python would reduce a constant row to True or False."""
    if lower is None and upper is not None:
        return InequalityExpression((body, upper), False)
    if lower is not None and lower == upper:
        return EqualityExpression((body, lower))
    if upper is None and lower is not None and not is_number(body):
        return InequalityExpression((lower, body), False)
    ends = -math.inf if lower is None else lower, math.inf if upper is None else upper
    return RangedExpression((ends[0], body, ends[1]), False)


def _add_ordered_sets(
    namespace: Namespace, variables: list[Any], suffixes: dict[str, dict[int, float]]
) -> None:
    """SOS sets: the user's in `sosno` and `ref`, and AMPL's for piecewise-linear terms in `sos`."""
    members = [
        SosMember((suffix, number), level, suffixes.get(suffix, {}).get(i, 0.0), variables[i])
        for suffix, number, level, i in sorted(_set_members(suffixes), key=lambda found: found[3])
    ]
    for name, component in sos_constraints(members):
        namespace.add(name, component)


def _set_members(suffixes: dict[str, dict[int, float]]) -> Iterator[tuple[str, float, int, int]]:
    """For each member: the suffix that ranks it, its set's number and level, and its position."""
    for i, number in suffixes.get("sosno", {}).items():
        if number:
            yield "ref", number, 1 if number > 0 else 2, i
    # `sos` is 16 times the set's number, plus 1 in an SOS2, plus 2 for a variable that is no
    # member but one of the binaries with which AMPL enforces the set.
    for i, code in suffixes.get("sos", {}).items():
        if code >= 16 and code % 4 < 2:
            yield "sosref", code // 16, 2 if code % 2 else 1, i
