"""Local searches from spread starts, and from steps of DE between the optima that they find."""

import numpy as np

from pyomo_cbs.model.features import Features
from pyomo_cbs.search.core.bandit import Bandit
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.domain import Domain
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.core.subsolver import Steps, Subsolver
from pyomo_cbs.search.nlp import solve_assignment
from pyomo_cbs.search.nlp.choice import OPENINGS, solvers_for
from pyomo_cbs.search.nlp.starts import Starts
from pyomo_cbs.search.tree.members import Members
from pyomo_cbs.search.tree.rounding import Rounding

_FIRST_STARTS, _FIRST_STARTS_WORK = 6, 1.5  # with the usual solver, before any other kind of start
_AFRESH = 0.5  # the share of the later starts of a large problem that are like those first ones
_MIDDLING = 0.5  # the share of those that lie near the middle of the box
_WORTH_SCIPY = 0.25  # of work; a shorter search is not held up by that import
_USUAL_WORK = 0.02  # of a local search
_MANY = 50  # discrete variables; its steps seldom get far among so many
_FEW_NAMES = 30  # in all variables; with a black box, each of so many gets a local search
_LEADERS = 3  # an optimum among this many best ones counts for its solver
_CONTENDERS = 6  # an assignment that provably cannot join this many best ones gets no search

# Patience, in local searches. It grows with the number of optima, as more are then likely.
_PATIENCE, _PATIENCE_AN_OPTIMUM, _MOST_OPTIMA = 25, 12, 25
_PATIENCE_INFEASIBLE = 500


class MemeticMultistart(Subsolver):
    name = "multistart"
    is_shared = True

    @classmethod
    def applies(cls, features: Features) -> bool:
        return not (features.black_box and features.all_discrete)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._solutions, self._random = context.solutions, context.generator
        self._starts, self._members = Starts(context), context.service(Members)
        self._mixed = self.features.discrete_count > 0
        self._usual, *self._untried = solvers_for(self.features)
        self._is_large = self._usual == "barrier" and not self._mixed  # few starts are affordable
        self._solvers = Bandit[str]((), _USUAL_WORK)
        self._solvers.add(self._usual, reward=4.0)  # the best of them on most models
        self._openings = Bandit[str](OPENINGS, 10 * _USUAL_WORK)
        self._is_first_due = context.is_first

    def persists(self) -> bool:
        """No effort is so low that the local search from the start is skipped, or left halfway."""
        return self._is_first_due

    def share(self) -> float:
        if not self.features.smooth or self.features.all_discrete:
            return 0.5
        return 0.4 if self.features.relaxable and self.features.discrete_count > _MANY else 1.0

    def patience(self) -> float:
        solutions, wanted = self._solutions, self.context.options.solutions
        if self.features.black_box:
            return 2 + wanted
        if not solutions.incumbent.feasible:
            return _PATIENCE_INFEASIBLE
        variety = min(max(solutions.levels - 1, 0), _MOST_OPTIMA) + wanted - 1
        failure_rate = solutions.failures / max(solutions.searches, 1)
        return (_PATIENCE + _PATIENCE_AN_OPTIMUM * variety) * (1 + 2 * failure_rate)

    def _opening(self, start: np.ndarray) -> Steps:
        context, black_box = self.context, self.features.black_box
        # A local search from an undefined start would begin with points that nearly coincide.
        defined = black_box or context.evaluate(start).violation < np.inf
        first = start if defined or not context.incumbent.feasible else context.incumbent.point
        yield from self._finish(solve_assignment(context, first), self._usual)
        for solver in self._untried if self._is_large else ():
            if not context.incumbent.feasible:
                yield from self._finish(solve_assignment(context, first, solver), solver)
        if black_box:
            yield from self._each_name()
        for count in range(0 if black_box else _FIRST_STARTS):
            is_late = context.limits.work > _FIRST_STARTS_WORK and context.incumbent.feasible
            if is_late and not self._is_large:
                break
            if self._is_large:
                yield from self._afresh(OPENINGS[count % len(OPENINGS)])
            else:
                yield from self._try(self._starts.fresh(), [], None)

    def _each_name(self) -> Steps:
        """Another material needs other sizes, so a population seldom crosses over to it."""
        context = self.context
        trials = [
            (i, member)
            for i, variable in enumerate(context.problem.variables)
            for member, label in variable.labels
            if isinstance(label, str) and variable.nearest(member) == member
        ]
        for i, member in trials if len(trials) <= _FEW_NAMES else ():
            start = context.incumbent.point.copy()
            start[i] = member
            if not self._solutions.tries(start):
                yield from self._finish(solve_assignment(context, start), self._usual)

    def steps(self) -> Steps:
        context, start = self.context, np.array(self.context.problem.start_point())
        is_chosen = not (np.isnan(context.problem.start).all() or self._mixed) and context.is_first
        if context.is_first:
            yield from self._opening(start)
        while True:
            untried = self._untried
            if self._is_large and self._random.random() < _AFRESH:
                yield from self._afresh(self._openings.draw(self._random))
            elif untried and (untried[0] != "slsqp" or context.limits.work > _WORTH_SCIPY):
                solver = untried.pop(0)
                # Uno's interior point method is many times as slow as ours on a sparse problem.
                is_slow = solver == "interior" and self._usual == "barrier"
                self._solvers.add(solver, reward=0.3 if is_slow else 1.0)
                # A start that the user chose deserves every solver: they part ways from it.
                if is_chosen:
                    yield from self._finish(solve_assignment(context, start, solver), solver)
            else:
                solver = self._solvers.draw(self._random)
                # What is left once the discrete variables are fixed may suit another solver.
                automatic = self._mixed and solver == self._usual
                yield from self._try(*self._trial(), None if automatic else solver)

    def _finish(self, found: Solution, solver: str | None) -> Steps:
        """End the step. A local search that it cut short goes on in the next, which is longer."""
        cut_short = self.context.limits.step_over
        self._is_first_due &= cut_short and found.violation < np.inf
        yield None
        if cut_short and found.violation < np.inf:
            yield from self._finish(solve_assignment(self.context, found.point, solver), solver)

    def _member(self) -> np.ndarray:
        """One of the population, with a bias to the best."""
        return self._solutions.draw_member(self._random, bias=3).point

    def _trial(self) -> tuple[np.ndarray, list[int]]:
        """A start, and the discrete variables whose values matter most."""
        members, random = self._solutions.pool, self._random
        # Fresh starts matter most while nothing is feasible, and least with discrete variables.
        fresh = 0.3 if members and members[0].feasible else 0.6
        kind = random.random()
        if not members or kind < (fresh / 3 if self._mixed else fresh):
            return self._starts.fresh(), []
        if self._mixed and kind > 0.45:
            return self._neighbour(self._member())
        if len(members) > 2 and random.random() < 0.5:
            return self._differential_step(), []
        return self._starts.near(self._member()), []

    def _differential_step(self) -> np.ndarray:
        members, random, base = self._solutions.pool, self._random, self._member()
        a, b = (members[k].point for k in random.choice(len(members), 2, replace=False))
        if random.random() < 0.5:
            # Cabassi and Locatelli's greedy step: a funnel's bottom lies between its optima.
            (other,) = self._matched(base, b if a is base else a)
            return base + random.uniform(0.3, 0.7) * (other - base)
        return self._starts.between(base, *self._matched(base, a, b))

    def _matched(self, base: np.ndarray, *donors: np.ndarray) -> list[np.ndarray]:
        """The donors with their interchangeable points, if any, labelled like the base's."""
        if len(self.context.problem.interchangeable) < 2:
            return list(donors)
        from pyomo_cbs.search.kernels.relabelling import Points  # it loads SciPy

        return [Points(self.context.problem.interchangeable).matched(d, base) for d in donors]

    def _neighbour(self, centre: np.ndarray) -> tuple[np.ndarray, list[int]]:
        """One step in one discrete variable, or in a few."""
        random, members, point = self._random, self._members, centre.copy()
        moved = random.permutation(members.discrete)[: random.geometric(0.55)].tolist()
        for i in moved:
            direction = 1 if random.random() < 0.5 else -1
            point[i] = members.adjacent_value(i, centre[i], direction)
            if point[i] == centre[i]:
                point[i] = members.adjacent_value(i, centre[i], -direction)
        return point, moved

    def _try(self, start: np.ndarray, first: list[int], solver: str | None) -> Steps:
        assigned = self._assigned(start, first) if self._mixed else start
        if assigned is None:
            yield None
            return
        yield from self._descend(assigned, solver, self._solvers)

    def _afresh(self, opening: str) -> Steps:
        return self._descend(self._starts.middling(_MIDDLING), opening, self._openings)

    def _descend(self, start: np.ndarray, solver: str | None, bandit: Bandit[str]) -> Steps:
        before = self.context.limits.work
        found, pool = solve_assignment(self.context, start, solver), self._solutions.pool
        leading = len(pool) < _LEADERS or found.rank <= pool[_LEADERS - 1].rank
        reward = found.feasible * (0.1 + leading)
        bandit.credit(solver or self._usual, reward, self.context.limits.work - before)
        yield from self._finish(found, solver)

    def _assigned(self, start: np.ndarray, first: list[int]) -> np.ndarray | None:
        """The start with members for its discrete variables, if they are worth a local search."""
        repaired = self.context.service(Rounding).fix_and_propagate(start, first)
        if repaired is None and self.context.incumbent.feasible:
            return None
        start = self._members.rounded(start) if repaired is None else repaired
        if not self._promising(start):
            return None
        if self._solutions.tries(start):  # then only another start could find anything new
            other = (
                self._starts.near(start) if self._random.random() < 0.5 else self._starts.fresh()
            )
            return np.where(self.features.discrete, start, other)
        return start

    def _promising(self, start: np.ndarray) -> bool:
        """An assignment that was tried may still be: the rest can have several optima."""
        features, tries, pool = self.features, self._solutions.tries(start), self._solutions.pool
        if features.all_discrete:
            return not tries
        if tries and self._random.random() > 0.5 / tries**0.5:
            return False
        if len(pool) < _CONTENDERS or not pool[_CONTENDERS - 1].feasible:
            return True
        lower, upper = features.box_at(start)
        return self.context.service(Domain).contract(lower, upper, pool[_CONTENDERS - 1].objective)
