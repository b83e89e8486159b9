"""A front as the user gets it."""

import operator
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_cbs.fronts.charts import chart
from pyomo_cbs.fronts.selection import knee
from pyomo_cbs.reports.formatting import bounds_shown, with_unit
from pyomo_cbs.reports.margins import Slack, slack_of, tightest_first
from pyomo_cbs.status import Status
from pyomo_cbs.translation.contents import is_kernel
from pyomo_cbs.translation.translate import Translation

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class RankedDesigns:
    """Feasible designs of which none dominates another, from the best in the first objective on.

    A design's place in that order is its rank. `objectives` has a row a design and a column for
    each of `names`, in that objective's own sense.
    """

    def __init__(self, model: Any, objectives: Sequence[Any]) -> None:
        self.model = model
        self.names: list[str] = [objective.name for objective in objectives]
        self.senses: list[str] = [
            "minimize" if o.is_minimizing() else "maximize" for o in objectives
        ]
        self.objectives = np.zeros((0, len(objectives)))
        self.status, self.message = Status.NO_FEASIBLE_POINT, ""
        self.evaluations, self.calls, self.seconds = 0, 0, 0.0
        self._notes = list(map(_note, objectives))
        self._variables: Sequence[Any] = ()
        self._variable_names: list[str] = []
        self._designs: Sequence[Sequence[float]] = ()
        self._bounds: list[list[float | None]] = []
        self._row_names: list[str] = []
        self._measures: Sequence[np.ndarray] = ()  # for each design, what `measured_rows` gives

    def _fill(
        self,
        translation: Translation,
        designs: Sequence[Sequence[float]],
        objectives: np.ndarray,
        measures: Sequence[np.ndarray],
    ) -> None:
        self._variables, self._designs = translation.variables, designs
        self.objectives, self._measures = objectives, measures
        self._variable_names = [variable.name for variable in self._variables]
        self._row_names = [row.name for row in translation.problem.constraints]
        pairs = zip(designs[0], translation.problem.variables, strict=True) if designs else ()
        self._bounds = [bounds_shown(value, each.lower, each.upper) for value, each in pairs]

    def __len__(self) -> int:
        return len(self.objectives)

    def __repr__(self) -> str:
        return f"<Front of {', '.join(self.names)}: {self.message}>"

    @property
    def knee(self) -> int | None:
        """The rank of the design beyond which a gain in one objective costs most in the others.

        On a front without such a bend, it is the best balanced design. None if there is none.
        """
        signs = [-1 if sense == "maximize" else 1 for sense in self.senses]
        return knee(self.objectives * signs) if len(self) else None

    def design(self, rank: int) -> dict[str, float]:
        """The values of a design's variables, by name."""
        return dict(zip(self._variable_names, self._values(rank), strict=True))

    def load(self, rank: int) -> None:
        """Put a design into the model's variables."""
        for variable, value in zip(self._variables, self._values(rank), strict=True):
            variable.set_value(
                value if variable.is_numeric_type() else bool(value), skip_validation=True
            )

    def to_frame(self) -> "DataFrame":
        """A row a design, by rank: the objectives, and then the variables. Needs pandas."""
        pd, (header, rows) = _pandas("to_frame"), self._table()
        return pd.DataFrame(rows, pd.RangeIndex(len(self), name="rank"), header)

    def constraints(self, rank: int) -> "DataFrame":
        """The limits, value and slack of a design's constraints, tightest first. Needs pandas."""
        table = _pandas("constraints").DataFrame(self._slacks(rank), columns=Slack._fields)
        return table.drop(columns="price").set_index("constraint")

    def plot(self) -> "Figure":
        """A matplotlib figure of the front, with its knee marked. Needs the extra [study]."""
        try:
            from pyomo_cbs.reports.figures import as_figure
        except ImportError:
            raise ImportError("plot needs matplotlib: pip install 'pyomo-cbs[study]'") from None
        return as_figure(chart(self.objectives, self._titles(), self.senses, self.knee))

    def _values(self, rank: int) -> Sequence[float]:
        if not len(self):
            raise IndexError(f"The front has no design. {self.message}")
        if not -len(self) <= operator.index(rank) < len(self):
            raise IndexError(f"The ranks of this front run from 0 to {len(self) - 1}, not {rank}.")
        return self._designs[rank]

    def _table(self) -> tuple[list[str], list[list[float]]]:
        pairs = zip(self.objectives.tolist(), self._designs, strict=True)
        return [*self.names, *self._variable_names], [[*row, *design] for row, design in pairs]

    def _slacks(self, rank: int) -> list[Slack]:
        self._values(rank)  # refuses a rank that there is not
        rows = zip(self._row_names, self._measures[rank].tolist(), strict=True)
        return tightest_first([slack_of(name, *row) for name, row in rows if row[1] == row[1]])

    def _landmarks(self) -> list[tuple[str, int]]:
        """The ranks of the knee, and of the best design in each objective."""
        found = [("knee", self.knee or 0)]
        for name, sense, column in zip(self.names, self.senses, self.objectives.T, strict=True):
            best = column.argmin() if sense == "minimize" else column.argmax()
            found.append((f"best {name}", int(best)))
        return found

    def _titles(self) -> list[str]:
        return list(map(with_unit, self.names, self._notes))

    def _variable_title(self, place: int) -> str:
        return with_unit(self._variable_names[place], _note(self._variables[place]))


def _note(member: Any) -> str:
    return "" if is_kernel(member) else str(member.parent_component().doc or "")


def _pandas(method: str) -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError(f"{method} needs pandas: pip install 'pyomo-cbs[study]'") from None
    return pandas
