"""Picks the points to report, by asking the user's own model about those that the search found."""

import contextlib
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_cbs.model.checkpoints import deadline
from pyomo_cbs.plugin.jumps import before_the_jumps
from pyomo_cbs.plugin.refinement import EXACT, Refinement
from pyomo_cbs.presolve.bounds import USUAL_TOLERANCE
from pyomo_cbs.presolve.scaling import Scaling
from pyomo_cbs.search.core.result import SearchResult
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.translation.translate import Translation
from pyomo_cbs.verification.check import Verdict, check
from pyomo_cbs.verification.evaluator import Evaluator, real

_MOST_CHECKS = 30  # of points that the search holds feasible, before giving up on them
_MOST_REFINED = 4  # of those
_MOST_STOPS = 5  # refinements of one point, each with more variables stopped at thresholds
_NEAR = 1e-6  # a relative violation; a point that the search rejects for no more may do after all
_FAR = 1e9  # units; out there, a variable can hide any violation in rounding
# Shares of the objective's size: a rounding error that is not worth more digits, and a loss by
# which the check tells that the search has been misled.
_NEGLIGIBLE, LOSS = 1e-12, 1e-6


class Checker:
    """Asks the user's model, once for each point."""

    def __init__(self, translation: Translation, scaling: Scaling | None) -> None:
        """A flat problem has no scaling, until the general search takes over."""
        self.translation, self.scaling = translation, scaling
        self._verdicts: dict[tuple[tuple[float, ...], bool], Verdict] = {}
        self._start: Verdict | None = None

    @property
    def _units(self) -> Mapping[int, float]:
        return self.scaling.units if self.scaling else {}

    def check_start(self) -> Verdict:
        if self._start is None:
            flat = self.translation.flat
            start = flat.start_point().tolist() if flat else self.translation.problem.start_point()
            self._start = self.verdict(start, refine=False)
        return self._start

    @cached_property
    def start_cost(self) -> float:
        """In floats, and without the rows. NaN if it is undefined, or would cost a call."""
        translation, problem = self.translation, self.translation.problem
        if self._start and self._start.objective is not None:
            return translation.sense * self._start.objective
        if translation.objective is None or problem.has_black_box:
            return math.nan
        known = translation.by_id(problem.start_point())
        return translation.sense * real(Evaluator(known).rounded(translation.objective).number)

    @property
    def _unit(self) -> float:
        """What an objective near 0 is measured by."""
        return min(abs(self.start_cost), 1.0) if math.isfinite(self.start_cost) else 0.0

    def verdict(self, point: Sequence[float], refine: bool = True) -> Verdict:
        """Of a point that the search holds feasible, or of a better one right beside it."""
        key = tuple(point), refine
        verdict = self._verdicts.get(key)
        if verdict is None:
            if len(self._verdicts) > _MOST_CHECKS:
                self._verdicts = {}
            if refine:
                verdict = self._refined(self.verdict(point, refine=False))
            else:
                verdict = check(self.translation, point, _NEGLIGIBLE * self._unit)
            self._verdicts[key] = verdict
        return verdict

    def _refined(self, verdict: Verdict) -> Verdict:
        translation = self.translation
        if self.scaling is None and verdict.feasible:
            return verdict
        problem = translation.problem
        # In our units, the search's tolerances may be wider than those that the user expects.
        is_loose = verdict.max_violation > USUAL_TOLERANCE or (
            bool(self.scaling and not self.scaling.is_plain) and verdict.relative_violation > EXACT
        )
        is_good = verdict.feasible and not (translation.relative and is_loose)
        if is_good or verdict.max_violation == math.inf:
            return verdict
        held = set(problem.box_inputs)  # a step there would cost a call
        start, found = verdict, []
        for _ in range(_MOST_STOPS):
            negligible = _NEGLIGIBLE * self._unit
            found.append(Refinement(translation, self._units, held, negligible).of(start))
            if self.bears_out(found[-1], self.rank(verdict)[1]):
                break
            ends = (np.array(each.values, float) for each in (start, found[-1]))
            point, stopped = before_the_jumps(problem, *ends)
            if stopped <= held:
                break
            start, held = check(translation, point.tolist(), negligible), held | stopped
        return min((each for each in found if each.feasible), key=self.rank, default=found[0])

    def of_solution(
        self, solution: Solution, point: Sequence[float], refine: bool = True
    ) -> Verdict:
        """`point` is the solution in the model's variables."""
        if not solution.feasible and self._has_run_away(point):
            return check(replace(self.translation, relative=False), point)
        near = solution.feasible or self.verdict(point, refine=False).relative_violation <= _NEAR
        return self.verdict(point, refine and near)

    def _has_run_away(self, point: Sequence[float]) -> bool:
        return any(abs(x) > _FAR * self._units.get(i, 1.0) for i, x in enumerate(point))

    def rank(self, verdict: Verdict) -> tuple[float, float]:
        objective = self.translation.sense * (verdict.objective or 0.0)
        return verdict.mean_violation, objective if math.isfinite(objective) else math.inf

    def bears_out(self, verdict: Verdict, objective: float, loss: float = LOSS) -> bool:
        """Whether a point is feasible, and about as good as the search has found it."""
        return verdict.feasible and self.rank(verdict)[1] - objective <= loss * self.size(verdict)

    def size(self, verdict: Verdict) -> float:
        """What a change in the objective is measured by."""
        return max(verdict.objective_size, self._unit)

    def best(self, verdicts: Sequence[Verdict]) -> Verdict:
        """Of two that are about as good, the one that Pyomo's own floats bear out."""
        ranked = sorted(verdicts, key=self.rank)
        quiet = (v for v in ranked if not v.noisy and self.bears_out(v, self.rank(ranked[0])[1]))
        return next(quiet, ranked[0])

    def accepts(self, point: Sequence[float], objective: float) -> bool:
        """Whether a point is feasible, with an objective no higher than this."""
        with deadline(None):  # or the search would lose its best point
            verdict = self.verdict(point)
        return verdict.feasible and self.rank(verdict)[1] <= objective

    def best_of(self, result: SearchResult, is_late: Callable[[], bool]) -> Verdict:
        """The best incumbent that the model accepts, unless the user's start is better."""
        verdicts: list[Verdict] = []
        # Steps back grow in length: neighbours in the history tend to fail alike.
        history, back = result.history, 0
        while back < len(history) and len(verdicts) < _MOST_CHECKS:
            candidate = history[-1 - back]
            if any(self.bears_out(verdict, candidate.objective) for verdict in verdicts):
                break
            point = result.expand(candidate.point.tolist())
            verdicts.append(self.of_solution(candidate, point, len(verdicts) < _MOST_REFINED))
            if not candidate.feasible or self.bears_out(verdicts[-1], candidate.objective):
                break
            if verdicts[-1].feasible and is_late():
                break
            back += 1 + back // 8
        is_beaten = any(v.feasible and self.rank(v)[1] < self.start_cost for v in verdicts)
        if (result.start and not is_beaten) or not verdicts:
            # Where calls are scarce, the search has made those that the start is worth.
            gate = self.translation.gate
            with gate.refused() if gate.frugal else contextlib.nullcontext():
                verdicts.append(self.check_start())
        return self.best(verdicts)

    def designs(self, best: Verdict, result: SearchResult, count: int) -> list[Verdict]:
        """Up to so many distinct feasible points, the best first."""
        if not best.feasible or count == 1:
            return [best] * best.feasible
        others = map(self.verdict, result.alternatives(best.values))
        feasible = (verdict for verdict in others if verdict.feasible)
        return [best, *itertools.islice(feasible, count - 1)]
