"""The component."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pyomo.core import ExternalFunction, value
from pyomo.core.expr import ExternalFunctionExpression

from pyomo_cbs.boxes.inputs import Layout, flattened, scalar
from pyomo_cbs.boxes.outputs import OnlyOutput, Outputs, declared_sizes, scalar_names
from pyomo_cbs.boxes.runner import Runner
from pyomo_cbs.model.calling.simulation import Record, Simulation
from pyomo_cbs.model.names import names_in


class BlackBox(ExternalFunction):
    """A Python function with several outputs, which is called once for each point.

    Calling the component with its inputs gives an expression for each output.

    Args:
        function: Takes the inputs, and returns a mapping, a sequence or a number. An indexed
            component or a list arrives as one NumPy array.
        outputs: The outputs' names, their count, or a mapping from their names to their sizes.
        on_error: With "skip", any exception leaves the point undefined. With "raise", only an
            arithmetic one does, and others end the solve.
        executor: A `concurrent.futures` executor or a Dask client, to run a solve's calls.
        log: A JSON Lines file that gets each call as it ends. A later solve goes on from it.
        gradient: Takes the inputs, and returns the Jacobian: a row for each scalar output, and a
            column for each scalar input.
        vectorized: Each input and output has a first axis of points.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        outputs: Iterable[str] | Mapping[str, int] | int = 1,
        on_error: str = "raise",
        executor: Any = None,
        log: str | os.PathLike[str] | None = None,
        gradient: Callable[..., Any] | None = None,
        vectorized: bool = False,
        **keywords: Any,
    ) -> None:
        if not callable(function):
            raise TypeError(f"A BlackBox needs a function, not {function!r}.")
        if gradient is not None and not callable(gradient):
            raise TypeError(f"gradient must be a function, not {gradient!r}.")
        if vectorized not in (False, True):
            raise TypeError(f"vectorized must be True or False, not {vectorized!r}.")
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
        self.sizes, self.on_error, self.vectorized = declared_sizes(outputs), on_error, vectorized
        self.outputs = scalar_names(self.sizes)
        # A simulation may change the working directory.
        self.log = None if log is None else Path(log).expanduser().absolute()
        self._attached = _Attached(function, gradient, executor)
        self._layouts: dict[int, Layout] = {}  # by the number of scalar inputs
        self._inputs: list[str | None] | None = None  # the names of those that are Vars
        self.named_inputs: set[int] = set()  # the places of those that hold names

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
        arguments, layout = flattened(inputs, self.name)
        known = self._layouts.setdefault(len(arguments), layout)
        if (shapes := [each.shape for each in layout]) != [each.shape for each in known]:
            raise ValueError(
                f"The BlackBox '{self.name}' is given inputs of the shapes {shapes} here and "
                f"{[each.shape for each in known]} elsewhere. Give each form a box of its own."
            )
        self._layouts[len(arguments)] = tuple(map(max, known, layout))
        variables = [a if getattr(a, "is_variable_type", bool)() else None for a in arguments]
        names = [None if var is None else var.name for var in variables]
        if self._inputs is not None and len(names) != len(self._inputs) and self.log:
            raise ValueError(
                f"The BlackBox '{self.name}' is given {len(names)} inputs here and "
                f"{len(self._inputs)} elsewhere, but its log has one form."
            )
        if not any(self._inputs or ()):
            self._inputs = names
        self.named_inputs |= {place for place, var in enumerate(variables) if _takes_names(var)}
        if len(self.outputs) == 1:
            return OnlyOutput([*arguments, 0], self)
        places = range(len(self.outputs))
        return Outputs(self, [ExternalFunctionExpression([*arguments, k], self) for k in places])

    def new_simulation(self) -> Simulation:
        """Each solve begins with what the log holds. `value` then knows that solve's calls."""
        from pyomo_cbs.boxes.call_log import CallLog  # `import pyomo_cbs` need not wait for it

        executor = self.executor
        if hasattr(executor, "get_executor"):  # Dask would otherwise hash each call's arguments
            executor = executor.get_executor(pure=False)
        runner = self._runner()
        form = self._inputs or [], self._attached.origins
        log = None if self.log is None else CallLog(Path(self.log), self, *form)
        definition = self._fcn, self.outputs, self.on_error
        self._attached.simulation = Simulation(
            *(self.name, runner, executor, log),
            gradient=runner.slopes if runner.gradient else None,
            run_many=runner.many if self.vectorized else None,
            definition=definition,
        )
        return self._attached.simulation

    def _runner(self) -> Runner:
        return Runner(
            *(self._fcn, self._attached.gradient, self.name, self.sizes, self._layouts),
            *(self.on_error == "skip", self.vectorized),
        )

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
        *arguments, output = (
            a if isinstance(a, str) else scalar(value(a), self.name) for a in args
        )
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
        return float(record.outcome.values[int(output)])

    def _evaluate(self, args: list[Any], fixed: Any, fgh: int) -> tuple[float, Any, None]:
        if fgh > (self._attached.gradient is not None):
            which = "second derivatives" if self._attached.gradient else "derivatives"
            raise RuntimeError(f"The BlackBox '{self.name}' has no {which}.")
        result = self.evaluate(args)
        slopes = [*self._runner().slopes(args[:-1])[int(args[-1])].tolist(), 0.0] if fgh else None
        return result, slopes, None

    def _pprint(self) -> tuple[list[tuple[str, Any]], None, None, None]:
        function = getattr(self._fcn, "__qualname__", self._fcn)
        fields = [("function", function), ("outputs", tuple(self.sizes)), ("log", self.log)]
        return fields, None, None, None


def _takes_names(var: Any) -> bool:
    domain = getattr(var, "domain", None)
    if domain is None or var.is_continuous() or var.is_integer():
        return False
    return isinstance(var.value, str) or bool(names_in(domain))


class _Attached:
    """What a copy of the model does not copy. A clone shares the executor; a pickle has none."""

    def __init__(self, function: Callable[..., Any], gradient: Any, executor: Any) -> None:
        self.function, self.gradient, self.executor = function, gradient, executor
        self.simulation: Simulation | None = None
        self.origins: dict[str, str] = {}  # for the log

    def __deepcopy__(self, _: object) -> "_Attached":
        return _Attached(self.function, self.gradient, self.executor)

    def __reduce__(self) -> tuple[type, tuple[Any, Any, None]]:
        return _Attached, (self.function, self.gradient, None)
