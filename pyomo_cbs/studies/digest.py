"""Digests that tell whether a model is the one that a folder's runs were made on.

A model's digest is taken from its translation, which is all that a solve sees of it. Order is left
out, as that of a Python set differs from process to process.
"""

import dataclasses
import functools
import hashlib
import inspect
import itertools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import CodeType
from typing import Any

import pyomo.core as pyo

from pyomo_cbs.model.calling.fingerprint import Fingerprints, digest
from pyomo_cbs.model.calling.simulation import Simulation
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Problem, Variable
from pyomo_cbs.startup import collector_paused
from pyomo_cbs.translation.contents import declared
from pyomo_cbs.translation.expressions import Translator
from pyomo_cbs.translation.translate import translate

PREFIX = "2:"  # a digest without it is of the first kind, or of a text
PARTS = ("variables, rows or objective", "start values", "black boxes")
_MAX_EXPRESSIONS = 1000
_KEPT = 2**15  # digests of nodes, and of variables; most are the same in the next case
_ASSOCIATIVE = (Op.MULTIPLY, Op.MIN, Op.MAX)


def function_digest(function: Any) -> str:
    """Of a function's text. What it reads from elsewhere shows only in the model that it builds."""
    while isinstance(function, functools.partial):
        function = function.func
    # The text of a lambda is its whole line, which may hold the other arguments of `study`.
    if getattr(function, "__name__", None) != "<lambda>":
        with suppress(OSError, TypeError):  # typed at a prompt, or unpickled
            return digest(inspect.getsource(function).strip())
    if hasattr(function, "__code__"):
        return _code_digest(function.__code__)
    return digest(getattr(function, "__qualname__", type(function).__qualname__))


def _code_digest(code: Any) -> str:
    if isinstance(code, CodeType):
        return digest(code.co_code, code.co_names, [*map(_code_digest, code.co_consts)])
    return digest(sorted(map(repr, code)) if isinstance(code, frozenset) else code)


@collector_paused()
def model_digest(model: Any, fingerprints: Fingerprints | None = None) -> str:
    """A digest for each of the PARTS. Raises what a solve would, if there is no translation."""
    fingerprints = fingerprints or Fingerprints()
    with _boxes_undisturbed(model):
        translation = translate(model)
        reported, roots = translated(named_expressions(model))
    problem = translation.problem
    nodes = _node_digests(problem.graph, problem.variables, fingerprints)
    others = _node_digests(reported.graph, reported.variables, fingerprints)
    statement = digest(
        translation.objective is not None and translation.sense,
        _problem_digest(problem, nodes),
        sorted((name, others[root]) for name, root in roots.items()),
        sorted(_suffix_digests(model, fingerprints)),
    )
    starts = zip(problem.variables, problem.start, strict=True)
    start = digest(sorted((variable.name, _rounded(x)) for variable, x in starts))
    boxes = [*problem.gate.simulations, *reported.gate.simulations]
    return PREFIX + ".".join([statement, start[:16], _boxes_digest(boxes, fingerprints)[:16]])


def differences(first: str, second: str) -> list[str]:
    """The PARTS in which two digests of models differ."""
    pairs = zip(PARTS, first.split("."), second.split("."), strict=False)
    return [part for part, a, b in pairs if a != b]


def named_expressions(model: Any) -> list[Any]:
    """Those whose values a run's record holds."""
    return list(itertools.islice(model.component_data_objects(pyo.Expression), _MAX_EXPRESSIONS))


def translated(expressions: Iterable[Any]) -> tuple[Translator, dict[str, Node]]:
    """An Expression that the model does not use need not have a translation."""
    translator, roots = Translator(), {}
    for expression in expressions:
        with suppress(ValueError, TypeError, ArithmeticError):
            roots[expression.name] = translator.node(expression)
    return translator, roots


@contextmanager
def _boxes_undisturbed(model: Any) -> Iterator[None]:
    with ExitStack() as stack:
        for function in declared(model.model(), pyo.ExternalFunction):
            if hasattr(function, "keeping_its_calls"):
                stack.enter_context(function.keeping_its_calls())
        yield


def _problem_digest(problem: Problem, nodes: Sequence[int]) -> str:
    """A row's body says all that its logic does. Its name may come from its place in a list."""
    names = [variable.name for variable in problem.variables]
    return digest(
        nodes[problem.objective],
        sorted(map(_variable_digest, problem.variables)),
        sorted((nodes[r.body], _rounded(r.lower), _rounded(r.upper)) for r in problem.constraints),
        sorted(
            (
                s.level,
                [nodes[member] for member in s.members],
                0 if s.guard is None else nodes[s.guard],
            )
            for s in problem.ordered_sets
        ),
        sorted(sorted(names[place] for place in point) for point in problem.interchangeable),
    )


@functools.lru_cache(_KEPT)
def _variable_digest(variable: Variable) -> str:
    """A field counts once it is set, so that a new one leaves the stored digests as they are."""
    values = ((field, getattr(variable, field.name)) for field in dataclasses.fields(variable))
    return repr([(field.name, _rounded(v)) for field, v in values if v != field.default])


def _node_digests(
    graph: Graph, variables: Sequence[Variable], fingerprints: Fingerprints
) -> list[int]:
    digests: list[int] = []
    totals: dict[Node, int] = {}  # over the factors of a product, however they are bracketed
    for node, (op, operands, data) in enumerate(
        zip(graph.ops, graph.operands, graph.data, strict=True)
    ):
        inputs = tuple(map(digests.__getitem__, operands))
        if op is Op.VARIABLE:
            found = _node_digest(op, (), variables[data].name)
        elif op in _ASSOCIATIVE:
            terms = (totals[n] if graph.ops[n] is op else digests[n] for n in operands)
            totals[node] = sum(terms) % 2**128
            found = _node_digest(op, (), totals[node])
        elif op is Op.CALL:
            constants = [fingerprints.of(constant) for constant in data.constants]
            found = _hashed(op, (list(inputs), data.simulation.name, data.output, constants))
        else:
            found = _node_digest(op, inputs, data)
        digests.append(found)
    return digests


@functools.lru_cache(_KEPT)
def _node_digest(op: Op, inputs: tuple[int, ...], data: Any) -> int:
    if op is Op.VARIABLE or op in _ASSOCIATIVE:
        return _hashed(op, data)
    if op is Op.SUM:
        return _hashed(op, sorted(zip(inputs, map(_rounded, data), strict=True)))
    return _hashed(op, (sorted(inputs) if op is Op.EQUAL else list(inputs), _rounded(data)))


def _hashed(op: Op, content: Any) -> int:
    text = repr((op.name, content)).encode(errors="backslashreplace")
    return int.from_bytes(hashlib.blake2b(text, digest_size=16).digest())


def _rounded(value: Any) -> Any:
    """The last digits of a sum depend on the order of its terms."""
    if isinstance(value, tuple):
        return [_rounded(each) for each in value]
    if not isinstance(value, int | float):
        return value
    return f"{value + 0.0:.13g}" if abs(value) < 1e13 or value % 1 else f"{value:.17g}"


def _suffix_digests(model: Any, fingerprints: Fingerprints) -> Iterator[tuple[str, str, str]]:
    """What a model tells its solver, such as `scaling_factor`, and not what solvers tell it."""
    for suffix in declared(model, pyo.Suffix):
        if suffix.active and (suffix.local_name == "scaling_factor" or not suffix.import_enabled()):
            for component, given in suffix.items():
                yield suffix.name, str(getattr(component, "name", "")), fingerprints.of(given)


def _boxes_digest(boxes: Iterable[Simulation], fingerprints: Fingerprints) -> str:
    found = set()
    for box in sorted(boxes, key=lambda box: box.name):
        definition = box.definition
        if isinstance(definition, tuple) and isinstance(library := definition[0], Path):
            definition = library.read_bytes() if library.is_file() else library, definition[1]
        found.add((box.name, fingerprints.of(definition)))
    return digest(sorted(found))
