"""The optima of small linear problems, by enumeration and a simplex method that never rounds."""

import itertools
import math
from fractions import Fraction

from differential.problem import INF
from differential.terms import slopes


def optimum(problem, objective):
    """The least objective over every case of the choices and every value of the integers."""
    ranges = [
        [(n, n) for n in range(v.lower, v.upper + 1)] if v.integer else [(v.lower, v.upper)]
        for v in problem.variables
    ]
    cases = itertools.product(*(choice.cases() for choice in problem.choices))
    return min(
        solve_lp(objective, itertools.chain(problem.rows, *case), bounds)[0]
        for case, bounds in itertools.product(cases, itertools.product(*ranges))
    )


def solve_lp(objective, rows, bounds):
    """The optimum and a point that has it; or INF or -INF, and None."""
    every, costs = range(len(bounds)), slopes(objective)
    ranges = [(row.lower, slopes(row.body), row.upper) for row in rows]
    ranges += [(lower, {j: 1}, upper) for j, (lower, upper) in enumerate(bounds)]
    table = [
        [sign * body.get(j, 0) for j in every] + [sign * (Fraction(limit) - body.get(None, 0))]
        for lower, body, upper in ranges
        for sign, limit in ((-1, lower), (1, upper))
        if abs(limit) < INF
    ]
    table.append([costs[j] for j in every] + [0])
    # Each variable is the difference of two that are not negative.
    outcome = _Dictionary([_whole([-a for a in row[:-1]] + row) for row in table]).minimise()
    if outcome in (INF, -INF):
        return outcome, None
    point = [outcome.get(len(bounds) + j, 0) - outcome.get(j, 0) for j in every]
    return costs[None] + sum(costs[j] * point[j] for j in every), point


def _whole(row):
    multiple = math.lcm(*(number.denominator for number in row))
    return [number.numerator * (multiple // number.denominator) for number in row]


class _Dictionary:
    """min c x with A x <= b and x >= 0, from the rows [A, b] and a last row [c, 0].

    The entries stay whole over a common divisor. Ties go to the least index, so it cannot cycle.
    """

    def __init__(self, table):
        self.table, self.divisor = table, 1
        self.outside = list(range(len(table[0]) - 1))
        self.basis = [len(self.outside) + i for i in range(len(table) - 1)]

    def minimise(self):
        """The values of the basic variables at an optimum; or INF or -INF."""
        table, rows = self.table, range(len(self.basis))
        while short := [i for i in rows if table[i][-1] < 0]:
            row = min(short, key=self.basis.__getitem__)
            if (column := self._first_negative(table[row])) is None:
                return INF
            self._pivot(row, column)
        while (column := self._first_negative(table[-1])) is not None:
            ratios = [
                (Fraction(table[i][-1], table[i][column]), self.basis[i], i)
                for i in rows
                if table[i][column] > 0
            ]
            if not ratios:
                return -INF
            self._pivot(min(ratios)[-1], column)
        return {self.basis[i]: Fraction(table[i][-1], self.divisor) for i in rows}

    def _first_negative(self, row):
        columns = (j for j in range(len(self.outside)) if row[j] < 0)
        return min(columns, key=self.outside.__getitem__, default=None)

    def _pivot(self, row, column):
        chosen = self.table[row]
        pivot, sign = chosen[column], 1 if chosen[column] > 0 else -1
        divisor = sign * self.divisor
        for i, old in enumerate(self.table):
            factor = old[column]
            if i == row:
                new = [sign * a for a in old]
            else:
                new = [
                    (a * pivot - factor * b) // divisor for a, b in zip(old, chosen, strict=True)
                ]
            new[column] = divisor if i == row else -sign * factor
            self.table[i] = new
        self.divisor = abs(pivot)
        self.basis[row], self.outside[column] = self.outside[column], self.basis[row]
