"""What each black box receives, as the coordinates in which its surrogates are fitted."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_cbs.codegen.functions import Evaluator, Functions
from pyomo_cbs.codegen.program import Program, Runner, program_of
from pyomo_cbs.model.calling.external import External
from pyomo_cbs.model.computable import computable
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Constraint, Problem
from pyomo_cbs.search.surrogate.algebra import Algebra, interpolated
from pyomo_cbs.search.surrogate.space import Space

_RANGE_SAMPLES = 128  # points that show the range of a computed input


class _Use(NamedTuple):
    external: External
    operands: tuple[Node, ...]
    nodes: tuple[Node | None, ...]  # for each argument, if it varies
    constants: tuple[Any, ...]  # for each of the other arguments
    columns: dict[int, int]  # the place among the problem's calls of each output that is read


class Box:
    """The uses of a black box that share their samples.

    A design gives it one site for each list of varying inputs. Uses that differ only in constants,
    such as load cases, have the same site and count as further outputs there.
    """

    def __init__(self, algebra: Algebra, space: Space, uses: Sequence[Sequence[_Use]]) -> None:
        """`uses` are by site and then by case."""
        self._space, self._uses, source = space, uses, algebra.source
        self._read = sorted({output for site in uses for use in site for output in use.columns})
        self.sites, self.outputs = len(uses), len(uses[0]) * len(self._read)
        place_of = {output: place for place, output in enumerate(self._read)}
        # For each call in the problem: its place there, its site, and its output here.
        self.columns, self.site_of, self.output_of = np.array(
            [
                (column, number, case * len(self._read) + place_of[output])
                for number, site in enumerate(uses)
                for case, use in enumerate(site)
                for output, column in use.columns.items()
            ]
        ).T
        graph, firsts = source.graph.copy(), [site[0] for site in uses]
        operands = [node for site in uses for use in site for node in use.operands]
        operands = computable(graph, operands, source.variables)
        self._operands = Runner(Program(graph, operands), 0)
        self.has_slopes = firsts[0].external.simulation.has_slopes
        coordinates = _coordinates(graph, firsts)
        if _is_opaque(source, firsts[0]) or (len(uses) == 1 and _is_inflated(source, firsts[0])):
            self.has_slopes = False
            coordinates = {(graph.variable(i),): [] for i in graph.support(firsts[0].operands)}
        self.size, self._arguments = len(coordinates), list(coordinates.values())
        nodes = [column[site] for site in range(self.sites) for column in coordinates]
        self._variables = None
        if self.sites == 1 and all(graph.ops[node] is Op.VARIABLE for node in nodes):
            self._variables = np.array([graph.data[node] for node in nodes], np.int64)
            self._widths, self.offsets = (
                space.widths[self._variables],
                space.offsets[self._variables],
            )
        else:
            self._measure(source, graph, interpolated(graph, nodes, source.variables))

    @property
    def is_plain(self) -> bool:
        """Whether its coordinates are the units of variables."""
        return self._variables is not None

    def _measure(self, source: Problem, graph: Graph, nodes: list[Node]) -> None:
        rows = [Constraint("", node, -math.inf, math.inf, 0.0) for node in nodes]
        self._problem = Problem(graph, source.variables, graph.zero, rows, source.start)
        self._runner, space = Runner(program_of(self._problem, nodes), 0), self._space
        shares = np.random.default_rng(0).random((_RANGE_SAMPLES, space.size))
        shares[:2] = [[0.0], [1.0]]
        points = space.members(space.spread_over(shares))
        found = self._runner.evaluate(points).reshape(len(points) * self.sites, self.size)
        least, most = (np.nan_to_num(end.reduce(found)) for end in (np.fmin, np.fmax))
        self._origin, self._widths = least, np.where(most > least, most - least, 1.0)
        self.offsets = np.where(least > 0, least / self._widths, math.inf)

    def at(self, units: np.ndarray) -> np.ndarray:
        """By point, site and coordinate. Each coordinate runs from about 0 to 1."""
        if self._variables is not None:
            return units[:, None, self._variables]
        found = self._runner.evaluate(self._space.relaxed(units))
        return (found.reshape(len(units), self.sites, self.size) - self._origin) / self._widths

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(Functions(self._problem, range(self._space.size)))

    def by_variables(self, slopes: np.ndarray, sites: np.ndarray, units: np.ndarray) -> np.ndarray:
        """The chain rule at a point, for rows of slopes by the coordinates of those sites."""
        result = np.zeros((len(slopes), len(units)))
        if self._variables is not None:
            result[:, self._variables] = slopes
            return result
        evaluator, jacobian = self._evaluator, np.zeros((1 + self.sites * self.size, len(units)))
        evaluator.point[:] = self._space.relaxed(units)
        jacobian[evaluator.functions.rows, evaluator.functions.columns] = evaluator.jacobian()
        parts = np.nan_to_num(jacobian[1:]).reshape(self.sites, self.size, len(units))
        for site in np.unique(sites):
            result[sites == site] = slopes[sites == site] / self._widths @ parts[site]
        return result * self._space.widths

    def results(self, point: np.ndarray) -> np.ndarray:
        """By site and output; NaN where no call has been made. New calls must be refused."""
        found = np.full((self.sites * len(self._uses[0]), len(self._read)), math.nan)
        for row, (external, operands) in zip(found, self._calls(point), strict=True):
            if operands is not None and (values := external.values(operands)) is not None:
                row[:] = np.asarray(values)[self._read]
        return found.reshape(self.sites, self.outputs)

    def slopes(self, point: np.ndarray, results: np.ndarray) -> np.ndarray | None:
        """By site, output and coordinate, for the calls that have these results."""
        made = np.isfinite(results.reshape(-1, len(self._read))).any(axis=1)
        found = np.full((len(made), len(self._read), self.size), math.nan)
        for row, is_made, (external, operands) in zip(found, made, self._calls(point), strict=True):
            if is_made and operands and (jacobian := external.slopes(operands)) is not None:
                own = jacobian[self._read]
                for column, places in enumerate(self._arguments):
                    row[:, column] = own[:, places].sum(axis=1) if places else math.nan
        found = found.reshape(self.sites, self.outputs, self.size) * self._widths
        return found if np.isfinite(found).any() else None

    def _calls(self, point: np.ndarray) -> list[tuple[External, list[float] | None]]:
        values, calls = iter(self._operands.evaluate(point[None])[0].tolist()), []
        for use in (use for site in self._uses for use in site):
            operands = [next(values) for _ in use.operands]
            calls.append((use.external, operands if all(map(math.isfinite, operands)) else None))
        return calls


def boxes_of(algebra: Algebra, space: Space) -> list[Box]:
    problem, uses = algebra.source, dict[Any, _Use]()
    for column, call in enumerate(problem.calls):
        external, operands = problem.graph.data[call], problem.graph.operands[call]
        if (key := (external.use, operands)) not in uses:
            uses[key] = _use(problem.graph, external, operands)
        uses[key].columns[external.output] = column
    groups: dict[Any, list[_Use]] = defaultdict(list)
    for use in uses.values():
        is_apart = _is_opaque(problem, use) or not any(n is not None for n in use.nodes)
        names = tuple(use.external.names.items())
        groups[use.external.simulation, len(use.nodes), names, is_apart and use.nodes].append(use)
    return [Box(algebra, space, _by_site(group)) for group in groups.values()]


def _use(graph: Graph, external: External, operands: tuple[Node, ...]) -> _Use:
    constants = list(external.use[1])
    nodes: list[Node | None] = [None] * len(constants)
    for place, node in zip(external.positions, operands, strict=True):
        if graph.is_constant(node):
            constants[place] = graph.data[node]
        else:
            nodes[place] = node
    return _Use(external, operands, tuple(nodes), tuple(constants), {})


def _by_site(uses: list[_Use]) -> list[list[_Use]]:
    """Unless each site has every case, the constants become coordinates too."""
    sites, cases = ({getattr(use, part): 0 for use in uses} for part in ("nodes", "constants"))
    grid = {(use.nodes, use.constants): use for use in uses}
    if len(uses) == len(grid) == len(sites) * len(cases):
        return [[grid[site, case] for case in cases] for site in sites]
    return [[use] for use in uses]


def _coordinates(graph: Graph, uses: Sequence[_Use]) -> dict[tuple[Node, ...], list[int]]:
    """Each as its node at every site, with the arguments that it stands for.

    A name has a coordinate of its own, which is 1 where it is chosen.
    """
    found: dict[tuple[Node, ...], list[int]] = defaultdict(list)
    for place in range(len(uses[0].nodes)):
        pairs = [(use.nodes[place], use.constants[place]) for use in uses]
        if all(pair == (None, pairs[0][1]) for pair in pairs):
            continue
        texts = list(dict.fromkeys(c for _, c in pairs if not isinstance(c, int | float | None)))
        numbers = (-1 - texts.index(c) if c in texts else c for _, c in pairs)
        column = tuple(
            graph.constant(x) if node is None else node
            for (node, _), x in zip(pairs, numbers, strict=True)
        )
        codes = range(-len(texts), len(uses[0].external.names.get(place, ())))
        for code in map(graph.constant, codes):
            found[tuple(graph.make(Op.EQUAL, node, code) for node in column)] = []
        if not codes:
            found[column].append(place)
    if len(uses) == 1:
        return dict(sorted(found.items(), key=lambda item: graph.support(item[0])))
    return found


def _is_opaque(problem: Problem, use: _Use) -> bool:
    """Whether an input is another box's output. The variables behind it then stand for it."""
    return bool(problem.graph.dependents(Op.CALL, use.operands))


def _is_inflated(problem: Problem, use: _Use) -> bool:
    """Whether many inputs are computed from a few continuous variables, which fit better."""
    support = problem.graph.support(use.operands)
    is_smooth = not any(problem.variables[i].discrete for i in support)
    is_many = len(set(use.nodes) - {None}) > len(support)
    return is_smooth and is_many and not use.external.simulation.has_slopes
