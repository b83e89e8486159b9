"""An answer as Pyomo's results."""

from typing import Any

from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition

from pyomo_cbs.plugin.answer import Answer
from pyomo_cbs.plugin.display import display_of
from pyomo_cbs.plugin.loader import Loader, explained
from pyomo_cbs.status import Status

__all__ = ["Loader", "explained", "make_results"]

_CONDITIONS = {
    Status.SOLVED: TerminationCondition.convergenceCriteriaSatisfied,
    Status.PROVEN_OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.EVALUATION_LIMIT: TerminationCondition.iterationLimit,
    Status.INTERRUPTED: TerminationCondition.interrupted,
    Status.NO_FEASIBLE_POINT: TerminationCondition.locallyInfeasible,
    Status.PROVEN_INFEASIBLE: TerminationCondition.provenInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
}


def _details(answer: Answer) -> dict[str, Any]:
    """The fields that Pyomo's results lack."""
    same = "objective", "max_violation", "mean_violation", "evaluations", "seed", "algorithm"
    return {
        "status_name": answer.status.value,
        **{name: getattr(answer, name) for name in same},
        "wallclock_time": answer.seconds,
        "message": answer.message,
        "gap": answer.gap,
        "bound_source": answer.bound_source,
        "calls": answer.calls,
        "statistics": {name: dict(row) for name, row in answer.statistics.items()},
    }


class _Results(Results):
    def _repr_html_(self) -> str:
        return display_of(self.solution_loader)()


def make_results(answer: Answer, loader: Loader) -> Results:
    results = _Results()
    results.termination_condition = _CONDITIONS[answer.status]
    if not loader.get_number_of_solutions():
        results.solution_status = SolutionStatus.noSolution
    elif not answer.feasible:
        results.solution_status = SolutionStatus.infeasible
    else:
        ended = answer.status in (Status.SOLVED, Status.PROVEN_OPTIMAL)
        results.solution_status = SolutionStatus.optimal if ended else SolutionStatus.feasible
        results.incumbent_objective = answer.objective
    results.objective_bound = answer.bound
    results.solution_loader = loader
    for name, value in _details(answer).items():
        setattr(results.extra_info, name, value)
    return results
