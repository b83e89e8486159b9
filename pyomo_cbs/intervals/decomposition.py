"""The epiphytic decomposition of a network (Derenievicz and Silva, "Epiphytic trees").

Slots are reached one rule at a time, from the objective on. A rule with one slot reached is the
edge of a tree: arc consistency lets it extend any value of that slot. A rule with two slots reached
belongs to Omega, and its third slot roots a new tree. Constants, and the bodies of equalities,
count as known values rather than as slots.

A decomposition need not exist. The authors then backtrack; here a rule whose slots are all reached
joins Omega as a check that assigns nothing, which stands for a copy of its head and a zero slack.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_cbs.intervals.network import Network
from pyomo_cbs.intervals.propagation import GIVEN, HEAD, LEFT, RIGHT
from pyomo_cbs.model.checkpoints import STRIDE, heed_deadline, paced
from pyomo_cbs.model.operators import Op

STEP = np.dtype([("head", np.int64), ("place", np.int64), ("target", np.int64)])
Step = tuple[int, int, int]  # a rule, a place in it (GIVEN for none), and the slot at that place

_OPAQUE = (Op.CALL, Op.SELECT)  # they cannot be solved for an operand


@dataclass(frozen=True)
class Decomposition:
    plan: np.ndarray  # the STEPs of backtrack-free instantiation, in order
    omega: np.ndarray  # a STEP for each rule in Omega: its new root, or GIVEN for a check
    hidden: np.ndarray  # the variables that black boxes and selections depend on
    critical: np.ndarray  # those, and the slots of the rules in Omega


def decompose(network: Network) -> Decomposition:
    growth, problem = _Growth(network), network.problem
    for root in paced((network.objective, *range(len(problem.variables)))):
        growth.plant(root)
    opaque = [node for node in problem.nodes if problem.graph.ops[node] in _OPAQUE]
    hidden = problem.graph.support(opaque)
    critical = {slot for head, _, _ in growth.omega for slot in growth.places[head]}
    return Decomposition(
        np.array(growth.needed_steps(len(problem.variables)), STEP),
        np.array(growth.omega, STEP),
        np.array(hidden, np.int64),
        np.array(sorted(critical.union(hidden)), np.int64),
    )


class _Growth:
    def __init__(self, network: Network) -> None:
        slots, size = network.slots, len(network.problem.variables)
        known = set(np.flatnonzero(slots["op"] == Op.CONSTANT).tolist())
        pairs = zip(network.problem.constraints, network.bodies.tolist(), strict=True)
        known.update(body for c, body in pairs if c.equality and body >= size)
        usable = slots["required"] & ~np.isin(slots["op"], (Op.CONSTANT, Op.VARIABLE, *_OPAQUE))
        self.places: dict[int, dict[int, int]] = {}  # of each rule's slots
        self._rules: list[list[int]] = [[] for _ in paced(range(len(slots)))]  # that hold each slot
        lefts, rights = slots["left"].tolist(), slots["right"].tolist()
        for head in paced(np.flatnonzero(usable).tolist()):
            every = {rights[head]: RIGHT, lefts[head]: LEFT, head: HEAD}
            self.places[head] = {slot: p for slot, p in every.items() if slot not in known}
            for slot in self.places[head]:
                self._rules[slot].append(head)
        self.steps: list[Step] = []
        self.omega: list[Step] = []
        self._reached: set[int] = set()
        self._placed: set[int] = set()
        self._waiting: list[list[int]] = [[], [], [], []]  # rules, by `_urgency`

    def plant(self, root: int) -> None:
        """Grow from a slot, unless it is reached, until no rule touches what is reached."""
        if root not in self._reached:
            self._reach((root, GIVEN, root))
        while stack := next(filter(None, self._waiting), None):
            head = stack.pop()
            if head in self._placed:
                continue
            self._placed.add(head)
            if not len(self._placed) % STRIDE:
                heed_deadline()
            places = self.places[head]
            steps = [(head, place, s) for s, place in places.items() if s not in self._reached]
            if len(places) - len(steps) > 1:
                self.omega.append(steps[0] if steps else (head, GIVEN, head))
            for step in steps:
                self._reach(step)

    def _reach(self, step: Step) -> None:
        self.steps.append(step)
        self._reached.add(step[2])
        for head in self._rules[step[2]]:
            self._waiting[self._urgency(head)].append(head)

    def _urgency(self, head: int) -> int:
        """Follow what is determined before making a choice, or it would end in a check."""
        free = [slot for slot in self.places[head] if slot not in self._reached]
        if len(free) < 2:
            return 0 if free == [head] else 1
        return 3 if head in free else 2

    def needed_steps(self, variables: int) -> list[Step]:
        """Without the steps on which no variable's value depends."""
        needed, steps = set(range(variables)), []
        for head, place, target in paced(reversed(self.steps)):
            if target in needed:
                steps.append((head, place, target))
                if place != GIVEN:
                    needed.update(self.places[head])
        return steps[::-1]
