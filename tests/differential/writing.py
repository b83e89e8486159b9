"""A problem as the solver gets it, in its own units: a Pyomo model, or an AMPL script."""

import pyomo.environ as pyo
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

from differential.problem import INF
from differential.terms import Term, as_text, evaluate


def _times(unit, term):
    """The sides of a difference are scaled apart, as those of a comparison would be."""
    if unit == 1:
        return term
    if isinstance(term, Term) and term.name == "-":
        return unit * term.arguments[0] - unit * term.arguments[1]
    return unit * term


def _scaled(row):
    return row.unit * row.lower, _times(row.unit, row.body), row.unit * row.upper


def _objective(problem):
    objective = problem.objective if problem.unit == 1 else problem.unit * problem.objective
    objective = objective + problem.offset if problem.offset else objective
    return objective if problem.sense > 0 else -objective


def as_model(problem):
    model = pyo.ConcreteModel()
    model.x, model.rows = pyo.VarList(), pyo.ConstraintList()
    x = []
    for each in problem.variables:
        variable = model.x.add()
        if each.sizes:
            model.add_component(f"sizes{len(x)}", sizes := pyo.Set(initialize=each.sizes))
            variable.domain = sizes
        else:
            variable.domain = pyo.Integers if each.integer else pyo.Reals
            variable.bounds = each.lower / each.unit, each.upper / each.unit
        x.append(each.unit * variable)

    def relation(row):
        lower, body, upper = _scaled(row)
        body = evaluate(body, x, pyo)
        if lower == upper:
            return body == upper
        if lower == -INF or upper == INF:
            return body <= upper if lower == -INF else body >= lower
        if lower > upper:  # Pyomo refuses constants that cross
            model.add_component(f"limit{len(model.rows)}", limit := pyo.Param(mutable=True))
            limit.value, lower = lower, limit
        return lower, body, upper

    for row in problem.rows:
        model.rows.add(relation(row))
    for number, choice in enumerate(problem.choices):
        sides = [list(map(relation, rows)) for rows in choice.alternatives]
        if choice.form == "pair":
            component = Complementarity(expr=complements(*sides[0]))
        elif choice.form == "logic":
            component = pyo.LogicalConstraint(expr=pyo.lor(*(pyo.land(*side) for side in sides)))
        else:
            component = Disjunction(expr=sides)
        model.add_component(f"choice{number}", component)
    model.cost = pyo.Objective(expr=evaluate(_objective(problem), x, pyo), sense=problem.sense)
    if problem.duals:
        model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return model


def as_script(problem):
    """It prints the point, and then the duals and the reduced costs if they are wanted."""
    lines, x = [], []
    for j, each in enumerate(problem.variables):
        limits = (">=", each.lower), ("<=", each.upper)
        parts = [f"{sign} {limit / each.unit!r}" for sign, limit in limits if abs(limit) < INF]
        if each.sizes:
            parts = ["in {" + ", ".join(map(repr, each.sizes)) + "}"]
        lines.append(f"var x{j} " + ", ".join(["integer"] * each.integer + parts))
        x.append(f"x{j}" if each.unit == 1 else f"({each.unit!r} * x{j})")

    def relation(row):
        lower, body, upper = _scaled(row)
        body = as_text(body, x)
        if lower == upper:
            return f"{body} = {upper!r}"
        if lower == -INF or upper == INF:
            return f"{body} <= {upper!r}" if lower == -INF else f"{body} >= {lower!r}"
        return f"{lower!r} <= {body} <= {upper!r}"

    goal = "minimize" if problem.sense > 0 else "maximize"
    lines.append(f"{goal} cost: {as_text(_objective(problem), x)}")
    lines += [f"subject to row{i}: {relation(row)}" for i, row in enumerate(problem.rows)]
    for number, choice in enumerate(problem.choices):
        joint = " complements " if choice.form == "pair" else " and "
        sides = [joint.join(map(relation, rows)) for rows in choice.alternatives]
        lines.append(f"subject to choice{number}: " + " or ".join(sides))
    shown = [f"x{j}" for j in range(len(x))]
    if problem.duals:
        shown += [f"row{i}.dual" for i in range(len(problem.rows))] + [f"{v}.rc" for v in shown]
    lines += ["solve", *(f'printf "%.17g\\n", {name}' for name in shown)]
    return ";\n".join(lines) + ";\n"
