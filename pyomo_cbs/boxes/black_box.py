"""The component."""

import numbers
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import GeneratorType
from typing import Any

from pyomo.core import ExternalFunction, value
from pyomo.core.expr import ExternalFunctionExpression

from pyomo_cbs.boxes.outputs import OnlyOutput, Outputs
from pyomo_cbs.boxes.runner import Runner
from pyomo_cbs.model.calling.simulation import Record, Simulation


class BlackBox(ExternalFunction):
    """A Python function with several outputs, which is called once for each point.

    Calling the component with its inputs gives an expression for each output.

    Args:
        function: Takes the inputs, and returns a mapping, a sequence or a number.
        outputs: The outputs' names, or their count.
        on_error: With "skip", any exception leaves the point undefined. With "raise", only an
            arithmetic one does, and others end the solve.
        executor: A `concurrent.futures` executor or a Dask client, to run a solve's calls.
        log: A JSON Lines file that gets each call as it ends. A later solve goes on from it.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        outputs: Iterable[str] | int = 1,
        on_error: str = "raise",
        executor: Any = None,
        log: str | os.PathLike[str] | None = None,
        **keywords: Any,
    ) -> None:
        if not callable(function):
            raise TypeError(f"A BlackBox needs a function, not {function!r}.")
        if on_error not in ("raise", "skip"):
            raise ValueError(f"on_error must be 'raise' or 'skip', not {on_error!r}.")
        if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
            raise TypeError(
                "executor must be a concurrent.futures executor or a Dask client, "
                f"not {executor!r}."
            )
        if log is not None and not isinstance(log, str | os.PathLike):
            raise TypeError(f"log must be the path of a file, not {log!r}.")
        super().__init__(**keywords)
        self.outputs, self.on_error = _names_or_places(outputs), on_error
        # A simulation may change the working directory.
        self.log = None if log is None else Path(log).expanduser().absolute()
        self._attached = _Attached(function, executor)
        self._inputs: list[str | None] | None = None  # the names of those that are Vars

    @property
    def _fcn(self) -> Callable[..., Any]:
        """The function, under the name that Pyomo's ExternalFunction has for it."""
        return self._attached.function

    @property
    def executor(self) -> Any:
        return self._attached.executor

    @executor.setter
    def executor(self, executor: Any) -> None:
        self._attached.executor = executor

    def __call__(self, *inputs: Any) -> Any:
        groups = (each if isinstance(each, GeneratorType) else [each] for each in inputs)
        arguments = [self._argument(each) for group in groups for each in group]
        names = [a.name if getattr(a, "is_variable_type", bool)() else None for a in arguments]
        if self._inputs is not None and len(names) != len(self._inputs) and self.log:
            raise ValueError(
                f"The BlackBox '{self.name}' is given {len(names)} inputs here and "
                f"{len(self._inputs)} elsewhere, but its log has one form."
            )
        if not any(self._inputs or ()):
            self._inputs = names
        if len(self.outputs) == 1:
            return OnlyOutput([*arguments, 0], self)
        places = range(len(self.outputs))
        return Outputs(self, [ExternalFunctionExpression([*arguments, k], self) for k in places])

    def _argument(self, given: Any) -> Any:
        if isinstance(given, str | bool):
            return given
        if isinstance(given, numbers.Real):
            return int(given) if isinstance(given, numbers.Integral) else float(given)
        if hasattr(given, "is_expression_type") and not given.is_indexed():
            return given
        raise TypeError(
            f"The BlackBox '{self.name}' is given an input of type {type(given).__name__}. An "
            "input is a Var, a Param, an expression, a number or a string. Pass the members of a "
            "list or an indexed Var one by one, and bind other objects with functools.partial."
        )

    def new_simulation(self) -> Simulation:
        """Each solve begins with what the log holds. `value` then knows that solve's calls."""
        from pyomo_cbs.boxes.call_log import CallLog  # `import pyomo_cbs` need not wait for it

        executor = self.executor
        if hasattr(executor, "get_executor"):  # Dask would otherwise hash each call's arguments
            executor = executor.get_executor(pure=False)
        runner = Runner(self._fcn, self.name, self.outputs, self.on_error == "skip")
        form = self._inputs or [], self._attached.origins
        log = None if self.log is None else CallLog(Path(self.log), self, *form)
        definition = self._fcn, self.outputs, self.on_error
        self._attached.simulation = Simulation(
            self.name, runner, executor, log, definition=definition
        )
        return self._attached.simulation

    @contextmanager
    def keeping_its_calls(self) -> Iterator[None]:
        """For a translation that no solve follows, after which `value` knows what it knew."""
        simulation = self._attached.simulation
        try:
            yield
        finally:
            self._attached.simulation = simulation

    def evaluate(self, args: Iterable[Any]) -> float:
        """An output's value, for Pyomo. A new call runs here, as the executor may be closed."""
        *arguments, output = (a if isinstance(a, str) else self._argument(value(a)) for a in args)
        simulation = self._attached.simulation
        try:
            if simulation is None:
                simulation = self.new_simulation()
                simulation.resume()
            simulation.confirm(simulation.count, here=True)
        except BaseException:
            self._attached.simulation = None
            raise
        record = simulation.recall(tuple(arguments), up_to_rounding=True)
        if record is None:
            record = Record(tuple(arguments), simulation.run(arguments))
            simulation.add(record)
        return record.outcome.values[int(output)]

    def _evaluate(self, args: list[Any], fixed: Any, fgh: int) -> tuple[float, None, None]:
        if fgh:
            raise RuntimeError(f"The BlackBox '{self.name}' has no derivatives.")
        return self.evaluate(args), None, None

    def _pprint(self) -> tuple[list[tuple[str, Any]], None, None, None]:
        function = getattr(self._fcn, "__qualname__", self._fcn)
        fields = [("function", function), ("outputs", self.outputs), ("log", self.log)]
        return fields, None, None, None


class _Attached:
    """What a copy of the model does not copy. A clone shares the executor; a pickle has none."""

    def __init__(self, function: Callable[..., Any], executor: Any) -> None:
        self.function, self.executor = function, executor
        self.simulation: Simulation | None = None
        self.origins: dict[str, str] = {}  # for the log

    def __deepcopy__(self, _: object) -> "_Attached":
        return _Attached(self.function, self.executor)

    def __reduce__(self) -> tuple[type, tuple[Any, None]]:
        return _Attached, (self.function, None)


def _names_or_places(outputs: Any) -> tuple[str, ...] | tuple[int, ...]:
    if isinstance(outputs, numbers.Integral) and not isinstance(outputs, bool):
        if int(outputs) > 0:
            return tuple(range(int(outputs)))
    elif isinstance(outputs, Iterable) and not isinstance(outputs, set | frozenset):
        names = (outputs,) if isinstance(outputs, str) else tuple(outputs)
        if all(isinstance(name, str) for name in names) and 0 < len(set(names)) == len(names):
            return names
    raise ValueError(
        f"outputs must be a count of at least 1, or distinct names in order, not {outputs!r}."
    )
