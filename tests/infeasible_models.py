"""Models without a point, for the tests of conflicts and of repairs."""

import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements

import pyomo_cbs
from pyomo_cbs.diagnosis.conflict import find_conflict
from pyomo_cbs.diagnosis.repair import find_repair
from pyomo_cbs.options import check_options
from pyomo_cbs.verification.check import translated


def solve(model, **options):
    return pyo.SolverFactory("cbs").solve(model, threads=1, **options).solver


def conflict_of(model, **given):
    options = check_options(given)
    return find_conflict(translated(model, options), options)


def repair_of(model, **given):
    options = check_options(given)
    translation = translated(model, options)
    translation.problem.gate.allow(options.max_calls, 1)
    return find_repair(translation, options)


def names(conflict):
    return {member.name for member in conflict.members}


def trains(count):
    """One feed is in Celsius. A duty of 900 heats a flow of 10 by 90, so 25 cannot reach 350."""
    m, every, bad = pyo.ConcreteModel(), range(count), count // 2
    m.cold, m.hot = pyo.Var(every, bounds=(0, 1000)), pyo.Var(every, bounds=(0, 1000))
    m.flow, m.duty = pyo.Var(every, bounds=(10, 20)), pyo.Var(every, bounds=(0, 1e4))
    m.feed = pyo.Constraint(every, rule=lambda m, i: m.cold[i] == (25 if i == bad else 298))
    m.furnace = pyo.Constraint(every, rule=lambda m, i: m.duty[i] <= 900)
    m.heat = pyo.Constraint(
        every, rule=lambda m, i: m.duty[i] == m.flow[i] * (m.hot[i] - m.cold[i])
    )
    m.product = pyo.Constraint(every, rule=lambda m, i: m.hot[i] >= 350)
    m.cost = pyo.Objective(expr=sum(m.duty.values()))
    return m, [m.feed[bad], m.furnace[bad], m.heat[bad], m.product[bad]]


def beam():
    """With b h <= 7600 and h <= 4 b, b h^3 is at most 2.31e8. The last two rows play no part."""
    m = pyo.ConcreteModel()
    m.b, m.h = pyo.Var(bounds=(10, 100)), pyo.Var(bounds=(10, 300))
    m.cost = pyo.Objective(expr=m.b + m.h)
    m.stiff = pyo.Constraint(expr=3.8e8 / (m.b * m.h**3) <= 1)
    m.light = pyo.Constraint(expr=m.b * m.h <= 7600)
    m.stocky = pyo.Constraint(expr=m.h <= 4 * m.b)
    m.strong = pyo.Constraint(expr=1e5 / (m.b * m.h**2) <= 1)
    m.envelope = pyo.Constraint(expr=m.b + m.h <= 400)
    return m, [m.stiff, m.light, m.stocky]


def odd_cycle(curved):
    """Each pair of three binaries sums to 1."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(3), domain=pyo.Binary), pyo.Var(bounds=(0, 3))
    m.pairs = pyo.Constraint(range(3), rule=lambda m, i: m.x[i] + m.x[(i + 1) % 3] == 1)
    m.other = pyo.Constraint(expr=(pyo.sin(m.y) if curved else m.y) >= m.x[0] / 2)
    m.cost = pyo.Objective(expr=m.y)
    return m, list(m.pairs.values())


def plane(x=(0, 9), y=(0, 9)):
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(bounds=x), pyo.Var(bounds=y), pyo.Var(bounds=(0, 9))
    m.spare, m.cost = pyo.Constraint(expr=m.z >= m.x), pyo.Objective(expr=m.x + m.y + m.z)
    return m


def with_disjuncts(m):
    m.small, m.large = Disjunct(), Disjunct()
    m.small.most, m.small.idle = pyo.Constraint(expr=m.x <= 2), pyo.Constraint(expr=m.z <= 8)
    m.large.least = pyo.Constraint(expr=m.x >= 8)
    m.size, m.need = Disjunction(expr=[m.small, m.large]), pyo.Constraint(expr=(4, m.x, 5))
    return {"small.most", "large.least", "size", "need"}


def with_nested_disjuncts(m):
    m.off, m.on = Disjunct(), Disjunct()
    m.off.none, m.on.low, m.on.high = pyo.Constraint(expr=m.x <= 1), Disjunct(), Disjunct()
    m.on.low.row, m.on.high.row = pyo.Constraint(expr=m.x <= 3), pyo.Constraint(expr=m.x >= 7)
    m.on.mode, m.state = Disjunction(expr=[m.on.low, m.on.high]), Disjunction(expr=[m.off, m.on])
    m.need = pyo.Constraint(expr=(4, m.x, 5))
    return {"off.none", "on.low.row", "on.high.row", "on.mode", "state", "need"}


def with_logic(m):
    m.a, m.b, m.c = pyo.BooleanVar(), pyo.BooleanVar(), pyo.BooleanVar()
    m.one, m.two = pyo.LogicalConstraint(expr=m.a.xor(m.b)), pyo.LogicalConstraint(expr=m.a | m.c)
    m.same = pyo.LogicalConstraint(expr=m.a.equivalent_to(m.b))
    return {"one", "same"}


def with_both_positive(m):
    m.first, m.second = pyo.Constraint(expr=m.x >= 1), pyo.Constraint(expr=m.y >= 2)
    return {"first", "second"}


def with_pair(m):
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    return {"pair", *with_both_positive(m)}


def with_ordered_set(m):
    m.both = pyo.SOSConstraint(rule=lambda m: [m.x, m.y], sos=1)
    return {"both", *with_both_positive(m)}


def with_catalogue(m):
    m.sizes = pyo.Set(initialize=[1.5, 2.5, 6.0])
    m.y.domain, m.need = m.sizes, pyo.Constraint(expr=(9, m.y**2, 25))
    return {"need", "y"}


def with_selection(m):
    m.need = pyo.Constraint(expr=pyo.Expr_if(m.x <= 3, m.x - 5, m.x + 5) == 4)
    return {"need"}


def with_undefined_row(m):
    m.root, m.low = pyo.Constraint(expr=pyo.log(m.y - 5) <= 9), pyo.Constraint(expr=m.y <= 4)
    return {"root", "low"}


def with_crossed_bounds(m):
    m.y.setlb(10)
    return {"y"}


def simulated(calls):
    """The box gives x y, which is at most 4 where x + y <= 4."""
    m = plane(x=(0.5, 5), y=(0.5, 5))
    m.box = pyomo_cbs.BlackBox(lambda x, y: calls.append((x, y)) or x * y)
    m.area, m.size = pyo.Constraint(expr=m.box(m.x, m.y) >= 9), pyo.Constraint(expr=m.x + m.y <= 4)
    return m
