"""What a solve gives back, as plain data. Objectives are in the model's own sense."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from pyomo_cbs.status import Status


class Progress(NamedTuple):
    """The best point so far, as the search sees it; the violation is 0 if it is feasible."""

    evaluations: int
    seconds: float
    objective: float
    violation: float


class ByName(Mapping[str, Any]):
    """Values whose names are made only if they are asked for, as that is slow for a large model."""

    def __init__(self, names: Callable[[], Sequence[str]], values: Sequence[Any]) -> None:
        self._names, self._values = names, values

    @functools.cached_property
    def _known(self) -> dict[str, Any]:
        return dict(zip(self._names(), self._values, strict=True))

    def __getitem__(self, name: str) -> Any:
        return self._known[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._known)

    def __len__(self) -> int:
        return len(self._values)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self._known,)

    def values(self) -> Any:
        return self._values


@dataclass(frozen=True)
class Design:
    """A feasible point, checked on the user's model."""

    objective: float | None
    variables: Mapping[str, Any]  # numbers, or names


@dataclass(frozen=True)
class Answer:
    """With no feasible point, the fields describe the point of least mean violation."""

    status: Status
    message: str
    feasible: bool
    objective: float | None  # None if there is no objective, or no value for it
    bound: float | None  # proven; infinite if nothing is known, None without an objective
    max_violation: float
    mean_violation: float
    evaluations: int
    local_searches: int
    seconds: float  # without the one-time compilation of kernels
    seed: int
    algorithm: str
    variables: Mapping[str, Any]
    designs: Sequence[Design]  # distinct local optima, the best first
    trace: Sequence[Progress]
    # d objective / d bound, by name, if they were asked for and exist at this point
    duals: Mapping[str, float] | None = None
    reduced_costs: Mapping[str, float] | None = None  # the same for the variables' bounds
    bound_source: str | None = None  # "intervals", "presolve", "HiGHS" or "SCIP"
    violated: Sequence[str] = ()  # the names of the rows that make the point infeasible
    calls: int = 0  # distinct points at which black boxes were called
    # For each subsolver: its turns, seconds and improvements.
    statistics: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    failure: BaseException | None = None  # that has ended the solve; the caller raises it again

    def unless_failed(self) -> "Answer":
        """Raises the failure, if there is one, with this answer as its `results`."""
        if self.failure:
            vars(self.failure)["results"] = replace(self, failure=None)
            raise self.failure
        return self

    @property
    def gap(self) -> float | None:
        """|objective - bound| / max(1, |objective|), if there is a feasible point's objective."""
        if not self.feasible or self.objective is None or self.bound is None:
            return None
        return abs(self.objective - self.bound) / max(1.0, abs(self.objective))
