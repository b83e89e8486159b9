"""Adaptive DE at compiled speed, on the problem with its defined variables eliminated."""

import functools

import numpy as np

from pyomo_cbs.codegen.machine import host_width
from pyomo_cbs.codegen.program import Runner
from pyomo_cbs.model.features import Features
from pyomo_cbs.model.problem import Problem
from pyomo_cbs.options import Options, defaults_for
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.parallel import each
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.core.subsolver import Steps, Subsolver
from pyomo_cbs.search.kernels.artificial_bounds import RADII, ArtificialBounds
from pyomo_cbs.search.kernels.region import make_region
from pyomo_cbs.search.methods.method import Method, create
from pyomo_cbs.search.nlp import solve_assignment
from pyomo_cbs.search.tree.sampled import Sampled

_MOST_VARIABLES = 200  # beyond this, sampling cannot compete with derivatives where there are any
_MOST_MIXED = 100  # the same where some are discrete, and the relaxations lead the way too
_LONGEST_RUN = 0.3  # of work
# The runs take these in turn. Forgiving violations at first often harms without equalities.
_EPSILON_SPANS = 0.85, 0.4
_EPSILON_SPANS_WITHOUT_EQUALITIES = 0.0, 0.3, 0.0, 0.85
_SAMPLES, _SAMPLING_WORK = 1500, 0.01  # for each variable; and at most, in one box
_FIRST_RADII = 0, 1, 0, 1, 0, 2  # places in RADII


def _is_guided(features: Features) -> bool:
    """Whether gradients lead the way."""
    return features.smooth and features.relaxable


class Evolution(Subsolver):
    """Waves of independent runs, side by side, on budgets that double from wave to wave."""

    name = "evolution"
    is_shared = True
    _equalities = 0  # that are left once definitions are eliminated

    @classmethod
    def applies(cls, features: Features) -> bool:
        if features.is_packing and features.smooth and not features.discrete_count:
            return False  # sampling would only take the time of the descents
        most = _MOST_MIXED if features.discrete_count else _MOST_VARIABLES
        return not _is_guided(features) or features.size <= most

    def share(self) -> float:
        if not _is_guided(self.features):
            return 2.0 if self.features.size <= _MOST_VARIABLES else 0.3
        smooth = 0.5 if self.features.size <= _MOST_MIXED else 0.2
        return (2.0 if self.features.all_discrete else smooth) / min(1 + self._equalities, 5)

    def patience(self) -> float:
        """In waves. The more optima the local searches find, the more sampling has to offer."""
        solutions = self.context.solutions
        if self.features.black_box:
            return 2 if solutions.incumbent.feasible else 4
        if not _is_guided(self.features) or not solutions.incumbent.feasible:
            return 5
        return 1 if solutions.levels < 3 else 4 if solutions.levels < 20 else 6

    def steps(self) -> Steps:
        context, black_box = self.context, self.features.black_box
        sampled = context.service(Sampled)
        (reduction, fitness), size = sampled.restriction, sampled.features.size
        if not size:
            context.try_solution(reduction.expand([]))
            return
        context.limits.charge(costs.compilation(fitness.program(of_genes=True)))
        self._equalities = sampled.features.equalities
        if _is_guided(self.features) and context.incumbent.feasible:
            self._sample(sampled)
            yield None
        per_variable, most = (150, 600) if black_box else (1500, 100_000)
        number, runs, has_led = 0, 1 if black_box else 2, not _is_guided(self.features)
        while True:
            work = min(_LONGEST_RUN, context.limits.step_work / runs)
            budget = min(per_variable * (size + 1), max(int(work / fitness.kernel_cost), 200))
            tasks = [functools.partial(self._run, budget, number + run) for run in range(runs)]
            before = context.incumbent
            fork = context.fork(context.spawn_seeds(), sampled.restriction)
            ends = list(each(fork, tasks))
            context.merge(fork)
            for end in ends:
                if end.violation < np.inf and not context.limits.stopped:
                    solve_assignment(context, np.array(reduction.expand(end.point.tolist())))
            moved = not context.solutions.coincide(before.point, context.incumbent.point)
            has_led |= before.feasible and moved
            number += runs
            per_variable = min(2 * per_variable, most if has_led else most // 8)
            yield None

    def _sample(self, sampled: Sampled) -> None:
        """Uniform points look for a small basin that the local searches have missed.

        Where they all end at one optimum, this is the only wave, and DE need never be compiled.
        """
        context, (reduction, fitness) = self.context, sampled.restriction
        limits, genes = context.limits, fitness.genes
        runner = Runner(fitness.program(of_genes=True), host_width(), context.clock.expired)
        artificial = ArtificialBounds(context.fork(context.spawn_seeds(), sampled.restriction))
        for radius in RADII[:2]:
            affordable = min(_SAMPLING_WORK / fitness.kernel_cost, limits.remaining - 1)
            if (count := int(min(_SAMPLES * (genes.size + 1), affordable))) < 1 or limits.stopped:
                return
            lower, upper = (ends[: genes.size] for ends in artificial.box(radius))
            points = lower + (upper - lower) * context.generator.random((count, genes.size))
            results = runner.evaluate(points)
            results[~np.isfinite(results).all(axis=1)] = np.inf
            limits.spend(count)
            limits.charge(costs.KERNEL_RUN + count * fitness.kernel_cost)
            objectives, violations = results.T
            least = np.flatnonzero(violations == violations.min())
            best = genes.decode(genes.row(points[least[objectives[least].argmin()]]))
            solve_assignment(context, np.array(reduction.expand(best.tolist())))

    def _method(self, number: int, problem: Problem) -> Method:
        black_box = self.features.black_box
        spans: tuple[float, ...] = _EPSILON_SPANS[1:] if black_box else _EPSILON_SPANS
        if not any(row.equality for row in problem.constraints):
            spans = _EPSILON_SPANS_WITHOUT_EQUALITIES
        settings = {
            "population_per_variable": 6 if black_box else 10,
            "convergence_tolerance": 1e-10,
            "epsilon_span": spans[number % len(spans)],
        }
        return create("bbde", Options(defaults_for("bbde") | settings))

    def _run(self, budget: int, number: int, context: Context) -> Solution:
        """One run, repeated in larger boxes for as long as its result presses outward."""
        method, artificial = self._method(number, context.problem), ArtificialBounds(context)
        for radius in RADII[_FIRST_RADII[number % len(_FIRST_RADII)] :]:
            region = make_region(context.genes, *artificial.box(radius), method.tolerance)
            before = context.incumbent
            outcome = method.run(context, region, budget)
            gained = context.incumbent is not before and not outcome.violation
            if context.limits.stopped or not (
                gained and artificial.is_near_edge(outcome.genes, radius)
            ):
                break
        return context.incumbent
