"""Narrow boxes to the points that can be feasible."""

import copy
import itertools
import math
import operator
from collections.abc import Iterator, Sequence

import numpy as np
from numba import typeof

from pyomo_cbs.intervals.arithmetic import Interval
from pyomo_cbs.intervals.network import Network
from pyomo_cbs.intervals.propagation import CONSISTENT, IMAGE, contract
from pyomo_cbs.intervals.unions import LOWER, UPPER
from pyomo_cbs.jit import NotCompiledError, waiting_only_with
from pyomo_cbs.model.checkpoints import heed_deadline
from pyomo_cbs.model.problem import Problem, Variable

Array = np.ndarray

PIECES = 4
_THOROUGH = 1e-3  # the share of a width worth passing on, for work that is done once
_QUICK = 0.05  # and for work that is done for each box
_WORTH_COMPILING = 8.0  # seconds left; the kernel takes about half of that
_SHORTEST_SWEEP = 200  # revisions that are added to each sweep's allowance, for tiny networks
_REVISIONS_AT_ONCE = 200_000  # a few hundredths of a second, between two looks at the deadline


def bounds(variables: Sequence[Variable]) -> tuple[np.ndarray, np.ndarray]:
    lower, upper = [v.lower for v in variables], [v.upper for v in variables]
    return np.array(lower, np.float64), np.array(upper, np.float64)


def limits(problem: Problem, share: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """The constraints' lower and upper limits, widened by a share of their tolerances."""
    fields = map(operator.attrgetter("lower", "upper", "tolerance"), problem.constraints)
    lower, upper, tolerance = (
        np.fromiter(itertools.chain.from_iterable(fields), float).reshape(-1, 3).T
    )
    slack = share * tolerance * (1 + 1e-15)  # violations are rounded too
    with np.errstate(over="ignore"):
        lower = np.where(slack > 0, np.nextafter(lower - slack, -math.inf), lower)
        upper = np.where(slack > 0, np.nextafter(upper + slack, math.inf), upper)
    return lower, upper


class Domains:
    """A multi-interval for each slot of a network, and the room to contract them."""

    def __init__(self, network: Network, pieces: int = PIECES) -> None:
        self.network = network
        self.slots = network.slots
        self.rows = network.domains(pieces)
        self.queue = np.full(len(self.rows), IMAGE, np.uint8)
        self.ends = np.empty((pieces + 1, 2))

    @property
    def arrays(self) -> tuple[Array, Array, Array, Array, Array, Array]:
        """The first arguments of `contract`."""
        network = self.network
        return self.slots, network.users, network.entries, self.rows, self.queue, self.ends

    def copy(self) -> "Domains":
        twin = copy.copy(self)
        twin.rows, twin.queue, twin.ends = self.rows.copy(), self.queue.copy(), self.ends.copy()
        return twin

    def narrow(
        self,
        targets: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        ratio: float = _THOROUGH,
        sweeps: int = 30,
    ) -> int:
        """Narrow some slots and propagate, for about so many full sweeps of work at most.

        Returns CONSISTENT, or the slot that failed. With no sweeps, only images are computed.
        """
        if not contract.overloads and not self._load():
            return self._narrow_only(targets, lower, upper)
        left = sweeps * (len(self.rows) + _SHORTEST_SWEEP)
        while True:
            share = min(left, max(_REVISIONS_AT_ONCE, len(self.rows)))
            failed = contract(*self.arrays, targets, lower, upper, ratio, share)
            left -= share
            if failed != CONSISTENT or not left or not self.queue.any():
                return failed
            heed_deadline()

    def _load(self) -> bool:
        """False while the kernel is being compiled, if there is no time to wait for that."""
        nothing = np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
        try:
            with waiting_only_with(_WORTH_COMPILING):
                contract.compile(tuple(map(typeof, (*self.arrays, *nothing, 0.0, 0))))
        except NotCompiledError:
            return False
        return True

    def _narrow_only(self, targets: Array, lower: Array, upper: Array) -> int:
        """Without propagation the other ranges stay wide, which is weak but never wrong."""
        np.maximum.at(self.rows[:, LOWER], targets, lower)
        np.minimum.at(self.rows[:, UPPER], targets, upper)
        empty = self.rows[targets, LOWER] > self.rows[targets, UPPER]
        return int(targets[empty][0]) if empty.any() else CONSISTENT

    def hulls(self, slots: np.ndarray | slice) -> Iterator[Interval]:
        return zip(self.rows[slots, LOWER].tolist(), self.rows[slots, UPPER].tolist(), strict=True)

    def impose_bounds(self, variables: Sequence[Variable] | None = None) -> int:
        """Narrow the variables to their bounds, or to tighter ones, and compute every image."""
        variables = variables or self.network.problem.variables
        return self.narrow(np.arange(len(variables)), *bounds(variables), sweeps=0)

    def impose_constraints(self, share: np.ndarray | float = 1.0) -> int:
        return self.narrow(self.network.bodies, *limits(self.network.problem, share))


class Contractor:
    """Contracts any number of boxes of one problem, from one thread at a time.

    No point is lost that meets the constraints within a `share` of their tolerances.
    """

    def __init__(
        self, problem: Problem, network: Network | None = None, share: float = 1.0
    ) -> None:
        network = self.network = network or Network(problem)
        root = self._root = Domains(network, pieces=1)
        if (failed := root.impose_bounds()) == CONSISTENT:
            failed = root.impose_constraints(share)
        self.failed = None if failed == CONSISTENT else failed  # the slot, if no point is left
        self._size = len(problem.variables)
        self._targets = np.append(np.arange(self._size), network.objective)
        self._work = root.copy()
        self._lower = np.full(self._size + 1, -math.inf)
        self._upper = np.empty(self._size + 1)

    def root_hulls(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most of each of the network's slots, in the problem's own box."""
        return self._root.rows[:, LOWER], self._root.rows[:, UPPER]

    def hulls(self) -> tuple[np.ndarray, np.ndarray]:
        """The same in the box that was contracted last."""
        return self._work.rows[:, LOWER], self._work.rows[:, UPPER]

    def contract(
        self, lower: np.ndarray, upper: np.ndarray, cutoff: float = math.inf, sweeps: int = 8
    ) -> tuple[bool, float]:
        """Narrow a box in place, keeping its feasible points with an objective up to the cutoff.

        Returns whether any may be left, and a lower bound on their objective. An empty box is
        left as it was, and its bound is infinite.
        """
        if self.failed is not None:
            return False, math.inf
        work, size = self._work, self._size
        work.rows[:] = self._root.rows
        work.queue.fill(0)
        self._lower[:size], self._upper[:size], self._upper[size] = lower, upper, cutoff
        if work.narrow(self._targets, self._lower, self._upper, _QUICK, sweeps) != CONSISTENT:
            return False, math.inf
        lower[:], upper[:] = work.rows[:size, LOWER], work.rows[:size, UPPER]
        return True, work.rows.item(work.network.objective, LOWER)
