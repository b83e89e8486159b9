"""What `x.rc`, `c.slack` and the other suffixes mean."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from pyomo_cbs.ampl.model.entities import Constraint, Entity, Objective, Results, Variable
from pyomo_cbs.ampl.model.linear import split, symbols
from pyomo_cbs.ampl.model.problems import NamedProblem
from pyomo_cbs.ampl.model.synonyms import Synonym
from pyomo_cbs.ampl.model.workspace import Workspace
from pyomo_cbs.ampl.syntax.faults import Fault, NoValue, suggestion
from pyomo_cbs.ampl.syntax.nodes import Node, Scope
from pyomo_cbs.ampl.syntax.relations import Complements, bounded, branch_taken, inequalities
from pyomo_cbs.ampl.syntax.sets import Member, show

# What a solve gives, with the value of each before there has been one.
_OUTCOME = {"result": "?", "result_num": -1.0, "exitcode": -1.0, "message": ""}
_GAPS = dict.fromkeys(("bestbound", "absmipgap", "relmipgap"), 0.0)
_RANGES = dict.fromkeys(("down", "current", "up"), 0.0)
_RESULTS: dict[type, dict[str, Any]] = {
    Variable: {"rc": 0.0, "lrc": 0.0, "urc": 0.0, "unbdd": 0.0, "sstatus": "none"} | _RANGES,
    Constraint: {"ldual": 0.0, "udual": 0.0, "dunbdd": 0.0, "sstatus": "none"} | _RANGES,
    Objective: _OUTCOME | _GAPS,
    NamedProblem: _OUTCOME | _GAPS,
}
_BOUNDS = {f"{side}b{stage}" for side in "lu" for stage in ("", "0", "1", "2", "s", "s1", "s2")}
_SLACKS = {"slack", "lslack", "uslack"}
_STATUSES = {"astatus", "status"}
# The words of a status, in the order of their numbers.
_NUMBERED = {
    "sstatus_num": ("none", "bas", "sup", "low", "upp", "equ", "btw"),
    "astatus_num": ("in", "drop", "pre", "fix", "sub"),
}
_AT_A_BOUND = 1e-6  # the distance within which the search takes a pair's bound to be met
_OF_A_SIDE = {side + name for side in "LR" for name in ("body", "lb", "ub", *_SLACKS)}
_COMPUTED: dict[type, set[str]] = {
    Variable: {"val", "init", "init0", "dual", "relax", *_BOUNDS, *_SLACKS, *_STATUSES},
    Constraint: {"body", "val", "dual", "dinit", "dinit0"} | _BOUNDS | _SLACKS | _STATUSES,
    Objective: {"val", "sense", *_STATUSES},
    NamedProblem: set(),
}
_COMPUTED[Constraint] |= _OF_A_SIDE | {"defvar"}
_COMPUTED[Variable].add("defeqn")
# The synonyms in which `.no` and `.sno` give a member's place.
_LISTINGS: dict[type, tuple[str, ...]] = {
    Variable: ("var",),
    Constraint: ("con", "logcon"),
    Objective: ("obj",),
}
# Particular solvers declare these themselves.
_OF_OTHER_SOLVERS = frozenset(
    {"iis", "npool", "kappa"}
    | {f"sens{what}{end}" for what in ("obj", "rhs", "lb", "ub") for end in ("lo", "hi")}
)
_SYMBOLIC = frozenset({"result", "message", "sense", "sstatus", "iis", *_STATUSES})


def kind_of(entity: Entity) -> type[Entity]:
    if isinstance(entity, Synonym):
        return entity.stands_for
    return NamedProblem if isinstance(entity, NamedProblem) else type(entity)


def check_name(workspace: Workspace, entity: Entity, name: str) -> None:
    kind = kind_of(entity)
    own = {*_RESULTS.get(kind, ()), *_COMPUTED.get(kind, ())}
    own |= {"no", "sno"} if kind in _LISTINGS else set()
    own |= {number for number in _NUMBERED if number.removesuffix("_num") in own}
    known = own | workspace.suffixes | _OF_OTHER_SOLVERS if own else own
    if name not in known:
        raise Fault(
            f"the {entity.noun} {entity.name} has no suffix .{name}{suggestion(name, known)}"
        )


def is_symbolic(workspace: Workspace, name: str) -> bool:
    return name in _SYMBOLIC or name in workspace.symbolic_suffixes


def value(workspace: Workspace, entity: Entity, name: str, key: Member) -> Any:
    if isinstance(entity, Synonym):
        entity, key = entity.target(key)
    scope = entity.scope_of(key)
    kind = kind_of(entity)
    if key in entity.suffixes.get(name, ()):
        return entity.suffixes[name][key]
    if name in _NUMBERED:
        word = value(workspace, entity, name.removesuffix("_num"), key)
        if word not in _NUMBERED[name]:
            raise Fault(f"the status {show(word)} of {entity.label(key)} has no number")
        return float(_NUMBERED[name].index(word))
    if name in _RESULTS[kind]:
        results = _results(workspace, entity, key)
        return results(name) if results else _RESULTS[kind][name]
    if name in _STATUSES and not isinstance(entity, NamedProblem):
        return _status(workspace, entity, name, key)
    if name in ("no", "sno"):
        listings: list[Any] = [workspace.built_in[f"_{name[:-2]}{w}"] for w in _LISTINGS[kind]]
        return max(listing.number(entity, key) for listing in listings)
    if name in ("defeqn", "defvar"):
        return 0.0  # no constraint is used to substitute a variable
    if name in _COMPUTED[kind] and name != "relax":
        if isinstance(entity, Variable):
            return _of_variable(workspace, entity, name, key, scope)
        if isinstance(entity, Objective) and name == "sense":
            return "maximize" if entity.maximise else "minimize"
        if name in ("dual", "dinit"):
            return entity.value(key)
        with workspace.as_numbers():
            if isinstance(entity, Constraint):
                return _of_constraint(workspace, entity, name, key, scope)
            return entity.value_in(key, scope)
    is_returned = name in workspace.returned_suffixes or name in _OF_OTHER_SOLVERS
    if is_returned and name not in entity.suffix_formulas and name not in entity.suffixes:
        raise NoValue(f"there is no .{name}: it comes from a particular solver, and not from cbs")
    return declared(entity, name, key)


def declared(entity: Entity, name: str, key: Member) -> Any:
    """A suffix that the files give a value, or else 0."""
    if key in entity.suffixes.get(name, ()):
        return entity.suffixes[name][key]
    formula = entity.suffix_formulas.get(name)
    return formula.evaluate(entity.scope_of(key)) if formula else 0.0


def setter(workspace: Workspace, entity: Entity, name: str) -> Callable[[Member, Any], None]:
    if name not in workspace.suffixes and name not in ("relax", "sstatus"):
        raise Fault(f"let cannot set the suffix .{name}")

    def set_suffix(key: Member, value: Any) -> None:
        target, key = entity.target(key) if isinstance(entity, Synonym) else (entity, key)
        target.scope_of(key)
        target.suffixes.setdefault(name, {})[key] = value
        target.changed()

    return set_suffix


def _results(workspace: Workspace, entity: Entity, key: Member) -> Results | None:
    if isinstance(entity, NamedProblem):
        return entity.member(key).results
    if workspace.solves and key not in entity.results and not isinstance(entity, Objective):
        return partial(_never_solved, entity, key)
    return entity.results.get(key)


def _never_solved(entity: Entity, key: Member, name: str) -> Any:
    """A row that is left out has no effect, but a variable's reduced cost need not be 0."""
    if name in ("sstatus", "ldual", "udual", "dunbdd"):
        return _RESULTS[Constraint][name]
    raise NoValue(f"{entity.label(key)} was in no solve, so the solver gave nothing for it")


def _status(workspace: Workspace, entity: Entity, name: str, key: Member) -> str:
    if entity.definition:
        return "sub"
    if workspace.problem.test(entity)(key):
        return "fix" if isinstance(entity, Variable) else "drop"
    if name == "astatus":
        return "in"
    return "none" if isinstance(entity, Objective) else value(workspace, entity, "sstatus", key)


def _of_variable(
    workspace: Workspace, entity: Variable, name: str, key: Member, scope: Scope
) -> Any:
    if name == "init0":
        if key in entity.data_places:
            return entity.given[key]
        with workspace.as_numbers():
            return entity.default.evaluate(scope) if entity.default else 0.0
    if name == "dual":
        if entity.definition and workspace.solves:
            raise NoValue(f"there is no dual value for the definition of {entity.name}")
        return 0.0
    if name in ("val", "init"):
        return _level(workspace, entity, key, scope)
    lower, upper = entity.bounds(scope)
    if name in _BOUNDS:
        return lower if name[0] == "l" else upper
    return _slack(name, lower, _level(workspace, entity, key, scope), upper)


def _level(workspace: Workspace, entity: Variable, key: Member, scope: Scope) -> float:
    if not workspace.is_symbolic:
        return entity.value(key)
    if not entity.definition and (key in entity.given or all(u.is_data for u in entity.uses)):
        return entity.value_in(key, scope)  # which needs no other variable
    with workspace.as_numbers():
        return entity.value_in(key, scope)


def _fixed_level(workspace: Workspace, entity: Variable, key: Member) -> float | None:
    if entity.definition or not workspace.problem.test(entity)(key):
        return None
    return _level(workspace, entity, key, entity.scope_of(key))


def _of_constraint(
    workspace: Workspace, entity: Constraint, name: str, key: Member, scope: Scope
) -> Any:
    if name == "dinit0":
        return entity.default.evaluate(scope) if entity.default else 0.0
    node: Node = entity.body
    if isinstance(node, Complements):
        if name not in _OF_A_SIDE:
            return _of_pair(entity, node, name, scope)
        node, name = node.sides[name[0] == "R"], name[1:]
    elif name in _OF_A_SIDE:
        raise Fault(f"only a complementarity constraint has the suffix .{name}")
    lower, body, upper = bounded(node, scope)
    if name in _SLACKS:
        return _slack(name, lower, body, upper)
    constant = 0.0
    if inequalities(branch_taken(node, scope)):  # AMPL moves the constant terms to the bounds
        is_the_solvers = name[1:3] == "bs"  # which moves the fixed variables there too
        with symbols(entity, partial(_fixed_level, workspace) if is_the_solvers else None):
            constant = split(bounded(node, scope)[1]).constant
    return (lower if name[0] == "l" else upper if name[0] == "u" else body) - constant


def _of_pair(entity: Constraint, node: Complements, name: str, scope: Scope) -> float:
    """The slack of a pair is 0 where it holds, and positive if both its sides are loose."""
    if name != "slack":
        raise Fault(f"{entity.name} has two sides; write .L{name} or .R{name}")
    first, second = sorted(node.sides, key=inequalities, reverse=True)
    (lower, body, upper), other = bounded(first, scope), bounded(second, scope)
    if inequalities(second):
        return min(_slack(name, lower, body, upper), _slack(name, *other)) + 0.0
    if lower == upper:
        return -abs(body - lower) + 0.0
    term = second.evaluate(scope)
    if body - lower <= _AT_A_BOUND:
        return min(body - lower, term) + 0.0
    return (min(upper - body, -term) if upper - body <= _AT_A_BOUND else -abs(term)) + 0.0


def _slack(name: str, lower: float, body: float, upper: float) -> float:
    below = body - lower if lower > -math.inf else math.inf
    above = upper - body if upper < math.inf else math.inf
    return {"lslack": below, "uslack": above}.get(name, min(below, above))
