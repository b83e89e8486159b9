"""A problem's linear rows as one sparse matrix."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.problem import Constraint, Problem


class LinearRows(NamedTuple):
    """lower <= matrix @ x <= upper, for the constraints in `rows`."""

    rows: list[Constraint]
    matrix: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray
    others: list[Constraint]  # those that are not linear


def linear_rows(problem: Problem, idle: bool = False) -> LinearRows:
    """With `idle`, also rows without variables, and those whose other terms have the weight 0."""
    rows, others, constants = [], [], []
    starts, columns, values = [0], list[int](), list[float]()
    for row in paced(problem.constraints):
        constant, linear, nonlinear = problem.graph.split_linear(row.body)
        is_other = any(nonlinear.values()) if idle else nonlinear or not linear
        if is_other or not math.isfinite(constant + sum(linear.values())):
            others.append(row)
            continue
        rows.append(row)
        constants.append(constant)
        columns += linear
        values += linear.values()
        starts.append(len(columns))
    matrix = sparse.csr_array((values, columns, starts), (len(rows), len(problem.variables)), float)
    limits = np.array([(row.lower, row.upper) for row in rows], float).reshape(-1, 2).T - constants
    return LinearRows(rows, matrix, limits[0], limits[1], others)
