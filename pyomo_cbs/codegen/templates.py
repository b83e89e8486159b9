"""A large problem's functions and derivatives, from programs for each shape of its terms.

The linear part is a sparse matrix. Each shape is differentiated and compiled once, and a SIMD lane
is one of its terms, as in Shin, Pacaud and Anitescu, "Accelerating optimal power flow with GPUs:
SIMD abstraction of nonlinear programs with condensed-space interior-point methods".
"""

import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_cbs.codegen.functions import Entry, HessianPattern, hessian_entries, jacobian_entries
from pyomo_cbs.codegen.machine import host_width
from pyomo_cbs.codegen.native import call_model, pointer
from pyomo_cbs.codegen.program import RUNS_WORTH_COMPILING, Program, Runner, aligned
from pyomo_cbs.jit import kernel
from pyomo_cbs.model.checkpoints import heed_deadline
from pyomo_cbs.model.computable import computable
from pyomo_cbs.model.derivatives import Differentiator
from pyomo_cbs.model.flat.graph import can_flatten, flattened
from pyomo_cbs.model.flat.shapes import Shapes, TermGroup
from pyomo_cbs.model.flat.terms import Terms, split_terms
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Problem

_USUAL_RUNS = 50  # of each program in a solve
_OVERHEAD = 50  # instructions; compiling the shortest program takes as long as so many more
_SIMD_SPEED = 4  # instructions of machine code in the time of an interpreted one
_MOST_HESSIAN_TERMS, _HESSIAN_TERMS_A_NODE = 2e7, 10
_MOST_RARE = 0.5  # the share of a graph that may lie in terms of rare shapes

_Ready = dict[int, list[tuple[Runner, tuple[np.ndarray, ...]]]]  # with their scratch space


class _Batch(NamedTuple):
    """A program that adds its outputs to a vector, once for each row of the arrays."""

    program: Program
    inputs: np.ndarray  # where each of its variables lies in an evaluator's store
    places: np.ndarray  # where each of its outputs goes

    @property
    def width(self) -> int:
        """It goes by the sizes alone, since vector and scalar code round differently."""
        size = self.program.size
        pays = _USUAL_RUNS * len(self.inputs) * size > RUNS_WORTH_COMPILING * (size + _OVERHEAD)
        return host_width() if pays else 0

    @property
    def instructions(self) -> float:
        return len(self.inputs) * self.program.size / (_SIMD_SPEED if self.width else 1)


def _pattern(
    parts: Sequence[tuple[np.ndarray, np.ndarray]], width: int
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """The distinct rows and columns among the parts, and the places of each part among those."""
    keys = [(rows * np.int64(width) + columns).ravel() for rows, columns in parts]
    distinct, places = np.unique(np.concatenate([[-1], *keys]), return_inverse=True)
    split = np.split((places[1:] - 1).astype(np.int32), np.cumsum(list(map(len, keys))))
    shaped = [own.reshape(rows.shape) for own, (rows, _) in zip(split, parts, strict=False)]
    return *np.divmod(distinct[1:], width), shaped


def _fields(entries: Sequence[Entry]) -> np.ndarray:
    return np.array(entries, np.int64).reshape(-1, 3).T


class Templates:
    """All that depends only on the structure of some terms, and not on their constants.

    An evaluator's store holds the point, the rows' weights, the terms' weights and the constants.
    """

    def __init__(self, terms: Terms, size: int, shapes: Shapes | None = None) -> None:
        self.terms, self.size = terms, size
        self.groups = groups = list((shapes or Shapes(terms)).groups())
        self.constants = np.concatenate([[], *(g.constants.ravel() for g in groups)]).astype(int)
        self._differentiators = [Differentiator(g.graph, range(g.columns.shape[1])) for g in groups]
        self.values: list[_Batch] = []
        first_weight = size + len(terms.offsets)
        first, slopes, parts = first_weight + len(terms.nonlinear.rows), [], []
        for group, differentiator in zip(groups, self._differentiators, strict=True):
            own = first + np.arange(group.constants.size).reshape(group.constants.shape)
            first += own.size
            sources = group.columns, own, first_weight + group.terms, size + group.rows
            inputs = np.concatenate(sources, axis=1, dtype=np.int32)
            self.values.append(_Batch(Program(group.graph, group.roots), inputs, group.rows))
            rows, columns, nodes = _fields(jacobian_entries(differentiator, enumerate(group.roots)))
            slopes.append((Program(group.graph, nodes.tolist()), inputs))
            parts.append((group.rows[:, rows], group.columns[:, columns]))
            heed_deadline()
        self.rows, self.columns, places = _pattern([*parts, terms.linear[:2]], size)
        self.linear_places = places.pop()
        self.jacobian = [_Batch(*own, at) for own, at in zip(slopes, places, strict=True)]
        self.constant = np.ones(len(self.rows), bool)
        for own in places:
            self.constant[own] = False
        self.second: list[_Batch] = []
        self._hessian: list[HessianPattern | None] = []  # once it has been asked for
        self._lock = threading.Lock()

    def hessian(self) -> HessianPattern | None:
        with self._lock:
            if not self._hessian:
                self._hessian.append(self._differentiate_twice())
            return self._hessian[0]

    def _differentiate_twice(self) -> HessianPattern | None:
        programs, parts = [], []
        room = _MOST_HESSIAN_TERMS + _HESSIAN_TERMS_A_NODE * len(self.terms.graph.ops)
        for group, differentiator in zip(self.groups, self._differentiators, strict=True):
            entries = _second_derivatives(group, differentiator)
            if entries is None or (room := room - len(entries) * len(group.rows)) < 0:
                return None
            first, second, nodes = _fields(entries)
            programs.append(Program(group.graph, nodes.tolist()))
            first, second = group.columns[:, first], group.columns[:, second]
            parts.append((np.maximum(first, second), np.minimum(first, second)))
            heed_deadline()
        rows, columns, places = _pattern(parts, self.size)
        inputs = (batch.inputs for batch in self.values)
        self.second = list(map(_Batch, programs, inputs, places))
        return HessianPattern(rows, columns, sum(batch.instructions for batch in self.second))


def _second_derivatives(group: TermGroup, differentiator: Differentiator) -> list[Entry] | None:
    first = group.columns.shape[1] + group.constants.shape[1] + group.terms.shape[1]
    weighted = [(root, group.graph.variable(k)) for k, root in enumerate(group.roots, first)]
    return hessian_entries(differentiator, weighted, len(group.graph.reachable(group.roots)))


class TemplateFunctions:
    """As `Functions`. The terms must have the structure of those that made the templates."""

    def __init__(self, templates: Templates, terms: Terms) -> None:
        self.templates, self.terms, self.hessian = templates, terms, templates.hessian
        self.rows, self.columns = templates.rows, templates.columns
        self.constant = templates.constant
        self.constant_slopes = np.zeros(len(self.rows))
        self.constant_slopes[templates.linear_places] = terms.linear.weights
        self.instructions = sum(batch.instructions for batch in templates.jacobian)

    def evaluator(self, expired: Callable[[], bool] = lambda: False) -> "TemplateEvaluator":
        return TemplateEvaluator(self, expired)


class TemplateEvaluator:
    """As `Evaluator`."""

    extra_points = 0

    def __init__(
        self, functions: TemplateFunctions, expired: Callable[[], bool], ready: _Ready | None = None
    ) -> None:
        """It may take over what is `ready` from an evaluator of the same templates."""
        self.functions, self._expired = functions, expired
        templates, terms = functions.templates, functions.terms
        inputs = np.zeros(templates.size + len(terms.offsets))
        data = terms.nonlinear.weights, terms.constants.values[templates.constants]
        self._store = np.concatenate([inputs, *data])
        self.point, self.weights = np.split(self._store[: len(inputs)], [templates.size])
        self._values, self._slopes = np.zeros(len(terms.offsets)), np.zeros(len(functions.rows))
        self._second = np.zeros(0)
        self._ready = {} if ready is None else ready

    def _add(self, batches: list[_Batch], total: np.ndarray) -> np.ndarray:
        if (ready := self._ready.get(id(batches))) is None:
            ready = self._ready[id(batches)] = list(map(self._prepared, batches))
        for runner, arrays in ready:
            _add_outputs(runner.code, runner.context, runner.work, self._store, *arrays, total)
        return total

    def _prepared(self, batch: _Batch) -> tuple[Runner, tuple[np.ndarray, ...]]:
        runner, code = Runner(batch.program, batch.width, self._expired), batch.program.tape.code
        used = code[code[:, 0] == Op.VARIABLE, 2]
        x, out = (aligned(part.shape[1], runner.width) for part in (batch.inputs, batch.places))
        return runner, (batch.inputs, used, batch.places, x, out)

    def values(self) -> np.ndarray:
        terms = self.functions.terms
        self._values[:] = terms.offsets
        _add_products(*terms.linear, self.point, self._values)
        return self._add(self.functions.templates.values, self._values)

    def jacobian(self) -> np.ndarray:
        self._slopes[:] = self.functions.constant_slopes
        return self._add(self.functions.templates.jacobian, self._slopes)

    def hessian(self) -> np.ndarray:
        pattern = self.functions.hessian()
        assert pattern
        if len(self._second) != len(pattern.rows):
            self._second = np.zeros(len(pattern.rows))
        self._second[:] = 0.0
        return self._add(self.functions.templates.second, self._second)


@kernel
def _add_products(
    rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, x: np.ndarray, total: np.ndarray
) -> None:
    for at in range(len(rows)):
        total[rows[at]] += weights[at] * x[columns[at]]


@kernel
def _add_outputs(
    code: int,
    context: int,
    work: int,
    store: np.ndarray,
    inputs: np.ndarray,
    used: np.ndarray,
    places: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
    total: np.ndarray,
) -> None:
    width = x.shape[1]
    for first in range(0, len(inputs), width):
        lanes = min(width, len(inputs) - first)
        for lane in range(lanes):
            for i in used:
                x[i, lane] = store[inputs[first + lane, i]]
        call_model(code, context, pointer(x), pointer(out), work)
        for lane in range(lanes):
            for k in range(len(out)):
                total[places[first + lane, k]] += out[k, lane]


def by_templates(problem: Problem) -> TemplateFunctions | None:
    """None if they would not pay, or cannot hold the problem."""
    graph = problem.graph.copy()
    roots = computable(graph, problem.roots, problem.variables)
    if not can_flatten(graph):
        return None
    terms = split_terms(flattened(graph), np.array(roots, np.int64))
    if not terms.is_finite():
        return None
    shapes = Shapes(terms)
    if shapes.rare_nodes() > _MOST_RARE * len(problem.nodes):
        return None
    return TemplateFunctions(Templates(terms, len(problem.variables), shapes), terms)
