"""By how much an expression may miss its limits.

Unless the user sets a tolerance, an expression is judged against its own terms at the point:
relatively where they are below 1, and never more closely than rounding allows.
"""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.formulas import Relation
from pyomo_cbs.model.problem import Constraint, Problem, UnsupportedModelError
from pyomo_cbs.verification.arithmetic import Value, difference
from pyomo_cbs.verification.evaluator import Evaluator, real
from pyomo_cbs.verification.linearisation import linearise

if TYPE_CHECKING:
    from pyomo_cbs.model.flat.problem import FlatProblem

RELATIVE = 1e-6
# Of a row's terms. No floats need come nearer than one ulp, and an ill-conditioned system of rows
# is solved only to some dozens.
_ROUNDING = 3e-14
_DATA_ROUNDING = 4e-16  # of its constants, which include a big-M
_SMALL = 1e-2
_LEAST_CONSTANT = 1e-9  # of a row's coefficients; a smaller one may be a rounded zero
_OF_CONSTANT = 1e-3  # the most of a row's constant that rounding may excuse
_UNDERFLOW = 1e-300  # smaller terms may have lost their digits in floats
NOTHING = 1e-100  # so that x can stand for 0 in x * log(x)


class Limited(NamedTuple):
    """lower <= value <= upper, as a point has to meet it."""

    value: Value
    lower: float
    upper: float


class Miss(NamedTuple):
    """An undefined value is missed by infinity."""

    amount: float
    allowed: float
    share: float = 0.0  # the amount over the size of the continuous terms, roughly
    parts: tuple[Limited, ...] = ()  # of a statement, those by which it comes nearest to holding

    @property
    def is_fault(self) -> bool:
        return self.amount > self.allowed

    @property
    def severity(self) -> tuple[bool, float]:
        """Orders misses of any units."""
        return self.is_fault, self.amount / max(self.allowed, NOTHING)


def worst_of(misses: Sequence[Miss]) -> Miss:
    """The miss of statements that must all hold."""
    parts = tuple(part for miss in misses for part in miss.parts)
    return max(misses, key=lambda miss: miss.severity)._replace(parts=parts)


class Judge:
    """At one point. A tolerance that is not `relative` is an absolute amount.

    A miss of up to `overlooked` counts as none, however small the terms are.
    """

    def __init__(self, evaluator: Evaluator, relative: bool, overlooked: float) -> None:
        self.evaluator, self._relative, self._overlooked = evaluator, relative, overlooked
        self.noisy = False  # whether rounding in floats has mattered

    def miss(
        self, expression: Any, lower: float, upper: float, tolerance: float, minus: Any = None
    ) -> Miss:
        """Of lower <= expression - minus <= upper."""

        def by(evaluate: Callable[[Any], Value]) -> Value:
            value = evaluate(expression)
            return value if minus is None else difference(value, evaluate(minus))

        value = by(self.evaluator.rounded)
        if not self._overlooked and value.terms is not None and value.terms < _UNDERFLOW:
            precise = by(self.evaluator.precise)
            beyond = max(lower - precise.number, precise.number - upper)
            if self._relative and _UNDERFLOW > beyond > RELATIVE * precise.terms:
                return Miss(_UNDERFLOW, 0.0, 1.0, (Limited(value, lower, upper),))
        found = self._measure(value, lower, upper, tolerance, real(value.error))
        if found is None:
            rough, value = _excess(value, lower, upper), by(self.evaluator.precise)
            found = self._measure(value, lower, upper, tolerance, 0.0)
            assert found is not None
            self.noisy |= not abs(_excess(value, lower, upper) - rough) <= found[1]
        amount, allowed, size = found
        if value.terms is None:
            return Miss(amount, allowed, math.inf if amount > allowed else 0.0)
        share = amount and (amount / size if size else math.inf)
        return Miss(amount, allowed, share, (Limited(value, lower, upper),))

    def _measure(
        self, value: Value, lower: float, upper: float, tolerance: float, error: float
    ) -> tuple[float, float, float] | None:
        """The amount, what is allowed, and the size; None if the error could change the verdict."""
        excess = _excess(value, lower, upper)
        if excess == math.inf:
            return excess, tolerance, 0.0
        if excess + error <= self._overlooked:
            return 0.0, tolerance, 0.0
        amount, terms = max(excess, 0.0), real(value.terms or 0.0)
        allowed = min(tolerance, RELATIVE * terms) if self._relative else tolerance
        if excess + error <= allowed:
            return amount, allowed, terms
        limit = lower if lower - value.number > value.number - upper else upper
        if excess - error > tolerance + _ROUNDING * (value.reach + abs(limit)):
            return amount, tolerance, max(terms, real(value.reach))

        _, sensitivity, constants = linearise(value)
        of_data = _DATA_ROUNDING * (sum(map(abs, constants)) + abs(limit))
        if not error <= max(allowed, _ROUNDING * terms + of_data):
            return None  # then the gradient may be noise too
        size = max(terms, sensitivity)
        if not self._relative:
            return amount, tolerance, size
        if value.terms is None:  # the least term, as the largest may be a big-M
            allowed = max(min(tolerance, RELATIVE * min(map(abs, constants), default=0.0)), of_data)
        else:
            rounding = _ROUNDING * size
            # Or else x - y >= 1 and y >= x would both hold, far enough out.
            if (constant := abs(sum(constants) - limit)) > of_data / _OF_CONSTANT:
                last_bit = _DATA_ROUNDING * size if lower == upper else 0.0
                rounding = min(rounding, max(_OF_CONSTANT * constant, last_bit))
            allowed = max(min(tolerance, RELATIVE * size), rounding + of_data, self._overlooked)
        return None if abs(excess - allowed) < error else (amount, allowed, size)


def _excess(value: Value, lower: float, upper: float) -> float:
    """How far a value lies beyond its limits; negative within them."""
    number = value.number
    if not math.isfinite(real(number)):
        return math.inf
    return real(max(lower - number, number - upper))


def small_constant(problem: Problem, row: Constraint) -> float:
    """The size of a small limit or constant, as in `x - y >= 1e-9`, which is meant; or else 1."""
    stated = row if row.logic is None else row.logic.formula
    if not isinstance(stated, Constraint | Relation):
        return 1.0
    offset, linear, others = problem.graph.split_linear(stated.body)
    lower, upper = stated.lower, stated.upper
    sizes = map(abs, (lower, upper, lower - offset, upper - offset))
    least = min((size for size in sizes if size > 1e-13 * abs(offset)), default=1.0)
    if least >= _SMALL:
        return 1.0
    largest = max(map(abs, [*linear.values(), *others.values()]), default=0.0)
    return min(max(least, _LEAST_CONSTANT * largest), 1.0)


def small_constants(problem: "FlatProblem") -> np.ndarray:
    """The same for all rows at once."""
    terms, limits = problem.terms, problem.limits
    offsets, largest = terms.offsets[1:], np.zeros(len(terms.offsets))
    sizes = np.abs(np.concatenate([limits, limits - offsets]))
    least = np.where(sizes > 1e-13 * np.abs(offsets), sizes, math.inf).min(axis=0)
    for entries in (terms.linear, terms.nonlinear):
        np.maximum.at(largest, entries.rows, np.abs(entries.weights))
    return np.where(least >= _SMALL, 1.0, np.clip(_LEAST_CONSTANT * largest[1:], least, 1.0))


def scaling_factors(model: Any, components: Sequence[Any]) -> dict[int, float]:
    """By the number of the row. As in Pyomo, an outer block's Suffix wins over an inner one's."""
    suffixes = [s for s in model.component_objects(pyo.Suffix, active=True) if _is_scaling(s)]
    factors: dict[int, float] = {}
    for number, row in enumerate(paced(components) if suffixes else ()):
        keys = [row, row.parent_component()] if hasattr(row, "parent_component") else []
        given = next((s[key] for s in suffixes for key in keys if key in s), 1.0)
        try:
            factor = abs(float(pyo.value(given)))
        except (TypeError, ValueError):
            factor = math.nan
        if not 0 < factor < math.inf:
            raise UnsupportedModelError(
                f"The scaling_factor of '{row.name}' is {given!r}; give it a number other than 0."
            )
        factors[number] = factor
    return factors


def _is_scaling(suffix: Any) -> bool:
    return suffix.local_name == "scaling_factor" and len(suffix) > 0
