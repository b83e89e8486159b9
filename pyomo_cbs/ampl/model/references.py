"""The nodes that stand for a declared name in an expression."""

from typing import Any

from pyomo_cbs.ampl.model import suffixes
from pyomo_cbs.ampl.model.entities import Entity
from pyomo_cbs.ampl.model.workspace import Workspace
from pyomo_cbs.ampl.syntax.faults import Fault, Located, NoValue
from pyomo_cbs.ampl.syntax.limits import STEPS_PER_TERM
from pyomo_cbs.ampl.syntax.nodes import NUMBER, SYMBOL, Node, Scope, atom
from pyomo_cbs.ampl.syntax.sets import joined, parts
from pyomo_cbs.formats import operators
from pyomo_cbs.formats.operators import Term, is_number


class Reference(Node):
    def __init__(self, entity: Entity, key: Node | None, varies: bool, place: int) -> None:
        self.entity = entity
        self.key = key
        self.varies = varies
        self.place = place
        if entity.kind is not NUMBER:
            self.kind, self.dimension = entity.kind, entity.dimension

    def evaluate(self, scope: Scope) -> Any:
        key = None if self.key is None else self.key.evaluate(scope)
        entity = self.entity
        value = entity.values.get(key)
        if value is not None:
            return value
        try:
            return entity.workspace.resolve(entity, key)
        except NoValue as fault:
            return entity.workspace.unknown(fault, self.place)
        except Fault as fault:
            fault.locate(self.place)
            raise


class SuffixReference(Node):
    def __init__(self, workspace: Workspace, reference: Reference, suffix: str) -> None:
        self._workspace = workspace
        self.reference = reference
        self.suffix = suffix
        self.place = reference.place
        with Located(self.place):
            suffixes.check_name(workspace, reference.entity, suffix)
        if suffixes.is_symbolic(workspace, suffix):
            self.kind = SYMBOL

    def evaluate(self, scope: Scope) -> Any:
        entity, key = self.reference.entity, self.reference.key
        with Located(self.place):
            member = None if key is None else key.evaluate(scope)
            try:
                return suffixes.value(self._workspace, entity, self.suffix, member)
            except NoValue as fault:
                unknown = self._workspace.unknown(fault, self.place)
                return "?" if self.kind is SYMBOL else unknown


class Element(Node):
    """`price[pick]`, where a subscript varies. It is undefined outside the index set."""

    varies = True

    def __init__(self, entity: Entity, subscripts: list[Node], place: int) -> None:
        self.entity = entity
        self.subscripts = [node if node.varies else atom(node) for node in subscripts]
        self.place = place

    def evaluate(self, scope: Scope) -> Any:
        with Located(self.place):
            wanted = [node.evaluate(scope) for node in self.subscripts]
            free = [i for i, part in enumerate(wanted) if not isinstance(part, (int, float, str))]
            if not free:
                return self._entry(joined(wanted))
            for i in free:
                if wanted[i].is_variable_type() and wanted[i].is_continuous():
                    raise Fault(
                        "a variable in a subscript must be integer", self.subscripts[i].place
                    )
            matches = self._matches(wanted, free)
            if not matches:
                raise Fault(f"no member of {self.entity.name} can have these subscripts")
            terms = [operators.if_then_else(match, self._entry(key)) for key, match in matches]
            return operators.total(terms) / operators.total(match for _, match in matches)

    def _matches(self, wanted: list[Any], free: list[int]) -> list[tuple[Any, Term]]:
        """Each key that may be meant, and the condition on which it is."""
        matches = []
        for key in list(self.entity.keys({})):
            pairs = list(zip(parts(key), wanted, strict=True))
            if all(is_number(a) if i in free else a == b for i, (a, b) in enumerate(pairs)):
                self.entity.workspace.budget.spend(STEPS_PER_TERM)
                tests = (operators.compare("==", wanted[i], pairs[i][0]) for i in free)
                matches.append((key, operators.all_of(tests)))
        return matches

    def _entry(self, key: Any) -> Term:
        value = self.entity.value(key)
        if isinstance(value, str):
            raise Fault(f"{self.entity.label(key)} is a string, so its subscript cannot vary")
        return value
