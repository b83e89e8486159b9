"""Moves a nearly feasible point onto the user's own rows, by the shortest steps of Newton's method.

A search holds rows to fixed tolerances, and leaves a variable that should be 0 near it. The check
asks for more where a row's terms are small or large.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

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
_STEPS, _STALLS, _ROUNDS = 25, 2, 30
_CONVERGING, _CRAWLING = 0.3, 0.7  # the share of the distance that a step may leave
_FAR_OFF = 1e-3  # a distance, over the values of the variables
_ULP = 2.0**-52
_DENSE = 10_000  # entries


class _Rows(NamedTuple):
    """lower <= matrix @ step <= upper, with the matrix as coordinates."""

    numbers: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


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
            step = _shortest_step(rows, *room) * scales
            if not np.isfinite(step).all():
                break
            x, before = np.clip(x + step, self._lower, self._upper), x
            noise = _CANCELLED * np.maximum(np.abs(before), distance * scales)
            x[self._may_vanish & (step != 0) & (np.abs(x) < noise)] = 0.0
        return min(reversed(verdicts), key=standing)

    def _off_zero(self, x: np.ndarray, rows: _Rows) -> np.ndarray:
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

    def _linearised(self, examination: Examination, scales: np.ndarray) -> _Rows:
        """In the steps over their `scales`. Each row has unit length."""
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
        values = values * scales[columns]
        lengths = np.sqrt(np.bincount(numbers, values**2, len(sizes)))
        # No step can mend an equality's last bit, and an inequality is better met from within.
        rounding = _ULP * sizes
        is_met = (lower == upper) & (np.abs(lower) <= rounding / 2)
        margins = np.where(
            (upper - lower > 4 * rounding) & ((lower > 0) | (upper < 0)), rounding, 0
        )
        lower, upper = (
            np.where(
                lengths > 0, np.where(is_met, 0.0, end + sign * margins) / lengths, -sign * np.inf
            )
            for end, sign in ((lower, 1), (upper, -1))
        )
        return _Rows(
            numbers, columns, values / np.where(lengths, lengths, 1)[numbers], lower, upper
        )


def _shortest_step(rows: _Rows, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """A row or a bound that the step would cross is held at that limit from then on."""
    numbers, columns, values, lower, upper = rows
    step, bounded = np.zeros(len(least)), np.zeros(len(least), bool)
    aims = np.where(lower == upper, lower, math.nan)
    for turn in range(_ROUNDS):
        activity = np.bincount(numbers, values * step[columns], len(lower))
        noise = 1e-12 * np.abs(step).max()
        crossed = np.isnan(aims) & ((activity < lower - noise) | (activity > upper + noise))
        beyond = (step < least) | (step > most)
        if turn and not (crossed.any() or beyond.any()):
            break
        aims[crossed] = np.clip(activity, lower, upper)[crossed]
        bounded |= beyond
        step = np.where(bounded, np.clip(step, least, most), 0.0)
        right = aims - np.bincount(numbers, values * step[columns], len(lower))
        live = ~np.isnan(aims[numbers]) & ~bounded[columns] & (values != 0)
        (held, at_rows), (moving, at_columns) = (
            np.unique(places[live], return_inverse=True) for places in (numbers, columns)
        )
        step[moving] = _least_norm(at_rows, at_columns, values[live], right[held], len(moving))
    return step


def _least_norm(
    rows: np.ndarray, columns: np.ndarray, values: np.ndarray, right: np.ndarray, size: int
) -> Sequence[float] | np.ndarray:
    """The shortest solution of equations that may depend on each other."""
    if len(right) * size <= _DENSE:
        matrix = np.zeros((len(right), size))
        np.add.at(matrix, (rows, columns), values)
        return np.linalg.lstsq(matrix, right, rcond=1e-11)[0]
    from scipy import sparse  # it loads slowly
    from scipy.sparse.linalg import splu

    matrix = sparse.csr_array((values, (rows, columns)), (len(right), size))
    shift = -1e-14 * sparse.eye_array(len(right))
    system = sparse.block_array([[sparse.eye_array(size), matrix.T], [matrix, shift]], format="csc")
    try:
        return splu(system).solve(np.r_[np.zeros(size), right])[:size]
    except RuntimeError:  # it is singular even so
        return np.full(size, math.nan)
