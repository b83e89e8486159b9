"""One local solve from the start; and for the default algorithm, more until the starts agree."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_cbs.backends.library import BackendError
from pyomo_cbs.codegen.templates import TemplateEvaluator, TemplateFunctions, Templates
from pyomo_cbs.model.checkpoints import OutOfTimeError, deadline
from pyomo_cbs.model.flat.problem import FlatProblem
from pyomo_cbs.model.memory import LastOptima, Memory
from pyomo_cbs.options import Options
from pyomo_cbs.presolve.flat_scaling import Sizes, Slopes, estimated_sizes, lowered_sizes
from pyomo_cbs.relaxation.convexity import concavity, lagrangian_bound
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.bounds import CONVEXITY, INTERVALS, Bounds, DualBound
from pyomo_cbs.search.core.clock import Clock
from pyomo_cbs.search.core.functions import NlpFunctions
from pyomo_cbs.search.core.limits import UNLIMITED, Limits
from pyomo_cbs.search.core.observer import Observer
from pyomo_cbs.search.core.result import FAR, SearchResult
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.core.subsolver import Statistics
from pyomo_cbs.search.nlp.blas import one_blas_thread
from pyomo_cbs.search.nlp.choice import STRICT
from pyomo_cbs.search.nlp.nlp_solver import NlpResult, NlpSolver
from pyomo_cbs.search.nlp.starts import spread_start
from pyomo_cbs.search.smooth.exactness import made_exact
from pyomo_cbs.search.smooth.faint_slopes import promising_steps
from pyomo_cbs.search.smooth.objective_row import Substituted, SubstitutedEvaluator, definition_of
from pyomo_cbs.search.smooth.square import solve_square
from pyomo_cbs.search.smooth.suspects import Refute, Suspects
from pyomo_cbs.status import Status

FIRST, OTHERS = "local", "other starts"  # in the log and the statistics

_ITERATIONS = 100  # five times as many are allowed to a large problem
_SAME = 1e-6  # of the objective's size; two optima that differ by less agree
_PROVEN = 1e-7  # of that size; a smaller gap counts as closed
# So many further starts must agree with the first: the fewest if they take more than the budget.
_FEWEST_AGREEING, _MOST_AGREEING = 2, 8
_BUDGET = 0.25  # of work, at effort 1
_STALL = 6.0  # times the work of the first solve, without a better optimum
_LONGEST_START = 3.0  # times the same, for one further start
_AFFORDABLE = 2.0  # work for the portfolio's first passes over the graph, at effort 1
_FIRST_SHARE = 0.4  # of the time left, if the portfolio could have the rest
_SHRINK = 0.2  # of the spread of the starts, after one from which no optimum was reached
_POOL = 4
_OVERSIZED = 128  # times the objective at an optimum; a larger guess at its size costs accuracy
_RESIZINGS = 4
_NUDGE = 0.01  # of a large step


_Optimum = tuple[Solution, np.ndarray | None]  # with its multipliers


class LocalOptimum(NamedTuple):
    functions: TemplateFunctions
    point: np.ndarray
    multipliers: np.ndarray | None  # of the objective and the rows in the Lagrangian


class SmoothSearch:
    """After `run`, `is_final` says whether the general search could add nothing."""

    def __init__(
        self,
        problem: FlatProblem,
        options: Options,
        clock: Clock,
        target: float,
        accepts: Callable[[Sequence[float], float], bool],
        observer: Observer,
        memory: Memory,
    ) -> None:
        self._problem, self._options, self._clock, self._target = problem, options, clock, target
        self._accepts, self._observer, self._memory = accepts, observer, memory
        cap = min(options.max_evaluations or UNLIMITED, UNLIMITED)
        self._limits = Limits(clock, lambda: cap, observer.on_evaluations)
        self._random = np.random.default_rng(options.seed)
        self._bounds, self._statistics = Bounds(options.gap), dict[str, Statistics]()
        self._history: list[Solution] = []
        self._optima: list[_Optimum] = []
        self._start = problem.start_point()
        self._box = problem.bounds.copy()
        self._box[:, list(problem.irregular)] = self._start[list(problem.irregular)]
        self.is_final, self._has_diverged, self._start_cost = False, False, math.nan

    def run(self, on_start: Callable[[float], object], refute: Refute) -> SearchResult:
        """`on_start` is told the objective at the start, before any point has to be checked.

        `refute` gives the result if it proves that some rows have no point.
        An error stops the search, and is left in `clock.failure` for the caller to raise.
        """
        self._suspects = Suspects(refute)
        on_start(math.nan)
        with (
            self._clock.keeping_failures(),
            deadline(self._clock.expired),
            one_blas_thread(),
            np.errstate(all="ignore"),
            contextlib.suppress(OutOfTimeError),
        ):
            self._prepare()
            on_start(self._start_cost)
            self.is_final = self._search()
            self._remember()
        if self._clock.expired():  # a program may have been left to the interpreter
            self._memory.runners = {}
        limits = self._limits
        self.is_final |= limits.stopped
        return replace(
            self._suspects.refutation or SearchResult(limits.status),
            bounds=self._bounds,
            evaluations=limits.evaluations,
            local_searches=limits.local_searches,
            history=self._history,
            statistics=self._statistics,
            work=limits.work,
            has_diverged=self._has_diverged,
        )

    def _prepare(self) -> None:
        memory, terms = self._memory, self._problem.terms
        if memory.templates is None or not terms.has_structure_of(memory.templates.terms):
            memory.templates, memory.runners, memory.warm.optima = None, {}, None
            memory.templates = Templates(terms, len(self._start))
        last = memory.warm.optima if self._options.warmstart else None
        self._warm = last if last and last.templates is memory.templates else None
        self._programs = TemplateFunctions(memory.templates, terms)
        evaluator = TemplateEvaluator(self._programs, self._clock.expired, memory.runners)
        evaluator.point[:] = self._start
        self._start_cost = float(evaluator.values()[0])
        self._evaluator = evaluator
        self._use_sizes(self._warm.sizes if self._warm else self._estimate_sizes())

    def _use_sizes(self, sizes: Sizes) -> None:
        problem, memory, evaluator = self._problem, self._memory, self._evaluator
        self._sizes, tolerances = sizes, problem.tolerances
        if not self._options.sets_tolerance:
            tolerances = np.minimum(tolerances, 1e-6 * self._sizes.rows[1:])
        self._functions = searched = NlpFunctions(
            self._programs, problem.limits, tolerances, sizes=self._sizes
        )
        self._definition = definition = definition_of(problem, self._programs)
        self._searched_box = self._box.copy()
        self._cost_size = sizes.rows[0]
        if definition:
            limits, sizes = (
                problem.limits.copy(),
                self._sizes._replace(rows=self._sizes.rows.copy()),
            )
            limits[:, definition.row - 1] = -math.inf, math.inf
            sizes.rows[0] = self._cost_size = sizes.rows[definition.row] * abs(definition.factor)
            self._searched_box[:, definition.column] = 0.0
            substituted = Substituted(self._programs, definition)
            searched = NlpFunctions(substituted, limits, tolerances, sizes=sizes)
        own = None if definition else evaluator
        self._solver = NlpSolver(searched, self._limits, lambda: self._random, memory.systems, own)
        self._solver.on_conflict(self._suspect)

    def _suspect(self, rows: np.ndarray) -> None:
        """Ends the search if these constraints are proven to have no point."""
        options = self._options
        is_wanted = options.algorithm == "auto" and options.presolve and not options.load_infeasible
        is_open = not (self._history[-1].feasible or self._limits.stopped)
        if is_wanted and is_open and self._suspects.are_refuted(self._programs, rows):
            self._limits.terminate(Status.PROVEN_INFEASIBLE)

    def _slopes(self, point: np.ndarray) -> Slopes:
        programs, self._evaluator.point[:] = self._programs, point
        return Slopes(
            programs.rows, programs.columns, self._evaluator.jacobian(), programs.constant
        )

    def _estimate_sizes(self) -> Sizes:
        problem = self._problem
        ends = np.abs(problem.limits - problem.terms.offsets[1:])
        constants = np.append(0.0, np.where(ends < math.inf, ends, 0.0).max(axis=0))
        slopes = self._slopes(self._start)
        is_told = np.isfinite(slopes.values) & (slopes.values != 0)
        is_flat = np.bincount(slopes.rows, is_told)[slopes.rows] == 0
        if (is_flat := is_flat & (slopes.rows > 0)).any():  # as is x**2 <= 1e-12 at 0
            steps = np.minimum(self._box[1] - self._box[0], np.abs(self._start).clip(1.0)) / 2
            steps = np.where(self._start + steps <= self._box[1], steps, -steps)
            own = slopes.values.copy()
            beside = self._slopes(self._start + steps).values
            slopes = slopes._replace(values=np.where(is_flat, beside, own))
        return estimated_sizes(slopes, problem.bounds, self._start, constants)

    def _remember(self) -> None:
        if optima := self._ranked():
            pool, memory = [optimum.point for optimum, _ in optima[:_POOL]], self._memory
            kept = self._start, pool, optima[0][1], self._sizes
            memory.warm.optima = LastOptima(memory.templates, *kept)

    def optima(self) -> list[LocalOptimum]:
        """The best one; and the start, if that is a hair better, with the same multipliers."""
        if not self._optima:
            return []
        (best, given), incumbent = self._ranked()[0], self._history[-1]
        ends = [best] if incumbent is best else [best, incumbent]
        return [LocalOptimum(self._programs, end.point, given) for end in ends]

    def _ranked(self) -> list[_Optimum]:
        return sorted(self._optima, key=lambda optimum: optimum[0].objective)

    def _search(self) -> bool:
        options, limits, terms = self._options, self._limits, self._problem.terms
        is_default = options.algorithm == "auto"
        has_objective = 0 in self._programs.rows[:1]
        if not has_objective:
            self._bounds.prove(DualBound(float(terms.offsets[0]), 0.0, INTERVALS))
        limits.spend(1)
        self._offer(self._start, "start")
        if not len(terms.nonlinear.rows) and not limits.stopped:
            point = solve_square(self._problem)
            if point is not None and self._offer(point, FIRST).feasible and has_objective:
                self._prove(self._history[-1], None, is_unique=True)
            if is_default or limits.stopped:  # HiGHS gives a vertex, and a proof
                return False
        if limits.stopped:
            return True
        if is_default and self._is_portfolio_affordable():
            limits.step_deadline = self._clock.elapsed() + _FIRST_SHARE * self._clock.remaining()
        start, given = self._first_start(), self._warm.multipliers if self._warm else None
        first = self._descend(start, STRICT, FIRST, given)
        if first is None and (first := self._descend(self._start, "barrier", FIRST)):
            # Elastic rows have got there, but give no multipliers.
            self._optima.append(first)
            first = self._descend(first[0].point, STRICT, FIRST) or self._optima.pop()
        if first and has_objective:
            first = self._resized(first)
            first = first and self._below_start(self._off_saddle(first))
            # Another local solve would only take the same point for an optimum.
            self._has_diverged = not (first or is_default or options.gap is not None)
        limits.step_deadline = math.inf
        if first is None:
            return self._has_diverged
        self._optima.append(first)
        if not is_default and options.gap is None:
            return True
        if options.solutions > 1:
            return False
        is_global = self._prove(*first)
        return options.gap is None and (is_global or self._try_other_starts())

    def _resized(self, optimum: _Optimum) -> _Optimum | None:
        """The solver's accuracy is relative to the sizes, which were guessed far from here."""
        for _ in range(_RESIZINGS):
            if not (sizes := self._better_sizes(*optimum)):
                return optimum
            self._use_sizes(sizes)
            again, last = self._descend(optimum[0].point, STRICT, FIRST), optimum[0].objective
            if not again or again[0].objective > last + _SAME * self._size(last):
                return optimum
            optimum = again
        return None if self._better_sizes(*optimum) else optimum  # as -log(x) falls for ever

    def _better_sizes(self, found: Solution, multipliers: np.ndarray | None) -> Sizes | None:
        point, size, definition = found.point, self._size(found.objective), self._definition
        row = definition.row if definition else 0
        if self._cost_size > _OVERSIZED * size and self._cost_size != 1:
            sizes = lowered_sizes(self._sizes, self._slopes(point), point, size)
            if definition:
                sizes.rows[row] = min(sizes.rows[row], size / abs(definition.factor))
            return sizes
        if multipliers is None:
            return None
        self._evaluator.point[:], units = point, self._sizes.variables
        steps = promising_steps(self._evaluator, row, self._box, units, multipliers, _SAME * size)
        if not steps.any():
            return None
        return self._sizes._replace(variables=np.exp2(np.round(np.log2(np.maximum(units, steps)))))

    def _off_saddle(self, optimum: _Optimum) -> _Optimum:
        """A variable with no slope at all stays at its start, as both do in x * y at 0."""
        point, objective, programs = optimum[0].point, optimum[0].objective, self._programs
        is_stuck = (point == self._start) & (self._box[0] < point) & (point < self._box[1])
        if is_stuck.any():
            slopes = np.abs(self._slopes(point).values)
            is_stuck &= np.bincount(programs.columns, slopes, len(point)) == 0
        if not is_stuck.any():
            return optimum
        nudge = _NUDGE * self._steps(point) * is_stuck * self._random.uniform(-1, 1, len(point))
        again = self._descend(np.clip(point + nudge, *self._box), STRICT, FIRST)
        is_better = again and again[0].objective < objective - _SAME * self._size(objective)
        return again if again and is_better else optimum

    def _below_start(self, optimum: _Optimum) -> _Optimum | None:
        """The barrier may lead from a feasible start to a worse optimum. The start would then be
        the answer, though it is no optimum, so it needs a descent of its own."""
        best = self._history[-1]
        if optimum[1] is None or best is optimum[0]:
            return optimum
        self._evaluator.point[:] = best.point
        ceiling = best.objective + _SAME * self._size(best.objective)
        ceiling += self._functions.gain_by_tolerance(self._evaluator.values(), optimum[1])
        if optimum[0].objective <= ceiling:
            slopes = self._slopes(best.point)
            changes = np.abs(slopes.values * self._steps(best.point)[slopes.columns])
            needs_multipliers = (changes[slopes.rows == 0] > _SAME * self._size(ceiling)).any()
            if needs_multipliers and optimum[0].rank >= best.rank and not self._limits.stopped:
                # The two are as good as each other, and only the optimum has multipliers.
                worse = [each for each in self._history if each.rank > optimum[0].rank]
                self._history[:] = [*worse, optimum[0]]
            return optimum
        self._optima.append(optimum)
        at_rest = np.zeros(len(self._sizes.rows))  # with multipliers, the barrier begins low
        for solver, multipliers in (STRICT, at_rest), ("filter", None):
            again = self._descend(best.point, solver, FIRST, multipliers)
            if again and again[0].objective <= ceiling:
                return again
        return None

    def _first_start(self) -> np.ndarray:
        """The variables' values, unless the last optimum was not loaded into them."""
        if self._warm and np.array_equal(self._warm.start, self._start):
            return np.clip(self._warm.pool[0], *self._box)
        return self._start

    def _is_portfolio_affordable(self) -> bool:
        work = costs.graph_pass(len(self._problem.terms.graph.ops))
        is_open_ended = math.isfinite(self._clock.limit) and self._options.effort > 1
        most = self._clock.remaining() / 8
        return work < (most if is_open_ended else min(most, _AFFORDABLE * self._options.effort))

    def _descend(
        self, start: np.ndarray, opening: str, source: str, multipliers: np.ndarray | None = None
    ) -> _Optimum | None:
        """A local optimum with its multipliers, if one is reached."""
        limits, clock = self._limits, self._clock
        if limits.step_over:
            return None
        work, seconds, before = limits.work, clock.elapsed(), len(self._history)
        statistics = self._statistics.setdefault(source, Statistics())
        try:
            point, converged, multipliers = self._solve(start, opening, multipliers)
        finally:
            statistics.count_turn(limits.work - work, clock.elapsed() - seconds)
        found = self._offer(point, source)
        statistics.improvements += len(self._history) - before
        return (found, multipliers) if converged and found.feasible else None

    def _solve(self, start: np.ndarray, solver: str, multipliers: np.ndarray | None) -> NlpResult:
        lower, upper = self._searched_box
        point, converged, multipliers = self._solver.solve_nlp(
            start, lower, upper, solver, _ITERATIONS, multipliers=multipliers
        )
        if isinstance(evaluator := self._solver.evaluator, SubstitutedEvaluator):
            point = evaluator.completed(point)
        if self._definition and multipliers is not None:
            multipliers[self._definition.row] = self._definition.factor
        # Far enough out, any point looks stationary. The general search tells if it is unbounded.
        converged &= bool(
            (np.abs(point) <= FAR * np.maximum(np.abs(start), self._sizes.variables)).all()
        )
        if converged and not self._options.sets_tolerance and self._at(point).feasible:
            point = made_exact(
                self._problem, self._evaluator, self._box, self._sizes.variables, point
            )
        return NlpResult(point, converged, multipliers)

    def _at(self, point: np.ndarray, source: str = "") -> Solution:
        functions, evaluator, limits = self._functions, self._evaluator, self._limits
        evaluator.point[:] = point
        values = evaluator.values()
        misses = np.maximum(functions.least - values, values - functions.most)[1:]
        if (misses > 0).any() and not self._options.sets_tolerance:
            terms = np.abs(evaluator.jacobian() * point[functions.columns])
            misses -= 1e-14 * np.bincount(functions.rows, terms, len(values))[1:]  # rounding
        objective, violation = float(values[0]), float(np.maximum(misses, 0.0).sum())
        if not (abs(objective) < math.inf and violation < math.inf):
            objective = violation = math.inf
        seconds = self._clock.elapsed()
        return Solution(point, objective, violation, limits.evaluations, seconds, source)

    def _offer(self, point: np.ndarray, source: str) -> Solution:
        found = self._at(point, source)
        if not self._history or found.rank < self._history[-1].rank:
            self._history.append(found)
            self._observer.on_incumbent(found, list, self._bounds.best.value)
            self._test_criteria(found)
        return found

    def _test_criteria(self, found: Solution) -> None:
        ceiling = self._bounds.ceiling() if self._options.solutions == 1 else -math.inf
        is_proven = found.objective <= ceiling
        is_enough = found.feasible and (is_proven or found.objective <= self._target)
        if is_enough and self._accepts(
            found.point.tolist(), math.inf if is_proven else self._target
        ):
            self._limits.terminate(Status.PROVEN_OPTIMAL if is_proven else Status.SOLVED)

    def _steps(self, point: np.ndarray) -> np.ndarray:
        """What counts as a large step in each variable."""
        return np.minimum(
            self._box[1] - self._box[0], np.maximum(np.abs(point), self._sizes.variables)
        )

    def _size(self, objective: float) -> float:
        """What a change in the objective is measured by."""
        offset, start = self._problem.terms.offsets[0], abs(self._start_cost)
        unit = min(self._sizes.rows[0], 1.0, start if 0 < start < math.inf else 1.0)
        return max(min(abs(objective), abs(objective - offset)), unit) + 1e-6 * abs(offset)

    def _prove(
        self, found: Solution, multipliers: np.ndarray | None, is_unique: bool = False
    ) -> bool:
        """Whether the optimum is global. A bound that is near enough ends the search."""
        value, problem = found.objective, self._problem
        if not is_unique:
            if multipliers is None or self._limits.stopped:
                return False
            # The search may aim inside the limits, but a bound must hold for all that they allow.
            limits = np.array([self._functions.lower, self._functions.upper])
            limits[0, 1:] = np.minimum(limits[0, 1:], problem.limits[0])
            limits[1, 1:] = np.maximum(limits[1, 1:], problem.limits[1])
            steps = self._steps(found.point)
            try:
                if (bends := concavity(self._programs, problem.bounds, multipliers)) is None:
                    return False
                value = lagrangian_bound(
                    self._programs, problem.bounds, limits, found.point, multipliers, steps, bends
                )
            except BackendError:
                return False
        size = self._size(found.objective)
        self._bounds.prove(DualBound(value, _PROVEN * size, CONVEXITY, 100 * _PROVEN * size))
        if self._options.gap is not None:
            self._observer.on_bound(self._bounds.best)
        self._test_criteria(self._history[-1])
        return found.objective - value <= 100 * _SAME * size

    def _try_other_starts(self) -> bool:
        """Whether to end with them. Where optima differ, the portfolio is better, if it pays."""
        limits, effort = self._limits, self._options.effort
        first = improved_at = max(limits.work, 1e-3)
        pool, agreeing, differ, spread = self._other_optima(), 0, False, 1.0
        # The last solve has tried other starts, and its other optima are tried again.
        fewest = effort * (1 if self._warm else _FEWEST_AGREEING)
        most = effort * (1 if self._warm else _MOST_AGREEING)
        if effort == math.inf and self._is_portfolio_affordable():
            return False
        while not limits.stopped:
            is_spent = limits.work - first >= effort * _BUDGET
            if not (differ or pool) and agreeing + 0.5 >= (fewest if is_spent else most):
                return True
            is_stalled = limits.work - improved_at >= effort * max(_STALL * first, 4 * _BUDGET)
            if (
                (differ or (is_stalled and not agreeing))
                and not pool
                and self._is_portfolio_affordable()
            ):
                return False
            if is_stalled:
                return True
            turn = self._statistics.get(OTHERS, Statistics()).turns
            start = pool.pop(0) if pool else self._other_start(turn, spread)
            best = self._ranked()[0][0].objective
            limits.step_end = limits.work + max(_LONGEST_START * first, _BUDGET)
            optimum = self._descend(start, STRICT, OTHERS)
            limits.step_end = math.inf
            spread *= 1.0 if optimum else _SHRINK
            if optimum is None:
                continue
            gain = (best - optimum[0].objective) / (_SAME * self._size(best))
            agreeing, differ = agreeing + (abs(gain) <= 1), differ or abs(gain) > 1
            improved_at = limits.work if gain > 1 else improved_at
            if 0 < gain <= 1:  # the same optimum, more exactly
                self._optima = self._ranked()[1:]
            if not -1 <= gain <= 0:
                self._optima.append(optimum)
        return True

    def _other_optima(self) -> list[np.ndarray]:
        """Of the last solve, with its best one unless the first start has led there."""
        if not self._warm:
            return []
        pool = [np.clip(point, *self._box) for point in self._warm.pool]
        return pool[1:] if np.array_equal(pool[0], self._first_start()) else pool

    def _other_start(self, turn: int, spread: float) -> np.ndarray:
        drawn = spread_start(self._box, self._start, self._steps(self._start), turn, self._random)
        return self._start + spread * (drawn - self._start)
