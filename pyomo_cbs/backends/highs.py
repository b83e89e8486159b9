"""One lasting HiGHS model: its rows, bounds and basis stay from one solve to the next."""

import enum
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

_Model, _Event = highspy.HighsModelStatus, highspy.cb.HighsCallbackType
_MOST = 2**31 - 1


class Rows(NamedTuple):
    """lower <= matrix @ x <= upper."""

    matrix: Any  # a csr_array
    lower: np.ndarray
    upper: np.ndarray

    def select(self, chosen: np.ndarray) -> "Rows":
        return Rows(self.matrix[chosen], self.lower[chosen], self.upper[chosen])


def stack(blocks: Sequence[Rows]) -> Rows:
    matrices, lowers, uppers = zip(*blocks, strict=True)
    return Rows(sparse.vstack(matrices, "csr"), np.concatenate(lowers), np.concatenate(uppers))


class LinearProblem(NamedTuple):
    """Minimise costs @ x."""

    costs: np.ndarray
    rows: Rows
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray


class Claim(enum.Enum):
    """What HiGHS says. It holds within its absolute tolerances, if at all."""

    OPTIMAL = enum.auto()
    INFEASIBLE = enum.auto()  # or nothing is below the cutoff
    UNBOUNDED = enum.auto()  # or infeasible
    LIMIT = enum.auto()
    ERROR = enum.auto()


_CLAIMS = {
    _Model.kOptimal: Claim.OPTIMAL,
    _Model.kInfeasible: Claim.INFEASIBLE,
    _Model.kObjectiveBound: Claim.INFEASIBLE,
    _Model.kUnbounded: Claim.UNBOUNDED,
    _Model.kUnboundedOrInfeasible: Claim.UNBOUNDED,
    **dict.fromkeys(
        (_Model.kTimeLimit, _Model.kIterationLimit, _Model.kSolutionLimit, _Model.kInterrupt),
        Claim.LIMIT,
    ),
}


@dataclass
class HighsResult:
    claim: Claim = Claim.ERROR
    points: list[np.ndarray] = field(default_factory=list)  # each better than the one before
    bound: float = -math.inf
    iterations: int = 0
    nodes: int = 0
    polls: int = 0


class HighsModel:
    """`should_stop` is asked now and then during a solve, and `seconds` gives the time left."""

    def __init__(
        self,
        should_stop: Callable[[], bool] = lambda: False,
        seconds: Callable[[], float] = lambda: math.inf,
    ) -> None:
        self._should_stop, self._seconds = should_stop, seconds
        self._highs = highspy._core._Highs()  # the subclass adds a thread and a modelling layer
        self._highs.setOptionValue("output_flag", False)
        self._columns = np.zeros(0, np.int32)
        self._loaded = self._is_milp = False

    @property
    def size(self) -> tuple[int, int]:
        """Rows and entries."""
        return self._highs.getNumRow(), self._highs.getNumNz()

    def load(self, problem: LinearProblem, relax: bool = False) -> None:
        """Replace the model. With `relax`, no column is an integer."""
        matrix, row_lower, row_upper = problem.rows
        integer = problem.integer & (not relax)
        self._columns = np.arange(len(problem.costs), dtype=np.int32)
        self._is_milp = bool(integer.any())
        status = self._highs.passModel(
            *(len(problem.costs), len(row_lower), matrix.nnz),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(problem.costs, problem.lower, problem.upper, row_lower, row_upper),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
            integer.astype(np.int32),
        )
        self._loaded = status != highspy.HighsStatus.kError

    def take_lp(self, other: "HighsModel") -> None:
        """Replace the model by a copy of another's LP, with its basis."""
        self._highs.passModel(other._highs.getLp())
        self._highs.setBasis(other._highs.getBasis())
        self._columns, self._loaded, self._is_milp = other._columns, other._loaded, False

    def add_rows(self, rows: Rows) -> None:
        matrix = rows.matrix
        starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self._highs.addRows(
            len(starts), rows.lower, rows.upper, matrix.nnz, starts, columns, matrix.data
        )

    def set_bounds(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self._highs.changeColsBounds(len(self._columns), self._columns, lower, upper)

    def set_costs(self, costs: np.ndarray) -> None:
        self._highs.changeColsCost(len(self._columns), self._columns, costs)

    def solve(
        self,
        iterations: float = math.inf,
        nodes: float = math.inf,
        over: Callable[[HighsResult], bool] = lambda _: False,
        options: Mapping[str, Any] | None = None,
    ) -> HighsResult:
        """An LP stops after so many iterations. A MILP stops after so many nodes, or once `over`
        says so of its progress; HiGHS asks at the same places in every run.
        """
        highs, result = self._highs, HighsResult()
        if not self._loaded:
            return result
        highs.resetOptions()
        settings = {"output_flag": False, "threads": 1, "mip_max_nodes": int(min(nodes, _MOST))}
        if not self._is_milp:
            settings["simplex_iteration_limit"] = int(min(iterations, _MOST))
        # The clock of an LP runs on from one solve to the next.
        spent = 0.0 if self._is_milp else highs.getRunTime()
        highs.setOptionValue("time_limit", spent + max(self._seconds(), 0.0))
        for name, value in (settings | dict(options or {})).items():
            highs.setOptionValue(name, value)
        self._run(result, over)
        info = highs.getInfo()
        result.claim = _CLAIMS.get(highs.getModelStatus(), Claim.ERROR)
        result.iterations = max(info.simplex_iteration_count, 0)
        if self._is_milp:
            result.nodes, result.bound = max(info.mip_node_count, 0), info.mip_dual_bound
        elif result.claim is Claim.OPTIMAL:
            result.bound = info.objective_function_value
        if result.claim is Claim.OPTIMAL or info.primal_solution_status == 2:  # feasible
            last = np.array(highs.getSolution().col_value)
            if len(last) and not (result.points and np.array_equal(last, result.points[-1])):
                result.points.append(last)
        return result

    def _run(self, result: HighsResult, over: Callable[[HighsResult], bool]) -> None:
        highs, failures = self._highs, list[BaseException]()

        def listen(event: Any, _: str, told: Any, reply: Any, __: Any) -> None:
            try:
                if int(event) == int(_Event.kCallbackMipImprovingSolution):
                    result.points.append(np.array(told.mip_solution))
                    return
                if self._is_milp:
                    result.polls, result.nodes = result.polls + 1, told.mip_node_count
                stop = failures or self._should_stop() or (self._is_milp and over(result))
                reply.user_interrupt = bool(stop)
            except BaseException as error:  # it must not pass through HiGHS
                failures.append(error)  # the next poll stops the solve

        highs.setCallback(listen, None)
        milp = _Event.kCallbackMipInterrupt, _Event.kCallbackMipImprovingSolution
        events = milp if self._is_milp else (_Event.kCallbackSimplexInterrupt,)
        for event in events:
            highs.startCallback(event)
        # A thread's first solve fixes the size of its pool, and later ones that ask for another
        # size fail. So ours neither inherits the pool of the user's solves, nor leaves them one.
        highs.resetGlobalScheduler(True)
        try:
            highs.run()
        finally:
            highs.resetGlobalScheduler(True)
            for event in events:
                highs.stopCallback(event)
            highs.setCallback(_ignore, None)  # or HiGHS would keep the whole search alive
        if failures:
            raise failures.pop()


def _ignore(*_: Any) -> None: ...
