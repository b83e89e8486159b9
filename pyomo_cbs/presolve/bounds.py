"""Tighter bounds for the variables, a bound on the objective, or a proof of infeasibility."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyomo_cbs.intervals.arithmetic import Interval
from pyomo_cbs.intervals.contractor import Domains, bounds
from pyomo_cbs.intervals.network import Network
from pyomo_cbs.intervals.propagation import CONSISTENT
from pyomo_cbs.intervals.unions import LOWER
from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Constraint, Problem, Variable

USUAL_TOLERANCE = 1e-6  # a wider one is room that the user means the search to use
_USELESS = 1e10  # a search does better with no bound than with one this far out
_ROUNDING = 1e-13  # the relative width of an interval that stands for one number


class InfeasibleError(Exception):
    """No point meets the constraints within their tolerances."""


@dataclass(frozen=True)
class Box:
    stated: Problem  # the problem, with its constraints on single variables turned into bounds
    variables: Sequence[Variable]  # with the bounds that the constraints imply
    bound: float


def tighten(network: Network) -> Box:
    """Contract twice: with the tolerances for what is proven, and without for the search's box."""
    problem = network.problem
    for variable in problem.variables:
        if variable.lower > variable.upper:
            raise InfeasibleError(f"the domain of variable {variable.name} is empty")
    wide = Domains(network)
    failed = wide.impose_bounds()
    if failed != CONSISTENT:
        raise InfeasibleError(f"{network.culprit(failed)} is undefined within the bounds")
    _check_limits(problem, wide)
    failed = wide.impose_constraints()
    if failed != CONSISTENT:
        raise InfeasibleError(_conflict(network, failed))
    bound = wide.rows.item(network.objective, LOWER)
    stated = _state_as_bounds(problem)
    exact = _without_tolerances(wide)
    if exact is not None:
        variables = list(map(_narrowed, paced(stated.variables), _hulls(exact), _hulls(wide)))
        if _fixing_costs(exact, variables):
            variables = list(map(_narrowed, paced(stated.variables), _hulls(exact), _hulls(exact)))
        if wide.copy().narrow(np.arange(len(variables)), *bounds(variables)) == CONSISTENT:
            return Box(stated, variables, bound)
    # The problem is feasible, if at all, only thanks to its tolerances.
    variables = list(map(_narrowed, paced(problem.variables), _hulls(wide), _hulls(wide)))
    return Box(problem, variables, bound)


def _fixing_costs(exact: Domains, variables: Sequence[Variable]) -> bool:
    """Whether a range that was taken for one number matters to the objective after all."""
    pairs = enumerate(zip(variables, _hulls(exact), strict=True))
    fixed = [i for i, (v, (lower, upper)) in pairs if v.lower == v.upper and lower < upper]
    before = exact.rows.item(exact.network.objective, LOWER)
    if not fixed or math.isinf(before):
        return False
    trial = exact.copy()
    if trial.narrow(np.array(fixed), *bounds([variables[i] for i in fixed])) != CONSISTENT:
        return False
    return trial.rows.item(exact.network.objective, LOWER) - before > 1e-6 * abs(before) + 1e-100


def _hulls(domains: Domains) -> Iterator[Interval]:
    return domains.hulls(slice(len(domains.network.problem.variables)))


def _check_limits(problem: Problem, images: Domains) -> None:
    """Find a constraint that fails alone, or together with another on the same body."""
    floors: dict[int, Constraint] = {}
    ceilings: dict[int, Constraint] = {}
    for c in paced(problem.constraints):
        floor, ceiling = floors.setdefault(c.body, c), ceilings.setdefault(c.body, c)
        if c.lower - c.tolerance > floor.lower - floor.tolerance:
            floor = floors[c.body] = c
        if c.upper + c.tolerance < ceiling.upper + ceiling.tolerance:
            ceiling = ceilings[c.body] = c
        if floor.lower - ceiling.upper > 2 * (floor.tolerance + ceiling.tolerance):
            if floor is ceiling:
                raise InfeasibleError(f"the limits of constraint {c.name} are crossed")
            raise InfeasibleError(f"constraints {floor.name} and {ceiling.name} contradict")
    hulls = images.hulls(images.network.bodies)
    for c, (lower, upper) in zip(problem.constraints, hulls, strict=True):
        if max(lower - c.upper, c.lower - upper) > 2 * c.tolerance:
            raise InfeasibleError(f"constraint {c.name} cannot be met within the variables' bounds")


def _conflict(network: Network, slot: int) -> str:
    direct = np.flatnonzero(network.bodies == slot)
    names = ", ".join(network.problem.constraints[i].name for i in direct[:3])
    culprit = f"constraint {names}" if names else network.culprit(slot)
    failure = "is undefined" if culprit == "the objective" else "cannot be met"
    return f"{culprit} {failure} wherever the domains and the other constraints hold"


def _without_tolerances(wide: Domains) -> Domains | None:
    """Discrete quantities are left alone: a tolerance that admits a member must still do so."""
    network, exact = wide.network, wide.copy()
    exact.slots = network.slots.copy()
    exact.slots["frozen"] |= network.discrete
    roomy = np.array([c.tolerance > USUAL_TOLERANCE for c in network.problem.constraints], bool)
    failed = exact.impose_constraints(1.0 * (roomy | network.discrete[network.bodies]))
    return exact if failed == CONSISTENT else None


def _state_as_bounds(problem: Problem) -> Problem:
    """Turn linear constraints on one continuous variable into bounds, with no outward rounding."""
    graph, variables, constraints = problem.graph, list(problem.variables), []
    for c in paced(problem.constraints):
        operands = [n for n in graph.operands[c.body] if not graph.is_constant(n)] or [c.body]
        if len(operands) == 1 and graph.ops[operands[0]] is Op.VARIABLE:
            index = graph.data[operands[0]]
            constant, linear, others = graph.split_linear(c.body)
            slope, old = linear.get(index, 0.0), variables[index]
            size = abs(constant) + sum(abs(x) for x in (c.lower, c.upper) if math.isfinite(x))
            rounding = 0.0 if c.body == operands[0] else 1e-15 * size
            plain = 0 < abs(slope) < math.inf and not others and not old.discrete
            if plain and rounding <= c.tolerance <= USUAL_TOLERANCE and c.lower <= c.upper:
                lower, upper = sorted((x - constant) / slope + 0.0 for x in (c.lower, c.upper))
                lower, upper = max(lower, old.lower), min(upper, old.upper)
                if lower <= upper:
                    variables[index] = replace(old, lower=lower, upper=upper)
                    continue
        constraints.append(c)
    if len(constraints) == len(problem.constraints):
        return problem
    return replace(problem, variables=variables, constraints=constraints)


def _narrowed(variable: Variable, exact: Interval, wide: Interval) -> Variable:
    if exact == wide == (variable.lower, variable.upper):
        return variable
    lower, upper = (min(max(x + 0.0, variable.lower), variable.upper) for x in exact)
    if variable.discrete:
        lower, upper = wide[0] + 0.0, wide[1] + 0.0
    elif 0 < upper - lower < min(_ROUNDING * max(1.0, abs(lower)), 1e-5 * (wide[1] - wide[0])):
        lower = upper = _simplest(lower, upper)
    if lower < -_USELESS and variable.lower == -math.inf and upper > lower / 1e3:
        lower = -math.inf
    if upper > _USELESS and variable.upper == math.inf and lower < upper / 1e3:
        upper = math.inf
    if (lower, upper) == (variable.lower, variable.upper):
        return variable
    catalogue = tuple(x for x in variable.catalogue if lower <= x <= upper)
    return replace(variable, lower=lower, upper=upper, catalogue=catalogue)


def _simplest(lower: float, upper: float) -> float:
    """The number with the fewest digits in an interval."""
    middle = (lower + upper) / 2
    candidates = (0.0, *(float(f"{middle:.{digits}e}") for digits in (6, 11)))
    return next((x for x in candidates if lower <= x <= upper), middle)
