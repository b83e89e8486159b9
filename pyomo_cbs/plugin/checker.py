"""Picks the points to report, by asking the user's own model about those that the search found."""

import contextlib
import itertools
import math
from collections.abc import Sequence

from pyomo_cbs.model.checkpoints import deadline
from pyomo_cbs.model.translate import Translation
from pyomo_cbs.search.solve import SearchResult
from pyomo_cbs.verification.check import Verdict, check

_MOST_CHECKS = 30  # of points that the search holds feasible, before giving up on them


class Checker:
    """Asks the user's model, once for each point."""

    def __init__(self, translation: Translation) -> None:
        self.translation = translation
        self._verdicts: dict[tuple[float, ...], Verdict] = {}
        self._start: Verdict | None = None

    def check_start(self) -> Verdict:
        if self._start is None:
            self._start = self.verdict(self.translation.problem.start_point())
        return self._start

    def verdict(self, point: Sequence[float]) -> Verdict:
        key = tuple(point)
        verdict = self._verdicts.get(key)
        if verdict is None:
            if len(self._verdicts) > _MOST_CHECKS:
                self._verdicts = {}
            verdict = self._verdicts[key] = check(self.translation, point)
        return verdict

    def _rank(self, verdict: Verdict) -> tuple[float, float]:
        objective = self.translation.sense * (verdict.objective or 0.0)
        return verdict.mean_violation, objective if math.isfinite(objective) else math.inf

    def accepts(self, point: Sequence[float], objective: float) -> bool:
        """Whether a point is feasible, with an objective no higher than this."""
        with deadline(None):  # or the search would lose its best point
            verdict = self.verdict(point)
        return verdict.feasible and self._rank(verdict)[1] <= objective

    def best_of(self, result: SearchResult) -> Verdict:
        """The last incumbent that the model accepts, unless the user's start is better."""
        verdicts: list[Verdict] = []
        # Steps back grow in length: neighbours in the history tend to fail alike.
        history, back = result.history, 0
        while back < len(history) and len(verdicts) < _MOST_CHECKS:
            candidate = history[-1 - back]
            verdicts.append(self.verdict(result.expand(candidate.point.tolist())))
            if verdicts[-1].feasible or not candidate.feasible:
                break
            back += 1 + back // 8
        if result.start or not verdicts:
            # Where calls are scarce, the search has made those that the start is worth.
            gate = self.translation.problem.gate
            with gate.refused() if gate.frugal else contextlib.nullcontext():
                verdicts.append(self.check_start())
        return min(verdicts, key=self._rank)

    def designs(self, best: Verdict, result: SearchResult, count: int) -> list[Verdict]:
        """Up to so many distinct feasible points, the best first."""
        if not best.feasible:
            return []
        others = map(self.verdict, result.alternatives(best.values))
        feasible = (verdict for verdict in others if verdict.feasible)
        return [best, *itertools.islice(feasible, count - 1)]
