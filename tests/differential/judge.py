"""Compare an answer with its problem, in plain units and with numbers that hardly round."""

import math
from typing import NamedTuple

import mpmath

from differential.problem import INF, Row
from differential.terms import Term, addends, evaluate

WRONG = (
    "false proof",
    "false bound",
    "false status",
    "infeasible point",
    "false objective",  # not that of the point
    "beyond the optimum",
    "wrong dual",
    "missing dual",
    "traceback",
)
MISSED = "worse point", "no point", "no multipliers"  # the last of a nonlinear problem
FEASIBILITY = 1e-5  # of a row, relative to its terms

mp = mpmath.mp.clone()
mp.prec = 4000  # x - sin(x) keeps its digits at the least double


class Verdict(NamedTuple):
    kind: str
    detail: str = ""


RIGHT = Verdict("right")


def judge(problem, answer):
    """The worst fault of the answer, or RIGHT."""
    faults = [*_claims(problem, answer), *_point(problem, answer)]
    return min(faults, key=lambda fault: fault.kind in MISSED, default=RIGHT)


def _claims(problem, answer):
    optimum = problem.optimum
    said = f"{answer.status}, where the optimum is {problem.stated(optimum)}"
    if answer.status == "proven_infeasible" and optimum < INF:
        yield Verdict("false proof", said)
    if answer.status == "unbounded" and optimum > -INF:
        yield Verdict("false status", said)
    if answer.status in ("solved", "proven_optimal") and answer.point is None:
        yield Verdict("false status", f"{answer.status}, with no point")
    if answer.bound is not None and not problem.plain(answer.bound) <= optimum + problem.tolerance:
        yield Verdict("false bound", f"{answer.bound} and {said}")
    if answer.point is None and optimum < INF and answer.status != "unbounded":
        yield Verdict("no point", said)


def _point(problem, answer):
    if answer.point is None or answer.status == "unbounded":  # a script keeps the ray's origin
        return
    if not all(value is not None and math.isfinite(value) for value in answer.point):
        yield Verdict("infeasible point", f"the values are {answer.point}")
        return
    x = [mp.mpf(v) * each.unit for v, each in zip(answer.point, problem.variables, strict=True)]
    value = float(_value(problem.objective, x))
    if breach := "the objective is undefined" if math.isnan(value) else _breach(problem, x):
        yield Verdict("infeasible point", f"{breach} at {[float(v) for v in x]} in plain units")
        return
    optimum, tolerance = problem.optimum, problem.tolerance
    said = f"{answer.status} at {value}, for {optimum}, in plain units"
    reported = math.nan if answer.objective is None else problem.plain(answer.objective)
    if not abs(reported - value) <= tolerance + 1e-9 * abs(value):
        yield Verdict("false objective", f"{reported} is reported, but it is {said}")
    allowed = answer.gap * max(1, abs(problem.stated(value))) / problem.unit
    if value < optimum - tolerance:
        yield Verdict("beyond the optimum" if optimum < INF else "false status", said)
    elif value > optimum + tolerance:
        if answer.status != "proven_optimal":
            yield Verdict("worse point", said)
        elif value > optimum + tolerance + allowed:
            yield Verdict("false proof", said)
    elif problem.duals:
        yield from _multipliers(problem, answer, x)


def _value(term, x):
    """NaN where the term is undefined."""
    try:
        value = evaluate(term, x, mp)
    except ZeroDivisionError:
        return mp.nan
    return mp.nan if isinstance(value, mp.mpc) or mp.isinf(value) else value


def _slacks(row, x):
    """The distances to the lower and the upper limit, relative to the row's terms."""
    value = _value(row.body, x)
    size = max(row.least_size, *(abs(_value(part, x)) for part in addends(row.body)))
    return float((value - row.lower) / size), float((row.upper - value) / size)


def _holds(row, x, tolerance=FEASIBILITY):
    return all(slack >= -tolerance for slack in _slacks(row, x))


def _bounds(problem):
    return [Row(v.lower, Term("x", j), v.upper) for j, v in enumerate(problem.variables)]


def _breach(problem, x):
    """What the point does not meet, if anything. Bounds allow only for rounding."""
    for j, (variable, bounds) in enumerate(zip(problem.variables, _bounds(problem), strict=True)):
        in_domain = x[j] in variable.sizes if variable.sizes else _holds(bounds, x, 1e-14)
        if not in_domain or (variable.integer and not mp.isint(x[j])):
            return f"variable {j} is outside its domain"
    for i, row in enumerate(problem.rows):
        if not _holds(row, x):
            return f"row {i} is missed by {-min(_slacks(row, x)):.2g} of its terms"
    for k, choice in enumerate(problem.choices):
        if not any(all(_holds(row, x) for row in case) for case in choice.cases()):
            return f"choice {k} does not hold"
    return None


def _gradient(term, x):
    step, value = mp.ldexp(1, -200), _value(term, x)
    moved = ([*x[:j], x[j] + step, *x[j + 1 :]] for j in range(len(x)))
    return [float((_value(term, point) - value) / step) for point in moved]


def _multipliers(problem, answer, x):
    """Any multipliers that meet the KKT conditions are right, so degeneracy needs no more care."""
    given = [*answer.duals, *answer.reduced_costs]
    if None in given:
        yield Verdict("missing dual" if problem.linear else "no multipliers", f"{given}")
        return
    rows = problem.rows + _bounds(problem)
    units = [row.unit for row in problem.rows] + [1 / each.unit for each in problem.variables]
    prices = [problem.sense * y * u / problem.unit for y, u in zip(given, units, strict=True)]
    tolerance, said = 1e-6 if problem.linear else 1e-3, f"of {prices}, in plain units"
    for i, (row, price) in enumerate(zip(rows, prices, strict=True)):
        if not (abs(price) <= tolerance or _slacks(row, x)[price < 0] <= 10 * tolerance):
            yield Verdict("wrong dual", f"a limit that does not bind has number {i} {said}")
    gradients = [_gradient(row.body, x) for row in rows]
    for j, slope in enumerate(_gradient(problem.objective, x)):
        parts = [price * gradient[j] for price, gradient in zip(prices, gradients, strict=True)]
        # Large multipliers that cancel must not hide an error the size of the slope.
        allowed = tolerance * max(1, abs(slope)) + 1e-12 * max(map(abs, parts))
        if not abs(slope - math.fsum(parts)) <= allowed:
            yield Verdict("wrong dual", f"the slope {slope} of variable {j} is not that {said}")
    for i, known in enumerate(problem.multipliers or ()):
        if abs(prices[i] - known) > 10 * tolerance * max(1, abs(known)):
            yield Verdict("wrong dual", f"{known} should be number {i} {said}")
