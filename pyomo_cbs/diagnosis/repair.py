"""The least change of a model's limits and bounds with which it has a checked point."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from pyomo.common.collections import ComponentMap

from pyomo_cbs.diagnosis.elastic import Elastic, Limit, Moves, beyond_noise, limits_of, stated
from pyomo_cbs.diagnosis.quoting import data_in, has_variables_on_both_sides
from pyomo_cbs.model.calling.logged import logged_points
from pyomo_cbs.options import Options
from pyomo_cbs.plugin.checker import Checker
from pyomo_cbs.presolve.scaling import Scaling
from pyomo_cbs.search.bounding.refutation import for_feasibility
from pyomo_cbs.search.core.clock import Clock
from pyomo_cbs.search.core.observer import Observer
from pyomo_cbs.search.solve import optimise
from pyomo_cbs.translation.cones import bounded_expression
from pyomo_cbs.translation.domains import meant_bounds
from pyomo_cbs.translation.translate import Translation

_EFFORT = 0.1  # of the user's, for each search
_FAR = 1e4  # how far a bound may move, relatively, where the rows alone cannot mend the model
_EACH = 1e-3  # of the whole change; what it is worth that one limit fewer moves
_TRIED = 5  # points, the best first


@dataclass(frozen=True)
class Repair:
    """Both limits of an equality change. Of others, an upper one rises or a lower one falls."""

    changes: ComponentMap  # by Constraint or Var, the largest relative change first
    sentences: Sequence[str]  # one for each change
    point: Sequence[float]  # of the translation's variables; checked with the new limits


class _Moved(NamedTuple):
    """A row of a disjunct with other limits, as the check reads it."""

    lower: float
    body: Any
    upper: float

    def to_bounded_expression(self) -> "_Moved":
        return self


def find_repair(
    translation: Translation, options: Options, seconds: float | None = None
) -> Repair | None:
    """None if no limit needs to change, or if no change of limits was found to be enough."""
    problem, clock = translation.problem, Clock(seconds)
    limits, scaling = limits_of(translation), Scaling.estimated(problem, options)
    rows = Elastic(problem, [limit for limit in limits if not limit.is_bound])
    whole = Elastic(problem, limits)
    with problem.gate.refused():  # the calls that have been made cost nothing
        points = sorted(map(list, logged_points(problem)), key=whole.cost)[:_TRIED]
        start = points[0] if points else problem.start_point()
    if problem.gate.remaining:
        points += _search(rows, start, 0.0, options, clock, 0.5)
    with problem.gate.refused():
        least, start = min(((whole.cost(x), x) for x in points), default=(math.inf, start))
    # No better repair moves a bound by more than this one moves all, so the box stays finite.
    if problem.gate.remaining and least > 0 and len(whole.limits) > len(rows.limits):
        points += _search(whole, start, min(least, _FAR), options, clock, 1.0)
    with problem.gate.refused():
        points += map(list, logged_points(problem))
        for point in sorted(points, key=lambda x: whole.cost(x, _EACH))[:_TRIED]:
            for moves in _roundings(whole.needs(point)):
                moved = _with_limits(translation, moves)
                inside = [v.nearest(x) for v, x in zip(moved.problem.variables, point, strict=True)]
                if (verdict := Checker(moved, scaling).verdict(inside)).feasible:
                    return _repair(translation, moves, verdict.values) if moves else None
    return None


def _search(
    elastic: Elastic, start: list[float], reach: float, options: Options, clock: Clock, share: float
) -> list[list[float]]:
    """The last feasible points of a search that gets a share of the time that is left."""
    problem = elastic.problem(start, reach)
    effort = min(options.effort, 10.0) * (1.0 if problem.has_black_box else _EFFORT)
    options = for_feasibility(options).replace(effort=effort)
    scaled, own = Scaling.estimated(problem, options).problem, Clock(share * clock.remaining())
    result = optimise(scaled, options, own, 0.0, lambda *_: True, Observer())
    if own.failure:
        raise own.failure
    found = [each for each in result.history[-2:] if each.feasible] or result.history[-1:]
    return [result.expand(each.point.tolist())[: len(start)] for each in found]


def _roundings(needs: Moves) -> Iterator[Moves]:
    """The same limits in more and more digits, at first without those that move only by noise."""
    real = beyond_noise(needs)
    for digits in (6, 9):
        rounded = {limit: _rounded(limit, value, digits) for limit, value in real.items()}
        yield {limit: value for limit, value in rounded.items() if value != limit.value}
    yield real
    yield needs


def _rounded(limit: Limit, value: float, digits: int) -> float:
    """Outward, unless that is for noise alone. The change itself keeps three digits."""
    size, change = max(abs(value), abs(limit.value)), abs(value - limit.value)
    places = max(digits - 1 - math.floor(math.log10(size)), 2 - math.floor(math.log10(change)))
    nearest, step = round(value, places), 10.0**-places
    if limit.is_equality or limit.side * (value - nearest) <= 0.02 * step:
        return nearest + 0.0
    return round(nearest + limit.side * step, places) + 0.0


def _with_limits(translation: Translation, moves: Moves) -> Translation:
    problem, statements = translation.problem, dict(translation.statements)
    rows, variables = list(problem.constraints), list(problem.variables)
    for limit, value in moves.items():
        k = limit.place
        old = variables[k] if limit.is_bound else stated(rows[k])
        lower = value if limit.is_equality or limit.side < 0 else old.lower
        upper = value if limit.is_equality or limit.side > 0 else old.upper
        if limit.is_bound:
            lower, upper = meant_bounds(lower, upper, variables[k].step, variables[k].origin)
            variables[k] = replace(variables[k], lower=lower, upper=upper)
        elif k in statements:
            body = bounded_expression(translation.constraints[k])[1]
            statements[k] = replace(statements[k], component=_Moved(lower, body, upper))
        else:
            rows[k] = replace(rows[k], lower=lower, upper=upper)
    moved = replace(problem, constraints=rows, variables=variables)
    return replace(translation, problem=moved, statements=statements)


def _repair(translation: Translation, moves: Moves, point: Sequence[float]) -> Repair:
    changes, sentences = ComponentMap(), []
    for limit, value in sorted(moves.items(), key=lambda move: -move[0].change(move[1])):
        components = translation.variables if limit.is_bound else translation.constraints
        changes[components[limit.place]] = value - limit.value
        sentences.append(_sentence(translation, limit, value))
    return Repair(changes, sentences, point)


def _sentence(translation: Translation, limit: Limit, value: float) -> str:
    problem, k = translation.problem, limit.place
    move = f"{'rise' if value > limit.value else 'fall'} from {limit.value:.12g} to {value:.12g}"
    if limit.is_bound:
        side = "upper" if limit.side > 0 else "lower"
        text = f"the {side} bound of {problem.variables[k].name} must {move}"
        data = data_in([getattr(translation.variables[k], side)])
    else:
        row, name = translation.constraints[k], problem.constraints[k].name
        text, data = f"{name} must {move}", data_in(bounded_expression(row))
        if has_variables_on_both_sides(row):
            how = "exceed" if value > 0 else "fall short of"
            text = f"the left side of {name} must {how} the right by {abs(value):.12g}"
            if not limit.is_equality:
                text = f"{name} must be relaxed by {abs(value):.12g}"
    return f"{text} (it depends on {data})" if data else text
