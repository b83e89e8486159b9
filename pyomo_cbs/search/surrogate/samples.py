"""The points at which the black boxes have been called, with all that is known of each."""

import math

import numpy as np

from pyomo_cbs.codegen.program import Program, Runner
from pyomo_cbs.model.operators import Op
from pyomo_cbs.search.surrogate.algebra import Algebra
from pyomo_cbs.search.surrogate.space import Space

_CROWDED = 0.02  # samples nearer than this say the same of the whole box


class Samples:
    """Each array has a row for each sample, in the order of their calls."""

    def __init__(self, algebra: Algebra, space: Space) -> None:
        self.algebra, self.space = algebra, space
        self.points = self.units = np.zeros((0, algebra.size))
        self.outputs = np.zeros((0, len(algebra.supports)))
        self.values = np.zeros((0, 1 + len(algebra.lower)))
        self.violations, self.failed = np.zeros(0), np.zeros(0, bool)
        self._seen: set[bytes] = set()
        self._spread: list[int] = []
        self._slope_runners = _slope_runners(algebra)
        self._slopes = {k: np.zeros((0, algebra.size)) for k in self._slope_runners}

    def __len__(self) -> int:
        return len(self.points)

    def key(self, point: np.ndarray) -> bytes:
        """Equal for points that are the same to the black boxes."""
        return point[self.algebra.is_input | self.space.discrete].tobytes()

    def is_new(self, point: np.ndarray) -> bool:
        return self.key(point) not in self._seen

    def exclude(self, point: np.ndarray) -> None:
        self._seen.add(self.key(point))

    def add(self, point: np.ndarray, outputs: np.ndarray, failed: bool) -> None:
        values = self.algebra.values(point[None], outputs[None])
        violation = self.algebra.misses(values).sum() if np.isfinite(values).all() else math.inf
        self.exclude(point)
        self.points, self.outputs = (
            np.vstack([self.points, point]),
            np.vstack([self.outputs, outputs]),
        )
        self.units = np.vstack([self.units, self.space.units(point)])
        self.values = np.vstack([self.values, values])
        self.violations = np.append(self.violations, violation)
        self.failed = np.append(self.failed, failed)
        for number, (columns, runner) in self._slope_runners.items():
            row = np.zeros(len(point))
            row[columns] = math.nan if failed else runner.evaluate(point[None])[0]
            self._slopes[number] = np.vstack([self._slopes[number], row * self.space.widths])
        self._thin(len(self) - 1)

    def slopes(self, output: int) -> np.ndarray | None:
        """An output's derivatives by the unit coordinates, if its box gives them."""
        return self._slopes.get(output)

    def rank(self, row: int) -> tuple[float, float]:
        violation = self.violations[row]
        return violation, self.values[row, 0] if violation < math.inf else math.inf

    def distances(self, units: np.ndarray, rows: np.ndarray | list[int] | slice) -> np.ndarray:
        """From a point to some samples, as the black boxes see it."""
        return np.linalg.norm((self.units[rows] - units)[:, self.algebra.inputs], axis=1)

    def _thin(self, new: int) -> None:
        near = self.distances(self.units[new], self._spread) < _CROWDED
        rivals = [row for row, is_near in zip(self._spread, near, strict=True) if is_near]
        if all(self.rank(new) < self.rank(row) for row in rivals):
            self._spread = [row for row in self._spread if row not in rivals] + [new]

    def spread(self, centre: int, most: int) -> np.ndarray:
        """The best sample of each crowd; of too many, the best half and the newest."""
        rows = [row for row in self._spread if row != centre]
        if len(rows) >= most:
            best = set(sorted(rows, key=self.rank)[: most // 2])
            others = [row for row in rows if row not in best]
            rows = [*sorted(best), *others[len(rows) + 1 - most :]]
        return np.array([centre, *rows])


def _slope_runners(algebra: Algebra) -> dict[int, tuple[list[int], Runner]]:
    """For each output whose box has derivatives and takes variables: their columns and program."""
    graph, runners = algebra.source.graph.copy(), {}
    for number, call in enumerate(algebra.source.calls):
        external, operands = graph.data[call], graph.operands[call]
        free = [place for place, node in enumerate(operands) if not graph.is_constant(node)]
        columns = [graph.data[operands[place]] for place in free]
        plain = all(graph.ops[operands[place]] is Op.VARIABLE for place in free)
        if external.simulation.has_slopes and plain and 0 < len(set(columns)) == len(columns):
            nodes = [graph.make(Op.CALL, *operands, data=external.slope(place)) for place in free]
            runners[number] = columns, Runner(Program(graph, nodes), 0)
    return runners
