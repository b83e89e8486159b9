"""Put what a solve has found into the language: values, suffixes and `solve_result`."""

import math
from functools import partial
from typing import Any

from pyomo_cbs.ampl.model.entities import Entity, Objective
from pyomo_cbs.ampl.model.instance import Instance
from pyomo_cbs.ampl.model.workspace import Workspace
from pyomo_cbs.ampl.scripts.numerals import numerals, rounding
from pyomo_cbs.ampl.scripts.solving import Solution
from pyomo_cbs.ampl.syntax.faults import NoValue
from pyomo_cbs.model.names import Names
from pyomo_cbs.status import Status

# By the hundreds of solve_result_num.
_RESULTS = {0: "solved", 2: "infeasible", 3: "unbounded", 4: "limit"}
_SUMMARIES = {
    Status.SOLVED: "solved",
    Status.PROVEN_OPTIMAL: "optimal solution",
    Status.NO_FEASIBLE_POINT: "no feasible point found",
    Status.PROVEN_INFEASIBLE: "infeasible problem",
    Status.UNBOUNDED: "unbounded problem",
}


class Results:
    """Of one solve. Entities ask it for their suffixes until they are in another."""

    def __init__(self, workspace: Workspace, instance: Instance, solution: Solution) -> None:
        self._workspace = workspace
        self._instance = instance
        self._answer = answer = solution.answer
        self._marginals = solution.marginals
        self._round = rounding(workspace, "solution")
        self._sense = 1
        code = answer.status.sol_code(answer.feasible)
        code -= code % 100 if code < 400 else 0  # scripts test for exactly 0 and 200
        message = f"cbs: {_SUMMARIES.get(answer.status, answer.status.replace('_', ' '))}"
        if answer.feasible and answer.objective is not None and answer.status != Status.UNBOUNDED:
            message += f"; objective {numerals(workspace, 'objective')(answer.objective)}"
        self.message = message
        self.is_solved = code == 0
        self._outcome: dict[str, Any] = {
            "result": _RESULTS[code // 100],
            "result_num": float(code),
            "exitcode": 0.0,
            "message": message,
        }

    def record(self, seconds: float, processor_seconds: float) -> None:
        workspace, values = self._workspace, self._answer.variables
        name_of = Names().of
        self._forget_dropped_rows()
        for variable, members in self._instance.variables.items():
            for key, component in members.items():
                if not component.fixed:
                    variable.given[key] = self._round(values[name_of(component)])
                    variable.data_places.pop(key, None)
                    variable.let_places.pop(key, None)
                variable.results[key] = partial(self._marginal, variable, component)
            _refresh(variable)
        for row, members in self._instance.rows.items():
            for key, component in members.items():
                if isinstance(row, Objective):
                    row.results[key] = self._of_the_whole
                    self._sense = int(component.sense)
                else:
                    row.given.pop(key, None)
                    row.results[key] = partial(self._marginal, row, component)
                    workspace.problem.row_results[row, key] = row.results[key]
            _refresh(row)
        workspace.problem.results = self._of_the_whole
        settings = {f"solve_{name}": value for name, value in self._outcome.items()}
        spent = {"": processor_seconds, "user_": processor_seconds, "elapsed_": seconds}
        for clock, amount in spent.items():
            total = f"_total_solve_{clock}time"
            settings[f"_solve_{clock}time"] = amount
            settings[total] = workspace.built_in[total].given[None] + amount
        for name, value in settings.items():
            workspace.built_in[name].given[None] = value
        named = (entity for entity in workspace.entities.values() if entity.noun == "problem")
        for entity in (*workspace.built_in.values(), *named):
            _refresh(entity)

    def _forget_dropped_rows(self) -> None:
        """A row that has left this problem no longer has a price. Other problems keep theirs."""
        problem, rows = self._workspace.problem, self._instance.rows
        for (row, key), given in problem.row_results.items():
            if key not in rows.get(row, ()) and row.results.get(key) is given:
                del row.results[key]
                _refresh(row)
        problem.row_results.clear()

    def _of_the_whole(self, suffix: str) -> Any:
        if suffix in self._outcome:
            return self._outcome[suffix]
        bound, objective = self._answer.bound, self._answer.objective
        if bound is None or objective is None:
            raise NoValue(f"there is no .{suffix}, since the solve had no value of an objective")
        gap = abs(objective - bound) if self._answer.feasible else math.inf
        gaps = {"absmipgap": gap, "relmipgap": gap / max(abs(objective), 1e-10)}
        return gaps.get(suffix, bound)

    def _marginal(self, entity: Entity, component: Any, suffix: str) -> Any:
        marginals = self._marginals()
        name = suffix[1:] if suffix in ("lrc", "urc", "ldual", "udual") else suffix
        value = marginals.get(name, component)
        if suffix == "sstatus":
            return (
                "equ" if value not in (None, "bas") and _is_pinned(component) else value or "none"
            )
        if value is None:
            problem = f"there is no .{suffix} for {entity.name} from its last solve"
            raise NoValue(f"{problem}: {marginals.why_not(name)}")
        if marginals.caveat and name in ("dual", "rc"):
            self._workspace.note(marginals.caveat)
        if name != suffix and (self._sense * value > 0) != (suffix[0] == "l"):
            return 0.0  # it belongs to the other bound
        return self._round(value)


def _is_pinned(component: Any) -> bool:
    return component.has_lb() and component.lb == component.ub


def _refresh(entity: Entity) -> None:
    entity.values.clear()
    entity.changed()
