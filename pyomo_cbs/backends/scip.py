"""The program of the child process: SCIP, which pauses and goes on as its parent says.

It imports nothing of ours, which would take a second, so its messages are plain data. The parent
sends a task (see `search/bounding/scip/task.py`), and then orders. The child answers with
("point", values), ("pause", bound), and at last ("end", status, bound).
"""

import math
import queue
import time
from collections.abc import Callable
from typing import Any

# Deterministic time, in seconds: for a node or a round of cuts, and for an iteration of an LP.
_ROUND, _ITERATION, _ROW = 3e-4, 2e-5, 4e-8


def _sum(terms: list[Any]) -> Any:
    """In halves, since each addition copies the terms of both sides."""
    middle = len(terms) // 2
    return _sum(terms[:middle]) + _sum(terms[middle:]) if middle else terms[0]


def build(scip: Any, task: dict[str, Any]) -> tuple[Any, list[Any]]:
    model = scip.Model()
    model.hideOutput()
    model.setParams(task["parameters"])
    columns = [
        model.addVar(f"x{i}", "I" if whole else "C", _finite(lower), _finite(upper), cost)
        for i, (lower, upper, whole, cost) in enumerate(task["columns"])
    ]
    functions = {"abs": abs, "exp": scip.exp, "log": scip.log, "sin": scip.sin, "cos": scip.cos}
    nodes: dict[int, Any] = {}
    for node, (name, places, data) in task["nodes"].items():
        operands = [nodes[place] for place in places]
        if name in ("variable", "constant"):  # as trees; polynomials would be multiplied out
            nodes[node] = scip.scip.buildGenExprObj(columns[data] if name == "variable" else data)
        elif name == "sum":
            nodes[node] = _sum(
                [x if c == 1 else c * x for c, x in zip(data, operands, strict=True)]
            )
        elif name == "multiply":
            nodes[node] = operands[0] * operands[1]
        elif name in ("power_of", "sqrt"):
            nodes[node] = operands[0] ** (data or 0.5)
        else:
            nodes[node] = functions[name](operands[0])
    for linear, others, lower, upper in task["rows"]:
        body = scip.quicksum(c * columns[i] for i, c in linear.items())
        if others:
            body = _sum([body, *(c * nodes[node] for node, c in others.items())])
        model.addCons(scip.ExprCons(body, _finite(lower), _finite(upper)))
    for switch, value, column, sign, limit in task["indicators"]:
        model.addConsIndicator(sign * columns[column] <= limit, columns[switch], bool(value))
    return model, columns


def _finite(limit: float) -> float | None:
    return limit if math.isfinite(limit) else None


class _Session:
    """One solve. An order is (work, goal, point): report after so much more work, or once the bound
    reaches the goal; and try this point, unless it is None.
    """

    def __init__(
        self,
        scip: Any,
        task: dict[str, Any],
        orders: "queue.SimpleQueue[Any]",
        send: Callable[..., None],
    ) -> None:
        self._scip, self._task, self._orders, self._send = scip, task, orders, send
        self._model, self._columns = build(scip, task)
        self._rounds, self._sent, self._goal = 0, math.inf, math.inf
        self._quantum = self._until = 0.0
        self._point: list[float] | None = None

    def _meter(self) -> float:
        if self._task["by_clock"]:
            return time.perf_counter()
        iteration = _ITERATION + _ROW * len(self._task["rows"])
        solving = self._model.getStage() == self._scip.SCIP_STAGE.SOLVING
        return _ROUND * self._rounds + (
            iteration * self._model.getNLPIterations() if solving else 0
        )

    def _take_orders(self, wait: bool) -> None:
        while wait or not self._orders.empty():
            self._quantum, self._goal, point = self._orders.get()
            self._point, wait = point or self._point, False
        self._until = self._meter() + self._quantum

    def _try_point(self, submit: Callable[[Any], bool]) -> bool:
        values, self._point = self._point, None
        if values is None:
            return False
        solution = self._model.createOrigSol()
        for column, value in zip(self._columns, values, strict=True):
            self._model.setSolVal(solution, column, value)
        return submit(solution)

    def _send_point(self) -> None:
        model = self._model
        if (
            model.getNSols()
            and (value := model.getSolObjVal(best := model.getBestSol())) < self._sent
        ):
            self._sent, count = value, self._task["variables"]
            self._send("point", [model.getSolVal(best, x) for x in self._columns[:count]])

    def _bound(self) -> float:
        bound = self._model.getDualbound()
        return bound if abs(bound) < self._model.infinity() else math.copysign(math.inf, bound)

    def _checkpoint(self) -> bool:
        """Returns whether SCIP has taken a point of the parent."""
        self._rounds += 1
        if (bound := self._bound()) >= self._goal or self._meter() >= self._until:
            self._send_point()
            # Only the end of the solve may say that no point is feasible.
            self._send("pause", bound if bound < math.inf else -math.inf)
            self._take_orders(wait=self._task["in_turns"] or bound >= self._goal)
        return self._try_point(lambda solution: self._model.trySol(solution, printreason=False))

    def solve(self) -> None:
        scip, model, checkpoint = self._scip, self._model, self._checkpoint

        class Exchange(scip.Heur):  # type: ignore[name-defined]
            def heurexec(self, *_: Any) -> dict[str, Any]:
                found = checkpoint()
                return {
                    "result": scip.SCIP_RESULT.FOUNDSOL if found else scip.SCIP_RESULT.DIDNOTRUN
                }

        timing = scip.SCIP_HEURTIMING.BEFORENODE | scip.SCIP_HEURTIMING.DURINGLPLOOP
        model.includeHeur(Exchange(), "exchange", "with the parent", "P", 10**8, timingmask=timing)
        self._take_orders(wait=True)
        self._try_point(model.addSol)
        model.optimizeNogil()  # so that the listener can end the process
        self._send_point()
        self._send("end", model.getStatus(), self._bound())


def serve(messages: "queue.SimpleQueue[Any]", send: Callable[..., None]) -> None:
    import pyscipopt

    _Session(pyscipopt, messages.get(), messages, send).solve()
