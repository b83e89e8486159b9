"""What the provers share: the cross-check, and further attempts when a claim fails it."""

import contextlib
import math
from collections.abc import Generator
from dataclasses import replace
from typing import ClassVar, NamedTuple

from pyomo_cbs.model.features import Features
from pyomo_cbs.model.problem import Constraint, Problem
from pyomo_cbs.presolve.bounds import USUAL_TOLERANCE
from pyomo_cbs.search.core.bounds import DualBound
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.subsolver import Steps, Subsolver

# The search's own work before a bound may end it, and the same where a claim is more in doubt.
TRIAL, LONG_TRIAL = 0.7, 4.0
_AGREEMENT = 1e-7  # a smaller gap counts as closed
_MARGIN = 1e-5  # of the objective's size; so much may be gained by leaning on the rows' tolerances

Attempt = Generator[None, None, None]


class Care(NamedTuple):
    """How an attempt guards against rounding."""

    tight: bool  # the solver's tolerances are tighter than its usual ones
    widening: float  # the share of its tolerance by which each row is widened


_USUAL, _TIGHT = Care(False, 0.0), Care(True, 0.0)
# A point may beat a bound just by leaning on the tolerances. This bound allows for such points,
# and the solver's own still pass the check.
_TOLERANT = Care(True, 0.98)
_WIDEST = Care(True, 1.0)  # infeasible means infeasible even within the tolerances


class NoProofError(Exception):
    """A prover cannot go on. The text is a clause for the user, without a full stop."""


def size_of(objective: float, offset: float) -> float:
    """What a tolerance on the objective is relative to. A large constant must not widen it."""
    return max(1.0, min(abs(objective), abs(objective - offset)))


def widened(problem: Problem, share: float) -> Problem:
    """A relaxation. A tolerance above the usual one is part of the problem, and counts in full."""

    def wider(row: Constraint) -> Constraint:
        room = row.tolerance * (1.0 if row.tolerance > USUAL_TOLERANCE else share)
        return replace(row, lower=row.lower - room, upper=row.upper + room) if room else row

    return replace(problem, constraints=list(map(wider, problem.constraints)))


class Prover(Subsolver):
    """It goes on until the gap is closed. It then rests, in case its bound is refuted."""

    source: ClassVar[str]

    @classmethod
    def applies(cls, features: Features) -> bool:
        return not features.black_box

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._care, self._claims_infeasible = _USUAL, False
        self._is_contradicted = False  # the attempt has itself dropped a bound that a point beats

    def attempt(self, care: Care) -> Attempt:
        """Yields after each step, and gives its bounds to `report`."""
        raise NotImplementedError

    def is_due(self) -> bool:
        """Whether it wants a turn, while the gap is open."""
        return True

    @property
    def settled(self) -> bool:
        """Whether the bounds give all that is asked for, though they may still be on trial."""
        bounds, incumbent = self.context.bounds, self.context.incumbent
        if incumbent.feasible:
            return incumbent.objective <= bounds.ceiling()
        return bounds.best.value == math.inf

    def _trial_is_over(self) -> bool:
        context = self.context
        return context.stop_at_bound and context.limits.work >= context.bounds.best.trial

    def ready(self) -> bool:
        return self._trial_is_over() if self.settled else self.is_due()

    def persists(self) -> bool:
        return not self.settled or self._trial_is_over()

    def patience(self) -> float:
        return math.inf

    def report(self, bound: DualBound, offset: float) -> None:
        """`offset` is the objective's constant."""
        self.context.bounds.seems_infeasible |= bound.value == math.inf
        if bound.value < math.inf:
            size = size_of(bound.value, offset)
            tolerance = _AGREEMENT * size + 8 * math.ulp(offset)
            margin = max(bound.tolerance, _MARGIN * size)
            self.context.update_dual_bound(bound._replace(tolerance=tolerance, margin=margin))
        elif self._care == _WIDEST or self.context.incumbent.feasible:
            self.context.update_dual_bound(DualBound(math.inf, 0.0, self.source, 0.0, LONG_TRIAL))
        else:
            self._claims_infeasible = True

    def steps(self) -> Steps:
        try:
            yield from self._attempts()
        except NoProofError as obstacle:
            self.context.bounds.obstacles[self.source] = str(obstacle)
            self.context.observer.log(f"No proof by {self.source}: {obstacle}.")

    def retire(self, reason: str) -> None:
        self.context.bounds.obstacles[self.source] = reason

    def _refutations(self) -> int:
        dropped = self.context.bounds.dropped
        return sum(d.bound.source == self.source and d.objective is not None for d in dropped)

    def _attempts(self) -> Steps:
        tried: set[Care] = set()
        yield from self._conclude()  # another prover may have done all before our first turn
        while self._care not in tried:
            tried.add(self._care)
            self._claims_infeasible, refutations = False, self._refutations()
            self._is_contradicted = False
            with contextlib.closing(self.attempt(self._care)) as attempt:
                for _ in attempt:
                    yield from self._rest()
                    if self._refutations() > refutations:
                        break
                else:
                    yield from self._rest()
            if self._refutations() > refutations or self._is_contradicted:
                self._care, fault = _TOLERANT, "checked points beat the bounds of {}"
            elif self._claims_infeasible:
                self._care, fault = _WIDEST, "{} cannot tell whether any point is feasible"
            else:
                self._care, fault = _TIGHT, "no checked point comes near enough to the bound of {}"
        raise NoProofError(
            f"{fault.format(self.source)}, even with tighter tolerances; tighter bounds on the "
            "variables, better scaling or a wider gap may help"
        )

    def _rest(self) -> Steps:
        yield None
        yield from self._conclude()

    def _conclude(self) -> Steps:
        """A turn that comes while all is settled marks the end of the trial."""
        while self.settled:
            self.context.conclude()
            if not self.context.limits.stopped:
                raise NoProofError("the model's own objective disagrees with that of the search")
            yield None
