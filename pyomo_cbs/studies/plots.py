"""The report's plots, as matplotlib figures. They need neither pyplot nor a display."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from pyomo_cbs.reports.figures import as_figure
from pyomo_cbs.studies import charts
from pyomo_cbs.studies.results import Study

__all__ = ["convergence", "front", "profile", "spread", "sweep"]


def sweep(
    study: Study,
    parameter: str | None = None,
    model: str | None = None,
    *,
    variables: Sequence[str] | None = None,
) -> Figure:
    """The best objective and design against a parameter, a line for each setting of the others.

    With many such settings, the cases are drawn as points. Crosses mark cases with no design.
    `variables` may name Expressions too. By default they are all, or of many those that vary most.
    """
    return as_figure(charts.sweep(study, parameter, model, variables))


def front(study: Study, second: str | None = None, model: str | None = None) -> Figure:
    """The nondominated designs, among all feasible runs. See `Study.front`."""
    return as_figure(charts.front(study, second, model))


def convergence(study: Study, model: str | None = None, case: int | None = None) -> Figure:
    """The gap to the best value against evaluations: the median over seeds and the middle half.

    A run has no gap until it is feasible, so a curve starts when half of the runs are.
    """
    return as_figure(charts.convergence(study, model, case))


def spread(study: Study, model: str | None = None, case: int | None = None) -> Figure:
    """Each feasible run's objective as a dot, with the quartiles over seeds as a box."""
    return as_figure(charts.spread(study, model, case))


def profile(study: Study, metrics: Sequence[str] = ("objective", "evaluations")) -> Figure:
    """Dolan and Moré's performance profiles. See `Study.profile`."""
    return as_figure(charts.profile(study, [metrics] if isinstance(metrics, str) else metrics))
