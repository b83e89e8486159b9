"""Derivatives of an optimum by the model's data, from its conditions of optimality.

With K for their Jacobian in the variables and multipliers, and R for that in the data, the optimum
moves by -K^-1 R (Fiacco's theorem). K may be singular, and a row may be at its limit with no
price. A derivative is given only if it is the same whatever those leave open.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_cbs.diagnosis.binding import Vicinity
from pyomo_cbs.diagnosis.parametric import NoDerivativeError, Parametric, switches
from pyomo_cbs.diagnosis.singular import NOISE, Factor, even_units, rescaled
from pyomo_cbs.diagnosis.slopes import Slopes, terms_of
from pyomo_cbs.diagnosis.structure import dependence
from pyomo_cbs.model.derivatives import Differentiator
from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.model.graph import Node
from pyomo_cbs.model.names import listed

_ROUNDS, _FULL_STEPS = 60, 12  # of Newton's method
_SETTLED = 1e-9  # a step over the variables' scales, after which no other is needed
_ROUGH = 1e-5  # one that leaves the objective's derivatives known, as at the minimum of x**4
_ZERO = 1e-10  # a slack or a price over its terms, at a point that has settled
_TIE = 1e-7  # the distance from a kink that counts as none
_PROBES = 3
_KEPT = 64  # solutions


class _Form(NamedTuple):
    """Linear functions as rows, with the sizes of their entries, in the units of K."""

    slopes: Any
    terms: Any

    def feels(self, vectors: np.ndarray, size: float = 1.0) -> np.ndarray:
        """Whether each changes along a vector by more than noise of this size explains."""
        changes = np.abs(self.slopes @ vectors.reshape(len(vectors), -1)).max(axis=1)
        return changes > NOISE * size * (self.terms @ np.ones(len(vectors)))


class _System:
    """K and R at a point, with the `firm` rows as equalities. K is over x, then -multipliers."""

    def __init__(
        self, slopes: Slopes, model: Parametric, point: np.ndarray, duals: np.ndarray, firm: Any
    ) -> None:
        self.point, self.duals, self.firm = point, duals, firm
        size, scales, weights = model.size, model.scales, np.r_[1.0, -duals]
        self.bodies, jacobian = slopes.values(point)[1:], slopes.jacobian(point)
        hessian = slopes.hessian(point, weights, scales)
        if not (np.isfinite(jacobian.data).all() and np.isfinite(hessian.data).all()):
            raise NoDerivativeError("The model is not smooth at the point.")
        terms = terms_of(jacobian, lambda step: slopes.jacobian(point + step), scales)
        count = len(point)

        def beside(step: np.ndarray) -> Any:
            return slopes.hessian(point + step[:count], weights + step[count:], scales)

        bends = terms_of(hessian, beside, np.r_[scales, np.abs(weights)])
        self.gradient = weights @ jacobian  # of the Lagrangian
        self.forces = (np.abs(weights) @ terms)[:size]
        self.normals, self.terms = jacobian[1:], terms[1:]
        self.sizes = self.terms[:, :size] @ scales[:size]
        cost = self.forces @ scales[:size] / max(size, 1) or 1.0
        guess = np.r_[scales[:size], cost / np.where(self.sizes, self.sizes, 1.0)[firm]] / cost**0.5
        whole, pattern = (
            sparse.block_array([[h[:size], j[firm][:, :size].T], [j[firm], None]], format="csr")
            for h, j in ((hessian, self.normals), (bends, self.terms))
        )
        own = np.r_[:size, count : whole.shape[1]]
        self.units = even_units(pattern[:, own], guess)
        self.factor = Factor(rescaled(whole[:, own], self.units, self.units))
        # Where every price is 0, the forces are only rounding.
        least = 1e-4 * np.mean(self.forces * self.units[:size]) if size else 0.0
        self.forces = np.maximum(self.forces, least / self.units[:size])
        data = np.ones(count - size)
        self.by_data = _Form(
            *(rescaled(m[:, size:count].T, data, self.units) for m in (whole, pattern))
        )

    def newton_step(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """In the variables and in the multipliers."""
        residual = np.r_[self.gradient[:size], self.bodies[self.firm]]
        step, change = self.units * self.factor.solve(-self.units * residual), 0 * self.duals
        change[self.firm] = -step[size:]
        return step[:size], change

    def shares(self, duals: np.ndarray) -> np.ndarray:
        """For each row, its largest part in the balance of forces on a variable."""
        size = len(self.forces)
        parts = rescaled(self.terms[:, :size], duals, 1 / np.where(self.forces, self.forces, 1.0))
        return abs(parts).max(axis=1).toarray().ravel() if min(parts.shape) else 0 * duals


class _Moving(NamedTuple):
    """Functions of the variables and the data. `inner` is in the unknowns of K."""

    inner: _Form
    outer: _Form


class Sensitivity:
    def __init__(self, vicinity: Vicinity, data: Sequence[tuple[Any, float]]) -> None:
        self._model = model = Parametric(vicinity, data)
        self._sense = vicinity.translation.sense
        self._slopes = model.slopes
        self._equal = np.array([row.is_equality for row in model.rows], bool)
        self._differentiator = Differentiator(model.graph, range(len(model.point)))
        self._system, self._is_settled = self._settled()
        system, self._point = self._system, self._system.point.tolist()
        # What is at its limit with no price binds on one side of a change only.
        slack = _ZERO if self._is_settled else _TIE
        self._weak = np.flatnonzero(~system.firm & (system.bodies <= slack * system.sizes))
        self._binding = np.r_[np.flatnonzero(system.firm), self._weak]
        self._null = system.factor.null_vectors(_PROBES)
        self._gradients: dict[Node, tuple[_Moving, _Moving | None, bool]] = {}
        self._adjoints: dict[Node, np.ndarray] = {}
        self._moves: dict[int, np.ndarray] = {}
        self._last: int | None = None

    def _settled(self) -> tuple[_System, bool]:
        """A search leaves a row that only just binds with a small slack and a small price.

        Newton's method takes the point to where one of them, or both, is 0. False if it crawls.
        """
        model, size = self._model, self._model.size
        point, duals = np.array(model.point), np.array([row.multiplier for row in model.rows])
        model.confirm(self._slopes.values(point)[1:])
        system = _System(self._slopes, model, point, duals, self._equal | (duals > 0))
        full_steps, length = 0, np.inf
        for _ in range(_ROUNDS):
            step, change = system.newton_step(size)
            # A row that is in the way stops the step, and binds from then on.
            falls = -(system.normals[:, :size] @ step)
            crossed = ~system.firm & (falls - system.bodies > _ZERO * system.sizes)
            reach = np.where(crossed, system.bodies.clip(0) / np.where(falls > 0, falls, 1), np.inf)
            share = min(reach.min(initial=1.0), 1.0)
            point, duals = system.point.copy(), system.duals + share * change
            point[:size] += share * step
            full_steps += share == 1
            if full_steps > _FULL_STEPS or not np.isfinite(self._slopes.values(point)).all():
                break
            priced = (duals > 0) & (system.shares(duals) > _ZERO)
            firm = self._equal | (priced if share == 1 else system.firm) | (reach <= 2 * share)
            length = np.r_[np.abs(step) / model.scales[:size], system.shares(change), 0].max()
            if length <= _SETTLED and (firm == system.firm).all():
                system.bodies = self._slopes.values(point)[1:]
                return system, True
            system = _System(self._slopes, model, point, duals * firm, firm)
        if not length <= _ROUGH:
            raise NoDerivativeError(
                "Newton's method finds no exact optimum beside the point, so the optimum is "
                "degenerate or the search has stopped short of it."
            )
        return system, False

    def derivative(self, of: Any, by: Any) -> float:
        model, system = self._model, self._system
        column, node = model.columns[id(by)], model.node(of)
        if self._tilts[column] or self._strains[column]:
            raise self._one_sided(by, column)
        if self._leaves_kink[column]:
            raise NoDerivativeError(
                f"The model has a kink or a jump at the point, which '{by.name}' moves."
            )
        if node == model.objective:
            return float(self._sense * system.gradient[model.size + column]) + 0.0
        function, ties, is_isolated = self._gradient(node)
        if function.inner.terms.nnz:
            if not is_isolated:
                raise NoDerivativeError(
                    f"The optimum is not isolated: to second order, {_named(of)} can change "
                    "at no cost, so it has no derivative."
                )
            if self._stirs_weak[column]:
                self._refuse_if_felt(function, by, column)
        if ties and self._changes(ties, column).any():
            raise NoDerivativeError(f"At the point, {_named(of)} has a kink or a jump.")
        # One solve serves all the data for this function, or all functions for this datum.
        is_forward = node not in self._adjoints and (column in self._moves or column == self._last)
        self._last = column
        if is_forward:
            return float(self._rates(function, column)[0]) + 0.0
        if node not in self._adjoints:
            _keep(self._adjoints, node, self._by_all_data(function, np.ones(1))[0])
        return float(self._adjoints[node][column]) + 0.0

    def _functions(self, slopes: Any, terms: Any) -> _Moving:
        size, units = self._model.size, self._system.units
        widen = sparse.eye_array(size, len(units), format="csr") @ sparse.diags_array(units)
        inner = _Form(slopes[:, :size] @ widen, terms[:, :size] @ widen)
        return _Moving(inner, _Form(slopes[:, size:], terms[:, size:]))

    def _slopes_of(self, nodes: Sequence[Node]) -> Any:
        gradients = list(map(self._differentiator.gradient, nodes))
        roots = [node for gradient in gradients for node in gradient.values()]
        entries = np.array(evaluate(self._model.graph, roots, self._point), float)
        columns = np.array([j for gradient in gradients for j in gradient], int)
        starts = np.cumsum([0, *map(len, gradients)])
        return sparse.csr_array((entries, columns, starts), (len(nodes), len(self._model.point)))

    def _ties(self, edges: Sequence[Node]) -> _Moving | None:
        """Those of the edges that the point lies on."""
        if not edges:
            return None
        slopes = self._slopes_of(edges)
        sizes = abs(slopes) @ self._model.scales
        distances = np.abs(evaluate(self._model.graph, edges, self._point))
        slopes = slopes[(distances <= _TIE * sizes) & (sizes > 0)]
        return self._functions(slopes, abs(slopes)) if slopes.shape[0] else None

    def _gradient(self, node: Node) -> tuple[_Moving, _Moving | None, bool]:
        """With the kinks that it lies on, and whether it is the same at all optima nearby."""
        if node not in self._gradients:
            model = self._model
            if (strays := model.graph.support([node]))[-1:] >= [len(model.point)]:
                name = model.variables[strays[-1]].name
                raise NoDerivativeError(f"'{name}' is in no active constraint or objective.")
            roots = model.algebraic([node], whole=False)
            slopes = self._slopes_of(roots)
            if not np.isfinite([*slopes.data, *evaluate(model.graph, roots, model.point)]).all():
                raise NoDerivativeError("The expression has no value, or no slope, at the point.")
            ties = self._ties(switches(model.graph, roots, model.point))
            function = self._functions(slopes, abs(slopes))
            is_fixed = not function.inner.terms.nnz
            is_isolated = is_fixed or (self._is_settled and not function.inner.feels(self._null)[0])
            _keep(self._gradients, node, (function, ties, is_isolated))
        return self._gradients[node]

    def _move(self, column: int) -> np.ndarray:
        if column not in self._moves:
            right = self._system.by_data.slopes[[column]].toarray()[0]
            _keep(self._moves, column, self._system.factor.solve(-right))
        return self._moves[column]

    def _rates(self, functions: _Moving, column: int) -> np.ndarray:
        direct = functions.outer.slopes[:, [column]].toarray()[:, 0]
        return functions.inner.slopes @ self._move(column) + direct

    def _changes(self, functions: _Moving, column: int) -> np.ndarray:
        move = np.abs(self._move(column))
        sizes = functions.inner.terms @ np.full(len(move), move.max(initial=0.0))
        sizes += functions.outer.terms[:, [column]].toarray()[:, 0]
        return np.abs(self._rates(functions, column)) > NOISE * sizes

    def _by_all_data(self, functions: _Moving, weights: np.ndarray) -> tuple[np.ndarray, Any]:
        """The derivatives of a weighted sum, and whether each is more than noise."""
        by_data = self._system.by_data
        adjoint = self._system.factor.solve(weights @ functions.inner.slopes)
        rates = weights @ functions.outer.slopes - by_data.slopes @ adjoint
        sizes = by_data.terms @ np.full(len(adjoint), np.abs(adjoint).max(initial=0.0))
        return rates, np.abs(rates) > NOISE * (sizes + np.abs(weights) @ functions.outer.terms)

    def _blend(self, functions: _Moving) -> np.ndarray:
        """Weights by which no function is drowned, and no two cancel."""
        sizes = functions.inner.terms.sum(axis=1)
        sizes = np.where(sizes > 0, sizes, functions.outer.terms.sum(axis=1))
        return np.random.default_rng(0).uniform(1, 2, len(sizes)) / np.where(sizes, sizes, 1.0)

    def _stirred_by_data(self, functions: _Moving | None) -> np.ndarray:
        if functions is None:
            return np.zeros(len(self._model.columns), bool)
        return self._by_all_data(functions, self._blend(functions))[1]

    @cached_property
    def _weak_rows(self) -> _Moving:
        return self._functions(self._system.normals[self._weak], self._system.terms[self._weak])

    @cached_property
    def _stirs_weak(self) -> np.ndarray:
        return self._stirred_by_data(self._weak_rows if len(self._weak) else None)

    @cached_property
    def _leaves_kink(self) -> np.ndarray:
        return self._stirred_by_data(self._ties(self._model.edges(self._binding)))

    @cached_property
    def _tilts(self) -> np.ndarray:
        """For each datum, whether its effect differs among optima or multipliers that are equal."""
        if not len(self._null):
            return np.zeros(len(self._model.columns), bool)
        return self._system.by_data.feels(self._null)

    @cached_property
    def _dependent(self) -> tuple[np.ndarray, _Form, np.ndarray]:
        """The rows at their limits that depend on each other, their slopes, and their weights."""
        system, size = self._system, self._model.size
        rows = self._binding
        normals, terms = system.normals[rows], system.terms[rows]
        found = dependence(normals[:, :size], terms[:, :size], self._model.scales[:size])
        ones, units = np.ones(len(self._model.columns)), found.units[found.rows]
        form = _Form(*(rescaled(m[found.rows][:, size:].T, ones, units) for m in (normals, terms)))
        return rows[found.rows], form, found.weights[found.rows]

    @cached_property
    def _strains(self) -> np.ndarray:
        """For each datum, whether it moves rows apart that can all bind only as they stand."""
        if not (len(self._weak) and len(self._dependent[0])):
            return np.zeros(len(self._model.columns), bool)
        return self._dependent[1].feels(self._dependent[2])

    def _one_sided(self, by: Any, column: int) -> NoDerivativeError:
        rows, form, weights = self._dependent
        if not (len(rows) and form.feels(weights)[column]):
            return NoDerivativeError(
                f"The optimum is not isolated, and '{by.name}' favours other optima as it rises "
                "than as it falls, so there is no derivative."
            )
        order = np.argsort(form.terms[[column]].toarray()[0] == 0, kind="stable")
        return NoDerivativeError(
            f"The active set is degenerate: {self._names(rows[order])} cannot go on binding "
            f"as '{by.name}' changes, so a derivative would hold on one side only."
        )

    def _refuse_if_felt(self, function: _Moving, by: Any, column: int) -> None:
        """Raises if the datum gives a weak row a price, by which the function then changes."""
        weak, factor = self._weak_rows, self._system.factor
        stirred = first = self._changes(weak, column)
        while stirred.any():
            response = factor.solve((self._blend(weak) * stirred) @ weak.inner.slopes)
            size = np.abs(response).max()
            if function.inner.feels(response, size)[0]:
                raise NoDerivativeError(
                    f"The active set is degenerate: as '{by.name}' changes, "
                    f"{self._names(self._weak[first])} would bind on one side and not on the "
                    "other, so a derivative would hold on one side only."
                )
            more = weak.inner.feels(response, size) & ~stirred
            if not more.any():
                return
            stirred = stirred | more

    def _names(self, rows: np.ndarray) -> str:
        return listed(list(dict.fromkeys(self._model.rows[row].name for row in rows)))


def _keep(known: dict[int, Any], key: int, value: Any) -> None:
    if len(known) >= _KEPT:
        del known[next(iter(known))]
    known[key] = value


def _named(item: Any) -> str:
    return f"'{item.name}'" if hasattr(item, "parent_block") else "the expression"
