"""Searches with the tolerances of small rows, and falls back on the usual ones if it must."""

import logging
import math
import operator
from collections.abc import Mapping
from dataclasses import astuple, replace

from pyomo_cbs.model.problem import Problem
from pyomo_cbs.model.tolerances import with_scaled_rows
from pyomo_cbs.model.translate import Translation
from pyomo_cbs.options import Options
from pyomo_cbs.plugin.checker import Checker
from pyomo_cbs.plugin.log import Log
from pyomo_cbs.search.core.bounds import Bounds
from pyomo_cbs.search.core.clock import Clock
from pyomo_cbs.search.core.subsolver import Statistics
from pyomo_cbs.search.solve import SearchResult, optimise
from pyomo_cbs.verification.check import Verdict

logger = logging.getLogger("pyomo_cbs")

_STRICT_SHARE = 0.7  # of the time or the evaluations, after which a search with no point gives way


def _added(
    first: Mapping[str, Statistics], second: Mapping[str, Statistics]
) -> dict[str, Statistics]:
    pairs = (
        (name, first.get(name, Statistics()), second.get(name, Statistics()))
        for name in {**first, **second}
    )
    return {name: Statistics(*map(operator.add, astuple(a), astuple(b))) for name, a, b in pairs}


def search_and_check(
    usual: Translation, strict: Checker, options: Options, clock: Clock, log: Log
) -> tuple[SearchResult, Verdict, Checker]:
    """The result, its best point, and the checker whose tolerances that point is judged by."""
    target = -math.inf if options.target is None else usual.sense * options.target

    def search(problem: Problem, checker: Checker, options: Options, share: float) -> SearchResult:
        return optimise(problem, options, clock, target, checker.accepts, log, share)

    if strict.translation is usual:
        result = search(usual.problem, strict, options, 1.0)
        return result, strict.best_of(result), strict
    scaled = with_scaled_rows(strict.translation.problem, usual.problem)
    result = search(scaled, strict, options, _STRICT_SHARE)
    verdict = strict.best_of(result)
    if verdict.feasible:
        return result, verdict, strict

    checker = Checker(usual)
    left = options.max_evaluations and options.max_evaluations - result.evaluations
    if not clock.expired() and left != 0:
        log.log("No point meets the small rows closely. Searching with the absolute tolerance.")
        log.restart(checker)
        nearest = replace(usual.problem, start=verdict.values)
        problem = nearest if verdict.max_violation < math.inf else usual.problem
        second = search(problem, checker, options.replace(max_evaluations=left), 1.0)
        result = replace(
            second,
            evaluations=result.evaluations + second.evaluations,
            statistics=_added(result.statistics, second.statistics),
            local_searches=result.local_searches + second.local_searches,
        )
    else:  # what was proven holds only for the tighter tolerances
        result = replace(result, status=clock.status or result.status, bounds=Bounds())
    verdict = checker.best_of(result)
    if verdict.feasible and (missed := strict.verdict(verdict.values).worst):
        logger.warning(
            "The point is feasible only within the absolute tolerance: %s, which is much for "
            "the size or the scaling_factor of that row.",
            missed,
        )
    return result, verdict, checker
