"""Parse the operands that have a syntax of their own: indexing, `if`, `sum` and the like."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from pyomo_cbs.ampl.model.columns import SIGNS, to_come
from pyomo_cbs.ampl.model.entities import Parameter
from pyomo_cbs.ampl.model.options import inherited
from pyomo_cbs.ampl.parsing import functions
from pyomo_cbs.ampl.parsing.expressions import OVER_LISTS, RESERVED, ExpressionParser
from pyomo_cbs.ampl.syntax import infix, nodes, sets
from pyomo_cbs.ampl.syntax.faults import Fault
from pyomo_cbs.ampl.syntax.indexing import Factor, Indexing, Iterated
from pyomo_cbs.ampl.syntax.infix import LEVELS, Level
from pyomo_cbs.ampl.syntax.limits import STEPS_PER_TERM, Budget
from pyomo_cbs.ampl.syntax.nodes import (
    NUMBER,
    SET,
    SYMBOL,
    Conditional,
    Constant,
    Dummy,
    Node,
    Operation,
    a_set,
    fixed,
    literal,
    numeric,
)
from pyomo_cbs.ampl.syntax.scanner import is_name
from pyomo_cbs.formats import operators

# How each iterated operator combines its terms, and how far its operand reaches.
_ITERATED: dict[str, tuple[Callable[[Iterable], Any], Level]] = {
    "sum": (operators.total, Level.PRODUCT),
    "prod": (partial(math.prod, start=1.0), Level.PRODUCT),
    "min": (operators.minimum, Level.PRODUCT),
    "max": (operators.maximum, Level.PRODUCT),
    "alldiff": (operators.alldiff, Level.SUM),
    "count": (operators.count, Level.POWER),
    "exists": (partial(nodes.decide, decisive=True), Level.AND),
    "forall": (partial(nodes.decide, decisive=False), Level.AND),
    "setof": (sets.Listed, Level.CONCATENATION),
    "union": (lambda members: sets.union(*members), Level.INTER),
    "inter": (lambda members: sets.intersection(*members), Level.CROSS),
}
_COUNTING = {"atleast": "<=", "atmost": ">=", "exactly": "=="}
_BUILT_IN_SETS = {
    "Reals": sets.Interval(-math.inf, math.inf),
    "Integers": sets.Interval(-math.inf, math.inf, whole=True),
    "ASCII": sets.Symbols(),
    "Display": sets.Symbols(),
}


class Parser(ExpressionParser):
    def _compound(self, token: str, place: int) -> Node:
        scanner = self.scanner
        if token == "{":
            return self._braces(may_guard=False)
        if token == "if":
            return self._conditional()
        if token == "<<":
            return self._piecewise_linear()
        if token in OVER_LISTS and scanner.peek() == "(":
            return self._over_list()
        if token in _ITERATED:
            return self._iterated()
        if token in _COUNTING or token == "numberof":
            return self._counting()
        if token in ("interval", "integer", "["):
            return self._interval()
        if token == "card" and scanner.peek() == "{":
            scanner.advance()
            return functions.call(token, [self._braces(may_guard=False)], place, self.workspace)
        if token in ("alias", "indexarity") and scanner.peek() == "(":
            return self._of_a_declaration(place)
        if scanner.accept("NaN"):
            self.workspace.allows_nan = True
            return Constant(math.nan, place)
        if token in _BUILT_IN_SETS:
            return literal(_BUILT_IN_SETS[scanner.advance()], place, SET)
        if token in SIGNS and self.row is not None:
            return to_come(self.row, scanner.advance(), place)
        if token in self.workspace.built_in:
            self._last_draw = place
            return self.reference()
        if scanner.accept("$"):
            return self._option(place)
        if not is_name(token) or token in RESERVED or token in LEVELS:
            raise scanner.unexpected("an expression")
        if token in self.workspace.imported_functions:
            raise Fault(f"the imported function {token} is not supported", place)
        if scanner.peek() == "(":
            raise Fault(f"{token} is not a known function", place)
        if token[0].isdigit():
            raise Fault(f"syntax error: {token[:40]} is not a number or a declared name", place)
        return self.reference()

    def _option(self, place: int) -> Node:
        scanner, workspace = self.scanner, self.workspace
        look_up = inherited if scanner.accept("$") else workspace.option
        if scanner.accept("("):
            name = nodes.atom(self.expression())
            scanner.expect(")")
        else:
            name = literal(scanner.name(), place, SYMBOL)
        self._last_draw = place

        def value(option: float | str) -> str:
            return look_up(sets.as_text(option))

        return Operation("$", value, [name], place).giving(SYMBOL)

    def _of_a_declaration(self, place: int) -> Node:
        """`alias(name)` or `indexarity(name)`, which need no subscripts."""
        scanner = self.scanner
        function = scanner.advance()
        scanner.expect("(")
        entity = self.workspace.find(scanner.name(), place)
        scanner.expect(")")
        if function == "alias":
            return literal(entity.alias, place, SYMBOL)
        return Constant(float(entity.subscripts), place)

    def _over_list(self) -> Node:
        scanner = self.scanner
        place, name = scanner.place, scanner.advance()
        scanner.expect("(")
        terms = self._list()
        scanner.expect(")")
        return Operation(name, self._combination(name), [terms], place)

    def _combination(self, name: str) -> Callable[[Iterable], Any]:
        return partial(_alldiff, self.workspace.budget) if name == "alldiff" else _ITERATED[name][0]

    def indexing(self) -> Indexing:
        """Its dummies last until the enclosing `nested` ends."""
        place, mark = self.scanner.place, len(self.mentions)
        node = self._braces(may_guard=True)
        if isinstance(node, Indexing):
            return node
        factor = Factor(self._remember(node, place, mark), [], {})
        return Indexing([factor], None, self.workspace.budget, place)

    def _braces(self, may_guard: bool) -> Node:
        """An indexing expression, or a list of members."""
        scanner = self.scanner
        place, mark = scanner.place, len(self.mentions)
        scanner.expect("{")
        if scanner.accept("}"):
            return literal(sets.Listed(()), place, SET, 0)
        factors: list[Factor] = []
        condition = self._guard() if may_guard else None
        if condition is None:
            if not self._starts_pattern():
                first = self.expression(Level.UNION)
                if first.kind is not SET:
                    return self._members(first, place)
                factors.append(Factor(self._remember(first, place, mark), [], {}))
            while not factors or scanner.accept(","):
                factors.append(self._factor())
                infix.check_dimension(sum(factor.dimension for factor in factors), place)
            names = [dummy.name for factor in factors for dummy in factor.dummies]
            if len(set(names)) < len(names):
                raise Fault("the dummy indices between these braces must all differ", place)
            condition = fixed(self.condition()) if scanner.accept(":") else None
        scanner.expect("}")
        return Indexing(factors, condition, self.workspace.budget, place, self.draws_since(place))

    def _guard(self) -> Node | None:
        """The condition of `{if condition}`."""
        scanner = self.scanner
        if scanner.token != "if" or self._token_after({"then", "}"}) == "then":
            return None
        scanner.advance()
        return fixed(self.condition())

    def _token_after(self, stops: set[str]) -> str:
        """Look ahead to the first of `stops` outside any brackets."""
        scanner = self.scanner
        start = scanner.place
        scanner.skip_to(stops | {";"})
        found = scanner.token
        scanner.rewind(start)
        return found

    def _starts_pattern(self) -> bool:
        scanner = self.scanner
        if scanner.token == "(":
            return self._token_after({"in", ",", ":", "}"}) == "in"
        return is_name(scanner.token) and scanner.peek() == "in"

    def _members(self, first: Node, place: int) -> Node:
        members = [nodes.member(first)]
        while self.scanner.accept(","):
            members.append(nodes.member(self.expression(Level.UNION)))
            if members[-1].dimension != first.dimension:
                raise Fault("the members of a set must have one dimension", members[-1].place)
        self.scanner.expect("}")
        listed = Operation("set", lambda *values: sets.Listed(values), members, place)
        return listed.giving(SET, first.dimension)

    def _factor(self) -> Factor:
        scanner = self.scanner
        if not self._starts_pattern():
            return Factor(self.set_expression(), [], {})
        place = scanner.place
        dummies: list[Dummy] = []
        given: dict[int, Node] = {}
        if scanner.accept("("):
            while not (dummies or given) or scanner.accept(","):
                if self._is_new_name() and scanner.peek() in (",", ")"):
                    dummies.append(self._dummy())
                else:
                    given[len(dummies) + len(given)] = nodes.atom(self.expression())
            scanner.expect(")")
        else:
            dummies.append(self._dummy())
        if not dummies:
            raise Fault("a tuple before 'in' needs a new dummy index", place)
        scanner.expect("in")
        over = self.set_expression(len(dummies) + len(given))
        if over.dimension <= 1:
            dummies[0].over = over
        self.dummies = self.dummies | {dummy.name: dummy for dummy in dummies}
        return Factor(over, dummies, given)

    def _is_new_name(self) -> bool:
        token = self.scanner.token
        if not is_name(token) or token in self.dummies:
            return False
        entity = self.workspace.entities.get(token)
        return not isinstance(entity, Parameter) or entity.subscripts > 0

    def _dummy(self) -> Dummy:
        place = self.scanner.place
        if self.scanner.token in RESERVED:
            raise self.scanner.unexpected("a name")
        return Dummy(self.scanner.name(), place)

    def _iterated(self) -> Node:
        place, name = self.scanner.place, self.scanner.advance()
        combine, level = self._combination(name), _ITERATED[name][1]
        indexing = self.indexing()
        body = self.expression(level)
        if name not in ("setof", "union", "inter"):
            node = Iterated(combine, indexing, numeric(body), place)
            node.name = name
            node.is_logical = name in ("exists", "forall", "alldiff")
            return node
        body = nodes.member(body) if name == "setof" else a_set(body)
        node = Iterated(combine, indexing, body, place)
        node.kind, node.dimension = SET, body.dimension
        return node

    def _conditional(self) -> Node:
        scanner = self.scanner
        place = scanner.place
        conditions, values = [], []
        while scanner.accept("if"):
            conditions.append(self.condition())
            scanner.expect("then")
            values.append(self.expression(Level.UNION))
            if not scanner.accept("else"):
                values.append(Constant(0.0, place))
                break
        else:
            values.append(self.expression(Level.UNION))
        kind, dimension = NUMBER, 1
        if values[0].kind is SET:
            kind, dimension = SET, max(value.dimension for value in values)
            values = [a_set(value, dimension) for value in values]
            conditions = [fixed(condition) for condition in conditions]
        elif any(node.varies for node in conditions + values):
            values = [numeric(value) for value in values]
        elif any(nodes.atom(value).kind is SYMBOL for value in values):
            kind, values = SYMBOL, [nodes.atom(value) for value in values]
        node = Conditional(list(zip(conditions, values, strict=False)), values[-1], place)
        node.kind, node.dimension = kind, dimension
        node.is_logical = values[0].is_logical
        return node

    def _list(self) -> Node:
        """Numbers between commas, any of them indexed, as one Python list."""
        place = self.scanner.place
        items: list[Node] = []
        while not items or self.scanner.accept(","):
            with self.nested():
                if self.scanner.token == "{":
                    items.append(Iterated(list, self.indexing(), self.condition(), place))
                else:
                    items.append(Operation("list", lambda x: [x], [self.condition()], place))
        return Operation("list", lambda *lists: [x for xs in lists for x in xs], items, place)

    def _piecewise_linear(self) -> Node:
        scanner = self.scanner
        place = scanner.place
        scanner.expect("<<")
        breakpoints = literal([], place, NUMBER) if scanner.token == ";" else fixed(self._list())
        scanner.expect(";")
        slopes = fixed(self._list())
        scanner.expect(">>")
        zero: Node = Constant(0.0, place)
        if scanner.accept("("):
            argument = self.condition()
            zero = fixed(self.condition()) if scanner.accept(",") else zero
            scanner.expect(")")
        else:
            argument = numeric(self._operand())
        return Operation("piecewise", _piecewise, [slopes, breakpoints, argument, zero], place)

    def _counting(self) -> Node:
        """`numberof k in (list)`, or `atleast k {indexing} condition` and its like."""
        scanner = self.scanner
        place, name = scanner.place, scanner.advance()
        target = self.number(Level.SUM)
        if name == "numberof":
            scanner.expect("in")
        elif scanner.token == "{":
            count = Iterated(operators.count, self.indexing(), self.number(Level.POWER), place)
            return nodes.Comparison(_COUNTING[name], target, count, place)
        scanner.expect("(")
        terms = self._list()
        scanner.expect(")")
        if name == "numberof":
            return Operation(name, operators.numberof, [target, terms], place)
        counted = Operation(name, operators.count, [terms], place)
        return nodes.Comparison(_COUNTING[name], target, counted, place)

    def _interval(self) -> Node:
        scanner = self.scanner
        place, whole = scanner.place, scanner.accept("integer")
        if not whole:
            scanner.accept("interval")
        if scanner.token not in ("[", "("):
            raise scanner.unexpected("'[' or '('")
        opener, low = scanner.advance(), self.number()
        scanner.expect(",")
        high = self.number()
        if scanner.token not in ("]", ")"):
            raise scanner.unexpected("']' or ')'")
        closed = (opener == "[", scanner.advance() == "]")
        return infix.interval(low, high, closed, place, whole)


def _alldiff(budget: Budget, terms: Iterable[operators.Term]) -> operators.Term:
    """It makes a term of each pair."""
    terms = list(terms)
    all_differ = operators.alldiff(terms)
    budget.spend(STEPS_PER_TERM * math.comb(len(terms), 2))
    return all_differ


def _piecewise(slopes: list[float], breakpoints: list[float], x: Any, zero: float) -> Any:
    try:
        term = operators.piecewise_linear(slopes, breakpoints, x)
    except ValueError as error:
        raise Fault(str(error)) from None
    return term - operators.piecewise_linear(slopes, breakpoints, zero) if zero else term
