"""What a search hands back."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from pyomo_cbs.search.core.bounds import Bounds
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.core.subsolver import Statistics
from pyomo_cbs.status import Status

FAR = 1e11  # times the start's size; a point beyond may be running away


@dataclass(frozen=True)
class SearchResult:
    """The result of a search, not yet checked. Solutions are points of a reduced problem."""

    status: Status | None  # None if the search ended by its own rule
    reason: str = ""  # for a problem that is infeasible or unbounded
    bounds: Bounds = field(default_factory=Bounds)
    evaluations: int = 0
    local_searches: int = 0
    history: Sequence[Solution] = ()
    start: Sequence[float] | None = None  # the user's start, if it may beat the history
    expand: Callable[[Sequence[float]], list[float]] = field(default=list)
    # The local optima that differ from a point and from each other, the best first.
    alternatives: Callable[[Sequence[float]], Iterator[list[float]]] = field(
        default=lambda _: iter(())
    )
    statistics: Mapping[str, Statistics] = field(default_factory=dict)  # by subsolver
    work: float = 0.0
    has_diverged: bool = False  # whether the one local solve that was asked for did not converge
    # For a problem without a point.
    proof: str = "interval reasoning"  # if the status claims one
    suspects: Sequence[str] = ()  # the names of rows that the proof is known to use
    conflict: str = ""  # a clause that names statements and bounds
    is_located: bool = False  # whether the proof is of that conflict alone

    @property
    def bound(self) -> float:
        return self.bounds.best.value
