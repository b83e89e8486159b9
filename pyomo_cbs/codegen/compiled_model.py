"""A Pyomo model as compiled functions of numpy arrays, for other optimisers to use."""

import functools
import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyomo_cbs.codegen.functions import Evaluator, Functions
from pyomo_cbs.codegen.machine import host_width
from pyomo_cbs.codegen.program import Runner, program_of
from pyomo_cbs.model.problem import Problem, UnsupportedModelError, Variable
from pyomo_cbs.translation.translate import translate


class Values(NamedTuple):
    """NaN where a function is undefined."""

    objective: Any  # in the model's own sense: a number, or one for each point
    constraints: np.ndarray  # the bodies, in the last axis


class Node(NamedTuple):
    """One operation of the expression graph."""

    op: str
    operands: tuple[int, ...]  # places of earlier nodes
    data: Any


class CompiledModel:
    """A model with its Params and fixed variables as they were. Threads may share it.

    A point has a value for each of `names`; it is evaluated as it is, without rounding.
    """

    def __init__(self, problem: Problem, sense: int) -> None:
        self._problem = problem
        self.sense = sense  # 1 to minimise, -1 to maximise
        self.domains: Sequence[Variable] = tuple(problem.variables)
        self.names = [variable.name for variable in problem.variables]
        self.lower = np.array([variable.lower for variable in problem.variables])
        self.upper = np.array([variable.upper for variable in problem.variables])
        self.discrete = np.array([variable.discrete for variable in problem.variables], bool)
        self.start = np.array(problem.start_point())
        self.constraint_names = [row.name for row in problem.constraints]
        self.constraint_lower = np.array([row.lower for row in problem.constraints])
        self.constraint_upper = np.array([row.upper for row in problem.constraints])
        graph = problem.graph
        self._roots = [graph.scale(sense, problem.objective), *problem.roots[1:]]
        self._program = program_of(problem, self._roots)
        self._scratch = threading.local()
        self._runner(host_width())

    def __reduce__(self) -> tuple[type, tuple[Problem, int]]:
        return CompiledModel, (self._problem, self.sense)  # another process compiles it anew

    def __deepcopy__(self, _: object) -> "CompiledModel":
        return self  # it never changes; optimisers such as pygmo's copy their problems often

    @functools.cached_property
    def _places(self) -> dict[int, int]:
        return {node: i for i, node in enumerate(self._problem.graph.reachable(self._roots))}

    @functools.cached_property
    def graph(self) -> tuple[Node, ...]:
        """The operations, each after its operands. Equal subexpressions stand once."""
        graph, place = self._problem.graph, self._places.__getitem__
        return tuple(
            Node(graph.ops[n].name.lower(), tuple(map(place, graph.operands[n])), graph.data[n])
            for n in self._places
        )

    @property
    def roots(self) -> list[int]:
        """The places in `graph` of the objective, and then of each constraint's body."""
        return [self._places[root] for root in self._roots]

    def _runner(self, width: int) -> Runner:
        runners = vars(self._scratch).setdefault("runners", {})
        if width not in runners:
            runners[width] = Runner(self._program, width)
        return runners[width]

    @functools.cached_property
    def _functions(self) -> Functions:
        # A discrete variable has slopes like any other, unless a black box needs its exact members.
        problem = self._problem
        inputs = set(problem.box_inputs)
        relaxed = [
            variable if i in inputs else Variable(variable.name, variable.lower, variable.upper)
            for i, variable in enumerate(problem.variables)
        ]
        return Functions(replace(problem, variables=relaxed), range(len(relaxed)))

    def _array(self, points: ArrayLike, dimensions: tuple[int, ...]) -> np.ndarray:
        array = np.asarray(points, float)
        if array.ndim not in dimensions or array.shape[-1] != len(self.names):
            raise ValueError(
                f"A point needs {len(self.names)} values, one for each variable, "
                f"but the array has the shape {array.shape}."
            )
        return array

    def evaluate(self, points: ArrayLike) -> Values:
        """The values at one point, or at each row of a matrix."""
        array = self._array(points, (1, 2))
        if array.ndim == 1:
            values = self._runner(1).evaluate(array[None])[0]
            return Values(float(values[0]), values[1:])
        values = self._runner(host_width()).evaluate(array)
        return Values(values[:, 0], values[:, 1:])

    def _slopes(self, point: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if not hasattr(self._scratch, "evaluator"):
            self._scratch.evaluator = Evaluator(self._functions, compiled=True)
        evaluator = self._scratch.evaluator
        evaluator.point[:] = self._array(point, (1,))
        return evaluator.jacobian(), evaluator.functions.rows, evaluator.functions.columns

    def gradient(self, point: ArrayLike) -> np.ndarray:
        """The objective's gradient: exact, except for finite differences through a black box.

        The slope is given as 0 for a discrete variable that a black box takes.
        """
        slopes, rows, columns = self._slopes(point)
        gradient, own = np.zeros(len(self.names)), rows == 0
        gradient[columns[own]] = self.sense * slopes[own]
        return gradient

    def jacobian(self, point: ArrayLike) -> Any:
        """The constraints' gradients, as the rows of a `scipy.sparse.csr_array`."""
        from scipy import sparse

        slopes, rows, columns = self._slopes(point)
        shape, own = (len(self.constraint_names), len(self.names)), rows > 0
        return sparse.csr_array((slopes[own], (rows[own] - 1, columns[own])), shape)


def compile_model(model: Any) -> CompiledModel:
    """Translate a ConcreteModel, and compile its objective and constraints for this CPU."""
    translation = translate(model)
    for group in translation.problem.ordered_sets:
        raise UnsupportedModelError(
            f"The SOSConstraint '{group.name}' is not a function of a point. Model it with "
            "binaries, for instance by pw_repn='INC' in a Piecewise."
        )
    return CompiledModel(translation.problem, translation.sense)
