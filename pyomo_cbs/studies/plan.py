"""What a study runs: models by cases by methods by seeds. It is stored as the manifest."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from pyomo_cbs.studies.errors import StudyError

# The columns of `Study.runs` that come from a run's record.
RESULTS = (
    *("status", "feasible", "objective", "max_violation", "mean_violation"),
    *("evaluations", "seconds", "sense", "bound", "message"),
)
# With them, the columns that runs.csv and summary.csv have in every study.
_OTHER_COLUMNS = (
    *("model", "case", "method", "algorithm", "seed", "best_known", "run", "runs"),
    *("feasibility_rate", "success_rate", "best", "median", "mean", "worst", "std", "mean_ci95"),
    "reference",
)


class Position(NamedTuple):
    model: int
    case: int
    method: int
    seed: int


@dataclass(frozen=True)
class Plan:
    models: list[dict[str, Any]]  # name, digest, options, best_known
    parameters: list[str]
    cases: list[list[Any]]
    methods: list[dict[str, Any]]  # name, family, algorithm, options, varied
    seeds: list[int]
    front: str | None = None

    @classmethod
    def from_manifest(cls, manifest: dict[str, Any]) -> "Plan":
        try:
            return cls(**{field.name: manifest[field.name] for field in fields(cls)})
        except KeyError as error:
            raise StudyError(f"the folder's study.json is damaged: it has no {error}") from None

    def __len__(self) -> int:
        return len(self.models) * len(self.cases) * len(self.methods) * len(self.seeds)

    def position(self, run: int) -> Position:
        rest, seed = divmod(run, len(self.seeds))
        rest, method = divmod(rest, len(self.methods))
        return Position(*divmod(rest, len(self.cases)), method, seed)

    @property
    def varied(self) -> list[str]:
        """The options that are swept."""
        return list(dict.fromkeys(name for method in self.methods for name in method["varied"]))

    @property
    def columns(self) -> list[str]:
        """The parameters' columns. One that is named like another column gets a prefix."""
        taken = {*RESULTS, *_OTHER_COLUMNS, *self.varied}
        return [f"case.{name}" if name in taken else name for name in self.parameters]

    def case_label(self, case: int) -> str:
        pairs = zip(self.parameters, self.cases[case], strict=True)
        return ", ".join(f"{name} = {_short(value)}" for name, value in pairs)

    def difference(self, other: "Plan") -> str | None:
        """How `other` would run something else, in words."""
        names, others = ([model["name"] for model in plan.models] for plan in (self, other))
        if names != others:
            return f"it has the models {', '.join(names)}"
        for mine, theirs in zip(self.models, other.models, strict=True):
            if mine["digest"] != theirs["digest"]:
                return f"the model {mine['name']} has changed since (start values count too)"
            if mine["options"] != theirs["options"]:
                return f"it gives {mine['name']} the options {mine['options']}"
        if self.parameters != other.parameters:
            return f"it sweeps {', '.join(self.parameters) or 'no parameter'}"
        if self.cases != other.cases:
            return "it has other cases"
        if self.methods != other.methods:
            described = (f"{method['name']} with {method['options']}" for method in self.methods)
            return f"it runs {'; '.join(described)}"
        if self.seeds != other.seeds:
            return f"it has the seeds {self.seeds[0]} to {self.seeds[-1]}"
        return None


def _short(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)
