"""Which steps a barrier method accepts, and when its parameter falls.

Both follow Wächter and Biegler, "On the implementation of an interior-point filter line-search
algorithm for large-scale nonlinear programming".
"""

import math
from typing import NamedTuple

CLOSE = 10.0  # a barrier problem counts as solved with an error of so many times its parameter
ACCURACY = 1e-8  # of the objective, relatively


def next_barrier(barrier: float, least: float) -> float:
    return max(min(0.2 * barrier, barrier**1.5), least)


def least_barrier(objective: float, bounds: int) -> float:
    """With this parameter, an objective of this size is as near its optimum as it need be."""
    return min(max(ACCURACY * objective / (bounds + 1), 1e-12), 1e-9)


def boundary_share(barrier: float) -> float:
    """The most of itself that a slack or a dual may lose in a step."""
    return min(max(0.99, 1 - barrier), 1 - 1e-10)


class Standing(NamedTuple):
    infeasibility: float
    merit: float


class Filter:
    def __init__(self, first_infeasibility: float) -> None:
        self._unit = max(first_infeasibility, 1.0)
        self.most = 1e4 * self._unit  # infeasibility
        self._entries: list[Standing] = []

    def clear(self) -> None:
        self._entries = []

    def bars(self, new: Standing) -> bool:
        if not (new.infeasibility < self.most and math.isfinite(new.merit)):
            return True
        return any(new[0] >= entry[0] and new[1] >= entry[1] for entry in self._entries)

    def add(self, old: Standing) -> None:
        self._entries.append(_with_margin(old))

    def accepts(self, old: Standing, new: Standing, slope: float, length: float) -> bool:
        """Of a step of this length, along which the merit begins with this slope."""
        if self.bars(new):
            return False
        old = Standing(old.infeasibility, old.merit + 1e-14 * (abs(old.merit) + 1))  # rounding
        nearly_feasible = old.infeasibility <= 1e-4 * self._unit
        descent = length * min(-slope, 1e100) ** 2.3 if slope < 0 else 0.0
        if nearly_feasible and descent > old.infeasibility**1.1:
            return new.merit <= old.merit + 1e-8 * length * slope
        entry = _with_margin(old)
        if new.infeasibility > entry.infeasibility and new.merit > entry.merit:
            return False
        self._entries.append(entry)
        return True


def _with_margin(old: Standing) -> Standing:
    return Standing((1 - 1e-5) * old.infeasibility, old.merit - 1e-8 * old.infeasibility)
