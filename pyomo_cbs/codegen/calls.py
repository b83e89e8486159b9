"""How the interpreter's slots reach a black box, and get all of its outputs at once."""

import math

import numpy as np

from pyomo_cbs.codegen.tape import Call


class ArrayCall:
    """A box is not called where an operand is undefined."""

    def __init__(self, call: Call) -> None:
        self._external = call.external
        self._operands, self._outputs, self._columns, self._results = (
            np.array(part, np.int64) for part in call[1:]
        )
        self.is_vectorized = bool(call.external.simulation.run_many) and not call.columns

    def at_point(self, slots: np.ndarray, refused: bool = False) -> None:
        operands, external = slots[self._operands].tolist(), self._external
        if refused or not all(map(math.isfinite, operands)):
            slots[self._results] = math.nan
        elif len(self._columns):
            slopes = external.slopes(operands)
            slots[self._results] = (
                math.nan if slopes is None else slopes[self._outputs, self._columns]
            )
        else:
            values = external.values(operands)
            slots[self._results] = math.nan if values is None else np.asarray(values)[self._outputs]

    def at_points(self, slots: np.ndarray) -> None:
        """There is a row of slots for each point."""
        if not self.is_vectorized:
            for row in slots:
                self.at_point(row)
            return
        operands = slots[:, self._operands]
        wanted = np.flatnonzero(np.isfinite(operands).all(axis=1))
        found = self._external.values_at(operands[wanted].tolist())
        slots[:, self._results] = math.nan
        if known := [values for values in found if values is not None]:
            rows = wanted[[values is not None for values in found]]
            slots[rows[:, None], self._results] = np.array(known)[:, self._outputs]
