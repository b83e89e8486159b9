"""Simulated annealing for large models whose integers decide everything else."""

import math
from collections.abc import Iterator

import numpy as np

from pyomo_cbs.codegen.incremental import SUPPORTED, Dag, make_dag
from pyomo_cbs.model.features import Features
from pyomo_cbs.model.problem import Problem
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.functions import searched_tolerance
from pyomo_cbs.search.core.subsolver import Steps, Subsolver
from pyomo_cbs.search.kernels.annealing import LONGEST_CHAIN, TOTALS, Linear, Walk, anneal
from pyomo_cbs.search.nlp import solve_assignment
from pyomo_cbs.search.tree.sampled import Sampled

_FEWEST = 60  # integers; tabu search, which evaluates whole points, suits smaller models
_STAGES = 30  # temperatures of one run
_SHORTEST_RUN, _LONGEST_RUN = 0.03, 1.5  # of work; each run is longer than the one before
_SPARSE = 40  # links a variable
_LONGEST_CALL = 0.02  # of work, between two looks at the clock


def _prepare(problem: Problem, features: Features) -> tuple[Dag, Linear, Walk]:
    from pyomo_cbs.model.linear import linear_rows  # SciPy's matrices load slowly

    linear, size = linear_rows(problem), features.size
    matrix, count = linear.matrix, len(linear.rows)
    # Each row is scaled so that a usual step changes it by 1.
    scales = np.diff(matrix.indptr) / (abs(matrix) @ np.ones(size))
    matrix.data *= np.repeat(scales, np.diff(matrix.indptr))
    slack, by_column = np.array([searched_tolerance(row) for row in linear.rows]), matrix.tocsc()
    rows = Linear(
        *(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data),
        *(by_column.indptr.astype(np.int64), by_column.indices.astype(np.int64), by_column.data),
        *((linear.lower - slack) * scales, (linear.upper + slack) * scales),
        *(np.zeros(count), np.zeros(count, np.int64), np.zeros(count, np.int64)),
    )
    graph = problem.graph.copy()  # for the objective as one flat sum, whose terms can be told apart
    constant, coefficients, terms = graph.split_linear(problem.objective)
    terms |= {graph.variable(i): coefficient for i, coefficient in coefficients.items()}
    objective = graph.sum(zip(terms.values(), terms, strict=True), constant)
    dag, places = make_dag(graph, [objective, *(row.body for row in linear.others)], size)
    limits = np.tile([-math.inf, math.inf, 0.0], (len(dag.nodes), 1))
    for row, place in zip(linear.others, places[1:], strict=True):
        lower = max(limits[place, 0], row.lower - searched_tolerance(row))
        upper = min(limits[place, 1], row.upper + searched_tolerance(row))
        limits[place] = lower, upper, 1 / max(min(abs(lower), abs(upper), 1e9), 1.0)
    points = features.lower, features.upper, np.zeros(size), np.zeros(size)
    scratch = np.zeros(LONGEST_CHAIN, np.int64), np.zeros(size), np.zeros(1, TOTALS)
    return dag, rows, Walk(*points, int(places[0]), limits, *scratch)


class Annealing(Subsolver):
    """Runs of growing length, each from the incumbent and at a temperature of its own."""

    name = "annealing"
    is_shared = True

    @classmethod
    def applies(cls, features: Features) -> bool:
        large = features.discrete_count >= _FEWEST
        return large and features.may_be_discrete and not features.black_box

    def share(self) -> float:
        """It mends linear rows itself, but keeps to the others only by a penalty."""
        return 12.0 if self.features.linear_rows and not self.features.linear else 1.0

    def patience(self) -> float:
        return 40

    def steps(self) -> Steps:
        context, sampled = self.context, self.context.service(Sampled)
        problem, features = sampled.projection.problem, sampled.features
        operators = {problem.graph.ops[node] for node in problem.nodes}
        movable = features.integer & (features.ranges > 0)
        if not features.size or not movable.all() or not operators <= SUPPORTED:
            return
        context.limits.charge(3 * costs.graph_pass(len(problem.nodes)))
        self._dag, self._rows, self._walk = _, _, walk = _prepare(problem, features)
        from pyomo_cbs.search.kernels.partition import Partition  # SciPy's graphs load slowly

        self._partition = Partition(self._dag, self._rows, walk.objective)
        self._best: np.ndarray | None = None  # the values of all nodes at its best point
        walk.totals[0]["best"], work, self._penalty = math.inf, _SHORTEST_RUN, 1.0
        # In a sparse model, crossover makes more of many short runs than a long one would find.
        is_sparse = self._partition.links <= _SPARSE * features.size
        longest = _LONGEST_RUN / 6 if is_sparse else _LONGEST_RUN
        while not context.limits.stopped:
            walk.point[:] = sampled.projection.restrict(context.incumbent.point.tolist())
            if context.incumbent.feasible and self._best is not None:
                self._merge(walk.point.copy())
                walk.point[:] = self._best[: features.size]
            for _ in self._run(work):
                if context.limits.step_over:
                    self._submit(sampled)
                    yield None
            self._submit(sampled)
            work = min(1.5 * work, longest)
            yield None

    def _values_at(self, point: np.ndarray) -> np.ndarray:
        walk = self._walk._replace(point=point)
        links = anneal(self.context.random, self._dag, self._rows, walk, 0.0, 0.0, 0, 0)
        self.context.limits.charge(links * costs.ANNEALING_LINK)
        return self._dag.nodes["value"].copy()

    def _merge(self, point: np.ndarray) -> None:
        """Keep the best of a feasible point, its own best one, and their crossover."""
        found = [self._values_at(point)]
        if self._best is not None:
            self.context.limits.charge(
                5 * costs.TURN + 20 * self._partition.links * costs.ANNEALING_LINK
            )
            found = [
                self._values_at(self._partition.cross(self._best, found[0])),
                *found,
                self._best,
            ]
        self._best = min(found, key=lambda values: values[self._walk.objective])

    def _submit(self, sampled: Sampled) -> None:
        walk, context = self._walk, self.context
        if walk.totals[0]["best"] < math.inf:
            self._merge(walk.best.copy())
            walk.totals[0]["best"] = math.inf
        point = walk.point if self._best is None else self._best[: len(walk.point)]
        point = np.array(sampled.projection.expand(point.tolist()))
        if not context.solutions.tries(point):
            solve_assignment(context, point)

    def _run(self, work: float) -> Iterator[None]:
        """Temperatures are shares of the mean rise of the objective in a move."""
        context, totals, limits = self.context, self._walk.totals[0], self.context.limits
        hottest = 10 ** context.generator.uniform(-1.3, -0.2)
        stages = max(_STAGES, math.ceil(work / _LONGEST_CALL))
        for stage, share in enumerate(np.geomspace(hottest, hottest / 12, stages).tolist()):
            if stage == stages // 2 and totals["best"] < math.inf:
                # The start is often the best point so far, and would hide where the run ends.
                self._merge(self._walk.best.copy())
                totals["best"] = math.inf
            rise = totals["rises"] / totals["uphill"] if totals["uphill"] else 0.0
            settings = share * rise, self._penalty * (rise or 1.0)
            budget = int(work / stages / costs.ANNEALING_LINK), limits.remaining - 1
            links = anneal(context.random, self._dag, self._rows, self._walk, *settings, *budget)
            limits.spend(int(totals["moves"]))
            limits.charge(costs.TURN + links * costs.ANNEALING_LINK)
            # The walk should stay near the edge of the nonlinear rows.
            factor = 2.0 if totals["nonlinear"] > 1e-9 else 0.8
            self._penalty = min(max(self._penalty * factor, 0.1), 1e8)
            yield
