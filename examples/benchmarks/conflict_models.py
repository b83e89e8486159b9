"""Seeded models with a planted conflict, written once for Pyomo and for SCIP, which judges.

A few statements that cannot hold together are tied into a band of rows that a planted point meets.
"""

import itertools
import math
import random
from collections.abc import Callable
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

INF = math.inf
KINDS = ("linear", "nonlinear", "integer", "disjunctive")


class Row(NamedTuple):
    lower: float
    body: Callable  # of the variables, and of a module with exp and log
    upper: float
    disjunct: int | None = None


def linear(terms):
    terms = list(terms)
    return lambda x, _: sum(a * x[i] for i, a in terms)


def total(columns):
    return linear((i, 1) for i in columns)


class Planted:
    """With `odd`, Pyomo's rows are times 1e-6 to 1e6, and its variables in units of 1e-3 to 1e3."""

    def __init__(self, kind, size, seed, odd=False):
        self.random = draw = random.Random(seed)
        self.variables, self.rows, self.disjunctions, self.implications = [], [], [], []
        self.disjuncts = 0
        plant = draw.choice(CORES[kind])
        self.family = plant.__name__
        plant(self, draw)
        self._surround(kind, size, draw)
        draw.shuffle(self.rows)
        self.units = [
            10.0 ** draw.randint(-3, 3) if odd and not whole else 1 for *_, whole in self.variables
        ]
        self.factors = [10.0 ** draw.randint(-6, 6) if odd else 1 for _ in self.rows]
        self.model = self._for_pyomo()

    def new(self, lower, upper, whole=False):
        self.variables.append((lower, upper, whole))
        return len(self.variables) - 1

    def add(self, lower, body, upper):
        self.rows.append(Row(lower, body, upper))

    def either(self, *alternatives):
        """Each is a list of linear rows. Returns the numbers of the disjuncts."""
        numbers = range(self.disjuncts, self.disjuncts + len(alternatives))
        self.disjuncts += len(alternatives)
        for number, rows in zip(numbers, alternatives, strict=True):
            self.rows += [Row(*row, number) for row in rows]
        self.disjunctions.append(numbers)
        return numbers

    def _surround(self, kind, size, draw):
        core, point = range(len(self.variables)), {}
        for _ in range(max(size * 2 // 3, 6)):
            whole = kind == "integer" and draw.random() < 0.3
            point[self.new(0, 10, whole)] = draw.randint(1, 9) if whole else draw.uniform(1, 9)
        band = list(point)
        for i in core:  # such a row leaves the core's variable its whole range
            j, upper = draw.choice(band), self.variables[i][1]
            self.add(-INF, linear([(i, 1 / upper), (j, 1)]), point[j] + 1.5)
        while len(self.rows) < size:
            first = draw.randrange(len(band) - 5)
            columns = draw.sample(band[first : first + 6], 3)
            body = linear((i, draw.choice([-1, 1]) * draw.uniform(0.5, 3)) for i in columns)
            chance = draw.random()
            if kind == "nonlinear" and chance < 0.3:
                body = lambda x, f, c=columns: x[c[0]] * x[c[1]] + f.exp(0.2 * x[c[2]])  # noqa: E731
            value, room = body(point, math), draw.uniform(0.5, 4)
            if kind == "disjunctive" and chance < 0.05:
                self.either([(-INF, body, value + room)], [(value + 2 * room, body, INF)])
            elif chance > 0.95 and kind != "integer":
                self.add(value, body, value)
            elif draw.random() < 0.5:
                self.add(-INF, body, value + room)
            else:
                self.add(value - room, body, INF)

    def _for_pyomo(self):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(len(self.variables)))
        for var, (lower, upper, whole), unit in zip(
            m.x.values(), self.variables, self.units, strict=True
        ):
            var.domain, var.bounds = (
                pyo.Integers if whole else pyo.Reals,
                (lower / unit, upper / unit),
            )
        x = [
            var if unit == 1 else unit * var
            for var, unit in zip(m.x.values(), self.units, strict=True)
        ]
        m.d, m.row = Disjunct(range(self.disjuncts)), pyo.Constraint(pyo.Any)
        for disjunct in m.d.values():
            disjunct.row = pyo.Constraint(pyo.Any)
        for k, (row, factor) in enumerate(zip(self.rows, self.factors, strict=True)):
            lower, upper = (
                None if math.isinf(end) else factor * end for end in (row.lower, row.upper)
            )
            body = row.body(x, pyo) if factor == 1 else factor * row.body(x, pyo)
            (m if row.disjunct is None else m.d[row.disjunct]).row[k] = (lower, body, upper)
        m.either = Disjunction(
            range(len(self.disjunctions)), rule=lambda m, k: [m.d[i] for i in self.disjunctions[k]]
        )
        m.logic = pyo.LogicalConstraint(range(len(self.implications)))
        for k, (a, b) in enumerate(self.implications):
            m.logic[k] = m.d[a].indicator_var.implies(m.d[b].indicator_var)
        m.cost = pyo.Objective(expr=sum(x))
        return m

    def scip_status(self, members, careful=False):
        """Of these components alone, in the units in which they were drawn."""
        import pyscipopt

        chosen = {name: [] for name in ("x", "row", "either", "logic")}
        for member in members:
            chosen[member.parent_component().local_name].append(member.index())
        scip = pyscipopt.Model()
        scip.hideOutput()
        scip.setParam("limits/time", 10)
        if careful:
            scip.setEmphasis(pyscipopt.SCIP_PARAMEMPHASIS.NUMERICS)

        class Lazy(dict):
            def __init__(self, make):
                self.make = make

            def __missing__(self, i):
                return self.setdefault(i, self.make(i))

        def variable(i):
            lower, upper, whole = self.variables[i] if i in chosen["x"] else (None, None, False)
            return scip.addVar(lb=lower, ub=upper, vtype="I" if whole else "C")

        x, on = Lazy(variable), Lazy(lambda _: scip.addVar(vtype="B"))
        for row in (self.rows[k] for k in chosen["row"]):
            for sign, limit in ((-1, row.lower), (1, row.upper)):
                if math.isfinite(limit):
                    side = sign * row.body(x, pyscipopt) <= sign * limit
                    if row.disjunct is None:
                        scip.addCons(side)
                    else:
                        scip.addConsIndicator(side, on[row.disjunct])
        for k in chosen["either"]:
            scip.addCons(pyscipopt.quicksum(on[i] for i in self.disjunctions[k]) == 1)
        for a, b in (self.implications[k] for k in chosen["logic"]):
            scip.addCons(on[a] <= on[b])
        try:
            scip.optimize()
        except Exception:  # SCIP's own errors have no class
            return "error" if careful else self.scip_status(members, careful=True)
        return scip.getStatus()

    def admits(self, changes, values):
        """Whether values, by Var, meet the changed model, in plain floats and the drawn units."""
        m = self.model
        x = [unit * values.get(v, v.lb) for v, unit in zip(m.x.values(), self.units, strict=True)]
        on = [values[disjunct.binary_indicator_var] for disjunct in m.d.values()]

        def within(lower, value, upper, change):
            moved = [change] * 2 if lower == upper else [min(change, 0), max(change, 0)]
            room = 2e-6 * max(abs(value), 1)
            return lower + moved[0] - room <= value <= upper + moved[1] + room

        for i, (lower, upper, whole) in enumerate(self.variables):
            change = changes.get(m.x[i], 0) * self.units[i]
            if not within(lower, x[i], upper, change) or (whole and x[i] % 1):
                return False
        for k, row in enumerate(self.rows):
            if row.disjunct is None or on[row.disjunct]:
                own = (m if row.disjunct is None else m.d[row.disjunct]).row[k]
                change = changes.get(own, 0) / self.factors[k]
                if not within(row.lower, row.body(x, math), row.upper, change):
                    return False
        is_chosen = all(sum(on[i] for i in numbers) == 1 for numbers in self.disjunctions)
        return is_chosen and all(on[a] <= on[b] for a, b in self.implications)


def combination(p, draw):
    """A last row contradicts a positive combination of the others."""
    columns = [p.new(-50, 50) for _ in range(draw.randint(3, 10))]
    point, summed, limit = {i: draw.uniform(-5, 5) for i in columns}, dict.fromkeys(columns, 0), 0
    for _ in range(draw.randint(2, len(columns))):
        terms, weight = (
            [(i, draw.randint(-9, 9) or 1) for i in draw.sample(columns, 3)],
            draw.randint(1, 4),
        )
        value = linear(terms)(point, math)
        p.add(-INF, linear(terms), value)
        limit += weight * value
        for i, a in terms:
            summed[i] += weight * a
    p.add(limit + draw.uniform(0.05, 3), linear(summed.items()), INF)


def yields(p, draw):
    """A chain of stages cannot meet its demand from a bounded supply."""
    most = draw.uniform(20, 90)
    last = p.new(0, most)
    for _ in range(draw.randint(2, 20)):
        share, stage = draw.uniform(0.8, 1), p.new(0, 100)
        p.add(0, linear([(stage, 1), (last, -share)]), 0)
        last, most = stage, most * share
    p.add(most * draw.uniform(1.01, 1.1), total([last]), INF)


def transport(p, draw):
    supplies = [draw.uniform(5, 20) for _ in range(draw.randint(2, 4))]
    flows = [[p.new(0, 100) for _ in range(3)] for _ in supplies]
    for supply, own in zip(supplies, flows, strict=True):
        p.add(-INF, total(own), supply)
    for own in zip(*flows, strict=True):
        p.add(sum(supplies) / 3 * draw.uniform(1.02, 1.2), total(own), INF)


def balls(p, draw):
    """Each two of three discs meet, but not all three."""
    i, j, turn = p.new(-20, 20), p.new(-20, 20), draw.uniform(0, 6)
    reach = draw.uniform(2, 6)
    for angle in (turn + 2 * math.pi * k / 3 for k in range(3)):
        a, b = reach * math.cos(angle), reach * math.sin(angle)
        limit = (draw.uniform(0.88, 0.97) * reach) ** 2
        p.add(-INF, lambda x, _, a=a, b=b: (x[i] - a) ** 2 + (x[j] - b) ** 2, limit)


def box(p, draw):
    """A box of this surface cannot have this volume."""
    i, j, k = (p.new(0.1, 20) for _ in range(3))
    side = draw.uniform(2, 6)
    p.add(-INF, lambda x, _: x[i] * x[j] + x[j] * x[k] + x[i] * x[k], 3 * side**2)
    p.add(draw.uniform(1.2, 1.6) * side**3, lambda x, _: x[i] * x[j] * x[k], INF)


def blend(p, draw):
    """No pool is cleaner than its cleanest feed."""
    a, b, quality = p.new(0, 30), p.new(0, 30), p.new(0, 10)
    low, high = draw.uniform(1, 3), draw.uniform(4, 8)
    p.add(0, lambda x, _: x[quality] * (x[a] + x[b]) - low * x[a] - high * x[b], 0)
    p.add(draw.uniform(5, 15), total([a, b]), INF)
    p.add(-INF, total([quality]), low * draw.uniform(0.7, 0.95))


def reactor(p, draw):
    """The rate that a temperature allows is too low for the conversion."""
    heat, rate, time = p.new(1, 10), p.new(0, 60), p.new(0.1, 10)
    hottest, longest = draw.uniform(3, 6), draw.uniform(1, 5)
    p.add(0, lambda x, f: x[rate] - 50 * f.exp(-8 / x[heat]), 0)
    p.add(-INF, total([heat]), hottest)
    p.add(-INF, total([time]), longest)
    needed = math.log(1 + 50 * math.exp(-8 / hottest) * longest) * draw.uniform(1.02, 1.2)
    p.add(needed, lambda x, f: f.log(1 + x[rate] * x[time]), INF)


def ring(p, draw):
    """A circle misses the square on its corner that lies inside it."""
    i, j, radius = p.new(-10, 10), p.new(-10, 10), draw.uniform(3, 8)
    p.add(radius**2, lambda x, _: x[i] ** 2 + x[j] ** 2, radius**2)
    for a, b in itertools.product((-1, 1), repeat=2):
        p.add(-INF, linear([(i, a), (j, b)]), radius * draw.uniform(0.85, 0.97))


def odd_cycle(p, draw):
    nodes = [p.new(0, 1, True) for _ in range(2 * draw.randint(1, 4) + 1)]
    for pair in zip(nodes, [*nodes[1:], nodes[0]], strict=True):
        p.add(1, total(pair), 1)


def parity(p, draw):
    a, b, c, d = (p.new(0, 20, True) for _ in range(4))
    odd, even = 2 * draw.randint(3, 9) + 1, 2 * draw.randint(3, 9)
    p.add(odd, linear([(a, 1), (b, 1), (c, 2)]), odd)
    p.add(even, linear([(a, 1), (b, 3), (d, -2)]), even)


def bins(p, draw):
    """Three items of more than half a bin each, and two bins."""
    places, sizes = (
        [[p.new(0, 1, True) for _ in range(2)] for _ in range(3)],
        [draw.uniform(5.2, 6.5) for _ in range(3)],
    )
    for own in places:
        p.add(1, total(own), INF)
    for own in zip(*places, strict=True):
        p.add(-INF, linear(zip(own, sizes, strict=True)), 10)


def batches(p, draw):
    """Whole batches make too little, or cost too much."""
    count, made, size = p.new(0, 30, True), p.new(0, 500), draw.uniform(5, 15)
    most = draw.randint(2, 12)
    p.add(-INF, linear([(made, 1), (count, -size)]), 0)
    p.add(size * (most + draw.uniform(0.1, 0.4)), total([made]), INF)
    p.add(-INF, linear([(count, 7)]), 7 * (most + draw.uniform(0.5, 0.9)))


def jobs(p, draw):
    """They cannot all be done on one machine by the deadline."""
    lengths = [draw.uniform(3, 6) for _ in range(draw.randint(2, 3))]
    starts, deadline = [p.new(0, 50) for _ in lengths], sum(lengths) * draw.uniform(0.85, 0.97)
    for start, length in zip(starts, lengths, strict=True):
        p.add(-INF, total([start]), deadline - length)
    for (i, a), (j, b) in itertools.combinations(zip(starts, lengths, strict=True), 2):
        p.either([(a, linear([(j, 1), (i, -1)]), INF)], [(b, linear([(i, 1), (j, -1)]), INF)])


def modes(p, draw):
    """The load lies between those of a unit's modes."""
    load, fuel, low = p.new(0, 100), p.new(0, 300), draw.uniform(10, 30)
    p.either([(-INF, total([load]), low)], [(2 * low, total([load]), INF), (5, total([fuel]), INF)])
    p.add(0, linear([(fuel, 1), (load, -2.5)]), 0)
    p.add(low * draw.uniform(1.1, 1.4), total([load]), INF)
    p.add(-INF, total([fuel]), 2.5 * low * draw.uniform(1.5, 1.9))


def rules(p, draw):
    """A large unit needs a large one after it, and the last has no room to be large."""
    sizes = [p.new(0, 100) for _ in range(draw.randint(2, 4))]
    large = [
        p.either(
            [(-INF, total([i]), draw.uniform(10, 20))], [(draw.uniform(40, 60), total([i]), INF)]
        )[1]
        for i in sizes
    ]
    p.implications += itertools.pairwise(large)
    p.add(draw.uniform(22, 35), total(sizes[:1]), INF)
    p.add(-INF, total(sizes[-1:]), draw.uniform(22, 35))


CORES = {
    "linear": [combination, yields, transport],
    "nonlinear": [balls, box, blend, reactor, ring],
    "integer": [odd_cycle, parity, bins, batches],
    "disjunctive": [jobs, modes, rules],
}


def reserves(periods, losses=0.0, limit=85):
    """Four rows a period. Each two of three units must give 60, so the three give at least 90.

    Returns the model, and the one conflict that it has if the middle period's limit is too low.
    """
    m, every, units, bad = pyo.ConcreteModel(), range(periods), range(3), periods // 2
    m.p = pyo.Var(every, units, bounds=(0, 100))
    m.limit = pyo.Param(every, initialize=lambda _, t: limit if t == bad else 185, mutable=True)
    m.reserve = pyo.Constraint(
        every, units, rule=lambda m, t, u: sum(m.p[t, v] for v in units if v != u) >= 60
    )
    m.export = pyo.Constraint(
        every,
        rule=lambda m, t: (
            sum(m.p[t, u] + (losses * m.p[t, u] ** 2 if losses else 0) for u in units) <= m.limit[t]
        ),
    )
    m.cost = pyo.Objective(expr=sum(m.p.values()))
    return m, [m.export[bad], *(m.reserve[bad, u] for u in units)]
