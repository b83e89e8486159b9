"""What a report shows without being asked, and in which words."""

import time
from collections import Counter
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

from pyomo_cbs.diagnosis.binding import Binding
from pyomo_cbs.diagnosis.findings import Findings
from pyomo_cbs.diagnosis.neighbours import UndecidedError
from pyomo_cbs.diagnosis.parametric import NoDerivativeError
from pyomo_cbs.model.names import Names, listed
from pyomo_cbs.model.problem import Variable
from pyomo_cbs.reports.document import Section, Table
from pyomo_cbs.reports.formatting import component_of, counted, number

_SIZES = 10  # the most variables whose neighbours are shown
_SECONDS = 3.0  # after which no further variable's neighbours are sought; a longer search gets none
_MANY = 10  # rows, of which a long list gives the components first
_NOISE = 1e-9  # an elasticity


class Slope(NamedTuple):
    """Of the objective by a datum; None if it would hold on one side only."""

    name: str
    value: float
    derivative: float | None


class Summary:
    def __init__(self, report: Findings) -> None:
        self._report, self._answer = report, report._answer
        self._translation, self._names = report._translation, Names()
        self._is_costly = self._translation.has_black_box

    def sections(self) -> list[Section]:
        answer, objective = self._answer, self._translation.objective
        head = [answer.message]
        if self._report._has_design and objective is not None:
            head.append(f"{objective.name} = {number(answer.objective)}")
        found = [Section("", head)]
        if self._report._has_design:
            found += [*self._binding(), self._sizes(), self._data(), self._structure()]
            found.append(self._design())
        elif self._report._lacks_point:
            found += [self._conflict(), self._repair()]
        return [section for section in found if section.parts]

    def as_data(self) -> dict[str, Any]:
        report, name = self._report, self._names.of
        fields = "name", "kind", "side", "limit", "price"
        shaky = report._vicinity.degenerate if report._vicinity else ()
        return {
            "conflict": list(map(name, report.conflict)),
            "conflict_is_proven": report.conflict_is_proven,
            "repair": {name(part): float(change) for part, change in report.repair.items()},
            "binding": [
                {field: getattr(limit, field) for field in fields}
                | {"degenerate": limit.place in shaky}
                for limit in report._limits
            ],
            "derivatives": {slope.name: slope.derivative for slope in self._slopes},
            "neighbours": {
                self._translation.problem.variables[index].name: [
                    {
                        "value": self._translation.problem.variables[index].label(value),
                        "objective": objective,
                    }
                    for value, objective in found.items()
                ]
                for index, found in self._neighbours.items()
            },
            "degrees_of_freedom": report.degrees_of_freedom,
            "dependent": list(map(name, report.dependent)),
        }

    def _conflict(self) -> Section:
        if not (conflict := self._report._conflict):
            return Section("Conflict", ["No small set of constraints was found to conflict."])
        text = "These cannot hold together, and that is proven."
        if not conflict.proven:
            text = "No point was found that meets these together, which is no proof."
            if self._is_costly and self._translation.problem.gate.frugal:
                text = "None of the calls that were made meets these together, which is no proof."
        if len(conflict.members) > 1:
            is_least = conflict.irreducible
            text += " Without any one, the rest can." if is_least else " Some may play no part."
        names = list(map(self._names.of, conflict.members))
        table = Table((), [(each,) for each in conflict.descriptions], (), "report.conflict")
        return Section("Conflict", [*_census(names), text, table])

    def _repair(self) -> Section:
        if not (repair := self._report._repair):
            return Section("Repair", ["No change of limits was found that admits a point."])
        rows = [(sentence,) for sentence in repair.sentences]
        text = "This is the least change that was found to admit a checked point."
        return Section("Repair", [text, Table((), rows, (), "report.repair")])

    def _binding(self) -> list[Section]:
        vicinity, limits = self._report._vicinity, self._report._limits
        assert vicinity
        sided = [limit for limit in limits if limit.side != "=="]
        equal = [limit for limit in limits if limit.side == "==" and limit.price]
        has_objective = self._translation.objective is not None
        notes = []
        if any(limit.price for limit in limits):
            notes.append("A price is the objective's change for each unit that a limit rises.")
            if any(limit.place in vicinity.degenerate for limit in (*sided, *equal)):
                notes.append("A degenerate one may hold on one side only.")
            if vicinity.is_rough:
                notes.append("These are estimates, as the point is only near an optimum.")
        elif vicinity.unpriced and has_objective and limits and vicinity.moves.any():
            notes.append(f"There are no prices. {vicinity.unpriced}")
        if not sided:
            if not (has_objective and vicinity.moves.any()):
                return []
            notes.insert(0, "No inequality or bound binds.")
        return [
            Section("What binds", [*notes, *self._priced(sided)]),
            Section("Prices of equalities", self._priced(equal)),
        ]

    def _priced(self, limits: list[Binding]) -> list[str | Table]:
        vicinity = self._report._vicinity
        assert vicinity
        rows = []
        for each in limits:
            remarks = ["bound"] * (each.kind == "bound")
            if each.price is None:
                remarks += ["set by discrete values"] * bool(vicinity.prices)
            elif each.place in vicinity.degenerate:
                remarks.append("degenerate")
            limit = f"{each.side} {_number(each.limit)}"
            rows.append((each.name, limit, _number(each.price), ", ".join(remarks)))
        header = "name", "limit", "price" if vicinity.prices else "", ""
        table = Table(header, rows, (2,), "report.binding")
        return [*_census([each.name for each in limits]), table] if rows else []

    @cached_property
    def _choices(self) -> list[int]:
        """The discrete variables, with sizes before switches."""
        if not self._report._has_design:
            return []
        variables = self._translation.problem.variables
        free = [j for j, v in enumerate(variables) if v.discrete and v.lower < v.upper]
        return sorted(free, key=lambda j: variables[j].binary)

    @cached_property
    def _neighbours(self) -> dict[int, dict[float, float | None]]:
        """Each costs two searches, so those of a slow model wait until they are asked for."""
        report, began = self._report, time.process_time()
        searching = sum(row["seconds"] for row in self._answer.statistics.values())
        is_quick = not self._is_costly and searching < _SECONDS
        for index in self._choices[: _SIZES * is_quick]:
            if time.process_time() - began > _SECONDS:
                break
            if len(self._translation.problem.variables[index].labels) > _SIZES:
                continue
            try:
                report.neighbours(self._translation.variables[index])
            except UndecidedError:
                break
        return dict(report._neighbours)

    def _other_solution(self) -> Section:
        """Of a model with no objective, in which a discrete variable has another value."""
        variables = self._translation.problem.variables
        texts = [
            "The solution is not unique: another one has "
            f"{variables[j].name} = {_value(variables[j], value, number)}."
            for j, found in self._neighbours.items()
            for value, objective in found.items()
            if objective is not None
        ]
        return Section("Other solutions", texts[:1])

    def _sizes(self) -> Section:
        if self._translation.objective is None:
            return self._other_solution()
        rows, best = [], self._answer.objective or 0.0
        for index, found in self._neighbours.items():
            variable, now = self._translation.problem.variables[index], self._report._point[index]
            for value, objective in found.items():
                cells = ["no point found", ""]
                if objective is not None:
                    change = objective - best
                    is_same = abs(change) <= _NOISE * abs(best)
                    cells = [number(objective), "0" if is_same else f"{change:+.4g}"]
                rows.append((variable.name, _value(variable, now), _value(variable, value), *cells))
        header = "variable", "is", "if it were", "objective", "change"
        table = Table(header, rows, (1, 2, 3, 4), "report.neighbours(var)")
        parts: list[str | Table] = [table] if rows else []
        if left := [j for j in self._choices if j not in self._neighbours]:
            names = [self._translation.problem.variables[j].name for j in left]
            parts.append(f"report.neighbours(var) searches again for {listed(names, 3)}.")
        return Section("Neighbouring values, with the rest optimised again", parts)

    @cached_property
    def _slopes(self) -> list[Slope]:
        """The data that matter most come first. A black box would cost further calls."""
        report, objective = self._report, self._translation.objective
        vicinity = report._vicinity
        if objective is None or self._is_costly or not (vicinity and vicinity.prices):
            return []
        slopes = []
        for item, value in report._datum.values():
            if id(item) not in report._indicators:
                try:
                    derivative = report.derivative(objective, item)
                except NoDerivativeError:
                    derivative = None
                slopes.append(Slope(self._names.of(item), value, derivative))
        return sorted(slopes, key=lambda slope: -abs((slope.derivative or 0.0) * slope.value))

    def _data(self) -> Section:
        rows, best = [], abs(self._answer.objective or 0.0)
        for name, value, slope in self._slopes:
            if slope is not None and abs(slope * (value or 1.0)) > _NOISE * best:
                share = f"{slope * abs(value) / 100:+.3g}" if value else ""
                rows.append((name, *map(_number, (value, slope)), share))
        header = "name", "value", "derivative", "for 1% more"
        table = Table(header, rows, (1, 2, 3), "report.derivative(of, by)")
        parts: list[str | Table] = [table] if rows else []
        if refused := [slope.name for slope in self._slopes if slope.derivative is None]:
            parts.append(
                f"There is no derivative by {listed(refused)}; report.derivative says why."
            )
        return Section("What the data do to the objective", parts)

    def _structure(self) -> Section:
        report, vicinity = self._report, self._report._vicinity
        assert vicinity
        freedom, count = report.degrees_of_freedom, int(vicinity.moves.sum())
        if freedom is None or not count:
            return Section("Structure", [])
        parts: list[str | Table] = []
        if freedom < count or self._translation.objective is None:
            parts.append(
                f"{counted(count, 'continuous variable')} and "
                f"{counted(count - freedom, 'independent equality', 'independent equalities')} "
                f"leave {counted(freedom, 'degree')} of freedom."
            )
        if names := list(map(self._names.of, report.dependent)):
            table = Table((), [(name,) for name in names], (), "report.dependent")
            parts += ["These equalities depend on each other at the point.", *_census(names), table]
        return Section("Structure", parts)

    def _design(self) -> Section:
        pairs = zip(self._translation.problem.variables, self._report._point, strict=True)
        rows = [
            (v.name, str(v.label(x)), "", "")
            if v.labels
            else (v.name, number(x), _number(v.lower), _number(v.upper))
            for v, x in pairs
        ]
        table = Table(("variable", "value", "lower", "upper"), rows, (1, 2, 3), "the model")
        return Section("The design", [table] if rows else [], is_long=True)


def _value(variable: Variable, value: float, write: Callable[[float], str] | None = None) -> str:
    return str(variable.label(value)) if variable.labels else (write or _number)(value)


def _census(names: list[str]) -> list[str]:
    """Of a long list, how many members each component has in it."""
    if len(names) <= _MANY:
        return []
    counts = Counter(map(component_of, names))
    parts = [f"{count:,} of {name}" for name, count in counts.most_common()]
    return [f"There are {len(names):,}: {listed(parts)}."]


def _number(value: float | None) -> str:
    return number(value, 6)
