"""Nodes of a graph as a C function, interpreted or compiled:

    void run(void *context, double *x, double *out, double *work)

It evaluates `width` points at once. Coordinate i of point p is x[i * width + p], and output k
goes to out[k * width + p].
"""

import ctypes
import functools
import math
import threading
from collections.abc import Callable, Sequence

import numpy as np

from pyomo_cbs.codegen.calls import ArrayCall
from pyomo_cbs.codegen.compiler import MachineCode, compile_tape
from pyomo_cbs.codegen.interpreter import interpreter
from pyomo_cbs.codegen.native import call_model, pointer
from pyomo_cbs.codegen.tape import Tape
from pyomo_cbs.jit import kernel
from pyomo_cbs.model.calling.external import guard_calls
from pyomo_cbs.model.computable import computable
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Problem

LANES = 8  # no program is wider
Callback = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, ctypes.c_int64)
_Function = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 4)

# Interpreting an instruction this often takes about as long as compiling it.
RUNS_WORTH_COMPILING = 20_000


def padded(count: int) -> int:
    return max(-(-count // LANES), 1) * LANES


def aligned(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no load of all lanes straddles two."""
    store = np.zeros(math.prod(shape) + LANES)
    # `store.ctypes.data` takes as long as all the rest, and a short run makes many arrays.
    skip = -ctypes.addressof(ctypes.c_char.from_buffer(store.data)) % (8 * LANES)
    return np.ndarray(shape, float, store, skip)


def doubles_at(address: int, count: int) -> np.ndarray:
    """A view of a kernel's array."""
    return np.frombuffer(memoryview((ctypes.c_double * count).from_address(address)))


class Program:
    """The values of some nodes. Threads share a program, and each has its own `Runner`."""

    def __init__(self, graph: Graph, roots: Sequence[Node]) -> None:
        self.tape = Tape(graph, roots)
        self.failure: BaseException | None = None  # raised by a black box, and not yet passed on
        self._compiled: dict[int, MachineCode | None] = {}
        self._lock = threading.Lock()
        self._context: np.ndarray | None = None
        self._callback = Callback(self._call) if self.tape.calls else None
        self._calls = [ArrayCall(call) for call in self.tape.calls]
        self.is_vectorized = any(call.is_vectorized for call in self._calls)

    @property
    def size(self) -> int:
        return len(self.tape.code) + len(self.tape.outputs)

    def compiled(self, width: int, expired: Callable[[], bool]) -> MachineCode | None:
        """None for a program that calls black boxes, or if the time ran out."""
        with self._lock:
            if not self._compiled.get(width) and not self.tape.calls:
                self._compiled[width] = compile_tape(self.tape, width, expired)
            return self._compiled.get(width)

    def is_compiled(self, width: int) -> bool:
        return self._compiled.get(width) is not None

    def context(self) -> np.ndarray:
        """The tape as the interpreter reads it."""
        with self._lock:
            if self._context is None:
                tape = self.tape
                callback = self._callback and ctypes.cast(self._callback, ctypes.c_void_p).value
                header = len(tape.code), len(tape.outputs), callback or 0
                outputs = np.array(tape.outputs, np.int64)
                self._context = np.concatenate([header, tape.code.ravel(), outputs])
            return self._context

    def _call(self, number: int, work: int) -> float:
        # An exception cannot pass through machine code. It waits here, and no more calls are made.
        call, slots = self._calls[number], doubles_at(work, self.tape.slots)
        try:
            call.at_point(slots, refused=self.failure is not None)
        except BaseException as error:
            self.failure = error
            call.at_point(slots, refused=True)
        return 0.0

    @functools.cached_property
    def _stages(self) -> list[np.ndarray]:
        """The contexts of the instructions before each call, and of those after the last."""
        code, outputs = self.tape.code, np.array(self.tape.outputs, np.int64)
        first, *later = np.split(code, np.flatnonzero(code[:, 0] == Op.CALL))
        parts = [first, *(part[1:] for part in later)]
        return [np.concatenate([[len(p), len(outputs), 0], p.ravel(), outputs]) for p in parts]

    def in_stages(self, points: np.ndarray, constants: np.ndarray) -> np.ndarray:
        """The outputs at some points, which go to each black box together."""
        results = np.empty((len(points), len(self.tape.outputs)))
        work = np.tile(constants, (len(points), 1))
        for number, stage in enumerate(self._stages):
            _interpret(interpreter().address, stage, points, results, work)
            if number < len(self._calls):
                self._calls[number].at_points(work)
        return results

    def raise_failure(self) -> None:
        if self.failure:
            failure, self.failure = self.failure, None
            raise failure


def program_of(problem: Problem, roots: Sequence[Node]) -> Program:
    """Some of a problem's nodes, without needless overflow or needless calls of black boxes."""
    graph = problem.graph.copy()
    roots = computable(graph, roots, problem.variables)
    return Program(graph, guard_calls(graph, roots, graph.one) if problem.has_black_box else roots)


class Runner:
    """A program with the scratch space for one thread. Width 0 is the interpreter."""

    def __init__(
        self, program: Program, width: int, expired: Callable[[], bool] = lambda: False
    ) -> None:
        self.program = program
        self._use(program.compiled(width, expired) if width else None)
        self.width = 1 if self.interpreted else width

    def _use(self, code: MachineCode | None) -> None:
        self.interpreted = code is None
        if code:
            self.code, self.context = code.address, 0
            self._work = aligned(code.work)
        else:
            self.code, self.context = interpreter().address, self.program.context().ctypes.data
            self._work = self.program.tape.initial.copy()
        self.work = self._work.ctypes.data
        self._function = _Function(self.code)

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        """A row of outputs for each row of points."""
        points = np.require(points, float, ["C", "W"])
        if self.program.is_vectorized:
            return self.program.in_stages(points, self._work)
        results = np.empty((len(points), len(self.program.tape.outputs)))
        x, out = aligned(points.shape[1], self.width), aligned(results.shape[1], self.width)
        _evaluate(self.code, self.context, self.work, points, results, x, out)
        self.program.raise_failure()
        return results


@kernel
def _evaluate(
    code: int,
    context: int,
    work: int,
    points: np.ndarray,
    results: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
) -> None:
    width = x.shape[1]
    for first in range(0, len(points), width):
        lanes = min(width, len(points) - first)
        for lane in range(lanes):
            for i in range(len(x)):
                x[i, lane] = points[first + lane, i]
        call_model(code, context, pointer(x), pointer(out), work)
        for lane in range(lanes):
            for k in range(len(out)):
                results[first + lane, k] = out[k, lane]


@kernel
def _interpret(
    code: int, context: np.ndarray, points: np.ndarray, results: np.ndarray, work: np.ndarray
) -> None:
    """Each point has its own row of slots."""
    for p in range(len(points)):
        call_model(
            code, pointer(context), pointer(points[p]), pointer(results[p]), pointer(work[p])
        )


class PointRunner(Runner):
    """Evaluates the one point in a fixed array, with as little Python as can be.

    It starts in the interpreter and compiles the program once that pays. Scalar machine code
    gives the same bits as the interpreter, so it does not matter when that happens.
    """

    def __init__(
        self,
        program: Program,
        point: np.ndarray,
        expired: Callable[[], bool],
        compiled: bool,
        out: np.ndarray | None = None,
    ) -> None:
        super().__init__(program, int(compiled), expired)
        self._expired, self._point = expired, point
        self.out = np.zeros(len(program.tape.outputs)) if out is None else out
        self._arguments = point.ctypes.data, self.out.ctypes.data
        self._runs = 0

    def run(self) -> np.ndarray:
        self._runs += 1
        if self._runs == RUNS_WORTH_COMPILING and self.interpreted:
            self._use(self.program.compiled(1, self._expired))
        self._function(self.context, *self._arguments, self.work)
        if self.program.failure:
            self.program.raise_failure()
        return self.out
