"""Solves a model as `solve` does, and explains the outcome."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pyomo_cbs.options import OPTIONS, Options, check_options
from pyomo_cbs.plugin.legacy import LegacyCbs

if TYPE_CHECKING:
    from pyomo_cbs.diagnosis.report import Report
    from pyomo_cbs.model.problem import Problem

_KEPT = 0.1  # the most of `max_calls` that the search does without


def calls_for_prices(problem: "Problem", options: Options) -> int:
    """Two points for each continuous input of the black boxes. A search would spend every call."""
    from pyomo_cbs.model.calling.external import most_uses  # `import *` need not wait for it

    inputs = (problem.variables[j] for j in problem.box_inputs)
    count = 2 * sum(not v.discrete and v.lower < v.upper for v in inputs)
    count *= most_uses(problem.graph, problem.calls)
    return count if count <= _KEPT * (options.max_calls or 0) else 0


class _Solver(LegacyCbs):
    """Keeps what Pyomo's usual results leave out."""

    def _search(self, model: Any, config: Any, began: float, kept_calls: Any = None) -> Any:
        self.found = super()._search(model, config, began, calls_for_prices)
        return self.found


def explain(model: Any, options: Mapping[str, Any] | str | None = None) -> "Report":
    """Solve a model, and report what binds and at what price, or what conflicts.

    The options are those of a solve, and the variables get their values as in a solve.
    """
    solver = _Solver()
    results = solver.solve(model, options=options)
    from pyomo_cbs.diagnosis.report import Report  # `import *` may load no numpy

    loader, config = solver.found.solution_loader, solver.found.solver_config
    checked = check_options({name: config[name] for name in OPTIONS})
    return Report(model, loader._translation, loader._answer, checked, model.name, results)
