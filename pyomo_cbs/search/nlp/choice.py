"""Which local solver suits a problem, and which takes over if that one cannot run."""

from pyomo_cbs.model.features import Features
from pyomo_cbs.search.nlp.subproblem import Subproblem

LARGE = 300  # free variables; beyond this, an active-set method is slower than an interior one
OPENINGS = "central", "exterior"  # of the barrier method, which owe little to a start
ELASTIC = "barrier", *OPENINGS
STRICT = "strict"  # the barrier method that holds the rows from its first step
OWN = *ELASTIC, STRICT
INTERIOR = *OWN, "interior"
_SPARSE = 40_000  # free variables times those and the rows; beyond this, the barrier is quickest
_SPARSE_WARM = 150_000  # the same from a start near the optimum, which suits SQP
_COUPLED = 30  # nodes a variable; the Hessian is then likely to be dense, which slows SQP down
_DENSE = 60  # continuous variables; SLSQP's time grows with the cube


def is_sparse(free: int, rows: int, threshold: int = _SPARSE) -> bool:
    return free * (free + rows) > threshold


def solvers_for(features: Features) -> list[str]:
    """The solvers that suit a problem, the usual one first."""
    free = features.size - features.discrete_count
    if features.black_box:
        return ["slsqp" if free <= LARGE else "interior"]
    rows, nodes = len(features.problem.constraints), len(features.problem.nodes)
    is_coupled = _DENSE < free == features.size and nodes > _COUPLED * free
    if is_coupled or is_sparse(free, rows):
        # SQP is slow here, but its vertices lead to optima that the central path does not.
        affordable = not is_sparse(free, rows, _SPARSE_WARM) and free <= LARGE
        return ["barrier", "central", "exterior", "interior", *["filter"] * affordable]
    if free > _DENSE:
        return ["filter", "central", "exterior", "barrier", "interior", "funnel"]
    return ["filter", "interior", "funnel", "slsqp"]


def choose_solvers(problem: Subproblem, wanted: str | None) -> list[str]:
    """The solver for one run, and after it those that stand in, each with other libraries."""
    if problem.size > LARGE:
        first, others = wanted if wanted in INTERIOR else "barrier", ["interior", "barrier"]
    elif problem.has_black_box:
        first, others = "slsqp", ["filter"]
    else:
        is_large = is_sparse(problem.size, len(problem.weights), _SPARSE_WARM)
        first = wanted or ("barrier" if is_large else "filter")
        if first in OWN:
            others = ["interior", "slsqp"]
        else:
            is_small = problem.size <= _DENSE
            others = ["filter", "slsqp", "barrier"] if is_small else ["filter", "barrier", "slsqp"]
    return list(dict.fromkeys([first, *others]))
