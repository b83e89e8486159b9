"""What the check of a point comes to."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyomo.core as pyo
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity

from pyomo_cbs.translation.contents import Statement
from pyomo_cbs.translation.translate import Translation
from pyomo_cbs.verification.evaluator import real, size_of
from pyomo_cbs.verification.tolerance import Judge, Miss

Row = tuple[Miss, str, Statement | None]  # with its name
Cost = tuple[float | None, float, bool]  # the objective, its size, and whether floats give another

NOISE = 1e-7  # of the objective
MET = Miss(0.0, 0.0)
_NOUNS = {
    pyo.LogicalConstraint: "logical constraint",
    Complementarity: "complementarity pair",
    Disjunction: "disjunction",
}


@dataclass(frozen=True)
class Verdict:
    """What the user's model says of a point. An undefined value is an infinite violation."""

    values: Sequence[float]  # of the translation's variables; an integer is an int
    objective: float | None  # in the model's own sense
    feasible: bool
    max_violation: float
    mean_violation: float  # over all constraints; those met within their tolerance count as 0
    worst: str  # what is violated most, in words
    relative_violation: float = 0.0  # the largest over the size of its row's continuous terms
    noisy: bool = False  # whether floats alone give another picture of the point
    overflows: bool = False  # whether a finite value has a part that is too large for a float
    violated: Sequence[str] = ()  # the names of the rows that are missed by too much
    objective_size: float = 0.0  # what a change in the objective is measured by
    # By the place of each violated row: by how much it is missed, and how much is allowed.
    missed: Mapping[int, tuple[float, float]] = field(default_factory=dict)


def describe_statement(name: str, statement: Statement | None, state: str = "chosen ") -> str:
    what = f"{_NOUNS.get(statement.kind, 'constraint') if statement else 'constraint'} '{name}'"
    if statement is None or statement.disjunct is None:
        return what
    return f"{what} of the {state}disjunct '{statement.disjunct.name}'"


def judged_objective(judge: Judge, objective: Any, negligible: float) -> Cost:
    value = real(judge.evaluator.value(objective, negligible))
    rough = judge.evaluator.rounded(objective)
    size = min(size_of(rough), abs(value))
    return value, size, abs(value - real(rough.number)) > NOISE * size


def verdict_of(
    translation: Translation,
    values: Sequence[float],
    rows: Mapping[int, Row],
    count: int,
    cost: Cost,
    judge: Judge | None,
    met: Miss = MET,
) -> Verdict:
    """`rows` has some of so many, by their place. The others are `met`, and this is their worst."""
    objective, size, noisy = cost
    missed = {place: row for place, row in rows.items() if row[0].is_fault}
    faults = [(miss.amount, describe_statement(name, s)) for miss, name, s in missed.values()]
    if objective is not None and not math.isfinite(objective):
        faults.append((math.inf, f"objective '{translation.objective.name}'"))
    misses = [met, *(miss for miss, *_ in rows.values())]
    worst = ""
    if faults:
        miss, what = max(faults, key=lambda fault: fault[0])
        worst = f"{what} is missed by {miss:.3g}" if math.isfinite(miss) else f"{what} is undefined"
    return Verdict(
        values,
        objective,
        feasible=not faults,
        max_violation=max([*(miss.amount for miss in misses), *(miss for miss, _ in faults)]),
        mean_violation=sum(miss for miss, _ in faults) / max(count, 1),
        worst=worst,
        relative_violation=max(miss.share for miss in misses),
        noisy=noisy or bool(judge and judge.noisy),
        overflows=bool(judge and judge.evaluator.overflowed),
        violated=[name for _, name, _ in missed.values()],
        objective_size=size,
        missed={place: miss[:2] for place, (miss, *_) in missed.items()},
    )
