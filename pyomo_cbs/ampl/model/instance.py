"""Build the Pyomo model from what the files have declared and set."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import pyomo.core as pyo
from pyomo.core.base.range import NumericRange

from pyomo_cbs.ampl.model import suffixes
from pyomo_cbs.ampl.model.entities import (
    ROW_KEY,
    Entity,
    Objective,
    Parameter,
    Row,
    Variable,
)
from pyomo_cbs.ampl.model.workspace import Workspace
from pyomo_cbs.ampl.syntax import sets
from pyomo_cbs.ampl.syntax.faults import Fault, Located
from pyomo_cbs.ampl.syntax.limits import MAX_MODEL_SIZE
from pyomo_cbs.ampl.syntax.logic import is_compound, logical_row
from pyomo_cbs.ampl.syntax.nodes import Constant, Scope
from pyomo_cbs.ampl.syntax.relations import Complements, complementary_pair, relation
from pyomo_cbs.ampl.syntax.sets import Member, Members
from pyomo_cbs.formats.operators import Term, is_number
from pyomo_cbs.formats.sos import SosMember, sos_constraints

_MAX_SHOWN = 20_000  # members or steps; more is not worked out just to be looked at
_BLOCK_NAMES = frozenset(dir(pyo.ConcreteModel))


class Instance(NamedTuple):
    """A Pyomo model, and its component for each key of each entity."""

    model: Any
    variables: dict[Variable, dict[Member, Any]]
    rows: dict[Row, dict[Member, Any]]


def build_model(workspace: Workspace, name: str) -> Any:
    """The current problem, with its dropped rows, sets and parameters there to be looked at."""
    return _Builder(workspace, name, is_lean=False).build().model


def build_instance(workspace: Workspace, name: str) -> Instance:
    """Only what a solver needs of the current problem. The workspace can go on being used."""
    try:
        return _Builder(workspace, name, is_lean=True).build()
    finally:
        workspace.is_symbolic = False
        for entity in workspace.entities.values():
            if isinstance(entity, (Variable, Objective)):
                entity.values, entity.is_built, entity.publish = {}, False, None


def check_model(workspace: Workspace) -> None:
    """Hold the data to the declarations and to the `check` statements."""
    for entity in workspace.entities.values():
        if entity.given or entity.overrides:
            entity.check_data()
    for check in workspace.checks:
        check()


class _Builder:
    def __init__(self, workspace: Workspace, name: str, is_lean: bool) -> None:
        self._workspace = workspace
        self._problem = workspace.problem
        self._model = pyo.ConcreteModel()
        self._name = name
        self._is_lean = is_lean
        self._size = 0
        self._rows: dict[Row, dict[Member, Any]] = {}
        self._has_objective = False
        self._forgets = bool(workspace.number_option("reset_initial_guesses"))
        self._relaxes = bool(workspace.number_option("relax_integrality"))

    def build(self) -> Instance:
        check_model(self._workspace)
        entities = list(self._workspace.entities.values())
        # Start values come first, while variables still stand for numbers. Those of other
        # problems go on doing so.
        variables = {}
        for entity in entities:
            is_free = isinstance(entity, Variable) and not entity.definition
            if is_free and self._problem.mentions(entity):
                assert isinstance(entity, Variable)
                with Located(entity.place):
                    variables[entity] = self._variable(entity)
        for entity in entities:
            if isinstance(entity, Objective) or (
                isinstance(entity, Variable) and entity.definition
            ):
                entity.values = {}
        self._workspace.is_symbolic = True
        for entity, members in variables.items():
            entity.values, entity.is_built = members, True
        for entity in entities:
            if isinstance(entity, Variable) and entity.definition and self._is_lean:
                entity.publish = partial(self._publish, entity, [])
        for entity in entities:
            if isinstance(entity, Row) and self._problem.mentions(entity):
                with Located(entity.place):
                    self._row(entity)
            elif isinstance(entity, Variable) and entity.definition and not self._is_lean:
                with Located(entity.place):
                    self._defined_variable(entity)
        self._ordered_sets(list(variables))
        for entity in entities:
            if entity.is_data and not self._is_lean:
                self._show(entity)
        self._model.name = self._name
        return Instance(self._model, variables, self._rows)

    def _add(self, name: str, component: Any) -> Any:
        """Pyomo has taken names such as `write`, which get a `_` after them."""
        if name in self._model.__dict__ or name in _BLOCK_NAMES:  # `hasattr` is slow to say no
            while hasattr(self._model, name) or name in self._workspace.entities:
                name += "_"
        self._model.add_component(name, component)
        return component

    def _declare(self, entity: Entity, kind: type) -> tuple[Any, Iterator[tuple[Member, Scope]]]:
        """An empty component, and each of its keys with the dummies that go with it."""
        indexing = entity.indexing
        if indexing is None:
            self._check_size(1)
            self._size += 1
            return self._add(entity.name, kind()), iter([(None, {})])
        keys = self._keys(entity)
        if entity.subscripts:
            component = self._add(entity.name, kind(_pyomo_set(keys, entity.subscripts)))
        else:  # `{if condition}` may leave it out
            component = self._add(entity.name, kind()) if keys else None
        paced = self._workspace.budget.paced(iter(keys), len(keys))
        return component, ((key, indexing.dummies_at(key)) for key in paced)

    def _keys(self, entity: Entity) -> list[Member]:
        assert entity.indexing
        self._check_size(entity.indexing.known_size({}))
        keys = list(islice(entity.keys({}), MAX_MODEL_SIZE + 1))
        self._check_size(len(keys))
        self._size += len(keys)
        return keys

    def _check_size(self, more: float) -> None:
        if self._size + more > MAX_MODEL_SIZE:
            raise Fault(
                f"the model is over the limit of {MAX_MODEL_SIZE:,} variables and constraints"
            )

    def _variable(self, entity: Variable) -> dict[Member, Any]:
        if self._is_uniform(entity):
            return self._uniform_variable(entity)
        component, keys = self._declare(entity, pyo.Var)
        domains: dict[Any, tuple[Any, float, float]] = {}
        variables = {}
        is_held = self._problem.test(entity)
        for key, scope in keys:
            variable = variables[key] = component if key is None else component[key]
            lower, upper = entity.bounds(scope)
            is_discrete = entity.integer or entity.binary or entity.domain is not None
            is_relaxed = is_discrete and self._is_relaxed(entity, key)
            whole = (entity.integer or entity.binary) and not is_relaxed
            if entity.domain is not None:
                members = entity.domain.evaluate(scope)
                if (members, whole) not in domains:
                    domains[members, whole] = _domain(members, whole)
                domain, low, high = domains[members, whole]
                if is_relaxed:
                    domain, (low, high) = pyo.Reals, _hull(domain, low, high)
                variable.domain = domain
                lower, upper = max(lower, low), min(upper, high)
            elif whole:
                variable.domain = pyo.Binary if entity.binary else pyo.Integers
            if not (lower < math.inf and upper > -math.inf):
                bounds = f"{sets.show(lower)} and {sets.show(upper)}"
                raise Fault(f"no number lies between the bounds of {entity.label(key)}, {bounds}")
            if lower > -math.inf:
                variable.lower = lower
            if upper < math.inf:
                variable.upper = upper
            is_fixed = is_held(key)
            if (
                self._forgets
                and key in entity.results
                and not (is_fixed or key in entity.let_places)
            ):
                del entity.results[key]
                entity.given.pop(key, None)
                entity.values.pop(key, None)
            if key in entity.given or entity.has_formula() or is_fixed:
                if key not in entity.values:
                    entity.values[key] = entity.value_in(key, scope)
                if not math.isfinite(entity.values[key]):
                    if key in entity.let_places and not is_fixed:  # scripts mark "none yet" so
                        continue
                    raise Fault(f"the start value of {entity.label(key)} is not finite")
                variable.set_value(entity.values[key], skip_validation=True)
                variable.fixed = is_fixed
        return variables

    def _is_uniform(self, entity: Variable) -> bool:
        """Whether its members are many and all alike, so that Pyomo can copy the first."""
        formulas = (*entity.lower, *entity.upper, *filter(None, [entity.default]))
        if not (entity.subscripts and all(type(node) is Constant for node in formulas)):
            return False
        has_own = entity.given or entity.results or entity.suffixes or entity.suffix_formulas
        if has_own or entity.domain or entity.data_default is not None or self._relaxes:
            return False
        lower, upper = entity.bounds({})
        is_sound = lower < math.inf and upper > -math.inf
        is_sound &= entity.default is None or math.isfinite(entity.default.evaluate({}))
        return is_sound and self._problem.holds_none(entity)

    def _uniform_variable(self, entity: Variable) -> dict[Member, Any]:
        keys = self._keys(entity)
        bounds = tuple(end if math.isfinite(end) else None for end in entity.bounds({}))
        domain = pyo.Binary if entity.binary else pyo.Integers if entity.integer else pyo.Reals
        component = pyo.Var(_pyomo_set(keys, entity.subscripts), bounds=bounds, domain=domain)
        variables = dict(zip(keys, self._add(entity.name, component).values(), strict=True))
        if entity.default:
            start = entity.default.evaluate({})
            for variable in variables.values():
                variable.set_value(start, skip_validation=True)
        return variables

    def _is_relaxed(self, entity: Variable, key: Member) -> bool:
        return self._relaxes or suffixes.declared(entity, "relax", key) > 0

    def _defined_variable(self, entity: Variable) -> None:
        component, keys = self._declare(entity, pyo.Expression)
        entity.publish = partial(self._publish, entity, [component])
        for key, scope in keys:
            if key not in entity.values:
                entity.values[key] = entity.value_in(key, scope)

    def _publish(self, entity: Variable, declared: list[Any], key: Member, term: Term) -> Term:
        """Name the expression of a defined variable, so that its uses share it."""
        if not declared:
            declared.append(self._declare(entity, pyo.Expression)[0])
        declared[0][_plain(key)] = term
        return term if is_number(term) else declared[0][key]

    def _row(self, entity: Row) -> None:
        is_objective = isinstance(entity, Objective)
        if self._is_lean and (
            self._problem.holds_all(entity) or (is_objective and self._has_objective)
        ):
            return
        kind, evaluate = _form_of(entity, self._is_lean)
        component, keys = self._declare(entity, kind)
        members = self._rows[entity] = {}
        is_held = self._problem.test(entity)
        for key, scope in keys:
            is_dropped = is_held(key)
            is_active = not (is_dropped or (is_objective and self._has_objective))
            if self._is_lean and not is_active:
                continue
            scope[ROW_KEY] = key
            try:
                body = evaluate(scope)
                if self._workspace.allows_nan and _holds_nan(body):
                    raise Fault(f"{entity.name} has NaN among its numbers")
            except Fault as fault:
                if is_dropped:  # dropping is how a model gets rid of what it cannot define
                    continue
                if key is not None:
                    fault.message += f", in {entity.label(key)}"
                raise
            if key is None:
                component.set_value(body)
            row = members[key] = component if key is None else component.add(_plain(key), body)
            if isinstance(entity, Objective):
                row.set_sense(pyo.maximize if entity.maximise else pyo.minimize)
                self._has_objective |= is_active
            if not is_active:
                row.deactivate()
        if self._is_lean and component is not None and not members:
            self._model.del_component(component)

    def _ordered_sets(self, entities: list[Variable]) -> None:
        if "sosno" not in self._workspace.suffixes:
            return
        members = []
        for entity in entities:
            for key, variable in entity.values.items():
                if number := suffixes.declared(entity, "sosno", key):
                    level = 1 if number > 0 else 2
                    rank = suffixes.declared(entity, "ref", key)
                    members.append(SosMember(number, level, rank, variable))
        for name, component in sos_constraints(members):
            self._add(name, component)

    def _show(self, entity: Entity) -> None:
        """Add a set or parameter to be looked at. The rows hold its values, not the component."""
        values = entity.given | entity.overrides | entity.values
        self._workspace.budget.restart(_MAX_SHOWN)
        with suppress(Fault), Located(None):  # on any fault, what is known already will do
            values = {
                key: values[key] if key in entity.values else self._workspace.resolve(entity, key)
                for key in entity.keys({})
                if key in values or entity.has_formula()
            }
        if not values:
            return
        index = [_pyomo_set(list(values), entity.subscripts)] if entity.subscripts else []
        if isinstance(entity, Parameter):
            keys = _plain_keys(list(values), entity.subscripts)
            plain = dict(zip(keys, map(_plain, values.values()), strict=True))
            self._add(entity.name, pyo.Param(*index, initialize=plain, within=pyo.Any))
        elif sum(members.size for members in values.values()) <= _MAX_SHOWN:
            plain = {_plain(key): list(map(_plain, members)) for key, members in values.items()}
            self._add(entity.name, pyo.Set(*index, initialize=plain, dimen=entity.dimension))


def _form_of(entity: Row, is_lean: bool) -> tuple[type, Callable[[Scope], Any]]:
    """Pyomo's kind of component for a row, and what makes the value of one member."""
    if isinstance(entity, Objective):
        return pyo.Objective, entity.body.evaluate
    if isinstance(entity.body, Complements):
        from pyomo.mpec import Complementarity

        return Complementarity, partial(complementary_pair, entity.body)
    if is_lean and is_compound(entity.body):  # `load` gives a row that every writer takes
        return pyo.LogicalConstraint, partial(logical_row, entity.body)
    return pyo.Constraint, partial(relation, entity.body)


def _holds_nan(body: Any) -> bool:
    waiting = [body]
    while waiting:
        term = waiting.pop()
        if isinstance(term, float) and term != term:
            return True
        if isinstance(term, tuple):
            waiting += term
        elif not (is_number(term) or term.is_named_expression_type()):
            waiting += getattr(term, "args", ())
    return False


def _plain(member: Member) -> Any:
    """With whole numbers as ints, so that a name reads `x[1]`."""
    if type(member) is float:
        return int(member) if member.is_integer() and -1e16 < member < 1e16 else member
    return tuple(map(_plain, member)) if type(member) is tuple else member


def _pyomo_set(members: list[Member], dimension: int) -> Any:
    return pyo.Set(initialize=_plain_keys(members, dimension), dimen=dimension)


def _plain_keys(members: list[Member], dimension: int) -> list[Any]:
    if dimension <= 1:
        return list(map(_plain, members))
    return list(zip(*map(_all_plain, zip(*members, strict=True)), strict=True))


def _all_plain(atoms: Sequence[Member]) -> list[Any]:
    """For one subscript of many keys, which takes few values."""
    known = {atom: _plain(atom) for atom in set(atoms)}
    return list(map(known.__getitem__, atoms))


def _domain(members: Members, whole: bool) -> tuple[Any, float, float]:
    """The Pyomo domain and the bounds of a variable that is declared `in` a set."""
    if isinstance(members, sets.Range) and members.step == 1 and members.first % 1 == 0:
        return pyo.Integers, members.first, members.first + members.size - 1
    if isinstance(members, sets.Interval):
        return pyo.Integers if whole or members.whole else pyo.Reals, *members.extremes()
    if isinstance(members, sets.InfiniteUnion):
        ranges = [part for piece in members.pieces for part in _ranges(piece, whole)]
        domain = pyo.RangeSet(ranges=ranges)
    else:
        domain = _pyomo_set(_numbers(members, whole), 1)
    domain.construct()
    return domain, -math.inf, math.inf


def _hull(domain: Any, low: float, high: float) -> tuple[float, float]:
    least, greatest = domain.bounds()
    return (
        low if least is None else max(low, float(least)),
        high if greatest is None else min(high, float(greatest)),
    )


def _numbers(members: Members, whole: bool) -> list[float]:
    if not all(is_number(member) and math.isfinite(member) for member in members):
        raise Fault("the set of a variable must hold finite numbers only")
    return sorted(member for member in members if not (whole and member % 1))


def _ranges(members: Members, whole: bool) -> list[Any]:
    if not isinstance(members, sets.Interval):
        return [NumericRange(value, value, 0) for value in _numbers(members, whole)]
    if whole or members.whole or not members.low < members.high:
        raise Fault("a variable can be in a union of real intervals and single values only")
    ends = [end if math.isfinite(end) else None for end in members.extremes()]
    return [NumericRange(*ends, 0)]
