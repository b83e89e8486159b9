"""Sizes for the variables and rows of a flat problem whose numbers look odd.

As in `magnitudes.py`, the terms of a row are taken to be alike, and a variable to be near its
bounds and its start. The terms come from the Jacobian at the start.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_cbs.presolve.magnitudes import Equations, fit_logarithms
from pyomo_cbs.presolve.scaling import ODD_SHARE, USUAL_ROWS, USUAL_VARIABLES

_USUAL_SLOPES = -12, 20  # binary logarithms of the largest slope in a row or a column
_OF_OBJECTIVE, _OF_NONLINEAR, _OF_START, _OF_BOUNDS = 0.3, 0.5, 0.7, 0.5  # weights, beside 1


class Sizes(NamedTuple):
    """Powers of two, which are 1 where the user's units are as good as any."""

    variables: np.ndarray
    rows: np.ndarray  # the objective first


class Slopes(NamedTuple):
    """The Jacobian at a point."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    constant: np.ndarray


@np.errstate(all="ignore")
def estimated_sizes(
    slopes: Slopes, bounds: np.ndarray, start: np.ndarray, constants: np.ndarray
) -> Sizes:
    """`constants` has the size of each row's limit, less its offset."""
    size, count = len(start), len(constants)
    usable = np.isfinite(logarithms := np.log2(np.abs(slopes.values)))
    rows, columns, logarithms = slopes.rows[usable], slopes.columns[usable], logarithms[usable]
    most = np.log2(np.abs(bounds).max(axis=0))
    least = np.log2(np.maximum(np.maximum(bounds[0], -bounds[1]), 0.0))
    is_odd = (most < USUAL_VARIABLES[0]) & (bounds[0] < bounds[1]) | (least > USUAL_VARIABLES[1])
    is_linear = slopes.constant[usable]
    steepest = (
        _largest(places[is_linear], logarithms[is_linear], length)
        for places, length in ((rows, count), (columns, size))
    )
    looks_odd = is_odd.any() or any(_are_outside(each, _USUAL_SLOPES).any() for each in steepest)
    if not looks_odd and not _are_outside(_largest(rows, logarithms, count)[1:], (-20, 30)).any():
        return Sizes(np.ones(size), np.ones(count))

    # The unknowns are the variables' sizes, and then the rows'.
    weights = np.where(is_linear, 1.0, _OF_NONLINEAR) * np.where(rows, 1.0, _OF_OBJECTIVE)
    is_narrow = least > most - 10
    near = np.where(is_narrow, (least + most) / 2, most - 3)
    # A large bound, far from the other one, mostly stands for no bound.
    near[(most == math.inf) | (~is_narrow & (most > USUAL_VARIABLES[1]))] = math.nan
    observed = np.concatenate([np.log2(np.abs(start)), near, np.log2(constants)])
    seen = np.flatnonzero(np.isfinite(observed))
    unknowns = np.concatenate([np.arange(size), np.arange(size + count)])[seen]
    trust = np.repeat([_OF_START, _OF_BOUNDS, 1.0], [size, size, count])[seen]
    terms = np.arange(len(rows))
    equations = Equations(
        np.concatenate([terms, terms, len(rows) + np.arange(len(seen))]),
        np.concatenate([columns, size + rows, unknowns]),
        np.repeat([-1.0, 1.0, 1.0], [len(rows), len(rows), len(seen)]),
        np.concatenate([logarithms, observed[seen]]),
        np.concatenate([weights, trust]),
    )
    variables = np.nan_to_num(
        np.clip(fit_logarithms(equations, size + count)[:size], least, most), neginf=0
    )
    of_rows = _largest(rows, logarithms + variables[columns], count)
    odd_variables, odd_rows = (
        _are_outside(variables, USUAL_VARIABLES),
        _are_outside(of_rows, USUAL_ROWS),
    )
    if odd_variables.sum() + odd_rows.sum() <= ODD_SHARE * (size + count):
        variables, of_rows = variables * odd_variables, of_rows * odd_rows
    return Sizes(*(np.exp2(np.clip(np.round(each), -300, 300)) for each in (variables, of_rows)))


@np.errstate(all="ignore")
def lowered_sizes(sizes: Sizes, slopes: Slopes, point: np.ndarray, objective: float) -> Sizes:
    """No larger than they prove to be at a point, where the objective has the given size."""
    variables = np.minimum(sizes.variables, np.exp2(np.round(np.log2(np.abs(point).clip(1.0)))))
    terms = np.log2(np.abs(slopes.values) * variables[slopes.columns])
    usable = np.isfinite(terms)
    rows = _largest(slopes.rows[usable], terms[usable], len(sizes.rows)).clip(0.0)
    rows[0] = math.log2(objective)
    return Sizes(variables, np.minimum(sizes.rows, np.exp2(np.round(rows))))


def _largest(places: np.ndarray, values: np.ndarray, length: int) -> np.ndarray:
    """It is 0 at a place with no value."""
    largest = np.full(length, -math.inf)
    np.maximum.at(largest, places, values)
    return np.where(largest > -math.inf, largest, 0.0)


def _are_outside(sizes: np.ndarray, usual: tuple[int, int]) -> np.ndarray:
    return (sizes < usual[0]) | (sizes > usual[1])
