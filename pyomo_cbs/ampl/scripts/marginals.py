"""The duals, reduced costs, rays and ranges of one solve, in the model's own sense."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pyomo.core import Constraint, Var

from pyomo_cbs.plugin.answer import Answer
from pyomo_cbs.plugin.prices import NoPricesError, prices_at
from pyomo_cbs.status import Status
from pyomo_cbs.translation.translate import Translation

Values = dict[str, dict[int, Any]]  # by suffix, and by the id of a component

WITH_INTEGERS = "the duals and reduced costs of a model with integers are those with them fixed"
REASONS = {
    Status.PROVEN_INFEASIBLE: "the problem is infeasible",
    Status.NO_FEASIBLE_POINT: "no feasible point was found",
    Status.UNBOUNDED: "the problem is unbounded",
}
_ONLY_FOR = {
    "unbdd": "only an unbounded linear problem has a ray",
    "dunbdd": "only a linear problem that is infeasible even without its integers has a ray",
    "rc": "a fixed variable in a nonlinear term or model has none",
    "dual": "a logical or complementarity constraint has none",
}


class Marginals(NamedTuple):
    values: Values
    failure: str = ""  # why there are no duals at all
    caveat: str = ""
    ranges: Callable[[], Values] = dict

    def get(self, suffix: str, component: Any) -> Any:
        values = self.ranges() if suffix in ("down", "current", "up") else self.values
        return values.get(suffix, {}).get(id(component))

    def why_not(self, suffix: str) -> str:
        reason = _ONLY_FOR.get(suffix, "only a linear problem without integers has ranges")
        return reason if "unbdd" in suffix else self.failure or reason


def local_marginals(model: Any, translation: Translation, answer: Answer) -> Marginals:
    """The Lagrange multipliers at the point that the search found."""
    if not answer.feasible or answer.status is Status.UNBOUNDED:
        return Marginals({}, REASONS.get(answer.status, REASONS[Status.NO_FEASIBLE_POINT]))
    try:
        prices = prices_at(
            translation, [answer.variables[name] for name in translation.names], answer.status
        )
    except NoPricesError as error:
        return Marginals({}, str(error)[0].lower() + str(error)[1:].rstrip("."))
    # A free variable that nothing uses has no effect on the objective.
    costs = {id(v): 0.0 for v in model.component_data_objects(Var) if not v.fixed}
    costs.update(zip(map(id, translation.variables), prices.reduced_costs, strict=False))
    duals = dict(zip(map(id, translation.constraints), prices.duals, strict=False))
    for row in translation.constraints:
        if row.ctype is not Constraint:
            del duals[id(row)]
    flat = translation.flat
    variables = flat.irregular.values() if flat else translation.problem.variables
    caveat = WITH_INTEGERS * any(variable.discrete for variable in variables)
    return Marginals({"dual": duals, "rc": costs}, caveat=caveat)
