"""Solves a model as `solve` does, and explains the outcome."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pyomo_cbs.options import OPTIONS, check_options
from pyomo_cbs.plugin.legacy import LegacyCbs

if TYPE_CHECKING:
    from pyomo_cbs.diagnosis.report import Report


class _Solver(LegacyCbs):
    """Keeps what Pyomo's usual results leave out."""

    def _search(self, model: Any, config: Any, began: float) -> Any:
        self.found = super()._search(model, config, began)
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
