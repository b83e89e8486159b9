"""The Newton system of a barrier problem, with its exact Hessian or with a quasi-Newton one."""

from typing import NamedTuple

import numpy as np

from pyomo_cbs.search.core import costs
from pyomo_cbs.search.nlp.barrier import kernels
from pyomo_cbs.search.nlp.barrier.elastic import Elastic
from pyomo_cbs.search.nlp.barrier.kkt import Kkt, Pattern
from pyomo_cbs.search.nlp.barrier.quasi_newton import LimitedMemory, Solve
from pyomo_cbs.search.nlp.barrier.strict import Strict

_SLOW = 0.1  # seconds for an iteration; with quicker ones, the exact Hessian always pays
_DENSE = 100.0  # quasi-Newton iterations in the time of an exact one, from which on they pay
_MORE_ITERATIONS = 10  # times as many are allowed to a quasi-Newton method
_SOLVES = 5  # times an iteration's usual work, for the many solves with the factor
_NONE: Pattern = np.zeros(0, int), np.zeros(0, int)


Form = Elastic | Strict


def lagrangian_of(
    form: Form, gradient: np.ndarray, jacobian: np.ndarray, multipliers: np.ndarray
) -> np.ndarray:
    """Its gradient, without the bounds."""
    total = gradient.copy()
    kernels.add_normals(form.rows, form.columns, jacobian, multipliers, total)
    return total


class _Derivatives(NamedTuple):
    x: np.ndarray
    gradient: np.ndarray
    jacobian: np.ndarray


class NewtonSystem:
    def __init__(self, form: Form) -> None:
        problem = form.problem
        self._form, self._limits = form, problem.limits
        exact, self._memory = problem.hessian(), None
        self._kkt = self._for(exact[:2] if exact else _NONE)
        if exact and (seconds := self._seconds(self._kkt)) > _SLOW:
            lean = self._for(_NONE)
            evaluation = costs.barrier_point(problem.instructions)
            if seconds > _DENSE * (_SOLVES * self._seconds(lean) + evaluation):
                exact, self._kkt = None, lean
        if exact:
            self._exact = exact[2]
        else:
            self._memory = LimitedMemory()
        self._zeros = np.zeros(len(exact[0]) if exact else 0)
        self.patience = 1 if exact else _MORE_ITERATIONS
        self._limits.charge(costs.barrier_setup(self._kkt.entries, self._kkt.operations))
        self.restart()

    def restart(self) -> None:
        self._kkt.begin(self._limits.clock.remaining, isinstance(self._form, Strict))
        self._last: _Derivatives | None = None
        self._correct: Solve | None = None  # for the quasi-Newton matrix

    def _for(self, hessian: Pattern) -> Kkt:
        form, known = self._form, self._form.problem.systems
        shape = form.problem.size, form.count, hessian, (form.rows, form.columns)
        if (kkt := next((each for each in known if each.suits(*shape)), None)) is None:
            known.append(kkt := Kkt(*shape))
        return kkt

    @staticmethod
    def _seconds(kkt: Kkt) -> float:
        return costs.barrier_step(kkt.entries, kkt.operations, 1)

    @property
    def shift(self) -> float:
        return self._kkt.shift

    def pivot(self) -> bool:
        return self._kkt.pivot()

    def move(
        self,
        x: np.ndarray,
        gradient: np.ndarray,
        jacobian: np.ndarray,
        multipliers: np.ndarray,
        lagrangian: np.ndarray,
    ) -> None:
        """To a new iterate. `lagrangian` is the gradient of that."""
        form, last = self._form, self._last
        if self._memory is None:
            self._hessian = self._exact(x, form.weight, form.row_multipliers(multipliers))
        else:
            self._hessian = np.zeros(0)
            if last:
                before = lagrangian_of(form, last.gradient, last.jacobian, multipliers)
                self._memory.learn(x - last.x, lagrangian - before)
        self._last = _Derivatives(x, gradient, jacobian)

    def factorise(self, primal: np.ndarray, dual: np.ndarray, shift: float) -> bool:
        assert self._last
        kkt, memory, before = self._kkt, self._memory, self._kkt.factorisations
        primal = primal + memory.scale if memory else primal
        is_done = kkt.factorise(self._hessian, self._last.jacobian, primal, dual, shift)
        work = costs.barrier_step(kkt.entries, kkt.operations, kkt.factorisations - before)
        self._limits.charge(work * (_SOLVES if memory else 1))
        if memory and is_done:
            self._correct = memory.corrected(kkt.solve_roughly, len(primal) + len(dual))
        return is_done

    def factorise_flat(self, jacobian: np.ndarray, primal: np.ndarray, dual: np.ndarray) -> bool:
        """Without the Hessian, for least squares."""
        kkt, self._correct = self._kkt, None
        kkt.shift = 0.0
        self._limits.charge(costs.barrier_step(kkt.entries, kkt.operations, 1))
        return kkt.factorise(self._zeros, jacobian, primal, dual)

    def solve(self, right: np.ndarray) -> tuple[np.ndarray, float]:
        """The solution, and its relative error."""
        kkt = self._kkt
        solution, error = (kkt.solve_closely if kkt.is_close else kkt.solve)(right)
        return self._correct(solution) if self._correct else solution, error
