"""Which local solver takes the next start. They differ in speed, and in the optima they reach."""

from dataclasses import dataclass

import numpy as np

_EXPLORATION = 0.15  # the share of the work that is spread evenly, whatever the results


@dataclass
class _Record:
    """A solver's results so far. It begins with one imagined search, quick and good."""

    merit: float = 1.0
    work: float = 0.02
    searches: int = 1


class SolverChoice:
    """Shares the work among the solvers by their merit for each nominal second."""

    def __init__(self, generator: np.random.Generator) -> None:
        self._generator = generator
        self._records = {"filter": _Record(merit=4.0)}  # the best of them on most models

    def admit(self, solver: str) -> None:
        self._records[solver] = _Record()

    def draw(self) -> str:
        records = self._records.values()
        rates = np.array([record.merit / record.work for record in records])
        shares = (1 - _EXPLORATION) * rates / rates.sum() + _EXPLORATION / len(rates)
        # A solver that is ten times as slow uses up its share in a tenth of the searches.
        chances = shares * [record.searches / record.work for record in records]
        return list(self._records)[self._generator.choice(len(rates), p=chances / chances.sum())]

    def credit(self, solver: str, work: float, feasible: bool, leading: bool) -> None:
        record = self._records[solver]
        record.merit += 0.1 * feasible + leading
        record.work += work
        record.searches += 1
