"""Our interior point methods. Importing them loads SciPy's matrices, which is slow."""

import numpy as np

from pyomo_cbs.search.nlp.barrier import kkt
from pyomo_cbs.search.nlp.barrier.elastic_run import ElasticRun
from pyomo_cbs.search.nlp.barrier.strict_run import StrictRun
from pyomo_cbs.search.nlp.choice import STRICT
from pyomo_cbs.search.nlp.subproblem import Subproblem


def solve(
    problem: Subproblem, start: np.ndarray, iterations: int, opening: str
) -> tuple[np.ndarray, bool]:
    """The last point, and whether it came to rest there. It goes on with a run that has paused."""
    try:
        run, problem.paused = problem.paused, None
        if run is None:
            run = (
                StrictRun(problem, start)
                if opening == STRICT
                else ElasticRun(problem, start, opening)
            )
        return run.solve(iterations)
    finally:
        for system in problem.systems:
            system.release()


def seconds_to_factorise(problem: Subproblem) -> float:
    """An estimate for any interior point method; 0 if it is too little to matter."""
    in_rows, none = problem.rows > 0, np.zeros(0, int)
    hessian = problem.hessian() or (none, none)
    jacobian = problem.rows[in_rows] - 1, problem.columns[in_rows]
    return kkt.seconds_to_factorise(problem.size, len(problem.weights) - 1, hessian[:2], jacobian)
