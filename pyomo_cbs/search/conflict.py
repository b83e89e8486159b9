"""Narrows an infeasible problem down to statements and domains of which none can be spared.

The set first grows outward from the rows under suspicion until it fails, so that most tests are
small. A deletion filter then takes out the statements, and after them the variables' domains.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from pyomo_cbs.model.calling.logged import logged_points
from pyomo_cbs.model.checkpoints import OutOfTimeError, deadline
from pyomo_cbs.model.parts import Neighbours, Part, missed_rows, part_of, statement_names
from pyomo_cbs.model.problem import Problem, Variable
from pyomo_cbs.options import Options
from pyomo_cbs.rewriting.standard import standardise
from pyomo_cbs.search.bounding.refutation import Finding, for_feasibility, refute
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.clock import Clock
from pyomo_cbs.search.core.observer import Observer
from pyomo_cbs.search.nlp.blas import one_blas_thread
from pyomo_cbs.search.solve import optimise
from pyomo_cbs.status import Status

Domains = Mapping[int, Variable]  # in the place of some variables' own
_Key = tuple[frozenset[int], frozenset[tuple[int, Variable]]]

_FEW = 12  # statements, which are not worth locating
_HALF = 0.6  # so the two overlap
_PASSES = 40  # over its graph, that a test may take beyond its `Care`


class Care(NamedTuple):
    """What may be spent. All is deterministic work, but for SCIP's time."""

    work: float  # in all
    test: float  # on the trees of one test
    effort: float  # of the search that follows where they leave the question open
    scip: float = 0.0  # the seconds that SCIP gets in that search


class Core(NamedTuple):
    statements: Sequence[int]
    domains: Domains  # of the variables that take part, each with no more than is needed
    proof: str | None
    is_reduced: bool  # whether the filter has come to its end


def free(variable: Variable) -> Variable:
    return Variable(variable.name, -math.inf, math.inf, unit=variable.unit)


def _weaker(variable: Variable) -> Iterator[Variable]:
    """The domain with one restriction fewer."""
    if variable.discrete or variable.pieces:
        yield Variable(variable.name, variable.lower, variable.upper)
    if not (variable.catalogue or variable.pieces):
        if variable.upper < math.inf:
            yield replace(variable, upper=math.inf)
        if variable.lower > -math.inf:
            yield replace(variable, lower=-math.inf)


class Filter:
    """Of the `statements` of a translated problem. The `intrinsic` variables keep their domains."""

    def __init__(
        self,
        problem: Problem,
        statements: Sequence[int],
        intrinsic: frozenset[int],
        options: Options,
        clock: Clock,
        care: Care,
    ) -> None:
        self._problem, self._all, self._intrinsic = problem, statements, intrinsic
        self._options, self._clock, self._care = for_feasibility(options), clock, care
        self._neighbours, self._left = Neighbours(problem, statements), care.work
        self._known: dict[_Key, tuple[Finding, bool]] = {}  # with whether it was searched
        self._numbers: dict[str, list[int]] = {}
        named = statement_names(problem)
        for k in statements:
            self._numbers.setdefault(named[k], []).append(k)
        # The smallest set so far that fails. Once that is proven, it only shrinks by proofs.
        self._kept, self._domains = list(statements), dict[int, Variable]()
        self._proof: str | None = None
        self._is_strict = self._has_failed = False
        # Scarce calls were made where the cheap rows and the bounds hold. That none of them meets
        # a costly row says nothing of what lies beyond those, so they stay in the set.
        costly = {k for k, is_costly in enumerate(problem.costly_rows) if is_costly}
        costly.intersection_update(statements if problem.gate.frugal else ())
        self._obeyed = self._neighbours.linked(costly) - costly if costly else None

    def run(self, suspects: Sequence[str], is_proven: bool) -> Core | None:
        """None if a point meets all, or if the work is spent before anything is known."""
        for column, variable in enumerate(self._problem.variables):
            if not variable.lower <= variable.upper:
                return Core([], {column: variable}, "its bounds", True)
        with contextlib.suppress(OutOfTimeError), deadline(self._clock.expired), one_blas_thread():
            if not self._locate(self._seeds(suspects), is_proven):
                return None
            self._drop_statements()
            domains = self._drop_domains()
            if not self._proof:  # brief searches may have failed where a longer one does not
                self._care = self._care._replace(
                    effort=4 * self._care.effort, test=self._care.test * 4
                )
                self._known.clear()
                if not self._fails(self._kept, self._domains):
                    return None
            return Core(sorted(self._kept), domains, self._proof, True)
        if not (self._proof or (self._has_failed and len(self._kept) <= _FEW)):
            return None
        return Core(sorted(self._kept), self._restricted(), self._proof, False)

    def test(self, statements: Sequence[int], domains: Domains, search: bool = True) -> Finding:
        """A point has a value for each variable of the whole problem."""
        key = frozenset(statements), frozenset(domains.items())
        finding, was_searched = self._known.get(key, (None, False))
        if finding is None or (search and not (was_searched or finding.proof or finding.point)):
            if self._left <= 0 or self._clock.expired():
                raise OutOfTimeError
            is_whole = len(statements) == len(self._all) and not domains
            part = self._whole() if is_whole else part_of(self._problem, statements, domains)
            if finding is None:
                finding = self._in_the_whole(part, self._by_trees(part.problem))
            if search and not (finding.proof or finding.point):
                finding = self._in_the_whole(part, self._by_search(part.problem))
            self._known[key] = finding, search
        return finding

    @property
    def spared(self) -> list[int]:
        """The variables of the set that is kept whose domains play no part."""
        return [i for i, variable in self._domains.items() if variable == free(variable)]

    def witness(self, statements: Sequence[int], freed: Domains) -> Sequence[float] | None:
        """A point that meets some statements, with some domains gone. An earlier one may serve."""
        for (rows, domains), (finding, _) in self._known.items():
            if (
                finding.point
                and rows.issuperset(statements)
                and all(i in freed for i, _ in domains)
            ):
                return finding.point
        pinned = part_of(self._problem, statements, {}).pinned
        return self.test(statements, {i: v for i, v in freed.items() if i not in pinned}).point

    def _whole(self) -> Part:
        problem = self._problem
        if len(self._all) < len(problem.constraints) + len(problem.ordered_sets):
            return part_of(problem, self._all, {})
        bare = replace(problem, objective=problem.graph.zero)
        return Part(bare, range(len(problem.variables)), ())

    def _in_the_whole(self, part: Part, finding: Finding) -> Finding:
        self._left -= finding.work
        if finding.point is None:
            return finding
        point = self._problem.start_point()
        for column, value in zip(part.columns, finding.point, strict=True):
            point[column] = value
        return finding._replace(point=point or [math.nan])

    def _by_trees(self, problem: Problem) -> Finding:
        if problem.has_black_box:
            with problem.gate.refused():
                met = (x for x in logged_points(problem) if not missed_rows(problem, x))
                return Finding(point=None if problem.ordered_sets else next(met, None))
        reduction = standardise(problem, relaxable=True)
        copying = costs.graph_pass(len(problem.nodes))
        work = min(self._care.test + _PASSES * copying, self._left)
        finding = refute(reduction.problem, self._options, self._clock, work)
        point = None if finding.point is None else reduction.expand(finding.point)
        return finding._replace(point=point, work=finding.work + copying)

    def _by_search(self, problem: Problem) -> Finding:
        if problem.has_black_box and problem.gate.frugal:  # the calls so far are all that is known
            return Finding()
        care, seconds = self._care, self._clock.remaining()
        options = self._options.replace(effort=care.effort)
        if care.scip and not problem.has_black_box:
            options, seconds = options.replace(gap=1.0), min(care.scip, seconds)
        clock = Clock(seconds) if care.scip else self._clock
        result = optimise(problem, options, clock, 0.0, lambda *_: True, Observer())
        if clock.failure and clock is not self._clock:
            raise clock.failure
        if result.status is Status.PROVEN_INFEASIBLE:
            return Finding(result.proof, None, result.suspects, result.work)
        if not result.history:
            return Finding(work=result.work)
        point = result.expand(result.history[-1].point.tolist())
        if result.history[-1].feasible:
            return Finding(point=point, work=result.work)
        missed = [problem.constraints[k].name for k in missed_rows(problem, point)]
        return Finding(suspects=missed, work=result.work)

    def _seeds(self, names: Sequence[str]) -> list[int]:
        return [k for name in dict.fromkeys(names) for k in self._numbers.get(name, ())]

    def _fails(self, statements: Sequence[int], domains: Domains) -> bool:
        """If so, the set is kept."""
        if self._obeyed is not None and (domains or not self._obeyed.issubset(statements)):
            return False
        search = not self._is_strict or (self._care.scip > 0 and self._proof is not None)
        finding = self.test(statements, domains, search)
        if finding.point or (self._is_strict and not finding.proof):
            return False
        self._kept, self._domains, self._proof = list(statements), dict(domains), finding.proof
        self._is_strict, self._has_failed = finding.proof is not None, True
        return True

    def _locate(self, seeds: Sequence[int], is_proven: bool) -> bool:
        """Find a failing set that is not much larger than need be."""
        self._is_strict = is_proven or not seeds
        is_found = bool(seeds) and self._grow(seeds)
        if not (is_found or self._fails(self._all, {})):
            whole = self.test(self._all, {}, search=False)
            if whole.point:
                return False
            self._is_strict = False
            if not (self._grow(self._seeds(whole.suspects) or seeds) or self._fails(self._all, {})):
                return False
        while len(self._kept) > _FEW:
            suspects = self._seeds(self.test(self._kept, {}, search=False).suspects)
            if not (self._grow(suspects) or self._halve()):
                break
        return True

    def _grow(self, seeds: Sequence[int]) -> bool:
        """Whether a smaller set around the seeds fails."""
        among = self._kept
        chosen = [k for k in seeds if k in members] if (members := set(among)) else []
        size, order = len(chosen), self._neighbours.nearest_first(chosen[:], among)
        if not 0 < size < len(among):
            return False
        if self._fails(chosen, {}):
            return True
        chosen = []
        while (size := max(2 * size, _FEW)) <= _HALF * len(among):
            chosen += itertools.islice(order, size - len(chosen))
            if self._fails(chosen, {}):
                return True
        return False

    def _halve(self) -> bool:
        order = list(self._neighbours.nearest_first([], self._kept))
        size = math.ceil(_HALF * len(order))
        return self._fails(order[:size], {}) or self._fails(order[-size:], {})

    def _drop_statements(self) -> None:
        """The furthest from the suspects go first, in batches that grow while they may."""
        seeds = self._seeds(self.test(self._kept, {}, search=False).suspects)
        todo, needed, batch = list(self._kept), list[int](), 1
        if len(todo) > _FEW:
            todo = list(self._neighbours.nearest_first(seeds, todo))
        while todo:
            batch = min(batch, len(todo))
            rest = needed + todo[:-batch]
            if rest and self._fails(rest, {}):
                todo, batch = todo[:-batch], 2 * batch
            elif batch > 1:
                batch //= 2
            else:
                needed.append(todo.pop())

    def _restricted(self) -> dict[int, Variable]:
        """The variables of the set that is kept whose domains restrict them."""
        variables, columns = self._problem.variables, part_of(self._problem, self._kept, {}).columns
        domains = {i: self._domains.get(i, variables[i]) for i in columns}
        return {i: v for i, v in domains.items() if i not in self._intrinsic and v != free(v)}

    def _drop_domains(self) -> dict[int, Variable]:
        """Whole domains first, so that each variable that is left is needed with all of its own."""
        pinned, variables = part_of(self._problem, self._kept, {}).pinned, self._problem.variables
        todo = [i for i in self._restricted() if i not in pinned]
        batches = [todo] if todo else []
        while batches:
            batch = batches.pop()
            freed = {**self._domains, **{i: free(variables[i]) for i in batch}}
            if not self._fails(self._kept, freed) and len(batch) > 1:
                batches += [batch[: len(batch) // 2], batch[len(batch) // 2 :]]
        for i, variable in self._restricted().items():
            while i not in pinned and any(
                weaker != free(variable) and self._fails(self._kept, {**self._domains, i: weaker})
                for weaker in _weaker(self._domains.get(i, variable))
            ):
                pass
        return self._restricted()
