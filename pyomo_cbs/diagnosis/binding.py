"""The constraints and bounds that hold a feasible point where it is, and their prices."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.mpec import Complementarity
from scipy import sparse

from pyomo_cbs.backends.highs import LinearProblem, Rows
from pyomo_cbs.diagnosis.slopes import Slopes, terms_of
from pyomo_cbs.diagnosis.stand_ins import remembered, stand_ins
from pyomo_cbs.diagnosis.structure import Dependence, dependence
from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.model.problem import Problem, Variable
from pyomo_cbs.plugin.prices import NoPricesError, Prices, known_optimum, prices_at
from pyomo_cbs.status import Status
from pyomo_cbs.translation.translate import Translation
from pyomo_cbs.verification.multipliers import limits_at, signs_of, variable_scales
from pyomo_cbs.verification.stationarity import Stationarity

# Slacks that count as none, over a row's terms. Away from an optimum, a search stops near a limit.
_ON, _NEAR = 1e-7, 1e-4
_ROUGH = 1e-2  # of their terms; how nearly the slopes must balance for estimates of the prices


class Binding(NamedTuple):
    """A constraint or a bound that binds."""

    component: Any
    name: str
    kind: str  # "constraint" or "bound"
    side: str  # "<=", ">=" or "=="
    limit: float
    price: float | None  # d objective / d limit
    place: int  # among the rows, and then the variables


class Vicinity:
    """A model to first order at a feasible point. Its discrete variables keep their values.

    Arrays are over the rows, and then over the variables, which stand for their bounds.
    """

    def __init__(self, translation: Translation, point: Sequence[float], status: Status) -> None:
        self.translation, self.point, self._status = translation, list(map(float, point)), status
        self.count, size = len(translation.constraints), len(point)
        self.unpriced = ""  # why there are no prices
        self.is_rough = False  # whether they are estimates
        self._smooth = translation  # with no call left
        flat, optimum = translation.flat, known_optimum(translation, self.point)
        if flat and optimum and not flat.irregular:  # the search has the derivatives
            self._slopes, known = Slopes(optimum.functions), self.point
            limits, bounds, held = flat.limits, flat.bounds, np.zeros(size, bool)
        else:
            problem, known = self._algebraic()
            if problem is not translation.problem:
                self._smooth = replace(translation, problem=problem)
            self._slopes, (limits, bounds, held) = Slopes.of(problem), limits_at(problem, known)
        self.has_slopes, self._x = not self.unpriced, np.array(known, float)
        self.moves = ~held[:size]
        self._jacobian, bodies = self._rows_at(self._x), self._slopes.values(self._x)[1:]
        linear = LinearProblem(self._x, Rows(self._jacobian, *limits), bounds[0], bounds[1], held)
        with np.errstate(all="ignore"):
            self._scales = np.where(held, np.abs(self._x), variable_scales(linear, self._x, bodies))
        self.scales = self._scales[:size]
        self.lower, self.upper = np.c_[limits, bounds[:, :size]]
        self.values = np.r_[bodies, self.point]
        self.sizes = np.r_[abs(self._jacobian) @ self._scales + np.abs(bodies), self.scales]

    def _algebraic(self) -> tuple[Problem, list[float]]:
        """With no call left. One whose slopes cannot be had becomes a variable that is held."""
        problem, point = self.translation.problem, self.point
        if not problem.has_black_box:
            return problem, point
        graph, variables, calls = problem.graph.copy(), problem.variables, problem.calls
        moving = {j for j, v in enumerate(variables) if not v.discrete and v.lower < v.upper}
        try:
            given = stand_ins(graph, calls, variables, point, moving, whole=False)
        except NoPricesError as error:
            self.unpriced = str(error)
            values = remembered(graph, calls, point).tolist()
            given = {call: graph.variable(j) for j, call in enumerate(calls, len(point))}
            variables = [*variables, *(Variable("", -math.inf, math.inf, 1.0) for _ in calls)]
            point = [*point, *values]
        objective, *bodies = graph.replaced(problem.roots, given)
        rows = [replace(r, body=b) for r, b in zip(problem.constraints, bodies, strict=True)]
        return Problem(graph, variables, objective, rows, point, problem.ordered_sets), point

    def _rows_at(self, point: np.ndarray) -> Any:
        jacobian = self._slopes.jacobian(point)[1:]
        jacobian.data[~np.isfinite(jacobian.data)] = 0.0
        return jacobian

    @cached_property
    def kinds(self) -> list[type | None]:
        """Of each row's component; None in a disjunct that is off."""
        translation = self.translation
        kinds: list[type | None] = [pyo.Constraint] * self.count
        if not translation.statements:
            return kinds
        problem = self._smooth.problem
        logics = [problem.constraints[place].logic for place in translation.statements]
        guards = [logic.guard if logic else problem.graph.one for logic in logics]
        states = evaluate(problem.graph, guards, self._x.tolist())
        for (place, statement), is_on in zip(translation.statements.items(), states, strict=True):
            kinds[place] = statement.kind if is_on else None
        return kinds

    def of_kind(self, *kinds: type) -> np.ndarray:
        """Marks those rows, and all bounds of continuous variables."""
        return np.r_[np.array([kind in kinds for kind in self.kinds], bool), self.moves]

    @cached_property
    def prices(self) -> Prices | None:
        if self.translation.objective is None:
            self.unpriced = "The model has no objective."
        elif self.has_slopes and not self.moves.any():
            self.unpriced = "Every variable is discrete, so no limit has a price."
        if not self.unpriced:
            try:
                return prices_at(self._smooth, self.point, self._status)
            except NoPricesError as error:
                if self.translation.problem.has_black_box and (rough := self._rough_prices()):
                    self.is_rough = True
                    return rough
                self.unpriced = str(error)
        return None

    def _rough_prices(self) -> Prices | None:
        """A search with few calls ends near an optimum, where the slopes balance only nearly."""
        sense, count = self.translation.sense, self.count
        slopes = self._slopes.jacobian(self._x)
        if not np.isfinite(slopes.data).all():
            return None
        steps = self.scales * self.moves
        terms = terms_of(slopes, lambda step: self._slopes.jacobian(self._x + step), steps)
        near = np.where(np.r_[np.ones(count, bool), self.moves], _NEAR * self.sizes, math.inf)
        of_rows, of_bounds = np.hsplit(signs_of(self.values, self.lower, self.upper, near), [count])
        gradient, costs = (part[:1].toarray()[0] for part in (slopes, terms))
        fit = Stationarity(
            gradient, slopes[1:], lambda: terms[1:], of_rows, of_bounds, np.zeros(count)
        )

        def allowance(duals: np.ndarray) -> np.ndarray:
            return _ROUGH * (costs + np.abs(duals) @ terms[1:])

        fit.fit(allowance)
        if fit.failing(allowance).any():
            return None
        found = fit.duals, fit.reduced_costs(allowance)
        return Prices(*((sense * part + 0.0).tolist() for part in found))

    @cached_property
    def multipliers(self) -> np.ndarray:
        """In the model's own sense; 0 if there are no prices."""
        return np.concatenate(self.prices) if self.prices else np.zeros(len(self.values))

    def within(self, share: float) -> np.ndarray:
        """Marks what has a price, or a slack of at most this share of its terms."""
        slacks = np.minimum(self.values - self.lower, self.upper - self.values)
        return (slacks <= share * self.sizes) | (self.multipliers != 0) | (self.lower == self.upper)

    @cached_property
    def _active(self) -> np.ndarray:
        smooth = self.of_kind(pyo.Constraint, Complementarity)
        return np.flatnonzero(smooth & self.within(_ON if self.prices else _NEAR))

    @cached_property
    def limits(self) -> list[Binding]:
        """The dearest first, then those without a price, then those whose price is 0."""
        translation = self.translation
        components = [*translation.constraints, *translation.variables]
        names = [*translation.row_names, *translation.names]
        # Within a disjunct, the row's body has the indicator too, but with no slope.
        discrete = self._depends_on(~self.moves) if not self.moves.all() else set()
        found = []
        for place in self._active[self.of_kind(pyo.Constraint)[self._active]].tolist():
            lower, value, upper = self.lower[place], self.values[place], self.upper[place]
            price: float | None = float(self.multipliers[place])
            if not self.prices or (not price and place in discrete):
                price = None
            side = "==" if lower == upper else ">=" if value - lower <= upper - value else "<="
            kind = "constraint" if place < self.count else "bound"
            limit = float(lower if side == ">=" else upper)
            found.append(Binding(components[place], names[place], kind, side, limit, price, place))
        return sorted(found, key=lambda each: (each.price == 0, -abs(each.price or 0.0)))

    def _depends_on(self, marked: np.ndarray) -> set[int]:
        """The active rows that have one of these variables."""
        problem = self.translation.problem
        graph, rows = problem.graph, problem.constraints
        bodies = {
            place: getattr(getattr(rows[place].logic, "formula", rows[place]), "body", graph.zero)
            for place in self._active[self._active < self.count].tolist()
            if not self.multipliers[place]
        }
        found = {graph.variable(j) for j in np.flatnonzero(marked).tolist()}
        for node in graph.reachable(bodies.values()):
            if not found.isdisjoint(graph.operands[node]):
                found.add(node)
        return {place for place, body in bodies.items() if body in found}

    @cached_property
    def _normals(self) -> tuple[Any, Any]:
        """Of the rows and bounds by the continuous variables, and the sizes of their entries."""
        size, columns = len(self.point), np.flatnonzero(self.moves)
        steps = np.r_[self.scales * self.moves, np.zeros(len(self._x) - size)]
        terms = terms_of(self._jacobian, lambda step: self._rows_at(self._x + step), steps)
        bounds = sparse.eye_array(size, len(self._x))
        first, second = (sparse.vstack([m, bounds], "csr") for m in (self._jacobian, terms))
        return first[:, columns], second[:, columns]

    def _dependence(self, places: np.ndarray, count: bool) -> tuple[np.ndarray, Dependence]:
        """A row without a continuous variable takes no part."""
        normals, terms = self._normals
        places = places[(terms @ np.ones(terms.shape[1]))[places] > 0]
        return places, dependence(normals[places], terms[places], self.scales[self.moves], count)

    @cached_property
    def degenerate(self) -> set[int]:
        """What binds and depends on the rest, so that its price may hold on one side only."""
        if not self.prices:
            return set()
        places, found = self._dependence(self._active, count=False)
        return set(places[found.rows].tolist())

    @cached_property
    def structure(self) -> tuple[int, list[int]] | None:
        """The degrees of freedom, and the equalities that depend on each other."""
        if not self.has_slopes:
            return None
        equal = self.of_kind(pyo.Constraint, Complementarity) & (self.lower == self.upper)
        places, found = self._dependence(np.flatnonzero(equal), count=True)
        freedom = int(self.moves.sum()) - len(places) + found.surplus
        return freedom, places[found.rows].tolist()
