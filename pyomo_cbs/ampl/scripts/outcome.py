"""What a script gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pyomo_cbs.plugin.answer import Answer
from pyomo_cbs.status import Status


class Solve(NamedTuple):
    status: Status
    objective: float | None


@dataclass(frozen=True)
class ScriptResult:
    answer: Answer | None = field(repr=False)  # of the last solve, if there was one
    solves: Sequence[Solve]
    output: str = field(repr=False)  # what the script printed
    notes: Sequence[str]  # what was passed over or not written, each with its file and line
    interrupted: bool = False
    exit_code: int | None = None  # that the script gave to `exit`

    @property
    def status(self) -> Status | None:
        if self.answer is None:
            return Status.INTERRUPTED if self.interrupted else None
        return self.answer.status

    @property
    def feasible(self) -> bool:
        return bool(self.answer and self.answer.feasible)

    @property
    def objective(self) -> float | None:
        return self.answer.objective if self.answer else None

    @property
    def variables(self) -> Mapping[str, float]:
        return self.answer.variables if self.answer else {}
