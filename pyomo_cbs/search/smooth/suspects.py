"""The few rows of a flat problem in which a local solve seems to have met a conflict."""

from collections.abc import Callable

import numpy as np

from pyomo_cbs.codegen.templates import TemplateFunctions
from pyomo_cbs.search.core.result import SearchResult

# A hard model that has a point stalls too, and must lose little by the tests.
_TESTS, _MOST_ENTRIES = 3, 600  # of the Jacobian, in one test

Refute = Callable[[np.ndarray], SearchResult | None]  # a result, if the rows have no point


class Suspects:
    """Has each new set of them tested, if it is small."""

    def __init__(self, refute: Refute) -> None:
        self._refute, self._tested = refute, set[bytes]()
        self.refutation: SearchResult | None = None

    def are_refuted(self, programs: TemplateFunctions, suspects: np.ndarray) -> bool:
        if len(self._tested) >= _TESTS or len(suspects) > _MOST_ENTRIES:
            return False
        rows, columns = programs.rows - 1, programs.columns
        entries = np.isin(rows, suspects)
        # The local solver has taken each row in one variable for a bound.
        is_single = (np.bincount(programs.rows)[programs.rows] == 1) & (rows >= 0)
        entries |= is_single & np.isin(columns, columns[entries])
        chosen = np.unique(rows[entries])
        if 0 < entries.sum() <= _MOST_ENTRIES and chosen.tobytes() not in self._tested:
            self._tested.add(chosen.tobytes())
            self.refutation = self._refute(chosen)
        return self.refutation is not None
