"""Deterministic time: the seconds that each kind of work takes on a typical core.

The default algorithm shares out and limits its work by these estimates. The clock plays no part,
so a seed gives the same answer on a busy machine.
"""

import numpy as np

from pyomo_cbs.codegen.program import Program
from pyomo_cbs.model.operators import OPERATORS, Op

TURN = 1e-4  # of a subsolver, whatever it does
SIMPLEX_POINT = 6e-5  # an evaluation in SciPy's Nelder-Mead
NLP_CALL = 4e-4  # to set up a library's solver
ANNEALING_LINK = 2.5e-9  # an entry of a matrix, or a link of the graph
SIMPLEX_OPERATION = 6e-10  # as our own dual simplex counts them
KERNEL_RUN = 1e-3

_OPERATIONS = np.array([OPERATORS[op].cost for op in Op])


def compilation(program: Program) -> float:
    return 0.005 + 1e-4 * program.size


def graph_pass(nodes: int) -> float:
    """Building something from a graph in Python."""
    return 5e-6 * nodes


def lifting(nodes: int) -> float:
    return 0.003 + 3 * graph_pass(nodes)


def interpreted_point(program: Program) -> float:
    return 5e-6 + 3e-9 * program.size


def kernel_point(program: Program, variables: int) -> float:
    """Breeding and evaluating one point in a compiled method."""
    return 5e-8 + 2e-9 * variables + float(_OPERATIONS[program.tape.code[:, 0]].sum())


def tabu_point(program: Program) -> float:
    return 1.5e-10 * (program.size + 5 * len(program.tape.outputs) + 100)


def propagation(nodes: int) -> float:
    return 1e-5 + 1.5e-7 * nodes


def nlp_setup(entries: int) -> float:
    """Cutting a subproblem out of a problem whose Jacobian has so many entries."""
    return 3e-4 + 5e-7 * entries


def nlp_derivatives(jacobian: float, hessian: float, hessian_entries: int, free: int) -> float:
    """One point's values and derivatives, from the sizes of their programs."""
    return 1e-4 + 1e-8 * jacobian + 4e-9 * hessian + 4e-9 * min(free, 100) * hessian_entries


def nlp_algebra(solver: str, free: int, rows: int, entries: int) -> float:
    """The linear algebra of one iteration."""
    if solver == "interior":
        return 1e-4 + 4e-6 * (free + rows) + 3e-7 * entries + 2e-10 * min(free, 2000) * entries
    if solver == "slsqp":
        return 2e-9 * free**2 * (free + rows)
    return 2e-8 * free * (free + rows) + 1e-9 * free * entries


def barrier_setup(entries: float, operations: float) -> float:
    """Of our own interior point method, from the size and the operations of its factor."""
    return 1e-3 + 1.5e-7 * entries + 5e-10 * operations


def barrier_step(entries: float, operations: float, factorisations: int) -> float:
    return 3e-4 + 2e-8 * entries + factorisations * (5e-5 + 1e-8 * entries + 5e-10 * operations)


def barrier_point(jacobian: float) -> float:
    return 5e-5 + 3e-8 * jacobian


def lp_setup(entries: int) -> float:
    """Putting a matrix together, and handing it to HiGHS."""
    return 1.5e-3 + 3e-7 * entries


def compaction(entries: int) -> float:
    """Putting a matrix together, and reducing it for our own branch and bound."""
    return 3e-3 + 8e-7 * entries


def lp_iteration(rows: int, entries: int) -> float:
    return 1e-5 + 1.5e-8 * rows


def lp_solve(rows: int, entries: int, iterations: int) -> float:
    return 3e-4 + 3e-7 * entries + iterations * lp_iteration(rows, entries)


def milp_solve(entries: int, iterations: int, polls: int) -> float:
    """`entries` are those of the columns that are not fixed; `polls` count HiGHS's callbacks."""
    simplex = iterations * (5e-5 + 8e-7 * entries**0.5)
    return 0.004 + 1.5e-6 * entries + simplex + polls * (1e-4 + 2.5e-6 * entries**0.5)


def milp_presolve(entries: int) -> float:
    """What HiGHS may spend before it first looks at its clock."""
    return 5e-6 * entries


def milp_progress(entries: int, polls: int) -> float:
    """The same during the solve, when HiGHS does not tell its iterations."""
    at_root = min(polls, 60) * 3e-7 * entries
    return at_root + polls * (2e-4 + 6e-6 * entries**0.5)


def first_step(variables: int, rows: int) -> float:
    """Enough for a short run of the interior point method."""
    return 40 * nlp_algebra("interior", variables, rows, 0)
