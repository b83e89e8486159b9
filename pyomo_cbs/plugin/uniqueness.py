"""Whether a model with no objective has other solutions beside the one that was found."""

import numpy as np

from pyomo_cbs.model.names import listed
from pyomo_cbs.plugin.refinement import Refinement
from pyomo_cbs.translation.translate import Translation
from pyomo_cbs.verification.check import Verdict, check

_QUICK = 2_000  # nodes; a larger model's rows are only counted
# Shares of a variable's size. A double root is met within its tolerance as far off as 1e-3.
_STEP, _DISTINCT = 5e-2, 4e-3
_FOUND = "The point meets every constraint, and the model has no objective."


def without_objective(translation: Translation, verdict: Verdict, is_local: bool = False) -> str:
    """The message for a feasible point. Only a second checked point shows that it is not unique."""
    if flat := translation.flat:
        is_free = flat.bounds[0] < flat.bounds[1]
        free, nodes = int(is_free.sum()), len(flat.terms.graph.ops)
        unknowns = free - int(is_free[list(flat.irregular)].sum())
        equations = int((flat.limits[0] == flat.limits[1]).sum())
    else:
        problem = translation.problem
        movable = [variable for variable in problem.variables if variable.lower < variable.upper]
        free, unknowns = len(movable), sum(not variable.discrete for variable in movable)
        nodes, equations = len(problem.nodes), sum(row.equality for row in problem.constraints)
    if not free:
        return _FOUND
    if nodes > _QUICK or translation.calls or (is_local and unknowns <= equations):
        if unknowns > equations:
            return (
                f"{_FOUND} The solution is probably not unique, as there are more continuous "
                f"variables ({unknowns:,}) than equalities ({equations:,})."
            )
    elif names := _free_to_move(translation, verdict):
        return f"{_FOUND} The solution is not unique: another one differs in {listed(names)}."
    return f"{_FOUND} There may be other solutions."


def _free_to_move(translation: Translation, verdict: Verdict) -> list[str]:
    """Steps aside, and lets Newton's method find the nearest solution from there."""
    variables, point = translation.problem.variables, np.array(verdict.values, float)
    lower, upper = np.array([(v.lower, v.upper) for v in variables], float).T
    sizes = np.minimum(np.maximum(np.abs(point), 1.0), upper - lower)
    sizes *= [not (variable.discrete or variable.pieces) for variable in variables]
    refinement = Refinement(translation, {j: s for j, s in enumerate(sizes) if s}, (), 0.0)
    step = _STEP * sizes * np.random.default_rng(0).uniform(0.3, 1, len(point))
    odd = np.resize([1, -1], len(point))
    for signs in (odd, -odd, 1, -1) if sizes.any() else ():
        other = check(translation, np.clip(point + signs * step, lower, upper).tolist())
        if other.max_violation < np.inf:
            other = refinement.of(other)
        moved = np.flatnonzero(np.abs(other.values - point) > _DISTINCT * sizes)
        if other.feasible and len(moved):
            return [f"'{variables[j].name}'" for j in moved.tolist()]
    return []
