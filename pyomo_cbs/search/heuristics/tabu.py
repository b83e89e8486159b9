"""Tabu search over purely discrete variables, in rounds of a compiled walk."""

import math
from collections.abc import Sequence

import numpy as np

from pyomo_cbs.codegen.program import LANES, Program, Runner, aligned
from pyomo_cbs.model.computable import computable
from pyomo_cbs.model.features import Features
from pyomo_cbs.model.graph import Graph
from pyomo_cbs.model.operators import Op
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.functions import searched_tolerance
from pyomo_cbs.search.core.subsolver import Steps, Subsolver
from pyomo_cbs.search.kernels.tabu_walk import PARTNERS, Rows, Settings, Walk, advance
from pyomo_cbs.search.nlp import solve_assignment
from pyomo_cbs.search.tree.sampled import Sampled

_LONGEST_ROUND = 0.015  # of work
_FEW = 100  # discrete variables; with more, it sees less and less of a neighbourhood
_MOST_NODES = 4000  # a larger graph takes too long to compile, and to evaluate whole
_ITERATIONS_A_ROUND = 2000
_MOST_BLOCKS = 16  # of neighbours in one iteration
_FARTHEST = 1e15  # beyond this, a step of 1 would soon be lost to rounding


class Tabu(Subsolver):
    name = "tabu"
    is_shared = True

    @classmethod
    def applies(cls, features: Features) -> bool:
        small = len(features.problem.nodes) <= _MOST_NODES
        return small and features.may_be_discrete and not features.black_box

    def share(self) -> float:
        return 6.0 if self.features.discrete_count <= _FEW else 1.5

    def patience(self) -> float:
        return min(2 + self.features.discrete_count**2 / 5, 200)

    def steps(self) -> Steps:
        context, sampled = self.context, self.context.service(Sampled)
        if not sampled.features.size or not sampled.features.all_discrete:
            return
        self._reduction, self._genes = sampled.projection, sampled.restriction.fitness.genes
        genes, program = self._genes, self._program()
        runner = Runner(program, LANES, context.clock.expired)
        if runner.interpreted:
            return
        context.limits.charge(costs.compilation(program))
        lower = self._genes_of([variable.lower for variable in genes.variables])
        upper = self._genes_of([variable.upper for variable in genes.variables])
        point = self._genes_of(self._reduction.restrict(context.incumbent.point.tolist()))
        rows = self._rows(runner, point, lower, upper)
        tabu_until, record = np.zeros(genes.size), np.array([math.inf, 0])
        scratch = np.zeros((LANES, 2, 2)), aligned(2, LANES)
        walk = Walk(
            lower, upper, point, point.copy(), self._partners(), tabu_until, record, *scratch
        )
        cost = costs.tabu_point(program)
        longest, iterations = max(int(_LONGEST_ROUND / cost), 1000), 20 * genes.size
        while True:
            settings, before = self._draw_settings(), record[0]
            iterations = min(2 * iterations, _ITERATIONS_A_ROUND)
            budget = min(
                iterations * settings.blocks * LANES, longest, context.limits.remaining - 1
            )
            spent = advance(context.random, rows, walk, settings, int(budget))
            context.limits.spend(spent)
            context.limits.charge(cost * spent + 3 * costs.TURN)
            found = genes.decode(genes.row(walk.best if record[0] < before else point))
            solve_assignment(context, np.array(self._reduction.expand(found.tolist())))
            if record[0] == before:
                self._perturb(walk)
            yield None

    def _program(self) -> Program:
        """The objective and the constraints' bodies. A catalogue's input is an index."""
        problem, graph = self._reduction.problem, Graph()
        inputs = [
            graph.make(Op.TABLE, graph.variable(i), data=v.catalogue)
            if v.catalogue
            else graph.variable(i)
            for i, v in enumerate(problem.variables)
        ]
        source = problem.graph.copy()
        roots = computable(source, problem.roots, problem.variables)
        return Program(graph, source.substitute(roots, inputs, graph))

    def _genes_of(self, values: Sequence[float]) -> np.ndarray:
        return np.clip(self._genes.encode(values)[: self._genes.size], -_FARTHEST, _FARTHEST)

    def _draw_settings(self) -> Settings:
        random, size = self.context.generator, self._genes.size
        neighbours = int(random.integers(1, 4)) * size
        return Settings(
            rise=1 + 10 ** random.uniform(-1.8, -0.5),
            fall=1 - 10 ** random.uniform(-2.1, -1),
            tenure=int(random.integers(2, 4 + min(size // 20, 10))),
            objective_rise=random.choice([0.05, 0.2]),
            blocks=min(math.ceil(neighbours / LANES), _MOST_BLOCKS),
        )

    def _perturb(self, walk: Walk) -> None:
        """Step in a random share of the variables, from the best point or from where it is."""
        random, size = self.context.generator, len(walk.point)
        origin = walk.best if random.random() < 0.3 else walk.point
        steps = random.integers(-1, 2, size) * (random.random(size) < random.random())
        walk.point[:] = np.clip(origin + steps, walk.lower, walk.upper)

    def _partners(self) -> np.ndarray:
        problem, random, size = self._reduction.problem, self.context.generator, self._genes.size
        supports = [problem.graph.support([row.body]) for row in problem.constraints]
        groups: list[list[Sequence[int]]] = [[range(size)] for _ in range(size)]
        for support in supports:
            for i in support:
                groups[i].append(support)
        partners = np.zeros((size, PARTNERS), np.int64)
        for i, own in enumerate(groups):
            chosen = [own[k] for k in random.integers(len(own), size=PARTNERS).tolist()]
            shares = random.random(PARTNERS).tolist()
            partners[i] = [
                group[int(u * len(group))] for group, u in zip(chosen, shares, strict=True)
            ]
        return partners

    def _rows(
        self, runner: Runner, point: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> Rows:
        """The first penalties weigh each row by how much a random step usually changes it."""
        constraints, random = self._reduction.problem.constraints, self.context.generator
        count = max(min(4 * len(point), 256, (self.context.limits.remaining - 1) // 2), 0)
        here = np.clip(point + random.integers(-1, 2, (count, len(point))), lower, upper)
        there, moved = here.copy(), random.permutation(max(count, len(point)))[:count] % len(point)
        there[np.arange(count), moved] += np.where(
            here[np.arange(count), moved] < upper[moved], 1, -1
        )
        self.context.limits.spend(2 * count)
        changes = np.abs(runner.evaluate(there) - runner.evaluate(here)).T
        felt = (row[(row > 0) & np.isfinite(row)] for row in changes)
        usual = np.array([1 / np.median(row) if len(row) else 1.0 for row in felt])
        floors = np.array([-math.inf, *(c.lower - searched_tolerance(c) for c in constraints)])
        ceilings = np.array([math.inf, *(c.upper + searched_tolerance(c) for c in constraints)])
        arrays = aligned(len(point), LANES), aligned(len(usual), LANES)
        return Rows(runner.code, runner.work, floors, ceilings, usual, usual.copy(), *arrays)
