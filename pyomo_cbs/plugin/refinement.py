"""Moves a nearly feasible point onto the user's own rows, by the shortest steps of Newton's method.

A search holds rows to fixed tolerances, and leaves a variable that should be 0 near it. The check
asks for more where a row's terms are small or large.
"""

import math
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from pyomo_cbs.search.nlp.projection import Rows, normalised, shortest_step
from pyomo_cbs.translation.translate import Translation
from pyomo_cbs.verification.check import Examination, Verdict, examine
from pyomo_cbs.verification.evaluator import real
from pyomo_cbs.verification.linearisation import linearise

EXACT = 1e-11  # a relative violation that is not worth a step
_ZERO = 1e-6  # of a variable's unit; so small a value may stand for 0
_CANCELLED = 1e-7  # of a variable's value; a step that leaves no more was aimed at 0
_ALMOST_ZERO = 1e-150  # in the place of 0, where that is undefined
_LEAST_SCALE = 1e-4  # of a variable's unit, where its step is weighed against its value
_SAME = 1e-7  # the relative loss in the objective that is not worth another try
_STEPS, _STALLS = 25, 2
_CONVERGING, _CRAWLING = 0.3, 0.7  # the share of the distance that a step may leave
_FAR_OFF = 1e-3  # a distance, over the values of the variables


def standing(verdict: Verdict) -> tuple[bool, float, float]:
    """Lower for a point that meets the rows more nearly."""
    return not verdict.feasible, max(verdict.max_violation, 1e-6), verdict.relative_violation


class Refinement:
    """`units` are the variables' usual sizes. Those that are `held` do not move."""

    def __init__(
        self,
        translation: Translation,
        units: Mapping[int, float],
        held: Collection[int],
        negligible: float,
    ) -> None:
        self._translation, self._negligible = translation, negligible
        variables = translation.problem.variables
        self._lower = np.array([variable.lower for variable in variables], float)
        self._upper = np.array([variable.upper for variable in variables], float)
        free = [not (v.discrete or v.pieces or i in held) for i, v in enumerate(variables)]
        self._free = np.array(free, bool) & (self._lower < self._upper)
        self._may_vanish = self._free & (self._lower <= 0) & (self._upper >= 0)
        self._units = np.array([units.get(i, 1.0) for i in range(len(variables))])
        self._columns = {id(var): column for column, var in enumerate(translation.variables)}

    def of(self, verdict: Verdict) -> Verdict:
        """The best that can be made of a point, which may be the point itself."""
        sense, found = self._translation.sense, []
        with np.errstate(all="ignore"):
            for each in self._tries(np.array(verdict.values, float)):
                loss = sense * ((each.objective or 0.0) - (verdict.objective or 0.0))
                found += [each] * each.feasible
                if each.feasible and loss <= _SAME * abs(each.objective or 0.0) + self._negligible:
                    break
        best = min(found, key=lambda each: sense * (each.objective or 0.0), default=verdict)
        return min(verdict, best, key=standing)

    def _tries(self, x: np.ndarray) -> Iterator[Verdict]:
        """A tiny value is most often a solver's 0, but may be a trace that matters."""
        if x[zeros := self._tiny(x)].any():
            yield self._newton(x, zeros)
        yield (kept := self._newton(x, None))
        x = np.array(kept.values, float)
        if not kept.feasible and x[zeros := self._tiny(x)].any():  # it was crawling towards 0
            yield self._newton(x, zeros)

    def _tiny(self, x: np.ndarray) -> np.ndarray:
        return self._may_vanish & (np.abs(x) <= _ZERO * self._units)

    def _examine(self, x: np.ndarray, before: np.ndarray) -> Examination:
        examination = examine(self._translation, x.tolist(), self._negligible)
        vanished = (x == 0) & (before != 0)
        if examination.verdict.max_violation == math.inf and vanished.any():
            x[vanished] = np.copysign(np.minimum(_ALMOST_ZERO, np.abs(before)), before)[vanished]
            return examine(self._translation, x.tolist(), self._negligible)
        return examination

    def _newton(self, start: np.ndarray, zeros: np.ndarray | None) -> Verdict:
        x, before = np.where(False if zeros is None else zeros, 0.0, start), start
        verdicts, least, stalls = list[Verdict](), math.inf, 0
        scales = self._units * (_LEAST_SCALE if zeros is None else 1)
        for _ in range(_STEPS):
            examination = self._examine(x, before)
            verdicts.append(verdict := examination.verdict)
            if verdict.max_violation == math.inf or standing(verdict) <= (False, 1e-6, EXACT):
                break
            scales = np.maximum(np.abs(x), scales)
            scales *= self._free if zeros is None else self._free & ~zeros
            rows = self._linearised(examination, scales)
            if zeros is None and len(verdicts) == 1 and (moved := self._off_zero(x, rows)).any():
                x = np.clip(x + moved, self._lower, self._upper)
                continue
            distance = np.maximum(rows.lower, -rows.upper).max(initial=0.0)
            stalls += not distance < (_CRAWLING if zeros is None else _CONVERGING) * least
            least = min(least, distance)
            if not distance or stalls > (0 if verdict.feasible else _STALLS):
                break
            room = ((end - x) / np.where(scales, scales, 1) for end in (self._lower, self._upper))
            step = shortest_step(rows, *room) * scales
            if not np.isfinite(step).all():
                break
            x, before = np.clip(x + step, self._lower, self._upper), x
            noise = _CANCELLED * np.maximum(np.abs(before), distance * scales)
            x[self._may_vanish & (step != 0) & (np.abs(x) < noise)] = 0.0
        return min(reversed(verdicts), key=standing)

    def _off_zero(self, x: np.ndarray, rows: Rows) -> np.ndarray:
        """A step for each variable whose derivative vanishes with it, as a cone's radius does.

        In a row that is far off, it becomes as large as the largest variable there.
        """
        far = (np.maximum(rows.lower, -rows.upper) > _FAR_OFF)[rows.numbers]
        numbers, columns, values = (part[far] for part in rows[:3])
        sizes, largest, step = np.abs(x) / self._units, np.zeros(len(rows.lower)), np.zeros(len(x))
        np.maximum.at(largest, numbers, sizes[columns])
        flat = (np.abs(values) < _FAR_OFF) & (sizes[columns] < _FAR_OFF * largest[numbers])
        np.maximum.at(step, columns[flat], np.minimum(largest[numbers[flat]], _FAR_OFF))
        return step * self._units * np.where(self._upper > 0, 1, -1) * self._may_vanish

    def _linearised(self, examination: Examination, scales: np.ndarray) -> Rows:
        assert examination.evaluator is not None
        variables, column_of = examination.evaluator.variables(), self._columns
        entries, limits = [], []
        for number, (value, least, most) in enumerate(examination.limited):
            leaves, sensitivity, _ = linearise(value)
            for leaf, slope in leaves:
                if id(leaf) in variables:
                    entries.append((number, column_of[variables[id(leaf)]], slope))
            limits.append((real(least - value.number), real(most - value.number), sensitivity))
        numbers, columns, values = np.array(entries).reshape(-1, 3).T
        numbers, columns = numbers.astype(int), columns.astype(int)
        lower, upper, sizes = np.array(limits).reshape(-1, 3).T
        return normalised(Rows(numbers, columns, values, lower, upper), sizes, scales)
