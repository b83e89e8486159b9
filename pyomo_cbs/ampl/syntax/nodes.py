"""The tree of an expression. It evaluates to a number, a string, a set or a Pyomo expression."""

from collections.abc import Callable, Iterable, Sequence
from enum import Enum
from functools import partial
from typing import Any

from pyomo_cbs.ampl.syntax.faults import Fault
from pyomo_cbs.ampl.syntax.sets import show
from pyomo_cbs.formats import operators
from pyomo_cbs.formats.operators import RELATIONS, UNDEFINED, Term, is_number

Scope = dict["Dummy", Any]

_TALL = 12  # operations above this height are evaluated without recursion
_LOGICAL = frozenset({*RELATIONS, "not", "in", "within", "<==>", "alldiff"})


class Kind(Enum):
    NUMBER = "a number"
    SYMBOL = "a number or string"
    TUPLE = "a tuple"
    SET = "a set"


NUMBER, SYMBOL, TUPLE, SET = Kind


class Node:
    kind = NUMBER
    dimension = 1  # of a tuple, or of a set's members; `{}` has 0 and fits any
    varies = False  # with the model's variables
    is_logical = False  # a truth value, and so fit to be a constraint
    height = 0  # of the operations directly below, this one included
    place: int

    def evaluate(self, scope: Scope) -> Any:
        raise NotImplementedError


class Constant(Node):
    def __init__(self, value: Any, place: int) -> None:
        self.value = value
        self.place = place

    def evaluate(self, scope: Scope) -> Any:
        return self.value


def literal(value: Any, place: int, kind: Kind, dimension: int = 1) -> Node:
    node = Constant(value, place)
    node.kind, node.dimension = kind, dimension
    return node


class Dummy(Node):
    """The `i` of `{i in S}`. All its uses are this one node."""

    kind = SYMBOL

    def __init__(self, name: str, place: int) -> None:
        self.name = name
        self.place = place
        self.over: Node | None = None  # its set, which `next(i)` and `ord(i)` need

    def evaluate(self, scope: Scope) -> Any:
        return scope[self]


class AsNumber(Node):
    def __init__(self, operand: Node) -> None:
        self.operand = operand
        self.place = operand.place
        self.varies = operand.varies

    def evaluate(self, scope: Scope) -> Any:
        value = self.operand.evaluate(scope)
        if type(value) is str:
            raise Fault(f"expected a number but found the string {show(value)}", self.place)
        return value


class _DummyAsNumber(AsNumber):
    def evaluate(self, scope: Scope) -> Any:
        value = scope[self.operand]  # type: ignore[index]
        return super().evaluate(scope) if type(value) is str else value


class Operation(Node):
    """A function of the values of all its operands."""

    def __init__(self, name: str, function: Callable, operands: list[Node], place: int) -> None:
        self.name = name
        self.function = function
        self.operands = operands
        self.place = place
        height, varies = 0, False
        for operand in operands:
            if operand.height > height:
                height = operand.height
            if operand.varies:
                varies = True
        self.height = height + 1
        self.varies = varies

    @property
    def is_logical(self) -> bool:  # type: ignore[override]
        return self.name in _LOGICAL

    def giving(self, kind: Kind, dimension: int = 1) -> "Operation":
        self.kind, self.dimension = kind, dimension
        return self

    def append(self, operand: Node) -> None:
        self.operands.append(operand)
        if operand.height >= self.height:
            self.height = operand.height + 1
        if operand.varies:
            self.varies = True

    def evaluate(self, scope: Scope) -> Any:
        if self.height > _TALL:
            return self._evaluate_tall(scope)
        values = []
        for operand in self.operands:
            values.append(operand.evaluate(scope))
        try:
            return self.function(*values)
        except (Fault, *UNDEFINED) as error:
            raise self._fault(error, values) from None

    def _evaluate_tall(self, scope: Scope) -> Any:
        stack: list[tuple[Operation, list[Any]]] = [(self, [])]
        while True:
            node, values = stack[-1]
            if len(values) < len(node.operands):
                operand = node.operands[len(values)]
                if operand.height > _TALL and isinstance(operand, Operation):
                    stack.append((operand, []))
                else:
                    values.append(operand.evaluate(scope))
                continue
            try:
                value = node.function(*values)
            except (Fault, *UNDEFINED) as error:
                raise node._fault(error, values) from None
            stack.pop()
            if not stack:
                return value
            stack[-1][1].append(value)

    def _fault(self, error: Exception, values: list[Any]) -> Fault:
        if isinstance(error, Fault):
            error.locate(self.place)
            return error
        shown = [show(v) if is_number(v) or isinstance(v, str) else "..." for v in values[:5]]
        is_call = self.name.isidentifier()
        text = f"{self.name}({', '.join(shown)})" if is_call else f" {self.name} ".join(shown)
        reason = f": {error}" if str(error) else ""
        return Fault(f"cannot compute {text}{reason}", self.place)


class Binary(Operation):
    """The commonest operation, made quick."""

    def __init__(self, name: str, function: Callable, left: Node, right: Node, place: int) -> None:
        self.name = name
        self.function = function
        self.operands = [left, right]
        self.place = place
        self.height = (left.height if left.height > right.height else right.height) + 1
        self.varies = left.varies or right.varies

    def evaluate(self, scope: Scope) -> Any:
        if self.height > _TALL:
            return self._evaluate_tall(scope)
        left, right = self.operands
        a = left.evaluate(scope)
        try:
            b = right.evaluate(scope)
        except Fault:
            # AMPL leaves out a term whose coefficient is 0, even if its variable does not exist.
            if self.name == "*" and right.varies and is_number(a) and a == 0:
                return 0.0
            raise
        try:
            return self.function(a, b)
        except (Fault, *UNDEFINED) as error:
            raise self._fault(error, [a, b]) from None


class Comparison(Binary):
    def __init__(self, relation: str, left: Node, right: Node, place: int) -> None:
        super().__init__(relation, partial(relate, relation), left, right, place)
        self.relations = (relation,)
        self.bracketed = False


def relate(relation: str, left: Any, right: Any) -> Term:
    """Compare numbers, expressions or strings. A number comes before any string."""
    if type(left) is type(right) and type(left) in (float, str):
        return 1.0 if RELATIONS[relation](left, right) else 0.0
    if type(left) is not str and type(right) is not str:
        return operators.compare(relation, left, right)
    if not (is_number(left) or is_number(right)):
        raise Fault("a variable cannot be compared with a string")
    return operators.compare(relation, type(left) is str, type(right) is str)


class Chain(Operation):
    """`a <= b <= c`."""

    def __init__(self, first: Comparison, relation: str, last: Node) -> None:
        self.relations = (first.name, relation)
        self.is_range = self.relations in (("<=", "<="), (">=", ">="))
        function = partial(_relate_both, *self.relations)
        super().__init__(relation, function, [*first.operands, last], first.place)


def _relate_both(first: str, second: str, left: Any, middle: Any, right: Any) -> Term:
    return decide((relate(first, left, middle), relate(second, middle, right)), False)


class Conditional(Node):
    """`if ... then ... else if ...`, which evaluates only the branches that can be taken."""

    def __init__(self, branches: list[tuple[Node, Node]], otherwise: Node, place: int) -> None:
        self.branches = branches
        self.otherwise = otherwise
        self.place = place
        self.varies = otherwise.varies or any(a.varies or b.varies for a, b in branches)

    def evaluate(self, scope: Scope) -> Any:
        undecided = []
        last = self.otherwise
        for condition, branch in self.branches:
            holds = condition.evaluate(scope)
            if not is_number(holds):
                undecided.append((holds, branch.evaluate(scope)))
            elif holds:
                last = branch
                break
        value = last.evaluate(scope)
        for holds, then in reversed(undecided):
            value = operators.if_then_else(holds, then, value)
        return value


class Implication(Conditional):
    """`a ==> b else c`."""

    is_logical = True


def decide(conditions: Iterable[Term], decisive: bool) -> Term:
    """`or` if `decisive` is true, else `and`. Takes no more conditions once one has decided."""
    undecided = []
    for holds in conditions:
        if not is_number(holds):
            undecided.append(holds)
        elif bool(holds) is decisive:
            return float(decisive)
    if not undecided:
        return float(not decisive)
    return operators.any_of(undecided) if decisive else operators.all_of(undecided)


class Junction(Node):
    """A run of `or`, or of `and`."""

    is_logical = True

    def __init__(self, decisive: bool, first: Node, place: int) -> None:
        self.decisive = decisive
        self.operands = [first]
        self.place = place
        self.varies = first.varies

    def evaluate(self, scope: Scope) -> Any:
        decisive = self.decisive
        if self.varies:
            return decide((operand.evaluate(scope) for operand in self.operands), decisive)
        for operand in self.operands:
            if bool(operand.evaluate(scope)) is decisive:
                return float(decisive)
        return float(not decisive)


class Remembered(Node):
    """A set that is worked out again only when a dummy or an entity in it has changed."""

    kind = SET

    def __init__(
        self, operand: Node, dummies: Sequence[Dummy], entities: Sequence[Any], is_random: bool
    ) -> None:
        self.operand = operand
        self.place = operand.place
        self.dimension = operand.dimension
        self.dummies = dummies
        self.entities = entities
        self._is_random = is_random
        self._state: list[Any] | None = None
        self._value = None

    def evaluate(self, scope: Scope) -> Any:
        state = [entity.version for entity in self.entities]
        for dummy in self.dummies:
            state.append(scope[dummy])
        if state != self._state or self._is_random:
            self._value = self.operand.evaluate(scope)
            self._state = state
        return self._value


def numeric(node: Node) -> Node:
    """The node, checked to be a number or a truth value."""
    if node.kind is NUMBER:
        return node
    if node.kind is SYMBOL:
        return _DummyAsNumber(node) if type(node) is Dummy else AsNumber(node)
    raise _mismatch(NUMBER, node)


def fixed(node: Node) -> Node:
    if node.varies:
        raise Fault("a variable cannot be used here", node.place)
    return node


def atom(node: Node) -> Node:
    """The node, checked to be a number or string that does not vary."""
    if node.kind not in (NUMBER, SYMBOL):
        raise _mismatch(SYMBOL, node)
    return fixed(node)


def member(node: Node) -> Node:
    return node if node.kind is TUPLE else atom(node)


def a_set(node: Node, dimension: int = 0) -> Node:
    if node.kind is not SET:
        raise _mismatch(SET, node)
    if dimension and node.dimension not in (0, dimension):
        problem = f"expected a set of dimension {dimension}, not {node.dimension}"
        raise Fault(problem, node.place)
    return node


def tuple_of(components: list[Node], place: int) -> Node:
    """Several components as a tuple, one as itself, and none as None."""
    if len(components) <= 1:
        return atom(components[0]) if components else Constant(None, place)
    components = [atom(component) for component in components]
    kind = _Pair if len(components) == 2 else Operation
    return kind(",", _pack, components, place).giving(TUPLE, len(components))


class _Pair(Operation):
    """The commonest tuple, made quick."""

    def evaluate(self, scope: Scope) -> Any:
        first, second = self.operands
        return first.evaluate(scope), second.evaluate(scope)


def _pack(*values: Any) -> tuple:
    return values


def _mismatch(wanted: Kind, node: Node) -> Fault:
    return Fault(f"expected {wanted.value} but found {node.kind.value}", node.place)
