"""Multipliers as the user sees them: d objective / d bound, in the model's own sense."""

import math
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from pyomo_cbs.backends.library import BackendError, counting_failures_anew
from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.status import Status

if TYPE_CHECKING:
    from pyomo_cbs.translation.translate import Translation

_QUICK = 5_000  # nodes; the multipliers of a larger model take over a tenth of a second
_LONGEST = 60.0  # seconds
BOUND_SUFFIXES = "ipopt_zL_out", "ipopt_zU_out"


class Prices(NamedTuple):
    duals: list[float]  # of the constraints
    reduced_costs: list[float]  # of the variables


class NoPricesError(Exception):
    """The message says why there are none."""


def prices_at(translation: "Translation", point: Sequence[float], status: Status) -> Prices:
    """At a feasible point, from a search that ended with this status."""
    optimum = known_optimum(translation, point)
    if not optimum and translation.problem.has_black_box:
        raise NoPricesError("A model with a black box has no exact slopes.")
    is_stopped = status in (Status.TIME_LIMIT, Status.INTERRUPTED)
    if not optimum and is_stopped and len(translation.problem.nodes) > _QUICK:
        raise NoPricesError("The search was stopped, and there was no time left for multipliers.")
    from pyomo_cbs.backends.highs import SingleSolves  # SciPy's matrices load slowly
    from pyomo_cbs.plugin.flat_prices import multipliers_at
    from pyomo_cbs.verification.multipliers import multipliers

    began = time.perf_counter()
    try:
        with counting_failures_anew():
            solve = SingleSolves(_LONGEST)
            found = optimum and multipliers_at(translation, optimum, solve)
            found = found or multipliers(translation.problem, point, solve)
    except BackendError as error:
        raise NoPricesError(f"Multipliers need HiGHS, and {error}.") from None
    if found is None and time.perf_counter() - began > _LONGEST:
        raise NoPricesError(f"No multipliers were found in {_LONGEST:g} s.")
    if found is None:
        raise NoPricesError("The point is not a local optimum, or the model is not smooth there.")
    return Prices(*((translation.sense * part + 0.0).tolist() for part in found))


def known_optimum(translation: "Translation", point: Sequence[float]) -> Any:
    """The end of a local solve of the flat problem, if it is at this point."""
    optima = translation.optima if translation.flat else ()
    return next((optimum for optimum in optima if (optimum.point == point).all()), None)


def slacks_at(translation: "Translation", point: Sequence[float]) -> list[float]:
    """Each row's limit minus its body, as from Pyomo's CPLEX and Gurobi, which take the further
    limit of a range. NaN where a row is switched off, or where it would take a new call of a box.
    """
    if optimum := known_optimum(translation, point):
        from pyomo_cbs.plugin.flat_prices import slacks_of

        return slacks_of(translation, optimum)
    problem = translation.problem
    rows, graph = problem.constraints, problem.graph
    guards = [row.logic.guard if row.logic else graph.one for row in rows]
    with problem.gate.refused():
        values = evaluate(graph, [*(row.body for row in rows), *guards], point)
    slacks = []
    for row, body, is_on in zip(rows, values, values[len(rows) :], strict=False):
        sides = [limit - body for limit in (row.lower, row.upper) if is_on and math.isfinite(limit)]
        slacks.append(max(sides, key=abs, default=math.nan))
    return slacks


def by_bound(cost: float, sense: int) -> dict[str, float]:
    """A reduced cost under Ipopt's names. It keeps its sign, and goes to the bound that binds."""
    at_lower = sense * cost > 0
    return dict(zip(BOUND_SUFFIXES, (cost, 0.0) if at_lower else (0.0, cost), strict=True))
