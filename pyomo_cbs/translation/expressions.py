"""Pyomo expressions to graph nodes."""

import contextlib
import functools
import itertools
import math
import numbers
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from pyomo.common.numeric_types import native_logical_types, native_types
from pyomo.core import expr as pyomo
from pyomo.core.base.units_container import _PyomoUnit
from pyomo.core.base.var import VarData
from pyomo.core.expr import logical_expr, numeric_expr, relational_expr
from pyomo.core.expr.numvalue import NonNumericValue

from pyomo_cbs.model.calling.calls import Calls
from pyomo_cbs.model.calling.external import External, scalar_simulation
from pyomo_cbs.model.calling.simulation import Simulation
from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.formulas import Triangulation
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.names import Names, listed
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import UnsupportedModelError, Variable
from pyomo_cbs.translation.domains import Domains, meant_bounds
from pyomo_cbs.translation.piecewise import piecewise_linear
from pyomo_cbs.translation.walk import NUMBERS, Walk, function_named

_VARIABLE = Op.VARIABLE
_SPARSEST_TABLE = 16  # places for each entry; a sparser table becomes a chain of selections
_WHOLE_IF_OPERANDS_ARE = frozenset({Op.MULTIPLY, Op.ABS, Op.MIN, Op.MAX, Op.SUM})
_WHOLE = frozenset({Op.FLOOR, Op.CEIL, Op.LESS, Op.LESS_EQUAL, Op.EQUAL})


class Translator(Walk):
    """Builds one graph from any number of expressions, and collects their free variables."""

    def __init__(self) -> None:
        super().__init__({VarData: Translator._variable}, type(self)._other)
        self.names = Names()
        self.pyomo_variables: list[Any] = []
        self.variables: list[Variable] = []
        self.fixed_variables: list[Any] = []
        self.calls: dict[int, External] = {}  # by the id of each call of an ExternalFunction
        self.gate = Calls()
        self.booleans: list[Any] = []  # those for which a binary Var stands
        self.triangulations: dict[Node, Triangulation] = {}
        # Nodes that logic selects: each with its Pyomo condition, and its value if true and if not.
        self.selections: list[tuple[Node, Any, Node, Node]] = []
        self._logical: set[Node] = set()  # the Boolean variables
        self.domains = Domains()
        self._externals: dict[Any, External] = {}
        self._uses: dict[tuple[int, ...], tuple[External, list[Node]]] = {}  # by the ids of inputs
        # Of the variables over names. They are kept apart, so that no arithmetic can find them.
        self._choices: dict[int, Node] = {}
        self._simulations: dict[int, Simulation] = {}  # by the id of the function

    def has_met(self, var: Any) -> bool:
        return id(var) in self._nodes or id(var) in self._choices

    def _other(self, item: Any, depth: int) -> Node | None:
        """The visitor of an expression or a leaf of any type."""
        if type(item) in native_types or not hasattr(item, "is_expression_type"):
            return self._constant(item)
        if item.is_expression_type():
            children = () if _use_of(item) in self._uses else self._children(item)
            operands = self._operands(item, children, depth)
            if operands is None:
                return None
            node = _builder(item.__class__)(self, item, operands)
        else:
            node = self._leaf(item)
        self._nodes[id(item)] = node
        return node

    def _children(self, item: Any) -> Sequence[Any]:
        """The operands of an expression that are numbers."""
        if isinstance(item, pyomo.ExternalFunctionExpression):
            return [a for a in item.args if _is_number(a) and not self._names(a)]
        if isinstance(item, pyomo.GetItemExpression):
            return [a for a in item.args[1:] if not (_is_text(a) or self._names(a))]
        return item.args

    def _names(self, item: Any) -> tuple[Any, ...]:
        is_free = varies(item) and item.is_variable_type() and not item.fixed
        return self.domains.names(item) if is_free else ()

    def _choice(self, var: Any) -> Node:
        """The place of a variable's value among its names."""
        if id(var) not in self._choices:
            self.variables.append(self.domains.describe(var, self.names.of(var)))
            self.pyomo_variables.append(var)
            self._choices[id(var)] = self.graph.variable(len(self.variables) - 1)
        return self._choices[id(var)]

    def _check_fixed_names(self, items: Sequence[Any]) -> None:
        for var in (item for item in items if varies(item) and _is_text(item)):
            if (names := self.domains.names(var)) and var.value not in names:
                raise UnsupportedModelError(
                    f"'{var.name}' is fixed at {var.value!r}, but its names are "
                    f"{listed(list(map(repr, names)), 10)}"
                )

    def _with_choices(self, items: Sequence[Any], numbers: list[Node]) -> list[Node]:
        """A node for each item, given those of the items that are numbers."""
        rest = iter(numbers)
        return [self._choice(item) if self._names(item) else next(rest) for item in items]

    def _constant(self, value: Any) -> Node:
        if not isinstance(value, numbers.Real) and value.__class__ not in native_logical_types:
            if isinstance(value, complex):
                return self.graph.constant(math.nan)
            if value is None:
                raise UnsupportedModelError("it uses an Expression that is empty; give it a value")
            raise UnsupportedModelError(f"{value!r} stands where a number is needed")
        return self.graph.constant(float(value))

    def _leaf(self, leaf: Any) -> Node:
        if isinstance(leaf, _PyomoUnit):
            return self.graph.one
        if leaf.is_variable_type():
            return self._variable(leaf) if leaf.is_numeric_type() else self._boolean(leaf)
        return self._constant(fixed_value(leaf))

    def _variable(self, var: Any, _: int = 0) -> Node:
        if var.fixed:
            node = self._constant(fixed_value(var))
            self.fixed_variables.append(var)
        else:
            index = len(self.variables)
            self.variables.append(variable := self.domains.describe(var, self.names.of(var)))
            if variable.labels:
                raise UnsupportedModelError(
                    f"'{variable.name}' holds a name, which can only index a Param or a Var, or go "
                    f"to a black box. Look a number up first, as in cost[{variable.name}]"
                )
            self.pyomo_variables.append(var)
            node = self.graph.leaf(_VARIABLE, index)
        self._nodes[id(var)] = node
        return node

    def _boolean(self, var: Any) -> Node:
        graph, binary = self.graph, var.get_associated_binary()
        truth = float(fixed_value(var)) if var.fixed else None
        if binary is None:
            node = self._variable(var) if truth is None else graph.constant(truth)
        else:
            node = self.node(binary)
            self.booleans.append(var)
            if graph.is_constant(node):
                node = graph.constant(round(graph.data[node]))
                if graph.data[node] not in ((0, 1) if truth is None else (truth,)):
                    raise UnsupportedModelError(
                        f"'{var.name}' cannot agree with '{binary.name}', "
                        f"which is fixed at {binary.value}"
                    )
            else:
                old = self.variables[graph.data[node]]
                lower, upper = (0.0, 1.0) if truth is None else (truth, truth)
                lower, upper = max(lower, old.lower), min(upper, old.upper)
                whole = Variable(old.name, -(-lower // 1), upper // 1, step=1.0)
                self.variables[graph.data[node]] = whole
        if not graph.is_constant(node):
            self._logical.add(node)
        return node

    def _compare(self, strict: bool, a: Node, b: Node) -> Node:
        return self.graph.make(Op.LESS if strict else Op.LESS_EQUAL, a, b)

    def _range(self, node: Any, operands: list[Node]) -> Node:
        above = self._compare(node.strict[0], *operands[:2])
        return self.graph.multiply(above, self._compare(node.strict[1], *operands[1:]))

    def _fold(self, op: Op, operands: list[Node]) -> Node:
        return functools.reduce(lambda a, b: self.graph.make(op, a, b), operands)

    def _not(self, truth: Node) -> Node:
        return self.graph.scale(-1.0, truth, 1.0)

    def _differ(self, a: Node, b: Node) -> Node:
        return self._not(self.graph.make(Op.EQUAL, a, b))

    def _clashes(self, terms: list[Node]) -> Node:
        pairs = paced(itertools.combinations(terms, 2))
        return self.graph.add(*(self.graph.make(Op.EQUAL, a, b) for a, b in pairs))

    def _count_if(self, node: Any, operands: list[Node]) -> Node:
        graph = self.graph
        for condition, truth in zip(node.args, operands, strict=True):
            if graph.operands[truth]:
                self.selections.append((truth, condition, graph.one, graph.zero))
        return graph.add(*operands)

    def _if(self, node: Any, operands: list[Node]) -> Node:
        selected = self.graph.make(Op.SELECT, *operands)
        if self._logical and not self._logical.isdisjoint(self.graph.reachable(operands[:1])):
            self.selections.append((selected, node.args[0], operands[1], operands[2]))
        return selected

    def _piecewise(self, call: Any, operands: list[Node]) -> Node:
        node, triangulation = piecewise_linear(call, operands, self.graph, self.node)
        if not all(map(self.graph.is_constant, operands)):
            self.triangulations[node] = triangulation
        return node

    def _look_up(self, node: Any, indices: list[Node]) -> Node:
        graph, table, given = self.graph, node.args[0], node.args[1:]
        self._check_fixed_names(given)
        parts = [
            _Part(fixed_value(a)) if _is_text(a) else _Part(None, self._names(a)) for a in given
        ]
        indices = self._with_choices([a for a in given if not _is_text(a)], indices)
        if any(part.names for part in parts):  # a constant index then only picks the column
            free = [place for place, part in enumerate(parts) if part.fixed is None]
            for place, index in zip(free, indices, strict=True):
                if graph.is_constant(index) and not parts[place].names:
                    parts[place] = _Part(graph.data[index])
            indices = [n for p, n in zip(free, indices, strict=True) if parts[p].fixed is None]
        if not indices:
            key = tuple(part.fixed for part in parts)
            try:
                return self.node(table[key])
            except KeyError:
                return graph.constant(math.nan)
        entries: dict[tuple[float, ...], Node] = {}
        for key in paced(table.index_set() if table.index_set().isfinite() else table):
            numeric = _numeric_key(key, parts)
            if numeric is not None and (key in table or table.is_parameter_type()):
                try:
                    entry = table[key]
                except ValueError:  # a Param with neither a value nor a default here
                    continue
                entries[numeric] = self.node(entry)
        keys = [key[0] for key in entries if len(key) == 1 and key[0] % 1 == 0]
        if (
            0 < len(keys) == len(entries)
            and max(keys) - min(keys) <= _SPARSEST_TABLE * len(keys)
            and all(map(graph.is_constant, entries.values()))
        ):
            places = range(int(min(keys)), int(max(keys)) + 1)
            values = tuple(graph.data[entries[p,]] if (p,) in entries else math.nan for p in places)
            return graph.make(Op.TABLE, graph.scale(1.0, indices[0], -places[0]), data=values)
        result = graph.constant(math.nan)
        for key, entry in entries.items():
            pairs = zip(indices, key, strict=True)
            matches = [graph.make(Op.EQUAL, index, graph.constant(k)) for index, k in pairs]
            result = graph.make(Op.SELECT, self._fold(Op.MULTIPLY, matches), entry, result)
        return result

    def _call(self, node: Any, operands: list[Node]) -> Node:
        if (use := _use_of(node)) is None:
            external, operands = self._external(node, operands)
        else:
            if use not in self._uses:
                self._uses[use] = self._external(node, operands)
            first, operands = self._uses[use]
            output = fixed_value(node.args[-1])
            if (key := (id(first), output)) not in self._externals:
                self._externals[key] = first.for_output(output)
            external = self._externals[key]
        self.calls[id(node)] = external
        return self.graph.make(Op.CALL, *operands, data=external)

    def _external(self, node: Any, numbers: list[Node]) -> tuple[External, list[Node]]:
        """For the first output of a use, with its operands."""
        given = node.args[:-1] if hasattr(node._fcn, "new_simulation") else node.args
        self._check_fixed_names(given)
        arguments = [None if _is_number(a) else _constant_argument(a) for a in given]
        places = [place for place, argument in enumerate(given) if _is_number(argument)]
        operands = self._with_choices([given[place] for place in places], numbers)
        names = {place: own for place in places if (own := self._names(given[place]))}
        pairs = zip(places, operands, strict=True)
        integral = {place: place not in names and self.is_whole(n) for place, n in pairs}
        constants = tuple(
            id(a.value) if isinstance(a, NonNumericValue) else repr(a) for a in arguments
        )
        key = id(node._fcn), constants, tuple(integral.items()), tuple(names.items())
        simulation = self._simulation(node._fcn)
        simulation.computed |= any(self.graph.operands[operand] for operand in operands)
        if key not in self._externals:
            self._externals[key] = External(simulation, arguments, integral, 0, self.gate, names)
        return self._externals[key], operands

    def _simulation(self, function: Any) -> Simulation:
        if id(function) not in self._simulations:
            _load_library(function)
            own = getattr(function, "new_simulation", None)
            self.gate.simulations.append(own() if own else scalar_simulation(function))
            self._simulations[id(function)] = self.gate.simulations[-1]
        return self._simulations[id(function)]

    def is_whole(self, root: Node) -> bool:
        """Whether Python would compute this as an int, which a callback may use as an index."""
        graph, todo, seen = self.graph, [root], {root}
        while todo:
            node = todo.pop()
            op, data = graph.ops[node], graph.data[node]
            if op is Op.VARIABLE:
                if not self.variables[data].integral:
                    return False
            elif op is Op.CONSTANT:
                if data % 1:
                    return False
            elif op not in _WHOLE:
                if op not in _WHOLE_IF_OPERANDS_ARE or any(c % 1 for c in data or ()):
                    return False
                todo += set(graph.operands[node]) - seen
                seen.update(graph.operands[node])
        return True


def fixed_value(item: Any) -> Any:
    """The value of a constant, a Param, a fixed variable or an expression of these."""
    if item.__class__ in native_types or not callable(item):
        return item
    value = item(exception=False)
    if value is None:
        what = "is fixed, but has" if item.is_variable_type() else "has"
        raise UnsupportedModelError(f"'{item}' {what} no value; give it one")
    return value


def limit(bound: Any, default: float) -> float:
    if bound is None:
        return default
    value = float(bound if type(bound) in NUMBERS else fixed_value(bound))
    if value != value:
        raise UnsupportedModelError(f"its limit '{bound}' is NaN; use None for no limit")
    return value


def limits(lower: Any, upper: Any) -> tuple[float, float]:
    """The two limits of a row, as numbers."""
    lower = -math.inf if lower is None else limit(lower, -math.inf)  # a call is slow beside a row
    upper = math.inf if upper is None else limit(upper, math.inf)
    return (lower, upper) if lower <= upper else meant_bounds(lower, upper)


@contextlib.contextmanager
def blame(component: Any) -> Iterator[None]:
    try:
        yield
    except (ValueError, ArithmeticError) as error:
        raise blamed(component, error) from None


def blamed(component: Any, error: Exception) -> UnsupportedModelError:
    reason = str(error).rstrip(".")
    kind = MissingLibraryError if isinstance(error, OSError) else UnsupportedModelError
    return kind(f"Cannot translate '{component.name}': {reason}.")


class MissingLibraryError(UnsupportedModelError, OSError):
    """Programs may catch it as Pyomo's own OSError."""


def _load_library(function: Any) -> None:
    """Now, so that a missing one is reported with the row that needs it."""
    if hasattr(function, "load_library") and function._so is None:
        try:
            function.load_library()
        except OSError as error:
            raise MissingLibraryError(
                f"the library of the ExternalFunction '{function.name}' cannot be loaded: {error}"
            ) from None


def varies(argument: Any) -> bool:
    return hasattr(argument, "is_potentially_variable") and argument.is_potentially_variable()


def _constant_argument(argument: Any) -> Any:
    """Pyomo wraps an object such as a list, and refuses to pass it on without that wrapper."""
    return argument if isinstance(argument, NonNumericValue) else fixed_value(argument)


def _is_text(item: Any) -> bool:
    if varies(item):
        return item.is_variable_type() and item.fixed and isinstance(item.value, str)
    return isinstance(fixed_value(item), str)


def _is_number(argument: Any) -> bool:
    """Whether a box gets an argument from a node, as it does the place of a name."""
    return varies(argument) and not _is_text(argument)


def _use_of(item: Any) -> tuple[int, ...] | None:
    """Equal for the outputs of one use of a box, whose last argument is the output's number."""
    if isinstance(item, pyomo.ExternalFunctionExpression) and hasattr(item._fcn, "new_simulation"):
        return id(item._fcn), *map(id, item.args[:-1])
    return None


class _Part(NamedTuple):
    """Of a table's key: its fixed value, or the names among which a variable chooses."""

    fixed: Any
    names: tuple[Any, ...] = ()


def _numeric_key(key: Any, parts: Sequence[_Part]) -> tuple[float, ...] | None:
    """A table's key without the parts that are fixed; None if it cannot be meant."""
    members = key if isinstance(key, tuple) else (key,)
    if len(members) != len(parts):
        return None
    numeric = []
    for member, (fixed, names) in zip(members, parts, strict=True):
        if fixed is not None:
            if member != fixed:
                return None
        elif member in names:
            numeric.append(float(names.index(member)))
        elif isinstance(member, numbers.Real) and not names:
            numeric.append(float(member))
        else:
            return None
    return tuple(numeric)


Builder = Callable[[Translator, Any, list[Node]], Node]


def _operator(op: Op) -> Builder:
    return lambda t, _, operands: t.graph.make(op, *operands)


def _counting(compare: Callable[[Graph, Node, Node], Node]) -> Builder:
    """`compare` takes the number asked for, and the number of operands that are true."""
    return lambda t, _, operands: compare(t.graph, operands[0], t.graph.add(*operands[1:]))


_BUILDERS: dict[type, Builder] = {
    pyomo.SumExpression: lambda t, _, operands: t.graph.add(*operands),
    pyomo.ProductExpression: lambda t, _, operands: t.graph.multiply(*operands),
    pyomo.DivisionExpression: _operator(Op.DIVIDE),
    pyomo.PowExpression: _operator(Op.POWER),
    pyomo.NegationExpression: lambda t, _, operands: t.graph.scale(-1.0, operands[0]),
    pyomo.UnaryFunctionExpression: lambda t, node, operands: t.graph.make(
        function_named(node.getname()), *operands
    ),
    pyomo.Expr_ifExpression: Translator._if,
    numeric_expr.MaxExpression: lambda t, _, operands: t._fold(Op.MAX, operands),
    numeric_expr.MinExpression: lambda t, _, operands: t._fold(Op.MIN, operands),
    pyomo.InequalityExpression: lambda t, node, operands: t._compare(node.strict, *operands),
    pyomo.RangedExpression: Translator._range,
    pyomo.EqualityExpression: _operator(Op.EQUAL),
    relational_expr.NotEqualExpression: lambda t, _, operands: t._differ(*operands),
    pyomo.AndExpression: lambda t, _, operands: t._fold(Op.MIN, operands or [t.graph.one]),
    pyomo.OrExpression: lambda t, _, operands: t._fold(Op.MAX, operands or [t.graph.zero]),
    pyomo.NotExpression: lambda t, _, operands: t._not(operands[0]),
    pyomo.XorExpression: lambda t, _, operands: t._differ(*operands),
    pyomo.EquivalenceExpression: _operator(Op.EQUAL),
    pyomo.ImplicationExpression: _operator(Op.LESS_EQUAL),
    pyomo.AtLeastExpression: _counting(lambda g, asked, true: g.make(Op.LESS_EQUAL, asked, true)),
    pyomo.AtMostExpression: _counting(lambda g, asked, true: g.make(Op.LESS_EQUAL, true, asked)),
    pyomo.ExactlyExpression: _counting(lambda g, asked, true: g.make(Op.EQUAL, asked, true)),
    logical_expr.CountIfExpression: Translator._count_if,
    logical_expr.AllDifferentExpression: lambda t, _, operands: t.graph.make(
        Op.EQUAL, t._clashes(operands), t.graph.zero
    ),
    pyomo.GetItemExpression: Translator._look_up,
    pyomo.ExternalFunctionExpression: Translator._call,
}


@functools.cache
def _builder(kind: type) -> Builder:
    for known, builder in _BUILDERS.items():
        if issubclass(kind, known):
            return builder
    if hasattr(kind, "pw_linear_function"):  # its package is slow to import
        return Translator._piecewise

    def named(_: Translator, node: Any, operands: list[Node]) -> Node:
        if not node.is_named_expression_type():
            raise UnsupportedModelError(f"an expression of type {kind.__name__} is not supported")
        return operands[0]

    return named
