"""A model rewritten in other units, drawn at random."""

import random

import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions


class Rewritten:
    """Each row is times 1e-8 to 1e10, and each continuous variable in a unit of 1e-4 to 1e4."""

    def __init__(self, original, seed):
        draw, model = random.Random(seed).randint, pyo.ConcreteModel()
        model.x, model.rows = pyo.VarList(), pyo.ConstraintList()
        self.model, self._copies, substitutes = model, [], {}
        for var in original.component_data_objects(pyo.Var):
            if var.fixed:
                substitutes[id(var)] = var.value
                continue
            unit, copy = 10.0 ** draw(-4, 4) if var.is_continuous() else 1, model.x.add()
            copy.domain = pyo.Reals if var.is_continuous() else var.domain
            copy.bounds = tuple(None if end is None else end / unit for end in var.bounds)
            copy.set_value(None if var.value is None else var.value / unit, skip_validation=True)
            substitutes[id(var)] = unit * copy
            self._copies.append((var, copy, unit))
        for row in original.component_data_objects(pyo.Constraint, active=True):
            factor, body = 10.0 ** draw(-8, 10), replace_expressions(row.body, substitutes)
            lower, upper = (None if end is None else factor * end for end in (row.lb, row.ub))
            model.rows.add((lower, factor * body, upper))
        for goal in original.component_data_objects(pyo.Objective, active=True):
            expression = replace_expressions(goal.expr, substitutes)
            model.goal = pyo.Objective(expr=expression, sense=goal.sense)

    def load_into_original(self):
        for var, copy, unit in self._copies:
            if not copy.stale:
                var.set_value(unit * copy.value, skip_validation=True)
