"""The dual bound: what is proven of the objective, and why no more is."""

import math
from typing import NamedTuple

INTERVALS = "intervals"  # rounded outward, so such a bound is never in doubt
HIGHS, SCIP = "HiGHS", "SCIP"  # these hold within their floating-point tolerances
CONVEXITY = "convexity"  # of the Lagrangian at a local optimum, within the same tolerances
PRESOLVE = "presolve"  # it has left one point that meets the constraints exactly

_ANY = 1e300  # a finite objective, where every one would do


def relative_gap(objective: float, bound: float) -> float:
    """The measure of the option `gap`."""
    return abs(objective - bound) / max(1.0, abs(objective))


class DualBound(NamedTuple):
    """No feasible point has an objective below `value`. If that is infinite, none is feasible."""

    value: float = -math.inf
    tolerance: float = 0.0  # an objective this near the value meets it
    source: str | None = None
    margin: float = 0.0  # a point that leans on the rows' tolerances may lie this far below it
    # It ends no search before this much work is done, so that the search has a chance to refute it.
    trial: float = 0.0

    def is_met_by(self, objective: float) -> bool:
        return objective <= self.value + self.tolerance

    def is_refuted_by(self, objective: float) -> bool:
        slack = max(self.tolerance, self.margin)
        return self.source != INTERVALS and objective < self.value - slack


class Dropped(NamedTuple):
    """A bound that failed the cross-check."""

    bound: DualBound
    objective: float | None  # of the checked point that beats it; None if its own point fails

    def describe(self, sense: int) -> str:
        value, source = self.bound.value, self.bound.source
        claim = f"The bound {sense * value:.10g} of {source} is dropped"
        if value == math.inf:
            return f"The claim of {source} that no point is feasible is dropped: one is."
        if self.objective is None:
            return f"{claim}: the point that it rests on fails the check on the model."
        return f"{claim}: a checked point has the objective {sense * self.objective:.10g}."


class Bounds:
    """The best bound of each source. The highest counts, until it fails the cross-check."""

    def __init__(self, gap: float | None = None) -> None:
        self.gap = gap  # that the user asks for
        self.best = DualBound()
        self.dropped: list[Dropped] = []
        self.obstacles: dict[str, str] = {}  # why a source gives no bound, or no better one
        self.seems_infeasible = False  # a library says so, perhaps without the rows' tolerances
        self.refuted_among: list[int] = []  # the variables in the rows of the last Farkas ray
        self.lp_has_failed = False  # no claim of HiGHS about some LP could be verified
        self._proven: dict[str | None, DualBound] = {}

    def of(self, source: str | None) -> DualBound:
        return self._proven.get(source, DualBound())

    def prove(self, bound: DualBound) -> bool:
        """Whether the bound is an improvement."""
        # Intervals report infeasibility by a status, with the constraints to blame.
        usable = bound.value < math.inf or bound.source != INTERVALS
        if not (usable and bound.value > self.of(bound.source).value):
            return False
        self._proven[bound.source], before = bound, self.best
        self._choose()
        return self.best is not before

    def narrow(self, source: str, tolerance: float) -> None:
        self._proven[source] = self._proven[source]._replace(tolerance=tolerance)
        self._choose()

    def drop(self, dropped: Dropped) -> None:
        """The source's earlier bounds go too: they came from the same reasoning."""
        self.dropped.append(dropped)
        self._proven.pop(dropped.bound.source, None)
        self._choose()

    def refuted_by(self, objective: float) -> list[Dropped]:
        return [Dropped(b, objective) for b in self._proven.values() if b.is_refuted_by(objective)]

    def _choose(self) -> None:
        self.best = max(self._proven.values(), key=lambda bound: bound.value, default=DualBound())

    def ceiling(self, work: float = math.inf) -> float:
        """The highest objective that the bounds prove good enough, after so much work."""
        tried = (bound for bound in self._proven.values() if bound.trial <= work)
        return max(map(self._ceiling, tried), default=-math.inf)

    def _ceiling(self, bound: DualBound) -> float:
        gap = (self.gap or 0.0) * (1 - 1e-9)  # rounding must not carry a result beyond it
        within = bound.value + gap
        if within < -1:
            within = bound.value / (1 + gap)
        elif within > 1:
            within = bound.value / (1 - gap) if gap < 1 else _ANY
        return max(within, bound.value + bound.tolerance)

    def bound_needed(self, objective: float) -> float:
        """The least bound that brings an objective within the gap."""
        return objective - (self.gap or 0.0) * (1 - 1e-6) * max(1.0, abs(objective))
