"""A front as the user gets it."""

import operator
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_cbs.fronts.selection import knee
from pyomo_cbs.status import Status
from pyomo_cbs.translation.contents import is_kernel

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Front:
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
        self.evaluations, self.seconds = 0, 0.0
        self._notes = [
            "" if is_kernel(o) else str(o.parent_component().doc or "") for o in objectives
        ]
        self._variables: Sequence[Any] = ()
        self._variable_names: list[str] = []
        self._designs: Sequence[Sequence[float]] = ()

    def _fill(
        self, variables: Sequence[Any], designs: Sequence[Sequence[float]], objectives: np.ndarray
    ) -> None:
        self._variables, self._designs, self.objectives = variables, designs, objectives
        self._variable_names = [variable.name for variable in variables]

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
        try:
            import pandas as pd
        except ImportError:
            raise ImportError("to_frame needs pandas: pip install 'pyomo-cbs[study]'") from None
        header, rows = self._table()
        return pd.DataFrame(rows, pd.RangeIndex(len(self), name="rank"), header)

    def plot(self) -> "Figure":
        """A matplotlib figure of the front, with its knee marked. Needs the extra [study]."""
        try:
            from pyomo_cbs.fronts.plots import plot
        except ImportError:
            raise ImportError("plot needs matplotlib: pip install 'pyomo-cbs[study]'") from None
        return plot(self)

    def write(self, folder: str | PathLike[str]) -> Path:
        """Write front.csv and report.html into a folder, and return the page's path."""
        from pyomo_cbs.fronts.report import write

        return write(self, folder)

    def _values(self, rank: int) -> Sequence[float]:
        if not len(self):
            raise IndexError(f"The front has no design. {self.message}")
        if not -len(self) <= operator.index(rank) < len(self):
            raise IndexError(f"The ranks of this front run from 0 to {len(self) - 1}, not {rank}.")
        return self._designs[rank]

    def _table(self) -> tuple[list[str], list[list[float]]]:
        pairs = zip(self.objectives.tolist(), self._designs, strict=True)
        return [*self.names, *self._variable_names], [[*row, *design] for row, design in pairs]

    def _titles(self) -> list[str]:
        """Each objective's name, with its `doc` if that is short enough to be a unit."""
        pairs = zip(self.names, self._notes, strict=True)
        return [f"{name} ({note})" if 0 < len(note) <= 20 else name for name, note in pairs]
