"""One lasting HiGHS model: its rows, bounds and basis stay from one solve to the next."""

import contextlib
import enum
import math
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pyomo_cbs.backends.library import Library

_MOST = 2**31 - 1
_FEW_COLUMNS = 50
TIGHTEST: dict[str, Any] = {
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
}


class Rows(NamedTuple):
    """lower <= matrix @ x <= upper."""

    matrix: Any  # a csr_array
    lower: np.ndarray
    upper: np.ndarray

    def select(self, chosen: np.ndarray) -> "Rows":
        return Rows(self.matrix[chosen], self.lower[chosen], self.upper[chosen])


def stack(blocks: Sequence[Rows]) -> Rows:
    from scipy import sparse  # it loads slowly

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
    "kOptimal": Claim.OPTIMAL,
    "kInfeasible": Claim.INFEASIBLE,
    "kObjectiveBound": Claim.INFEASIBLE,
    "kUnbounded": Claim.UNBOUNDED,
    "kUnboundedOrInfeasible": Claim.UNBOUNDED,
    **dict.fromkeys(("kTimeLimit", "kIterationLimit", "kSolutionLimit", "kInterrupt"), Claim.LIMIT),
}


@dataclass
class HighsResult:
    claim: Claim = Claim.ERROR
    points: list[np.ndarray] = field(default_factory=list)  # each better than the one before
    bound: float = -math.inf
    iterations: int = 0
    nodes: int = 0
    polls: int = 0
    # Of an LP's optimum: the slope of the objective in each row's limit.
    duals: np.ndarray = field(default_factory=lambda: np.zeros(0))
    model: "HighsModel | None" = None  # only if it serves no other solve


Solve = Callable[[LinearProblem, Mapping[str, Any]], HighsResult]  # with these options


class Ranges(NamedTuple):
    """The least and the most values with which a basis stays optimal."""

    costs: np.ndarray
    limits: np.ndarray  # of the rows that are not basic


def _load() -> Any:
    import highspy

    return highspy


def _probe() -> bool:
    """The least x + 2 y with x + y >= 3 and x <= 1 is 5."""
    from scipy import sparse

    rows = Rows(sparse.csr_array(np.ones((1, 2))), np.array([3.0]), np.array([math.inf]))
    costs, upper, model = np.array([1.0, 2.0]), np.array([1.0, 9.0]), HighsModel()
    model.load(LinearProblem(costs, rows, np.zeros(2), upper, np.zeros(2, bool)))
    return abs(model.solve().bound - 5) < 1e-6


HIGHS = Library(
    "HiGHS",
    "highspy",
    "The search goes on without linear relaxations, and proves nothing by them.",
    _load,
    _probe,
)


def end_threads() -> None:
    """Before a fork, which would wait in vain for the threads that the user's own HiGHS keeps."""
    with contextlib.suppress(AttributeError):  # it is not loaded, or cannot be used
        sys.modules.get("highspy").Highs.resetGlobalScheduler(True)  # type: ignore[union-attr]


class HighsModel:
    """`should_stop` is asked now and then during a solve, and `seconds` gives the time left.

    Any method raises `BackendError` if HiGHS is missing or fails.
    """

    def __init__(
        self,
        should_stop: Callable[[], bool] = lambda: False,
        seconds: Callable[[], float] = lambda: math.inf,
    ) -> None:
        self._should_stop, self._seconds = should_stop, seconds
        with HIGHS as highspy:
            # The public class adds a thread and a modelling layer.
            self._highs = getattr(getattr(highspy, "_core", None), "_Highs", highspy.Highs)()
            self._set({"output_flag": False})
        self._columns = np.zeros(0, np.int32)
        self._loaded = self._is_milp = False

    def _set(self, options: Mapping[str, Any]) -> None:
        for name, value in options.items():
            if int(self._highs.setOptionValue(name, value)) < 0:
                raise ValueError(f"it refuses the option {name}={value!r}")

    @property
    def size(self) -> tuple[int, int]:
        """Rows and entries."""
        with HIGHS:
            return self._highs.getNumRow(), self._highs.getNumNz()

    def load(self, problem: LinearProblem, relax: bool = False) -> None:
        """Replace the model. With `relax`, no column is an integer."""
        matrix, row_lower, row_upper = problem.rows
        integer = problem.integer & (not relax)
        self._columns = np.arange(len(problem.costs), dtype=np.int32)
        self._is_milp = bool(integer.any())
        with HIGHS as highspy:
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
        with HIGHS:
            self._highs.passModel(other._highs.getLp())
            self._highs.setBasis(other._highs.getBasis())
        self._columns, self._loaded, self._is_milp = other._columns, other._loaded, False

    def add_rows(self, rows: Rows) -> None:
        matrix = rows.matrix
        starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        with HIGHS:
            self._highs.addRows(
                len(starts), rows.lower, rows.upper, matrix.nnz, starts, columns, matrix.data
            )

    def set_bounds(self, lower: np.ndarray, upper: np.ndarray) -> None:
        with HIGHS:
            self._highs.changeColsBounds(len(self._columns), self._columns, lower, upper)

    def set_costs(self, costs: np.ndarray) -> None:
        with HIGHS:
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
        settings: dict[str, Any] = {"output_flag": False, "threads": 1}
        settings["mip_max_nodes"] = int(min(nodes, _MOST))
        if not self._is_milp:
            settings["simplex_iteration_limit"] = int(min(iterations, _MOST))
        elif len(self._columns) <= _FEW_COLUMNS:  # it would take longer than all the rest
            settings["mip_heuristic_run_feasibility_jump"] = False
        seconds = max(self._seconds(), 0.0)
        with HIGHS as highspy:
            highs.resetOptions()
            # The clock of an LP runs on from one solve to the next.
            settings["time_limit"] = seconds + (0.0 if self._is_milp else highs.getRunTime())
            self._set(settings | dict(options or {}))
            failures = self._run(highspy.cb.HighsCallbackType, result, over)
            self._read(result)
        if failures:
            raise failures.pop()
        return result

    def basis(self) -> tuple[list[str], list[str]]:
        """Of each column and each row of a solved LP: Lower, Basic, Upper, Zero or Nonbasic."""
        with HIGHS:
            basis = self._highs.getBasis()
            return [s.name[1:] for s in basis.col_status], [s.name[1:] for s in basis.row_status]

    def ranges(self) -> Ranges | None:
        with HIGHS:
            found, size = self._highs.getRanging()[1], len(self._columns)
            if not found.valid:
                return None
            costs = [end.value_[:size] for end in (found.col_cost_dn, found.col_cost_up)]
            limits = [end.value_ for end in (found.row_bound_dn, found.row_bound_up)]
            return Ranges(np.array(costs), np.array(limits))

    def _read(self, result: HighsResult) -> None:
        highs = self._highs
        info = highs.getInfo()
        result.claim = _CLAIMS.get(highs.getModelStatus().name, Claim.ERROR)
        result.iterations = max(info.simplex_iteration_count, 0)
        if self._is_milp:
            result.nodes, result.bound = max(info.mip_node_count, 0), info.mip_dual_bound
        elif result.claim is Claim.OPTIMAL:
            result.bound = info.objective_function_value
        if result.claim is Claim.OPTIMAL or info.primal_solution_status == 2:  # feasible
            solution = highs.getSolution()
            last = np.array(solution.col_value)
            if not self._is_milp:
                result.duals = np.array(solution.row_dual)
            if len(last) and not (result.points and np.array_equal(last, result.points[-1])):
                result.points.append(last)

    def _run(
        self, kinds: Any, result: HighsResult, over: Callable[[HighsResult], bool]
    ) -> list[BaseException]:
        """Returns what our own callbacks have raised."""
        highs, failures = self._highs, list[BaseException]()

        def listen(event: Any, _: str, told: Any, reply: Any, __: Any) -> None:
            try:
                if int(event) == int(kinds.kCallbackMipImprovingSolution):
                    result.points.append(np.array(told.mip_solution))
                    return
                if self._is_milp:
                    result.polls, result.nodes = result.polls + 1, told.mip_node_count
                stop = failures or self._should_stop() or (self._is_milp and over(result))
                reply.user_interrupt = bool(stop)
            except BaseException as error:  # it must not pass through HiGHS
                failures.append(error)  # the next poll stops the solve

        # HiGHS keeps copies of the callback, in a cycle that Python's collector cannot see.
        listeners = [listen]
        highs.setCallback(_relay(listeners), None)
        milp = kinds.kCallbackMipInterrupt, kinds.kCallbackMipImprovingSolution
        events = milp if self._is_milp else (kinds.kCallbackSimplexInterrupt,)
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
            listeners.clear()
        return failures


def _relay(listeners: list[Any]) -> Callable[..., None]:
    return lambda *told: listeners[0](*told) if listeners else None


class SingleSolves:
    """A `Solve` that gives each problem a model of its own. All share the `seconds`."""

    def __init__(
        self,
        seconds: float = math.inf,
        should_stop: Callable[[], bool] = lambda: False,
        nodes: float = math.inf,
    ) -> None:
        self._deadline, self._should_stop = time.perf_counter() + seconds, should_stop
        self.nodes = nodes  # at which a MILP stops

    def __call__(self, problem: LinearProblem, options: Mapping[str, Any]) -> HighsResult:
        model = HighsModel(self._should_stop, lambda: self._deadline - time.perf_counter())
        model.load(problem)
        result = model.solve(nodes=self.nodes, options=options)
        result.model = model
        return result
