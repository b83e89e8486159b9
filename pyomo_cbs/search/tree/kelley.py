"""Kelley's cutting planes: tangents at the optima of warm LPs, which are cheap."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from pyomo_cbs.backends.highs import Claim, HighsResult, LinearProblem
from pyomo_cbs.relaxation.outer import OuterApproximation
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.tree.highs import Highs

_SLOW_RISE, _SLOW_ROUNDS = 3e-4, 3  # a share of the bound, and the rounds in a row that gain less


def cutting_planes(
    context: Context,
    outer: OuterApproximation,
    relaxation: Callable[[], LinearProblem | None],
    rounds: int,
    options: Mapping[str, Any] | None = None,
    on_optimum: Callable[[LinearProblem, Highs, HighsResult], None] = lambda *_: None,
    bound_it: Callable[[], bool] = lambda: False,
) -> Iterator[None]:
    """Add tangents to `outer`, and keep those that bind at the end. It yields where a step is over.

    If the LP is unbounded, `bound_it` says whether the `relaxation` is worth asking for again.
    """
    highs, problem, last, bound, idle = Highs(context), None, None, -math.inf, 0
    for _ in range(rounds):
        if context.limits.step_over:
            yield
        if problem is None:
            if (problem := relaxation()) is None:
                return
            highs.load(problem, relax=True)
        result = highs.solve_lp(options)
        if result.claim is Claim.UNBOUNDED and bound_it():
            problem = None
        elif result.claim is Claim.OPTIMAL:
            last, rise, bound = result.points[-1], result.bound - bound, result.bound
            on_optimum(problem, highs, result)
            idle = idle + 1 if rise <= _SLOW_RISE * abs(bound) else 0
            if idle >= _SLOW_ROUNDS or not highs.add_rows(outer.add_tangents(last)):
                break
        elif result.claim is not Claim.LIMIT:
            break
    if last is not None:
        outer.drop_slack_tangents(last)
