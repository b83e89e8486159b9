"""Solve a linear model with HiGHS, for what scripts rely on: a vertex, its duals, or a ray."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_cbs.ampl.scripts.interrupts import deferring_interrupts
from pyomo_cbs.ampl.scripts.linear_model import LinearModel
from pyomo_cbs.backends.highs import Claim, HighsResult, LinearProblem, Rows, SingleSolves
from pyomo_cbs.backends.library import BackendError, counting_failures_anew
from pyomo_cbs.relaxation.conditioning import condition
from pyomo_cbs.status import Status
from pyomo_cbs.translation.domains import meant_bounds
from pyomo_cbs.verification.claims import Verified, second_opinion, solve_lp
from pyomo_cbs.verification.multipliers import linear_multipliers

Suffixes = dict[str, list[Any]]

_TOLERANCE = 1e-9
_TIGHTENED = (
    "mip_rel_gap",
    "mip_abs_gap",
    "primal_feasibility_tolerance",
    "dual_feasibility_tolerance",
)
_AGREEMENT = 1e-7  # between a bound and the objective, relative to the objective's terms
_SMALLEST, _LARGEST = 1e-9, 1e15  # HiGHS drops or refuses entries beyond these
_INFINITE = 1e20  # and takes bounds from here on for none
_NODES, _WORK = 50_000, 1e7  # of a tree at an effort of 1; the work is nodes times entries
_SECOND_NODES, _SECOND_ENTRIES = 200, 20_000  # at most, in the solve that confirms a MILP's claim
_BASIS = {"Lower": "low", "Basic": "bas", "Upper": "upp", "Zero": "btw", "Nonbasic": "btw"}


@dataclass
class Finding:
    """Without a status nothing is settled, but a point may help the search."""

    status: Status | None = None
    point: np.ndarray | None = None
    bound: float = -math.inf  # in the sense of minimisation
    columns: Suffixes = field(default_factory=dict)  # in the model's own sense
    rows: Suffixes = field(default_factory=dict)
    ranges: Callable[[], tuple[Suffixes, Suffixes]] = lambda: ({}, {})  # of columns and of rows


class Simplex:
    def __init__(self, model: LinearModel, seconds: float, effort: float, seed: int) -> None:
        self._seconds, self._solve = seconds, SingleSolves()
        self._options = dict.fromkeys(_TIGHTENED, _TOLERANCE) | {"random_seed": seed % 2**31}
        self._sense, self._offset = model.sense, model.offset
        size = len(model.columns)
        costs, integer = np.zeros(size), np.zeros(size, bool)
        costs[list(model.costs)] = list(model.costs.values())
        integer[model.integers] = True
        # Rows and objectives with only small numbers are magnified, as the tolerances are absolute.
        self._row_scales = np.array([_scale(entries.values()) for _, entries, _ in model.rows])
        self._cost_scale = _scale(model.costs.values())
        starts = np.cumsum([0, *(len(entries) for _, entries, _ in model.rows)])
        columns = np.array([j for _, entries, _ in model.rows for j in entries], np.int32)
        values = np.array([a for _, entries, _ in model.rows for a in entries.values()], float)
        values *= np.repeat(self._row_scales, np.diff(starts))
        matrix = sparse.csr_array((values, columns, starts), (len(model.rows), size))
        limits = _ends([meant_bounds(low, high) for low, _, high in model.rows])
        rows = Rows(matrix, *limits * self._row_scales)
        pairs = zip(model.columns, integer.tolist(), strict=True)
        lower, upper = _ends([meant_bounds(*ends, float(whole)) for ends, whole in pairs])
        self._whole = LinearProblem(costs * self._cost_scale, rows, lower, upper, integer)
        self._nodes = max(effort * min(_NODES, _WORK / max(matrix.nnz, 1)), 1)

    @property
    def is_fit(self) -> bool:
        """Whether HiGHS would solve this very model, and not one with some numbers changed."""
        costs, rows, lower, upper, _ = self._whole
        sizes = np.abs(rows.matrix.data)
        reach = np.maximum(np.abs(lower), np.abs(upper))[rows.matrix.indices]
        ends = np.abs(np.concatenate([lower, upper, rows.lower, rows.upper, costs]))
        return bool(
            len(costs)
            and (lower <= upper).all()
            and (rows.lower <= rows.upper).all()
            and (sizes < _LARGEST).all()
            and ((sizes > _SMALLEST) | (sizes * np.minimum(reach, _INFINITE) < _SMALLEST)).all()
            and (ends[np.isfinite(ends)] < _INFINITE).all()
        )

    def solve(self) -> Finding:
        with deferring_interrupts() as is_interrupted, counting_failures_anew():
            self._solve = SingleSolves(self._seconds, is_interrupted, self._nodes)
            try:
                finding = self._milp() if self._whole.integer.any() else self._lp(self._whole)
            except BackendError:
                finding = Finding()
        return replace(finding, status=Status.INTERRUPTED) if is_interrupted() else finding

    def _lp(self, problem: LinearProblem) -> Finding:
        found = solve_lp(problem, self._solve, self._options)
        if found.point is None:
            return Finding()
        point = self._point(found.point)
        if found.claim is Claim.OPTIMAL:
            return self._optimum(problem, found, point)
        if found.claim is Claim.INFEASIBLE and found.duals is not None:
            ray = found.duals * self._row_scales * self._sense + 0.0
            return Finding(Status.PROVEN_INFEASIBLE, point, rows={"dunbdd": ray.tolist()})
        if found.ray is not None:
            return Finding(Status.UNBOUNDED, point, columns={"unbdd": (found.ray + 0.0).tolist()})
        return Finding(point=point)

    def _milp(self) -> Finding:
        whole = self._whole
        result = self._confirmed(whole)
        if result.claim in (Claim.INFEASIBLE, Claim.UNBOUNDED):
            return self._without_optimum(result.claim)
        if not result.points:
            return Finding()
        point = self._point(result.points[-1])
        if result.claim is not Claim.OPTIMAL:
            return Finding(point=point)
        # The LP that is left gives the duals. It also shows if the bound is too high, or so low
        # that it rests on a big-M times a nearly whole number.
        lower, upper = (np.where(whole.integer, point, end) for end in (whole.lower, whole.upper))
        fixed = self._lp(whole._replace(lower=lower, upper=upper))
        if fixed.status is not Status.PROVEN_OPTIMAL or fixed.point is None:
            return Finding(point=point)
        terms = np.abs(whole.costs) @ np.abs(fixed.point)
        if abs(whole.costs @ fixed.point - result.bound) > _AGREEMENT * terms + _TOLERANCE:
            return Finding(point=fixed.point)
        bound = min(result.bound / self._cost_scale + self._offset, fixed.bound)
        return Finding(fixed.status, fixed.point, bound, fixed.columns, fixed.rows)

    def _confirmed(self, problem: LinearProblem) -> HighsResult:
        """A MILP's result, after a second solve of another kind."""
        with np.errstate(all="ignore"):
            scaled, units, unit, offset, doubtful, wide_costs = condition(problem)
        if doubtful.any() or wide_costs:  # the search's tree removes the reasons for doubt
            return HighsResult()
        result = self._solve(scaled, self._options)
        is_cheap = scaled.rows.matrix.nnz <= _SECOND_ENTRIES
        if is_cheap and result.claim in (Claim.OPTIMAL, Claim.INFEASIBLE):
            self._solve.nodes = min(self._nodes, _SECOND_NODES)
            result = second_opinion(scaled, result, self._solve, self._options)
            self._solve.nodes = self._nodes
        points = [point * units for point in result.points]
        return HighsResult(result.claim, points, result.bound * unit + offset)

    def _without_optimum(self, claim: Claim) -> Finding:
        """Of a MILP. With rational data, a ray of its LP is one of its own, if it has a point."""
        relaxed = self._lp(self._whole)
        if relaxed.status is Status.PROVEN_INFEASIBLE or relaxed.point is None:
            return relaxed
        if claim is Claim.UNBOUNDED:  # or infeasible
            result = self._confirmed(self._whole._replace(costs=0 * self._whole.costs))
            if result.points and relaxed.status is Status.UNBOUNDED:
                return replace(relaxed, point=self._point(result.points[-1]))
            claim = result.claim
        return Finding(
            Status.PROVEN_INFEASIBLE if claim is Claim.INFEASIBLE else None, relaxed.point
        )

    def _point(self, point: np.ndarray) -> np.ndarray:
        whole = self._whole
        return np.clip(np.where(whole.integer, np.round(point), point), whole.lower, whole.upper)

    def _optimum(self, problem: LinearProblem, found: Verified, point: np.ndarray) -> Finding:
        assert found.source and found.source[0].model and found.duals is not None
        of_columns, of_rows = found.source[0].model.basis()
        columns: Suffixes = {"sstatus": [_BASIS[status] for status in of_columns]}
        rows: Suffixes = {"sstatus": [_BASIS[status] for status in of_rows]}
        prices = found.multipliers or linear_multipliers(problem, point, found.duals, self._solve)
        if prices is not None:
            unit = self._sense / self._cost_scale
            columns["rc"] = (prices.reduced_costs * unit + 0.0).tolist()
            rows["dual"] = (prices.duals * self._row_scales * unit + 0.0).tolist()
        bound = found.bound / self._cost_scale + self._offset
        ranges = partial(self._ranges, found, point)
        return Finding(Status.PROVEN_OPTIMAL, point, bound, columns, rows, ranges)

    def _ranges(self, found: Verified, point: np.ndarray) -> tuple[Suffixes, Suffixes]:
        """How far each cost, and the limit of each row, can move with the basis still optimal."""
        assert found.source
        (result, units), (costs, rows, *_) = found.source, self._whole
        assert result.model
        try:
            ranges, (_, basis) = result.model.ranges(), result.model.basis()
        except BackendError:
            return {}, {}
        if ranges is None:
            return {}, {}
        unit = self._sense / self._cost_scale
        ends = ranges.costs / (units.columns * units.cost) * unit
        of_columns = {"down": ends.min(axis=0), "current": costs * unit, "up": ends.max(axis=0)}
        activity, limits = rows.matrix @ point, ranges.limits / units.rows
        is_loose = [status == "Basic" for status in basis]
        is_lower = activity - rows.lower <= rows.upper - activity
        is_upper = ~is_lower | (rows.lower == rows.upper)
        down, up = np.where(is_upper, activity, -math.inf), np.where(is_lower, activity, math.inf)
        of_rows = {
            "down": np.where(is_loose, down, limits[0]),
            "current": np.where(is_lower, rows.lower, rows.upper),
            "up": np.where(is_loose, up, limits[1]),
        }
        return (
            {name: values.tolist() for name, values in of_columns.items()},
            {name: (values / self._row_scales).tolist() for name, values in of_rows.items()},
        )


def _ends(pairs: list[tuple[float, float]]) -> np.ndarray:
    return np.array(pairs, float).reshape(-1, 2).T.copy()


def _scale(numbers: Iterable[float]) -> float:
    """A power of two, so that no digit is lost."""
    largest = max(map(abs, numbers), default=1.0)
    return 2.0 ** -math.floor(math.log2(largest)) if 1e-200 < largest < 1 else 1.0
