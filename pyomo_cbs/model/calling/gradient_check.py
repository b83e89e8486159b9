"""Compares a declared gradient with the calls that have been made. It makes no call itself."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from pyomo_cbs.model.calling.external import External
from pyomo_cbs.model.graph import Graph, Node

_RECENT = 500  # calls, among which a neighbour is sought
# Its distance, as a share of the inputs' scales. Noise rules over less, and curvature over more.
_NEAREST, _IDEAL, _FURTHEST = 1e-6, 1e-3, 5e-2
_TOLERANCE = 0.02  # of the terms of a predicted change
_ROUNDING = 1e-10  # of the largest output, as one that should be 0 is often noise of that size


def gradient_fault(graph: Graph, calls: Sequence[Node]) -> str | None:
    """A sentence on the first box whose outputs do not change as its gradient says."""
    uses = {(graph.data[call].use, graph.operands[call]): graph.data[call] for call in calls}
    for (_, operands), use in uses.items():
        varying = [not graph.is_constant(operand) for operand in operands]
        if use.simulation.jacobians and (fault := _fault(use, varying)):
            return fault
    return None


def _fault(use: External, varying: list[bool]) -> str | None:
    box = use.simulation
    keys = [key for key in box.jacobians if key in box.records and use.operands_of(key)]
    if not keys:
        return None
    recent = islice(reversed(box.records.values()), _RECENT)
    rows = (use.operands_of(record.key) for record in recent if not record.outcome.failed)
    others = np.array([row for row in rows if row], float).reshape(-1, len(varying))
    for key in reversed(keys):
        here = np.array(use.operands_of(key), float)
        continuous = np.array([isinstance(key[place], float) for place in use.positions]) & varying
        alike = others[(others == here)[:, ~continuous].all(axis=1)]
        if (there := _neighbour(here, alike)) is not None:
            return _disagreement(use, here, there)
    return None


def _neighbour(here: np.ndarray, others: np.ndarray) -> np.ndarray | None:
    steps = np.abs(others - here)
    scales = np.maximum(steps.max(axis=0, initial=np.finfo(float).tiny), np.abs(here))
    distances = (steps / scales).max(axis=1)
    near = np.flatnonzero((distances >= _NEAREST) & (distances <= _FURTHEST))
    return others[near[np.abs(np.log(distances[near] / _IDEAL)).argmin()]] if len(near) else None


def _disagreement(use: External, here: np.ndarray, there: np.ndarray) -> str | None:
    """Over a short step, even one across a kink, the change lies between those of the ends' slopes.

    So the gradient runs at the far end only if that of the near end does not explain the change.
    """
    step = there - here
    before, after = (np.array(use.values(end.tolist()), float) for end in (here, there))
    change, predictions = after - before, []
    rounding = _ROUNDING * np.nan_to_num(np.abs(before)).max()
    for end in (here, there):
        if (slopes := use.slopes(end.tolist())) is None:
            return None
        terms = slopes[:, use.positions][:, step != 0] * step[step != 0]
        predictions.append(terms.sum(axis=1))
        allowed = _TOLERANCE * np.abs(terms).sum(axis=1) + np.ptp(predictions, axis=0) + rounding
        wrong = np.flatnonzero(np.abs(change - np.mean(predictions, axis=0)) > allowed)
        if not len(wrong):
            return None
    row = wrong[0]
    return (
        f"The gradient of '{use.simulation.name}' is wrong, or the function is noisy: over a short "
        f"step, its row {row} predicts a change of {predictions[0][row]:.3g}, but that output "
        f"changes by {change[row]:.3g}."
    )
