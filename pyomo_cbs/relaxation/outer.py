"""The outer approximation of a problem: a MILP for any box, with tangents that are kept."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_cbs.backends.highs import LinearProblem, Rows, stack
from pyomo_cbs.codegen.program import PointRunner, Program
from pyomo_cbs.intervals.contractor import Contractor
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Problem
from pyomo_cbs.relaxation.columns import ONE
from pyomo_cbs.relaxation.estimators import FunctionTerms, Products
from pyomo_cbs.relaxation.lifting import Lifting
from pyomo_cbs.relaxation.perspective import switches
from pyomo_cbs.startup import collector_paused

_FIRST_TANGENTS = 3000  # at most, spread over the terms' ranges
_TANGENTS_A_TERM = 12  # are kept on average, beyond the first ones
_GAP = 1e-7  # a term that is estimated this closely, relatively, gets no further tangent
_REACH = 1e3  # over which the first tangents are spread where a bound is missing
_NO_BOUND = 1e15


class OuterApproximation:
    """Its columns are those of a `Lifting`, so the first are the problem's variables."""

    @collector_paused()
    def __init__(self, problem: Problem, contractor: Contractor) -> None:
        self._contractor, network = contractor, contractor.network
        least, most = contractor.root_hulls()
        slot_of, whole = network.slot_of, network.slots["integral"]

        def hull(node: int) -> tuple[float, float]:
            slot = slot_of.get(node)
            return (-math.inf, math.inf) if slot is None else (least.item(slot), most.item(slot))

        lifting = Lifting(problem, hull, lambda node: node in slot_of and whole[slot_of[node]])
        self._lifting, self.variables, self.size = lifting, len(problem.variables), lifting.size
        self.rows, self.integer = lifting.matrix(), np.array(lifting.integer, bool)
        self.lower, self.upper = np.array(lifting.lower, float), np.array(lifting.upper, float)
        self.costs, self.offset = np.zeros(self.size), lifting.objective[ONE]
        for column, cost in lifting.objective.items():
            if column != ONE:
                self.costs[column] = cost
        sides = lifting.sides()
        binaries = switches(self.rows, self.lower, self.upper, self.integer)
        self.products = Products(lifting, *sides)
        self.functions = FunctionTerms(lifting, *sides, binaries)
        sources = [(slot_of[n], *a) for n, a in lifting.sources.items() if n in slot_of]
        self._sources = np.array(sources, float).reshape(-1, 4).T
        reciprocals = [(slot_of[n], c) for n, c in lifting.reciprocals.items() if n in slot_of]
        self._reciprocals = np.array(reciprocals, np.int64).reshape(-1, 2).T
        self._tangents, self._terms = self.rows.select(np.zeros(0, int)), np.zeros(0, np.int64)
        self._spread_tangents()
        self._lasting = len(self._terms)

    @cached_property
    def is_convex(self) -> bool:
        """Whether tangents alone make the MILP as exact as one likes."""
        return not (
            self.products.inexact(self.lower, self.upper).any() or self.functions.nonconvex.any()
        )

    def _spread_tangents(self) -> None:
        terms = self.functions.has_tangents
        if not terms.any():
            return
        least = np.where(np.isinf(self.lower), np.minimum(self.upper, 0) - _REACH, self.lower)
        most = np.minimum(self.upper, np.maximum(least, 0) + _REACH * np.maximum(abs(least), 1))
        count = int(np.clip(_FIRST_TANGENTS // terms.sum(), 2, 9))
        # Over several decades, even steps would leave the lower ones without a tangent.
        decades = (least > 0) & (most > 20 * least)
        for share in np.linspace(0, 1, count):
            even, geometric = least + share * (most - least), least * (most / least) ** share
            point = np.where(decades, geometric, even)
            point[self.functions.switches] = 1.0
            self._keep(point, terms)

    @cached_property
    def _runner(self) -> tuple[PointRunner, np.ndarray, np.ndarray]:
        lifting, graph = self._lifting, self._lifting.graph
        nodes = {c: graph.make(Op.DIVIDE, graph.one, n) for n, c in lifting.reciprocals.items()}
        for node, (column, factor, constant) in lifting.sources.items():
            nodes[column] = graph.scale(1 / factor, node, -constant / factor)
        point = np.zeros(self.variables)
        runner = PointRunner(Program(graph, list(nodes.values())), point, lambda: False, False)
        return runner, point, np.array(list(nodes), np.int64)

    def lift(self, point: np.ndarray) -> np.ndarray:
        """The columns' values at a point of the problem, as far as the terms read them."""
        runner, inputs, columns = self._runner
        lifted = np.zeros(self.size)
        lifted[: self.variables] = inputs[:] = point
        lifted[columns] = runner.run()
        return np.nan_to_num(lifted, posinf=0.0, neginf=0.0)

    def add_tangents(self, point: np.ndarray) -> Rows:
        """Keep tangents at a point of the columns, for the terms that need one there."""
        return self._keep(np.clip(point, self.lower, self.upper), self.functions.has_tangents)

    def _keep(self, point: np.ndarray, wanted: np.ndarray) -> Rows:
        functions, kept = self.functions, self._tangents
        if not wanted.any():
            return kept.select(np.zeros(0, int))
        values = functions.envelope(point)
        # A term may be another's argument, so each row reads the point but for its own term.
        own = (values - point[functions.w])[self._terms]
        activity = kept.matrix @ point + own
        gaps = np.full(len(values), math.inf)
        np.minimum.at(gaps, self._terms, np.minimum(activity - kept.lower, kept.upper - activity))
        rows, terms = functions.tangents(point, wanted & (gaps > _GAP * np.maximum(abs(values), 1)))
        self._tangents, self._terms = stack([kept, rows]), np.r_[self._terms, terms]
        return rows

    def trim(self) -> None:
        """Drop the oldest tangents if there are too many."""
        room = self._lasting + max(_TANGENTS_A_TERM * int(self.functions.has_tangents.sum()), 500)
        if (excess := len(self._terms) - room) > 0:
            kept = np.ones(len(self._terms), bool)
            kept[self._lasting : self._lasting + excess] = False
            self._tangents, self._terms = self._tangents.select(kept), self._terms[kept]

    def drop_slack_tangents(self, point: np.ndarray) -> None:
        """Of the tangents so far, keep for good only the first ones and those tight at a point."""
        kept = self._tangents
        activity = kept.matrix @ point
        chosen = np.minimum(activity - kept.lower, kept.upper - activity) < 1e-7 * (
            1 + abs(activity)
        )
        chosen[: self._lasting] = True
        self._tangents, self._terms = kept.select(chosen), self._terms[chosen]
        self._lasting = len(self._terms)

    def _box(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        least, most = self._contractor.hulls()
        lower = np.r_[lower, self.lower[self.variables :]]
        upper = np.r_[upper, self.upper[self.variables :]]
        slots, columns = self._sources[:2].astype(np.int64)
        ends = (np.array([least[slots], most[slots]]) - self._sources[3]) / self._sources[2]
        np.fmax.at(lower, columns, ends.min(axis=0))
        np.fmin.at(upper, columns, ends.max(axis=0))
        slots, columns = self._reciprocals
        apart = (least[slots] > 0) | (most[slots] < 0)
        np.fmax.at(lower, columns[apart], 1 / most[slots[apart]])
        np.fmin.at(upper, columns[apart], 1 / least[slots[apart]])
        lower[lower < -_NO_BOUND], upper[upper > _NO_BOUND] = -math.inf, math.inf
        # Outward rounding leaves a sliver round a value that is fixed.
        sliver = upper - lower <= 1e-11 * np.maximum(np.abs(lower), 1e-3)
        sliver &= np.isfinite(lower)
        middle = (lower + upper) / 2
        return np.where(sliver, middle, lower), np.where(sliver, middle, upper)

    def milp(
        self,
        lower: np.ndarray,
        upper: np.ndarray,
        reference: np.ndarray | None = None,
        linearise_all: bool = False,
    ) -> LinearProblem:
        """For the box that the contractor has just contracted. It is a relaxation, unless there is
        a `reference` point of the problem: terms without estimators are then linearised there, and
        with `linearise_all` so is each nonconvex one.
        """
        lower, upper = self._box(lower, upper)
        products, functions, blocks = self.products, self.functions, [self.rows]
        flat_products, flat = np.zeros(len(products.w), bool), np.zeros(len(functions.w), bool)
        if reference is not None and not self.is_convex:
            at = np.clip(self.lift(reference), lower, upper)
            wanted = functions.inexact(lower, upper)
            if linearise_all:
                flat_products = products.inexact(lower, upper)
                blocks.append(products.linearised(at, flat_products))
            else:
                wanted &= (functions.curvature == 0) | ~functions.univariate
            rows, flat = functions.linearised(at, wanted)
            blocks.append(rows)
        if len(products.w):
            blocks.append(products.mccormick(lower, upper, ~flat_products))
        if len(functions.w):
            fixed = (functions.arguments @ (lower < upper) == 0) & (lower < upper)[functions.w]
            values = functions.values(lower)
            fixed &= np.abs(values) < _NO_BOUND
            lower[functions.w[fixed]] = upper[functions.w[fixed]] = values[fixed]
            estimated = ~flat & (lower < upper)[functions.w]
            blocks.append(functions.secants(lower, upper, estimated))
            blocks.append(self._tangents.select(estimated[self._terms]))
        return LinearProblem(self.costs, stack(blocks), lower, upper, self.integer)

    @cached_property
    def supports(self) -> sparse.csr_array:
        """For each column, the variables that it depends on."""
        lifting, products, functions = self._lifting, self.products, self.functions
        links = [(c, o) for c, form in lifting.definitions.items() for o in form if o != ONE]
        users, used = np.array(links, np.int64).reshape(-1, 2).T
        terms, arguments = functions.arguments.nonzero()
        users = np.r_[users, products.w, products.w, functions.w[terms], np.arange(self.variables)]
        used = np.r_[used, products.u, products.v, arguments, np.arange(self.variables)]
        reach = sparse.csr_array((np.ones(len(users), bool), (users, used)), (self.size,) * 2)
        while reach[:, self.variables :].nnz:  # each round doubles the depth
            reach = reach @ reach
        return reach[:, : self.variables].astype(float)

    def priorities(self, generator: np.random.Generator) -> np.ndarray:
        """For `cover`: to the variables in many products, or in few, or at random."""
        inexact = self.products.inexact(self.lower, self.upper)
        factors = np.r_[self.products.u[inexact], self.products.v[inexact]]
        degrees = np.bincount(factors, minlength=self.size) @ self.supports + 1
        noise = generator.uniform(0.9, 1.1, self.variables)
        return degrees ** generator.choice([1.0, 1.0, -1.0, 0.0]) * noise

    def cover(self, priorities: np.ndarray) -> np.ndarray:
        """Variables that leave no nonconvex term when they are fixed. Of two factors, it takes the
        one whose variables have the higher priority.
        """
        products, functions, supports = self.products, self.functions, self.supports
        inexact = products.inexact(self.lower, self.upper)
        u, v = products.u[inexact], products.v[inexact]
        counts = np.maximum(supports.sum(axis=1), 1)
        merit = supports @ priorities / counts**1.5
        columns = np.zeros(self.size)
        columns[np.where(merit[u] >= merit[v], u, v)] = columns[
            functions.w[functions.nonconvex]
        ] = 1
        return columns @ supports > 0
