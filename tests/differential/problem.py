"""A problem in plain units, with the other units in which the solver will get it."""

import math
from typing import NamedTuple

from differential.terms import Term

INF = math.inf


class Style(NamedTuple):
    """The powers of ten between which units are drawn."""

    rows: tuple
    variables: tuple


PLAIN, ODD, WILD = Style((0, 0), (0, 0)), Style((-8, 10), (-4, 4)), Style((-9, 9), (-9, 9))


class Variable(NamedTuple):
    lower: float
    upper: float
    unit: float = 1.0  # the plain quantity is this times the solver's variable
    integer: bool = False
    sizes: tuple = ()


class Row(NamedTuple):
    lower: float
    body: Term
    upper: float
    unit: float = 1.0  # the solver's row is this times the plain one
    least_size: float = 1.0  # where its terms are smaller, a violation is measured against this


class Choice(NamedTuple):
    """The rows of one alternative must hold. A "pair" has one, whose two rows are complementary."""

    form: str  # "logic", "disjunction" or "pair"
    alternatives: list

    def cases(self):
        if self.form != "pair":
            return self.alternatives
        first, second = self.alternatives[0]
        tight = [row._replace(upper=row.lower) for row in (first, second)]
        return [[tight[0], second], [first, tight[1]]]


class Problem:
    """A family adds variables and rows, and returns an objective to minimise and its optimum.

    The optimum is INF if no point is feasible, and -INF if the objective has no bound. The solver's
    objective is sense * (unit * objective + offset), which it maximises if the sense is -1.
    """

    def __init__(self, random, style=PLAIN):
        self.random = random
        self.variables, self.rows, self.choices = [], [], []
        self.objective, self.optimum = None, None
        self.sense, self.unit, self.offset = 1, 1.0, 0.0
        self.family, self.linear = "", True
        self.duals = False  # whether to ask for them
        self.multipliers = None  # of the rows, where they are known and unique
        self.big_m, self.penalty = 10 ** random.uniform(3, 9), 10 ** random.uniform(3, 11)
        if style is PLAIN:
            self.big_m = self.penalty = 1000
        self._row_unit, self._variable_unit = map(self._units, style)

    def _units(self, powers):
        """Draws 1, or one unit for all, or a unit for each."""
        kind, shared = self.random.integers(3), 10 ** self.random.uniform(*powers)
        return lambda: (1.0, shared, 10 ** self.random.uniform(*powers))[kind]

    def whole(self, low, high, *shape):
        return self.random.integers(low, high + 1, shape).tolist()

    def pick(self, *items):
        return items[self.whole(0, len(items) - 1)]

    def direction(self, count, low=-9, high=9):
        """Whole numbers of which some, but not all, are 0."""
        while True:
            numbers = [n * (self.random.random() < 0.8) for n in self.whole(low, high, count)]
            if any(numbers):
                return numbers

    def add(self, variable):
        self.variables.append(variable)
        return Term("x", len(self.variables) - 1)

    def real(self, lower=0.0, upper=INF):
        return self.add(Variable(float(lower), float(upper), self._variable_unit()))

    def reals(self, count, lower=0.0, upper=INF):
        return [self.real(lower, upper) for _ in range(count)]

    def integers(self, count, lower=0, upper=1):
        return [self.add(Variable(lower, upper, integer=True)) for _ in range(count)]

    def row(self, lower, body, upper=INF, least_size=1.0):
        """A row for a choice; it is not added."""
        return Row(lower, body, upper, self._row_unit(), least_size)

    def between(self, lower, body, upper=INF, least_size=1.0):
        self.rows.append(self.row(lower, body, upper, least_size))

    def at_most(self, left, right, least_size=1.0):
        if not isinstance(left, Term):
            self.between(left, right, INF, least_size)
        elif not isinstance(right, Term):
            self.between(-INF, left, right, least_size)
        else:
            self.between(-INF, left - right, 0, least_size)

    def equal(self, left, right, least_size=1.0):
        body, limit = (left - right, 0) if isinstance(right, Term) else (left, right)
        self.between(limit, body, limit, least_size)

    def stated(self, value):
        """A plain objective's value as the solver would report it."""
        return self.sense * (self.unit * value + self.offset)

    def plain(self, value):
        return (self.sense * value - self.offset) / self.unit

    @property
    def tolerance(self):
        """How far a plain objective may be from the optimum. An offset adds its rounding."""
        size = max(abs(self.optimum), 1) if math.isfinite(self.optimum) else 1
        return (1e-5 if self.linear else 1e-4) * size + 1e-14 * abs(self.offset) / self.unit
