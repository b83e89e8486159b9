"""Quadratics that stand in for the calls of black boxes near one point."""

import itertools
import math
from collections.abc import Collection, Sequence

import numpy as np

from pyomo_cbs.model.calling.external import most_uses
from pyomo_cbs.model.calling.gradient_check import gradient_fault
from pyomo_cbs.model.derivatives import Differentiator
from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.problem import Variable
from pyomo_cbs.plugin.prices import NoPricesError

_STEP = 1e-4  # of a variable's scale
_BEND = 1e-2  # of an output's terms; slopes to either side that differ by more get a second look
_AGREEMENT = 0.2  # between the curvatures over two lengths of step


def remembered(graph: Graph, calls: Sequence[Node], point: Sequence[float]) -> np.ndarray:
    """The values that the check has seen. NaN in a branch that is not taken."""
    gate = graph.data[calls[0]].calls
    frugal, gate.frugal = gate.frugal, True  # the check may have rounded an argument otherwise
    try:
        with gate.refused():
            return np.array(evaluate(graph, calls, point))
    finally:
        gate.frugal = frugal


def stand_ins(
    graph: Graph,
    calls: Sequence[Node],
    variables: Sequence[Variable],
    point: Sequence[float],
    moving: Collection[int],
    whole: bool,
) -> dict[Node, Node]:
    """A node for each call. Unless it is `whole`, it has only the curvature that costs no more."""
    values = remembered(graph, calls, point)
    given = {call: graph.constant(value) for call, value in zip(calls, values, strict=True)}
    live = [call for call, value in zip(calls, values, strict=True) if math.isfinite(value)]
    inputs = [j for j in graph.support(live) if j in moving]
    if not inputs:
        return given
    values = values[np.isfinite(values)]
    probe = _Probe(graph, live, variables, point, inputs)
    has_slopes = all(graph.data[call].simulation.has_slopes for call in live)
    slopes, bends = probe.from_slopes(whole) if has_slopes else probe.from_values(values, whole)
    moves = [graph.scale(1.0, graph.variable(j), -point[j]) for j in inputs]
    for number, call in enumerate(live):
        terms = [(slope, move) for slope, move in zip(slopes[:, number], moves, strict=True)]
        terms += [
            (bends[i, j, number] / (1 + (i == j)), graph.multiply(moves[i], moves[j]))
            for i, j in zip(*np.nonzero(np.tril(bends[:, :, number])), strict=True)
        ]
        given[call] = graph.sum(((float(c), n) for c, n in terms if c), float(values[number]))
    return given


class _Probe:
    """Takes two steps along each input, within its bounds. Results are by input, then by call."""

    def __init__(
        self,
        graph: Graph,
        calls: Sequence[Node],
        variables: Sequence[Variable],
        point: Sequence[float],
        inputs: Sequence[int],
    ) -> None:
        self._graph, self._calls, self._point, self._inputs = graph, calls, point, inputs
        self._gate, self._uses = graph.data[calls[0]].calls, most_uses(graph, calls)
        self._steps = np.array([_steps(variables[j], point[j]) for j in inputs])

    def _at(self, roots: Sequence[Node], *moves: tuple[int, float]) -> np.ndarray:
        point, refusals = list(self._point), self._gate.refusals
        for place, step in moves:
            point[self._inputs[place]] += float(step)
        values = np.array(evaluate(self._graph, roots, point))
        if self._gate.refusals > refusals:
            raise NoPricesError("The calls of max_calls ran out before the slopes were known.")
        if not np.isfinite(values).all():
            raise NoPricesError("A black box has no value right beside the point.")
        return values

    def _afford(self, points: int) -> None:
        if (count := points * self._uses) > self._gate.remaining:
            raise NoPricesError(
                f"The slopes of the black boxes take {count} more calls, and max_calls leaves "
                f"{self._gate.remaining:.0f}."
            )

    def from_slopes(self, whole: bool) -> tuple[np.ndarray, np.ndarray]:
        graph, size = self._graph, len(self._inputs)
        gradients = list(map(Differentiator(graph, self._inputs).gradient, self._calls))
        roots = [gradient.get(j, graph.zero) for j in self._inputs for gradient in gradients]
        here, bends = self._at(roots), np.zeros((size, len(roots)))
        self._check_gradient()
        if whole or size * self._uses <= self._gate.remaining:
            self._afford(size)
            for i, step in enumerate(1e-3 * self._steps[:, 0]):
                bends[i] = (self._at(roots, (i, step)) - here) / step
        return here.reshape(size, -1), bends.reshape(size, size, -1)

    def _check_gradient(self) -> None:
        """Steps of unlike lengths, so that columns in the wrong order show."""
        declared = any(self._graph.data[call].simulation.gradient for call in self._calls)
        if declared and self._uses <= self._gate.remaining:
            shares = np.linspace(1, 0.2, len(self._inputs))
            self._at(self._calls, *enumerate(shares * self._steps[:, 0]))
        if fault := gradient_fault(self._graph, self._calls):
            raise NoPricesError(fault)

    def from_values(self, here: np.ndarray, whole: bool) -> tuple[np.ndarray, np.ndarray]:
        size = len(self._inputs)
        self._afford(size * (size + 1) if whole else 2 * size)
        slopes, bends = np.zeros((size, len(here))), np.zeros((size, size, len(here)))
        for i in range(size):
            slopes[i], bends[i, i] = self._parabola(i, here, 1.0)
        scales = np.abs(self._steps[:, 0]) / _STEP
        terms = np.abs(here) + scales @ np.abs(slopes)
        for i in range(size):
            sharp = np.abs(bends[i, i]) * _STEP * scales[i] ** 2 > _BEND * terms
            if sharp.any():
                change = np.abs(self._parabola(i, here, 0.5)[1] - bends[i, i])
                if (change > _AGREEMENT * np.abs(bends[i, i]))[sharp].any():
                    raise NoPricesError("A black box is noisy, or has a kink, at the point.")
        for i, j in itertools.combinations(range(size if whole else 0), 2):
            for a, b in zip(self._steps[i], self._steps[j], strict=True):
                apart = self._at(self._calls, (i, a)) + self._at(self._calls, (j, b))
                bends[i, j] += (self._at(self._calls, (i, a), (j, b)) - apart + here) / (2 * a * b)
            bends[j, i] = bends[i, j]
        # What is left of a straight line is rounding.
        return slopes, bends * (np.abs(bends) * np.outer(scales, scales)[..., None] > 1e-6 * terms)

    def _parabola(self, i: int, here: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
        a, b = share * self._steps[i]
        first, second = ((self._at(self._calls, (i, step)) - here) / step for step in (a, b))
        return (b * first - a * second) / (b - a), 2 * (second - first) / (b - a)


def _steps(variable: Variable, x: float) -> tuple[float, float]:
    width = variable.upper - variable.lower
    unit = min(width, 1.0)
    step = min(_STEP * (abs(x) if abs(x) > 1e-6 * unit else unit), width / 4)
    if variable.nearest(x + step) != x + step:
        return -step, -2 * step
    return step, -step if variable.nearest(x - step) == x - step else 2 * step
