"""Large neighbourhood search by propagation alone, for models whose relaxations say nothing.

With big-M rows, an assignment is often refuted by intervals far sooner than by a local solve.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_cbs.model.features import Features
from pyomo_cbs.search.core.domain import Domain
from pyomo_cbs.search.core.subsolver import Steps, Subsolver
from pyomo_cbs.search.nlp import solve_assignment
from pyomo_cbs.search.tree import neighbourhoods
from pyomo_cbs.search.tree.members import Members

_FEWEST, _MOST = 9, 64  # discrete variables
_NODES, _LEAVES = 400, 6  # of one tree; a leaf counts if its local search is in vain
_FIRST_FREE = 8  # variables
_PAUSE = 40  # nodes in a step
_FAIR_TRIAL, _WORTHWHILE = 12, 25  # leaves; and the nodes for each, without which it gives up


class PropagationLns(Subsolver):
    name = "propagation lns"
    is_shared = True
    _nodes = _leaves = 0  # in all trees
    _has_improved = False

    @classmethod
    def applies(cls, features: Features) -> bool:
        mixed = not (features.all_discrete or features.linear or features.black_box)
        return mixed and _FEWEST <= features.discrete_count <= _MOST

    def ready(self) -> bool:
        return bool(self.context.solutions.pool) and self.context.incumbent.feasible

    def share(self) -> float:
        """It is of most use where the searches on relaxations are slow, in larger models."""
        return min(0.3 + self.features.size / 130, 3.0) * (2.0 if self._has_improved else 1.0)

    def patience(self) -> float:
        return min(1.5 * self.features.size, 800)

    def steps(self) -> Steps:
        context, count, free = self.context, self.features.discrete_count, float(_FIRST_FREE)
        while self._leaves < _FAIR_TRIAL or self._nodes >= _WORTHWHILE * self._leaves:
            centre = context.solutions.draw_member(context.generator, bias=4).point
            fixed = neighbourhoods.mutation(context, centre, 1 - free / count)
            nodes, leaves, is_finished = self._nodes, self._leaves, False
            for _ in self._explore(centre, *self.features.box_at(centre, fixed)):
                if self._nodes - nodes >= _NODES or self._leaves - leaves >= _LEAVES:
                    break
                if self._nodes % _PAUSE == 0 or context.limits.step_over:
                    yield None
            else:
                is_finished = True
            if is_finished and free >= count:
                return
            free = min(free + 0.5, count) if is_finished else max(free - 1, 3)
            yield None

    def _explore(self, centre: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Iterator[None]:
        """Depth first, in the order of the variables, in which a flowsheet tends to propagate."""
        context, members = self.context, self.context.service(Members)
        boxes = [(lower, upper)]
        while boxes:
            low, high = boxes.pop()
            self._nodes += 1
            if context.service(Domain).contract(low, high, context.solutions.cutoff):
                point = members.rounded(np.clip(centre, low, high))
                if len(undecided := np.flatnonzero(self.features.discrete & (low < high))):
                    i = undecided[0]
                    # The two sides meet beside the centre's value, so unbounded integers do too.
                    last = point[i]
                    if last >= high[i]:
                        last = members.adjacent_value(i, last, -1)
                    down, up = (low.copy(), high.copy()), (low, high)
                    down[1][i], up[0][i] = last, members.adjacent_value(i, last, 1)
                    boxes += [down, up] if point[i] > last else [up, down]
                elif not context.solutions.tries(point):
                    before = context.incumbent
                    solve_assignment(context, point)
                    self._leaves += context.incumbent is before
                    self._has_improved |= context.incumbent is not before
            yield
