"""A choice among arms that differ in their cost and in their success."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

Arm = TypeVar("Arm", bound=Hashable)
_EXPLORATION = 0.15  # the share of the work that is spread evenly, whatever the results


@dataclass
class _Record:
    reward: float
    work: float
    pulls: int = 1


class Bandit(Generic[Arm]):
    """Shares the work among the arms by their reward for each unit of it.

    Each arm begins with one imagined pull, which was rewarded and took `usual_work`.
    """

    def __init__(self, arms: Iterable[Arm], usual_work: float) -> None:
        self._usual_work = usual_work
        self._records = {arm: _Record(1.0, usual_work) for arm in arms}

    def add(self, arm: Arm, reward: float = 1.0) -> None:
        self._records[arm] = _Record(reward, self._usual_work)

    def draw(self, generator: np.random.Generator) -> Arm:
        records = self._records.values()
        rates = np.array([record.reward / record.work for record in records])
        shares = (1 - _EXPLORATION) * rates / rates.sum() + _EXPLORATION / len(rates)
        # An arm that is ten times as slow uses up its share in a tenth of the pulls.
        chances = shares * [record.pulls / record.work for record in records]
        return list(self._records)[generator.choice(len(rates), p=chances / chances.sum())]

    def credit(self, arm: Arm, reward: float, work: float) -> None:
        record = self._records[arm]
        record.reward += reward
        record.work += work
        record.pulls += 1
