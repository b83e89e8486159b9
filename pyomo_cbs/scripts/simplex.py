"""Solve a linear model with HiGHS, for what scripts rely on: a vertex, its duals, or a ray."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_cbs.backends.highs import Claim, HighsModel, HighsResult, LinearProblem, Rows
from pyomo_cbs.scripts.interrupts import deferring_interrupts
from pyomo_cbs.scripts.linear_model import LinearModel
from pyomo_cbs.status import Status

Suffixes = dict[str, list[Any]]

_TOLERANCE = 1e-9
_TIGHTENED = (
    "mip_rel_gap",
    "mip_abs_gap",
    "primal_feasibility_tolerance",
    "dual_feasibility_tolerance",
)
_AGREEMENT = 1e-6  # between the bound of a MILP and the objective, relative
_NOISE = 1e-12  # of the largest multiplier
_SMALLEST, _LARGEST = 1e-9, 1e15  # HiGHS drops or refuses entries beyond these
_INFINITE = 1e20  # and takes bounds from here on for none
_NODES, _WORK = 50_000, 1e7  # of a tree at an effort of 1; the work is nodes times entries
_BASIS = {"kLower": "low", "kBasic": "bas", "kUpper": "upp", "kZero": "btw", "kNonbasic": "btw"}


@dataclass
class Finding:
    """Without a status nothing is settled, but a point may help the search."""

    status: Status | None = None
    point: np.ndarray | None = None
    bound: float = -math.inf  # in the sense of minimisation
    columns: Suffixes = field(default_factory=dict)  # in the model's own sense
    rows: Suffixes = field(default_factory=dict)
    ranges: Callable[[], tuple[Suffixes, Suffixes]] = lambda: ({}, {})  # of columns and of rows


class _Run(NamedTuple):
    result: HighsResult
    solved: Any  # HiGHS itself, for the multipliers and the basis


class _SingleUse(HighsModel):
    def run(self, nodes: float, options: dict[str, Any]) -> _Run:
        try:
            return _Run(self.solve(nodes=nodes, options=options), self._highs)
        finally:
            # HiGHS keeps a copy of the callback, which refers to this: a cycle that Python misses.
            vars(self).clear()


class Simplex:
    def __init__(self, model: LinearModel, seconds: float, effort: float, seed: int) -> None:
        self._deadline = time.perf_counter() + seconds
        self._seed = seed
        self._is_interrupted: Callable[[], bool] = lambda: False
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
        limits = np.array([(low, high) for low, _, high in model.rows], float).reshape(-1, 2).T
        rows = Rows(matrix, *np.ascontiguousarray(limits * self._row_scales))
        lower, upper = np.array(model.columns, float).reshape(-1, 2).T.copy()
        lower[integer], upper[integer] = np.ceil(lower[integer]), np.floor(upper[integer])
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
        with deferring_interrupts() as self._is_interrupted:
            finding = self._solve()
        return replace(finding, status=Status.INTERRUPTED) if self._is_interrupted() else finding

    def _solve(self) -> Finding:
        whole = self._whole
        highs = self._run(whole)
        claim = highs.result.claim
        if claim in (Claim.INFEASIBLE, Claim.UNBOUNDED):
            return self._without_optimum(claim)
        if not highs.result.points:
            return Finding()
        point = self._point(highs)
        if not whole.integer.any():
            if claim is not Claim.OPTIMAL:
                return Finding(point=point)
            return replace(self._optimum(highs), ranges=partial(self._ranges, highs))
        bound = highs.result.bound / self._cost_scale + self._offset
        fixed = self._with_integers_at(point) if claim is Claim.OPTIMAL else Finding()
        # A big-M times a nearly whole number can give a bound that no whole number reaches.
        if fixed.status and fixed.bound - bound <= _AGREEMENT * max(abs(bound), 1.0):
            return replace(fixed, bound=min(bound, fixed.bound))
        return Finding(point=point, bound=bound)

    def _with_integers_at(self, point: np.ndarray) -> Finding:
        """The linear programme that is left, which is where a MILP's duals come from."""
        whole = self._whole
        lower, upper = (np.where(whole.integer, point, end) for end in (whole.lower, whole.upper))
        highs = self._run(whole._replace(lower=lower, upper=upper, integer=whole.integer & False))
        return self._optimum(highs) if highs.result.claim is Claim.OPTIMAL else Finding()

    def _point(self, highs: _Run) -> np.ndarray:
        whole = self._whole
        point = highs.result.points[-1][: len(whole.costs)]
        return np.clip(np.where(whole.integer, np.round(point), point), whole.lower, whole.upper)

    def _optimum(self, highs: _Run) -> Finding:
        solution, basis = highs.solved.getSolution(), highs.solved.getBasis()
        unit = self._sense / self._cost_scale
        columns = {
            "rc": (_cleaned(solution.col_dual) * unit).tolist(),
            "sstatus": [_BASIS[status.name] for status in basis.col_status],
        }
        rows = {
            "dual": (_cleaned(solution.row_dual) * self._row_scales * unit).tolist(),
            "sstatus": [_BASIS[status.name] for status in basis.row_status],
        }
        bound = highs.result.bound / self._cost_scale + self._offset
        return Finding(Status.PROVEN_OPTIMAL, self._point(highs), bound, columns, rows)

    def _ranges(self, highs: _Run) -> tuple[Suffixes, Suffixes]:
        """How far each cost, and the limit of each row, can move with the basis still optimal."""
        costs, rows, *_ = self._whole
        _, ranging = highs.solved.getRanging()
        if not ranging.valid:
            return {}, {}
        unit, size = self._sense / self._cost_scale, len(costs)
        ends = [
            np.array(r.value_[:size]) * unit for r in (ranging.col_cost_dn, ranging.col_cost_up)
        ]
        of_columns = {"down": np.minimum(*ends), "current": costs * unit, "up": np.maximum(*ends)}
        activity = np.array(highs.solved.getSolution().row_value)
        is_loose = [status.name == "kBasic" for status in highs.solved.getBasis().row_status]
        is_lower = activity - rows.lower <= rows.upper - activity
        is_upper = ~is_lower | (rows.lower == rows.upper)
        down, up = np.where(is_upper, activity, -math.inf), np.where(is_lower, activity, math.inf)
        of_rows = {
            "down": np.where(is_loose, down, ranging.row_bound_dn.value_),
            "current": np.where(is_lower, rows.lower, rows.upper),
            "up": np.where(is_loose, up, ranging.row_bound_up.value_),
        }
        return (
            {name: values.tolist() for name, values in of_columns.items()},
            {name: (values / self._row_scales).tolist() for name, values in of_rows.items()},
        )

    def _without_optimum(self, claim: Claim) -> Finding:
        """The least total violation gives a point to report, and its duals are a Farkas ray."""
        whole = self._whole
        count, size = whole.rows.matrix.shape
        identity, slacks = sparse.eye_array(count), np.zeros(2 * count)
        matrix = sparse.hstack([whole.rows.matrix, identity, -identity], "csr")
        highs = self._run(
            LinearProblem(
                np.r_[np.zeros(size), slacks + 1],
                whole.rows._replace(matrix=matrix),
                np.r_[whole.lower, slacks],
                np.r_[whole.upper, slacks + math.inf],
                np.zeros(size + 2 * count, bool),
            )
        )
        if highs.result.claim is not Claim.OPTIMAL:
            return Finding()
        point = self._point(highs)
        if highs.result.bound > _TOLERANCE:
            ray = _cleaned(highs.solved.getSolution().row_dual) * self._row_scales * self._sense
            return Finding(Status.PROVEN_INFEASIBLE, point, rows={"dunbdd": ray.tolist()})
        if whole.integer.any():
            if claim is Claim.UNBOUNDED:  # or infeasible
                highs = self._run(whole._replace(costs=np.zeros(size)))
                claim = highs.result.claim
            if claim is not Claim.OPTIMAL:
                return Finding(
                    Status.PROVEN_INFEASIBLE if claim is Claim.INFEASIBLE else None, point
                )
            point = self._point(highs)
        return self._unbounded_from(point)

    def _unbounded_from(self, point: np.ndarray) -> Finding:
        """The steepest direction, within the unit box, in which no bound is ever met."""
        costs, (matrix, row_lower, row_upper), lower, upper, integer = self._whole
        cone = Rows(
            matrix, *(np.where(np.isfinite(end), 0.0, end) for end in (row_lower, row_upper))
        )
        box = [np.where(np.isfinite(end), 0.0, np.sign(end)) for end in (lower, upper)]
        result = self._run(LinearProblem(costs, cone, box[0], box[1], integer & False)).result
        if result.claim is not Claim.OPTIMAL or result.bound > -_TOLERANCE:
            return Finding(point=point)
        ray = _cleaned(result.points[-1]).tolist()
        return Finding(Status.UNBOUNDED, point, columns={"unbdd": ray})

    def _run(self, problem: LinearProblem) -> _Run:
        highs = _SingleUse(self._is_interrupted, lambda: self._deadline - time.perf_counter())
        highs.load(problem)
        options = dict.fromkeys(_TIGHTENED, _TOLERANCE) | {"random_seed": self._seed % 2**31}
        return highs.run(self._nodes, options)


def _scale(numbers: Iterable[float]) -> float:
    """A power of two, so that no digit is lost."""
    largest = max(map(abs, numbers), default=1.0)
    return 2.0 ** -math.floor(math.log2(largest)) if 1e-200 < largest < 1 else 1.0


def _cleaned(numbers: Any) -> np.ndarray:
    """Scripts test `dual = 0`, so what is only rounding becomes 0."""
    array = np.array(numbers, float)
    array[np.abs(array) <= _NOISE * np.abs(array).max(initial=0.0)] = 0.0
    return array
