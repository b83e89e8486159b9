"""The context owns all that searches share; methods and subsolvers only search."""

import contextlib
import copy
import math
import zlib
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pyomo_cbs.codegen.program import PointRunner
from pyomo_cbs.model.problem import Problem, Reduction
from pyomo_cbs.options import Options
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.bounds import INTERVALS, PRESOLVE, Bounds, Dropped, DualBound
from pyomo_cbs.search.core.clock import Clock
from pyomo_cbs.search.core.fitness import Fitness
from pyomo_cbs.search.core.limits import UNLIMITED, Limits
from pyomo_cbs.search.core.observer import Observer, Postsolve
from pyomo_cbs.search.core.solutions import Solution, Solutions
from pyomo_cbs.search.core.streams import Stream
from pyomo_cbs.status import Status

T = TypeVar("T")
_ROUNDING, _LEAST_MOVE = 1e-14, 1e-6  # of an objective, and of the variables
_LAST_INCUMBENTS = 3  # of a restriction come back; mapping a point back is slow
_LEADS = 8


class Restriction(NamedTuple):
    """A problem whose points stand for some of another's. What is proven of it stays with it."""

    reduction: Reduction
    fitness: Fitness  # of the reduction's problem


class Context:
    """One thread's view of a search.

    `accepts` asks the user's own model whether a point is feasible, and no worse than a value.
    It is given the point after `postsolve`. Another context's `fitness` saves building programs.
    """

    def __init__(
        self,
        problem: Problem,
        options: Options,
        clock: Clock | None = None,
        target: float = -math.inf,
        accepts: Callable[[Sequence[float], float], bool] = lambda *_: True,
        observer: Observer | None = None,
        postsolve: Postsolve = list,
        fitness: Fitness | None = None,
    ) -> None:
        self.options, self.clock, self.target = options, clock or Clock(None), target
        self._accepts, self.observer, self._postsolve = accepts, observer or Observer(), postsolve
        self.source = options.algorithm  # who gets the credit for a new incumbent
        self.stop_at_bound = options.solutions == 1  # or else alternatives are still wanted
        self.has_diverged = False  # see `SearchResult`
        self.resources = contextlib.ExitStack()  # such as processes; closed when the search ends
        # The last points that beat all before them, also those of forks that are not merged.
        self.leads: deque[tuple[Solution, Postsolve]] = deque(maxlen=_LEADS)
        self._restriction: Restriction | None = None
        self._is_fork = self._concluded = False
        fitness = fitness or Fitness(problem, cheap_constraints_first=options.algorithm == "auto")
        cap = min(options.max_evaluations or UNLIMITED, UNLIMITED)
        self._begin(fitness, np.random.SeedSequence(options.seed), lambda: cap, DualBound())
        self._show_bound()

    def _begin(
        self,
        fitness: Fitness,
        seeds: np.random.SeedSequence,
        cap: Callable[[], int],
        bound: DualBound,
    ) -> None:
        self.fitness, self.genes, self.features = fitness, fitness.genes, fitness.features
        self.problem: Problem = fitness.problem
        self.limits = Limits(self.clock, cap, self.observer.on_evaluations)
        self.solutions = Solutions(self.features, self.options.solutions)
        self.bounds, self._inherited = Bounds(self.options.gap), bound
        self.bounds.prove(bound)
        self.is_first = not any(seeds.spawn_key)  # the root, its first fork, and so on
        self._seeds, self._stream = seeds, Stream(seeds)
        self._streams: dict[str, Stream] = {}
        self._services: dict[Callable[[Context], Any], Any] = {}
        self._point = np.zeros(self.genes.size)
        self._runner: PointRunner | None = None

    @property
    def incumbent(self) -> Solution:
        return self.solutions.incumbent

    @property
    def generator(self) -> np.random.Generator:
        return self._stream.generator

    @property
    def random(self) -> np.ndarray:
        """The random state for kernels."""
        return self._stream.state

    def spawn_seeds(self) -> np.random.SeedSequence:
        return self._stream.seeds.spawn(1)[0]

    def activate(self, name: str) -> None:
        """Credit a subsolver from now on, and draw from a stream that no other one disturbs."""
        if name not in self._streams:
            key = (*self._seeds.spawn_key, zlib.crc32(name.encode()))
            self._streams[name] = Stream(np.random.SeedSequence(self._seeds.entropy, spawn_key=key))
        self.source, self._stream = name, self._streams[name]

    def service(self, kind: Callable[["Context"], T]) -> T:
        """This context's one local solver, propagator or the like, built on first use."""
        if kind not in self._services:
            self._services[kind] = kind(self)
        return self._services[kind]

    def evaluate(self, point: Sequence[float] | np.ndarray) -> Solution:
        """A point's objective and violation. It is neither counted as an evaluation nor kept."""
        if self._runner is None:
            program = self.fitness.program(of_genes=False)
            self._runner = PointRunner(program, self._point, self.clock.expired, compiled=False)
        self._point[:] = point
        objective, violation = self._runner.run().tolist()
        self.limits.charge(costs.interpreted_point(self._runner.program))
        if not (abs(objective) < math.inf and violation < math.inf):
            objective = violation = math.inf
        return Solution(self._point.copy(), objective, violation)

    def try_solution(self, point: Sequence[float] | np.ndarray) -> Solution:
        """Evaluate members of the variables' domains, and keep them if they are the best."""
        if self.limits.remaining <= 0:
            return Solution(np.array(point, float), math.inf, math.inf)
        self.limits.spend(1)
        solution = self.evaluate(point)
        self.add_solution(solution)
        return solution

    def add_solution(self, solution: Solution, seconds: float | None = None) -> None:
        """Keep an evaluated point if it is the best. `seconds` is when a fork found it."""
        better = solution.rank < self.incumbent.rank or not self.solutions.history
        if better and self._test_criteria(solution):
            self.replace_incumbent(solution, seconds)

    def replace_incumbent(self, solution: Solution, seconds: float | None = None) -> None:
        stamped = replace(
            solution,
            evaluations=self.limits.evaluations,
            seconds=self.clock.elapsed() if seconds is None else seconds,
            source=self.source,
        )
        self.solutions.incumbent = stamped
        self.solutions.history.append(stamped)
        if not self.leads or stamped.rank < self.leads[-1][0].rank:
            self.leads.append((stamped, self._postsolve))
        self.observer.on_incumbent(stamped, self._postsolve, self.bounds.best.value)

    def note_optimum(self, genes: np.ndarray, objective: float, violation: float) -> None:
        """Remember where a run ended, if alternatives to the incumbent are wanted."""
        if not violation and self.options.solutions > 1:
            self.solutions.add_optimum(Solution(self.genes.decode(genes), objective, violation))

    def verify(self, point: np.ndarray, ceiling: float = math.inf) -> bool:
        """Whether the user's own model finds a point feasible, and no worse than the ceiling."""
        return self._accepts(self._postsolve(point.tolist()), ceiling)

    def update_dual_bound(self, bound: DualBound) -> None:
        """Take a bound, unless the incumbent refutes it."""
        incumbent = self.incumbent
        if incumbent.feasible and bound.is_refuted_by(incumbent.objective):
            if self.verify(incumbent.point):
                self.drop_bound(Dropped(bound, incumbent.objective))
        elif self.bounds.prove(bound):
            self._show_bound()
            self._test_criteria(incumbent)

    def drop_bound(self, dropped: Dropped) -> None:
        self.bounds.drop(dropped)
        if not self._is_fork:  # its parent will come to the same conclusion
            self.observer.on_dropped(dropped)
            self._show_bound()

    def _show_bound(self) -> None:
        if self.bounds.gap is not None and not self._is_fork:
            self.observer.on_bound(self.bounds.best)

    def prove_by_intervals(self, value: float) -> None:
        # The tolerance allows for rounding, and shrinks with an objective whose values are tiny.
        history = self.solutions.history
        spread = abs(history[0].objective - value) if history else 1.0
        tolerance = _ROUNDING * abs(value) + 1e-12 * min(spread, 1.0) + 1e-300
        self.update_dual_bound(DualBound(value, tolerance, INTERVALS))

    def conclude(self) -> None:
        """Once the search has ended, let a bound that is met prove the incumbent after all."""
        self.stop_at_bound = self._concluded = True
        best = self.incumbent
        self._test_criteria(best)
        if best.feasible and not self.problem.variables and not self.limits.termination:
            rounding = 1e-9 * max(abs(best.objective), 1.0)
            self.update_dual_bound(DualBound(best.objective, rounding, PRESOLVE))
        if self.bounds.best.value == math.inf:
            self.limits.terminate(Status.PROVEN_INFEASIBLE)

    @property
    def good_enough(self) -> float:
        """The highest objective with which a feasible point ends the search."""
        work = math.inf if self._concluded else self.limits.work
        ceiling = self.bounds.ceiling(work) if self.stop_at_bound else -math.inf
        return max(self.target, ceiling)

    def _test_criteria(self, solution: Solution) -> bool:
        """Stop if a solution is good enough. False if it only seems so, by the user's model."""
        if not solution.feasible:
            return True
        if refuted := self.bounds.refuted_by(solution.objective):
            if not self.verify(solution.point):
                return False
            for dropped in refuted:
                self.drop_bound(dropped)
        if self.bounds.of(INTERVALS).is_met_by(solution.objective):
            self._narrow_to_resolution(solution)
        if solution.objective > self.good_enough:
            return True
        # The gap must hold for the objective as the user's model computes it.
        ceiling = self.bounds.ceiling()
        proven, met = solution.objective <= ceiling, self.bounds.best.is_met_by(solution.objective)
        if not self.verify(solution.point, math.inf if met else ceiling if proven else self.target):
            return False
        self.limits.terminate(Status.PROVEN_OPTIMAL if proven else Status.SOLVED)
        return True

    def _narrow_to_resolution(self, solution: Solution) -> None:
        """A gap is no rounding error, however tiny, unless the least moves make as much."""
        bound, features = self.bounds.of(INTERVALS), self.features
        rounding = _ROUNDING * abs(bound.value) + 1e-300
        if solution.objective <= bound.value + rounding or features.black_box:
            return
        signs = np.random.default_rng(0).choice([-1, 1], features.size) * ~features.discrete
        step = _LEAST_MOVE * features.sizes(solution.point) * signs
        beside = (
            np.clip(solution.point + s, features.lower, features.upper) for s in (step, -step)
        )
        changes = (abs(self.evaluate(point).objective - solution.objective) for point in beside)
        resolution = rounding + max((change for change in changes if change < math.inf), default=0)
        if solution.objective > bound.value + resolution:
            self.bounds.narrow(INTERVALS, resolution)

    def fork(
        self, seeds: np.random.SeedSequence, restriction: Restriction | None = None
    ) -> "Context":
        """A context with its own random numbers and no incumbent, to `merge` when it is done."""
        fork = copy.copy(self)
        fitness = restriction.fitness if restriction else self.fitness
        fork._begin(fitness, seeds, lambda: self.limits.remaining, self.bounds.best)
        fork._restriction, fork._is_fork = restriction, True
        fork.limits.step_end = self.limits.step_work
        if restriction:
            fork._postsolve = lambda point: self._postsolve(restriction.reduction.expand(point))
        return fork

    def restart(self) -> None:
        """Forget all that this fork has done."""
        seeds = np.random.SeedSequence(self._seeds.entropy, spawn_key=self._seeds.spawn_key)
        step_end = self.limits.step_end
        self._begin(self.fitness, seeds, self.limits.cap, self._inherited)
        self.limits.step_end = step_end

    def merge(self, fork: "Context") -> None:
        """Take a fork's points and spending, and its proofs unless it searched a restriction."""
        restriction, limits = fork._restriction, self.limits

        def own(solution: Solution) -> Solution:
            if restriction is None:
                return solution
            return self.evaluate(restriction.reduction.expand(solution.point.tolist()))

        before = limits.evaluations
        for found in fork.solutions.history[-_LAST_INCUMBENTS if restriction else 0 :]:
            limits.evaluations = before + found.evaluations
            self.add_solution(own(found), found.seconds)
        limits.evaluations = before + fork.limits.evaluations
        limits.local_searches += fork.limits.local_searches
        limits.charge(fork.limits.work)
        for optimum in map(own, fork.solutions.optima):
            if optimum.feasible:
                self.solutions.add_optimum(optimum)
        if restriction is None:
            if fork.bounds.best is not fork._inherited:
                self.update_dual_bound(fork.bounds.best)
            if fork.limits.termination is Status.PROVEN_INFEASIBLE:
                limits.terminate(Status.PROVEN_INFEASIBLE)
